"""The decorator for the engine's own hot loops."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numba
from numba.core.compiler_lock import global_compiler_lock

from adaptive.runtime.cache import machine_code
from adaptive.runtime.fingerprint import Fingerprint
from adaptive.runtime.linker import Mode, link

P = ParamSpec("P")
R = TypeVar("R")
_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}


def loop(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` when it is first called, for those kinds of array, and run it without the GIL.

    It may call plain functions, which are compiled with it, but may not allocate.
    """
    compiled: list[Any] = []

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        if not compiled:
            with global_compiler_lock:
                compiled.append(_dispatcher(function, arguments))
        return compiled[0](*arguments)

    return run  # type: ignore[return-value]


def _dispatcher(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    declared = inspect.signature(function).parameters.values()
    signature = tuple(
        _SCALARS.get(parameter.annotation) or numba.typeof(value)
        for parameter, value in zip(declared, arguments, strict=True)
    )
    result = machine_code(Fingerprint(function).digest, signature, lambda: link(function, Mode.LOOP, True))
    dispatcher = numba.njit(function)  # Only to check the types of the arguments of each call.
    dispatcher.add_overload(result)
    dispatcher.disable_compile()
    return dispatcher
