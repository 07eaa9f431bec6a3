"""What `evolve` says of its end, and of the options that it was given."""

import collections
import math
import re

import pytest
from matplotlib.figure import Figure
from pytest import approx

import adaptive
import scenarios

COMPETITION = scenarios.get("competition")


def test_a_steep_root_is_no_jump_and_its_remainder_no_invader():
    """Fitness is linear in the mutant's trait, so at the true root every mutant is neutral."""
    result = adaptive.evolve(scenarios.get("kaitala-2a"), resident={"f0": 0.6007, "f1": 0}, traits="f0")
    assert (result.outcome, result.final[0].traits["f0"]) == ("uninvadable", approx(0.6007597, abs=1e-7))


def test_a_local_optimum_is_not_called_uninvadable():
    class TwoPeaks(adaptive.Flow):
        actions = {"x": (-2.0, 2.0)}

        def growth(self, action, c):
            return 20 - c.N - (action.x**2 - 1) ** 2 + 0.1 * action.x

    assert adaptive.evolve(TwoPeaks(), resident={"x": -0.5}).outcome == "invadable"


def test_a_species_that_is_held_fixed_is_named_and_tried():
    result = adaptive.evolve(scenarios.get("red-queen"), "z")
    assert (result.outcome, result.final[0].traits["z"]) == ("uninvadable", approx(0.1))
    assert "no mutant of predator in the range" in result.summary()[0]
    (note,) = result.notes
    assert "prey was held fixed, at x=0.1" in note
    mutant, exponent = map(float, re.search(r"invaded by x=([^,]+), with exponent ([^,]+),", note).groups())
    invasions = adaptive.invade(scenarios.get("red-queen"), {"x": mutant}, others={"predator": {"z": 0.1}}, starts=1)
    assert invasions[0].exponent == approx(exponent, rel=1e-3) and exponent > 0.1


def test_the_stochastic_tree_counts_successes_and_the_printout_keeps_the_branching():
    result = adaptive.evolve(COMPETITION, method="stochastic", seed=1, mutation=0.1, max_moves=25)
    shown = result._shown()[0].columns
    assert len(shown["event"]) < len(result.events)
    assert f"Of the {len(result.events)} events, {len(shown['event'])} are shown" in result.summary()[2]
    history = result.history.columns
    types_by_step = collections.Counter(history["step"])
    split = max(step for step, count in types_by_step.items() if count == 1) + 1
    assert next(event["detail"] for event in result.events if event["step"] == split) in shown["detail"]

    short = adaptive.evolve(COMPETITION, method="stochastic", range=(0.5, 0.9), mutation=0.2)
    ax = short.plot(Figure().add_subplot())
    successes = len(set(short.history.columns["x"])) - 1
    assert (ax.get_ylabel(), max(ax.lines[0].get_ydata())) == ("successful mutants", successes)
    assert successes < max(short.history.columns["step"])


@pytest.mark.parametrize(
    ("options", "named"),
    [({}, None), ({"mutation": 0.02}, "mutation"), ({"method": "stochastic", "by_density": True}, "by_density")],
)
def test_an_option_of_the_other_method_gets_a_note(options, named):
    result = adaptive.evolve(COMPETITION, max_moves=1, **options)
    assert [note.split("`")[1] for note in result.notes] == ([named] if named else [])
    assert result.inputs["mutation"] == 0.02


def test_evolution_on_a_log_scale():
    """dx/dt = -2x³, so 1/x² grows at the rate 4."""
    result = adaptive.evolve(COMPETITION, range=(1e-3, 0.9), log=True, duration=5)
    assert result.final[0].traits["x"] == approx(1 / math.sqrt(1 / 0.36 + 20), rel=1e-3)
    options = {"range": (1e-6, 0.9), "resident": {"x": 0.01}, "method": "stochastic", "max_moves": 3}
    values = adaptive.evolve(COMPETITION, log=True, **options).history.columns["x"]
    assert 1e-3 < values[-1] < 0.01
