"""Loading a user's Python file by its path."""

import hashlib
import re
import types
from pathlib import Path
from typing import Any

from adaptive import InputError, ModelError
from adaptive.core.errors import file_and_line, user_line_of
from adaptive.core.tabular.encodings import collecting_reader, read_text
from strategies.user_imports import PrivateImporter

_MUTABLE_DEFAULT = re.compile(r"mutable default .* for field (?P<name>\w+)")
"""Matches the error that `dataclass` raises for a declaration such as `actions: dict = {...}`.

The user's mistake is the annotation, which only a model's parameters should have.
"""


def load_module(path: Path) -> types.ModuleType:
    """Run a Python file and return it as a module. Any failure becomes an error that names the user's line.

    The module's name is made from a hash of its path, so that a file called `math.py` shadows nothing.
    """
    source = read_text(path)
    file = str(path.resolve())
    digest = hashlib.sha256(file.encode()).hexdigest()[:12]
    module = types.ModuleType(f"_adaptive_user_{digest}")
    module.__file__ = file
    importer = PrivateImporter(Path(file).parent, collecting_reader())
    try:
        importer.load(source, file, module)
    except InputError:
        raise
    except SyntaxError as error:
        raise ModelError(
            f"Syntax error: {error.msg} ({file_and_line(error.filename or file, error.lineno)})."
        ) from error
    except (Exception, SystemExit) as error:
        if field := _MUTABLE_DEFAULT.match(str(error)):
            advice = f"Write `{field['name']} = ...` with no annotation: only parameters have one"
            raise ModelError(f"{advice}{user_line_of(error)}.") from error
        raise ModelError(f"Loading {path.name} raised {type(error).__name__}: {error}{user_line_of(error)}") from error
    return module


def names_defined_in(module: types.ModuleType) -> dict[str, Any]:
    """Return name -> value for a module's public names, without the modules, classes and functions that it imported."""
    defined = {}
    for name, value in vars(module).items():
        if name.startswith("_") or isinstance(value, types.ModuleType):
            continue
        if callable(value) and getattr(value, "__module__", None) != module.__name__:
            continue
        defined[name] = value
    return defined
