"""The random numbers of compiled loops, against scipy's moments and distributions."""

import math

import numpy as np
import pytest
from scipy import stats

from adaptive.solvers.individuals import random

pytestmark = pytest.mark.quick

DRAWS = 3000


def test_the_generator_is_mrg32k3a():
    rng = np.full(6, 12345)
    published = [0.1270111220, 0.3185275654, 0.3091860156]
    assert [random.uniform(rng) for _ in published] == pytest.approx(published, abs=1e-9)


def test_the_state_depends_on_every_part_of_the_seed():
    assert np.array_equal(random.seeded_generator(1, 2), random.seeded_generator(1, 2))
    assert not np.array_equal(random.seeded_generator(1, 2), random.seeded_generator(1, 3))


@pytest.mark.parametrize(
    ("draw", "arguments", "exact"),
    [
        (random.uniform, (), stats.uniform()),
        (random.normal, (), stats.norm()),
        (random.poisson, (0.2,), stats.poisson(0.2)),
        (random.poisson, (17.5,), stats.poisson(17.5)),
        (random.poisson, (1e4,), stats.poisson(1e4)),
        (random.binomial, (9.0, 0.3), stats.binom(9, 0.3)),
        (random.binomial, (40.0, 0.95), stats.binom(40, 0.95)),
        (random.binomial, (1e5, 0.7), stats.binom(10**5, 0.7)),
        (random.negative_binomial, (1.0, 0.6), stats.nbinom(1, 0.4)),
        (random.negative_binomial, (30.0, 0.25), stats.nbinom(30, 0.75)),
        (random.negative_binomial, (1e4, 0.4), stats.nbinom(10**4, 0.6)),
    ],
)
def test_the_mean_and_the_variance_are_within_four_standard_errors(draw, arguments, exact):
    rng = random.seeded_generator(0)
    draws = np.array([draw(rng, *arguments) for _ in range(DRAWS)])
    mean, variance, excess_kurtosis = exact.stats("mvk")
    assert abs(draws.mean() - mean) < 4 * math.sqrt(variance / DRAWS)
    assert abs(draws.var() / variance - 1) < 4 * math.sqrt((excess_kurtosis + 2) / DRAWS)


def test_certain_outcomes():
    rng = random.seeded_generator(0)
    assert random.poisson(rng, 0.0) == random.binomial(rng, 7.0, 0.0) == random.negative_binomial(rng, 0.0, 0.5) == 0
    assert random.binomial(rng, 7.0, 1.0) == 7


@pytest.mark.parametrize(
    ("name", "arguments", "exact"),
    [
        ("poisson", (0.3,), stats.poisson(0.3)),
        ("poisson", (40.5,), stats.poisson(40.5)),
        ("poisson", (1e5,), stats.poisson(1e5)),
        ("binomial", (12.0, 0.8), stats.binom(12, 0.8)),
        ("binomial", (1e6, 1e-5), stats.binom(10**6, 1e-5)),
        ("negative_binomial", (1.0, 0.2), stats.nbinom(1, 0.8)),
        ("negative_binomial", (50.0, 0.3), stats.nbinom(50, 0.7)),
    ],
)
def test_counts_have_their_distributions(name, arguments, exact):
    rng = random.seeded_generator(1)
    draws = np.sort([getattr(random, name)(rng, *arguments) for _ in range(2000)])
    empirical_cdf = np.searchsorted(draws, draws, "right") / 2000
    assert abs(empirical_cdf - exact.cdf(draws)).max() < 1.63 / math.sqrt(2000)  # Kolmogorov's test, at the 1% level.
