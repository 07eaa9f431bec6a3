"""A model, with everything else that is needed to study it."""

import dataclasses
import inspect
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from adaptive.core.errors import InputError, identifier, unknown
from adaptive.core.identifiers import keyed, spelled
from adaptive.core.lazy import lazy
from adaptive.core.model.base import Model, with_parameters
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Fixed, Function, Strategy, StrategyLike
from adaptive.core.table import Table
from adaptive.core.table_columns import frame_columns
from adaptive.core.tabular.header import is_frame

NONE = "none"
"""As a resident, this leaves its species out."""

_CALL = re.compile(r"\s*([\w-]+)\s*(?:\((.*)\))?\s*", re.DOTALL)


@dataclasses.dataclass(frozen=True)
class Scenario:
    """A model with parameter values, a start, named strategies, default residents and default analyses.

    strategies: name -> strategy.
    resident: the first evolving species' default strategy, or a list of types that live together. By default,
        every action in mid-range.
    others: species name -> the same, for the other evolving species.
    mutants: the strategies that `invade`, `tournament` and `compete` try by default.
    traits: the traits that evolve by default; a PIP is over the first. Write `SPECIES:TRAIT` if need be.
    ranges: trait name -> (low, high), the default range to plot and search.
    start: state name -> value, in place of the model's own start.
    settings: defaults for `steps`, `transient`, `starts`, `seed` and the other numerical options.
    analyses: name -> keyword arguments, for the analyses that `run` does.
    """

    model: Model
    _: dataclasses.KW_ONLY
    name: str = ""
    description: str = ""
    strategies: Mapping[str, StrategyLike] = dataclasses.field(default_factory=dict)
    resident: StrategyLike | Sequence[StrategyLike] | None = None
    others: Mapping[str, StrategyLike | Sequence[StrategyLike]] = dataclasses.field(default_factory=dict)
    mutants: Sequence[StrategyLike] = ()
    traits: Sequence[str] = ()
    ranges: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    start: Mapping[str, float] = dataclasses.field(default_factory=dict)
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    analyses: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.model, type) and issubclass(self.model, Model):
            raise InputError(f"Give an instance of the model: {self.model.__name__}(), with brackets.")
        for field in ("others", "ranges", "start"):
            object.__setattr__(self, field, keyed(getattr(self, field)))
        if is_frame(self.mutants):
            object.__setattr__(self, "mutants", (self.mutants,))
        self._spec.state_values(self.start, "start")
        if not self.name:
            object.__setattr__(self, "name", type(self.model).__name__)
        if not self.description:
            summary = inspect.cleandoc(type(self.model).__doc__ or "").partition("\n")[0]
            generated = summary.startswith(f"{type(self.model).__name__}(")
            object.__setattr__(self, "description", "" if generated else summary)
        traits = (self.traits,) if isinstance(self.traits, str) else self.traits
        object.__setattr__(self, "traits", spelled(traits))

    @lazy
    def _spec(self) -> ModelSpec:
        return ModelSpec(self.model)

    def set(self, /, **parameters: Any) -> "Scenario":
        """A copy with other parameter values."""
        return dataclasses.replace(self, model=with_parameters(self.model, parameters))

    def strategy(self, given: StrategyLike, species: str | None = None) -> Strategy:
        """A strategy for one species, checked against the model.

        `given` is a strategy, a function of the cues, a dict of fixed actions, a DataFrame, or one of the
        scenario's names with optional traits, as in "rule(r=0.4)". `strategies.parse` reads every other written form.
        """
        spec = self._spec
        spec.require_actions("a strategy")
        kind = spec.species[spec.index(spelled(species))]
        if not isinstance(given, str):
            return _coerce(given, spec, kind)._fit(spec, kind)
        match = _CALL.fullmatch(given)
        if not match:
            raise InputError(f"{given!r} is not a strategy's name. Read it with strategies.parse.")
        name = self._own_spelling(match[1])
        traits = match[2]
        if self._is_none(given):
            raise InputError(f"`{NONE}` is no strategy. As the only resident of a species, it leaves that species out.")
        if name not in self.strategies:
            raise unknown("strategy", name, self.strategies)
        found = _coerce(self.strategies[name], spec, kind)._fit(spec, kind).named(name)
        return found.with_traits(**read_traits(traits or ""))._fit(spec, kind)

    def _defaults(self, species: str | None) -> list[StrategyLike]:
        """A species' default residents, if the scenario has any."""
        spec = self._spec
        index = spec.index(species)
        if index == spec.index(None) and self.resident is not None:
            return several(self.resident)
        return several(self.others.get(spec.species[index].name))

    def _is_none(self, given: object) -> bool:
        """Whether a resident stands for the empty habitat. A strategy of that name comes first."""
        only = given[0] if isinstance(given, list | tuple) and len(given) == 1 else given
        return isinstance(only, str) and only.strip().lower() == NONE and only.strip() not in self.strategies

    def _own_spelling(self, name: str) -> str:
        """A strategy's name as this scenario has it."""
        if name in self.strategies:
            return name
        return next((own for own in self.strategies if identifier(own) == identifier(name)), name)


ScenarioLike: TypeAlias = Scenario | Model


def as_scenario(given: ScenarioLike) -> Scenario:
    """A scenario as it is, or a model with the default of everything."""
    if isinstance(given, str):
        raise InputError(f"{given!r} is text, not a model or a scenario. Use scenarios.get({given!r}).")
    return given if isinstance(given, Scenario) else Scenario(given)


def several(given: Any) -> list[Any]:
    """No resident, one, or a list of them, as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def read_traits(text: str) -> dict[str, float]:
    """The values in text such as `r=0.4, k=2`."""
    values: dict[str, float] = {}
    for part in filter(str.strip, text.split(",")):
        name, _, value = (piece.strip() for piece in part.partition("="))
        name = identifier(name)
        if name in values:
            raise InputError(f"{name} is given twice in {text!r}.")
        try:
            values[name] = float(value)
        except ValueError:
            raise InputError(f"Write each trait as NAME=NUMBER, not as {part.strip()!r}.") from None
    return values


def _coerce(given: object, spec: ModelSpec, kind: SpeciesSpec) -> Strategy:
    if is_frame(given):
        return Table(frame_columns(given, spec, kind))
    if isinstance(given, type) and issubclass(given, Strategy):
        try:
            given = given()
        except TypeError as error:
            raise InputError(f"Give an instance of the strategy, with its traits: {error}.") from error
    if isinstance(given, Strategy):
        return given
    if isinstance(given, Mapping):
        return Fixed(**given)
    if callable(given):
        return Function(given)
    raise InputError(
        f"A strategy is a Strategy, a function of the cues, a dict of actions or a DataFrame, not {given!r}."
    )
