"""A mutant's growth in the empty habitat, where its species is absent."""

import json
import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import lambertw

import adaptive
import scenarios
from adaptive import Delay, Flow, InputError, Map, Mesh, ModelError, Scenario


def alone(model, mutant, **options):
    """Return the mutant's invasion of the empty habitat, which must have a single attractor."""
    (invasion,) = adaptive.invade(model, mutant, resident="none", starts=2, **options)
    return invasion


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

    dominant_eigenvalue = abs(np.linalg.eigvals(matrix(1.3))).max()
    assert alone(Leslie(), {"f": 1.3}).exponent == pytest.approx(math.log(dominant_eigenvalue))


class Weather(Map):
    actions = {"g": (0.05, 1.0)}

    def noise(self, rng, n):
        return dict(Y=rng.choice([0.0, 6.0], n))

    def growth(self, action, c):
        return 0.9 * (1 - action.g) + action.g * c.Y / (1 + c.N)


def test_noise():
    invasion = alone(Weather(), {"g": 0.5})
    assert abs(invasion.exponent - math.log(0.45 * 3.45) / 2) < 3 * invasion.stderr < 0.05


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


def test_a_limit_that_depends_on_the_mutants_own_mix_is_found():
    class Sexes(Map):
        actions = {"x": (0.1, 0.9)}
        density = ("F", "M")

        def growth(self, action, c):
            births = 6 * c.M / c.total * math.exp(-c.total)
            return [[births * (1 - action.x), 0.0], [births * action.x, 0.0]]

    assert alone(Sexes(), {"x": 0.1}).exponent == pytest.approx(math.log(6 * 0.1 * 0.9), abs=1e-7)


@dataclass(frozen=True)
class GuardedSexes(Map):
    """Males are a share `sons` of the population, and each can mate with one female."""

    guard: float = 0.0
    actions = {"sons": (0.05, 0.95)}
    density = ("F", "M")

    def growth(self, action, c):
        mated = min(1.0, 2 * c.M / c.total) if c.total > 0 else self.guard
        births = 4 * mated / (1 + c.total)
        return [[0.5 + births * (1 - action.sons), 0.0], [births * action.sons, 0.5]]


@pytest.mark.parametrize("guard", [0.0, 1.0], ids=["no mating", "right for an even mix"])
def test_a_guard_against_an_empty_population_is_not_believed(guard):
    invasion = alone(GuardedSexes(guard), {"sons": 0.2})
    assert invasion.exponent == pytest.approx(math.log(0.5 + 4 * 0.4 * 0.8), abs=1e-7)


class SexesInFlow(Flow):
    actions = {"sons": (0.05, 0.95)}
    density = ("F", "M")

    def growth(self, action, c):
        births = 8 * c.M / c.total if c.total > 0 else 0.0
        return [[births * (1 - action.sons) - 1 - c.total, 0.0], [births * action.sons, -1 - c.total]]


def test_a_flow_finds_its_own_mix_too():
    assert alone(SexesInFlow(), {"sons": 0.2}).exponent == pytest.approx(8 * 0.2 * 0.8 - 1, abs=1e-7)


def test_a_guarded_ratio_to_the_past_is_refused():
    class Ratio(Maturing):
        def growth(self, action, c, own):
            return action.b * (c.past.tau.N / c.N if c.N > 0 else 1.0) - 1 - c.N

    with pytest.raises(ModelError, match="own mix and past"):
        alone(Ratio(), {"b": 2})


@dataclass(frozen=True)
class Crowded(Map):
    K: float = 1.0
    power: float = 1.0
    jump: float = 0.0
    wobble: float = 0.0
    actions = {"x": (1.0, 3.0)}

    def growth(self, action, c):
        excess = self.jump + self.wobble * math.sin(math.log(c.N)) if c.N > 0 else 0.0
        return (0.5 + action.x * math.exp(-((c.N / self.K) ** self.power))) * math.exp(excess)


@pytest.mark.parametrize("model", [Crowded(), Crowded(K=1e-9), Crowded(K=1e9), Crowded(power=0.3)])
def test_continuous_growth_has_its_value_at_0_and_no_note(model):
    result = adaptive.invade(model, {"x": 2}, resident="none", starts=1)
    assert (result[0].exponent, result.notes) == (pytest.approx(math.log(2.5), abs=1e-14), [])


def test_a_small_jump_is_seen():
    assert alone(Crowded(jump=1e-5), {"x": 2}).exponent == pytest.approx(math.log(2.5) + 1e-5, abs=1e-7)


def test_a_value_at_0_that_is_no_limit_is_refused():
    with pytest.raises(ModelError, match="no limit was found"):
        alone(Crowded(wobble=2.0), {"x": 2})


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
    (invasion,) = adaptive.invade(chase, {"x": 0.0}, others={"predator": "none"})
    assert invasion.exponent == pytest.approx(1 - 0.99 * math.exp(-0.005))


def test_a_species_that_is_left_out_does_not_evolve():
    history = adaptive.evolve(scenarios.get("red-queen"), others={"predator": "none"})
    assert [final.traits for final in history.final] == [pytest.approx({"x": 0}, abs=1e-6)]
    assert history.notes == []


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
