"""The equations of the residents, and of rare mutants beside them.

`drivers` are the values that come from outside the community: the time within the season, noise, and a record's values.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.model.spec import ModelSpec
from adaptive.reference.ecosystem import Ecosystem, Type
from adaptive.reference.objects import NoAnswer
from adaptive.reference.world import World, own_state

_UNDERFLOW = 1e-290
"""The reference method gives up if a living resident's density falls to this, since it is about to underflow."""


class Lineage(NamedTuple):
    """One rare mutant, and where its numbers lie in the state vector `y` that `Equations` advances.

    A mutant is too rare to affect anything, so only its shares among the stages and the log of its size are kept.
    """

    mutant: Type
    log_size: int
    shares: slice
    carried: slice


class Equations:
    """The joint dynamics of an ecosystem and rare mutants of one of its species.

    The vector `y` is the ecosystem's state, followed by each mutant's log size, shares of stages and carried states.

    If `scarcity` is above 0, the species is absent and there is one mutant, which is also the species' only type.
    The model is then shown that mutant at the density `scarcity`, however its lineage grows.
    """

    def __init__(self, ecosystem: Ecosystem, species: int, mutants: Sequence[Type], scarcity: float = 0.0) -> None:
        self.ecosystem = ecosystem
        self.spec = ecosystem.spec
        self.species = species
        self.scarcity = scarcity
        self.lineages = []
        self.size = ecosystem.size
        for mutant in mutants:
            first = self.size
            last_stage = first + 1 + mutant.species_spec.size
            self.size = first + 1 + mutant.species_spec.width
            self.lineages.append(Lineage(mutant, first, slice(first + 1, last_stage), slice(last_stage, self.size)))
        self.killed: set[int] = set()
        """The indices of the mutants that met a growth factor of exactly 0."""

    def start(self, state: Array, stages: Array) -> Array:
        """Return `y` for the ecosystem's `state` with new mutants.

        Each mutant is spread evenly over the stages in the mask `stages`. Its carried states start at the residents'
        means.
        """
        ecosystem = self.ecosystem
        places = [ecosystem.places[k] for k in ecosystem.types_of[self.species]]
        densities = [state[place.stages].sum() for place in places]
        weights = densities if any(densities) else np.ones(len(places))
        carried = np.average([state[place.carried] for place in places], axis=0, weights=weights)
        newcomer = np.concatenate([[0.0], stages / stages.sum(), carried])
        return np.concatenate([state, np.tile(newcomer, len(self.lineages))])

    def log_sizes(self, y: Array) -> Array:
        """Return the log of the residents' density, followed by the log of each mutant's size.

        If the species is absent, the residents' density is taken as 1.
        """
        density = 1.0 if self.scarcity else self.ecosystem.density(y, self.species)
        if not density > 0:
            raise NoAnswer("The resident dies out in plain densities, perhaps by underflow.")
        return np.array([math.log(density), *(y[lineage.log_size] for lineage in self.lineages)])

    def rates(self, y: Array, past: Mapping[str, Array], drivers: Mapping[str, float]) -> Array:
        """Return dy/dt in a flow. `past` has `y` at each delay."""
        rates = self._responses(self.spec, y, past, drivers)
        for lineage in self.lineages:
            shares = y[lineage.shares]
            rates[lineage.log_size] = rates[lineage.shares].sum() / shares.sum()
            rates[lineage.shares] -= rates[lineage.log_size] * shares
        if self.spec.game:  # The replicator equation: a type grows by its payoff less the mean of its species.
            for species, kin in enumerate(self.ecosystem.types_of):
                total = self.ecosystem.density(y, species)
                mean_payoff = self.ecosystem.density(rates, species) / total if total else 0.0
                for k in kin:
                    stages = self.ecosystem.places[k].stages
                    rates[stages] -= mean_payoff * y[stages]
                if species == self.species:
                    rates[[lineage.log_size for lineage in self.lineages]] -= mean_payoff
        return rates

    def step(self, y: Array, past: Mapping[str, Array], drivers: Mapping[str, float]) -> Array:
        """Return `y` after one step of a map, or after one pulse of a flow."""
        after = self._responses(self.spec.at_pulse if self.spec.continuous else self.spec, y, past, drivers)
        for j, lineage in enumerate(self.lineages):
            factor = after[lineage.shares].sum() / y[lineage.shares].sum()
            if factor < 0:
                raise NoAnswer(f"A growth factor of `{lineage.mutant.strategy.label}` is negative.")
            if factor == 0:
                self.killed.add(j)
                after[lineage.shares] = y[lineage.shares]
                factor = 1.0
            after[lineage.log_size] = y[lineage.log_size] + math.log(factor)
            after[lineage.shares] /= after[lineage.shares].sum()
        if self.spec.game:  # Only frequencies change.
            for species, kin in enumerate(self.ecosystem.types_of):
                total = self.ecosystem.density(after, species) or 1.0
                for k in kin:
                    after[self.ecosystem.places[k].stages] /= total
                if species == self.species:
                    after[[lineage.log_size for lineage in self.lineages]] -= math.log(total)
        for place in self.ecosystem.places:
            if y[place.stages].any() and not after[place.stages].any():
                raise NoAnswer("A resident dies out in one step in plain densities, perhaps by underflow.")
        return after

    def _responses(
        self, methods: ModelSpec, y: Array, past: Mapping[str, Array], drivers: Mapping[str, float]
    ) -> Array:
        """Return the next value, or the rate of change, that the model gives for each entry of `y`.

        `methods` is the model itself, or the model of its pulses. The entries for the mutants' log sizes are 0.
        """
        ecosystem = self.ecosystem
        seen_past = {delay: self._seen(then, y) for delay, then in past.items()}
        world = World(ecosystem, self._seen(y, y), seen_past, drivers)
        out = np.zeros(self.size)
        for k, (resident, place) in enumerate(zip(ecosystem.types, ecosystem.places, strict=True)):
            species_spec = methods.species[resident.species]
            density = sum(y[place.stages].tolist())
            if density > _UNDERFLOW:
                out[place.stages] = world.gains(species_spec, world.actions[k], world.owns[k], y[place.stages])
                out[place.carried] = world.carry(species_spec, world.actions[k], world.owns[k])
            elif density:
                raise NoAnswer("A resident's density falls too low for plain floats, or below 0.")
            elif not methods.continuous:
                out[place.carried] = y[place.carried]
        out[ecosystem.variables] = world.update(methods.update)
        species_spec = methods.species[self.species]
        for lineage in self.lineages:
            ratios = {delay: math.exp(then[lineage.log_size] - y[lineage.log_size]) for delay, then in past.items()}
            own = own_state(species_spec, y[lineage.carried], ratios)
            actions = world.act(lineage.mutant)
            out[lineage.shares] = world.gains(species_spec, actions, own, y[lineage.shares])
            out[lineage.carried] = world.carry(species_spec, actions, own)
        if not np.isfinite(out).all():
            raise NoAnswer("The model gives a value that is not finite in plain densities.")
        return out

    def _seen(self, y: Array, now: Array) -> Array:
        """Return the ecosystem's state that the model is shown for `y`, which is the vector `now` or an earlier one."""
        state = y[: self.ecosystem.size]
        if not self.scarcity:
            return state
        (lineage,) = self.lineages
        place = self.ecosystem.places[self.ecosystem.types_of[self.species][0]]
        state = state.copy()
        state[place.stages] = self.scarcity * math.exp(y[lineage.log_size] - now[lineage.log_size]) * y[lineage.shares]
        state[place.carried] = y[lineage.carried]
        return state


class Run(NamedTuple):
    """The record of one simulation.

    log_sizes: `Equations.log_sizes` at evenly spaced times, with the shape (times, 1 + mutants).
    interval: the time between two of those rows.
    solver_error: what rounding and the integrator may have added to the slope of each column.
    occupied: for each entry of `y`, whether it was ever other than 0.
    """

    log_sizes: Array
    interval: float
    solver_error: Array
    occupied: Array
