"""Telling the user's code from that of Python, this package and other libraries; and listing the names that it uses."""

import csv
import functools
import os
import sys
import sysconfig
import types
from pathlib import Path

_ENGINE_FOLDER = Path(__file__).resolve().parents[1]
_STANDARD_LIBRARY_FOLDER = Path(sysconfig.get_path("stdlib")).resolve()
_INSTALLATION_FOLDER_NAMES = ("site-packages", "dist-packages")

_DEPENDENCIES = ("numpy", "scipy", "numba", "llvmlite", "mpmath", "joblib", "cloudpickle")
"""The dependencies that may appear in a traceback with the user's code. They count as libraries wherever installed."""

_RELATIVE_LIBRARY_PREFIXES = ("<adaptive", "<frozen", *(f"{name}/" for name in _DEPENDENCIES))
"""The prefixes that mark a relative file name as a library's. Generated or precompiled code has such names."""

_users_packages: set[str] = set()
"""The packages in which a model or a strategy has been defined."""


def names_in(code: types.CodeType) -> tuple[str, ...]:
    """Return every global and attribute name that a code object, or one nested in it, mentions. Each comes once."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names += names_in(constant)
    return tuple(dict.fromkeys(names))


def is_library(filename: str) -> bool:
    """True if a file belongs to Python, an installed package or the engine, and so not to the user.

    A package that defines a model or a strategy is the user's, wherever it is installed.
    """
    if not os.path.isabs(filename):
        return filename.startswith(_RELATIVE_LIBRARY_PREFIXES)
    package = _package_of(filename)
    return package is not None and package not in _users_packages


def count_as_users(module: str) -> None:
    """Treat the package that holds the module of this name as the user's own code from now on."""
    package = module.partition(".")[0]
    if package not in ("adaptive", *_DEPENDENCIES):
        _users_packages.add(package)


@functools.cache
def _package_of(filename: str) -> str | None:
    """Return the import name of the library that holds a file: "" for Python's own, and None if no library does."""
    path = Path(filename).resolve()
    if path.is_relative_to(_ENGINE_FOLDER):
        return "adaptive"
    for name in _DEPENDENCIES:  # A cluster may have built these in place, with no record of an installation.
        folders = getattr(sys.modules.get(name), "__path__", ())
        if any(path.is_relative_to(Path(folder).resolve()) for folder in folders):
            return name
    for candidate in (Path(filename), path):  # Some installers link files into place, so try both ends of a link.
        for folder in candidate.parents:
            relative_path = candidate.relative_to(folder)
            if folder.name in _INSTALLATION_FOLDER_NAMES or _was_installed(folder, relative_path):
                return relative_path.parts[0].partition(".")[0]
    return "" if path.is_relative_to(_STANDARD_LIBRARY_FOLDER) else None


def _was_installed(folder: Path, relative_path: Path) -> bool:
    """True if an installer put a file at this path within this folder, as `pip install --target` does."""
    try:
        return relative_path.as_posix() in _installed_files(folder, folder.stat().st_mtime_ns)
    except OSError:
        return False


@functools.lru_cache(maxsize=256)
def _installed_files(folder: Path, last_changed: int) -> frozenset[str]:
    """Return the relative paths of the files that installers have recorded in a folder.

    `last_changed` is the folder's modification time. It is only part of the cache's key, so that a change is noticed.
    """
    files: set[str] = set()
    for record in folder.glob("*.dist-info/RECORD"):
        lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
        files.update(row[0] for row in csv.reader(lines) if row)
    return frozenset(files)
