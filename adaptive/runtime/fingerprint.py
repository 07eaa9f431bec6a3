"""A digest of some code and of everything that it can reach.

Compiled kernels and checkpoints are filed under such digests, so that no edit can meet a stale one.
"""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import sys
import types
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from adaptive.core.errors import is_library
from adaptive.core.model.base import Model
from adaptive.core.scenario import Scenario
from adaptive.core.strategy import Strategy
from adaptive.runtime.user_imports import imported_by

_FOREIGN = frozenset({"numpy", "scipy", "numba", "mpmath", "llvmlite", *sys.stdlib_module_names})
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic, range, slice, type(...))


def is_foreign(thing: Any) -> bool:
    """Whether a module or function is Python's or a numerical library's, and so is used as it is."""
    if isinstance(thing, types.ModuleType):
        name = thing.__name__
        file = getattr(thing, "__file__", None)
        if file is None:
            return getattr(thing, "__spec__", None) is not None and name.partition(".")[0] in _FOREIGN
    else:
        name = thing.__module__ or ""
        file = thing.__code__.co_filename
    return name.partition(".")[0] in _FOREIGN and is_library(file)


def names_in(code: types.CodeType) -> tuple[str, ...]:
    """Every global and attribute name that a code object, or one nested in it, mentions."""
    nested = (names_in(const) for const in code.co_consts if isinstance(const, types.CodeType))
    return tuple(dict.fromkeys([*code.co_names, *(name for names in nested for name in names)]))


@functools.lru_cache(maxsize=4096)
def _global_names(code: types.CodeType) -> tuple[str, ...]:
    own = (i.argval for i in dis.get_instructions(code) if i.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    nested = (_global_names(const) for const in code.co_consts if isinstance(const, types.CodeType))
    return tuple(dict.fromkeys([*own, *(name for names in nested for name in names)]))


def globals_of(function: types.FunctionType) -> dict[str, Any]:
    """The globals that a function reads."""
    scope = function.__globals__
    return {name: scope[name] for name in _global_names(function.__code__) if name in scope}


def members(cls: type) -> dict[str, Any]:
    """What a class and its bases define, apart from Python's and the engine's own machinery."""
    found: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        if base not in (object, Model, Strategy):
            found |= {name: value for name, value in vars(base).items() if not _is_machinery(name)}
    return found


def _is_machinery(name: str) -> bool:
    return (name.startswith("__") and name != "__call__") or name in ("_fit", "_replace", "_abc_impl")


class Fingerprint:
    """The digest of some values. `modules` and `files` are where the user's code among them came from."""

    def __init__(self, *values: Any) -> None:
        self.modules: set[str] = set()
        self.files: set[str] = set()
        self._seen: dict[tuple[int, tuple[str, ...]], tuple[int, Any]] = {}
        self._hash = hashlib.sha256()
        self._in_property = False
        self._add(values, ())
        self.digest = self._hash.hexdigest()[:40]

    def _note(self, *parts: object) -> None:
        self._hash.update(repr(parts).encode())

    def _add(self, value: Any, names: tuple[str, ...]) -> None:
        if isinstance(value, _PLAIN):
            return self._note(value)
        if isinstance(value, tuple):
            self._note("tuple", len(value), getattr(value, "_fields", None))
            parts = [*value, *([type(value)] if type(value) is not tuple else [])]
        else:
            key = (id(value), names if isinstance(value, types.ModuleType) else ())
            if key in self._seen:
                return self._note("again", self._seen[key][0])
            self._seen[key] = (len(self._seen), value)
            self._note(type(value).__name__)
            if isinstance(value, types.FunctionType) and not is_foreign(value):
                names = names_in(value.__code__)
            parts = list(self._parts(value, names))
            self._note(len(parts))
        for part in parts:
            self._add(part, names)
        return None

    def _parts(self, value: Any, names: tuple[str, ...]) -> Iterator[Any]:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest())
        elif isinstance(value, list):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(value, key=repr)
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, types.CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_freevars)
            yield from (value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_exceptiontable)
        elif isinstance(value, types.ModuleType):
            yield from self._module(value, names)
        elif isinstance(value, types.FunctionType):
            yield from self._function(value)
        elif isinstance(value, type):
            yield from self._class(value)
        elif isinstance(value, types.MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, functools.partial):
            yield from (value.func, value.args, value.keywords)
        elif isinstance(value, property):
            yield value.fget
        elif isinstance(value, functools.cached_property):
            yield value.func
        elif isinstance(value, Scenario):
            yield from (getattr(value, field.name) for field in dataclasses.fields(value))
        elif hasattr(value, "__wrapped__"):
            yield value.__wrapped__
        elif isinstance(value, types.MemberDescriptorType | types.GetSetDescriptorType):
            yield value.__name__
        elif isinstance(value, Model | Strategy):
            self._add_properties(value)  # First, since a cached property becomes an attribute.
            yield from (type(value), attributes(value))
        elif _is_open(type(value)):
            yield from (type(value), attributes(value))
        else:
            try:
                yield cloudpickle.dumps(value)
            except Exception:  # What can't be looked into can't be shown to be unchanged.
                yield uuid.uuid4().hex

    def _add_properties(self, thing: Model | Strategy) -> None:
        """A property may read a file or the environment, so its code doesn't settle its value."""
        if self._in_property:  # One that returns a new model would lead on for ever.
            return
        self._in_property = True
        for name, member in members(type(thing)).items():
            if isinstance(member, property | functools.cached_property):
                value = None
                with contextlib.suppress(Exception):  # It is explained if the model ever reads it.
                    value = getattr(thing, name)
                self._add(value, ())
        self._in_property = False

    def _module(self, module: types.ModuleType, names: tuple[str, ...]) -> Iterator[Any]:
        if is_foreign(module):
            yield module.__name__
        else:
            self.modules.add(module.__name__)
            yield from ((name, vars(module)[name]) for name in names if name in vars(module))

    def _function(self, function: types.FunctionType) -> Iterator[Any]:
        if is_foreign(function) or hasattr(function, "__native__"):
            yield from (function.__module__, function.__qualname__, getattr(function, "__native__", None))
            yield getattr(function, "__wrapped__", None)
            return
        self.modules.add(function.__module__)
        self.files.add(function.__code__.co_filename)
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
        yield from globals_of(function).items()
        if not is_library(function.__code__.co_filename):
            yield from imported_by(function).values()
        yield from (cell_value(cell) for cell in function.__closure__ or ())

    def _class(self, cls: type) -> Iterator[Any]:
        yield from (cls.__qualname__, getattr(cls, "_fields", None))
        if _is_open(cls):
            self.modules.add(cls.__module__)
            fields = getattr(cls, "_fields", ())
            yield from (item for item in members(cls).items() if item[0] not in fields)
            yield from (vars(cls).get(name) for name in ("__post_init__", "__getitem__", "__getattr__"))
            yield from (item for item in vars(cls).items() if _is_operator(*item))
            yield from (base for base in cls.__bases__ if base not in (Model, Strategy))


def _is_operator(name: str, member: Any) -> bool:
    """Whether this is a special method, such as `__mul__`, that the user wrote and `dataclass` did not."""
    if not (name.startswith("__") and isinstance(member, types.FunctionType)):
        return False
    file = member.__code__.co_filename
    return file != "<string>" and not is_library(file)


def _is_open(cls: type) -> bool:
    """Whether a class is one whose code and attributes must be looked into."""
    if issubclass(cls, Model | Strategy):
        return True
    module = sys.modules.get(cls.__module__)
    return module is None or not (is_foreign(module) or is_library(getattr(module, "__file__", None) or ""))


def attributes(thing: Any) -> dict[str, Any]:
    """The values that an instance holds, in its dictionary or its slots."""
    slots = (name for name, m in members(type(thing)).items() if isinstance(m, types.MemberDescriptorType))
    return {**{n: getattr(thing, n) for n in slots if hasattr(thing, n)}, **getattr(thing, "__dict__", {})}


def cell_value(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


@functools.cache
def engine_digest(part: str = "") -> str:
    """The digest of the engine's own source files, or of those in one of its packages."""
    files = sorted((Path(__file__).parents[1] / part).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
