"""The data for the figure of an ESS test: the rules against their cues, and a mutant's exponent against its actions.

Each public function takes the attractor that decides the test, and the invader that was found there, if any.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.model.callbacks import raise_pending
from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.constants import ABSENT, TINY
from adaptive.core.strategy import Strategy
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.invasion.exponent.compute import estimate
from adaptive.invasion.rules.best_actions import actions_of, fixed_strategy, varying_cues
from adaptive.invasion.traits import default_range
from adaptive.results.ess import Profile, Response

_MAX_PLOTTED_ROWS = 1500
"""The most states of the attractor that are kept for the figure."""

_RESPONSE_POINTS = 241
"""The number of points on a curve of actions against a cue."""

_MAX_RESPONSE_FLOATS = 50_000
"""The most floats in all the rows behind one curve of actions against a cue. A large model so gets fewer points."""

_PROFILE_POINTS = 61
"""The number of mutants on a curve of exponents against an action."""

_MIN_POINTS = 13
"""The fewest points on a curve of actions or of exponents, however large the model is."""

_MAX_STATES = 16
"""The most state variables that are varied, one at a time, to see how the rules respond.

Also, if there are more cues than this, the constant cues are left out of the figure's data.
"""

_MAX_RESPONSES = 3
"""The most cues of the community against which the rules are drawn."""

_MAX_PROFILES = 6
"""The most actions against which exponents are drawn."""

_MARGIN_AT_REST = 0.5
"""Where a state is constant on the attractor, a curve reaches this share of its value to either side."""

_MARGIN_ON_CYCLE = 0.15
"""On a cycle, a curve extends past each end of the state's range by this share of that range.

No point of the cycle then lies at the edge of the figure.
"""

_LOWEST_SHARE = 0.5
"""The curve of a positive state begins no lower than this share of its least value on the attractor."""

_UNCHANGING = 1e-9
"""A state or a cue counts as constant if it varies by at most this share of its size.

An action counts as constant if it varies by at most this share of its range.
"""

_EFFECT_DIGITS = 6
"""The effects of cues are compared to this many decimal places, so that rounding doesn't decide their order."""


def along_attractor(attractor: Settled, invader: Strategy | None) -> dict[str, dict[str, Array]]:
    """Return the "cues" at some states of an attractor, and the actions of the "resident" and any "invader" there."""
    if not attractor.inhabited:
        return {}
    community = attractor.community
    stride = math.ceil(len(attractor.sample.rows) / _MAX_PLOTTED_ROWS)
    rows = attractor.sample.rows[::stride].copy()
    cues = {name: values.copy() for name, values in community.cues(rows).items()}
    if len(cues) > _MAX_STATES and (varying := varying_cues(attractor)):
        cues = {name: cues[name] for name in varying}
    curves = {"cues": cues, "resident": _by_action_name(community, community.actions(rows, community.focal))}
    if invader:
        curves["invader"] = _by_action_name(community, actions_of(attractor, invader, rows))
    return curves


class _Rank(NamedTuple):
    """How well a curve of actions against one cue deserves a panel. Ranks are compared field by field.

    effect: the most that any action changes along the curve, as a share of its allowed range. It is summed over the
        resident and the invader.
    """

    has_effect: bool
    effect: float
    varies_on_attractor: bool


def responses(attractor: Settled, invader: Strategy | None) -> list[Response]:
    """Return the rules' actions against the cues that they respond to most, or against one if they respond to none.

    Each curve varies one state, the time of the season or one kind of noise, and holds everything else at its value at
    a typical instant.
    """
    if not attractor.inhabited:
        return []
    to_stage = _response_to_stage(attractor, invader)
    ranked = sorted(_response_to_each_cue(attractor, invader), key=lambda pair: pair[0], reverse=True)
    to_cues = [response for rank, response in ranked[:_MAX_RESPONSES] if rank.has_effect]
    if to_stage or to_cues:
        return to_stage + to_cues
    return [response for _, response in ranked[:1]]


def _response_to_each_cue(attractor: Settled, invader: Strategy | None) -> list[tuple[_Rank, Response]]:
    """Return one curve, with its rank, for each cue that can be made to vary.

    The states, the time of the season and the kinds of noise are varied one at a time. If a cue is one of these, its
    curve comes from varying the cue itself. If the model computes the cue from them, its curve comes from varying
    whichever of them the rules respond to most.
    """
    community = attractor.community
    spans = np.ptp(community.study.species_spec.bounds, axis=1)
    varying = varying_cues(attractor)
    best: dict[str, tuple[_Rank, Response]] = {}
    for varied, rows in _one_at_a_time(attractor):
        actions = {"resident": _actions_filling_cues(attractor, community.focal_strategy, rows)}
        if invader:
            actions["invader"] = _actions_filling_cues(attractor, invader, rows.copy())
        effect = sum(_greatest_range(rule_actions / spans) for rule_actions in actions.values())
        is_valid = np.isfinite(actions["resident"]).all(axis=1)
        cues = community.cues(rows)
        if varied in cues:
            cues = {varied: cues[varied]}
        for cue, all_values in cues.items():
            values = all_values[is_valid]
            cue_changes = len(values) > 1 and np.ptp(values) > _UNCHANGING * abs(values).max()
            if not cue_changes:
                continue
            rank = _Rank(effect > _UNCHANGING, round(effect, _EFFECT_DIGITS), cue in varying)
            if cue in best and cue != varied:
                best_rank, _ = best[cue]
                if rank <= best_rank or cue in community.spec.states:
                    continue
            curves = {who: _by_action_name(community, rule_actions[is_valid]) for who, rule_actions in actions.items()}
            best[cue] = (rank, Response(cue, values, curves))
    return list(best.values())


def _response_to_stage(attractor: Settled, invader: Strategy | None) -> list[Response]:
    """Return a list with one curve: the rules' actions against the individual's own stage, at a typical instant.

    The list is empty if no rule responds to the stage, or if no cue increases from stage to stage.
    """
    study = attractor.community.study
    rules = {"resident": attractor.community.focal_strategy}
    if invader:
        rules["invader"] = invader
    if not any(study.program.interpreter.by_stage(study.species, rule) for rule in rules.values()):
        return []
    curves = {}
    for who, rule in rules.items():
        community = attractor.community.with_focal_strategy(rule)
        rows = community.blank_rows_like(attractor.sample.rows[[_typical_row(attractor)]])
        stability.outcomes(community, rows)
        curves[who] = _by_action_name(community, community.stage_actions(rows, community.focal)[0])
    own_cues = study.spec.own_cues(study.species_spec)
    ascending = [Response(name, values, curves) for name, values in own_cues.items() if (np.diff(values) > 0).all()]
    return ascending[-1:]


def _by_action_name(community: Community, actions: Array) -> dict[str, Array]:
    """Return a copy of each column of `actions`, which has shape (points, actions), by the name of the action."""
    return dict(zip(community.study.species_spec.actions, actions.T.copy(), strict=True))


def _typical_row(attractor: Settled) -> int:
    """Return the index of the row in which the first resident type has its median density."""
    rows = attractor.sample.rows
    return int(np.argsort(attractor.community.log_density(rows, attractor.community.focal))[len(rows) // 2])


def _greatest_range(actions: Array) -> float:
    """Return the greatest range of any column of `actions`, over the rows in which all are finite."""
    valid = actions[np.isfinite(actions).all(axis=1)]
    return float(np.ptp(valid, axis=0).max()) if len(valid) else 0.0


def _actions_filling_cues(attractor: Settled, strategy: Strategy, rows: Array) -> Array:
    """Return a strategy's actions in `rows`, or NaN where it or the model fails; and write the cues into those rows."""
    community = attractor.community.with_focal_strategy(strategy)
    filled_rows = community.blank_rows_like(rows)
    failed = np.isnan(stability.outcomes(community, filled_rows)).any(axis=1, keepdims=True)
    raise_pending()
    # The layouts of two communities may differ, but not before the types' own entries. The cues come before those.
    first_type_column = community.layout.view_start + community.layout.view.types
    rows[:, :first_type_column] = filled_rows[:, :first_type_column]
    return np.where(failed, np.nan, community.actions(filled_rows, community.focal))


def _one_at_a_time(attractor: Settled) -> Iterator[tuple[str, Array]]:
    """Yield the name of each thing that a cue may depend on, with copies of a typical row in which only that varies.

    These things are the states, the time of the season, and each kind of noise. The rows' cues are not yet updated.
    """
    community = attractor.community
    spec = community.spec
    layout = community.layout
    sample = attractor.sample.rows
    typical = _typical_row(attractor)
    count = min(max(_MAX_RESPONSE_FLOATS // layout.width, _MIN_POINTS), _RESPONSE_POINTS)
    typical_rows = np.tile(sample[typical], (count, 1))

    yield from _vary_each_state(attractor, typical, typical_rows)
    if spec.season:
        rows = typical_rows.copy()
        times = np.linspace(0, spec.season, count, endpoint=False)
        rows[:, 0] = times if spec.continuous else np.floor(times)
        yield "time", rows
    for column, name in enumerate(spec.noise, start=layout.noise.start):
        rows = typical_rows.copy()
        rows[:, column] = np.linspace(sample[:, column].min(), sample[:, column].max(), count)
        yield name, rows


def _vary_each_state(attractor: Settled, typical: int, typical_rows: Array) -> Iterator[tuple[str, Array]]:
    """Yield the name of each state or total, with rows in which it ranges over its values on the attractor and beyond.

    `typical_rows` are copies of the attractor's row with the index `typical`. All the coordinates that make up the
    state move together, and their delayed values move with them.
    """
    community = attractor.community
    spec = community.spec
    layout = community.layout
    observed = community.observe(attractor.sample.rows)
    parts_of = spec.summaries(each_stage=False)
    preferred = (spec.total_name(community.study.species_spec), *spec.cues)
    preferred_first = sorted(parts_of, key=lambda name: name not in preferred)
    for name in preferred_first[:_MAX_STATES]:
        coordinates = np.concatenate([layout.coordinates_of[part].ravel() for part in parts_of[name]])
        is_logged = bool(layout.logged[coordinates[0]])
        typical_value = observed[name][typical]
        if is_logged and not 0 < typical_value < np.inf:
            continue
        values = _values_around(observed[name], len(typical_rows), attractor.sample.repeats, is_positive=is_logged)
        shift = np.log(values) - np.log(typical_value) if is_logged else (values - typical_value) / spec.length(name)
        rows = typical_rows.copy()
        for states in layout.history(rows).swapaxes(0, 1):  # These are the present states, and then each delay's.
            present = coordinates[states[0, coordinates] > ABSENT]
            states[:, present] += shift[:, None]
        yield name, rows


def _values_around(visited: Array, count: int, orbit_repeats: bool, is_positive: bool) -> Array:
    """Return `count` evenly spaced values of a state, which cover those `visited` on the attractor and some margin."""
    low = float(visited.min())
    high = float(visited.max())
    if high - low <= _UNCHANGING * abs(high):
        margin = _MARGIN_AT_REST * abs(high) or 1.0
    elif orbit_repeats:
        margin = _MARGIN_ON_CYCLE * (high - low)
    else:
        margin = 0.0
    start = low - margin
    if is_positive:
        start = max(start, low * _LOWEST_SHARE, TINY)
    return np.linspace(start, high + margin, count)


def profiles(attractor: Settled, invader: Strategy | None) -> list[Profile]:
    """Return, for each action, the exponents of fixed mutants that vary that action alone.

    Their other actions are the resident's means. The mutants span the action's default range, and every value that the
    resident or the invader takes.
    """
    if not attractor.inhabited:
        return []
    community = attractor.community
    study = community.study
    species_spec = study.species_spec
    rows = attractor.sample.rows
    taken_actions = community.actions(rows, community.focal)
    mean_actions = np.average(taken_actions, axis=0, weights=attractor.sample.weights)
    mean_actions = np.clip(mean_actions, *np.transpose(species_spec.bounds))
    mean_strategy = fixed_strategy(species_spec, mean_actions)
    if invader is not None:
        invader_actions = actions_of(attractor, invader, rows[evenly_spaced_indices(len(rows), _RESPONSE_POINTS)])
        taken_actions = np.vstack([taken_actions, invader_actions])

    count = _MIN_POINTS if community.large else _PROFILE_POINTS
    curves = []
    for i, name in enumerate(species_spec.actions[:_MAX_PROFILES]):
        low, high = default_range(study, study.species, mean_strategy, name)
        evenly_spaced = np.linspace(min(low, taken_actions[:, i].min()), max(high, taken_actions[:, i].max()), count)
        values = np.union1d(np.clip(evenly_spaced, *species_spec.bounds[i]), mean_actions[i])
        estimates = estimate(attractor, Pack([mean_strategy.with_traits(**{name: value}) for value in values]))
        curves.append(Profile(name, values, estimates.mean.copy(), estimates.stderr.copy(), float(mean_actions[i])))
    return curves
