"""Lyapunov exponents of flows whose rates jump at a threshold, against closed forms."""

import math
from dataclasses import dataclass

import pytest

import adaptive
from adaptive import Delay, Flow


@dataclass(frozen=True)
class Brake(Flow):
    """Growth slows once N passes 1. With x = ln N, a season is x -> slow (1 + x / 2) - loss."""

    loss: float = 1.5
    season = 1.0
    pulses = (1.0,)
    actions = {"r": (0.0, 3.0)}
    start = {"N": 0.5}

    def growth(self, a, c):
        return a.r

    def pulse_growth(self, a, c):
        return math.exp(-self.loss)


def slow_down(N, slow=0.5):
    return slow if N > 1 else 2.0


def barely_slow_down(N):
    return 1.9 if N > 1 else 2.0


def test_a_cycle_contracts_at_a_threshold():
    (cycle,) = adaptive.attractors(Brake(), resident=slow_down, starts=1).attractors
    assert cycle.lyapunov == pytest.approx(math.log(0.25), abs=2e-4)
    (cycle,) = adaptive.attractors(Brake(1.95), resident=barely_slow_down, starts=1).attractors
    assert cycle.lyapunov == pytest.approx(math.log(0.95), abs=2e-4)


@dataclass(frozen=True)
class Winter(Flow):
    """With no pulse, ln N falls at the rate 1.5 in the second half of each season."""

    season = 2.0
    actions = {"r": (0.0, 3.0)}
    start = {"N": 0.5}

    def growth(self, a, c):
        return a.r if c.time < 1 else -1.5


@dataclass(frozen=True)
class LaggedBrake(Brake, Delay):
    """The delay has no effect, but the neighbour has a past."""

    lag: float = 0.3
    delays = ("lag",)


@pytest.mark.parametrize(("model", "season"), [(Winter(), 2), (LaggedBrake(), 1)])
def test_the_contraction_needs_no_pulse_and_allows_a_delay(model, season):
    (cycle,) = adaptive.attractors(model, resident=slow_down, starts=1).attractors
    assert cycle.lyapunov == pytest.approx(math.log(0.25) / season, abs=1e-3)


@dataclass(frozen=True)
class NoisyBrake(Brake):
    def noise(self, rng, n):
        return {"weather": rng.normal(0.0, 0.05, n)}

    def pulse_growth(self, a, c):
        return math.exp(c.weather - self.loss)


def test_an_irregular_orbit_contracts_at_a_threshold():
    (attractor,) = adaptive.attractors(NoisyBrake(), resident=slow_down, starts=1, steps=4000).attractors
    assert attractor.kind == "stochastic"
    assert attractor.lyapunov == pytest.approx(math.log(0.25), abs=1e-3)
