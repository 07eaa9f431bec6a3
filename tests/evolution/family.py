"""A family of models whose singular point, and its class, are known exactly.

Invasion fitness is nearly quadratic in a warped trait, which is 0 at the singular point. Warping keeps the class, but
lets fitness bend over a tiny distance beside a bound.
"""

import math
from dataclasses import dataclass

import numpy as np

from adaptive import Flow, Map

CLASSES = {"css": (-1, -1), "branching": (1, -1), "repeller": (1, 1), "garden-of-eden": (-1, 1)}
"""For each class, the signs of the parameters `bend` and `slope`."""

EVEN, LOGARITHM, ROOT, SATURATING = range(4)
"""The shapes of `warped`."""


def warped(model, x):
    """Return a monotonic function of the trait that is 0 at `root`. All but EVEN bend between there and `end`."""
    if model.shape == EVEN:
        return (x - model.root) / model.width
    ratio = (x - model.end) / (model.root - model.end)
    if model.shape == LOGARITHM:
        return math.log(0.999 * ratio + 0.001) / 3
    if model.shape == ROOT:
        return math.log(0.5 + 0.5 * math.sqrt(abs(ratio)))
    return (ratio - 1) / (ratio + 1)


def advantage(model, y, community):
    """Return the advantage in growth of a mutant whose trait is `y`, averaged over the residents.

    With u and v the warped traits of resident and mutant, it is slope u (v - u) + bend (v - u)² / 2, plus terms of
    higher order that give finite differences a truncation error.
    """
    total = 0.0
    for other in community.types:
        u = warped(model, other.action.x)
        change = warped(model, y) - u
        total += (
            other.share * change * (model.slope * u + model.bend * math.tanh(change) * (0.5 + 0.1 * math.sin(change)))
        )
    return total


@dataclass(frozen=True)
class Known:
    """The parameters that the models share.

    root: the singular point. `end` is the nearer bound, and `width` the width of the range.
    bend, slope: the curvature of fitness, and the slope of the gradient, at the root and in the warped trait.
    r: the residents' intrinsic growth rate.
    """

    root: float = 0.3
    end: float = 0.0
    width: float = 1.0
    shape: int = EVEN
    bend: float = -1.0
    slope: float = -1.0
    r: float = 1.0
    actions = {"x": (-1e8, 1e8)}


@dataclass(frozen=True)
class KnownFlow(Known, Flow):
    """Logistic growth in continuous time."""

    def growth(self, action, c):
        return self.r * (1 - c.N) + advantage(self, action.x, c)


@dataclass(frozen=True)
class KnownMap(Known, Map):
    """Ricker's map, which cycles for r above 2, and is chaotic at 3."""

    def growth(self, action, c):
        return math.exp(self.r * (1 - c.N) + advantage(self, action.x, c))


@dataclass(frozen=True)
class KnownStages(Known, Map):
    """Juveniles and adults, whose fecundity carries the advantage."""

    density = ("J", "A")

    def growth(self, action, c):
        return [[0.0, 3 * math.exp(advantage(self, action.x, c) - c.A)], [0.5, 0.4]]


def random_case(seed):
    """Return a model, its range, and the class of its one singular point.

    The range is from 1e-6 to 1e6 wide. The point lies anywhere from mid-range down to 1e-7 of the range from a bound.
    """
    rng = np.random.default_rng(seed)
    classification = list(CLASSES)[seed % 4]
    width = 10 ** rng.uniform(-6, 6)
    low = width * rng.choice([0.0, 0.0, -1.0, 0.37, -4.1])
    high = low + width
    share_from_end = 0.5 * 10 ** rng.uniform(math.log10(2e-7), 0) if seed % 5 else 1e-7
    if rng.random() < 0.5:
        end = low
        root = low + share_from_end * width
    else:
        end = high
        root = high - share_from_end * width
    bend, slope = np.array(CLASSES[classification]) * 10 ** rng.uniform(-1, 0, 2)
    ecologies = ((KnownFlow, 1.0), (KnownMap, 1.0), (KnownMap, 2.3), (KnownStages, 1.0))
    model_class, r = ecologies[rng.integers(4)]
    parameters = {"root": root, "end": end, "width": width, "bend": bend, "slope": slope, "r": r}
    model = model_class(shape=seed // 4 % 4, **{name: float(value) for name, value in parameters.items()})
    return model, (low, high), classification


def warp_slope(model):
    """Return the slope of `warped` at the root."""
    if model.shape == EVEN:
        return 1 / model.width
    return {LOGARITHM: 0.333, ROOT: 0.25, SATURATING: 0.5}[model.shape] / (model.root - model.end)
