"""The parts that a model declares, each read and checked on its own."""

import inspect
import itertools
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adaptive.core.errors import ModelError, identifier, interval, number, unknown, within
from adaptive.core.identifiers import is_plain, keyed
from adaptive.core.model.base import Delay, Flow, Map, Model, Species, check_parameters, names_read, parameters
from adaptive.core.model.forcing import Forcing
from adaptive.core.model.game import Game, check_game
from adaptive.core.model.mesh import Mesh

MAX_NAMED_STAGES = 16
"""Up to this many, stages are shown one by one. More are shown as a distribution, and treated as an array."""


@dataclass(frozen=True)
class SpeciesSpec:
    """One species, as the engine sees it. `stages` names its densities, which hold `size` numbers in all.

    growth, carry: the names of its methods. At a pulse they are empty for what stays as it is.
    """

    name: str
    stages: tuple[str, ...]
    actions: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    carries: tuple[str, ...]
    growth: str
    carry: str
    takes_own: bool
    size: int
    structured: bool

    @property
    def width(self) -> int:
        """How many numbers describe one type."""
        return self.size + len(self.carries)

    @property
    def many_stages(self) -> bool:
        return self.size > MAX_NAMED_STAGES


class Declarations:
    """A model's delays, record, season, species and variables, and the meshes among them."""

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Map | Flow):
            raise ModelError(f"A model is an instance of a subclass of Map, Flow, Delay or Game, not {model!r}.")
        check_parameters(model)
        self.model = model
        self.label = type(model).__name__
        self.continuous = isinstance(model, Flow)
        self.game = isinstance(model, Game)
        self.meshes: dict[str, Mesh] = {}
        self.delays = self._delays()
        self.forcing = Forcing.of(model, self.continuous)
        self.recorded = self.forcing.names if self.forcing else ()
        self.resampled = bool(self.forcing and self.forcing.years)
        self.season = self._season()
        self.species = self._species()
        self.variables = self._states("variables")

    def defines(self, method: str) -> bool:
        return callable(getattr(self.model, method, None))

    def length(self, state: str) -> int:
        """How many numbers a state holds."""
        return self.meshes[state].size if state in self.meshes else 1

    def _names(self, attribute: str, holder: object = None, default: Any = ()) -> tuple[str, ...]:
        value = getattr(holder or self.model, attribute, default)
        names = (value,) if isinstance(value, str) else value
        if not isinstance(names, tuple | list) or not all(isinstance(name, str) for name in names):
            raise ModelError(f"{self.label}.{attribute} must be a name or a tuple of names, not {value!r}.")
        return tuple(map(identifier, names))

    def _states(self, attribute: str, holder: object = None, default: Any = ()) -> tuple[str, ...]:
        """Names that may be given as meshes, which are noted."""
        value = getattr(holder or self.model, attribute, default)
        parts = value if isinstance(value, tuple | list) else (value,)
        if not all(isinstance(part, str | Mesh) for part in parts):
            raise ModelError(f"{self.label}.{attribute} must be a name, a Mesh or a tuple of them, not {value!r}.")
        self.meshes |= {part.name: part for part in parts if isinstance(part, Mesh)}
        return tuple(part.name if isinstance(part, Mesh) else identifier(part) for part in parts)

    def _delays(self) -> dict[str, float]:
        names = self._names("delays")
        if bool(names) != isinstance(self.model, Delay):
            raise ModelError(
                f"{self.label} must both derive from Delay and name the parameters that are delays, "
                'as in `delays = ("tau",)`.'
            )
        for name in names:
            if not hasattr(self.model, name):
                raise unknown("parameter in `delays`:", name, parameters(self.model))
        return {n: within(n, number(n, getattr(self.model, n)), 0, math.inf) for n in names}

    def _season(self) -> float | None:
        value = getattr(self.model, "season", None)
        if self.forcing:
            if value is not None and not math.isclose(number("season", value), self.forcing.season):
                own = self.forcing.season
                raise ModelError(f"{self.label}'s record makes its season {own:g}, not {value:g}. Leave `season` out.")
            return self.forcing.season
        if value is None:
            return None
        season = within("season", number("season", value), 0, math.inf)
        if not self.continuous and not season.is_integer():
            raise ModelError(f"A map's season is a whole number of steps, but {self.label}'s is {season:g}.")
        return season

    def _species(self) -> tuple[SpeciesSpec, ...]:
        declared = getattr(self.model, "species", None)
        if declared is None:
            if isinstance(self.model, Game):
                check_game(self.model)
            density = self._states("density", default="N")
            actions = getattr(self.model, "actions", {})
            declared = {"population": Species(density, actions, self._names("carries"))}
        if not (isinstance(declared, Mapping) and declared) or not all(
            isinstance(s, Species) for s in declared.values()
        ):
            raise ModelError(f"{self.label}.species must be a dict of name -> Species.")
        return tuple(self._kind(name, s, len(declared) > 1) for name, s in keyed(declared).items())

    def _kind(self, name: str, species: Species, several: bool) -> SpeciesSpec:
        if not isinstance(species.actions, Mapping):
            raise ModelError(f"{self.label}'s actions must be a dict of name -> (low, high).")
        actions = keyed(species.actions)
        check_names(self.label, actions, ())
        bounds = tuple(interval(f"The bounds of {a}", ends) for a, ends in actions.items())
        growth, carry = (f"{m}_{name}" if several else m for m in ("growth", "carry"))
        stages = self._states("density", species)
        carries = self._names("carries", species)
        takes_own = self.defines(growth) and arity(getattr(self.model, growth)) == 3
        self._method(growth, 3 if takes_own else 2, "action, environment")
        if carries:
            self._method(carry, 3, "action, environment, own")
        if not stages:
            raise ModelError(f"{self.label}.density needs at least one name.")
        size = sum(map(self.length, stages))
        structured = len(stages) > 1 or stages[0] in self.meshes
        if structured and self.game:
            raise ModelError(f"{self.label} is a game, which has no stages. With stages, derive it from Flow.")
        return SpeciesSpec(name, stages, tuple(actions), bounds, carries, growth, carry, takes_own, size, structured)

    def _method(self, name: str, count: int, takes: str) -> None:
        if not self.defines(name) or arity(getattr(self.model, name)) != count:
            raise ModelError(f"{self.label} needs a method `def {name}(self, {takes})`.")


def arity(method: Callable[..., Any]) -> int:
    return sum(p.default is p.empty for p in inspect.signature(method).parameters.values())


def check_names(label: str, names: Iterable[object], reserved: tuple[str, ...]) -> None:
    seen: set[object] = set()
    for name in names:
        if not is_plain(name):
            raise ModelError(f"{label} can't use the name {name!r}: it must be a plain Python identifier.")
        if name in reserved:
            raise ModelError(f"{label} can't use the name {name!r}: the engine uses it. Choose another.")
        if name in seen:
            raise ModelError(f"{label} uses the name {name!r} for two things.")
        seen.add(name)


PULSE = "pulse_"
"""What the names of a pulse's methods begin with."""


_LIKE_A_PULSE = re.compile(r"pulse(_(growth|update|carry)(_\w+)?)?")

_SAME_INSTANT = 1e-9
"""Two pulses that are closer than this share of a season can't be told apart."""


class Pulses(NamedTuple):
    """The times of a model's pulses, in order; and notes on what looks meant for pulses, but makes none."""

    times: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()


def declared_pulses(model: Model, valid: Sequence[str], continuous: bool, season: float | None) -> Pulses:
    """`valid` are the methods that the model's states allow a pulse.

    It has pulses only with both `pulses` and such a method, since it may use either name for ends of its own.
    """
    label = type(model).__name__
    given = getattr(model, "pulses", None)
    named = [name for name in dir(type(model)) if _LIKE_A_PULSE.fullmatch(name) and callable(getattr(model, name))]
    if not named and given is None:
        return Pulses()
    read = names_read(model)
    methods = ", ".join(valid)
    if given is not None and set(named) & set(valid):
        if not continuous:
            raise ModelError(f"{label} is a map, which has no pulses. Give it a `season`, and test `community.time`.")
        for name in (name for name in named if name not in (*valid, *read)):
            raise ModelError(f"{label}.{name} would never be called. Its pulses can have {methods}.")
        return Pulses(_checked(label, given, season))
    idle = [name for name in named if name not in read]
    if set(idle) & set(valid):
        return Pulses((), (f"{idle[0]} is never called: it needs a flow with times, as in `pulses = (0.5,)`.",))
    if given is not None and continuous and (idle or "pulses" not in (*read, *parameters(model))):
        return Pulses((), (f"Nothing happens at the `pulses` of {label}. For a jump, define any of {methods}.",))
    return Pulses()


def _checked(label: str, given: object, season: float | None) -> tuple[float, ...]:
    listed = [given] if isinstance(given, numbers.Real) else given
    if not isinstance(listed, tuple | list | range | np.ndarray):
        raise ModelError(f"{label}.pulses must be a time or a tuple of times within the season, not {given!r}.")
    times = sorted(number("The time of a pulse", time) for time in listed)
    if not times:
        return ()
    if not season:
        raise ModelError(f"{label} has pulses, and so needs a `season`: the time after which they come again.")
    for time in (time for time in times if not 0 <= time <= season):
        raise ModelError(f"A pulse's time must be within the season, from 0 to {season:g}, but is {time:g}.")
    ends_then_begins = times[0] == 0 and times[-1] == season
    for first, second in itertools.pairwise(times if ends_then_begins else [*times, times[0] + season]):
        if second - first < _SAME_INSTANT * season:
            raise ModelError(f"Two of {label}'s pulses are at the same instant, {first:g}. Make them one.")
    return tuple(times)
