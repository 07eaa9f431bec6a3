"""The cache of machine code, in memory and on disk.

Code is filed under a digest (see `Fingerprint`), its argument types and the platform. A cache that is missing, damaged,
shared or read-only costs only time.
"""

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

_CHECKSUM_BYTES = hashlib.sha256().digest_size
"""The length of the checksum with which each file of machine code begins."""

_loaded: dict[str, Any] = {}
"""The compile results that this process has loaded or built, by key."""


def machine_code(digest: str, signature: tuple[Any, ...], build: Callable[[], Any], kept: bool = True) -> Any:
    """Return numba's compile result for the code with this digest: from memory, from disk, or by compiling it.

    signature: the numba types of the arguments.
    build: returns the numba function to compile. It is called only if the cache lacks the code.
    kept: whether newly compiled code is written to disk.
    """
    with global_compiler_lock:
        key = _key(digest, signature)
        if key not in _loaded:
            path = _path(key)
            result = _read(path)
            if result is None:
                result = _compile(build, signature)
                if kept:
                    _write(path, result)
            _loaded[key] = result
        return _loaded[key]


def kernel_address(digest: str, arguments: int, build: Callable[[], Any], kept: bool = True) -> int:
    """Return the address of a kernel that takes `arguments` integers. See `machine_code` for the other parameters."""
    result = machine_code(digest, (numba.int64,) * arguments, build, kept)
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def is_on_disk(digest: str, signature: tuple[Any, ...]) -> bool:
    """True if the cache has a file for the code with this digest and these argument types."""
    return _path(_key(digest, signature)).exists()


def save_cached_text(digest: str, text: str) -> None:
    """Save a text in the cache under this digest, if the cache can be written."""
    with contextlib.suppress(OSError, ValueError), atomic(_path(_key(digest, ()))) as temporary:
        temporary.write_text(text, "utf-8")


def load_cached_text(digest: str) -> str:
    """Return the text that `save_cached_text` saved under this digest, or "" if there is none."""
    try:
        return _path(_key(digest, ())).read_text("utf-8")
    except (OSError, ValueError):
        return ""


def _key(digest: str, signature: tuple[Any, ...]) -> str:
    return hashlib.sha256(repr((digest, signature, _platform())).encode()).hexdigest()[:40]


def _path(key: str) -> Path:
    return cache_folder() / "kernels" / f"{key}.bin"


@functools.cache
def _platform() -> tuple[object, ...]:
    """Return what all machine code depends on: the libraries' versions, the processor, and this compiler's source."""
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    processor = cpu_target.target_context.codegen().magic_tuple()
    return (*versions, processor, engine_digest("compiler"))


def _compile(build: Callable[[], Any], signature: tuple[Any, ...]) -> Any:
    """Compile the numba function that `build` returns for these argument types, and return the compile result."""
    with activity("Compiling, which is done only once"), _no_garbage_collection():
        dispatcher = build()
        dispatcher.compile(signature)
    return dispatcher.overloads[signature]


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector. Compiling makes millions of objects, and collecting adds a tenth to its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _checksum(path: Path, payload: bytes) -> bytes:
    """Return the checksum of a file of machine code. It covers the file's name, so a renamed file fails the check."""
    return hashlib.sha256(path.name.encode() + payload).digest()


def _read(path: Path) -> Any:
    """Return the compile result in a file, or None if the file is missing, damaged or can't be loaded."""
    try:
        contents = path.read_bytes()
        payload = contents[_CHECKSUM_BYTES:]
        if contents[:_CHECKSUM_BYTES] != _checksum(path, payload):
            return None
        mark_used(path)
        context = cpu_target.target_context
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(payload))
    except Exception:
        return None


def _write(path: Path, result: Any) -> None:
    """Save a compile result if that is possible, and keep the cache within its size."""
    if result.library.has_dynamic_globals:  # It holds addresses that are valid only in this process.
        return
    with contextlib.suppress(Exception), atomic(path) as temporary:
        payload = serialize.dumps(result._reduce())
        temporary.write_bytes(_checksum(path, payload) + payload)
    trim_cache()
