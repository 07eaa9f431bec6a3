"""Three textbook maps: with branching, with a random environment, and with structured mutants."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive import Fixed, Map, Scenario


@dataclass(frozen=True)
class SoftSelection(Map):
    """Three equal patches, with optima -d, 0 and d, each give a third of the next generation.

    After Geritz et al. (1998). It branches if d / sigma > sqrt(3 / 2).
    """

    d: float = 1.5
    sigma: float = 1.0
    actions = {"x": (-3.0, 3.0)}
    start = {"N": 1.0}
    limits = {"sigma": (1e-6, math.inf)}

    def survival(self, x: float, optimum: float) -> float:
        return math.exp(-((x - optimum) ** 2) / (2 * self.sigma**2))

    def survivors(self, community: Any, optimum: float) -> float:
        """Return the density of all residents that survive selection in a patch with this optimum."""
        total = 0.0
        for resident in community.types:
            total += self.survival(resident.action.x, optimum) * resident.density
        return total

    def environment(self, community: Any) -> tuple[float, float, float]:
        return (self.survivors(community, -self.d), self.survivors(community, 0.0), self.survivors(community, self.d))

    def growth(self, action: Any, survivors: tuple[float, float, float]) -> float:
        """Return the type's survival relative to the residents', averaged over the three patches."""
        left, middle, right = survivors
        x = action.x
        total = self.survival(x, -self.d) / left + self.survival(x, 0.0) / middle + self.survival(x, self.d) / right
        return total / 3


@dataclass(frozen=True)
class Germination(Map):
    """A share g of the seed bank germinates before the year's total yield Y is known. After Ellner (1985)."""

    survival: float = 0.9
    good: float = 10.0
    bad: float = 0.5
    p_good: float = 0.5
    actions = {"g": (0.0, 1.0)}
    density = "X"
    start = {"X": 10.0}
    limits = {"survival": (0.0, 1.0), "good": (0.0, math.inf), "bad": (0.0, math.inf), "p_good": (0.0, 1.0)}

    def noise(self, rng: np.random.Generator, n: int) -> dict[str, Any]:
        return {"Y": np.where(rng.random(n) < self.p_good, self.good, self.bad)}

    def environment(self, community: Any) -> float:
        """Return the yield of each seedling: an equal share of the year's total Y."""
        seedlings = 0.0
        for resident in community.types:
            seedlings += resident.action.g * resident.density
        return float(community.Y / seedlings) if seedlings > 0 else 0.0

    def growth(self, action: Any, yield_each: float) -> float:
        return float(self.survival * (1 - action.g) + action.g * yield_each)


@dataclass(frozen=True)
class TwoPatch(Map):
    """Ricker growth in each of two patches, after which a share d swaps patches."""

    r: float = 2.2
    actions = {"d": (0.0, 1.0)}
    density = ("N1", "N2")
    start = {"N1": 0.5, "N2": 0.6}

    def environment(self, community: Any) -> tuple[float, float]:
        """Return the Ricker growth factor in each patch."""
        return math.exp(self.r * (1 - community.N1)), math.exp(self.r * (1 - community.N2))

    def growth(self, action: Any, local: tuple[float, float]) -> list[list[float]]:
        R1, R2 = local
        d = action.d
        return [[(1 - d) * R1, d * R2], [d * R1, (1 - d) * R2]]


SCENARIOS = (
    Scenario(
        SoftSelection(),
        name="soft-selection",
        description="Branching in a map: three patches with soft selection (Geritz et al. 1998)",
        resident=Fixed(x=1.0),
        mutants=(Fixed(x=0.0), Fixed(x=2.0)),
        ranges={"x": (-2.0, 2.0)},
        analyses={"invade": {}, "pip": {}, "singular": {}, "evolve": {}},
    ),
    Scenario(
        Germination(),
        name="germination",
        description="A random environment: germinating before the yield is known (after Ellner 1985)",
        resident=Fixed(g=0.5),
        mutants=(Fixed(g=0.3), Fixed(g=0.8)),
        ranges={"g": (0.05, 0.95)},
        settings={"steps": 400_000, "starts": 4},
        analyses={"invade": {}, "pip": {"steps": 50_000}, "singular": {}},
    ),
    Scenario(
        TwoPatch(),
        name="two-patch",
        description="Structured mutants and two attractors: dispersal between two Ricker patches",
        resident=Fixed(d=0.02),
        mutants=(Fixed(d=0.0), Fixed(d=0.1), Fixed(d=0.5)),
        ranges={"d": (0.0, 0.5)},
    ),
)
