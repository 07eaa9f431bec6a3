"""The density-dependent breeding rule of Kaitala, Mappes & Ylönen (1997), Eqs. 23-25."""

import math
from dataclasses import dataclass
from typing import Any

from adaptive import Strategy


@dataclass(frozen=True, repr=False)
class KaitalaNorm(Strategy):
    """Delay just so often that delaying and breeding pay alike, if everybody does the same."""

    def act(self, X: float, model: Any) -> tuple[float, float]:
        if self.balance(X, 0.0, model)[1] >= 0:  # Eq. 25
            f1 = 0.0
        elif self.balance(X, 1.0, model)[1] <= 0:
            f1 = 1.0
        else:
            low, high = 0.0, 1.0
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
        old, young = model.s_J * (spring + f1 * X), model.s_J * spring * YM
        room = model.rho_J + math.log(model.s_J) - model.beta_J * old  # The crowding that would leave q = 1.
        f0 = 1.0 if room <= 0 else 0.0 if room >= model.beta_J * young else 1 - room / (model.beta_J * young)
        q = model.s_J * math.exp(model.rho_J - model.beta_J * (old + (1 - f0) * young))
        return f0, model.s_M * (YM * (f0 + (1 - f0) * q) + q) - q
