"""Means, standard errors and verdicts from batches, against NumPy and scipy."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import signal, stats

from adaptive.results.verdicts import FAILS, INVADES, NEUTRAL, UNDECIDED, UNDEFINED
from adaptive.solvers.growth.batch_means import pool_batches, write_verdicts

pytestmark = pytest.mark.quick


def pooled(batches, masses=None):
    out = np.empty((2, batches.shape[1]))
    pool_batches(np.ascontiguousarray(batches), np.ones(len(batches)) if masses is None else masses, out)
    return out


def test_a_few_batches_have_the_textbook_mean_and_error():
    batches = np.random.default_rng(0).normal(size=(8, 5))
    masses = np.arange(1.0, 9.0)
    assert pooled(batches)[1] == approx(stats.sem(batches))
    assert pooled(batches, masses)[0] == approx(np.average(batches, axis=0, weights=masses))


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_the_error_matches_the_scatter_of_means_of_correlated_batches(correlation):
    shocks = np.random.default_rng(0).normal(size=(200, 2000))
    mean, stderr = pooled(signal.lfilter([1], [1, -correlation], shocks, axis=0))
    assert stderr.mean() == approx(mean.std(), rel=0.08)


def test_one_batch_and_an_extinct_mutant_have_no_error_but_a_failure_does():
    assert pooled(np.array([[2.0]])).ravel().tolist() == [2, 0]
    assert pooled(np.array([[1.0], [-math.inf]])).ravel().tolist() == [-math.inf, 0]
    assert np.isnan(pooled(np.array([[math.nan]]))).all()


@pytest.mark.parametrize(
    ("mean", "stderr", "verdict"),
    [
        (0.42, 0.1, INVADES),
        (0.405, 0.1, UNDECIDED),
        (-0.42, 0.1, FAILS),
        (-math.inf, 0.0, FAILS),
        (0.005, 0.005, NEUTRAL),
        (0.0, 0.1, UNDECIDED),
        (math.nan, 0.0, UNDEFINED),
    ],
)
def test_a_sign_counts_beyond_four_errors_and_the_floor(mean, stderr, verdict):
    codes = np.empty(1, np.int8)
    write_verdicts(np.array([mean]), np.array([stderr]), np.array([0.01]), codes)
    assert codes[0] == verdict
