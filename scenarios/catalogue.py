"""The built-in scenarios and papers."""

import dataclasses
import functools
import importlib
from typing import Unpack

from adaptive import InputError, Scenario
from adaptive.core.errors import unknown_name_error
from adaptive.core.settings import Options
from adaptive.results.reproduction import Reproduction

PAPERS = ("kaitala", "kokko", "hanski", "erlinge", "grouse")
"""The papers that `reproduce` can recompute. Each is a package in `scenarios.papers`."""

_MODULES = (
    "papers.kaitala.showcase",
    *(f"papers.{paper}.model" for paper in PAPERS[1:]),
    *(f"classics.{name}" for name in ("competition", "maps", "life_histories", "games", "pulses")),
)
"""The modules whose `SCENARIOS` are built in.

Kaitala's scenarios come from `showcase.py`, which adds default analyses to those of its `model.py`.
"""


@functools.cache
def built_in() -> dict[str, Scenario]:
    """Return every built-in scenario by its name. The first call imports them."""
    modules = (importlib.import_module(f"scenarios.{name}") for name in _MODULES)
    return {scenario.name: scenario for module in modules for scenario in module.SCENARIOS}


def names() -> list[str]:
    """Return the names of the built-in scenarios."""
    return list(built_in())


def reproduce(paper: str, **options: Unpack[Options]) -> Reproduction:
    """Recompute a paper's results and redraw its figures: kaitala, kokko, hanski, erlinge or grouse.

    Only the numerical options apply, such as `steps`, `seed` and `jobs`.
    """
    if paper not in PAPERS:
        raise unknown_name_error("paper", paper, PAPERS)
    settings = {name: value for name, value in options.items() if value is not None}
    fixed_by_paper = settings.keys() & {"resident", "species", "others", "start"}
    if fixed_by_paper:
        raise InputError(f"A reproduction follows its paper, so it takes no {', '.join(sorted(fixed_by_paper))}.")
    result: Reproduction = importlib.import_module(f"scenarios.papers.{paper}.reproduce").reproduce(**settings)
    decisive = {name: value for name, value in settings.items() if name not in ("jobs", "progress", "checkpoint")}
    return dataclasses.replace(result, inputs={"analysis": "reproduce", "paper": paper, "seed": 0, **decisive})
