"""Several residents of one density advanced side by side, against the Ricker map in NumPy."""

import numpy as np
import pytest
from pytest import approx

from adaptive.solvers.growth.scalar_maps import LANES, advance, advance_with_mutants
from tests import models
from tests.solvers.communities import community_of, mutants_of

pytestmark = pytest.mark.quick

RATES = np.linspace(0.5, 2.4, 7)
RESIDENTS = np.array([6, 0, 2, 3, 5])  # More than fill the lanes once.
STEPS = 30


def exact_series():
    series = np.full((len(RESIDENTS), STEPS + 1), 0.3)
    for t in range(STEPS):
        series[:, t + 1] = series[:, t] * np.exp(RATES[RESIDENTS] * (1 - series[:, t]))
    return series


@pytest.fixture(scope="module")
def community():
    return community_of(models.Ricker(), r=2.0)


def test_each_resident_follows_its_own_map(community):
    mutants = mutants_of(community, "r", RATES, blocks=True)
    kernel = community.study.program.kernel("orbits")
    lane_rows = np.zeros((LANES, 1, community.layout.width))
    series = np.full((len(RESIDENTS), STEPS + 1), 0.3)
    advance(kernel, mutants.grower, mutants.actions, RESIDENTS, lane_rows, np.empty(3 * LANES, int), series)
    assert series == approx(exact_series(), rel=1e-12)


def test_mutants_grow_along_each_residents_first_steps(community):
    mutants = mutants_of(community, "r", RATES, blocks=True)
    kernel = community.study.program.kernel("orbits")
    edges = np.array([0, 15, STEPS])
    lengths = np.array([30, 30, 20, 4, 30])
    lane_rows = np.zeros((LANES, 16, community.layout.width))
    series = np.full((len(RESIDENTS), STEPS + 1), 0.3)
    excess = np.zeros((len(RESIDENTS), 2, 7))
    advance_with_mutants(
        kernel, mutants.grower, mutants.actions, RESIDENTS, edges, lengths, lane_rows,
        np.empty(3 * LANES, int), np.empty((3, 7)), np.empty(7, int), np.empty(7, int), excess, series,
    )  # fmt: skip
    for k, densities in enumerate(exact_series()):
        counted = np.where(np.arange(STEPS) < lengths[k], 1 - densities[:-1], 0.0)
        exact = np.outer(np.add.reduceat(counted, edges[:-1]), RATES - RATES[RESIDENTS[k]])
        assert excess[k] == approx(exact, abs=1e-12)
        assert not excess[k, :, RESIDENTS[k]].any()
