"""A mutant's growth where its species is absent; and models in which nothing evolves."""

import json
import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import lambertw

import adaptive
import scenarios
from adaptive import Delay, Flow, InputError, Map, Mesh, ModelError, Scenario, Species


def alone(model, mutant, **options):
    (found,) = adaptive.invade(model, mutant, resident="none", starts=2, **options)
    return found


@dataclass(frozen=True)
class Epidemic(Flow):
    supply: float = 3.0
    actions = {"beta": (0.1, 4.0)}
    density = "I"
    variables = ("S",)

    def growth(self, action, c):
        return action.beta * c.S - 1

    def update(self, c):
        return self.supply - c.S - c.S * sum(t.action.beta * t.density for t in c.types)


def test_an_epidemic_starts_if_r0_is_above_1():
    result = adaptive.invade(Epidemic(), [{"beta": 2}, {"beta": 0.2}], resident="none")
    assert [(one.exponent, one.verdict) for one in result] == [
        (pytest.approx(5), "invades"),
        (pytest.approx(-0.4), "fails"),
    ]
    assert "the empty habitat" in str(result)
    landscape = adaptive.landscape(Epidemic(), resident="none", grid=5)
    assert landscape.exponent[0] == pytest.approx(3 * landscape.mutants - 1)


def test_a_resident_that_dies_out_points_to_the_empty_habitat():
    assert "--resident none" in adaptive.invade(Epidemic(), {"beta": 2}, resident={"beta": 0.2}).notes[-1]


@pytest.mark.parametrize("ages", [2, 60])
def test_stages_give_the_dominant_eigenvalue(ages):
    def matrix(f):
        return np.eye(ages, k=-1) * 0.8 + np.eye(ages)[0][:, None] * f

    class Leslie(Map):
        actions = {"f": (0.1, 3.0)}
        density = Mesh("n", ages)

        def growth(self, action, c):
            return (np.eye(ages, k=-1) * 0.8 + np.eye(ages)[0][:, None] * action.f) / (1 + c.total)

    assert alone(Leslie(), {"f": 1.3}).exponent == pytest.approx(math.log(abs(np.linalg.eigvals(matrix(1.3))).max()))


class Weather(Map):
    actions = {"g": (0.05, 1.0)}

    def noise(self, rng, n):
        return dict(Y=rng.choice([0.0, 6.0], n))

    def growth(self, action, c):
        return 0.9 * (1 - action.g) + action.g * c.Y / (1 + c.N)


def test_noise():
    found = alone(Weather(), {"g": 0.5})
    assert abs(found.exponent - math.log(0.45 * 3.45) / 2) < 3 * found.stderr < 0.05


def test_seasons():
    class Seasonal(Flow):
        actions = {"x": (0.0, 1.0)}
        season = 2.0

        def growth(self, action, c):
            return action.x * math.sin(math.pi * c.time) ** 2 - 0.1 - c.N

    assert alone(Seasonal(), {"x": 0.6}).exponent == pytest.approx(0.2, abs=1e-9)


@dataclass(frozen=True)
class Maturing(Delay):
    tau: float = 1.5
    delays = ("tau",)
    actions = {"b": (0.5, 3.0)}

    def history(self, t):
        return dict(N=0.3)

    def growth(self, action, c, own):
        return action.b * own.past.tau - 1 - c.N


def test_a_delay_gives_the_root_of_lotkas_equation():
    assert alone(Maturing(), {"b": 2}).exponent == pytest.approx(lambertw(3 * math.exp(1.5)).real / 1.5 - 1, abs=1e-7)


class Mating(Map):
    """Growth depends on what the others do, and in the empty habitat they are the mutant's own kind."""

    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        return (1 + action.x + 3 * sum(t.share * t.action.x for t in c.types)) * math.exp(-c.N)


@pytest.mark.parametrize("mutant", [{"x": 0.9}, lambda N: 0.9 - min(N, 0.5)], ids=["fixed", "rule"])
def test_a_mutant_meets_only_its_own_kind(mutant):
    assert alone(Mating(), mutant).exponent == pytest.approx(math.log(4.6))


@dataclass(frozen=True)
class Saturating(Map):
    K: float = 1.0
    guarded: bool = False
    actions = {"x": (1.0, 3.0)}

    def growth(self, action, c):
        return 0.5 if self.guarded and c.N == 0 else (1 - math.exp(-action.x * c.N / self.K)) * self.K / c.N


@pytest.mark.parametrize("model", [Saturating(), Saturating(1000.0), Saturating(1e-3), Saturating(guarded=True)])
def test_growth_that_is_0_over_0_has_its_limit(model):
    result = adaptive.invade(model, {"x": 2}, resident="none", starts=1)
    assert result[0].exponent == pytest.approx(math.log(2), abs=1e-7)
    assert "Its limit is given" in result.notes[0]


def test_a_limit_that_depends_on_the_mutants_own_mix_is_not_guessed():
    class Sexes(Map):
        actions = {"x": (0.1, 0.9)}
        density = ("F", "M")

        def growth(self, action, c):
            births = 6 * c.M / c.total * math.exp(-c.total)
            return [[births * (1 - action.x), 0.0], [births * action.x, 0.0]]

    with pytest.raises(ModelError, match="depends on the mutant's own mix"):
        alone(Sexes(), {"x": 0.1})


@dataclass(frozen=True)
class Carrying(Map):
    by_mean: bool = False
    actions = {"x": (0.5, 3.0)}
    carries = ("q",)

    def growth(self, action, c, own):
        return (c.q if self.by_mean else own.q) * math.exp(-c.N)

    def carry(self, action, c, own):
        return 0.5 * own.q + action.x


def test_a_carried_state_is_the_mutants_own_and_has_no_mean():
    assert alone(Carrying(), {"x": 1}).exponent == pytest.approx(math.log(2))
    with pytest.raises(ModelError, match="mean of a carried state"):
        alone(Carrying(by_mean=True), {"x": 1})


def test_growth_with_no_limit_is_an_error():
    class Lottery(Map):
        actions = {"x": (1.0, 3.0)}

        def growth(self, action, c):
            return action.x / c.N

    with pytest.raises(ModelError, match="at N = 0"):
        alone(Lottery(), {"x": 2})


def test_other_species_settle_first_or_are_left_out_too():
    chase = scenarios.get("red-queen")
    assert alone(chase, {"z": 0.1}, species="predator").exponent == pytest.approx(0.99 - 0.2)
    (found,) = adaptive.invade(chase, {"x": 0.0}, others={"predator": "none"})
    assert found.exponent == pytest.approx(1 - 0.99 * math.exp(-0.005))


def test_a_species_that_is_left_out_does_not_evolve():
    history = adaptive.evolve(scenarios.get("red-queen"), others={"predator": "none"})
    assert ([one.traits for one in history.final], history.notes) == ([pytest.approx({"x": 0}, abs=1e-6)], [])


def test_none_is_refused_where_it_means_nothing():
    with pytest.raises(InputError, match="`pip` needs a resident"):
        adaptive.pip(Epidemic(), resident="none")
    with pytest.raises(InputError, match="`none` is no strategy"):
        adaptive.invade(Epidemic(), "none")


def test_a_strategy_called_none_keeps_its_meaning():
    scenario = Scenario(Epidemic(), strategies={"none": {"beta": 1.0}})
    assert adaptive.invade(scenario, {"beta": 2}, resident="none")[0].exponent == pytest.approx(1.0)


def test_the_command_saves_what_repeats_it(cli, here):
    cli("run", "competition", "--resident", "none", "--grid", "5", "--out", "first", "--format", "png")
    again = json.loads(cli("invade", "first", "--json").stdout)
    assert [one["exponent"] for one in again["invasions"]] == pytest.approx([0.96, 0.64, 0.36])


@dataclass(frozen=True)
class Rivals(Flow):
    pressure: float = 1.5
    species = {"weak": Species("W"), "strong": Species("S")}

    def growth_weak(self, action, c):
        return 1 - c.W - self.pressure * c.S

    def growth_strong(self, action, c):
        return 1 - c.S - 0.5 * c.W


def test_without_actions_the_first_species_is_not_special():
    (found,) = adaptive.attractors(Rivals())
    assert (found.kind, found.lost, found.mean["S"]) == ("equilibrium", ["W"], pytest.approx(1.0))
    assert str(adaptive.attractors(Rivals())).startswith("In Rivals, the population")


def test_the_analyses_of_pure_ecology(here):
    mild = Rivals(0.5)
    assert adaptive.equilibria(mild)[0].state == pytest.approx({"W": 2 / 3, "S": 2 / 3})
    swept = adaptive.sweep(mild, {"pressure": [0.5, 1.5]}, starts=1)
    assert [row[0]["mean"]["S"] for row in swept.attractors] == pytest.approx([2 / 3, 1])
    assert adaptive.simulate(mild, 200).states["W"][-1] == pytest.approx(2 / 3)
    assert "Nothing in it evolves" in scenarios.write_report(scenarios.run(mild), here / "out", dpi=50).read_text()
    with pytest.raises(ModelError, match="no action to evolve, which `ess` needs"):
        adaptive.ess(mild)
    with pytest.raises(ModelError, match="no action to evolve"):
        adaptive.attractors(mild, resident={"x": 1})


@pytest.mark.long
def test_four_competitors_in_chaos():
    """Vano et al. (2006) give the Lyapunov exponent 0.0203."""

    class Vano(Flow):
        species = {name: Species(name.upper()) for name in "abcd"}

        def growth_a(self, action, c):
            return 1 - c.A - 1.09 * c.B - 1.52 * c.C

        def growth_b(self, action, c):
            return 0.72 * (1 - c.B - 0.44 * c.C - 1.36 * c.D)

        def growth_c(self, action, c):
            return 1.53 * (1 - 2.33 * c.A - c.C - 0.47 * c.D)

        def growth_d(self, action, c):
            return 1.27 * (1 - 1.21 * c.A - 0.51 * c.B - 0.35 * c.C - c.D)

    assert adaptive.cycles(Vano()).attractor.lyapunov == pytest.approx(0.0203, abs=0.002)
