"""Leaps along a slow map end where plain iteration does, and refuse an end that is not stable."""

import numpy as np
import pytest

from adaptive.solvers.orbits.pseudo_transient import Lap, leap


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
