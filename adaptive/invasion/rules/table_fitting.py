"""Selection on every entry of a table at once, and the best table against given residents."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.table import Table
from adaptive.invasion.rules.action_values import ActionValues
from adaptive.invasion.rules.best_actions import action_grid
from adaptive.invasion.rules.knots import Knots, Placing

MOST_CUES = 3
"""The most cues of the community that a fitted table may have. Each multiplies its knots."""
_MOST_KNOTS = 6000
_GAP = 1e-5
"""The step of a difference, as a share of an action's range."""
_FLAT = 1e-9
"""An action whose whole range is worth less than this at a visit is under no selection but rounding's."""
_SIGNIFICANT = 3.5
"""How many standard errors of selection a new knot needs, lest the table fit noise."""
_FEWEST_STATES = 3
"""With fewer states to go by, a new knot would not be fitted well."""
_LONGER = 1.25
_SHORTER = 0.5
_LONGEST = 0.25
_APPROACH = 0.9
_AT_BOUND = 1e-5
"""A move goes at most this share of the way to a bound until it is this close, since at a bound all may die."""
_REPLY_ROUNDS = 5
_REPLY_MOVES = 25


class Pull(NamedTuple):
    """Selection on a table, with a row for each knot and a column for each action.

    slope, stderr, curvature: the derivatives of the mutant's growth.
    weight: how much each knot counts.
    gain: about the most that changing each entry alone could add to that growth.
    """

    slope: Array
    stderr: Array
    curvature: Array
    weight: Array
    gain: Array

    @property
    def gain_per_visit(self) -> Array:
        return np.asarray(self.gain / np.where(self.weight > 0, self.weight, 1.0))


@np.errstate(all="ignore")
def derivatives(prospects: ActionValues, actions: Array) -> tuple[Array, Array]:
    """The slope and the curvature of each value in each action, times its importance; a row for each value."""
    (low, high) = prospects.bounds.T
    slopes = []
    curvatures = []
    centre = prospects.values(actions)
    for move in np.diag(_GAP * (high - low)):
        middle = np.where(move > 0, np.clip(actions, low + move, high - move), actions)
        above, below = (prospects.values(middle + side * move) for side in (1, -1))
        inside = (middle == actions).all(axis=-1)
        slopes.append((above - below) / (2 * move.sum()))
        curvatures.append(np.where(inside, (above + below - 2 * centre) / move.sum() ** 2, 0.0))
    weight = prospects.importance[..., None]
    slope, curvature = (
        np.nan_to_num(weight * np.stack(one, -1), posinf=1e9, neginf=-1e9) for one in (slopes, curvatures)
    )
    return slope.reshape(-1, len(low)), curvature.reshape(-1, len(low))


@np.errstate(all="ignore")
def pull_on(prospects: ActionValues, placing: Placing, table: Array, found: tuple[Array, Array]) -> Pull:
    """From the `derivatives` that were found at the table's actions."""
    low, high = prospects.bounds.T
    weight = placing.gather(np.broadcast_to(prospects.importance, prospects.own.shape[:2]).reshape(-1, 1))
    slope, curvature = map(placing.gather, found)
    slope[abs(slope) * (high - low) <= _FLAT * weight] = 0.0
    gain = _gains(slope, curvature, table, prospects.bounds)
    return Pull(slope, np.sqrt(placing.gather(found[0], 2)), curvature, weight, gain)


@np.errstate(all="ignore")
def _gains(slope: Array, curvature: Array, actions: Array, bounds: Array) -> Array:
    """The height of each parabola, within the bounds."""
    room = np.where(slope > 0, bounds[:, 1] - actions, actions - bounds[:, 0])
    move = np.fmin(room, np.where(curvature < 0, abs(slope / curvature), np.inf))
    return np.asarray(abs(slope) * move + np.minimum(curvature, 0.0) * move**2 / 2)


def uncoupled(slope: Array, coupling: Array | None, table: Array, bounds: Array) -> Array:
    """Newton's direction, at each knot where the actions are free and selection draws them to a balance.

    By its own slope alone, each action would keep undoing another's work.
    """
    if coupling is None:
        return slope
    free = (table > bounds[:, 0]) & (table < bounds[:, 1]) & (slope != 0)
    matrices = np.where(free[:, :, None] & free[:, None], -np.nan_to_num(coupling), np.eye(len(bounds)))
    drawn = (np.linalg.eigvals(matrices).real > 0).all(axis=1) & (np.linalg.cond(matrices) < 1e12)
    direction = slope.copy()
    direction[drawn] = np.linalg.solve(matrices[drawn], slope[drawn, :, None])[..., 0]
    return direction


class Climber:
    """Moves each entry of a table the way that selection pulls, by a step that shrinks whenever that way changes.

    So a rule settles between two actions that each invade the other, where the best reply would jump for ever.
    """

    def __init__(self, table: Array, bounds: Array, step: float) -> None:
        self.table = table
        (self._low, self._high) = bounds.T
        self._steps = np.full(table.shape, step)
        self._ways = np.zeros(table.shape)
        self._before = table

    def move(self, slope: Array) -> None:
        ways = np.sign(slope)
        span = self._high - self._low
        room = np.where(ways > 0, self._high - self.table, self.table - self._low)
        turning = ways * self._ways
        self._steps *= np.select([turning < 0, (turning > 0) & (room > 0)], [_SHORTER, _LONGER], 1.0)
        self._steps = np.minimum(self._steps, _LONGEST)
        self._ways = np.where(turning < 0, 0.0, ways)
        lengths = np.minimum(self._steps * span, np.where(room < _AT_BOUND * span, room, _APPROACH * room))
        self._before = self.table
        self.table = np.clip(self.table + ways * lengths, self._low, self._high)

    def step_back(self) -> None:
        self.table = self._before
        self._steps = self._steps / 4


def refined(
    prospects: ActionValues,
    knots: Knots,
    table: Array,
    found: tuple[Array, Array],
    least: float,
    complete: bool = False,
) -> Knots:
    """With a knot added wherever selection between two is beyond doubt, and worth `least` at each visit.

    If the cues are `complete`, and tell all that matters, any loss at a state is the table's fault, whatever its sign.
    """
    more = {}
    cues = prospects.cues
    losses = _gains(*found, knots.place(cues).spread(table), prospects.bounds)
    for i, (name, axis) in enumerate(knots.axes.items()):
        if name in knots.listed or len(axis) < 2:
            continue
        finer = knots.with_more({name: knots.midpoints()[name]})
        placing = finer.place(cues)
        pull = pull_on(prospects, placing, knots.carried(table, finer), found)
        wanted = (abs(pull.slope) > _SIGNIFICANT * pull.stderr) & (pull.gain_per_visit > least)
        if complete:
            enough = placing.gather(np.ones((len(losses), 1))) >= _FEWEST_STATES
            wanted |= enough & (placing.gather(losses) > least * (pull.weight + 1 / knots.size))
        along = np.moveaxis(wanted.reshape(*finer.shape, -1), i, 0).reshape(finer.shape[i], -1).any(axis=1)
        more[name] = finer.axes[name][along]
    finer = knots.with_more(more)
    return finer if finer.size <= _MOST_KNOTS else knots


def averaged(prospects: ActionValues, knots: Knots, actions: Array) -> Array:
    """The table that is nearest to these actions."""
    placing = knots.place(prospects.cues)
    weights = np.maximum(np.broadcast_to(prospects.importance, actions.shape[:2]).reshape(-1, 1), 1e-200)
    totals = placing.gather(weights)
    with np.errstate(invalid="ignore"):
        table = placing.gather(weights * actions.reshape(len(weights), -1)) / totals
    return np.clip(knots.filled(table, totals[:, 0] > 0), prospects.bounds[:, 0], prospects.bounds[:, 1])


@np.errstate(all="ignore")
def far_gains(prospects: ActionValues, placing: Placing, actions: Array, size: int) -> tuple[Array, Array]:
    """For each knot, the best of about `size` actions over the whole range, and what it would gain on these."""
    base = prospects.values(actions)
    grid = action_grid(prospects.bounds, size)
    gains = [prospects.importance * (prospects.values(np.broadcast_to(one, actions.shape)) - base) for one in grid]
    by_knot = placing.gather(np.nan_to_num(np.reshape(gains, (len(grid), -1)).T, nan=-1e9, neginf=-1e9))
    return grid[by_knot.argmax(axis=1)], by_knot.max(axis=1)


def listed_cues(prospects: ActionValues) -> list[str]:
    """The cues that have a knot at each of their values: the individual's own, and a map's time."""
    spec = prospects.community.spec
    timed = "time" in spec.cues and not (spec.continuous or spec.defines("cues"))
    return [*spec.own_cues(prospects.species_spec), *(["time"] if timed else [])]


def own_cue(prospects: ActionValues) -> list[str]:
    """The one of the individual's own cues that tells its stages apart, if the action matters in several."""
    own = prospects.community.spec.own_cues(prospects.species_spec)
    if own and acting_stages(prospects).sum() > 1:
        return [name for name, values in own.items() if len(set(values.tolist())) == len(values)][-1:]
    return []


@np.errstate(all="ignore")
def acting_stages(prospects: ActionValues) -> Array:
    """Which stages' values depend on the action."""
    low, high = prospects.bounds.T
    trials = [prospects.values(np.broadcast_to(low + x * (high - low), prospects.own.shape)) for x in (0.13, 0.5, 0.91)]
    return np.asarray((np.ptp(trials, axis=0) > _FLAT * abs(trials[0])).any(axis=0))


def best_table(prospects: ActionValues, cues: Sequence[str], start: Array, least: float) -> Table:
    """The table of these cues that grows fastest, from the actions `start`, with knots that gain `least` a visit."""
    knots = Knots.over({name: prospects.cues[name] for name in cues}, listed_cues(prospects))
    prospects.adopt(prospects.own)
    table = averaged(prospects, knots, start)
    moves = _REPLY_MOVES // 2 if prospects.community.expensive_step and len(prospects.rows) > 16 else _REPLY_MOVES
    for turn in range(_REPLY_ROUNDS):
        placing = knots.place(prospects.cues)
        climber = Climber(table, prospects.bounds, 0.1 / 2**turn)
        for move in range(moves + 1):
            actions = placing.spread(climber.table).reshape(start.shape)
            if not np.isfinite(prospects.adopt(actions)).all() and move:
                climber.step_back()
                continue
            found = derivatives(prospects, actions)
            if move < moves:
                climber.move(pull_on(prospects, placing, climber.table, found).slope)
        table = climber.table
        finer = refined(prospects, knots, climber.table, found, least)
        if turn == _REPLY_ROUNDS - 1 or (turn and finer.size == knots.size):
            break
        table = knots.carried(table, finer)
        knots = finer
    prospects.adopt(prospects.own)
    return knots.table(prospects.species_spec.actions, np.clip(table, *prospects.bounds.T))


def varying(prospects: ActionValues) -> list[str]:
    """The community's cues that change among these states, those that change most for their size first."""
    seen = prospects.community.cues(prospects.rows)
    spreads = {name: np.std(values) / (abs(values).mean() or 1.0) for name, values in seen.items()}
    moving = [name for name, spread in spreads.items() if spread > 1e-7 and name not in prospects.species_spec.actions]
    return sorted(moving, key=lambda name: -spreads[name])
