"""Births, deaths, pulses and mutation among whole individuals, against the moments of branching processes."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from adaptive import Flow
from adaptive.compiler.calls import OK
from adaptive.ecology.individuals import CLONAL, Demography, FinitePopulation
from adaptive.solvers.individuals.birth_death import (
    CROWDED,
    EMPTY,
    NOVEL,
    PAUSED,
    TIME,
    Heredity,
    run_births_and_deaths,
)
from adaptive.solvers.individuals.random import seeded_generator
from tests import models
from tests.solvers.communities import community_of

pytestmark = pytest.mark.quick

REPLICATES = 2000
UNCROWDED = 1e12
"""With so many individuals in a unit of density, a few hundred have no effect on each other."""


class Harvested(Flow):
    """Growth at the rate r, and a pulse in mid-season that multiplies the population by exp(-r)."""

    season = 2.0
    pulses = (1.5,)
    actions = {"r": (-1.0, 1.0)}

    def growth(self, action, c):
        return action.r - c.N

    def pulse_growth(self, action, c):
        return math.exp(-action.r)


class Population:
    """One resident type, counted in individuals."""

    def __init__(self, model, turnover=0.0, **actions):
        demography = Demography(UNCROWDED, turnover, 1.0, {}, list(getattr(model, "pulses", ())))
        self._population = FinitePopulation(community_of(model, **actions), demography, 0.01)
        self._rng = seeded_generator(0)

    def run(self, start, until, heredity=CLONAL):
        """Return the status, the state and the clock at the end of one run, which stops at extinction."""
        state = np.array(start, float)
        clock = self._population.clock(0.0)
        watched = np.array([0, len(state)])
        status = run_births_and_deaths(
            self._population.habitat, heredity, np.zeros((0, 0)), 0, watched, until, clock, self._rng, state
        )
        return status, state, clock

    def sample(self, start, until):
        """Return the final states of many runs, shape (REPLICATES, classes)."""
        return np.array([self.run(start, until)[1] for _ in range(REPLICATES)])


def assert_moments(counts, mean, variance):
    assert abs(counts.mean() - mean) < 4 * math.sqrt(variance / len(counts))
    assert counts.var() == approx(variance, rel=0.15)


def test_a_map_is_a_branching_process_with_poisson_offspring():
    m = math.exp(0.3)
    counts = Population(models.Ricker(), r=0.3).sample([20], until=3.0)
    assert_moments(counts, mean=20 * m**3, variance=20 * m**3 * (m**3 - 1) / (m - 1))


def birth_death_moments(start, r, turnover, time):
    """Return the mean and the variance of a linear birth-death process with the net rate r."""
    factor = math.exp(r * time)
    return start * factor, start * (2 * turnover + abs(r)) / r * factor * (factor - 1)


@pytest.mark.parametrize("r", [-0.5, 0.5])
def test_a_flow_is_a_linear_birth_death_process(r):
    counts = Population(Harvested(), turnover=1.0, r=r).sample([50], until=1.0)
    assert_moments(counts, *birth_death_moments(50, r, turnover=1.0, time=1.0))


def test_one_individuals_line_dies_out_with_kendalls_chance():
    population = Population(Harvested(), turnover=1.0, r=0.5)
    extinct = np.mean([population.run([1], until=1.0)[0] == EMPTY for _ in range(REPLICATES)])
    exact = math.expm1(0.5) / (1.5 * math.exp(0.5) - 1)
    assert extinct == approx(exact, abs=4 * 0.5 / math.sqrt(REPLICATES))


@pytest.mark.parametrize("r", [-0.5, 0.5], ids=["adds", "thins"])
def test_a_pulse_thins_at_random_or_adds_a_poisson_number(r):
    mean, variance = birth_death_moments(200, r, turnover=0.0, time=1.5)
    factor = math.exp(-r)
    added_variance = factor * (1 - factor) if factor < 1 else factor - 1
    counts = Population(Harvested(), r=r).sample([200], until=1.5)
    assert_moments(counts, factor * mean, factor**2 * variance + added_variance * mean)


def test_stages_in_a_flow_follow_the_matrix_exponential_on_average():
    status, state, clock = Population(models.StagedFlow(), m=1.0).run([1e7, 0], until=1.0)
    assert (status, clock[TIME]) == (OK, 1.0)
    assert state == approx(expm(np.array([[-1.2, 2.0], [1.0, -0.3]])) @ [1e7, 0], rel=0.01)


def heredity_with(capacity):
    """Return one trait that mutates in a tenth of births, by 3 steps of the lattice, but no lower than step -4."""
    return Heredity(
        0.1, np.zeros((1, 2)), np.full((1, 1, 1), 3.0), np.array([[-4.0]]), np.array([[99.0]]),
        np.zeros((capacity, 5)), np.zeros((2, 4)),
    )  # fmt: skip


def test_mutants_are_spread_normally_over_the_lattice_within_its_bounds():
    heredity = heredity_with(capacity=50)
    status, state, clock = Population(models.Ricker(), r=0.3).run([100_000], until=5.0, heredity=heredity)
    assert (status, clock[TIME]) == (PAUSED, 1.0)
    novel = heredity.novel[: int(clock[NOVEL])]
    steps = novel[:, 1]
    shares = novel[:, -1] / (state[0] + novel[:, -1].sum())
    assert len(set(steps)) == len(steps)
    assert steps.min() == -4
    assert 0 not in steps
    for least in (1, 3, 6):
        normal_tail = math.erfc((least - 0.5) / (3 * math.sqrt(2))) / 2
        assert shares[steps >= least].sum() == approx(0.1 * normal_tail, abs=4 * math.sqrt(normal_tail / 1.35e6))


def test_too_many_new_genotypes_end_the_run():
    status, _, _ = Population(models.Ricker(), r=0.3).run([100_000], until=5.0, heredity=heredity_with(capacity=3))
    assert status == CROWDED
