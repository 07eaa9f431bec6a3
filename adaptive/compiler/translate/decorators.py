"""Decorators for the engine's own compiled code. It is compiled once for all models, when it is first needed.

Python calls a `loop`. Other compiled code calls an `engine_kernel`, by its address. Both may call plain functions,
which are then compiled with them.

The *GIL's flag* tells threads whether another worker is running Python. See `backend/gil.py`.
"""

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
from adaptive.compiler.backend.cache import is_on_disk, kernel_address, machine_code
from adaptive.compiler.backend.pipeline import EngineCompiler, VectorCompiler
from adaptive.compiler.backend.struct_types import function_from_source
from adaptive.compiler.translate.linker import Mode, link
from adaptive.core.lazy import lazy
from adaptive.runtime.fingerprint import Fingerprint

P = ParamSpec("P")
R = TypeVar("R")

_SCALAR_TYPES = {int: numba.int64, float: numba.float64, bool: numba.boolean}

_MIN_SECONDS_WITHOUT_GIL = 2e-4
"""A call that is expected to take fewer seconds than this keeps the GIL, since releasing it would cost more."""

_SIZING_PARAMETERS = ("rows", "spline")
"""The size of a loop's argument with one of these names measures the work of a call. The earlier name is preferred."""


def inline(function: F) -> F:
    """Mark a function to be inlined in its compiled callers even though it has loops. Loop-free ones always are."""
    function.inline = True  # type: ignore[attr-defined]
    return function


def vectorised(function: F) -> F:
    """Mark a loop or a kernel to use vector instructions. It then takes about twice as long to compile."""
    function.vectorised = True  # type: ignore[attr-defined]
    return function


class loop(Generic[P, R]):
    """Compile a function for Python to call, with the types of argument that its annotations declare.

    The function may call plain functions, which are compiled with it, but may not allocate or raise. Its arguments are
    positional: numbers, arrays of the types that `core.arrays` names, and named tuples of these.

    A long call runs without the GIL. A call's duration is predicted from that of the call before, and from the size
    of the argument `rows` or `spline`, or else of the last array.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._parameters = {name: hint for name, hint in function.__annotations__.items() if name != "return"}
        self._sizing_position = _sizing_position(self._parameters)
        self._seconds_per_element = math.inf
        self._compiled: Any = None
        """What a call runs. It takes the address of the GIL's flag, or 0 to keep the GIL, and then the arguments."""

    def prepare(self) -> None:
        """Load the loop from the cache, or compile it, now and not at its first call."""
        with global_compiler_lock:
            if self._compiled is None:
                self._compiled = self._load_or_compile() if JIT else self._link_in_python()

    @property
    def ready(self) -> bool:
        """True if the loop can be called without compiling it."""
        return not JIT or self._compiled is not None or is_on_disk(self._digest, self._signature)

    def __call__(self, *arguments: P.args, **_: P.kwargs) -> R:
        """Run the loop, without the GIL if the call is expected to be long, and time it for the next prediction."""
        if self._compiled is None:
            self.prepare()
        size = arguments[self._sizing_position].size + 1  # type: ignore[attr-defined]
        if size * self._seconds_per_element > _MIN_SECONDS_WITHOUT_GIL:
            flag_at = gil.FLAG_AT
            clock = time.thread_time  # This clock is slower to read, but leaves out the wait for the GIL.
        else:
            flag_at = 0
            clock = time.perf_counter
        started = clock()
        result: R = self._compiled(flag_at, *arguments)
        self._seconds_per_element = (clock() - started) / size
        return result

    @lazy
    def _digest(self) -> str:
        return Fingerprint(self._function).digest

    @lazy
    def _signature(self) -> tuple[Any, ...]:
        """The numba types of the address of the GIL's flag, and of the function's own arguments."""
        return numba.int64, *map(_numba_type, self._parameters.values())

    def _link_in_python(self) -> Any:
        """Return the loop as a Python function with IEEE's arithmetic, for when numba is turned off."""
        function = np.errstate(all="ignore")(link(self._function, Mode.ENGINE_IN_PYTHON))
        return lambda _flag_at, *arguments: function(*arguments)

    def _load_or_compile(self) -> Any:
        """Return the compiled loop, within an entry function that releases the GIL if it is given a flag's address."""
        names = ", ".join(self._parameters)
        entry = function_from_source(
            f"def f(_flag_at, {names}):\n"
            "    _thread_state = _release_gil(_flag_at) if _flag_at else 0\n"
            f"    _result = _body({names})\n"
            "    if _flag_at:\n"
            "        _acquire_gil(_flag_at, _thread_state)\n"
            "    return _result",
            _body=self._function,
            _release_gil=gil.release,
            _acquire_gil=gil.acquire,
        )

        def build() -> Any:
            return link(entry, Mode.ENGINE, pipeline_class=_pipeline_for(self._function), from_python=True)

        dispatcher = numba.njit(entry)  # It compiles nothing, and only checks the types of each call's arguments.
        dispatcher.add_overload(machine_code(self._digest, self._signature, build))
        dispatcher.disable_compile()
        return dispatcher


class engine_kernel:
    """Compile a function of integers, which returns an integer, for other compiled code to `invoke` by its address."""

    def __init__(self, function: Callable[..., int]) -> None:
        self._function = function

    def prepare(self) -> int:
        """Load the kernel from the cache, or compile it, now. Return its address."""
        return self.address

    @lazy
    def address(self) -> int:
        """The kernel's address. The kernel is loaded or compiled when this is first read."""
        function = self._function
        if not JIT:
            return python_kernel(link(function, Mode.ENGINE_IN_PYTHON))

        def build() -> Any:
            return link(function, Mode.ENGINE, pipeline_class=_pipeline_for(function))

        return kernel_address(Fingerprint(function).digest, function.__code__.co_argcount, build)


def _pipeline_for(function: Any) -> type:
    return VectorCompiler if hasattr(function, "vectorised") else EngineCompiler


def _sizing_position(parameters: dict[str, Any]) -> int:
    """Return the position of the parameter whose `size` measures a call's work. `parameters` is name -> annotation."""
    arrays = [name for name, annotation in parameters.items() if annotation not in _SCALAR_TYPES]
    preferred = [name for name in _SIZING_PARAMETERS if name in arrays]
    return list(parameters).index(preferred[0] if preferred else arrays[-1])


def _numba_type(annotation: Any) -> Any:
    """Return the numba type for an annotation: a number, an array that `core.arrays` names, or a named tuple."""
    if annotation in _SCALAR_TYPES:
        return _SCALAR_TYPES[annotation]
    if hasattr(annotation, "_fields"):
        field_types = [_numba_type(field) for field in annotation.__annotations__.values()]
        return numba.types.BaseTuple.from_types(field_types, annotation)
    element, dimensions = annotation.__metadata__
    return numba.types.Array(numba.from_dtype(np.dtype(element)), dimensions, "C")
