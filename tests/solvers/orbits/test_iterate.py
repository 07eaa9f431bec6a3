"""Loops along a map's orbit, against the Ricker and logistic maps."""

import math

import numpy as np
import pytest
from pytest import approx

from adaptive.compiler.calls import FAULT, OK, OVERFLOW
from adaptive.solvers.orbits.iterate import Neighbour, evaluate, iterate, mark_starts_reaching_cycle, measure_divergence
from tests import models
from tests.solvers.communities import community_of, maturing_matrix

pytestmark = pytest.mark.quick


def orbit(community, densities, steps):
    """Return the status and the row reached, the rows, and the final state of an orbit that starts at time 5."""
    rows = np.zeros((steps, community.layout.width))
    z = np.log(densities)
    outcome = iterate(community.stepper, rows, z, 5, community.layout.domain, z.copy())
    return outcome, rows, z


def test_an_orbit_with_stages_follows_the_matrix():
    outcome, rows, z = orbit(community_of(models.Maturing(), m=0.5), [1.0, 2.0], 10)
    exact = [np.array([1.0, 2.0])]
    for _ in range(10):
        exact.append(maturing_matrix(0.5, adults=exact[-1][1]) @ exact[-1])
    assert outcome == (OK, 10)
    assert rows[:, 0].tolist() == list(range(5, 15))
    assert np.exp([*rows[:, 1:3], z]) == approx(np.array(exact), rel=1e-11)


def test_an_orbit_ends_at_the_row_where_the_model_fails():
    outcome, _, _ = orbit(community_of(models.Logistic(), r=5.0), [0.1], 10)  # 0.1, 0.45, 1.24
    assert outcome == (FAULT, 2)


def test_a_state_outside_the_domain_is_unbounded():
    outcome, _, _ = orbit(community_of(models.Maturing(), m=0.5), [1e101, 2.0], 10)
    assert outcome == (OVERFLOW, 0)


def test_rows_that_fail_get_nan_and_the_others_are_kept():
    community = community_of(models.Logistic(), r=2.0)
    out = np.empty((4, 1))
    assert evaluate(community.stepper, community.rows(np.log([[0.1], [2.0], [0.5], [3.0]])), out) == 1
    assert np.exp(out.ravel()) == approx([0.18, math.nan, 0.5, math.nan], nan_ok=True)


@pytest.mark.parametrize(("season", "expected"), [(1, [True, True]), (2, [True, False])])
def test_a_start_joins_a_cycle_only_in_phase_with_the_season(season, expected):
    r = 3.2
    community = community_of(models.Logistic(), r=r)
    points = (r + 1 + np.array([[1], [-1]]) * math.sqrt((r - 3) * (r + 1))) / (2 * r)
    cycle = community.rows(np.log(points))
    joined = np.zeros(2, bool)
    mark_starts_reaching_cycle(
        community.stepper, community.rows(np.log(points + 0.01)), cycle, season, 100, np.empty((2, 1)), joined
    )
    assert joined.tolist() == expected


def test_a_neighbour_diverges_by_the_slope_of_the_map():
    community = community_of(models.Ricker(), r=3.0)
    _, rows, end = orbit(community, [0.3], 200)
    log_stretch = np.zeros(4)
    measure_divergence(
        community.stepper, rows, end, Neighbour(np.ones(1), np.empty(rows.shape[1]), np.empty(1)), log_stretch
    )
    log_slopes = np.log(abs(1 - 3 * np.exp(rows[:, 1])))
    assert log_stretch == approx(log_slopes.reshape(4, -1).sum(axis=1), abs=1e-3)
