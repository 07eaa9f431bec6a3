"""A model's labels and description, for figures and reports."""

import contextlib
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from adaptive.core.errors import identifier, unknown_name_error
from adaptive.core.model.base import Model, parameters
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Strategy

_MAX_LISTED_NAMES = 60
"""The note on an unknown label lists at most this many valid names. A model may have thousands of stages."""


def checked_labels(spec: ModelSpec, rules: Iterable[Any], traits: Iterable[str]) -> tuple[dict[str, str], list[str]]:
    """Return the model's usable `labels` as name -> text, and a note on each entry that can't be used.

    A label is text, or a pair (text, unit).

    rules: strategies, or functions or classes that stand for them. Their traits may have labels.
    traits: the names of any further traits that may have labels.
    """
    declared = _declared_labels(spec.model)
    if not declared:
        return {}, []
    names = _names_that_take_labels(spec, rules, traits)
    valid = set(names)
    labels = {}
    notes = []
    for name, label in declared.items():
        if isinstance(label, tuple | list) and len(label) == 2 and all(isinstance(part, str) for part in label):
            label = f"{label[0]} ({label[1]})"
        if name not in valid:
            notes.append(
                f"An entry of `labels` is not used. {unknown_name_error('name', name, names[:_MAX_LISTED_NAMES])}"
            )
        elif not isinstance(label, str):
            notes.append(f"An entry of `labels` is not used. That of {name} must be text, but is {label!r}.")
        else:
            labels[name] = label
    return labels, notes


def _declared_labels(model: Model) -> dict[str, Any]:
    """Return the model's `labels`, unchecked, or {} if it has none.

    A model may use that name for a purpose of its own. So a parameter, or an attribute that is no dict, is ignored.
    """
    if "labels" in parameters(model):
        return {}
    declared = None
    with contextlib.suppress(Exception):
        declared = getattr(model, "labels", None)
    if not isinstance(declared, Mapping):
        return {}
    return {identifier(name): label for name, label in declared.items() if isinstance(name, str)}


def _names_that_take_labels(spec: ModelSpec, rules: Iterable[Any], traits: Iterable[str]) -> list[str]:
    """Return every name that a figure may show: of actions, traits, states, parameters, cues, noise and axes."""
    evolving = [action for species_spec in spec.species for action in species_spec.actions]
    evolving += traits
    for rule in rules:
        evolving += _possible_traits(rule)
    names = [
        *evolving,
        *spec.summaries(each_stage=True),
        *parameters(spec.model),
        *spec.cues,
        *spec.noise,
        *spec.recorded,
        "time",
        *(mesh.axis for mesh in spec.meshes.values()),
    ]
    if len(spec.species) > 1:
        for species_spec in spec.species:
            if species_spec.actions:
                names += [f"{species_spec.name}:{name}" for name in evolving]
    return names


def _possible_traits(rule: Any) -> Iterable[str]:
    """Return the names of a strategy's traits, or of all the arguments of a function or class."""
    if isinstance(rule, Strategy):
        return rule.traits
    if inspect.isfunction(rule) or inspect.isclass(rule):
        return inspect.signature(rule).parameters
    return ()


def model_kind_in_words(spec: ModelSpec) -> str:
    """Return the kind of model in a few words, such as "ODE, with a season of length 1, with noise"."""
    if spec.game:
        words = ["game", "with delays"] if spec.delays else ["game"]
    elif spec.delays:
        words = ["delay equation"]
    elif spec.continuous:
        words = ["ODE"]
    else:
        words = ["map"]
    if spec.forcing:
        words.append("forced by the years of a record" if spec.resampled else "forced by a record that repeats")
    if spec.season:
        words.append(f"with a season of length {spec.season:g}")
    if spec.pulses:
        words.append("with pulses" if len(spec.pulses) > 1 else f"with a pulse at time {spec.pulses[0]:g}")
    if spec.defines("noise"):
        words.append("with noise")
    return ", ".join(words)


def written_docstring(model: Model) -> str:
    """Return the docstring that the user wrote for a model's class, or "" if there is none.

    `dataclass` gives an undocumented class its signature as a docstring. That counts as none.
    """
    model_class = type(model)
    docstring = inspect.cleandoc(model_class.__doc__ or "")
    return "" if docstring.startswith(f"{model_class.__name__}(") else docstring


def model_description(spec: ModelSpec, description: str) -> dict[str, Any]:
    """Return a scenario's `description` and its model's docstring, species, states and cues, as data for a result.

    Stages that are too many to show one by one are left out.
    """
    shown = spec.summaries(each_stage=False)
    hidden = set(spec.states) - shown.keys()
    species = {}
    for species_spec in spec.species:
        states = dict.fromkeys((spec.total_name(species_spec), *species_spec.stages, *species_spec.carries))
        species[species_spec.name] = {
            "states": [name for name in states if name in shown],
            "actions": {name: list(ends) for name, ends in zip(species_spec.actions, species_spec.bounds, strict=True)},
        }
    return {
        "description": description,
        "docstring": written_docstring(spec.model),
        "kind": model_kind_in_words(spec),
        "species": species,
        "densities": [name for name, summed_states in shown.items() if summed_states[0] in spec.densities],
        "variables": list(spec.variables),
        "cues": [name for name in spec.cues if name not in hidden],
    }
