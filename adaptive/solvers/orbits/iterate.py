"""Compiled loops that advance the residents row by row."""

import math
from typing import NamedTuple

from adaptive.compiler.calls import OK, OVERFLOW, run_on, step, step_on
from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import Flags, Matrix, Vector
from adaptive.core.constants import ABSENT

GAP = 1e-7
"""How far off a neighbouring orbit is kept, in log density."""

_JOINED = 1e-6
_ASTRAY = 200.0
"""An orbit this close to a stable cycle is on it. One this far off may be dying out, or unbounded."""
LEAST_STRETCH = 1e-9
"""A neighbour that closes in faster than this in one step has met the orbit, to within rounding."""


@loop
def iterate(stepper: int, rows: Matrix, z: Vector, time: int, domain: Matrix, carried: Vector) -> tuple[int, int]:
    """Fill `rows` with a map's orbit from `z`, and leave `z` at the state after the last.

    `carried` is room for a state. Returns a status and the row reached.
    """
    for i in range(len(z)):
        carried[i] = 0.0
    t = 0
    while t < len(rows):
        t += run_on(stepper, rows, t, time + t, z, carried)
        if t == len(rows):
            break
        rows[t, 0] = time + t
        inside = True
        for i in range(len(z)):
            rows[t, 1 + i] = z[i]
            inside &= (z[i] >= domain[0, i]) & (z[i] <= domain[1, i])
        status = step_on(stepper, rows[t], z, carried) if inside else OVERFLOW
        if status != OK:
            return status, t
        t += 1
    return OK, len(rows)


@loop
def join(stepper: int, rows: Matrix, cycle: Matrix, season: int, most: int, room: Matrix, joined: Flags) -> None:
    """Say which of the states in `rows` come to a cycle's first row, at the start of a season, within `most` steps.

    `room` is for two states. The rows are overwritten.
    """
    z = room[0]
    carried = room[1]
    for k in range(len(rows)):
        row = rows[k]
        for i in range(len(z)):
            carried[i] = 0.0
        for t in range(1, most + 1):
            if step_on(stepper, row, z, carried) != OK:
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
    """The unit vector towards a neighbouring orbit, and room for its row and its next state."""

    direction: Vector
    row: Vector
    after: Vector


@loop
def diverge(stepper: int, rows: Matrix, end: Vector, neighbour: Neighbour, stretch: Vector) -> None:
    """Keep a neighbour close to a map's orbit, and add the log of its divergence to `stretch`, in equal blocks.

    `end` is the state after the last row.
    """
    direction, row, after = neighbour
    for t in range(len(rows)):
        for i in range(len(row)):
            row[i] = rows[t, i]
        for i in range(len(end)):
            row[1 + i] += GAP * direction[i]
        if step(stepper, row, after) != OK:
            continue
        distance = 0.0
        for i in range(len(end)):
            z = rows[t + 1, 1 + i] if t + 1 < len(rows) else end[i]
            after[i] = after[i] - z if z > ABSENT and after[i] > ABSENT else 0.0
            distance += after[i] ** 2
        distance = math.sqrt(distance)
        stretch[t * len(stretch) // len(rows)] += math.log(max(distance / GAP, LEAST_STRETCH))
        for i in range(len(end) if distance > 0 and len(end) > 1 else 0):  # A line has only one direction.
            direction[i] = after[i] / distance


@loop
def evaluate(stepper: int, rows: Matrix, out: Matrix) -> int:
    """Fill in each row, and write its next state or rate of change. Returns the first row that fails, or -1."""
    failed = -1
    for t in range(len(rows)):
        if step(stepper, rows[t], out[t]) != OK:
            failed = t if failed < 0 else failed
            for i in range(out.shape[1]):
                out[t, i] = math.nan
    return failed
