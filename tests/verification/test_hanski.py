"""Values from an independent implementation of Hanski, Hansson & Henttonen (1991), and of our extension."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import adaptive
import scenarios
from scenarios.papers.hanski.grids import fit_grid, simulate_grid
from scenarios.papers.hanski.regression import field_data, regress
from scenarios.papers.hanski.stability import trace

BASE = scenarios.get("hanski")
HYSTERETIC = {"r": 2.9, "s": 0.5, "a": 14.2}
"""Parameters at which the cycle persists beyond the generalist pressure that makes the equilibrium stable."""


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({}, (5.02582, 0.0936562, 36.8323, 19.3166)),
        ({"G": 0.4}, (3.80045, 0.244428, 6.59204, 3.10807)),
        ({"G": 33.8, "F": 10}, (4.51607, 0.120533, 22.7644, 10.3597)),
        ({"r": 2.9, "s": 0.7, "a": 4.9, "Z": 20}, (7.14761, 0.148674, 16.1512, 7.50117)),
        ({"s": 0.5, "a": 14.2, "Z": 80}, (11.1166, 0.0153469, 79.0302, 55.4872)),
        ({"r": 2.9, "s": 0.7, "a": 14.2, "Z": 80}, (9.00834, 0.0189400, 74.2558, 34.8497)),
    ],
)
def test_cycles(parameters, expected):
    """`expected` is the cycle's period, and the minimum, maximum and mean of the voles' density."""
    attractor = adaptive.attractors(BASE.set(**parameters))[0]
    assert (attractor.period, attractor.min["X"], attractor.max["X"], attractor.mean["X"]) == approx(expected, rel=1e-4)


def test_the_bistable_case():
    cycle, point = adaptive.attractors(BASE.set(r=2.9, s=0.7, a=14.2, Z=80))
    assert (cycle.kind, point.kind) == ("cycle", "equilibrium")
    assert (point.mean["X"], point.mean["Y"]) == approx((0.255608, 0.255608), rel=1e-5)


@pytest.mark.parametrize(
    ("parameters", "G", "period"),
    [
        ({}, 0.87, 3.40254),
        ({"F": 10}, 89.1552, 3.40729),
        (HYSTERETIC, 0.191026, 5.81591),
        (HYSTERETIC | {"F": 10}, 19.1320, 5.81597),
    ],
)
def test_hopf_points(parameters, G, period):
    """The numerical eigenvalues and the closed-form trace agree on the pressure G at which cycles begin."""

    def leading_eigenvalue(value):
        return adaptive.equilibria(BASE.set(G=value, **parameters), starts=1, start={"X": 1, "Y": 1})[0].eigenvalues[0]

    def trace_at(value):
        return trace(BASE.set(G=value, **parameters).model)

    low = leading_eigenvalue(0.9 * G)
    high = leading_eigenvalue(1.1 * G)
    assert low.real > 0 > high.real
    assert brentq(trace_at, 0.9 * G, 1.1 * G) == approx(G, rel=1e-5)
    assert leading_eigenvalue(G) == approx(2j * math.pi / period, abs=1e-5)


@pytest.mark.parametrize(("F", "end", "tolerance"), [(0, 0.3989, 0.0005), (10, 40.65, 0.05)])
def test_hysteresis(F, end, tolerance):
    """As generalist pressure rises, the cycle outlasts the equilibrium's instability, and ends at G = `end`."""
    values = [0.25 * end, 0.75 * end, end - tolerance, end + tolerance]
    swept = adaptive.sweep(BASE.set(F=F, **HYSTERETIC), {"G": values}, starts=2)
    assert [attractor["kind"] for attractor in swept.rising] == ["cycle", "cycle", "cycle", "equilibrium"]
    assert swept.hysteresis == [False, True, True, False]


@pytest.mark.parametrize(
    ("table", "rows"),
    [
        (
            2,
            {
                ("CL", False): (87, (0.0432, -0.0242, -0.5268, -4.9688), (11.52, -0.81, -5.49, -17.32), 0.882),
                ("CL", True): (99, (0.0413, -0.0309, -0.5432, -4.9678), (11.17, -1.15, -6.24, -17.33), 0.876),
                ("MM", False): (87, (0.0492, 0.2365, 0.0182, -1.6924), (17.05, 10.33, 0.25, -7.66), 0.851),
                ("MM", True): (99, (0.0483, 0.2325, 0.0009, -1.6638), (18.13, 12.03, 0.02, -8.07), 0.850),
            },
        ),
        (
            3,
            {
                ("CL", False): (70, (-0.0184, -0.0467, -4.9163, -0.0539), (-0.83, -0.56, -19.29, -7.87), 0.880),
                ("CL", True): (75, (-0.0124, -0.0477, -4.7816, -0.0547), (-0.64, -0.62, -20.51, -8.18), 0.887),
                ("MM", False): (70, (0.3010, 0.4771, -2.0914, -0.0559), (9.68, 4.11, -5.84, -5.82), 0.720),
                ("MM", True): (75, (0.2788, 0.5319, -2.2233, -0.0561), (10.24, 4.88, -6.77, -5.95), 0.713),
            },
        ),
    ],
)
def test_regressions(table, rows):
    """`rows` maps (measure, whether any cycle counts) to the number of cases, the slopes, their t-values and R²."""
    cases = simulate_grid(table)
    assert {case["kind"] for case in cases} == {"cycle", "equilibrium"}
    for (measure, any_cycle), (n, coefficients, t, r2) in rows.items():
        ours = fit_grid(table, cases, measure, any_cycle)
        assert (ours.n, ours.r2) == (n, approx(r2, abs=0.001))
        assert ours.coefficients[1:] == approx(coefficients, abs=0.002)
        assert ours.t[1:] == approx(t, abs=0.05)


@pytest.mark.quick
def test_field_data():
    """Each regression on latitude has its intercept, slope, t-value of the slope, adjusted R² and R²."""
    data = field_data()
    for response, expected in (
        (np.log(data["MM"]), (-8.807, 0.1883, 4.64, 0.398, 0.418)),
        (data["CL"], (-5.599, 0.1431, 5.74, 0.508, 0.523)),
    ):
        ours = regress(data["lat"], response, data["years"])
        assert ours.n == 32
        assert (*ours.coefficients, ours.t[1], ours.adjusted_r2, ours.r2) == approx(expected, rel=2e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("resident_u", "mutant_u", "parameters", "exponent"),
    [
        (0, 0.3, {}, 0.169327),
        (0.2, 0.1, {}, -0.072303),
        (0.2, 0.3, {}, 0.020303),
        (0.5, 0.3, {}, 0.059057),
        (0.5, 0.8, {}, -0.478585),
        (0.2, 0.3, {"G": 0.3}, 0.060263),
        (0.2, 0.3, {"G": 33.8, "F": 10}, 0.030383),
    ],
)
def test_exponents(resident_u, mutant_u, parameters, exponent):
    resident = {"u": resident_u}
    mutant, neutral = adaptive.invade(BASE.set(**parameters), [{"u": mutant_u}, resident], resident=resident)
    assert (mutant.exponent, neutral.exponent) == (approx(exponent, abs=1e-5), 0)


@pytest.mark.parametrize(
    ("G", "F", "u", "slope", "period"),
    [
        (0, 0, 0.307206, -4.287, 4.90779),
        (0.1, 0, 0.349531, -4.149, 4.37813),
        (0.2, 0, 0.384120, -4.045, 4.08167),
        (0.3, 0, 0.414678, -3.940, 3.89679),
        (0.4, 0, 0.443765, -3.798, 3.77721),
        (0.6, 0, 0.440514, -5.473, None),
        (1, 0, 0.404348, -5.502, None),
        (2, 0, 0.345112, -5.529, None),
        (15, 10, 0.309631, -4.240, 4.69544),
        (33.8, 10, 0.356860, -3.126, 4.20494),
    ],
)
def test_singular_efforts(G, F, u, slope, period):
    """`slope` is that of the selection gradient at the singular effort u. A period of None is an equilibrium."""
    scenario = BASE.set(G=G, F=F)
    (point,) = adaptive.singular(scenario, range=(0.01, 0.99), grid=12, starts=1)
    assert (point.traits["u"], point.classification) == (approx(u, abs=1e-6 if period is None else 1e-4), "css")
    assert (point.jacobian[0][0], point.hessian[0][0]) == approx((slope, -5.2), abs=0.01)
    attractor = adaptive.attractors(scenario, resident=point.traits, starts=1)[0]
    if period is None:
        assert attractor.period is None
    else:
        assert attractor.period == approx(period, rel=1e-4)


def test_a_concave_trade_off_repels():
    points = adaptive.singular(BASE.set(theta=0.8), grid=12, starts=1)
    (point,) = [point for point in points if point.classification != "boundary"]
    assert (point.traits["u"], point.classification) == (approx(0.839057, abs=1e-4), "repeller")
    assert (point.hessian[0][0], point.jacobian[0][0]) == approx((0.5135, 2.638), abs=0.001)


def test_effort_evolves_on_the_cycle():
    result = adaptive.evolve(BASE)
    assert (result.outcome, result.final[0].traits["u"]) == ("uninvadable", approx(0.307206, abs=1e-5))
