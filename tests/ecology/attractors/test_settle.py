"""The kind of attractor, its period and its Lyapunov exponent, for maps and flows whose answers are known."""

import math
from dataclasses import dataclass

import pytest
from pytest import approx

import adaptive
import scenarios
from adaptive import Flow, Map
from tests import models


def kinds(model, **options):
    return [attractor.kind for attractor in adaptive.attractors(model, **options)]


@pytest.mark.long
def test_a_start_on_an_unstable_equilibrium_leaves_it():
    assert adaptive.attractors(models.Ricker(), resident={"r": 2.2}, start={"N": 1}, starts=1)[0].period == 2
    hanski = scenarios.get("hanski")
    assert kinds(hanski, start=adaptive.equilibria(hanski)[0].state, starts=1) == ["cycle"]


@pytest.mark.quick
def test_extinction_from_some_starts():
    attractors = adaptive.attractors(models.Allee(), resident={"x": 0.3})
    assert [attractor.kind for attractor in attractors] == ["equilibrium", "extinct"]
    assert 0 < attractors[1].share < 1


@dataclass(frozen=True)
class Exponential(Map):
    actions = {"g": (0.0, 2.0)}

    def growth(self, action, c):
        return action.g


@pytest.mark.parametrize(
    ("g", "kind"), [(0, "extinct"), (0.9999, "extinct"), (1.001, "unbounded"), (1 + 1e-6, "unresolved")]
)
def test_growth_without_regulation(g, kind):
    (attractor,) = adaptive.attractors(Exponential(), resident={"g": g}, starts=1)
    assert attractor.kind == kind
    assert attractor.reason


def test_one_species_dies_and_the_other_persists():
    starving = scenarios.get("red-queen").set(m=2)
    (attractor,) = adaptive.attractors(starving)
    assert (attractor.kind, attractor.lost, attractor.max["p"]) == ("equilibrium", ["p"], 0)
    assert kinds(starving, species="predator") == ["extinct"]


@dataclass(frozen=True)
class Spiral(Flow):
    """The normal form of a Hopf bifurcation, beside a population. The cycle has radius sqrt(mu)."""

    mu: float = 0.0
    actions = {"r": (0.5, 1.5)}
    variables = signed = ("x", "y")

    def growth(self, action, c):
        return action.r + c.x - c.N

    def update(self, c):
        radial = self.mu - c.x**2 - c.y**2
        return radial * c.x - c.y, radial * c.y + c.x


def test_a_slow_spiral_is_not_a_cycle_and_a_small_cycle_is():
    damped, small = (adaptive.attractors(Spiral(mu), starts=1)[0] for mu in (-1e-3, 1e-3))
    assert (damped.kind, damped.lyapunov) == ("equilibrium", approx(-1e-3))
    assert (small.period, small.max["x"]) == approx((2 * math.pi, math.sqrt(1e-3)), rel=1e-4)


@dataclass(frozen=True)
class Lorenz(Flow):
    actions = {"r": (0.5, 1.5)}
    variables = signed = ("x", "y", "z")

    def growth(self, action, c):
        return action.r + 0.01 * c.z - c.N

    def update(self, c):
        return {"x": 10 * (c.y - c.x), "y": c.x * (28 - c.z) - c.y, "z": c.x * c.y - 8 / 3 * c.z}


@pytest.mark.long
def test_lyapunov_exponents_of_chaotic_flows():
    (lorenz,) = adaptive.attractors(Lorenz(), steps=40_000, starts=3)
    assert (lorenz.kind, lorenz.lyapunov) == ("chaotic", approx(0.9056, abs=0.03))
    (delayed,) = adaptive.attractors(models.MackeyGlass(), starts=3)
    assert (delayed.kind, delayed.lyapunov) == ("chaotic", approx(0.0052, abs=0.0006))


@dataclass(frozen=True)
class Seasons(Map):
    season = 3
    actions = {"r": (0.1, 1.0)}

    def growth(self, action, c):
        return math.exp(action.r * ((3.0 if c.time == 0 else 0.0) - c.N))


def test_a_seasonal_map():
    (attractor,) = adaptive.attractors(Seasons())
    assert (attractor.period, attractor.mean["N"]) == (3, approx(1))


@pytest.mark.quick
def test_a_seasonal_flow_knows_its_floquet_exponent():
    """In a logistic equation, disturbances decay at the mean density."""
    (attractor,) = adaptive.attractors(models.Pulsed(), starts=2)
    assert (attractor.period, attractor.mean["N"], attractor.lyapunov) == approx((1, 1.6, -1.6), rel=1e-4)


@dataclass(frozen=True)
class Weather(Flow):
    season = 2.0
    actions = {"r": (0.5, 1.5)}

    def noise(self, rng, n):
        return {"rain": rng.choice([0.0, 2.0], n)}

    def growth(self, action, c):
        return action.r * c.rain - c.N


def test_noise_in_a_flow_is_seeded():
    first, again, other = (adaptive.invade(Weather(), {"r": 1.2}, seed=seed, starts=2) for seed in (1, 1, 2))
    assert [attractor.kind for attractor in first.attractors] == ["stochastic"]
    assert first[0].exponent == again[0].exponent != other[0].exponent
    assert first[0].exponent == approx(0.2, abs=4 * first[0].stderr)


@pytest.mark.quick
def test_a_long_chaotic_transient_is_not_a_second_attractor():
    """The logistic map has at most one attractor; at r = 3.656 it is a cycle in a very narrow window."""
    attractors = adaptive.attractors(models.Logistic(), resident={"r": 3.656}, transient=1000, steps=2000, starts=100)
    assert [attractor.period for attractor in attractors if not attractor.reason] == [18]
