"""The density-dependent breeding rule of Kaitala, Mappes & Ylönen (1997), Eqs. 23-25.

The symbols are the paper's. A year has two breeding seasons, spring (M) and summer (J), each with a survival s and a
Ricker fecundity exp(rho - beta * breeders).

X: the density of overwintered females.
f1: the share of overwintered females that skips breeding in spring.
f0: the share of spring-born females that delays breeding until the next year.
YM: the young of a female who breeds in spring.
q: the value of breeding in summer, which is survival times fecundity. Delaying until the next year is worth 1.
"""

import math
from dataclasses import dataclass
from typing import Any

from adaptive import Strategy

_TINY = 1e-300
"""This stands for a probability of 0 in a logarithm."""

_BISECTIONS = 53
"""The number of bisections of [0, 1] in the search for f1: one for each bit of a float's precision."""


@dataclass(frozen=True, repr=False)
class KaitalaNorm(Strategy):
    """The paper's rule: delay just so often that delaying and breeding pay alike, if everybody does so."""

    def act(self, X: float, model: Any) -> tuple[float, float]:
        """Return (f0, f1). By Eq. 25, f1 is where the gain from breeding in spring is 0, or else a bound."""
        if self.balance(X, 0.0, model)[1] >= 0:  # Breeding pays even if everybody else breeds.
            f1 = 0.0
        elif self.balance(X, 1.0, model)[1] <= 0:  # Breeding doesn't pay even if nobody else breeds.
            f1 = 1.0
        else:
            low = 0.0
            high = 1.0
            for _ in range(_BISECTIONS):
                f1 = (low + high) / 2
                gain = self.balance(X, f1, model)[1]
                if gain < 0:
                    low = f1
                else:
                    high = f1
        f0 = self.balance(X, f1, model)[0]
        return f0, f1

    def balance(self, X: float, f1: float, model: Any) -> tuple[float, float]:
        """Return the f0 of Eq. 23, and the gain from breeding in spring, if everybody has this f1.

        The gain is R - q (Eq. 24). R is the value of breeding in spring, and q that of waiting for summer.
        """
        spring_breeders = (1 - f1) * model.s_M * X
        YM = math.exp(model.rho_M - model.beta_M * spring_breeders)
        # These are the overwintered and the spring-born females that live to breed in summer, if they choose to.
        old = model.s_J * (spring_breeders + f1 * X)
        young = model.s_J * spring_breeders * YM

        # The young breed in summer until their crowding brings q down to 1.
        log_q_without_young = model.rho_J + math.log(model.s_J) - model.beta_J * old
        if log_q_without_young <= 0:
            f0 = 1.0
        elif log_q_without_young >= model.beta_J * young:
            f0 = 0.0
        else:
            f0 = 1 - log_q_without_young / (model.beta_J * young)

        q = model.s_J * math.exp(model.rho_J - model.beta_J * (old + (1 - f0) * young))
        R = model.s_M * (YM * (f0 + (1 - f0) * q) + q)
        return f0, R - q


@dataclass(frozen=True, repr=False)
class ScaledNorm(Strategy):
    """The rule of a female who follows `KaitalaNorm`, but takes the density to be `perception` times what it is.

    A PIP calls it millions of times, so Eqs. 23-25 are solved in closed form. Breeding in spring pays if
    s_M YM > (1 - s_M) min(q, 1), where q is the value of breeding in summer if no young do (f0 = 1). The logarithms of
    YM and of that q are linear in f1.
    """

    perception: float = 1.0
    limits = {"perception": (0.0, math.inf)}

    def act(self, X: float, model: Any) -> tuple[float, float]:
        """Return (f0, f1) at the density that the female perceives."""
        perceived = self.perception * X
        spring_crowding = model.beta_M * model.s_M * perceived
        summer_crowding = model.beta_J * model.s_J * perceived

        # At f1 = 0, log_gain is log(s_M YM / (1 - s_M)). It rises with f1, at the slope spring_crowding.
        survival_odds = max(model.s_M, _TINY) / max(1 - model.s_M, _TINY)
        log_gain = model.rho_M + math.log(survival_odds) - spring_crowding
        # At f1 = 0, log_q is log q without the young. It falls with f1, since all who skip spring live to summer.
        log_q = model.rho_J + math.log(max(model.s_J, _TINY)) - summer_crowding * model.s_M
        log_q_decline = summer_crowding * (1 - model.s_M)

        # Breeding pays from the first f1 at which log_gain reaches either 0 or log_q.
        f1 = min(
            _zero_crossing(log_gain, spring_crowding),
            _zero_crossing(log_gain - log_q, spring_crowding + log_q_decline),
        )
        log_q -= log_q_decline * f1
        if log_q <= 0:
            return 1.0, f1
        YM = math.exp(model.rho_M - spring_crowding * (1 - f1))
        crowding_by_young = summer_crowding * model.s_M * (1 - f1) * YM
        f0 = _zero_crossing(log_q - crowding_by_young, crowding_by_young)
        return f0, f1


def _zero_crossing(start: float, slope: float) -> float:
    """Return the least share in [0, 1] at which start + slope * share is at least 0, or 1 if there is none."""
    if start >= 0:
        return 0.0
    if start + slope <= 0:
        return 1.0
    return -start / slope
