"""The bounds from power iteration, against LAPACK."""

import math

import numpy as np
import pytest

from adaptive.solvers.linear.power_iteration import BOUNDS_MET, POWERS_PER_ROUND, power_bounds

pytestmark = pytest.mark.quick


def bounds(matrix):
    vector = np.ones(len(matrix))
    low, high = power_bounds(vector, np.empty((POWERS_PER_ROUND, len(matrix))), matrix)
    return low, high, vector


@pytest.mark.parametrize("size", [4, 9, 10, 11])
def test_the_bounds_meet_at_the_eigenvalue_with_its_left_vector(size):
    matrix = np.random.default_rng(size).random((size, size))
    low, high, vector = bounds(matrix)
    assert [low, high] == pytest.approx([abs(np.linalg.eigvals(matrix)).max()] * 2, rel=1e-13)
    assert vector @ matrix == pytest.approx(high * vector, rel=1e-12)


def test_extrapolation_removes_a_pair_of_waves_that_hardly_fade():
    low, high, _ = bounds(np.array([[0.01, 0, 4], [0.5, 0, 0], [0, 0.5, 0]]))
    assert high - low <= BOUNDS_MET * high


def test_a_vanishing_image_gives_no_bounds():
    assert bounds(np.diag(np.ones(2), 1))[:2] == (0.0, math.inf)
