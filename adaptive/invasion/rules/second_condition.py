"""Maynard Smith's second condition: can a mutant that is neutral when rare spread once it is commoner?

In a trial, such a mutant is introduced at a low frequency, and the change in its ratio to the residents is measured.
"""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.model.game import effective_actions
from adaptive.core.strategy import Fixed, Strategy
from adaptive.ecology.attractors.regroup import introduce
from adaptive.ecology.attractors.time_series import log_densities, run_for
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.totals import log_sum
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.exponent.scalar import growth_of, resident_growth
from adaptive.invasion.rules.best_actions import action_grid, actions_of, rule_through, varying_cues
from adaptive.invasion.rules.family_search import Family, fixed_family
from adaptive.results.ess import NeutralMutant
from adaptive.solvers.growth.batch_means import SIGMAS

_GRID_ONE_PARAMETER = 64
"""The `size` of the `action_grid` on which a family with one parameter is searched for neutral members."""

_GRID_SEVERAL_PARAMETERS = 16
"""The `size` of the `action_grid` on which a family with several parameters is searched for neutral members."""

_MAX_NEUTRAL_MEMBERS = 6
"""The most neutral members of a family that are put to a trial, since each trial is a long run."""

_NOTABLE_DIFFERENCE = 0.01
"""A mutant acts differently from a resident where an action differs by more than this share of its range."""

_NOTABLE_TIME = 0.01
"""A rule from `_rules_that_tie` is tried only if it differs from the resident for over this share of the time."""

_FREQUENCY = 0.05
"""The mutant's share of its species at the start of a trial."""

_REPLICATES = 8
"""The number of trials of one mutant on an irregular attractor. On an equilibrium or a cycle there is one."""

_REPLICATE_OFFSET = 1e-3
"""Each further trial starts at a frequency that is higher by this share of `_FREQUENCY`.

In chaos, that is enough to give each trial a different orbit.
"""

_TRIAL_PARTS = 5
"""A trial has this many parts of equal length. The first is discarded, as the mutant's arrival disturbs the orbit."""

_MAP_PART_LENGTH = 200
"""The length of one part of a trial in a map, in units of the attractor's `time_scale`, rounded to whole periods."""

_FLOW_PART_LENGTH = 40
"""The length of one part of a trial in a flow, in units of the attractor's `time_scale`.

It is less than in a map, since each such unit takes many steps of the integrator.
"""

_LOWEST_LOG_RATIO = -1e6
"""The finite number that stands in for the log ratio of a mutant that has died out."""

_NO_CHANGE = 1e-6
"""A mutant's fate is "drifts" if its log ratio to the residents changes by less than this, including the error."""


def neutral_mutants(attractor: Settled, threshold: float, family: Family | None) -> list[NeutralMutant]:
    """Return some neutral mutants that act differently from the residents on the attractor, each with its fate.

    A mutant is neutral if its exponent and standard error are within `threshold` of 0. The mutants are members of
    `family`. If that is None, they are fixed strategies, and rules that copy the resident except that one action goes
    to an end of its range wherever that leaves growth unchanged.
    """
    community = attractor.community
    study = community.study
    mutants = _neutral_members(attractor, threshold, family or fixed_family(attractor))
    if family is None and not community.spec.has_own_state(study.species) and len(attractor.sample.rows) > 1:
        mutants += _rules_that_tie(attractor, threshold)
    return [_fate_when_common(attractor, study.fit(mutant)) for mutant in mutants]


def _notable_differences(attractor: Settled) -> Array:
    """Return, for each action, the difference beyond which two strategies are said to act differently."""
    low, high = np.array(attractor.community.study.species_spec.bounds).T
    return np.asarray(_NOTABLE_DIFFERENCE * (high - low))


def _neutral_members(attractor: Settled, threshold: float, family: Family) -> list[Strategy]:
    """Return a few neutral members of a family that act differently from every resident type, extreme ones first.

    Extreme members are those with the most parameters at an end of their ranges.
    """
    community = attractor.community
    grid = action_grid(family.bounds, _GRID_SEVERAL_PARAMETERS if len(family.bounds) > 1 else _GRID_ONE_PARAMETER)
    extreme_first = sorted(grid, key=lambda point: -np.isin(point, family.bounds).sum())
    members = [community.study.fit(family.make(point)) for point in extreme_first]
    result = exponents(attractor, members)
    is_neutral = (abs(result.exponent) <= threshold) & (result.stderr <= threshold)

    rows = attractor.sample.rows
    model = community.spec.model
    resident_actions = effective_actions(model, np.array([community.actions(rows, k) for k in community.studied]))
    notable = _notable_differences(attractor)
    chosen = []
    for j in np.flatnonzero(is_neutral):
        differences = abs(effective_actions(model, actions_of(attractor, members[j], rows)) - resident_actions)
        differs_from_type = (differences > notable).any(axis=(1, 2))  # The axes are the type, the row and the action.
        if differs_from_type.all():
            chosen.append(members[j])
            if len(chosen) == _MAX_NEUTRAL_MEMBERS:
                break
    return chosen


def _rules_that_tie(attractor: Settled, threshold: float) -> list[Strategy]:
    """Return rules that copy the resident, but move one action to a bound at each state where growth is the same.

    Growth counts as the same if its logarithm changes by no more than `threshold`. At a pulse, the limit is `threshold`
    times the length of a season.
    """
    community = attractor.community
    species_spec = community.study.species_spec
    rows = attractor.sample.rows
    resident_actions = community.actions(rows, community.focal)
    resident_log_growth = resident_growth(community, rows, community.focal)
    notable = _notable_differences(attractor)
    tolerances = threshold * np.where(community.layout.are_pulses(rows), community.spec.season or 1.0, 1.0)
    rules = []
    for i, name in enumerate(species_spec.actions):
        for bound in species_spec.bounds[i]:
            moved_actions = resident_actions.copy()
            moved_actions[:, i] = bound
            log_growth = growth_of(community, community.study.species, rows, moved_actions)
            ties = abs(log_growth - resident_log_growth) <= tolerances
            differs = abs(bound - resident_actions[:, i]) > notable[i]
            if attractor.sample.mean(ties & differs) <= _NOTABLE_TIME:
                continue
            actions = np.where(ties[:, None], moved_actions, resident_actions)
            rule = rule_through(species_spec, varying_cues(attractor), actions)
            if not isinstance(rule, Fixed):  # Fixed strategies have been searched already.
                rules.append(rule.named(f"the resident, but {name}={bound:g} wherever that ties"))
    return rules


def _fate_when_common(attractor: Settled, mutant: Strategy) -> NeutralMutant:
    """Introduce a neutral mutant at `_FREQUENCY`, and return whether it spreads, declines, drifts or is undecided."""
    changes = []
    for replicate in range(1 if attractor.sample.repeats else _REPLICATES):
        change = _change_in_log_ratio(attractor, mutant, _FREQUENCY * (1 + _REPLICATE_OFFSET * replicate))
        if change is None:
            return NeutralMutant(mutant.label, "undecided", math.nan)
        changes.append(change)

    mean_change = float(np.mean(changes))
    stderr = float(np.std(changes, ddof=1)) / len(changes) ** 0.5 if len(changes) > 1 else 0.0
    signs_agree = len({change > 0 for change in changes}) == 1
    is_significant = signs_agree or abs(mean_change) > SIGMAS * stderr
    if abs(mean_change) + stderr < _NO_CHANGE:
        fate = "drifts"
    elif math.isnan(mean_change) or not is_significant:
        fate = "undecided"
    elif mean_change > 0:
        fate = "spreads"
    else:
        fate = "declines"
    return NeutralMutant(mutant.label, fate, mean_change)


def _change_in_log_ratio(attractor: Settled, mutant: Strategy, frequency: float) -> float | None:
    """Return the change over one trial in the log of the mutant's ratio to the residents; or None if the run halts."""
    period = attractor.period or attractor.time_scale
    time_scales = _FLOW_PART_LENGTH if attractor.community.spec.continuous else _MAP_PART_LENGTH
    part_duration = period * max(1, round(time_scales * attractor.time_scale / period))
    community, start = introduce(attractor.community, attractor.end, [mutant], frequency)
    rows, _, halt = run_for(community, start, _TRIAL_PARTS * part_duration, _TRIAL_PARTS + 1)
    if halt:
        return None
    end_of_first_part = (len(rows) - 1) // _TRIAL_PARTS
    by_type = log_densities(community, rows[[end_of_first_part, -1]])  # The mutant is the last type.
    before, after = np.maximum(by_type[:, -1] - log_sum(by_type[:, :-1]), _LOWEST_LOG_RATIO)
    return float(after - before)
