"""Prey X and predators Y that choose their brood size m. One step is a year.

Each species has four parameters for adults (`ad`) and four for juveniles (`juv`). s0 is the greatest survival, and
alpha the rate at which survival falls with brood size. bX and bY measure how survival depends on X and on Y: it falls
with both, except that more prey feed the predators.
"""

import difflib
import math
from dataclasses import dataclass, fields
from typing import Any

from adaptive import InputError, Map, Scenario, Species
from strategies import BroodRule
from strategies.baseline import Baseline, baseline_brood

_GENETICS = ("sexual", "clonal")
_NEGLIGIBLE = 1e-17
"""Below this, 1 - exp(-x) equals x to the precision of a float."""


def fed(b: float, X: float) -> float:
    """Return (1 - exp(-b X)) / X: a predator's chance of being fed, divided by the prey density X. At X = 0 it is b."""
    return b if b * X < _NEGLIGIBLE else -math.expm1(-b * X) / X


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
    labels = {"X": "prey $X$", "Y": "predators $Y$", "m": "brood $m$", "time": "year"}

    def __post_init__(self) -> None:
        if self.genetics not in _GENETICS:
            matches = difflib.get_close_matches(str(self.genetics).lower(), _GENETICS, n=1)
            hint = f" Did you mean {matches[0]!r}?" if matches else ""
            raise InputError(f"Unknown genetics {self.genetics!r}.{hint} Valid: {', '.join(_GENETICS)}.")
        for name in ("prey_alpha_juv", "predator_alpha_juv", "prey_s0_juv", "predator_s0_juv"):
            if not getattr(self, name) > 0:
                raise InputError(f"{name} must be above 0, but is {getattr(self, name):g}.")

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        numeric = [field.name for field in fields(self) if "_" in field.name]
        return {name: (0.0, 1.0 if "_s0_" in name else 1e6) for name in numeric}

    @property
    def species(self) -> dict[str, Species]:
        """The two species. Broods have no natural limit, so their bounds are far above any brood that could pay."""
        return {
            "prey": Species("X", {"m": (0.0, max(200.0, 5 / self.prey_alpha_juv))}),
            "predator": Species("Y", {"m": (0.0, max(200.0, 5 / self.predator_alpha_juv))}),
        }

    def prey_survival_ratio(self, X: float, Y: float) -> float:
        """Return the prey's adult survival over its juvenile survival, at brood zero."""
        crowding = (self.prey_bX_juv - self.prey_bX_ad) * X + (self.prey_bY_juv - self.prey_bY_ad) * Y
        return self.prey_s0_ad / self.prey_s0_juv * math.exp(crowding)

    def predator_survival_ratio(self, X: float, Y: float) -> float:
        """Return the predator's adult survival over its juvenile survival, at brood zero."""
        food = fed(self.predator_bX_ad, X) / fed(self.predator_bX_juv, X)
        crowding = (self.predator_bY_juv - self.predator_bY_ad) * Y
        return self.predator_s0_ad / self.predator_s0_juv * food * math.exp(crowding)

    def environment(self, community: Any) -> dict[str, Any]:
        """Return for each species its adult and juvenile survival at brood zero, and its `mean_brood`."""
        X = community.X
        Y = community.Y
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
        """Return the mean over resident types of m exp(-alpha_juv m): the brood, less the young lost to its size."""
        mean = 0.0
        for resident in types:
            mean += resident.share * resident.action.m * math.exp(-alpha_juv * resident.action.m)
        return mean

    def factor(self, m: float, conditions: tuple[float, float, float], alpha_ad: float, alpha_juv: float) -> float:
        """Return the growth factor of a type with brood m: adult survival plus recruits, the paper's A + F.

        `conditions` is the entry for the type's species in what `environment` returns.
        """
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
        """Return m0, the brood that the paper's rule picks in the best of conditions."""
        return baseline_brood(self, species)


# The paper's Table 2. Example 1 has the defaults.
EXAMPLES = {
    1: Broods(),
    2: Broods(
        prey_s0_ad=0.1, prey_s0_juv=0.1,
        prey_alpha_ad=0.02, prey_alpha_juv=0.02,
        prey_bX_ad=0.0003, prey_bX_juv=0.0012,
        prey_bY_ad=0.003, prey_bY_juv=0.015,
        predator_s0_ad=0.9, predator_s0_juv=0.7,
        predator_alpha_ad=0.05, predator_alpha_juv=0.05,
        predator_bX_ad=0.0045, predator_bX_juv=0.0045,
        predator_bY_ad=0.0015, predator_bY_juv=0.0018,
    ),
    3: Broods(
        prey_s0_ad=0.1, prey_s0_juv=0.1,
        prey_alpha_ad=0.01, prey_alpha_juv=0.01,
        prey_bX_ad=0.001, prey_bX_juv=0.003,
        prey_bY_ad=0.0025, prey_bY_juv=0.0125,
        predator_s0_ad=0.9, predator_s0_juv=0.7,
        predator_alpha_ad=0.05, predator_alpha_juv=0.05,
        predator_bX_ad=0.05, predator_bX_juv=0.002,
        predator_bY_ad=0.025, predator_bY_juv=0.025,
    ),
    4: Broods(
        prey_s0_ad=0.75, prey_s0_juv=0.4,
        prey_alpha_ad=0.05, prey_alpha_juv=0.15,
        prey_bX_ad=0.001, prey_bX_juv=0.002,
        prey_bY_ad=0.001, prey_bY_juv=0.005,
        predator_s0_ad=0.95, predator_s0_juv=0.95,
        predator_alpha_ad=0.2, predator_alpha_juv=0.1,
        predator_bX_ad=0.01, predator_bX_juv=0.002,
        predator_bY_ad=0.0005, predator_bY_juv=0.0005,
    ),
}  # fmt: skip
_DYNAMICS = {
    1: "an equilibrium",
    2: "chaos with deep troughs",
    3: "an equilibrium",
    4: "cycles made by the predator's rule",
}
_QUESTION = (
    "The paper asks whether animals that suppress breeding when it doesn't pay steady their dynamics or upset them. "
    "Its `rule` picks the brood that maximises the parent's survival plus r times its recruits"
)


def _scenario(number: int, model: Broods) -> Scenario:
    """Return the scenario of one of the paper's examples."""
    settings: dict[str, Any] = {}
    analyses: dict[str, dict[str, Any]] = {"ess": {}, "invade": {}, "pip": {}, "singular": {}}
    if number == 2:
        # Chaos needs long averages, but the analyses that try many mutants would then be slow.
        settings = {"steps": 100_000}
        analyses |= {name: {"steps": 10_000} for name in ("ess", "pip", "singular")}
    prey_m0 = model.baseline("prey")
    predator_m0 = model.baseline("predator")
    return Scenario(
        model,
        name=f"kokko-{number}",
        description=f"Optimal broods of prey and predator (Kokko & Ruxton 2000), example {number}: {_DYNAMICS[number]}"
        f"\n{_QUESTION}",
        strategies={"rule": BroodRule(), "baseline": Baseline()},
        resident="rule",
        others={"predator": "rule"},
        mutants=("baseline", "rule(r=0.4)", "rule(r=0.6)", "rule(r=1)"),
        traits=("r",),
        ranges={
            "r": (0.2, 1.4),
            "prey:m": (round(0.5 * prey_m0, 1), round(1.5 * prey_m0, 1)),
            "predator:m": (0.0, round(1.5 * predator_m0, 1)),
        },
        settings=settings,
        analyses=analyses,
    )


SCENARIOS = tuple(_scenario(number, model) for number, model in EXAMPLES.items())
