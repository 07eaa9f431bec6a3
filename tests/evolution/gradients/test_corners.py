"""Jumps, kinks and cusps of invasion fitness are reported, and rounding or narrow smooth features are not."""

import math

import numpy as np
import pytest
from pytest import approx

import adaptive
from tests.evolution.shapes import CANCELLING, CUSP, KINK, NARROW, PEAK, STEEP, STEP, VALLEY, Shaped, singular_points_of

VALUE = 0
GRADIENT = 2
"""The columns of a result's `scan` that hold the resident's trait and the gradient."""


@pytest.mark.parametrize(
    ("shape", "word", "invadable"), [(PEAK, "kink", False), (VALLEY, "kink", True), (CUSP, "cusp", True)]
)
def test_a_corner_has_no_curvature(shape, word, invadable):
    result = singular_points_of(shape)
    (point,) = result
    assert (point.traits["x"], point.classification) == (approx(0.4321, abs=1e-5), "jump")
    assert (point.attracts, point.locally_invadable, point.globally_invadable) == (True, invadable, invadable)
    assert word in point.reason
    assert result.notes
    assert not np.isfinite(point.hessian).any()


@pytest.mark.quick
def test_a_kink_can_stop_evolution_over_a_stretch():
    """The slopes are ±0.3 - 2(x - 0.4321), so nothing nearby invades within 0.15 of 0.4321."""
    (point,) = singular_points_of(KINK)
    assert (point.interval, point.classification, point.locally_invadable) == (approx((0.3, 0.5)), "jump", False)


@pytest.mark.quick
def test_a_jump_at_the_diagonal_is_told_from_a_steep_slope():
    step = singular_points_of(STEP)
    steep = singular_points_of(STEEP)
    assert "exponent is -0.2 just below and 0.2 just above" in step.notes[0]
    assert np.isnan(step.scan[:, GRADIENT]).all()
    assert math.isnan(step[0].hessian[0][0])
    assert steep.notes == []
    assert steep.scan[:, GRADIENT] == approx(2e5 - 2 * (steep.scan[:, VALUE] - 0.4321), rel=1e-6)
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


def test_evolution_at_corners():
    peak = adaptive.evolve(Shaped(PEAK), resident={"x": 0.6})
    assert (peak.outcome, peak.final[0].traits["x"]) == ("uninvadable", approx(0.4321, abs=1e-6))
    assert "kink" in peak.notes[0]
    step = adaptive.evolve(Shaped(STEP), resident={"x": 0.6})
    assert (step.outcome, step.final[0].traits["x"]) == ("invadable", 1)
    assert "jump at the diagonal" in step.notes[0]
