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
from scenarios.papers.kokko.reproduce import residents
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
    """`broods` are the fixed broods m0 of prey and predator, and `after` is (X, Y) a year after (200, 20)."""
    scenario = example(number)
    baselines = [scenario.strategy("baseline", species).traits["m"] for species in ("prey", "predator")]
    assert baselines == approx(broods, abs=1e-6)
    run = adaptive.simulate(scenario, 1, start={"X": 200, "Y": 20})
    assert (run.states["X"][1], run.states["Y"][1]) == approx(after, rel=1e-8)


@pytest.mark.parametrize(
    ("number", "regime", "X", "Y", "lyapunov"),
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
def test_equilibria(number, regime, X, Y, lyapunov):
    (attractor,) = adaptive.attractors(example(number), **residents(regime))
    assert attractor.kind == "equilibrium"
    assert (attractor.max["X"], attractor.max["Y"]) == approx((X, Y), abs=0.002)
    assert attractor.lyapunov == approx(lyapunov, abs=0.005)


@pytest.mark.parametrize(
    ("regime", "X", "Y", "trough", "lyapunov"),
    [
        ("none", 534.8, 539.8, 3e-20, 0.053),
        ("pred", 534.8, 539.4, 3e-20, 0.053),
        ("prey", 534.4, 539.0, 7e-16, 0.063),
        ("both", 534.4, 538.7, 7e-16, 0.063),
    ],
)
def test_chaos_with_deep_troughs(regime, X, Y, trough, lyapunov):
    """In example 2, X and Y peak near 535. The predator falls to `trough`, and yet is not counted as lost."""
    (attractor,) = adaptive.attractors(example(2), **residents(regime))
    assert (attractor.kind, attractor.lost) == ("chaotic", [])
    assert (attractor.max["X"], attractor.max["Y"]) == approx((X, Y), rel=0.01)
    assert attractor.min["Y"] == approx(trough, rel=0.3, abs=0)
    assert attractor.lyapunov == approx(lyapunov, abs=0.005)


@pytest.mark.parametrize(
    ("regime", "start", "period", "ranges", "lyapunov", "zeros", "centre"),
    [
        ("pred", 1, 21, (215.99, 230.91, 14.69, 27.33), -0.021, 6, (222.235, 21.266)),
        ("pred", 10, 11, (215.23, 232.29, 13.44, 27.92), -0.127, 4, (222.235, 21.266)),
        ("both", 10, 11, (217.01, 230.30, 12.25, 23.18), -0.083, 3, (222.184, 18.275)),
    ],
)
def test_cycles_of_example_4(regime, start, period, ranges, lyapunov, zeros, centre):
    """`zeros` counts the years of a cycle in which the predator doesn't breed. `centre` is the unstable equilibrium."""
    options = residents(regime) | {"start": {"X": start, "Y": start}}
    attractors = adaptive.attractors(example(4), starts=144, **options)
    attractor = attractors[0]
    assert (attractor.period, len(attractors)) == (period, 2 if regime == "pred" else 1)
    assert (attractor.min["X"], attractor.max["X"], attractor.min["Y"], attractor.max["Y"]) == approx(ranges, abs=0.01)
    assert attractor.lyapunov == approx(lyapunov, abs=0.005)
    broods = adaptive.simulate(example(4), 4000, **options).actions["predator:m"][-period:]
    assert (broods == 0).sum() == zeros
    assert broods.max() < 2.24
    (inner,) = adaptive.equilibria(example(4), **options)
    assert (tuple(inner.state.values()), inner.stable) == (approx(centre, abs=0.002), False)


@pytest.mark.long
@pytest.mark.parametrize("row", EXPONENTS, ids=lambda row: "-".join(row[:3]))
def test_exponents(row):
    """Each row of kokko_exponents.txt has the right best fixed brood, and the right exponents of nine mutants."""
    genetics, number, species, listed_brood, *listed_exponents = row
    expected = [float(value) for value in listed_exponents]
    best_fixed_exponent = expected[2]
    scenario = example(number, genetics=genetics)
    chaotic = number == "2"
    options = {"species": species, "starts": 1, "steps": 1_000_000 if chaotic else None}

    best_brood = float(listed_brood)
    if best_fixed_exponent == 0:  # At an equilibrium the best fixed brood is the rule's own, in all its digits.
        best_brood = float(adaptive.simulate(scenario, 2000).actions[f"{species}:m"][-1])
        assert best_brood == approx(float(listed_brood), abs=0.002)

    m0 = scenario.model.baseline(species)
    mutants = [{"m": m0 / 2}, {"m": m0}, {"m": best_brood}, *(f"rule(r={r})" for r in (0.4, 0.5, 0.6, 1))]
    among_adjusting = adaptive.invade(scenario, mutants, **options)
    baselines = {"prey": "baseline", "predator": "baseline"}
    among_fixed = adaptive.invade(scenario, ["rule", "rule(r=1)"], others=baselines, **options)
    for invasion, exponent in zip([*among_adjusting, *among_fixed], expected, strict=True):
        assert invasion.exponent == approx(exponent, rel=0.03 if chaotic else 1e-3, abs=1e-10), invasion.mutant

    fixed_invader = adaptive.ess(scenario, within="fixed", **options | {"steps": 20_000}).invader
    if best_fixed_exponent > 0:
        assert fixed_invader.traits["m"] == approx(best_brood, abs=0.2 if chaotic else 0.002)
    else:
        assert fixed_invader is None


@pytest.mark.long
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
    """The uninvadable weight r of recruits is their relatedness to the parent: 1/2 if sexual, and 1 if clonal."""
    scenario = example(number, genetics=genetics)
    plot = adaptive.pip(scenario, "r", range=(0.25, 1.25), grid=21, starts=1)
    uninvaded = (plot.verdict != 1).all(axis=1)
    assert plot.residents[uninvaded] == approx([r])
    (point,) = adaptive.singular(scenario, "r", starts=1)
    assert (point.traits["r"], point.classification) == (approx(r, abs=1e-6), "css")
    assert adaptive.ess(scenario, resident=f"rule(r={r})").verdict == "uninvadable"


def test_clonal_rules_remove_the_cycles():
    scenario = example(4, genetics="clonal")
    (attractor,) = adaptive.attractors(scenario, resident="rule(r=1)", others={"predator": "rule(r=1)"})
    assert attractor.kind == "equilibrium"
    assert (attractor.max["X"], attractor.max["Y"]) == approx((148.459, 58.2), abs=0.002)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_best_reply_finds_the_rule(number):
    best_replies = {"resident": BestReply(), "others": {"predator": BestReply()}}
    for X, Y in np.random.default_rng(0).uniform(low=(1, 0.1), high=(500, 150), size=(25, 2)):
        start = {"X": X, "Y": Y}
        replies = adaptive.simulate(example(number), 1, start=start, **best_replies).actions
        rules = adaptive.simulate(example(number), 1, start=start).actions
        assert [m[0] for m in replies.values()] == approx([m[0] for m in rules.values()], abs=1e-6)


@given(st.floats(-1 / math.e + 1e-9, 50))
def test_lambert(x):
    assert lambert(x) == approx(lambertw(x).real, abs=1e-11)


@given(st.floats(0.01, 8), st.floats(0.1, 1), st.floats(0.02, 0.5), st.floats(0.05, 0.2))
def test_the_brood_is_the_global_optimum_even_with_two_peaks(q, r, alpha_ad, alpha_juv):
    def value(m):
        return q * np.exp(-alpha_ad * m) + r * m * np.exp(-alpha_juv * m)

    assert value(optimal_brood(q, r, alpha_ad, alpha_juv)) >= value(np.linspace(0, 100, 20_001)).max() - 1e-12
