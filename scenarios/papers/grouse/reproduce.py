"""Matthiopoulos, Halley & Moss's results, recomputed."""

import functools
import itertools
from typing import Unpack

import numpy as np

import adaptive
from adaptive.core.arrays import Array
from adaptive.core.settings import Options
from adaptive.results.attractors import Attractor
from adaptive.results.charts import Chart, Panel, layer
from adaptive.results.equilibria import Equilibrium
from adaptive.results.reproduction import Claim, Reproduction
from scenarios.papers.grouse import thresholds
from scenarios.papers.grouse.model import SCENARIOS, Grouse

_DRAWS = 6
# The paper's conditions are exact formulas, so the only allowance is for our finite differences.
_ACCURACY = 1e-3
# Two of our own cases, in form B, where E is r. The first is stable although Eq. 23 says that it can't be. The second
# fails the necessary condition, and yet cycles from a distant start.
_STABLE_CASE = Grouse(theta=2, w=1 / 6, form="B")
_STABLE_E = 4.5
_CYCLING_CASE = Grouse(theta=3.5, form="B")
_CYCLING_E = 0.9
_FORMS = {"A": "linear", "B": "power", "C": "bounded", "D": "bounded, with an exponent"}


def equilibrium(model: Grouse, r: float) -> Equilibrium:
    """The engine's equilibrium and eigenvalues, which know nothing of the paper's conditions."""
    return adaptive.equilibria(model, resident={"H": 1, "r": r}, starts=1, transient=0, steps=100)[0]


@functools.cache
def critical_elasticity(theta: float, w: float) -> float:
    """The E at which the engine finds that the equilibrium turns unstable. In form B, E is r."""
    from scipy.optimize import brentq

    return float(brentq(lambda r: equilibrium(Grouse(theta=theta, w=w, form="B"), r).growth, 0.02, 30, xtol=1e-6))


def _equation_14(seed: int) -> Claim:
    rng = np.random.default_rng(seed)
    predicted = []
    found = []
    for recruitment, form, updating in itertools.product(
        ("beverton-holt", "ricker"), "ABCD", ("multiplicative", "additive")
    ):
        for _ in range(_DRAWS):
            values = {"theta": rng.uniform(0.5, 3.5), "w": rng.random(), "gamma": rng.uniform(0.5, 6)}
            model = Grouse(**values, recruitment=recruitment, form=form, updating=updating)
            r = rng.uniform(0.5, 9)
            threshold = thresholds.threshold(thresholds.direct_dependence(model), model.w)
            predicted.append(thresholds.elasticity(model, 1, r) > threshold)
            found.append(not equilibrium(model, r).stable)
    matches = int(np.equal(predicted, found).sum())
    return Claim(
        "Eq. 14: when the equilibrium is unstable",
        "c above a threshold",
        f"right in {matches} of {len(found)} random cases, of which {sum(found)} are unstable",
        matches == len(found),
        "matches the numerical eigenvalues in every case, over both recruitments and all 8 updates",
    )


def _formula(claim: str, paper: list[float], ours: list[float]) -> Claim:
    """The values of one of the paper's formulas, against ours."""
    printed, computed = (" and ".join(f"{value:.4g}" for value in values) for values in (paper, ours))
    agrees = bool(np.allclose(ours, paper, rtol=_ACCURACY, atol=0))
    return Claim(claim, printed, computed, agrees, f"equal, to our numerical accuracy of {_ACCURACY:.1%}")


def _limits() -> list[Claim]:
    weak, strong = (thresholds.direct_dependence(Grouse(theta=theta)) for theta in (2, 5))
    highest = max(critical_elasticity(2, w) for w in (0, weak / 8, weak / 4, weak / 2, 1))
    lowest = {theta: min(critical_elasticity(theta, w) for w in (0, 0.5, 1)) for theta in (2, 2.5, 5)}
    necessary = [thresholds.necessary(weak), thresholds.necessary(strong)]
    greatest = 2 * 2 / weak  # Eq. 10 needs -q_h < 2, and q_h is proportional to theta.
    return [
        _formula("Eqs. 16, 19: sufficient E, at theta = 2", [thresholds.sufficient(weak)], [highest]),
        _formula("Eqs. 17, 20: necessary E, at theta = 2 and 5", necessary, [lowest[2], lowest[5]]),
        _formula("Example: the formula for q_h, at theta = 2", [thresholds.printed_q_h(Grouse(theta=2))], [-weak]),
        _formula("Example: the greatest theta", [3], [greatest]),
        _formula("Eq. 23: sufficient E, at theta = 2", [thresholds.printed_example(2)[1]], [highest]),
        _formula("Eq. 23: necessary E, at theta = 2.5", [thresholds.printed_example(2.5)[0]], [lowest[2.5]]),
        Claim(
            f"Eq. 23: theta = {_STABLE_CASE.theta:g}, w = 1/6, E = {_STABLE_E:g}",
            "unstable",
            "stable" if equilibrium(_STABLE_CASE, _STABLE_E).stable else "unstable",
            None,
            "it is an instance of the sufficient E of Eq. 23, which is scored",
        ),
    ]


def _distant_attractor() -> Attractor:
    start = {"h": 7.3, "a": 0.5 * _CYCLING_CASE.resting_aggressiveness(1)}
    return adaptive.attractors(_CYCLING_CASE, resident={"H": 1, "r": _CYCLING_E}, start=start, starts=1)[0]


def _always_stable(distant: Attractor) -> Claim:
    return Claim(
        "Below the necessary E of Eq. 20",
        "always stable; cycles impossible",
        f"{distant.name} from a distant start, at theta = {_CYCLING_CASE.theta:g} and E = {_CYCLING_E:g}",
        distant.kind == "equilibrium",
        "no attractor but the equilibrium; one counterexample is enough",
    )


def _figure_1() -> Chart:
    z = np.linspace(0, 2.5, 200)
    panels = [
        Panel(
            f"({form}) {name}",
            "density / set-point",
            "response F",
            [
                layer("line", z, [Grouse(form=form).F(x, 2 if form == "B" else 4) for x in z]),
                layer("points", [1], [1], style=3),
            ],
            {"ylim": (0, 3)},
        )
        for form, name in _FORMS.items()
    ]
    return Chart(
        "figure-1",
        "Fig. 1: four ways to update aggressiveness. The formulas are our reading of its caption.",
        panels,
        2,
    )


def _figure_2() -> Chart:
    w = np.linspace(0, 1, 201)
    checks = np.linspace(0, 1, 9)
    c = [thresholds.threshold(1, value) / 2 for value in w]  # c = E q_h / q_a, and theta = 3 gives q_h = -1.
    layers = [
        layer("band", w, np.zeros(len(w)), "locally stable", 1, c),
        layer("line", w, c, "Eq. 14", 0),
        layer(
            "points", checks, [critical_elasticity(3, value) / 2 for value in checks], "from numerical eigenvalues", 3
        ),
    ]
    panel = Panel("", "timing w", "slope c", layers, {"xlim": (0, 1), "ylim": (0, 2.4)})
    return Chart("figure-2", "Fig. 2: the threshold of Eq. 14, with q_h = -1 and q_a = -2.", [panel])


def _figure_3(distant: Attractor) -> Chart:
    def panel(title: str, theta: Array, bounds: list[tuple[float, float]]) -> Panel:
        low, high = np.minimum(bounds, 14).T
        names = ("locally stable for every w", "depends on w", "unstable for every w")
        edges = (np.zeros(len(theta)), low, high, np.full(len(theta), 14))
        layers = [layer("band", theta, edges[i], name, i, edges[i + 1]) for i, name in enumerate(names)]
        layers += [
            layer("points", [_STABLE_CASE.theta], [_STABLE_E], "stable at w = 1/6", 3),
            layer("points", [_CYCLING_CASE.theta], [_CYCLING_E], f"stable, beside a {distant.name}", 7),
        ]
        return Panel(title, "theta", "elasticity E", layers, {"xlim": (0, 6), "ylim": (0, 12)})

    short = np.linspace(0.02, 3, 150)
    full = np.linspace(0.02, 6, 300)
    strengths = [thresholds.direct_dependence(Grouse(theta=theta)) for theta in full]
    panels = [
        panel("Eq. 23 as printed", short, [thresholds.printed_example(theta) for theta in short]),
        panel(
            "From Eqs. 19 and 20",
            full,
            [(max(thresholds.necessary(D), 0), thresholds.sufficient(D)) for D in strengths],
        ),
    ]
    caption = (
        "Fig. 3: the stability of the equilibrium, with b = 1.5 and s = 0.5. The paper calls cycles impossible, "
        "possible and certain in the three regions, but the conditions are only local. The marked cases are ours."
    )
    return Chart("figure-3", caption, panels, 2)


def _evolution(options: Options) -> Chart:
    scenario = SCENARIOS[0].set(k=0.2)
    panels = []
    settings = Options(starts=1, steps=10_000, transient=5000) | options
    for trait, resident, ends in (("H", {"H": 1, "r": 1.5}, (0.4, 1.2)), ("r", {"H": 0.7, "r": 2.4}, (1.6, 3.0))):
        found = adaptive.singular(scenario, trait, range=ends, grid=21, **(settings | {"resident": resident}))
        values = [point.traits[trait] for point in found.points if point.classification == "css"]
        layers = [
            layer("guide", ends, [0, 0]),
            layer("both", found.scan[:, 0], found.scan[:, 2], "selection gradient"),
            layer("points", values, np.zeros(len(values)), "continuously stable strategy", 1),
        ]
        other = ", ".join(f"{name} = {value:g}" for name, value in resident.items() if name != trait)
        panels.append(
            Panel(
                f"k = 0.2, {other}",
                f"{'set-point' if trait == 'H' else 'steepness'} {trait}",
                "selection gradient",
                layers,
            )
        )
    return Chart(
        "evolution", "Our extension, not in the paper: selection on the set-point and the steepness.", panels, 2
    )


def reproduce(**options: Unpack[Options]) -> Reproduction:
    distant = _distant_attractor()
    claims = [_equation_14(options.get("seed") or 0), *_limits(), _always_stable(distant)]
    findings = [
        "The general conditions, Eqs. 14-20, reproduce as conditions for local stability. They don't rule out a "
        "cycle around a stable equilibrium.",
        "The numerical example does not reproduce. Its formula for q_h is right, and gives -theta / 3, but its range "
        "of theta and Eq. 23 don't follow from it.",
    ]
    explanations = [
        "The example's three errors look like one slip: they are what Eqs. 10, 19 and 20 give with 2 theta in place "
        "of theta. Eq. 23 should be 12 / theta (sufficient) and min(1, 2 (6 - theta) / theta) (necessary), for "
        "theta < 6.",
        "Our copy of Eq. 20 has < where instability needs >, as in Eq. 23. We take that for a misprint, and score "
        "only its values.",
        "E is the paper's Delta / delta: the proportional change of aggressiveness over that of density.",
    ]
    charts = [_figure_1(), _figure_2(), _figure_3(distant), _evolution(options)]
    return Reproduction("Matthiopoulos, Halley & Moss (2005)", claims, findings, charts, {}, explanations)
