"""Compiled loops that compare and summarise the rows of a run. The state is in their columns from 1 on."""

from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import Matrix, Stack, Vector, Wholes
from adaptive.core.constants import ABSENT

_YEAR_CLASSES = 64
"""A stage that has been empty for this many steps is gone, and not just between year classes."""


@loop
def watch(rows: Matrix, kin: Wholes, peaks: Vector, depths: Vector) -> float:
    """Raise each kin group's peak to the most in `rows`, and write how far below it each coordinate ends.

    `kin` numbers the group of each coordinate, or is -1. Returns the greatest depth.
    """
    deepest = 0.0
    for i in range(len(kin)):
        for t in range(len(rows) if kin[i] >= 0 else 0):
            peaks[kin[i]] = max(peaks[kin[i]], rows[t, 1 + i])
    for i in range(len(kin)):
        t = len(rows) - 1
        while t > max(len(rows) - _YEAR_CLASSES, 0) and rows[t, 1 + i] <= ABSENT:  # A stage may be empty in turn.
            t -= 1
        last = rows[t, 1 + i]
        depths[i] = peaks[kin[i]] - last if kin[i] >= 0 and last > ABSENT else 0.0
        deepest = max(deepest, depths[i])
    return deepest


@loop
def recurrence(rows: Matrix, size: int, tolerance: float, stride: int) -> int:
    """The least multiple of `stride` after which the last rows' first `size` coordinates repeat; or 0."""
    last = len(rows) - 1
    for period in range(stride, len(rows) // 2 + 1, stride):
        repeats = True
        for back in range(period):
            for i in range(1, size + 1):
                now = rows[last - back, i]
                repeats &= abs(now - rows[last - back - period, i]) <= tolerance * max(1.0, min(abs(now), 1e3))
            if not repeats:
                break
        if repeats:
            return period
    return 0


@loop
def summarise(rows: Matrix, out: Stack) -> None:
    """For each quarter of the rows and each coordinate: the least, greatest, mean, variance, first and last.

    Rows in which a coordinate is absent count only if it is absent throughout.
    """
    for quarter in range(4):
        last = max((quarter + 1) * len(rows) // 4, quarter * len(rows) // 4 + 1)
        for i in range(out.shape[2]):
            first = quarter * len(rows) // 4
            while first < last - 1 and rows[first, 1 + i] <= ABSENT:
                first += 1
            origin = low = high = latest = rows[first, 1 + i]
            total = 0.0
            squares = 0.0
            count = 1
            for t in range(first + 1, last):
                if rows[t, 1 + i] > ABSENT:
                    latest = rows[t, 1 + i]
                    low = min(low, latest)
                    high = max(high, latest)
                    total += latest - origin
                    squares += (latest - origin) ** 2
                    count += 1
            mean = total / count
            out[0, quarter, i] = low
            out[1, quarter, i] = high
            out[2, quarter, i] = origin + mean
            out[3, quarter, i] = squares / count - mean * mean
            out[4, quarter, i] = origin
            out[5, quarter, i] = latest


@loop
def extremes(rows: Matrix, box: Matrix) -> None:
    """Write the least and the greatest value of each coordinate."""
    for i in range(box.shape[1]):
        low = high = rows[0, 1 + i]
        for t in range(len(rows)):
            low = min(low, rows[t, 1 + i])
            high = max(high, rows[t, 1 + i])
        box[0, i] = low
        box[1, i] = high


@loop
def strays(probes: Matrix, cloud: Matrix, radii: Vector, count: int) -> int:
    """How many of `count` evenly spaced rows of `probes` have no row of `cloud` within `radii`."""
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
        missed += not near
    return missed
