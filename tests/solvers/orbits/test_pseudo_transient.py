"""Leaps along slow orbits whose ends are known."""

import numpy as np
import pytest
from pytest import approx

from adaptive.solvers.orbits.pseudo_transient import Lap, leap

pytestmark = pytest.mark.quick


def landing_from(image, start, ends=()):
    size = len(start)
    return leap(Lap(image, 1e-15, ends), np.array(start), np.zeros(size), np.ones(size, bool))


@pytest.mark.parametrize(("start", "end"), [(0.1, np.pi), (-0.1, -np.pi), (6.2, np.pi), (6.4, 3 * np.pi)])
def test_a_million_laps_take_few_calls_and_keep_to_their_basin(start, end):
    calls = []

    def image(z):
        calls.append(z)
        return z + 1e-5 * np.sin(z)

    landing = landing_from(image, [start])
    assert landing.z == approx([end], abs=1e-6)
    assert not landing.lost.any()
    assert len(calls) < 300


def test_a_slowly_excluded_competitor_is_lost():
    def image(z):
        winner, loser = np.exp(z)
        return z + np.array([0.5, 1e-4]) * [1 - winner - 0.5 * loser, 0.8 - winner - loser]

    landing = landing_from(image, np.log([0.9, 0.2]))
    assert landing.lost.tolist() == [False, True]
    assert landing.z[0] == approx(0, abs=1e-6)


def test_a_known_end_is_returned_itself():
    end = np.array([np.pi])
    assert landing_from(lambda z: z + 1e-3 * np.sin(z), [2.0], ends=[end]).z is end


@pytest.mark.parametrize(
    "image",
    [lambda z: z * np.nan, lambda z: z + 1e-3, lambda z: np.array([[0.6, 0.8], [-0.8, 0.6]]) @ z],
    ids=["failing", "drifting", "circling"],
)
def test_an_orbit_without_a_stable_end_has_no_landing(image):
    assert landing_from(image, [0.1, 0.1]) is None


def test_leaps_agree_with_iteration_beside_a_separatrix():
    """Two competitors that exclude each other, at different paces."""

    def image(z):
        n = np.exp(z)
        return z + 2e-3 * np.array([1 - n[0] - 1.5 * n[1], 3 * (1 - n[1] - 1.8 * n[0])])

    starts = np.log([np.linspace(0.05, 0.4, 24), np.full(24, 0.02)])
    ends = starts
    for _ in range(30_000):
        ends = image(ends)
    losers = ends < -5
    assert losers[0].any() and losers[1].any()
    for start, loser in zip(starts.T, losers.T, strict=True):
        landing = leap(Lap(image, 1e-15), start, np.zeros(2), np.ones(2, bool))
        assert landing.lost.tolist() == loser.tolist() and landing.z[~loser] == pytest.approx(0, abs=1e-6)


def test_leaps_refuse_a_line_of_equilibria_and_an_unstable_one():
    def conserving(z):
        n = np.exp(z)
        return np.log(n + 1e-4 * (n[0] - 2 * n[1]) * np.array([-1, 1]))

    assert leap(Lap(conserving, 1e-15), np.zeros(2), np.zeros(2), np.ones(2, bool)) is None
    assert leap(Lap(lambda z: 1.0001 * z, 1e-15), np.zeros(1), np.zeros(1), np.ones(1, bool)) is None
