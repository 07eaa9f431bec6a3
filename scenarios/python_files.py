"""The scenario that a user's Python file defines."""

import dataclasses
import inspect
from pathlib import Path
from typing import Any

from adaptive import InputError, ModelError, Scenario, Strategy
from adaptive.core.errors import unknown_name_error, user_line_of
from adaptive.core.model.base import Model
from strategies.files import load_module, names_defined_in


def scenario_in_file(path: Path, name: str | None) -> Scenario:
    """Return the scenario or model called `name` in a Python file. If `name` is None, the file must have just one.

    The strategies that the file defines join the scenario's, under their names in the file.
    """
    module = load_module(path)
    defined = names_defined_in(module)
    scenarios = [key for key, value in defined.items() if isinstance(value, Scenario)]
    models = [key for key, value in defined.items() if isinstance(value, Model)]
    model_classes = [key for key, value in defined.items() if _is_subclass(value, Model)]
    if name is None:
        name = _only_name(path, scenarios or models or model_classes)

    chosen: Any = vars(module).get(name)
    if _is_subclass(chosen, Model):
        try:
            chosen = chosen()
        except Exception as error:
            raise ModelError(
                f"{name}() can't be made with its default parameters: {error}{user_line_of(error)}."
            ) from error
    if not isinstance(chosen, Scenario | Model):
        raise unknown_name_error(f"model or scenario in {path.name}:", name, [*scenarios, *models, *model_classes])
    scenario = chosen if isinstance(chosen, Scenario) else Scenario(chosen)

    strategies = dict(scenario.strategies)
    for key, value in defined.items():
        if _is_strategy(value, scenario):
            strategies.setdefault(key, value)
    return dataclasses.replace(scenario, strategies=strategies)


def _only_name(path: Path, candidates: list[str]) -> str:
    """Return the one name among the `candidates` in a file. Refuse the file if it has none or several."""
    if not candidates:
        raise ModelError(f"{path.name} defines no model: a class derived from Map, Flow, Delay or Game.")
    if len(candidates) > 1:
        raise InputError(
            f"{path.name} has several: {', '.join(candidates)}. Choose one, as in {path.name}:{candidates[0]}."
        )
    return candidates[0]


def _is_subclass(value: object, base: type) -> bool:
    return isinstance(value, type) and issubclass(value, base)


def _is_strategy(value: object, scenario: Scenario) -> bool:
    """True for a `Strategy` or a class of them, and for a function that takes `cues` or one of the model's cues."""
    if isinstance(value, Strategy) or _is_subclass(value, Strategy):
        return True
    if not inspect.isfunction(value):
        return False
    spec = scenario._spec
    cues = {cue for species_spec in spec.species for cue in spec.cues_of(species_spec)}
    return any(argument == "cues" or argument in cues for argument in inspect.signature(value).parameters)
