"""What the integrators share: their settings, their statuses, and the choice of each step's length."""

import math
from typing import NamedTuple

from adaptive.compiler.translate.decorators import inline
from adaptive.core.arrays import Array, Matrix, Vector

FULL = 5
STIFF = 6
STALLED = 7
"""More statuses: the spline has no room left; the equations are stiff; the steps have shrunk to nothing."""


class Control(NamedTuple):
    """How to integrate.

    size: how many coordinates are held to `tolerance`. Any others are a tangent vector.
    patience: the equations are stiff after this many steps that stability holds down. 0 has no end.
    phases, corners: the times within each season, and the times once only, that are stepped to exactly.
    domain: the least and greatest value of each coordinate that has them.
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


def next_break(t: float, season: float, phases: Array, corners: Array) -> float:
    """The first time after `t` at which the forcing jumps, or a corner of the history arrives."""
    found = math.inf
    slack = 1e-12 * season + 4e-15 * abs(t)
    for corner in corners:
        if corner > t + slack:
            found = corner
            break
    if season > 0:
        start = math.floor((t + slack) / season) * season
        later = first_after(t + slack, start, phases)
        found = min(found, start + (phases[later] if later < len(phases) else season))
    return found


def first_after(t: float, start: float, phases: Array) -> int:
    """The position of the first phase after `t`, in a season that began at `start`; or their number, if none is."""
    # A record has thousands.
    low = 0
    high = len(phases)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if start + phases[middle] > t else (middle + 1, high)
    return low


@inline
def tolerances(h: float, control: Control, before: Array, after: Array, allowed: Array) -> None:
    """Write the error allowed to each coordinate in a step. A tangent vector need only be roughly right."""
    tangent = 1e-290
    for i in range(control.size, len(before)):
        tangent = max(tangent, max(abs(before[i]), abs(after[i])))
    for i in range(len(before)):
        allowed[i] = control.tolerance * (1 + 1e-3 * abs(before[i]))
        if i >= control.size:
            allowed[i] = max(1e-4, 1e-6 / (1e-3 + h)) * tangent


def step_factor(error: float, exponent: float, after_failure: float) -> float:
    """Return the ratio of the next step's length to that of a step with this scaled error."""
    if error <= 1:
        return min(5.0, 0.9 * (error + 1e-10) ** -exponent)
    if error < math.inf:
        return max(0.2, 0.9 * error**-exponent)
    return after_failure


def has_stalled(step: float, time: float) -> bool:
    """True if a step is too short to change the time."""
    return step < 2e-16 * abs(time) + 1e-200
