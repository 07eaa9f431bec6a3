"""The built-in scenarios: those of `model`, with the analyses that `run` shows. The model stays fit to copy."""

from dataclasses import replace
from typing import Any

from scenarios.papers.kaitala import model
from scenarios.plans import Showcase

_FAMILY = {"starts": 2, "steps": 4000, "transient": 2000}
"""Averages this short leave only a few cells undecided, and keep the first run quick."""
_ANALYSES: dict[str, dict[str, Any]] = {
    "ess": {},
    "invade": {},
    "pip": Showcase(_FAMILY, trait="perception", grid=51),
    "singular": Showcase(_FAMILY, traits="perception", grid=11),
}
SCENARIOS = tuple(replace(scenario, analyses=_ANALYSES) for scenario in model.SCENARIOS)
