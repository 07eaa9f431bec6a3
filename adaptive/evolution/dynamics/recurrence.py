"""Recognising an evolutionary cycle, by the return of the traits to a place where they have been.

Two kinds of place are remembered. A peak is where one trait had a maximum through time. A switch is where the residents
jumped to another attractor. A peak's excursion is the farthest that the traits have since been from it.

A slot is one evolving trait of one resident type. The `move_size` of a move is the largest change of any trait, as a
fraction of that trait's scale.
"""

from typing import TypedDict

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.dynamics.equation import SHORTEST_MOVE, CanonicalEquation, move_size
from adaptive.evolution.gradients.trait_point import TraitPoint

_MIN_EXCURSION = 0.005
"""The `move_size` by which the traits must have left a peak for a return to count. Less may be jitter about a root."""

_RETURN_TOLERANCE = 1e-3
"""A peak has recurred if the traits come back to within this fraction of its excursion.

So a spiral that shrinks by less than this fraction in each turn is taken for a cycle.
"""

_PEAKS_PER_SLOT = 4
"""How many earlier peaks are kept for each slot. A cycle with more peaks in one period is not recognised."""

_SAME_SWITCH = 5 * SHORTEST_MOVE
"""Two switches within this `move_size` are at the same place. Each is located only to about `SHORTEST_MOVE`."""

_SWITCHES_KEPT = 8
"""The number of earlier switches that are kept. A cycle with more switches than this can't be recognised from them."""


class Visit(TypedDict):
    """A time, and the traits `x` of all slots at that time."""

    time: float
    x: list[float]


class Peak(Visit):
    """A visit at which the trait in `slot` had a maximum. `excursion` is the farthest `move_size` from there since."""

    slot: int
    excursion: float


def update_peaks(
    peaks: list[Peak], equation: CanonicalEquation, before: TraitPoint, after: TraitPoint, time: float, dt: float
) -> tuple[list[Peak], float | None]:
    """Add the peaks within a step from `before` to `after`, which starts at `time` and lasts `dt`.

    Return the new list of peaks; and the period, if one of the new peaks repeats an earlier one, or else None.
    """
    start_velocity = equation.velocity(before)
    end_velocity = equation.velocity(after)
    period = None
    for slot in np.flatnonzero((start_velocity > 0) & (end_velocity <= 0)).tolist():
        fraction = start_velocity[slot] / (start_velocity[slot] - end_velocity[slot])
        x = _hermite(before.x, after.x, start_velocity, end_velocity, dt, fraction)
        peak_time = time + fraction * dt
        for earlier in peaks:
            if earlier["slot"] == slot and _is_return(earlier, x, after):
                period = peak_time - earlier["time"]
        kept = peaks[-_PEAKS_PER_SLOT * len(x) :]
        peaks = [*kept, Peak(time=peak_time, x=x.tolist(), slot=slot, excursion=0.0)]
    updated = [peak.copy() for peak in peaks]
    for peak in updated:
        peak["excursion"] = max(peak["excursion"], move_size(after, after.x - peak["x"]))
    return updated, period


def _hermite(start: Array, end: Array, start_velocity: Array, end_velocity: Array, dt: float, s: float) -> Array:
    """Return the traits at the fraction `s` of a step of length `dt`, by cubic Hermite interpolation."""
    bend = (1 - 2 * s) * (end - start) + dt * ((s - 1) * start_velocity + s * end_velocity)
    return np.asarray(start + s * (end - start) + s * (s - 1) * bend)


def _is_return(peak: Peak, x: Array, point: TraitPoint) -> bool:
    """True if the traits `x` are back at `peak` after a real excursion. `point` gives the traits' scales."""
    tolerance = _RETURN_TOLERANCE * peak["excursion"] + 2 * SHORTEST_MOVE
    return peak["excursion"] > _MIN_EXCURSION and move_size(point, x - peak["x"]) < tolerance


def update_switches(switches: list[Visit], point: TraitPoint, time: float) -> tuple[list[Visit], float | None]:
    """Add a jump of the attractor, at `point` and `time`, to the earlier `switches`.

    Return the new list; and the period of a cycle of hysteresis, or else None. There is such a cycle if the attractor
    has jumped here before, and has jumped elsewhere since.
    """
    is_here = [move_size(point, point.x - switch["x"]) < _SAME_SWITCH for switch in switches]
    period = None
    if any(is_here) and not is_here[-1]:
        period = time - max(switch["time"] for switch, here in zip(switches, is_here, strict=True) if here)
    return [*switches[-_SWITCHES_KEPT:], Visit(time=time, x=point.x.tolist())], period
