"""Finding the scenario in a user's Python file."""

import dataclasses
import inspect
from pathlib import Path
from typing import Any

from adaptive import InputError, ModelError, Scenario, Strategy
from adaptive.core.errors import blame, unknown
from adaptive.core.model.base import Model
from strategies.files import load_module, own_names


def from_python(path: Path, name: str | None) -> Scenario:
    """The scenario or model called `name`; by default, the file's only one.

    The strategies that the file defines can be referred to by their names.
    """
    module = load_module(path)
    names = own_names(module)
    groups: list[dict[str, Any]] = [
        {key: value for key, value in names.items() if isinstance(value, Scenario)},
        {key: value for key, value in names.items() if isinstance(value, Model)},
        {key: value for key, value in names.items() if isinstance(value, type) and issubclass(value, Model)},
    ]
    if name is None:
        best = next(filter(None, groups), None)
        if best is None:
            raise ModelError(f"{path.name} defines no model: a class derived from Map, Flow, Delay or Game.")
        if len(best) > 1:
            raise InputError(
                f"{path.name} has several: {', '.join(best)}. Choose one, as in {path.name}:{next(iter(best))}."
            )
        name = next(iter(best))
    found = vars(module).get(name)
    if isinstance(found, type) and issubclass(found, Model):
        try:
            found = found()
        except Exception as error:
            raise ModelError(f"{name}() can't be made with its default parameters: {error}{blame(error)}.") from error
    if not isinstance(found, Scenario | Model):
        raise unknown(f"model or scenario in {path.name}:", name, [key for group in groups for key in group])
    scenario = found if isinstance(found, Scenario) else Scenario(found)
    own = {key: value for key, value in names.items() if _is_strategy(value, scenario)}
    return dataclasses.replace(scenario, strategies={**scenario.strategies, **own, **scenario.strategies})


def _is_strategy(value: Any, scenario: Scenario) -> bool:
    if isinstance(value, Strategy) or (isinstance(value, type) and issubclass(value, Strategy)):
        return True
    arguments = inspect.signature(value).parameters if inspect.isfunction(value) else ()
    spec = scenario._spec
    return any(name in arguments for name in ("cues", *(n for kind in spec.species for n in spec.cues_of(kind))))
