"""The dominant eigenvalue of a large matrix with no negative entry off its diagonal.

For any positive vector, the ratios of its image to itself enclose that eigenvalue (Collatz and Wielandt). So each
method here knows its own error, and none is misled by a matrix that is far from normal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.calls import grow_lineages
from adaptive.compiler.translate.decorators import loop, vectorised
from adaptive.core.arrays import Array, Matrix, Stack, Vector

_EPSILON = float(np.finfo(float).eps)

_CLOSE = 4e-14
"""The bounds have met when they differ by this share: a sum of hundreds of terms is no more exact."""


_NEGLIGIBLE = 1e-280
"""An entry of a vector below this may have underflowed, and gives no ratio."""


_MOST_POWERS = 300
"""Powers are tried first, up to about the cost of the solves that take over."""


_CYCLE = 4
"""The powers between two looks at the bounds, and two extrapolations."""


_MOST_SOLVES = 200

_MOST_DENSE = 3000
"""Up to this size LAPACK is asked, if the bounds don't meet."""


class Dominant(NamedTuple):
    """An eigenvalue, a bound on its error, and a positive vector to start from for a similar matrix."""

    value: float
    error: float
    vector: Array


def dominant(matrix: Any, continuous: bool, guess: Array | None = None) -> Dominant:
    """For a map's matrix or a flow's, dense or sparse by rows. The value is NaN if an entry is not finite."""
    vector = np.ones(matrix.shape[0]) if guess is None else guess.copy()
    dense = isinstance(matrix, np.ndarray)
    if dense and not continuous:
        if not (matrix.dtype == float and matrix.flags.carray):
            matrix = np.array(matrix, float, order="C")
        low, high = _powers(vector, np.empty((_CYCLE, len(vector))), matrix)
        if high - low <= _CLOSE * high < math.inf:
            return Dominant((low + high) / 2, (high - low) / 2, np.maximum(vector, 1e-12))
    if not np.isfinite(np.asarray(matrix, float) if dense else matrix.data).all():
        return Dominant(math.nan, math.nan, vector)
    value, error = _by_components(matrix)
    return Dominant(value, error, np.ones(len(vector)))


@loop
@vectorised
def _powers(vector: Vector, images: Matrix, matrix: Matrix) -> tuple[float, float]:
    """The bounds from repeated multiplication. `vector` is left at the last image, which sums to 1."""
    low = 0.0
    high = math.inf
    for _ in range(_MOST_POWERS // _CYCLE):
        total = 0.0
        for k in range(_CYCLE):
            total = _multiply(images[k - 1] if k else vector, matrix, images[k])
            if not 0 < total < math.inf:
                return 0.0, math.inf
        before = images[_CYCLE - 2]
        last = images[_CYCLE - 1]
        low = math.inf
        high = 0.0
        for j in range(len(vector)):
            vector[j] = last[j]
            if before[j] > _NEGLIGIBLE:
                ratio = total * last[j] / before[j]
                low = min(low, ratio)
                high = max(high, ratio)
        if high - low <= _CLOSE * high:
            break
        _extrapolate(images[0], images[1], before, last, vector)
    return low, high


def _multiply(vector: Array, matrix: Array, image: Array) -> float:
    """Write the image's shares, and return its sum. The product is from the left, which runs along the rows."""
    for j in range(len(image)):
        image[j] = 0.0
    rest = len(vector) % 4
    for i in range(rest):
        for j in range(len(image)):
            image[j] += vector[i] * matrix[i, j]
    for i in range(rest, len(vector), 4):  # Four rows at a time, to store a quarter as often.
        a = vector[i]
        b = vector[i + 1]
        c = vector[i + 2]
        d = vector[i + 3]
        first = matrix[i]
        second = matrix[i + 1]
        third = matrix[i + 2]
        fourth = matrix[i + 3]
        for j in range(len(image)):
            image[j] += (a * first[j] + b * second[j]) + (c * third[j] + d * fourth[j])
    total = 0.0
    for j in range(len(image)):
        total += image[j]
    for j in range(len(image)):
        image[j] *= 1 / total
    return total


def _extrapolate(w: Array, x: Array, y: Array, z: Array, out: Array) -> None:
    """Take the two slowest transients, usually a pair of waves, out of four successive images, overwriting `w`.

    This is minimal polynomial extrapolation. `out` is kept as it is unless the result is safely positive.
    """
    aa = ab = bb = ac = bc = 0.0
    for j in range(len(out)):
        a = x[j] - w[j]
        b = y[j] - x[j]
        c = z[j] - y[j]
        aa = aa + a * a
        ab = ab + a * b
        bb = bb + b * b
        ac = ac + a * c
        bc = bc + b * c
    determinant = aa * bb - ab * ab
    first = (ab * bc - bb * ac) / determinant
    second = (ab * ac - aa * bc) / determinant
    positive = True
    for j in range(len(out)):
        w[j] = (first * x[j] + second * y[j] + z[j]) / (first + second + 1)
        positive &= w[j] > 0.5 * z[j] or z[j] == 0
    for j in range(len(out) if positive else 0):
        out[j] = max(w[j], 0.0)


def _by_components(matrix: Any) -> tuple[float, float]:
    """The best of the groups of stages that can all reach each other."""
    from scipy import sparse
    from scipy.sparse import csgraph

    links = sparse.csr_array(matrix, copy=True)
    links.eliminate_zeros()
    if links.nnz < 0.1 * links.shape[0] ** 2 and links.shape[0] > 100:  # Then a sparse solve is the quicker.
        matrix = links
    elif not isinstance(matrix, np.ndarray):
        matrix = links.toarray()
    count, labels = csgraph.connected_components(links, connection="strong")
    if count == 1:
        return _noda(matrix)
    sizes = np.bincount(labels)
    found = [(float(links.diagonal()[sizes[labels] == 1].max(initial=-np.inf)), 0.0)]
    for label in np.flatnonzero(sizes > 1):
        members = np.flatnonzero(labels == label)
        found.append(_noda(matrix[members][:, members]))
    return max(found)


def _noda(matrix: Any) -> tuple[float, float]:
    """Inverse iteration with the upper bound as its shift, which converges quadratically (Noda 1971)."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    size = matrix.shape[0]
    dense = isinstance(matrix, np.ndarray)
    identity = np.eye(size) if dense else sparse.identity(size, format="csr")
    solve = np.linalg.solve if dense else spsolve
    vector = np.ones(size)
    sums = matrix @ np.ones(size)
    low = float(sums.min())
    high = float(sums.max())
    diagonal = float(abs(matrix.diagonal()).max())
    for _ in range(_MOST_SOLVES):
        rounding = 4 * _EPSILON * (diagonal + abs(high))
        if high - low <= 2 * rounding:
            return (low + high) / 2, 2 * rounding
        shift = high + 100 * rounding  # Just above the eigenvalue, so that the solution stays positive.
        image = solve(shift * identity - matrix, vector)
        usable = (vector > _NEGLIGIBLE) & (image > 0)
        if not (usable.any() and np.isfinite(image).all()):
            break
        ratios = vector[usable] / image[usable]
        low = max(low, shift - float(ratios.max()))
        high = min(high, shift - float(ratios.min()))
        vector = np.maximum(image / image.max(), _NEGLIGIBLE)
    if size <= _MOST_DENSE:
        value = float(np.linalg.eigvals(matrix if dense else matrix.toarray()).real.max())
        if low <= value <= high:
            return value, max(high - value, 100 * _EPSILON * (diagonal + abs(high)))
    return high, high - low


_SHIFTS = (1e-13, 1e-11, 1e-9, 1e-7)
"""How far above the eigenvalue inverse iteration is tried, as shares of the matrix's size. Too close, it fails."""


@loop
def columns(grower: int, rows: Matrix, actions: Stack, continuous: bool, room: Matrix, matrices: Stack) -> None:
    """Write each row's matrix, whose column j is that for `actions[t, :, j]`. `room` is for two lineage states."""
    size = matrices.shape[1]
    state = room[0]
    out = room[1]
    for i in range(len(state)):
        state[i] = i // size == 1 + i % size
    for t in range(len(rows)):
        grow_lineages(grower, rows[t], actions[t], state, out)
        for i in range(size):
            for j in range(size):
                share = out[(1 + i) * size + j]
                matrices[t, i, j] = share + out[j] * (i == j) if continuous else share * out[j]


@loop
def propagate(matrices: Stack, backwards: bool, logs: Vector, vectors: Matrix) -> None:
    """Fill in `vectors` from the first, or by the transposes from the last. Each sums to 1; `logs` gets the growth."""
    count = len(matrices)
    size = vectors.shape[1]
    for step in range(count):
        t = count - 1 - step if backwards else step
        old = vectors[t + backwards]
        new = vectors[t + 1 - backwards]
        total = 0.0
        for i in range(size):
            value = 0.0
            for j in range(size):
                value += (matrices[t, j, i] if backwards else matrices[t, i, j]) * old[j]
            new[i] = value
            total = total + value
        for i in range(size):
            new[i] /= total
        logs[t] = math.log(total)


def product(matrices: Array) -> Array:
    """The last matrix times all before it, up to a factor."""
    while len(matrices) > 1:
        paired = len(matrices) // 2 * 2
        matrices = np.concatenate([matrices[1:paired:2] @ matrices[0:paired:2], matrices[paired:]])
        matrices /= matrices.max(axis=(1, 2), keepdims=True)
    return np.asarray(matrices[0])


def perron_vector(matrix: Any, continuous: bool) -> tuple[float, Array]:
    """The dominant eigenvalue of a dense or sparse matrix, and a positive right vector that sums to 1; or NaN."""
    size = matrix.shape[0]
    dense = isinstance(matrix, np.ndarray)
    scale = float(abs(matrix).max())
    if not math.isfinite(scale):
        return math.nan, np.full(size, math.nan)
    value = float(np.linalg.eigvals(matrix).real.max()) if dense and size <= 16 else dominant(matrix, continuous).value
    for shift in _SHIFTS:
        above = value + shift * (abs(value) + continuous * scale or 1.0)
        if dense:
            vector = np.linalg.solve(above * np.eye(size) - matrix, np.ones(size))
        else:
            from scipy import sparse
            from scipy.sparse.linalg import spsolve

            vector = spsolve(sparse.csc_matrix(above * sparse.identity(size) - matrix), np.ones(size))
        if vector.min() > 0:
            return value, vector / vector.sum()
    return math.nan, np.full(size, math.nan)
