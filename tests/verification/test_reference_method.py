"""The reference method against closed forms, for each form of model and rule. The engine takes no part."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import brentq

from adaptive import Delay, Fixed, Flow, Game, Map, Mesh, Record, Scenario, Species, Table
from adaptive.reference.ecosystem import Ecosystem
from adaptive.reference.exponent import Residents, exponents
from strategies import BestReply


def exponent(model, resident, mutant, steps=1000, **start):
    """Return the reference's exponent, from the model's own start with any changes."""
    scenario = Scenario(model)
    spec = scenario._spec
    types = [(0, scenario.strategy(resident)), *((species, Fixed()) for species in range(1, len(spec.species)))]
    state = Ecosystem(spec, types).state_from(spec.start() | start)
    (result,) = exponents(Residents(spec, types, 0, state, empty=not state.any()), [scenario.strategy(mutant)], steps)
    return result


def assert_exact(result, expected, within=1e-5):
    """The result is right within its own error, and that error is small."""
    assert result.stderr < within, result
    assert abs(result.value - expected) <= 5 * result.stderr + 1e-12


@dataclass(frozen=True)
class Ricker(Map):
    actions = {"r": (0.5, 30.0)}

    def growth(self, action, community):
        return math.exp(action.r - community.N)


@pytest.mark.quick
@pytest.mark.parametrize("r", [1.5, 2.3, 3.0], ids=["equilibrium", "cycle", "chaos"])
def test_a_map(r):
    assert_exact(exponent(Ricker(), {"r": r}, {"r": r + 0.25}), 0.25)


def test_rules_of_each_kind():
    # At the equilibrium N = 1.5, each of these takes r = 1.75.
    for rule in (lambda N: N + 0.25, lambda cues, step=0.25: cues.N + step, Table({"N": [1, 2], "r": [1.5, 2.0]})):
        assert_exact(exponent(Ricker(), {"r": 1.5}, rule), 0.25)


def test_a_trough_that_underflows_has_no_answer():
    result = exponent(Ricker(), {"r": 12.0}, {"r": 12.5})
    assert math.isnan(result.value) and "plain" in result.reason


def test_noise_has_an_honest_error():
    @dataclass(frozen=True)
    class Gamble(Map):
        actions = {"x": (0.0, 1.0)}

        def noise(self, rng, n):
            return dict(good=1.0 * (rng.random(n) < 0.5))

        def growth(self, action, c):
            return 3 * (1 + action.x * (1.0 if c.good else -0.5)) / (1 + c.N)

    result = exponent(Gamble(), {"x": 0.0}, {"x": 0.5}, steps=4000)
    assert_exact(result, math.log(1.5 * 0.75) / 2, within=0.02)
    assert result.stderr > 0.002


@dataclass(frozen=True)
class Islands(Flow):
    actions = {"move": (0.0, 1.0), "cost": (0.0, 1.0)}
    density = ("home", "island")
    start = {"home": 1.0, "island": 0.0}

    def growth(self, a, c):
        return [[1 - c.home - a.move - a.cost, a.move], [a.move, 2 - c.island - a.move]]


@pytest.mark.quick
def test_an_empty_stage_stays_empty_until_something_flows_in():
    staying = {"move": 0, "cost": 0}
    assert_exact(exponent(Islands(), staying, {"move": 0.1, "cost": 0}), 0.9 + math.sqrt(1.01))
    assert_exact(exponent(Islands(), staying, {"move": 0, "cost": 0.2}), -0.2)


def test_a_rule_by_stage_on_a_mesh():
    @dataclass(frozen=True)
    class Ages(Map):
        actions = {"x": (0.0, 1.0)}
        density = Mesh("n", 3, axis="age")

        def growth(self, a, c):
            return np.diag([0.5, 0.5], -1) + np.outer([4 * a.x / (1 + c.n.sum()), 0, 0], np.ones(3))

    # The resident's fertility settles where f (1 + 1/2 + 1/4) = 1. The mutant has twice that, but only at age 2.
    result = exponent(Ages(), {"x": 0.5}, lambda age: 1.0 if age == 2 else 0.0)
    assert_exact(result, math.log(2 / 1.75 / 4) / 3, within=1e-3)


def test_a_short_window_that_only_the_mutant_feels():
    @dataclass(frozen=True)
    class Window(Flow):
        season = 365.0
        actions = {"x": (0.0, 1.0)}
        start = {"N": 1.0}

        def growth(self, a, c):
            return 0.01 * (1 - c.N) + (a.x if 100 <= c.time < 100.5 else 0.0)

    assert_exact(exponent(Window(), {"x": 0}, {"x": 1}, steps=2000), 0.5 / 365, within=1e-7)


def test_pulses_at_both_ends_of_a_season():
    @dataclass(frozen=True)
    class Harvest(Flow):
        season = 2.0
        pulses = (0.0, 2.0)
        actions = {"x": (0.0, 1.0)}

        def growth(self, a, c):
            return 2 - c.N

        def pulse_growth(self, a, c):
            return math.exp(-a.x if c.time == 0 else -(a.x**2))

    assert_exact(exponent(Harvest(), {"x": 0.2}, {"x": 0.5}), (0.24 - 0.75) / 2)


def test_a_mutants_own_past():
    @dataclass(frozen=True)
    class Blowflies(Delay):
        tau: float = 1.0
        delays = ("tau",)
        actions = {"eggs": (1.0, 9.0)}

        def growth(self, a, c, own):
            return a.eggs * own.past.tau * math.exp(-c.past.tau.N) - 1

    root = brentq(lambda rate: 1.5 * math.exp(-rate) - 1 - rate, 0, 1)
    assert_exact(exponent(Blowflies(), {"eggs": 2}, {"eggs": 3}), root)


def test_a_carried_state_and_a_second_species():
    @dataclass(frozen=True)
    class Reserves(Flow):
        species = {"prey": Species("N", {"x": (0.0, 2.0)}, ("q",)), "predator": Species("P")}

        def growth_prey(self, a, c, own):
            return own.q - c.N - c.P

        def carry_prey(self, a, c, own):
            return a.x - own.q

        def growth_predator(self, a, c):
            return c.N - 0.5

    assert_exact(exponent(Reserves(), {"x": 1.0}, {"x": 1.3}), 0.3)


def test_a_game():
    @dataclass(frozen=True)
    class HawkDove(Game):
        payoffs = {"hawk": [-1, 2], "dove": [0, 1]}

    assert_exact(exponent(HawkDove(), {"hawk": 0.25}, {"hawk": 1.0}), 0.75 * 0.5)


def test_best_reply():
    @dataclass(frozen=True)
    class Effort(Map):
        actions = {"x": (0.0, 1.0)}

        def growth(self, a, c):
            return math.exp(1 - c.N - (a.x - 0.4) ** 2)

    assert_exact(exponent(Effort(), BestReply(), {"x": 0.7}, steps=200), -0.09)


@pytest.mark.parametrize("interpolate", [False, True])
def test_a_record(tmp_path, interpolate):
    (tmp_path / "rain.csv").write_text("date,rain\n2001-01-01,1\n2001-01-02,4\n2001-01-03,2\n2001-01-04,0\n")

    @dataclass(frozen=True)
    class Grass(Flow):
        record = Record(tmp_path / "rain.csv", "rain", unit="day", interpolate=interpolate)
        actions = {"x": (0.0, 1.0)}

        def growth(self, a, c):
            return 0.1 * (1 + a.x * c.rain - c.N)

    assert_exact(exponent(Grass(), {"x": 0}, {"x": 1}), 0.1 * 7 / 4)


def test_the_empty_habitat_is_a_limit():
    @dataclass(frozen=True)
    class Sexes(Map):
        density = ("F", "M")
        actions = {"sons": (0.05, 0.95)}

        def growth(self, a, c):
            births = 8 * c.M / c.total / (1 + c.total) if c.total > 0 else 0.0
            return [[0.5 + births * (1 - a.sons), 0], [births * a.sons, 0.5]]

    assert_exact(exponent(Sexes(), {"sons": 0.5}, {"sons": 0.25}, F=0.0, M=0.0), math.log(2))


def test_a_slow_transient_has_no_answer():
    @dataclass(frozen=True)
    class Slow(Map):
        actions = {"x": (0.0, 2.0)}
        carries = ("q",)
        start = {"q": 1.0}

        def growth(self, a, c, own):
            return math.exp(own.q - c.N)

        def carry(self, a, c, own):
            return own.q + 1e-4 * (a.x - own.q)

    assert "still changing" in exponent(Slow(), {"x": 1}, {"x": 2}).reason
