"""The implicit integrator against closed forms and scipy: its order, its control of error, and its stability."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from adaptive.solvers.ode import dense_output
from tests.solvers.ode.equations import ROTATION, Solution, circle, forced_decay

pytestmark = pytest.mark.quick


def error_of_one_step(length):
    """Return the error of a single step round the circle."""
    solution = Solution(ROTATION, [0, 1], stiff=True, tolerance=1.0)
    solution.advance(1.0)  # The steps grow until they are longer than the one that is measured.
    solution.y[:] = [0, 1]
    assert solution.advance(1.0 + length) == 1
    return np.linalg.norm(solution.y - circle([length])[0])


def test_the_order_is_five():
    local_order = math.log2(error_of_one_step(0.4) / error_of_one_step(0.2))
    assert local_order == approx(5 + 1, abs=0.1)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-7, 1e-9])
def test_the_error_follows_the_tolerance_between_the_steps_too(tolerance):
    rate = 1e6
    solution = Solution([[-rate]], [forced_decay(rate, 0.0)], cosine=rate, stiff=True, tolerance=tolerance)
    steps = solution.advance(10.0)
    times = np.linspace(0, 10, 1001)
    error = abs(dense_output.values_at(solution.spline, times)[:, 0] - forced_decay(rate, times)).max()
    assert tolerance / 10 < error < 2 * tolerance
    assert steps < 1000  # An explicit method would need millions.


def test_a_stiff_linear_system_follows_its_matrix_exponential():
    matrix = np.array([[-1e5, 2e4, 0], [1e5, -2e4 - 1, 3], [0, 1, -3.5]])
    solution = Solution(matrix, [1, 0, 2], stiff=True, patience=20)
    solution.advance(2.0)
    assert solution.stiff
    assert solution.y == approx(expm(2 * matrix) @ [1, 0, 2], abs=1e-8)


def test_a_jump_at_a_break_costs_no_accuracy():
    solution = Solution([[0]], [0], stiff=True, switch_on=0.3, season=1.0, phases=np.array([0.3]))
    solution.advance(1.0)
    assert solution.y[0] == approx(0.7, abs=1e-13)
