"""The random counts of the compiled loops, against scipy's distributions."""

import math

import numpy as np
import pytest
from scipy import stats

from adaptive.solvers.individuals import random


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
    rng = random.seeded(1)
    draws = np.sort([getattr(random, name)(rng, *arguments) for _ in range(2000)])
    empirical_cdf = np.searchsorted(draws, draws, "right") / 2000
    assert abs(empirical_cdf - exact.cdf(draws)).max() < 1.63 / math.sqrt(2000)  # Kolmogorov's test, at the 1% level.
