"""Mutants' growth along rows, against the models' formulas in NumPy."""

import math

import numpy as np
import pytest
from pytest import approx

from adaptive.solvers.growth import products
from tests import models
from tests.solvers.communities import community_of, maturing_matrix, mutants_of, rows_at

pytestmark = pytest.mark.quick

RATES = np.array([0.5, 2.0, 8.0])
EDGES = np.array([0, 21, 50])
DENSITIES = np.random.default_rng(0).uniform(0.1, 3, 50)


def by_batch(values):
    return np.add.reduceat(values, EDGES[:-1])


def multiplied(model, densities, blocks):
    """Return the sums and the faults of the mutants `RATES` at these densities."""
    community = community_of(model, r=2.0)
    mutants = mutants_of(community, "r", RATES, blocks)
    rows = rows_at(community, densities)
    sums = np.zeros((2, 3))
    faults = np.full(3, -1)
    products.sum_log_growth(
        mutants.grower, mutants.actions, rows, EDGES, np.empty((3, 3)), np.empty(3, int), faults, sums
    )
    return sums, faults


@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize("crowding", [1, 20, 100], ids=["plain", "product underflows", "factors underflow"])
def test_log_growth_is_summed_in_any_range(crowding, blocks):
    densities = crowding * DENSITIES
    sums, faults = multiplied(models.Ricker(), densities, blocks)
    assert sums == approx(by_batch(np.outer(1 - densities, RATES)), rel=1e-12)
    assert (faults == -1).all()


def test_a_negative_factor_is_a_fault_at_its_first_row():
    densities = DENSITIES / 4
    densities[[11, 30]] = 2.0
    sums, faults = multiplied(models.Logistic(), densities, blocks=False)
    assert np.isnan(sums).all()
    assert (faults == 11).all()


def test_weighted_excess_and_its_magnitude():
    community = community_of(models.Ricker(), r=2.0)
    mutants = mutants_of(community, "r", RATES)
    rows = rows_at(community, DENSITIES)
    weights = np.linspace(1, 2, 50)
    baseline = 2 * (1 - DENSITIES)
    sums = np.zeros((2, 3))
    magnitudes = np.zeros(3)
    products.sum_excess_growth(
        mutants.grower, mutants.actions[0], rows, EDGES, weights, baseline,
        True, np.empty(3), np.full(3, -1), sums, magnitudes,
    )  # fmt: skip
    excess = np.outer(weights * (1 - DENSITIES), RATES - 2)
    assert sums == approx(by_batch(excess), abs=1e-12)
    assert magnitudes == approx(abs(excess).sum(axis=0), abs=1e-12)


@pytest.mark.parametrize("take_logs", [False, True])
def test_a_different_action_in_each_row(take_logs):
    community = community_of(models.Ricker(), r=2.0)
    mutant = mutants_of(community, "r", [2.0])
    growth = np.empty(3)
    products.growth_by_row(mutant.grower, rows_at(community, DENSITIES[:3]), RATES.reshape(3, 1, 1), take_logs, growth)
    exact = RATES * (1 - DENSITIES[:3])
    assert growth == approx(exact if take_logs else np.exp(exact))


def projected(m, adults, weights):
    """Return the weighted log growth in each step, and the final shares, of a lineage of `models.Maturing`."""
    shares = np.array([0.5, 0.5])
    logs = []
    for density, weight in zip(adults, weights, strict=True):
        shares = maturing_matrix(m, density) @ shares
        logs.append(weight * math.log(shares.sum()))
        shares /= shares.sum()
    return np.array(logs), shares


@pytest.mark.parametrize(("blocks", "weighted"), [(False, False), (True, False), (True, True)])
def test_lineages_with_stages_follow_their_matrices_round_a_cycle(blocks, weighted):
    community = community_of(models.Maturing(), m=0.5)
    mutants = mutants_of(community, "m", [0.2, 0.9], blocks)
    rows = rows_at(community, np.column_stack([np.ones(50), DENSITIES]))
    steps = 2000  # The product of so many factors overflows.
    weights = np.linspace(1, 2, steps) if weighted else np.ones(steps)
    state = np.repeat([0.0, 0.5, 0.5], 2)
    sums = np.zeros((2, 2))
    products.sum_lineage_growth(
        mutants.grower, mutants.actions, rows, np.array([0, 21, steps]), weights if weighted else np.zeros(0),
        state, np.zeros((2, 6)), np.empty(2), np.full(2, -1), sums,
    )  # fmt: skip
    for j, m in enumerate([0.2, 0.9]):
        logs, shares = projected(m, np.resize(DENSITIES, steps), weights)
        assert sums[:, j] == approx([logs[:21].sum(), logs[21:].sum()], rel=1e-12)
        assert state.reshape(3, 2)[1:, j] == approx(shares)


def test_one_step_of_a_lineage_with_stages():
    community = community_of(models.Maturing(), m=0.5)
    mutant = mutants_of(community, "m", [0.2])
    out = np.empty(3)
    products.lineage_outcome(
        mutant.grower, mutant.actions[0], rows_at(community, [[1.0, 3.0]])[0], np.array([0, 0.3, 0.7]), out
    )
    image = maturing_matrix(0.2, adults=3.0) @ [0.3, 0.7]
    assert out == approx([image.sum(), *image / image.sum()])
