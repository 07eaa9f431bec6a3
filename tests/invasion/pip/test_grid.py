"""The cells, zero lines and failures of a pairwise invasibility plot."""

import math

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios

VOLES = scenarios.get("kaitala-2a")


def test_jobs_and_shortcuts_change_nothing():
    serial = adaptive.pip(VOLES, grid=31, jobs=1)
    parallel = adaptive.pip(VOLES, grid=31, jobs=2)
    assert serial.to_json() == parallel.to_json()
    assert (serial.exponent.diagonal() == 0).all()
    slow = adaptive.pip(VOLES, grid=31, starts=1, shortcuts=False)
    assert slow.exponent == approx(serial.exponent, abs=1e-9)


@pytest.mark.quick
def test_a_cell_is_the_same_invasion():
    plot = adaptive.pip(VOLES, grid=11)
    single = adaptive.invade(VOLES, {"f0": 0.0, "f1": 0}, resident={"f0": 1.0, "f1": 0})[0]
    assert (plot.exponent[10, 0], plot.stderr[10, 0]) == approx((single.exponent, single.stderr), rel=1e-12)
    assert plot.depends[6, 0] and not plot.depends[5].any()
    assert (plot.lowest[6, 0], plot.highest[6, 0]) == approx((-0.084579, 0.197921), abs=1e-6)


def test_zero_lines_are_refined_without_the_grid():
    def error(refine):
        plot = adaptive.pip(scenarios.get("competition"), range=(-0.9, 0.9), grid=10, refine=refine, starts=1)
        x, y = plot.contours[np.isfinite(plot.contours[:, 0])].T
        assert plot.exponent.shape == (10, 10)
        return abs(1 - y**2 - np.exp(-2 * (x - y) ** 2) * (1 - x**2)).max()

    assert error(3) < error(0) / 30


class Fragile(adaptive.Map):
    """Extinct below r = 1, escaping above r = 4, and with no answer for r between 2.4 and 2.6."""

    actions = {"r": (0.5, 4.5)}

    def growth(self, action, c):
        return action.r * (1 - c.N) + 0 * math.sqrt(abs(action.r - 2.5) - 0.1)


def test_failing_cells_get_a_status_and_the_rest_are_kept():
    plot = adaptive.pip(Fragile(), grid=5, starts=1)
    assert plot.status == ["extinct", "ok", "error", "ok", "unbounded"]
    assert "raised ValueError" in plot.reasons[2] and "no exponent" in plot.notes[0]
    assert plot.exponent[1] == approx([math.log(r / 1.5) for r in (0.5, 1.5, math.nan, 3.5, 4.5)], nan_ok=True)
    assert plot.to_json()["exponent"][0] == [None] * 5


def test_a_mutant_that_raises_spares_the_others():
    def rule(X, k=1.0):
        if k > 0.7 and X > 20:
            raise ValueError("no")
        return k, 0

    plot = adaptive.pip(scenarios.get("kaitala-steady"), "k", resident=rule, range=(0.4, 0.8), grid=3)
    assert np.isnan(plot.exponent).tolist() == [[False, False, True], [False, False, True], [True] * 3]
