"""The selection gradient on every entry of a table at once, and the steps by which the entries follow it.

A knot is one point of a grid of cues. A `table` here has the actions at each knot, shape (knots, actions), and an entry
is one action at one knot. A decision is one pair of a state and a stage of some `ActionValues`, and arrays with a row
for each decision have those two axes flattened.

The natural rate is the typical size of the species' growth rates, which is 1 in a map. A bound here is an end of an
action's range.
"""

from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.invasion.rules.action_values import ActionValues
from adaptive.invasion.rules.knots import Placing

NEGLIGIBLE_VALUE = 1e-9
"""Selection on an action is taken as rounding error if it is tiny even over the action's whole range.

The limit is a change in value of this share of the natural rate.
"""

HUGE_VALUE = 1e9
"""An infinite derivative or loss is replaced by this times the natural rate, so that sums of them stay defined."""

_DIFFERENCE_STEP = 1e-5
"""The step of the central differences, as a share of an action's range."""

_MAX_CONDITION = 1e12
"""Newton's direction is not used at a knot whose Jacobian has a larger condition number than this."""

_STEP_GROWTH = 1.25
"""An entry's step is multiplied by this when selection keeps its direction."""

_STEP_SHRINKAGE = 0.5
"""An entry's step is multiplied by this when selection reverses."""

_SETBACK_SHRINKAGE = 0.25
"""All steps are multiplied by this when a move has to be undone."""

_MAX_STEP = 0.25
"""The longest step, as a share of an action's range."""

_APPROACH = 0.9
"""A move goes at most this share of the way to a bound, since at the bound itself all individuals may die."""

_AT_BOUND = 1e-5
"""An entry that is within this share of its range from a bound may move onto the bound itself."""


class Derivatives(NamedTuple):
    """The slope and the curvature of a mutant's exponent in each action at each decision.

    Both have shape (decisions, actions).
    """

    slope: Array
    curvature: Array


class TableSelection(NamedTuple):
    """Selection on the entries of a table. Each array has shape (knots, actions), except as noted.

    slope: the derivative of the mutant's exponent by each entry.
    stderr: the standard error of `slope`, if the decisions were independent.
    curvature: the second derivatives at the decisions, summed with the same weights as `slope`.
    weight: the importance of the decisions that each knot affects, of shape (knots, 1).
    gain: about the most that changing each entry alone could add to the exponent.
    """

    slope: Array
    stderr: Array
    curvature: Array
    weight: Array
    gain: Array

    @property
    def gain_per_visit(self) -> Array:
        """The `gain` per unit of the knot's `weight`. It can be large even where a knot is seldom used."""
        return np.asarray(self.gain / np.where(self.weight > 0, self.weight, 1.0))


@np.errstate(all="ignore")
def derivatives(action_values: ActionValues, actions: Array) -> Derivatives:
    """Return the derivatives of the exponent at `actions`, which have shape (states, stages, actions).

    Near a bound the slope is measured a little inside it, and the curvature is given as 0.
    """
    low, high = action_values.bounds.T
    slopes = []
    curvatures = []
    values = action_values.values(actions)
    for move in np.diag(_DIFFERENCE_STEP * (high - low)):
        step = move.sum()
        centre = np.where(move > 0, np.clip(actions, low + move, high - move), actions)
        above = action_values.values(centre + move)
        below = action_values.values(centre - move)
        is_centred = (centre == actions).all(axis=-1)
        slopes.append((above - below) / (2 * step))
        curvatures.append(np.where(is_centred, (above + below - 2 * values) / step**2, 0.0))
    importance = action_values.importance[..., None]
    huge = HUGE_VALUE * action_values.natural_rate

    def weighted(by_action: list[Array]) -> Array:
        finite = np.nan_to_num(importance * np.stack(by_action, axis=-1), posinf=huge, neginf=-huge)
        return np.reshape(finite, (-1, len(low)))

    return Derivatives(weighted(slopes), weighted(curvatures))


def importance_by_decision(action_values: ActionValues) -> Array:
    """Return the `importance` of each decision, of shape (decisions, 1)."""
    return np.broadcast_to(action_values.importance, action_values.resident_actions.shape[:2]).reshape(-1, 1)


@np.errstate(all="ignore")
def selection_on(
    action_values: ActionValues, placing: Placing, table: Array, at_decisions: Derivatives
) -> TableSelection:
    """Return the selection on a table, from the derivatives at the actions that it takes.

    `placing` places the decisions among the table's knots.
    """
    low, high = action_values.bounds.T
    weight = placing.sum_by_knot(importance_by_decision(action_values))
    slope = placing.sum_by_knot(at_decisions.slope)
    slope[abs(slope) * (high - low) <= NEGLIGIBLE_VALUE * action_values.natural_rate * weight] = 0.0
    curvature = placing.sum_by_knot(at_decisions.curvature)
    return TableSelection(
        slope=slope,
        stderr=np.sqrt(placing.sum_by_knot(at_decisions.slope, power=2)),
        curvature=curvature,
        weight=weight,
        gain=parabolic_gains(slope, curvature, table, action_values.bounds),
    )


def distance_to_bound(actions: Array, direction: Array, bounds: Array) -> Array:
    """Return how far each action is from its upper bound where `direction` is positive, and else from its lower."""
    return np.where(direction > 0, bounds[:, 1] - actions, actions - bounds[:, 0])


@np.errstate(all="ignore")
def parabolic_gains(slope: Array, curvature: Array, actions: Array, bounds: Array) -> Array:
    """Return the most that each action could gain within its bounds, if fitness were a parabola with these derivatives.

    Upward curvature is taken as none.
    """
    distance_to_peak = np.where(curvature < 0, abs(slope / curvature), np.inf)
    move = np.fmin(distance_to_bound(actions, slope, bounds), distance_to_peak)
    return np.asarray(abs(slope) * move + np.minimum(curvature, 0.0) * move**2 / 2)


def newton_direction(slope: Array, jacobian: Array, table: Array, bounds: Array) -> Array:
    """Return the direction in which to move each entry of the residents' table, where there are several actions.

    If each action followed its own `slope`, it could keep undoing the work of another. So Newton's direction is taken
    at each knot where selection leads to a stable balance, and the slope is taken at all other knots. `jacobian[k, i,
    j]` is the derivative of the slope for action i, at knot k, by the residents' action j.
    """
    is_free = (table > bounds[:, 0]) & (table < bounds[:, 1]) & (slope != 0)
    both_free = is_free[:, :, None] & is_free[:, None]
    matrices = np.where(both_free, -np.nan_to_num(jacobian), np.eye(len(bounds)))
    is_stable = (np.linalg.eigvals(matrices).real > 0).all(axis=1)
    solvable = is_stable & (np.linalg.cond(matrices) < _MAX_CONDITION)
    direction = slope.copy()
    direction[solvable] = np.linalg.solve(matrices[solvable], slope[solvable, :, None])[..., 0]
    return direction


class Climber:
    """Moves each entry of a `table` in the direction of selection, by a step that shrinks whenever that reverses.

    If two actions each invade the other, an entry so settles between them. Always taking the best reply would make it
    jump from one to the other for ever. `first_step` is a share of each action's range.
    """

    def __init__(self, table: Array, bounds: Array, first_step: float) -> None:
        self.table = table
        self._previous_table = table
        self._bounds = bounds
        self._steps = np.full(table.shape, first_step)
        self._previous_signs = np.zeros(table.shape)

    def move(self, direction: Array) -> None:
        """Move each entry by one step, up or down according to the sign of its `direction`."""
        low, high = self._bounds.T
        signs = np.sign(direction)
        distance = distance_to_bound(self.table, signs, self._bounds)
        reverses = signs * self._previous_signs < 0
        continues = (signs * self._previous_signs > 0) & (distance > 0)
        self._steps *= np.select([reverses, continues], [_STEP_SHRINKAGE, _STEP_GROWTH], 1.0)
        self._steps = np.minimum(self._steps, _MAX_STEP)
        self._previous_signs = np.where(reverses, 0.0, signs)  # The move after a reversal leaves the step as it is.

        span = high - low
        farthest = np.where(distance < _AT_BOUND * span, distance, _APPROACH * distance)
        self._previous_table = self.table
        self.table = np.clip(self.table + signs * np.minimum(self._steps * span, farthest), low, high)

    def step_back(self) -> None:
        """Undo the last move, and shorten all steps."""
        self.table = self._previous_table
        self._steps = self._steps * _SETBACK_SHRINKAGE
