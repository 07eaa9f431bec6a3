"""The bound: the greatest exponent that any rule can have on an attractor, and the actions that give it.

A rare mutant doesn't change the residents' orbit, so no rule can beat the one that takes the best action at every
state. If the bound is 0, nothing can invade.

Hidden noise is noise that no cue shows. To average over it, its distribution is cut into equally likely parts, or
strata, and one value is drawn from each. An orbit is irregular if it is neither an equilibrium nor a cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.errors import InputError
from adaptive.ecology.orbits.orbit import Settled, batch_edges
from adaptive.invasion.exponent.compute import resident_position
from adaptive.invasion.exponent.estimates import Estimates
from adaptive.invasion.rules.action_values import ActionValues, HiddenNoise, ImmediateValues
from adaptive.invasion.rules.best_actions import action_grid, best_replies, fixed_strategy
from adaptive.invasion.rules.reproductive_values import ReproductiveValues
from adaptive.solvers.growth.batch_means import BATCHES
from adaptive.solvers.growth.compass_search import Peaks, maximise_all

_MAX_NOISE_ROWS = 1 << 18
"""With hidden noise, the limit on the number of states times the number of draws at each."""

_FINE_STRATA = 256
"""The number of strata of hidden noise for a bound.

A finite sample of the noise lets the best action gain a little by fitting the values drawn. With fewer strata, that
spurious gain would exceed 1e-5.
"""

_COARSE_STRATA = 32
"""The number of strata of hidden noise where having more states matters more than a small spurious gain."""

_LARGE_GAIN = 0.003
"""A bound above this, per step, is computed again with `_COARSE_STRATA`, which allows more states.

The spurious gain from having few strata is small beside such a bound.
"""

_MAX_RUN_STATES = 20_000
"""With stages, the most states of an irregular orbit for a bound. More reduce the sampling error, and take longer."""

_STATES_PER_STEP = 3
"""With stages, an irregular orbit also gets no more states than this many times the setting `steps`."""

_FLOW_CYCLE_STATES = 3 * 1024
"""With stages, the number of states along a flow's cycle that are used for a bound.

It is a multiple of 3, since `ReproductiveValues.coarser` keeps every third state.
"""

_EXPENSIVE_STATES = 3 * 128
"""With stages, the most states for a bound if the model's steps are expensive."""

_FITTED_FLOW_CYCLE_STATES = 256
"""With stages, the most states along a flow's cycle that are used to fit a table.

They are fewer than for a bound, since the fit evaluates each state many more times.
"""

_MAX_POLICY_ITERATIONS = 40
"""The most rounds of policy iteration. The bound holds wherever it stops, but is higher if it stops early."""

_STDERR_PARTS = 30
"""Policy iteration stops when what could still be gained is less than the standard error divided by this number."""

_ROUNDING = 1e-11
"""In policy iteration, a gain of at most this share of the species' typical growth rate is taken as rounding error."""

_FINE_GRID = 1024
"""The `size` of the `action_grid` from which the best actions are sought, at up to `_MANY_STATES` states."""

_MEDIUM_GRID = 256
"""The `size` of the `action_grid` at more than `_MANY_STATES` states. Every point is tried at every state."""

_COARSE_GRID = 64
"""The `size` of the `action_grid` where action values are slow to compute."""

_MANY_STATES = 256
"""The most states at which `_FINE_GRID` is used."""

_FINAL_STEP = 1e-5
"""The search for the best actions ends when its step has shrunk to this share of the grid's spacing."""

_COARSE_FINAL_STEP = 1e-2
"""The share that replaces `_FINAL_STEP` where action values are slow to compute."""

_TOO_LARGE = "This attractor's matrices are too many and too large to find reproductive values, or a bound."


class Bound(NamedTuple):
    """The greatest exponent that any rule can have on an attractor.

    value, stderr: the bound and its error; NaN if there is none.
    action_values: the action values from which it was found.
    actions: the best actions at the states of `action_values`, of shape (states, stages, actions).
    gains: how much more the best action is worth than the resident's action, if it is taken just once, of shape
        (states, stages).
    basis: a sentence on what the bound allows a mutant to know, or on why there is none; or "".
    failure: why some actions that were tried have no growth; or "".
    attainable: whether a rule that sees all the states, and its own stage, would have an exponent equal to the bound.
    """

    value: float = math.nan
    stderr: float = math.nan
    action_values: ActionValues | None = None
    actions: Array = np.zeros(0)
    gains: Array = np.zeros(0)
    basis: str = ""
    failure: str = ""
    attainable: bool = False


def unbounded_reason(attractor: Settled) -> str:
    """Return why no bound is known for the studied species, or "" if one is."""
    study = attractor.community.study
    if study.species_spec.carries:
        return "There is no bound on all rules where lineages carry states, so only some classes are searched."
    if study.spec.depends_on_own_past(study.species) or (study.spec.delays and study.species_spec.structured):
        return "There is no bound on all rules where a mutant's own past matters, so only some classes are searched."
    return ""


def action_values_on(attractor: Settled, hidden_noise: HiddenNoise, max_states: int) -> ActionValues:
    """Return the action values to which a table is fitted, at about `max_states` states of an attractor or fewer."""
    community = attractor.community
    if community.study.species_spec.structured:
        if community.spec.continuous and attractor.sample.repeats:
            max_states = min(max_states, _FITTED_FLOW_CYCLE_STATES)
        reproductive_values = ReproductiveValues.along(attractor, max_states)
        if reproductive_values is None:
            raise InputError(_TOO_LARGE)
        return reproductive_values
    if hidden_noise.outcomes:
        expected_values = hidden_noise.expected_values(attractor, max_states * _COARSE_STRATA, _COARSE_STRATA)
        if expected_values is not None:
            return expected_values
    rows, weights = _thin_sample(attractor, max_states)
    return ImmediateValues(community, rows, weights, resident_position(attractor))


def _thin_sample(attractor: Settled, max_states: int) -> tuple[Array, Array]:
    """Return evenly spaced rows of an attractor, and weights that make up for the rows that are left out.

    The rows of pulses and the other rows are thinned separately, and each group keeps up to `max_states` rows.
    """
    orbit = attractor.sample
    is_pulse = attractor.community.layout.are_pulses(orbit.rows)
    indices = []
    weights = []
    for group in (np.flatnonzero(~is_pulse), np.flatnonzero(is_pulse)):
        if len(group):
            kept = group[evenly_spaced_indices(len(group), max_states)]
            indices.append(kept)
            weights.append(orbit.growth_weights[kept] * (len(group) / len(kept)))
    return orbit.rows[np.concatenate(indices)], np.concatenate(weights)


def bound_on(attractor: Settled, hidden_noise: HiddenNoise | None = None) -> Bound:
    """Return the bound on the exponents of all rules. Pass the attractor's `hidden_noise` if it is already known."""
    if reason := unbounded_reason(attractor):
        return Bound(basis=reason)
    hidden_noise = hidden_noise or HiddenNoise(attractor)
    obstacle = hidden_noise.obstacle
    if hidden_noise.outcomes:
        blind_bound = _bound_with_hidden_noise(attractor, hidden_noise)
        if blind_bound is not None:
            return blind_bound
        obstacle = "the model or its cues don't allow the noise to be drawn again"

    if attractor.community.study.species_spec.structured:
        bound = _bound_with_stages(attractor)
    else:
        bound = _bound_without_stages(attractor)
    if obstacle and not bound.basis:
        basis = f"The bound is for a mutant that knows the noise, since {obstacle}. Real rules may gain much less."
        return bound._replace(basis=basis, attainable=False)
    return bound


def _bound_without_stages(attractor: Settled) -> Bound:
    """Return the bound for a mutant that knows all the noise and has no stages: the mean of its best log growth."""
    replies = best_replies(attractor)
    if replies.failure:
        return Bound(failure=replies.failure)
    orbit = attractor.sample
    action_values = ImmediateValues(attractor.community, orbit.rows, orbit.growth_weights, resident_position(attractor))
    return Bound(
        replies.bound, replies.stderr, action_values, replies.actions[:, None], replies.gains[:, None], attainable=True
    )


def _bound_with_hidden_noise(attractor: Settled, hidden_noise: HiddenNoise) -> Bound | None:
    """Return the bound for a mutant that can't see the hidden noise; or None if the noise can't be drawn again."""
    assert hidden_noise.outcomes
    fine_values = hidden_noise.expected_values(attractor, _MAX_NOISE_ROWS, _FINE_STRATA)
    if fine_values is None:
        return None
    bound = _best_expected_gain(fine_values, hidden_noise.outcomes.size)
    if bound.value > _LARGE_GAIN:
        coarse_values = hidden_noise.expected_values(attractor, _MAX_NOISE_ROWS, _COARSE_STRATA)
        if coarse_values is not None and len(coarse_values.rows) > len(fine_values.rows):
            return _best_expected_gain(coarse_values, hidden_noise.outcomes.size)
    return bound


def _best_expected_gain(action_values: ImmediateValues, pool_size: int) -> Bound:
    """Return the bound from the actions with the greatest expected log growth at each state.

    The distribution of the noise is known only from `pool_size` draws, which adds to the error.
    """
    peaks = _best_actions(action_values, start=action_values.resident_actions)
    if failure := _explain_failure(action_values, peaks):
        return Bound(failure=failure)
    gains = peaks.values - action_values.values(action_values.resident_actions)
    mean_gain, stderr = _mean_and_stderr(gains[:, 0])
    stderr = math.hypot(stderr, math.sqrt(2 * mean_gain / pool_size))  # A bet that gains g has a variance of about 2 g.
    basis = "The bound is for a mutant that sees all but the hidden noise, which is independent from step to step."
    return Bound(mean_gain, stderr, action_values, peaks.actions, gains, basis)


def _bound_with_stages(attractor: Settled) -> Bound:
    """Return the bound for a mutant that has stages. In a flow, its error includes that of the time step."""
    community = attractor.community
    if community.expensive_step:
        max_states = _EXPENSIVE_STATES
    elif community.spec.continuous and attractor.sample.repeats:
        max_states = _FLOW_CYCLE_STATES
    else:
        max_states = min(_MAX_RUN_STATES, community.study.settings.steps * _STATES_PER_STEP)
    action_values = ReproductiveValues.along(attractor, max_states)
    if action_values is None:
        return Bound(basis=_TOO_LARGE)
    bound = _policy_iteration(action_values)
    if bound.failure or bound.value == 0:
        return bound
    coarser_values = action_values.coarser()
    if coarser_values is None:
        return bound
    truncation_error = abs(_policy_iteration(coarser_values).value - bound.value) / 2
    return bound._replace(stderr=math.hypot(bound.stderr, truncation_error))


def _policy_iteration(action_values: ReproductiveValues) -> Bound:
    """Return the bound for a mutant with stages, by taking the best actions and updating their values in turn.

    At each step, take the largest gain that any one stage makes by changing to its best action. No rule can gain more
    than that over the current actions. The mean of that gain, added to the exponent of the current actions, is
    therefore a bound even before the iteration has converged.
    """
    rounding = _ROUNDING * action_values.natural_rate
    counted = action_values.weights > 0
    actions = action_values.resident_actions
    resident_growth = action_values.adopt(actions)
    growth = resident_growth
    gains_over_resident = np.zeros(0)
    for iteration in range(_MAX_POLICY_ITERATIONS):
        peaks = _best_actions(action_values, start=actions)
        current_values = action_values.values(actions)
        if failure := _explain_failure(action_values, peaks):
            return Bound(failure=failure)
        if iteration == 0:
            gains_over_resident = peaks.values - current_values
        with np.errstate(divide="ignore", invalid="ignore"):
            if action_values.community.spec.continuous:
                further_gain = (peaks.values - current_values).max(axis=1)
            else:
                further_gain = np.log(peaks.values.max(axis=1))
        greatest_excess = growth - resident_growth + np.maximum(further_gain, 0.0)
        bound, stderr = _mean_and_stderr(greatest_excess[counted], is_exact=action_values.repeats)
        worth_improving = further_gain[counted].mean() > max(rounding, stderr / _STDERR_PARTS)
        if not worth_improving:
            break
        actions = peaks.actions
        growth = action_values.adopt(actions)
    action_values.adopt(action_values.resident_actions)
    if math.isnan(bound):
        return Bound(basis="There is no bound on all rules, as reproductive values are out of range here.")
    if bound <= rounding:
        bound = 0.0
    return Bound(bound, stderr, action_values, actions, gains_over_resident, attainable=True)


def _best_actions(action_values: ActionValues, start: Array) -> Peaks:
    """Return the actions of greatest value at each state and stage. Those in `start` are kept wherever they tie."""
    if action_values.is_slow:
        grid_size = _COARSE_GRID
        final_step = _COARSE_FINAL_STEP
    else:
        grid_size = _MEDIUM_GRID if len(action_values.rows) > _MANY_STATES else _FINE_GRID
        final_step = _FINAL_STEP
    grid = action_grid(action_values.bounds, grid_size)
    with np.errstate(all="ignore"):
        return maximise_all(
            action_values.values, start, action_values.bounds, grid, final_step, action_values.natural_rate
        )


def _explain_failure(action_values: ActionValues, peaks: Peaks) -> str:
    """Return why some actions had no value in the search that found `peaks`, or "" if all had one."""
    if peaks.failure is None:
        return ""
    state, actions = peaks.failure
    mutant = fixed_strategy(action_values.species_spec, actions)
    return action_values.community.mutant_failure_message(action_values.species, mutant, action_values.rows[state])


def _mean_and_stderr(series: Array, is_exact: bool = False) -> tuple[float, float]:
    """Return the mean of a series, and its standard error from batch means.

    The error is 0 if the series `is_exact`, as one whole period is, or if it is too short to divide into batches.
    """
    if is_exact or len(series) < BATCHES:
        return float(series.mean()), 0.0
    edges = batch_edges(len(series), BATCHES)
    masses = np.diff(edges).astype(float)
    batch_means = np.add.reduceat(series, edges[:-1]) / masses
    estimates = Estimates(batch_means[:, None], masses, floor=np.zeros(1))
    return float(estimates.mean[0]), float(estimates.stderr[0])
