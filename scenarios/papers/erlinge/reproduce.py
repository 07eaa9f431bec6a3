"""Erlinge et al.'s results, recomputed, and their figure redrawn."""

import math
from typing import Unpack

import numpy as np

import adaptive
from adaptive.core.arrays import Array
from adaptive.core.settings import Options
from adaptive.results.charts import Chart, Panel, layer
from adaptive.results.reproduction import Reproduction
from adaptive.results.sheets import Sheet
from adaptive.results.singular import Singular
from scenarios.papers.erlinge.claims import PANEL_TITLES, PAPER_RATIO, damping_claim, panel_claims, variability
from scenarios.papers.erlinge.model import SCENARIOS, Generalist

PANELS = dict(zip("ABCD", SCENARIOS, strict=True))
"""Panel of Fig. 2 -> scenario. "Bn" is B without territories, which the paper describes but doesn't draw."""
PANELS["Bn"] = PANELS["B"].set(K_p=math.inf)

_HALF_SATURATIONS = (50, 75, 100, 125, 150, 200, 300, 400)
"""The half-saturation densities Fr_a of the alternative prey at which the voles' variability is measured in panel D.

They run from 1 to 8 times the voles' half-saturation density, Fr_v.
"""
_YEARS_DISCARDED = 200
"""The number of years that are simulated, and discarded as a transient, before each series in Fig. 2."""
_YEARS_SHOWN = 20
"""The length of each series in Fig. 2, in years."""
_SAMPLES_PER_YEAR = 25
"""Enough points for the curves of Fig. 2 to show the seasons."""
_SPECIES_LABELS = {"V": "voles", "P": "predator", "A": "alternative prey"}


def _figure_2() -> Chart:
    """Return the paper's Fig. 2: the densities of the species that are present in each system, over time."""
    years = _YEARS_DISCARDED + _YEARS_SHOWN
    panels = []
    for panel, title in PANEL_TITLES.items():
        run = adaptive.simulate(PANELS[panel], years, samples=years * _SAMPLES_PER_YEAR + 1)
        shown = run.time >= _YEARS_DISCARDED
        time = run.time[shown] - _YEARS_DISCARDED
        layers = []
        for style, (state, label) in enumerate(_SPECIES_LABELS.items()):
            if run.states[state].any():
                layers.append(layer("line", time, run.states[state][shown], label, style=style))
        limits = {"ylim": (0, 1050), "xlim": (0, _YEARS_SHOWN)}
        panels.append(Panel(f"({panel}) {title}", "year", "density", layers, limits))
    return Chart("figure-2", "Fig. 2: twenty years of each system, after 200 have been discarded.", panels, columns=2)


def _damping_chart(ratios: Array, variabilities: Array) -> Chart:
    panel = Panel("", "Fr_a / Fr_v", "between-year variability S", [layer("both", ratios, variabilities)])
    return Chart("damping", "Panel D against the ratio of the half-saturation densities.", [panel])


def _preference_chart(singular: Singular) -> Chart:
    """Return the selection gradient on the predator's bias towards voles, with its singular points marked."""
    biases, _, gradients, _ = singular.scan.T
    singular_biases = [point.traits["bias"] for point in singular.points]
    layers = [
        layer("guide", [-1, 3], [0, 0]),
        layer("both", biases, gradients, "selection gradient"),
        layer("points", singular_biases, np.zeros(len(singular_biases)), "singular point", style=1),
    ]
    caption = "Our extension, not in the paper: selection on the predator's preference for vole habitat in panel D."
    return Chart("habitat-preference", caption, [Panel("", "bias", "selection gradient", layers)])


def _describe_preference(singular: Singular) -> str:
    """Return a sentence that lists every singular value of the predator's bias, with its class and attractor.

    Only the list is computed. The words around it, that the bias evolves there from 0 and that this undoes the annual
    cycle, are fixed text and are not checked against `singular`.
    """
    ends = "; ".join(
        f"{point.traits['bias']:.4f} ({point.classification}; {point.attractor})" for point in singular.points
    )
    return f"Our extension: the predator's habitat preference evolves from 0 to {ends}, which undoes the annual state."


def reproduce(**options: Unpack[Options]) -> Reproduction:
    """Return the paper's claims against our results, with its figure and our extension."""
    dynamics = {panel: adaptive.cycles(scenario, **options) for panel, scenario in PANELS.items()}

    ratios = np.array(_HALF_SATURATIONS) / Generalist.Fr_v
    damped = [adaptive.cycles(PANELS["D"].set(Fr_a=Fr_a), **options) for Fr_a in _HALF_SATURATIONS]
    variabilities = np.array([variability(cycles) for cycles in damped])

    preference = adaptive.singular(PANELS["D"], "bias", grid=13, **(Options(starts=1) | options))

    findings = [
        "Panel B does not reproduce as a regular cycle, with or without territories: its fluctuations are large and "
        "multi-annual, but chaotic.",
        "The paper describes its results in words, and we lack its figure, so the criteria are our reading of those "
        "words. S is the standard deviation of log10 V between years, at a fixed time of year.",
    ]
    explanations = [
        "The paper may have meant by 'cyclic' any large multi-annual fluctuation, which panel B does show.",
        "The paper leaves the seasons' shape and the predator's intake unstated. We take a sine, and add up two "
        "separate functional responses; other readings can give other verdicts.",
        f"The paper says nothing of ratios Fr_a/Fr_v above {PAPER_RATIO}. At {ratios[-1]:g} the damping is lost again "
        f"(S = {variabilities[-1]:.2f}).",
        _describe_preference(preference),
    ]
    return Reproduction(
        "Erlinge et al. (1984)",
        claims=[*panel_claims(dynamics), damping_claim(ratios, variabilities)],
        findings=findings,
        charts=[_figure_2(), _damping_chart(ratios, variabilities), _preference_chart(preference)],
        tables={"damping": Sheet({"Fr_a": np.array(_HALF_SATURATIONS), "S": variabilities})},
        explanations=explanations,
    )
