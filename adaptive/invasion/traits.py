"""The traits that an analysis varies: which they are, which strategy has them, and their ranges."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, checked_interval, unknown_name_error
from adaptive.core.settings import Options, checked_flag
from adaptive.core.strategy import Strategy, StrategyLike
from adaptive.ecology.setup.resident_types import middle
from adaptive.ecology.setup.study import Study
from adaptive.results.scales import spaced_on_scale

Range = tuple[float, float]
"""The low and the high end of a trait's range."""

Ranges = Range | str | Sequence[Range | str] | Mapping[str, Range | str] | None
"""Ranges as a user gives them: one for all traits, one for each in order, some by name, or None for the defaults."""

_END_RESOLUTION = 1e-9
"""A value counts as being at an end of its range if it is within this share of the range from that end."""

_RESOLVED_PARTS_OF_VALUE = 100
"""In a positive range, `Trait.resolution_at` is at most the value divided by this, however wide the range is."""

_MIN_RESOLVED_ULPS = 64
"""The fewest units in the last place between two values that are told apart. Closer ones differ mostly by rounding."""

_SCALE_PER_GAP = 10
"""Near an end of the range, a trait's local scale is this many times the distance to that end."""

_MIN_SCALE_IN_RESOLUTIONS = 100
"""A trait's local scale is at least this many times its resolution, so that it doesn't vanish at an end."""

_MAX_LOG_WIDTH = 20.0
"""The most e-folds that `Trait.span_at` counts for a range on a log scale.

With this limit, subtracting a few percent of that span from a value leaves the value above 0.
"""


class Trait(NamedTuple):
    """A trait of one species' resident strategy, with the range from `low` to `high` over which it varies.

    species: the index of the species.
    label: the name that results use. It begins with the species if two traits that vary have the same `name`.
    log: whether the trait is on a log scale.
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
        """The width of the range in the trait's own units."""
        return self.high - self.low

    @property
    def width(self) -> float:
        """The width of the range on the trait's scale, which on a log scale is in e-folds."""
        return math.log(self.high / self.low) if self.log else self.span

    def span_at(self, value: float) -> float:
        """Return the width of the range in the trait's own units, with a log scale linearised at `value`."""
        if self.log:
            return value * min(math.log(self.high / self.low), _MAX_LOG_WIDTH)
        return self.span

    def distance_to_end(self, value: float) -> float:
        """Return the distance from `value` to the nearer end of the range."""
        return min(value - self.low, self.high - value)

    def resolution_at(self, value: float) -> float:
        """Return the distance from an end of the range within which `value` counts as being at that end."""
        distance = _END_RESOLUTION * self.span_at(value)
        if self.low > 0:  # A range over many orders of magnitude has detail at the size of its low end.
            distance = min(distance, value / _RESOLVED_PARTS_OF_VALUE)
        return max(distance, _MIN_RESOLVED_ULPS * math.ulp(value))

    def scale_at(self, value: float) -> float:
        """Return the change of the trait that counts as large at `value`.

        That is the whole range, except near its ends, where a small change of a small rate can matter greatly.
        """
        scale_near_end = max(
            _SCALE_PER_GAP * self.distance_to_end(value), _MIN_SCALE_IN_RESOLUTIONS * self.resolution_at(value)
        )
        return min(self.span_at(value), scale_near_end)

    def values(self, count: int) -> Array:
        """Return `count` values from one end of the range to the other, evenly spaced on the trait's scale."""
        return spaced_on_scale(self.low, self.high, count, self.log)

    def shifted(self, value: float, shares: Array) -> Array:
        """Return `value` moved by each of these shares of the range, on the trait's scale, but not past its ends."""
        if self.log:
            factors: Array = (self.high / self.low) ** np.clip(shares, -1, 1)
            return np.clip(value * factors, self.low, self.high)
        return np.clip(value + shares * self.span, self.low, self.high)


def choose_traits(
    study: Study, names: str | Sequence[str] | None, ranges: Ranges, options: Options, most: int | None = None
) -> tuple[Study, list[Trait]]:
    """Return the study in which to vary some traits, and those traits with their ranges.

    names: each is "trait" or "species:trait". By default they are the scenario's traits, or else the resident's.
    options: the user's options, of which only `species` is read.
    most: the greatest number of default traits to take.

    The study that is returned is of the first trait's species. If a default resident lacks a trait, that study's
    resident is instead the first of the scenario's named strategies that has the trait, or else by a fixed strategy.
    """
    study.spec.require_actions("a trait")
    species_given = options.get("species") is not None
    if isinstance(names, str):
        names = [names]
    wanted = list(names or _default_names(study, species_given)[:most])

    located = []
    for text in wanted:
        study, species, name = _locate(study, text, species_given)
        located.append((species, name))
    if len(set(located)) < len(located):
        raise InputError(f"A trait is named twice in {', '.join(wanted)}.")
    labels = _labels(study, located)
    given_ranges = _range_for_each(ranges, wanted, labels)
    first_species, _ = located[0]
    study = dataclasses.replace(study, species=first_species)

    traits = []
    for (species, name), label, given_range in zip(located, labels, given_ranges, strict=True):
        low, high = _checked_range(study, species, name, given_range)
        traits.append(Trait(species, name, low, high, label))
    return study, traits


def _default_names(study: Study, species_given: bool) -> list[str]:
    """Return the names of the traits to vary if the user names none.

    They are the first of these lists that is not empty: the scenario's traits that suit the user's species and
    residents; the resident's traits that are not actions; all the resident's traits; and the species' actions.
    """
    usable = []
    has_studied_species = False
    for name in study.scenario.traits:
        try:
            _, species, _ = _locate(study, name, species_given)
        except InputError:
            if not study.chosen and not species_given:  # Then the mistake is the scenario's own.
                raise
            continue
        if species == study.species:
            usable.append(name)
            has_studied_species = True
        elif not species_given and species not in study.absent:
            usable.append(name)
    ignores_users_resident = study.species in study.chosen and not has_studied_species
    if usable and not ignores_users_resident:
        return usable
    rule_parameters = [name for name in study.resident.traits if name not in study.species_spec.actions]
    return rule_parameters or list(study.resident.traits or study.species_spec.actions)


def _locate(study: Study, text: str, species_given: bool) -> tuple[Study, int, str]:
    """Find the trait that `text` names. Return a study whose resident has it, its species' index, and its bare name.

    `text` is "trait" or "species:trait". A bare name is sought in the studied species, and then in the others, unless
    the user has given the species. A resident that the user chose is never replaced.
    """
    species_name, _, name = text.rpartition(":")
    candidates = [study.species]
    if species_name:
        candidates = [study.spec.index(species_name)]
    elif not species_given:
        evolving = [species for species, species_spec in enumerate(study.spec.species) if species_spec.actions]
        candidates += [species for species in evolving if species != study.species]

    known_traits: list[str] = []
    for species in candidates:
        resident = study.residents[species]
        possible_residents: list[StrategyLike] = [resident]
        if species not in study.chosen:
            possible_residents += [*study.scenario.strategies, middle(study.spec.species[species])]
        for possible in possible_residents:
            try:
                strategy = study.fit(possible, species)
            except InputError:  # A named strategy may be meant for another species.
                continue
            if name in strategy.traits:
                if possible is not resident:
                    chosen = {**study.chosen, species: possible}
                    study = dataclasses.replace(study.with_types(species, [strategy]), chosen=chosen)
                return study, species, name
            known_traits += strategy.traits
    if not known_traits:
        raise InputError(f"The resident `{study.residents[candidates[0]].label}` has no traits, so no {name!r}.")
    raise unknown_name_error("trait", name, known_traits)


def _labels(study: Study, located: Sequence[tuple[int, str]]) -> list[str]:
    """Return a label for each pair of a species and a trait: the trait's name, or "species:name" if two share it."""
    names = [name for _, name in located]
    labels = []
    for species, name in located:
        is_ambiguous = names.count(name) > 1
        labels.append(f"{study.spec.species[species].name}:{name}" if is_ambiguous else name)
    return labels


def _range_for_each(ranges: Ranges, wanted: list[str], labels: list[str]) -> list[object]:
    """Return the user's range for each trait, not yet checked, or None where there is none.

    A mapping may name a trait as the user did, in `wanted`, or by its label.
    """
    if ranges is None:
        return [None] * len(wanted)
    if isinstance(ranges, Mapping):
        for name in ranges:
            if name not in (*wanted, *labels):
                raise unknown_name_error("trait in the ranges:", name, labels)
        return [ranges.get(name, ranges.get(label)) for name, label in zip(wanted, labels, strict=True)]
    if not isinstance(ranges, list | tuple) or not all(isinstance(part, list | tuple | str) for part in ranges):
        return [ranges] * len(wanted)  # It is a single range, and not a list of them.
    if len(ranges) == len(wanted):
        return list(ranges)
    if len(ranges) == 1:
        return list(ranges) * len(wanted)
    raise InputError(f"Give one range, or one for each of {', '.join(labels)}; not {len(ranges)}.")


def _checked_range(study: Study, species: int, name: str, given_range: object) -> Range:
    """Return the range of one trait, which is the default if `given_range` is None.

    Raise `InputError` unless all the species' resident types have the trait, and the first type is a valid strategy
    with the trait at each end of the range.
    """
    for companion in study.companions[species]:
        if name not in companion.traits:
            raise InputError(f"Every resident needs the trait {name}, but `{companion.label}` doesn't have it.")
    resident = study.residents[species]
    if given_range is None:
        given_range = default_range(study, species, resident, name)
    low, high = checked_interval(f"The range of {name}", given_range)
    for end in (low, high):
        study.fit(resident.with_traits(**{name: end}), species)
    return low, high


def default_range(study: Study, species: int, strategy: Strategy, name: str) -> Range:
    """Return the range of one of a strategy's traits if the user gives none. It stays within the trait's bounds.

    It is the scenario's range for the trait; or else its bounds, if they are finite; or else its value plus and minus
    a half of that value, or 1 if the value is 0.
    """
    species_spec = study.spec.species[species]
    if name in species_spec.actions:
        lower_bound, upper_bound = species_spec.bounds[species_spec.actions.index(name)]
    else:
        lower_bound, upper_bound = getattr(strategy, "limits", {}).get(name, (-math.inf, math.inf))
    for key in (f"{species_spec.name}:{name}", name):
        if key in study.scenario.ranges:
            low, high = checked_interval(f"The range of {name}", study.scenario.ranges[key])
            return max(low, lower_bound), min(high, upper_bound)
    if math.isfinite(upper_bound - lower_bound):
        return lower_bound, upper_bound
    value = strategy.traits[name]
    reach = abs(value) / 2 or 1.0
    return max(value - reach, lower_bound), min(value + reach, upper_bound)


def on_log_scale(
    traits: Sequence[Trait], log: bool, others: Mapping[str, Range] | None = None
) -> tuple[list[Trait], list[str]]:
    """Apply the user's option `log`. Return the traits, and a note if some range has to stay linear.

    With `log`, each trait whose range is above 0 is put on a log scale. `others` are the ranges of any parameters that
    are swept as well. It is an error if no range at all is above 0.
    """
    if not checked_flag("log", log):
        return list(traits), []
    ranges = list((others or {}).items())
    ranges += [(trait.label, (trait.low, trait.high)) for trait in traits]
    linear = [f"{name} runs from {low:g} to {high:g}" for name, (low, high) in ranges if low <= 0]
    problem = f"A log scale needs a range above 0, but {' and '.join(linear)}."
    if len(linear) == len(ranges):
        raise InputError(f"{problem} Give a range that starts above 0.")
    notes = [f"{problem} The scale there stays linear."] if linear else []
    return [trait._replace(log=trait.low > 0) for trait in traits], notes


def held_fixed(study: Study, traits: Sequence[Trait]) -> dict[str, float]:
    """Return the values of the traits that don't vary, in the resident strategies that have some of these `traits`."""
    varying = {(trait.species, trait.name) for trait in traits}
    held = {}
    for species in dict.fromkeys(trait.species for trait in traits):
        for name, value in study.residents[species].traits.items():
            if (species, name) not in varying:
                held[name] = value
    return held


def species_of_traits(study: Study, traits: Sequence[Trait]) -> dict[str, str]:
    """Return the name of each trait's species, by the trait's label."""
    return {trait.label: study.spec.species[trait.species].name for trait in traits}
