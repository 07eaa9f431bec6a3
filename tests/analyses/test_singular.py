"""`singular` finds and classifies points whose place and class are known, and `evolve` ends at them."""

from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

import adaptive
from tests import models


@dataclass(frozen=True)
class Quadratic(adaptive.Flow):
    """s(y; x) = bend (y - x)² / 2 + slope (x - 0.3)(y - x)."""

    bend: float
    slope: float
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        mean = sum(t.share * t.action.x for t in c.types)
        return 1 - c.N + self.bend * (action.x - mean) ** 2 / 2 + self.slope * (mean - 0.3) * (action.x - mean)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("bend", "slope", "classes"),
    [
        (-1, -1, ["css"]),
        (1, -1, ["branching"]),
        (0, -1, ["neutral"]),
        (1, 1, ["boundary", "repeller", "boundary"]),
        (-1, 1, ["boundary", "garden-of-eden", "boundary"]),
    ],
)
def test_every_class(bend, slope, classes):
    points = adaptive.singular(Quadratic(bend, slope), grid=12, starts=1).points
    assert [point.classification for point in points] == classes
    inner = points[len(points) // 2]
    assert (inner.traits["x"], inner.hessian[0][0], inner.jacobian[0][0]) == approx((0.3, bend, slope), abs=1e-6)
    assert (inner.attracts, inner.locally_invadable) == (slope < 0, bend > 0)


def test_a_stretch_without_selection():
    (point,) = adaptive.singular(Quadratic(0, 0), starts=1)
    assert (point.classification, point.interval) == ("neutral", (0, 1))


class Cliff(adaptive.Flow):
    """The selection gradient jumps from 1 to -2 at x = 0.4321."""

    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        mean = sum(t.share * t.action.x for t in c.types)
        return 1 - c.N + (action.x - mean) * (1 if mean < 0.4321 else -2)


def test_a_discontinuity_is_a_jump_and_traps_evolution():
    (point,) = adaptive.singular(Cliff(), starts=1)
    assert (point.classification, point.traits["x"], point.attracts) == ("jump", approx(0.4321, abs=1e-6), True)
    result = adaptive.evolve(Cliff())
    assert (result.outcome, result.final[0].traits["x"]) == ("jump", approx(0.4321, abs=1e-4))


def test_a_singular_point_in_chaos_has_an_honest_error():
    (point,) = adaptive.singular(models.RKMap(), range=(0.22, 0.45), grid=8, starts=1, steps=100_000)
    assert abs(point.traits["x"] - 0.3) < 4 * point.errors["x"] < 0.01
    assert (point.attractor, point.attracts) == ("chaotic", True)


class TwoTraits(adaptive.Flow):
    """Fitness has one peak, at a = 0.2 and b = -0.1."""

    actions = {"a": (-1.0, 1.0), "b": (-1.0, 1.0)}

    def growth(self, action, c):
        a = action.a - 0.2
        b = action.b + 0.1
        return 5 - c.N - a * a - 2 * b * b + a * b


def test_two_traits_of_one_species():
    (point,) = adaptive.singular(TwoTraits(), grid=6, starts=1)
    assert (point.traits, point.classification) == (approx({"a": 0.2, "b": -0.1}, abs=1e-8), "css")
    assert np.array(point.hessian) == approx(np.array([[-2, 1], [1, -4]]), abs=1e-6)
    assert adaptive.evolve(TwoTraits()).final[0].traits == approx(point.traits, abs=1e-7)
