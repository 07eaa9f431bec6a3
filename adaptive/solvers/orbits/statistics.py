"""Compiled loops that compare and summarise the rows of a run. Coordinate i of the state is in a row's column 1 + i."""

from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import IntVector, Matrix, Stack, Vector
from adaptive.core.constants import ABSENT

MAX_TOLERANCE_SCALE = 1e3
"""A tolerance on a coordinate is multiplied by its size if that exceeds 1, but by no more than this."""

_MAX_EMPTY_STEPS = 64
"""A stage that has been empty for this many steps is gone, and not just waiting for its next year class."""


@loop
def update_peaks_and_depths(rows: Matrix, kin: IntVector, peaks: Vector, depths: Vector) -> float:
    """Raise `peaks` to the highest log densities in `rows`, and write each coordinate's depth to `depths`.

    A depth is how far below its peak a log density ends. The three vectors have the shape (coordinates,). Coordinates
    with the same value in `kin` share one peak, which for coordinate i is `peaks[kin[i]]`. The depth of coordinate i is
    0 if it is absent, or if `kin[i]` is -1. Returns the greatest depth.
    """
    for i in range(len(kin)):
        if kin[i] >= 0:
            for t in range(len(rows)):
                peaks[kin[i]] = max(peaks[kin[i]], rows[t, 1 + i])
    deepest = 0.0
    earliest = max(len(rows) - _MAX_EMPTY_STEPS, 0)
    for i in range(len(kin)):
        t = len(rows) - 1
        while t > earliest and rows[t, 1 + i] <= ABSENT:
            t -= 1
        last = rows[t, 1 + i]
        depths[i] = peaks[kin[i]] - last if kin[i] >= 0 and last > ABSENT else 0.0
        deepest = max(deepest, depths[i])
    return deepest


@loop
def recurrence(rows: Matrix, size: int, tolerance: float, stride: int) -> int:
    """Return the least period, among the multiples of `stride`, with which the run ends; or 0 if it has none.

    Each of the last `period` rows must match the row one period earlier, in its first `size` coordinates. A match is
    to within `tolerance`, scaled as `MAX_TOLERANCE_SCALE` describes.
    """
    last = len(rows) - 1
    for period in range(stride, len(rows) // 2 + 1, stride):
        repeats = True
        for back in range(period):
            for column in range(1, 1 + size):
                value = rows[last - back, column]
                scale = max(1.0, min(abs(value), MAX_TOLERANCE_SCALE))
                repeats &= abs(value - rows[last - back - period, column]) <= tolerance * scale
            if not repeats:
                break
        if repeats:
            return period
    return 0


@loop
def summarise_quarters(rows: Matrix, out: Stack) -> None:
    """Write six statistics of each coordinate in each quarter of the run to `out`, of shape (6, 4, coordinates).

    They are its least value, greatest value, mean, variance, first value and last value. Rows in which a coordinate
    is absent are left out, unless it is absent throughout the quarter.
    """
    for quarter in range(4):
        start = quarter * len(rows) // 4
        stop = max((quarter + 1) * len(rows) // 4, start + 1)
        for i in range(out.shape[2]):
            first = start
            while first < stop - 1 and rows[first, 1 + i] <= ABSENT:
                first += 1
            # The sums are of deviations from the first value, so that rounding doesn't swamp a small variance.
            origin = low = high = latest = rows[first, 1 + i]
            total = 0.0
            squares = 0.0
            count = 1
            for t in range(first + 1, stop):
                if rows[t, 1 + i] > ABSENT:
                    latest = rows[t, 1 + i]
                    low = min(low, latest)
                    high = max(high, latest)
                    total += latest - origin
                    squares += (latest - origin) ** 2
                    count += 1
            mean_deviation = total / count
            out[0, quarter, i] = low
            out[1, quarter, i] = high
            out[2, quarter, i] = origin + mean_deviation
            out[3, quarter, i] = squares / count - mean_deviation * mean_deviation
            out[4, quarter, i] = origin
            out[5, quarter, i] = latest


@loop
def extremes(rows: Matrix, box: Matrix) -> None:
    """Write the least and the greatest value of each coordinate to `box`, of shape (2, coordinates)."""
    for i in range(box.shape[1]):
        low = high = rows[0, 1 + i]
        for t in range(len(rows)):
            low = min(low, rows[t, 1 + i])
            high = max(high, rows[t, 1 + i])
        box[0, i] = low
        box[1, i] = high


@loop
def count_strays(probes: Matrix, cloud: Matrix, radii: Vector, count: int) -> int:
    """Return how many of `count` evenly spaced rows of `probes` have no row of `cloud` near them.

    Two rows are near if each coordinate i differs by at most `radii[i]`.
    """
    missed = 0
    for k in range(count):
        probe = probes[k * len(probes) // count]
        near = False
        for t in range(len(cloud)):
            near = True
            for i in range(len(radii)):
                near &= abs(probe[1 + i] - cloud[t, 1 + i]) <= radii[i]
            if near:
                break
        if not near:
            missed += 1
    return missed
