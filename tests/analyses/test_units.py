"""Rescaling time, payoffs or density changes no verdict, and changes numbers only in proportion.

In each model `T` multiplies every rate, and `K` every density.
"""

import functools
import math
from dataclasses import dataclass

import pytest

import adaptive
from adaptive import Delay, Flow, Game, Species


@dataclass(frozen=True)
class Chemostat(Flow):
    """The CSS minimises the resource that is left, (1 + x²) / 2x, and so is at x = 1."""

    T: float = 1.0
    K: float = 1.0
    species = {"consumer": Species("N", {"x": (0.4, 2.0)}), "resource": Species("R")}

    def start(self, action=None):
        return {"N": self.K, "R": self.K}

    def growth_consumer(self, a, c):
        return self.T * (2 * a.x * c.R / self.K - 1 - a.x**2)

    def growth_resource(self, a, c):
        return self.T * (3 - c.R / self.K - sum(t.N * t.action.x for t in c.consumer) / self.K)


@dataclass(frozen=True)
class Cycling(Chemostat):
    """A predator on a limit cycle."""

    def growth_consumer(self, a, c):
        prey = a.x * c.R / self.K
        return self.T * (0.8 * prey / (1 + prey) - 0.2 - 0.1 * a.x)

    def growth_resource(self, a, c):
        eaten = sum(t.N * t.action.x / (self.K + t.action.x * c.R) for t in c.consumer)
        return self.T * (1 - c.R / (8 * self.K) - eaten)


@dataclass(frozen=True)
class Staged(Flow):
    """The CSS maximises lifetime reproduction, 8x / (1 + x²), and so is at x = 1."""

    T: float = 1.0
    K: float = 1.0
    species = {"plant": Species(("J", "A"), {"x": (0.4, 2.0)})}

    def start(self, action=None):
        return {"J": self.K, "A": self.K}

    def growth(self, a, c):
        births = 8 * a.x / (1 + c.A / self.K)
        return [[-2 * self.T, births * self.T], [self.T, -(1 + a.x**2) * self.T]]


@dataclass(frozen=True)
class Harvested(Flow):
    """Growth over a season is ∝ 2x - x² less what all types share, so the CSS is at x = 1."""

    T: float = 1.0
    K: float = 1.0
    actions = {"x": (0.4, 2.0)}
    pulses = (0.0,)

    @property
    def season(self):
        return 1 / self.T

    def start(self, action=None):
        return {"N": self.K}

    def growth(self, a, c):
        return self.T * (1 + 2 * a.x * (1 + math.sin(2 * math.pi * self.T * c.time)) - c.N / self.K)

    def pulse_growth(self, a, c):
        return math.exp(-(a.x**2))


@dataclass(frozen=True)
class Delayed(Delay):
    """Hutchinson's equation on its cycle, with a rate that is greatest at x = 1."""

    T: float = 1.0
    K: float = 1.0
    actions = {"x": (0.4, 2.0)}
    delays = ("lag",)

    @property
    def lag(self):
        return 1 / self.T

    def start(self, action=None):
        return {"N": self.K}

    def growth(self, a, c):
        return self.T * (2.2 - 0.2 * (a.x - 1) ** 2 - c.past.lag.N / self.K)


@dataclass(frozen=True)
class Contest(Game):
    """The ESS of this game is x = 1."""

    T: float = 1.0
    K: float = 1.0
    actions = {"x": (0.4, 2.0)}

    def payoff(self, a, b):
        return self.T * (4 * a.x / (a.x + b.x) - a.x)


MODELS = [Chemostat, Cycling, Staged, Harvested, Delayed, Contest]
UNITS = [(1e-9, 1e9), (1e9, 1e-9)]
each_model = pytest.mark.parametrize("model", MODELS)
each_unit = pytest.mark.parametrize(("T", "K"), UNITS)


@functools.cache
def run(analysis, model, T=1.0, K=1.0, x=None):
    """Return the result of one analysis, with the resident `x`."""
    options = {"starts": 2, "jobs": 1}
    if x is not None:
        options["resident"] = {"x": x}
    if analysis == "invade":
        options["mutants"] = [{"x": 0.8}, {"x": x}, {"x": 0.45}]
    if analysis == "singular":
        options["grid"] = 4
    return getattr(adaptive, analysis)(model(T, K), **options)


@pytest.mark.long
@each_model
@each_unit
def test_attractors(model, T, K):
    (usual,) = run("attractors", model, x=0.7).attractors
    (scaled,) = run("attractors", model, T, K, x=0.7).attractors
    assert scaled.kind == usual.kind
    assert (scaled.period or 0) * T == pytest.approx(usual.period or 0, rel=1e-6)
    assert scaled.lyapunov / T == pytest.approx(usual.lyapunov, rel=1e-2, nan_ok=True)
    if model is not Contest:
        assert {name: mean / K for name, mean in scaled.mean.items()} == pytest.approx(usual.mean, rel=1e-6)


@each_model
@each_unit
def test_invade(model, T, K):
    usual = run("invade", model, x=0.7).invasions
    scaled = run("invade", model, T, K, x=0.7).invasions
    assert [one.verdict for one in scaled] == [one.verdict for one in usual]
    assert [one.exponent / T for one in scaled] == pytest.approx([one.exponent for one in usual], rel=1e-5)


@pytest.mark.long
@each_model
@each_unit
def test_singular(model, T, K):
    usual = run("singular", model).points
    scaled = run("singular", model, T, K).points
    assert [point.classification for point in scaled] == [point.classification for point in usual]
    assert [point.traits["x"] for point in scaled] == pytest.approx([point.traits["x"] for point in usual], rel=1e-5)
    if model is not Cycling:
        assert [(point.classification, point.traits["x"]) for point in scaled] == [("css", pytest.approx(1, rel=1e-5))]


@pytest.mark.long
@each_model
@each_unit
@pytest.mark.parametrize("x", [0.99, 1.0])
def test_ess(model, T, K, x):
    usual = run("ess", model, x=x)
    scaled = run("ess", model, T, K, x=x)
    assert scaled.verdict == usual.verdict
    assert scaled.bound / T == pytest.approx(usual.bound, rel=1e-4, abs=1e-10, nan_ok=True)
    if x != 1:
        assert scaled.verdict == "invadable"


def test_a_threshold_that_is_given_is_an_exponent_in_the_units_of_the_model():
    slow = Chemostat(T=1e-9)
    assert adaptive.ess(slow, resident={"x": 0.7}, starts=1, threshold=1e-8).verdict == "uninvadable"
    assert adaptive.ess(slow, resident={"x": 0.7}, starts=1, threshold=1e-12).verdict == "invadable"


@dataclass(frozen=True)
class StagedPredator(Flow):
    """A predator with two stages on a limit cycle."""

    T: float = 1.0
    species = {"predator": Species(("Y", "P"), {"h": (0.3, 2.0)}), "prey": Species("N")}
    start = {"N": 0.5}

    def growth_prey(self, a, c):
        eaten = sum(t.P * t.action.h / (1 + t.action.h * c.N) for t in c.predator)
        return self.T * (0.988 - c.N / 4 - 0.8 * eaten)

    def growth_predator(self, a, c):
        food = 0.8 * a.h * c.N / (1 + a.h * c.N)
        return [[-2 * self.T, 2 * food * self.T], [1.5 * self.T, -(0.2 + 0.2 * a.h) * self.T]]


@pytest.mark.long
@pytest.mark.parametrize("T", [1e-4, 1e-9])
def test_a_css_with_stages_on_a_cycle_is_found_at_slow_rates(T):
    (point,) = adaptive.singular(StagedPredator(T), grid=4, starts=1, jobs=1).points
    assert point.classification == "css"
    assert point.traits["h"] == pytest.approx(0.68106, abs=1e-4)


@dataclass(frozen=True)
class TwoMoves(Game):
    """The two moves earn the same at p = 0.3. That mixture is stable if `T` is positive, and otherwise unstable."""

    T: float = 1.0
    actions = {"p": (0.0, 1.0)}

    def payoff(self, a, b):
        return self.T * a.p * (0.3 - b.p)


@pytest.mark.parametrize("T", [1e-9, 1e9, -1e-9, -1e9])
def test_two_types_in_a_game(T):
    result = adaptive.attractors(TwoMoves(T), resident=[{"p": 0.0}, {"p": 1.0}], starts=1, jobs=1)
    (attractor,) = result.attractors
    assert attractor.kind == "equilibrium"
    if T > 0:
        assert attractor.lyapunov / T == pytest.approx(-0.3 * 0.7, rel=1e-5)
    else:  # One type is lost, and no frequency is left to vary.
        assert math.isnan(attractor.lyapunov)
