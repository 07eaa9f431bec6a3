"""Following lineages until they have forgotten their starting state, and the error that is left if they haven't.

A steady growth rate doesn't prove that the start is forgotten: a reserve may drain for a long time before growth feels
it. So the proof is sought in a lineage's whole **state**: its log size, the shares of its stages, and its carried
states. Each of these numbers is an **entry**. A **history** is the states at several evenly spaced times, with the
shape (times, entries of a state, mutants).

On a repeating orbit (an equilibrium or a cycle), a run consists of equal **windows**, each a whole number of periods
long. Its **scale** is the length of its windows, as a multiple of the shortest window. On an irregular orbit, a **lap**
is one pass along the residents' whole sample, of which the first part is a burn-in.
"""

import itertools
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import TINY
from adaptive.ecology.orbits.orbit import Orbit, bump
from adaptive.invasion.exponent.estimates import NO_FAULT, BatchGrowth
from adaptive.invasion.exponent.lineages import Lineages, Run, split_burn_in

# On a repeating orbit.

_BATCHES = 8
"""The number of batches in a run on a repeating orbit. Each is the growth in mean size from one window to the next."""

_SCALE_FACTOR = 4
"""Each run's windows are this many times as long as those of the run before."""

_MIN_FINAL_SCALE = 16
"""A lineage that hasn't converged is followed at least until its windows are this many times the shortest."""

_MAX_SCALE = 4**15
"""The longest window, as a multiple of the shortest. Only at a flow's equilibrium are windows so long affordable."""

_MAX_EXPENSIVE_SCALE = 256
"""The longest window, as a multiple of the shortest, in a community that has an `expensive_step`."""

_MAX_STEPS = 4e6
"""The most steps in one run, if a lineage's state drifts one way or the model has delays. They take about a second."""

_MAX_FLUCTUATING_STEPS = 2e5
"""The most steps in one run, if a lineage's state only fluctuates and the model has no delays.

A short run is enough, since the scatter of the batches then shows the error.
"""

_AGREEMENT = 1e-13
"""Batches agree to within rounding if they differ by at most this share of their growth rate.

In a map, a difference of up to this value itself is always allowed.
"""

_AGREEMENT_PER_SOLVER_ERROR = 10
"""In a flow, batches also agree if their growth rates differ by at most the solver's error divided by this."""

# On an irregular orbit.

_FORGOTTEN = 1e-6
"""Two lineages have forgotten their starts once the distance between them has shrunk to this share of what it was.

A lineage has also forgotten its start if its states at the ends of two successive laps differ by at most this.
"""

_RESEEDED_SHARE = 1e-3
"""The share of a lineage that is spread evenly over the stages in which mutants arise, when a lap begins.

That restores any year class which the lineage has lost, and which may do best on the new lap.
"""

_MIN_BURN_IN_DELAYS = 4
"""A burn-in must last this many times the longest delay, or a lineage is taken to remember its starting past."""

_MIN_LAPS = 4
"""The number of laps after which a drift of a lineage's state in one direction can be told from fluctuation."""

_MAX_MAP_LAPS = 128
"""The most laps of a map's irregular orbit, for a lineage whose state still drifts."""

_MAX_FLOW_LAPS = 16
"""The most laps in a flow, or in a map that has an `expensive_step`."""

# States.

_ROUNDING_PER_STATE_ERROR = 1e-3
"""A change below this share of `Lineages.state_error` is taken for rounding, even if it is always in one direction."""

_OUT_OF_RANGE = 40.0
"""A positive carried state whose log has moved this far from its start has reached 0 or infinity, within rounding."""

_MAX_EXTRAPOLATION = 1e6
"""A drift that doesn't slow down is extrapolated to this many times its latest change."""

_OVERSHOOT = 2.0
"""A drift is extrapolated by this many times the distance that it seems to have left, so as to pass its limit."""


class _Drift(NamedTuple):
    """What a history shows of each lineage. Both masks have the shape (mutants,).

    at_rest: every entry of the state has stopped changing.
    one_way: some entry is still changing, and has changed in the same direction throughout the history.
    """

    at_rest: Array
    one_way: Array


@np.errstate(invalid="ignore")
def growth_over_periods(lineages: Lineages) -> BatchGrowth:
    """Return each lineage's growth on a repeating orbit. Ever longer runs are made until the lineage converges.

    A lineage has converged if its batches agree and its state is at rest. One that never does gets the batches of its
    longest run. Their scatter gives its standard error, and is widened to cover the effect of any drift that remains.
    """
    spec = lineages.community.spec
    batches = np.empty((_BATCHES, lineages.count))
    masses = np.ones(_BATCHES)
    faults = np.full(lineages.count, NO_FAULT)
    solver_error = np.zeros(lineages.count)
    max_scale = _MAX_EXPENSIVE_SCALE if lineages.community.expensive_step else _MAX_SCALE
    positions = np.arange(lineages.count)
    scale = 1
    while True:
        rates, history, steps = _run_windows(lineages, scale)
        batches[:, positions] = rates
        faults[positions] = lineages.faults
        solver_error[positions] = lineages.solver_error

        size = np.maximum(abs(rates[-1]), 0.0 if spec.continuous else 1.0)
        tolerance = np.maximum(solver_error[positions] / _AGREEMENT_PER_SOLVER_ERROR, _AGREEMENT * size)
        drift = _drift(lineages, history)
        converged = drift.at_rest & (np.ptp(rates, axis=0) <= tolerance)
        unfinished = ~converged & _is_live(lineages, rates)
        if not unfinished.any():
            break
        max_steps = np.where(drift.one_way | bool(spec.longest_delay), _MAX_STEPS, _MAX_FLUCTUATING_STEPS)
        affordable = (scale < _MIN_FINAL_SCALE) | ((_SCALE_FACTOR * steps <= max_steps) & (scale < max_scale))
        abandoned = np.flatnonzero(unfinished & ~affordable & drift.one_way)
        if abandoned.size:
            ahead = _extrapolate(lineages, history, abandoned)
            rates_ahead, _, _ = _run_windows(ahead, max(scale // _MIN_FINAL_SCALE, 1))
            batches[:, positions[abandoned]] = _widen(rates[:, abandoned], masses, rates_ahead)
        continuing = np.flatnonzero(unfinished & affordable)
        if not continuing.size:
            break
        lineages = lineages.select(continuing)
        positions = positions[continuing]
        scale *= _SCALE_FACTOR
    return BatchGrowth(batches, masses, faults, solver_error)


def _run_windows(lineages: Lineages, scale: int) -> tuple[Array, Array, Array]:
    """Follow the lineages through one run. Return their growth rates by batch, their history, and their step counts.

    A batch's growth is that of the lineage's smoothly weighted mean size, from one window to the next. Such a mean
    removes the oscillations in size of a lineage whose generations don't overlap. The first window is a burn-in.
    """
    windows = []
    history = []
    for _ in range(_BATCHES + 2):
        windows.append(lineages.follow_window(scale))
        history.append(lineages.states.copy())
    log_growth = np.array([window.log_growth for window in windows])
    # With a row for each mutant, each sum is taken in the same order however many mutants there are.
    log_sizes = np.array([window.log_sizes.T for window in windows[1:]], order="C")
    samples = log_sizes.shape[2]

    trend = np.asarray(sum(log_growth[1:])) / (_BATCHES + 1)
    detrended = log_sizes - trend[:, None] * (np.arange(samples) / samples)
    peaks = detrended.max(axis=2)
    log_means = peaks + np.log((np.exp(detrended - peaks[:, :, None]) * _window_weights(samples)).sum(axis=2))
    rates = (log_growth[1:-1] + np.diff(log_means, axis=0)) / windows[0].duration

    total = log_growth.sum(axis=0)
    has_ended = ~np.isfinite(total)
    rates[:, has_ended] = total[has_ended]
    return rates, np.array(history[1:]), np.sum([window.steps for window in windows], axis=0)


def _window_weights(samples: int) -> Array:
    """Return smooth weights for a window's samples. None is 0, so that a weighted sum of sizes has a logarithm."""
    return np.maximum(bump(samples), TINY)


@np.errstate(invalid="ignore")
def growth_over_laps(lineages: Lineages) -> tuple[BatchGrowth, Array]:
    """Return each lineage's growth along an irregular orbit, and a mask of the lineages that needed further laps.

    After one lap, a second lineage starts from the state in which the first one ended. If its state comes to match the
    first one's within the burn-in, the start is forgotten. Otherwise the lineage goes round the orbit again and again,
    until it ends each lap in the same state.
    """
    burn_in, measured = split_burn_in(lineages.orbit)
    start = lineages.states.copy()
    run = lineages.follow_run(burn_in, measured)
    growth = BatchGrowth(run.batches, measured.batch_weights, lineages.faults, lineages.solver_error)
    remembers = _remembers_start(lineages, start, run, burn_in)
    if remembers.any():
        _repeat_laps(lineages, np.flatnonzero(remembers), growth, burn_in, measured)
    return growth, remembers


def _remembers_start(lineages: Lineages, start: Array, run: Run, burn_in: int) -> Array:
    """Return a mask of the lineages whose burn-in was too short, in the `run` just made from the states `start`."""
    remembers = _is_live(lineages, run.batches)
    times = lineages.orbit.between_pulses.rows[:, 0]
    if times[burn_in] - times[0] < _MIN_BURN_IN_DELAYS * lineages.community.spec.longest_delay:
        return remembers
    if len(start) == 1:  # The lineages have only a past, whose effect on a batch shows in the batches' scatter.
        return np.zeros(lineages.count, bool)
    second = lineages.select(np.arange(lineages.count))
    _reseed(second)
    allowed = _FORGOTTEN * _changes(lineages, start, second.states) + lineages.state_error
    for first_states, second_states in zip(run.checkpoints, second.follow_burn_in(burn_in), strict=True):
        remembers &= (_changes(lineages, first_states, second_states) > allowed).any(axis=0)
        if not remembers.any():
            break
    return remembers


def _repeat_laps(lineages: Lineages, positions: Array, growth: BatchGrowth, burn_in: int, measured: Orbit) -> None:
    """Take the lineages at these `positions` on further laps, and write each one's last lap into `growth`."""
    community = lineages.community
    max_laps = _MAX_FLOW_LAPS if community.spec.continuous or community.expensive_step else _MAX_MAP_LAPS
    lineages = lineages.select(positions)
    history = lineages.states[None].copy()
    for lap in itertools.count(2):
        _reseed(lineages)
        rates = lineages.follow_run(burn_in, measured).batches
        history = np.concatenate([history[1 - _MIN_LAPS :], lineages.states[None]])
        previous_rates = growth.batches[:, positions]
        growth.batches[:, positions] = rates
        growth.faults[positions] = lineages.faults

        at_rest = (_changes(lineages, history[-2], history[-1]) <= _FORGOTTEN).all(axis=0)
        unfinished = ~at_rest & _is_live(lineages, rates)
        if lap >= _MIN_LAPS:
            one_way = _drift(lineages, history).one_way
            fluctuating = np.flatnonzero(unfinished & ~one_way)
            widened = _widen(rates[:, fluctuating], growth.masses, previous_rates[:, fluctuating])
            growth.batches[:, positions[fluctuating]] = widened
            unfinished &= one_way
        continuing = np.flatnonzero(unfinished)
        if not continuing.size:
            return
        if lap == max_laps:
            ahead = _extrapolate(lineages, history, continuing)
            _reseed(ahead)
            rates_ahead = ahead.follow_run(burn_in, measured).batches
            growth.batches[:, positions[continuing]] = _widen(rates[:, continuing], growth.masses, rates_ahead)
            return
        lineages = lineages.select(continuing)
        positions = positions[continuing]
        history = history[:, :, continuing]


def _reseed(lineages: Lineages) -> None:
    """Spread a small share of each lineage over the stages in which mutants arise, before a new lap."""
    shares = lineages.states[lineages.shares]
    shares += _RESEEDED_SHARE * (lineages.initial_state[lineages.shares, None] - shares)


def _is_live(lineages: Lineages, rates: Array) -> Array:
    """Return a mask of the lineages that neither died out nor failed, in a run with these `rates` in its batches."""
    return np.asarray(np.isfinite(rates).all(axis=0) & (lineages.faults == NO_FAULT))


def _changes(lineages: Lineages, earlier: Array, later: Array) -> Array:
    """Return the size of the change in each entry between two arrays of states. It is 0 for the log size.

    In a stage where mutants don't arise, a rise of the share is measured relative to the share itself, since a tiny
    share there may yet take over. A carried state that is moving on past `_OUT_OF_RANGE` counts as unchanged.
    """
    changes: Array = abs(later - earlier) / (1 + abs(later))
    changes[0] = 0.0
    if not lineages.origin.all():
        vacant = lineages.shares.start + np.flatnonzero(~lineages.origin)
        rise = (later[vacant] - earlier[vacant]) / np.maximum(abs(later[vacant]), TINY)
        changes[vacant] = np.maximum(changes[vacant], rise)
    for entry in _logged_entries(lineages):
        start = lineages.initial_state[entry]
        nearest = np.minimum(abs(earlier[entry] - start), abs(later[entry] - start))
        moves_away = abs(later[entry] - start) >= abs(earlier[entry] - start)
        changes[entry, moves_away & (nearest > _OUT_OF_RANGE)] = 0.0
    return changes


def _logged_entries(lineages: Lineages) -> list[int]:
    """Return the entries of a state that are the logarithms of carried states."""
    carried = enumerate(lineages.mutants.species_spec.carries, start=lineages.shares.stop)
    return [entry for entry, name in carried if name not in lineages.community.spec.signed]


def _drift(lineages: Lineages, history: Array) -> _Drift:
    """Return which lineages are at rest in the second half of a history, and which drift one way.

    An entry that changes little but steadily is not at rest, since a state may be slow and yet have far to go.
    """
    half = len(history) // 2
    early = _changes(lineages, history[0], history[half])
    late = _changes(lineages, history[-1 - half], history[-1])
    latest = _changes(lineages, history[-2], history[-1])
    is_monotonic = _is_monotonic(history)
    is_steady = is_monotonic & (late > early / 2) & (late > _ROUNDING_PER_STATE_ERROR * lineages.state_error)
    moves = is_steady | (np.maximum(late, latest) > lineages.state_error)
    return _Drift(at_rest=np.asarray(~moves.any(axis=0)), one_way=np.asarray((moves & is_monotonic).any(axis=0)))


def _is_monotonic(history: Array) -> Array:
    """Return whether each entry of each lineage always rises or always falls; shape (entries, mutants)."""
    steps = np.diff(history, axis=0)
    return np.asarray((steps > 0).all(axis=0) | (steps < 0).all(axis=0))


@np.errstate(divide="ignore", invalid="ignore")
def _extrapolate(lineages: Lineages, history: Array, positions: Array) -> Lineages:
    """Return copies of the lineages at these `positions`, moved on to beyond where their drift would end.

    Each entry that drifts one way is taken to slow down geometrically. Shares are extrapolated as logarithms.
    """
    ahead = lineages.select(positions)
    shares = lineages.shares
    path = history[:, :, positions]
    path[:, shares] = np.log(np.maximum(path[:, shares], 0.0))
    previous_step, last_step = np.diff(path[-3:], axis=0)
    slowing = 1 - last_step / previous_step
    remaining = _OVERSHOOT * last_step / np.maximum(slowing, 1 / _MAX_EXTRAPOLATION)
    remaining[~(_is_monotonic(path) & np.isfinite(remaining))] = 0.0
    logged = [*range(shares.start, shares.stop), *_logged_entries(lineages)]
    remaining[logged] = np.clip(remaining[logged], -_OUT_OF_RANGE, _OUT_OF_RANGE)
    ahead.states[1:] = path[-1, 1:] + remaining[1:]
    weights = np.exp(ahead.states[shares])
    ahead.states[shares] = weights / sum(weights)
    return ahead


def _widen(rates: Array, masses: Array, other_rates: Array) -> Array:
    """Return the batches `rates` with the same means, but with more scatter.

    The added standard error is the difference from the means of `other_rates`, or from 0 where those are not finite.
    Both arrays have the shape (batches, mutants), and `masses` are the batches' weights. The error is put into the
    scatter so that it carries over into differences between mutants.
    """
    count = len(masses)
    weights = masses[:, None] / masses.sum()
    mean = sum(weights * rates)
    error = abs(sum(weights * other_rates) - mean)
    error = np.where(np.isfinite(error), error, abs(mean))
    pattern = np.resize([1.0, 1.0, -1.0, -1.0], count)[:, None]  # This pattern has no lag-1 correlation.
    pattern -= sum(weights * pattern)
    # The pattern gets the sign with which it adds to the existing scatter, and doesn't cancel it.
    direction = np.where(sum(pattern * (rates - mean)) < 0, -1.0, 1.0)
    return np.asarray(rates + pattern * direction * error * np.sqrt(count - 1))
