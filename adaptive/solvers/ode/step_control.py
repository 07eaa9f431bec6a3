"""What the integrators share: their settings, their statuses, and the choice of each step's length.

A **break** is a time at which the equations are not smooth, so that a step must end there and not cross it. A step's
**scaled error** is its estimated error divided by the error allowed. The step is accepted if that is at most 1.

A **tangent vector** is a small disturbance that is integrated beside the state, to measure how fast it grows.
"""

import math
from typing import NamedTuple

from adaptive.compiler.translate.decorators import inline
from adaptive.core.arrays import Array, Matrix, Vector

FULL = 5
"""A status, beside those of `compiler.calls`: the spline has no free row for another step."""

STIFF = 6
"""A status: the equations have become stiff, so an implicit method should take over."""

STALLED = 7
"""A status: the steps have become too short to advance the time."""

NOT_STIFF = 8
"""A status: the equations are no longer stiff, so the explicit method should take over."""

INFLOW = 9
"""A status: something flows into a coordinate that is `ABSENT`, so its logarithm has no finite rate."""

BLOCKED = 10
"""A status: a step was rejected although it would have changed next to nothing. See `is_blocked`."""

IDLE_CHANGE = 1e-13
"""A change of a coordinate y is negligible if it is below this times (1 + |y|), which is about 500 rounding errors."""

IDLE_SHARE = 1e-10
"""A step is negligibly short if it is below this share of the longest step allowed."""

TANGENT_FLOOR = 1e-290
"""The least length that a tangent vector is taken to have, so that it is safe to divide by."""

TANGENT_TOLERANCE = 1e-4
"""The error allowed to a tangent vector in a step, relative to its largest entry.

It can be loose, since only the vector's rate of growth is wanted.
"""

_SHORT_STEP_ERROR = 1e-6
"""In a step of length h, a tangent vector is allowed the relative error this / (`_SHORT_STEP` + h).

That applies only where it exceeds `TANGENT_TOLERANCE`. For the shortest steps it approaches 1e-3.
"""

_SHORT_STEP = 1e-3
"""The length of step, in the model's time, below which the error allowed to a tangent vector stops growing."""

RELATIVE_SHARE = 1e-3
"""The ratio of the relative tolerance to the absolute tolerance.

It is small because most coordinates are logarithms, for which the absolute error is what matters.
"""

_TIME_ROUNDING = 4e-15
"""Two times that differ by less than this share of their size are one instant. It is about 18 rounding errors."""

_BREAK_SLACK = 1e-12
"""A break that is less than this share of a season ahead has been reached already."""

_JUMP_MARGIN = 1e-11
"""The equations are evaluated at least this share of a season inside a step's ends.

If the forcing jumps at an end, the step then sees only the value on its own side of the jump.
"""

_STRETCH = 1.001
"""A step is lengthened by up to this factor to end at a break, so that no sliver is left for another step."""

_SAFETY = 0.9
"""The next step is this share of the one that would just meet the tolerance, so that few steps are rejected."""

_MAX_FACTOR = 5.0
"""The most that an accepted step's length is multiplied by. Its error says little about far longer steps."""

_MIN_FACTOR = 0.2
"""The least that a step's length is multiplied by when its error was too large."""

_ERROR_FLOOR = 1e-10
"""This is added to a scaled error, so that a step with no error has a finite factor."""

_STALL_SHARE = 2e-16
"""A step shorter than this share of the present time is lost in the rounding of that time."""

_STALL_FLOOR = 1e-200
"""The shortest step near time 0, where `_STALL_SHARE` sets no limit."""


class StepControl(NamedTuple):
    """The settings of an integration.

    longest: the longest step allowed.
    season: the period of the forcing, or 0 if there is none.
    tolerance: the absolute error allowed to a coordinate in one step.
    size: how many coordinates are held to `tolerance`. Any further ones are a tangent vector.
    patience: a count goes up with each explicit step that stability limited, and down with each other step. The
        equations are taken as stiff once it exceeds `patience`, unless that is 0.
    delays: the equations' delays, shape (delays,).
    phases: the breaks that recur, as sorted times within a season.
    corners: the breaks that happen once, as sorted times. They arise because a kink in the history causes another kink
        one delay later.
    domain: the least and the greatest values allowed to the first n coordinates, shape (2, n).
    """

    longest: float
    season: float
    tolerance: float
    size: int
    patience: int
    delays: Vector
    phases: Vector
    corners: Vector
    domain: Matrix


def time_rounding(time: float) -> float:
    """Return how far another time may be from `time` and still be the same instant."""
    return _TIME_ROUNDING * abs(time)


def next_stop(control: StepControl, time: float, until: float) -> float:
    """Return the first break after `time`, or `until` if that is sooner."""
    season = control.season
    phases = control.phases
    after = time + (_BREAK_SLACK * season + time_rounding(time))
    stop = math.inf
    for corner in control.corners:
        if corner > after:
            stop = corner
            break
    if season > 0:
        season_start = math.floor(after / season) * season
        k = first_phase_after(after, season_start, phases)
        stop = min(stop, season_start + (phases[k] if k < len(phases) else season))
    return min(stop, until)


def first_phase_after(time: float, season_start: float, phases: Array) -> int:
    """Return the index of the first of a season's sorted `phases` after `time`, or their number if there is none.

    The search is by bisection, since a record of observations gives thousands of phases.
    """
    low = 0
    high = len(phases)
    while low < high:
        middle = (low + high) // 2
        if season_start + phases[middle] > time:
            high = middle
        else:
            low = middle + 1
    return low


def reaches(time: float, h: float, stop: float) -> bool:
    """True if a step of length `h` from `time` would pass `stop`, or so nearly reach it that it should end there."""
    return time + _STRETCH * h >= stop


def jump_margin(season: float, time: float) -> float:
    """Return how far within a step's ends to evaluate the equations, so as not to see beyond a jump of the forcing."""
    return _JUMP_MARGIN * season + time_rounding(time) if season > 0 else 0.0


@inline
def write_allowed_errors(h: float, control: StepControl, before: Array, after: Array, allowed: Array) -> None:
    """Write the error allowed to each coordinate in a step of length `h`, between the states `before` and `after`."""
    tangent_size = TANGENT_FLOOR
    for i in range(control.size, len(before)):
        tangent_size = max(tangent_size, max(abs(before[i]), abs(after[i])))
    for i in range(len(before)):
        if i < control.size:
            allowed[i] = control.tolerance * (1 + RELATIVE_SHARE * abs(before[i]))
        else:
            allowed[i] = max(TANGENT_TOLERANCE, _SHORT_STEP_ERROR / (_SHORT_STEP + h)) * tangent_size


def step_factor(error: float, exponent: float, after_failure: float) -> float:
    """Return the factor by which to multiply the length of a step whose scaled error was `error`, for the next try.

    exponent: 1/p, for a method whose estimate of error grows as the step to the power p.
    after_failure: the factor to use if `error` is not finite, because the step could not be completed.
    """
    if error <= 1:
        return min(_MAX_FACTOR, _SAFETY * (error + _ERROR_FLOOR) ** -exponent)
    if error < math.inf:
        return max(_MIN_FACTOR, _SAFETY * error**-exponent)
    return after_failure


def has_stalled(step: float, time: float) -> bool:
    """True if `step` is too short to advance `time`."""
    return step < _STALL_SHARE * abs(time) + _STALL_FLOOR


def is_blocked(step: float, control: StepControl, y: Array, rate: Array) -> bool:
    """True if a `step` from the state `y`, which changes at this `rate`, is too short to change anything.

    If rejections have made the step so short, a threshold lies just ahead beyond which a rate is all but infinite.
    `has_stalled` might never detect this, since a step that is too short to change `y` is always accepted.
    """
    idle = step < IDLE_SHARE * control.longest
    for i in range(control.size):
        idle &= step * abs(rate[i]) < IDLE_CHANGE * (1 + abs(y[i]))
    return idle


@inline
def is_outside(domain: Array, y: Array) -> bool:
    """True if a coordinate of `y` is NaN or beyond its bounds in `domain`, which has the shape (2, coordinates)."""
    for i in range(domain.shape[1]):  # noqa: SIM110 (compiled code has no generators)
        if not domain[0, i] <= y[i] <= domain[1, i]:
            return True
    return False
