"""A whole model, checked and put in one form for the engine."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from adaptive.core.analysis_table import analyses_without_actions
from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError, blame, identifier, number, unknown, within
from adaptive.core.identifiers import is_plain, keyed
from adaptive.core.lazy import lazy
from adaptive.core.limits import counted
from adaptive.core.model.base import Model
from adaptive.core.model.declarations import (
    MAX_NAMED_STAGES,
    PULSE,
    Declarations,
    Pulses,
    SpeciesSpec,
    arity,
    check_names,
    declared_pulses,
)
from adaptive.core.model.forcing import YEAR

DEFAULT_START = 0.1
DECLARATIONS = ("actions", "density", "carries", "species", "variables", "signed", "start", "limits", "delays")
_UNSEEDED = (
    "`noise` gives other numbers for the same seed, so this result can't be repeated. Draw them from its argument "
    "`rng`, and not from np.random or random."
)
_TRIED_DRAWS = 64
_RESERVED = ("total", "types", "time", "past", "density", "share", "action", "own", "cues", "model")


class ModelSpec(Declarations):
    """A model's species, states, cues, delays and noise. Building one checks the model's declarations."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.densities = tuple(stage for kind in self.species for stage in kind.stages)
        self.states = (*self.densities, *(n for kind in self.species for n in kind.carries), *self.variables)
        counted("named states", len(self.states))
        self._known = dict.fromkeys(self.states, False) | dict.fromkeys(self.densities, True)
        self.array_like = bool(self.meshes) or any(kind.many_stages for kind in self.species)
        """Whether the model is one that is written with NumPy arrays."""
        self.update = "update"
        """The name of the variables' method."""
        self.pulses, doubts = self._pulses()
        self.notes = (*doubts, *(self.forcing.notes if self.forcing else ()))
        """What every result should say of the model's declarations."""
        if self.variables:
            self._method("update", 1, "environment")
        for name, takes in (("environment", "community"), ("cues", "community"), ("history", "t")):
            if self.defines(name):
                self._method(name, 1, takes)
        self.noise = tuple(self.draw(0, 4)) if self.defines("noise") or self.resampled else ()
        if self.noise and self.continuous and not self.season:
            raise ModelError(f"{self.label} is a flow with noise: set `season` to how long each draw lasts.")
        if self.noise and not self._noise_repeats():
            self.notes += (_UNSEEDED,)
        several = [kind.name for kind in self.species] if len(self.species) > 1 else []
        check_names(self.label, [*self.states, *self.noise, *self.recorded, *several], _RESERVED)
        self.signed = self._signed()
        self.cues = self._cues()

    def hidden_stages(self, kind: SpeciesSpec) -> tuple[str, ...]:
        """A species' named stages, if they are so many that they are shown only as a distribution."""
        named = tuple(name for name in kind.stages if name not in self.meshes)
        return named if len(named) > MAX_NAMED_STAGES else ()

    def total_name(self, kind: SpeciesSpec) -> str:
        """The name of the one state that best stands for a species' density."""
        if len(kind.stages) == 1 or not (kind.many_stages or self.meshes.keys() & kind.stages):
            return kind.stages[0]
        return kind.name if len(self.species) > 1 else "total"

    def subject(self, kind: SpeciesSpec) -> list[str]:
        """What a sentence calls a species: its densities, unless they are too many."""
        return [f"The {kind.name}"] if self.hidden_stages(kind) else list(kind.stages)

    def summaries(self, each_stage: bool) -> dict[str, tuple[str, ...]]:
        """The names that results show, each with the states that it sums."""
        return self._summaries[each_stage]

    @lazy
    def _summaries(self) -> tuple[dict[str, tuple[str, ...]], ...]:
        totals = {name: k.stages for k in self.species if (name := self.total_name(k)) not in k.stages}
        every = totals | {name: (name,) for name in self.states}
        hidden = {name for kind in self.species for name in self.hidden_stages(kind)}
        return {name: parts for name, parts in every.items() if name not in hidden}, every

    @property
    def memory(self) -> float:
        """The longest delay."""
        return max(self.delays.values(), default=0.0)

    @property
    def evolves(self) -> bool:
        """Whether any species has actions."""
        return any(kind.actions for kind in self.species)

    def require_actions(self, asker: str) -> None:
        if not self.evolves:
            raise ModelError(
                f"{self.label} has no action to evolve, which {asker} needs. Declare one, as in "
                f'`actions = {{"r": (0.1, 4.0)}}`. Without, the analyses are {", ".join(analyses_without_actions())}.'
            )

    def index(self, species: str | None) -> int:
        """The position of an evolving species, or of any if none evolves; by default, of the first."""
        evolving = {kind.name: i for i, kind in enumerate(self.species) if kind.actions or not self.evolves}
        if species is None:
            return next(iter(evolving.values()))
        species = identifier(species) if isinstance(species, str) else species
        if species not in evolving:
            raise unknown("evolving species" if self.evolves else "species", species, evolving)
        return evolving[species]

    def own_cues(self, kind: SpeciesSpec) -> dict[str, Array]:
        """What an individual of a species with stages can see of itself, by stage: `stage`, and each mesh's axis.

        Off a mesh, its axis has its first value. A name that already means something else keeps that meaning.
        """
        if not kind.structured or kind.carries:
            return {}
        found = {"stage": np.arange(kind.size, dtype=float)}
        first = 0
        for name in kind.stages:
            if (mesh := self.meshes.get(name)) and (axis := identifier(mesh.axis)) != "stage":
                found.setdefault(axis, np.full(kind.size, mesh.points[0]))[first : first + mesh.size] = mesh.points
            first += self.length(name)
        taken = (*self.cues, *kind.actions, "cues", "model")
        return {name: values for name, values in found.items() if is_plain(name) and name not in taken}

    def cues_of(self, kind: SpeciesSpec) -> tuple[str, ...]:
        """All that a strategy of this species may use."""
        return *self.cues, *self.own_cues(kind)

    def remembers(self, species: int) -> bool:
        """Whether a lineage's growth can depend on its own past."""
        kinds = [self.species[species], *([self.at_pulse.species[species]] if self.pulses else [])]
        return bool(self.delays) and any(kind.takes_own for kind in kinds)

    def has_own_state(self, species: int) -> bool:
        """Whether a rare mutant has a state of its own: stages, carried states or its own past."""
        kind = self.species[species]
        return kind.structured or bool(kind.carries) or self.remembers(species)

    def start(self, action: Mapping[str, float] | None = None) -> dict[str, Any]:
        """The model's own start. `action` is the first evolving species'; by default, mid-range."""
        given = getattr(self.model, "start", {})
        if callable(given):
            kind = self.species[self.index(None)]
            middle = {name: sum(ends) / 2 for name, ends in zip(kind.actions, kind.bounds, strict=True)}
            given = self.call("start", SimpleNamespace(**(action or middle)))
        defaults = dict.fromkeys(self.states, DEFAULT_START) | dict.fromkeys(self.densities if self.game else (), 1.0)
        return defaults | self.state_values(given, "start")

    def state_values(self, given: object, what: str) -> dict[str, Any]:
        """`given` as state name -> value, checked. A mesh takes a number for all its classes, or a list."""
        if not isinstance(given, Mapping):
            raise InputError(f"The {what} must be a dict of state name -> value, but is {given!r}.")
        values: dict[str, Any] = {}
        for name, value in keyed(given).items():
            if name not in self._known:
                raise unknown(f"state in the {what}:", name, self.states)
            label = f"The {what} of {name}"
            least = 0 if self._known[name] else -math.inf
            if name in self.meshes and isinstance(value, list | tuple | np.ndarray):
                if np.ndim(value) != 1 or len(value) != self.length(name):
                    raise InputError(f"{label} must be one number or {self.length(name)}, one for each class.")
                values[name] = [within(label, number(label, part), least, math.inf) for part in value]
            else:
                values[name] = within(label, number(label, value), least, math.inf)
        return values

    def draw(self, seed: int | tuple[int, ...], count: int) -> dict[str, Array]:
        """`count` values of each kind of noise. The years of a record come last."""
        values = self._own_noise(seed, count) if self.defines("noise") else {}
        if self.forcing and self.forcing.years:
            years = np.random.default_rng(seed).spawn(1)[0].integers(self.forcing.years, size=count)
            values = {**values, YEAR: years.astype(float)}
        return values

    def _noise_repeats(self) -> bool:
        first, second = (list(self.draw(0, _TRIED_DRAWS).values()) for _ in range(2))
        return np.array_equal(first, second)

    def _own_noise(self, seed: int | tuple[int, ...], count: int) -> dict[str, Array]:
        self._method("noise", 2, "rng, n")
        drawn = self.call("noise", np.random.default_rng(seed), count)
        if not isinstance(drawn, Mapping) or any(np.shape(v) != (count,) for v in drawn.values()):
            raise ModelError(
                f"{self.label}.noise must return a dict of name -> n values, such as {{'Y': rng.normal(size=n)}}."
            )
        values = {name: np.asarray(column, float) for name, column in keyed(drawn).items()}
        if not all(np.isfinite(column).all() for column in values.values()):
            raise ModelError(f"{self.label}.noise returned a value that is not finite.")
        return values

    def call(self, method: str, *arguments: object) -> Any:
        """Call one of the model's methods, and explain any failure."""
        try:
            return getattr(self.model, method)(*arguments)
        except InputError:
            raise
        except Exception as error:
            raise ModelError(f"{self.label}.{method} raised {type(error).__name__}: {error}{blame(error)}") from error

    @lazy
    def outline(self) -> tuple[object, ...]:
        """All that compiled code depends on here: names and structure, but no values."""
        kinds = tuple((k.name, k.stages, k.actions, k.carries, k.takes_own, k.growth, k.carry) for k in self.species)
        cues = tuple(map(self.cues_of, self.species))
        names = (self.variables, self.signed, self.noise, self.recorded, self.cues, cues, tuple(self.delays))
        lengths = tuple((name, mesh.size) for name, mesh in self.meshes.items())
        return (self.continuous, self.season is None, bool(self.pulses), self.update, kinds, names, lengths)

    @lazy
    def at_pulse(self) -> "ModelSpec":
        """The map, with the same states, of which each pulse is one step."""
        pulse = copy.copy(self)
        vars(pulse).pop("outline", None)
        pulse.continuous = pulse.game = False
        pulse.update = self._at_pulse("update", (1,), "environment") if self.variables else ""
        kinds = []
        for kind in self.species:
            growth = self._at_pulse(kind.growth, (2, 3), "action, environment")
            carry = self._at_pulse(kind.carry, (3,), "action, environment, own") if kind.carries else ""
            takes_own = bool(growth) and arity(getattr(self.model, growth)) == 3
            kinds.append(replace(kind, growth=growth, carry=carry, takes_own=takes_own))
        pulse.species = tuple(kinds)
        return pulse

    def _at_pulse(self, method: str, counts: tuple[int, ...], takes: str) -> str:
        name = PULSE + method
        if self.defines(name) and arity(getattr(self.model, name)) not in counts:
            raise ModelError(f"{self.label} needs a method `def {name}(self, {takes})`.")
        return name if self.defines(name) else ""

    def _pulses(self) -> Pulses:
        methods = [name for kind in self.species for name in (kind.growth, *([kind.carry] if kind.carries else []))]
        valid = [PULSE + name for name in (*methods, *(["update"] if self.variables else []))]
        return declared_pulses(self.model, valid, self.continuous, self.season)

    def _signed(self) -> tuple[str, ...]:
        others = self.states[len(self.densities) :]
        declared = self._names("signed")
        start = self.start()
        for name in declared:
            if name not in others:
                raise unknown("variable in `signed`:", name, others)
        return tuple(name for name in others if name in declared or np.min(start[name]) <= 0)

    def _cues(self) -> tuple[str, ...]:
        if not self.defines("cues"):
            seen_by_default = (*self.states, *(("time",) if self.season is not None else ()))
            return () if self.game and seen_by_default == self.densities else seen_by_default
        now: dict[str, Any] = {
            name: np.full(self.length(name), value) if name in self.meshes else np.float64(value)
            for name, value in self.start().items()
        }
        now["total"] = np.float64(sum(np.sum(now[name]) for name in self.densities))
        past = SimpleNamespace(**dict.fromkeys(self.delays, SimpleNamespace(**now)))
        noise = {name: values[0] for name, values in self.draw(0, 4).items()} if self.noise else {}
        if self.forcing:
            noise |= dict(zip(self.recorded, self.forcing.record._values[0], strict=True))
        with np.errstate(all="ignore"):
            seen = self.call("cues", SimpleNamespace(**now, **noise, past=past, time=0.0))
        if not isinstance(seen, Mapping):
            raise ModelError(f"{self.label}.cues must return a dict of name -> value, not {seen!r}.")
        check_names(self.label, keyed(seen), ("cues", "model"))
        return tuple(keyed(seen))
