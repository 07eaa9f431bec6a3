"""The option `verify`: a right result is confirmed, and a wrong one is caught and made undecided."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import pytest

import adaptive
import scenarios
from adaptive.invasion.exponent import compute
from adaptive.results.verdicts import UNDECIDED

EFFORT = {"starts": 1, "steps": 1000}


@dataclass(frozen=True)
class Effort(adaptive.Map):
    """The exponent is (x - 0.4)² - (y - 0.4)² for a mutant y, so 0.4 is a CSS."""

    r: float = 1.0
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, community):
        return math.exp(self.r - community.N - (action.x - 0.4) ** 2)


ANALYSES = {
    "invade": lambda **options: adaptive.invade(Effort(), {"x": 0.5}, resident={"x": 0.8}, **EFFORT, **options),
    "pip": lambda **options: adaptive.pip(Effort(), grid=9, **EFFORT, **options),
    "panels": lambda **options: adaptive.pip(Effort(), grid=5, vary={"r": [1.0, 1.5]}, **EFFORT, **options),
    "singular": lambda **options: adaptive.singular(Effort(), grid=6, **EFFORT, **options),
    "invadable": lambda **options: adaptive.ess(Effort(), resident={"x": 0.8}, **EFFORT, **options),
    "ess": lambda **options: adaptive.ess(Effort(), resident={"x": 0.4}, **EFFORT, **options),
}


@pytest.fixture
def wrong_engine(monkeypatch):
    """Make every exponent of the engine a tenth too large in size, which changes no sign."""
    right = compute.METHODS[compute.Method.PRODUCT_OF_FACTORS]

    def wrong(*arguments):
        growth = right(*arguments)
        growth.batches[...] *= 1.1
        return growth

    monkeypatch.setitem(compute.METHODS, compute.Method.PRODUCT_OF_FACTORS, wrong)


@pytest.mark.parametrize("name", ANALYSES)
def test_a_right_result_is_confirmed_and_can_be_saved(name, tmp_path):
    result = ANALYSES[name](verify=True)
    assert result.checks and all(check.agrees for check in result.checks)
    assert any("a plain simulation, confirmed" in line for line in result.summary())
    result.save(tmp_path, formats=())
    assert adaptive.load(tmp_path).checks == result.checks
    assert len((tmp_path / "checks.csv").read_text().splitlines()) == 1 + len(result.checks)


@pytest.mark.parametrize("name", ANALYSES)
def test_nothing_is_checked_unless_asked(name):
    result = ANALYSES[name]()
    assert not result.checks and "checks" not in result.to_json() and "second method" not in str(result)


@pytest.mark.parametrize("name", ANALYSES)
def test_a_disagreement_leads_the_printout(name, wrong_engine):
    assert str(ANALYSES[name](verify=True)).startswith("A second method disagrees")


def test_a_disagreement_makes_each_verdict_undecided(wrong_engine):
    assert ANALYSES["invade"](verify=True)[0].verdict == "undecided"
    assert ANALYSES["invadable"](verify=True).verdict == "undecided"
    assert ANALYSES["ess"](verify=True).verdict == "undecided"
    points = ANALYSES["singular"](verify=True)
    assert [point.classification for point in points] == ["undecided"]
    plot = ANALYSES["pip"](verify=True)
    assert (plot.verdict == UNDECIDED).all(axis=1).sum() == 3
    plot.marked(points).plot()


def test_a_disagreement_leads_a_whole_run(wrong_engine):
    scenario = adaptive.Scenario(Effort(), mutants=[{"x": 0.45}], analyses={"attractors": {}, "invade": {}})
    assert str(scenarios.run(scenario, verify=True, **EFFORT)).startswith("A second method disagrees")


def test_a_pip_is_checked_on_both_sides_of_its_lines():
    signs = {}
    for check in ANALYSES["pip"](verify=True).checks:
        signs.setdefault(check.resident, set()).add(np.sign(check.exponent))
    assert list(signs.values()) == [{-1, 1}] * 3


@pytest.mark.quick
def test_the_commands_json(cli):
    (invasion,) = cli("invade", "kaitala-4a", "--mutant", "f0=1,f1=0", "--starts", 1, "--verify", "--json").data[
        "invasions"
    ]
    assert invasion["check"]["agrees"] is True
    assert invasion["check"]["exponent"] == pytest.approx(invasion["exponent"], abs=1e-8)
    assert invasion["check"]["stderr"] < 1e-6


def test_what_the_second_method_cannot_follow_is_not_confirmed():
    """The troughs of this cycle are far below the least float, and the engine follows them in logarithms."""
    result = adaptive.invade(Effort(r=12.0), {"x": 0.5}, resident={"x": 0.8}, starts=1, verify=True)
    assert (result[0].verdict, result[0].check.agrees) == ("invades", None)
    assert "could not check the exponent" in " ".join(result.summary())


def test_a_result_without_exponents_is_not_confirmed():
    result = adaptive.invade(Effort(r=-1.0), {"x": 0.5}, starts=1, verify=True)
    assert "could not be checked" in " ".join(result.summary())


@pytest.mark.parametrize("name", ["erlinge-d", "crop", "hawk-dove", "allocation", "germination", "grouse"])
def test_other_forms_of_model(name):
    scenario = scenarios.get(name)
    result = adaptive.invade(dataclasses.replace(scenario, mutants=scenario.mutants[:1]), verify=True, **EFFORT)
    assert [invasion.check.agrees for invasion in result] == [True]


def test_a_coalition():
    model = scenarios.get("competition").set(sigma=0.6)
    result = adaptive.singular(model, resident=[{"x": -0.3}, {"x": 0.3}], steps=1000, verify=True)
    assert [check.agrees for check in result.checks] == [True] * 4


def test_verify_must_be_true_or_false():
    with pytest.raises(adaptive.InputError, match="verify must be true or false"):
        adaptive.invade(Effort(), {"x": 0.5}, verify="no")
