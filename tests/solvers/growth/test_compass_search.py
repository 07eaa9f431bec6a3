"""Both compass searches, on functions whose peaks are known."""

import math

import numpy as np
import pytest

import adaptive
from adaptive.solvers.growth.compass_search import maximise_all

UNIT_INTERVAL = np.array([[0.0, 1.0]])
GRID = np.linspace(0, 1, 17)[:, None]


@pytest.mark.quick
def test_each_function_reaches_its_own_peak_within_the_bounds():
    centres = np.array([[0.123, 0.77], [0.5, 0.031], [1.4, -0.2]])
    bounds = np.array([[0.0, 1.0], [0.0, 1.0]])
    grid = np.array([(x, y) for x in (0.0, 0.5, 1.0) for y in (0.0, 0.5, 1.0)])
    start = np.full((3, 2), 0.3)

    def values(actions):
        return -((actions - centres) ** 2).sum(axis=-1)

    peaks = maximise_all(values, start, bounds, grid, finest=1e-6)
    assert peaks.actions == pytest.approx(np.clip(centres, 0, 1), abs=1e-5)
    assert peaks.values == pytest.approx([0, 0, -0.2], abs=1e-9)
    assert peaks.failure is None
    assert (start == 0.3).all()


@pytest.mark.quick
def test_the_grid_finds_a_higher_peak_than_the_start_leads_to():
    def values(actions):
        x = actions[..., 0]
        return np.exp(-200 * (x - 0.2) ** 2) + 2 * np.exp(-200 * (x - 0.83) ** 2)

    peaks = maximise_all(values, np.array([[0.21]]), UNIT_INTERVAL, GRID, finest=1e-6)
    assert peaks.actions[0, 0] == pytest.approx(0.83, abs=1e-5)


@pytest.mark.quick
def test_the_start_stands_where_it_ties():
    start = np.array([[[0.37], [0.9]]])  # The functions may have any number of axes.
    peaks = maximise_all(lambda actions: np.ones(actions.shape[:-1]), start, UNIT_INTERVAL, GRID, finest=1e-6)
    np.testing.assert_array_equal(peaks.actions, start)


@pytest.mark.quick
def test_the_first_value_that_is_nan_is_reported_and_never_chosen():
    def values(actions):
        x = actions[:, 0]
        return np.where(x > [1.0, 0.6], np.nan, x)

    peaks = maximise_all(values, np.zeros((2, 1)), UNIT_INTERVAL, GRID, finest=1e-6)
    function, actions = peaks.failure
    assert (function, actions.tolist()) == (1, [0.625])
    assert peaks.actions[:, 0] == pytest.approx([1.0, 0.6], abs=1e-5)


class HarshWinters(adaptive.Map):
    """The best action is 0.8 at the first of eight steps, when every growth factor underflows, and otherwise 0.3."""

    actions = {"x": (0.0, 1.0)}
    season = 8

    def growth(self, action, c):
        if c.time == 0:
            return math.exp(-900 - (action.x - 0.8) ** 2)
        return math.exp(min(150.0, -0.5 * math.log(max(c.N, 1e-200))) - (action.x - 0.3) ** 2)


def test_the_compiled_search_compares_factors_that_underflow():
    result = adaptive.ess(HarshWinters(), resident={"x": 0.3}, starts=1)
    assert result.bound == pytest.approx(0.5**2 / 8, rel=1e-6)
