"""The step over the instant at which a flow begins to fill an empty or nearly empty stage.

The logarithm of such a stage rises all but infinitely fast, which no integrator can follow. So the integrator closes in
on that instant, and a **bridge** takes over: one brief step of Euler's method in plain densities. The stage then holds
what the equations put there during that step, and nothing more. The step is shortened until its error is negligible.

A *break* is a time at which the integrator must end a step, as when the forcing jumps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.compiler.engine.fill_view import MIN_LOG_DIVISOR
from adaptive.compiler.layout.row import Layout
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.solvers.ode.step_control import IDLE_CHANGE, IDLE_SHARE

_BRIEF = 1e-6
"""The first length tried for a bridge, as a share of the fastest density's time scale or of the longest step.

Whichever of those two times is shorter is used.
"""

_MAX_CHANGE = 1e-5
"""The greatest relative change that a bridge may make in a type's density or in its rates.

The bridge's error is about the square of this.
"""

_SHORTENING = 10
"""A bridge that changes more than `_MAX_CHANGE` is tried again, shorter by this factor."""

_MAX_TRIES = 16
"""The most lengths that are tried for one bridge. Together they span the precision of a float."""

_MIN_SHARE_OF_TIME = 1e-12
"""The shortest bridge as a share of the present time. The far shorter steps that follow must still advance the time."""

_MAX_FORCED_CHANGE = 1e-4
"""What replaces `_MAX_CHANGE` for a bridge that can be no shorter. A flow that changes more can't be followed."""

_STEEP = 1e-4
"""A stage counts as filling if a bridge increases it by more than this share.

This is above `_MAX_CHANGE`, so only a stage that is a small part of its type can qualify.
"""

_REJECTED_STEPS = 10
"""The inflow is taken to start within this many times the length of the step that the integrator would try next."""

_CHAIN_DEPTH = math.log(1e-24)
"""The least log density given to a stage that is fed only through other empty stages.

It is relative to the emptiest stage that is fed directly. Each stage along such a chain is a million times emptier than
the one before, which on a mesh would soon underflow. A lower limit costs the integrator more steps.
"""

Rates = Callable[[float, Array], Array]
"""A function from a time and a state to the coordinates' rates, which for an empty stage is its inflow."""


class Gap(NamedTuple):
    """Where an integrator has stopped.

    time_left: the time until the next break, which a bridge must not pass.
    margin: how far from a break the equations must be evaluated, as `step_control.jump_margin` gives it.
    step, longest: the step that the integrator would have tried next, and the longest that it is allowed.
    """

    time: float
    time_left: float
    margin: float
    step: float
    longest: float


class Bridge(NamedTuple):
    """One step over the start of an inflow.

    z: the coordinates at its end.
    filled: a mask of the stages that were empty or nearly so, and are filling.
    length: its whole duration, which includes the approach to the instant at which the inflow starts.
    brief: the time for which the inflow was meant to run. A break may have made `length` shorter than this.
    change: the greatest share by which it changed a type or a rate.
    """

    z: Array
    filled: Array
    length: float
    brief: float
    change: float


def bridge(layout: Layout, rates: Rates, z: Array, gap: Gap) -> Bridge | None:
    """Return the bridge from the state `z`, or None if the model fails there or no bridge is accurate enough."""
    first_rates = rates(gap.time + min(gap.margin, gap.time_left / 4), z)
    if np.isnan(first_rates).any():
        return None
    fastest = _fastest_density(layout, z, first_rates)
    brief = _BRIEF * min(gap.longest, 1 / fastest if fastest else max(gap.time, 1.0))
    shortest = _MIN_SHARE_OF_TIME * abs(gap.time)
    for _ in range(_MAX_TRIES):
        brief = max(brief, shortest)
        trial = _try_bridge(layout, rates, z, first_rates, gap, brief)
        if trial.change <= (_MAX_FORCED_CHANGE if brief == shortest else _MAX_CHANGE):
            return _with_chains(layout, rates, trial, gap)
        if brief == shortest:
            break
        brief /= _SHORTENING
    return None


def _try_bridge(layout: Layout, rates: Rates, z: Array, first_rates: Array, gap: Gap, brief: float) -> Bridge:
    """Return a bridge on which the inflow runs for the time `brief`. `first_rates` are those in the state `z`.

    If the inflow starts only at a threshold just ahead, the bridge first crosses that threshold at `first_rates`. It
    then uses the rates that hold beyond the threshold.
    """
    present = z > ABSENT
    idle_rate = float((abs(first_rates) / (IDLE_CHANGE * (1 + abs(z))))[present].max())
    approach = _REJECTED_STEPS * min(gap.step, IDLE_SHARE * gap.longest, 1 / idle_rate if idle_rate else math.inf)
    if (first_rates[~present] > 0).any():
        approach = 0.0
    length = min(approach + brief, gap.time_left)
    duration = min(brief, length)
    when = _last_time(gap, length)

    steep = _is_filling(layout, z, first_rates, duration)
    drift = np.where(steep, 0.0, first_rates)
    beyond = z + length * drift
    later_rates = rates(when, beyond)
    filled = _is_filling(layout, z, later_rates, duration)
    end = z + (length - duration) * drift + duration * np.where(filled, 0.0, later_rates)
    scales = _log_scales(layout, z)
    log_inflows = _log_inflows(z, scales, later_rates, duration)
    end[filled] = np.logaddexp(z, log_inflows)[filled]

    # The check: with what has flowed in, the rates must be much as they were without it.
    seeded = np.where(filled, end, beyond)
    seeded_rates = rates(when, seeded)
    changes = [duration * _fastest_density(layout, z, later_rates), 0.0 * seeded_rates.sum()]  # NaN if a call failed.
    if filled.any():
        unit = (log_inflows - scales)[filled].max()
        inflows = np.exp(np.minimum(log_inflows - scales - unit, 0.0))
        is_new = filled | ~present
        log_weights = np.where(seeded > ABSENT, np.maximum(seeded - scales, MIN_LOG_DIVISOR), 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            seeded_inflows = duration * seeded_rates * np.exp(log_weights - unit)
        changes.append(np.nanmax(abs(seeded_inflows - inflows)[is_new & (seeded_rates != 0)], initial=0.0))
    return Bridge(end, filled, length, brief, float(np.max(changes)))


def _with_chains(layout: Layout, rates: Rates, direct: Bridge, gap: Gap) -> Bridge:
    """Return the bridge `direct`, extended to fill the empty stages that its filled stages feed, and so on in turn."""
    if not direct.filled.any():
        return direct
    z = direct.z.copy()
    filled = direct.filled.copy()
    duration = min(direct.brief, direct.length)
    scales = _log_scales(layout, z)
    least = scales + (z - scales)[filled].min() + _CHAIN_DEPTH
    while True:
        link_rates = rates(_last_time(gap, direct.length), z)
        link = _is_filling(layout, z, link_rates, duration) & ~filled
        if not link.any():
            return direct._replace(z=z, filled=filled)
        log_inflows = np.maximum(_log_inflows(z, scales, link_rates, duration), least)
        z[link] = np.logaddexp(z, log_inflows)[link]
        filled |= link


def _last_time(gap: Gap, length: float) -> float:
    """Return the time at which to evaluate the equations for the end of a bridge of this `length`."""
    return gap.time + length - min(gap.margin, length / 4)


def _log_scales(layout: Layout, z: Array) -> Array:
    """Return for each stage the log density of its type's largest stage, and for any other coordinate its own value."""
    scales = z.copy()
    for place in layout.places:
        stages = slice(place.stages.start, place.stages.stop)
        scales[stages] = z[stages].max()
    return scales


def _fastest_density(layout: Layout, z: Array, rates: Array) -> float:
    """Return the fastest rate of any density: a loss per individual, or a gain per individual of the largest stage."""
    weights = np.where(z > ABSENT, np.exp(z - _log_scales(layout, z)), 1.0)
    return float(np.maximum(-rates, rates * weights)[layout.density].max())


def _is_filling(layout: Layout, z: Array, rates: Array, duration: float) -> Array:
    """Return a mask of the stages that are empty and have an inflow, or that gain steeply within `duration`."""
    return np.asarray(layout.density & (duration * rates > np.where(z > ABSENT, _STEEP, 0.0)))


def _log_inflows(z: Array, scales: Array, rates: Array, duration: float) -> Array:
    """Return the log of the density that each stage gains in `duration` at these `rates`; -inf if it gains none."""
    log_divisors = np.where(z > ABSENT, np.maximum(z, scales + MIN_LOG_DIVISOR), scales)
    with np.errstate(divide="ignore"):
        return np.asarray(log_divisors + np.log(duration * np.fmax(rates, 0.0)))
