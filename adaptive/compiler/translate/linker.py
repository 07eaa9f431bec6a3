"""Copies of functions whose globals are ready for one way of running them."""

import dis
import enum
import types
import uuid
from typing import Any

import numba
import numpy as np

from adaptive.compiler.backend.addresses import EXTREMES
from adaptive.compiler.backend.checked_lowering import CheckedCompiler
from adaptive.compiler.backend.pipeline import EnginePartCompiler, PartCompiler
from adaptive.compiler.backend.struct_types import ConstantDict, struct
from adaptive.compiler.translate import ieee_math, syntax_trees, tracing
from adaptive.compiler.translate.rewrite import rewritten
from adaptive.core.model.mesh import Mesh
from adaptive.runtime.fingerprint import Fingerprint, cell_value, globals_of, is_foreign, names_in


class Mode(enum.Enum):
    """How code runs."""

    COMPILED = "the user's code, compiled"
    COMPILED_TRACED = "the same, noting its values"
    ENGINE = "the engine's own loops, compiled; they allocate nothing"
    ENGINE_IN_PYTHON = "the same when numba is turned off"
    UNTOUCHED = "the user's code as it is"
    IEEE = "the same, but overflow, division by 0 and log(0) are no errors"
    WIDE = "the same, with numbers of unlimited range"
    TRACED = "the user's code in Python, noting its values"


_USER_OPTIONS = {"boundscheck": True, "pipeline_class": CheckedCompiler}
_OPTIONS: dict[Mode, dict[str, Any]] = {
    Mode.COMPILED: _USER_OPTIONS,
    Mode.COMPILED_TRACED: _USER_OPTIONS,
    Mode.ENGINE: {"_nrt": False, "pipeline_class": EnginePartCompiler},
}
_MATH = {
    Mode.ENGINE_IN_PYTHON: ieee_math.IEEE,
    Mode.IEEE: ieee_math.IEEE,
    Mode.WIDE: ieee_math.WIDE_MATH,
    Mode.TRACED: {},
}
_shared: dict[tuple[str, Mode], Any] = {}


def link(function: Any, mode: Mode, **outermost: Any) -> Any:
    """`function`, and all that it calls, ready to run in `mode`. `outermost` are options of `jit` for it alone."""
    return _Linker(mode).function(function, outermost)


def jit(function: Any, inline: bool, from_python: bool = False, **options: Any) -> Any:
    """A numba function that is given a name of its own.

    Machine code from different processes meets in the cache, and is told apart only by name.
    """
    function.__qualname__ = f"{function.__name__.strip('<>')}_{uuid.uuid4().hex}"
    options.setdefault("pipeline_class", PartCompiler)
    wrappers = {"no_cpython_wrapper": not from_python, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", forceinline=inline, **wrappers, **options)(function)


def _has_loop(code: types.CodeType) -> bool:
    return any("BACKWARD" in instruction.opname for instruction in dis.get_instructions(code))


class _Linker:
    def __init__(self, mode: Mode) -> None:
        self.mode = mode
        self.compiled = mode in _OPTIONS
        self._made: dict[Any, Any] = {}

    def function(self, original: Any, outermost: dict[str, Any]) -> Any:
        if original in self._made:
            return self._made[original]
        key = (Fingerprint(original).digest, self.mode) if self.compiled and not outermost else None
        if key is not None and key in _shared:
            return _shared[key]
        code, added = self._code(original)
        scope = {"__name__": __name__, "__builtins__": original.__builtins__, **added}
        cells = tuple(types.CellType() for _ in code.co_freevars)
        twin: Any = types.FunctionType(code, scope, original.__name__, original.__defaults__, cells)
        twin.__kwdefaults__ = original.__kwdefaults__
        if self.compiled:  # A loop over mutants vectorises only if what it calls is inlined.
            called_once = original.__name__ == "environment"
            inline = getattr(original, "inline", called_once or not (outermost or _has_loop(code)))
            twin = jit(twin, inline, **_OPTIONS[self.mode] | outermost)
        else:
            vars(twin).update(vars(original))
        self._made[original] = twin
        names = names_in(original.__code__)
        for name, value in globals_of(original).items():
            scope[name] = self._value(value, names, ())
        for cell, old in zip(cells, original.__closure__ or (), strict=True):
            cell.cell_contents = self._value(cell_value(old), names, ())
        if key is not None:
            _shared[key] = twin
        return twin

    def _code(self, function: Any) -> tuple[types.CodeType, dict[str, Any]]:
        code = function.__code__
        if self.mode in (Mode.COMPILED, Mode.COMPILED_TRACED):
            return rewritten(function, traced=self.mode is Mode.COMPILED_TRACED)
        if self.mode is Mode.TRACED and (node := syntax_trees.definition(code)):
            added = tracing.instrument(node, code.co_filename, compiled=False)
            return syntax_trees.code_of(node, code) or code, added
        return code, EXTREMES if self.mode is Mode.ENGINE else {}

    def _value(self, value: Any, names: tuple[str, ...], parents: tuple[Any, ...]) -> Any:
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            value = value.py_func
        if isinstance(value, types.FunctionType):
            if hasattr(value, "__native__"):
                return getattr(value, "__intrinsic__", value) if self.compiled else value
            return value if is_foreign(value) else self.function(value, {})
        if isinstance(value, types.ModuleType):
            return value if value in parents else self._module(value, names, (*parents, value))
        if not self.compiled:
            special = isinstance(value, types.BuiltinFunctionType | np.ufunc)
            return _MATH[self.mode].get(value, value) if special else value
        if isinstance(value, np.ndarray):
            return value.copy()
        if isinstance(value, Mesh):
            return struct("mesh", ("points", "width", "size"))(value.points.copy(), value.width, value.size)
        if type(value) in (list, tuple):
            mixed = {type(item) for item in value} == {int, float}
            return tuple(float(item) if mixed else self._value(item, names, parents) for item in value)
        if type(value) is dict and value and all(isinstance(key, str) for key in value):
            return ConstantDict(tuple(value), tuple(self._value(part, names, parents) for part in value.values()))
        return value

    def _module(self, module: types.ModuleType, names: tuple[str, ...], parents: tuple[Any, ...]) -> Any:
        if is_foreign(module) and (self.compiled or module.__name__ not in ("math", "numpy")):
            return module
        twin = types.ModuleType(f"{module.__name__}_{uuid.uuid4().hex}")
        for name in names:
            if name in vars(module):
                setattr(twin, name, self._value(vars(module)[name], names, parents))
        if not self.compiled:
            vars(twin)["__getattr__"] = lambda name: getattr(module, name)
        return twin
