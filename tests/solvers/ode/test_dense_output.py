"""Splines against a polynomial that they can hold exactly."""

import numpy as np
import pytest
from pytest import approx

from adaptive.solvers.ode import dense_output

pytestmark = pytest.mark.quick

QUARTIC = np.polynomial.Polynomial.fromroots([0.3, 1.1, 2.2, 2.9])
EDGES = [0.0, 0.5, 0.7, 1.5, 2.5, 3.0]


def exact(times):
    """Return the two coordinates, the quartic and the time itself, at each time."""
    return np.column_stack([QUARTIC(times), times])


SPLINE = np.array(
    [
        dense_output.piece_through(start, length, exact(start + length * dense_output.NODES))
        for start, length in zip(EDGES, np.diff(EDGES), strict=False)
    ]
)


def test_values_are_exact_at_times_in_any_order():
    times = np.random.default_rng(0).uniform(0, 3, 100)
    assert dense_output.values_at(SPLINE, times) == approx(exact(times), abs=1e-13)


def test_a_time_outside_gets_the_nearer_end():
    assert dense_output.values_at(SPLINE, np.array([-5.0, 9.0])) == approx(exact(np.array([0.0, 3.0])))


def test_only_rising_crossings_are_found():
    times = np.empty(len(SPLINE))
    count = dense_output.crossings(SPLINE, 0, 0.0, times)
    assert times[:count] == approx([1.1, 2.9], abs=1e-12)


def test_a_row_gets_the_state_and_each_delayed_state():
    row = np.zeros(8)
    dense_output.look_up_history(SPLINE, 2.6, np.array([2.0, 0.0]), np.zeros(3, int), row, 2)
    assert row == approx([0, *exact(np.array([2.6, 0.6, 2.6])).ravel(), 0])


def test_the_ends_and_the_tail_of_a_spline():
    assert dense_output.piece_end_states(SPLINE) == approx(exact(np.array(EDGES[1:])))
    assert dense_output.end_time(SPLINE) == 3.0
    assert dense_output.since(SPLINE, 1.0)[:, 0].tolist() == [0.7, 1.5, 2.5]


def test_a_constant_spline():
    spline = dense_output.constant(np.array([2.0, -1.0]), start=-1.0, length=1.0)
    assert dense_output.values_at(spline, np.array([-0.4])).tolist() == [[2.0, -1.0]]
