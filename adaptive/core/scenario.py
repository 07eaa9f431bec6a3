"""`Scenario`: a model, with the strategies, start and defaults that are needed to study it."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from adaptive.core.errors import InputError, identifier, unknown_name_error
from adaptive.core.identifiers import normalise_keys, normalise_names
from adaptive.core.labels import written_docstring
from adaptive.core.lazy import lazy
from adaptive.core.model.base import Model, with_parameters
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Fixed, Function, Strategy, StrategyLike
from adaptive.core.table import Table
from adaptive.core.table_columns import frame_columns
from adaptive.core.tabular.header import is_frame

NO_RESIDENT = "none"
"""The word that, given as a resident, leaves its species out of the community."""

_NAME_WITH_TRAITS = re.compile(r"\s*(?P<name>[\w-]+)\s*(?:\((?P<traits>.*)\))?\s*", re.DOTALL)
"""A strategy's name, with optional traits: `rule` or `rule(r=0.4)`."""


@dataclasses.dataclass(frozen=True)
class Scenario:
    """A model with parameter values, a start, named strategies, default residents and default analyses.

    strategies: name -> strategy.
    resident: the first evolving species' default strategy, or a list of types that live together. If it is left out,
        every action is in the middle of its range.
    others: species name -> default strategy or list of types, for the other evolving species.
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
            object.__setattr__(self, field, normalise_keys(getattr(self, field)))
        if is_frame(self.mutants):
            object.__setattr__(self, "mutants", (self.mutants,))
        self._spec.state_values(self.start, "start")  # This checks both the model and the start.
        if not self.name:
            object.__setattr__(self, "name", type(self.model).__name__)
        if not self.description:
            first_line = written_docstring(self.model).partition("\n")[0]
            object.__setattr__(self, "description", first_line)
        traits = (self.traits,) if isinstance(self.traits, str) else self.traits
        object.__setattr__(self, "traits", normalise_names(traits))

    @lazy
    def _spec(self) -> ModelSpec:
        return ModelSpec(self.model)

    def set(self, /, **parameters: Any) -> "Scenario":
        """Return a copy whose model has other parameter values."""
        return dataclasses.replace(self, model=with_parameters(self.model, parameters))

    def strategy(self, given: StrategyLike, species: str | None = None) -> Strategy:
        """Return a strategy for one species, checked against the model.

        `given` is a strategy, a function of the cues, a dict of fixed actions, a DataFrame, or one of the
        scenario's names with optional traits, as in "rule(r=0.4)". `strategies.parse` reads every other written form.
        """
        spec = self._spec
        spec.require_actions("a strategy")
        species_spec = spec.species[spec.index(normalise_names(species))]
        if isinstance(given, str):
            return self._named_strategy(given, species_spec)
        return _as_strategy(given, spec, species_spec)._fit(spec, species_spec)

    def _named_strategy(self, text: str, species_spec: SpeciesSpec) -> Strategy:
        """Return the entry of `strategies` that text such as "rule(r=0.4)" names, with those traits."""
        match = _NAME_WITH_TRAITS.fullmatch(text)
        if not match:
            raise InputError(f"{text!r} is not a strategy's name. Read it with strategies.parse.")
        if self._means_empty_habitat(text):
            raise InputError(
                f"`{NO_RESIDENT}` is no strategy. As the only resident of a species, it leaves that species out."
            )
        name = self._strategy_key(match["name"])
        if name not in self.strategies:
            raise unknown_name_error("strategy", name, self.strategies)
        spec = self._spec
        strategy = _as_strategy(self.strategies[name], spec, species_spec)._fit(spec, species_spec).named(name)
        traits = read_traits(match["traits"] or "")
        return strategy.with_traits(**traits)._fit(spec, species_spec)  # The new values need checking too.

    def _default_residents(self, species: str | None) -> list[StrategyLike]:
        """Return the scenario's default residents for a species, or []. None means the first evolving species."""
        spec = self._spec
        index = spec.index(species)
        if index == spec.index(None) and self.resident is not None:
            return as_resident_list(self.resident)
        return as_resident_list(self.others.get(spec.species[index].name))

    def _means_empty_habitat(self, resident: object) -> bool:
        """True if `resident` is "none" or ["none"], meaning the empty habitat, and no strategy has that name."""
        if isinstance(resident, list | tuple) and len(resident) == 1:
            resident = resident[0]
        if not isinstance(resident, str):
            return False
        name = resident.strip()
        return name.lower() == NO_RESIDENT and name not in self.strategies

    def _strategy_key(self, name: str) -> str:
        """Return the key of `strategies` that Python would read as the same identifier as `name`, or else `name`."""
        if name in self.strategies:
            return name
        for key in self.strategies:
            if identifier(key) == identifier(name):
                return key
        return name


ScenarioLike: TypeAlias = Scenario | Model


def as_scenario(scenario: ScenarioLike) -> Scenario:
    """Return a scenario unchanged, or a bare model as a scenario in which everything has its default."""
    if isinstance(scenario, str):
        raise InputError(f"{scenario!r} is text, not a model or a scenario. Use scenarios.get({scenario!r}).")
    return scenario if isinstance(scenario, Scenario) else Scenario(scenario)


def as_resident_list(value: Any) -> list[Any]:
    """Return None as [], a list or tuple as a list, and anything else as a list of one."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def read_traits(text: str) -> dict[str, float]:
    """Return trait name -> value from text such as `r=0.4, k=2`."""
    traits: dict[str, float] = {}
    for assignment in text.split(","):
        if not assignment.strip():
            continue
        written_name, _, written_value = assignment.partition("=")
        name = identifier(written_name.strip())
        if name in traits:
            raise InputError(f"{name} is given twice in {text!r}.")
        try:
            traits[name] = float(written_value.strip())
        except ValueError:
            raise InputError(f"Write each trait as NAME=NUMBER, not as {assignment.strip()!r}.") from None
    return traits


def _as_strategy(rule: object, spec: ModelSpec, species_spec: SpeciesSpec) -> Strategy:
    """Return a DataFrame, a strategy or its class, a dict of actions or a function as a `Strategy`.

    The caller must still check it against the model, with `Strategy._fit`.
    """
    if is_frame(rule):
        return Table(frame_columns(rule, spec, species_spec))
    if isinstance(rule, type) and issubclass(rule, Strategy):
        try:
            return rule()
        except TypeError as error:
            raise InputError(f"Give an instance of the strategy, with its traits: {error}.") from error
    if isinstance(rule, Strategy):
        return rule
    if isinstance(rule, Mapping):
        return Fixed(**rule)
    if callable(rule):
        return Function(rule)
    raise InputError(
        f"A strategy is a Strategy, a function of the cues, a dict of actions or a DataFrame, not {rule!r}."
    )
