"""The verdicts of the ESS test, and the invaders that it finds."""

import pytest
from pytest import approx

import adaptive
import scenarios
from tests import models

COMPETITION = scenarios.get("competition")


@pytest.mark.quick
def test_a_distant_invader_is_found():
    result = adaptive.ess(COMPETITION, resident={"x": 0})
    assert (result.verdict, result.bound) == ("invadable", approx(0.1534264097))
    assert abs(result.invader.traits["x"]) == approx(0.588705, abs=1e-5)


def test_a_fixed_optimum_on_a_cycle_resists_fixed_mutants_but_not_rules():
    scenario = scenarios.get("hanski")
    resident = {"u": 0.307206}
    within = adaptive.ess(scenario, resident=resident, within="fixed", starts=1)
    any_rule = adaptive.ess(scenario, resident=resident, starts=1)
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


def test_hidden_state_is_not_used():
    class Blind(models.RKMap):
        def cues(self, community):
            return {"nothing_useful": 1.0}

    result = adaptive.ess(Blind(), resident={"x": 0.3}, steps=100_000, starts=1)
    assert result.bound > 0.1
    assert result.invader is None


def test_an_extinct_resident_is_undecided():
    assert adaptive.ess(COMPETITION, resident={"x": 1}).verdict == "undecided"
