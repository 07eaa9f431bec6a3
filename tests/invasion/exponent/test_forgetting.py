"""Mutants that are slow to forget their start: hidden reserves, slow stages, and generations that stay apart."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx
from scipy.special import lambertw

import adaptive


@dataclass(frozen=True)
class Reserve(adaptive.Flow):
    """A reserve relaxes towards the uptake, and limits growth only below 1. All rates are multiplied by `unit`."""

    turnover: float = 0.1
    unit: float = 1.0
    actions = {"uptake": (0.1, 6.0)}
    carries = ("reserve",)
    start = {"N": 1.0, "reserve": 5.0}

    def growth(self, action, c, own):
        return self.unit * (min(own.reserve, 1.0) - 0.01 * action.uptake - 0.95 * c.N)

    def carry(self, action, c, own):
        return self.unit * self.turnover * (action.uptake - own.reserve)


@pytest.mark.parametrize(("turnover", "unit"), [(0.1, 1.0), (1e-4, 1.0), (0.1, 1e6), (0.1, 1e-6)])
def test_growth_that_is_flat_while_a_reserve_drains_has_not_converged(turnover, unit):
    (invasion,) = adaptive.invade(Reserve(turnover, unit), {"uptake": 0.5}, resident={"uptake": 5.0}, starts=1)
    assert invasion.exponent / unit == approx(0.5 - 0.005 - 0.95, abs=1e-8)


@dataclass(frozen=True)
class YearlyReserve(adaptive.Map):
    """The same in a map. The density is at rest if r is 1, and chaotic if it is 3."""

    turnover: float = 1e-3
    r: float = 1.0
    actions = {"uptake": (0.1, 6.0)}
    carries = ("reserve",)
    start = {"N": 0.7, "reserve": 5.0}

    def growth(self, action, c, own):
        return min(own.reserve, 1.0) * math.exp(self.r * (1 - c.N) - 0.01 * action.uptake)

    def carry(self, action, c, own):
        return own.reserve + self.turnover * (action.uptake - own.reserve)


def invade_reserve(model, uptakes):
    mutants = [{"uptake": uptake} for uptake in uptakes]
    return adaptive.invade(model, mutants, resident={"uptake": 5.0}, starts=1, steps=4000)


@pytest.mark.parametrize("r", [1.0, 3.0])
def test_a_slow_reserve_in_a_map_is_followed_to_its_end(r):
    model = YearlyReserve(r=r)
    together = invade_reserve(model, [0.5, 4.0, 5.0])
    assert [invasion.exponent for invasion in together] == approx([math.log(0.5) + 0.045, 0.01, 0.0], abs=1e-6)
    assert together[0].stderr < 1e-6
    assert invade_reserve(model, [0.5])[0] == together[0]


@pytest.mark.parametrize("r", [1.0, 3.0])
def test_a_reserve_that_outlasts_every_run_shows_in_the_error(r):
    starving, fed = invade_reserve(YearlyReserve(turnover=1e-7, r=r), [0.5, 5.5])
    assert starving.verdict == "undecided"
    assert abs(starving.exponent - (math.log(0.5) + 0.045)) < 4 * starving.stderr
    assert (fed.verdict, fed.exponent) == ("fails", approx(-0.005))


@dataclass(frozen=True)
class Broods(adaptive.Delay):
    """Adults live briefly beside the time to maturity, so a lineage's generations stay apart for a long time."""

    tau: float = 7.0
    death: float = 10.0
    season = 1.0
    delays = ("tau",)
    actions = {"eggs": (1.0, 7.0)}

    def growth(self, action, c, own):
        return self.death * (action.eggs * own.past.tau * math.exp(-c.past.tau.N) - 1)


def test_a_lineage_that_keeps_ringing():
    """The exponent solves s = 10 (4/3 exp(-7 s) - 1)."""
    (invasion,) = adaptive.invade(Broods(), {"eggs": 4.0}, resident={"eggs": 3.0}, start={"N": math.log(3)}, starts=1)
    assert invasion.exponent == approx(lambertw(70 * 4 / 3 * math.exp(70)).real / 7 - 10, abs=1e-8)


@dataclass(frozen=True)
class SlowBank(adaptive.Map):
    """A chaotic population, which fills a bank that nothing leaves. Only mutants with x > 0 multiply there."""

    actions = {"x": (0.0, 1.0)}
    density = ("N", "B")

    def growth(self, action, c):
        return [[math.exp(3 * (1 - c.N)), 0.0], [1e-12 * action.x, 1 + 0.005 * action.x - 0.001]]


def test_a_slow_stage_that_takes_over_late_in_a_chaotic_run():
    (invasion,) = adaptive.invade(
        SlowBank(), {"x": 1.0}, resident={"x": 0.0}, start={"N": 0.5, "B": 0.0}, starts=1, steps=4000
    )
    assert invasion.exponent == approx(np.log(1.004), abs=1e-3)
