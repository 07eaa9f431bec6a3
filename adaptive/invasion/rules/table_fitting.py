"""Fitting a table to given residents: choosing its cues and knots, and finding the entries that grow fastest.

A knot is one point of a grid of cues, and a `table` here has the actions at each knot, shape (knots, actions). Other
arrays of actions have shape (states, stages, actions), as in `action_values`.

A decision is one pair of a state and a stage, and its importance is how much it counts towards the mutant's exponent. A
gain "per visit" is a gain in that exponent, divided by the importance of the decisions that a knot affects.
"""

from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.table import Table
from adaptive.invasion.rules.action_values import ActionValues
from adaptive.invasion.rules.best_actions import action_grid
from adaptive.invasion.rules.knots import Knots, Placing
from adaptive.invasion.rules.table_selection import (
    HUGE_VALUE,
    NEGLIGIBLE_VALUE,
    Climber,
    Derivatives,
    derivatives,
    importance_by_decision,
    parabolic_gains,
    selection_on,
)

MAX_TABLE_CUES = 3
"""The most cues that a fitted table may have. Each multiplies the number of its knots."""

_MIN_CUE_VARIATION = 1e-7
"""A cue whose standard deviation is at most this share of its mean magnitude is taken to be constant."""

_PROBED_ACTIONS = (0.13, 0.5, 0.91)
"""The actions, as shares of their ranges, that are tried to see whether a stage's value depends on its actions.

They are not symmetric about the middle, where a symmetric function would give equal values.
"""

_MIN_IMPORTANCE = 1e-200
"""The least weight of a decision in an average, so that a knot with only unimportant decisions still has a mean."""

_MAX_KNOTS = 6000
"""The most knots to which a table is refined. More would fit better, but take longer to fit and to look up."""

_SIGNIFICANT = 3.5
"""A knot is added only if its selection gradient exceeds this many standard errors, so that noise isn't fitted."""

_MIN_DECISIONS_PER_KNOT = 3
"""A knot that is added without passing the test of `_SIGNIFICANT` must affect at least this many decisions.

Each decision counts by the knot's weight in the interpolation there.
"""

_FITTING_ROUNDS = 5
"""The most rounds of `best_table`. Each round moves the entries, and then adds knots."""

_MOVES_PER_ROUND = 25
"""The number of moves in each round of `best_table`. It is halved where action values are slow to compute."""

_FIRST_STEP = 0.1
"""The first step of the first round, as a share of an action's range. It is halved for each further round."""


def cues_by_variation(action_values: ActionValues) -> list[str]:
    """Return the community's cues that vary among the states, beginning with the one that varies most for its size."""
    variation = {}
    for name, values in action_values.community.cues(action_values.rows).items():
        if name not in action_values.species_spec.actions:
            variation[name] = np.std(values) / (abs(values).mean() or 1.0)
    varying = [name for name in variation if variation[name] > _MIN_CUE_VARIATION]
    return sorted(varying, key=lambda name: -variation[name])


@np.errstate(all="ignore")
def acting_stages(action_values: ActionValues) -> Array:
    """Return, for each stage, whether its value depends on the actions at any state."""
    low, high = action_values.bounds.T
    probes = [
        np.broadcast_to(low + share * (high - low), action_values.resident_actions.shape) for share in _PROBED_ACTIONS
    ]
    values = [action_values.values(probe) for probe in probes]
    return np.asarray((np.ptp(values, axis=0) > NEGLIGIBLE_VALUE * abs(values[0])).any(axis=0))


def stage_cue(action_values: ActionValues) -> list[str]:
    """Return, in a list, one cue by which an individual tells all its stages apart.

    The list is empty if there is no such cue, or if the actions matter in one stage at most.
    """
    own_cues = action_values.community.spec.own_cues(action_values.species_spec)
    if not own_cues or acting_stages(action_values).sum() <= 1:
        return []
    distinguishing = [name for name, values in own_cues.items() if len(set(values.tolist())) == len(values)]
    return distinguishing[-1:]


def default_cues(action_values: ActionValues) -> tuple[list[str], list[str]]:
    """Return the cues that a table gets by default, in the model's order; and the varying cues that are left out.

    The table gets the `stage_cue`, and then the community's most variable cues, up to `MAX_TABLE_CUES` in all.
    """
    varying = cues_by_variation(action_values)
    of_stage = stage_cue(action_values)
    capacity = MAX_TABLE_CUES - len(of_stage)
    chosen = {*varying[:capacity], *of_stage}
    return [name for name in action_values.cues if name in chosen], varying[capacity:]


def discrete_cues(action_values: ActionValues) -> list[str]:
    """Return the discrete cues, which get a knot at each of their values: the individual's own, and a map's time."""
    spec = action_values.community.spec
    discrete = list(spec.own_cues(action_values.species_spec))
    if "time" in spec.cues and not spec.continuous and not spec.defines("cues"):
        discrete.append("time")
    return discrete


def initial_knots(action_values: ActionValues, cues: Sequence[str]) -> Knots:
    """Return a coarse grid over the values that these cues take at the states."""
    return Knots.over({name: action_values.cues[name] for name in cues}, discrete_cues(action_values))


def average_onto(action_values: ActionValues, knots: Knots, actions: Array) -> Array:
    """Return the table in which each knot has the mean of the `actions` around it, weighted by their importance."""
    placing = knots.place(action_values.cues)
    weights = np.maximum(importance_by_decision(action_values), _MIN_IMPORTANCE)
    total_weights = placing.sum_by_knot(weights)
    with np.errstate(invalid="ignore"):
        table = placing.sum_by_knot(weights * actions.reshape(len(weights), -1)) / total_weights
    table = knots.fill_from_nearest(table, known=total_weights[:, 0] > 0)
    return np.clip(table, action_values.bounds[:, 0], action_values.bounds[:, 1])


def refine_knots(
    action_values: ActionValues,
    knots: Knots,
    table: Array,
    at_decisions: Derivatives,
    min_gain: float,
    cues_are_complete: bool = False,
) -> Knots:
    """Return the grid with each interval halved where a knot in its middle would be under significant selection.

    at_decisions: the derivatives at the table's actions.
    min_gain: the least gain per visit for which a knot is added.
    cues_are_complete: whether the cues tell all that matters. If the table's action at a state falls short of the best,
        the grid must then be too coarse. So a knot is also added where such shortfalls are large, even if the selection
        gradients around it cancel.

    The grid is returned unchanged if it would grow too large.
    """
    cues = action_values.cues
    actions = knots.place(cues).interpolate_table(table)
    losses = parabolic_gains(at_decisions.slope, at_decisions.curvature, actions, action_values.bounds)
    new_values = {}
    for dimension, (name, axis) in enumerate(knots.axes.items()):
        if name in knots.discrete or len(axis) < 2:
            continue
        halved = knots.with_midpoints(name)
        placing = halved.place(cues)
        selection = selection_on(action_values, placing, knots.interpolate_onto(table, halved), at_decisions)
        wanted = (abs(selection.slope) > _SIGNIFICANT * selection.stderr) & (selection.gain_per_visit > min_gain)
        if cues_are_complete:
            well_sampled = placing.sum_by_knot(np.ones((len(losses), 1))) >= _MIN_DECISIONS_PER_KNOT
            wanted |= well_sampled & (placing.sum_by_knot(losses) > min_gain * (selection.weight + 1 / knots.size))
        wanted_by_value = np.moveaxis(wanted.reshape(*halved.shape, -1), dimension, 0)
        new_values[name] = halved.axes[name][wanted_by_value.reshape(len(wanted_by_value), -1).any(axis=1)]
    finer = knots.with_values(new_values)
    return finer if finer.size <= _MAX_KNOTS else knots


@np.errstate(all="ignore")
def distant_gains(action_values: ActionValues, placing: Placing, actions: Array, grid_size: int) -> tuple[Array, Array]:
    """Search the whole range of the actions at each knot, on an `action_grid` of `grid_size`.

    Return the best point of that grid for each knot, of shape (knots, actions); and what the decisions around the knot
    would add to the exponent by taking it in place of `actions`, of shape (knots,).
    """
    current_values = action_values.values(actions)
    grid = action_grid(action_values.bounds, grid_size)
    gains = []
    for point in grid:
        values = action_values.values(np.broadcast_to(point, actions.shape))
        gains.append((action_values.importance * (values - current_values)).ravel())
    worst = -HUGE_VALUE * action_values.natural_rate
    gains_by_knot = placing.sum_by_knot(np.nan_to_num(np.transpose(gains), nan=worst, neginf=worst))
    return grid[gains_by_knot.argmax(axis=1)], gains_by_knot.max(axis=1)


def best_table(action_values: ActionValues, cues: Sequence[str], start: Array, min_gain: float) -> Table:
    """Return the table of these cues that grows fastest, by a local search from the actions `start`.

    Knots are added wherever one would gain `min_gain` per visit.
    """
    knots = initial_knots(action_values, cues)
    action_values.adopt(action_values.resident_actions)
    table = average_onto(action_values, knots, start)
    for round_number in range(_FITTING_ROUNDS):
        table, at_decisions = _climb(action_values, knots, table, first_step=_FIRST_STEP / 2**round_number)
        if round_number == _FITTING_ROUNDS - 1:
            break
        finer = refine_knots(action_values, knots, table, at_decisions, min_gain)
        if round_number > 0 and finer.size == knots.size:
            break
        table = knots.interpolate_onto(table, finer)
        knots = finer
    action_values.adopt(action_values.resident_actions)
    return knots.as_strategy(action_values.species_spec.actions, np.clip(table, *action_values.bounds.T))


def _climb(action_values: ActionValues, knots: Knots, table: Array, first_step: float) -> tuple[Array, Derivatives]:
    """Move a mutant's table up its selection gradient for one round. Return the table and the last derivatives."""
    moves = _MOVES_PER_ROUND // 2 if action_values.is_slow else _MOVES_PER_ROUND
    placing = knots.place(action_values.cues)
    climber = Climber(table, action_values.bounds, first_step)
    for move in range(moves + 1):  # The last pass only checks the last move.
        actions = placing.interpolate_table(climber.table).reshape(action_values.resident_actions.shape)
        log_growth = action_values.adopt(actions)
        if move > 0 and not np.isfinite(log_growth).all():
            climber.step_back()
            continue
        at_decisions = derivatives(action_values, actions)
        if move < moves:
            climber.move(selection_on(action_values, placing, climber.table, at_decisions).slope)
    return climber.table, at_decisions
