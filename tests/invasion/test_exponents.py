import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import adaptive
import scenarios
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import exponents
from tests import models, reference

VOLES = scenarios.get("kaitala-2a")


@dataclass(frozen=True)
class Random(adaptive.Map):
    """A family of maps. A gambler's growth is multiplied by `low` below the density `edge`, and else by `high`."""

    r: float
    theta: float
    survival: float
    edge: float
    low: float
    high: float
    actions = {"effort": (0.0, 1.0), "gamble": (0.0, 1.0)}

    def environment(self, community):
        return community.N

    def growth(self, action, N):
        effort, gamble = action
        factor = self.survival * (1 - effort) + (0.5 + effort) * math.exp(self.r * (1 - N**self.theta))
        return factor * (self.low if self.edge > N else self.high) if gamble > 0.5 else factor


def ramp(N, level=0.5, slope=0.0, gamble=0.0):
    return min(1.0, max(0.0, level + slope * (N - 1))), gamble


unit = st.floats(0, 1)
factors = st.sampled_from([0.0, 1e-300, 1e300, 1e-40, 1.0, 3.0])
maps = st.builds(
    Random, st.floats(1, 3.2), st.floats(0.6, 1.1), st.floats(0.01, 0.5), st.floats(0.05, 2), factors, factors
)
rules = st.tuples(unit, st.floats(-0.3, 0.3), unit)


@given(maps, rules, st.lists(rules, min_size=1, max_size=20))
@example(Random(3.0, 1.0, 0.01, 1.0, 1e-300, 1e300), (0.5, 0, 0), [(0.2, 0.1, 1), (0.2, 0.1, 0)])
@example(Random(3.0, 1.0, 0.01, 0.3, 0.0, 1e300), (0.5, 0, 0), [(0.2, 0.1, 1), (0.2, 0.1, 0)])
def test_the_kernel_matches_plain_python(model, resident, mutants):
    def strategy(values):
        return adaptive.Function(ramp, **dict(zip(("level", "slope", "gamble"), values, strict=True)))

    def growth(values):
        return lambda N: model.growth(ramp(N, *values), N)

    resident = (*resident[:2], 0.0)
    study = Study.of(model, {"resident": strategy(resident), "steps": 1000, "transient": 300})
    found = settle(Community(study))
    if found.kind not in ("equilibrium", "cycle", "chaotic"):
        return
    orbit = np.exp(found.points[:, 0]).tolist()
    assert orbit[1:] == approx([N * growth(resident)(N) for N in orbit[:-1]], rel=1e-9)
    expected = [reference.exponent(orbit, growth(mutant), growth(resident)) for mutant in mutants]
    assert exponents(found, [strategy(mutant) for mutant in mutants]).exponent == approx(expected, rel=1e-9, abs=1e-9)


def test_factors_that_underflow_still_count():
    """At r = 8 the factor exp(r (1 - N)) reaches exp(-1088), and the mean of N is 1 whatever r is."""
    for one in adaptive.invade(models.Ricker(), [{"r": 1}, {"r": 9}], resident={"r": 8}, starts=1):
        assert (one.verdict, one.exponent) == ("undecided", approx(0, abs=0.15))


def test_a_mutant_does_not_depend_on_its_batch():
    fixed = [{"f0": f0, "f1": 0.1} for f0 in np.linspace(0, 1, 37)]
    for scenario, mutants in (
        (VOLES, fixed),
        (scenarios.get("two-patch").set(r=3.2), [{"d": d} for d in (0.1, 0.2, 0.3)]),
    ):
        together = adaptive.invade(scenario, mutants, starts=1)
        assert [together[j] for j in (0, -1)] == [adaptive.invade(scenario, mutants[j], starts=1)[0] for j in (0, -1)]


def test_tolerance_lengthens_only_the_undecided():
    scenario = scenarios.get("germination")
    mutants = [{"g": 0.9}, {"g": 0.345}]
    options = {"resident": {"g": 0.3}, "steps": 1000, "starts": 1}
    short, long = (
        adaptive.invade(scenario, mutants, **options, **more) for more in ({}, {"tolerance": 1e-7, "max_steps": 10**6})
    )
    assert (short[1].verdict, long[1].verdict) == ("undecided", "invades")
    assert long[0] == short[0]
    capped = adaptive.invade(scenario, mutants, tolerance=1e-7, max_steps=2000, **options)[1]
    assert long[1].stderr < capped.stderr < short[1].stderr
    assert adaptive.invade(scenario, mutants, tolerance=1, **options)[1] == short[1]


def staged_matrix(m, A, swing=0.0, t=0.0):
    return np.array([[-m - 0.2, 4 / (1 + m) * (1 + swing * math.sin(2 * math.pi * t))], [m, -0.3 - A]])


def test_stages_in_a_flow_at_equilibrium():
    result = adaptive.invade(models.StagedFlow(), {"m": 0.5})
    expected = np.linalg.eigvals(staged_matrix(0.5, result.attractors[0].mean["A"])).max()
    assert result[0].exponent == approx(expected, abs=1e-12)


def test_stages_in_a_seasonal_flow_have_their_floquet_exponent():
    def rates(t, y):
        mutant = staged_matrix(0.5, y[1], 0.8, t) @ y[2:].reshape(2, 2)
        return [*staged_matrix(1.6, y[1], 0.8, t) @ y[:2], *mutant.ravel()]

    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12}
    settled = solve_ivp(rates, (0, 60), [1, 1, 0, 0, 0, 0], **options).y[:2, -1]
    monodromy = solve_ivp(rates, (0, 1), [*settled, 1, 0, 0, 1], **options).y[2:, -1].reshape(2, 2)
    found = adaptive.invade(models.StagedFlow(0.8), {"m": 0.5}, starts=1)[0]
    assert found.exponent == approx(math.log(np.linalg.eigvals(monodromy).max()), abs=1e-7)


@pytest.mark.parametrize(("r", "kind"), [(3.2, "quasiperiodic"), (3.6, "chaotic")])
def test_stages_by_a_renormalised_product(r, kind):
    scenario = scenarios.get("two-patch").set(r=r)
    run = adaptive.simulate(scenario, 60_000).states
    vector = np.ones(2)
    total = 0.0
    for local in np.exp(r * (1 - np.column_stack([run["N1"], run["N2"]]))):
        vector = np.array([[0.7, 0.3], [0.3, 0.7]]) @ (local * vector)
        total = total + math.log(vector.sum())
        vector = vector / vector.sum()
    result = adaptive.invade(scenario, {"d": 0.3}, starts=1, steps=60_000)
    assert result.attractors[0].kind == kind
    assert result[0].exponent == approx(total / 60_000, abs=6 * result[0].stderr + 30 / 60_000)  # Our run has ends.


def test_a_mutants_own_delay():
    """At equilibrium the exponent solves s = 0.1 (b' / b) exp(-s tau) - 0.1."""
    result = adaptive.invade(models.MackeyGlass(3), [{"b": 0.3}, {"b": 0.1}], starts=1)
    expected = [lambertw(0.1 * ratio * 3 * math.exp(0.3)).real / 3 - 0.1 for ratio in (1.5, 0.5)]
    assert [one.exponent for one in result] == approx(expected, abs=1e-9)


@pytest.mark.parametrize(("tau", "kind"), [(10, "cycle"), (17, "chaotic")])
def test_a_mutants_own_delay_matches_full_competition(tau, kind):
    result = adaptive.compete(models.MackeyGlass(tau), {"b": 0.22}, frequency=1e-60, steps=4000)
    (fate,) = result.fates
    assert (result.before.kind, fate.outcome) == (kind, "replaces")
    assert fate.early_growth == approx(fate.exponent, rel=0.02)


@dataclass(frozen=True)
class Reserves(adaptive.Flow):
    """Each lineage's store relaxes towards what it gathers, and sets its growth."""

    actions = {"g": (0.5, 2.5)}
    carries = ("store",)

    def growth(self, action, c, own):
        return own.store - 0.2 * action.g**2

    def carry(self, action, c, own):
        return action.g / (1 + c.N) - own.store


def test_carried_state_in_a_flow():
    assert adaptive.invade(Reserves(), {"g": 1}, starts=1)[0].exponent == approx(0.1, abs=1e-8)
