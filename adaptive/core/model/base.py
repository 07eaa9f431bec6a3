"""The classes that users derive their models from, and the reading and changing of a model's parameters."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any, TypeVar

from adaptive.core.dataclass_defaults import keep_new_defaults
from adaptive.core.errors import InputError, checked_number, checked_within, identifier, unknown_name_error
from adaptive.core.identifiers import normalise_keys
from adaptive.core.model.mesh import Mesh
from adaptive.core.user_code import count_as_users, names_in


@dataclasses.dataclass(frozen=True)
class Species:
    """One species of a model that has several.

    density: the name of the species' density; a tuple of names, one for each stage or patch; or a `Mesh`.
    actions: name -> (low, high), for each quantity that a strategy sets. A species without actions doesn't evolve.
    carries: the names of the states that each lineage of the species has for itself, such as its stored reserves.
    """

    density: str | Mesh | tuple[str | Mesh, ...]
    actions: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    carries: tuple[str, ...] = ()


class Model:
    """A model states an ecology. Derive a frozen dataclass from `Map`, `Flow`, `Delay` or `Game`. Its fields are the
    model's parameters.

    Declare whichever of these the model needs, as class attributes or properties:

    actions, density, carries: as in `Species`, for a model with one species. The density is called "N" by default.
    species: name -> `Species`, for a model with several species.
    variables: the names of states that are not species, such as a resource. A variable stays positive, unless it is
        also named in `signed` or starts at or below zero.
    start: state name -> initial value, which is 0.1 for a state that is left out. It may instead be a method that takes
        the resident's action and returns such a dict.
    limits: parameter name -> (low, high). A value outside these is refused.
    season: the period of any forcing. If it is set, `community.time` is the time within the season.
    pulses: the times within a season at which the states of a flow jump.
    record: a `Record` of dated observations. The community then holds each observed quantity under its name.
    labels: name -> the text that figures show for that name, such as "size $x$ (mm)". The name is that of an action, a
        state or a parameter, or is "time".

    Define `growth`, and whichever other methods the model needs, in plain scalar Python:

    environment(community): returns whatever growth depends on. By default, the environment is the community itself.
    growth(action, environment[, own]): returns the per-capita growth of a type that takes this action. `own` holds the
        lineage's carried states and its past. With several species, define `growth_NAME` for each.
    update(environment): returns the variables' next values in a map, or their rates of change in a flow.
    carry(action, environment, own): returns the next values of a lineage's carried states in a map, or their rates of
        change in a flow. With several species, it is called `carry_NAME`.
    cues(community): returns name -> value, for all that individuals can see. By default, they see every state.
    noise(rng, n): returns name -> `n` random values drawn from `rng`. Each value applies for one step of a map, or for
    one season of a flow.
    pulse_growth, pulse_update, pulse_carry: say what happens at a pulse. They are written like a map's `growth`,
        `update` and `carry`.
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
    """A model in continuous time whose rates depend on past states: a system of delay differential equations.

    Declare `delays`, the names of the parameters that are delays. For a delay called `tau`, `community.past.tau` holds
    the states as they were that long ago, and `own.past.tau` is a type's density at that time divided by its density
    now. Before time 0 the states are those of the start, unless a method `history(t)` returns state name -> value.
    """


AnyModel = TypeVar("AnyModel", bound=Model)


def names_mentioned_by(model: Model) -> set[str]:
    """Return every attribute and global name that the model's methods and properties mention, inherited ones too."""
    names: set[str] = set()
    for base in type(model).__mro__:
        for member in vars(base).values():
            # A property holds its function as `fget`, and a cached property as `func`.
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            if inspect.isfunction(function):
                names.update(names_in(function.__code__))
    return names


def parameters(model: Model) -> dict[str, Any]:
    """Return name -> value for a model's parameters, which are the fields that its dataclass's constructor takes."""
    if not dataclasses.is_dataclass(model):
        return {}
    return {field.name: getattr(model, field.name) for field in dataclasses.fields(model) if field.init}


def check_parameters(model: Model) -> None:
    """Raise an error if a parameter is NaN, or is outside the model's `limits`."""
    values = parameters(model)
    for name, value in values.items():
        if isinstance(value, float):
            checked_number(name, value, infinite=True)
    for name, (low, high) in normalise_keys(getattr(model, "limits", {})).items():
        if not hasattr(model, name):
            raise unknown_name_error("parameter in `limits`:", name, values)
        checked_within(name, getattr(model, name), low, high)


def with_parameters(model: AnyModel, changes: Mapping[str, Any]) -> AnyModel:
    """Return a copy of `model` with other values of some parameters. Text is converted to the parameter's type."""
    current = parameters(model)
    changes = normalise_keys(changes)
    for name in changes:
        if name not in current:
            raise _unknown_parameter(model, name)
    if not changes:
        return model
    fields = dataclasses.fields(model)  # type: ignore[arg-type]
    integers = {field.name for field in fields if field.type in (int, "int")}
    values = {name: _convert(name, value, current[name], name in integers) for name, value in changes.items()}
    try:
        changed: AnyModel = dataclasses.replace(model, **values)  # type: ignore[type-var]
    except (ValueError, ArithmeticError, AssertionError) as error:  # From the model's own `__post_init__`.
        raise InputError(str(error) or f"{type(model).__name__} refuses {values}.") from error
    check_parameters(changed)
    return changed


def _unknown_parameter(model: Model, name: str) -> Exception:
    """Return the error for an attempt to set `name`, which is no parameter. It says what the user may have meant."""
    label = type(model).__name__
    if name in _action_names(model):
        return InputError(f"{name} is an action, not a parameter. The resident sets it, as in --resident {name}=1.")
    constant = getattr(type(model), name, None)
    if isinstance(constant, int | float):
        remedy = f"To set it, write `{name}: float = {constant}` in a class marked @dataclass(frozen=True)."
        return InputError(f"Unknown parameter {name!r}: it is a constant of {label}. {remedy}")
    known = parameters(model)
    if not known:
        return InputError(
            f"Unknown parameter {name!r}: {label} has none. Parameters are the "
            "annotated fields of a class marked @dataclass(frozen=True)."
        )
    return unknown_name_error("parameter", name, known)


def _action_names(model: Model) -> set[str]:
    """Return the names of the actions of all the model's species."""
    by_species = [species.actions for species in getattr(model, "species", {}).values()]
    if not by_species:
        by_species = [getattr(model, "actions", {})]
    return {identifier(name) for actions in by_species for name in actions}


def _convert(name: str, value: Any, current: Any, is_integer: bool) -> Any:
    """Return a new value for the parameter `name`, converted to the type of its `current` value.

    `is_integer` says whether the parameter is declared as an `int`. Other numbers become floats.
    """
    if isinstance(current, bool):
        text = str(value).lower()
        if text not in ("true", "false"):
            raise InputError(f"{name} must be true or false, but is {value!r}.")
        return text == "true"
    if isinstance(current, str):
        return str(value)
    if isinstance(current, tuple | list):
        items = value.strip("()[] ").split(",") if isinstance(value, str) else value
        if not isinstance(items, tuple | list):
            raise InputError(f"{name} must be a list of values, but is {value!r}.")
        example = current[0] if current else 0.0
        return tuple(_convert(name, item, example, is_integer=False) for item in items)
    if isinstance(current, int | float):
        return _convert_number(name, value, is_integer)
    if not isinstance(value, str):
        return value
    if current is None:  # Text for an optional parameter is taken to be a number.
        return _convert_number(name, value, is_integer)
    raise InputError(f"{name} is a {type(current).__name__}, which can only be set from Python.")


def _convert_number(name: str, value: Any, is_integer: bool) -> float:
    """Return a number, or the text of one, as the value of the parameter `name`: an int or a float."""
    try:
        converted = checked_number(name, float(value) if isinstance(value, str) else value, infinite=True)
    except ValueError:
        raise InputError(f"{name} must be a number, but is {value!r}.") from None
    if not is_integer:
        return converted
    if not converted.is_integer():
        raise InputError(f"{name} must be a whole number, but is {value!r}.")
    return int(converted)
