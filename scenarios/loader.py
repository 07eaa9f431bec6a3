"""The function `get`, which makes a `Scenario` from a name or a file.

A document is the content of a scenario file as plain data, with its strategies still as text (`toml_files.py`).
"""

import contextlib
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from adaptive import InputError, Scenario, Strategy
from adaptive.core.errors import checked_interval, unknown_name_error
from adaptive.core.identifiers import normalise_names
from adaptive.core.scenario import as_resident_list
from adaptive.core.settings import Settings
from scenarios.catalogue import built_in
from scenarios.plans import Showcase, check_plan
from scenarios.python_files import scenario_in_file
from scenarios.saved_residents import expand_folders
from scenarios.toml_files import SETTING_KEYS, STRATEGY_KEYS, VARIED_KEYS, Document, document_for, map_texts
from strategies.parsing import parse

_PYTHON_MODEL = re.compile(r"(?P<file>.+\.py)(?::(?P<name>\w+))?", re.IGNORECASE)
"""Matches a model that is given as FILE.py or FILE.py:NAME."""


def get(scenario: str | os.PathLike[str]) -> Scenario:
    """Return a built-in scenario by its name, or the one in FILE.toml, FILE.py, FILE.py:NAME or a result's folder."""
    return build_scenario(document_for(os.fspath(scenario)))


def build_scenario(document: Document) -> Scenario:
    """Return the scenario that a document describes: the one that its `model` names, with whatever else it sets."""
    base = _base_scenario(document["model"])
    scenario = _with_values(base, document)
    scenario = _with_named_strategies(scenario, document.get("strategies", {}))
    scenario = _with_residents_and_mutants(scenario, document)
    if _changes_family(document, base):  # A `Showcase`'s arguments suit only the base's own traits and resident.
        analyses = {
            name: {} if isinstance(arguments, Showcase) else arguments for name, arguments in scenario.analyses.items()
        }
        scenario = replace(scenario, analyses=analyses)
    _check_traits(scenario, [*document.get("ranges", {}), *document.get("traits", [])])
    if "analyses" in document:
        check_plan(document["analyses"])
        analyses = {name: read_arguments(arguments, scenario) for name, arguments in document["analyses"].items()}
        scenario = replace(scenario, analyses=analyses)
    return scenario


def read_arguments(written: Mapping[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Return an analysis's arguments as Python takes them, from the form that they have in a document.

    Strategies are parsed from their text. The folder of an `evolve` result is replaced by the types at the end of that
    run. A parameter's range becomes a tuple.
    """
    arguments, notes = expand_folders(written, scenario)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    studied = arguments.get("species")
    for key in STRATEGY_KEYS:
        if key in arguments and arguments[key] != "fixed":  # `within` may be "fixed", which is no strategy.
            arguments[key] = map_texts(arguments[key], lambda text, species: parse(text, scenario, species or studied))
    for key in VARIED_KEYS:
        if isinstance(arguments.get(key), Mapping):
            arguments[key] = {name: _varied_values(name, values) for name, values in arguments[key].items()}
    return arguments


def _varied_values(name: str, values: Any) -> Any:
    """Return a parameter's range as a tuple, if it is a TOML table of `from` and `to`. Text and lists are unchanged."""
    if not isinstance(values, Mapping):
        return values
    if values.keys() != {"from", "to"}:
        raise InputError(f'Vary {name} over "LOW:HIGH" or over a list of values, not {values!r}.')
    return (values["from"], values["to"])


def _base_scenario(model: str) -> Scenario:
    """Return the scenario that a document's `model` names, which is in a Python file or is built in."""
    python = _PYTHON_MODEL.fullmatch(model)
    if python:
        return scenario_in_file(Path(python["file"]), normalise_names(python["name"]))
    if model not in built_in():
        error = unknown_name_error("scenario", model, built_in())
        raise InputError(f"{error} Or give a file: FILE.toml or FILE.py.")
    return built_in()[model]


def _with_values(base: Scenario, document: Document) -> Scenario:
    """Return `base` with a document's parameters, name, description, traits, start, ranges and settings."""
    ranges = {name: checked_interval(f"The range of {name}", ends) for name, ends in document.get("ranges", {}).items()}
    scenario = replace(
        base.set(**document.get("parameters", {})),
        **_entries(document, ("name", "description", "traits")),
        start={**base.start, **document.get("start", {})},
        ranges={**base.ranges, **ranges},
        settings={**base.settings, **_entries(document, SETTING_KEYS)},
    )
    Settings(**scenario.settings)  # This refuses a bad setting now, and not at the first analysis.
    return scenario


def _entries(document: Document, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: document[key] for key in keys if key in document}


def _with_named_strategies(scenario: Scenario, texts: Mapping[str, str]) -> Scenario:
    """Return a scenario with more named strategies, from their texts. Each may refer to those before it."""
    for name, text in texts.items():
        if not re.fullmatch(r"[\w-]+", name):
            raise InputError(f"A strategy's name has only letters, digits, _ and -, unlike {name!r}.")
        strategy = _read_for_any_species(text, scenario)
        scenario = replace(scenario, strategies={**scenario.strategies, name: strategy})
    return scenario


def _read_for_any_species(text: str, scenario: Scenario) -> Strategy:
    """Parse `text` as a strategy of the first evolving species that it suits.

    If it suits none, raise the error that it gave for the first species.
    """
    evolving = [species_spec.name for species_spec in scenario._spec.species if species_spec.actions]
    errors = []
    for species in evolving:
        try:
            strategy = parse(text, scenario, species)
            return scenario.strategy(strategy, species) if isinstance(strategy, str) else strategy
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _with_residents_and_mutants(scenario: Scenario, document: Document) -> Scenario:
    """Return a scenario with a document's `resident`, `others` and `mutants`.

    The scenario's `traits` name the traits that evolve by default. They are dropped if the document sets no `traits`
    and its resident has traits, but only under other names.
    """
    chosen = read_arguments(_entries(document, ("resident", "mutants", "others")), scenario)
    chosen["others"] = {**scenario.others, **chosen.get("others", {})}
    scenario = replace(scenario, **chosen)
    resident = chosen.get("resident")
    if not resident or scenario._means_empty_habitat(resident) or "traits" in document:
        return scenario
    resident_traits = scenario.strategy(as_resident_list(resident)[0]).traits
    default_traits = [name.rpartition(":")[2] for name in scenario.traits]
    if resident_traits and not any(name in resident_traits for name in default_traits):
        return replace(scenario, traits=())
    return scenario


def _changes_family(document: Document, base: Scenario) -> bool:
    """True if a document chooses other traits or another resident than the scenario that it builds on."""
    traits = tuple(document.get("traits", base.traits))
    resident = document.get("resident", base.resident)
    return traits != tuple(base.traits) or resident != base.resident


def _check_traits(scenario: Scenario, names: list[str]) -> None:
    """Refuse any of these names that is neither an action nor a trait of one of the scenario's strategies."""
    if not names:
        return
    all_species = scenario._spec.species
    known = []
    for species_spec in all_species:
        if not species_spec.actions:
            continue
        traits = list(species_spec.actions)
        for strategy in (*scenario._default_residents(species_spec.name), *scenario.strategies):
            with contextlib.suppress(InputError):  # This strategy may be meant for another species.
                traits += scenario.strategy(strategy, species_spec.name).traits
        known += traits
        if len(all_species) > 1:
            known += [f"{species_spec.name}:{name}" for name in traits]
    for name in names:
        if name not in known:
            raise unknown_name_error("trait", name, known)
