"""Break times and the step-size rule that the integrators share."""

import math

import numpy as np
import pytest
from pytest import approx

from adaptive.solvers.ode import step_control
from tests.solvers.ode.equations import control_with

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("time", "stop"),
    [(0.0, 0.5), (0.5, 0.7), (0.7, 1.5), (1.5, 2.0), (2.0, 2.5), (2.5 - 1e-13, 3.5), (8.6, 9.0)],
)
def test_the_next_stop_is_a_phase_a_corner_a_seasons_end_or_the_goal(time, stop):
    control = control_with(season=2.0, phases=np.array([0.5, 1.5]), corners=np.array([0.7]))
    assert step_control.next_stop(control, time, until=9.0) == stop


def test_the_search_among_phases_agrees_with_numpy():
    phases = np.sort(np.random.default_rng(0).random(50))
    for time in [-1.0, *phases[::7], 0.5, 2.0]:
        assert step_control.first_phase_after(3 + time, 3.0, phases) == np.searchsorted(3 + phases, 3 + time, "right")


@pytest.mark.parametrize("order", [4, 5])
@pytest.mark.parametrize("error", [0.01, 0.9, 1.1, 50.0])
def test_the_next_step_would_just_meet_the_tolerance(order, error):
    next_error = error * step_control.step_factor(error, 1 / order, after_failure=0.3) ** order
    assert 0.5 < next_error < 0.7


@pytest.mark.parametrize(("error", "factor"), [(0.0, 5.0), (1e30, 0.2), (math.inf, 0.3), (math.nan, 0.3)])
def test_a_step_changes_by_a_bounded_factor(error, factor):
    assert step_control.step_factor(error, 0.2, after_failure=0.3) == factor


def test_a_tangent_vector_has_a_loose_relative_tolerance():
    state = np.array([0.0, 1000.0, 3.0, -50.0])
    allowed = np.empty(4)
    step_control.write_allowed_errors(1.0, control_with(size=2), state, state, allowed)
    assert allowed == approx([1e-9, 2e-9, 5e-3, 5e-3])
