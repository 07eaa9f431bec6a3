"""A scenario in words."""

from typing import Any

from adaptive import InputError, Mesh, Scenario
from adaptive.analyses.decorator import audited
from adaptive.core.labels import kind_of
from adaptive.ecology.setup.study import Study
from adaptive.results.base import paragraphs
from adaptive.results.sheets import printable
from adaptive.results.storage.encoding import plain
from scenarios.cli.explain_model import first_step, in_words
from scenarios.plans import plan_for
from strategies import BestReply


def description(scenario: Scenario, check: bool) -> dict[str, Any]:
    """What there is to know before running it. With `check`, the model must first take a step from its start."""
    study = Study.of(scenario, {}, communal=True)
    spec = study.spec
    inputs = study.inputs()
    trial, notes = audited(lambda: first_step(study.uncompiled())) if check else ([], [])
    first = study.residents[spec.index(None)]
    actions = {k.name: dict(zip(k.actions, k.bounds, strict=True)) for k in spec.species if k.actions}
    data: dict[str, Any] = plain(
        {
            "name": scenario.name,
            "description": scenario.description,
            "kind": kind_of(spec),
            "parameters": {
                name: str(v) if v in (float("inf"), -float("inf")) else v for name, v in inputs["parameters"].items()
            },
            "start": spec.start(first.traits if set(first.traits) == set(study.species_spec.actions) else None)
            | study.start,
            "meshes": {name: _classes(mesh) for name, mesh in spec.meshes.items()},
            **({"record": inputs["record"]} if "record" in inputs else {}),
            "cues": spec.cues_of(study.species_spec),
            "actions": actions,
            "strategies": [*(_label(study, name) for name in scenario.strategies), *_best_reply(study)],
            "residents": inputs["residents"],
            "mutants": [study.fit(mutant).label for mutant in scenario.mutants],
            "traits": list(scenario.traits or first.traits),
            "analyses": list(plan_for(scenario, {})),
            "words": [*in_words(spec), *trial],
            "notes": [*notes, *spec.notes],
        }
    )
    return data


def _best_reply(study: Study) -> list[str]:
    """Its name, if it can be used here."""
    try:
        return [study.fit(BestReply()).label]
    except InputError:
        return []


def _classes(mesh: Mesh) -> str:
    ends = f" from {mesh.over[0]:g} to {mesh.over[1]:g}" if mesh.over else ""
    return f"{mesh.size} classes{ends}" if mesh.axis == "class" else f"{mesh.size} classes of {mesh.axis}{ends}"


def _label(study: Study, name: str) -> str:
    try:
        rule = study.fit(name)
    except InputError:
        return name
    return (
        rule.label
        if "(" in rule.label or not rule.traits
        else f"{name} ({','.join(f'{n}={v:g}' for n, v in rule.traits.items())})"
    )


def as_text(data: dict[str, Any]) -> str:
    def written(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} = {written(part)}" for name, part in value.items())
        if isinstance(value, list):
            return "; ".join(value)
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    def whose(species: str) -> str:
        return f"{species}: " if len(data["actions"]) > 1 else ""

    actions = [
        whose(species) + ", ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in own.items())
        for species, own in data["actions"].items()
    ]
    residents = [whose(species) + rule for species, rule in data["residents"].items()]
    rows = data | {"actions": actions, "residents": residents}
    apart = ("name", "description", "words", "notes")
    table = [f"{key:<12}{written(value)}" for key, value in rows.items() if value and key not in apart]
    words = paragraphs([*data["words"], *(f"Note: {note}" for note in data["notes"])])
    return printable("\n".join([f"{data['name']}: {data['description']}".removesuffix(": "), "", *table, "", words]))
