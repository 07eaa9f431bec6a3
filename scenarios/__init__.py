"""What a user runs: built-in scenarios, scenario files, reproductions of papers, and reports."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scenarios.catalogue import names, reproduce
    from scenarios.loader import get
    from scenarios.plans import run
    from scenarios.report.page import write_report

_MODULE_OF = {
    "get": "loader",
    "names": "catalogue",
    "reproduce": "catalogue",
    "run": "plans",
    "write_report": "report.page",
}
"""The module of this package that defines each public name."""

__all__ = ["get", "names", "reproduce", "run", "write_report"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import a public name when it is used, so that the command starts quickly."""
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
