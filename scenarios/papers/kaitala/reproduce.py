"""Kaitala, Mappes & Ylönen's results, recomputed, and their figures redrawn."""

from typing import Unpack

import numpy as np

import adaptive
from adaptive.core.settings import Options
from adaptive.results.charts import Chart, Panel, layer
from adaptive.results.reproduction import Reproduction
from scenarios.papers.kaitala.claims import SCENARIO_OF_CASE, all_claims
from scenarios.papers.kaitala.model import CASES
from scenarios.papers.kaitala.transient import simulate_runs, transient_averages, transient_chart
from strategies import KaitalaNorm


def _norm_figure(number: int, titles: dict[str, str]) -> Chart:
    """Return Fig. 2 or 4: the shares of females that delay, against density. `titles` has one for each case."""
    densities = np.linspace(0.5, 500, 399)
    panels = []
    for case, title in titles.items():
        model, _ = CASES[case]
        f0, f1 = np.array([KaitalaNorm().act(X, model) for X in densities]).T
        layers = [
            layer("line", densities, f0, "f0: spring-born females", style=0),
            layer("line", densities, f1, "f1: overwintered females", style=1),
        ]
        letter = case[1]
        panels.append(Panel(f"({letter}) {title}", "density X", "share that delays", layers, {"ylim": (-0.03, 1.03)}))
    return Chart(f"figure-{number}", f"Fig. {number}: the breeding rule of Eqs. 23-25.", panels, columns=len(panels))


def _figure_3() -> Chart:
    """Return Fig. 3: a century of densities and breeding decisions in the chaotic case 2a."""
    run = adaptive.simulate(SCENARIO_OF_CASE["2a"], 100)
    actions = [
        layer("both", run.time, run.actions["f0"], "f0: spring-born females", style=0),
        layer("both", run.time, run.actions["f1"], "f1: overwintered females", style=1),
    ]
    panels = [
        Panel("(a)", "year", "density X", [layer("both", run.time, run.states["X"], style=4)]),
        Panel("(b)", "year", "share that delays", actions),
    ]
    return Chart("figure-3", "Fig. 3: density and breeding decisions in case 2a.", panels)


def reproduce(**options: Unpack[Options]) -> Reproduction:
    """Return the paper's claims against our results, with its figures and the transient of case 2c."""
    runs = simulate_runs()
    transient = transient_averages(runs)
    charts = [
        _norm_figure(2, {"2a": "equal seasons", "2b": "poor spring", "2c": "poor summer"}),
        _figure_3(),
        _norm_figure(4, {"4a": "heavy summer predation", "4b": "heavy spring predation"}),
        transient_chart(runs),
    ]
    findings = [
        "The paper's conclusion holds: no mutant invades the norm. Many of its numbers differ from ours in the "
        "digits that it prints, which are the only precision that it states.",
        "Case 2c does not reproduce: its attractor is a 10-cycle, and not chaos.",
        "Cases 2a and 2b are chaotic, as the paper says, but their Lyapunov exponents agree in sign only. Their "
        "invasion exponents, where they miss, do so by about one unit of the last digit or less.",
    ]
    averages = "; ".join(f"{name} {ours:.3g} (paper {paper:g})" for name, paper, ours, _ in transient.rows())
    explanations = [
        "The 10-cycle of 2c lies behind a chaotic transient of centuries, which the paper may have measured. "
        f"Averages over it: {averages}.",
        "The paper doesn't say how long its runs were. Short ones could explain the small misses in the invasion "
        "exponents of 2a and 2b. We don't know why the Lyapunov exponents differ.",
        "The lower density of 4b misses by very little: 219.49 gives the paper's 220 if it is rounded twice.",
    ]
    return Reproduction(
        "Kaitala, Mappes & Ylönen (1997)",
        claims=all_claims(options),
        findings=findings,
        charts=charts,
        tables={"transient-2c": transient},
        explanations=explanations,
    )
