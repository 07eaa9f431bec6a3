"""The world at one instant: what individuals see, how they act, and how fast each kind of individual grows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.reference.ecosystem import Ecosystem, Type
from adaptive.reference.objects import NoAnswer, as_environment, as_matrix, in_order, named

_MAX_REPLIES = 50
"""The most rounds in which species take their best replies to each other, before the reference method gives up."""

_SETTLED_REPLY = 1e-9
"""Best replies have settled when no action moves by more than this share of its range."""


class World:
    """The community that the residents make at one instant, and the environment in which anything grows then.

    state: the residents' densities and other states, in one vector whose order `Ecosystem` describes.
    past: for each delay, that vector as it was a delay ago.
    drivers: the values that come from outside the community, by name: the time within the season, noise, and a
        record's values. `Forcing` gives them.
    """

    def __init__(
        self, ecosystem: Ecosystem, state: Array, past: Mapping[str, Array], drivers: Mapping[str, float]
    ) -> None:
        self.ecosystem = ecosystem
        self.spec = ecosystem.spec
        self.model: Any = ecosystem.spec.model
        self.state = state
        self.past = past
        self.shares, totals = self._totals(state)
        self.shared: dict[str, Any] = totals | dict(drivers)
        """The entries of the model's `community` argument, except for the lists of types."""
        if past:
            self.shared["past"] = named({delay: named(self._totals(then)[1]) for delay, then in past.items()})
        self.cues = self._cues()
        self.owns = [self._resident_own(k) for k in range(len(ecosystem.types))]
        self.actions = self._resident_actions()
        """For each resident type, a list with its one action, or with the action of each stage."""
        self.environment = self.environment_with(self.actions)

    def _totals(self, state: Array) -> tuple[list[float], dict[str, Any]]:
        """Return each type's share of its species, and the community's value of each state, by name.

        That value is the sum over the types for a density, and their weighted mean for a carried state.
        """
        ecosystem = self.ecosystem
        densities = [sum(state[place.stages].tolist()) for place in ecosystem.places]
        shares = []
        totals: dict[str, Any] = dict.fromkeys(self.spec.states, 0.0)
        for resident, place, density in zip(ecosystem.types, ecosystem.places, densities, strict=True):
            kin = ecosystem.types_of[resident.species]
            whole = sum(densities[k] for k in kin)
            share = density / whole if whole > 0 else 1 / len(kin)
            shares.append(share)
            for name, value in ecosystem.by_name(resident.species_spec.stages, state[place.stages]).items():
                totals[name] = totals[name] + value
            for name, value in zip(resident.species_spec.carries, state[place.carried].tolist(), strict=True):
                totals[name] += share * value
        totals |= ecosystem.by_name(self.spec.variables, state[ecosystem.variables])
        totals["total"] = sum(densities)
        return shares, totals

    def _cues(self) -> dict[str, float]:
        """Return what every individual can see. By default that is each state, with a mesh as its sum, and the time."""
        spec = self.spec
        if spec.defines("cues"):
            seen = in_order(self.model.cues(named(self.shared)), spec.cues)
            return dict(zip(spec.cues, map(float, seen), strict=True))
        return {name: self.shared[name].sum() if name in spec.meshes else self.shared[name] for name in spec.cues}

    def _resident_own(self, k: int) -> Any:
        place = self.ecosystem.places[k]
        now = self.state[place.stages.start]
        ratios = {delay: then[place.stages.start] / now if now > 0 else 1.0 for delay, then in self.past.items()}
        return own_state(self.ecosystem.types[k].species_spec, self.state[place.carried], ratios)

    def _resident_actions(self) -> list[list[Any]]:
        """Return the residents' actions. Best replies come last, since they respond to the actions of the others."""
        types = self.ecosystem.types
        replying = [k for k, resident in enumerate(types) if "outlook" in resident.roles.values()]
        self.actions = []
        for k, resident in enumerate(types):
            if k in replying:
                self.actions.append([as_action(resident.species_spec, np.mean(resident.species_spec.bounds, axis=1))])
            else:
                self.actions.append(self.act(resident))
        for _ in range(_MAX_REPLIES):
            moved = 0.0
            for k in replying:
                before = self.actions[k]
                self.actions[k] = self.act(types[k])
                ranges = np.ptp(types[k].species_spec.bounds, axis=1)
                moved = max(moved, float(np.max(abs(np.subtract(self.actions[k], before)) / ranges)))
            if moved < _SETTLED_REPLY or len({types[k].species for k in replying}) == 1:
                return self.actions
        raise NoAnswer("The species' best replies to each other don't settle.")

    def act(self, individual: Type) -> list[Any]:
        """Return a list with a type's action now; or with that of each stage, if its rule sees the stage."""
        if individual.fixed_action is not None:
            return [individual.fixed_action]
        if not individual.sees_stage:
            return [self._apply_rule(individual, self.cues)]
        own_cues = self.ecosystem.own_cues[individual.species]
        return [
            self._apply_rule(individual, self.cues | {name: float(values[stage]) for name, values in own_cues.items()})
            for stage in range(individual.species_spec.size)
        ]

    def _apply_rule(self, individual: Type, cues: dict[str, float]) -> Any:
        arguments: dict[str, Any] = {}
        for name, role in individual.roles.items():
            if role == "cue":
                arguments[name] = cues[name]
            elif role == "cues":
                arguments[name] = named(cues)
            elif role == "trait":
                arguments[name] = individual.traits[name]
            elif role == "model":
                arguments[name] = self.model
            else:
                arguments[name] = Outlook(self, individual.species)
        species_spec = individual.species_spec
        return as_action(species_spec, in_order(individual.rule(**arguments), species_spec.actions))

    def environment_with(self, actions: list[list[Any]]) -> Any:
        """Return the environment that the residents make if they take these actions."""
        spec = self.spec
        community = dict(self.shared)
        for species_spec, kin in zip(spec.species, self.ecosystem.types_of, strict=True):
            group = species_spec.name if len(spec.species) > 1 else "types"
            community[group] = tuple(entry for k in kin for entry in self._entries(k, actions[k]))
        if spec.defines("environment"):
            return as_environment(self.model.environment(named(community)))
        return named(community)

    def _entries(self, k: int, actions: list[Any]) -> list[Any]:
        """Return the entries of `community.types` for one type: one for each distinct action among its stages."""
        stages = self.state[self.ecosystem.places[k].stages]
        names = self.ecosystem.types[k].species_spec.stages
        entries = []
        for action, taking in _stages_by_action(actions):
            densities = stages * taking
            density = sum(densities.tolist())
            share = self.shares[k]
            if len(actions) > 1:
                share *= density / stages.sum() if stages.any() else float(np.mean(taking))
            entry = {"density": density, "share": share, "action": action, "own": self.owns[k]}
            entries.append(named(entry | self.ecosystem.by_name(names, densities)))
        return entries

    def gains(self, species_spec: SpeciesSpec, actions: list[Any], own: Any, densities: Array) -> Array:
        """Return the growth matrix times `densities`: the next densities in a map, or their rates of change in a flow.

        Each stage's column of the matrix is taken with the action of that stage.
        """
        if not species_spec.growth:  # A pulse leaves this species as it is.
            return densities
        if not species_spec.structured:
            return densities * float(self.growth(species_spec, actions[0], self.environment, own))
        gains = np.zeros(len(densities))
        for action, taking in _stages_by_action(actions):
            gains += as_matrix(self.growth(species_spec, action, self.environment, own)) @ (densities * taking)
        return gains

    def growth(self, species_spec: SpeciesSpec, action: Any, environment: Any, own: Any) -> Any:
        """Call the model's `growth` for one species."""
        method = getattr(self.model, species_spec.growth)
        return method(action, environment, own) if species_spec.takes_own else method(action, environment)

    def carry(self, species_spec: SpeciesSpec, actions: list[Any], own: Any) -> list[float]:
        """Return a lineage's next carried states in a map, or their rates of change in a flow."""
        if not (species_spec.carries and species_spec.carry):
            return [getattr(own, name) for name in species_spec.carries]
        returned = getattr(self.model, species_spec.carry)(actions[0], self.environment, own)
        return in_order(returned, species_spec.carries)

    def update(self, method: str) -> Array:
        """Return the variables' next values, or rates of change, from the model's method of this name."""
        spec = self.spec
        if not (spec.variables and method):
            return self.state[self.ecosystem.variables]
        returned = getattr(self.model, method)(self.environment)
        values = in_order(returned, spec.variables)
        return np.hstack(values) if spec.meshes else np.array(values, float)


class Outlook:
    """What the strategy `best-reply` may ask: how would a mutant grow, if a whole species took one action?"""

    def __init__(self, world: World, species: int) -> None:
        self._world = world
        self._species = species
        self._species_spec = world.spec.species[species]
        self.low, self.high = zip(*self._species_spec.bounds, strict=True)

    def environment(self, values: Array) -> Any:
        actions = list(self._world.actions)
        for k in self._world.ecosystem.types_of[self._species]:
            actions[k] = [as_action(self._species_spec, values)]
        return self._world.environment_with(actions)

    def growth(self, values: Array, environment: Any) -> float:
        own = own_state(self._species_spec, np.zeros(0), dict.fromkeys(self._world.past, 1.0))
        return float(self._world.growth(self._species_spec, as_action(self._species_spec, values), environment, own))


def as_action(species_spec: SpeciesSpec, values: Any) -> Any:
    """Return the object that a model reads as `action`."""
    return named(dict(zip(species_spec.actions, map(float, values), strict=True)))


def own_state(species_spec: SpeciesSpec, carried: Array, past_ratios: Mapping[str, float]) -> Any:
    """Return the object that a model reads as `own`. A past ratio is a lineage's density then over its density now."""
    own: dict[str, Any] = dict(zip(species_spec.carries, carried.tolist(), strict=True))
    if past_ratios and not species_spec.structured:
        own["past"] = named(past_ratios)
    return named(own)


def _stages_by_action(actions: list[Any]) -> list[tuple[Any, Any]]:
    """Return each distinct action, with a mask of the stages that take it. The mask is True if all act alike."""
    if len(actions) == 1:
        return [(actions[0], True)]
    return [(action, np.array([other == action for other in actions])) for action in dict.fromkeys(actions)]
