"""Orbits that settle very slowly are extrapolated by leaps, and end where waiting would have led."""

import math
from dataclasses import dataclass

import pytest
from scipy.integrate import solve_ivp

import adaptive
from tests import slow_models


def test_a_parasite_of_long_lived_hosts():
    points = adaptive.singular(slow_models.Lethargy(), starts=2)
    assert [p.traits["alpha"] for p in points] == pytest.approx([0.3500639, 0.699039, 2.0465691], abs=1e-6)


@pytest.mark.parametrize("d", [1e-4, 1e-6])
def test_the_trough_after_an_epidemic_is_no_extinction_however_slowly_hosts_recover(d):
    (attractor,) = adaptive.attractors(slow_models.Lethargy(d=d), resident={"alpha": 1})
    leaving = d + 0.065
    assert attractor.kind == "equilibrium"
    assert attractor.mean["S"] == pytest.approx((leaving + 1) / (0.8 + 0.08 / (leaving + 0.01)), rel=1e-9)


def test_a_resident_that_only_just_dies_out_holds_nothing_up():
    points = adaptive.singular(slow_models.Seeds(), starts=3)
    assert [p.traits["x"] for p in points] == pytest.approx([0.183638], abs=1e-5)
    assert [one.kind for one in adaptive.attractors(slow_models.Seeds(), resident={"x": 1})] == ["extinct"]


@pytest.mark.filterwarnings("ignore::adaptive.InterpretedWarning")
def test_a_model_with_scipy_inside_is_called_sparingly(monkeypatch):
    calls = []

    def counting_solve_ivp(*arguments, **options):
        calls.append(None)
        return solve_ivp(*arguments, **options)

    monkeypatch.setattr(slow_models, "solve_ivp", counting_solve_ivp)
    points = adaptive.singular(slow_models.Crop(), grid=12, jobs=1)
    assert points[0].traits["beta"] == pytest.approx(2.54598193, abs=1e-6)
    assert len(calls) < 2000 and any("shared the 24 starts" in note for note in points.notes)


@dataclass(frozen=True)
class TwoLevels(adaptive.Map):
    """Equilibria at 1 and 3, parted by 2, and approached at a rate of about `pace`."""

    pace: float = 1e-7

    actions = {"x": (-1.0, 1.0)}

    def growth(self, action, c):
        return math.exp(-self.pace * (math.tanh((c.N - 1) * (c.N - 2) * (c.N - 3)) + (action.x - 0.1 * c.N) ** 2 / 100))


class TwoLevelsInPython(TwoLevels):
    """The model `TwoLevels`, written so that it can't be compiled, which makes its steps expensive."""

    def growth(self, action, c):
        return getattr(TwoLevels, "gro" + "wth")(self, action, c)


@pytest.mark.parametrize(("start", "end"), [(1e-6, 1), (1.99, 1), (2.01, 3), (50, 3)])
def test_leaps_keep_to_the_basin(start, end):
    (attractor,) = adaptive.attractors(TwoLevels(), resident={"x": 0.2}, start={"N": start}, starts=1)
    assert attractor.kind == "equilibrium" and attractor.mean["N"] == pytest.approx(end, abs=1e-3)


@pytest.mark.filterwarnings("ignore::adaptive.InterpretedWarning")
def test_values_that_share_the_starts_still_find_a_second_attractor():
    points = adaptive.singular(TwoLevelsInPython(pace=0.2), grid=12, jobs=1)
    assert [p.traits["x"] for p in points] == pytest.approx([0.1, 0.3], abs=1e-6)
    assert not any("shared" in note for note in points.notes)


@dataclass(frozen=True)
class SlowlyForced(adaptive.Flow):
    pace: float = 1e-4

    season = 1.0
    actions = {"x": (0.0, 2.0)}
    start = {"N": 3.0}

    def growth(self, action, c):
        return 0.5 * math.sin(2 * math.pi * c.time) + self.pace * (1 - action.x - c.N)


def test_shooting_finds_a_seasonal_cycle_that_takes_a_million_years_to_reach():
    (attractor,) = adaptive.attractors(SlowlyForced(), resident={"x": 0.5}, starts=3)
    assert (attractor.kind, attractor.period) == ("cycle", 1)
    assert [attractor.mean["N"], attractor.lyapunov] == pytest.approx([0.5, -0.5e-4], rel=1e-4)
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
