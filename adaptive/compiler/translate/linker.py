"""The linker, which copies a function and all that it calls, ready for one way of running them.

The user's own functions and modules are never changed. Each copy has globals of its own, in which functions are
replaced by their copies, and other values by what the `Mode` needs: for example, a list by a tuple that numba can read,
or `math.exp` by a version that doesn't raise an error on overflow.
"""

import dis
import enum
import types
import uuid
from typing import Any

import numba
import numpy as np

from adaptive.compiler.backend.addresses import MIN_AND_MAX
from adaptive.compiler.backend.checked_lowering import CheckedCompiler
from adaptive.compiler.backend.pipeline import EnginePartCompiler, PartCompiler
from adaptive.compiler.backend.struct_types import ConstantDict, struct
from adaptive.compiler.translate import ieee_math, syntax_trees, tracing
from adaptive.compiler.translate.rewrite import rewrite_for_numba
from adaptive.core.model.mesh import Mesh
from adaptive.core.user_code import names_in
from adaptive.runtime.fingerprint import Fingerprint, cell_value, globals_of, is_foreign


class Mode(enum.Enum):
    """A way of running code."""

    COMPILED = "the user's code, compiled"
    COMPILED_TRACED = "the user's code, compiled, and recording each number that it computes"
    ENGINE = "the engine's own code, compiled; it may not allocate"
    ENGINE_IN_PYTHON = "the engine's own code in Python, for when numba is turned off"
    UNTOUCHED = "the user's code in Python, as it is"
    IEEE = "the user's code in Python, where overflow, division by 0 and log(0) are no errors"
    WIDE = "the user's code in Python, with IEEE's rules and numbers of unlimited range"
    TRACED = "the user's code in Python, recording each number that it computes"


_USER_OPTIONS = {"boundscheck": True, "pipeline_class": CheckedCompiler}
_JIT_OPTIONS: dict[Mode, dict[str, Any]] = {
    Mode.COMPILED: _USER_OPTIONS,
    Mode.COMPILED_TRACED: _USER_OPTIONS,
    Mode.ENGINE: {"_nrt": False, "pipeline_class": EnginePartCompiler},
}
"""numba's options in each mode that compiles. `_nrt` is numba's runtime, which allocates and counts references."""

_MATH_REPLACEMENTS = {
    Mode.ENGINE_IN_PYTHON: ieee_math.IEEE,
    Mode.IEEE: ieee_math.IEEE,
    Mode.WIDE: ieee_math.WIDE_MATH,
    Mode.TRACED: {},
}
"""What replaces the functions of `math` and NumPy in each mode that runs copies in Python."""

_compiled_copies: dict[tuple[str, Mode], Any] = {}
"""The numba function for each fingerprint and mode, so that a function that several kernels call is compiled once."""


def link(function: Any, mode: Mode, **jit_options: Any) -> Any:
    """Return a copy of `function` that runs in `mode`, as do all the functions that it calls.

    `jit_options` are options of `jit` for `function` alone. If any are given, `function` is taken to be the outermost
    function, and is not inlined.
    """
    return _Linker(mode).link_function(function, jit_options)


def jit(function: Any, inline: bool, from_python: bool = False, **options: Any) -> Any:
    """Return `function` as a numba function, in which a float divided by 0 is infinite. `options` are numba's.

    The function is renamed uniquely, since machine code from different processes meets in the cache and is told apart
    only by name. Python can call the result only if `from_python` is set.
    """
    function.__qualname__ = f"{function.__name__.strip('<>')}_{uuid.uuid4().hex}"
    options.setdefault("pipeline_class", PartCompiler)
    decorator = numba.njit(
        error_model="numpy", forceinline=inline, no_cpython_wrapper=not from_python, no_cfunc_wrapper=True, **options
    )
    return decorator(function)


def _should_inline(function: Any, code: types.CodeType, is_outermost: bool) -> bool:
    """True if a function, which is compiled from `code`, is to be inlined in its callers.

    A loop over mutants is vectorised only if all that it calls is inlined. A function with a loop of its own is not
    inlined, unless it is marked `@inline` or is the model's `environment`, which is called in only one place.
    """
    if hasattr(function, "inline"):
        return bool(function.inline)
    if function.__name__ == "environment":
        return True
    return not (is_outermost or _has_loop(code))


def _has_loop(code: types.CodeType) -> bool:
    return any("BACKWARD" in instruction.opname for instruction in dis.get_instructions(code))


class _Linker:
    """The work of one call of `link`. It remembers its copies, so that functions may call each other in a cycle."""

    def __init__(self, mode: Mode) -> None:
        self._mode = mode
        self._compiles = mode in _JIT_OPTIONS
        self._copies: dict[Any, Any] = {}

    def link_function(self, original: Any, jit_options: dict[str, Any]) -> Any:
        """Return the copy of a function, and make it if need be. `jit_options` are as for `link`."""
        if original in self._copies:
            return self._copies[original]
        if not self._compiles or jit_options:
            return self._copy_function(original, jit_options)
        key = (Fingerprint(original).digest, self._mode)
        if key not in _compiled_copies:
            _compiled_copies[key] = self._copy_function(original, jit_options)
        return _compiled_copies[key]

    def _copy_function(self, original: Any, jit_options: dict[str, Any]) -> Any:
        """Return a new copy of a function, whose globals and closure hold what `_link_value` gives for each value."""
        code, added_globals = self._translate(original)
        scope = {"__name__": __name__, "__builtins__": original.__builtins__, **added_globals}
        cells = tuple(types.CellType() for _ in code.co_freevars)
        copy: Any = types.FunctionType(code, scope, original.__name__, original.__defaults__, cells)
        copy.__kwdefaults__ = original.__kwdefaults__
        if self._compiles:
            inline = _should_inline(original, code, is_outermost=bool(jit_options))
            copy = jit(copy, inline, **(_JIT_OPTIONS[self._mode] | jit_options))
        else:
            vars(copy).update(vars(original))
        self._copies[original] = copy  # Before its globals are linked, since they may lead back to it.

        names = names_in(original.__code__)
        for name, value in globals_of(original).items():
            scope[name] = self._link_value(value, names, ())
        for cell, original_cell in zip(cells, original.__closure__ or (), strict=True):
            cell.cell_contents = self._link_value(cell_value(original_cell), names, ())
        return copy

    def _translate(self, function: Any) -> tuple[types.CodeType, dict[str, Any]]:
        """Return the code that a function's copy runs in this mode, and the globals that this code adds."""
        code = function.__code__
        if self._mode in (Mode.COMPILED, Mode.COMPILED_TRACED):
            return rewrite_for_numba(function, traced=self._mode is Mode.COMPILED_TRACED)
        if self._mode is Mode.ENGINE:
            return code, MIN_AND_MAX
        if self._mode is Mode.TRACED:
            tree = syntax_trees.tree_of(code)
            if tree is not None:
                added_globals = tracing.instrument(tree, code.co_filename, compiled=False)
                return syntax_trees.code_of(tree, code) or code, added_globals
        return code, {}

    def _link_value(self, value: Any, names: tuple[str, ...], parents: tuple[Any, ...]) -> Any:
        """Return what a function's copy sees in place of a value that the function reads from outside itself.

        names: all the names that the function mentions. Only these are copied from a module.
        parents: the modules through which the value was reached, since modules may import each other.
        """
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            value = value.py_func
        if isinstance(value, types.FunctionType):
            if hasattr(value, "__native__"):  # It is marked `@compiled_as`, and so has both forms already.
                return getattr(value, "__intrinsic__", value) if self._compiles else value
            return value if is_foreign(value) else self.link_function(value, {})
        if isinstance(value, types.ModuleType):
            return value if value in parents else self._link_module(value, names, (*parents, value))
        if self._compiles:
            return self._as_constant(value, names, parents)
        if isinstance(value, types.BuiltinFunctionType | np.ufunc):
            return _MATH_REPLACEMENTS[self._mode].get(value, value)
        return value

    def _as_constant(self, value: Any, names: tuple[str, ...], parents: tuple[Any, ...]) -> Any:
        """Return data in a form that numba can compile as a constant. See `_link_value` for the other parameters."""
        if isinstance(value, np.ndarray):
            return value.copy()
        if isinstance(value, Mesh):
            return struct("mesh", ("points", "width", "size"))(value.points.copy(), value.width, value.size)
        if type(value) in (list, tuple):
            if {type(item) for item in value} == {int, float}:  # numba can index a tuple only if it has one type.
                return tuple(float(item) for item in value)
            return tuple(self._link_value(item, names, parents) for item in value)
        if type(value) is dict and value and all(isinstance(key, str) for key in value):
            linked_values = tuple(self._link_value(item, names, parents) for item in value.values())
            return ConstantDict(tuple(value), linked_values)
        return value

    def _link_module(self, module: types.ModuleType, names: tuple[str, ...], parents: tuple[Any, ...]) -> Any:
        """Return a copy of a module, in which each attribute among `names` is replaced as `_link_value` says.

        A library's module is returned as it is, except that `math` and NumPy are copied in the modes that run in
        Python.
        """
        has_replacements = not self._compiles and module.__name__ in ("math", "numpy")
        if is_foreign(module) and not has_replacements:
            return module
        copy = types.ModuleType(f"{module.__name__}_{uuid.uuid4().hex}")
        for name in names:
            if name in vars(module):
                setattr(copy, name, self._link_value(vars(module)[name], names, parents))
        if not self._compiles:
            vars(copy)["__getattr__"] = lambda name: getattr(module, name)
        return copy
