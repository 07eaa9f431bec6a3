"""Decorators for the engine's own compiled code. It is compiled once for all models, when it is first needed."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from adaptive.compiler.backend import gil
from adaptive.compiler.backend.addresses import JIT, F, python_kernel
from adaptive.compiler.backend.cache import is_kept, kernel_address, machine_code
from adaptive.compiler.backend.pipeline import EngineCompiler, VectorCompiler
from adaptive.compiler.backend.struct_types import generated
from adaptive.compiler.translate.linker import Mode, link
from adaptive.core.lazy import lazy
from adaptive.runtime.fingerprint import Fingerprint

P = ParamSpec("P")
R = TypeVar("R")
_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
_WORTH_RELEASING = 2e-4
"""Seconds. For a shorter call, handing the GIL to another thread and getting it back costs more than it gains."""


def inline(function: F) -> F:
    """Have a function's body put into the loop that calls it, though it has loops of its own."""
    function.inline = True  # type: ignore[attr-defined]
    return function


def vectorised(function: F) -> F:
    """Have a loop or kernel use vector instructions, which takes about twice as long to compile."""
    function.vectorised = True  # type: ignore[attr-defined]
    return function


def _link(outermost: Any, function: Any, **options: Any) -> Any:
    pipeline = VectorCompiler if hasattr(function, "vectorised") else EngineCompiler
    return link(outermost, Mode.ENGINE, pipeline_class=pipeline, **options)


def _numba_type(annotation: Any) -> Any:
    """For a number, an array that `core.arrays` names, or a named tuple of these."""
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if hasattr(annotation, "_fields"):
        return numba.types.BaseTuple.from_types(list(map(_numba_type, annotation.__annotations__.values())), annotation)
    element, dimensions = annotation.__metadata__
    return numba.types.Array(numba.from_dtype(np.dtype(element)), dimensions, "C")


class loop(Generic[P, R]):
    """A function for Python to call, with the kinds of argument that it declares. Long calls run without the GIL.

    It may call plain functions, which are compiled with it, but may not allocate or raise. The time of a call
    is foreseen from the size of its argument `rows` or `spline`, or else of its last array.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._pace = math.inf
        self._declared = {name: kind for name, kind in function.__annotations__.items() if name != "return"}
        arrays = [name for name, kind in self._declared.items() if kind not in _SCALARS]
        self._gauge = list(self._declared).index(next((n for n in ("rows", "spline") if n in arrays), arrays[-1]))
        self._compiled: Any = None

    def prepare(self) -> None:
        """Load or compile it now."""
        with global_compiler_lock:
            self._compiled = self._compiled or (self._dispatcher() if JIT else self._in_python())

    @property
    def ready(self) -> bool:
        """Whether it needs no compiling."""
        return not JIT or self._compiled is not None or is_kept(self._digest, self._signature)

    @lazy
    def _digest(self) -> str:
        return Fingerprint(self._function).digest

    @lazy
    def _signature(self) -> tuple[Any, ...]:
        return numba.int64, *map(_numba_type, self._declared.values())

    def __call__(self, *arguments: P.args, **_: P.kwargs) -> R:
        if self._compiled is None:
            self.prepare()
        size = arguments[self._gauge].size + 1  # type: ignore[attr-defined]
        long = size * self._pace > _WORTH_RELEASING
        clock = time.thread_time if long else time.perf_counter  # The first leaves out waiting, but is slower.
        started = clock()
        result: R = self._compiled(gil.FLAG * long, *arguments)
        self._pace = (clock() - started) / size
        return result

    def _in_python(self) -> Any:
        function = np.errstate(all="ignore")(link(self._function, Mode.ENGINE_IN_PYTHON))
        return lambda _, *arguments: function(*arguments)

    def _dispatcher(self) -> Any:
        names = ", ".join(self._declared)
        entry = generated(
            f"def f(_flag, {names}):\n"
            " thread = release_gil(_flag) if _flag else 0\n"
            f" result = inner({names})\n"
            " if _flag: acquire_gil(_flag, thread)\n"
            " return result",
            inner=self._function,
            release_gil=gil.release,
            acquire_gil=gil.acquire,
        )
        result = machine_code(self._digest, self._signature, lambda: _link(entry, self._function, from_python=True))
        dispatcher = numba.njit(entry)  # Only to check the types of the arguments of each call.
        dispatcher.add_overload(result)
        dispatcher.disable_compile()
        return dispatcher


class engine_kernel:
    """A function of whole numbers that other compiled code reaches through its `address`."""

    def __init__(self, function: Callable[..., int]) -> None:
        self._function = function

    def prepare(self) -> int:
        """Load or compile it now."""
        return self.address

    @lazy
    def address(self) -> int:
        function = self._function
        if not JIT:
            return python_kernel(link(function, Mode.ENGINE_IN_PYTHON))
        count = function.__code__.co_argcount
        return kernel_address(Fingerprint(function).digest, count, lambda: _link(function, function))
