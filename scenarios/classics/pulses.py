"""An ODE within the season, and a jump between seasons."""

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
    # The new crop is infected at time 0, and winter comes at time 1.
    season = 1.0
    pulses = (0.0, 1.0)

    def growth(self, action: Any, c: Any) -> Any:
        return action.beta * c.S - 1

    def update(self, c: Any) -> Any:
        return -c.S * sum(t.action.beta * t.density for t in c.types)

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
