"""The fixed brood with which Kokko & Ruxton (2000) compare their rule."""

from typing import Any

from adaptive import Fixed, InputError, Strategy
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from strategies.kokko import BroodRule, optimal_brood


class Baseline(Strategy):
    """The fixed brood m0 of whichever species it is given to. The model states it, in `baseline(species)`."""

    def _fit(self, spec: ModelSpec, kind: SpeciesSpec) -> Strategy:
        baseline = getattr(spec.model, "baseline", None)
        if not callable(baseline):
            raise InputError(f"Baseline needs a method `baseline(species)`, but {spec.label} has none.")
        return Fixed(m=baseline(kind.name))


def baseline_brood(model: Any, species: str) -> float:
    """m0: the brood that the paper's rule chooses when survival is at its greatest."""
    s0_ad, s0_juv, alpha_ad, alpha_juv = (
        getattr(model, f"{species}_{name}") for name in ("s0_ad", "s0_juv", "alpha_ad", "alpha_juv")
    )
    return optimal_brood(s0_ad / s0_juv, BroodRule().r, alpha_ad, alpha_juv)
