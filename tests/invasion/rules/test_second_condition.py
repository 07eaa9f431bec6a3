"""Mutants that are neutral when rare, and their fates when common."""

import math
from dataclasses import dataclass

import pytest

import adaptive


@dataclass(frozen=True)
class Tracking(adaptive.Map):
    """The best action alternates between 0.2 and 0.8, so the best fixed one is 0.5, and no other ties with it."""

    actions = {"x": (0.0, 1.0)}
    season = 2

    def growth(self, action, community):
        return math.exp(1 - community.N - (action.x - 0.2 - 0.6 * community.time) ** 2)


def test_a_rule_that_gains_is_not_a_neutral_mutant():
    result = adaptive.ess(Tracking(), resident={"x": 0.5}, within="fixed")
    assert (result.verdict, result.tests[0].neutral) == ("uninvadable", [])
    assert "A rule of another kind could gain at most 0.09." in " ".join(result.summary())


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
    assert {mutant.fate for mutant in result.tests[0].neutral} == {fate}
