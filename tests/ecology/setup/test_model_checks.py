"""Modelling mistakes that raise no error get a note, and sound models get none."""

import math
from dataclasses import dataclass

import pytest

import adaptive
import scenarios
from adaptive import Flow, Map


class WholeRate(Flow):
    actions = {"r": (0.1, 4.0)}

    def growth(self, action, c):
        return action.r * c.N * (1 - c.N / (10 - action.r)) - 0.5 * c.N


class NextDensity(Map):
    actions = {"r": (1.0, 3.0)}
    start = {"N": 1.0}

    def growth(self, action, c):
        return c.N * math.exp(action.r * (1 - c.N / 2))


@pytest.mark.parametrize(("model", "mistake"), [(WholeRate, "dN/dt"), (NextDensity, "the next N")])
def test_growth_that_is_not_per_head_gets_a_note(model, mistake):
    for result in (adaptive.attractors(model(), starts=1), adaptive.pip(model(), grid=2, starts=1, steps=500)):
        (note,) = [note for note in result.notes if "`growth`" in note]
        assert mistake in note and "Allee" in note


def test_show_has_the_note(cli, here):
    (here / "whole.py").write_text(
        "import adaptive\nclass Whole(adaptive.Flow):\n    actions = {'r': (1, 2)}\n"
        "    def growth(self, a, c): return a.r * c.N * (1 - c.N)\n"
    )
    assert "dN/dt" in cli("show", "whole.py").output


@pytest.mark.parametrize("name", ["kaitala-2a", "kokko-1", "hanski", "erlinge-d", "grouse", "two-patch"])
def test_sound_models_get_no_note(name):
    assert adaptive.simulate(scenarios.get(name), 2).notes == []


@dataclass(frozen=True)
class Forced(Flow):
    season: float = 1.0
    period: float = 1.0
    actions = {"r": (1.0, 2.0)}

    def growth(self, action, c):
        return action.r + 0.5 * math.sin(2 * math.pi * c.time / self.period) - c.N


@pytest.mark.parametrize(("season", "period", "noted"), [(1, 1, 0), (3, 1, 0), (1, 365, 1), (1, 2, 1), (1.5, 1, 1)])
def test_a_season_that_is_no_period_of_the_forcing(season, period, noted):
    notes = adaptive.simulate(Forced(season, period), 1).notes
    assert ["doesn't repeat after the `season`" in note for note in notes] == [True] * noted
