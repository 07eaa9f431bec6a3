"""Singular points get the right class and an error that covers the truth, near bounds and in units of any size."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from pytest import approx

import adaptive
from adaptive.evolution.gradients import trait_point
from tests.evolution import family
from tests.evolution.shapes import CUBIC, QUARTIC, THREE, singular_points_of

DISPERSAL = family.KnownFlow(root=0.0005, shape=family.SATURATING, bend=1.0)
"""A branching point at a rate of 0.0005, far closer to the bound than any grid's spacing."""


def interior_points(result):
    return [point for point in result if point.classification != "boundary"]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(60))
def test_every_class_is_right_and_the_error_covers_the_truth(seed):
    model, ends, classification = family.random_case(seed)
    result = adaptive.singular(model, range=ends, grid=5, starts=1, jobs=1)
    (point,) = interior_points(result)
    assert (point.classification, result.notes) == (classification, [])
    assert len(result) == (1 if point.attracts else 3)  # Beside a repeller, each bound is a point too.
    assert abs(point.traits["x"] - model.root) <= point.errors["x"] < abs(model.root - model.end) / 4
    assert point.errors["x"] < 1e-6 * model.width
    hessian = model.bend * family.warp_slope(model) ** 2
    if isinstance(model, family.KnownStages):  # λ² - 0.4 λ = 0.6 exp(advantage), at λ = 1.
        hessian *= 0.6 / 1.6
    assert abs(point.hessian[0][0] - hessian) <= point.hessian_stderr[0][0] + 1e-4 * abs(hessian)


@pytest.mark.quick
@pytest.mark.parametrize("options", [{"range": (0, 1)}, {"range": (1e-9, 1)}, {"range": (1e-9, 1), "log": True}])
def test_a_small_rate_that_branches(options):
    (point,) = adaptive.singular(DISPERSAL, grid=9, starts=1, **options)
    assert (point.traits["x"], point.classification) == (approx(0.0005, rel=1e-7), "branching")
    assert (point.hessian[0][0], point.jacobian[0][0]) == approx((1e6, -1e6), rel=1e-4)


def test_a_small_rate_on_chaos():
    model = family.KnownMap(root=0.0005, shape=family.SATURATING, bend=1.0, r=3.0)
    (point,) = adaptive.singular(model, range=(0, 1), grid=5, starts=1, steps=2000, transient=1000)
    assert (point.attractor, point.classification) == ("chaotic", "branching")
    assert abs(point.traits["x"] - 0.0005) < 3 * point.errors["x"] < 1e-5


def test_the_solvers_uncertainty_is_in_the_error(monkeypatch):
    """Each exponent gets a random error of up to 1e-9, and declares it in its floor as an inexact solver would."""
    exact = trait_point.estimate
    rng = np.random.default_rng(0)

    def blurred(*arguments):
        exponents = exact(*arguments)
        errors = rng.uniform(-1e-9, 1e-9, exponents.batches.shape)
        return replace(exponents, batches=exponents.batches + errors, floor=exponents.floor + 1e-9)

    monkeypatch.setattr(trait_point, "estimate", blurred)
    (point,) = adaptive.singular(family.KnownStages(), range=(0, 1), grid=5, starts=1, jobs=1)
    assert point.classification == "css"
    assert abs(point.traits["x"] - 0.3) <= point.errors["x"] < 1e-4


@pytest.mark.quick
@pytest.mark.parametrize(("shape", "sides"), [(QUARTIC, "both sides"), (CUBIC, "one side")])
def test_finite_mutants_show_what_the_curvature_cannot(shape, sides):
    (point,) = singular_points_of(shape)
    assert (point.classification, point.locally_invadable) == ("neutral", True)
    assert f"invade on {sides}" in point.reason


def test_three_points_within_the_first_cell_of_the_scan():
    result = singular_points_of(THREE)
    assert [point.classification for point in result] == ["css", "repeller", "css"]
    assert [point.traits["x"] for point in result] == approx(1e-5 * np.exp([-2, 0, 2]), rel=1e-5)


@dataclass(frozen=True)
class Virulence(adaptive.Flow):
    """The best `alpha` is `mu`, and the best `b` is 0.3 `size`."""

    mu: float = 2e-4
    size: float = 1e3
    actions = {"alpha": (0.0, 1.0), "b": (-1e3, 1e3)}

    def growth(self, action, c):
        spread = 10 * math.sqrt(action.alpha) * math.exp(-((action.b / self.size - 0.3) ** 2))
        return spread * (1 - c.N) - self.mu - action.alpha


def test_two_traits_of_very_different_sizes():
    (point,) = adaptive.singular(Virulence(), ["alpha", "b"], grid=2, starts=1)
    assert point.classification == "css"
    for name, value in (("alpha", 2e-4), ("b", 300)):
        assert abs(point.traits[name] - value) <= point.errors[name] < 1e-5 * value
    result = adaptive.evolve(Virulence(), resident={"alpha": 0.001, "b": 200})
    assert (result.outcome, result.final[0].traits) == ("uninvadable", approx(point.traits, rel=1e-5))


def test_a_small_rate_branches_in_evolution():
    result = adaptive.evolve(DISPERSAL, range=(0, 1), resident={"x": 0.002}, max_moves=40)
    low, high = (branch.traits["x"] for branch in result.final)
    assert result.events[0]["detail"] == "x=0.0005 branches"
    assert low < 0.0005 < high
