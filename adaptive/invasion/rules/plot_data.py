"""What the figure of an ESS test shows: the rules against their cues, and a mutant's fitness against its actions."""

from collections.abc import Iterator

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.model.interpreter import raise_pending
from adaptive.core.arrays import Array, thinned
from adaptive.core.constants import ABSENT
from adaptive.core.strategy import Fixed, Strategy
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.invasion.exponent.compute import estimate
from adaptive.invasion.rules.best_actions import actions_of, varying_cues
from adaptive.invasion.traits import default_range
from adaptive.results.ess import Profile, Response

_PLOTTED = 1500
_POINTS = 241
_MUTANTS = 61
_MOST_NUMBERS = 50_000
"""The rows of one curve hold at most about this many numbers, so that a large model gets fewer points."""
_FEWEST_POINTS = 13
_MOST_STATES = 16
_MOST_CUES = 3
_MOST_ACTIONS = 6
_AROUND = 0.5
"""A curve reaches this share of a state beyond a value at which it rests."""
_BEYOND = 0.15
"""And this share of its range beyond a cycle, so that the cycle's points are not at the edges."""
_STILL = 1e-9


def along_attractor(found: Settled, invader: Strategy | None) -> dict[str, dict[str, Array]]:
    """The cues at some states of an attractor, and the actions taken there."""
    if not found.inhabited:
        return {}
    community = found.community
    names = found.community.study.species_spec.actions
    rows = found.sample.rows[:: -(-len(found.sample.rows) // _PLOTTED)].copy()
    curves = {"cues": {name: values.copy() for name, values in community.cues(rows).items()}}
    if len(curves["cues"]) > _MOST_STATES and (varying := varying_cues(found)):
        curves["cues"] = {name: curves["cues"][name] for name in varying}
    curves["resident"] = dict(zip(names, community.actions(rows, community.focal).T.copy(), strict=True))
    if invader:
        curves["invader"] = dict(zip(names, actions_of(found, invader, rows).T.copy(), strict=True))
    return curves


def responses(found: Settled, invader: Strategy | None) -> list[Response]:
    """The rules against the cues that they respond to most, or against one cue if they respond to none.

    Each curve moves one state, the time of the season or one kind of noise, and holds the rest at a typical moment.
    """
    if not found.inhabited:
        return []
    community = found.community
    study = found.community.study
    spans = np.ptp(study.species_spec.bounds, axis=1)
    best = dict[str, tuple[tuple[bool, float, bool], Response]]()
    varying = varying_cues(found)
    by_stage = _by_own_cue(found, invader)
    for moved, rows in _slices(found):
        resident = _actions(found, community.leader, rows)
        cues = {name: values.copy() for name, values in community.cues(rows).items()}
        known = np.isfinite(resident).all(axis=1)
        other = _actions(found, invader, rows.copy()) if invader else None
        effect = sum(_spread(actions / spans) for actions in (resident, other) if actions is not None)
        for cue in [moved] if moved in cues else cues:
            x = cues[cue][known]
            if len(x) < 2 or not np.ptp(x) > _STILL * abs(x).max():
                continue
            rank = (effect > _STILL, round(effect, 6), cue in varying)
            if cue not in best or cue == moved or (rank > best[cue][0] and cue not in study.spec.states):
                own = {"resident": resident} if other is None else {"resident": resident, "invader": other}
                named = {
                    who: dict(zip(study.species_spec.actions, a[known].T.copy(), strict=True)) for who, a in own.items()
                }
                best[cue] = rank, Response(cue, x, named)
    ranked = sorted(best.values(), key=lambda pair: pair[0], reverse=True)
    return by_stage + [one for i, (rank, one) in enumerate(ranked[:_MOST_CUES]) if rank[0] or not (i or by_stage)]


def _by_own_cue(found: Settled, invader: Strategy | None) -> list[Response]:
    """The rules against the individual's own stage at a typical moment, if either sees it."""
    study = found.community.study
    actions = {}
    rules = {"resident": found.community.leader} | ({"invader": invader} if invader else {})
    if not any(study.program.interpreter.by_stage(study.species, rule) for rule in rules.values()):
        return []
    for who, rule in rules.items():
        community = found.community.led_by(rule)
        row = community.refilled(found.sample.rows[[_typical(found)]])
        stability.outcomes(community, row)
        actions[who] = dict(
            zip(study.species_spec.actions, community.stage_actions(row, community.focal)[0].T, strict=True)
        )
    own = study.spec.own_cues(study.species_spec).items()
    return [Response(name, values, actions) for name, values in own if (np.diff(values) > 0).all()][-1:]


def _typical(found: Settled) -> int:
    sample = found.sample.rows
    return int(np.argsort(found.community.log_density(sample, found.community.focal))[len(sample) // 2])


def _spread(actions: Array) -> float:
    known = actions[np.isfinite(actions).all(axis=1)]
    return float(np.ptp(known, axis=0).max()) if len(known) else 0.0


def _actions(found: Settled, strategy: Strategy, rows: Array) -> Array:
    """What a strategy does in these rows, whose cues it fills in; NaN where it or the model fails."""
    community = found.community.led_by(strategy)
    own = community.refilled(rows)
    failed = np.isnan(stability.outcomes(community, own)).any(axis=1, keepdims=True)
    raise_pending()
    shared = community.layout.inputs + community.layout.view.types
    rows[:, :shared] = own[:, :shared]
    return np.where(failed, np.nan, community.actions(own, community.focal))


def _slices(found: Settled) -> Iterator[tuple[str, Array]]:
    """For each thing that a cue may depend on, its name, and rows in which only it changes."""
    community = found.community
    sample = found.sample.rows
    layout = community.layout
    spec = community.spec
    seen = community.observe(sample)
    typical = _typical(found)
    count = min(max(_MOST_NUMBERS // layout.width, _FEWEST_POINTS), _POINTS)
    base = np.tile(sample[typical], (count, 1))
    summaries = list(spec.summaries(each_stage=False).items())
    summaries.sort(key=lambda pair: pair[0] not in (spec.total_name(community.study.species_spec), *spec.cues))
    for name, parts in summaries[:_MOST_STATES]:
        where = np.concatenate([layout.where[part].ravel() for part in parts])
        logged = bool(layout.logged[where[0]])
        now = seen[name][typical]
        rows = base.copy()
        if logged and not 0 < now < np.inf:
            continue
        values = _covering(seen[name], count, found.sample.repeats, positive=logged)
        shift = np.log(values) - np.log(now) if logged else (values - now) / spec.length(name)
        for first in range(1, layout.inputs, layout.size):  # The past moves with the present.
            columns = first + where[base[0, first + where] > ABSENT]
            rows[:, columns] += shift[:, None]
        yield name, rows
    if spec.season:
        rows = base.copy()
        times = np.linspace(0, spec.season, count, endpoint=False)
        rows[:, 0] = times if spec.continuous else np.floor(times)
        yield "time", rows
    for name, column in zip(spec.noise, np.arange(layout.width)[layout.noise], strict=False):
        rows = base.copy()
        rows[:, column] = np.linspace(sample[:, column].min(), sample[:, column].max(), count)
        yield name, rows


def _covering(visited: Array, count: int, regular: bool, positive: bool) -> Array:
    low = float(visited.min())
    high = float(visited.max())
    margin = _BEYOND * (high - low) if regular else 0.0
    if high - low <= _STILL * abs(high):
        margin = _AROUND * abs(high) or 1.0
    start = max(low - margin, low * _AROUND, 1e-300) if positive else low - margin
    return np.linspace(start, high + margin, count)


def profiles(found: Settled, invader: Strategy | None) -> list[Profile]:
    """For each action, the exponents of fixed mutants across its range, with the others at the resident's mean."""
    if not found.inhabited:
        return []
    community = found.community
    study = found.community.study
    rows = found.sample.rows
    own = community.actions(rows, community.focal)
    mean = np.clip(np.average(own, axis=0, weights=found.sample.weights), *np.transpose(study.species_spec.bounds))
    usual = Fixed(**dict(zip(study.species_spec.actions, mean, strict=True)))
    taken = own if invader is None else np.vstack([own, actions_of(found, invader, rows[thinned(len(rows), _POINTS)])])
    count = _FEWEST_POINTS if community.large else _MUTANTS
    listed = []
    for i, name in enumerate(study.species_spec.actions[:_MOST_ACTIONS]):
        low, high = default_range(study, study.species, usual, name)
        even = np.linspace(min(low, taken[:, i].min()), max(high, taken[:, i].max()), count)
        values = np.union1d(np.clip(even, *study.species_spec.bounds[i]), mean[i])
        tried = estimate(found, Pack([usual.with_traits(**{name: value}) for value in values]))
        listed.append(Profile(name, values, np.array(tried.mean), np.array(tried.stderr), float(mean[i])))
    return listed
