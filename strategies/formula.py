"""Strategies written as formulas.

The user's text is never evaluated. `formula_syntax` parses it into whitelisted operations, from which a Python function
is written here.
"""

import copy
import functools
import graphlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive import Function, InputError, Strategy
from adaptive.core.errors import checked_number, unknown_name_error
from adaptive.core.model.base import parameters
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import require_actions
from strategies.formula_functions import FUNCTIONS
from strategies.formula_syntax import Step, read_assignments

_CONSTANTS = {"pi": math.pi, "e": math.e}


class Formula(Function):
    """A strategy whose actions are formulas of the cues, as in `Formula("f0=min(1,X/k), f1=0, k=200")`.

    Names that are given a plain number are the traits. Formulas may use the cues, the model's parameters,
    each other, pi and e; + - * / ^ %, comparisons, `and`, `or`, `not`, `a if condition else b`; and min, max,
    abs, floor, ceil, exp, log (natural; also ln), log10, sqrt, sin, cos, tanh, clip(x, low, high),
    threshold(x, at, below, above), linear(x, start, end, first, last), logistic(x, at, slope, low, high).
    """

    def __init__(self, text: str) -> None:
        # Every name that the text assigns is in `_texts`. It is also in `_steps` if its formula uses another name, and
        # otherwise in `_traits`. `_function` is made later, by `_fit`, once the model is known.
        self._texts: dict[str, str] = {}
        self._steps: dict[str, list[Step]] = {}
        self._traits = {}
        for name, written, steps in read_assignments(text):
            self._texts[name] = written
            if _names_in(steps):
                self._steps[name] = steps
            else:
                self._traits[name] = _constant_value(name, steps)

    @property
    def label(self) -> str:
        if self._name:
            return self._name
        right_sides = self._texts | {name: f"{value:.10g}" for name, value in self._traits.items()}
        return ",".join(f"{name}={right_side}" for name, right_side in right_sides.items())

    def _fit(self, spec: ModelSpec, species_spec: SpeciesSpec) -> Strategy:
        """Check the formula's names against one species of a model, and return a copy that has a Python function."""
        meanings = self._meanings(spec, species_spec)
        self._check_names(meanings, spec, species_spec)
        lines = []
        for name in self._evaluation_order(spec):
            lines += _statements(name, self._steps[name], meanings)
        lines.append(f"return {', '.join(species_spec.actions)},")
        fitted = copy.copy(self)
        fitted._function = _define_function(tuple(self._traits), tuple(lines))
        return fitted

    def _meanings(self, spec: ModelSpec, species_spec: SpeciesSpec) -> dict[str, str]:
        """Return name -> the Python code that reads it, for every name that the formula may use."""
        numeric_parameters = [name for name, value in parameters(spec.model).items() if isinstance(value, int | float)]
        # Where a name has several meanings, the later line wins.
        meanings = {name: f"cues.{name}" for name in spec.own_cues(species_spec)}
        meanings |= {name: f"_F({value!r})" for name, value in _CONSTANTS.items()}
        meanings |= {name: f"_F(model.{name})" for name in numeric_parameters}
        meanings |= {name: f"cues.{name}" for name in spec.cues}
        meanings |= {name: name for name in self._texts if name not in spec.cues}
        return meanings

    def _check_names(self, meanings: dict[str, str], spec: ModelSpec, species_spec: SpeciesSpec) -> None:
        """Refuse a formula that sets a cue or an unused name, uses a name not in `meanings`, or omits an action."""
        actions = species_spec.actions
        used = [name for steps in self._steps.values() for name in _names_in(steps)]
        for name in self._texts:
            if name in spec.cues and name not in actions:
                raise InputError(f"{name} is a cue, so the formula can't give it a value.")
            if name not in actions and name not in used:
                raise InputError(
                    f"The formula sets {name} but never uses it. {unknown_name_error('action', name, actions)}"
                )
        for name in used:
            if name not in meanings:
                raise unknown_name_error("name in the formula:", name, meanings)
        require_actions(self.label, tuple(name for name in self._texts if name in actions), species_spec)

    def _evaluation_order(self, spec: ModelSpec) -> list[str]:
        """Return the names that have formulas, each after those that its formula uses. Refuse a circular formula."""
        needs = {}
        for name, steps in self._steps.items():
            needs[name] = [other for other in _names_in(steps) if other in self._steps and other not in spec.cues]
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            raise InputError(f"The formula is circular: {' needs '.join(error.args[1])}.") from None


def _names_in(steps: list[Step]) -> list[str]:
    """Return the names that a formula's steps read, other than those of functions."""
    return [step.code for step in steps if step.is_name]


def _statements(name: str, steps: list[Step], meanings: dict[str, str]) -> list[str]:
    """Return the lines of Python that carry out `steps` and assign the last result to `name`.

    meanings: name -> the Python code that reads it, for the names that the steps use.
    """
    lines = []
    for i, step in enumerate(steps):
        code = meanings[step.code] if step.is_name else step.code
        lines.append(f"_{i} = {code}")
    lines.append(f"{name} = _{len(steps) - 1}")
    return lines


def _constant_value(name: str, steps: list[Step]) -> float:
    """Return the value of a formula that uses no names, such as `2^-1`. `name` is for messages."""
    lines = (*_statements("value", steps, meanings={}), "return value")
    try:
        with np.errstate(all="ignore"):
            value = _define_function((), lines)(cues=None, model=None)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"The value of {name} can't be computed: {error}.") from None
    return checked_number(name, float(value))


@functools.lru_cache(maxsize=4096)
def _define_function(traits: tuple[str, ...], lines: tuple[str, ...]) -> Callable[..., Any]:
    """Return the function `formula(cues, model, ...)`, with an argument for each trait, whose body is `lines`.

    The lines are executed, so they must have been written from whitelisted `Step`s, and never copied from a user.
    """
    arguments = ", ".join(["cues", "model", *(f"{name}=0.0" for name in traits)])
    source = "\n    ".join([f"def formula({arguments}):", *lines])
    scope: dict[str, Any] = {"__name__": __name__, "__builtins__": {}, "_F": np.float64}
    scope |= {f"_{name}": entry.function for name, entry in FUNCTIONS.items()}
    exec(compile(source, "<adaptive formula>", "exec"), scope)
    return scope["formula"]  # type: ignore[no-any-return]
