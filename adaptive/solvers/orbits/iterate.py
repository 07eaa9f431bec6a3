"""Compiled loops that apply the residents' step to rows.

`stepper` is that compiled step; see `compiler.calls`. A row has the time in column 0 and the state from column 1 on,
and the step fills in the rest; see `Layout`.
"""

import math
from typing import NamedTuple

from adaptive.compiler.calls import OK, OVERFLOW, run_fast_path, step, step_chained
from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import Flags, Matrix, Vector
from adaptive.core.constants import ABSENT

NEIGHBOUR_DISTANCE = 1e-7
"""The distance, in log density, at which a second orbit is kept from the first, to measure how fast they diverge.

It is far above rounding error, but small enough for the difference to grow linearly.
"""

LEAST_STRETCH = 1e-9
"""The least factor by which one step is taken to multiply the distance between two neighbouring orbits.

After a smaller factor, the distance would be only rounding error.
"""

_JOINED = 1e-6
"""An orbit that is this close to a stable cycle, in every coordinate, is taken to stay on it."""

_ASTRAY = 200.0
"""An orbit that is this far from the cycle in some coordinate is given up. It may be dying out, or unbounded."""


@loop
def evaluate(stepper: int, rows: Matrix, out: Matrix) -> int:
    """Fill in each row, and write its next state or rate of change to `out`, of shape (rows, coordinates).

    A row in which the model fails gets NaN. Returns the index of the first such row, or -1.
    """
    first_failure = -1
    for t in range(len(rows)):
        if step(stepper, rows[t], out[t]) != OK:
            if first_failure < 0:
                first_failure = t
            for i in range(out.shape[1]):
                out[t, i] = math.nan
    return first_failure


@loop
def iterate(stepper: int, rows: Matrix, z: Vector, time: int, domain: Matrix, scratch: Vector) -> tuple[int, int]:
    """Fill `rows` with a map's orbit from the state `z` at `time`, and leave `z` at the state after the last row.

    `domain` has each coordinate's least and greatest value, shape (2, len(z)). `scratch` has the shape of `z`.
    Returns a status, and the index of the row that failed or left the domain; or else OK and the number of rows.
    """
    for i in range(len(z)):
        scratch[i] = 0.0
    t = 0
    while t < len(rows):
        # Some maps have a kernel that takes many steps at once.
        t += run_fast_path(stepper, rows, t, time + t, z, scratch)
        if t == len(rows):
            break
        rows[t, 0] = time + t
        inside = True
        for i in range(len(z)):
            rows[t, 1 + i] = z[i]
            inside &= (z[i] >= domain[0, i]) & (z[i] <= domain[1, i])
        if not inside:
            return OVERFLOW, t
        status = step_chained(stepper, rows[t], z, scratch)
        if status != OK:
            return status, t
        t += 1
    return OK, len(rows)


@loop
def mark_starts_reaching_cycle(
    stepper: int, rows: Matrix, cycle: Matrix, season: int, max_steps: int, scratch: Matrix, joined: Flags
) -> None:
    """Set `joined[k]` if a map's orbit from `rows[k]` reaches the first row of a stable `cycle` within `max_steps`.

    It must do so after a whole number of seasons, each of `season` steps. `joined` starts as all false, and `rows` is
    overwritten. `scratch` has the shape (2, coordinates).
    """
    z = scratch[0]
    between_steps = scratch[1]
    for k in range(len(rows)):
        row = rows[k]
        for i in range(len(z)):
            between_steps[i] = 0.0
        for t in range(1, max_steps + 1):
            if step_chained(stepper, row, z, between_steps) != OK:
                break
            row[0] = t
            distance = 0.0
            for i in range(len(z)):
                row[1 + i] = z[i]
                distance = max(distance, abs(z[i] - cycle[0, 1 + i]))
            joined[k] = distance <= _JOINED and t % season == 0
            if joined[k] or distance > _ASTRAY:
                break


class Neighbour(NamedTuple):
    """An orbit that is kept close beside another.

    direction: the unit vector towards it, shape (coordinates,).
    row, after: scratch for its row, and for its next state.
    """

    direction: Vector
    row: Vector
    after: Vector


@loop
def measure_divergence(stepper: int, rows: Matrix, end: Vector, neighbour: Neighbour, log_stretch: Vector) -> None:
    """Measure how fast a neighbour diverges from a map's orbit, which gives the largest Lyapunov exponent.

    `rows` is the orbit, and `end` is the state after its last row. The rows are divided equally among the entries of
    `log_stretch`, and each row adds to its entry the log of the factor by which that step multiplies the distance. The
    neighbour is then put back at the distance `NEIGHBOUR_DISTANCE`. A step in which the model fails for the neighbour
    adds nothing.
    """
    direction, row, after = neighbour
    size = len(end)
    for t in range(len(rows)):
        for i in range(len(row)):
            row[i] = rows[t, i]
        for i in range(size):
            row[1 + i] += NEIGHBOUR_DISTANCE * direction[i]
        if step(stepper, row, after) != OK:
            continue

        offset = after
        square_sum = 0.0
        for i in range(size):
            z = rows[t + 1, 1 + i] if t + 1 < len(rows) else end[i]
            offset[i] = after[i] - z if z > ABSENT and after[i] > ABSENT else 0.0
            square_sum += offset[i] ** 2
        distance = math.sqrt(square_sum)
        block = t * len(log_stretch) // len(rows)
        log_stretch[block] += math.log(max(distance / NEIGHBOUR_DISTANCE, LEAST_STRETCH))
        if distance > 0 and size > 1:  # One coordinate has only one direction.
            for i in range(size):
                direction[i] = offset[i] / distance
