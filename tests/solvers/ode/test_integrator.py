"""The driver of the integrators: its changes of method, its count of steps, and what it keeps of the past."""

import numpy as np
import pytest
from pytest import approx

from tests.solvers.ode.equations import ROTATION, Solution, circle, forced_decay

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("method", ["radau", "bdf"])
def test_stiff_equations_are_handed_to_an_implicit_method(method):
    rate = 1e5
    jacobian_times = []

    def jacobian(time, y):
        jacobian_times.append(time)
        return np.array([[-rate]])

    solution = Solution([[-rate]], [0], cosine=rate, patience=20)
    if method == "bdf":
        solution.jacobian = jacobian
    steps = solution.advance(3.0)
    assert solution.stiff
    assert steps < 1000
    assert solution.y[0] == approx(forced_decay(rate, 3.0), abs=1e-8)
    assert bool(jacobian_times) == (method == "bdf")


def test_equations_that_are_not_stiff_are_handed_back():
    solution = Solution(ROTATION, [0, 1], stiff=True, patience=20)
    solution.advance(10.0)
    assert not solution.stiff
    assert solution.y == approx(circle([10.0])[0], abs=1e-7)


def test_a_run_of_so_many_steps_outgrows_its_first_buffer():
    solution = Solution(ROTATION, [0, 1])
    assert solution.advance(steps=5000) == len(solution.spline) == 5000
    assert solution.spline[:, 1:3] == approx(circle(solution.spline[:, 0]), abs=1e-6)


def test_forgetting_keeps_what_the_delay_needs():
    settings = dict(delayed=-1.5, delays=np.array([1.0]), longest=1.0, corners=np.arange(1.0, 5.0))
    whole = Solution([[0]], [1], **settings)
    whole.advance(6.0)
    parts = Solution([[0]], [1], **settings)
    parts.advance(2.5)
    parts.forget(rebase=True)
    assert parts.spline[0, 0] <= -1 < parts.spline[1, 0]
    assert np.array_equal(parts.past(), parts.spline)
    parts.advance(3.5)
    assert parts.y == approx(whole.y, abs=1e-8)
