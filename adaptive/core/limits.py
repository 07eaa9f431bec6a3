"""Stated limits on the size of a job. Past one, the refusal is immediate."""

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


def counted(name: str, value: object, least: int = 1, limit: str | None = None) -> int:
    """`value` as a whole number from `least` up to the stated limit on `limit` (by default, on `name`)."""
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
    """Refuse a job of `size` bytes that would not fit in the memory available now."""
    if size < 1e8:
        return
    free = _available()
    if size > free:
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB, past the limit of {free / 1e9:,.1f} GB of memory "
            f"available. {remedy}"
        )


def _available() -> float:
    import psutil

    free = float(psutil.virtual_memory().available)
    try:  # A container or a batch job may be allowed less than the machine has.
        group = Path("/proc/self/cgroup").read_text().rpartition("::")[2].strip().lstrip("/")
    except OSError:
        return free
    for folder in (Path(group), *Path(group).parents):
        try:
            free = min(free, float(("/sys/fs/cgroup" / folder / "memory.max").read_text()))
        except (OSError, ValueError):
            continue
    return free
