"""Keeping the cache of machine code and checkpoints within its size, by removing what was used longest ago."""

import contextlib
import functools
import os
import time
import warnings
from pathlib import Path
from typing import NamedTuple

from adaptive.core.files import cache_folder

_DEFAULT_MEGABYTES = 500.0
"""The cache's limit, unless ADAPTIVE_CACHE_MB gives another. It is enough for some thousands of edits of a model."""

_RECENT_SECONDS = 24 * 3600
"""A file that was modified within this many seconds counts as recently used.

A recent checkpoint may belong to a run that is still going, so it is never removed.
"""

_CACHE_SUFFIXES = (".bin", ".npz", ".partial")
"""The endings of the files that the cache writes. No other file is counted or removed."""


class _CachedFile(NamedTuple):
    """A file in the cache. `last_used` is its time of modification, so sorting puts the oldest first."""

    last_used: float
    size: int
    path: str


def mark_used(path: Path) -> None:
    """Set a file's time of modification to now, unless it is recent already: writing is slow on some disks."""
    with contextlib.suppress(OSError):
        if not _is_recent(path.stat().st_mtime):
            os.utime(path)


def trim_cache() -> None:
    """Remove the files that were used longest ago, until the rest are within the limit. Recent checkpoints are kept."""
    kernels = _files_in(cache_folder() / "kernels")
    checkpoints = _files_in(cache_folder() / "checkpoints")
    limit_bytes = 1e6 * _limit_megabytes(os.environ.get("ADAPTIVE_CACHE_MB", ""))
    excess_bytes = sum(file.size for file in kernels + checkpoints) - limit_bytes
    idle_checkpoints = [file for file in checkpoints if not _is_recent(file.last_used)]
    for file in sorted(kernels + idle_checkpoints):
        if excess_bytes <= 0:
            return
        with contextlib.suppress(OSError):  # Another process may have removed it.
            os.unlink(file.path)
        excess_bytes -= file.size


def _is_recent(timestamp: float) -> bool:
    return timestamp >= time.time() - _RECENT_SECONDS


@functools.cache
def _limit_megabytes(setting: str) -> float:
    """Return the limit that this value of ADAPTIVE_CACHE_MB sets. A bad value gives the default, and one warning."""
    with contextlib.suppress(ValueError):
        megabytes = float(setting or _DEFAULT_MEGABYTES)
        if megabytes >= 0:
            return megabytes
    message = f"ADAPTIVE_CACHE_MB must be a number from 0 up, not {setting!r}. {_DEFAULT_MEGABYTES:g} is used."
    warnings.warn(message, stacklevel=2)
    return _DEFAULT_MEGABYTES


def _files_in(folder: Path) -> list[_CachedFile]:
    """Return the cache's files in a folder and all its subfolders."""
    files = []
    for parent, _, names in os.walk(folder):
        paths = [os.path.join(parent, name) for name in names if name.endswith(_CACHE_SUFFIXES)]
        for path in paths:
            with contextlib.suppress(OSError):
                status = os.stat(path)
                files.append(_CachedFile(status.st_mtime, status.st_size, path))
    return files
