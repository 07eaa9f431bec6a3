"""Matthiopoulos, Halley & Moss's results, recomputed, and their figures redrawn.

D is the strength of direct density dependence, and the elasticity E is how sharply aggressiveness responds to density.
`thresholds.py` has the paper's conditions for stability in these terms.
"""

from typing import Unpack

import numpy as np

import adaptive
from adaptive.core.arrays import Array
from adaptive.core.settings import Options
from adaptive.results.attractors import Attractor
from adaptive.results.charts import Chart, Panel, layer
from adaptive.results.reproduction import Reproduction
from scenarios.papers.grouse import claims, thresholds
from scenarios.papers.grouse.model import SCENARIOS, Grouse

_FORM_NAMES = {"A": "linear", "B": "power", "C": "bounded", "D": "bounded, with an exponent"}
_TRAIT_NAMES = {"H": "set-point", "r": "steepness"}
_MAX_DRAWN_E = 14
"""The regions of Fig. 3 are cut off at this elasticity, a little above the top of its axes."""
_SURVIVAL_COST = 0.2
"""The cost k of aggressiveness in our extension. Without a cost, the set-point evolves to its bound."""


def _figure_1() -> Chart:
    """Return Fig. 1: the four forms of the response F of aggressiveness to density."""
    relative_densities = np.linspace(0, 2.5, 200)
    panels = []
    for form, name in _FORM_NAMES.items():
        model = Grouse(form=form)
        r = 2 if form == "B" else 4
        layers = [
            layer("line", relative_densities, [model.F(z, r) for z in relative_densities]),
            layer("points", [1], [1], style=3),
        ]
        panels.append(Panel(f"({form}) {name}", "density / set-point", "response F", layers, {"ylim": (0, 3)}))
    caption = "Fig. 1: four ways to update aggressiveness. The formulas are our reading of its caption."
    return Chart("figure-1", caption, panels, columns=2)


def _figure_2() -> Chart:
    """Return Fig. 2: the slope c at which the equilibrium turns unstable, against the timing w."""
    # The paper's slope is c = E q_h / q_a, which is E / 2 in this figure. Its D = -q_h = 1 arises at theta = 3.
    timings = np.linspace(0, 1, 201)
    slopes = [thresholds.threshold(D=1, w=w) / 2 for w in timings]
    checked_timings = np.linspace(0, 1, 9)
    numerical_slopes = [claims.critical_elasticity(3, w) / 2 for w in checked_timings]
    layers = [
        layer("band", timings, np.zeros(len(timings)), "locally stable", style=1, z=slopes),
        layer("line", timings, slopes, "Eq. 14", style=0),
        layer("points", checked_timings, numerical_slopes, "from numerical eigenvalues", style=3),
    ]
    panel = Panel("", "timing w", "slope c", layers, {"xlim": (0, 1), "ylim": (0, 2.4)})
    return Chart("figure-2", "Fig. 2: the threshold of Eq. 14, with q_h = -1 and q_a = -2.", [panel])


def _stability_panel(title: str, thetas: Array, bounds: list[tuple[float, float]], distant: Attractor) -> Panel:
    """Return the three regions of stability in the plane of theta and E, with our two counterexamples marked.

    `bounds` has, for each theta, the E that is necessary for instability and the E that is sufficient. `distant` is the
    attractor that coexists with the stable equilibrium of `claims.CYCLING_CASE`.
    """
    necessary, sufficient = np.minimum(bounds, _MAX_DRAWN_E).T
    bottom = np.zeros(len(thetas))
    top = np.full(len(thetas), _MAX_DRAWN_E)
    layers = [
        layer("band", thetas, bottom, "locally stable for every w", style=0, z=necessary),
        layer("band", thetas, necessary, "depends on w", style=1, z=sufficient),
        layer("band", thetas, sufficient, "unstable for every w", style=2, z=top),
        layer("points", [claims.STABLE_CASE.theta], [claims.STABLE_E], "stable at w = 1/6", style=3),
        layer("points", [claims.CYCLING_CASE.theta], [claims.CYCLING_E], f"stable, beside a {distant.name}", style=7),
    ]
    return Panel(title, "theta", "elasticity E", layers, {"xlim": (0, 6), "ylim": (0, 12)})


def _figure_3(distant: Attractor) -> Chart:
    """Return Fig. 3 as printed and as corrected. `distant` is the result of `claims.distant_attractor`."""
    printed_thetas = np.linspace(0.02, 3, 150)
    printed_bounds = [thresholds.printed_example(theta) for theta in printed_thetas]

    thetas = np.linspace(0.02, 6, 300)
    bounds = []
    for theta in thetas:
        D = thresholds.direct_dependence(Grouse(theta=theta))
        bounds.append((max(thresholds.necessary(D), 0), thresholds.sufficient(D)))

    panels = [
        _stability_panel("Eq. 23 as printed", printed_thetas, printed_bounds, distant),
        _stability_panel("From Eqs. 19 and 20", thetas, bounds, distant),
    ]
    caption = (
        "Fig. 3: the stability of the equilibrium, with b = 1.5 and s = 0.5. The paper calls cycles impossible, "
        "possible and certain in the three regions, but the conditions are only local. The marked cases are ours."
    )
    return Chart("figure-3", caption, panels, columns=2)


def _selection_panel(trait: str, ends: tuple[float, float], resident: dict[str, float], options: Options) -> Panel:
    """Return the selection gradient on one trait between two ends, with the other trait held at the resident's."""
    scenario = SCENARIOS[0].set(k=_SURVIVAL_COST)
    settings = Options(starts=1, steps=10_000, transient=5000) | options | Options(resident=resident)
    singular = adaptive.singular(scenario, trait, range=ends, grid=21, **settings)
    values, _, gradients, _ = singular.scan.T
    stable_values = [point.traits[trait] for point in singular.points if point.classification == "css"]
    layers = [
        layer("guide", ends, [0, 0]),
        layer("both", values, gradients, "selection gradient"),
        layer("points", stable_values, np.zeros(len(stable_values)), "continuously stable strategy", style=1),
    ]
    held = ", ".join(f"{name} = {value:g}" for name, value in resident.items() if name != trait)
    return Panel(f"k = {_SURVIVAL_COST}, {held}", f"{_TRAIT_NAMES[trait]} {trait}", "selection gradient", layers)


def _evolution_chart(options: Options) -> Chart:
    """Return the chart of our extension: selection on the set-point H, and on the steepness r."""
    panels = [
        _selection_panel("H", ends=(0.4, 1.2), resident={"H": 1, "r": 1.5}, options=options),
        _selection_panel("r", ends=(1.6, 3.0), resident={"H": 0.7, "r": 2.4}, options=options),
    ]
    caption = "Our extension, not in the paper: selection on the set-point and the steepness."
    return Chart("evolution", caption, panels, columns=2)


def reproduce(**options: Unpack[Options]) -> Reproduction:
    """Return the paper's claims against our results, with its figures and our extension."""
    distant = claims.distant_attractor()
    judged = [
        claims.equation_14_claim(options.get("seed") or 0),
        *claims.general_condition_claims(),
        *claims.example_claims(),
        claims.no_cycles_claim(distant),
    ]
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
    return Reproduction(
        "Matthiopoulos, Halley & Moss (2005)",
        claims=judged,
        findings=findings,
        charts=[_figure_1(), _figure_2(), _figure_3(distant), _evolution_chart(options)],
        tables={},
        explanations=explanations,
    )
