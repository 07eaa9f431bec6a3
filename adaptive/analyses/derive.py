"""The analysis `derive`: the evolutionarily stable rule of a model, as a table of actions against cues.

The rule is found by best-reply iteration, which moves the table step by step the way that selection pulls it. The knots
of a table are the values of the cues at which it has entries. A mutant's gain is its invasion exponent. A rival is a
second table, of the same cues, that is fitted to invade the derived rule as a test of it.

`ActionValues` says what each action is worth to a rare mutant at a sample of the residents' states. Its arrays have the
shape (states, stages) or (states, stages, actions).
"""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import OptionRules, always
from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.errors import InputError, checked_within, unknown_name_error
from adaptive.core.identifiers import normalise_names
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.strategy import Fixed, Strategy
from adaptive.core.table import Table
from adaptive.ecology.attractors.search import chosen_attractor
from adaptive.ecology.attractors.settle import fresh_attractor_sample, settle
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.rules import table_fitting
from adaptive.invasion.rules.action_values import ActionValues
from adaptive.invasion.rules.best_reply_iteration import BestReplyIteration, RoundResult
from adaptive.invasion.rules.bound import action_values_on, bound_on, unbounded_reason
from adaptive.invasion.rules.knots import Knots, Placing
from adaptive.invasion.rules.verdict import ess_test
from adaptive.results.derivation import Candidate, Derivation, RuleMap
from adaptive.results.ess import Ess
from adaptive.results.sheets import Sheet

_DEFAULT_THRESHOLD = 1e-4
"""The share of the natural rate that counts as no gain. It is looser than for `ess`, since a table is never exact."""

_MIN_THRESHOLD = 1e-12
"""The smallest threshold allowed, over the natural rate. Rounding alone leaves exponents of about this size."""

_CLEAR_GAIN = 10
"""A gain counts as clearly positive if it is more than this many times the threshold."""

_STANDARD_ERRORS = 2
"""This many standard errors are subtracted from a mutant's exponent, to give a cautious estimate of its gain."""

_STRAIGHT = 1e-7
"""A knot is dropped from the final rule if each action there is on the straight line between the neighbouring knots.

This is the tolerance, as a share of the action's range.
"""

_FRESH_STREAM = 3000
"""The number of the random stream on which rival tables are fitted. They are judged on the following stream.

The iteration uses neither stream, so the test is independent of the search.
"""

_REDRAWN_THINNING = 8
"""The factor by which the sample of states is reduced for fitting rival tables, if the model has hidden noise.

Hidden noise is noise that no cue reveals. It is redrawn many times at each state, so each state costs more.
"""

_FAR_ACTIONS = 64
"""The rough number of actions, spread over their whole range, that are tried at each knot to start a rival table."""

_LATE_PART = 4
"""To test whether the iteration cycles, its steps are cut into this many equal parts, and the last part is examined."""

_WANDERING = 0.02
"""The iteration counts as cycling if, in its last steps, an action's mean varies by over this share of its range."""

_UNTRIED = 1e-9
"""A knot counts as never visited if less than this share of all individuals' decisions is taken near it."""

_TIE_TRIALS = 4
"""The number of evenly spaced values of an action that are tried at each knot, to see whether the action matters.

If all are worth the same to a mutant, the action is said to tie there.
"""

_PLOTTED_STATES = 1500
"""The greatest number of the residents' states that the result keeps for its figures."""

_CANDIDATE_DISTURBANCE = 0.2
"""The standard deviation of the random changes in log density that spread out the states for one figure.

That figure compares the user's resident with the derived rule, at states around the rule's attractor.
"""

_LISTED_CELLS = 8
"""The greatest number of rows in the table of losses, which says where the user's resident falls short of the best.

Each row is a cell of a coarse grid of the cues.
"""

_MIN_LOSS_SHARE = 1e-3
"""A cell of cue values is in the table of losses only if its loss is more than this share of the worst cell's."""

_MIN_LOSS = 1e-10
"""A cell is in the table of losses only if it costs more than this share of the natural rate. Less is rounding."""


@analysis(OptionRules(is_random=always))
def derive(
    scenario: ScenarioLike,
    cues: str | Sequence[str] | None = None,
    *,
    threshold: float | None = None,
    **options: Unpack[Options],
) -> Derivation:
    """Find the rule that no other can invade, as a table of actions against cues.

    cues: what the rule may see. By default, up to three cues that vary, the individual's own stage among them.
    threshold: the largest gain that counts as none. By default, 1e-4 of the model's natural rate (1 in a map).
        A table is only ever close to the true rule.

    Each entry of the table moves the way that selection pulls it, as found from expected growth and reproductive
    values. The last table is judged by the test of `ess`, on a fresh run. The search starts from the resident; if one
    is given, the result also compares it with the rule, and says where it loses most.
    """
    study = Study.of(scenario, options)
    chosen_cues = _checked_cues(study, cues)
    first_attractor = chosen_attractor(Community(study), 0)
    if not first_attractor.inhabited:
        raise InputError(f"The search starts from a resident that persists. {first_attractor.why_uninhabited}")
    if unbounded_reason(first_attractor):
        raise InputError("No rule can be derived where lineages carry states, or their own past matters. Try `evolve`.")
    rate = first_attractor.natural_rate
    if threshold is None:
        threshold = _DEFAULT_THRESHOLD * rate
    threshold = checked_within("threshold", threshold, _MIN_THRESHOLD * rate, max(rate, 1))

    iteration = BestReplyIteration(first_attractor, chosen_cues, threshold)
    best = iteration.run()
    rule = _simplest_table(study, best).named("derived rule")
    test_options: Any = {**options, "resident": rule, "seed": study.settings.seed + 1}
    test = ess_test(Study.of(scenario, test_options), None, threshold)
    action_values = iteration.action_values_near(best.attractor, 0.0)
    gain = _gain_with_same_cues(iteration, rule, test)

    # Drop the test's notes that name the rule. They warn of states beyond its table, which the test's bound covers.
    notes = [note for note in test.notes if rule.label not in note]
    if iteration.left_out_cues:
        notes.append(f"The rule doesn't see {', '.join(iteration.left_out_cues)}: a table has at most three cues.")
    resident_was_given = options.get("resident") is not None
    return Derivation(
        outcome=_outcome(iteration, test, gain),
        rule=rule,
        cues=iteration.cues,
        gain=gain,
        test=test,
        map=_rule_map(best, action_values, threshold),
        history=np.array(iteration.history),
        candidate=_candidate(first_attractor, iteration, best) if resident_was_given else None,
        inputs=study.inputs(analysis="derive", cues=iteration.cues, threshold=threshold),
        notes=notes,
    )


def _checked_cues(study: Study, cues: str | Sequence[str] | None) -> list[str]:
    """Return the cues that the user named, in the model's order. The list is empty if none was named."""
    spec = study.spec
    known = [name for name in spec.cues_of(study.species_spec) if name not in study.species_spec.actions]
    if not known:
        raise InputError(f"{spec.label} has no cues for a rule to use. `singular` finds the best fixed action.")
    names = normalise_names((cues,) if isinstance(cues, str) else tuple(cues or ()))
    for name in names:
        if name in known:
            continue
        if name in (*spec.noise, *spec.recorded):
            raise InputError(f"No individual can see {name}. To make it a cue, return it from a method `cues`.")
        raise unknown_name_error("cue", name, known)
    distinct = set(names)
    if len(distinct) > table_fitting.MAX_TABLE_CUES:
        raise InputError(
            f"A derived rule has at most {table_fitting.MAX_TABLE_CUES} cues, and {len(distinct)} are past that."
        )
    if len(distinct - set(spec.cues)) > 1:
        raise InputError("Give only one of the individual's own cues: `stage` says all that the others do.")
    return [name for name in known if name in distinct]


def _simplest_table(study: Study, best: RoundResult) -> Table:
    """Return the table of the iteration's best round, without the knots at which no action bends."""
    action_ranges = np.ptp(study.species_spec.bounds, axis=1)
    knots = best.knots.simplified(best.table, _STRAIGHT * action_ranges)
    return knots.as_strategy(study.species_spec.actions, best.knots.interpolate_onto(best.table, knots))


def _passes(test: Ess, threshold: float) -> bool:
    """True if the test of `ess` shows that no rule at all gains more than the threshold."""
    return test.verdict == "uninvadable" and test.bound <= threshold


def _gain_with_same_cues(iteration: BestReplyIteration, rule: Table, test: Ess) -> float:
    """Return the largest invasion exponent found against `rule`, among rules that use the same cues.

    If `test` has shown that no rule at all gains more than the threshold, its bound is returned without a search.
    """
    gain = test.bound if _passes(test, iteration.threshold) else _gain_of_rival_tables(iteration, rule)
    invader = test.invader
    if invader and _uses_only(invader.strategy, [*iteration.cues, *iteration.study.species_spec.actions]):
        # The test's invader knows no more than the rivals, but may have finer knots.
        gain = float(np.fmax(gain, invader.exponent - _STANDARD_ERRORS * invader.stderr))
    return gain


def _uses_only(strategy: Strategy | None, names: Sequence[str]) -> bool:
    """True if a strategy is fixed, or is a table whose columns are all among `names`."""
    return isinstance(strategy, Fixed) or (isinstance(strategy, Table) and set(strategy.columns) <= set(names))


def _gain_of_rival_tables(iteration: BestReplyIteration, rule: Table) -> float:
    """Fit tables of the same cues to invade `rule`, and return the most that one gains on a run it wasn't fitted to.

    One rival starts from the rule's own actions, and one from the best of a coarse grid of actions at each knot. The
    gain is NaN if the population doesn't persist under the rule.
    """
    study = iteration.study.with_stream(_FRESH_STREAM)
    fitting_run = settle(Community.of(study, [study.fit(rule)]))
    if not fitting_run.inhabited:
        return float("nan")
    judging_run = fitting_run
    if not fitting_run.sample.repeats:
        judging_run = fresh_attractor_sample(fitting_run, study.settings.steps, _FRESH_STREAM + 1) or fitting_run

    states = iteration.states
    if iteration.hidden_noise.outcomes:
        states //= _REDRAWN_THINNING
    action_values = action_values_on(fitting_run, iteration.hidden_noise, states)
    resident_actions = action_values.resident_actions
    action_values.adopt(resident_actions)
    placing = _place_on_coarse_grid(action_values, iteration.cues)
    best_at_knots, _ = table_fitting.distant_gains(action_values, placing, resident_actions, _FAR_ACTIONS)
    far_actions = placing.interpolate_table(best_at_knots).reshape(resident_actions.shape)
    rivals = [
        table_fitting.best_table(action_values, iteration.cues, start, iteration.threshold)
        for start in (resident_actions, far_actions)
    ]
    gains = exponents(judging_run, [study.fit(rival) for rival in rivals])
    return float(np.max(gains.exponent - _STANDARD_ERRORS * gains.stderr, initial=0.0))


def _place_on_coarse_grid(action_values: ActionValues, cues: Sequence[str]) -> Placing:
    """Return where each state and stage of `action_values` lies among a few knots that span these cues."""
    values = {name: action_values.cues[name] for name in cues}
    knots = Knots.over(values, table_fitting.discrete_cues(action_values))
    return knots.place(action_values.cues)


def _outcome(iteration: BestReplyIteration, test: Ess, gain: float) -> str:
    """Return the word for how the search ended, as `Derivation` lists them.

    `gain` is the largest invasion exponent found against the derived rule, among rules that use the same cues.
    """
    if not test.tests[0].searched:
        return "extinct" if test.attractors[0].kind == "extinct" else "unresolved"
    if _passes(test, iteration.threshold):
        return "ess"
    if gain <= iteration.threshold:
        return "ess for its cues" if test.bound > _CLEAR_GAIN * iteration.threshold else "approximate"
    if iteration.died:
        return "extinct"
    if iteration.disruptive:
        return "disruptive"
    mean_actions = np.array(iteration.history)[:, 1:]
    late_actions = mean_actions[-len(mean_actions) // _LATE_PART :]
    action_ranges = np.ptp(iteration.study.species_spec.bounds, axis=1)
    wanders = (np.ptp(late_actions, axis=0) > _WANDERING * action_ranges).any()
    return "cycles" if wanders else "approximate"


def _rule_map(best: RoundResult, action_values: ActionValues, threshold: float) -> RuleMap:
    """Return the data for the figure of the rule: its table, how often each knot is visited, and where actions tie."""
    species_spec = action_values.species_spec
    placing = best.knots.place(action_values.cues)
    visits = _sum_at_knots(action_values, placing, action_values.visits)[:, 0]
    is_tried = visits >= _UNTRIED
    ties = _ties(action_values, placing, threshold)
    kept = evenly_spaced_indices(len(action_values.rows), _PLOTTED_STATES)
    community_cues = action_values.community.cues(action_values.rows)
    return RuleMap(
        axes=best.knots.axes,
        actions=dict(zip(species_spec.actions, best.table.T.copy(), strict=True)),
        bounds={name: list(ends) for name, ends in zip(species_spec.actions, species_spec.bounds, strict=True)},
        visits=np.where(is_tried, visits, 0.0),
        ties={name: is_tied & is_tried for name, is_tied in ties.items()},
        states={name: community_cues[name][kept] for name in best.knots.axes if name in community_cues},
    )


def _sum_at_knots(action_values: ActionValues, placing: Placing, weights: Array) -> Array:
    """Share out weights, which broadcast to (states, stages), among the knots. Return an array of shape (knots, 1)."""
    return placing.sum_by_knot(np.broadcast_to(weights, action_values.resident_actions.shape[:2]).reshape(-1, 1))


def _ties(action_values: ActionValues, placing: Placing, threshold: float) -> dict[str, Array]:
    """Return, for each action, a flag for each knot: True if the action's value there hardly matters to a mutant."""
    resident_actions = action_values.resident_actions
    negligible = _CLEAR_GAIN * threshold * _sum_at_knots(action_values, placing, action_values.importance)
    resident_values = action_values.values(resident_actions)
    ties: dict[str, Any] = {}
    for i, name in enumerate(action_values.species_spec.actions):
        low, high = action_values.bounds[i]
        is_this_action = np.arange(resident_actions.shape[2]) == i
        gains = []
        for value in np.linspace(low, high, _TIE_TRIALS):
            trial = np.where(is_this_action, value, resident_actions)
            gains.append((action_values.importance * (action_values.values(trial) - resident_values)).ravel())
        gains_at_knots = placing.sum_by_knot(np.stack(gains, axis=1))
        ties[name] = (abs(gains_at_knots) <= negligible).all(axis=1)
    return ties


def _candidate(attractor: Settled, iteration: BestReplyIteration, best: RoundResult) -> Candidate:
    """Compare the resident that the user gave with the derived rule.

    The result has the resident's actions at states around the derived rule's attractor. It also says how much the
    resident loses against the best actions, and where, on the resident's own `attractor`.
    """
    around_rule = iteration.action_values_near(best.attractor, _CANDIDATE_DISTURBANCE)
    study = attractor.community.study
    community = Community.of(study, [study.resident])
    rows = community.blank_rows_like(around_rule.rows)
    model_works = ~np.isnan(stability.outcomes(community, rows)).any(axis=1)  # This also fills in the rows' actions.
    actions = community.stage_actions(rows, community.focal)
    _, stage_count, action_count = actions.shape
    usable = np.flatnonzero(np.repeat(model_works, stage_count))
    kept = usable[evenly_spaced_indices(len(usable), _PLOTTED_STATES)]
    kept_actions = actions.reshape(-1, action_count)[kept]
    bound = bound_on(attractor)
    return Candidate(
        label=study.resident.label,
        cues={name: around_rule.cues[name].ravel()[kept] for name in iteration.cues},
        actions=dict(zip(study.species_spec.actions, kept_actions.T.copy(), strict=True)),
        bound=bound.value,
        stderr=bound.stderr,
        losses=_losses(bound.action_values, iteration.cues, bound.actions, bound.gains)
        if bound.action_values
        else Sheet({}),
    )


def _losses(action_values: ActionValues, cues: Sequence[str], best_actions: Array, gains: Array) -> Sheet:
    """Return a table of the cells of a coarse grid in which the resident loses most, each at its costliest state.

    `best_actions` has the shape (states, stages, actions). `gains`, of shape (states, stages), is what the best
    actions gain over the resident's each time that an individual is in that state and stage.
    """
    placing = _place_on_coarse_grid(action_values, cues)
    cells = placing.knots[np.arange(len(placing.knots)), placing.shares.argmax(axis=1)]  # Each state's nearest knot.
    losses = (action_values.importance * gains).ravel()
    visits = np.broadcast_to(action_values.visits, gains.shape).ravel()
    cell_losses = np.bincount(cells, losses)
    rows = []
    for cell in np.argsort(-cell_losses)[:_LISTED_CELLS]:
        if cell_losses[cell] > max(_MIN_LOSS_SHARE * cell_losses.max(), _MIN_LOSS * action_values.natural_rate):
            members = np.flatnonzero(cells == cell)
            worst = np.unravel_index(members[losses[members].argmax()], gains.shape)
            row = {name: float(action_values.cues[name][worst]) for name in cues}
            for i, name in enumerate(action_values.species_spec.actions):
                row[f"its {name}"] = float(action_values.resident_actions[worst][i])
                row[f"best {name}"] = float(best_actions[worst][i])
            row["share of visits"] = visits[members].sum()
            row["share of loss"] = cell_losses[cell] / cell_losses.sum()
            rows.append(row)
    return Sheet.of(rows)
