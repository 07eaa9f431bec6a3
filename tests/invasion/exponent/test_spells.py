"""Brief windows of forcing that only a mutant feels, against closed forms."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import adaptive
from adaptive.ecology.flows import discontinuities
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study


@dataclass(frozen=True)
class Bloom(adaptive.Flow):
    """A bloom adds x to a lineage's log size in each year. Its date moves by `shift` times x."""

    days: float = 1e-3
    shift: float = 0.0
    season = 365.0
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        blooms = action.x > 0 and abs(c.time - 100.3 - self.shift * action.x) < self.days / 2
        return 0.05 * (1 - c.N) + (action.x / self.days if blooms else 0.0)


@pytest.mark.parametrize("shift", [0.0, 50.0])
def test_a_window_that_only_mutants_feel(shift):
    result = adaptive.invade(Bloom(shift=shift), [{"x": 0.3}, {"x": 0.9}], resident={"x": 0.0}, starts=1)
    assert [invasion.exponent for invasion in result] == approx([0.3 / 365, 0.9 / 365], rel=1e-7)


def test_residents_feel_a_window_of_any_width():
    (attractor,) = adaptive.attractors(Bloom(days=1e-4), resident={"x": 0.5}, starts=1)
    assert attractor.mean["N"] == approx(1 + 0.5 / 365 / 0.05, rel=1e-6)


@dataclass(frozen=True)
class GoodYears(adaptive.Flow):
    """The bloom comes only in years whose noise is positive."""

    season = 1.0
    actions = {"x": (0.0, 1.0)}

    def noise(self, rng, n):
        return {"rain": rng.normal(0.0, 1.0, n)}

    def growth(self, action, c):
        blooms = c.rain > 0 and 0.4 <= c.time < 0.40001
        return 1 + 0.1 * c.rain - c.N + (action.x * 1e5 if blooms else 0.0)


def test_a_window_under_noise():
    (invasion,) = adaptive.invade(GoodYears(), {"x": 0.6}, resident={"x": 0.0}, starts=1, steps=8000)
    assert invasion.exponent == approx(0.3, abs=4 * invasion.stderr)
    assert invasion.stderr < 0.03


@dataclass(frozen=True)
class Thaw(adaptive.Flow):
    """The bloom follows a thaw whose date varies from year to year."""

    season = 1.0
    actions = {"x": (0.0, 1.0)}

    def noise(self, rng, n):
        return {"late": rng.normal(0.0, 0.05, n)}

    def growth(self, action, c):
        blooms = 0 <= c.time - 0.4 - c.late < 1e-4
        return 1 - c.N + (action.x * 1e4 if blooms else 0.0)


@dataclass(frozen=True)
class ThawInPatches(Thaw):
    density = ("a", "b")

    def growth(self, action, c):
        blooms = 0 <= c.time - 0.4 - c.late < 1e-4
        local = -c.a - c.b + (action.x * 1e4 if blooms else 0.0)
        return [[local, 1.0], [1.0, local]]


@pytest.mark.parametrize("model", [Thaw(), ThawInPatches()])
def test_a_window_that_moves_with_the_noise(model):
    result = adaptive.invade(model, {"x": 0.6}, resident={"x": 0.2}, starts=1, steps=1000, transient=300)
    assert result[0].exponent == approx(0.4, abs=0.01)
    assert sum(result.attractors[0].mean.values()) == approx(1.2, abs=0.01)


@dataclass(frozen=True)
class Spawners(adaptive.Flow):
    """Adults spawn on one day, which is read from the whole part of the time."""

    season = 365.0
    density = ("J", "A")
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        spawning = 4 * action.x if int(c.time) == 100 else 0.0
        return [[-0.02 - 0.001 * c.J, 0.005 + spawning], [0.01, -0.002]]


def test_stages_in_the_empty_habitat_meet_a_window():
    usual = np.array([[-0.02, 0.005], [0.01, -0.002]])
    monodromy = expm(364 * usual) @ expm(usual + np.array([[0, 3.2], [0, 0]]))
    (invasion,) = adaptive.invade(Spawners(), {"x": 0.8}, resident="none")
    assert invasion.exponent == approx(math.log(np.linalg.eigvals(monodromy).max()) / 365, abs=1e-10)


@dataclass(frozen=True)
class Effort(adaptive.Flow):
    season = 1.0
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        return 1 - c.N + 1000 * action.x


@dataclass(frozen=True)
class EffortInPatches(Effort):
    density = ("a", "b")

    def growth(self, action, c):
        local = -c.a - c.b + 1000 * action.x
        return [[local, 1.0], [1.0, local]]


def burst(time, date=0.3217, length=1e-4):
    return 1.0 if date <= time < date + length else 0.0


@pytest.mark.parametrize("model", [Effort(), EffortInPatches()])
def test_a_mutants_own_brief_spell(model):
    (invasion,) = adaptive.invade(model, burst, resident={"x": 0.0}, starts=1)
    assert invasion.exponent == approx(0.1, abs=1e-7)


@dataclass(frozen=True)
class Tides(adaptive.Flow):
    """The shore is dry 700 times in a season, at times that no comparison with a date gives away."""

    season = 1.0
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        return (2.0 if math.sin(1400 * math.pi * c.time + 0.1) > 0.5 else 1.0) - c.N


def test_the_scan_is_refined_until_it_finds_no_more_jumps():
    community = Community(Study.of(Tides(), {"resident": {"x": 0.5}}))
    phases = np.add.outer(2 * math.pi * np.arange(700), [math.pi / 6, 5 * math.pi / 6]).ravel()
    assert discontinuities.jumps(community, np.zeros(1)) == approx((phases - 0.1) / (1400 * math.pi), abs=1e-12)
