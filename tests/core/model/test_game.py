"""Games, which have frequencies and no density, compared with the replicator equation and known equilibria."""

import math
from dataclasses import dataclass

import pytest

import adaptive
import scenarios
from adaptive import Flow, Game, InputError, ModelError, Species


def snowdrift(y, x):
    return 6 * (x + y) - 1.4 * (x + y) ** 2 - 4.56 * y + 1.6 * y**2


class Field(Game):
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        return sum(t.share * snowdrift(action.x, t.action.x) for t in c.types)


@pytest.mark.parametrize("game", [scenarios.get("snowdrift"), Field()], ids=["opponent", "population"])
def test_the_snowdrift_game_branches(game):
    (point,) = adaptive.singular(game, grid=9)
    assert (point.classification, point.traits["x"]) == ("branching", pytest.approx(0.6, abs=1e-9))
    assert point.hessian[0][0] == pytest.approx(0.4, abs=1e-6)
    result = adaptive.invade(game, {"x": 0.9}, resident={"x": 0.3})
    assert result[0].exponent == pytest.approx(snowdrift(0.9, 0.3) - snowdrift(0.3, 0.3), abs=1e-12)
    assert len(result.attractors) == 1
    assert "N =" not in str(result)
    assert math.isnan(result.attractors[0].lyapunov)


def test_types_follow_the_replicator_equation():
    game = scenarios.get("snowdrift")
    pair = [{"x": 0}, {"x": 1}]
    cooperators = snowdrift(1, 0) - snowdrift(0, 0)
    defectors = snowdrift(0, 1) - snowdrift(1, 1)
    share = cooperators / (cooperators + defectors)
    (attractor,) = adaptive.attractors(game, resident=pair)
    assert [one["density"] for one in attractor.types] == pytest.approx([1 - share, share])
    assert attractor.lyapunov == pytest.approx(-share * (1 - share) * (cooperators + defectors))
    ending = adaptive.evolve(game)
    assert [(one.traits["x"], one.density) for one in ending.final] == [
        (0, pytest.approx(1 - share)),
        (1, pytest.approx(share)),
    ]
    assert "at frequency" in str(ending)


def test_a_fast_game_reports_its_own_stability_and_not_that_of_its_total():
    (attractor,) = adaptive.attractors(scenarios.get("hawk-dove").set(V=20, C=50), resident=[{"hawk": 0}, {"hawk": 1}])
    assert attractor.lyapunov == pytest.approx(-0.4 * 0.6 * 25)
    assert "equilibria" in adaptive.equilibria(scenarios.get("hawk-dove")).to_json()


@pytest.mark.parametrize(("V", "C"), [(2, 5), (0.3, 0.4)])
def test_every_mutant_ties_with_the_mixed_ess(V, C):
    game = scenarios.get("hawk-dove").set(V=V, C=C)
    (point,) = adaptive.singular(game, grid=8)
    assert (point.traits["hawk"], point.attracts) == (pytest.approx(V / C, abs=1e-9), True)
    assert {one.verdict for one in adaptive.invade(game)} == {"neutral"}
    assert "the second condition holds" in " ".join(adaptive.ess(game).summary())


class Bourgeois(Game):
    payoffs = {"a": [0, 3, 1], "b": [2, 0, 3], "c": [3, 1, 0]}


def test_three_moves():
    def chances(first, second):
        return [first, (1 - first) * second, (1 - first) * (1 - second)]

    def payoff(mine, theirs):
        return sum(
            p * q * entry
            for p, row in zip(mine, Bourgeois.payoffs.values(), strict=True)
            for q, entry in zip(theirs, row, strict=True)
        )

    (invasion,) = adaptive.invade(Bourgeois(), {"a": 0.1, "b_of_rest": 0.8}, resident={"a": 0.5, "b_of_rest": 0.3})
    mutant = chances(0.1, 0.8)
    resident = chances(0.5, 0.3)
    assert invasion.exponent == pytest.approx(payoff(mutant, resident) - payoff(resident, resident), abs=1e-12)


@dataclass(frozen=True)
class Cyclic(Game):
    win: float = 2.0

    @property
    def payoffs(self):
        return {"rock": [0, -1, self.win], "paper": [self.win, 0, -1], "scissors": [-1, self.win, 0]}


def test_a_mixed_ess_of_three_moves_is_no_branching_point():
    points = adaptive.singular(Cyclic(), ["rock", "paper_of_rest"], starts=1, grid=8)
    (inner,) = [point for point in points if not point.at_bounds]
    assert inner.traits == pytest.approx({"rock": 1 / 3, "paper_of_rest": 1 / 2}, abs=1e-6)
    assert (inner.classification, inner.locally_invadable, inner.globally_invadable) == ("neutral", False, False)


def test_a_heteroclinic_cycle_is_no_equilibrium():
    pure = [{"rock": 1, "paper_of_rest": 0}, {"rock": 0, "paper_of_rest": 1}, {"rock": 0, "paper_of_rest": 0}]
    (attractor,) = adaptive.attractors(Cyclic(0.5), resident=pure, starts=1)
    assert attractor.kind == "unresolved"


def test_another_way_to_write_the_resident_is_no_rival():
    dominant = type("Dominant", (Game,), {"payoffs": {"a": [3, 3, 3], "b": [1, 2, 0], "c": [0, 0, 2]}})()
    assert "(an ESS)" in adaptive.ess(dominant, resident={"a": 1, "b_of_rest": 0.5}, starts=1).summary()[0]


def test_pairs_that_mix_to_the_ess_are_under_no_selection(here):
    result = adaptive.coexistence(scenarios.get("hawk-dove"), grid=8, starts=1)
    assert result.summary()[-1].startswith("There is no selection on any of these pairs")
    assert (result.save(here, formats=["png"], dpi=50) / "trait-evolution.png").exists()
    with pytest.raises(InputError, match="has no cues"):
        adaptive.derive(scenarios.get("hawk-dove"))


def test_a_pulse_changes_only_frequencies():
    class Culled(Field):
        season = 1.0
        pulses = (0.5,)

        def pulse_growth(self, action, c):
            return 0.5 - 0.1 * action.x

    series = adaptive.simulate(Culled(), 3, resident=[{"x": 0.1}, {"x": 0.9}])
    assert series.states["N"] == pytest.approx(1.0, abs=1e-7)


@dataclass(frozen=True)
class Roles(Game):
    species = {"buyer": Species("B", {"x": (0.0, 1.0)}), "seller": Species("S", {"y": (0.0, 1.0)})}

    def growth_buyer(self, action, c):
        return 5 - sum(t.share * (action.x - t.action.y / 2 - 0.2) ** 2 for t in c.seller)

    def growth_seller(self, action, c):
        return -3 - sum(t.share * (action.y - t.action.x / 2) ** 2 for t in c.buyer)


def test_two_roles():
    final = adaptive.evolve(Roles(), ["x", "y"]).final
    assert [one.traits for one in final] == [
        pytest.approx({"x": 4 / 15}, abs=1e-5),
        pytest.approx({"y": 2 / 15}, abs=1e-5),
    ]
    assert [one.density for one in final] == pytest.approx([1, 1])


@pytest.mark.long
def test_a_neutral_mutant_fixes_with_chance_one_in_n():
    (invasion,) = adaptive.invade(scenarios.get("snowdrift"), {"x": 0.2}, size=40, replicates=4000, starts=1)
    assert abs(invasion.establishment - 1 / 40) < 3 * invasion.establishment_stderr


def test_a_bare_payoff_in_a_flow_is_pointed_to_games():
    bare = type("Bare", (Flow,), {"actions": Field.actions, "growth": Field.growth})()
    assert "derive the model from Game" in adaptive.attractors(bare, starts=1).notes[0]


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({}, "needs `actions` and a method"),
        ({"actions": {"x": (0, 1)}}, "needs a method `payoff"),
        ({"payoffs": [[1, 2], [3, 4]]}, "must give each of two or more moves"),
        ({"payoffs": {"a": [1, 2, 3], "b": [3, 4, 5]}}, "must give each of two or more moves"),
        ({"payoffs": Bourgeois.payoffs, "environment": lambda self, c: 1}, "has an `environment`"),
        ({"payoffs": Bourgeois.payoffs, "density": ("J", "A")}, "has no stages"),
    ],
)
def test_mistakes_are_named(members, words):
    with pytest.raises(ModelError, match=words):
        adaptive.attractors(type("Mine", (Game,), members)())


def test_a_game_has_no_empty_habitat():
    with pytest.raises(InputError, match="no empty habitat"):
        adaptive.invade(scenarios.get("snowdrift"), resident="none")
