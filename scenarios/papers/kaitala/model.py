"""Voles that may delay breeding. One step is a year.

The subscripts M and J are for the spring and summer breeding seasons. In each, a female survives to breed with chance
s, and then has exp(rho - beta * breeders) young. She survives the winter with chance s_ow.
"""

import math
from dataclasses import dataclass
from typing import Any

from adaptive import Fixed, Map, Scenario
from strategies import KaitalaNorm, ScaledNorm


@dataclass(frozen=True)
class Voles(Map):
    """A share f1 of overwintered females skips spring; a share f0 of spring-born females waits a year."""

    rho_M: float = 5.2
    rho_J: float = 5.2
    beta_M: float = 0.07
    beta_J: float = 0.07
    s_M: float = 0.5
    s_J: float = 0.5
    s_ow: float = 0.5

    actions = {"f0": (0.0, 1.0), "f1": (0.0, 1.0)}
    density = "X"
    start = {"X": 10.0}
    labels = {
        "f0": "delay of young $f_0$",
        "f1": "delay of old $f_1$",
        "X": "density $X$",
        "perception": "perception of density (norm = 1)",
        "time": "year",
        "rho_M": r"$\rho_M$",
        "rho_J": r"$\rho_J$",
        "beta_M": r"$\beta_M$",
        "beta_J": r"$\beta_J$",
        "s_M": "$s_M$",
        "s_J": "$s_J$",
        "s_ow": "$s_{ow}$",
    }
    limits = {
        **dict.fromkeys(("s_M", "s_J", "s_ow"), (0.0, 1.0)),
        **dict.fromkeys(("beta_M", "beta_J"), (0.0, math.inf)),
        **dict.fromkeys(("rho_M", "rho_J"), (-700.0, 700.0)),
    }

    def environment(self, community: Any) -> dict[str, float]:
        """Return YM, the young per spring breeder, and q, the young expected of a female that tries in summer."""
        spring_breeders = 0.0
        for resident in community.types:
            spring_breeders += (1 - resident.action.f1) * self.s_M * resident.density
        YM = math.exp(self.rho_M - self.beta_M * spring_breeders)  # Eq. 26
        summer_breeders = 0.0
        for resident in community.types:
            f0, f1 = resident.action
            summer_breeders += self.s_J * resident.density * ((1 - f1) * self.s_M * (1 + (1 - f0) * YM) + f1)
        return {"YM": YM, "q": self.s_J * math.exp(self.rho_J - self.beta_J * summer_breeders)}  # Eq. 27

    def growth(self, action: Any, environment: Any) -> float:
        f0, f1 = action
        YM, q = environment
        return float(self.s_ow * ((1 - f1) * self.s_M * (YM * (f0 + (1 - f0) * q) + q) + f1 * q))  # Eq. 19


PURE_TYPES = (Fixed(f0=0, f1=0), Fixed(f0=1, f1=0), Fixed(f0=0, f1=1))
"""The paper's three mutants: nobody delays, all young females delay, and all old females delay."""
CASES = {
    "2a": (Voles(), "equal seasons; chaos"),
    "2b": (Voles(rho_M=2.5), "a poor spring; chaos"),
    "2c": (Voles(rho_J=1.0), "a poor summer; a 10-cycle behind a chaotic transient"),
    "4a": (Voles(s_J=0.1), "heavy summer predation; a 2-cycle"),
    "4b": (Voles(s_M=0.1), "heavy spring predation; a 2-cycle"),
    "steady": (Voles(rho_M=2.0, rho_J=1.7), "our parameters for an equilibrium"),
}
"""Case, named for its panel in the paper's figures -> its model and a description."""
_QUESTION = (
    "The paper asks when a female should put off breeding, and answers with a rule of the density, the `norm`. "
    "In `scaled-norm` she follows it as if the density were `perception` times what it is, so 1 is the norm"
)
SCENARIOS = tuple(
    Scenario(
        model,
        name=f"kaitala-{case}",
        description=f"Delayed breeding in voles (Kaitala et al. 1997): {summary}\n{_QUESTION}",
        strategies={
            "norm": KaitalaNorm(),
            "no-delay": PURE_TYPES[0],
            "young-delay": PURE_TYPES[1],
            "old-delay": PURE_TYPES[2],
            "scaled-norm": ScaledNorm(),
        },
        resident="norm",
        mutants=PURE_TYPES,
        traits=("f0",),
    )
    for case, (model, summary) in CASES.items()
)
