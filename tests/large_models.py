"""Models with many stages, written as users write them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from adaptive import Flow, Map, Mesh

POINTS = 100
WIDTH = 12 / POINTS
SIZES = -5.5 + WIDTH * (np.arange(POINTS) + 0.5)


def bell(x, mean, sd):
    return np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))


GROW = WIDTH * bell(SIZES[:, None], 0.96 + 0.59 * SIZES[None, :], 0.67)
BORN = WIDTH * bell(SIZES, -0.08, 0.76)
LIVE = 1 / (1 + np.exp(0.65 - 0.75 * SIZES))
SEEDS = np.exp(1 + 2.2 * SIZES)


def flowering(b0):
    return 1 / (1 + np.exp(-b0 - 6.9 * SIZES))


def kernel(b0, establishing):
    p = flowering(b0)
    return GROW * (LIVE * (1 - p)) + establishing * np.outer(BORN, p * SEEDS)


class Oenothera(Map):
    """An integral projection model of a monocarp, with a name for each size class. Recruits share 100 sites."""

    actions = {"b0": (-30.0, -20.0)}
    density = tuple(f"n{i}" for i in range(POINTS))

    def environment(self, community):
        seeds = 0.0
        for t in community.types:
            n = np.array([getattr(t, name) for name in self.density])
            seeds += np.sum(flowering(t.action.b0) * SEEDS * n)
        return 100 / seeds

    def growth(self, action, establishing):
        return kernel(action.b0, establishing)


class RandomYears(Map):
    """The same on a mesh, with good and bad years for recruits."""

    actions = {"b0": (-30.0, -20.0)}
    density = Mesh("n", POINTS)

    def noise(self, rng, n):
        return dict(year=rng.lognormal(0, 0.5, n))

    def environment(self, community):
        return 100 * community.year / sum((flowering(t.action.b0) * SEEDS) @ t.n for t in community.types)

    def growth(self, action, establishing):
        return kernel(action.b0, establishing)


@dataclass(frozen=True)
class Ages(Map):
    """A Leslie matrix, filled in a loop."""

    ages: int = 60
    actions = {"effort": (0.05, 0.95)}

    @property
    def density(self):
        return Mesh("a", self.ages, axis="age")

    def growth(self, action, c):
        L = np.zeros((self.ages, self.ages))
        for i in range(self.ages):
            L[0, i] = 2 * action.effort / (1 + c.total) if i >= 2 else 0.0
            if i + 1 < self.ages:
                L[i + 1, i] = 0.9 * (1 - action.effort**2) if i >= 2 else 0.8
        return L


@dataclass(frozen=True)
class River(Flow):
    """Logistic growth along a line of cells with closed ends. The rate of diffusion evolves."""

    cells: int = 200
    dense: bool = False
    actions = {"D": (0.0, 1.0)}

    @property
    def density(self):
        return Mesh("u", self.cells, over=(0, 1), axis="position")

    @cached_property
    def resource(self):
        return 1 + 0.8 * np.cos(np.pi * self.density.points)

    @cached_property
    def laplace(self):
        diagonal = np.full(self.cells, -2.0)
        beside = np.ones(self.cells - 1)
        diagonal[[0, -1]] = -1
        return sparse.diags([beside, diagonal, beside], [-1, 0, 1], format="csr") * self.cells**2

    def growth(self, action, c):
        matrix = action.D * self.laplace + sparse.diags(self.resource - c.u)
        return matrix.toarray() if self.dense else matrix
