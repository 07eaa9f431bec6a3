import math
from dataclasses import dataclass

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
