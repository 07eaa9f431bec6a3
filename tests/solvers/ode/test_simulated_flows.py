"""Whole models of flows, run by `simulate`, against scipy's DOP853 and Radau and against closed forms."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import adaptive
import scenarios
from tests import models


def hanski(G=0.0, F=0.0):
    """Return a case for `ODES`: Hanski's model, with generalist predators of strength G that saturate at F."""

    def rates(t, X, Y):
        generalists = G * X / (X * X + F * F) if F else G * X
        return 5.2 * (1 - X / 40) - 8.4 * Y / (1 + X) - generalists, 1.1 * (1 - Y / X)

    return scenarios.get("hanski").set(G=G, F=F), rates, 30


def staged(t, J, A):
    """Return the rates of change of log J and log A in `models.StagedFlow(0.8)`."""
    return -1.8 + 4 / 2.6 * (1 + 0.8 * math.sin(2 * math.pi * t)) * A / J, 1.6 * J / A - 0.3 - A


CATCH = math.exp(-0.02)
ODES = {
    "hanski": hanski(),
    "hanski-quadratic": hanski(0.4),
    "hanski-type-3": hanski(33.8, 10),
    "competition": (scenarios.get("competition"), lambda t, n: [0.64 - n], 30),
    "red-queen": (scenarios.get("red-queen"), lambda t, n, p: (0.99 - n - CATCH * p, CATCH * n - 0.2), 60),
    "saddles": (
        models.Saddles(),
        lambda t, N, P: (0.8 * (1 - N / 15) - 2.5 * P / (N + 1), 1.25 * N / (N + 1) - 0.4),
        150,
    ),
    "staged": (models.StagedFlow(0.8), staged, 10),
    "stiff": (models.Stiff(), lambda t, N, R: (2 * R - 1, 1e6 * ((1 - R) / R - N)), 10),
}
"""Each case's model; the rates of change of its log states, as a function of the time and the states; its duration."""


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "method"), [pair for pair in itertools.product(ODES, ("DOP853", "Radau")) if pair != ("stiff", "DOP853")]
)
def test_against_scipy(name, method):
    scenario, rates, duration = ODES[name]
    run = adaptive.simulate(scenario, duration, samples=41)
    ours = np.log(list(run.states.values()))
    with np.errstate(all="ignore"):
        theirs = solve_ivp(
            lambda t, z: rates(t, *np.exp(z)), (0, duration), ours[:, 0], method, run.time, rtol=1e-11, atol=1e-11
        )
    assert ours == approx(theirs.y, abs=1e-6)


def test_a_brief_discontinuous_season_is_met_exactly():
    def logistic(N, r, time):
        return r / (1 + (r / N - 1) * math.exp(-r * time))

    N = 0.1
    for _ in range(20):
        for r, time in [(-1, 0.3), (199, 0.013), (-1, 0.687)]:
            N = logistic(N, r, time)
    assert adaptive.simulate(models.Pulsed(), 20).states["N"][-1] == approx(N, rel=1e-8)
    assert adaptive.invade(models.Pulsed(), {"b": 250}, starts=1)[0].exponent == approx(50 * 0.013, abs=1e-9)


@dataclass(frozen=True)
class Echo(adaptive.Delay):
    """x' = -x(t - tau), which from a history of 1 is a known piecewise polynomial."""

    tau: float = 1.0
    actions = {"r": (0.5, 1.5)}
    variables = signed = ("x",)
    delays = ("tau",)
    start = {"x": 1.0}

    def growth(self, action, c):
        return action.r - c.N

    def update(self, c):
        return -c.past.tau.x


@pytest.mark.parametrize("tau", [1.0, 1 / math.e, 0.0123, 0.0])
def test_any_constant_delay(tau):
    def exact(t):
        return sum((-1) ** k * max(t - (k - 1) * tau, 0) ** k / math.factorial(k) for k in range(60))

    run = adaptive.simulate(Echo(tau), 4, samples=29)
    assert run.states["x"] == approx([exact(t) for t in run.time], abs=1e-8)


def test_a_history():
    class Wave(Echo):
        def history(self, t):
            return {"x": math.cos(t)}

    run = adaptive.simulate(Wave(math.pi / 2), 20)
    assert run.states["x"] == approx(np.cos(run.time), abs=1e-7)
