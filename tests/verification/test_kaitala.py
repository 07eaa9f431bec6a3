"""Values from an independent implementation of Kaitala, Mappes & Ylönen (1997)."""

import math

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios
from strategies import BestReply, KaitalaNorm
from tests import reference


def case(name):
    return scenarios.get(f"kaitala-{name}")


def fixed(f0, f1=0):
    return adaptive.Fixed(f0=f0, f1=f1)


NORMS = {
    "2a": [(0.868234, 0), (0.824287, 0.218045), (1, 0.303994)],
    "2b": [(0, 0), (1, 0.534522), (1, 0.418279)],
    "2c": [(1, 0), (1, 0), (1, 0.126216)],
    "4a": [(0.506144, 0), (0, 0.218045), (0.485741, 0.669841)],
    "4b": [(0.806221, 0), (0.879497, 0), (0.832056, 0.046738)],
}
"""Case -> the norm's (f0, f1) at the densities 50, 190 and 450."""


@pytest.mark.quick
@pytest.mark.parametrize("name", NORMS)
def test_norm_values(name):
    for X, expected in zip((50, 190, 450), NORMS[name], strict=True):
        actions = adaptive.simulate(case(name), 1, start={"X": X}).actions
        assert (actions["f0"][0], actions["f1"][0]) == approx(expected, abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "ends", "lyapunov", "exponents", "deviations"),
    [
        ("2a", (0.348, 483.5), 0.621, (-0.1766, -0.247, -1.510), (0.003, 0.010, 0.015)),
        ("2b", (0.165, 476.3), 0.426, (-0.2609, -0.8553, -0.6687), (0.001, 0.004, 0.003)),
    ],
)
def test_chaotic_cases(name, ends, lyapunov, exponents, deviations):
    """`deviations` are the true standard deviations of the three mutants' exponents over runs of 10,000 years."""
    long_run = adaptive.invade(case(name), steps=1_000_000)
    (attractor,) = long_run.attractors
    assert attractor.kind == "chaotic"
    assert (attractor.min["X"], attractor.max["X"]) == approx(ends, rel=2e-3)
    assert attractor.lyapunov == approx(lyapunov, abs=0.0025)
    assert abs(attractor.drift) < 1e-5
    default_run = adaptive.invade(case(name))
    for long, short, exponent, deviation in zip(long_run, default_run, exponents, deviations, strict=True):
        assert long.exponent == approx(exponent, abs=0.5 * deviation)
        assert short.verdict == "fails"
        assert 0.5 * deviation < short.stderr < 2 * deviation


@pytest.mark.parametrize(
    ("name", "period", "ends", "lyapunov", "exponents"),
    [
        ("2c", 10, (0.021736, 482.2275), -0.073908, (-0.290243, -0.023610, -2.911356)),
        ("4a", 2, (215.8744, 431.7487), -0.335575, (0, -0.235002, 0)),
        ("4b", 2, (219.4912, 438.9824), -0.348550, (0, 0, -0.693147)),
    ],
)
def test_periodic_cases_with_default_settings(name, period, ends, lyapunov, exponents):
    result = adaptive.invade(case(name))
    (attractor,) = result.attractors
    assert (attractor.kind, attractor.period) == ("cycle", period)
    assert (attractor.min["X"], attractor.max["X"]) == approx(ends, rel=3e-7, abs=1e-6)
    assert attractor.lyapunov == approx(lyapunov, abs=1e-6)
    assert [invasion.exponent for invasion in result] == approx(exponents, abs=1e-6)
    assert [invasion.verdict for invasion in result] == ["fails" if value else "neutral" for value in exponents]


def test_no_start_mistakes_the_transient_of_2c_for_chaos():
    assert [attractor.period for attractor in adaptive.attractors(case("2c"), starts=400)] == [10]


@pytest.mark.long
@pytest.mark.parametrize(
    ("rho_M", "rho_J", "actions", "X", "classification"),
    [
        (2.0, 0.5, (1, 0), 21.862669, "boundary"),
        (2.0, 1.7, (0.588665, 0), 25.753935, "neutral"),
        (0.5, 2.5, (0, 0.551048), 31.820161, "neutral"),
        (1.0, 2.2, (0, 0), 23.599811, "boundary"),
    ],
)
def test_equation_22(rho_M, rho_J, actions, X, classification):
    """At an equilibrium, the norm settles on the one fixed strategy that can't be invaded."""
    scenario = case("steady").set(rho_M=rho_M, rho_J=rho_J)
    run = adaptive.simulate(scenario, 500)
    assert (run.actions["f0"][-1], run.actions["f1"][-1], run.states["X"][-1]) == approx((*actions, X), abs=1e-6)
    points = adaptive.singular(scenario, ["f0", "f1"], grid=8, starts=1)
    (point,) = [point for point in points if not point.globally_invadable]
    assert tuple(point.traits.values()) == approx(actions, abs=1e-6)
    assert (point.classification, point.attracts) == (classification, True)


def test_the_second_zero_line_of_a_mixed_ess_is_vertical():
    result = adaptive.pip(case("steady"), grid=21, refine=4)
    x, y = result.contours[np.isfinite(result.contours[:, 0])].T
    assert x == approx(0.588665, abs=1e-5)
    assert (y.min(), y.max()) == (0, 1)


@pytest.mark.parametrize(
    ("resident", "mutant", "exponent"),
    [(0.2, 0.8, 0.13601483), (0.8, 0.2, 0.09180247), (0.9, 1, -0.02493874), (0, 1, 0.27923157), (1, 0, 0.29722790)],
)
def test_steady_exponents(resident, mutant, exponent):
    invasion = adaptive.invade(case("steady"), fixed(mutant), resident=fixed(resident))[0]
    assert invasion.exponent == approx(exponent, abs=1e-8)


FIXED_RESIDENTS = {
    0.5: [(4, 78.6455, 114.698, (-2.189541, -0.451044, 0.429727, 0.511379))],
    0.6: [
        (1, 142.6032, 142.6032, (0.197921, 0.120156, -0.115897, -0.157720)),
        (1, 113.8054, 113.8054, (-0.084579, -0.048465, 0.039750, 0.052656)),
    ],
    0.7: [
        (1, 165.4286, 165.4286, (0.185167, 0.122898, -0.059877, -0.091216)),
        (2, 23.7426, 328.5632, (-2.693451, -0.511715, 0.125599, 0.178327)),
    ],
}
"""Resident's f0 -> each attractor's period, minimum and maximum, and the exponents of f0 = 0, 0.25, 0.9 and 1."""


@pytest.mark.parametrize("f0", FIXED_RESIDENTS)
def test_fixed_residents_of_2a(f0):
    result = adaptive.invade(case("2a"), [fixed(m) for m in (0, 0.25, 0.9, 1)], resident=fixed(f0))
    assert sum(attractor.share for attractor in result.attractors) == approx(1)
    assert len(result.attractors) == len(FIXED_RESIDENTS[f0])
    for i, (period, low, high, exponents) in enumerate(FIXED_RESIDENTS[f0]):
        attractor = result.attractors[i]
        assert (attractor.period, attractor.min["X"], attractor.max["X"]) == approx((period, low, high), rel=5e-6)
        assert [invasion.exponent for invasion in result if invasion.attractor == i] == approx(exponents, abs=1e-6)


@pytest.mark.parametrize("f0", [0.75, 0.8])
def test_three_attractors(f0):
    assert len(adaptive.attractors(case("2a"), resident=fixed(f0))) == 3


def test_deep_troughs_and_extinction():
    (deep,) = adaptive.attractors(case("2a"), resident=fixed(0))
    assert (deep.kind, deep.min["X"]) == ("chaotic", approx(9e-11, rel=0.05))
    assert [attractor.kind for attractor in adaptive.attractors(case("2c"), resident=fixed(0, 1))] == ["extinct"]


@pytest.mark.parametrize("name", NORMS)
def test_the_norm_resists_every_rule(name):
    result = adaptive.ess(case(name))
    assert (result.verdict, result.invader) == ("uninvadable", None)
    assert 0 <= result.bound < 1e-8
    assert {mutant.fate for mutant in result.tests[0].neutral} == {"declines"}


@pytest.mark.parametrize(
    ("name", "f0", "norm_exponent", "bound", "tolerance"),
    [("2a", 0, 5.07, 5.22, 0.05), ("2a", 1, 2.04, 2.64, 0.05), ("4a", 1, 0.5043, math.log(2), 1e-4)],
)
def test_fixed_residents_are_invadable(name, f0, norm_exponent, bound, tolerance):
    """The norm invades a fixed resident, and the invader that `ess` builds comes within 2% of the upper bound."""
    options = {"resident": fixed(f0), "steps": 100_000}
    result = adaptive.ess(case(name), **options)
    assert (result.verdict, result.bound) == ("invadable", approx(bound, abs=tolerance))
    assert 0.98 * result.bound < result.invader.exponent <= result.bound + 1e-12
    by_norm, by_invader = adaptive.invade(case(name), ["norm", result.invader.strategy], **options)
    assert by_norm.exponent == approx(norm_exponent, abs=tolerance)
    assert by_invader.exponent == result.invader.exponent


@pytest.mark.parametrize("name", NORMS)
def test_best_reply_finds_the_norm(name):
    for X in np.geomspace(0.01, 520, 60):
        actions = adaptive.simulate(case(name), 1, resident=BestReply(), start={"X": X}).actions
        assert (actions["f0"][0], actions["f1"][0]) == approx(KaitalaNorm().act(X, case(name).model), abs=1e-6)


def plain_gradient(f0, X):
    """Return the selection gradient on f0 in case 2a, in plain Python, on the attractor reached from density X."""
    resident = (f0, 0)
    orbit = []
    for _ in range(40_000):
        X *= reference.kaitala_growth(X, resident, resident)
        orbit.append(X)

    def growth_above(X):
        return reference.kaitala_growth(X, resident, (f0 + 1e-6, 0))

    def growth_below(X):
        return reference.kaitala_growth(X, resident, (f0 - 1e-6, 0))

    return reference.exponent(orbit[-240:], growth_above, growth_below) / 2e-6


def test_no_jump_in_2a_is_called_smooth():
    """Each smooth point must be a root on a stable cycle of the plain-Python map, from both sides."""
    points = adaptive.singular(case("2a")).points
    smooth = [point for point in points if point.classification != "jump"]
    assert len(points) - len(smooth) >= 3
    assert smooth

    for point in smooth:
        f0 = point.traits["f0"]
        attractors = adaptive.attractors(case("2a"), resident=fixed(f0))
        starts = [attractor.max["X"] for attractor in attractors if attractor.name == point.attractor]
        sides = [(plain_gradient(f0 - 1e-7, X), plain_gradient(f0 + 1e-7, X)) for X in starts]
        assert any(0 < below < 1e-3 and -1e-3 < above < 0 for below, above in sides)
