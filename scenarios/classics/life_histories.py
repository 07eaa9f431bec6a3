"""Life histories whose ESS is a rule. Its cue is a forecast, the plant's own size, or the time of year."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adaptive import Fixed, Map, Mesh, Scenario


@dataclass(frozen=True)
class Forecast(Map):
    """Seeds see c, the chance of a good year, before a share g germinates. Seedlings yield nothing in a bad one."""

    s: float = 0.85
    Y: float = 8.0

    actions = {"g": (0.0, 1.0)}
    density = "X"
    start = {"X": 3.0}
    limits = {"s": (0.0, 1.0), "Y": (0.0, math.inf)}
    labels = {"g": "germination $g$", "X": "seeds $X$", "c": "chance of a good year $c$", "time": "year"}

    def noise(self, rng: np.random.Generator, n: int) -> dict[str, Any]:
        """Draw n years' forecasts c, and the uniform numbers u that decide them: a year is good if u < c."""
        return {"c": rng.uniform(0.2, 1.0, n), "u": rng.random(n)}

    def cues(self, community: Any) -> dict[str, float]:
        return {"X": community.X, "c": community.c}

    def environment(self, community: Any) -> float:
        """Return the yield of each seedling, which falls with crowding and is 0 in a bad year."""
        seedlings = sum(resident.action.g * resident.density for resident in community.types)
        return float(self.Y / (1 + seedlings)) if community.u < community.c else 0.0

    def growth(self, action: Any, yield_each: float) -> float:
        return float(self.s * (1 - action.g) + action.g * yield_each)


def _normal(x: Any, mean: Any, deviation: float) -> Any:
    """Return the normal probability density at x."""
    return np.exp(-0.5 * ((x - mean) / deviation) ** 2) / (deviation * math.sqrt(2 * math.pi))


@dataclass(frozen=True)
class Monocarp(Map):
    """An evening primrose of log size z flowers with chance p, and then dies. Its seeds share a number of sites.

    The parameters are those of Ellner, Childs & Rees (2016), chapter 9.
    """

    seed_slope: float = 2.2
    sites: float = 100.0

    actions = {"p": (0.0, 1.0)}
    density = Mesh("n", 100, over=(-5.5, 6.5), axis="z")
    limits = {"sites": (1e-9, math.inf)}
    labels = {"p": "chance of flowering $p$", "z": "log size $z$", "n": "plants", "time": "year"}

    @cached_property
    def rosettes(self) -> Any:
        """The kernel of survival and growth, of shape (sizes next year, sizes this year)."""
        z = self.density.points
        next_size = self.density.width * _normal(z[:, None], 0.96 + 0.59 * z, 0.67)
        return next_size / (1 + np.exp(0.65 - 0.75 * z))  # Survival is logistic in z.

    @cached_property
    def seeds(self) -> Any:
        """The number of seeds that a flowering plant of each size sets."""
        return np.exp(1 + self.seed_slope * self.density.points)

    @cached_property
    def recruits(self) -> Any:
        """The share of new plants that has each size."""
        return self.density.width * _normal(self.density.points, -0.08, 0.76)

    def environment(self, community: Any) -> float:
        """Return the chance that a seed gets a site."""
        seeds = sum(np.sum(resident.action.p * self.seeds * resident.n) for resident in community.types)
        return float(self.sites / seeds) if seeds > 0 else 0.0

    def growth(self, action: Any, establishing: float) -> Any:
        """Return the projection matrix: plants that don't flower may grow, and those that do leave recruits."""
        return self.rosettes * (1 - action.p) + establishing * np.outer(self.recruits, action.p * self.seeds)


def rising(z: float, b0: float = -24.923541) -> float:
    """Return a chance of flowering that is logistic in log size z, with intercept b0 and slope 6.9."""
    return 0.5 + 0.5 * math.tanh((b0 + 6.9 * z) / 2)


@dataclass(frozen=True)
class Allocation(Map):
    """An annual puts a share u of each week's production into leaves V, and the rest into seed R."""

    weeks: int = 20
    r: float = 0.3

    actions = {"u": (0.0, 1.0)}
    density = ("V", "R")
    start = {"V": 0.5, "R": 0.0}
    limits = {"weeks": (1, 1000), "r": (0.0, math.inf)}
    labels = {"u": "share to leaves $u$", "V": "leaves $V$", "R": "seed $R$", "time": "week"}

    @property
    def season(self) -> int:
        """The number of steps in a year: one for each week of growth, and a last one for the winter."""
        return self.weeks + 1

    def growth(self, action: Any, community: Any) -> list[list[float]]:
        """Return the matrix that acts on (V, R). In winter the leaves die, and the seeds compete to replace them."""
        if community.time < self.weeks:
            return [[1 + self.r * action.u, 0.0], [self.r * (1 - action.u), 1.0]]
        return [[0.0, 1 / (1 + community.R)], [0.0, 0.0]]


SCENARIOS = (
    Scenario(
        Forecast(),
        name="forecast",
        description="A cue about the noise: germinating when the chance of a good year is known",
        resident=Fixed(g=0.4),
        mutants=(Fixed(g=0.2), Fixed(g=0.7)),
        ranges={"g": (0.05, 0.95)},
        settings={"steps": 100_000, "starts": 4},
        analyses={"derive": {}, "invade": {}},
    ),
    Scenario(
        Monocarp(),
        name="monocarp",
        description="The individual's own size as a cue: when to flower (Ellner, Childs & Rees 2016)",
        strategies={"rising": rising},
        resident="rising",
        mutants=("rising(b0=-22)", "rising(b0=-28)"),
        ranges={"b0": (-30.0, -20.0)},
        settings={"starts": 2},
        analyses={"derive": {}, "invade": {}, "pip": {"grid": 31}, "singular": {"grid": 11}},
    ),
    Scenario(
        Allocation(),
        name="allocation",
        description="A schedule: when an annual plant should turn from leaves to seed",
        resident=Fixed(u=0.5),
        mutants=(Fixed(u=0.3), Fixed(u=0.7)),
        ranges={"u": (0.05, 0.95)},
        settings={"starts": 2},
        analyses={"derive": {"cues": ["time"]}, "invade": {}, "pip": {"grid": 41}, "singular": {"grid": 11}},
    ),
)
