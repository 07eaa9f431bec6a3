"""Red grouse whose aggressiveness follows their density. One step is a year.

A cock survives with chance s, and rears b young cocks, whose recruitment falls with crowding at a steepness theta.
Aggressiveness responds to a density psi, which weighs this year's by w and next year's by 1 - w. In the bounded forms
the response lies between lo and up. With additive updating, gamma scales it.

Aggressiveness rises when psi is above a set-point H, and falls when it is below, with a steepness r.

Lineages with their own H and r are our addition. So are k, the survival cost of aggressiveness; alpha, its advantage
in contests; and rho, the weight of a lineage's own past aggressiveness against the mean. With one lineage and k = 0,
the map is the paper's Eq. 11.
"""

import difflib
import math
from dataclasses import dataclass
from typing import Any

from adaptive import Fixed, InputError, Map, Scenario

_CHOICES = {
    "recruitment": ("beverton-holt", "ricker"),
    "form": ("A", "B", "C", "D"),
    "updating": ("multiplicative", "additive"),
}
_MAX_AGGRESSIVENESS = 1e12
"""The search for an equilibrium gives up at this aggressiveness, in case recruitment never falls far enough."""
_BISECTIONS = 70
"""The number of bisections in the search for the equilibrium aggressiveness.

A float has 53 bits. The extra bisections keep full precision for a root that is far below the top of the bracket.
"""


@dataclass(frozen=True)
class Grouse(Map):
    """Density h and aggressiveness a. To supply your own functions, subclass it and override `q` or `F`."""

    b: float = 1.5
    s: float = 0.5
    theta: float = 2.0
    w: float = 1.0
    lo: float = 0.5
    up: float = 2.0
    gamma: float = 1.0
    k: float = 0.0
    alpha: float = 0.5
    rho: float = 0.5
    recruitment: str = "beverton-holt"
    form: str = "D"
    updating: str = "multiplicative"

    actions = {"H": (1e-4, 1e3), "r": (1e-3, 100.0)}
    density = "h"
    carries = ("a",)
    labels = {"h": "density $h$", "a": "aggressiveness $a$", "H": "set-point $H$", "r": "steepness $r$", "time": "year"}
    limits = {
        **dict.fromkeys(("b", "k"), (0.0, 1e12)),
        **dict.fromkeys(("theta", "gamma", "alpha"), (1e-12, 1e12)),
        **dict.fromkeys(("s", "w"), (0.0, 1.0)),
        **dict.fromkeys(("lo", "rho"), (0.0, 0.999999)),
    }

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value not in choices:
                spellings = {choice.lower(): choice for choice in choices}
                matches = difflib.get_close_matches(str(value).lower(), spellings, n=1)
                hint = f" Did you mean {spellings[matches[0]]!r}?" if matches else ""
                raise InputError(f"Unknown {name} {value!r}.{hint} Valid: {', '.join(choices)}.")
        if not 1 < self.up < math.inf:
            raise InputError(f"up must be above 1 and finite, but is {self.up:g}.")

    def q(self, x: float) -> float:
        """Return the share of young cocks that is recruited, when crowding is x = a h."""
        power = math.pow(x, self.theta)
        return math.exp(-power) if self.recruitment == "ricker" else 1 / (1 + power)

    def F(self, z: float, r: float) -> float:
        """Return the response of aggressiveness to a density of z times the set-point (Fig. 1). F(1) = 1."""
        if self.form == "A":
            return z
        power = z if self.form == "C" else math.pow(z, r)
        if self.form == "B":
            return power
        return self.up - (self.up - self.lo) * (self.up - 1) / (self.up - 1 + (1 - self.lo) * power)

    def factor(self, a: float, h: float, mean: float) -> float:
        """Return the growth factor of a lineage with aggressiveness a, at density h and this mean aggressiveness."""
        crowding = mean * h * math.pow(mean / a, self.alpha)
        return math.exp(-self.k * a) * (self.s + self.b * self.q(crowding))

    def environment(self, community: Any) -> dict[str, float]:
        """Return the density h, the mean aggressiveness, and the density psi to which aggressiveness responds."""
        h = community.h
        mean = community.a
        next_h = 0.0
        for lineage in community.types:
            next_h += self.factor(lineage.own.a, h, mean) * lineage.density
        return {"h": h, "mean": mean, "psi": self.w * h + (1 - self.w) * next_h}  # Eq. 3

    def growth(self, action: Any, environment: Any, own: Any) -> float:
        return self.factor(own.a, environment.h, environment.mean)

    def carry(self, action: Any, environment: Any, own: Any) -> float:
        """Return a lineage's aggressiveness next year (Eq. 4)."""
        base: float = environment.mean * math.pow(own.a / environment.mean, self.rho)
        response = self.F(environment.psi / action.H, action.r)
        if self.updating == "additive":
            return base + self.gamma * (response - 1)
        return base * response

    def resting_aggressiveness(self, H: float) -> float:
        """Return the aggressiveness at which density H is an equilibrium (Eq. 12); 1 / H if there is none."""
        if self.s + self.b * self.q(0.0) <= 1:
            return 1 / H
        low = 0.0
        high = 1 / H
        while self.factor(high, H, high) > 1 and high < _MAX_AGGRESSIVENESS:
            high *= 2
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self.factor(middle, H, middle) > 1:
                low = middle
            else:
                high = middle
        return high

    def start(self, action: Any) -> dict[str, float]:
        """Return a state near the equilibrium, with the density 5% above it."""
        return {"h": 1.05 * action.H, "a": self.resting_aggressiveness(action.H)}


SCENARIOS = (
    Scenario(
        Grouse(),
        name="grouse",
        description="Red grouse density and aggressiveness (Matthiopoulos et al. 2005); the lineages are ours\n"
        "The paper asks when aggressiveness that follows density makes grouse cycle. We add lineages with their own "
        "set-point H and steepness r",
        resident=Fixed(H=1, r=2),
        mutants=(Fixed(H=0.9, r=2), Fixed(H=1.1, r=2), Fixed(H=1, r=3)),
        traits=("H",),
        ranges={"H": (0.4, 1.4), "r": (1.0, 4.0)},
        settings={"transient": 20_000, "steps": 40_000},
        analyses={"ess": {}, "invade": {}, "pip": {}, "singular": {}},
    ),
)
