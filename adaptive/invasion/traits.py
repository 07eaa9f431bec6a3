"""Which traits vary, in which strategy, and over what range."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, interval, unknown
from adaptive.core.settings import Options
from adaptive.core.strategy import Strategy, StrategyLike
from adaptive.ecology.setup.resident_types import middle
from adaptive.ecology.setup.study import Study
from adaptive.results.scales import spaced

Range = tuple[float, float]
Ranges = Range | str | Sequence[Range | str] | Mapping[str, Range | str] | None

_FINEST = 1e-9
"""The share of a range down to which its ends are resolved."""

_WIDEST_LOG = 20.0
"""A log range counts as at most this many e-folds, so that a move of a few percent of it stays above 0."""


class Trait(NamedTuple):
    """A trait of one species' resident strategy. `label` names the species too, if that is needed.

    covariances: the label of each trait that evolves, and its mutational covariance with this one; if any were given.
    """

    species: int
    name: str
    low: float
    high: float
    label: str
    log: bool = False
    covariances: tuple[tuple[str, float], ...] = ()

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def width(self) -> float:
        """The width of the range on the trait's scale."""
        return math.log(self.high / self.low) if self.log else self.span

    def span_at(self, value: float) -> float:
        """The width of the range in the trait's own units, which on a log scale depends on where one stands."""
        if self.log:
            return value * min(math.log(self.high / self.low), _WIDEST_LOG)
        return self.span

    def gap(self, value: float) -> float:
        """The distance to the nearer end of the range."""
        return min(value - self.low, self.high - value)

    def finest(self, value: float) -> float:
        """The least distance from an end of the range that is told from the end itself."""
        distance = _FINEST * self.span_at(value)
        if self.low > 0:  # A range over many orders of magnitude has detail at the size of its low end.
            distance = min(distance, value / 100)
        return max(distance, 64 * math.ulp(value))

    def scale_at(self, value: float) -> float:
        """The distance that counts as large here: the range, or less near its ends, where rates are often small."""
        return min(self.span_at(value), max(10 * self.gap(value), 100 * self.finest(value)))

    def values(self, count: int) -> Array:
        """Values from one end of the range to the other, evenly spaced on the trait's scale."""
        return spaced(self.low, self.high, count, self.log)

    def shifted(self, value: float, shares: Array) -> Array:
        """`value` moved by these shares of the range, on the trait's scale, and no farther than its ends."""
        if self.log:
            factors: Array = (self.high / self.low) ** np.clip(shares, -1, 1)
            return np.clip(value * factors, self.low, self.high)
        return np.clip(value + shares * self.span, self.low, self.high)


def on_log_scale(
    traits: Sequence[Trait], log: bool, others: Mapping[str, Range] | None = None
) -> tuple[list[Trait], list[str]]:
    """If `log`, put each trait whose range is above 0 on a log scale; with a note for the ranges that aren't.

    `others` are the ranges of parameters that are swept as well.
    """
    if not isinstance(log, bool | np.bool_):
        raise InputError(f"log must be true or false, but is {log!r}.")
    if not log:
        return list(traits), []
    ranges = [*(others or {}).items(), *((trait.label, (trait.low, trait.high)) for trait in traits)]
    linear = [f"{name} runs from {low:g} to {high:g}" for name, (low, high) in ranges if low <= 0]
    problem = f"A log scale needs a range above 0, but {' and '.join(linear)}."
    if len(linear) == len(ranges):
        raise InputError(f"{problem} Give a range that starts above 0.")
    notes = [f"{problem} The scale there stays linear."] if linear else []
    return [trait._replace(log=trait.low > 0) for trait in traits], notes


def choose_traits(
    study: Study, names: str | Sequence[str] | None, ranges: Ranges, options: Options, most: int | None = None
) -> tuple[Study, list[Trait]]:
    """The traits called `names`; by default, up to `most` of the scenario's, or of the resident's.

    If a default resident lacks a trait, the first named strategy that has it, or a fixed one, takes its
    place in the study that is returned. The species studied there is the first trait's.
    """
    study.spec.require_actions("a trait")
    named = options.get("species") is not None
    wanted = [names] if isinstance(names, str) else list(names or _defaults(study, named)[:most])
    places = []
    for text in wanted:
        study, species, name = _locate(study, text, named)
        places.append((species, name))
    if len(set(places)) < len(places):
        raise InputError(f"A trait is named twice in {', '.join(wanted)}.")
    plain = [name for _, name in places]
    labels = [f"{study.spec.species[s].name}:{name}" if plain.count(name) > 1 else name for s, name in places]
    given = _given_ranges(ranges, wanted, labels)
    study = dataclasses.replace(study, species=places[0][0])
    traits = []
    for (s, name), label, ends in zip(places, labels, given, strict=True):
        rule = study.residents[s]
        for other in (other for other in study.companions[s] if name not in other.traits):
            raise InputError(f"Every resident needs the trait {name}, but `{other.label}` doesn't have it.")
        low, high = interval(f"The range of {name}", default_range(study, s, rule, name) if ends is None else ends)
        for end in (low, high):
            study.fit(rule.with_traits(**{name: end}), s)
        traits.append(Trait(s, name, low, high, label))
    return study, traits


def held_fixed(study: Study, traits: Sequence[Trait]) -> dict[str, float]:
    """The other traits of the strategies that vary."""
    varying = {(trait.species, trait.name) for trait in traits}
    own = ((s, study.residents[s].traits) for s in dict.fromkeys(trait.species for trait in traits))
    return {name: value for s, values in own for name, value in values.items() if (s, name) not in varying}


def owners(study: Study, traits: Sequence[Trait]) -> dict[str, str]:
    """The species of each trait, by its label."""
    return {trait.label: study.spec.species[trait.species].name for trait in traits}


def default_range(study: Study, species: int, strategy: Strategy, name: str) -> Range:
    """The scenario's range for a trait, else its bounds, else half to one and a half times its value."""
    kind = study.spec.species[species]
    ranges = study.scenario.ranges
    limits = getattr(strategy, "limits", {}).get(name, (-math.inf, math.inf))
    if name in kind.actions:
        limits = kind.bounds[kind.actions.index(name)]
    for key in (f"{kind.name}:{name}", name):
        if key in ranges:
            low, high = interval(f"The range of {name}", ranges[key])
            return max(low, limits[0]), min(high, limits[1])
    if math.isfinite(limits[1] - limits[0]):
        return limits[0], limits[1]
    value = strategy.traits[name]
    reach = abs(value) / 2 or 1.0
    return max(value - reach, limits[0]), min(value + reach, limits[1])


def _defaults(study: Study, named: bool) -> list[str]:
    usable = []
    for name in study.scenario.traits:
        try:
            _, species, _ = _locate(study, name, named)
        except InputError:
            if not study.chosen and not named:
                raise
            continue
        if species == study.species or not (named or species in study.absent):
            usable.append(name)
    if study.species in study.chosen and not any(_locate(study, n, named)[1] == study.species for n in usable):
        usable = []
    shaping = [name for name in study.resident.traits if name not in study.species_spec.actions]
    return usable or shaping or list(study.resident.traits or study.species_spec.actions)


def _locate(study: Study, text: str, named: bool) -> tuple[Study, int, str]:
    prefix, _, name = text.rpartition(":")
    kinds = study.spec.species
    others = [] if named else [s for s, kind in enumerate(kinds) if kind.actions and s != study.species]
    candidates = [study.spec.index(prefix)] if prefix else [study.species, *others]
    seen: list[str] = []
    for s in candidates:
        families: list[StrategyLike] = [study.residents[s]]
        if s not in study.chosen:
            families += [*study.scenario.strategies, middle(kinds[s])]
        for family in families:
            try:
                rule = study.fit(family, s)
            except InputError:  # A named strategy may be meant for another species.
                continue
            if name in rule.traits:
                if family is not study.residents[s]:
                    study = dataclasses.replace(study.with_types(s, [rule]), chosen={**study.chosen, s: family})
                return study, s, name
            seen += rule.traits
    if not seen:
        raise InputError(f"The resident `{study.residents[candidates[0]].label}` has no traits, so no {name!r}.")
    raise unknown("trait", name, seen)


def _given_ranges(ranges: Ranges, wanted: list[str], labels: list[str]) -> list[object]:
    if ranges is None:
        return [None] * len(wanted)
    if isinstance(ranges, Mapping):
        for name in ranges:
            if name not in (*wanted, *labels):
                raise unknown("trait in the ranges:", name, labels)
        return [ranges.get(name, ranges.get(label)) for name, label in zip(wanted, labels, strict=True)]
    if not isinstance(ranges, list | tuple) or not all(isinstance(part, list | tuple | str) for part in ranges):
        return [ranges] * len(wanted)
    if len(ranges) not in (1, len(wanted)):
        raise InputError(f"Give one range, or one for each of {', '.join(labels)}; not {len(ranges)}.")
    return list(ranges) * (len(wanted) // len(ranges))
