"""A model with its resident types, and the place of each of their states in one vector of plain densities."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Fixed, Strategy, argument_roles, rule_of, sees_stage
from adaptive.reference.objects import named


class Type:
    """One type of a species: its strategy, and how to call that strategy's rule."""

    def __init__(self, spec: ModelSpec, species: int, strategy: Strategy) -> None:
        self.species = species
        self.species_spec = spec.species[species]
        self.strategy = strategy
        self.fixed_action: Any = None
        self.roles: dict[str, str] = {}
        """What each argument of the rule receives."""
        self.sees_stage = False
        if isinstance(strategy, Fixed):
            self.fixed_action = named({name: strategy.traits[name] for name in self.species_spec.actions})
        else:
            self.rule = rule_of(strategy)
            self.traits = getattr(strategy, "_traits", {})
            self.roles = argument_roles(strategy, spec, self.species_spec)
            self.sees_stage = bool(getattr(strategy, "sees", None)) or sees_stage(strategy, spec, self.species_spec)


class Place(NamedTuple):
    """Where one type's densities by stage, and the states that it carries, lie in a vector."""

    stages: slice
    carried: slice


class Ecosystem:
    """A model and its resident types, which are given as (species, strategy) in the order of the species.

    The state is a vector: each type's density in each stage, then the states that it carries; and at the end the
    model's variables. All are plain values, with 0 for what is absent.
    """

    def __init__(self, spec: ModelSpec, residents: Sequence[tuple[int, Strategy]]) -> None:
        self.spec = spec
        self.types = [Type(spec, species, strategy) for species, strategy in residents]
        self.places = []
        first = 0
        for resident in self.types:
            last_stage = first + resident.species_spec.size
            end = first + resident.species_spec.width
            self.places.append(Place(slice(first, last_stage), slice(last_stage, end)))
            first = end
        self.size = first + sum(map(spec.length, spec.variables))
        self.variables = slice(first, self.size)
        self.types_of = [
            [k for k, resident in enumerate(self.types) if resident.species == species]
            for species in range(len(spec.species))
        ]
        """For each species, the indices of its types."""
        self.own_cues = [spec.own_cues(species_spec) for species_spec in spec.species]

    def by_name(self, names: Sequence[str], values: Array) -> dict[str, Any]:
        """Split `values` among consecutive states. A mesh gets an array, and any other state a float."""
        if not self.spec.meshes:
            return dict(zip(names, values.tolist(), strict=True))
        states: dict[str, Any] = {}
        first = 0
        for name in names:
            length = self.spec.length(name)
            states[name] = values[first : first + length].copy() if name in self.spec.meshes else float(values[first])
            first += length
        return states

    def density(self, state: Array, species: int) -> float:
        """Return the density of one species, summed over its types and stages."""
        return sum(float(state[self.places[k].stages].sum()) for k in self.types_of[species])

    def state_from(self, values: dict[str, Any]) -> Array:
        """Return the state with these named values. A species' density is shared equally among its types."""

        def flat(names: Sequence[str]) -> list[float]:
            return [float(part) for name in names for part in np.broadcast_to(values[name], self.spec.length(name))]

        state = np.empty(self.size)
        for resident, place in zip(self.types, self.places, strict=True):
            state[place.stages] = np.divide(flat(resident.species_spec.stages), len(self.types_of[resident.species]))
            state[place.carried] = flat(resident.species_spec.carries)
        state[self.variables] = flat(self.spec.variables)
        return state
