"""The table of analyses says truly which numerical options each one uses, and a note names any idle option."""

import math
from dataclasses import dataclass

import pytest

import adaptive
import scenarios
from adaptive.analyses.unused_options import idle_option_notes
from adaptive.core.analysis_table import ANALYSES
from tests.analyses.option_models import CALM
from tests.marks import long_if


@dataclass(frozen=True)
class TwoBasins(adaptive.Map):
    """A noisy map with two attractors, on which every kind of effort changes the result.

    Selection stops near x = 0.5 on the lower attractor, where the scenario starts, and near 0.8 on the upper.
    """

    cost: float = 0.1
    actions = {"x": (0.0, 1.0)}
    start = {"N": 0.5}

    def noise(self, rng, n):
        return {"luck": rng.normal(0, 0.05, n)}

    def growth(self, action, c):
        log_density = math.log(c.N)
        basin = math.tanh(4 * log_density)
        benefit = self.cost * (1 - action.x) + 0.03 * (1 + basin) + c.luck
        return math.exp(0.5 * (basin - log_density) + action.x * benefit)


EFFORT = {"steps": 200, "transient": 100, "starts": 1, "seed": 0, "jobs": 1}
OTHER_EFFORT = {"steps": 300, "transient": 2000, "starts": 6, "seed": 1, "tolerance": 0.0}
TWO_BASINS = adaptive.Scenario(TwoBasins(), resident={"x": 0.5}, mutants=[{"x": 0.51}, {"x": 0.9}], settings=EFFORT)
NEARLY_NEUTRAL = {"range": (0.49, 0.51), "grid": 2}
ARGUMENTS = {
    "pip": NEARLY_NEUTRAL,
    "landscape": NEARLY_NEUTRAL,
    "coexistence": NEARLY_NEUTRAL,
    "compete": {"duration": 5},
    "ess": {"within": "fixed"},
    "singular": {"grid": 3},
    "evolve": {"max_moves": 1},
    "sweep": {"parameters": {"cost": [0.1]}},
    "track": {"parameters": {"cost": (0.1, 0.2)}, "grid": 2, "max_moves": 1},
}
"""What each analysis is given besides the effort. Some mutants are so near the resident that they are undecided."""


def findings(name, **effort):
    """Return what an analysis computes for `TWO_BASINS` as text, without the inputs."""
    result = getattr(adaptive, name)(TWO_BASINS, **ARGUMENTS.get(name, {}), **effort)
    if name == "singular":
        return repr(result.scan.tolist())
    if name == "coexistence":
        result = result.pip
    data = {key: value for key, value in result.to_json().items() if key not in ("inputs", "notes")}
    return repr(data)


WITH_NOISE = [name for name in ANALYSES if name != "equilibria"]


@pytest.mark.parametrize("name", long_if(WITH_NOISE, ("ess", "compete", "derive", "track")))
def test_effort_changes_the_result_unless_a_note_says_that_it_is_idle(name):
    baseline = findings(name)
    unchanged = {option for option, value in OTHER_EFFORT.items() if findings(name, **{option: value}) == baseline}
    idle = idle_option_notes(name, ARGUMENTS.get(name, {}) | OTHER_EFFORT, TWO_BASINS)
    if name == "derive":
        unchanged.discard("tolerance")  # No rival of the derived rule is undecided here.
    assert unchanged == set(idle)


def test_a_run_names_only_what_none_of_its_analyses_uses():
    result = scenarios.run(CALM, steps=300, mutants=[{"x": 1}], samples=5, traits=["a:x", "b:x"], progress=False)
    assert [note.partition(" has")[0].partition(",")[0] for note in result.notes] == [
        "`samples` (--samples)",
        "`mutants` (--mutant)",
        "Only the first of the `traits` (--trait)",
    ]
    assert [result["pip"].notes, result["simulate"].notes] == [[], result.notes[:1]]
    assert [repr(result).count(word) for word in ("`samples`", "`mutants`")] == [1, 1]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("analysis", "given", "named"),
    [
        ("invade", {"tolerance": 1e-3, "max_steps": 10**5, "seed": 1, "steps": 500, "progress": False}, []),
        (
            "invade",
            {"starts": 1, "seed": 1, "checkpoint": "kept", "progress": True},
            ["seed", "checkpoint"],
        ),
        ("cycles", {"starts": 5, "attractor": 1}, []),
        ("evolve", {"method": "stochastic", "seed": 1, "by_density": True}, ["by_density"]),
        ("sweep", {"parameters": {"cost": [1, 2]}, "grid": 3, "range": (0, 1)}, ["grid", "range"]),
        ("equilibria", {"window": {"A": (0, 1)}}, []),
        ("equilibria", {"window": {"A": (0, 1)}, "start": {"B": 0}}, ["window"]),
        ("landscape", {"resident": {"x": 0.5}, "at": [0.2]}, ["resident"]),
        ("pip", {"resident": {"x": 0.5}, "trait": "b:x"}, []),
    ],
)
def test_what_depends_on_other_options(analysis, given, named):
    assert list(idle_option_notes(analysis, given, CALM)) == named


@pytest.mark.quick
def test_the_table_has_every_analysis():
    decorated = {name for name in adaptive.__all__ if hasattr(getattr(adaptive, name), "option_rules")}
    assert decorated == set(ANALYSES)
