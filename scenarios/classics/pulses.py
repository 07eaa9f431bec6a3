"""A crop disease: an ODE within the season, and jumps (pulses) between seasons.

S is the healthy share of the crop and I the infected share. A strain with transmission rate beta spreads through the
season. The winter pulse, at time 1, turns I into inoculum, of which a faster strain leaves less; `shape` bends that
trade-off. The sowing pulse, at time 0, infects a share 1 - exp(-I) of the new crop from the inoculum I.
In the methods, `c` is the community.
"""

import math
from dataclasses import dataclass
from typing import Any

from adaptive import Fixed, Flow, Scenario


@dataclass(frozen=True)
class Crop(Flow):
    shape: float = 2.0
    actions = {"beta": (0.5, 8.0)}
    density = "I"
    variables = ("S",)
    season = 1.0
    pulses = (0.0, 1.0)  # The new crop is infected at time 0, and winter comes at time 1.

    def growth(self, action: Any, c: Any) -> Any:
        return action.beta * c.S - 1

    def update(self, c: Any) -> Any:
        return -c.S * sum(strain.action.beta * strain.density for strain in c.types)

    def pulse_growth(self, action: Any, c: Any) -> Any:
        inoculum = 2 * math.exp(-2 * (action.beta / 5) ** self.shape)
        return inoculum if c.time == 1 else -math.expm1(-c.I) / c.I

    def pulse_update(self, c: Any) -> Any:
        return c.S if c.time == 1 else math.exp(-c.I)


SCENARIOS = (
    Scenario(
        Crop(),
        name="crop",
        description="Pulses: a crop disease spreads within the season, and must survive the winter",
        resident=Fixed(beta=2.0),
        mutants=(Fixed(beta=1.0), Fixed(beta=3.0)),
        start={"S": 0.9},
        analyses={"invade": {}, "pip": {}, "singular": {}},
    ),
)
