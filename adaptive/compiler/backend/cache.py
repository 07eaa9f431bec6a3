"""Machine code on disk. A cache that is missing, damaged, shared or read-only costs only time."""

import contextlib
import functools
import gc
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from adaptive.core.files import atomic, cache_folder
from adaptive.runtime.cache_size import mark_used, trim_cache
from adaptive.runtime.fingerprint import engine_digest
from adaptive.runtime.progress import activity

_CHECK = hashlib.sha256().digest_size
_loaded: dict[str, Any] = {}


def machine_code(digest: str, signature: tuple[Any, ...], build: Callable[[], Any], kept: bool = True) -> Any:
    """numba's compile result for the code with this digest: from memory, from disk, or by `build()`."""
    with global_compiler_lock:
        key = _key(digest, signature)
        if key not in _loaded:
            path = _folder() / f"{key}.bin"
            result = _read(path)
            if result is None:
                with activity("Compiling, which is done only once"), _no_collection():
                    dispatcher = build()
                    dispatcher.compile(signature)
                result = dispatcher.overloads[signature]
                if kept:
                    _write(path, result)
            _loaded[key] = result
        return _loaded[key]


def kept_text(digest: str) -> str:
    """What `keep_text` was given under this digest; empty if nothing."""
    try:
        return (_folder() / f"{_key(digest, ())}.bin").read_text("utf-8")
    except (OSError, ValueError):
        return ""


def keep_text(digest: str, text: str) -> None:
    with contextlib.suppress(OSError, ValueError), atomic(_folder() / f"{_key(digest, ())}.bin") as temporary:
        temporary.write_text(text, "utf-8")


def is_kept(digest: str, signature: tuple[Any, ...]) -> bool:
    return (_folder() / f"{_key(digest, signature)}.bin").exists()


def _folder() -> Path:
    return cache_folder() / "kernels"


def _key(digest: str, signature: tuple[Any, ...]) -> str:
    return hashlib.sha256(repr((digest, signature, _platform())).encode()).hexdigest()[:40]


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and looking among them for garbage would add a tenth to its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def kernel_address(digest: str, arguments: int, build: Callable[[], Any], kept: bool = True) -> int:
    """The address of a kernel with this many arguments."""
    result = machine_code(digest, (numba.int64,) * arguments, build, kept)
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@functools.cache
def _platform() -> tuple[object, ...]:
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    return (*versions, cpu_target.target_context.codegen().magic_tuple(), engine_digest("compiler"))


def _read(path: Path) -> Any:
    try:
        data = path.read_bytes()
        if hashlib.sha256(path.name.encode() + data[_CHECK:]).digest() != data[:_CHECK]:
            return None
        mark_used(path)
        context = cpu_target.target_context
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(data[_CHECK:]))
    except Exception:
        return None


def _write(path: Path, result: Any) -> None:
    if result.library.has_dynamic_globals:  # It holds addresses that are good only in this process.
        return
    with contextlib.suppress(Exception), atomic(path) as temporary:
        data = serialize.dumps(result._reduce())
        temporary.write_bytes(hashlib.sha256(path.name.encode() + data).digest() + data)
    trim_cache()
