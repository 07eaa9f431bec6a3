"""One analysis's scenario, residents and settings, checked and ready to run."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adaptive.compiler.model.audit import AuditSchedule
from adaptive.compiler.model.program import Compiler, Program
from adaptive.core.errors import InputError, unknown_name_error
from adaptive.core.labels import checked_labels, model_description
from adaptive.core.lazy import lazy
from adaptive.core.limits import require_memory
from adaptive.core.model.base import Model, parameters
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.scenario import NO_RESIDENT, Scenario, ScenarioLike, as_scenario
from adaptive.core.settings import Options, Settings
from adaptive.core.strategy import Strategy, StrategyLike
from adaptive.ecology.setup.noise import NoiseStream
from adaptive.ecology.setup.notes import add_note
from adaptive.ecology.setup.resident_types import resident_types

EXPENSIVE_STARTS = 8
"""The default number of starts for flows and for models with meshes or many stages, where each start is costly."""

MISTAKES = "mistakes"
"""The entry of `Study.checks_done` which records that `check_growth` and `check_season` have been run."""

_FLOW_ROWS_PER_STEP = 16
"""For the estimate of memory: a flow keeps this many times as many rows as a map, and as many again for each delay."""


@dataclass(frozen=True, eq=False)
class Study:
    """The inputs of one analysis. Make one with `Study.of`. A study never changes: its methods return new ones.

    species: the index of the species that is studied.
    default_starts: whether the number of starts is the default, and not one that the user or the scenario chose.
    start: the values of states that the user or the scenario gave.
    communal: whether the analysis takes several resident types of one species.
    chosen: for each species whose resident is not the scenario's default, the resident as it was given.
    residents, companions: the first resident type of each species, and the further types of each.
    absent: the species whose resident is `none`.
    compiler, schedule: the source of compiled code, and the schedule of its audits.
    stream: the number of the stream of noise. Streams are independent of each other.
    checks_done: the checks for modelling mistakes that have been run. Studies with the same parameters share this set.
    """

    scenario: Scenario
    species: int
    settings: Settings
    default_starts: bool
    start: dict[str, Any]
    communal: bool
    chosen: Mapping[int, Any]
    residents: tuple[Strategy, ...]
    companions: tuple[tuple[Strategy, ...], ...]
    absent: frozenset[int]
    compiler: Compiler = field(default_factory=Compiler)
    schedule: AuditSchedule = field(default_factory=AuditSchedule)
    stream: int = 0
    checks_done: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, given: ScenarioLike, options: Options, communal: bool = False) -> "Study":
        """Check the options that every analysis shares, and return the study that they describe."""
        for name in options:
            if name not in Options.__annotations__:
                raise unknown_name_error("option", name, Options.__annotations__)
        scenario = replace(as_scenario(given))  # A copy reads the model afresh, in case it was edited.
        spec = scenario._spec
        species = spec.index(options.get("species"))
        asked = _asked_settings(scenario, options)
        defaults: dict[str, Any] = {"starts": EXPENSIVE_STARTS} if spec.continuous or spec.array_like else {}
        settings = Settings(**(defaults | asked))
        start = spec.state_values({**scenario.start, **(options.get("start") or {})}, "start")
        chosen = _chosen_residents(spec, species, options)
        types = resident_types(scenario, chosen, communal)
        start = _start_without(types.absent, scenario, start)
        _require_memory_for_orbit(spec, settings)
        return cls(
            scenario=scenario,
            species=species,
            settings=settings,
            default_starts="starts" not in asked,
            start=start,
            communal=communal,
            chosen=chosen,
            residents=types.residents,
            companions=types.companions,
            absent=types.absent,
        )

    @property
    def spec(self) -> ModelSpec:
        return self.scenario._spec

    @property
    def species_spec(self) -> SpeciesSpec:
        """The declarations of the studied species."""
        return self.spec.species[self.species]

    @property
    def resident(self) -> Strategy:
        """The first resident type of the studied species."""
        return self.residents[self.species]

    @property
    def empty(self) -> bool:
        """Whether the studied species is absent, so that mutants meet the empty habitat."""
        return self.species in self.absent

    @property
    def polymorphic(self) -> bool:
        """Whether some species has several resident types."""
        return any(self.companions)

    def types(self, species: int) -> list[Strategy]:
        """Return all resident types of one species."""
        return [self.residents[species], *self.companions[species]]

    def fit(self, given: StrategyLike, species: int | None = None) -> Strategy:
        """Return `given` as a checked strategy of a species, which by default is the studied one."""
        name = self.spec.species[self.species if species is None else species].name
        return self.scenario.strategy(given, name)

    @lazy
    def program(self) -> Program:
        """The model's kernels, at this study's parameters."""
        return Program(self.spec, self.compiler)

    @lazy
    def noise(self) -> NoiseStream:
        return NoiseStream(self.spec, self.settings.seed, self.stream)

    @lazy
    def cached_scales(self) -> dict[object, float]:
        """A cache of numbers that `natural_rate` needs: a game's spread of payoffs, and log starting densities."""
        return {}

    @lazy
    def cached_starts(self) -> dict[Any, Any]:
        """A cache of the state that the scenario starts from, for each layout."""
        return {}

    @lazy
    def cached_sparsity(self) -> dict[str, Any]:
        """A cache that says, for each array variable, which of its classes act on which."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached values when pickling, since some hold addresses that are valid only in this process."""
        return {one.name: getattr(self, one.name) for one in dataclasses.fields(self)}

    def with_types(self, species: int, types: Sequence[Strategy]) -> "Study":
        """Return this study with other resident types of one species."""
        residents = list(self.residents)
        residents[species] = types[0]
        companions = list(self.companions)
        companions[species] = tuple(types[1:])
        return replace(self, residents=tuple(residents), companions=tuple(companions))

    def varied(self, changes: Mapping[str, float]) -> "Study":
        """Return this study with other values of parameters, or of the resident's traits. Nothing is compiled again."""
        known = parameters(self.scenario.model)
        for name in changes:
            if name not in known and name not in self.resident.traits:
                raise unknown_name_error("parameter", name, [*known, *self.resident.traits])
        scenario = self.scenario.set(**{name: value for name, value in changes.items() if name in known})
        types = resident_types(scenario, self.chosen, self.communal)
        study = replace(self, scenario=scenario, schedule=AuditSchedule(), checks_done=set(), **types._asdict())
        if not self.spec.evolves:
            return study
        traits = {name: value for name, value in changes.items() if name not in known}
        changed = [study.fit(strategy.with_traits(**traits)) for strategy in study.types(self.species)]
        return study.with_types(self.species, changed)

    def with_model(self, model: Model) -> "Study":
        """Return this study for a variant of its model that has other states, to take a few steps in Python."""
        return replace(self.uncompiled(), scenario=Scenario(model), start={}, checks_done={MISTAKES})

    def uncompiled(self) -> "Study":
        """Return this study run in Python, for a job so small that compiling would take longer."""
        return replace(self, compiler=Compiler(trusted=False))

    def with_settings(self, **settings: Any) -> "Study":
        """Return this study with other numerical settings."""
        return self._sharing_program(settings=replace(self.settings, **settings))

    def with_stream(self, stream: int) -> "Study":
        """Return this study with another, independent stream of noise."""
        return self._sharing_program(stream=stream)

    def _sharing_program(self, **changes: Any) -> "Study":
        """Return a study with `changes` that shares this one's compiled program. They must not alter parameters."""
        study = replace(self, **changes)
        vars(study).update(program=self.program, cached_sparsity=self.cached_sparsity)
        return study

    def inputs(self, **more: Any) -> dict[str, Any]:
        """Return the `inputs` of a result as plain data: this study's, and `more` that belong to the analysis."""
        spec = self.spec
        scenario = self.scenario
        groups = {one.name: self.types(species) for species, one in enumerate(spec.species) if one.actions}
        types = {name: [strategy.label for strategy in group] for name, group in groups.items()}
        types |= {spec.species[species].name: [NO_RESIDENT] for species in self.absent}
        strategies = [*itertools.chain(*groups.values()), *scenario.strategies.values(), *scenario.mutants]
        labels, notes = checked_labels(spec, strategies, [*scenario.traits, *scenario.ranges])
        for note in notes:
            add_note(note, note)
        inputs = {
            "scenario": scenario.name,
            "model": spec.label,
            "continuous": spec.continuous,
            "parameters": {name: _as_data(value) for name, value in parameters(scenario.model).items()},
            "species": self.species_spec.name,
            "residents": {name: " + ".join(own) for name, own in types.items()},
        }
        if self.polymorphic:
            inputs["types"] = types
        if self.empty:
            inputs["empty"] = True
        if spec.forcing:
            inputs["record"] = spec.forcing.record._describe()
        inputs["start"] = self.start
        return (
            inputs
            | self.settings.affecting_results()
            | more
            | {"about": model_description(spec, scenario.description), "labels": labels}
        )


def _asked_settings(scenario: Scenario, options: Options) -> dict[str, Any]:
    """Return the numerical settings that the scenario or the user gave. The user's take precedence."""
    numerical = [one.name for one in dataclasses.fields(Settings)]
    for name in scenario.settings:
        if name not in numerical:
            raise unknown_name_error("setting", name, numerical)
    given = {name: value for name, value in options.items() if name in numerical and value is not None}
    return {**scenario.settings, **given}


def _chosen_residents(spec: ModelSpec, studied: int, options: Options) -> dict[int, Any]:
    """Return the residents that the options `resident` and `others` give, keyed by species."""
    chosen: dict[int, Any] = {spec.index(name): given for name, given in (options.get("others") or {}).items()}
    resident = options.get("resident")
    if resident is not None:
        if studied in chosen:
            raise InputError(f"The resident of {spec.species[studied].name} is given twice: as itself and as another.")
        chosen[studied] = resident
    if chosen:
        spec.require_actions("a `resident`")
    return chosen


def _start_without(absent: frozenset[int], scenario: Scenario, start: Mapping[str, Any]) -> dict[str, Any]:
    """Return `start` with every stage of the absent species at density 0."""
    spec = scenario._spec
    if absent and spec.game:
        raise InputError(f"{spec.label} is a game, which has no empty habitat. Give a resident.")
    emptied = dict(start)
    for species in sorted(absent):
        for name in spec.species[species].stages:
            if np.any(start.get(name, 0.0)) and name not in scenario.start:
                add_note("empty start", f"The `start` of {name} has no effect, as its resident is `{NO_RESIDENT}`.")
            emptied[name] = 0.0
    return emptied


def _require_memory_for_orbit(spec: ModelSpec, settings: Settings) -> None:
    """Refuse a number of steps for which one orbit and a copy of it would not fit in memory."""
    states = len(spec.summaries(each_stage=False))
    actions = sum(len(one.actions) for one in spec.species)
    floats_per_step = 2 * (1 + 3 * states + actions)
    if spec.continuous:
        floats_per_step *= _FLOW_ROWS_PER_STEP * (1 + len(spec.delays))
    require_memory(8.0 * floats_per_step * settings.steps, "An orbit of this length", "Lower `steps`.")


def _as_data(value: Any) -> Any:
    """Return a parameter's value as JSON can hold it. A function or another object is given by its name."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, tuple | list):
        return [_as_data(part) for part in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return getattr(value, "__name__", None) or repr(value)
