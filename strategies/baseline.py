"""The fixed brood with which Kokko & Ruxton (2000) compare their rule."""

from typing import Any

from adaptive import Fixed, InputError, Strategy
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from strategies.kokko import BroodRule, optimal_brood


class Baseline(Strategy):
    """The fixed brood m0 of whichever species adopts this strategy. The model gives m0 in `baseline(species)`."""

    def _fit(self, spec: ModelSpec, species_spec: SpeciesSpec) -> Strategy:
        baseline = getattr(spec.model, "baseline", None)
        if not callable(baseline):
            raise InputError(f"Baseline needs a method `baseline(species)`, but {spec.label} has none.")
        return Fixed(m=baseline(species_spec.name))


def baseline_brood(model: Any, species: str) -> float:
    """Return m0 for "prey" or "predator": the brood that the paper's rule chooses when survival is at its greatest."""
    survival_ratio = getattr(model, f"{species}_s0_ad") / getattr(model, f"{species}_s0_juv")
    return optimal_brood(
        q=survival_ratio,
        r=BroodRule().r,
        alpha_ad=getattr(model, f"{species}_alpha_ad"),
        alpha_juv=getattr(model, f"{species}_alpha_juv"),
    )
