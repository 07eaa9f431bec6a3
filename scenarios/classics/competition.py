"""Competition along a resource axis, alone and with a predator that evolves too."""

import math
from dataclasses import dataclass
from typing import Any

from adaptive import Fixed, Flow, Scenario, Species


def overlap(difference: float, width: float) -> float:
    """Return the strength of an interaction between two traits: a Gaussian in their difference, 1 at its peak."""
    return math.exp(-(difference**2) / (2 * width**2))


@dataclass(frozen=True)
class Competition(Flow):
    """Lotka-Volterra competition: types with similar traits compete most. It branches if sigma < 0.707."""

    sigma: float = 0.5
    actions = {"x": (-1.0, 1.0)}
    density = "n"
    labels = {"n": "density n", "sigma": r"width of competition $\sigma$"}
    limits = {"sigma": (1e-6, math.inf)}

    def growth(self, action: Any, community: Any) -> float:
        rate: float = 1 - action.x**2
        for other in community.types:
            rate -= overlap(action.x - other.action.x, self.sigma) * other.density
        return rate


@dataclass(frozen=True)
class RedQueen(Flow):
    """Competing prey, and a predator that catches best the prey whose trait matches its own."""

    sigma: float = 1.0
    sc: float = 0.5
    m: float = 0.2
    species = {"prey": Species("n", {"x": (-1.0, 1.0)}), "predator": Species("p", {"z": (-1.0, 1.0)})}
    limits = {"sigma": (1e-6, math.inf), "sc": (1e-6, math.inf), "m": (0.0, math.inf)}

    def growth_prey(self, action: Any, community: Any) -> float:
        """Return the prey's growth rate, less competition (of width sigma) and predation (of width sc)."""
        rate: float = 1 - action.x**2
        for other in community.prey:
            rate -= overlap(action.x - other.action.x, self.sigma) * other.density
        for predator in community.predator:
            rate -= overlap(action.x - predator.action.z, self.sc) * predator.density
        return rate

    def growth_predator(self, action: Any, community: Any) -> float:
        """Return the predator's catch per head, less its death rate m."""
        rate = -self.m
        for prey in community.prey:
            rate += overlap(prey.action.x - action.z, self.sc) * prey.density
        return rate


SCENARIOS = (
    Scenario(
        Competition(),
        name="competition",
        description="Branching in a flow: competition along a resource axis",
        resident=Fixed(x=0.6),
        mutants=(Fixed(x=0.2), Fixed(x=-0.6), Fixed(x=0.8)),
        analyses={"invade": {}, "pip": {}, "singular": {}, "evolve": {}},
    ),
    Scenario(
        RedQueen(),
        name="red-queen",
        description="Two species coevolve: the traits of prey and predator cycle",
        resident=Fixed(x=0.1),
        others={"predator": Fixed(z=0.0)},
        mutants=(Fixed(x=-0.2), Fixed(x=0.3)),
        traits=("x", "z"),
        analyses={"invade": {}, "pip": {}, "singular": {}, "evolve": {}},
    ),
)
