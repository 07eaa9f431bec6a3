"""The paper's conditions for the equilibrium to be unstable (Eqs. 14-20 and 23).

They are stated in two quantities. D is the strength of direct density dependence, which the paper writes as -q_h. The
elasticity E is how sharply aggressiveness responds to density. That response is to a weighted mean of two years'
densities, in which the earlier year has the weight w.
"""

import math

from scenarios.papers.grouse.model import Grouse

_STEP = 1e-5
"""The relative step of central differences. It trades truncation error against rounding error."""


def direct_dependence(model: Grouse) -> float:
    """Return D, the strength of direct density dependence at equilibrium (Eq. 15), for any recruitment function."""
    x = model.resting_aggressiveness(1.0)
    q_difference = model.q(x * (1 + _STEP)) - model.q(x * (1 - _STEP))
    return -model.b * q_difference / (2 * _STEP) * math.exp(-model.k * x)


def elasticity(model: Grouse, H: float, r: float) -> float:
    """Return E, the proportional change of aggressiveness over that of density: Delta / delta in Eq. 18."""
    slope = (model.F(1 + _STEP, r) - model.F(1 - _STEP, r)) / (2 * _STEP)
    if model.updating == "additive":
        return slope * model.gamma / model.resting_aggressiveness(H)
    return slope


def threshold(D: float, w: float) -> float:
    """Return the E above which the equilibrium is unstable (Eq. 14), for D < 2 and no survival cost."""
    if w > D / 4:
        return 1 / w  # A Neimark-Sacker bifurcation.
    return 2 * (2 - D) / (D * (1 - 2 * w))  # A period doubling.


def sufficient(D: float) -> float:
    """Return the E above which the equilibrium is unstable whatever w is (Eqs. 16 and 19)."""
    return 4 / D


def necessary(D: float) -> float:
    """Return the E below which the equilibrium is locally stable whatever w is (Eqs. 17 and 20)."""
    return min(1.0, 2 * (2 - D) / D)


def printed_q_h(model: Grouse) -> float:
    """Return q_h by the formula that follows Eq. 22, for Beverton-Holt recruitment."""
    return -model.theta * (model.b + model.s - 1) * (1 - model.s) / model.b


def printed_example(theta: float) -> tuple[float, float]:
    """Return the necessary and the sufficient E by Eq. 23 as it is printed, for theta < 3."""
    return min(1.0, 2 * (3 - theta) / theta), 6 / theta
