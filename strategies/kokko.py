"""The optimal brood size of Kokko & Ruxton (2000), Eqs. 2-5, extended to unequal costs for adults and juveniles."""

import dataclasses
import math
from typing import Any

from adaptive import Strategy
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec

_SERIES_BELOW = -0.25
"""Below this x, the first guess at Lambert's W(x) is its series about the branch point, x = -1/e.

At higher x, the first guess is ln(1 + x).
"""

_SERIES_SUFFICES = 1e-3
"""Lambert's W(x) is taken from its series about x = -1/e alone, if p = sqrt(2 (e x + 1)) is at most this.

There the series is accurate, whereas Halley's method would divide by W + 1, which is nearly 0.
"""

_HALLEY_STEPS = 5
"""The number of steps of Halley's method for Lambert's W. Each step about triples the number of correct digits."""


@dataclasses.dataclass(frozen=True, repr=False)
class BroodRule(Strategy):
    """The brood that maximises the parent's survival plus `r` times its recruits. The paper has r = 0.5.

    It suits either species of a Kokko & Ruxton model, and sets `predator` from the species that it is given to.
    """

    r: float = 0.5
    predator: bool = dataclasses.field(default=False, kw_only=True)
    limits = {"r": (1e-9, math.inf)}

    def act(self, X: float, Y: float, model: Any) -> float:
        """Return the brood at the prey density X and the predator density Y."""
        if self.predator:
            q = model.predator_survival_ratio(X, Y)
            return optimal_brood(q, self.r, model.predator_alpha_ad, model.predator_alpha_juv)
        q = model.prey_survival_ratio(X, Y)
        return optimal_brood(q, self.r, model.prey_alpha_ad, model.prey_alpha_juv)

    def _fit(self, spec: ModelSpec, species_spec: SpeciesSpec) -> Strategy:
        fitted = dataclasses.replace(self, predator=species_spec.name == "predator")
        if self._name:
            fitted = fitted.named(self._name)
        return Strategy._fit(fitted, spec, species_spec)


def optimal_brood(q: float, r: float, alpha_ad: float, alpha_juv: float) -> float:
    """Return the brood m >= 0 that maximises q exp(-alpha_ad m) + r m exp(-alpha_juv m).

    q: adult survival over juvenile survival, at a brood of 0.
    r: the value of a recruit, relative to the parent.
    alpha_ad, alpha_juv: how steeply the log survival of the parent, and of each juvenile, falls with the brood.
    """
    # The derivative is 0 where 1 - alpha_juv m = R exp(k alpha_juv m), which Lambert's function solves.
    k = 1 - alpha_ad / alpha_juv
    R = alpha_ad * q / r
    if R >= 1 and k >= -1:  # The value falls from m = 0 on.
        return 0.0
    if k == 0:
        return (1 - R) / alpha_juv  # Eq. 5
    argument = k * R * math.exp(k)
    if argument < -1 / math.e:  # The derivative has no root.
        return 0.0
    m = max(0.0, (1 - lambert(argument) / k) / alpha_juv)
    if k < -1:  # There may be a second peak at m = 0, whose value is q.
        value = q * math.exp(-alpha_ad * m) + r * m * math.exp(-alpha_juv * m)
        if value < q:
            return 0.0
    return m


def lambert(x: float) -> float:
    """Return the principal branch of Lambert's W(x), for x >= -1/e, by Halley's method. scipy's can't be compiled."""
    p = math.sqrt(max(2 * (math.e * x + 1), 0.0))  # The variable of the series about the branch point.
    w = -1 + p - p * p / 3 + 11 * p**3 / 72 if x < _SERIES_BELOW else math.log1p(x)
    if p > _SERIES_SUFFICES:
        for _ in range(_HALLEY_STEPS):
            residual = w - x * math.exp(-w)
            w -= residual / (w + 1 - (w + 2) * residual / (2 * w + 2))
    return w
