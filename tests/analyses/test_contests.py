"""Tournaments among several strategies, and competition between a mutant and the resident to its end."""

import math

import pytest
from pytest import approx

import adaptive
import scenarios
from tests import models

STEADY = scenarios.get("kaitala-steady")
COMPETITION = scenarios.get("competition")


def test_a_tournament_names_cycles_pairs_and_winners():
    carousel = adaptive.tournament(models.Carousel(), [{"x": x} for x in (0, 1, 2)])
    assert (carousel.cycles, carousel.uninvadable, carousel.mutual) == ([["x=0", "x=1", "x=2"]], [], [])
    assert set(carousel.graph.edges) == {("x=0", "x=1"), ("x=1", "x=2"), ("x=2", "x=0")}
    assert carousel.exponent[0, 1] == approx(math.sqrt(3) / 4)
    voles = adaptive.tournament(STEADY)
    assert (voles.uninvadable, voles.cycles) == (["norm"], [])
    assert ("f0=0,f1=0", "f0=1,f1=0") in voles.mutual


@pytest.mark.parametrize(
    ("scenario", "resident", "mutants", "outcomes"),
    [
        (COMPETITION, {"x": 0.6}, [{"x": 0.5}], ["replaces"]),
        (COMPETITION, {"x": 0.6}, [{"x": -0.6}], ["coexists"]),
        (COMPETITION, {"x": 0.6}, [{"x": 0.8}], ["fails"]),
        (COMPETITION, {"x": 0.6}, [{"x": 0.6}], ["neutral"]),
        (models.RKMap(), {"x": -0.8}, [{"x": 0.9}, {"x": 0.3}], ["expelled", "replaces"]),
        (models.Allee(), {"x": 0.3}, [{"x": 0.9}], ["extinct"]),
        (scenarios.get("hanski"), {"u": 0}, [{"u": 0.3}], ["replaces"]),
    ],
)
def test_outcomes_and_early_growth(scenario, resident, mutants, outcomes):
    result = adaptive.compete(scenario, mutants, resident=resident)
    assert [fate.outcome for fate in result.fates] == outcomes
    exponents = [fate.exponent for fate in result.fates]
    assert [fate.early_growth for fate in result.fates] == approx(exponents, rel=2e-3, abs=1e-9)


def test_early_growth_in_chaos():
    (fate,) = adaptive.compete(scenarios.get("kaitala-2a"), {"f0": 0, "f1": 0}, duration=10_000).fates
    assert (fate.outcome, fate.early_growth) == ("fails", approx(fate.exponent, abs=6 * fate.stderr))


class Tipping(adaptive.Map):
    """A bistable habitat. A mutant with x = 1 thrives in the good state, but tips it into the bad one."""

    actions = {"x": (0.0, 1.0)}
    variables = signed = ("habitat",)
    start = {"habitat": 1.0}

    def growth(self, action, c):
        return math.exp(1 - c.N + 0.2 * action.x * c.habitat)

    def update(self, c):
        return math.tanh(2 * c.habitat - 3 * sum(t.share * t.action.x for t in c.types))


def test_the_resident_strikes_back():
    result = adaptive.compete(Tipping(), {"x": 1}, resident={"x": 0})
    assert result.outcome == "expelled"
    assert result.before.mean["habitat"] > 0 > result.after.mean["habitat"]
