"""Each reproduction's verdicts, and the criteria that lead to them."""

import csv
import html
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import adaptive
from adaptive.results.reproduction import Claim, Reproduction
from scenarios.papers.hanski import claims as hanski
from scenarios.papers.hanski.model import Predators
from scenarios.papers.hanski.regression import Fit
from scenarios.papers.hanski.stability import hopf_period
from scenarios.papers.kaitala.claims import rounds_to
from scenarios.papers.kokko import claims as kokko
from tests.marks import long_if

ROOT = Path(__file__).parents[2]
# Paper -> verdict -> claims. None is for those that are not scored.
VERDICTS = {
    "kaitala": {
        True: [
            "2a: mutant (1, 0)",
            "2a: mutant (any, 1)",
            "4a: attractor",
            *(f"{case}: mutant {name}" for case in ("4a", "4b") for name in ("(0, 0)", "(1, 0)", "(any, 1)")),
        ],
        False: [
            *(f"{case}: Lyapunov exponent" for case in ("2a", "2b", "2c")),
            *(f"{case}: mutant (0, 0)" for case in ("2a", "2b", "2c")),
            "2b: mutant (any, 1)",
            "2c: mutant (1, 0)",
            "2c: mutant (any, 1)",
            "4b: attractor",
        ],
        None: ["2b: mutant (1, 0)", "The norm is an ESS"],
    },
    "kokko": {
        True: ["Example 4", "Example 4: centre of the cycles", "Example 4: the predator's brood"],
        False: ["Example 1", "Example 2", "Example 3"],
        None: ["Example 4: only the prey adjusts", "Example 4: both adjust"],
    },
    "hanski": {
        True: [
            "Table 2: MM on s",
            "Table 3: CL on G",
            "Table 3: MM on s",
            "Table 3: MM on G",
            "More generalists",
            "Table 4: MM",
            "Table 4: CL",
        ],
        False: [
            *(f"Table 2: CL on {name}" for name in "Zrs"),
            *(f"Table 2: MM on {name}" for name in "Za"),
            *(f"Table 3: CL on {name}" for name in "rs"),
            *(f"Table 3: MM on {name}" for name in "ar"),
        ],
        None: [
            "Table 2: CL on a",
            "Table 2: MM on r",
            "Table 3: CL on a",
            "Table 2: R² of CL",
            "Table 2: R² of MM",
            "CL, before the cycle ends",
        ],
    },
    "erlinge": {
        True: [
            "Panel A: voles alone",
            "Panel C: both prey, no territories",
            "Panel D: both prey, territories",
            "A smaller Fr_a/Fr_v",
        ],
        False: ["Panel B: with a territorial predator", "Panel B without territories (K_p = inf)"],
        None: [],
    },
    "grouse": {
        True: [
            "Eq. 14: when the equilibrium is unstable",
            "Eqs. 16, 19: sufficient E, at theta = 2",
            "Eqs. 17, 20: necessary E, at theta = 2 and 5",
            "Example: the formula for q_h, at theta = 2",
        ],
        False: [
            "Example: the greatest theta",
            "Eq. 23: sufficient E, at theta = 2",
            "Eq. 23: necessary E, at theta = 2.5",
            "Below the necessary E of Eq. 20",
        ],
        None: ["Eq. 23: theta = 2, w = 1/6, E = 4.5"],
    },
}
# Long runs put these at -0.247 and -0.856, a few standard errors from the edge of the paper's rounding. So whether
# they are scored depends on the chaotic orbit, but which way they go does not.
CLOSE_CALLS = {"2a: mutant (1, 0)": True, "2b: mutant (1, 0)": False}


def score_of(verdicts):
    """Return the words in which a reproduction gives its score. Verdicts of None don't count."""
    return f"{verdicts.count(True)} of {verdicts.count(True) + verdicts.count(False)} claims reproduce"


def check_transient(result):
    """The averages over the transient of 2c are near the paper's values, but are no part of the score."""
    table = result.to_pandas("transient-2c")
    assert (abs(table["transient"] - table["paper"]) <= 0.05 * abs(table["paper"]) + 2 * table["stderr"]).all()
    assert "transient" in result.explanations[0]


def check_regions(result):
    """No region of Fig. 3 rules out cycles, and the 12-cycle is marked in the one that is locally stable."""
    (chart,) = (chart for chart in result.charts if chart.name == "figure-3")
    stable, *_, cycle = chart.panels[1].layers
    assert not any("impossible" in layer.label for panel in chart.panels for layer in panel.layers)
    assert "locally stable" in stable.label and "period 12" in cycle.label
    assert cycle.y[0] < np.interp(cycle.x[0], stable.x, stable.z)


@pytest.mark.long
@pytest.mark.parametrize("paper", long_if(VERDICTS, ("grouse", "hanski", "erlinge")))
def test_reproduce(paper, cli, here):
    """Each claim gets its expected verdict, and the manual, the saved result, the report and the CSV all agree."""
    data = cli("reproduce", paper, "--json", "--format", "png", "--out", "out").data
    expected = {name: verdict for verdict, names in VERDICTS[paper].items() for name in names}
    manual_page = (ROOT / "docs" / "papers" / f"{paper}.md").read_text("utf-8")
    assert score_of(list(expected.values())) in manual_page
    assert sorted(claim["claim"] for claim in data["claims"]) == sorted(expected)
    for claim in data["claims"]:
        if claim["claim"] in CLOSE_CALLS:
            assert claim["agrees"] in (CLOSE_CALLS[claim["claim"]], None)
        else:
            assert claim["agrees"] is expected[claim["claim"]], claim

    result = adaptive.load("out")
    report = html.unescape((here / "out" / "report.html").read_text("utf-8"))
    verdicts = [claim["agrees"] for claim in data["claims"]]
    assert f": {score_of(verdicts)}." in result.summary()[0]
    assert report.count("<strong>no</strong>") == verdicts.count(False)

    criteria = [claim["criterion"] for claim in data["claims"]]
    assert all(criteria) and data["explanations"]
    assert [text for text in criteria + data["explanations"] if f">{text}</td>" not in report] == []
    with (here / "out" / "claims.csv").open(encoding="utf-8") as file:
        assert [row["criterion"] for row in csv.DictReader(file)] == criteria
    assert (here / "out" / "figure-2.png").stat().st_size > 10_000
    if paper == "kaitala":
        check_transient(result)
    if paper == "grouse":
        check_regions(result)


def test_the_score_comes_first_and_our_explanations_last():
    claims = [
        Claim("first", "1", "1.0", True, "within 0.5"),
        Claim("second", "2", "3.0", False, "within 0.25"),
        Claim("third", "3", "3.0", None, "it could not fail"),
    ]
    printed = repr(Reproduction("A paper", claims, ["A finding."], [], {}, ["A guess."]))
    assert printed.startswith("A paper: 1 of 2 claims reproduce. Not scored: 1 more.")
    order = ["A finding.", "within 0.5", "within 0.25", "not scored, because", "could not fail", "A guess."]
    assert re.search(".*".join(order), printed, re.DOTALL)


def test_a_result_without_criteria_says_so():
    printed = " ".join(repr(adaptive.load(ROOT / "tests" / "results" / "format-1" / "reproduction")).split())
    assert "5 of 6 claims reproduce. This result was saved without criteria" in printed
    assert "Panel Bn" in printed and "A ratio of 8" in printed and "criterion" not in printed


@pytest.mark.parametrize(
    ("printed", "ours", "stderr", "agrees"),
    [
        ("-2.8", -2.84, 0, True),
        ("-2.8", -2.91, 0, False),
        ("-0.016", -0.0166, 0, False),
        ("0.00", 0.004, 0, True),
        ("0.00", 0.006, 0, False),
        ("220", 219.6, 0, True),
        ("-0.45", -0.473, 0.005, False),
        ("-0.45", -0.473, 0.05, None),  # A short run earns no pass,
        ("-0.45", -0.45, 0.05, None),  # even when it is lucky.
        ("0.5", float("nan"), 0, None),
    ],
)
@pytest.mark.quick
def test_printed_digits(printed, ours, stderr, agrees):
    assert rounds_to(printed, ours, stderr) is agrees


@pytest.mark.parametrize(
    ("paper", "t", "ours", "agrees"),
    [(-0.011, -0.14, 0.018, None), (-0.011, -0.14, -0.011, None), (-1, -4, -1.24, True), (-1, -4, -1.26, False)],
)
def test_a_coefficient_needs_an_effect_to_match(paper, t, ours, agrees):
    assert hanski.coefficient_claim("", paper, t, ours, t).agrees is agrees


@pytest.mark.parametrize(("line", "agrees"), [((-5.6, 0.15), True), ((-5.6, 0.17), False), ((-8, 0.14), False)])
def test_a_field_regression_needs_both_coefficients(line, agrees):
    fit = Fit(np.array(line), t=np.array([-3.57, 5.81]), r2=0.53, adjusted_r2=0.51, n=32)
    assert hanski.field_claim("CL", fit).agrees is agrees


def test_the_period_at_the_hopf_point():
    assert hopf_period(Predators(G=0.87)) == approx(3.40254, rel=1e-5)


@pytest.mark.parametrize(
    ("both", "agrees"),
    [
        (["quasiperiodic"], True),
        (["equilibrium"], False),
        (["quasiperiodic", "extinct"], False),
        (["quasiperiodic", "unresolved"], None),
        (["equilibrium", "unresolved"], False),
    ],
)
@pytest.mark.quick
def test_a_contrast_needs_every_regime(both, agrees):
    """Example 3 should be quasiperiodic if both species adjust. `both` lists the kinds of attractor found then."""
    attractors = {
        regime: [SimpleNamespace(kind="equilibrium", name="equilibrium")] for regime in ("none", "pred", "prey")
    }
    attractors["both"] = [SimpleNamespace(kind=kind, name=kind) for kind in both]
    assert kokko.contrast_claim(3, attractors).agrees is agrees
