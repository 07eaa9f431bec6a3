"""The resident strategies of each species, from the user's options and the scenario's defaults."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from adaptive.core.errors import InputError
from adaptive.core.limits import checked_count
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.scenario import Scenario, as_resident_list
from adaptive.core.strategy import Fixed, Strategy
from adaptive.ecology.setup.notes import add_note


class ResidentTypes(NamedTuple):
    """The resident types of all species.

    residents: the first type of each species.
    companions: the further types of each species.
    absent: the species whose resident is `none`. Each has a stand-in type, which stays at density 0.
    """

    residents: tuple[Strategy, ...]
    companions: tuple[tuple[Strategy, ...], ...]
    absent: frozenset[int]


def resident_types(scenario: Scenario, chosen: Mapping[int, Any], communal: bool) -> ResidentTypes:
    """Return the residents: those in `chosen`, which is keyed by species, and the scenario's own for other species.

    `communal` says whether the analysis takes several resident types of one species. If not, only the last is kept.
    """
    groups: list[list[Strategy]] = []
    absent = set()
    for species, species_spec in enumerate(scenario._spec.species):
        if not species_spec.actions:
            groups.append([Fixed()])
            continue
        given = scenario._default_residents(species_spec.name) or [middle(species_spec)]
        if species in chosen:
            given = as_resident_list(chosen[species])
        if scenario._means_empty_habitat(given):
            absent.add(species)
            groups.append([middle(species_spec)])
        else:
            groups.append(_distinct_types(scenario, species, given, communal))
    residents = tuple(group[0] for group in groups)
    companions = tuple(tuple(group[1:]) for group in groups)
    return ResidentTypes(residents, companions, frozenset(absent))


def middle(species_spec: SpeciesSpec) -> Fixed:
    """Return the fixed strategy that has every action in the middle of its range."""
    ranges = zip(species_spec.actions, species_spec.bounds, strict=True)
    return Fixed(**{name: sum(ends) / 2 for name, ends in ranges})


def _distinct_types(scenario: Scenario, species: int, given: list[Any], communal: bool) -> list[Strategy]:
    """Return the strategies that were `given` for one species, and add a note for each one that is left out."""
    name = scenario._spec.species[species].name
    if not given:
        raise InputError(f"The list of residents of {name} is empty. Give at least one strategy.")
    if len(given) == 1:
        return [scenario.strategy(given[0], name)]
    checked_count("coexisting types", len(given))
    strategies = [scenario.strategy(written, name) for written in given]
    if not communal:
        note = f"This analysis takes one `resident` of a species. Only the last, {strategies[-1].label}, is used."
        add_note(f"residents of {species}", note)
        return strategies[-1:]
    distinct: dict[object, Strategy] = {}
    for written, strategy in zip(given, strategies, strict=True):
        key = _identity(written, strategy)
        if key in distinct:
            add_note(f"twice {strategy.label}", f"The resident {strategy.label} is given twice, and is one type.")
        distinct.setdefault(key, strategy)
    return list(distinct.values())


def _identity(written: Any, strategy: Strategy) -> object:
    """Return a key that two residents share if they have equal fixed actions, or equal text, or are one object."""
    if isinstance(strategy, Fixed):
        return frozenset(strategy.traits.items())
    return written if isinstance(written, str) else id(written)
