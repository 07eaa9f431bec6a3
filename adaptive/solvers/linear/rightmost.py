"""The rightmost eigenvalues of a large, stiff flow's Jacobian J, by a rational Krylov method.

The eigenvalues nearest to 0 need not be the rightmost: a fast oscillation can grow beside many slow decays. So a basis
is built by solving with J - p I, for poles p > 0 that span all the flow's rates. One solve at each pole is a **sweep**.
The basis then holds the product of the factors (J + p I) / (J - p I), applied to its first vector. That product shrinks
no mode that grows, whatever its frequency, and each sweep shrinks those that only decay about thirtyfold. The estimates
of the eigenvalues are those of J within the basis, its Ritz values.
"""

import math
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.solvers.linear import krylov
from adaptive.solvers.linear.krylov import VectorMap

_POLE_RATIO = 4.0
"""The ratio of neighbouring poles. A greater one makes a sweep cheaper, and shrinks the decaying modes less."""

_POWER_STEPS = 8
"""The number of steps of power iteration that estimate the fastest rate, which is needed only within a factor of 2."""

_SOLVE_TOLERANCE = 1e-6
"""The relative residual of each solve."""

_MIN_SWEEPS = 4
"""The fewest sweeps. Together they shrink the decaying modes about a millionfold, relative to a growing one."""

_MAX_VECTORS = 400
"""The most vectors in the basis. Each costs a solve."""

_LEADING_TOLERANCE = 1e-7
"""The rightmost Ritz value has converged if a sweep moves it by less than this share of a typical size.

That size is the greatest modulus among the `count` eigenvalues that were asked for.
"""

_WANTED_TOLERANCE = 1e-4
"""The looser tolerance for the other eigenvalues that were asked for, which don't decide stability."""

_PRODUCT_ERROR = 1e-12
"""The error that finite differences leave in a Ritz value, as a share of the fastest rate."""

_MAX_APPROACH = 0.5
"""The most that a Ritz value may move in the last sweep, as a share of its distance to the left of the rightmost.

One that moves more might yet overtake the rightmost.
"""

_MIN_NEW_SHARE = 1e-12
"""A solve adds a direction to the basis if this share of its result is new. If not, a random direction is added."""


def rightmost_rates(function: VectorMap, z: Array, count: int, approximate: Any, slow_rate: float) -> Array:
    """Return the `count` eigenvalues of greatest real part of a flow's Jacobian at `z`, in no order; or one NaN.

    `approximate` is a sparse matrix with the Jacobian's stiff terms, and `slow_rate` is the least pole. If the Ritz
    values don't converge, the whole Jacobian is formed. The result is NaN if that is too large, or the model fails.
    """
    product = krylov.jacobian_product(function, z)
    try:
        rates = _converged_ritz_values(product, count, approximate, slow_rate)
        if rates is None and len(z) <= krylov.MAX_DENSE:
            rates = _rightmost_first(np.array([product(unit) for unit in np.eye(len(z))]))
    except (ValueError, RuntimeError):  # The model failed nearby, or the approximate Jacobian is singular.
        rates = None
    return np.array([math.nan + 0j]) if rates is None else rates[:count]


def _converged_ritz_values(product: VectorMap, count: int, approximate: Any, slow_rate: float) -> Array | None:
    """Return the Ritz values, rightmost first, once a further sweep leaves them as they were; or None."""
    size = approximate.shape[0]
    rng = np.random.default_rng(0)
    vector = rng.standard_normal(size)
    fastest_rate = max(_fastest_rate(product, vector), slow_rate)
    pole_count = 2 + math.ceil(math.log(fastest_rate / slow_rate, _POLE_RATIO))
    poles = slow_rate * _POLE_RATIO ** np.arange(pole_count)
    solvers = [_shifted_solver(product, approximate, pole) for pole in poles]

    sweeps = min(_MAX_VECTORS, size) // pole_count
    basis = np.zeros((sweeps * pole_count, size))
    images = np.zeros_like(basis)
    used = 0
    previous = np.zeros(0)
    for sweep in range(1, sweeps + 1):
        for solver in solvers:
            solution = solver(vector)
            vector = _orthogonal_part(solution, basis[:used])
            if not np.isfinite(solution).all():
                return None
            if np.linalg.norm(vector) <= _MIN_NEW_SHARE * np.linalg.norm(solution):
                vector = _orthogonal_part(rng.standard_normal(size), basis[:used])
            vector /= np.linalg.norm(vector)
            basis[used] = vector
            images[used] = product(vector)
            used += 1
        if sweep < _MIN_SWEEPS - 1:
            continue
        values = _rightmost_first(basis[:used] @ images[:used].T)
        if previous.size and _have_converged(values, previous, count, _PRODUCT_ERROR * fastest_rate):
            return values
        previous = values
    return None


def _have_converged(values: Array, previous: Array, count: int, noise: float) -> bool:
    """True if the first `count` Ritz `values` have hardly moved from the `previous`, and no other may overtake them.

    `noise` is the movement that the error of the finite differences can explain.
    """
    moves = abs(values[:, None] - previous).min(axis=1)
    scale = abs(values[:count]).max()
    allowed = np.maximum(_MAX_APPROACH * (values[0].real - values.real), _LEADING_TOLERANCE * scale)
    allowed[:count] = np.minimum(allowed[:count], _WANTED_TOLERANCE * scale)
    return bool((moves <= allowed + noise).all())


def _fastest_rate(product: VectorMap, vector: Array) -> float:
    """Return a rough value of the greatest modulus of an eigenvalue, by power iteration from `vector`."""
    rate = 0.0
    for _ in range(_POWER_STEPS):
        vector = product(vector / np.linalg.norm(vector))
        length = float(np.linalg.norm(vector))
        if not math.isfinite(length):
            raise ValueError("The model fails close to this state.")
        if not length:
            break
        rate = max(rate, length)
    return rate


def _shifted_solver(product: VectorMap, approximate: Any, pole: float) -> VectorMap:
    """Return the function that multiplies by the inverse of J - `pole` I. It gives NaN where GMRES fails."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    rough_inverse = splu(sparse.csc_matrix(approximate - pole * sparse.identity(approximate.shape[0]))).solve

    def solver(target: Array) -> Array:
        solution, solved = krylov.solve(lambda x: product(x) - pole * x, target, rough_inverse, _SOLVE_TOLERANCE)
        return solution if solved else np.full(len(target), math.nan)

    return solver


def _orthogonal_part(vector: Array, basis: Array) -> Array:
    """Return the part of `vector` that is orthogonal to the orthonormal rows of `basis`."""
    for _ in range(2):  # One pass of Gram-Schmidt leaves too much of the basis.
        vector = vector - (basis @ vector) @ basis
    return vector


def _rightmost_first(matrix: Array) -> Array:
    """Return a matrix's eigenvalues in order of falling real part. Raises ValueError if it is not finite."""
    values = np.linalg.eigvals(matrix) + 0j
    return np.asarray(values[np.lexsort((-values.imag, -values.real))])
