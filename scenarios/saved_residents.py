"""The folder of an `evolve` result, used as the residents of a command or a scenario file.

A result saves each type as a label and the values of its traits. Here these become strategies written as text wherever
that is possible, so that the scenario file which is saved with the new result doesn't depend on the old folder.
"""

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from adaptive import InputError, Scenario, Strategy
from adaptive.core.scenario import as_resident_list
from adaptive.results import saved_residents
from scenarios.toml_files import SAVED_NAME, Document, read_document
from strategies.parsing import file_in, parse

_TRAILING_TRAITS = re.compile(r"\(.*\)\s*$")
"""Matches the brackets at the end of a strategy's text, such as `(r=0.4)` in `rule(r=0.4)`."""


def expand_folders(arguments: Mapping[str, Any], scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """Return an analysis's arguments, and any notes, after reading each folder that is given as a `resident`.

    Such a folder holds a saved result of `evolve`. It is replaced by the types that were present at the end of that
    run.
    """
    residents = as_resident_list(arguments.get("resident"))
    if not any(saved_residents.is_saved_result(resident, scenario) for resident in residents):
        return dict(arguments), []
    spec = scenario._spec
    studied = spec.species[spec.index(arguments.get("species"))].name
    types: dict[str, list[Any]] = {studied: []}
    notes = []
    for resident in residents:
        if not saved_residents.is_saved_result(resident, scenario):
            types[studied].append(resident)
            continue
        evolution = saved_residents.find_evolve_result(resident)
        scenario_file = Path(resident).expanduser() / SAVED_NAME
        document = read_document(scenario_file) if scenario_file.is_file() else {}
        notes += saved_residents.notes_on_saved_residents(evolution, scenario)
        for species, saved_types in saved_residents.survivors(evolution, scenario).items():
            strategies = [_restore_strategy(saved, species, scenario, document) for saved in saved_types]
            types.setdefault(species, []).extend(strategies)
    return saved_residents.with_residents(arguments, types, scenario), notes


def _restore_strategy(saved: Mapping[str, Any], species: str, scenario: Scenario, document: Document) -> str | Strategy:
    """Return a saved type's strategy as text such as `rule(r=0.4)`, or as a `Strategy` if it can't be written so.

    `document` is the scenario file in the result's folder, which shows how that run's strategies were written.
    """
    if saved["fixed"]:
        return _assignments(saved["traits"])
    for text in (*scenario.strategies, *_strategy_texts(document)):
        with contextlib.suppress(InputError):  # This strategy may be meant for another species.
            if saved_residents.matching_family_member(saved, _read_strategy(text, scenario, species)):
                return _with_traits(text, saved["traits"], scenario, species)
    defaults = (scenario.strategy(default, species) for default in scenario._default_residents(species))
    return saved_residents.rebuild_strategy(saved, defaults)


def _strategy_texts(document: Document) -> Iterator[str]:
    """Yield the text of each resident and named strategy in a scenario file. Its `evolve` began with some of these."""
    evolve_arguments = document.get("analyses", {}).get("evolve", {})
    for table in (evolve_arguments, document):
        yield from as_resident_list(table.get("resident"))
        for residents in table.get("others", {}).values():
            yield from as_resident_list(residents)
    yield from document.get("strategies", {}).values()


def _with_traits(text: str, traits: Mapping[str, float], scenario: Scenario, species: str) -> str | Strategy:
    """Return the strategy that `text` describes, with its traits set to the values in `traits`.

    The result is the edited text, if parsing that gives exactly these values. Otherwise it is a `Strategy`.
    """
    if not traits:
        return text
    # A formula has "=" before any bracket, as in `f0=min(1,X/k),k=200`. A name such as `rule(r=0.4)` doesn't.
    is_formula = "=" in text.partition("(")[0] and not file_in(text)
    if is_formula:
        changed = text
        for name, value in traits.items():
            # This matches `,k=200` in `f0=min(1,X/k),k=200`, but not the comparison `k==200`. Group 1 is the separator.
            assignment = rf"(^|[,;])\s*{re.escape(name)}\s*=(?!=)[^,;]*"
            changed = re.sub(assignment, rf"\g<1>{name}={value!r}", changed)
    else:
        changed = f"{_TRAILING_TRAITS.sub('', text)}({_assignments(traits)})"
    with contextlib.suppress(InputError):
        if _read_strategy(changed, scenario, species).traits == traits:
            return changed
    return _read_strategy(text, scenario, species).with_traits(**traits)


def _read_strategy(text: str, scenario: Scenario, species: str) -> Strategy:
    return scenario.strategy(parse(text, scenario, species), species)


def _assignments(traits: Mapping[str, float]) -> str:
    """Return traits as text such as `r=0.4,k=2.0`, with every digit."""
    return ",".join(f"{name}={value!r}" for name, value in traits.items())
