"""Recurrence and summaries of a run's rows, against NumPy."""

import numpy as np
import pytest
from pytest import approx

from adaptive.core.constants import ABSENT
from adaptive.solvers.orbits.statistics import (
    count_strays,
    extremes,
    recurrence,
    summarise_quarters,
    update_peaks_and_depths,
)

pytestmark = pytest.mark.quick

STATES = np.random.default_rng(0).normal(size=(40, 3))


def as_rows(states):
    """Return rows with a time, and then these states."""
    return np.column_stack([np.arange(len(states)), states]).astype(float)


@pytest.mark.parametrize(("stride", "period"), [(1, 3), (2, 6), (7, 0)])
def test_the_least_period_is_a_multiple_of_the_stride(stride, period):
    transient_then_cycle = np.concatenate([STATES[3:8], np.tile(STATES[:3], (8, 1))])
    assert recurrence(as_rows(transient_then_cycle), 3, 1e-12, stride) == period


def test_a_period_needs_every_row_and_coordinate_within_the_tolerance():
    states = np.tile(STATES[:3], (2, 1))
    states[3, 2] += 1e-6
    assert recurrence(as_rows(states), 3, 1e-7, 1) == 0
    assert recurrence(as_rows(states), 3, 1e-5, 1) == 3
    assert recurrence(as_rows(states), 2, 1e-7, 1) == 3


def test_quarters_are_summarised_without_absent_rows_or_loss_of_precision():
    states = 1e6 + 1e-3 * STATES
    states[::3, 1] = ABSENT
    out = np.empty((6, 4, 3))
    summarise_quarters(as_rows(states), out)
    for quarter, i in np.ndindex(4, 3):
        values = states[10 * quarter : 10 * quarter + 10, i]
        values = values[values > ABSENT]
        low, high, mean, variance, first, last = out[:, quarter, i]
        assert [low, high, first, last] == [values.min(), values.max(), values[0], values[-1]]
        assert mean == approx(values.mean(), abs=1e-9)
        assert variance == approx(values.var(), rel=1e-6)


def test_extremes():
    box = np.empty((2, 3))
    extremes(as_rows(STATES), box)
    assert np.array_equal(box, [STATES.min(axis=0), STATES.max(axis=0)])


def test_depths_are_below_a_groups_peak_and_skip_an_empty_year_class():
    states = [[5, 1, 9, ABSENT], [2, -3, 0, ABSENT], [4, ABSENT, -9, ABSENT]]
    peaks = np.zeros(4)
    depths = np.empty(4)
    assert update_peaks_and_depths(as_rows(states), np.array([0, 0, -1, 3]), peaks, depths) == 8
    assert depths.tolist() == [1, 8, 0, 0]
    assert peaks[0] == 5


def test_probes_that_have_no_neighbour_in_a_cloud_are_counted():
    probes = STATES[:20]
    cloud = STATES[20:]
    radii = np.array([0.5, 1.0, 0.8])
    has_neighbour = (abs(probes[:, None] - cloud) <= radii).all(axis=2).any(axis=1)
    assert count_strays(as_rows(probes), as_rows(cloud), radii, 20) == (~has_neighbour).sum() > 0
    assert count_strays(as_rows(probes), as_rows(cloud), radii, 5) == (~has_neighbour[::4]).sum()
