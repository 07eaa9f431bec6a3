"""Pickling a job, with the user's own code, for other processes and machines.

A worker may be unable to import the user's files, since they may be on another machine or in a notebook; or it may have
imported an older version. So all of the user's functions, classes and modules are pickled by value, not by name. That
is, the pickle holds their code and contents, and not just a name to import.
"""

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

from adaptive.core.errors import InputError
from adaptive.core.user_code import is_library
from adaptive.runtime.fingerprint import Fingerprint, engine_digest
from adaptive.runtime.user_imports import ImportRequest, imported_by, is_users_module

_THREAD_LIMIT_SUFFIXES = ("_NUM_THREADS", "_MAXIMUM_THREADS")
"""The endings of the environment variables by which joblib shares the cores among its workers."""

_UNSENT_MODULE_ATTRIBUTES = ("__builtins__", "__loader__", "__spec__")
_CACHED_FUNCTION_TYPE = type(functools.cache(abs))

_registry_lock = threading.Lock()
"""Held while pickling, since cloudpickle has one registry, for all threads, of the modules to pickle by value."""


def pickle_job(work: Callable[..., Any], user_code: Any, local: bool) -> bytes:
    """Return a pickle of the function `work` for `unpickle_job`, or raise `InputError` if it can't be pickled.

    user_code: whatever holds the user's model and strategies. The text of their files is sent too, since a worker
        needs it to compile them and to quote their lines.
    local: whether the workers are on this machine. If so, they take on this process's `_ProcessSettings`.
    """
    sources = _source_lines(user_code)
    stream = io.BytesIO()
    try:
        with _registry_lock, contextlib.ExitStack() as registrations:
            _UserCodePickler(stream, registrations).dump(work)
        settings = _ProcessSettings(dict(os.environ), os.getcwd(), list(sys.path)) if local else None
    except Exception as error:
        raise InputError(f"The model or a strategy can't be sent to workers ({error}). Use jobs=1.") from error
    job_id = uuid.uuid4()  # So no two pickles are equal, and `unpickle_job` never answers a new job from its cache.
    return pickle.dumps((engine_digest(), job_id, settings, sources, stream.getvalue()))


@functools.lru_cache(maxsize=2)
def unpickle_job(pickled_job: bytes) -> Callable[..., Any]:
    """Return the function that `pickle_job` pickled, and make this process ready to run it. This runs once per job."""
    digest, *contents = pickle.loads(pickled_job)
    if digest != engine_digest():
        raise InputError("A worker has another version of adaptive-invasion. Install the same one everywhere.")
    _job_id, settings, sources, pickled_work = contents
    if settings:
        settings.adopt()
    for file, lines in sources.items():
        linecache.cache[file] = (len(lines), None, lines, file)  # With no time of modification, it is never checked.
    return pickle.loads(pickled_work)  # type: ignore[no-any-return]


def _source_lines(user_code: Any) -> dict[str, list[str]]:
    """Return file name -> lines, for each of the user's files whose functions `user_code` reaches."""
    files = [file for file in Fingerprint(user_code).files if not is_library(file)]
    sources = {file: linecache.getlines(file) for file in files}
    return {file: lines for file, lines in sources.items() if lines}


class _ProcessSettings(NamedTuple):
    """What a worker on this machine inherits when it starts, and must be told again when it is reused."""

    environment: dict[str, str]
    working_folder: str
    import_path: list[str]

    def adopt(self) -> None:
        """Give this process these settings, and make it forget the user's modules, which may since have been edited."""
        for name in os.environ.keys() - self.environment.keys():
            if not name.endswith(_THREAD_LIMIT_SUFFIXES):
                del os.environ[name]
        os.environ.update(self.environment)
        os.chdir(self.working_folder)
        sys.path[:] = self.import_path
        for name, module in list(sys.modules.items()):
            if name not in ("__main__", "__mp_main__") and is_users_module(module):
                del sys.modules[name]
        importlib.invalidate_caches()


class _SentImports:
    """The `__import__` that the functions of one of the user's modules have in a worker.

    It answers an import statement within a function with the module that was sent along, if there is one.

    modules: the modules that were sent, by import statement. They are not pickled with this object, but added by
        `_fill_function`.
    builtins: the builtins for the user's functions, in which this object is `__import__`.
    """

    def __init__(self) -> None:
        self.modules: dict[ImportRequest, types.ModuleType] = {}
        self.builtins = vars(builtins) | {"__import__": self}

    def __reduce__(self) -> tuple[Any, ...]:
        return _SentImports, ()

    def __call__(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] | None = (), level: int = 0
    ) -> types.ModuleType:
        sent = self.modules.get(ImportRequest(name, tuple(fromlist or ()), level))
        return sent or builtins.__import__(name, globals, locals, fromlist or (), level)

    def provides(self, package: str) -> bool:
        """True if a module of this top-level package was sent. `imported_by` asks this of an importer."""
        return any(request.name.partition(".")[0] == package for request in self.modules)


class _UserCodePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles all of the user's code by value, with the modules that its functions import when they run.

    Closing `registrations` undoes this pickler's changes to cloudpickle's registry.
    """

    def __init__(self, stream: io.BytesIO, registrations: contextlib.ExitStack) -> None:
        super().__init__(stream)
        self._registrations = registrations
        self._imports_by_globals: dict[int, _SentImports] = {}

    def reducer_override(self, value: Any) -> Any:
        """Return how to rebuild a value, in the form of `__reduce__`; or NotImplemented to pickle it as usual."""
        if isinstance(value, types.CodeType):  # cloudpickle would drop the file's name, and so the source.
            return marshal.loads, (marshal.dumps(value),)
        if is_users_module(value):
            contents = {name: item for name, item in vars(value).items() if name not in _UNSENT_MODULE_ATTRIBUTES}
            return _empty_module, (value.__name__,), contents
        if isinstance(value, _CACHED_FUNCTION_TYPE) and _is_users_function(value.__wrapped__):
            return _cached_function, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, functools.cached_property):  # In Python 3.11 it holds a lock, which can't be pickled.
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, type | types.FunctionType):
            self._register_by_value(sys.modules.get(value.__module__))
        reduction = super().reducer_override(value)
        if isinstance(value, types.FunctionType) and reduction is not NotImplemented:
            return self._add_imports(value, reduction)
        return reduction

    def _register_by_value(self, module: Any) -> None:
        """Have cloudpickle pickle a module's functions and classes by value, if the module is the user's."""
        if is_users_module(module) and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._registrations.callback(cloudpickle.unregister_pickle_by_value, module)

    def _add_imports(self, function: types.FunctionType, reduction: tuple[Any, ...]) -> tuple[Any, ...]:
        """Return cloudpickle's reduction of a function, changed so that the function gets its `_SentImports`."""
        make, make_args, state, _, _, set_state = reduction
        imports = self._imports_by_globals.setdefault(id(function.__globals__), _SentImports())
        extended_state = (set_state, state, imports, imported_by(function))
        return _empty_function, (make, make_args, imports), extended_state, None, None, _fill_function


def _is_users_function(value: Any) -> bool:
    return isinstance(value, types.FunctionType) and not is_library(value.__code__.co_filename)


# What unpickling calls in a worker


def _empty_module(name: str) -> types.ModuleType:
    return types.ModuleType(name)


def _cached_function(function: Callable[..., Any], cache_options: dict[str, Any]) -> Any:
    return functools.lru_cache(**cache_options)(function)


def _empty_function(make: Callable[..., Any], make_args: tuple[Any, ...], imports: _SentImports) -> Any:
    """Return the function, still without its globals, that cloudpickle's `make` builds, with the builtins of `imports`.

    A function takes its builtins from its globals at the moment when it is made, so it has to be made a second time.
    """
    draft = make(*make_args)
    draft.__globals__["__builtins__"] = imports.builtins
    return types.FunctionType(draft.__code__, draft.__globals__, draft.__name__, draft.__defaults__, draft.__closure__)


def _fill_function(function: types.FunctionType, extended_state: tuple[Any, ...]) -> None:
    """Give a function from `_empty_function` its globals and closure, and the modules that it imports when it runs."""
    set_state, state, imports, modules = extended_state
    set_state(function, state)
    imports.modules.update(modules)
    function.__globals__["__builtins__"] = imports.builtins  # cloudpickle has just put the ordinary ones back.
