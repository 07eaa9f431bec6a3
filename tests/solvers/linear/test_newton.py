"""Newton's method and Jacobians, against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx

from adaptive.core.constants import ABSENT
from adaptive.solvers.linear.newton import NewtonStep, close_cycle, damped_newton, linearise
from tests import models
from tests.solvers.communities import community_of

pytestmark = pytest.mark.quick


def solve_arctan(z, value):
    return NewtonStep(-value * (1 + z * z), solves=True)


def test_damping_reaches_a_root_from_where_plain_newton_diverges():
    assert damped_newton(np.arctan, solve_arctan, np.array([10.5]), tries=12) == approx([0], abs=1e-15)


@pytest.mark.parametrize(
    ("residual", "solver", "tries"),
    [
        (np.arctan, solve_arctan, 3),
        (lambda z: z * np.nan, solve_arctan, 12),
        (np.arctan, lambda z, value: None, 12),
        (np.arctan, lambda z, value: NewtonStep(0 * z, solves=False), 12),
    ],
    ids=["too few tries", "no residual", "solver fails", "stuck"],
)
def test_a_failure_gives_no_root(residual, solver, tries):
    assert damped_newton(residual, solver, np.array([10.5]), tries) is None


def jacobian_at(community, z):
    coordinates = np.arange(len(z))
    jacobians = np.empty((1, len(z), len(z)))
    scratch = np.empty((3, community.layout.width))
    linearise(community.stepper, community.rows(np.array(z)), coordinates, coordinates, scratch, jacobians)
    return jacobians[0]


def test_a_jacobian_is_in_log_densities():
    prey = 2.0
    predators = 0.5
    exact = [
        [prey * (-0.8 / 15 + 2.5 * predators / (prey + 1) ** 2), -2.5 * predators / (prey + 1)],
        [1.25 * prey / (prey + 1) ** 2, 0],
    ]
    community = community_of(models.Saddles(), r=0.8)
    assert jacobian_at(community, np.log([prey, predators])) == approx(np.array(exact), abs=1e-9)
    assert jacobian_at(community, [math.log(prey), ABSENT])[:, 1].tolist() == [0, 0]


def test_a_jacobian_is_nan_where_the_model_fails_on_one_side():
    assert np.isnan(jacobian_at(community_of(models.Logistic(), r=2.0), [-1e-6])).all()


@pytest.mark.parametrize("r", [3.2, 3.9], ids=["stable", "unstable"])
def test_the_logistic_maps_two_cycle_and_its_multiplier(r):
    community = community_of(models.Logistic(), r=r)
    exact = (r + 1 + np.array([1, -1]) * math.sqrt((r - 3) * (r + 1))) / (2 * r)
    z = np.log(exact[:1]) + 0.005
    rows = np.zeros((2, community.layout.width))
    matrices = np.empty((3, 1, 1))
    error, log_scale = close_cycle(community.stepper, rows, z, np.arange(1), np.empty((5, rows.shape[1])), matrices)
    assert error < 1e-14
    assert np.exp(rows[:, 1]) == approx(exact, rel=1e-13)
    assert matrices[0, 0, 0] * math.exp(log_scale) == approx(4 + 2 * r - r * r, rel=1e-7)
