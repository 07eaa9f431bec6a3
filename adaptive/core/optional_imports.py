"""Libraries that only some features need."""

import importlib
from typing import Any

from adaptive.core.errors import InputError


def import_optional(library: str, purpose: str) -> Any:
    """Import an optional library, or raise an error that says how to install it.

    purpose: the feature that needs the library. It begins the error's sentence.
    """
    try:
        return importlib.import_module(library)
    except ImportError:
        raise InputError(f"{purpose} needs {library}. Install it with `pip install {library}`.") from None
