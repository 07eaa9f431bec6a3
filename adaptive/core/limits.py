"""Limits on the size of a job. A job that exceeds one is refused before any work is done."""

import numbers
from pathlib import Path

from adaptive.core.errors import InputError

LIMITS = {
    "grid": 10_000,
    "steps": 1_000_000_000,
    "starts": 100_000,
    "jobs": 4_096,
    "refine": 6,
    "sweep points": 250_000,
    "strategies in a tournament": 1_000,
    "coexisting types": 5_000,
    "named states": 10_000,
    "mesh points": 100_000,
    "evolutionary steps": 1_000_000,
    "individuals": 1_000_000_000,
    "replicates": 10_000_000,
    "table rows": 100_000,
    "file size in bytes": 20_000_000,
    "formula length": 10_000,
    "formula nesting": 100,
}
"""The largest value allowed for each count. The keys appear in messages."""

_MIN_CHECKED_BYTES = 1e8
"""A job that needs fewer bytes than this is assumed to fit in memory. That saves importing psutil to find out."""


def checked_count(name: str, value: object, least: int = 1, limit: str | None = None) -> int:
    """Return `value` as an int, and refuse it unless it is a whole number from `least` up to its limit.

    name: what messages call the value.
    limit: the key of `LIMITS` that applies. By default, `name`.
    """
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, but is {value!r}.")
    count = int(value)
    most = LIMITS[limit or name]
    if count < least:
        raise InputError(f"{name} must be at least {least}, but is {count}.")
    if count > most:
        raise InputError(f"The limit on {name} is {most:,}, and {count:,} is past it.")
    return count


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse a job of `size` bytes that would not fit in the memory available now.

    what: the job, as the subject of the error's first sentence.
    remedy: a sentence on how to make the job smaller.
    """
    if size < _MIN_CHECKED_BYTES:
        return
    available = available_memory()
    if size > available:
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB, past the limit of {available / 1e9:,.1f} GB of memory "
            f"available. {remedy}"
        )


def available_memory() -> float:
    """Return the bytes of memory available on the machine, or a container's or batch job's limit if that is lower."""
    import psutil

    available = float(psutil.virtual_memory().available)
    try:
        membership = Path("/proc/self/cgroup").read_text()
    except OSError:
        return available
    # Linux states such limits for the process's control group, and for each group that contains it.
    own_group = Path(membership.rpartition("::")[2].strip().lstrip("/"))
    for group in (own_group, *own_group.parents):
        try:
            limit = float(("/sys/fs/cgroup" / group / "memory.max").read_text())
        except (OSError, ValueError):  # A group with no limit has no such file, or the word "max" in it.
            continue
        available = min(available, limit)
    return available
