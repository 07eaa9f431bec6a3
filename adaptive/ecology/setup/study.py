"""One analysis's scenario, residents and settings, checked and ready to run."""

import copy
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from adaptive.compiler.model.audit import Schedule
from adaptive.compiler.model.interpreter import raise_pending
from adaptive.compiler.model.program import Compiler, Program
from adaptive.core.arrays import Array, thinned
from adaptive.core.errors import InputError, unknown
from adaptive.core.labels import about, checked_labels
from adaptive.core.lazy import lazy
from adaptive.core.limits import counted, require_memory
from adaptive.core.model.base import Model, parameters
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.scenario import NONE, Scenario, ScenarioLike, as_scenario, several
from adaptive.core.settings import Options, Settings
from adaptive.core.strategy import Fixed, Strategy, StrategyLike
from adaptive.ecology.setup import notes
from adaptive.runtime.blas_threads import algebra_threads
from adaptive.runtime.checkpoints import Checkpoint
from adaptive.runtime.parallel import run_tasks

T = TypeVar("T")
R = TypeVar("R")
NOISE_BLOCK = 1 << 16
COSTLY_STARTS = 8
"""The default number of starts for flows and for models of arrays, where each start costs much more."""

_AUDITED_TASKS = 8
"""How many of an analysis's parallel tasks are audited, spread evenly among them."""


class Study:
    """`species` is the position of the one studied, and `residents` has a strategy for every species.

    In a `communal` analysis a species may have more types, its `companions`. Any other uses the last that is given.
    """

    def __init__(self, given: ScenarioLike, options: Options, communal: bool = False) -> None:
        for name in options:
            if name not in Options.__annotations__:
                raise unknown("option", name, Options.__annotations__)
        self.scenario = scenario = dataclasses.replace(as_scenario(given))  # Read the model afresh.
        spec = self.spec
        self.species = spec.index(options.get("species"))
        numerical = [field.name for field in dataclasses.fields(Settings)]
        for name in scenario.settings:
            if name not in numerical:
                raise unknown("setting", name, numerical)
        chosen: dict[str, Any] = {
            name: value for name, value in options.items() if name in numerical and value is not None
        }
        defaults: dict[str, Any] = {"starts": COSTLY_STARTS} if spec.continuous or spec.array_like else {}
        self.settings = Settings(**(defaults | dict(scenario.settings) | chosen))
        self.default_starts = "starts" not in {*scenario.settings, *chosen}
        self.start = spec.state_values({**scenario.start, **(options.get("start") or {})}, "start")
        self.communal = communal
        self.chosen: dict[int, Any] = {spec.index(name): rule for name, rule in (options.get("others") or {}).items()}
        if (resident := options.get("resident")) is not None:
            if self.species in self.chosen:
                raise InputError(f"The resident of {self.species_spec.name} is given twice: as itself and as another.")
            self.chosen[self.species] = resident
        if self.chosen:
            spec.require_actions("a `resident`")
        self.absent: set[int] = set()
        """The species whose resident is `none`. Each has a stand-in, at density 0."""
        self._populate()
        self._empty_the_start()
        self.compiler, self.schedule, self.stream = Compiler(), Schedule(), 0
        self.checked = False
        """Whether the model, with these parameters, has been looked at for the usual mistakes."""
        states = len(spec.summaries(each_stage=False))
        numbers = 2 * (1 + 3 * states + sum(len(kind.actions) for kind in spec.species))
        numbers *= 16 * (1 + len(spec.delays)) if spec.continuous else 1
        require_memory(8.0 * numbers * self.settings.steps, "An orbit of this length", "Lower `steps`.")

    def _populate(self) -> None:
        groups = [self._given(s) if kind.actions else [Fixed()] for s, kind in enumerate(self.spec.species)]
        self.residents = [group[0] for group in groups]
        self.companions = [group[1:] for group in groups]

    def _empty_the_start(self) -> None:
        if self.absent and self.spec.game:
            raise InputError(f"{self.spec.label} is a game, which has no empty habitat. Give a resident.")
        for name in (name for s in sorted(self.absent) for name in self.spec.species[s].stages):
            if np.any(self.start.get(name, 0.0)) and name not in self.scenario.start:
                notes.add_note("empty start", f"The `start` of {name} has no effect, as its resident is `{NONE}`.")
            self.start[name] = 0.0

    @property
    def empty(self) -> bool:
        """Whether the studied species is left out."""
        return self.species in self.absent

    def _given(self, species: int) -> list[Strategy]:
        kind = self.spec.species[species]
        given = self.scenario._defaults(kind.name) or [middle(kind)]
        if species in self.chosen:
            given = several(self.chosen[species])
        if self.scenario._is_none(given):
            self.absent.add(species)
            return [middle(kind)]
        if not given:
            raise InputError(f"The list of residents of {kind.name} is empty. Give at least one strategy.")
        if len(given) == 1:
            return [self.fit(given[0], species)]
        counted("coexisting types", len(given))
        rules = [self.fit(rule, species) for rule in given]
        if not self.communal:
            note = f"This analysis takes one `resident` of a species. Only the last, {rules[-1].label}, is used."
            notes.add_note(f"residents of {species}", note)
            return rules[-1:]
        distinct: dict[Any, Strategy] = {}
        for one, rule in zip(given, rules, strict=True):
            key = (
                frozenset(rule.traits.items()) if isinstance(rule, Fixed) else one if isinstance(one, str) else id(one)
            )
            if key in distinct:
                notes.add_note(f"twice {rule.label}", f"The resident {rule.label} is given twice, and is one type.")
            distinct.setdefault(key, rule)
        return list(distinct.values())

    def types(self, species: int) -> list[Strategy]:
        """All of a species' residents."""
        return [self.residents[species], *self.companions[species]]

    @property
    def polymorphic(self) -> bool:
        """Whether some species has several residents."""
        return any(self.companions)

    @property
    def spec(self) -> ModelSpec:
        return self.scenario._spec

    @property
    def species_spec(self) -> SpeciesSpec:
        return self.spec.species[self.species]

    @property
    def resident(self) -> Strategy:
        return self.residents[self.species]

    @lazy
    def program(self) -> Program:
        return Program(self.spec, self.compiler)

    @lazy
    def starts_met(self) -> dict[Any, Any]:
        """The scenario's start, by layout, once it has been worked out."""
        return {}

    @lazy
    def neighbours(self) -> dict[str, Any]:
        """For each array variable, which classes act on which, once that has been worked out."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy may be given other parameters, so it keeps nothing that was worked out from these."""
        return {name: value for name, value in vars(self).items() if not isinstance(vars(Study).get(name), lazy)}

    def _alike(self) -> "Study":
        """A copy with the same parameters."""
        twin = copy.copy(self)
        vars(twin).update(program=self.program, neighbours=self.neighbours)
        return twin

    def fit(self, given: StrategyLike, species: int | None = None) -> Strategy:
        """A strategy for a species; by default, the one studied."""
        name = self.spec.species[self.species if species is None else species].name
        return self.scenario.strategy(given, name)

    def varied(self, changes: Mapping[str, float]) -> "Study":
        """This study with other values of parameters, or of the resident's traits. It shares compiled code."""
        own = parameters(self.scenario.model)
        for name in changes:
            if name not in own and name not in self.resident.traits:
                raise unknown("parameter", name, [*own, *self.resident.traits])
        twin = copy.copy(self)
        twin.scenario = self.scenario.set(**{name: value for name, value in changes.items() if name in own})
        twin._populate()
        twin.schedule, twin.checked = Schedule(), False
        traits = {name: value for name, value in changes.items() if name not in own}
        if not self.spec.evolves:
            return twin
        twin.residents[self.species] = twin.fit(twin.resident.with_traits(**traits))
        twin.companions[self.species] = [twin.fit(one.with_traits(**traits)) for one in twin.companions[self.species]]
        return twin

    def remodelled(self, model: Model) -> "Study":
        """This study of a model with other states, for a few steps in Python."""
        twin = self.uncompiled()
        twin.scenario, twin.start, twin.checked = Scenario(model), {}, True
        return twin

    def uncompiled(self) -> "Study":
        """This study, for a job so small that Python does it sooner than it could be compiled."""
        twin = copy.copy(self)
        twin.compiler = Compiler(trusted=False)
        return twin

    def using(self, **settings: Any) -> "Study":
        """This study with other settings."""
        twin = self._alike()
        twin.settings = dataclasses.replace(self.settings, **settings)
        return twin

    def restreamed(self, stream: int) -> "Study":
        """This study with other, independent noise."""
        twin = self._alike()
        twin.stream = stream
        return twin

    def noise(self, first: int, count: int) -> Array:
        """The noise of `count` steps or seasons, a column for each kind. It depends only on the seed."""
        if not self.spec.noise:
            return np.zeros((0, 0))
        drawn = self._stream(first, count)
        if self.spec.resampled and not self.spec.continuous:  # A year lasts for all of a map's season.
            seasons = np.arange(first, first + count) // int(self.spec.season or 1)
            drawn[:, -1] = self._stream(int(seasons[0]), int(seasons[-1] - seasons[0]) + 1)[seasons - seasons[0], -1]
        return drawn

    def _stream(self, first: int, count: int) -> Array:
        blocks = range(first // NOISE_BLOCK, (first + count - 1) // NOISE_BLOCK + 1)
        parts = (self._draws(b)[max(first - b * NOISE_BLOCK, 0) : first + count - b * NOISE_BLOCK] for b in blocks)
        return np.concatenate(list(parts))

    @lazy
    def _draws(self) -> Callable[[int], Array]:
        @functools.lru_cache(maxsize=32)
        def block(number: int) -> Array:
            drawn = self.spec.draw((self.settings.seed, self.stream, number), NOISE_BLOCK)
            return np.column_stack([drawn[name] for name in self.spec.noise])

        return block

    def inputs(self, **more: Any) -> dict[str, Any]:
        """What a result is computed from, as plain data."""
        kinds, scenario = self.spec.species, self.scenario
        groups = {kind.name: self.types(s) for s, kind in enumerate(kinds) if kind.actions}
        types = {name: [rule.label for rule in group] for name, group in groups.items()}
        types |= {kinds[s].name: [NONE] for s in self.absent}
        rules = [*itertools.chain(*groups.values()), *scenario.strategies.values(), *scenario.mutants]
        labels, unused = checked_labels(self.spec, rules, [*scenario.traits, *scenario.ranges])
        for note in unused:
            notes.add_note(note, note)
        return {
            "scenario": self.scenario.name,
            "model": self.spec.label,
            "continuous": self.spec.continuous,
            "parameters": {name: _data(value) for name, value in parameters(self.scenario.model).items()},
            "species": self.species_spec.name,
            "residents": {name: " + ".join(own) for name, own in types.items()},
            **({"types": types} if self.polymorphic else {}),
            **({"empty": True} if self.empty else {}),
            **({"record": self.spec.forcing.record._describe()} if self.spec.forcing else {}),
            "start": self.start,
            **self.settings.decisive(),
            **more,
            "about": about(self.spec, scenario.description),
            "labels": labels,
        }

    def checkpoint(self, *identity: Any) -> Checkpoint:
        """The checkpoint of the analysis that `identity` describes, with this study's inputs and code."""
        residents = (self.residents, self.companions)
        own = (self.scenario.model, residents, self.species, self.start, self.settings.decisive())
        return Checkpoint(self.settings.checkpoint, (own, self.compiler.trusted, identity))

    def map(
        self, work: Callable[..., R], shared: tuple[Any, ...], tasks: Sequence[T], title: str, share: float = 1.0
    ) -> Iterator[tuple[int, R]]:
        """Each task's position and `work(self, *shared, task)`, in parallel, as they finish.

        `share` is how much of the analysis these tasks are, and so how many of its audits they get.
        """
        checkpoint = self.checkpoint(title, shared, tasks)
        code = (self.scenario, self.residents, self.companions, self.chosen, shared)
        interpreted = self.compiler.interpreted
        audited = set(thinned(len(tasks), math.ceil(share * _AUDITED_TASKS)).tolist())
        job, marked = (
            functools.partial(_task, work, self, shared),
            [(i in audited, task) for i, task in enumerate(tasks)],
        )
        for index, (result, made) in run_tasks(job, marked, self.settings, title, code, interpreted, checkpoint):
            notes.pass_on(made)
            yield index, result

    def each(self, work: Callable[..., R], shared: tuple[Any, ...], tasks: Sequence[T], title: str) -> list[R]:
        """The results of `map`, in the order of the tasks."""
        found = dict(self.map(work, shared, tasks, title))
        return [found[index] for index in range(len(tasks))]


def _task(work: Callable[..., Any], study: Study, shared: tuple[Any, ...], marked: tuple[bool, Any]) -> list[Any]:
    """A task's result, and its remarks."""
    audited, task = marked
    with notes.collect_notes() as made, algebra_threads(study.spec):
        result = study.schedule.run(lambda: work(study, *shared, task), audited)
    raise_pending()
    return [result, made]


def middle(kind: SpeciesSpec) -> Fixed:
    """Every action in the middle of its range."""
    return Fixed(**{name: sum(ends) / 2 for name, ends in zip(kind.actions, kind.bounds, strict=True)})


def _data(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, tuple | list):
        return [_data(part) for part in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return getattr(value, "__name__", None) or repr(value)
