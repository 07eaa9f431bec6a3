"""Voles X with a specialist predator Y and generalists. Time is in years.

Voles grow at the rate r towards a capacity Z. Specialists grow at the rate s, and kill at most a voles each per year.
G is the pressure from generalists, and F their half-saturation density. The evolving effort u is our addition.
"""

import math
from dataclasses import dataclass
from typing import Any

from adaptive import Fixed, Flow, Scenario, Species


@dataclass(frozen=True)
class Predators(Flow):
    """The paper's Eq. 2 at u = 0. Generalists take G X², or G X² / (X² + F²) if F is above 0.

    Effort u costs a share c u^theta of the voles' growth, and hides a share b u of them from specialists.
    """

    r: float = 5.2
    s: float = 1.1
    a: float = 8.4
    Z: float = 40.0
    G: float = 0.0
    F: float = 0.0
    b: float = 0.5
    c: float = 0.5
    theta: float = 2.0

    species = {"prey": Species("X", {"u": (0.0, 1.0)}), "predator": Species("Y")}
    start = {"X": 10.0, "Y": 0.01}
    labels = {"X": "voles $X$", "Y": "specialists $Y$", "u": "hiding effort $u$", "time": "time (years)"}
    limits = {
        **dict.fromkeys(("r", "s", "a", "G", "F", "c"), (0.0, 1e12)),
        **dict.fromkeys(("Z", "theta"), (1e-12, math.inf)),
        "b": (0.0, 0.999999),
    }

    def generalists(self, X: float) -> float:
        """Return the voles' per-capita loss to generalists."""
        return self.G * X / (X**2 + self.F**2) if self.F > 0 else self.G * X

    def environment(self, community: Any) -> dict[str, float]:
        """Return the voles' per-capita death rates, and the specialists' crowding.

        `loss` is to competition and generalists, and `risk` is that of an exposed vole from specialists. `crowding` is
        the number of specialists per exposed vole.
        """
        X = community.X
        Y = community.Y
        exposed = 0.0
        for prey in community.prey:
            exposed += (1 - self.b * prey.action.u) * prey.density
        return {
            "loss": self.r * X / self.Z + self.generalists(X),
            "risk": self.a * Y / (1 + exposed),
            "crowding": Y / exposed,
        }

    def growth_prey(self, action: Any, environment: Any) -> float:
        u = action.u
        intrinsic = self.r * (1 - self.c * u**self.theta)
        return float(intrinsic - environment.loss - (1 - self.b * u) * environment.risk)

    def growth_predator(self, action: Any, environment: Any) -> float:
        return float(self.s * (1 - environment.crowding))


SCENARIOS = (
    Scenario(
        Predators(),
        name="hanski",
        description="Voles, specialists and generalists (Hanski et al. 1991): a limit cycle; the trait u is ours\n"
        "The paper asks why voles cycle in the north and not in the south: specialist predators drive the cycles, and "
        "generalists damp them. We add an effort u with which voles hide from specialists, at a cost in growth",
        resident=Fixed(u=0),
        mutants=(Fixed(u=0.3), Fixed(u=0.8)),
        analyses={"ess": {}, "invade": {}, "equilibria": {}, "pip": {}, "singular": {}},
    ),
)
