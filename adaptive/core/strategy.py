"""Strategies, which choose an individual's actions from the cues that it can see."""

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
from adaptive.core.errors import InputError, ModelError, checked_number, checked_within, unknown_name_error
from adaptive.core.identifiers import normalise_keys
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.user_code import count_as_users

_SPECIAL_ARGUMENTS = {"cues": "cues", "model": "model", "_outlook": "outlook"}
"""The arguments of `act` that have a special meaning: name -> its role, as the function `argument_roles` reports it."""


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
        if not getattr(self, "__dataclass_fields__", None):
            return {}
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        values = {field.name: getattr(self, field.name) for field in fields if field.init}
        return {name: float(value) for name, value in values.items() if _is_trait(value)}

    @property
    def label(self) -> str:
        """How the strategy is written in tables and figures."""
        name = self._name or type(self).__name__
        return f"{name}({format_assignments(self.traits)})" if self.traits else name

    def with_traits(self, /, **traits: float) -> Self:
        """Return a copy with other trait values."""
        current = self.traits
        traits = normalise_keys(traits)
        for name in traits:
            if name not in current:
                raise unknown_name_error(f"trait of {self.label}:", name, current)
        return self._replace({name: checked_number(name, value) for name, value in traits.items()})

    def named(self, name: str) -> Self:
        """Return a copy that tables and figures call `name`."""
        renamed = copy.copy(self)
        object.__setattr__(renamed, "_name", name)
        return renamed

    def _replace(self, traits: dict[str, float]) -> Self:
        """Return this strategy with new values for some traits, which `with_traits` has checked.

        A subclass that is no dataclass overrides this.
        """
        if not traits:
            return self
        changed: Self = dataclasses.replace(self, **traits)  # type: ignore[type-var]
        object.__setattr__(changed, "_name", self._name)
        return changed

    def _fit(self, spec: ModelSpec, species_spec: SpeciesSpec) -> "Strategy":
        """Check this strategy against one species of a model, and return the strategy that the engine should run.

        This is called "fitting". A subclass may return a strategy of another class, as `Table` does.
        """
        argument_roles(self, spec, species_spec)  # This refuses an argument that the model can't supply.
        traits = self.traits
        for name, (low, high) in normalise_keys(getattr(self, "limits", {})).items():
            if name not in traits:
                raise unknown_name_error("trait in `limits`:", name, traits)
            checked_within(name, traits[name], low, high)
        return self

    def __repr__(self) -> str:
        return self.label


class Fixed(Strategy):
    """A strategy that takes the same actions whatever the cues, as in `Fixed(f0=0.3, f1=0)`.

    Its traits are its actions.
    """

    def __init__(self, /, **actions: float) -> None:
        self._actions = {name: checked_number(name, value) for name, value in normalise_keys(actions).items()}

    @property
    def traits(self) -> dict[str, float]:
        return dict(self._actions)

    @property
    def label(self) -> str:
        return self._name or format_assignments(self._actions)

    def _replace(self, traits: dict[str, float]) -> Self:
        """Return a copy with other actions. It drops any name, so that its label shows the new values."""
        if not traits:
            return self
        changed = object.__new__(type(self))  # `__init__` would check the values a second time.
        changed._actions = self._actions | traits
        return changed

    def _fit(self, spec: ModelSpec, species_spec: SpeciesSpec) -> "Strategy":
        """Return a copy whose actions are in the model's order, and refuse any that is missing or out of bounds."""
        require_actions(self.label, self._actions, species_spec)
        fitted = copy.copy(self)
        fitted._actions = {
            name: checked_within(name, self._actions[name], low, high)
            for name, (low, high) in zip(species_spec.actions, species_spec.bounds, strict=True)
        }
        return fitted

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixed) and self._actions == other._actions

    def __hash__(self) -> int:
        return hash(frozenset(self._actions.items()))


class Function(Strategy):
    """A strategy given as a function of the cues, with the arguments of `Strategy.act`.

    Arguments with numeric defaults are its traits. A plain function is accepted wherever a strategy is; wrap it to
    change its traits or its name.
    """

    def __init__(self, function: Callable[..., Any], /, **traits: float) -> None:
        self._function = getattr(function, "py_func", function)  # A numba function keeps its Python original there.
        self._name = getattr(function, "__name__", type(function).__name__)
        parameters = inspect.signature(self._function).parameters
        self._traits = {name: p.default for name, p in parameters.items() if _is_trait(p.default)}
        self._traits = self.with_traits(**traits)._traits

    @property
    def traits(self) -> dict[str, float]:
        return {name: float(value) for name, value in self._traits.items()}

    def _replace(self, traits: dict[str, float]) -> Self:
        changed = copy.copy(self)
        changed._traits = self._traits | traits
        return changed

    def _fit(self, spec: ModelSpec, species_spec: SpeciesSpec) -> "Strategy":
        """Return a checked copy. An argument named after a cue is that cue and no trait, even if it has a default."""
        fitted = copy.copy(self)
        fitted._traits = {name: value for name, value in self._traits.items() if name not in spec.cues}
        return Strategy._fit(fitted, spec, species_spec)


StrategyLike: TypeAlias = Strategy | Callable[..., Any] | Mapping[str, float] | str


def rule_of(strategy: Strategy) -> Callable[..., Any]:
    """Return the function or method that chooses a strategy's actions."""
    rule = strategy._function if isinstance(strategy, Function) else getattr(strategy, "act", None)
    if not callable(rule):
        raise ModelError(f"{type(strategy).__name__} needs a method `def act(self, cues)`.")
    return rule


def argument_roles(strategy: Strategy, spec: ModelSpec, species_spec: SpeciesSpec) -> dict[str, str]:
    """Return argument name -> role, for the function or method that chooses a strategy's actions.

    The role says what the argument receives: one "cue", all the "cues", a "trait", the "model", or the "outlook". That
    is an `Outlook`, with which `BestReply` asks what would follow if its whole species took some action. Any other
    argument keeps its default, and is refused if it has none.
    """
    parameters = inspect.signature(rule_of(strategy)).parameters
    traits = strategy.traits if isinstance(strategy, Function) else {}
    own_cues = spec.own_cues(species_spec)
    roles: dict[str, str] = {}
    for name, parameter in parameters.items():
        is_required = parameter.default is parameter.empty
        if name in spec.cues or (name in own_cues and is_required):
            roles[name] = "cue"
        elif name in _SPECIAL_ARGUMENTS:
            roles[name] = _SPECIAL_ARGUMENTS[name]
        elif name in traits:
            roles[name] = "trait"
        elif is_required:
            error = unknown_name_error("cue", name, spec.cues_of(species_spec))
            raise ModelError(
                f"`{strategy.label}` has an argument that is not a cue. {error} "
                "An argument called `cues` receives them all."
            )
    return roles


def sees_stage(strategy: Strategy, spec: ModelSpec, species_spec: SpeciesSpec) -> bool:
    """True if a strategy's own code names the individual's stage or place on a mesh, as an argument or in `cues`.

    This doesn't look into other functions to which the strategy passes `cues`.
    """
    own_cues = spec.own_cues(species_spec)
    roles = argument_roles(strategy, spec, species_spec)
    cues_used = {name for name, role in roles.items() if role == "cue"}
    rule = rule_of(strategy)
    if own_cues and "cues" in roles and hasattr(rule, "__code__"):
        cues_used.update(_names_read_from_cues(rule.__code__))
    return bool(cues_used & own_cues.keys())


def _names_read_from_cues(code: types.CodeType) -> Iterator[str]:
    """Yield each NAME that bytecode reads as `cues.NAME` or `cues["NAME"]`, in nested functions too."""
    instructions = [instruction for instruction in dis.get_instructions(code) if instruction.opname != "EXTENDED_ARG"]
    for load, access in itertools.pairwise(instructions):
        # From Python 3.13, one instruction may load two variables. The access then applies to the last.
        variables = load.argval if isinstance(load.argval, tuple) else (load.argval,)
        loads_cues = variables[-1:] == ("cues",)
        if loads_cues and access.opname in ("LOAD_ATTR", "LOAD_CONST") and isinstance(access.argval, str):
            yield access.argval
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_read_from_cues(constant)


def require_actions(label: str, names: Mapping[str, object] | tuple[str, ...], species_spec: SpeciesSpec) -> None:
    """Refuse the strategy called `label` unless the `names` that it sets are exactly the actions of a species."""
    for name in names:
        if name not in species_spec.actions:
            raise unknown_name_error("action", name, species_spec.actions)
    missing = [name for name in species_spec.actions if name not in names]
    if missing:
        raise InputError(f"`{label}` is missing the action {', '.join(missing)}. Give every action a value.")


def format_assignments(values: Mapping[str, float], digits: int = 10) -> str:
    """Return named values as text such as `f0=0.3,f1=0`, to `digits` significant digits."""
    return ",".join(f"{name}={value:.{digits}g}" for name, value in values.items())


def _is_trait(value: object) -> bool:
    """True if a value can evolve: a real number that is not a bool."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
