"""The explicit integrator against closed forms: its order, its control of error, breaks, delays and failures."""

import math

import numpy as np
import pytest
from pytest import approx

from adaptive.compiler.calls import FAULT, OVERFLOW
from adaptive.solvers.ode import dense_output
from adaptive.solvers.ode.step_control import STALLED
from tests.solvers.ode.equations import ROTATION, Failed, Solution, circle

pytestmark = pytest.mark.quick


def logistic_error(step):
    """Return the error at time 4 of y' = y - y², with steps of a fixed length."""
    solution = Solution([[1]], [0.1], quadratic=-1.0, tolerance=1e9, longest=step)
    solution.advance(4.0)
    return abs(solution.y[0] - 1 / (1 + 9 * math.exp(-4)))


def test_the_order_is_five():
    assert math.log2(logistic_error(0.05) / logistic_error(0.025)) == approx(5, abs=0.3)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-8, 1e-11])
def test_the_error_follows_the_tolerance_between_the_steps_too(tolerance):
    solution = Solution(ROTATION, [0, 1], tolerance=tolerance)
    solution.advance(10.0)
    times = np.linspace(0, 10, 1001)
    error = abs(dense_output.values_at(solution.spline, times) - circle(times)).max()
    assert tolerance / 10 < error < 20 * tolerance


def test_a_jump_at_a_break_costs_no_accuracy():
    solution = Solution([[0]], [0], switch_on=0.3, season=1.0, phases=np.array([0.3]))
    steps = solution.advance(1.0)
    assert solution.y[0] == approx(0.7, abs=1e-14)
    assert steps < 12


def test_a_delay_equation_gives_its_piecewise_polynomial():
    corners = np.array([1.0, 2.0])
    solution = Solution([[0]], [1], delayed=-1.0, delays=np.array([1.0]), longest=1.0, corners=corners)
    solution.advance(3.0)
    assert dense_output.values_at(solution.spline, np.array([1.0, 2.0, 3.0])).ravel() == approx([0, -1 / 2, -1 / 6])


@pytest.mark.parametrize(
    ("settings", "status", "time"),
    [
        (dict(switch_on=0.5, tolerance=1e-22), STALLED, 0.5),
        (dict(quadratic=1.0, domain=np.array([[0.0], [1000.0]])), OVERFLOW, 0.999),
        (dict(fails_after=0.5), FAULT, 0.5),
    ],
    ids=["jump that is no break", "blow-up", "failing model"],
)
def test_a_solution_that_cannot_go_on_says_why_and_when(settings, status, time):
    solution = Solution([[0]], [1], **settings)
    with pytest.raises(Failed) as failure:
        solution.advance(2.0)
    assert failure.value.args == (status,)
    assert solution.time == approx(time, abs=1e-4)
