"""The built-in Kaitala scenarios: those of `model.py`, with the analyses that `adaptive run` performs.

These are apart from `model.py`, because users copy that file, and so it may import only the public API.
"""

from dataclasses import replace
from typing import Any

from scenarios.papers.kaitala import model
from scenarios.plans import Showcase

_SHORT_RUNS = {"starts": 2, "steps": 4000, "transient": 2000}
"""Settings for the PIP and the singular points of `perception`, the trait of the strategy `ScaledNorm`.

Runs this short are quick, and only a few cells of the PIP stay undecided.
"""
_ANALYSES: dict[str, dict[str, Any]] = {
    "ess": {},
    "invade": {},
    "pip": Showcase(_SHORT_RUNS, trait="perception", grid=51),
    "singular": Showcase(_SHORT_RUNS, traits="perception", grid=11),
}
SCENARIOS = tuple(replace(scenario, analyses=_ANALYSES) for scenario in model.SCENARIOS)
