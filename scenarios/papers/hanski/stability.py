"""The local stability of the equilibrium of Hanski et al.'s model, from its Jacobian in closed form, at u = 0."""

import math

from scenarios.papers.hanski.model import Predators


def _equilibrium_density(model: Predators) -> float:
    """Return the density of voles at equilibrium, which the density of specialists equals."""
    from scipy.optimize import brentq

    def growth(X: float) -> float:
        return model.r * (1 - X / model.Z) - model.a * X / (1 + X) - model.generalists(X)

    return float(brentq(growth, 0, model.Z, xtol=1e-14))


def trace(model: Predators) -> float:
    """Return the trace of the Jacobian at the equilibrium, which is unstable where this is positive."""
    X = _equilibrium_density(model)
    generalist_slope = model.G  # The derivative of `model.generalists` at X.
    if model.F > 0:
        generalist_slope *= (model.F**2 - X**2) / (X**2 + model.F**2) ** 2
    return float(X * (-model.r / model.Z + model.a * X / (1 + X) ** 2 - generalist_slope) - model.s)


def hopf_period(model: Predators) -> float:
    """Return the period of small cycles about the equilibrium. The model must be at a Hopf point, with trace 0."""
    X = _equilibrium_density(model)
    determinant = model.s * (model.a * X / (1 + X) - model.s)
    return 2 * math.pi / math.sqrt(determinant)
