"""`ModelSpec`: all that a model declares, checked as a whole and put in one form for the engine."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from adaptive.core.analysis_table import analyses_without_actions
from adaptive.core.arrays import Array
from adaptive.core.errors import (
    InputError,
    ModelError,
    checked_number,
    checked_within,
    identifier,
    unknown_name_error,
    user_line_of,
)
from adaptive.core.identifiers import is_field_name, normalise_keys
from adaptive.core.lazy import lazy
from adaptive.core.limits import checked_count
from adaptive.core.model.base import Model
from adaptive.core.model.declarations import (
    MAX_NAMED_STAGES,
    PULSE_PREFIX,
    Declarations,
    Pulses,
    SpeciesSpec,
    arity,
    check_names,
    declared_pulses,
)
from adaptive.core.model.forcing import RECORD_YEAR

DECLARATIONS = ("actions", "density", "carries", "species", "variables", "signed", "start", "limits", "delays")
"""The attributes that describe a model's structure. They are left out of the `Pack` of numbers for compiled code."""

_DEFAULT_START = 0.1
"""The value at which a state starts, unless the model or the user gives one."""

_TRIAL_DRAWS = 64
"""The number of values drawn, twice from one seed, to check that the noise is repeatable.

With only a few values, the two draws could agree by chance.
"""

_UNSEEDED_NOTE = (
    "`noise` gives other numbers for the same seed, so this result can't be repeated. Draw them from its argument "
    "`rng`, and not from np.random or random."
)

_RESERVED_NAMES = ("total", "types", "time", "past", "density", "share", "action", "own", "cues", "model")
"""Names that the engine gives to what the user's code reads, and that no state, noise or species may have."""

_RESERVED_CUES = ("cues", "model")
"""Arguments of a strategy that have a meaning of their own, and so can't be the names of cues."""


class ModelSpec(Declarations):
    """A model's species, states, cues, delays and noise. Building one checks the model's declarations.

    densities: the names of all stages of all species.
    states: the names of the densities, then of the states that lineages carry, then of the variables.
    array_like: whether the model has meshes or many stages, and so is written with NumPy arrays.
    update: the name of the method that changes the variables. In the spec `at_pulse`, it is empty if pulses don't
        change the variables.
    pulses: the times within a season at which a flow jumps.
    notes: what every result should say about the model's declarations.
    noise: the names of the random values that are drawn for each step or season.
    signed: the states that may be 0 or negative, and so are not kept as logarithms.
    cues: the names of the community's cues, which the strategies of every species may use.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.densities = tuple(stage for species_spec in self.species for stage in species_spec.stages)
        carried = tuple(name for species_spec in self.species for name in species_spec.carries)
        self.states = (*self.densities, *carried, *self.variables)
        checked_count("named states", len(self.states))
        self._lowest_value = dict.fromkeys(self.states, -math.inf) | dict.fromkeys(self.densities, 0)
        self.array_like = bool(self.meshes) or any(species_spec.many_stages for species_spec in self.species)
        self.update = "update"
        self.pulses, self.notes = self._declared_pulses()
        if self.forcing:
            self.notes += tuple(self.forcing.notes)
        self._check_shared_methods()

        trial_noise = self.draw(0, _TRIAL_DRAWS)
        self.noise = tuple(trial_noise)
        if self.noise and self.continuous and not self.season:
            raise ModelError(f"{self.label} is a flow with noise: set `season` to how long each draw lasts.")
        if self.noise and not self._noise_repeats(trial_noise):
            self.notes += (_UNSEEDED_NOTE,)

        species_names = [species_spec.name for species_spec in self.species] if len(self.species) > 1 else []
        check_names(self.label, [*self.states, *self.noise, *self.recorded, *species_names], _RESERVED_NAMES)
        self.signed = self._signed_states()
        self.cues = self._cue_names(trial_noise)

    # Species

    @property
    def evolves(self) -> bool:
        """True if any species has actions."""
        return any(species_spec.actions for species_spec in self.species)

    def require_actions(self, needed_by: str) -> None:
        """Refuse a model in which nothing evolves. `needed_by` names, for the message, what needs an action."""
        if not self.evolves:
            raise ModelError(
                f"{self.label} has no action to evolve, which {needed_by} needs. Declare one, as in "
                f'`actions = {{"r": (0.1, 4.0)}}`. Without, the analyses are {", ".join(analyses_without_actions())}.'
            )

    def index(self, species: str | None) -> int:
        """Return the index in `self.species` of the named species. None means the first species that can be studied.

        A species can be studied if it has actions, or if no species has any.
        """
        positions = {
            species_spec.name: position
            for position, species_spec in enumerate(self.species)
            if species_spec.actions or not self.evolves
        }
        if species is None:
            return next(iter(positions.values()))
        species = identifier(species) if isinstance(species, str) else species
        if species not in positions:
            raise unknown_name_error("evolving species" if self.evolves else "species", species, positions)
        return positions[species]

    @property
    def longest_delay(self) -> float:
        """The longest delay, or 0 if there is none."""
        return max(self.delays.values(), default=0.0)

    def depends_on_own_past(self, species: int) -> bool:
        """True if the growth of a lineage of this species can depend on the lineage's own past."""
        reads_itself = self.species[species].takes_own
        reads_itself_at_pulses = bool(self.pulses) and self.at_pulse.species[species].takes_own
        return bool(self.delays) and (reads_itself or reads_itself_at_pulses)

    def has_own_state(self, species: int) -> bool:
        """True if a rare mutant of this species has a state of its own: stages, carried states or its own past."""
        species_spec = self.species[species]
        return species_spec.structured or bool(species_spec.carries) or self.depends_on_own_past(species)

    # The names that results show

    def hidden_stages(self, species_spec: SpeciesSpec) -> tuple[str, ...]:
        """Return the names of the stages that results show only as a distribution, because there are too many of them.

        These are all of a species' stages outside meshes, or none.
        """
        named = tuple(name for name in species_spec.stages if name not in self.meshes)
        return named if len(named) > MAX_NAMED_STAGES else ()

    def total_name(self, species_spec: SpeciesSpec) -> str:
        """Return the name of the one state that best stands for a species' density.

        Usually this is the species' first stage. If the species has many stages, or a mesh together with other stages,
        it is a name for the sum of them all.
        """
        stages = species_spec.stages
        is_summed = len(stages) > 1 and (species_spec.many_stages or self.meshes.keys() & stages)
        if not is_summed:
            return stages[0]
        return species_spec.name if len(self.species) > 1 else "total"

    def sentence_subjects(self, species_spec: SpeciesSpec) -> list[str]:
        """Return what to call a species as the subject of a sentence.

        That is the names of its stages, or the species' own name if the stages are too many.
        """
        if self.hidden_stages(species_spec):
            return [f"The {species_spec.name}"]
        return list(species_spec.stages)

    def summaries(self, each_stage: bool) -> dict[str, tuple[str, ...]]:
        """Return name -> the states that it sums, for each quantity that results show: the states, and species' totals.

        each_stage: whether to include the `hidden_stages`.
        """
        return self._all_summaries if each_stage else self._shown_summaries

    @lazy
    def _all_summaries(self) -> dict[str, tuple[str, ...]]:
        """The value of `summaries` with every stage: first the totals of species that need one, and then each state."""
        totals = {}
        for species_spec in self.species:
            name = self.total_name(species_spec)
            if name not in species_spec.stages:
                totals[name] = species_spec.stages
        return totals | {name: (name,) for name in self.states}

    @lazy
    def _shown_summaries(self) -> dict[str, tuple[str, ...]]:
        hidden = {name for species_spec in self.species for name in self.hidden_stages(species_spec)}
        return {name: parts for name, parts in self._all_summaries.items() if name not in hidden}

    # Cues

    def own_cues(self, species_spec: SpeciesSpec) -> dict[str, Array]:
        """Return cue name -> its value in each stage, for the cues that tell an individual which stage it is in.

        They are `stage`, which is the stage's number, and the axis of each mesh, such as size. Only a species with
        stages and no carried states has such cues. For a stage that is not part of a mesh, that mesh's cue is set to
        the mesh's first point. A cue is left out if its name is already that of another cue or an action.
        """
        if not species_spec.structured or species_spec.carries:
            return {}
        cues = {"stage": np.arange(species_spec.size, dtype=float)}
        first = 0
        for name in species_spec.stages:
            mesh = self.meshes.get(name)
            if mesh and identifier(mesh.axis) != "stage":
                values = cues.setdefault(identifier(mesh.axis), np.full(species_spec.size, mesh.points[0]))
                values[first : first + mesh.size] = mesh.points
            first += self.length(name)
        taken = (*self.cues, *species_spec.actions, *_RESERVED_CUES)
        return {name: values for name, values in cues.items() if is_field_name(name) and name not in taken}

    def cues_of(self, species_spec: SpeciesSpec) -> tuple[str, ...]:
        """Return the names of all cues that a strategy of this species may use: the community's, then its own."""
        return *self.cues, *self.own_cues(species_spec)

    def _cue_names(self, trial_noise: Mapping[str, Array]) -> tuple[str, ...]:
        """Return the names of the community's cues, as the model's method `cues` gives them.

        Without that method, the cues are the states, and also `time` if the model has a season.
        """
        if not self.defines("cues"):
            names = self.states if self.season is None else (*self.states, "time")
            if self.game and names == self.densities:
                return ()  # A game's densities are always 1.
            return names
        community = self._community_at_start(trial_noise)
        with np.errstate(all="ignore"):
            cues = self.call("cues", community)
        if not isinstance(cues, Mapping):
            raise ModelError(f"{self.label}.cues must return a dict of name -> value, not {cues!r}.")
        check_names(self.label, normalise_keys(cues), _RESERVED_CUES)
        return tuple(normalise_keys(cues))

    def _community_at_start(self, trial_noise: Mapping[str, Array]) -> SimpleNamespace:
        """Return a stand-in for the argument of `cues` at the model's start, with the first value of each noise."""
        states: dict[str, Any] = {
            name: np.full(self.length(name), value) if name in self.meshes else np.float64(value)
            for name, value in self.start().items()
        }
        states["total"] = np.float64(sum(np.sum(states[name]) for name in self.densities))
        past = SimpleNamespace(**dict.fromkeys(self.delays, SimpleNamespace(**states)))
        drivers = {name: values[0] for name, values in trial_noise.items()}
        if self.forcing:
            drivers |= dict(zip(self.recorded, self.forcing.record._values[0], strict=True))
        return SimpleNamespace(**states, **drivers, past=past, time=0.0)

    # States

    def start(self, action: Mapping[str, float] | None = None) -> dict[str, Any]:
        """Return the value of every state at the model's own start.

        If the model's `start` is a method, it gets `action`, the first evolving species' actions by name. By default
        each is in the middle of its range.
        """
        declared = getattr(self.model, "start", {})
        if callable(declared):
            species_spec = self.species[self.index(None)]
            middle = {name: sum(ends) / 2 for name, ends in zip(species_spec.actions, species_spec.bounds, strict=True)}
            declared = self.call("start", SimpleNamespace(**(action or middle)))
        defaults = dict.fromkeys(self.states, _DEFAULT_START)
        if self.game:
            defaults |= dict.fromkeys(self.densities, 1.0)
        return defaults | self.state_values(declared, "start")

    def state_values(self, values: object, what: str) -> dict[str, Any]:
        """Check that `values` maps names of states to numbers, and return it with floats.

        A mesh takes one number for all its classes, or a list. `what` is what messages call `values`, such as "start".
        """
        if not isinstance(values, Mapping):
            raise InputError(f"The {what} must be a dict of state name -> value, but is {values!r}.")
        checked: dict[str, Any] = {}
        for name, value in normalise_keys(values).items():
            if name not in self._lowest_value:
                raise unknown_name_error(f"state in the {what}:", name, self.states)
            label = f"The {what} of {name}"
            lowest = self._lowest_value[name]
            if name in self.meshes and isinstance(value, list | tuple | np.ndarray):
                if np.ndim(value) != 1 or len(value) != self.length(name):
                    raise InputError(f"{label} must be one number or {self.length(name)}, one for each class.")
                checked[name] = [checked_within(label, checked_number(label, part), lowest, math.inf) for part in value]
            else:
                checked[name] = checked_within(label, checked_number(label, value), lowest, math.inf)
        return checked

    def _signed_states(self) -> tuple[str, ...]:
        """Return the states, other than densities, that are declared as `signed` or that start at or below 0."""
        others = self.states[len(self.densities) :]
        declared = self._read_declared_names("signed")
        start = self.start()
        for name in declared:
            if name not in others:
                raise unknown_name_error("variable in `signed`:", name, others)
        return tuple(name for name in others if name in declared or np.min(start[name]) <= 0)

    # Noise

    def draw(self, seed: int | tuple[int, ...], count: int) -> dict[str, Array]:
        """Return name -> `count` random values for each noise. A resampled record adds `RECORD_YEAR`."""
        values = self._declared_noise(seed, count) if self.defines("noise") else {}
        if self.forcing and self.forcing.years:
            (generator,) = np.random.default_rng(seed).spawn(1)
            values[RECORD_YEAR] = generator.integers(self.forcing.years, size=count).astype(float)
        return values

    def _noise_repeats(self, trial_noise: Mapping[str, Array]) -> bool:
        """True if seed 0 gives `trial_noise` again. It doesn't if the model draws from a generator of its own."""
        again = self.draw(0, _TRIAL_DRAWS)
        return np.array_equal(list(trial_noise.values()), list(again.values()))

    def _declared_noise(self, seed: int | tuple[int, ...], count: int) -> dict[str, Array]:
        """Call the model's method `noise`, and check that it returns `count` finite values under each name."""
        self._require_method("noise", 2, "rng, n")
        drawn = self.call("noise", np.random.default_rng(seed), count)
        if not isinstance(drawn, Mapping) or any(np.shape(column) != (count,) for column in drawn.values()):
            raise ModelError(
                f"{self.label}.noise must return a dict of name -> n values, such as {{'Y': rng.normal(size=n)}}."
            )
        values = {name: np.asarray(column, float) for name, column in normalise_keys(drawn).items()}
        if not all(np.isfinite(column).all() for column in values.values()):
            raise ModelError(f"{self.label}.noise returned a value that is not finite.")
        return values

    # The model's methods

    def call(self, method: str, *arguments: object) -> Any:
        """Call one of the model's methods in Python. Any error becomes a `ModelError` that gives the user's line."""
        try:
            return getattr(self.model, method)(*arguments)
        except InputError:
            raise
        except Exception as error:
            raise ModelError(
                f"{self.label}.{method} raised {type(error).__name__}: {error}{user_line_of(error)}"
            ) from error

    def _check_shared_methods(self) -> None:
        """Check the arguments of the methods that belong to no one species."""
        if self.variables:
            self._require_method("update", 1, "environment")
        for name, argument in (("environment", "community"), ("cues", "community"), ("history", "t")):
            if self.defines(name):
                self._require_method(name, 1, argument)

    @lazy
    def structure_key(self) -> tuple[object, ...]:
        """A hashable key of all in this spec that compiled code depends on: names and structure, but no values."""
        species = tuple((s.name, s.stages, s.actions, s.carries, s.takes_own, s.growth, s.carry) for s in self.species)
        species_cues = tuple(map(self.cues_of, self.species))
        names = (self.variables, self.signed, self.noise, self.recorded, self.cues, species_cues, tuple(self.delays))
        mesh_sizes = tuple((name, mesh.size) for name, mesh in self.meshes.items())
        return (self.continuous, self.season is None, bool(self.pulses), self.update, species, names, mesh_sizes)

    # Pulses

    @lazy
    def at_pulse(self) -> "ModelSpec":
        """The spec of a map with the same states as this flow. One step of that map is one pulse."""
        pulse = copy.copy(self)
        vars(pulse).pop("structure_key", None)  # The flow's cached key doesn't describe the map.
        pulse.continuous = False
        pulse.game = False
        pulse.update = self._pulse_method("update", (1,), "environment") if self.variables else ""
        pulse.species = tuple(self._species_at_pulse(species_spec) for species_spec in self.species)
        return pulse

    def _species_at_pulse(self, species_spec: SpeciesSpec) -> SpeciesSpec:
        """Return a species' spec with the methods that act at a pulse in place of its usual ones."""
        growth = self._pulse_method(species_spec.growth, (2, 3), "action, environment")
        carry = self._pulse_method(species_spec.carry, (3,), "action, environment, own") if species_spec.carries else ""
        takes_own = bool(growth) and arity(getattr(self.model, growth)) == 3
        return replace(species_spec, growth=growth, carry=carry, takes_own=takes_own)

    def _pulse_method(self, method: str, arities: tuple[int, ...], arguments: str) -> str:
        """Return the name of the form of `method` that acts at a pulse, or "" if the model has none.

        `arities` are the numbers of arguments that it may take, and `arguments` names them for the message.
        """
        name = PULSE_PREFIX + method
        if not self.defines(name):
            return ""
        if arity(getattr(self.model, name)) not in arities:
            raise ModelError(f"{self.label} needs a method `def {name}(self, {arguments})`.")
        return name

    def _declared_pulses(self) -> Pulses:
        """Return the times of the model's pulses, and notes on any declaration for pulses that has no effect."""
        methods = []
        for species_spec in self.species:
            methods.append(species_spec.growth)
            if species_spec.carries:
                methods.append(species_spec.carry)
        if self.variables:
            methods.append("update")
        return declared_pulses(self.model, [PULSE_PREFIX + name for name in methods], self.continuous, self.season)
