"""The description of a scenario that `adaptive show` prints."""

import math
from typing import Any

from adaptive import InputError, Mesh, Scenario
from adaptive.analyses.decorator import audited
from adaptive.core.labels import model_kind_in_words
from adaptive.ecology.setup.study import Study
from adaptive.results.base import paragraphs
from adaptive.results.sheets import printable
from adaptive.results.storage.encoding import to_plain_json
from scenarios.cli.explain_model import first_step, in_words
from scenarios.plans import plan_for
from strategies import BestReply

_NOT_IN_TABLE = ("name", "description", "words", "notes")
"""The entries of a description that are printed above or below its table."""


def describe_scenario(scenario: Scenario, check: bool) -> dict[str, Any]:
    """Return all that can be known of a scenario before it is run, as data for JSON.

    With `check`, the model takes one step from its start, in Python, and the description says what happened.
    """
    study = Study.of(scenario, {}, communal=True)
    spec = study.spec
    inputs = study.inputs()
    step_in_words, step_notes = audited(lambda: first_step(study.uncompiled())) if check else ([], [])
    resident = study.resident
    traits_are_actions = set(resident.traits) == set(study.species_spec.actions)
    description = {
        "name": scenario.name,
        "description": scenario.description,
        "kind": model_kind_in_words(spec),
        "parameters": {name: _infinity_as_text(value) for name, value in inputs["parameters"].items()},
        "start": spec.start(resident.traits if traits_are_actions else None) | study.start,
        "meshes": {name: _mesh_text(mesh) for name, mesh in spec.meshes.items()},
    }
    if "record" in inputs:
        description["record"] = inputs["record"]
    description |= {
        "cues": spec.cues_of(study.species_spec),
        "actions": {
            species_spec.name: dict(zip(species_spec.actions, species_spec.bounds, strict=True))
            for species_spec in spec.species
            if species_spec.actions
        },
        "strategies": _strategy_labels(study),
        "residents": inputs["residents"],
        "mutants": [study.fit(mutant).label for mutant in scenario.mutants],
        "traits": list(scenario.traits or resident.traits),
        "analyses": list(plan_for(scenario, {})),
        "words": [*in_words(spec), *step_in_words],
        "notes": [*step_notes, *spec.notes],
    }
    data: dict[str, Any] = to_plain_json(description)
    return data


def _infinity_as_text(value: Any) -> Any:
    """Return an infinite value as text, since JSON has no number for it, and any other value as it is."""
    return str(value) if value in (math.inf, -math.inf) else value


def _mesh_text(mesh: Mesh) -> str:
    """Return words such as "50 classes of size from 0 to 4"."""
    axis = "" if mesh.axis == "class" else f" of {mesh.axis}"
    ends = f" from {mesh.over[0]:g} to {mesh.over[1]:g}" if mesh.over else ""
    return f"{mesh.size} classes{axis}{ends}"


def _strategy_labels(study: Study) -> list[str]:
    """Return the labels of the scenario's named strategies, and that of the best reply if the model allows one."""
    labels = [_label_with_traits(study, name) for name in study.scenario.strategies]
    try:
        return [*labels, study.fit(BestReply()).label]
    except InputError:
        return labels


def _label_with_traits(study: Study, name: str) -> str:
    """Return a named strategy's label with its trait values, or its name if it doesn't suit the studied species."""
    try:
        strategy = study.fit(name)
    except InputError:
        return name
    if "(" in strategy.label or not strategy.traits:
        return strategy.label
    traits = ",".join(f"{trait}={value:g}" for trait, value in strategy.traits.items())
    return f"{name} ({traits})"


def description_text(description: dict[str, Any]) -> str:
    """Return what `describe_scenario` gives as text for the terminal: a heading, a table, and the model in words."""

    def prefix(species: str) -> str:
        return f"{species}: " if len(description["actions"]) > 1 else ""

    actions = []
    for species, bounds in description["actions"].items():
        ranges = [f"{name} in [{low:g}, {high:g}]" for name, (low, high) in bounds.items()]
        actions.append(prefix(species) + ", ".join(ranges))
    residents = [prefix(species) + label for species, label in description["residents"].items()]
    entries = description | {"actions": actions, "residents": residents}
    table = [f"{key:<12}{_entry_text(value)}" for key, value in entries.items() if value and key not in _NOT_IN_TABLE]
    heading = f"{description['name']}: {description['description']}".removesuffix(": ")
    notes = [f"Note: {note}" for note in description["notes"]]
    return printable("\n".join([heading, "", *table, "", paragraphs([*description["words"], *notes])]))


def _entry_text(value: Any) -> str:
    """Return one entry of a description on one line."""
    if isinstance(value, dict):
        return ", ".join(f"{name} = {_entry_text(entry)}" for name, entry in value.items())
    if isinstance(value, list):
        return "; ".join(value)
    return f"{value:.10g}" if isinstance(value, float) else str(value)
