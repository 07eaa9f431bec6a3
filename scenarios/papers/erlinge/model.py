"""Voles, alternative prey and a generalist predator, with delays and seasons. Time is in years.

The subscripts v, a and p are for voles V, alternative prey A and predators P. Each has an intrinsic growth rate r.
The prey feel their own density after a delay T, and their capacity swings between K_lo and K_hi each year. A predator
eats at most F_max prey a year, and half as many at a prey density Fr. Predators decline no faster than d_max, and
their territories limit them to K_p.

The predator's two traits are our addition: h is its readiness to switch to the habitat with more prey, and bias is its
preference for the voles' habitat. The paper's predator has h = 1 and bias = 0.
"""

import difflib
import math
from dataclasses import dataclass
from typing import Any

from adaptive import Delay, Fixed, InputError, Scenario, Species

_WAVES = ("sine", "square", "triangle")
_TINY = 1e-300
"""The least value of a divisor, so that the rates are defined where there are no voles or no prey at all."""


@dataclass(frozen=True)
class Generalist(Delay):
    """The paper's Eqs. 1-4. A predator without territories has K_p = inf; `wave` is the shape of the seasons."""

    r_v: float = 4.0
    r_a: float = 2.0
    T_v: float = 0.4
    T_a: float = 0.8
    K_lo: float = 200.0
    K_hi: float = 600.0
    Fr_v: float = 50.0
    Fr_a: float = 150.0
    F_max: float = 9.0
    r_p: float = 0.8
    d_max: float = 6.0
    K_p: float = 400.0
    wave: str = "sine"

    species = {
        "voles": Species("V"),
        "alternative": Species("A"),
        "predator": Species("P", {"h": (0.0, 20.0), "bias": (-10.0, 10.0)}),
    }
    delays = ("T_v", "T_a")
    start = {"V": 200.0, "A": 200.0, "P": 10.0}
    labels = {"V": "voles $V$", "A": "alternative prey $A$", "P": "predators $P$", "time": "time (years)"}
    labels |= {"h": "switching $h$", "bias": "bias towards voles"}
    limits = {
        **dict.fromkeys(("r_v", "r_a", "T_v", "T_a", "r_p", "d_max"), (0.0, 1e12)),
        **dict.fromkeys(("K_lo", "K_hi", "Fr_v", "Fr_a", "F_max"), (1e-12, 1e12)),
        "K_p": (1e-12, math.inf),
    }

    def __post_init__(self) -> None:
        if self.wave not in _WAVES:
            matches = difflib.get_close_matches(str(self.wave).lower(), _WAVES, n=1)
            hint = f" Did you mean {matches[0]!r}?" if matches else ""
            raise InputError(f"Unknown wave {self.wave!r}.{hint} Valid: {', '.join(_WAVES)}.")

    @property
    def season(self) -> float:
        return 1.0 if self.K_lo != self.K_hi else 0.0

    def capacity(self, time: float) -> float:
        """Return the carrying capacity K of either prey at this time of year."""
        if self.wave == "sine":
            height = math.sin(2 * math.pi * time)
        elif self.wave == "square":
            height = 1.0 if time < 0.5 else -1.0
        else:
            height = 1 - 4 * abs((time + 0.25) % 1 - 0.5)
        return (self.K_hi + self.K_lo + (self.K_hi - self.K_lo) * height) / 2

    def vole_time(self, action: Any, log_ratio: float) -> float:
        """Return the share of a predator's feeding time that it spends in vole habitat, given ln(A / V)."""
        if log_ratio == -math.inf:
            return 1.0
        return 1 / (1 + math.exp(action.h * log_ratio - action.bias))

    def environment(self, community: Any) -> dict[str, float]:
        """Return the per-capita growth rate of each prey, and what decides a predator's growth.

        `intake_v` and `intake_a` are a predator's rates of feeding while in each habitat. At an intake of `need`, it
        would grow at the rate r_p.
        """
        V = community.V
        A = community.A
        K = self.capacity(community.time)
        log_ratio = math.log(A / max(V, _TINY)) if A > 0 else -math.inf
        among_voles = 0.0
        for predator in community.predator:
            among_voles += self.vole_time(predator.action, log_ratio) * predator.density
        risk_v = self.F_max / (self.Fr_v + V)
        risk_a = self.F_max / (self.Fr_a + A)
        return {
            "voles": self.r_v * (1 - community.past.T_v.V / K) - risk_v * among_voles,  # Eq. 1
            "alternative": self.r_a * (1 - community.past.T_a.A / K) - risk_a * (community.P - among_voles),
            "log_ratio": log_ratio,
            "intake_v": risk_v * V,  # Eq. 2
            "intake_a": risk_a * A,
            "need": self.F_max * (1 + community.P / self.K_p),
        }

    def growth_voles(self, action: Any, environment: Any) -> float:
        return float(environment.voles)

    def growth_alternative(self, action: Any, environment: Any) -> float:
        return float(environment.alternative)

    def growth_predator(self, action: Any, environment: Any) -> float:
        q = self.vole_time(action, environment.log_ratio)
        intake = q * environment.intake_v + (1 - q) * environment.intake_a
        rate = self.r_p * (2 - environment.need / max(intake, _TINY))
        return float(max(-self.d_max, rate))  # Eqs. 3 and 4


PANELS = {
    "a": (Generalist(), {"A": 0.0, "P": 0.0}, "voles alone"),
    "b": (Generalist(), {"A": 0.0}, "voles and a territorial predator; chaos"),
    "c": (Generalist(K_p=math.inf), {}, "both prey and a predator without territories; quasiperiodic"),
    "d": (Generalist(), {}, "both prey and a territorial predator; annual"),
}
"""Panel of the paper's Fig. 2 -> its model, the species that start at 0 and so are absent, and a description."""
_SELECTION: dict[str, dict[str, Any]] = {
    "invade": {},
    "pip": {"grid": 41, "starts": 2},
    "singular": {"grid": 11, "starts": 1},
}
"""The analyses of the predator's traits. They are run only for panels in which it has both prey to choose from."""
_QUESTION = (
    "The paper asks whether a territorial predator with alternative prey can stop voles from cycling. We add its "
    "readiness to switch habitat, h, and its bias towards voles"
)
SCENARIOS = tuple(
    Scenario(
        model,
        name=f"erlinge-{panel}",
        description=f"Delays and seasons (Erlinge et al. 1984), panel {panel.upper()}: {summary}\n{_QUESTION}",
        resident=Fixed(h=1, bias=0),
        mutants=(Fixed(h=0, bias=0), Fixed(h=2, bias=0), Fixed(h=1, bias=-0.5), Fixed(h=1, bias=0.5)),
        traits=("bias",),
        ranges={"bias": (-1.0, 3.0), "h": (0.0, 5.0)},
        start=absent,
        settings={"transient": 4800},
        analyses={"ess": {}, "cycles": {}} | ({} if "A" in absent else _SELECTION),
    )
    for panel, (model, absent, summary) in PANELS.items()
)
