"""ESS tests, tournaments and competition."""

import math
from dataclasses import dataclass

import pytest
from pytest import approx

import adaptive
import scenarios
from tests import models

STEADY = scenarios.get("kaitala-steady")
COMPETITION = scenarios.get("competition")


def test_a_distant_invader_is_found():
    result = adaptive.ess(COMPETITION, resident={"x": 0})
    assert (result.verdict, result.bound) == ("invadable", approx(0.1534264097))
    assert abs(result.invader.traits["x"]) == approx(0.588705, abs=1e-5)


def test_a_fixed_optimum_on_a_cycle_resists_fixed_mutants_but_not_rules():
    scenario = scenarios.get("hanski")
    resident = {"u": 0.307206}
    within, any_rule = (
        adaptive.ess(scenario, resident=resident, within=family, starts=1) for family in ("fixed", None)
    )
    assert (within.verdict, within.tests[0].searched) == ("uninvadable", ["fixed strategies"])
    assert (any_rule.verdict, any_rule.invader.exponent) == ("invadable", approx(any_rule.bound, rel=0.01))


def test_within_a_family():
    result = adaptive.ess(scenarios.get("kokko-4").set(genetics="clonal"), within="rule", ranges={"r": (0.2, 0.8)})
    assert (result.invader.label, result.invader.traits) == ("rule(r=0.8)", {"r": 0.8})


def test_structured_mutants_are_bounded_on_each_attractor():
    result = adaptive.ess(scenarios.get("two-patch"))
    assert [test.verdict for test in result.tests] == ["uninvadable", "invadable"]
    assert result.tests[0].bound == 0 and result.invader.attractor == 1
    always_moving = adaptive.invade(scenarios.get("two-patch"), {"d": 1})[1].exponent
    assert always_moving <= result.invader.exponent + 1e-9 <= result.bound + 2e-9


@dataclass(frozen=True)
class Game(adaptive.Map):
    """All mutants tie with a resident x = 0.5. They gain from their own kind if `synergy` is positive."""

    synergy: float = 1.0
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        mean = sum(t.share * t.action.x for t in c.types)
        return math.exp(1 - c.N + 0.1 * self.synergy * (action.x - 0.5) * (mean - 0.5))


@pytest.mark.parametrize(("synergy", "fate"), [(1, "spreads"), (-1, "declines"), (0, "drifts")])
def test_the_second_condition(synergy, fate):
    result = adaptive.ess(Game(synergy))
    assert result.verdict == "uninvadable"
    assert {one.fate for one in result.tests[0].neutral} == {fate}


def test_hidden_state_is_not_used():
    class Blind(models.RKMap):
        def cues(self, community):
            return {"nothing_useful": 1.0}

    result = adaptive.ess(Blind(), resident={"x": 0.3}, steps=100_000, starts=1)
    assert (result.bound > 0.1, result.invader) == (True, None)


def test_an_extinct_resident_is_undecided():
    assert adaptive.ess(COMPETITION, resident={"x": 1}).verdict == "undecided"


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
    assert [fate.early_growth for fate in result.fates] == approx(
        [fate.exponent for fate in result.fates], rel=2e-3, abs=1e-9
    )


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
