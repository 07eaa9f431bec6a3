"""Find and refuse random draws outside the model's `noise`. They would not be seeded, nor alike for every mutant."""

import functools
import random
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from adaptive.compiler.layout.objects import methods_of
from adaptive.core.model.base import Model
from adaptive.core.strategy import Function
from adaptive.core.user_code import names_in
from adaptive.runtime.fingerprint import attributes, cell_value, globals_of, is_foreign, members

_RANDOM_NAMES = frozenset({"random", "rvs", "default_rng", "RandomState", "urandom", "secrets"})
"""Names whose use in a function suggests that it draws random numbers."""

_GENERATOR_CLASSES = (np.random.Generator, np.random.RandomState, random.Random)

_STEP_METHOD_PREFIXES = ("environment", "growth", "carry", "update", "pulse_", "cues", "act")
"""How the names of the methods that run at every step begin."""


class UnseededRandomness(BaseException):
    """The user's code drew random numbers at a step.

    That ends the whole analysis. So, like Ctrl-C, this is not an Exception, and is not caught by the handlers of the
    model's errors.
    """

    message = (
        "The model or a strategy draws random numbers, or gave two answers for the same state. Randomness "
        "belongs in the model's method `noise(self, rng, n)`, so that it is seeded and the same for every mutant."
    )


def generators_of(owner: Any) -> list[Any]:
    """Return the random generators that a model or strategy might draw from at a step. Usually there are none.

    This searches all that is named in the methods that run at every step, without running them. The modules `random`
    and `np.random` stand for their global generators.
    """
    owned = members(type(owner)) | attributes(owner)
    owned |= {name: function for name, (function, _) in methods_of(type(owner)).items()}
    if isinstance(owner, Model):
        owned.pop("noise", None)  # That method is meant to draw.
    to_visit = [value for name, value in owned.items() if name.startswith(_STEP_METHOD_PREFIXES)]
    if isinstance(owner, Function):
        to_visit.append(owner._function)
    visited = set[int]()
    generators = list[Any]()
    while to_visit:
        value = to_visit.pop()
        if callable(value):
            value = getattr(value, "py_func", value)  # Look inside a function that the user has given to numba.
        if id(value) in visited:
            continue
        visited.add(id(value))
        if isinstance(value, _GENERATOR_CLASSES):
            generators.append(value)
        elif isinstance(value, types.FunctionType) and not is_foreign(value):
            names = names_in(value.__code__)
            if _RANDOM_NAMES.intersection(names):
                generators += [np.random, random]
            to_visit += [owned[name] for name in names if name in owned]
            to_visit += _outer_values(value, names)
        elif isinstance(value, types.MethodType | types.BuiltinFunctionType):
            to_visit += [value.__self__, getattr(value, "__func__", None)]
        elif isinstance(value, property):
            to_visit.append(value.fget)
        elif isinstance(value, functools.partial):
            to_visit += [value.func, *value.args]
    return generators


def _outer_values(function: types.FunctionType, names: tuple[str, ...]) -> Iterator[Any]:
    """Yield the globals and closure variables of a function, whose code uses these `names`.

    In place of one of the user's modules, yield those of its attributes that are named.
    """
    for value in (*globals_of(function).values(), *map(cell_value, function.__closure__ or ())):
        if value is np.random or value is random:
            yield value.random  # A method of the module's global generator, under whatever name it was imported.
        elif isinstance(value, types.ModuleType):
            yield from (vars(value)[name] for name in names if name in vars(value) and not is_foreign(value))
        else:
            yield value


def _generator_state(generator: Any) -> Any:
    """Return a generator's state in a form that `==` can compare; None for a generator that has no state."""
    if isinstance(generator, np.random.Generator):
        return repr(generator.bit_generator.state)
    if hasattr(generator, "get_state"):  # NumPy's older interface.
        state = generator.get_state()
        return state[1].tobytes(), state[2:]
    return None if isinstance(generator, random.SystemRandom) else generator.getstate()


def require_repeatable(run: Callable[[], Any], generators: list[Any]) -> Any:
    """Call `run` twice and return its numbers. Raise UnseededRandomness if the code seems to draw random numbers.

    The signs are that the two results differ, or that the second call changes the state of one of the `generators`.

    Code that seeds its own generator, or that never reaches its draws, passes.
    """
    first_result = np.array(run(), float)
    states = list(map(_generator_state, generators))
    result = run()
    if not np.array_equal(first_result, result, equal_nan=True) or states != list(map(_generator_state, generators)):
        raise UnseededRandomness
    return result
