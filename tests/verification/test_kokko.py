"""Values from an independent implementation of Kokko & Ruxton (2000)."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import lambertw

import adaptive
import scenarios
from scenarios.papers.kokko.reproduce import regime
from strategies import BestReply
from strategies.kokko import lambert, optimal_brood

EXPONENTS = [line.split() for line in Path(__file__).with_name("kokko_exponents.txt").read_text().splitlines()[2:]]


def example(number, **parameters):
    return scenarios.get(f"kokko-{number}").set(**parameters)


@pytest.mark.parametrize(
    ("number", "broods", "after"),
    [
        (1, (31.333333, 17.428571), (224.583814, 42.6847330)),
        (2, (48, 17.428571), (220.902542, 62.7677056)),
        (3, (98, 17.428571), (320.203137, 24.4892109)),
        (4, (4.672222, 8.246435), (205.922293, 16.2651620)),
    ],
)
def test_baselines_and_one_step(number, broods, after):
    scenario = example(number)
    assert [scenario.strategy("baseline", s).traits["m"] for s in ("prey", "predator")] == approx(broods, abs=1e-6)
    run = adaptive.simulate(scenario, 1, start={"X": 200, "Y": 20})
    assert (run.states["X"][1], run.states["Y"][1]) == approx(after, rel=1e-8)


@pytest.mark.parametrize(
    ("number", "name", "X", "Y", "lyapunov"),
    [
        (1, "none", 101.720, 45.911, -0.167),
        (1, "pred", 103.337, 45.878, -0.166),
        (1, "prey", 101.626, 45.836, -0.166),
        (1, "both", 103.242, 45.803, -0.165),
        (3, "none", 284.220, 38.059, -0.596),
        (3, "pred", 285.668, 37.711, -0.586),
        (3, "prey", 284.141, 38.052, -0.596),
        (3, "both", 285.589, 37.703, -0.586),
        (4, "none", 149.448, 57.055, -0.058),
        (4, "prey", 149.112, 53.456, -0.061),
    ],
)
def test_equilibria(number, name, X, Y, lyapunov):
    (a,) = adaptive.attractors(example(number), **regime(name))
    assert (a.kind, a.max["X"], a.max["Y"]) == ("equilibrium", approx(X, abs=0.002), approx(Y, abs=0.002))
    assert a.lyapunov == approx(lyapunov, abs=0.005)


@pytest.mark.parametrize(
    ("name", "X", "Y", "trough", "lyapunov"),
    [
        ("none", 534.8, 539.8, 3e-20, 0.053),
        ("pred", 534.8, 539.4, 3e-20, 0.053),
        ("prey", 534.4, 539.0, 7e-16, 0.063),
        ("both", 534.4, 538.7, 7e-16, 0.063),
    ],
)
def test_chaos_with_deep_troughs(name, X, Y, trough, lyapunov):
    (a,) = adaptive.attractors(example(2), **regime(name))
    assert (a.kind, a.lost) == ("chaotic", [])
    assert (a.max["X"], a.max["Y"]) == approx((X, Y), rel=0.01)
    assert a.min["Y"] == approx(trough, rel=0.3, abs=0)
    assert a.lyapunov == approx(lyapunov, abs=0.005)


@pytest.mark.parametrize(
    ("name", "start", "period", "ranges", "lyapunov", "zeros", "centre"),
    [
        ("pred", 1, 21, (215.99, 230.91, 14.69, 27.33), -0.021, 6, (222.235, 21.266)),
        ("pred", 10, 11, (215.23, 232.29, 13.44, 27.92), -0.127, 4, (222.235, 21.266)),
        ("both", 10, 11, (217.01, 230.30, 12.25, 23.18), -0.083, 3, (222.184, 18.275)),
    ],
)
def test_cycles_of_example_4(name, start, period, ranges, lyapunov, zeros, centre):
    options = regime(name) | {"start": {"X": start, "Y": start}}
    found = adaptive.attractors(example(4), starts=144, **options)
    a = found[0]
    assert (a.period, len(found)) == (period, 2 if name == "pred" else 1)
    assert (a.min["X"], a.max["X"], a.min["Y"], a.max["Y"]) == approx(ranges, abs=0.01)
    assert a.lyapunov == approx(lyapunov, abs=0.005)
    broods = adaptive.simulate(example(4), 4000, **options).actions["predator:m"][-period:]
    assert (broods == 0).sum() == zeros
    assert broods.max() < 2.24
    (inner,) = adaptive.equilibria(example(4), **options)
    assert (tuple(inner.state.values()), inner.stable) == (approx(centre, abs=0.002), False)


@pytest.mark.parametrize("row", EXPONENTS, ids=lambda row: "-".join(row[:3]))
def test_exponents(row):
    genetics, number, species, brood, *expected = row
    scenario = example(number, genetics=genetics)
    m0 = scenario.model.baseline(species)
    chaotic = number == "2"
    options = {"species": species, "starts": 1, "steps": 1_000_000 if chaotic else None}
    fixed = adaptive.ess(scenario, within="fixed", **options | {"steps": 20_000}).invader
    if float(expected[2]) == 0:  # At an equilibrium the best fixed brood is the rule's own, in all its digits.
        listed = float(brood)
        brood = adaptive.simulate(scenario, 2000).actions[f"{species}:m"][-1]
        assert brood == approx(listed, abs=0.002)
    mutants = [{"m": m0 / 2}, {"m": m0}, {"m": float(brood)}, *(f"rule(r={r})" for r in (0.4, 0.5, 0.6, 1))]
    unadjusted = {"others": dict.fromkeys(("prey", "predator"), "baseline")}
    found = [
        *adaptive.invade(scenario, mutants, **options),
        *adaptive.invade(scenario, ["rule", "rule(r=1)"], **options, **unadjusted),
    ]
    for one, value in zip(found, map(float, expected), strict=True):
        assert one.exponent == approx(value, rel=0.03 if chaotic else 1e-3, abs=1e-10), one.mutant
    if float(expected[2]) > 0:
        assert fixed.traits["m"] == approx(float(brood), abs=0.2 if chaotic else 0.002)
    else:
        assert fixed is None


@pytest.mark.parametrize(
    ("number", "genetics", "brood", "tolerance"),
    [(1, "sexual", 30.93087, 1e-5), (1, "clonal", 32.13146, 1e-5), (2, "sexual", 44.4, 0.2), (2, "clonal", 47.1, 0.2)],
)
def test_singular_broods(number, genetics, brood, tolerance):
    (point,) = adaptive.singular(example(number, genetics=genetics), "m", others={"predator": "baseline"}, starts=1)
    assert (point.traits["m"], point.classification) == (approx(brood, abs=tolerance), "css")


@pytest.mark.parametrize(("genetics", "r"), [("sexual", 0.5), ("clonal", 1.0)])
@pytest.mark.parametrize("number", [1, 4])
def test_the_ess_of_the_rule(number, genetics, r):
    scenario = example(number, genetics=genetics)
    plot = adaptive.pip(scenario, "r", range=(0.25, 1.25), grid=21, starts=1)
    assert plot.residents[(plot.verdict != 1).all(axis=1)] == approx([r])
    (point,) = adaptive.singular(scenario, "r", starts=1)
    assert (point.traits["r"], point.classification) == (approx(r, abs=1e-6), "css")
    assert adaptive.ess(scenario, resident=f"rule(r={r})").verdict == "uninvadable"


def test_clonal_rules_remove_the_cycles():
    (a,) = adaptive.attractors(example(4, genetics="clonal"), resident="rule(r=1)", others={"predator": "rule(r=1)"})
    assert (a.kind, a.max["X"], a.max["Y"]) == ("equilibrium", approx(148.459, abs=0.002), approx(58.2, abs=0.002))


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_best_reply_finds_the_rule(number):
    both = {"resident": BestReply(), "others": {"predator": BestReply()}}
    for X, Y in np.random.default_rng(0).uniform((1, 0.1), (500, 150), (25, 2)):
        found, rule = (adaptive.simulate(example(number), 1, start={"X": X, "Y": Y}, **o).actions for o in (both, {}))
        assert [m[0] for m in found.values()] == approx([m[0] for m in rule.values()], abs=1e-6)


@given(st.floats(-1 / math.e + 1e-9, 50))
def test_lambert(x):
    assert lambert(x) == approx(lambertw(x).real, abs=1e-11)


@given(st.floats(0.01, 8), st.floats(0.1, 1), st.floats(0.02, 0.5), st.floats(0.05, 0.2))
def test_the_brood_is_the_global_optimum_even_with_two_peaks(q, r, alpha_ad, alpha_juv):
    def value(m):
        return q * np.exp(-alpha_ad * m) + r * m * np.exp(-alpha_juv * m)

    assert value(optimal_brood(q, r, alpha_ad, alpha_juv)) >= value(np.linspace(0, 100, 20_001)).max() - 1e-12
