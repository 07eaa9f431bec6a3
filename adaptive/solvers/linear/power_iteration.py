"""Compiled power iteration, which encloses the dominant eigenvalue of a dense matrix with no negative entry.

A vector's image is its product with the matrix. Divide the image of any positive vector by that vector, entry by entry.
The least and the greatest ratio are bounds on that eigenvalue (Collatz and Wielandt). Vectors multiply the matrix from
the left, which reads it along its rows.
"""

import math

from adaptive.compiler.translate.decorators import loop, vectorised
from adaptive.core.arrays import Array, Matrix, Vector

BOUNDS_MET = 4e-14
"""The lower and upper bounds count as equal within this relative difference.

A sum of hundreds of terms is no more exact than that.
"""

NEGLIGIBLE = 1e-280
"""An entry of a vector below this may have underflowed, and gives no ratio."""

POWERS_PER_ROUND = 4
"""The number of multiplications before each test of the bounds. `_extrapolate` needs four successive images."""

_MAX_POWERS = 300
"""The most multiplications. They cost about as much as the linear solves that take over if the bounds haven't met."""

_MIN_KEPT_SHARE = 0.5
"""An extrapolation is used only if each entry keeps more than this share of its value, and so stays safely positive."""


@loop
@vectorised
def power_bounds(vector: Vector, images: Matrix, matrix: Matrix) -> tuple[float, float]:
    """Return a lower and an upper bound on the dominant eigenvalue of `matrix`, of shape (n, n).

    `vector`, of shape (n,), is a positive start, and is left at an estimate of the left eigenvector that sums to 1.
    `images` is scratch, shape (POWERS_PER_ROUND, n). The bounds are 0 and inf if an image vanishes or is not finite.
    """
    low = 0.0
    high = math.inf
    for _ in range(_MAX_POWERS // POWERS_PER_ROUND):
        growth = 0.0
        for k in range(POWERS_PER_ROUND):
            growth = _multiply(images[k - 1] if k else vector, matrix, images[k])
            if not 0 < growth < math.inf:
                return 0.0, math.inf
        previous = images[POWERS_PER_ROUND - 2]
        last = images[POWERS_PER_ROUND - 1]
        low = math.inf
        high = 0.0
        for j in range(len(vector)):
            vector[j] = last[j]
            if previous[j] > NEGLIGIBLE:
                ratio = growth * last[j] / previous[j]
                low = min(low, ratio)
                high = max(high, ratio)
        if high - low <= BOUNDS_MET * high:
            break
        _extrapolate(images[0], images[1], previous, last, vector)
    return low, high


def _multiply(vector: Array, matrix: Array, image: Array) -> float:
    """Write `vector @ matrix` to `image`, divided by its sum, and return that sum."""
    for j in range(len(image)):
        image[j] = 0.0
    leftover = len(vector) % 4
    for i in range(leftover):
        for j in range(len(image)):
            image[j] += vector[i] * matrix[i, j]
    for i in range(leftover, len(vector), 4):  # Four rows at a time, to store a quarter as often.
        v0 = vector[i]
        v1 = vector[i + 1]
        v2 = vector[i + 2]
        v3 = vector[i + 3]
        row0 = matrix[i]
        row1 = matrix[i + 1]
        row2 = matrix[i + 2]
        row3 = matrix[i + 3]
        for j in range(len(image)):
            image[j] += (v0 * row0[j] + v1 * row1[j]) + (v2 * row2[j] + v3 * row3[j])
    total = 0.0
    for j in range(len(image)):
        total += image[j]
    for j in range(len(image)):
        image[j] *= 1 / total
    return total


def _extrapolate(x0: Array, x1: Array, x2: Array, x3: Array, out: Array) -> None:
    """Estimate the limit of four successive images by removing their two slowest transients, and write it to `out`.

    `x0` is overwritten. The two transients usually belong to a pair of complex eigenvalues. This is minimal polynomial
    extrapolation: with the differences a, b and c of the images, it finds the weights that minimise |weight_a × a +
    weight_b × b + c|. `out` is left as it is unless the result is safely positive.
    """
    aa = ab = bb = ac = bc = 0.0
    for j in range(len(out)):
        a = x1[j] - x0[j]
        b = x2[j] - x1[j]
        c = x3[j] - x2[j]
        aa += a * a
        ab += a * b
        bb += b * b
        ac += a * c
        bc += b * c
    determinant = aa * bb - ab * ab
    weight_a = (ab * bc - bb * ac) / determinant
    weight_b = (ab * ac - aa * bc) / determinant

    limit = x0
    positive = True
    for j in range(len(out)):
        limit[j] = (weight_a * x1[j] + weight_b * x2[j] + x3[j]) / (weight_a + weight_b + 1)
        positive &= limit[j] > _MIN_KEPT_SHARE * x3[j] or x3[j] == 0
    if positive:
        for j in range(len(out)):
            out[j] = max(limit[j], 0.0)
