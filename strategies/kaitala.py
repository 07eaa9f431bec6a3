"""The density-dependent breeding rule of Kaitala, Mappes & Ylönen (1997), Eqs. 23-25."""

import math
from dataclasses import dataclass
from typing import Any

from adaptive import Strategy

_TINY = 1e-300
"""It stands for a survival of 0 in a logarithm."""


@dataclass(frozen=True, repr=False)
class KaitalaNorm(Strategy):
    """Delay just so often that delaying and breeding pay alike, if everybody does the same."""

    def act(self, X: float, model: Any) -> tuple[float, float]:
        if self.balance(X, 0.0, model)[1] >= 0:  # Eq. 25
            f1 = 0.0
        elif self.balance(X, 1.0, model)[1] <= 0:
            f1 = 1.0
        else:
            low = 0.0
            high = 1.0
            for _ in range(53):
                f1 = (low + high) / 2
                if self.balance(X, f1, model)[1] < 0:
                    low = f1
                else:
                    high = f1
        return self.balance(X, f1, model)[0], f1

    def balance(self, X: float, f1: float, model: Any) -> tuple[float, float]:
        """For a given f1: the f0 of Eq. 23, and the gain from breeding in spring, R - q (Eq. 24)."""
        spring = (1 - f1) * model.s_M * X
        YM = math.exp(model.rho_M - model.beta_M * spring)
        old = model.s_J * (spring + f1 * X)
        young = model.s_J * spring * YM
        room = model.rho_J + math.log(model.s_J) - model.beta_J * old  # The crowding that would leave q = 1.
        f0 = 1.0 if room <= 0 else 0.0 if room >= model.beta_J * young else 1 - room / (model.beta_J * young)
        q = model.s_J * math.exp(model.rho_J - model.beta_J * (old + (1 - f0) * young))
        return f0, model.s_M * (YM * (f0 + (1 - f0) * q) + q) - q


@dataclass(frozen=True, repr=False)
class ScaledNorm(Strategy):
    """The norm of a female who takes the density to be `perception` times what it is. At 1 it is the norm.

    A PIP calls it millions of times, so Eqs. 23-25 are solved in closed form. Breeding in spring pays if
    s_M YM > (1 - s_M) min(q, 1), with the q that f0 = 1 leaves, and the logs of YM and q are linear in f1.
    """

    perception: float = 1.0
    limits = {"perception": (0.0, math.inf)}

    def act(self, X: float, model: Any) -> tuple[float, float]:
        seen = self.perception * X
        spring = model.beta_M * model.s_M * seen
        summer = model.beta_J * model.s_J * seen
        gain = model.rho_M + math.log(max(model.s_M, _TINY) / max(1 - model.s_M, _TINY)) - spring
        room = model.rho_J + math.log(max(model.s_J, _TINY)) - summer * model.s_M
        crowding = summer * (1 - model.s_M)
        f1 = min(_share_at_zero(gain, spring), _share_at_zero(gain - room, spring + crowding))
        room -= crowding * f1
        if room <= 0:
            return 1.0, f1
        young = summer * model.s_M * (1 - f1) * math.exp(model.rho_M - spring * (1 - f1))
        return _share_at_zero(room - young, young), f1


def _share_at_zero(start: float, slope: float) -> float:
    """The share at which start + slope * share rises through 0, or the end of [0, 1] that is nearest to doing so."""
    if start >= 0:
        return 0.0
    return 1.0 if start + slope <= 0 else -start / slope
