"""The compiled integrator: Dormand and Prince's pair of orders 5 and 4, with dense output and delays."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.calls import OK, OVERFLOW
from adaptive.compiler.translate.decorators import inline
from adaptive.core.arrays import Array, Matrix, Vector, Wholes
from adaptive.solvers.ode.dense_output import look_up
from adaptive.solvers.ode.step_control import (
    FULL,
    STALLED,
    STIFF,
    Control,
    has_stalled,
    next_break,
    step_factor,
    tolerances,
)

__all__ = ["STALLED", "Control", "StepScratch", "integrator"]

_C = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_A = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_DENSE = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)


class StepScratch(NamedTuple):
    """The seven stages' rates; the last two's states; the error allowed; the delayed states, and where each is."""

    stages: Matrix
    trial: Vector
    sixth: Vector
    allowed: Vector
    lagged: Vector
    cursors: Wholes


def integrator(right_side: Callable[[Any, float, Array, Array], int]) -> Callable[..., Any]:
    def integrate(
        system: Any, control: Control, room: StepScratch, y: Vector, spline: Matrix,
        used: int, time: float, step: float, until: float, stiffness: int,
    ) -> tuple[int, float, float, int, int]:  # fmt: skip
        """Advance `y` to `until`, adding to the `used` rows of `spline`. Returns a status and where it got to."""
        fresh = True
        stop = 0.0
        while time < until - 4e-15 * abs(time):
            if used == len(spline):
                return FULL, time, step, used, stiffness
            if fresh:
                stop = min(next_break(time, control.season, control.phases, control.corners), until)
            h = min(step, control.longest)
            arrives = time + 1.001 * h >= stop and stop - time <= control.longest * (1 + 1e-9)
            h = stop - time if arrives else h
            margin = min(1e-11 * control.season + 4e-15 * abs(time), 0.25 * h) if control.season > 0 else 0.0
            status = OK
            for stage in range(0 if fresh else 1, 7):
                when = min(max(time + _C[stage] * h, time + margin), time + h - margin)  # Stay this side of a jump.
                _prepare(stage, h, when, control, room, y, spline, used)
                status = right_side(system, when, room.lagged, room.stages[stage])
                if status != OK and stage == 0:
                    return status, time, step, used, stiffness
                if status != OK:
                    break
            fresh = False
            error = _error(h, control, room, y) if status == OK else math.inf
            if not error <= 1:
                step = h * step_factor(error, 0.2, 0.2)
                if has_stalled(step, time):
                    return STALLED if status == OK else status, time, step, used, stiffness
                continue
            held = _accept(time, h, room, y, spline[used])
            proposed = h * step_factor(error, 0.2, 0.2)
            time, step = (stop, max(proposed, step)) if arrives else (time + h, proposed)
            used = used + 1
            fresh = arrives
            stiffness = stiffness + 1 if held else max(stiffness - 1, 0)
            for i in range(control.domain.shape[1]):
                if not control.domain[0, i] <= y[i] <= control.domain[1, i]:
                    return OVERFLOW, time, step, used, stiffness
            if 0 < control.patience < stiffness:
                return STIFF, time, step, used, stiffness
        return OK, time, step, used, stiffness

    return integrate


@inline
def _prepare(
    stage: int, h: float, when: float, control: Control, room: StepScratch, y: Array, spline: Array, used: int
) -> None:
    """Find the state at one stage, and the delayed states."""
    count = len(y)
    for i in range(count):
        slope = 0.0
        for earlier in range(stage):
            slope += _A[stage, earlier] * room.stages[earlier, i]
        room.sixth[i] = room.trial[i]
        room.lagged[i] = room.trial[i] = y[i] + h * slope
    for d in range(len(control.delays)):
        if control.delays[d] > 0:
            then = when - control.delays[d]
            room.cursors[d] = look_up(spline, used, then, room.cursors[d], room.lagged, (d + 1) * count, count)
        else:
            for i in range(count):
                room.lagged[(d + 1) * count + i] = room.trial[i]


@inline
def _error(h: float, control: Control, room: StepScratch, y: Array) -> float:
    """The step's greatest error, over what is allowed."""
    tolerances(h, control, y, room.trial, room.allowed)
    error = 0.0
    for i in range(len(y)):
        slope = 0.0
        for stage in range(7):
            slope += _ERROR[stage] * room.stages[stage, i]
        error = max(error, abs(h * slope) / room.allowed[i])
    return error


@inline
def _accept(time: float, h: float, room: StepScratch, y: Array, piece: Array) -> bool:
    """Write the step to `piece` and move on. Says whether stability held it down, by Hairer and Wanner's test."""
    count = len(y)
    stages = room.stages
    apart = 0.0
    steep = 0.0
    piece[0] = time
    piece[1 + 5 * count] = h
    for i in range(count):
        change = room.trial[i] - y[i]
        slope = 0.0
        for stage in range(7):
            slope += _DENSE[stage] * stages[stage, i]
        first = h * stages[0, i] - change
        piece[1 + i] = y[i]
        piece[1 + count + i] = change
        piece[1 + 2 * count + i] = first
        piece[1 + 3 * count + i] = change - h * stages[6, i] - first
        piece[1 + 4 * count + i] = h * slope
        apart += (room.trial[i] - room.sixth[i]) ** 2
        steep += (stages[6, i] - stages[5, i]) ** 2
        y[i] = room.trial[i]
        stages[0, i] = stages[6, i]
    return h * h * steep > apart
