"""What a model says about itself, for figures and reports."""

import contextlib
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from adaptive.core.errors import identifier, unknown
from adaptive.core.model.base import Model, parameters
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Strategy

_MOST_NAMED = 60
"""A note lists at most this many valid names."""


def declared_labels(model: Model) -> dict[str, Any]:
    """The model's `labels`. A parameter of that name, or an attribute that is no dict of names, is its own affair."""
    declared = None
    if "labels" not in parameters(model):
        with contextlib.suppress(Exception):
            declared = getattr(model, "labels", None)
    if not isinstance(declared, Mapping):
        return {}
    return {identifier(name): label for name, label in declared.items() if isinstance(name, str)}


def checked_labels(spec: ModelSpec, rules: Iterable[Any], traits: Iterable[str]) -> tuple[dict[str, str], list[str]]:
    """Name -> label, and a note on each entry that can't be used. `traits`, and those of `rules`, may have labels."""
    declared = declared_labels(spec.model)
    if not declared:
        return {}, []
    choices = [*(name for kind in spec.species for name in kind.actions), *traits]
    choices += [name for rule in rules for name in _traits_of(rule)]
    known = [*choices, *spec.summaries(each_stage=True), *parameters(spec.model), *spec.cues]
    known += [*spec.noise, *spec.recorded]
    known += ["time", *(mesh.axis for mesh in spec.meshes.values())]
    if len(spec.species) > 1:
        known += [f"{kind.name}:{name}" for kind in spec.species if kind.actions for name in choices]
    labels = {}
    notes = []
    valid = set(known)
    for name, label in declared.items():
        if isinstance(label, tuple | list) and len(label) == 2 and all(isinstance(part, str) for part in label):
            label = f"{label[0]} ({label[1]})"
        if name not in valid:
            notes.append(f"An entry of `labels` is not used. {unknown('name', name, known[:_MOST_NAMED])}")
        elif not isinstance(label, str):
            notes.append(f"An entry of `labels` is not used. That of {name} must be text, but is {label!r}.")
        else:
            labels[name] = label
    return labels, notes


def _traits_of(rule: Any) -> Iterable[str]:
    if isinstance(rule, Strategy):
        return rule.traits
    return inspect.signature(rule).parameters if inspect.isfunction(rule) or inspect.isclass(rule) else ()


def kind_of(spec: ModelSpec) -> str:
    """The kind of model, in a few words."""
    words = ["ODE" if spec.continuous else "map"]
    if spec.delays:
        words = ["delay equation"]
    if spec.game:
        words = ["game", *(["with delays"] if spec.delays else [])]
    if spec.forcing:
        words.append("forced by the years of a record" if spec.resampled else "forced by a record that repeats")
    if spec.season:
        words.append(f"with a season of length {spec.season:g}")
    if spec.pulses:
        words.append("with pulses" if len(spec.pulses) > 1 else f"with a pulse at time {spec.pulses[0]:g}")
    if spec.defines("noise"):
        words.append("with noise")
    return ", ".join(words)


def about(spec: ModelSpec, description: str) -> dict[str, Any]:
    """A scenario's description, and its model's docstring and parts, as plain data."""
    model = type(spec.model)
    shown = spec.summaries(each_stage=False)
    docstring = inspect.cleandoc(model.__doc__ or "")
    species = {}
    for kind in spec.species:
        states = dict.fromkeys((spec.total_name(kind), *kind.stages, *kind.carries))
        species[kind.name] = {
            "states": [name for name in states if name in shown],
            "actions": {name: list(ends) for name, ends in zip(kind.actions, kind.bounds, strict=True)},
        }
    hidden = set(spec.states) - shown.keys()
    return {
        "description": description,
        "docstring": "" if docstring.startswith(f"{model.__name__}(") else docstring,
        "kind": kind_of(spec),
        "species": species,
        "densities": [name for name, parts in shown.items() if parts[0] in spec.densities],
        "variables": list(spec.variables),
        "cues": [name for name in spec.cues if name not in hidden],
    }
