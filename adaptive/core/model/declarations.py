"""Reading and checking what a model declares: its delays, record, season, species, variables and pulses.

Each declaration is checked on its own here. `ModelSpec` adds the checks that concern several of them together.
"""

import inspect
import itertools
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adaptive.core.errors import (
    ModelError,
    checked_interval,
    checked_number,
    checked_within,
    identifier,
    unknown_name_error,
)
from adaptive.core.identifiers import is_field_name, normalise_keys
from adaptive.core.model.base import Delay, Flow, Map, Model, Species, check_parameters, names_mentioned_by, parameters
from adaptive.core.model.forcing import Forcing
from adaptive.core.model.game import Game, check_game
from adaptive.core.model.mesh import Mesh

MAX_NAMED_STAGES = 16
"""The most stages that results show one by one.

A species with more stages is shown as a distribution over them, and its densities are treated as an array.
"""

PULSE_PREFIX = "pulse_"
"""The prefix of the methods that act at a pulse, as in `pulse_growth`."""

_LIKE_A_PULSE_METHOD = re.compile(r"pulse(_(growth|update|carry)(_\w+)?)?")
"""Matches the name of any method that was probably meant to act at a pulse, even a name that the model can't use."""

_MIN_PULSE_GAP = 1e-9
"""Two pulses that are closer than this share of a season count as simultaneous, and are refused."""


@dataclass(frozen=True)
class SpeciesSpec:
    """One species of a model, checked.

    stages: the names of its densities. Each is one number, or a `Mesh` of many.
    bounds: (low, high) for each of `actions`.
    carries: the names of the states, besides densities, that each of its lineages carries.
    growth, carry: the names of the model's methods for this species. In `ModelSpec.at_pulse`, a name is empty if
        the model has no such method for a pulse.
    takes_own: whether the growth method has a third argument, `own`, for the lineage's own states.
    size: how many numbers its densities hold in all.
    structured: whether it has several densities or a mesh, so that its growth is a matrix.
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
        """How many numbers describe the state of one type: its densities and its carried states."""
        return self.size + len(self.carries)

    @property
    def many_stages(self) -> bool:
        """True if the stages are too many to be shown one by one."""
        return self.size > MAX_NAMED_STAGES


class Declarations:
    """The class attributes of a model, read and checked one by one.

    label: the name of the model's class, for messages.
    continuous: whether time is continuous. It is in every model except a `Map`.
    meshes: state name -> `Mesh`, for the densities and variables that are arrays.
    delays: parameter name -> the length of that delay.
    forcing: the model's record of observations, or None.
    recorded: the names of the record's columns.
    resampled: whether each season draws one of the record's years at random. Otherwise the whole record is played in
        order, and repeats.
    season: the period of the forcing, or None.
    variables: the names of the states that belong to no species.
    """

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Map | Flow):
            raise ModelError(f"A model is an instance of a subclass of Map, Flow, Delay or Game, not {model!r}.")
        check_parameters(model)
        self.model = model
        self.label = type(model).__name__
        self.continuous = isinstance(model, Flow)
        self.game = isinstance(model, Game)
        self.meshes: dict[str, Mesh] = {}
        self.delays = self._read_delays()
        self.forcing = Forcing.of(model, self.continuous)
        self.recorded = self.forcing.names if self.forcing else ()
        self.resampled = bool(self.forcing and self.forcing.years)
        self.season = self._read_season()
        self.species = self._read_all_species()
        self.variables = self._read_states("variables")

    def defines(self, method: str) -> bool:
        """True if the model has a method of this name."""
        return callable(getattr(self.model, method, None))

    def length(self, state: str) -> int:
        """Return how many numbers a state holds: the size of its mesh, or else 1."""
        return self.meshes[state].size if state in self.meshes else 1

    def _read_declared_names(self, attribute: str, holder: object = None) -> tuple[str, ...]:
        """Return the names that an attribute declares, as one name or a tuple. A missing attribute declares none.

        holder: the `Species` that has the attribute. By default, the model has it.
        """
        value = getattr(holder or self.model, attribute, ())
        names = (value,) if isinstance(value, str) else value
        if not isinstance(names, tuple | list) or not all(isinstance(name, str) for name in names):
            raise ModelError(f"{self.label}.{attribute} must be a name or a tuple of names, not {value!r}.")
        return tuple(map(identifier, names))

    def _read_states(self, attribute: str, holder: object = None, default: Any = ()) -> tuple[str, ...]:
        """Return the names of the states that an attribute declares, and add any that is a `Mesh` to `meshes`.

        holder: the `Species` that has the attribute. By default, the model has it.
        """
        value = getattr(holder or self.model, attribute, default)
        states = value if isinstance(value, tuple | list) else (value,)
        if not all(isinstance(state, str | Mesh) for state in states):
            raise ModelError(f"{self.label}.{attribute} must be a name, a Mesh or a tuple of them, not {value!r}.")
        self.meshes |= {state.name: state for state in states if isinstance(state, Mesh)}
        return tuple(state.name if isinstance(state, Mesh) else identifier(state) for state in states)

    def _read_delays(self) -> dict[str, float]:
        """Return parameter name -> length, for each parameter that the model names in `delays`."""
        names = self._read_declared_names("delays")
        if bool(names) != isinstance(self.model, Delay):
            raise ModelError(
                f"{self.label} must both derive from Delay and name the parameters that are delays, "
                'as in `delays = ("tau",)`.'
            )
        for name in names:
            if not hasattr(self.model, name):
                raise unknown_name_error("parameter in `delays`:", name, parameters(self.model))
        return {name: _duration(name, getattr(self.model, name)) for name in names}

    def _read_season(self) -> float | None:
        """Return the length of the season that the model declares or that its record implies, or None."""
        declared = getattr(self.model, "season", None)
        if self.forcing:
            implied = self.forcing.season
            if declared is not None and not math.isclose(checked_number("season", declared), implied):
                raise ModelError(
                    f"{self.label}'s record makes its season {implied:g}, not {declared:g}. Leave `season` out."
                )
            return implied
        if declared is None:
            return None
        season = _duration("season", declared)
        if not self.continuous and not season.is_integer():
            raise ModelError(f"A map's season is a whole number of steps, but {self.label}'s is {season:g}.")
        return season

    def _read_all_species(self) -> tuple[SpeciesSpec, ...]:
        """Return the model's species. A model with no attribute `species` has one, called "population"."""
        declared = getattr(self.model, "species", None)
        if declared is None:
            if isinstance(self.model, Game):
                check_game(self.model)
            density = self._read_states("density", default="N")
            actions = getattr(self.model, "actions", {})
            declared = {"population": Species(density, actions, self._read_declared_names("carries"))}
        is_valid = isinstance(declared, Mapping) and all(isinstance(value, Species) for value in declared.values())
        if not is_valid or not declared:
            raise ModelError(f"{self.label}.species must be a dict of name -> Species.")
        is_alone = len(declared) == 1
        return tuple(self._read_species(name, species, is_alone) for name, species in normalise_keys(declared).items())

    def _read_species(self, name: str, species: Species, is_alone: bool) -> SpeciesSpec:
        """Check one species and the model's methods for it, and return its spec.

        is_alone: whether it is the model's only species. If it isn't, the methods' names end in the species' name, as
            in `growth_prey`.
        """
        if not isinstance(species.actions, Mapping):
            raise ModelError(f"{self.label}'s actions must be a dict of name -> (low, high).")
        actions = normalise_keys(species.actions)
        check_names(self.label, actions, reserved=())
        bounds = tuple(checked_interval(f"The bounds of {action}", ends) for action, ends in actions.items())
        stages = self._read_states("density", species)
        carries = self._read_declared_names("carries", species)

        growth = "growth" if is_alone else f"growth_{name}"
        takes_own = self.defines(growth) and arity(getattr(self.model, growth)) == 3
        self._require_method(growth, 3 if takes_own else 2, "action, environment")
        carry = "carry" if is_alone else f"carry_{name}"
        if carries:
            self._require_method(carry, 3, "action, environment, own")

        if not stages:
            raise ModelError(f"{self.label}.density needs at least one name.")
        structured = len(stages) > 1 or stages[0] in self.meshes
        if structured and self.game:
            raise ModelError(f"{self.label} is a game, which has no stages. With stages, derive it from Flow.")
        return SpeciesSpec(
            name=name,
            stages=stages,
            actions=tuple(actions),
            bounds=bounds,
            carries=carries,
            growth=growth,
            carry=carry,
            takes_own=takes_own,
            size=sum(map(self.length, stages)),
            structured=structured,
        )

    def _require_method(self, name: str, count: int, takes: str) -> None:
        """Refuse a model that lacks the method `name` with `count` required arguments.

        takes: those arguments, as the message should write them.
        """
        if not self.defines(name) or arity(getattr(self.model, name)) != count:
            raise ModelError(f"{self.label} needs a method `def {name}(self, {takes})`.")


def _duration(name: str, value: object) -> float:
    """Return `value` as a float, and refuse it unless it is finite and at least 0."""
    return checked_within(name, checked_number(name, value), 0, math.inf)


def arity(method: Callable[..., Any]) -> int:
    """Return how many of a bound method's arguments have no default."""
    return sum(parameter.default is parameter.empty for parameter in inspect.signature(method).parameters.values())


def check_names(label: str, names: Iterable[object], reserved: tuple[str, ...]) -> None:
    """Refuse any name that is no plain identifier, is `reserved`, or comes twice. `label` names the model."""
    seen: set[object] = set()
    for name in names:
        if not is_field_name(name):
            raise ModelError(f"{label} can't use the name {name!r}: it must be a plain Python identifier.")
        if name in reserved:
            raise ModelError(f"{label} can't use the name {name!r}: the engine uses it. Choose another.")
        if name in seen:
            raise ModelError(f"{label} uses the name {name!r} for two things.")
        seen.add(name)


class Pulses(NamedTuple):
    """The instants within a season at which a flow jumps.

    times: in increasing order. There are none if the model has no pulses.
    notes: sentences on any declaration that looks meant for pulses, but has no effect.
    """

    times: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()


def declared_pulses(model: Model, valid: Sequence[str], continuous: bool, season: float | None) -> Pulses:
    """Return a model's pulses.

    A model has pulses only if it has both the attribute `pulses` and a valid method for them, since a model may use
    either name for a purpose of its own. If it has only the attribute or only the method, and its own code never refers
    to that, a note says that it has no effect.

    valid: the names of the methods that a pulse of this model could call, such as `pulse_growth`.
    """
    declared_times = getattr(model, "pulses", None)
    methods = [
        name for name in dir(type(model)) if _LIKE_A_PULSE_METHOD.fullmatch(name) and callable(getattr(model, name))
    ]
    if not methods and declared_times is None:
        return Pulses()

    label = type(model).__name__
    used_by_model = names_mentioned_by(model)
    uncalled = [name for name in methods if name not in used_by_model]
    choices = ", ".join(valid)
    if declared_times is not None and set(methods) & set(valid):
        if not continuous:
            raise ModelError(f"{label} is a map, which has no pulses. Give it a `season`, and test `community.time`.")
        for name in uncalled:
            if name not in valid:
                raise ModelError(f"{label}.{name} would never be called. Its pulses can have {choices}.")
        return Pulses(times=_pulse_times(label, declared_times, season))

    if set(uncalled) & set(valid):
        return Pulses(notes=(f"{uncalled[0]} is never called: it needs a flow with times, as in `pulses = (0.5,)`.",))
    if declared_times is not None and continuous:
        has_other_purpose = "pulses" in used_by_model or "pulses" in parameters(model)
        if uncalled or not has_other_purpose:
            return Pulses(notes=(f"Nothing happens at the `pulses` of {label}. For a jump, define any of {choices}.",))
    return Pulses()


def _pulse_times(label: str, declared: object, season: float | None) -> tuple[float, ...]:
    """Return the `declared` times of pulses in order, and refuse any that coincide or lie outside the season."""
    listed = [declared] if isinstance(declared, numbers.Real) else declared
    if not isinstance(listed, tuple | list | range | np.ndarray):
        raise ModelError(f"{label}.pulses must be a time or a tuple of times within the season, not {declared!r}.")
    times = sorted(checked_number("The time of a pulse", time) for time in listed)
    if not times:
        return ()
    if not season:
        raise ModelError(f"{label} has pulses, and so needs a `season`: the time after which they come again.")
    for time in times:
        if not 0 <= time <= season:
            raise ModelError(f"A pulse's time must be within the season, from 0 to {season:g}, but is {time:g}.")

    gaps = list(itertools.pairwise(times))
    # A pulse that ends one season and a pulse that begins the next may share an instant, since their order is clear.
    if not (times[0] == 0 and times[-1] == season):
        gaps.append((times[-1], times[0] + season))
    for earlier, later in gaps:
        if later - earlier < _MIN_PULSE_GAP * season:
            raise ModelError(f"Two of {label}'s pulses are at the same instant, {earlier:g}. Make them one.")
    return tuple(times)
