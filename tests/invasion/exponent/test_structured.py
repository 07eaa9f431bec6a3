"""The exponents of mutants with stages, carried states or their own past, against independent calculations."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import adaptive
import scenarios
from adaptive.ecology.orbits.orbit import Settled
from tests import models


def staged_matrix(m, A, swing=0.0, t=0.0):
    """Return the matrix of `models.StagedFlow` for the action m, with A adults, at the time t."""
    return np.array([[-m - 0.2, 4 / (1 + m) * (1 + swing * math.sin(2 * math.pi * t))], [m, -0.3 - A]])


@pytest.mark.quick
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
    invasion = adaptive.invade(models.StagedFlow(0.8), {"m": 0.5}, starts=1)[0]
    assert invasion.exponent == approx(math.log(np.linalg.eigvals(monodromy).max()), abs=1e-7)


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


@dataclass(frozen=True)
class HarshPatches(adaptive.Map):
    """Two chaotic patches. Mutants that disperse much suffer factors far too small for a block of rows."""

    actions = {"d": (0.0, 0.5)}
    density = ("a", "b")
    start = {"a": 0.5, "b": 0.6}

    def growth(self, action, c):
        toll = math.exp(-4000 * max(action.d - 0.25, 0.0) * (c.a > 2))
        a = toll * math.exp(3.0 * (1 - c.a))
        b = toll * math.exp(3.6 * (1 - c.b))
        return [[(1 - action.d) * a, action.d * b], [action.d * a, (1 - action.d) * b]]


def test_stages_in_blocks_of_rows_are_as_they_are_row_by_row(monkeypatch):
    def exponents_at(values):
        mutants = [{"d": d} for d in values]
        result = adaptive.invade(HarshPatches(), mutants, resident={"d": 0.02}, starts=1, transient=600, steps=4100)
        return [invasion.exponent for invasion in result]

    values = np.linspace(0, 0.5, 21)
    blocked = exponents_at(values)
    assert min(blocked) < -100
    assert exponents_at(values[[3, 12]]) == [blocked[3], blocked[12]]
    monkeypatch.setattr(Settled, "repays_block_kernel", False)
    assert blocked == approx(exponents_at(values), rel=1e-12, abs=1e-13)
