"""Slow orbits are solved for, and end where waiting would have led."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import adaptive
from adaptive.compiler.model.program import distrusted
from adaptive.solvers.orbits.pseudo_transient import Lap, leap
from tests import slow_models


@pytest.fixture
def in_python():
    token = distrusted.set(True)
    yield
    distrusted.reset(token)


def test_a_parasite_of_long_lived_hosts():
    found = adaptive.singular(slow_models.Lethargy(), starts=2)
    assert [p.traits["alpha"] for p in found] == pytest.approx([0.3500639, 0.699039, 2.0465691], abs=1e-6)


@pytest.mark.parametrize("d", [1e-4, 1e-6])
def test_the_trough_after_an_epidemic_is_no_extinction_however_slowly_hosts_recover(d):
    (found,) = adaptive.attractors(slow_models.Lethargy(d=d), resident={"alpha": 1})
    leaving = d + 0.065
    assert found.kind == "equilibrium"
    assert found.mean["S"] == pytest.approx((leaving + 1) / (0.8 + 0.08 / (leaving + 0.01)), rel=1e-9)


def test_a_stiff_seasonal_chemostat():
    found = adaptive.invade(slow_models.Chemostat(), {"mu": 2, "h": 4}, resident={"mu": 1, "h": 1})
    assert found[0].exponent == pytest.approx(0.0305862, abs=2e-8)


def test_a_resident_that_only_just_dies_out_holds_nothing_up():
    found = adaptive.singular(slow_models.Seeds(), starts=3)
    assert [p.traits["x"] for p in found] == pytest.approx([0.183638], abs=1e-5)
    assert [one.kind for one in adaptive.attractors(slow_models.Seeds(), resident={"x": 1})] == ["extinct"]


@pytest.mark.filterwarnings("ignore::adaptive.InterpretedWarning")
def test_a_model_with_scipy_inside_is_called_sparingly(monkeypatch):
    calls = []
    monkeypatch.setattr(slow_models, "solve_ivp", lambda *a, **k: calls.append(0) or solve_ivp(*a, **k))
    found = adaptive.singular(slow_models.Crop(), grid=12, jobs=1)
    assert found[0].traits["beta"] == pytest.approx(2.54598193, abs=1e-6)
    assert len(calls) < 2000 and any("shared the 24 starts" in note for note in found.notes)


@dataclass(frozen=True)
class TwoLevels(adaptive.Map):
    """Equilibria at 1 and 3, parted by 2, and approached at a rate of about `pace`."""

    pace: float = 1e-7

    actions = {"x": (-1.0, 1.0)}

    def growth(self, action, c):
        return math.exp(-self.pace * (math.tanh((c.N - 1) * (c.N - 2) * (c.N - 3)) + (action.x - 0.1 * c.N) ** 2 / 100))


class TwoLevelsInPython(TwoLevels):
    def growth(self, action, c):
        return getattr(TwoLevels, "gro" + "wth")(self, action, c)


@pytest.mark.parametrize(("start", "end"), [(1e-6, 1), (1.99, 1), (2.01, 3), (50, 3)])
def test_leaps_keep_to_the_basin(start, end):
    (found,) = adaptive.attractors(TwoLevels(), resident={"x": 0.2}, start={"N": start}, starts=1)
    assert found.kind == "equilibrium" and found.mean["N"] == pytest.approx(end, abs=1e-3)


@pytest.mark.filterwarnings("ignore::adaptive.InterpretedWarning")
def test_values_that_share_the_starts_still_find_a_second_attractor():
    found = adaptive.singular(TwoLevelsInPython(pace=0.2), grid=12, jobs=1)
    assert [p.traits["x"] for p in found] == pytest.approx([0.1, 0.3], abs=1e-6)
    assert not any("shared" in note for note in found.notes)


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


@dataclass(frozen=True)
class Conserved(adaptive.Flow):
    """An infection among hosts whose number never changes."""

    actions = {"beta": (1.0, 3.0)}
    density = "I"
    variables = ("S",)
    start = {"I": 0.01, "S": 1.99}

    def growth(self, action, c):
        return action.beta * c.S - 1

    def update(self, c):
        return {"S": c.I - sum(t.action.beta * t.density for t in c.types) * c.S}


def test_a_rough_search_does_not_move_a_conserved_total(in_python):
    (found,) = adaptive.attractors(Conserved(), starts=1)
    assert found.mean["I"] == pytest.approx(1.5, abs=1e-7)


@dataclass(frozen=True)
class SlowlyForced(adaptive.Flow):
    pace: float = 1e-4

    season = 1.0
    actions = {"x": (0.0, 2.0)}
    start = {"N": 3.0}

    def growth(self, action, c):
        return 0.5 * math.sin(2 * math.pi * c.time) + self.pace * (1 - action.x - c.N)


def test_shooting_finds_a_seasonal_cycle_that_takes_a_million_years_to_reach():
    (found,) = adaptive.attractors(SlowlyForced(), resident={"x": 0.5}, starts=3)
    assert (found.kind, found.period) == ("cycle", 1)
    assert [found.mean["N"], found.lyapunov] == pytest.approx([0.5, -0.5e-4], rel=1e-4)
    assert [one.kind for one in adaptive.attractors(SlowlyForced(), resident={"x": 1.5}, starts=3)] == ["extinct"]


@dataclass(frozen=True)
class Hopf(adaptive.Flow):
    """A circle of radius sqrt(mu) attracts at the rate 2 mu."""

    mu: float = 1e-4

    actions = {"x": (0.0, 1.0)}
    variables = signed = ("u", "v")
    start = {"u": 0.2, "v": 0.0}

    def growth(self, action, c):
        return 1 - c.N

    def update(self, c):
        swelling = self.mu - c.u**2 - c.v**2
        return {"u": swelling * c.u - c.v, "v": swelling * c.v + c.u}


def test_shooting_on_each_side_of_a_hopf_point():
    (cycle,) = adaptive.attractors(Hopf(), starts=2)
    assert cycle.kind == "cycle" and cycle.max["u"] == pytest.approx(0.01, rel=1e-3)
    (rest,) = adaptive.attractors(Hopf(mu=-1e-4), starts=2)
    assert rest.kind == "equilibrium" and rest.lyapunov == pytest.approx(-1e-4, rel=1e-4)


def test_ten_years_of_daily_forcing():
    (found,) = adaptive.attractors(slow_models.Record(), starts=1)
    mean = np.trapezoid(slow_models.CAPACITY) / 3650 - 0.25
    assert found.kind == "cycle" and [found.mean["N"], -found.lyapunov] == pytest.approx([mean, mean], abs=1e-6)


@dataclass(frozen=True)
class Tracking(adaptive.Flow):
    """R follows 2 + sin(2 pi t) exactly, and returns to it at the rate `k`."""

    k: float = 1e6

    season = 1.0
    actions = {"x": (0.0, 1.0)}
    variables = ("R",)
    start = {"R": 2.0}

    def growth(self, action, c):
        return c.R - c.N

    def update(self, c):
        angle = 2 * math.pi * c.time
        return {"R": self.k * (2 + math.sin(angle) - c.R) + 2 * math.pi * math.cos(angle)}


@pytest.mark.parametrize("k", [1e4, 1e9])
def test_a_stiff_solution_is_as_good_within_its_steps_as_at_their_ends(k):
    (found,) = adaptive.attractors(Tracking(k=k), starts=1)
    time = found.time + np.arcsin(found.states["R"][0] - 2) / (2 * math.pi)
    assert abs(found.states["R"] - 2 - np.sin(2 * math.pi * time)).max() < 2e-8
    assert [found.mean["N"], found.lyapunov] == pytest.approx([2, -2], rel=1e-5)
