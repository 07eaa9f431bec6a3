"""Singular points near bounds, at any size, and where fitness is not smooth."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from pytest import approx

import adaptive
from adaptive.evolution.gradients import trait_point
from tests.evolution import family

DISPERSAL = family.KnownFlow(root=0.0005, shape=family.SATURATING, bend=1.0)


def inner(result):
    return [point for point in result if point.classification != "boundary"]


@pytest.mark.parametrize("seed", range(60))
def test_every_class_is_right_and_the_error_covers_the_truth(seed):
    model, ends, name = family.member(seed)
    result = adaptive.singular(model, range=ends, grid=5, starts=1, jobs=1)
    (point,) = inner(result)
    assert (point.classification, result.notes) == (name, [])
    assert len(result) == (1 if point.attracts else 3)
    assert abs(point.traits["x"] - model.root) <= point.errors["x"] < abs(model.root - model.end) / 4
    assert point.errors["x"] < 1e-6 * model.width
    hessian = model.bend * family.steepness(model) ** 2
    if isinstance(model, family.KnownStages):  # λ² - 0.4 λ = 0.6 exp(advantage), at λ = 1.
        hessian *= 0.6 / 1.6
    assert abs(point.hessian[0][0] - hessian) <= point.hessian_stderr[0][0] + 1e-4 * abs(hessian)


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
    exact = trait_point.estimate
    rng = np.random.default_rng(0)

    def blurred(*arguments):
        found = exact(*arguments)
        return replace(
            found, batches=found.batches + rng.uniform(-1e-9, 1e-9, found.batches.shape), floor=found.floor + 1e-9
        )

    monkeypatch.setattr(trait_point, "estimate", blurred)
    (point,) = adaptive.singular(family.KnownStages(), range=(0, 1), grid=5, starts=1, jobs=1)
    assert point.classification == "css"
    assert abs(point.traits["x"] - 0.3) <= point.errors["x"] < 1e-4


PEAK, KINK, VALLEY, STEP, STEEP, CANCELLING, QUARTIC, CUBIC, NARROW, THREE, CUSP = range(11)


@dataclass(frozen=True)
class Shaped(adaptive.Flow):
    shape: int = PEAK
    large: float = 1e7
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        mean = sum(t.share * t.action.x for t in c.types)
        gap = action.x - mean
        off = action.x - 0.4321
        values = (
            -abs(off),
            -0.3 * abs(gap) - off**2,
            0.1 * abs(gap) - off**2,
            0.2 * np.sign(gap) - off**2,
            0.2 * math.tanh(1e6 * gap) - off**2,
            (self.large - off**2) - self.large,
            gap**4 - (mean - 0.4321) * gap,
            gap**3 - (mean - 0.4321) * gap,
            1 - math.exp(-0.5 * (1e5 * gap) ** 2) - off**2,
            -1e-3 * (math.log(1e5 * action.x + 1e-9) ** 2 - 4) ** 2 / (1 + 1e3 * mean),
            0.1 * math.sqrt(abs(gap)) - off**2,
        )
        return 300 - c.N + values[self.shape]


def singular(shape):
    return adaptive.singular(Shaped(shape), grid=11, starts=1, jobs=1)


@pytest.mark.parametrize(
    ("shape", "word", "invadable"), [(PEAK, "kink", False), (VALLEY, "kink", True), (CUSP, "cusp", True)]
)
def test_a_corner_has_no_curvature(shape, word, invadable):
    result = singular(shape)
    (point,) = result
    assert (point.traits["x"], point.classification) == (approx(0.4321, abs=1e-5), "jump")
    assert (point.attracts, point.locally_invadable, point.globally_invadable) == (True, invadable, invadable)
    assert word in point.reason and result.notes and not np.isfinite(point.hessian).any()


def test_a_kink_can_stop_evolution_over_a_stretch():
    """The slopes are ±0.3 - 2(x - 0.4321), so nothing nearby invades within 0.15 of 0.4321."""
    (point,) = singular(KINK)
    assert (point.interval, point.classification, point.locally_invadable) == (approx((0.3, 0.5)), "jump", False)


def test_a_jump_at_the_diagonal_is_told_from_a_steep_slope():
    step = singular(STEP)
    steep = singular(STEEP)
    assert "exponent is -0.2 just below and 0.2 just above" in step.notes[0]
    assert np.isnan(step.scan[:, 2]).all() and math.isnan(step[0].hessian[0][0])
    assert (steep.notes, steep.scan[:, 2]) == ([], approx(2e5 - 2 * (steep.scan[:, 0] - 0.4321), rel=1e-6))
    for result in (step, steep):
        assert [(point.traits["x"], point.classification) for point in result] == [(1, "boundary")]


@pytest.mark.parametrize(
    ("model", "name"),
    [*((Shaped(CANCELLING, 10.0**power), "css") for power in range(3, 9)), (Shaped(NARROW), "branching")],
)
def test_noise_and_narrow_features_are_not_corners(model, name):
    result = adaptive.singular(model, grid=11, starts=1, jobs=1)
    (point,) = result
    assert (point.classification, result.notes) == (name, [])
    assert abs(point.traits["x"] - 0.4321) <= point.errors["x"] < 1e-3


@pytest.mark.parametrize(("shape", "sides"), [(QUARTIC, "both sides"), (CUBIC, "one side")])
def test_finite_mutants_show_what_the_curvature_cannot(shape, sides):
    (point,) = singular(shape)
    assert (point.classification, point.locally_invadable) == ("neutral", True)
    assert f"invade on {sides}" in point.reason


def test_three_points_within_the_first_cell_of_the_scan():
    result = singular(THREE)
    assert [point.classification for point in result] == ["css", "repeller", "css"]
    assert [point.traits["x"] for point in result] == approx(1e-5 * np.exp([-2, 0, 2]), rel=1e-5)


def test_evolution_at_corners():
    peak, step = (adaptive.evolve(Shaped(shape), resident={"x": 0.6}) for shape in (PEAK, STEP))
    assert (peak.outcome, peak.final[0].traits["x"]) == ("uninvadable", approx(0.4321, abs=1e-6))
    assert "kink" in peak.notes[0]
    assert (step.outcome, step.final[0].traits["x"]) == ("invadable", 1)
    assert "jump at the diagonal" in step.notes[0]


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
    low, high = (one.traits["x"] for one in result.final)
    assert (result.events[0]["detail"], low < 0.0005 < high) == ("x=0.0005 branches", True)
