"""Games without density: one with a continuous action, and one with a payoff matrix."""

import math
from dataclasses import dataclass
from typing import Any

from adaptive import Fixed, Game, Scenario


@dataclass(frozen=True)
class Snowdrift(Game):
    """Both players share the benefit of what they invest, and each pays for its own (Doebeli et al. 2004)."""

    b1: float = 6.0
    b2: float = -1.4
    c1: float = 4.56
    c2: float = -1.6
    actions = {"x": (0.0, 1.0)}
    labels = {"x": "investment x"}

    def payoff(self, action: Any, opponent: Any) -> float:
        """Return the quadratic benefit of the joint investment, less the quadratic cost of the player's own."""
        joint: float = action.x + opponent.x
        cost: float = self.c1 * action.x + self.c2 * action.x**2
        return self.b1 * joint + self.b2 * joint**2 - cost


@dataclass(frozen=True)
class HawkDove(Game):
    """Hawks fight for a prize V, at a cost C to the loser, and doves share it (Maynard Smith 1982)."""

    V: float = 2.0
    C: float = 5.0
    labels = {"hawk": "chance of playing hawk"}
    limits = {"V": (0.0, math.inf), "C": (0.0, math.inf)}

    @property
    def payoffs(self) -> dict[str, list[float]]:
        """The payoff of each move against a hawk, and against a dove."""
        return {"hawk": [(self.V - self.C) / 2, self.V], "dove": [0.0, self.V / 2]}


def mixed(model: HawkDove) -> float:
    """Return the ESS chance of playing hawk: V/C, at which both moves earn the same, or 1 if V >= C."""
    return model.V / model.C if model.V < model.C else 1.0


SCENARIOS = (
    Scenario(
        Snowdrift(),
        name="snowdrift",
        description="A game without density: investment branches into cooperators and defectors",
        resident=Fixed(x=0.2),
        mutants=(Fixed(x=0.1), Fixed(x=0.4)),
        analyses={"invade": {}, "pip": {}, "singular": {}, "evolve": {}},
    ),
    Scenario(
        HawkDove(),
        name="hawk-dove",
        description="A payoff matrix: every mutant ties with the mixed ESS, and the second condition decides",
        strategies={"mixed": mixed},
        resident="mixed",
        mutants=(Fixed(hawk=0.0), Fixed(hawk=1.0)),
        traits=("hawk",),
        analyses={"ess": {}, "invade": {}, "pip": {}, "singular": {}},
    ),
)
