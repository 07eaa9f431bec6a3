"""The user's own modules, and those that a function imports when it runs."""

import dis
import functools
import importlib.util
import sys
import types
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

from adaptive.core.errors import is_library

PRODUCT = ("adaptive", "strategies", "scenarios")


class Statement(NamedTuple):
    """What an import statement asks of `__import__`."""

    name: str
    fromlist: tuple[str, ...]
    level: int


def is_users(module: Any) -> bool:
    """Whether a module is made of the user's own source files. A package may be a folder with no file of its own."""
    if not isinstance(module, types.ModuleType) or module.__name__.partition(".")[0] in PRODUCT:
        return False
    file = vars(module).get("__file__")
    if file is not None:
        return _is_users_source(file)
    try:
        return any(_is_users_folder(folder) for folder in vars(module).get("__path__", ()))
    except KeyError:  # A folder looks for its parent package, which was loaded privately.
        return True


def is_users_spec(spec: Any) -> bool:
    """The same for a module that has been found, but not yet imported."""
    if spec is None or spec.name.partition(".")[0] in PRODUCT:
        return False
    if spec.has_location:
        return _is_users_source(spec.origin)
    return any(_is_users_folder(folder) for folder in spec.submodule_search_locations or ())


def _is_users_source(file: str) -> bool:
    return file.endswith(".py") and not is_library(file)


def _is_users_folder(folder: str) -> bool:
    return not is_library(f"{folder}/__init__.py")


def imported_by(function: types.FunctionType) -> dict[Statement, types.ModuleType]:
    """The user's modules that import statements inside a function give. No library is imported to find out."""
    found = {}
    importer: Any = cast(Any, function).__builtins__.get("__import__")
    for statement in _statements(function.__code__) if importer else ():
        try:
            if statement.level or _finds_users(importer, statement):
                module = importer(statement.name, function.__globals__, None, statement.fromlist, statement.level)
                if is_users(module):
                    found[statement] = module
        except (Exception, SystemExit):  # It is explained if the function ever gets that far.
            continue
    return found


def _finds_users(importer: Any, statement: Statement) -> bool:
    package = statement.name.partition(".")[0]
    if hasattr(importer, "provides") and importer.provides(package):
        return True
    if package in sys.modules:
        return is_users(sys.modules[package])
    return is_users_spec(importlib.util.find_spec(package))


@functools.lru_cache(maxsize=4096)
def _statements(code: types.CodeType) -> tuple[Statement, ...]:
    return tuple(dict.fromkeys(_read_statements(code)))


def _read_statements(code: types.CodeType) -> Iterator[Statement]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, fromlist, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield Statement(step.argval, fromlist.argval or (), level.argval)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _read_statements(constant)
