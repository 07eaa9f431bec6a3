"""Sending a job, with the user's own code, to other processes and machines."""

import builtins
import contextlib
import functools
import importlib
import io
import linecache
import marshal
import os
import pickle
import sys
import threading
import types
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cloudpickle

from adaptive.core.errors import InputError, is_library
from adaptive.runtime.fingerprint import Fingerprint, engine_digest
from adaptive.runtime.user_imports import Statement, imported_by, is_users

_THREAD_LIMITS = ("_NUM_THREADS", "_MAXIMUM_THREADS")
"""The ends of the names of the variables by which joblib shares the cores among its workers."""
_CACHED_FUNCTION = type(functools.cache(abs))
_lock = threading.Lock()


class Surroundings(NamedTuple):
    """What a process on this machine inherits when it starts, and must be told again when it is reused."""

    variables: dict[str, str]
    folder: str
    path: list[str]

    def adopt(self) -> None:
        for name in os.environ.keys() - self.variables.keys():
            if not name.endswith(_THREAD_LIMITS):
                del os.environ[name]
        os.environ.update(self.variables)
        os.chdir(self.folder)
        sys.path[:] = self.path
        for name, module in list(sys.modules.items()):
            if name not in ("__main__", "__mp_main__") and is_users(module):
                del sys.modules[name]
        importlib.invalidate_caches()


def wrap(work: Callable[..., Any], code: Any, local: bool) -> bytes:
    """`work` with the user's code that it needs, and the source text of what `code` reaches.

    A worker need not be able to import the user's files: they may be on another machine, or in a notebook.
    One that is `local` also gets this process's surroundings.
    """
    files = [file for file in Fingerprint(code).files if not is_library(file)]
    sources = {file: lines for file in files if (lines := linecache.getlines(file))}
    stream = io.BytesIO()
    try:
        with _lock, contextlib.ExitStack() as registrations:
            _Pickler(stream, registrations).dump(work)
        surroundings = Surroundings(dict(os.environ), os.getcwd(), list(sys.path)) if local else None
    except Exception as error:
        raise InputError(f"The model or a strategy can't be sent to workers ({error}). Use jobs=1.") from error
    # No two parcels are alike, so a worker never takes an old job's state for a new one's.
    return pickle.dumps((engine_digest(), uuid.uuid4(), surroundings, sources, stream.getvalue()))


@functools.lru_cache(maxsize=2)
def unwrap(parcel: bytes) -> Callable[..., Any]:
    digest, *contents = pickle.loads(parcel)
    if digest != engine_digest():
        raise InputError("A worker has another version of adaptive-invasion. Install the same one everywhere.")
    _, surroundings, sources, work = contents
    if surroundings:
        surroundings.adopt()
    for file, lines in sources.items():
        linecache.cache[file] = (len(lines), None, lines, file)
    return pickle.loads(work)  # type: ignore[no-any-return]


class _SentImports:
    """A worker's `__import__` for the functions of one module: it answers with the modules that came with them."""

    def __init__(self) -> None:
        self.modules: dict[Statement, types.ModuleType] = {}
        self.builtins = vars(builtins) | {"__import__": self}

    def __reduce__(self) -> tuple[Any, ...]:
        return _SentImports, ()

    def __call__(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] | None = (), level: int = 0
    ) -> types.ModuleType:
        sent = self.modules.get(Statement(name, tuple(fromlist or ()), level))
        return sent or builtins.__import__(name, globals, locals, fromlist or (), level)

    def provides(self, package: str) -> bool:
        return any(statement.name.partition(".")[0] == package for statement in self.modules)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Sends all of the user's code by value, with the modules that its functions import when they run."""

    def __init__(self, stream: io.BytesIO, registrations: contextlib.ExitStack) -> None:
        super().__init__(stream)
        self._registrations = registrations
        self._imports: dict[int, _SentImports] = {}

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, types.CodeType):  # cloudpickle would drop the file's name, and so the source.
            return marshal.loads, (marshal.dumps(thing),)
        if is_users(thing):
            contents = {n: v for n, v in vars(thing).items() if n not in ("__builtins__", "__loader__", "__spec__")}
            return _empty_module, (thing.__name__,), contents
        if isinstance(thing, _CACHED_FUNCTION) and not is_library(_file_of(thing.__wrapped__)):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if isinstance(thing, functools.cached_property):  # In Python 3.11 it holds a lock, which can't be sent.
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        if isinstance(thing, type | types.FunctionType):
            self._by_value(sys.modules.get(thing.__module__))
        reduced = super().reducer_override(thing)
        if not isinstance(thing, types.FunctionType) or reduced is NotImplemented:
            return reduced
        make, arguments, state, _, _, fill = reduced
        imports = self._imports.setdefault(id(thing.__globals__), _SentImports())
        filling = (fill, state, imports, imported_by(thing))
        return _empty_function, (make, arguments, imports), filling, None, None, _fill_function

    def _by_value(self, module: Any) -> None:
        if is_users(module) and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._registrations.callback(cloudpickle.unregister_pickle_by_value, module)


def _file_of(function: Any) -> str:
    return function.__code__.co_filename if isinstance(function, types.FunctionType) else "<frozen>"


def _empty_module(name: str) -> types.ModuleType:
    return types.ModuleType(name)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _empty_function(make: Callable[..., Any], arguments: tuple[Any, ...], imports: _SentImports) -> Any:
    """A function takes its builtins from its globals at the moment when it is made, so it is made twice."""
    plain = make(*arguments)
    plain.__globals__["__builtins__"] = imports.builtins
    return types.FunctionType(plain.__code__, plain.__globals__, plain.__name__, plain.__defaults__, plain.__closure__)


def _fill_function(function: types.FunctionType, filling: tuple[Any, ...]) -> None:
    fill, state, imports, modules = filling
    fill(function, state)
    imports.modules.update(modules)
    function.__globals__["__builtins__"] = imports.builtins
