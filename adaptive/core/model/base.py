"""The classes that users derive their models from."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any, TypeVar

from adaptive.core.dataclass_defaults import keep_new_defaults
from adaptive.core.errors import InputError, identifier, number, unknown, within
from adaptive.core.identifiers import keyed
from adaptive.core.model.mesh import Mesh
from adaptive.core.user_code import count_as_users


@dataclasses.dataclass(frozen=True)
class Species:
    """One species of a model that has several.

    density: the name of its density; a tuple of names, one for each stage or patch; or a `Mesh`.
    actions: name -> (low, high). A species without actions doesn't evolve.
    carries: the names of the states that each of its lineages carries.
    """

    density: str | Mesh | tuple[str | Mesh, ...]
    actions: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    carries: tuple[str, ...] = ()


class Model:
    """An ecology. Derive a frozen dataclass from `Map`, `Flow`, `Delay` or `Game`; its fields are the parameters.

    Declare, as class attributes or properties:

    actions, density, carries: as in `Species`, for a model with one species. The density is "N" by default.
    species: name -> `Species`, for a model with several.
    variables: names of states that are not species, such as a resource. They stay positive,
        unless they are also named in `signed` or start at or below zero.
    start: state name -> value (0.1 for those left out); or a method of the resident's action.
    limits: parameter name -> (low, high).
    season: the period of any forcing. With it, `community.time` is the time within the season.
    pulses: the times within a season at which a flow jumps.
    record: a `Record` of dated observations, which the community then holds by name.
    labels: the name of an action, state or parameter, or "time" -> what figures call it, as "size $x$ (mm)".

    Define, in plain scalar Python:

    environment(community): whatever growth depends on. By default, the community itself.
    growth(action, environment[, own]): per-capita growth; `growth_NAME` for each of several species.
    update(environment): the variables' next values (a map) or rates of change (a flow).
    carry(action, environment, own): the same for a lineage's own states; `carry_NAME` with several species.
    cues(community): name -> what individuals can see. By default, every state.
    noise(rng, n): name -> `n` random values, one for each step or season.
    pulse_growth, pulse_update, pulse_carry: a map's versions of these methods, for what happens at a pulse.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        count_as_users(cls.__module__)
        keep_new_defaults(cls)


class Map(Model):
    """A model in discrete time. `growth` returns the factor by which a type multiplies in one step."""


class Flow(Model):
    """A model in continuous time. `growth` returns a type's per-capita rate of increase."""


class Delay(Flow):
    """A flow that remembers.

    `delays` names the parameters that are delays. For one called `tau`, `community.past.tau` holds the
    states that long ago, and `own.past.tau` is a type's density then over its density now.
    The past before time 0 is the start, unless `history(t)` returns state name -> value.
    """


AnyModel = TypeVar("AnyModel", bound=Model)


def parameters(model: Model) -> dict[str, Any]:
    """A model's parameters, by name."""
    if not dataclasses.is_dataclass(model):
        return {}
    return {field.name: getattr(model, field.name) for field in dataclasses.fields(model) if field.init}


def names_read(model: Model) -> set[str]:
    """The attributes that the model's methods and properties mention."""
    members = (member for base in type(model).__mro__ for member in vars(base).values())
    functions = (getattr(member, "fget", None) or getattr(member, "func", member) for member in members)
    codes = [function.__code__ for function in functions if inspect.isfunction(function)]
    names = set[str]()
    while codes:
        code = codes.pop()
        names.update(code.co_names)
        codes += filter(inspect.iscode, code.co_consts)
    return names


def with_parameters(model: AnyModel, changes: Mapping[str, Any]) -> AnyModel:
    """A copy of `model` with other parameter values. Text is converted to the parameter's type."""
    current = parameters(model)
    changes = keyed(changes)
    for name in changes:
        if name not in current and name in _actions(model):
            raise InputError(f"{name} is an action, not a parameter. The resident sets it, as in --resident {name}=1.")
        if name not in current and isinstance(old := getattr(type(model), name, None), int | float):
            remedy = f"To set it, write `{name}: float = {old}` in a class marked @dataclass(frozen=True)."
            raise InputError(f"Unknown parameter {name!r}: it is a constant of {type(model).__name__}. {remedy}")
        if not current:
            raise InputError(
                f"Unknown parameter {name!r}: {type(model).__name__} has none. Parameters are the "
                "annotated fields of a class marked @dataclass(frozen=True)."
            )
        if name not in current:
            raise unknown("parameter", name, current)
    if not changes:
        return model
    whole = {f.name for f in dataclasses.fields(model) if f.type in (int, "int")}  # type: ignore[arg-type]
    values = {name: _like(name, value, current[name], name in whole) for name, value in changes.items()}
    try:
        changed: AnyModel = dataclasses.replace(model, **values)  # type: ignore[type-var]
    except (ValueError, ArithmeticError, AssertionError) as error:
        raise InputError(str(error) or f"{type(model).__name__} refuses {values}.") from error
    check_parameters(changed)
    return changed


def _actions(model: Model) -> set[str]:
    groups = [species.actions for species in getattr(model, "species", {}).values()] or [getattr(model, "actions", {})]
    return {identifier(name) for group in groups for name in group}


def check_parameters(model: Model) -> None:
    """Refuse NaN, and values outside the model's `limits`."""
    values = parameters(model)
    for name, value in values.items():
        if isinstance(value, float):
            number(name, value, infinite=True)
    for name, (low, high) in keyed(getattr(model, "limits", {})).items():
        if not hasattr(model, name):
            raise unknown("parameter in `limits`:", name, values)
        within(name, getattr(model, name), low, high)


def _like(name: str, value: Any, old: Any, whole: bool) -> Any:
    if isinstance(old, bool):
        if str(value).lower() not in ("true", "false"):
            raise InputError(f"{name} must be true or false, but is {value!r}.")
        return str(value).lower() == "true"
    if isinstance(old, str):
        return str(value)
    if isinstance(old, tuple | list):
        parts = value.strip("()[] ").split(",") if isinstance(value, str) else value
        if not isinstance(parts, tuple | list):
            raise InputError(f"{name} must be a list of values, but is {value!r}.")
        return tuple(_like(name, part, old[0] if old else 0.0, False) for part in parts)
    if not isinstance(old, int | float):
        if isinstance(value, str) and old is not None:
            raise InputError(f"{name} is a {type(old).__name__}, which can only be set from Python.")
        if not isinstance(value, str):
            return value
    try:
        result = number(name, float(value) if isinstance(value, str) else value, infinite=True)
    except ValueError:
        raise InputError(f"{name} must be a number, but is {value!r}.") from None
    if whole and not result.is_integer():
        raise InputError(f"{name} must be a whole number, but is {value!r}.")
    return int(result) if whole else result
