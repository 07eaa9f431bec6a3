"""scipy's BDF steps as pieces of a spline."""

import numpy as np
import pytest
from pytest import approx

from adaptive.solvers.ode import dense_output
from adaptive.solvers.ode.bdf import StiffProblem, bdf_steps
from tests.solvers.ode.equations import forced_decay

pytestmark = pytest.mark.quick

RATE = 1e4
PROBLEM = StiffProblem(lambda t, y: RATE * (np.cos(t) - y), jacobian=None, longest=0.05, tolerance=1e-8)
START = np.array([forced_decay(RATE, 0.0)])


def test_the_pieces_form_a_spline_of_the_solution():
    pieces, states = map(np.array, zip(*bdf_steps(PROBLEM, START, 0.0, 2.0, max_steps=1000), strict=True))
    times = np.linspace(0, 2, 201)
    assert dense_output.values_at(pieces, times)[:, 0] == approx(forced_decay(RATE, times), abs=1e-7)
    assert dense_output.piece_end_states(pieces) == approx(states, abs=1e-13)
    assert pieces[:, -1].max() <= PROBLEM.longest * (1 + 1e-12)


def test_the_steps_end_at_their_limit():
    assert len(bdf_steps(PROBLEM, START, 0.0, 2.0, max_steps=5)) == 5


def test_the_steps_end_where_the_model_fails():
    failing = PROBLEM._replace(rate=lambda t, y: -y if t < 1 else y * np.nan)
    last_piece, y = bdf_steps(failing, np.ones(1), 0.0, 2.0, max_steps=1000)[-1]
    end = dense_output.end_time(last_piece[None])
    assert 0.9 < end <= 1
    assert y == approx(np.exp(-end), abs=1e-6)
