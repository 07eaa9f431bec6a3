"""`track` follows the end state along a parameter. The values are closed forms, or those of Klausmeier's EcoEvo."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios
from adaptive import InputError

COMPETITION = scenarios.get("competition")
RED_QUEEN = scenarios.get("red-queen")


@dataclass(frozen=True)
class Cusp(adaptive.Map):
    """The gradient is a + b x - x³, so there are folds where 27 a² = 4 b³. It cycles if r > 2, and dies if r < 0."""

    a: float = 0.0
    b: float = 0.75
    r: float = 1.0
    actions = {"x": (-2.0, 2.0)}

    def growth(self, action, community):
        mean = sum(one.share * one.action.x for one in community.types)
        step = action.x - mean
        gain = step * (self.a + self.b * mean - mean**3) - 4 * step**2
        return math.exp(self.r - community.total + 0.1 * gain)


@dataclass(frozen=True)
class Drifting(adaptive.Map):
    """The best x is `aim` plus the year's luck."""

    aim: float = 0.0
    actions = {"x": (-1.0, 1.0)}

    def noise(self, rng, n):
        return {"luck": rng.normal(0, 0.1, n)}

    def growth(self, action, community):
        return math.exp(1 - (action.x - self.aim - community.luck) ** 2 - community.total)


@functools.cache
def narrowing():
    return adaptive.track(COMPETITION, {"sigma": (0.8, 0.34)}, grid=6)


def events(result, end_state=None):
    """Return each event's kind, and its first parameter to within its error. `end_state` selects by that key."""
    pairs = []
    for event in result.events:
        if end_state in (None, event["end_state"]):
            value = next(iter(event["parameters"].values()))
            pairs.append((event["kind"], approx(value, abs=1e-7 + event["error"])))
    return pairs


def last_traits(result):
    """Return x of each type at the last point of the end state."""
    points = [point for point in result.points if point["end_state"]]
    return [row["traits"]["x"] for row in points[-1]["types"]]


def test_competition_gains_types():
    result = narrowing()
    assert events(result) == [("branching", math.sqrt(0.5)), ("invasion", 0.4520686), ("branching", 0.3427533)]
    assert max(one["error"] for one in result.events) < 1e-6
    assert [one["after"] for one in result.events] == ["2 types", "3 types", "4 types"]
    pairs = [point for point in result.points if len(point["types"]) == 2 and point["types"][1]["traits"]["x"] > 0]
    for point in pairs:
        x = point["types"][1]["traits"]["x"]
        sigma = point["parameters"]["sigma"]
        assert (1 - x**2) / (1 + math.exp(2 * x**2 / sigma**2)) == approx(sigma**2, abs=1e-7)
    assert {one["stability"] for one in result.points if one["end_state"]} == {"uninvadable"}
    assert {"branching", "invadable"} <= {one["stability"] for one in result.points if not one["end_state"]}


def test_competition_loses_them_on_the_way_back(cli):
    residents = ["--resident", "x=-0.36", "--resident", "x=0", "--resident", "x=0.36"]
    data = cli("track", "competition", "--vary", "sigma=0.445:0.72", *residents, "--grid", "3", "--json").data
    assert [one["kind"] for one in data["events"]] == ["extinction", "branching"]
    assert [one["parameters"]["sigma"] for one in data["events"]] == approx([0.4520686, math.sqrt(0.5)], abs=2e-7)


def test_the_result_is_saved_and_drawn(tmp_path):
    loaded = adaptive.load(narrowing().save(tmp_path, formats=["png"], dpi=40))
    assert loaded.to_json() == narrowing().to_json()
    assert loaded.to_xarray().x.shape == (len(loaded.points), 4)
    assert {"-", "--", "-."} <= {line.get_linestyle() for line in loaded.plot().lines if len(line.get_xdata()) > 1}


@pytest.mark.parametrize("r", [1.0, 2.3], ids=["equilibrium", "cycle"])
def test_the_end_state_jumps_at_a_fold(r):
    result = adaptive.track(Cusp(r=r), {"a": (-0.5, 0.5)}, resident={"x": -1}, grid=4)
    assert events(result, end_state=True) == [("fold", 0.25)]
    assert events(result, end_state=False) == [("fold", -0.25)]
    assert last_traits(result) == approx([max(np.roots([-1, 0, 0.75, 0.5]).real)])
    assert "repelling" in {one["stability"] for one in result.points}
    assert {one["attractor"] for one in result.points} == {"equilibrium" if r < 2 else "cycle of period 2"}


@pytest.mark.quick
def test_a_trait_reaches_its_bound_and_leaves_it():
    for ends in ((0.3, 2.0), (2.0, 0.3)):
        result = adaptive.track(Cusp(), {"a": ends}, range=(0, 1.2), resident={"x": 1}, grid=3)
        assert events(result) == [("boundary", 1.2**3 - 0.9)]


def test_the_population_dies_out():
    result = adaptive.track(Cusp(), {"r": (1, -0.3)}, resident={"x": 1}, grid=3)
    assert events(result) == [("extinction", 0)] and result.events[0]["error"] < 1e-4
    assert (result.events[0]["after"], last_traits(result)) == ("extinct", [])


def test_the_hopf_line():
    options = {"max_types": 1, "grid": 2, "resident": {"x": 0.01}}
    result = adaptive.track(RED_QUEEN, {"m": (0.45, 0.1), "sc": (0.45, 0.55)}, **options)
    (line,) = result.boundaries
    assert line["kind"] == "hopf"
    assert line["parameters"]["m"] == approx([0.5 - sc**2 for sc in line["parameters"]["sc"]], abs=1e-6)
    outcome = result.to_xarray().outcome.sel(sc=0.5, m=[0.23, 0.27], method="nearest").values.tolist()
    assert outcome == ["1 prey + 1 predator, oscillating", "1 prey + 1 predator, branching"]
    assert len(result.plot().texts) == 2


def test_noise_falls_back_to_a_grid_with_errors():
    result = adaptive.track(Drifting(), {"aim": (-0.5, 0.5)}, grid=3, steps=2000, transient=200)
    assert [(point["gridded"], point["attractor"]) for point in result.points] == [(True, "stochastic")] * 3
    for point in result.points:
        (one,) = point["types"]
        assert abs(one["traits"]["x"] - point["parameters"]["aim"]) < 4 * one["errors"]["x"] < 0.04
    assert not result.events


@dataclass(frozen=True)
class Ridge(adaptive.Map):
    """A second peak of fitness moves as it rises. It is as high as the first when h = 0."""

    h: float = 0.0
    actions = {"x": (-1.0, 1.0)}

    def growth(self, action, community):
        second = self.h - 20 * (action.x - 0.503 - self.h / 10) ** 2
        return math.exp(1 + max(-((action.x + 0.5) ** 2), second) - community.total)


def test_an_invader_on_a_narrow_moving_peak_is_located():
    result = adaptive.track(Ridge(), {"h": (-0.5, 0.4)}, resident={"x": -0.5}, grid=3)
    assert events(result) == [("invasion", 0)] and result.events[0]["error"] < 1e-6
    assert result.events[0]["type"]["traits"]["x"] == approx(0.503, abs=1e-4)
    assert last_traits(result) == approx([0.543])


def test_chaos_falls_back_too():
    result = adaptive.track(Cusp(b=-1), {"r": (2.3, 2.9)}, resident={"x": 0}, grid=3, steps=1000, transient=1000)
    assert [result.points[i]["gridded"] for i in (0, -1)] == [False, True]
    assert result.points[-1]["attractor"] == "chaotic"
    assert not result.events and last_traits(result) == approx([0], abs=1e-6)


def test_a_second_parameter_may_be_a_trait_that_is_held():
    def rule(x=0.0, shift=0.0):
        return x + shift

    result = adaptive.track(Cusp(b=-1), {"a": (0, 0.1), "shift": (0, 0.2)}, "x", resident=rule, range=(-1, 1), grid=2)
    starts = [point for point in result.points if point["parameters"]["a"] == 0]
    assert [point["types"][0]["traits"]["x"] for point in starts] == approx([0, -0.2], abs=1e-6)


def test_a_species_that_does_not_evolve_is_lost_and_returns():
    lost, back = (
        adaptive.track(RED_QUEEN, {"m": ends}, "x", resident={"x": 0}, grid=3) for ends in ((0.9, 1.2), (1.2, 0.9))
    )
    assert events(lost) == [("extinction", 1)] and events(back) == [("invasion", 1)]
    assert (lost.events[0]["after"], back.events[0]["after"]) == ("1 type, no predator", "1 type")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "one or two"),
        ({"sigma": [0.5, 0.6]}, "FROM:TO"),
        ({"x": (0, 1)}, "both"),
        ({"sigma": (1, -1)}, "must be in"),
    ],
)
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        adaptive.track(COMPETITION, parameters)


def test_long_steps_under_noise_are_no_cycle():
    result = adaptive.evolve(Drifting(), resident={"x": 0.8}, steps=200, transient=100)
    assert (result.outcome, result.final[0].traits["x"]) == ("uninvadable", approx(0, abs=0.04))
