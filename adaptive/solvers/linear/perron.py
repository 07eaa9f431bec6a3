"""Projection matrices, which have no negative entry off the diagonal: dominant eigenvalues, vectors and products.

For any positive vector x, the least and the greatest entry of (matrix @ x) / x are bounds on the dominant eigenvalue
(Collatz and Wielandt). So `dominant` knows its own error, and is not misled by a matrix that is far from normal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.calls import grow_lineages
from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import Array, Matrix, Stack, Vector
from adaptive.solvers.linear.power_iteration import BOUNDS_MET, NEGLIGIBLE, POWERS_PER_ROUND, power_bounds

_EPSILON = float(np.finfo(float).eps)

_MIN_START_SHARE = 1e-12
"""The least entry in the vector that `dominant` returns as a guess for a similar matrix.

That matrix may put individuals into a stage that the present one leaves empty.
"""

_MAX_SPARSE_FILL = 0.1
"""A matrix is solved as a sparse one if less than this share of its entries are not 0, and it is large enough."""

_MAX_ALWAYS_DENSE = 100
"""Up to this size a dense solve is the quicker, however many entries are 0."""

_MAX_SOLVES = 200
"""The most linear solves in inverse iteration."""

_SHIFT_MARGIN = 100
"""Inverse iteration's shift is this many rounding errors above the upper bound, so that solutions stay positive."""

_MAX_DENSE = 3000
"""Up to this size LAPACK is asked for the eigenvalue, if inverse iteration doesn't bring the bounds together."""

_LAPACK_ERROR = 100 * _EPSILON
"""The least error that is reported for an eigenvalue from LAPACK, relative to the size of the matrix's entries."""

_MAX_SMALL = 16
"""Up to this size `perron_vector` takes a dense matrix's eigenvalue straight from LAPACK."""

_VECTOR_SHIFTS = (1e-13, 1e-11, 1e-9, 1e-7)
"""The relative shifts above the eigenvalue that `perron_vector` tries in turn. Closer is more exact, but may fail."""


class Dominant(NamedTuple):
    """A dominant eigenvalue, a bound on its error, and a positive vector as the `guess` for a similar matrix."""

    value: float
    error: float
    vector: Array


def dominant(matrix: Any, continuous: bool, guess: Array | None = None) -> Dominant:
    """Return the eigenvalue of greatest real part of a projection matrix. It is NaN if an entry is not finite.

    matrix: shape (n, n), dense or in compressed sparse rows.
    continuous: whether it holds a flow's rates, so that its diagonal may be negative.
    guess: a positive vector, shape (n,), from which power iteration starts.
    """
    vector = np.ones(matrix.shape[0]) if guess is None else guess.copy()
    dense = isinstance(matrix, np.ndarray)
    if dense and not continuous:
        if not (matrix.dtype == float and matrix.flags.carray):
            matrix = np.array(matrix, float, order="C")
        low, high = power_bounds(vector, np.empty((POWERS_PER_ROUND, len(vector))), matrix)
        if high - low <= BOUNDS_MET * high < math.inf:
            return Dominant((low + high) / 2, (high - low) / 2, np.maximum(vector, _MIN_START_SHARE))
    entries = np.asarray(matrix, float) if dense else matrix.data
    if not np.isfinite(entries).all():
        return Dominant(math.nan, math.nan, vector)
    value, error = _dominant_by_components(matrix)
    return Dominant(value, error, np.ones(len(vector)))


def _dominant_by_components(matrix: Any) -> tuple[float, float]:
    """Return the dominant eigenvalue and its error, as the greatest over the matrix's strongly connected components.

    A component is a group of stages that can all reach each other. The lower and upper bounds are sure to converge only
    within a single component.
    """
    from scipy import sparse
    from scipy.sparse import csgraph

    links = sparse.csr_array(matrix, copy=True)
    links.eliminate_zeros()
    size = links.shape[0]
    if size > _MAX_ALWAYS_DENSE and links.nnz < _MAX_SPARSE_FILL * size**2:
        matrix = links
    elif not isinstance(matrix, np.ndarray):
        matrix = links.toarray()
    count, labels = csgraph.connected_components(links, connection="strong")
    if count == 1:
        return _noda_iteration(matrix)

    component_sizes = np.bincount(labels)
    is_alone = component_sizes[labels] == 1
    candidates = [(float(links.diagonal()[is_alone].max(initial=-np.inf)), 0.0)]
    for label in np.flatnonzero(component_sizes > 1):
        stages = np.flatnonzero(labels == label)
        candidates.append(_noda_iteration(matrix[stages][:, stages]))
    return max(candidates)


def _noda_iteration(matrix: Any) -> tuple[float, float]:
    """Return the dominant eigenvalue of an irreducible matrix, dense or sparse, and a bound on its error.

    This is inverse iteration with the upper bound as its shift, which converges quadratically (Noda 1971).
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    size = matrix.shape[0]
    dense = isinstance(matrix, np.ndarray)
    identity = np.eye(size) if dense else sparse.identity(size, format="csr")
    solve = np.linalg.solve if dense else spsolve
    largest_diagonal = float(abs(matrix.diagonal()).max())
    vector = np.ones(size)
    row_sums = matrix @ vector
    low = float(row_sums.min())
    high = float(row_sums.max())
    for _ in range(_MAX_SOLVES):
        rounding = 4 * _EPSILON * (largest_diagonal + abs(high))
        if high - low <= 2 * rounding:
            return (low + high) / 2, 2 * rounding
        shift = high + _SHIFT_MARGIN * rounding
        image = solve(shift * identity - matrix, vector)
        usable = (vector > NEGLIGIBLE) & (image > 0)
        if not (usable.any() and np.isfinite(image).all()):
            break
        ratios = vector[usable] / image[usable]
        low = max(low, shift - float(ratios.max()))
        high = min(high, shift - float(ratios.min()))
        vector = np.maximum(image / image.max(), NEGLIGIBLE)

    if size <= _MAX_DENSE:
        value = float(np.linalg.eigvals(matrix if dense else matrix.toarray()).real.max())
        if low <= value <= high:
            return value, max(high - value, _LAPACK_ERROR * (largest_diagonal + abs(high)))
    return high, high - low


def perron_vector(matrix: Any, continuous: bool) -> tuple[float, Array]:
    """Return a projection matrix's dominant eigenvalue, and a positive right eigenvector that sums to 1.

    The matrix is dense or sparse, and holds a flow's rates if `continuous`. The vector, of shape (n,), comes from one
    step of inverse iteration. Both results are NaN if an entry is not finite, or if no positive vector is found.
    """
    size = matrix.shape[0]
    largest_entry = float(abs(matrix).max())
    if not math.isfinite(largest_entry):
        return math.nan, np.full(size, math.nan)
    if isinstance(matrix, np.ndarray) and size <= _MAX_SMALL:
        value = float(np.linalg.eigvals(matrix).real.max())
    else:
        value = dominant(matrix, continuous).value
    # A flow's eigenvalue is a difference of its rates, so its rounding error follows their size and not its own.
    scale = abs(value) + largest_entry if continuous else abs(value)
    for shift in _VECTOR_SHIFTS:
        vector = _solve_shifted(matrix, value + shift * (scale or 1.0))
        if vector.min() > 0:
            return value, vector / vector.sum()
    return math.nan, np.full(size, math.nan)


def _solve_shifted(matrix: Any, shift: float) -> Array:
    """Return the solution of (shift × I - matrix) x = (1, ..., 1), for a dense or sparse matrix."""
    size = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        return np.linalg.solve(shift * np.eye(size) - matrix, np.ones(size))

    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    return np.asarray(spsolve(sparse.csc_matrix(shift * sparse.identity(size) - matrix), np.ones(size)))


@loop
def write_projection_matrices(
    grower: int, rows: Matrix, actions: Stack, continuous: bool, scratch: Matrix, matrices: Stack
) -> None:
    """Write a mutant's projection matrix in each of the residents' rows to `matrices`, of shape (rows, n, n).

    Column j is found by growing a lineage that is wholly in stage j. In row t it takes the actions `actions[t, :, j]`.
    `grower` is the compiled growth of fixed mutants (see `compiler.calls`). `scratch` has the shape (2, (1 + n) × n).
    """
    size = matrices.shape[1]
    # Each of these is a flattened array with a column for each lineage: a row for its size or growth, then its stages.
    state = scratch[0]
    out = scratch[1]
    for k in range(len(state)):
        state[k] = 0.0
    for j in range(size):
        state[(1 + j) * size + j] = 1.0
    for t in range(len(rows)):
        grow_lineages(grower, rows[t], actions[t], state, out)
        for i in range(size):
            for j in range(size):
                growth = out[j]
                share = out[(1 + i) * size + j]
                if continuous:  # The share's rate of change. A growth that is not finite spoils the whole column.
                    matrices[t, i, j] = share + growth * (1.0 if i == j else 0.0)
                else:
                    matrices[t, i, j] = share * growth


@loop
def propagate(matrices: Stack, backwards: bool, logs: Vector, vectors: Matrix) -> None:
    """Multiply a vector by each of `matrices`, of shape (T, n, n), in turn, and scale each result to sum to 1.

    `vectors` has the shape (T + 1, n), and `matrices[t]` leads from its row t to row t + 1. It is filled in from its
    first row; or, if `backwards`, from its last row by the transposes. `logs[t]` receives the log of the sum that was
    divided out after `matrices[t]`.
    """
    count = len(matrices)
    size = vectors.shape[1]
    for step in range(count):
        if backwards:
            t = count - 1 - step
            old = vectors[t + 1]
            new = vectors[t]
        else:
            t = step
            old = vectors[t]
            new = vectors[t + 1]
        total = 0.0
        for i in range(size):
            value = 0.0
            for j in range(size):
                value += (matrices[t, j, i] if backwards else matrices[t, i, j]) * old[j]
            new[i] = value
            total += value
        for i in range(size):
            new[i] /= total
        logs[t] = math.log(total)


def scaled_matrix_product(matrices: Array) -> Array:
    """Return `matrices[-1] @ ... @ matrices[0]`, up to a positive factor that keeps it within the range of floats."""
    while len(matrices) > 1:
        paired = len(matrices) // 2 * 2
        pair_products = matrices[1:paired:2] @ matrices[0:paired:2]
        matrices = np.concatenate([pair_products, matrices[paired:]])
        matrices /= matrices.max(axis=(1, 2), keepdims=True)
    return np.asarray(matrices[0])
