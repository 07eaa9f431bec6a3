"""`derive` recovers closed forms and the papers' own rules, and says when there is no ESS."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import interpn

import adaptive
import scenarios
from tests.invasion.rules.test_bound import Forecast, ForecastWithOutcome, forecast_rule
from tests.marks import long_if
from tests.models import Maturing


def action_at(result, action, **cues):
    """Return the derived rule's `action` at these `cues`, by scipy's interpolation of the table that users get."""
    columns = result.rule.columns
    axes = [np.unique(columns[name]) for name in result.cues]
    values = np.reshape(columns[action], [len(axis) for axis in axes])
    within_table = [np.clip(cues[name], axis[0], axis[-1]) for name, axis in zip(result.cues, axes, strict=True)]
    return interpn(axes, values, within_table)[0]


@pytest.mark.parametrize("case", long_if(["4a", "2a", "2b", "2c", "4b"], slow=["2a", "2b", "2c", "4b"]))
def test_kaitalas_norm_is_recovered(case):
    voles = scenarios.get(f"kaitala-{case}")
    derived = adaptive.derive(voles, resident={"f0": 0.5, "f1": 0.1}, starts=1)
    assert derived.outcome == "ess" and derived.bound < 1e-4
    (paper,) = adaptive.attractors(voles, starts=1)
    assert (derived.attractors[0].kind, derived.attractors[0].period) == (paper.kind, paper.period)
    (against_norm,) = adaptive.invade(voles, derived.rule, starts=1)
    assert abs(against_norm.exponent) < 2e-4
    losses = derived.candidate.losses.columns
    assert derived.candidate.bound > 0.01
    assert losses["share of loss"][0] == max(losses["share of loss"])
    assert (losses["best f0"][0], losses["best f1"][0]) != (0.5, 0.1)


@pytest.mark.long
def test_kokkos_rule_is_recovered():
    birds = scenarios.get("kokko-1")
    derived = adaptive.derive(birds, resident={"m": 20}, starts=1)
    assert derived.outcome == "ess"
    assert abs(adaptive.invade(birds, derived.rule, starts=1)[0].exponent) < 1e-4


@pytest.mark.long
def test_germination_under_hidden_noise():
    derived = adaptive.derive(scenarios.get("germination"), starts=1)
    exact = {3: 0.615512, 6: 0.460418, 10: 0.356319, 20: 0.226302}
    assert {X: action_at(derived, "g", X=X) for X in exact} == pytest.approx(exact, abs=0.005)


@pytest.mark.long
@pytest.mark.parametrize("model", [Forecast(), ForecastWithOutcome()], ids=["uniform", "outcome"])
def test_both_spellings_of_a_forecast_give_its_rule(model):
    derived = adaptive.derive(model, resident={"g": 0.4}, starts=1, steps=20_000)
    for X, c in [(2, 0.5), (4, 0.3), (4, 0.8), (6, 0.6)]:
        assert action_at(derived, "g", X=X, c=c) == pytest.approx(forecast_rule(X, c), abs=0.015)


@pytest.mark.long
def test_what_a_cue_is_worth():
    derived = adaptive.derive(Forecast(), "X", resident={"g": 0.4}, starts=1, steps=20_000)
    assert (derived.outcome, derived.verdict, derived.cues) == ("ess for its cues", "invadable", ["X"])
    assert "Knowing more is worth" in derived.summary()[0]


def test_flowering_is_a_step_in_size():
    derived = adaptive.derive(scenarios.get("monocarp"), starts=1)
    assert derived.outcome == "ess" and derived.bound < 1e-8
    assert [action_at(derived, "p", z=z) for z in (2, 3.56, 3.68, 5)] == pytest.approx([0, 0, 1, 1], abs=1e-6)


@pytest.mark.long
def test_maturation_in_fluctuation():
    derived = adaptive.derive(Maturing(), resident={"m": 0.8}, starts=1)
    assert derived.bound < 0.0005


@pytest.mark.long
def test_a_schedule_is_saved_and_passed_back(cli):
    data = cli("derive", "allocation", "--cue", "time", "--resident", "u=0.5", "--format", "png", "--json").data
    assert (data["verdict"], data["outcome"]) == ("uninvadable", "ess")
    assert data["candidate"]["bound"] == pytest.approx(0.07847417, abs=1e-7)
    derived = adaptive.load(data["out"])
    assert [action_at(derived, "u", time=t) for t in range(20)] == pytest.approx([1] * 16 + [0] * 4, abs=1e-6)
    assert (Path(data["out"]) / "rule.png").exists()
    (invasion,) = cli("invade", "allocation", "--mutant", data["rule"], "--json").data["invasions"]
    assert invasion["exponent"] == pytest.approx(0.07847417, abs=1e-7)


def test_disruptive_selection_is_no_ess():
    derived = adaptive.derive(scenarios.get("competition"), starts=1)
    assert (derived.outcome, derived.verdict) == ("disruptive", "invadable")
    assert "not an ESS" in derived.summary()[1]


@dataclass(frozen=True)
class Chase(adaptive.Map):
    """Each pair of actions is beaten by the pair a quarter turn on."""

    actions = {"x": (-1.0, 1.0), "y": (-1.0, 1.0)}

    def environment(self, c):
        mean_x = sum(t.action.x * t.density for t in c.types) / c.total
        mean_y = sum(t.action.y * t.density for t in c.types) / c.total
        return mean_x, mean_y, c.total

    def growth(self, action, world):
        x, y, total = world
        ahead = (action.y - y) * x - (action.x - x) * y
        return math.exp(1 - total + 0.3 * ahead + 0.1 * ((action.x - x) * x + (action.y - y) * y))


@pytest.mark.long
def test_an_iteration_that_cycles_is_no_ess():
    derived = adaptive.derive(Chase(), resident={"x": 0.5, "y": 0.1}, starts=1)
    assert derived.outcome == "cycles" and derived.verdict == "invadable"
    assert np.ptp(derived.history[-100:, 1]) > 0.5


@pytest.mark.quick
def test_bad_cues_are_named():
    with pytest.raises(adaptive.InputError, match="Xx"):
        adaptive.derive(scenarios.get("germination"), "Xx")
