"""The evolutionarily stable rule of a model."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import OptionRules, always
from adaptive.core import errors
from adaptive.core.arrays import Array, thinned
from adaptive.core.errors import InputError, unknown
from adaptive.core.identifiers import spelled
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.strategy import Fixed, Strategy
from adaptive.core.table import Table
from adaptive.ecology.attractors.search import chosen_attractor
from adaptive.ecology.attractors.settle import continued, settle
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.rules import table_fitting
from adaptive.invasion.rules.action_values import ActionValues
from adaptive.invasion.rules.best_reply_iteration import Iteration, Round
from adaptive.invasion.rules.bound import bound_on, prospects_on, unbounded_reason
from adaptive.invasion.rules.knots import Knots
from adaptive.invasion.rules.verdict import ess_test
from adaptive.results.derivation import Candidate, Derivation, RuleMap
from adaptive.results.ess import Ess
from adaptive.results.sheets import Sheet

THRESHOLD = 1e-4
_STRAIGHT = 1e-7
"""A knot is left out if no action bends there by this share of its range."""
_PLOTTED = 1500
_LISTED = 8
_UNTRIED = 1e-9
"""A knot at which fewer of all decisions than this are taken is never tried."""
_WANDERING = 0.02
"""If a mean action ranges over this share of its bounds in the last quarter of the moves, the iteration cycles."""
_FRESH_STREAM = 3000


@analysis(OptionRules(is_random=always))
def derive(
    scenario: ScenarioLike,
    cues: str | Sequence[str] | None = None,
    *,
    threshold: float = THRESHOLD,
    **options: Unpack[Options],
) -> Derivation:
    """Find the rule that no other can invade, as a table of actions against cues.

    cues: what the rule may see. By default, up to three cues that vary, the individual's own stage among them.
    threshold: the largest gain that counts as none. A table is only ever close to the true rule.

    Each entry of the table moves the way that selection pulls it, as found from expected growth and reproductive
    values. The end is judged by the test of `ess`, on a fresh run. The search starts from the resident; if one is
    given, the result also compares it with the rule, and says where it loses most.
    """
    study = Study.of(scenario, options)
    threshold = errors.within("threshold", threshold, 1e-12, 1)
    chosen = _checked_cues(study, cues)
    first = chosen_attractor(Community(study), 0)
    if not first.inhabited:
        raise InputError(f"The search starts from a resident that persists. {first.obstacle}")
    if unbounded_reason(first):
        raise InputError("No rule can be derived where lineages carry states, or their own past matters. Try `evolve`.")
    iteration = Iteration(first, chosen, threshold)
    best = iteration.run()
    spans = np.ptp(study.species_spec.bounds, axis=1)
    knots = best.knots.bends(best.table, _STRAIGHT * spans)
    rule = knots.table(study.species_spec.actions, best.knots.carried(best.table, knots))
    rule = rule.named("derived rule")
    fresh: Any = {**options, "resident": rule, "seed": study.settings.seed + 1}
    test = ess_test(Study.of(scenario, fresh), None, threshold)
    prospects = iteration.prospects(best.attractor, 0.0)
    gain = test.bound if test.verdict == "uninvadable" and test.bound <= threshold else _gain_alike(iteration, rule)
    if (invader := test.invader) and _uses_only(invader.strategy, [*iteration.cues, *study.species_spec.actions]):
        gain = float(np.fmax(gain, invader.exponent - 2 * invader.stderr))  # It knows no more, but has finer knots.
    notes = [note for note in test.notes if rule.label not in note]  # The bound covers states beyond the table.
    if iteration.left_out:
        notes.append(f"The rule doesn't see {', '.join(iteration.left_out)}: a table has at most three cues.")
    return Derivation(
        _outcome(iteration, test, gain),
        rule,
        iteration.cues,
        gain,
        test,
        _rule_map(best, prospects, threshold),
        np.array(iteration.history),
        _candidate(first, iteration, best) if options.get("resident") is not None else None,
        inputs=study.inputs(analysis="derive", cues=iteration.cues, threshold=threshold),
        notes=notes,
    )


def _uses_only(strategy: Strategy | None, names: Sequence[str]) -> bool:
    return isinstance(strategy, Fixed) or (isinstance(strategy, Table) and set(strategy.columns) <= set(names))


def _checked_cues(study: Study, given: str | Sequence[str] | None) -> list[str]:
    known = [name for name in study.spec.cues_of(study.species_spec) if name not in study.species_spec.actions]
    if not known:
        raise InputError(f"{study.spec.label} has no cues for a rule to use. `singular` finds the best fixed action.")
    names = spelled((given,) if isinstance(given, str) else tuple(given or ()))
    for name in names:
        if name not in known and name in (*study.spec.noise, *study.spec.recorded):
            raise InputError(f"No individual can see {name}. To make it a cue, return it from a method `cues`.")
        if name not in known:
            raise unknown("cue", name, known)
    if len(set(names)) > table_fitting.MOST_CUES:
        raise InputError(
            f"A derived rule has at most {table_fitting.MOST_CUES} cues, and {len(set(names))} are past that."
        )
    if len(set(names) - set(study.spec.cues)) > 1:
        raise InputError("Give only one of the individual's own cues: `stage` says all that the others do.")
    return [name for name in known if name in names]


def _gain_alike(iteration: Iteration, rule: Table) -> float:
    """The most that another table of the same cues is shown to gain, on a run that it wasn't fitted to."""
    study = iteration.study.with_stream(_FRESH_STREAM)
    found = settle(Community.of(study, [study.fit(rule)]))
    if not found.inhabited:
        return float("nan")
    judged = found if found.sample.repeats else continued(found, study.settings.steps, _FRESH_STREAM + 1) or found
    prospects = prospects_on(found, iteration.redrawing, iteration.states // (8 if iteration.redrawing.outcomes else 1))
    prospects.adopt(prospects.own)
    knots = Knots.over({name: prospects.cues[name] for name in iteration.cues}, table_fitting.listed_cues(prospects))
    placing = knots.place(prospects.cues)
    farthest = placing.spread(table_fitting.far_gains(prospects, placing, prospects.own, 64)[0]).reshape(
        prospects.own.shape
    )
    tables = [
        table_fitting.best_table(prospects, iteration.cues, a, iteration.threshold) for a in (prospects.own, farthest)
    ]
    gains = exponents(judged, [study.fit(table) for table in tables])
    return float(np.max(gains.exponent - 2 * gains.stderr, initial=0.0))


def _outcome(iteration: Iteration, test: Ess, gain: float) -> str:
    if not test.tests[0].searched:
        return "extinct" if test.attractors[0].kind == "extinct" else "unresolved"
    if test.verdict == "uninvadable" and test.bound <= iteration.threshold:
        return "ess"
    if gain <= iteration.threshold:
        return "ess for its cues" if test.bound > 10 * iteration.threshold else "approximate"
    if iteration.died:
        return "extinct"
    if iteration.disruptive:
        return "disruptive"
    late = np.array(iteration.history)[-len(iteration.history) // 4 :, 1:]
    wandering = (np.ptp(late, axis=0) > _WANDERING * np.ptp(iteration.study.species_spec.bounds, axis=1)).any()
    return "cycles" if wandering else "approximate"


def _rule_map(best: Round, prospects: ActionValues, threshold: float) -> RuleMap:
    placing = best.knots.place(prospects.cues)
    own = prospects.own
    visits = placing.gather(np.broadcast_to(prospects.visits, own.shape[:2]).reshape(-1, 1))[:, 0]
    weight = placing.gather(np.broadcast_to(prospects.importance, own.shape[:2]).reshape(-1, 1))
    base = prospects.values(own)
    ties = {}
    for i, (name, (low, high)) in enumerate(zip(prospects.species_spec.actions, prospects.bounds, strict=True)):
        trials = [np.where(np.arange(own.shape[2]) == i, value, own) for value in np.linspace(low, high, 4)]
        changes = np.stack([(prospects.importance * (prospects.values(one) - base)).ravel() for one in trials], axis=1)
        ties[name] = (abs(placing.gather(changes)) <= 10 * threshold * weight).all(axis=1) & (visits >= _UNTRIED)
    kept = thinned(len(prospects.rows), _PLOTTED)
    seen = {name: values[kept] for name, values in prospects.community.cues(prospects.rows).items()}
    return RuleMap(
        best.knots.axes,
        dict(zip(prospects.species_spec.actions, best.table.T.copy(), strict=True)),
        dict(zip(prospects.species_spec.actions, map(list, prospects.species_spec.bounds), strict=True)),
        np.where(visits >= _UNTRIED, visits, 0.0),
        ties,
        {name: seen[name] for name in best.knots.axes if name in seen},
    )


def _candidate(first: Settled, iteration: Iteration, best: Round) -> Candidate:
    """The resident's actions over the derived rule's states, and what it loses on its own attractor."""
    around = iteration.prospects(best.attractor, 0.2)
    study = first.community.study
    community = Community.of(study, [study.resident])
    rows = community.refilled(around.rows)
    sound = ~np.isnan(stability.outcomes(community, rows)).any(axis=1)
    actions = community.stage_actions(rows, community.focal)
    usable = np.flatnonzero(np.repeat(sound, actions.shape[1]))
    kept = usable[thinned(len(usable), _PLOTTED)]
    bound = bound_on(first)
    return Candidate(
        study.resident.label,
        {name: around.cues[name].ravel()[kept] for name in iteration.cues},
        dict(zip(study.species_spec.actions, actions.reshape(-1, actions.shape[2])[kept].T.copy(), strict=True)),
        bound.value,
        bound.stderr,
        _losses(bound.prospects, iteration.cues, bound.actions, bound.gains) if bound.prospects else Sheet({}),
    )


def _losses(prospects: ActionValues, cues: Sequence[str], best: Array, gains: Array) -> Sheet:
    """The cells of a coarse grid that account for most of the loss, each by its own costliest state."""
    knots = Knots.over({name: prospects.cues[name] for name in cues}, table_fitting.listed_cues(prospects))
    placing = knots.place(prospects.cues)
    cells = placing.knots[np.arange(len(placing.knots)), placing.shares.argmax(axis=1)]
    losses = (prospects.importance * gains).ravel()
    visits = np.broadcast_to(prospects.visits, gains.shape).ravel()
    totals = np.bincount(cells, losses)
    rows = []
    for cell in np.argsort(-totals)[:_LISTED]:
        if totals[cell] > max(1e-3 * totals.max(), 1e-10):
            own = np.flatnonzero(cells == cell)
            worst = np.unravel_index(own[losses[own].argmax()], gains.shape)
            row = {name: float(prospects.cues[name][worst]) for name in cues}
            for name, taken, better in zip(
                prospects.species_spec.actions, prospects.own[worst], best[worst], strict=True
            ):
                row |= {f"its {name}": float(taken), f"best {name}": float(better)}
            rows.append(row | {"share of visits": visits[own].sum(), "share of loss": totals[cell] / totals.sum()})
    return Sheet.of(rows)
