"""Errors that allow for the values and spells of the noise which a run met too seldom, against closed forms."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import adaptive
from adaptive import Flow, Map


@dataclass(frozen=True)
class Insured(Map):
    """Insurance x costs a little in every year, and pays in a year whose noise is above 3.6."""

    source: int = 0
    actions = {"x": (0.0, 1.0)}

    def noise(self, rng, n):
        if self.source == 0:
            return {"bad": 4.0 * (rng.random(n) < 2e-4)}
        if self.source == 1:
            return {"bad": rng.normal(size=n)}
        return {"bad": np.repeat(4.0 * (rng.random(n // 100 + 1) < 0.005), 100)[:n]}

    def growth(self, a, c):
        return 3 * (0.001 * (1 - a.x) + 0.9 * a.x if c.bad > 3.6 else 1 - 0.1 * a.x) / (1 + c.N)


@dataclass(frozen=True)
class Recovering(Map):
    """A crash strikes all alike. Type x gains only while the density is low, and otherwise pays a little."""

    actions = {"x": (0.0, 1.0)}

    def noise(self, rng, n):
        return {"crash": 1.0 * (rng.random(n) < 1e-4)}

    def growth(self, a, c):
        return (1e-6 if c.crash > 0 else 1.0) * 2 / (1 + c.N) * math.exp(a.x * (1.0 if c.N < 0.5 else -1e-3))


@dataclass(frozen=True)
class Storms(Flow):
    season = 1.0
    actions = {"x": (0.0, 1.0)}

    def noise(self, rng, n):
        return {"storm": 1.0 * (rng.random(n) < 5e-4)}

    def growth(self, a, c):
        return 1 - c.N - 0.001 * a.x - 5 * c.storm * (1 - a.x)


@dataclass(frozen=True)
class Staged(Map):
    """The whole matrix is scaled, so a mutant's exponent is the mean log of its scale."""

    density = ("J", "A")
    actions = {"x": (0.0, 1.0)}

    def noise(self, rng, n):
        return {"bad": 1.0 * (rng.random(n) < 1e-4)}

    def growth(self, a, c):
        scale = math.exp(-5 * c.bad * (1 - a.x) - 2e-4 * a.x)
        return [[0.0, scale * 3 / (1 + c.A)], [scale * 0.5, scale * 0.5]]


@dataclass(frozen=True)
class StagedFrost(Staged):
    """Only the mutant feels the far tail of a normal noise."""

    def noise(self, rng, n):
        return {"bad": rng.normal(size=n)}

    def growth(self, a, c):
        scale = math.exp(a.x * (5.0 if c.bad > 3.7 else -2e-4))
        return [[0.0, scale * 3 / (1 + c.A)], [scale * 0.5, scale * 0.5]]


@dataclass(frozen=True)
class Reserves(Map):
    """Dry years are common. Type x gains only late in a drought of 80 years, when the soil's water has run out."""

    variables = ("W",)
    actions = {"x": (0.0, 1.0)}

    def noise(self, rng, n):
        droughts = np.repeat(rng.random(n // 80 + 1) < 0.006, 80)[:n]
        return {"rain": 1.0 * ((rng.random(n) < 0.5) & ~droughts)}

    def growth(self, a, c):
        return 2 / (1 + c.N) * math.exp(a.x * (1.0 if c.W < 1e-9 else -1e-3))

    def update(self, c):
        return {"W": 0.5 * c.W + c.rain}


@dataclass(frozen=True)
class Ordinary(Map):
    source: int = 0
    actions = {"x": (0.0, 1.0)}

    def noise(self, rng, n):
        return {"Y": [rng.normal(size=n), rng.lognormal(0, 0.5, n), 1.0 * (rng.random(n) < 0.5)][self.source]}

    def growth(self, a, c):
        return 3 * math.exp(0.3 * a.x * c.Y) / (1 + c.N)


def invade(model, x, seed, **options):
    return adaptive.invade(model, [{"x": x}], resident={"x": 0}, seed=seed, starts=1, **options)


def insured_exponent(chance, x):
    return chance * math.log(1 + 899 * x) + (1 - chance) * math.log(1 - 0.1 * x)


@pytest.mark.parametrize(
    ("model", "x", "exact", "name"),
    [
        (Insured(0), 5e-4, insured_exponent(2e-4, 5e-4), "bad"),
        (Insured(1), 2e-4, insured_exponent(stats.norm.sf(3.6), 2e-4), "bad"),
        (Insured(2), 0.1, insured_exponent(0.005, 0.1), "bad"),
        (Recovering(), 0.1, 0.1 * (1e-4 * 20 - 1e-3), "crash"),  # It takes 20 doublings to recover.
        (Storms(), 0.5, 0.5 * (5 * 5e-4 - 0.001), "storm"),
        (Staged(), 0.5, 0.5 * (5 * 1e-4 - 2e-4), "bad"),
        (StagedFrost(), 0.5, 0.5 * (5 * stats.norm.sf(3.7) - 2e-4), "bad"),
        (Reserves(), 0.5, 0.5 * (0.006 * 51 / 80 - 1e-3), "rain"),
    ],
)
def test_the_error_covers_events_that_the_run_missed(model, x, exact, name):
    results = [invade(model, x, seed) for seed in range(6)]
    for result in results:
        assert result[0].verdict != "fails"
        assert abs(result[0].exponent - exact) < 3 * result[0].stderr
    missed = [result for result in results if result[0].exponent < 0]
    assert missed
    for result in missed:
        assert any(f"`{name}`" in note and "`steps` would decide" in note for note in result.notes)


def test_a_long_run_decides():
    result = invade(Insured(), 1e-5, seed=4, steps=500_000)
    assert result[0].verdict == "invades" and not result.notes


def test_the_resident_still_scores_zero():
    (invasion,) = invade(Insured(), 0.0, seed=4)
    assert (invasion.exponent, invasion.stderr, invasion.verdict) == (0, 0, "neutral")


def test_a_pip_has_the_note():
    plot = adaptive.pip(Insured(), range=(0, 0.001), grid=3, seed=4, starts=1, jobs=1)
    assert any("`bad`" in note for note in plot.notes)


@pytest.mark.parametrize("source", range(3))
def test_ordinary_noise_keeps_its_error(source, monkeypatch):
    results = [invade(Ordinary(source), 0.5, seed) for seed in range(4)]
    monkeypatch.setattr(
        "adaptive.invasion.exponent.compute.estimate_with_rare_events", lambda attractor, _, plain: plain(attractor)
    )
    for seed, result in enumerate(results):
        (plain,) = invade(Ordinary(source), 0.5, seed)
        assert not result.notes
        assert result[0].exponent == pytest.approx(plain.exponent, abs=1e-14)
        assert result[0].stderr == pytest.approx(plain.stderr, rel=0.1)
