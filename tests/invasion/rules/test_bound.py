"""No rule gains more than the bound: with stages, hidden noise, or both."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adaptive
import scenarios
from adaptive import Flow, Map
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.rules.bound import bound_on
from tests.models import Maturing


def raw_bound(model, **options):
    """Return the bound as it is computed. `ess` raises its bound to its invader's exponent, which would hide errors."""
    return bound_on(settle(Community(Study.of(model, options))))


@pytest.mark.long
@pytest.mark.parametrize(
    ("f", "m", "bound", "within"), [(40, 0.8, 0.27652962, 1e-7), (40, 0.5, 0.1767, 1e-3), (10, 1.0, 0.0, 1e-12)]
)
def test_stages_in_fluctuation(f, m, bound, within):
    test = adaptive.ess(Maturing(f), resident={"m": m}, starts=1)
    assert test.bound == pytest.approx(bound, abs=within)
    assert test.verdict == ("invadable" if bound else "uninvadable")
    if bound:
        assert test.invader.exponent > 0.9 * bound


@pytest.mark.parametrize(("name", "bound"), [("monocarp", 0.00601574), ("allocation", 0.07847417)])
def test_bounds_that_a_rule_attains(name, bound):
    test = adaptive.ess(scenarios.get(name), starts=1)
    assert test.bound == pytest.approx(bound, abs=1e-7)
    assert test.invader.exponent == pytest.approx(bound, rel=0.01)
    assert ("fixed for life" in " ".join(test.notes)) == (name == "monocarp")


def test_hidden_noise_is_not_credited_to_the_mutant():
    test = adaptive.ess(scenarios.get("germination"), resident={"g": 0.328}, starts=1)
    assert test.bound == pytest.approx(0.0571, abs=0.002)
    assert test.invader.exponent == pytest.approx(0.0571, abs=0.004)


Forecast = type(scenarios.get("forecast").model)


class ForecastWithOutcome(Forecast):
    def noise(self, rng, n):
        c = rng.uniform(0.2, 1.0, n)
        return {"c": c, "u": np.where(rng.random(n) < c, 0.0, 1.0)}


def forecast_rule(X, c):
    b = 8 - 0.85 + 0.85 * X
    return max(0.0, (b - math.sqrt(b * b - 4 * 0.85 * X * (8 * c - 0.85))) / (2 * 0.85 * X))


@pytest.mark.long
@pytest.mark.parametrize("model", [Forecast(), ForecastWithOutcome()], ids=["uniform", "outcome"])
def test_both_spellings_of_a_forecast(model):
    effort = {"starts": 1, "steps": 40_000}
    (gain,) = adaptive.invade(model, forecast_rule, resident={"g": 0.4}, **effort)
    assert adaptive.ess(model, resident={"g": 0.4}, **effort).bound > gain.exponent - 2 * gain.stderr
    assert adaptive.ess(model, resident=forecast_rule, threshold=1e-3, **effort).verdict == "uninvadable"


@dataclass(frozen=True)
class Spells(Map):
    """Good years come in runs, so the density tells of a year that can't be seen."""

    actions = {"g": (0.0, 1.0)}

    def noise(self, rng, n):
        return {"good": np.cumsum(rng.random(n) < 0.02) % 2.0}

    def cues(self, community):
        return {"N": community.N}

    def growth(self, action, community):
        return 0.9 * (1 - action.g) + action.g * (0.3 + 6 * community.good) / (1 + community.N)


def test_autocorrelated_noise_does_not_lower_the_bound():
    test = adaptive.ess(Spells(), resident={"g": 0.3}, starts=1)
    (gain,) = adaptive.invade(Spells(), lambda N: 1.0 if N > 0.5 else 0.0, resident={"g": 0.3}, starts=1)
    assert raw_bound(Spells(), resident={"g": 0.3}).value > max(gain.exponent, test.invader.exponent) > 0
    assert "correlated from step to step" in test.tests[0].basis


@dataclass(frozen=True)
class Larvae(Flow):
    actions = {"m": (0.0, 1.0)}
    density = ("J", "A")
    season = 1.0

    def growth(self, action, c):
        births = 4 * (1 + 0.9 * math.sin(2 * math.pi * c.time)) / (1 + c.A)
        return [[-0.2 - 3 * action.m, births], [3 * action.m, -1.5 - 1.4 * math.cos(2 * math.pi * c.time)]]


@pytest.mark.long
def test_a_flow_with_stages():
    test = adaptive.ess(Larvae(), resident={"m": 0.5}, starts=1)
    bound = raw_bound(Larvae(), resident={"m": 0.5})
    assert 0.9 * bound.value < test.invader.exponent <= bound.value + 2 * bound.stderr


@dataclass(frozen=True)
class Random(Map):
    """Three stages whose rates are any quadratics of the action, in a world that varies by itself."""

    coefficients: tuple = (0.0,) * 27
    crowding: float = 1.0

    actions = {"a": (0.0, 1.0)}
    density = ("P", "Q", "R")

    def growth(self, action, c):
        k = self.coefficients
        a = action.a
        m = np.empty((3, 3))
        for i in range(9):
            m[i // 3, i % 3] = 0.1 * math.exp(k[i] + k[9 + i] * a + k[18 + i] * a * (a - c.P / (1 + c.P)))
        m[0] *= 60 * math.exp(self.luck(c) * (a - 0.5) - self.crowding * c.total)
        return m

    def luck(self, c):
        return 0.0


class NoisyRandom(Random):
    def noise(self, rng, n):
        return {"weather": rng.normal(0, 1, n)}

    def cues(self, c):
        return {"P": c.P}

    def luck(self, c):
        return c.weather


@pytest.mark.long
@settings(max_examples=8)
@given(st.integers(0, 10_000), st.sampled_from([Random, Random, NoisyRandom]))
def test_no_random_rule_beats_the_bound(seed, model_class):
    rng = np.random.default_rng(seed)
    model = model_class(tuple(rng.uniform(-1, 1, 27).tolist()), rng.uniform(0.5, 2))
    options = {"resident": {"a": rng.random()}, "starts": 1, "steps": 2000, "transient": 500, "jobs": 1}
    test = adaptive.ess(model, **options)
    bound = raw_bound(model, **options)
    grid = {"P": np.repeat(np.linspace(0, 4, 5), 3), "stage": np.tile([0, 1, 2], 5)}
    rules = [adaptive.Table(grid | {"a": np.clip(rng.uniform(-1, 2, 15), 0, 1)}) for _ in range(20)]
    if test.invader:
        rules.append(test.invader.strategy)
    for invasion in adaptive.invade(model, rules, **options):
        assert invasion.exponent <= bound.value + 4 * math.hypot(invasion.stderr, bound.stderr) + 1e-9
