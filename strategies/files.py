"""Running the user's Python files by their paths."""

import hashlib
import re
import types
from pathlib import Path
from typing import Any

from adaptive import InputError, ModelError
from adaptive.core.errors import blame, place
from adaptive.core.tabular.encodings import later_reader, read_text
from strategies.user_imports import Neighbours


def load_module(path: Path) -> types.ModuleType:
    """Run a Python file under a private name, so that it shadows nothing whatever it is called."""
    source = read_text(path)
    file = str(path.resolve())
    module = types.ModuleType(f"_adaptive_user_{hashlib.sha256(file.encode()).hexdigest()[:12]}")
    module.__file__ = file
    neighbours = Neighbours(Path(file).parent, later_reader())
    try:
        neighbours.load(source, file, module)
    except InputError:
        raise
    except SyntaxError as error:
        raise ModelError(f"Syntax error: {error.msg} ({place(error.filename or file, error.lineno)}).") from error
    except (Exception, SystemExit) as error:
        if field := re.match(r"mutable default .* for field (\w+)", str(error)):
            advice = f"Write `{field[1]} = ...` with no annotation: only parameters have one"
            raise ModelError(f"{advice}{blame(error)}.") from error
        raise ModelError(f"Loading {path.name} raised {type(error).__name__}: {error}{blame(error)}") from error
    return module


def own_names(module: types.ModuleType) -> dict[str, Any]:
    """The public names of a module, without the classes and functions that it imported."""
    return {
        name: value
        for name, value in vars(module).items()
        if not name.startswith("_")
        and not isinstance(value, types.ModuleType)
        and (
            (not isinstance(value, type) and not callable(value))
            or getattr(value, "__module__", None) == module.__name__
        )
    }
