"""Compiled loops that call the residents' kernel. `calls` is `World.calls`."""

import math

from adaptive.core.arrays import Array
from adaptive.runtime.loops import loop
from adaptive.runtime.native import ABSENT, OK, WIDE, address, call

CEILING = 230.0
"""The log density, of about 1e100, past which an orbit is unbounded."""

OVERFLOW = 4
_GAP = 1e-7


def step(calls: Array, row: int, out: int) -> int:
    """Fill in the row at one address, and write the next state or the rate of change at another."""
    status = call(calls[0], row, calls[2], calls[3], 0, out, 1, 0, 1)
    return call(calls[1], row, calls[2], calls[3], 0, out, 1, 0, 1) if status == WIDE else status


@loop
def iterate(
    calls: Array, rows: Array, z: Array, time: int, ceilings: Array, twin: Array, stretch: Array, begin: int
) -> tuple[int, int]:
    """Fill `rows` with a map's orbit from `z`, and leave `z` at the state after the last.

    From row `begin` on, a neighbouring orbit is kept at a fixed small distance, and the log of its divergence
    is added to `stretch`, in equal blocks. `twin` holds its direction, and two rows of room to work.
    Returns a status and the row reached.
    """
    count, width, size = len(rows), rows.shape[1], len(z)
    for t in range(count):
        rows[t, 0] = time + t
        for i in range(size):
            rows[t, 1 + i] = z[i]
            if z[i] > ceilings[i] or -z[i] > ceilings[size + i]:
                return OVERFLOW, t
        status = step(calls, address(rows) + 8 * width * t, address(z))
        if status != OK:
            return status, t
        if t < begin:
            continue
        for i in range(width):
            twin[1, i] = rows[t, i]
        for i in range(size):
            twin[1, 1 + i] += _GAP * twin[0, i]
        if step(calls, address(twin) + 8 * width, address(twin) + 16 * width) != OK:
            continue
        distance = 0.0
        for i in range(size):
            twin[2, i] = twin[2, i] - z[i] if z[i] > ABSENT and twin[2, i] > ABSENT else 0.0
            distance += twin[2, i] ** 2
        distance = math.sqrt(distance)
        stretch[(t - begin) * len(stretch) // (count - begin)] += math.log(max(distance / _GAP, 1e-9))
        if distance > 0:
            for i in range(size):
                twin[0, i] = twin[2, i] / distance
    return OK, count


@loop
def evaluate(calls: Array, rows: Array, out: Array) -> int:
    """Fill in each row, and write its next state or rate of change. Returns the first row that fails, or -1."""
    failed = -1
    for t in range(len(rows)):
        if step(calls, address(rows[t]), address(out[t])) != OK:
            failed = t if failed < 0 else failed
            for i in range(out.shape[1]):
                out[t, i] = math.nan
    return failed


@loop
def linearise(calls: Array, rows: Array, work: Array, jacobians: Array) -> None:
    """Differentiate each row's outcome by its state and delayed states, by central differences."""
    for t in range(len(rows)):
        for j in range(jacobians.shape[2]):
            gap = 1e-5 * max(1.0, 1e-3 * abs(rows[t, 1 + j])) if rows[t, 1 + j] > ABSENT else 1e-5
            fine = True
            for side in range(2):
                for i in range(rows.shape[1]):
                    work[2, i] = rows[t, i]
                work[2, 1 + j] += gap if side else -gap
                fine &= step(calls, address(work[2]), address(work[side])) == OK
            for i in range(jacobians.shape[1]):
                jacobians[t, i, j] = (work[1, i] - work[0, i]) / (2 * gap) if fine else math.nan


@loop
def recurrence(rows: Array, size: int, tolerance: float, stride: int) -> int:
    """The least multiple of `stride` after which the last rows' first `size` coordinates repeat; or 0."""
    last = len(rows) - 1
    for period in range(stride, len(rows) // 2 + 1, stride):
        repeats = True
        for back in range(period):
            for i in range(1, size + 1):
                now = rows[last - back, i]
                repeats &= abs(now - rows[last - back - period, i]) <= tolerance * max(
                    1.0, min(abs(now), 1e3)
                )
            if not repeats:
                break
        if repeats:
            return period
    return 0


@loop
def summarise(rows: Array, out: Array) -> None:
    """For each quarter of the rows and each coordinate: the least, greatest, mean and variance."""
    for quarter in range(4):
        first = quarter * len(rows) // 4
        last = max((quarter + 1) * len(rows) // 4, first + 1)
        for i in range(out.shape[2]):
            origin = low = high = rows[first, 1 + i]
            total = squares = 0.0
            for t in range(first, last):
                value = rows[t, 1 + i]
                low, high = min(low, value), max(high, value)
                total += value - origin
                squares += (value - origin) ** 2
            mean = total / (last - first)
            out[0, quarter, i], out[1, quarter, i] = low, high
            out[2, quarter, i], out[3, quarter, i] = origin + mean, squares / (last - first) - mean * mean


@loop
def strays(probes: Array, cloud: Array, radii: Array, count: int) -> int:
    """How many of `count` evenly spaced rows of `probes` have no row of `cloud` within `radii`."""
    missed = 0
    for k in range(count):
        probe, near = probes[k * len(probes) // count], False
        for t in range(len(cloud)):
            near = True
            for i in range(len(radii)):
                near &= abs(probe[1 + i] - cloud[t, 1 + i]) <= radii[i]
            if near:
                break
        missed += not near
    return missed
