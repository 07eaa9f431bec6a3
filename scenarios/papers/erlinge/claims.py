"""What Erlinge et al. say of each system, and how our dynamics are judged against it.

A system is one set of species, and is named after its panel in the paper's Fig. 2. The paper gives no numbers, so we
compare with its words.
"""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.cycles import Cycles
from adaptive.results.reproduction import Claim

PANEL_TITLES = {
    "A": "voles alone",
    "B": "with a territorial predator",
    "C": "both prey, no territories",
    "D": "both prey, territories",
}
"""The panels of the paper's Fig. 2."""
PAPER_RATIO = 3
"""The paper's ratio Fr_a / Fr_v of the half-saturation densities of alternative prey and voles."""

_CLAIM_NAMES = {panel: f"Panel {panel}: {title}" for panel, title in PANEL_TITLES.items()}
_CLAIM_NAMES["Bn"] = "Panel B without territories (K_p = inf)"
_REGULAR_KINDS = ("cycle", "quasiperiodic")


def variability(cycles: Cycles) -> float:
    """Return S, the standard deviation of log10 vole density between years, at a fixed time of year."""
    return cycles.statistics["V"].variability


def _describe(cycles: Cycles) -> str:
    """Return the attractor's name, the voles' main period if their cycle is regular, and their variability S."""
    name = cycles.attractor.name
    if cycles.attractor.kind in _REGULAR_KINDS:
        name += f", main period {cycles.statistics['V'].main_period:.3g}"
    return f"{name}; S = {variability(cycles):.3f}"


def _cycle_years(cycles: Cycles) -> int:
    """Return the voles' main period in whole years, or 0 if they have no regular cycle."""
    period = cycles.statistics["V"].main_period
    if cycles.attractor.kind in _REGULAR_KINDS and math.isfinite(period):
        return round(period)
    return 0


def panel_claims(dynamics: dict[str, Cycles]) -> list[Claim]:
    """Return a claim for each of the systems A, B, Bn, C and D. Bn is B with a predator without territories."""

    def claim(panel: str, paper: str, agrees: bool, criterion: str) -> Claim:
        """Return one panel's claim, which is not scored if our run is unresolved."""
        name = _CLAIM_NAMES[panel]
        ours = _describe(dynamics[panel])
        if dynamics[panel].attractor.kind == "unresolved":
            return Claim(name, paper, ours, agrees=None, criterion="our run did not settle")
        return Claim(name, paper, ours, agrees, criterion)

    years = {panel: _cycle_years(cycles) for panel, cycles in dynamics.items()}
    attractor_d = dynamics["D"].attractor
    d_is_annual = attractor_d.kind == "cycle" and math.isclose(attractor_d.period or 0, 1)
    cyclic = "periodic or quasiperiodic, with a main period that rounds to 2 years or more"
    two_years = "periodic or quasiperiodic, with a main period that rounds to 2 years"
    return [
        claim("A", "a 2-year cycle", years["A"] == 2, two_years),
        claim("B", "cyclic", years["B"] >= 2, cyclic),
        claim("Bn", "similar to B, so cyclic", years["Bn"] >= 2, cyclic),
        claim("C", "still cyclic", years["C"] >= 2, cyclic),
        claim("D", "only seasonal change", d_is_annual, "every year is the same: a cycle of period 1"),
    ]


def damping_claim(ratios: Array, variabilities: Array) -> Claim:
    """Judge the claim that the predator damps the vole cycle less when Fr_a / Fr_v is smaller.

    `ratios` are increasing values of Fr_a / Fr_v, the ratio of the half-saturation densities of alternative prey and
    voles. `variabilities` has the voles' `variability` S at each.
    """
    S = variabilities[ratios <= PAPER_RATIO]
    listed = ", ".join(f"{value:.2f}" for value in S)
    return Claim(
        "A smaller Fr_a/Fr_v",
        paper="damps less",
        ours=f"S = {listed} at ratios 1 to {PAPER_RATIO}",
        agrees=bool((np.diff(S) < 0).all()),
        criterion=f"S falls at each step of 0.5 up to the paper's ratio of {PAPER_RATIO}",
    )
