"""Standard errors must match the true scatter of estimates, and sampling noise must never decide a verdict."""

import numpy as np
import pytest

import adaptive
import scenarios
from tests import models


@pytest.mark.long
def test_two_standard_errors_cover_the_long_run_value_in_chaos():
    """Over 200 short runs, the errors are wide enough to cover a long run's exponents, and not much wider."""
    scenario = scenarios.get("kaitala-2a")
    long_run = np.array([invasion.exponent for invasion in adaptive.invade(scenario, steps=3_000_000, starts=1)])
    starts = np.random.default_rng(0).uniform(1, 400, 200)
    runs = [adaptive.invade(scenario, start={"X": X}, starts=1, transient=500) for X in starts]
    exponents = np.array([[invasion.exponent for invasion in run] for run in runs])
    errors = np.array([[invasion.stderr for invasion in run] for run in runs])
    coverage = (abs(exponents - long_run) <= 2 * errors).mean(axis=0)
    assert (coverage >= 0.9).all()
    assert (errors.mean(axis=0) < 1.4 * exponents.std(axis=0)).all()


def test_a_tie_in_a_noisy_world_is_never_called():
    """The capacities of x = -0.2 and x = 0.8 are equal, so the true exponent is 0."""
    for seed in range(100):
        result = adaptive.invade(models.NoisyRK(), {"x": 0.8}, resident={"x": -0.2}, seed=seed, starts=1)
        assert result[0].verdict == "undecided", seed
