"""The equations of residents, tangent vectors and lineages, against a delay model's own formula."""

import math

import numpy as np
import pytest
from pytest import approx

from adaptive.compiler.calls import OK
from adaptive.solvers.ode import dense_output
from adaptive.solvers.ode.right_hand_sides import (
    LINEAGE,
    RESIDENTS,
    TANGENT,
    LineageSystem,
    ResidentSystem,
    TangentSystem,
)
from tests import models
from tests.solvers.communities import community_of, mutants_of

pytestmark = pytest.mark.quick


@pytest.fixture(scope="module")
def community():
    """Hutchinson's equation, d log N / dt = 1.2 (1 - N(t - 1))."""
    return community_of(models.Hutchinson(), r=1.2)


@pytest.fixture
def residents(community):
    row = np.zeros(community.layout.width)
    return ResidentSystem(community.stepper, 1, np.array([1.0]), 0.0, np.zeros((0, 0)), 0, row)


def test_the_residents_rate_reads_the_delayed_state(residents):
    rate = np.empty(1)
    assert RESIDENTS.rate(residents, 0.0, np.log([3.0, 0.25]), rate) == OK
    assert rate == approx([1.2 * 0.75])


@pytest.mark.parametrize("length", [1e-100, 1.0, 1e100])
def test_a_tangent_vector_of_any_length_follows_the_jacobian(residents, length):
    system = TangentSystem(residents, np.empty(1), np.empty(len(residents.row)))
    lagged = np.array([math.log(3.0), 5 * length, math.log(0.25), 2 * length])
    rate = np.empty(2)
    assert TANGENT.rate(system, 0.0, lagged, rate) == OK
    assert rate / [1, length] == approx([1.2 * 0.75, -1.2 * 0.25 * 2], rel=1e-6)


@pytest.mark.parametrize(("period", "phase"), [(0.0, 2.5), (2.0, 0.5)])
def test_a_lineage_meets_the_residents_of_its_time_within_their_period(community, residents, period, phase):
    times = -1 + 4 * dense_output.NODES
    host = dense_output.piece_through(-1.0, 4.0, 0.1 * times[:, None])[None]  # log N = t / 10
    mutant = mutants_of(community, "r", [0.7])
    system = LineageSystem(residents, mutant.grower, mutant.actions[0], host, np.zeros(2, int), 0.0, period)
    rate = np.empty(1)
    assert LINEAGE.rate(system, 2.5, np.zeros(2), rate) == OK
    assert rate == approx([0.7 * (1 - math.exp(0.1 * (phase - 1)))])
