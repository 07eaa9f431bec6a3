"""Keeping the cache within its size."""

import contextlib
import functools
import math
import os
import time
import warnings
from pathlib import Path

from adaptive.core.files import cache_folder

MEGABYTES = 500.0
"""Room for some thousands of edits of a model. ADAPTIVE_CACHE_MB gives another limit."""
_IN_USE_SECONDS = 24 * 3600
"""A checkpoint that was written this lately may belong to a run that is still going, and is kept in any case."""


def mark_used(path: Path) -> None:
    """Note a file's use, unless that was done lately: writing is slow on some disks."""
    with contextlib.suppress(OSError):
        if path.stat().st_mtime < time.time() - _IN_USE_SECONDS:
            os.utime(path)


def trim_cache() -> None:
    """Remove what was used longest ago, until the rest is within the limit."""
    code = _files(cache_folder() / "kernels")
    checkpoints = _files(cache_folder() / "checkpoints")
    excess = sum(size for _, size, _ in code + checkpoints) - 1e6 * _limit(os.environ.get("ADAPTIVE_CACHE_MB", ""))
    idle = [file for file in checkpoints if file[0] < time.time() - _IN_USE_SECONDS]
    for _, size, path in sorted(code + idle):
        if excess <= 0:
            return
        with contextlib.suppress(OSError):  # Another process may be doing the same.
            os.unlink(path)
        excess -= size


@functools.cache
def _limit(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 <= float(text or MEGABYTES) <= math.inf:
            return float(text or MEGABYTES)
    warnings.warn(f"ADAPTIVE_CACHE_MB must be a number from 0 up, not {text!r}. {MEGABYTES:g} is used.", stacklevel=2)
    return MEGABYTES


def _files(folder: Path) -> list[tuple[float, int, str]]:
    """The time, size and path of each file of the kinds that the cache writes."""
    found = []
    for parent, _, names in os.walk(folder):
        for name in (name for name in names if name.endswith((".bin", ".npz", ".partial"))):
            with contextlib.suppress(OSError):
                status = os.stat(path := os.path.join(parent, name))
                found.append((status.st_mtime, status.st_size, path))
    return found
