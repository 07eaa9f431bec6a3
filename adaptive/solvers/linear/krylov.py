"""Newton's method and leading eigenvalues for large systems, from differences along vectors: no Jacobian is formed.

A product here is the Jacobian times a vector, which one finite difference gives. A multiplier is an eigenvalue of a
map's Jacobian.
"""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import TINY
from adaptive.solvers.linear.newton import MOVE_TOLERANCE, NewtonStep, damped_newton

VectorMap = Callable[[Array], Array]
"""A function from a vector to another of the same size."""

_FORWARD_GAP = 1e-6
"""The greatest change of a coordinate in a forward difference, which is then good to about 1e-6."""

_CENTRAL_GAP = 1e-5
"""The greatest change of a coordinate in a central difference, which is then good to 1e-10, at twice the cost."""

_MAX_GMRES_VECTORS = 150
"""The most vectors in GMRES's basis. Each costs a product, and GMRES is not restarted."""

_USEFUL_RESIDUAL = 0.1
"""A solve that misses its tolerance still counts if it leaves at most this share of the residual."""

_NEWTON_SOLVE_TOLERANCE = 1e-4
"""The relative residual of each of Newton's linear solves. The next iteration corrects what is left."""

_STIFF_MOVE_TOLERANCE = 1e-8
"""On stiff equations, Newton's method has converged once no coordinate moves by this much.

It is looser than `MOVE_TOLERANCE`, since the large terms of stiff equations have large rounding errors.
"""

_ROUNDING = 1e-15
"""A map's residual below this share of the state's largest coordinate is only rounding."""

_MIN_STATE_SCALE = 4.0
"""When `_ROUNDING` is applied, the state's largest coordinate is taken to be at least this large."""

_NEGLIGIBLE_RESIDUAL = 1e-12
"""A point whose residual is below this is a root, even if GMRES failed there."""

_ROUGH_TOLERANCE = 1e-5
"""ARPACK's relative tolerance where the products are good to only about 1e-6."""

_FINE_TOLERANCE = 1e-9
"""ARPACK's relative tolerance where the products are central differences."""

_LAST_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
"""ARPACK's relative tolerances in its last attempts, for a system too large to form its Jacobian."""

_LAST_RESTARTS = 300
"""The most restarts in each of ARPACK's attempts with the `_LAST_TOLERANCES`."""

_DECISIVE_TOLERANCES = 10
"""An attempt with one of the `_LAST_TOLERANCES` is accepted only if it clearly decides stability.

The largest modulus must differ from 1 by more than this many times the tolerance.
"""

_NEAR_NEUTRAL = 1e-3
"""A multiplier whose log is within this of 0 is found again more exactly, since the sign decides stability."""

_SPARE_VECTORS = 10
"""ARPACK's first attempt has this many vectors in its basis, and two more for each eigenvalue that is wanted."""

_FIRST_RESTARTS = 4
"""The most restarts in ARPACK's first attempt. It is cheap, and enough if the leading eigenvalues stand apart."""

_SECOND_VECTORS = 60
"""The number of vectors in the basis of ARPACK's second attempt."""

_SECOND_RESTARTS = 30
"""The most restarts in ARPACK's second attempt."""

_MAX_CHEAP_DENSE = 600
"""Up to this size ARPACK gets no second attempt, since that could take more products than the whole Jacobian does."""

MAX_DENSE = 3000
"""Up to this size the whole Jacobian is formed if an iterative method doesn't converge."""

_NEW_DIRECTION = 1e-5
"""A vector adds a direction to a basis if more than this share of it is orthogonal to that basis.

A smaller share may be only the error of the finite differences.
"""


def jacobian_product(function: VectorMap, z: Array, value: Array | None = None) -> VectorMap:
    """Return the function that multiplies a vector by the Jacobian of `function` at `z`, by a finite difference.

    If `value`, which is `function(z)`, is given, the difference is forward and costs one call. If not, it is central.
    """

    def product(vector: Array) -> Array:
        length = float(abs(vector).max())
        if not length:
            return np.zeros(len(z))
        if value is not None:
            move = _FORWARD_GAP / length * vector
            return np.asarray((function(z + move) - value) * (length / _FORWARD_GAP))
        move = _CENTRAL_GAP / length * vector
        return np.asarray((function(z + move) - function(z - move)) * (length / (2 * _CENTRAL_GAP)))

    return product


def solve(product: VectorMap, target: Array, inverse: VectorMap | None, tolerance: float) -> tuple[Array, bool]:
    """Return the solution of `product(x) = target` by GMRES, and whether it met `tolerance` or came usefully close.

    `inverse` is a preconditioner: a rough inverse of `product`. Raises ValueError if a product is not finite.
    """
    from scipy.sparse.linalg import gmres

    size = len(target)
    if inverse is None:
        operator = _finite_operator(product, size)
    else:
        operator = _finite_operator(lambda vector: inverse(product(vector)), size)
        target = inverse(target)
    solution, unconverged = gmres(operator, target, rtol=tolerance, restart=min(size, _MAX_GMRES_VECTORS), maxiter=1)
    if not unconverged:
        return solution, True
    residual = np.linalg.norm(operator @ solution - target)
    return solution, bool(residual <= _USEFUL_RESIDUAL * np.linalg.norm(target))


def root(
    function: VectorMap, guess: Array, tries: int, inverse_at: Callable[[Array], VectorMap] | None
) -> Array | None:
    """Return the zero of `function` that Newton's method with GMRES reaches from `guess` in `tries` steps, or None.

    For stiff equations, give `inverse_at`, which returns a rough inverse of the Jacobian at a point.
    """

    def linear_solver(z: Array, value: Array) -> NewtonStep | None:
        """Return Newton's step from `z`, where `function` has this `value`; or None if it can't be found."""
        residual = abs(value).max()
        if inverse_at is None and residual <= _ROUNDING * max(_MIN_STATE_SCALE, abs(z).max()):
            return NewtonStep(np.zeros(len(z)), solves=True)
        try:
            if inverse_at is None:
                move, solved = solve(jacobian_product(function, z, value), -value, None, _NEWTON_SOLVE_TOLERANCE)
            else:
                move, solved = solve(jacobian_product(function, z), -value, inverse_at(z), _NEWTON_SOLVE_TOLERANCE)
        except (ValueError, RuntimeError):  # The model failed nearby, or the approximate Jacobian is singular.
            return None
        return NewtonStep(move, solves=solved or residual < _NEGLIGIBLE_RESIDUAL)

    tolerance = MOVE_TOLERANCE if inverse_at is None else _STIFF_MOVE_TOLERANCE
    return damped_newton(function, linear_solver, guess, tries, tolerance)


def largest_multipliers(function: VectorMap, z: Array, count: int, image: Array | None = None) -> Array:
    """Return the `count` eigenvalues of greatest modulus of a map's Jacobian at `z`, in no order; or one NaN.

    `image` is `function(z)`, if that is known already.
    """
    if image is None:
        image = function(z)
    multipliers = _largest_eigenvalues(jacobian_product(function, z, image), len(z), count, _ROUGH_TOLERANCE)
    if count > 1 or abs(math.log(abs(multipliers).max() + TINY)) < _NEAR_NEUTRAL:
        multipliers = _largest_eigenvalues(jacobian_product(function, z), len(z), count, _FINE_TOLERANCE)
    return multipliers


def low_rank(product: VectorMap, weights: Array, rank: int) -> Array:
    """Return a matrix, shape (n, n), that agrees with `product` along up to `rank` of its stiffest directions.

    The stiffest directions are those that `product` stretches most. The matrix gives 0 for any vector that is
    orthogonal to them. The directions come from Arnoldi's method in the inner product with `weights`, of shape (n,).
    The chain of vectors from one random start has only one direction for a repeated eigenvalue. So a new chain starts
    whenever one ends, until a start leads to nothing new.
    """

    def norm(vector: Array) -> float:
        return math.sqrt(vector @ (weights * vector))

    basis = np.zeros((rank, len(weights)))
    images = np.zeros((rank, len(weights)))
    rng = np.random.default_rng(0)
    count = 0
    chain_length = 0
    longest_image = 0.0
    while count < rank:
        if chain_length:
            vector = images[count - 1]
            longest_image = max(longest_image, norm(vector))
            scale = longest_image
        else:
            vector = rng.standard_normal(len(weights))
            scale = norm(vector)
        for _ in range(2):  # One pass of Gram-Schmidt leaves too much of the earlier vectors.
            vector = vector - (basis @ (weights * vector)) @ basis
        length = norm(vector)
        if length > _NEW_DIRECTION * scale:
            basis[count] = vector / length
            images[count] = product(basis[count])
            count += 1
            chain_length += 1
        elif chain_length > 1:
            chain_length = 0
        else:
            break
    return np.asarray(images.T @ (basis * weights))


def asymmetric_unit_vector(size: int) -> Array:
    """Return a fixed unit vector, shape (size,), that is unlikely to share any symmetry of a model."""
    vector: Array = np.sin(2.4 * np.arange(size) + 1.0) + 0.2
    return np.asarray(vector / np.sqrt(vector @ vector))


def _finite_operator(product: VectorMap, size: int) -> Any:
    """Return `product` as one of scipy's linear operators, which raises ValueError if a result is not finite."""
    from scipy.sparse.linalg import LinearOperator

    def checked_product(vector: Array) -> Array:
        image = product(vector.ravel())
        if not np.isfinite(image).all():
            raise ValueError("The model fails close to this state.")
        return image

    return LinearOperator((size, size), checked_product, dtype=float)


def _largest_eigenvalues(product: VectorMap, size: int, count: int, tolerance: float) -> Array:
    """Return the `count` eigenvalues of greatest modulus of a linear map, or one NaN if they can't be found.

    ARPACK is tried first with a small basis, and for a large map again with a larger one. If it doesn't converge, the
    whole matrix is formed. Where that is too large, ARPACK is asked for answers with ever tighter tolerances, until one
    shows clearly on which side of 1 the largest modulus lies.
    """
    from scipy.sparse.linalg import ArpackError, eigs

    operator = _finite_operator(product, size)

    def by_arpack(vectors: int, restarts: int, tol: float) -> Array:
        start = asymmetric_unit_vector(size)
        return np.asarray(
            eigs(operator, count, v0=start, ncv=vectors, maxiter=restarts, tol=tol, return_eigenvectors=False)
        )

    try:
        with contextlib.suppress(ArpackError):
            return by_arpack(_SPARE_VECTORS + 2 * count, _FIRST_RESTARTS, tolerance)
        if size > _MAX_CHEAP_DENSE:
            with contextlib.suppress(ArpackError):
                return by_arpack(_SECOND_VECTORS, _SECOND_RESTARTS, tolerance)
        if size > MAX_DENSE:
            for rough_tolerance in _LAST_TOLERANCES:
                rough = by_arpack(_SECOND_VECTORS, _LAST_RESTARTS, rough_tolerance)
                if abs(abs(rough).max() - 1) > _DECISIVE_TOLERANCES * rough_tolerance:
                    return rough
            return np.array([math.nan + 0j])
        matrix = np.column_stack([operator @ unit for unit in np.eye(size)])
        eigenvalues = np.linalg.eigvals(matrix) + 0j
        return np.asarray(eigenvalues[np.argsort(-abs(eigenvalues))[:count]])
    except (ValueError, ArpackError):
        return np.array([math.nan + 0j])
