"""Prey and predators that choose their brood size."""

import math
from dataclasses import dataclass, fields
from typing import Any

from adaptive import Fixed, InputError, Map, Scenario, Species, Strategy
from adaptive.core.anatomy import Anatomy, Kind
from adaptive.core.errors import unknown
from strategies import BroodRule
from strategies.kokko import optimal_brood


def fed(b: float, X: float) -> float:
    """(1 - exp(-b X)) / X, which is b at X = 0."""
    return b if b * X < 1e-17 else -math.expm1(-b * X) / X


@dataclass(frozen=True)
class Broods(Map):
    """A brood of m lowers the survival of the parent and of its young (Eqs. 1, 3 and 6).

    With sexual genetics a type is a rare allele in diploid hermaphrodites: half of its recruits come from
    its own brood, and half from the average brood that it sires.
    """

    prey_s0_ad: float = 0.1
    prey_s0_juv: float = 0.1
    prey_alpha_ad: float = 0.03
    prey_alpha_juv: float = 0.03
    prey_bX_ad: float = 0.0001
    prey_bX_juv: float = 0.0001
    prey_bY_ad: float = 0.001
    prey_bY_juv: float = 0.005
    predator_s0_ad: float = 0.9
    predator_s0_juv: float = 0.7
    predator_alpha_ad: float = 0.05
    predator_alpha_juv: float = 0.05
    predator_bX_ad: float = 0.01
    predator_bX_juv: float = 0.003
    predator_bY_ad: float = 0.01
    predator_bY_juv: float = 0.01
    genetics: str = "sexual"

    start = {"X": 10.0, "Y": 10.0}

    def __post_init__(self) -> None:
        if self.genetics not in ("sexual", "clonal"):
            raise unknown("genetics", self.genetics, ("sexual", "clonal"))
        for name in ("prey_alpha_juv", "predator_alpha_juv", "prey_s0_juv", "predator_s0_juv"):
            if not getattr(self, name) > 0:
                raise InputError(f"{name} must be above 0, but is {getattr(self, name):g}.")

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        return {f.name: (0.0, 1.0 if "_s0_" in f.name else 1e6) for f in fields(self) if "_" in f.name}

    @property
    def species(self) -> dict[str, Species]:
        """Broods have no natural limit; these bounds are far above any that could pay."""
        return {
            "prey": Species("X", {"m": (0.0, max(200.0, 5 / self.prey_alpha_juv))}),
            "predator": Species("Y", {"m": (0.0, max(200.0, 5 / self.predator_alpha_juv))}),
        }

    def prey_survival_ratio(self, X: float, Y: float) -> float:
        """Adult over juvenile survival at brood zero."""
        crowding = (self.prey_bX_juv - self.prey_bX_ad) * X + (self.prey_bY_juv - self.prey_bY_ad) * Y
        return self.prey_s0_ad / self.prey_s0_juv * math.exp(crowding)

    def predator_survival_ratio(self, X: float, Y: float) -> float:
        food = fed(self.predator_bX_ad, X) / fed(self.predator_bX_juv, X)
        crowding = (self.predator_bY_juv - self.predator_bY_ad) * Y
        return self.predator_s0_ad / self.predator_s0_juv * food * math.exp(crowding)

    def environment(self, community: Any) -> dict[str, Any]:
        """For each species: adult and juvenile survival at brood zero, and the mean surviving brood."""
        X, Y = community.X, community.Y
        return {
            "prey": (
                self.prey_s0_ad * math.exp(-self.prey_bX_ad * X - self.prey_bY_ad * Y),
                self.prey_s0_juv * math.exp(-self.prey_bX_juv * X - self.prey_bY_juv * Y),
                self.mean_brood(community.prey, self.prey_alpha_juv),
            ),
            "predator": (
                self.predator_s0_ad * X * fed(self.predator_bX_ad, X) * math.exp(-self.predator_bY_ad * Y),
                self.predator_s0_juv * X * fed(self.predator_bX_juv, X) * math.exp(-self.predator_bY_juv * Y),
                self.mean_brood(community.predator, self.predator_alpha_juv),
            ),
        }

    def mean_brood(self, types: Any, alpha_juv: float) -> float:
        mean = 0.0
        for one in types:
            mean += one.share * one.action.m * math.exp(-alpha_juv * one.action.m)
        return mean

    def factor(self, m: float, conditions: tuple[float, float, float], alpha_ad: float, alpha_juv: float) -> float:
        adult, juvenile, mean = conditions
        brood = m * math.exp(-alpha_juv * m)
        if self.genetics == "sexual":
            brood = (brood + mean) / 2
        return adult * math.exp(-alpha_ad * m) + juvenile * brood

    def growth_prey(self, action: Any, environment: Any) -> float:
        return self.factor(action.m, environment.prey, self.prey_alpha_ad, self.prey_alpha_juv)

    def growth_predator(self, action: Any, environment: Any) -> float:
        return self.factor(action.m, environment.predator, self.predator_alpha_ad, self.predator_alpha_juv)

    def baseline(self, species: str) -> float:
        """m0: the paper's rule in the best of conditions."""
        s0_ad, s0_juv, alpha_ad, alpha_juv = (
            getattr(self, f"{species}_{name}") for name in ("s0_ad", "s0_juv", "alpha_ad", "alpha_juv")
        )
        return optimal_brood(s0_ad / s0_juv, 0.5, alpha_ad, alpha_juv)


class Baseline(Strategy):
    """The fixed brood m0 of whichever species it is given to."""

    def _fit(self, anatomy: Anatomy, kind: Kind) -> Strategy:
        assert isinstance(anatomy.model, Broods)
        return Fixed(m=anatomy.model.baseline(kind.name))


# Table 2, in the order of the fields of `Broods`: the prey's eight values, and then the predator's.
EXAMPLES = {
    1: Broods(),
    2: Broods(0.1, 0.1, 0.02, 0.02, 0.0003, 0.0012, 0.003, 0.015, 0.9, 0.7, 0.05, 0.05, 0.0045, 0.0045, 0.0015, 0.0018),
    3: Broods(0.1, 0.1, 0.01, 0.01, 0.001, 0.003, 0.0025, 0.0125, 0.9, 0.7, 0.05, 0.05, 0.05, 0.002, 0.025, 0.025),
    4: Broods(0.75, 0.4, 0.05, 0.15, 0.001, 0.002, 0.001, 0.005, 0.95, 0.95, 0.2, 0.1, 0.01, 0.002, 0.0005, 0.0005),
}  # fmt: skip
_REMARKS = {
    1: "an equilibrium",
    2: "chaos with deep troughs",
    3: "an equilibrium",
    4: "cycles made by the predator's rule",
}
SCENARIOS = tuple(
    Scenario(
        model,
        name=f"kokko-{number}",
        description=f"Optimal broods of prey and predator (Kokko & Ruxton 2000), example {number}: {_REMARKS[number]}",
        strategies={"rule": BroodRule(), "baseline": Baseline()},
        resident="rule",
        others={"predator": "rule"},
        mutants=("baseline", "rule(r=0.4)", "rule(r=0.6)", "rule(r=1)"),
        traits=("r",),
        ranges={
            "r": (0.2, 1.4),
            "prey:m": (round(0.5 * model.baseline("prey"), 1), round(1.5 * model.baseline("prey"), 1)),
            "predator:m": (0.0, round(1.5 * model.baseline("predator"), 1)),
        },
        settings={"steps": 100_000} if number == 2 else {},
        analyses={"invade": {}, "pip": {"steps": 10_000}, "singular": {"steps": 10_000}} if number == 2 else {},
    )
    for number, model in EXAMPLES.items()
)
