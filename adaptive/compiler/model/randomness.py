"""Randomness outside `noise`. It would be neither seeded nor the same for every mutant, so it is refused."""

import functools
import random
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from adaptive.compiler.layout.objects import methods_of
from adaptive.core.model.base import Model
from adaptive.core.strategy import Function
from adaptive.runtime.fingerprint import attributes, cell_value, globals_of, is_foreign, members, names_in

_TELLTALES = frozenset({"random", "rvs", "default_rng", "RandomState", "urandom", "secrets"})
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_STEPPING = ("environment", "growth", "carry", "update", "cues", "act")
"""How the names of the methods that run at every step begin."""


class Randomness(BaseException):
    """It ends the whole analysis, so like Ctrl-C it must pass every handler of the model's errors."""

    message = (
        "The model or a strategy draws random numbers, or gave two answers for the same state. Randomness "
        "belongs in the model's method `noise(self, rng, n)`, so that it is seeded and the same for every mutant."
    )


def generators_of(thing: Any) -> list[Any]:
    """The random generators that a model or strategy may draw from at a step. Most can reach none."""
    own = members(type(thing)) | attributes(thing)
    own |= {name: function for name, (function, _) in methods_of(type(thing)).items()}
    waiting = [value for name, value in own.items() if name.startswith(_STEPPING)]
    waiting += [thing._function] if isinstance(thing, Function) else []
    seen = set[int]()
    found = list[Any]()
    while waiting:
        value = waiting.pop()
        value = getattr(value, "py_func", value) if callable(value) else value
        if id(value) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, _GENERATORS):
            found.append(value)
        elif isinstance(value, types.FunctionType) and not is_foreign(value):
            names = names_in(value.__code__)
            if _TELLTALES.intersection(names):
                found += [np.random, random]
            waiting += [
                own[name] for name in names if name in own and not (name == "noise" and isinstance(thing, Model))
            ]
            waiting += _reached(value, names)
        elif isinstance(value, types.MethodType | types.BuiltinFunctionType):
            waiting += [value.__self__, getattr(value, "__func__", None)]
        elif isinstance(value, property):
            waiting.append(value.fget)
        elif isinstance(value, functools.partial):
            waiting += [value.func, *value.args]
    return found


def _reached(function: types.FunctionType, names: tuple[str, ...]) -> Iterator[Any]:
    for value in (*globals_of(function).values(), *map(cell_value, function.__closure__ or ())):
        if value is np.random or value is random:  # Under any alias.
            yield value.random
        elif isinstance(value, types.ModuleType):
            yield from (vars(value)[name] for name in names if name in vars(value) and not is_foreign(value))
        else:
            yield value


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return repr(generator.bit_generator.state)
    if hasattr(generator, "get_state"):
        state = generator.get_state()
        return state[1].tobytes(), state[2:]
    return None if isinstance(generator, random.SystemRandom) else generator.getstate()


def twice(run: Callable[[], Any], generators: list[Any]) -> Any:
    """The numbers that `run` gives, if it gives them again without drawing more.

    Code that seeds its own generator, or never reaches its draws, passes.
    """
    first = np.array(run(), float)
    states = [_state(generator) for generator in generators]
    second = run()
    if not np.array_equal(first, second, equal_nan=True) or states != [_state(generator) for generator in generators]:
        raise Randomness
    return second
