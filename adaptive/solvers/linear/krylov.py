"""Newton's method and leading eigenvalues for large systems, from differences along vectors: no Jacobian is formed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.solvers.linear.newton import NewtonStep, damped_newton

VectorMap = Callable[[Array], Array]

_ONE_SIDED = 1e-6
_TWO_SIDED = 1e-5
"""The largest change of any coordinate in a difference. The two-sided is good to 1e-10, at twice the cost."""

_MOST_VECTORS = 150
_NEAR_NEUTRAL = 1e-3
"""A multiplier whose log is within this of 0 is found again more exactly, since its sign decides stability."""

_MOST_DENSE = 3000
"""Up to this size the whole Jacobian is formed, if ARPACK doesn't converge."""


def along(function: VectorMap, z: Array, value: Array | None = None) -> VectorMap:
    """The Jacobian at `z` times a vector. It is one-sided if the function's `value` there is given."""

    def product(vector: Array) -> Array:
        length = float(abs(vector).max())
        if not length:
            return np.zeros(len(z))
        if value is not None:
            return np.asarray((function(z + _ONE_SIDED / length * vector) - value) * (length / _ONE_SIDED))
        move = _TWO_SIDED / length * vector
        return np.asarray((function(z + move) - function(z - move)) * (length / (2 * _TWO_SIDED)))

    return product


def solve(product: VectorMap, target: Array, inverse: VectorMap | None, tolerance: float) -> tuple[Array, bool]:
    """GMRES, with an approximate `inverse` if there is one. Also says whether it converged."""
    from scipy.sparse.linalg import gmres

    operator = _operator(product if inverse is None else lambda vector: inverse(product(vector)), len(target))
    right = target if inverse is None else inverse(target)
    found, short = gmres(operator, right, rtol=tolerance, restart=min(len(target), _MOST_VECTORS), maxiter=1)
    return found, not short or bool(np.linalg.norm(operator @ found - right) <= 0.1 * np.linalg.norm(right))


def root(
    function: VectorMap, guess: Array, tries: int, inverse_at: Callable[[Array], VectorMap] | None
) -> Array | None:
    """The zero that Newton's method reaches; or None. With `inverse_at` the equations are taken to be stiff."""

    def linear_solver(z: Array, value: Array) -> NewtonStep | None:
        if inverse_at is None and abs(value).max() <= 1e-15 * max(4.0, abs(z).max()):
            return NewtonStep(np.zeros(len(z)), solves=True)
        try:
            product = along(function, z, None if inverse_at else value)
            move, solved = solve(product, -value, inverse_at and inverse_at(z), 1e-4)
        except (ValueError, RuntimeError):  # The model failed nearby, or the approximate Jacobian is singular.
            return None
        return NewtonStep(move, solved or abs(value).max() < 1e-12)

    return damped_newton(function, linear_solver, guess, tries, 1e-8 if inverse_at else 1e-9)


def largest_multipliers(function: VectorMap, z: Array, count: int, image: Array | None = None) -> Array:
    """The eigenvalues of greatest modulus of a map's Jacobian. `image` is `function(z)`, if that is known."""
    roots = _arnoldi(along(function, z, function(z) if image is None else image), len(z), count, 1e-5)
    if count > 1 or abs(math.log(abs(roots).max() + 1e-300)) < _NEAR_NEUTRAL:
        roots = _arnoldi(along(function, z), len(z), count, 1e-9)
    return roots


def slowest_rates(function: VectorMap, z: Array, count: int, shift: float, inverse: VectorMap) -> Array:
    """The eigenvalues of a flow's Jacobian that are nearest to `shift`, where `inverse` roughly inverts it."""
    product = along(function, z)

    def shifted_inverse(vector: Array) -> Array:
        return solve(lambda v: product(v) - shift * v, vector, inverse, 1e-6)[0]

    return shift + 1 / _arnoldi(shifted_inverse, len(z), count, 1e-5)


def low_rank(product: VectorMap, weights: Array, rank: int) -> Array:
    """A matrix that agrees with a Jacobian along its stiffest directions, and is 0 across them.

    These come from Arnoldi's method in the inner product with `weights`. One start finds only one direction for a
    repeated eigenvalue, so it starts again until that finds nothing new.
    """
    basis = np.zeros((rank, len(weights)))
    images = np.zeros((rank, len(weights)))
    rng = np.random.default_rng(0)
    found = 0
    chain = 0
    largest = 0.0
    while found < rank:
        vector = images[found - 1] if chain else rng.standard_normal(len(weights))
        before = math.sqrt(vector @ (weights * vector))
        largest = max(largest, before) if chain else largest
        for _ in range(2):  # Once leaves too much of the earlier vectors.
            vector = vector - (basis @ (weights * vector)) @ basis
        length = math.sqrt(vector @ (weights * vector))
        if length > 1e-5 * (largest if chain else before):  # Any less is the error of the differences.
            basis[found] = vector / length
            images[found] = product(basis[found])
            found = found + 1
            chain = chain + 1
        elif chain > 1:
            chain = 0
        else:
            break
    return np.asarray(images.T @ (basis * weights))


def generic(size: int) -> Array:
    """A unit vector that no symmetry of a model is likely to share."""
    vector: Array = np.sin(2.4 * np.arange(size) + 1.0) + 0.2
    return np.asarray(vector / np.sqrt(vector @ vector))


def _operator(product: VectorMap, size: int) -> Any:
    from scipy.sparse.linalg import LinearOperator

    def finite(vector: Array) -> Array:
        image = product(vector.ravel())
        if not np.isfinite(image).all():
            raise ValueError("The model fails close to this state.")
        return image

    return LinearOperator((size, size), finite, dtype=float)


def _arnoldi(product: VectorMap, size: int, count: int, tolerance: float) -> Array:
    """The eigenvalues of greatest modulus, by ARPACK; NaN if they can't be found."""
    from scipy.sparse.linalg import ArpackError, eigs

    operator = _operator(product, size)
    try:
        for vectors, restarts in ((10 + 2 * count, 4), (min(size - 1, 60), 30)):
            try:
                options = {"v0": generic(size), "ncv": vectors, "maxiter": restarts, "tol": tolerance}
                return np.asarray(eigs(operator, count, return_eigenvectors=False, **options))
            except ArpackError:
                if size <= 4 * _MOST_VECTORS:
                    break
        if size <= _MOST_DENSE:
            roots = np.linalg.eigvals(np.column_stack([operator @ unit for unit in np.eye(size)])) + 0j
            return np.asarray(roots[np.argsort(-abs(roots))[:count]])
        return np.asarray(eigs(operator, count, return_eigenvectors=False, **options | {"tol": 1e-2}))
    except (ValueError, ArpackError):
        return np.array([math.nan + 0j])
