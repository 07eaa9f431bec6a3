"""The textbook scenarios and some standard maps and flows, against their closed forms and known values."""

import math

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios
from tests import models

COMPETITION = scenarios.get("competition")


def test_competition_branches_at_zero():
    (point,) = adaptive.singular(COMPETITION)
    assert (point.traits["x"], point.classification) == (approx(0, abs=1e-9), "branching")
    assert (point.jacobian[0][0], point.hessian[0][0]) == approx((-2, 2), abs=1e-6)
    assert (abs(point.invader["x"]), point.invader["exponent"]) == approx((0.588705, 0.1534264097), abs=1e-6)
    assert adaptive.invade(COMPETITION, {"x": 0.2}, resident={"x": 0})[0].exponent == approx(0.0368836536, abs=1e-10)


@pytest.mark.parametrize(("sigma", "classification"), [(0.70, "branching"), (0.715, "css")])
def test_competition_threshold(sigma, classification):
    assert adaptive.singular(COMPETITION.set(sigma=sigma), range=(-0.8, 0.9))[0].classification == classification


def test_competition_ends_at_a_pair():
    result = adaptive.evolve(COMPETITION)
    assert result.outcome == "uninvadable"
    assert [final.traits["x"] for final in result.final] == approx([-0.3409841888, 0.3409841888], abs=1e-7)
    assert [final.density for final in result.final] == approx([0.6337297830] * 2, abs=1e-7)
    assert [event["event"] for event in result.events] == ["branching"]


def test_competition_at_its_bounds():
    for x in (-1, 1):
        assert [attractor.kind for attractor in adaptive.attractors(COMPETITION, resident={"x": x})] == ["extinct"]
    cut = adaptive.evolve(COMPETITION, range=(0.2, 0.9))
    assert ([final.traits["x"] for final in cut.final], cut.events[-1]["event"]) == ([0.2], "bound")
    (point,) = adaptive.singular(COMPETITION, range=(0.2, 0.9))
    assert (point.traits["x"], point.classification) == (0.2, "boundary")


@pytest.mark.long
@pytest.mark.parametrize(
    ("m", "eigenvalue", "classification", "outcome"),
    [(0.6, -1.4 + 1.685230j, "branching", "uninvadable"), (0.2, 0.2 + 1.249000j, "repeller", "cycle")],
)
def test_red_queen(m, eigenvalue, classification, outcome):
    """At x = z = 0 the densities are (m, 1 - m). Evolution ends with a branching, or cycles about that point."""
    scenario = scenarios.get("red-queen").set(m=m)
    (point,) = adaptive.singular(scenario, grid=10, starts=1)
    assert (list(point.traits.values()), point.classification) == (approx([0, 0], abs=1e-7), classification)
    assert max(point.eigenvalues, key=lambda root: root.imag) == approx(eigenvalue, abs=2e-6)
    state = adaptive.attractors(scenario, resident={"x": 0})[0].mean
    assert (state["n"], state["p"]) == approx((m, 1 - m))
    history = adaptive.evolve(scenario)
    assert history.outcome == outcome
    assert len(history.final) == (2 if outcome == "cycle" else 3)


@pytest.mark.parametrize(("d", "classification"), [(1.22, "css"), (1.23, "branching")])
def test_soft_selection(d, classification):
    """The singular point at 0 branches if d / sigma > sqrt(3 / 2) = 1.2247."""
    scenario = scenarios.get("soft-selection").set(d=d)
    (point,) = adaptive.singular(scenario)
    assert (point.traits["x"], point.classification) == (approx(0, abs=1e-9), classification)
    relative_survival = [math.exp(((0.4 - optimum) ** 2 - (0.9 - optimum) ** 2) / 2) for optimum in (-d, 0, d)]
    expected = math.log(np.mean(relative_survival))
    assert adaptive.invade(scenario, {"x": 0.9}, resident={"x": 0.4})[0].exponent == approx(expected, abs=1e-12)


@pytest.mark.long
def test_germination():
    (point,) = adaptive.singular(scenarios.get("germination"))
    assert (point.traits["g"], point.classification) == (approx(0.3275, abs=0.001), "css")
    assert abs(point.traits["g"] - 0.3275) < 3 * point.errors["g"] < 0.002


def test_no_invader_of_germination_sees_the_future():
    """The best rule uses the seed bank X and not the coming yield, so it does as well in other random years."""
    scenario = scenarios.get("germination")
    options = {"resident": {"g": 0.3275}, "steps": 100_000}
    assert adaptive.ess(scenario, within="fixed", **options).verdict == "uninvadable"
    result = adaptive.ess(scenario, **options)
    assert set(result.invader.strategy.columns) == {"X", "g"}
    assert (result.invader.exponent, result.bound) == approx((0.0571, 0.0571), abs=0.002)
    other_years = adaptive.invade(scenario, result.invader.strategy, seed=7, **options)[0]
    assert other_years.exponent == approx(result.invader.exponent, abs=5 * other_years.stderr)


@pytest.mark.quick
def test_two_patch():
    """There are two 2-cycles. Dispersal is neutral on the one in which the patches are in phase."""
    result = adaptive.invade(scenarios.get("two-patch"))
    expected = [((0.497059, 1.502941), (0, 0, 0)), ((0.547894, 1.462308), (-0.01122274, 0.04964367, 0.42702505))]
    assert len(result.attractors) == len(expected)
    for i, (ends, exponents) in enumerate(expected):
        attractor = result.attractors[i]
        assert (attractor.period, attractor.min["N1"], attractor.max["N2"]) == approx((2, *ends), abs=1e-6)
        assert [invasion.exponent for invasion in result if invasion.attractor == i] == approx(exponents, abs=1e-8)


@pytest.mark.parametrize(
    ("model", "x", "kind"),
    [
        (models.RKMap(), -0.8, "equilibrium"),
        (models.RKMap(), -0.2, "cycle"),
        (models.RKMap(), 0.5, "chaotic"),
        (models.NoisyRK(), -0.8, "stochastic"),
        (models.DelayedRK(), -0.8, "equilibrium"),
        (models.DelayedRK(), 0.1, "cycle"),
    ],
)
def test_r_and_k_on_every_attractor(model, x, kind):
    """In these models the invasion exponent has one closed form, whatever the resident's dynamics."""
    mutants = (-0.9, 0.3, 0.9)
    result = adaptive.invade(model, [{"x": y} for y in mutants], resident={"x": x}, steps=100_000, starts=1)
    assert result.attractors[0].kind == kind
    for invasion, y in zip(result, mutants, strict=True):
        assert invasion.exponent == approx(models.r_and_k_exponent(y, x), abs=4 * invasion.stderr + 1e-7)
        assert invasion.stderr < 2e-3


@pytest.mark.parametrize(("r", "period"), [(1.5, 1), (1.999, 1), (2.0, 1), (2.2, 2), (2.6, 4), (2.7, None), (8, None)])
def test_ricker(r, period):
    """The mean density of the Ricker map is 1 on every attractor. A period of None means chaos."""
    attractor = adaptive.attractors(models.Ricker(), resident={"r": r}, starts=1)[0]
    assert (attractor.period, attractor.kind) == (period, {1: "equilibrium", None: "chaotic"}.get(period, "cycle"))
    assert attractor.mean["N"] == approx(1, abs=0.02 if period is None else 1e-12)
    if period == 1:
        assert attractor.lyapunov == approx(math.log(abs(1 - r)), abs=1e-9)


def test_logistic_map():
    def attractor_at(r):
        return adaptive.attractors(models.Logistic(), resident={"r": r}, starts=1)[0]

    assert attractor_at(4).lyapunov == approx(math.log(2), abs=0.005)
    assert attractor_at(2).lyapunov == -math.inf
    swept = adaptive.sweep(models.Logistic(), {"r": [0.5, 2.5, 4.1, 3.2]}, starts=1)
    assert [attractors[0]["kind"] for attractors in swept.attractors] == [
        "extinct",
        "equilibrium",
        "cycle",
        "unbounded",
    ]


def test_a_cycle_that_lingers_by_saddles():
    (attractor,) = adaptive.attractors(models.Saddles())
    assert (attractor.kind, attractor.min["N"]) == ("cycle", approx(3e-16, rel=0.1, abs=0))


def test_stiff():
    (attractor,) = adaptive.attractors(models.Stiff())
    assert (attractor.kind, attractor.mean["R"], attractor.mean["N"]) == ("equilibrium", approx(0.5), approx(1))


@pytest.mark.long
def test_the_delayed_logistic_cycles_past_half_pi_in_any_order():
    """Hutchinson's equation has a Hopf point at tau = pi / 2, whichever way a sweep lists the delays."""
    delays = [1.0, 1.55, 1.6, 2.0]
    rising = adaptive.sweep(models.Hutchinson(), {"tau": delays}, starts=1)
    falling = adaptive.sweep(models.Hutchinson(), {"tau": delays[::-1]}, starts=1)
    kinds = [attractors[0]["kind"] for attractors in rising.attractors]
    assert kinds == ["equilibrium", "equilibrium", "cycle", "cycle"]
    assert rising.attractors == falling.attractors
    assert rising.attractors[2][0]["period"] == adaptive.attractors(models.Hutchinson(1.6), starts=1)[0].period
    assert adaptive.equilibria(models.Hutchinson(math.pi / 2), starts=1)[0].eigenvalues[0] == approx(1j, abs=1e-9)
