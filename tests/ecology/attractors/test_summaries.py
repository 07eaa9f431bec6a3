"""Summaries of the residents' dynamics: the statistics of a cycle, isoclines, and the shares along a series."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios
from adaptive import Flow, Species
from tests import models


@pytest.mark.quick
def test_cycle_statistics():
    cycle = adaptive.cycles(scenarios.get("hanski"), steps=1000)
    voles = cycle.statistics["X"]
    assert (voles.length, voles.main_period, voles.ratio) == approx((5.02582, 5.02582, 36.8323 / 0.0936562), rel=1e-4)
    assert np.interp(5.02582, cycle.time, cycle.autocorrelation["X"]) == approx(1, abs=1e-3)
    assert cycle.frequency[np.argmax(cycle.spectrum["X"])] == approx(1 / 5.02582, rel=1e-4)
    flip = adaptive.cycles(models.Ricker(), resident={"r": 2.2}).statistics["N"]
    assert (flip.length, flip.main_period) == approx((2, 2))
    assert flip.variability == approx(math.log10(1.502941 / 0.497059) / 2, rel=1e-5)


@dataclass(frozen=True)
class Volterra(Flow):
    species = {"prey": Species("N", {"r": (0.5, 1.5)}), "predator": Species("P")}

    def growth_prey(self, action, c):
        return action.r - 0.1 * c.N - c.P

    def growth_predator(self, action, c):
        return c.N - 2


def test_isoclines_cross_at_the_equilibrium():
    result = adaptive.equilibria(Volterra(), window={"N": (1, 4), "P": (0.4, 1.2)})
    (point,) = result
    assert (point.state, point.stable) == (approx({"N": 2, "P": 0.8}), True)
    assert point.eigenvalues == approx(np.roots([1, 0.2, 1.6]), abs=1e-8)
    assert result.change["P"][0] == approx(result.axes["N"] - 2)
    assert result.change["N"][:, 0] == approx(0.9 - result.axes["P"])


def test_a_peak_share_is_never_below_the_final_one():
    result = adaptive.compete(scenarios.get("competition"), {"x": -0.6}, duration=1)
    (fate,) = result.fates
    assert fate.peak_share >= fate.final_share == approx(0.5)
