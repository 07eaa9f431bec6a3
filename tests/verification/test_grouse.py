"""Values from an independent implementation of Matthiopoulos, Halley & Moss (2005), and of our extension."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios
from adaptive.ecology.orbits.stability import outcomes
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from scenarios.papers.grouse import thresholds
from scenarios.papers.grouse.claims import equilibrium
from scenarios.papers.grouse.model import Grouse

ATTRACTORS = [
    line.split("|") for line in Path(__file__).with_name("grouse_attractors.txt").read_text().splitlines()[1:]
]
VARIANTS = {
    "Ricker": {"recruitment": "ricker"},
    "additive": {"updating": "additive"},
    "A": {"form": "A"},
    "B": {"form": "B"},
    "C": {"form": "C"},
}


def parse_case(text):
    """Return the scenario and the options that a text such as "B, w=0, r=3.9, start (7.3, 0.5)" describes.

    H and r are the resident's traits. A start gives h and a as multiples of their values at equilibrium.
    """
    words, _, start = text.partition(", start ")
    values = {}
    for word in words.split(", "):
        if word in VARIANTS:
            values |= VARIANTS[word]
        else:
            name, value = word.split("=")
            values[name] = float(value)
    resident = {"H": values.pop("H", 1), "r": values.pop("r", 2)}
    scenario = scenarios.get("grouse").set(**values)
    options = {"resident": resident}
    if start:
        h, a = map(float, start.strip("()").split(", "))
        options["start"] = {"h": h * resident["H"], "a": a * scenario.model.resting_aggressiveness(resident["H"])}
    return scenario, options


@pytest.mark.long
@pytest.mark.parametrize("row", ATTRACTORS, ids=lambda row: row[0])
def test_attractors(row):
    """Each row of grouse_attractors.txt has the right elasticity, threshold, attractor and Lyapunov exponents."""
    text, E, threshold, name, ends, *exponents = row
    scenario, options = parse_case(text)
    model = scenario.model
    assert thresholds.elasticity(model, **options["resident"]) == approx(float(E), abs=1e-3)
    if not model.k:  # Eq. 14 holds only without a survival cost.
        our_threshold = thresholds.threshold(thresholds.direct_dependence(model), model.w)
        assert our_threshold == approx(float(threshold.split()[0]), abs=1e-3)

    kind = name.split(" ")[0].replace("-", "")
    if kind == "escape":
        assert adaptive.attractors(scenario, starts=1, **options)[0].kind == "unbounded"
        return
    chaotic = kind == "chaotic"
    result = adaptive.cycles(scenario, steps=200_000 if chaotic else None, **options)
    attractor = result.attractor
    if kind == "period":
        assert attractor.name == f"cycle of {name}"
    else:
        assert attractor.kind == kind

    if ends == "H":
        low = high = options["resident"]["H"]
    else:
        low, high = map(float, ends.split(" to "))
    assert [attractor.min["h"], attractor.max["h"]] == approx([low, high], abs=5e-3 if chaotic else 1e-3)
    assert result.lyapunov == approx([float(value) for value in exponents], abs=3e-3 if chaotic else 2e-4)
    cycle_years = re.search(r"\((.*) yr", name)
    if cycle_years:
        assert result.statistics["h"].length == approx(float(cycle_years[1]), abs=0.02 if chaotic else 1e-3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("w=0.5", (1.1242311277, 1.5291037695)),
        ("w=0.5, additive", (1.1242311277, 1.4762336688)),
        ("w=0.5, k=0.2", (0.8668401938, 1.3478273615)),
    ],
)
def test_one_step(text, expected):
    scenario, options = parse_case(f"{text}, r=3.3")
    states = adaptive.simulate(scenario, 1, start={"h": 1.2, "a": 1.3}, **options).states
    assert (states["h"][1], states["a"][1]) == approx(expected, abs=1e-9)


def test_one_step_of_two_lineages():
    """The state is (h, a) of one lineage, and then of the other."""
    lineages = [adaptive.Fixed(H=1, r=3.3), adaptive.Fixed(H=0.9, r=4)]
    community = Community.of(Study.of(Grouse(w=0.5, k=0.2), {}), lineages)
    rows = community.rows(np.log([0.8, 1.3, 0.4, 1.6]))
    after = np.exp(outcomes(community, rows)[0])
    assert after == approx([0.5374737699, 1.3552163700, 0.2708031940, 1.7283784580], abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize(
    ("text", "mutant", "exponent", "tolerance"),
    [
        ("r=1.5", {"H": 0.9}, 0.035026637, 1e-8),
        ("r=1.5", {"H": 1.1}, -0.031700777, 1e-8),
        ("k=0.2, H=0.7, r=1.5", {"H": 0.65}, 0.000469095, 1e-8),
        ("k=0.2, H=0.7, r=1.5", {"H": 0.75}, -0.002254625, 1e-8),
        ("k=0.2, H=0.7, r=1.5", {"r": 3.0}, 0, 1e-8),
        ("k=0.2, H=0.7, r=1.5, rho=0", {"H": 0.65}, 0.000495614, 1e-8),
        ("w=0, r=13", {"H": 0.95}, 0.115177, 1e-5),
        ("w=0, r=13", {"r": 16.0}, 0, 1e-5),
        ("k=0.2, H=0.7, r=2.4", {"H": 0.65}, -0.005094, 1e-5),
        ("k=0.2, H=0.7, r=2.4", {"H": 0.75}, 0.002945, 1e-5),
        ("k=0.2, H=0.7, r=2.4", {"r": 2.2}, 0.000290, 1e-5),
        ("k=0.2, H=0.7, r=2.4", {"r": 3.0}, -0.002064, 1e-5),
        ("k=0.2, H=0.65, r=6", {"H": 0.6}, -0.00779, 2e-4),
        ("k=0.2, H=0.65, r=6", {"H": 0.7}, 0.00582, 2e-4),
        ("k=0.2, H=0.65, r=6", {"r": 4.0}, 0.00182, 2e-4),
    ],
)
def test_exponents(text, mutant, exponent, tolerance):
    scenario, options = parse_case(text)
    invasion = adaptive.invade(scenario, options["resident"] | mutant, starts=1, steps=200_000, **options)[0]
    assert invasion.exponent == approx(exponent, abs=tolerance)


@pytest.mark.parametrize(
    ("text", "trait", "ends", "expected", "tolerances"),
    [
        ("k=0.2, r=1.5", "H", (0.4, 1.4), (0.645907, -0.3868, -0.2579), (1e-6, 1e-4, 1e-3)),
        ("k=0.2, r=1.5, Ricker, theta=1", "H", (0.4, 1.4), (0.671704, -0.2874, -0.1916), (1e-6, 1e-4, 1e-3)),
        ("k=0.2, r=2.4", "H", (0.7, 1.0), (0.8282, -0.4271, -0.3717), (5e-4, 5e-3, 5e-3)),
        ("k=0.2, H=0.7", "r", (2.08, 2.4), (2.1523, -0.0297, -0.0318), (2e-3, 1e-3, 2e-3)),
    ],
)
@pytest.mark.long
def test_singular_points(text, trait, ends, expected, tolerances):
    """`expected` is the singular trait, and the Hessian and Jacobian there with respect to the trait's logarithm."""
    scenario, options = parse_case(text)
    (point,) = adaptive.singular(scenario, trait, range=ends, grid=6, starts=1, **options)
    x = point.traits[trait]
    assert point.classification == "css"
    in_logs = (x, x * x * point.hessian[0][0], x * x * point.jacobian[0][0])
    for ours, value, tolerance in zip(in_logs, expected, tolerances, strict=True):
        assert ours == approx(value, abs=tolerance)


def test_lineages_evolve_and_compete():
    """With a survival cost the set-point H evolves to a CSS. Without one, it evolves to a bound."""
    scenario, options = parse_case("k=0.2, H=0.9, r=1.5")
    assert adaptive.evolve(scenario, **options).final[0].traits["H"] == approx(0.645907, abs=1e-6)
    (fate,) = adaptive.compete(scenario, {"H": 0.7, "r": 1.5}, frequency=1e-12, **options).fates
    assert (fate.outcome, fate.early_growth) == ("replaces", approx(fate.exponent, rel=0.01))
    scenario, options = parse_case("r=1.5")
    assert [point.classification for point in adaptive.singular(scenario, starts=1, **options)] == ["boundary"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("recruitment", "form", "updating"),
    [
        ("beverton-holt", "D", "multiplicative"),
        ("ricker", "D", "multiplicative"),
        ("beverton-holt", "A", "additive"),
        ("beverton-holt", "B", "multiplicative"),
    ],
)
def test_equation_14_against_eigenvalues(recruitment, form, updating):
    draws = np.random.default_rng(1).uniform(
        low=(1, 0.4, 0.5, 0, 0.5, 0.5), high=(1.8, 0.7, 2.2, 1, 8, 12), size=(25, 6)
    )
    verdicts = set()
    for b, s, theta, w, gamma, r in draws:
        model = Grouse(b=b, s=s, theta=theta, w=w, gamma=gamma, recruitment=recruitment, form=form, updating=updating)
        stable = thresholds.elasticity(model, 1, r) < thresholds.threshold(thresholds.direct_dependence(model), w)
        assert equilibrium(model, r).stable == stable
        verdicts.add(stable)
    assert verdicts == {True, False}


def test_the_cycle_at_onset():
    """At r = 3 the leading eigenvalue is on the unit circle, and its angle gives the cycle's length in years."""
    root = equilibrium(Grouse(), 3).eigenvalues[0]
    assert (abs(root), 2 * math.pi / np.angle(root)) == approx((1, 7.4705), abs=1e-4)


def test_ones_own_recruitment_function():
    @dataclass(frozen=True)
    class Hassell(Grouse):
        def q(self, x):
            return (1 + x) ** -self.theta

    assert equilibrium(Hassell(), r=2).state == approx({"h": 1, "a": math.sqrt(3) - 1})
    assert thresholds.direct_dependence(Hassell()) == approx(1 - 1 / math.sqrt(3))
