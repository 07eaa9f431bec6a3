"""What each action is worth to a rare mutant, at each of some states of the residents and in each of its own stages.

Arrays of actions have shape (states, stages, actions), and arrays of values have shape (states, stages). A species
without stages has one stage.

Hidden noise is noise that no cue shows to an individual. To average over it, its distribution is cut into equally
likely parts, or strata, and one value is drawn from each. A model's steps are expensive if the model is large or runs
in Python (`Community.expensive_step`).
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from adaptive.compiler.model.callbacks import raise_pending
from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.constants import TINY
from adaptive.core.lazy import lazy
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.natural_rate import natural_rate
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.invasion.exponent.compute import resident_position
from adaptive.invasion.exponent.scalar import growth_of
from adaptive.invasion.rules import hidden_noise

_DEEP_LOG_FACTOR = -600.0
"""If the resident's log growth factor is ever below this, mutants' factors that underflow are computed again.

That needs arithmetic with unlimited range, which is slow. Above this level it isn't needed, since a factor that
underflows is far worse than the resident's, whatever its exact value.
"""

_FEW_STATES = 16
"""At up to this many states, even a model whose steps are expensive gives action values quickly."""

_EXPENSIVE_MAX_ROWS = 4096
"""For a model whose steps are expensive, the limit on the number of states times the draws of hidden noise at each."""

_EXPENSIVE_STRATA_DIVISOR = 8
"""A model whose steps are expensive gets this many times fewer strata of hidden noise, down to `_MIN_STRATA`."""

_MIN_STRATA = 8
"""The fewest strata of hidden noise. With few strata, a mutant seems to gain by betting on the values drawn."""

_MIN_ROWS_PER_STATE = 16
"""The least number of draws that a state is charged for, when a limit on rows is divided among the states.

Otherwise noise with only a few possible values would allow a vast number of states.
"""


class ActionValues(ABC):
    """The value of any actions to a rare mutant, at some states of the residents.

    rows: the states, as rows of the `community`.
    weights: each state's share of the time, of shape (states,).
    resident: the position, among the community's members, of a resident type of the mutant's species.
    resident_actions: that resident's actions.
    bounds: the least and the greatest value of each action, of shape (actions, 2).
    is_pulse: which rows are those of pulses.

    With stages, a value depends on what the mutant does at other times. So call `adopt` to set those usual actions
    before calling `values`.
    """

    def __init__(self, community: Community, rows: Array, weights: Array, resident: int) -> None:
        self.community = community
        self.rows = rows
        self.weights = weights / weights.sum()
        self.resident = resident
        self.species = community.members[resident].species
        self.species_spec = community.spec.species[self.species]
        self.bounds = np.array(self.species_spec.bounds)
        self.resident_actions = community.stage_actions(rows, resident).copy()
        self.is_pulse = community.layout.are_pulses(rows)
        self._per_unit_time = 1 / self.weights[~self.is_pulse].sum() if self.is_pulse.any() else 1.0
        """Pulses have weight but take no time. Growth is multiplied by this, so that its mean is per unit of time."""

    @lazy
    def natural_rate(self) -> float:
        """The typical size of the species' growth rates at these states. Thresholds on values are shares of this."""
        return natural_rate(self.community, self.species, self.rows, self.weights)

    @property
    def cues(self) -> dict[str, Array]:
        """Each cue of the community and of the individual's own stage, with values of shape (states, stages)."""
        cues = {name: values[:, None] for name, values in self.community.cues(self.rows).items()}
        cues |= {name: values[None] for name, values in self.community.spec.own_cues(self.species_spec).items()}
        return {name: np.broadcast_to(values, self.resident_actions.shape[:2]) for name, values in cues.items()}

    @property
    def is_slow(self) -> bool:
        """Whether `values` takes so long that searches should make do with fewer calls."""
        return self.community.expensive_step and len(self.rows) > _FEW_STATES

    @abstractmethod
    def adopt(self, actions: Array) -> Array:
        """Make these the mutant's usual actions, and return its log growth with them, of shape (states,)."""

    @abstractmethod
    def values(self, actions: Array) -> Array:
        """Return what each of these actions is worth if it is taken once, and the usual actions at all other times.

        A small change in a value, times its `importance`, is the change in the mutant's exponent.
        """

    @property
    def importance(self) -> Array:
        """How much the value at each state and stage counts towards the mutant's exponent. The entries sum to 1."""
        return np.reshape(self.weights, (-1, 1))

    @property
    def visits(self) -> Array:
        """The share of all the mutant's decisions that it takes at each state and stage."""
        return np.reshape(self.weights, (-1, 1))


class NoiseDraws(NamedTuple):
    """Several draws of the hidden noise at each state.

    rows: a row for each draw, with those of one state next to each other.
    chances: the chance of each draw, of shape (states, draws).
    """

    rows: Array
    chances: Array


class ImmediateValues(ActionValues):
    """Action values for a mutant without stages. An action's value is the log growth that it gives at once.

    With `draws`, it is the expectation of that log growth over the hidden noise.
    """

    def __init__(
        self, community: Community, rows: Array, weights: Array, resident: int, draws: NoiseDraws | None = None
    ) -> None:
        super().__init__(community, rows, weights, resident)
        self._draws = draws or NoiseDraws(rows, np.ones((len(rows), 1)))
        self._draws_per_state = self._draws.chances.shape[1]
        self._ignores_underflow = not community.spec.continuous
        if (self.values(self.resident_actions) < _DEEP_LOG_FACTOR).any():
            self._ignores_underflow = False

    def in_community(self, community: Community) -> "ImmediateValues":
        """Return the action values at the same states, in a community with other resident strategies.

        A state at which the model then fails gets the weight 0.
        """
        draw_rows = community.blank_rows_like(self._draws.rows)
        next_states = stability.outcomes(community, draw_rows)
        raise_pending()
        is_valid = ~np.isnan(next_states).reshape(len(self.rows), -1).any(axis=1)
        rows = draw_rows[:: self._draws_per_state]
        draws = NoiseDraws(draw_rows, self._draws.chances)
        return ImmediateValues(community, rows, self.weights * is_valid, self.resident, draws)

    def adopt(self, actions: Array) -> Array:
        return self.values(actions)[:, 0]

    def values(self, actions: Array) -> Array:
        rows, chances = self._draws
        actions_by_draw = np.repeat(actions[:, 0], self._draws_per_state, axis=0)
        growth = growth_of(self.community, self.species, rows, actions_by_draw, logarithm=not self._ignores_underflow)
        raise_pending()
        if self._ignores_underflow:  # Then `growth` holds the plain factors.
            with np.errstate(invalid="ignore"):
                growth = np.log(np.where(growth >= 0, np.maximum(growth, TINY), math.nan))
        expected_growth = np.vecdot(growth.reshape(chances.shape), chances)
        return np.asarray(expected_growth[:, None] * self._per_unit_time)


class HiddenNoise:
    """The noise that no cue shows on an attractor, and the means to draw it again at each state.

    A mutant can't know such noise, so an action's value is an expectation over it.

    columns: the positions of the hidden kinds among all the model's kinds of noise.
    outcomes: the sample from which the hidden noise is drawn; None if no noise is hidden, or if it can't be drawn
        again.
    obstacle: why hidden noise can't be drawn again, as a clause; or "".
    """

    def __init__(self, attractor: Settled) -> None:
        community = attractor.community
        self.columns = hidden_noise.hidden_columns(community, attractor.sample.rows)
        self.outcomes: hidden_noise.NoiseOutcomes | None = None
        self.obstacle = ""
        if not self.columns:
            return
        if community.study.species_spec.structured:
            self.obstacle = "with stages, what an action is worth depends on later years"
            return
        outcomes_or_obstacle = hidden_noise.outcomes_of(community.study, self.columns)
        if isinstance(outcomes_or_obstacle, str):
            self.obstacle = outcomes_or_obstacle
        else:
            self.outcomes = outcomes_or_obstacle

    def expected_values(self, attractor: Settled, max_rows: int, strata: int) -> ImmediateValues | None:
        """Return action values that are expectations over the hidden noise, at evenly spaced states of an attractor.

        max_rows: the limit on the number of states times the number of draws at each.
        strata: the most draws at each state.

        Return None if the model fails for some draw, or if a draw changes a cue after all.
        """
        assert self.outcomes
        community = attractor.community
        noise = community.layout.noise
        if community.expensive_step:
            max_rows = min(max_rows, _EXPENSIVE_MAX_ROWS)
            strata = max(strata // _EXPENSIVE_STRATA_DIVISOR, _MIN_STRATA)
        rows = attractor.sample.rows
        _, chances_at_first_state = hidden_noise.draw_again(self.outcomes, rows[:1, noise], strata)
        draws_per_state = chances_at_first_state.size
        rows = rows[evenly_spaced_indices(len(rows), max_rows // max(draws_per_state, _MIN_ROWS_PER_STATE))]

        drawn_noise, chances = hidden_noise.draw_again(self.outcomes, rows[:, noise], strata)
        draw_rows = np.repeat(rows, draws_per_state, axis=0)
        draw_rows[:, noise.start + np.array(self.columns)] = drawn_noise.reshape(len(draw_rows), -1)
        model_fails = np.isnan(stability.outcomes(community, draw_rows)).any()
        raise_pending()
        first_draws = draw_rows[::draws_per_state]
        if model_fails:
            return None
        if not hidden_noise.same_cues(community, np.repeat(first_draws, draws_per_state, axis=0), draw_rows):
            return None
        draws = NoiseDraws(draw_rows, chances)
        return ImmediateValues(community, first_draws, np.ones(len(rows)), resident_position(attractor), draws)
