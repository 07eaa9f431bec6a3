"""The optimal brood size of Kokko & Ruxton (2000), Eqs. 2-5, extended to unequal costs."""

import dataclasses
import math
from typing import Any

from adaptive import Strategy
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec


@dataclasses.dataclass(frozen=True, repr=False)
class BroodRule(Strategy):
    """The brood that maximises the parent's survival plus `r` times its recruits. The paper has r = 0.5.

    It fits whichever species of a Kokko & Ruxton model it is given to.
    """

    r: float = 0.5
    predator: bool = dataclasses.field(default=False, kw_only=True)
    limits = {"r": (1e-9, math.inf)}

    def act(self, X: float, Y: float, model: Any) -> float:
        if self.predator:
            q = model.predator_survival_ratio(X, Y)
            return optimal_brood(q, self.r, model.predator_alpha_ad, model.predator_alpha_juv)
        return optimal_brood(model.prey_survival_ratio(X, Y), self.r, model.prey_alpha_ad, model.prey_alpha_juv)

    def _fit(self, spec: ModelSpec, kind: SpeciesSpec) -> Strategy:
        twin = dataclasses.replace(self, predator=kind.name == "predator")
        return Strategy._fit(twin.named(self._name) if self._name else twin, spec, kind)


def optimal_brood(q: float, r: float, alpha_ad: float, alpha_juv: float) -> float:
    """The m >= 0 that maximises q exp(-alpha_ad m) + r m exp(-alpha_juv m)."""
    k = 1 - alpha_ad / alpha_juv
    R = alpha_ad * q / r
    if R >= 1 and k >= -1:
        return 0.0
    if k == 0:
        return (1 - R) / alpha_juv  # Eq. 5
    argument = k * R * math.exp(k)
    if argument < -1 / math.e:
        return 0.0
    m = max(0.0, (1 - lambert(argument) / k) / alpha_juv)
    if k < -1 and q * math.exp(-alpha_ad * m) + r * m * math.exp(-alpha_juv * m) < q:
        return 0.0  # There are two peaks, and not breeding is the higher.
    return m


def lambert(x: float) -> float:
    """The principal branch of Lambert's function, by Halley's method. (scipy's can't be compiled.)"""
    p = math.sqrt(max(2 * (math.e * x + 1), 0.0))
    w = -1 + p - p * p / 3 + 11 * p**3 / 72 if x < -0.25 else math.log1p(x)
    for _ in range(5 if p > 1e-3 else 0):
        excess = w - x * math.exp(-w)
        w -= excess / (w + 1 - (w + 2) * excess / (2 * w + 2))
    return w
