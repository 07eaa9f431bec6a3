"""Evolutionary invasion analysis: how fast does a rare mutant grow in the world that the residents make?

This module is the whole public API of the engine. Names load when first used, so importing it is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from adaptive.core.analysis_table import ANALYSES as _ANALYSES
from adaptive.core.version import __version__

if TYPE_CHECKING:
    from adaptive.analyses.attractors import attractors
    from adaptive.analyses.coexistence import coexistence
    from adaptive.analyses.compete import compete
    from adaptive.analyses.cycles import cycles
    from adaptive.analyses.derive import derive
    from adaptive.analyses.equilibria import equilibria
    from adaptive.analyses.ess import ess
    from adaptive.analyses.evolve import evolve
    from adaptive.analyses.explore import explore
    from adaptive.analyses.invade import invade
    from adaptive.analyses.landscape import landscape
    from adaptive.analyses.pip import pip
    from adaptive.analyses.simulate import simulate
    from adaptive.analyses.singular import singular
    from adaptive.analyses.sweep import sweep
    from adaptive.analyses.tournament import tournament
    from adaptive.analyses.track import track
    from adaptive.core.errors import InputError, InterpretedWarning, ModelError
    from adaptive.core.model.base import Delay, Flow, Map, Species
    from adaptive.core.model.game import Game
    from adaptive.core.model.mesh import Mesh
    from adaptive.core.records.record import Record
    from adaptive.core.scenario import Scenario
    from adaptive.core.strategy import Fixed, Function, Strategy
    from adaptive.core.table import Table
    from adaptive.results.base import Result, load

_NAMES_BY_MODULE = {
    **{f"analyses.{name}": (name,) for name in (*_ANALYSES, "explore")},
    "core.errors": ("InputError", "InterpretedWarning", "ModelError"),
    "core.model.base": ("Delay", "Flow", "Map", "Species"),
    "core.model.game": ("Game",),
    "core.model.mesh": ("Mesh",),
    "core.records.record": ("Record",),
    "core.scenario": ("Scenario",),
    "core.strategy": ("Fixed", "Function", "Strategy"),
    "core.table": ("Table",),
    "results.base": ("Result", "load"),
}
"""The public names that each module of this package defines."""

__all__ = [
    "Delay", "Fixed", "Flow", "Function", "Game", "InputError", "InterpretedWarning", "Map", "Mesh",
    "ModelError", "Record", "Result", "Scenario", "Species", "Strategy", "Table", "__version__", "attractors",
    "coexistence", "compete", "cycles", "derive", "equilibria", "ess", "evolve", "explore", "invade", "landscape",
    "load", "pip", "simulate", "singular", "sweep", "tournament", "track",
]  # fmt: skip


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import a public name when it is first used."""
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
