"""Equilibria, cycles and their eigenvalues, against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.special import lambertw

import adaptive
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits import stability
from tests import models
from tests.solvers.communities import community_of

pytestmark = pytest.mark.quick


def test_an_unstable_equilibrium_of_predators_and_prey():
    community = community_of(models.Saddles(), r=0.8)
    prey = 0.4 / 0.85
    predators = 0.8 * (1 - prey / 15) * (prey + 1) / 2.5
    z = stability.equilibrium(community, np.zeros(2))
    assert np.exp(z) == approx([prey, predators], rel=1e-12)
    trace = prey * (-0.8 / 15 + 2.5 * predators / (prey + 1) ** 2)
    assert stability.growth_rate(community, stability.eigenvalues(community, z)) == approx(trace / 2, abs=1e-9)


def test_an_absent_species_stays_absent():
    community = community_of(models.Saddles(), r=0.8)
    z = stability.equilibrium(community, np.array([2.0, ABSENT]))
    assert z == approx([math.log(15), ABSENT])
    assert stability.eigenvalues(community, z) == approx([-0.8])


def test_the_leading_root_with_a_delay():
    roots = stability.eigenvalues(community_of(models.Hutchinson(), r=1.2), np.zeros(1))
    assert roots[0] == approx(lambertw(-1.2), abs=1e-8)


def test_a_maps_cycle_and_its_exponent_per_step():
    cycle = stability.cycle(community_of(models.Logistic(), r=3.2), np.log([0.8]), period=2)
    assert cycle.closed
    assert cycle.lyapunov == approx(math.log(4 + 2 * 3.2 - 3.2**2) / 2, abs=1e-7)


class PlantsBesideACycle(adaptive.Flow):
    """Hundreds of slow classes of plant, beside Rosenzweig and MacArthur's predator and prey."""

    actions = {"x": (0.0, 1.0)}
    density = adaptive.Mesh("n", 410)
    variables = ("H", "P")
    start = {"n": 1.0, "H": 1.0, "P": 2 * (1 - 1 / 3.3)}

    def growth(self, action, c):
        return sparse.diags_array(np.linspace(0.01, 0.05, 410) * (1 - c.n))

    def update(self, c):
        eaten = c.H * c.P / (1 + c.H)
        return {"H": c.H * (1 - c.H / 3.3) - eaten, "P": eaten - 0.5 * c.P}


def test_a_large_flow_is_unstable_if_a_fast_oscillation_grows():
    community = community_of(PlantsBesideACycle(), x=0.5)
    z = community.encode(community.start_values())
    half_trace = (1 - 2 / 3.3 - (1 - 1 / 3.3) / 2) / 2
    assert stability.eigenvalues(community, z)[0].real == approx(half_trace, abs=1e-7)
