"""What a user runs: built-in scenarios, scenario files, reproductions of papers, and reports."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scenarios.catalogue import names, reproduce
    from scenarios.plans import run
    from scenarios.report.page import write_report
    from scenarios.toml_files import get

_HOMES = {
    "get": "toml_files",
    "names": "catalogue",
    "reproduce": "catalogue",
    "run": "plans",
    "write_report": "report.page",
}
__all__ = ["get", "names", "reproduce", "run", "write_report"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:  # Loaded on first use, so that the command starts quickly.
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
