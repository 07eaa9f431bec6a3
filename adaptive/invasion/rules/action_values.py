"""What each action is worth to a rare mutant, at each of some states of the residents and in each of its own stages.

Arrays have an axis for the states, one for the stages (of length 1 if there are none), and then one for the actions.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from adaptive.compiler.model.interpreter import raise_pending
from adaptive.core.arrays import Array, thinned
from adaptive.core.constants import TINY
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.invasion.exponent.compute import resident_position
from adaptive.invasion.exponent.scalar import growth_of
from adaptive.invasion.rules import hidden_noise

_ORDINARY = 600.0
"""While the resident's log growth is above minus this, a factor that underflows is as bad as 0."""
_FEWEST_STRATA = 8
_COSTLY_ROWS = 4096


class ActionValues(ABC):
    """`rows` are the states, and `weights` their shares of the time. `own` are the resident's actions."""

    def __init__(self, community: Community, rows: Array, weights: Array, k: int) -> None:
        self.community = community
        self.rows = rows
        self.weights = weights / weights.sum()
        self.k = k
        self.pulsed = community.layout.are_pulses(rows)
        self._stretch = 1 / self.weights[~self.pulsed].sum() if self.pulsed.any() else 1.0
        """Pulses have weight but take no time. Growth is multiplied by this, so that its mean is per unit of time."""
        self.species = community.members[k].species
        self.species_spec = community.spec.species[self.species]
        self.bounds = np.array(self.species_spec.bounds)
        self.own = community.stage_actions(rows, k).copy()

    @property
    def cues(self) -> dict[str, Array]:
        found = {name: values[:, None] for name, values in self.community.cues(self.rows).items()}
        found |= {name: values[None] for name, values in self.community.spec.own_cues(self.species_spec).items()}
        return {name: np.broadcast_to(values, self.own.shape[:2]) for name, values in found.items()}

    @abstractmethod
    def adopt(self, actions: Array) -> Array:
        """Take these for the mutant's actions from now on, and return its log growth at each state."""

    @abstractmethod
    def values(self, actions: Array) -> Array:
        """What these actions are worth, each if taken once only. A small change in it is one in log growth."""

    @property
    def importance(self) -> Array:
        """How much each value counts towards the mutant's growth. They sum to 1."""
        return np.reshape(self.weights, (-1, 1))

    @property
    def visits(self) -> Array:
        """The share of all the mutant's decisions that are taken there."""
        return np.reshape(self.weights, (-1, 1))


class Immediate(ActionValues):
    """For a mutant whose growth is one number. With `draws`, it is averaged over these values of the hidden noise."""

    def __init__(
        self, community: Community, rows: Array, weights: Array, k: int, draws: tuple[Array, Array] | None = None
    ) -> None:
        super().__init__(community, rows, weights, k)
        self._each: Array = draws[0] if draws else rows
        self._chances: Array = draws[1] if draws else np.ones((len(rows), 1))
        self._careful = False
        self._careful = bool((self.values(self.own) < -_ORDINARY).any())

    def under(self, community: Community) -> "Immediate":
        """At the same states with other resident strategies. Those at which the model then fails don't count."""
        each = community.refilled(self._each)
        count = self._chances.shape[1]
        sound = ~np.isnan(stability.outcomes(community, each)).reshape(len(self.rows), -1).any(axis=1)
        raise_pending()
        return Immediate(community, each[::count], self.weights * sound, self.k, (each, self._chances))

    def adopt(self, actions: Array) -> Array:
        return self.values(actions)[:, 0]

    def values(self, actions: Array) -> Array:
        each = np.repeat(actions[:, 0], self._chances.shape[1], axis=0)
        rough = not (self._careful or self.community.spec.continuous)
        growth = growth_of(self.community, self.species, self._each, each, logarithm=not rough)
        raise_pending()
        if rough:
            with np.errstate(invalid="ignore"):
                growth = np.log(np.where(growth >= 0, np.maximum(growth, TINY), math.nan))
        return np.asarray(np.vecdot(growth.reshape(self._chances.shape), self._chances)[:, None] * self._stretch)


class Redrawing:
    """Draws again the noise that the cues of an attractor hide. `obstacle` says why that can't be done, if so."""

    def __init__(self, found: Settled) -> None:
        community = found.community
        self.hidden = hidden_noise.unseen_columns(community, found.sample.rows) if community.spec.noise else []
        self.outcomes: hidden_noise.NoiseOutcomes | None = None
        self.obstacle = ""
        if self.hidden and community.study.species_spec.structured:
            self.obstacle = "with stages, what an action is worth depends on later years"
        elif self.hidden:
            made = hidden_noise.outcomes_of(community.study, self.hidden)
            self.outcomes, self.obstacle = (None, made) if isinstance(made, str) else (made, "")

    def prospects(self, found: Settled, size: int, strata: int) -> Immediate | None:
        """At some states of this attractor, with about `size` rows in all; None if the model fails in any."""
        assert self.outcomes
        community = found.community
        rows = found.sample.rows
        if community.expensive_step:
            size = min(size, _COSTLY_ROWS)
            strata = max(strata // 8, _FEWEST_STRATA)
        count = hidden_noise.redraws(self.outcomes, rows[:1, community.layout.noise], strata)[1].size
        rows = rows[thinned(len(rows), size // max(count, 2 * _FEWEST_STRATA))]
        noise = community.layout.noise
        values, chances = hidden_noise.redraws(self.outcomes, rows[:, noise], strata)
        each = np.repeat(rows, chances.shape[1], axis=0)
        each[:, noise.start + np.array(self.hidden)] = values.reshape(len(each), -1)
        failed = np.isnan(stability.outcomes(community, each)).any()
        raise_pending()
        first = each[:: chances.shape[1]]
        if failed or not hidden_noise.same_cues(community, np.repeat(first, chances.shape[1], axis=0), each):
            return None
        return Immediate(community, first, np.ones(len(rows)), resident_position(found), (each, chances))
