"""Telling the user's own code from Python's, the engine's and that of installed packages."""

import csv
import functools
import os
import sys
import sysconfig
from pathlib import Path

_ENGINE = Path(__file__).resolve().parents[1]
_PYTHON = Path(sysconfig.get_path("stdlib")).resolve()
_SITES = ("site-packages", "dist-packages")
_NEEDED = ("numpy", "scipy", "numba", "llvmlite", "mpmath", "joblib", "cloudpickle")
_users_packages: set[str] = set()


def is_library(filename: str) -> bool:
    """Whether a file belongs to Python, an installed package or the engine, and so not to the user.

    A package that defines a model or a strategy is the user's, wherever it is installed.
    """
    if not os.path.isabs(filename):  # Generated code, or that of a library compiled elsewhere.
        return filename.startswith(("<adaptive", "<frozen", *(f"{name}/" for name in _NEEDED)))
    package = _package_of(filename)
    return package is not None and package not in _users_packages


def count_as_users(module: str) -> None:
    """Take the package that holds this module for the user's own code."""
    package = module.partition(".")[0]
    if package not in ("adaptive", *_NEEDED):
        _users_packages.add(package)


@functools.cache
def _package_of(filename: str) -> str | None:
    """The library's name as it is imported, "" for Python itself, or None if the file is in no library."""
    path = Path(filename).resolve()
    if path.is_relative_to(_ENGINE):
        return "adaptive"
    for name in _NEEDED:  # A cluster may have built these in place, with no record of an installation.
        if any(
            path.is_relative_to(Path(folder).resolve()) for folder in getattr(sys.modules.get(name), "__path__", ())
        ):
            return name
    for given in (Path(filename), path):  # Some installers link files into place.
        for folder in given.parents:
            inner = given.relative_to(folder)
            if folder.name in _SITES or _is_recorded(folder, inner):
                return inner.parts[0].partition(".")[0]
    return "" if path.is_relative_to(_PYTHON) else None


def _is_recorded(folder: Path, file: Path) -> bool:
    """Whether an installer put this file in this folder, as `pip install --target` does."""
    try:
        return file.as_posix() in _recorded(folder, folder.stat().st_mtime_ns)
    except OSError:
        return False


@functools.lru_cache(maxsize=256)
def _recorded(folder: Path, last_changed: int) -> frozenset[str]:
    files: set[str] = set()
    for record in folder.glob("*.dist-info/RECORD"):
        lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
        files.update(row[0] for row in csv.reader(lines) if row)
    return frozenset(files)
