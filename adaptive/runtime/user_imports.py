"""Which modules are the user's own, and which of those a function imports when it runs.

An import statement inside a function leaves no trace in the function's globals. Yet the module must be part of the
function's fingerprint, and must be sent to workers with it.
"""

import dis
import functools
import importlib.util
import sys
import types
from typing import Any, NamedTuple, cast

from adaptive.core.user_code import is_library

_PROJECT_PACKAGES = ("adaptive", "strategies", "scenarios")
"""This project's own packages. Every worker has them, so they are never counted as the user's modules."""


class ImportRequest(NamedTuple):
    """What an import statement passes to `__import__`. For `from .a import b`, that is "a", ("b",), 1."""

    name: str
    fromlist: tuple[str, ...]
    level: int


def is_users_module(module: Any) -> bool:
    """True if a value is a module made of the user's own source files, or a folder of such files with no `__init__`."""
    if not isinstance(module, types.ModuleType) or module.__name__.partition(".")[0] in _PROJECT_PACKAGES:
        return False
    file = vars(module).get("__file__")
    if file is not None:
        return _is_users_source(file)
    try:
        return any(_is_users_folder(folder) for folder in vars(module).get("__path__", ()))
    except KeyError:  # The `__path__` of a folder looks in `sys.modules` for its parent, which was loaded privately.
        return True


def is_users_spec(spec: Any) -> bool:
    """True if the module that an import spec describes is the user's own. `spec` is None if no module was found."""
    if spec is None or spec.name.partition(".")[0] in _PROJECT_PACKAGES:
        return False
    if spec.has_location:
        return _is_users_source(spec.origin)
    return any(_is_users_folder(folder) for folder in spec.submodule_search_locations or ())


def _is_users_source(file: str) -> bool:
    return file.endswith(".py") and not is_library(file)


def _is_users_folder(folder: str) -> bool:
    return not is_library(f"{folder}/__init__.py")


def imported_by(function: types.FunctionType) -> dict[ImportRequest, types.ModuleType]:
    """Import and return the user's modules that are named by the import statements inside a function.

    Statements that name a library are skipped, and so are imports that fail.
    """
    importer: Any = cast(Any, function).__builtins__.get("__import__")
    if not importer:
        return {}
    modules = {}
    for request in _import_requests(function.__code__):
        try:
            if _may_be_users(request, importer):
                module = importer(request.name, function.__globals__, None, request.fromlist, request.level)
                if is_users_module(module):
                    modules[request] = module
        except (Exception, SystemExit):  # The error is explained if the function ever reaches that statement.
            continue
    return modules


def _may_be_users(request: ImportRequest, importer: Any) -> bool:
    """True if an import is relative, or names a package of the user's. Nothing is imported to find out.

    `importer` is the function's `__import__`. A user's file that this project has loaded, and code that was sent to a
    worker, have a special importer. It knows modules that are not in `sys.modules`, and its method `provides` says
    which.
    """
    if request.level:
        return True
    package = request.name.partition(".")[0]
    if hasattr(importer, "provides") and importer.provides(package):
        return True
    if package in sys.modules:
        return is_users_module(sys.modules[package])
    return is_users_spec(importlib.util.find_spec(package))


@functools.lru_cache(maxsize=4096)
def _import_requests(code: types.CodeType) -> tuple[ImportRequest, ...]:
    """Return the request of each import statement in a code object, or in one nested in it. Each comes once."""
    instructions = [instruction for instruction in dis.get_instructions(code) if instruction.opname != "EXTENDED_ARG"]
    requests = []
    for i, instruction in enumerate(instructions):
        if instruction.opname == "IMPORT_NAME":  # The two instructions before it load its level and its fromlist.
            level = instructions[i - 2].argval
            fromlist = instructions[i - 1].argval or ()
            requests.append(ImportRequest(instruction.argval, fromlist, level))
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            requests += _import_requests(constant)
    return tuple(dict.fromkeys(requests))
