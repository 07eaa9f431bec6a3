"""Flows whose state jumps at pulses, compared with plain scipy and with closed forms."""

import inspect
import math
import re
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import adaptive
import scenarios
from adaptive import Delay, Flow, Map, Mesh, ModelError, Species
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.rules.bound import bound_on
from scenarios.classics.pulses import Crop


def solved(rate, span, state):
    """Return the state at the end of `span`, by scipy."""
    return solve_ivp(rate, span, state, method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1]


@dataclass(frozen=True)
class Harvested(Flow):
    """Logistic growth, of which fast growers lose more at the harvest."""

    when: float = 0.7
    season = 2.0
    actions = {"r": (0.5, 3.0)}

    @property
    def pulses(self):
        return self.when

    def growth(self, action, c):
        return action.r - c.N

    def pulse_growth(self, action, c):
        return math.exp(-0.6 * action.r**2) if action.r < 2.9 else 0.0


def harvested(r):
    """Return the mean density of `Harvested` with the trait r. An exponent is the difference of two of these."""
    return r - 0.3 * r**2


def test_crop():
    crop = scenarios.get("crop")
    assert adaptive.invade(crop, {"beta": 3}, resident={"beta": 2})[0].exponent == pytest.approx(0.0293419632, abs=1e-9)
    (point,) = adaptive.singular(crop, grid=9, starts=1)
    assert (point.classification, point.traits["beta"]) == ("css", pytest.approx(2.54598193, abs=1e-7))
    lines_of_code = [line for line in inspect.getsource(Crop).splitlines() if line.strip()]
    assert len(lines_of_code) <= 17  # With one statement to a line.


@pytest.mark.quick
def test_the_crops_stability_is_that_of_its_map_between_seasons():
    def following(P):
        start = [math.exp(-P), -math.expm1(-P)]
        _, infected = solved(lambda t, z: [-2 * z[0] * z[1], (2 * z[0] - 1) * z[1]], (0, 1), start)
        return 2 * math.exp(-2 * 0.4**2) * infected

    P = brentq(lambda P: following(P) - P, 0.01, 5, xtol=1e-14)
    (attractor,) = adaptive.attractors(scenarios.get("crop"))
    slope = (following(P + 1e-5) - following(P - 1e-5)) / 2e-5
    assert attractor.lyapunov == pytest.approx(math.log(abs(slope)), abs=1e-3)
    assert attractor.max["I"] == pytest.approx(P, abs=1e-7)


@pytest.mark.parametrize("when", [0.0, 0.7, 2.0])
def test_a_harvest_at_any_time(when):
    result = adaptive.invade(Harvested(when), [{"r": 2}, {"r": 1}, {"r": 3}], resident={"r": 1})
    assert [one.exponent for one in result] == [pytest.approx(harvested(2) - harvested(1), abs=1e-9), 0.0, -math.inf]
    (attractor,) = result.attractors
    assert (attractor.kind, attractor.period, attractor.mean["N"]) == (
        "cycle",
        2.0,
        pytest.approx(harvested(1), abs=1e-7),
    )
    assert attractor.lyapunov == pytest.approx(-harvested(1), abs=1e-4)
    assert abs(attractor.drift) < 1e-6


def test_a_series_shows_the_jump():
    series = adaptive.simulate(Harvested(), 1, samples=11, resident={"r": 1})

    def logistic(start, time):
        return 1 / (1 + (1 / start - 1) * math.exp(-time))

    assert series.states["N"][6] == pytest.approx(logistic(0.1, 0.6), rel=1e-8)
    assert series.states["N"][10] == pytest.approx(logistic(logistic(0.1, 0.7) * math.exp(-0.6), 0.3), rel=1e-8)


def test_evolution_and_rules_count_the_pulse():
    assert adaptive.evolve(Harvested(), range=(0.5, 2.5)).final[0].traits["r"] == pytest.approx(5 / 3, abs=1e-5)
    best = {"r": 5 / 3}
    assert adaptive.ess(Harvested(), resident=best, within="fixed", starts=1).verdict == "uninvadable"
    test = adaptive.ess(Harvested(), resident=best, starts=1)  # A rule can grow fast, and hide from the harvest.
    assert test.bound == pytest.approx(3 - 0.3 * 0.5**2 - harvested(5 / 3), abs=1e-6)
    assert test.verdict == "invadable"
    assert adaptive.compete(Harvested(), best, resident={"r": 1}).outcome == "replaces"


@dataclass(frozen=True)
class Unreliable(Harvested):
    def noise(self, rng, n):
        return dict(effort=rng.uniform(0, 1.2, n))

    def pulse_growth(self, action, c):
        return math.exp(-c.effort * action.r**2)


@pytest.mark.parametrize("when", [0.0, 2.0])
def test_a_random_harvest(when):
    result = adaptive.invade(Unreliable(when), {"r": 1.5}, resident={"r": 1}, starts=1, transient=500)
    assert result.attractors[0].kind == "stochastic"
    assert abs(result[0].exponent - (harvested(1.5) - harvested(1))) < 3 * result[0].stderr < 0.04


@dataclass(frozen=True)
class Announced(Unreliable):
    def growth(self, action, c):
        return 1 - c.N + action.r * c.effort**2 / 2

    def pulse_growth(self, action, c):
        return math.exp(-action.r * c.effort**2)


@pytest.mark.parametrize("when", [0.0, 2.0])
def test_a_pulse_has_the_noise_of_its_own_season(when):
    series = adaptive.simulate(Announced(when), 6, samples=601, resident={"r": 1}, start={"N": 1e-12})
    efforts = Study.of(Announced(), {}).noise.draw(0, 3)[:, 0]
    jumps = np.diff(np.log(series.states["N"]))
    expected = efforts[1:3] if when == 0 else efforts[:2]
    assert [jumps[195:205].min(), jumps[395:405].min()] == pytest.approx(-(expected**2), abs=0.02)


@dataclass(frozen=True)
class Annual(Flow):
    """Juveniles mature within the season. Then the adults breed and die, and any juveniles die too."""

    eggs: float = 30.0
    actions = {"m": (0.2, 4.0)}
    density = ("J", "A")
    season = 1.0
    pulses = (1.0,)

    def growth(self, action, c):
        return [[-action.m - c.J, 0.0], [action.m, -action.m / 2]]

    def pulse_growth(self, action, c):
        return [[0.0, self.eggs], [0.0, 0.0]]


def annual(resident, mutant, eggs):
    """Return a mutant's exponent in `Annual`, by scipy. The state is the resident's J and A, and then the mutant's."""

    def rate(t, z):
        return [
            -(resident + z[0]) * z[0],
            resident * (z[0] - z[1] / 2),
            -(mutant + z[0]) * z[2],
            mutant * (z[2] - z[3] / 2),
        ]

    start = brentq(lambda J: eggs * solved(rate, (0, 1), [J, 0, 1, 0])[1] - J, 1e-3, 1e6, xtol=1e-13)
    return math.log(eggs * solved(rate, (0, 1), [start, 0, 1, 0])[3])


@pytest.mark.parametrize("eggs", [30.0, 1e4])
def test_a_birth_pulse_that_empties_a_stage(eggs):
    result = adaptive.invade(Annual(eggs), [{"m": 2}, {"m": 1}], resident={"m": 1}, starts=2)
    assert [one.exponent for one in result] == [pytest.approx(annual(1, 2, eggs), abs=1e-7), 0.0]


def test_stages_in_the_empty_habitat():
    (invasion,) = adaptive.invade(Annual(), {"m": 2}, resident="none")
    assert invasion.exponent == pytest.approx(math.log(30 * expm([[-2, 0], [2, -1]])[1, 0]), abs=1e-8)


@dataclass(frozen=True)
class Dormant(Flow):
    """The action matters only at the pulse, and only to the first stage, so the best rule is a fixed one."""

    actions = {"x": (0.0, 1.0)}
    density = ("a", "b")
    season = 1.0
    pulses = (0.5,)

    def growth(self, action, c):
        return [[1 - c.total, 0.3], [0.2, -0.1]]

    def pulse_growth(self, action, c):
        return [[0.9 - (action.x - 0.7) ** 2, 0.0], [0.0, 0.8]]


def test_the_bound_with_stages_counts_the_pulse():
    (best,) = adaptive.invade(Dormant(), {"x": 0.7}, resident={"x": 0.2}, starts=1)
    study = Study.of(Dormant(), {"resident": {"x": 0.2}})
    attractor = settle(Community(study))
    assert bound_on(attractor).value == pytest.approx(best.exponent, rel=2e-3)
    assert adaptive.ess(Dormant(), resident={"x": 0.7}, starts=1).verdict == "uninvadable"


@dataclass(frozen=True)
class Transfer(Flow):
    """Serial transfer: the culture is diluted a hundredfold, and a grazer that is left alone lives on."""

    species = {"cells": Species("N", {"u": (0.5, 2.0)}), "grazer": Species("G")}
    variables = ("R",)
    signed = ("R",)
    season = 8.0
    pulses = (8.0,)

    def growth_cells(self, action, c):
        return action.u * c.R - 0.02 * action.u**2

    def growth_grazer(self, action, c):
        return 1 - c.G

    def update(self, c):
        return -c.R * sum(t.action.u * t.density for t in c.cells)

    def pulse_growth_cells(self, action, c):
        return 0.01

    def pulse_update(self, c):
        return 1.0


def test_serial_transfer_leaves_other_species_alone():
    result = adaptive.invade(Transfer(), {"u": 1.5}, resident={"u": 1}, starts=1)
    mean = 0.02 + math.log(100) / 8  # The resident's growth sums to 0, which fixes the mean of R.
    assert result[0].exponent == pytest.approx(0.5 * mean - 0.02 * 1.25, abs=1e-7)
    assert result.attractors[0].min["G"] == pytest.approx(1.0)


@dataclass(frozen=True)
class Reserves(Flow):
    """Lineages build up a reserve, and spend all of it on offspring at the pulse."""

    actions = {"x": (0.1, 2.0)}
    carries = signed = ("fat",)
    season = 1.0
    pulses = (1.0,)

    def growth(self, action, c):
        return -action.x / 4 - c.N

    def carry(self, action, c, own):
        return action.x - own.fat

    def pulse_growth(self, action, c, own):
        return 1 + own.fat

    def pulse_carry(self, action, c, own):
        return 0.0


def test_a_pulse_reads_and_resets_carried_states():
    def fitness(x):
        return math.log(1 - x * math.expm1(-1)) - x / 4

    (invasion,) = adaptive.invade(Reserves(), {"x": 1.8}, resident={"x": 1}, starts=1)
    assert invasion.exponent == pytest.approx(fitness(1.8) - fitness(1), abs=1e-8)


@dataclass(frozen=True)
class Lagging(Harvested, Delay):
    tau: float = 0.45
    delays = ("tau",)

    def growth(self, action, c):
        return action.r - c.past.tau.N


def test_pulses_with_a_delay():
    result = adaptive.invade(Lagging(), {"r": 2}, resident={"r": 1}, starts=1)
    assert result[0].exponent == pytest.approx(harvested(2) - harvested(1), abs=1e-9)
    assert result.attractors[0].mean["N"] == pytest.approx(harvested(1), abs=1e-7)


@dataclass(frozen=True)
class Flushed(Flow):
    """Cells grow at their own rates, and a flood mixes them all."""

    actions = {"x": (0.0, 1.0)}
    density = Mesh("n", 20, over=(0, 1))
    season = 1.0
    pulses = (1.0,)

    def growth(self, action, c):
        return np.diag(action.x * self.density.points - c.total)

    def pulse_growth(self, action, c):
        return np.full((20, 20), 1 / 20)


def test_a_pulse_on_a_mesh():
    def fitness(x):
        return math.log(np.exp(x * Flushed.density.points).mean())

    (invasion,) = adaptive.invade(Flushed(), {"x": 0.9}, resident={"x": 0.4}, starts=1)
    assert invasion.exponent == pytest.approx(fitness(0.9) - fitness(0.4), abs=1e-7)


@dataclass(frozen=True)
class Ricker(Flow):
    """Nothing happens between pulses, so this is the Ricker map."""

    actions = {"r": (1.0, 4.0)}
    season = 1.0
    pulses = (1.0,)

    def growth(self, action, c):
        return 0.0

    def pulse_growth(self, action, c):
        return math.exp(action.r - c.N)


def test_chaos_from_pulses():
    (attractor,) = adaptive.attractors(Ricker(), resident={"r": 3}, starts=1, transient=1000, steps=40_000)
    assert (attractor.kind, attractor.lyapunov) == ("chaotic", pytest.approx(0.386, abs=0.03))
    assert attractor.mean["N"] == pytest.approx(3, abs=0.02)


@dataclass(frozen=True)
class Thinned(Flow):
    """Half die at each pulse, and just before it each has had a Poisson number of offspring."""

    actions = {"b": (1.0, 3.0)}
    season = 1.0
    pulses = (0.0, 1.0)

    def growth(self, action, c):
        return 0.0

    def pulse_growth(self, action, c):
        return 1 + action.b / (1 + c.N) if c.time == 1 else 0.5


@pytest.mark.long
def test_individuals_are_born_and_thinned_at_pulses():
    options = dict(size=2000, replicates=4000, turnover=0, starts=1)
    (invasion,) = adaptive.invade(Thinned(), {"b": 3}, resident={"b": 2}, **options)
    lost = brentq(lambda q: (1 + q) / 2 * math.exp(1.5 * (q - 1) / 2) - q, 0, 0.99)
    assert abs(invasion.establishment - (1 - lost)) < 3 * invasion.establishment_stderr < 0.03


def model(base=Flow, **members):
    """Return a seasonal logistic model with these further class attributes."""
    usual = dict(actions={"x": (0, 1)}, season=1, growth=lambda self, action, c: 1 - c.N)
    return type("Mine", (base,), usual | members)()


def half(self, action, c):
    return 0.5


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (model(pulses=(0.5,), pulse_growth=half, pulse_update=half), "pulse_update would never be called"),
        (model(pulses=(1.5,), pulse_growth=half), "within the season, from 0 to 1"),
        (model(pulses=(0.5, 0.5), pulse_growth=half), "at the same instant"),
        (model(pulses=(0.5,), pulse_growth=half, season=None), "needs a `season`"),
        (model(Map, pulses=(1,), pulse_growth=half), "is a map, which has no pulses"),
        (model(pulses=(0.5,), pulse_growth=lambda self, action: 1), r"pulse_growth\(self, action, environment\)"),
    ],
)
def test_mistakes_are_named(wrong, words):
    with pytest.raises(ModelError, match=words):
        adaptive.simulate(adaptive.Scenario(wrong), 2)


@pytest.mark.parametrize(
    ("half_done", "words"),
    [
        (model(pulses=(0.5,)), "Nothing happens at the `pulses`"),
        (model(pulses=(0.5,), pulse=half), "define any of pulse_growth"),
        (model(pulse_growth=half), "pulse_growth is never called"),
    ],
)
def test_half_a_pulse_gets_a_note(half_done, words):
    assert words in adaptive.simulate(half_done, 1).notes[0]


def test_a_pulse_that_leaves_the_models_states_says_why():
    negative = model(pulses=(0.5,), pulse_growth=lambda self, action, c: -0.5)
    assert re.search("at a pulse.*A pulse's growth is a factor", adaptive.simulate(negative, 2).notes[0])
    emptied = model(pulses=(0.5,), variables="R", update=lambda self, c: 1.0, pulse_update=lambda self, c: 0.0)
    assert "A pulse sets R to 0" in adaptive.simulate(emptied, 2).notes[0]


def test_a_model_may_use_these_names_for_its_own_ends():
    own = model(
        pulses=(0.2, 0.6),
        pulse=lambda self, time: 1.0 if time > self.pulses[1] else 0.0,
        growth=lambda self, action, c: 1 + self.pulse(c.time) - c.N,
    )
    result = adaptive.attractors(own, starts=1)
    assert (result[0].mean["N"], result.notes) == (pytest.approx(1.4, abs=1e-6), [])
