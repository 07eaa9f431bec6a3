"""Flows that are hard to follow accurately: stiff ones, ones with long seasons, and ones that conserve a total."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import adaptive
from adaptive.compiler.model.program import interpret_only
from tests import slow_models


@pytest.fixture
def in_python():
    token = interpret_only.set(True)
    yield
    interpret_only.reset(token)


@pytest.mark.long
def test_a_stiff_seasonal_chemostat():
    result = adaptive.invade(slow_models.Chemostat(), {"mu": 2, "h": 4}, resident={"mu": 1, "h": 1})
    assert result[0].exponent == pytest.approx(0.0305862, abs=2e-8)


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
    (attractor,) = adaptive.attractors(Conserved(), starts=1)
    assert attractor.mean["I"] == pytest.approx(1.5, abs=1e-7)


def test_ten_years_of_daily_forcing():
    (attractor,) = adaptive.attractors(slow_models.Record(), starts=1)
    mean = np.trapezoid(slow_models.CAPACITY) / 3650 - 0.25
    assert attractor.kind == "cycle" and [attractor.mean["N"], -attractor.lyapunov] == pytest.approx(
        [mean, mean], abs=1e-6
    )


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
    (attractor,) = adaptive.attractors(Tracking(k=k), starts=1)
    time = attractor.time + np.arcsin(attractor.states["R"][0] - 2) / (2 * math.pi)
    assert abs(attractor.states["R"] - 2 - np.sin(2 * math.pi * time)).max() < 2e-8
    assert [attractor.mean["N"], attractor.lyapunov] == pytest.approx([2, -2], rel=1e-5)
