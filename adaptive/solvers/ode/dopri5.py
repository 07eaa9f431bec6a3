"""The compiled explicit integrator: Dormand and Prince's Runge-Kutta pair of orders 5 and 4, with delays.

A "stage" in this module is one of the method's seven evaluations in a step, and not a stage of a life cycle.

A break is a time at which the equations are not smooth, so that a step must end there. The solution is kept as a spline
with one piece for each step; see `dense_output`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.calls import OK, OVERFLOW
from adaptive.compiler.translate.decorators import inline
from adaptive.core.arrays import Array, IntVector, Matrix, Vector
from adaptive.solvers.ode.dense_output import look_up
from adaptive.solvers.ode.step_control import (
    BLOCKED,
    FULL,
    STALLED,
    STIFF,
    StepControl,
    has_stalled,
    is_blocked,
    is_outside,
    jump_margin,
    next_stop,
    reaches,
    step_factor,
    time_rounding,
    write_allowed_errors,
)

_STAGES = 7
"""The number of evaluations in a step. The last is at the step's end, so it serves as the first of the next step."""

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
"""The time of each stage, as a share of the step: c in Butcher's tableau."""

_COUPLING = np.array(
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
"""The weight of each earlier stage's rate in a stage's state: A in the tableau. The last row gives the step's end."""

_ERROR_WEIGHTS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
"""The weights of the solution of order 5, less those of order 4."""

_DENSE_WEIGHTS = np.array(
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
"""The weights that give the highest coefficient, c4, of the step's piece of the spline."""

_ERROR_EXPONENT = 0.2
"""The estimate of a step's error grows as the fifth power of its length."""

_AFTER_FAILURE = 0.2
"""The factor by which a step is shortened if the model failed within it."""

_LONGEST_SLACK = 1e-9
"""A step that ends at a break may exceed the longest step allowed by this share.

With more slack, a delayed state could be needed at a time that the solution has not yet reached.
"""

_MAX_MARGIN = 0.25
"""The cap on `jump_margin`, as a share of the step. The margin keeps evaluations away from the step's ends."""


class StepScratch(NamedTuple):
    """The arrays in which a step works, for n coordinates.

    stages: the rate of change at each stage, shape (7, n). Between steps, row 0 is the rate at the present state.
    trial, previous_trial: the states at the latest stage and at the one before, shape (n,).
    allowed: the error allowed to each coordinate, shape (n,).
    lagged: the state at the latest stage and then at each delay before it, shape ((1 + delays) × n,).
    cursors: the piece of the spline in which each delayed state was last found, shape (delays,).
    """

    stages: Matrix
    trial: Vector
    previous_trial: Vector
    allowed: Vector
    lagged: Vector
    cursors: IntVector

    @classmethod
    def of(cls, size: int, delays: int) -> "StepScratch":
        """Return the arrays for `size` coordinates and a number of `delays`."""
        return cls(
            stages=np.zeros((_STAGES, size)),
            trial=np.zeros(size),
            previous_trial=np.zeros(size),
            allowed=np.zeros(size),
            lagged=np.zeros(size * (1 + delays)),
            cursors=np.zeros(delays, int),
        )


def explicit_integrator(right_side: Callable[[Any, float, Array, Array], int]) -> Callable[..., Any]:
    """Return the function, ready to compile, that integrates one of the equations of `right_hand_sides`."""

    def integrate(
        system: Any, control: StepControl, scratch: StepScratch, y: Vector, spline: Matrix,
        used: int, time: float, step: float, until: float, stiffness: int,
    ) -> tuple[int, float, float, int, int]:  # fmt: skip
        """Advance the state `y` from `time` to `until`, and write each step to `spline` after its `used` pieces.

        `step` is the length to try first, and `stiffness` is the count that is compared with `control.patience`.
        Returns a status, and the new values of `time`, `step`, `used` and `stiffness`.
        """
        after_break = True  # The rate at the end of the last step may then not hold at the start of the next.
        stop = 0.0
        used_before = used
        while time < until - time_rounding(time):
            if used == len(spline):
                return FULL, time, step, used, stiffness
            if after_break:
                stop = next_stop(control, time, until)
            h = min(step, control.longest)
            arrives = reaches(time, h, stop) and stop - time <= control.longest * (1 + _LONGEST_SLACK)
            if arrives:
                h = stop - time
            margin = min(jump_margin(control.season, time), _MAX_MARGIN * h)

            status = OK
            for stage in range(0 if after_break else 1, _STAGES):
                when = min(max(time + _NODES[stage] * h, time + margin), time + h - margin)
                _prepare_stage(stage, h, when, control, scratch, y, spline, used)
                status = right_side(system, when, scratch.lagged, scratch.stages[stage])
                if status != OK and stage == 0:  # No shorter step would help.
                    return status, time, step, used, stiffness
                if status != OK:
                    break
            after_break = False

            error = _scaled_error(h, control, scratch, y) if status == OK else math.inf
            proposed = h * step_factor(error, _ERROR_EXPONENT, _AFTER_FAILURE)
            if not error <= 1:
                step = proposed
                if has_stalled(step, time):
                    return STALLED if status == OK else status, time, step, used, stiffness
                if used > used_before and is_blocked(step, control, y, scratch.stages[0]):
                    return BLOCKED, time, step, used, stiffness
                continue

            limited_by_stability = _accept(time, h, scratch, y, spline[used])
            used += 1
            stiffness = stiffness + 1 if limited_by_stability else max(stiffness - 1, 0)
            time = stop if arrives else time + h
            step = max(proposed, step) if arrives else proposed  # A step cut short by a break is no guide to the next.
            after_break = arrives
            if is_outside(control.domain, y):
                return OVERFLOW, time, step, used, stiffness
            if 0 < control.patience < stiffness:
                return STIFF, time, step, used, stiffness
        return OK, time, step, used, stiffness

    return integrate


@inline
def _prepare_stage(
    stage: int, h: float, when: float, control: StepControl, scratch: StepScratch, y: Array, spline: Array, used: int
) -> None:
    """Write to `scratch` the state and the delayed states at one stage, at the time `when`, of a step from `y`."""
    size = len(y)
    for i in range(size):
        slope = 0.0
        for earlier in range(stage):
            slope += _COUPLING[stage, earlier] * scratch.stages[earlier, i]
        scratch.previous_trial[i] = scratch.trial[i]
        scratch.lagged[i] = scratch.trial[i] = y[i] + h * slope
    for d in range(len(control.delays)):
        first = (d + 1) * size
        if control.delays[d] > 0:
            then = when - control.delays[d]
            scratch.cursors[d] = look_up(spline, used, then, scratch.cursors[d], scratch.lagged, first, size)
        else:
            for i in range(size):
                scratch.lagged[first + i] = scratch.trial[i]


@inline
def _scaled_error(h: float, control: StepControl, scratch: StepScratch, y: Array) -> float:
    """Return the greatest ratio of a coordinate's error to the error allowed, in the step just tried from `y`."""
    write_allowed_errors(h, control, y, scratch.trial, scratch.allowed)
    error = 0.0
    for i in range(len(y)):
        slope = 0.0
        for stage in range(_STAGES):
            slope += _ERROR_WEIGHTS[stage] * scratch.stages[stage, i]
        error = max(error, abs(h * slope) / scratch.allowed[i])
    return error


@inline
def _accept(time: float, h: float, scratch: StepScratch, y: Array, piece: Array) -> bool:
    """Write the step just tried to a spline's `piece`, and move `y` to its end. True if stability limited the step.

    The last two stages are at one time, so the difference of their rates over that of their states estimates the
    Jacobian's largest eigenvalue (Hairer and Wanner's test). The step counts as limited if `h` times that exceeds 1.
    """
    size = len(y)
    stages = scratch.stages
    piece[0] = time
    piece[1 + 5 * size] = h
    state_gap_squared = 0.0
    rate_gap_squared = 0.0
    for i in range(size):
        slope = 0.0
        for stage in range(_STAGES):
            slope += _DENSE_WEIGHTS[stage] * stages[stage, i]
        change = scratch.trial[i] - y[i]
        bend = h * stages[0, i] - change
        piece[1 + i] = y[i]
        piece[1 + size + i] = change
        piece[1 + 2 * size + i] = bend
        piece[1 + 3 * size + i] = change - h * stages[6, i] - bend
        piece[1 + 4 * size + i] = h * slope
        state_gap_squared += (scratch.trial[i] - scratch.previous_trial[i]) ** 2
        rate_gap_squared += (stages[6, i] - stages[5, i]) ** 2
        y[i] = scratch.trial[i]
        stages[0, i] = stages[6, i]
    return h * h * rate_gap_squared > state_gap_squared
