"""Published kinds of model that are slow to settle, stiff, or slow to evaluate."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from adaptive import Flow, Map

DAYS = np.arange(3651.0)
CAPACITY = 1 + 0.1 * np.random.default_rng(1).normal(size=len(DAYS))


@dataclass(frozen=True)
class Lethargy(Flow):
    """Infected hosts move, then rest. Hosts turn over at `d`, far more slowly than infections."""

    d: float = 1e-4
    recovery: float = 0.065

    actions = {"alpha": (0.01, 3.0)}
    density = ("M", "R")
    variables = ("S",)

    def growth(self, action, c):
        a = action.alpha
        leaving = self.d + self.recovery
        return [[0.8 * a * c.S - leaving - a * a, 0.08 * a * c.S], [a * a, -leaving - 0.01 * a * a]]

    def update(self, c):
        force = sum(t.action.alpha * (0.8 * t.M + 0.08 * t.R) for t in c.types)
        return {"S": self.d * (1 - c.S) - force * c.S + self.recovery * (c.M + c.R)}


@dataclass(frozen=True)
class Chemostat(Flow):
    """Consumers that feed for 60% of the year."""

    season: float = 365.0

    actions = {"mu": (0.5, 3.0), "h": (0.5, 5.0)}
    variables = ("R",)

    def uptake(self, action, c):
        return action.mu * c.R / (c.R + action.h) if c.time < 0.6 * self.season else 0.0

    def growth(self, action, c):
        return self.uptake(action, c) - 0.2

    def update(self, c):
        return {"R": 20 - c.R - sum(self.uptake(t.action, c) * t.density for t in c.types)}


@dataclass(frozen=True)
class Seeds(Map):
    """Seed size, after Geritz et al. (1999). At x = 1 a seed leaves 0.9999994 others."""

    actions = {"x": (0.01, 1.0)}

    def environment(self, community):
        return community.total, sum(t.share * math.exp(4.5 * t.action.x) for t in community.types)

    def growth(self, action, environment):
        seeds, ability = environment
        rival = ability / math.exp(4.5 * action.x)
        wins = sum(math.exp(-seeds) * seeds**k / math.gamma(k + 1) / (1 + k * rival) for k in range(60))
        return max(0.0, 1 - 2 * math.exp(-15 * action.x)) / action.x * wins


@dataclass(frozen=True)
class Crop(Map):
    """An epidemic within each season, which scipy integrates, so that nothing can be compiled."""

    actions = {"beta": (0.5, 8.0)}
    density = "P"

    def environment(self, community):
        seeded = 1 - math.exp(-community.total)
        beta = np.array([t.action.beta for t in community.types])

        def rates(_, y):
            return [-y[0] * (beta @ y[2:]), y[0], *((beta * y[0] - 1) * y[2:])]

        first = [1 - seeded, 0.0, *(seeded * t.share for t in community.types)]
        return solve_ivp(rates, (0, 1), first, rtol=1e-8, atol=1e-10).y[1, -1], seeded / community.total

    def growth(self, action, environment):
        exposure, primary = environment
        return 2 * primary * math.exp(action.beta * exposure - 1 - 2 * (action.beta / 5) ** 2)


@dataclass(frozen=True)
class Record(Flow):
    """Logistic growth under ten years of daily weather."""

    season: float = 3650.0

    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        return np.interp(c.time, DAYS, CAPACITY) - c.N - action.x**2
