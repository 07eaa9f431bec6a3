"""The canonical equation: its time, and what it does at saddles, folds, branching points and merges."""

import math

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios
from adaptive.ecology.setup.study import Study
from adaptive.evolution.dynamics.canonical import Canonical
from adaptive.invasion.traits import choose_traits
from tests import models

COMPETITION = scenarios.get("competition")


@pytest.mark.quick
def test_the_canonical_equation_keeps_time():
    """In `competition` one type obeys dx/dt = -2x; weighted by density, dx/dt = -2x (1 - x²)."""
    plain, weighted = (adaptive.evolve(COMPETITION, duration=0.5, by_density=flag) for flag in (False, True))
    assert (plain.outcome, plain.time) == ("unfinished", 0.5)
    assert plain.final[0].traits["x"] == approx(0.6 / math.e, abs=1e-4)
    assert weighted.final[0].traits["x"] == approx((1 + (1 / 0.36 - 1) * math.e**2) ** -0.5, abs=1e-4)


class Saddle(adaptive.Flow):
    """da/dt = -a and db/dt = b (1/4 - b²), and each mutant is held close to its resident."""

    actions = {"a": (-1.0, 1.0), "b": (-1.0, 1.0)}

    def growth(self, action, c):
        a = sum(t.share * t.action.a for t in c.types)
        b = sum(t.share * t.action.b for t in c.types)
        u = action.a - a
        v = action.b - b
        return 1 - c.N - a * u + b * (0.25 - b * b) * v - u * u - v * v


def test_a_saddle_is_left():
    result = adaptive.evolve(Saddle(), resident={"a": 0.5, "b": 0})
    assert [event["detail"] for event in result.events] == ["a=0,b=0 is a saddle, and is moved off it"]
    assert (result.outcome, result.final[0].traits) == ("uninvadable", approx({"a": 0, "b": 0.5}, abs=1e-7))


def test_evolutionary_suicide():
    """The last equilibrium vanishes at x = 9/8 - 1/2."""
    result = adaptive.evolve(models.Allee(), resident={"x": 0.1})
    assert (result.outcome, result.final[0].traits["x"]) == ("suicide", approx(0.625, abs=0.003))
    assert adaptive.singular(models.Allee(), starts=1)[0].traits["x"] == approx(0.625, abs=0.003)


class Relaxation(adaptive.Map):
    """The trait tips a bistable habitat, which then selects the other way."""

    actions = {"x": (-1.0, 1.0)}
    variables = ("H",)
    start = {"H": 2.0}

    def growth(self, action, c):
        mean = sum(t.share * t.action.x for t in c.types)
        return math.exp(1 - c.N + (action.x - mean) * math.log(c.H))

    def update(self, c):
        return math.exp(math.tanh(2 * math.log(c.H) - sum(t.share * t.action.x for t in c.types)))


@pytest.mark.long
def test_attractor_switches_make_a_cycle():
    result = adaptive.evolve(Relaxation())
    fold = math.sqrt(2) - math.atanh(math.sqrt(0.5))
    assert result.outcome == "cycle"
    assert sum(event["event"] == "switch" for event in result.events) >= 2
    assert (min(result.history.columns["x"]), max(result.history.columns["x"])) == approx((-fold, fold), abs=0.005)


def test_repeated_branching_and_its_limit():
    narrow = COMPETITION.set(sigma=0.35)
    result = adaptive.evolve(narrow)
    values = [one.traits["x"] for one in result.final]
    assert (result.outcome, len(values) > 2) == ("uninvadable", True)
    assert values == approx([-x for x in reversed(values)], abs=1e-5)
    assert adaptive.landscape(narrow, at=values, starts=1).exponent.max() < 1e-7
    assert adaptive.evolve(narrow, max_types=2).outcome == "crowded"


def test_types_that_converge_are_merged():
    study = Study.of(COMPETITION.set(sigma=0.9), {"resident": {"x": 0}})
    study, traits = choose_traits(study, "x", None, {})
    process = Canonical(study, traits, max_types=8)
    process.branch(0, np.ones(1))
    assert len(process.point.types) == 2
    for step in range(200):
        if not process.outcome:
            process.step(step)
    assert [event["event"] for event in process.events] == ["branching", "merge"]
    assert (process.outcome, process.point.x) == ("uninvadable", approx([0], abs=1e-6))
