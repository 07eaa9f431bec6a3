"""Libraries that only some features need."""

import importlib
from typing import Any

from adaptive.core.errors import InputError


def optional(library: str, purpose: str) -> Any:
    """An optional library, or an error that says how to get it."""
    try:
        return importlib.import_module(library)
    except ImportError:
        raise InputError(f"{purpose} needs {library}. Install it with `pip install {library}`.") from None
