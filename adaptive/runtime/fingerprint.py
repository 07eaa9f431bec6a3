"""Fingerprints: digests of some values, of their code, and of everything that this code can reach.

Compiled kernels and checkpoints are filed under such digests, so that after any edit a stale kernel or checkpoint is
not found. The functions that list what a function, a class or an instance holds are also used by the compiler, so that
it reads nothing that a fingerprint has missed.

*Foreign* code is that of Python's standard library or of a numerical library. Only its name enters a digest.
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

from adaptive.core.model.base import Model
from adaptive.core.scenario import Scenario
from adaptive.core.strategy import Strategy
from adaptive.core.user_code import is_library, names_in
from adaptive.runtime.user_imports import imported_by

_FOREIGN_PACKAGES = frozenset({"numpy", "scipy", "numba", "mpmath", "llvmlite", *sys.stdlib_module_names})
"""The packages whose code is used as it is, and is digested by name alone."""

_PLAIN_TYPES = (type(None), bool, int, float, complex, str, bytes, np.generic, range, slice, type(...))
"""The types whose `repr` says all that there is to say of a value."""

_MACHINERY = ("_fit", "_replace", "_abc_impl")
"""The members that `Strategy` and `abc` put in a class for their own purposes."""


# What code and objects hold


def is_foreign(module_or_function: Any) -> bool:
    """True if a module or a function is Python's or a numerical library's, and so is neither copied nor looked into."""
    if isinstance(module_or_function, types.ModuleType):
        module_name = module_or_function.__name__
        file = getattr(module_or_function, "__file__", None)
    else:
        module_name = module_or_function.__module__ or ""
        file = module_or_function.__code__.co_filename
    if module_name.partition(".")[0] not in _FOREIGN_PACKAGES:
        return False
    if file is None:  # A module that is built into Python has a spec. One that was made at run time has none.
        return getattr(module_or_function, "__spec__", None) is not None
    return is_library(file)  # The user's own file may have a library's name.


def globals_of(function: types.FunctionType) -> dict[str, Any]:
    """Return name -> value for the globals that a function reads."""
    scope = function.__globals__
    return {name: scope[name] for name in _global_names(function.__code__) if name in scope}


@functools.lru_cache(maxsize=4096)
def _global_names(code: types.CodeType) -> tuple[str, ...]:
    """Return the names that a code object, or one nested in it, looks up as globals or builtins. Each comes once."""
    names = [
        instruction.argval
        for instruction in dis.get_instructions(code)
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    ]
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names += _global_names(constant)
    return tuple(dict.fromkeys(names))


def cell_value(cell: types.CellType) -> Any:
    """Return the value in a cell of a function's closure, or None if the variable hasn't been set."""
    try:
        return cell.cell_contents
    except ValueError:
        return None


def members(cls: type) -> dict[str, Any]:
    """Return name -> member for what a class and its bases define.

    This leaves out special methods other than `__call__`, and the machinery of `Model` and `Strategy`.
    """
    by_name: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        if base not in (object, Model, Strategy):
            by_name |= {name: member for name, member in vars(base).items() if not _is_machinery(name)}
    return by_name


def _is_machinery(name: str) -> bool:
    return (name.startswith("__") and name != "__call__") or name in _MACHINERY


def attributes(instance: Any) -> dict[str, Any]:
    """Return name -> value for what an instance holds, in its slots or its dictionary."""
    values = {}
    for name, member in members(type(instance)).items():
        is_slot = isinstance(member, types.MemberDescriptorType)
        if is_slot and hasattr(instance, name):
            values[name] = getattr(instance, name)
    values.update(getattr(instance, "__dict__", {}))
    return values


# Digests


@functools.cache
def engine_digest(package: str = "") -> str:
    """Return a digest of all the engine's source files, or of those in one of its packages, such as "compiler"."""
    files = sorted((Path(__file__).parents[1] / package).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class Fingerprint:
    """The fingerprint of some values, which is the same in every process if they and their code are the same.

    digest: 40 hexadecimal digits.
    files: the source files of the functions that were reached, apart from foreign ones (see `is_foreign`).

    Each value is broken into parts, and those into theirs, until only plain values are left. A module contributes only
    those attributes that are mentioned by the function through which the module was reached. The private methods pass
    the names that this function mentions as `names`.
    """

    def __init__(self, *values: Any) -> None:
        self.files: set[str] = set()
        self._hash = hashlib.sha256()
        self._seen: dict[tuple[int, tuple[str, ...]], tuple[int, Any]] = {}
        """The serial number of each object that has been met. The object is held too, so that its id isn't reused."""
        self._is_reading_properties = False
        self._add(values, ())
        self.digest = self._hash.hexdigest()[:40]

    def _write(self, *plain_values: object) -> None:
        self._hash.update(repr(plain_values).encode())

    def _add(self, value: Any, names: tuple[str, ...]) -> None:
        """Add any value to the digest, with all its parts."""
        if isinstance(value, _PLAIN_TYPES):
            self._write(value)
        elif isinstance(value, tuple):
            self._add_tuple(value, names)
        else:
            self._add_object(value, names)

    def _add_tuple(self, items: tuple[Any, ...], names: tuple[str, ...]) -> None:
        """Add a tuple's items, and its class if that is a subclass. A tuple's identity plays no part."""
        self._write("tuple", len(items), getattr(items, "_fields", None))
        for item in items:
            self._add(item, names)
        if type(items) is not tuple:
            self._add(type(items), names)

    def _add_object(self, value: Any, names: tuple[str, ...]) -> None:
        """Add an object's parts; or only its serial number if it has been met before, so that cycles end."""
        key = (id(value), names if isinstance(value, types.ModuleType) else ())
        if key in self._seen:
            serial_number, _ = self._seen[key]
            self._write("again", serial_number)
            return
        self._seen[key] = (len(self._seen), value)
        self._write(type(value).__name__)
        if isinstance(value, types.FunctionType) and not is_foreign(value):
            names = names_in(value.__code__)
        parts = list(self._parts(value, names))
        self._write(len(parts))
        for part in parts:
            self._add(part, names)

    def _parts(self, value: Any, names: tuple[str, ...]) -> Iterator[Any]:
        """Yield the values that together determine how an object behaves."""
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest())
        elif isinstance(value, list):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(value, key=repr)
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, types.CodeType):  # Its file and lines are left out, so code may move.
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_freevars)
            yield from (value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_exceptiontable)
        elif isinstance(value, types.ModuleType):
            yield from _module_parts(value, names)
        elif isinstance(value, types.FunctionType):
            yield from self._function_parts(value)
        elif isinstance(value, type):
            yield from _class_parts(value)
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
        elif _must_look_into(type(value)):
            if isinstance(value, Model | Strategy):
                self._add_properties(value)  # Before the attributes, since reading a cached property adds one.
            yield from (type(value), attributes(value))
        else:
            yield _pickle_or_unique(value)

    def _add_properties(self, instance: Model | Strategy) -> None:
        """Add the value of each property of a model or a strategy. A property may read a file, so code isn't enough."""
        if self._is_reading_properties:  # A property that returns a new model would lead on for ever.
            return
        self._is_reading_properties = True
        for name, member in members(type(instance)).items():
            if isinstance(member, property | functools.cached_property):
                value = None
                with contextlib.suppress(Exception):  # The error is explained if the model ever reads the property.
                    value = getattr(instance, name)
                self._add(value, ())
        self._is_reading_properties = False

    def _function_parts(self, function: types.FunctionType) -> Iterator[Any]:
        """Yield a function's code and all that the code reads from outside, and note its file.

        A foreign function, or one of the engine's that is marked `@compiled_as`, is known by its name.
        """
        if is_foreign(function) or hasattr(function, "__native__"):
            yield from (function.__module__, function.__qualname__, getattr(function, "__native__", None))
            yield getattr(function, "__wrapped__", None)
            return
        file = function.__code__.co_filename
        self.files.add(file)
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
        yield from globals_of(function).items()
        if not is_library(file):
            yield from imported_by(function).values()
        yield from (cell_value(cell) for cell in function.__closure__ or ())


def _module_parts(module: types.ModuleType, names: tuple[str, ...]) -> Iterator[Any]:
    """Yield a foreign module's name, or the name and value of each attribute among `names` of any other module."""
    if is_foreign(module):
        yield module.__name__
    else:
        yield from ((name, vars(module)[name]) for name in names if name in vars(module))


def _class_parts(cls: type) -> Iterator[Any]:
    """Yield a class's name, and unless it is a library's, its members, its special methods and its bases."""
    yield from (cls.__qualname__, getattr(cls, "_fields", None))
    if not _must_look_into(cls):
        return
    tuple_fields = getattr(cls, "_fields", ())
    yield from ((name, member) for name, member in members(cls).items() if name not in tuple_fields)
    yield from (vars(cls).get(name) for name in ("__post_init__", "__getitem__", "__getattr__"))
    yield from ((name, member) for name, member in vars(cls).items() if _is_users_special_method(name, member))
    yield from (base for base in cls.__bases__ if base not in (Model, Strategy))


def _is_users_special_method(name: str, member: Any) -> bool:
    """True if a class's member is a special method, such as `__mul__`, that the user wrote and `dataclass` did not."""
    if not (name.startswith("__") and isinstance(member, types.FunctionType)):
        return False
    file = member.__code__.co_filename
    return file != "<string>" and not is_library(file)


def _must_look_into(cls: type) -> bool:
    """True if a class is a model's, a strategy's or the user's own, so that its code and attributes are digested."""
    if issubclass(cls, Model | Strategy):
        return True
    module = sys.modules.get(cls.__module__)
    if module is None:
        return True
    return not (is_foreign(module) or is_library(getattr(module, "__file__", None) or ""))


def _pickle_or_unique(value: Any) -> bytes | str:
    """Return a value's pickle. If it has none, it can't be shown to be unchanged, so return a text that is unique."""
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception:
        return uuid.uuid4().hex
