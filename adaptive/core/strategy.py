"""Strategies: rules from cues to actions."""

import copy
import dataclasses
import dis
import inspect
import itertools
import numbers
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self, TypeAlias

from adaptive.core.dataclass_defaults import keep_new_defaults
from adaptive.core.errors import InputError, ModelError, number, unknown, within
from adaptive.core.identifiers import keyed
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.user_code import count_as_users


class Strategy:
    """A rule from cues to actions. Derive a frozen dataclass from it; its numeric fields are the traits.

    Define `act`, whose arguments are chosen by name: any cue, `cues` for all of them, and `model` for the
    model's parameters and methods. It returns a dict of action name -> value, a tuple in the model's
    order, or one number if there is one action. `limits`, if declared, is trait name -> (low, high).

    In a model with stages, the individual's own `stage`, counted from 0, and its place on a mesh are cues too.
    """

    _name: str | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        count_as_users(cls.__module__)
        keep_new_defaults(cls)

    @property
    def traits(self) -> dict[str, float]:
        """The numbers that can evolve, by name."""
        fields: Any = getattr(self, "__dataclass_fields__", None) and dataclasses.fields(self)  # type: ignore[arg-type]
        values = {field.name: getattr(self, field.name) for field in fields or () if field.init}
        return {name: float(value) for name, value in values.items() if _is_trait(value)}

    @property
    def label(self) -> str:
        """How the strategy is written in tables and figures."""
        name = self._name or type(self).__name__
        return f"{name}({assignments(self.traits)})" if self.traits else name

    def with_traits(self, /, **traits: float) -> Self:
        """A copy with other trait values."""
        own = self.traits
        traits = keyed(traits)
        for name in traits:
            if name not in own:
                raise unknown(f"trait of {self.label}:", name, own)
        return self._replace({name: number(name, value) for name, value in traits.items()})

    def named(self, name: str) -> Self:
        """A copy that goes by `name`."""
        twin = copy.copy(self)
        object.__setattr__(twin, "_name", name)
        return twin

    def _replace(self, traits: dict[str, float]) -> Self:
        if not traits:
            return self
        twin: Self = dataclasses.replace(self, **traits)  # type: ignore[type-var]
        object.__setattr__(twin, "_name", self._name)
        return twin

    def _fit(self, spec: ModelSpec, kind: SpeciesSpec) -> "Strategy":
        """This strategy, checked against one species of a model and made ready to run there."""
        arguments(self, spec, kind)
        traits = self.traits
        for name, (low, high) in keyed(getattr(self, "limits", {})).items():
            if name not in traits:
                raise unknown("trait in `limits`:", name, traits)
            within(name, traits[name], low, high)
        return self

    def __repr__(self) -> str:
        return self.label


class Fixed(Strategy):
    """The same actions whatever the cues, as in `Fixed(f0=0.3, f1=0)`. Its traits are its actions."""

    def __init__(self, /, **actions: float) -> None:
        self._actions = {name: number(name, value) for name, value in keyed(actions).items()}

    @property
    def traits(self) -> dict[str, float]:
        return dict(self._actions)

    @property
    def label(self) -> str:
        return self._name or assignments(self._actions)

    def _replace(self, traits: dict[str, float]) -> Self:
        if not traits:
            return self
        twin = object.__new__(type(self))  # `with_traits` has checked the values.
        twin._actions = self._actions | traits
        return twin

    def _fit(self, spec: ModelSpec, kind: SpeciesSpec) -> "Strategy":
        require_actions(self.label, self._actions, kind)
        twin = copy.copy(self)
        twin._actions = {
            name: within(name, self._actions[name], *ends) for name, ends in zip(kind.actions, kind.bounds, strict=True)
        }
        return twin

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixed) and self._actions == other._actions

    def __hash__(self) -> int:
        return hash(frozenset(self._actions.items()))


class Function(Strategy):
    """A function of the cues, with the arguments of `Strategy.act`. Numeric defaults are its traits.

    A plain function is accepted wherever a strategy is; wrap it to change its traits or its name.
    """

    def __init__(self, function: Callable[..., Any], /, **traits: float) -> None:
        self._function = getattr(function, "py_func", function)
        self._name = getattr(function, "__name__", type(function).__name__)
        defaults = {name: p.default for name, p in inspect.signature(self._function).parameters.items()}
        self._traits = {name: value for name, value in defaults.items() if _is_trait(value)}
        self._traits = self.with_traits(**traits)._traits

    @property
    def traits(self) -> dict[str, float]:
        return {name: float(value) for name, value in self._traits.items()}

    def _replace(self, traits: dict[str, float]) -> Self:
        twin = copy.copy(self)
        twin._traits = self._traits | traits
        return twin

    def _fit(self, spec: ModelSpec, kind: SpeciesSpec) -> "Strategy":
        twin = copy.copy(self)  # An argument named after a cue is that cue, even if it has a default.
        twin._traits = {name: value for name, value in self._traits.items() if name not in spec.cues}
        return Strategy._fit(twin, spec, kind)


StrategyLike: TypeAlias = Strategy | Callable[..., Any] | Mapping[str, float] | str


def rule_of(strategy: Strategy) -> Callable[..., Any]:
    """The function or method that chooses a strategy's actions."""
    rule = strategy._function if isinstance(strategy, Function) else getattr(strategy, "act", None)
    if not callable(rule):
        raise ModelError(f"{type(strategy).__name__} needs a method `def act(self, cues)`.")
    return rule


def arguments(strategy: Strategy, spec: ModelSpec, kind: SpeciesSpec) -> dict[str, str]:
    """What each argument of a strategy's rule receives: "cue", "cues", "trait", "model" or "outlook"."""
    declared = inspect.signature(rule_of(strategy)).parameters
    traits = strategy.traits if isinstance(strategy, Function) else {}
    roles: dict[str, str] = {}
    own = spec.own_cues(kind)
    for name, parameter in declared.items():
        if name in spec.cues or (name in own and parameter.default is parameter.empty):
            roles[name] = "cue"
        elif name in ("cues", "model", "_outlook"):
            roles[name] = name.lstrip("_")
        elif name in traits:
            roles[name] = "trait"
        elif parameter.default is parameter.empty:
            error = unknown("cue", name, spec.cues_of(kind))
            raise ModelError(
                f"`{strategy.label}` has an argument that is not a cue. {error} "
                "An argument called `cues` receives them all."
            )
    return roles


def sees_stage(strategy: Strategy, spec: ModelSpec, kind: SpeciesSpec) -> bool:
    """Whether a strategy's rule names one of the individual's own cues: as an argument, or as a part of `cues`."""
    own = spec.own_cues(kind)
    roles = arguments(strategy, spec, kind)
    rule = rule_of(strategy)
    named = {name for name, role in roles.items() if role == "cue"}
    if own and "cues" in roles and hasattr(rule, "__code__"):
        named.update(_read_from_cues(rule.__code__))
    return bool(named & own.keys())


def _read_from_cues(code: types.CodeType) -> Iterator[str]:
    for first, second in itertools.pairwise(i for i in dis.get_instructions(code) if i.opname != "EXTENDED_ARG"):
        loaded = first.argval[-1:] if isinstance(first.argval, tuple) else (first.argval,)
        if loaded == ("cues",) and second.opname in ("LOAD_ATTR", "LOAD_CONST") and isinstance(second.argval, str):
            yield second.argval
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _read_from_cues(inner)


def require_actions(label: str, given: Mapping[str, object] | tuple[str, ...], kind: SpeciesSpec) -> None:
    """Refuse a strategy that doesn't set exactly the actions of a species."""
    for name in given:
        if name not in kind.actions:
            raise unknown("action", name, kind.actions)
    missing = [name for name in kind.actions if name not in given]
    if missing:
        raise InputError(f"`{label}` is missing the action {', '.join(missing)}. Give every action a value.")


def assignments(values: Mapping[str, float], digits: int = 10) -> str:
    """Values written as `f0=0.3,f1=0`."""
    return ",".join(f"{name}={value:.{digits}g}" for name, value in values.items())


def _is_trait(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
