"""Kokko & Ruxton's results, recomputed, and their figures redrawn.

An example is one of the paper's four sets of parameters. A regime says which species adjust their broods to the
densities; the others keep a fixed brood.
"""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

import adaptive
from adaptive.core.settings import Options
from adaptive.results.charts import Chart, Panel, layer
from adaptive.results.reproduction import Reproduction
from adaptive.results.series import Series
from adaptive.results.sheets import Sheet
from scenarios.papers.kokko import claims
from scenarios.papers.kokko.claims import REGIMES, AttractorsByRegime
from scenarios.papers.kokko.model import EXAMPLES, SCENARIOS
from strategies import Formula

_SCENARIO_OF_EXAMPLE = dict(zip(EXAMPLES, SCENARIOS, strict=True))
_FIGURE_4_YEARS = 1500
"""The length in years of the runs for Fig. 4. It must exceed their transient by at least `_SETTLED_YEARS`."""
_SETTLED_YEARS = 420
"""The number of years, at the end of a run for Fig. 4, over which broods are judged: 20 periods of its 21-cycle."""
_SUPPRESSION_LABELS = ("1: no suppression", "2: gradual, from a low density", "3: steeper, from a higher density")


def residents(regime: str) -> Options:
    """Return the options that set the residents of a regime: "none", "pred", "prey" or "both" adjust their broods."""
    prey = "rule" if regime in ("prey", "both") else "baseline"
    predator = "rule" if regime in ("pred", "both") else "baseline"
    return {"resident": prey, "others": {"predator": predator}}


@dataclass(frozen=True)
class _Schematic(adaptive.Map):
    """Our own single-species model for Fig. 1, which the paper draws without parameters."""

    births: float
    steepness: float
    actions = {"effort": (0.0, 1.0)}

    def growth(self, action: Any, community: Any) -> float:
        return float(0.2 + action.effort * self.births * np.exp(-(community.N**self.steepness)))


def _suppression_panels(title: str, model: _Schematic, efforts: list[str], min_effort: float) -> tuple[Panel, Panel]:
    """Return one column of Fig. 1: growth against density, and density against time.

    `efforts` are two formulas for breeding effort in terms of density N. They are drawn beside a constant full effort.
    """
    densities = np.linspace(0, 1.6, 200)[1::3]
    growth_curves = [layer("guide", [0, 1.6], [1, 1])]
    time_series = []
    for style, (effort, label) in enumerate(zip(["1+0*N", *efforts], _SUPPRESSION_LABELS, strict=True)):
        rule = Formula(f"effort=clip({effort},{min_effort},1)")
        next_densities = [adaptive.simulate(model, 1, resident=rule, start={"N": N}).states["N"][1] for N in densities]
        growth_curves.append(layer("line", densities, next_densities / densities, label, style=style))
        run = adaptive.simulate(model, 25, resident=rule)
        time_series.append(layer("both", run.time, run.states["N"], style=style))
    return Panel(title, "density", "growth factor", growth_curves), Panel("", "year", "density", time_series)


def _figure_1() -> Chart:
    """Return Fig. 1: suppression of breeding in a population that is stable without it, and in one that isn't."""
    growth_a, series_a = _suppression_panels(
        "(A) stable at first",
        _Schematic(births=3, steepness=1),
        efforts=["1-0.3*(N-0.6)", "1-4*(N-0.9)"],
        min_effort=0.0,
    )
    growth_b, series_b = _suppression_panels(
        "(B) unstable at first",
        _Schematic(births=2, steepness=4),
        efforts=["1-2*(N-0.2)", "1-3*(N-0.7)"],
        min_effort=0.45,
    )
    caption = "Fig. 1: suppression can stabilise or destabilise. The paper's figure is schematic; this model is ours."
    return Chart("figure-1", caption, [growth_a, growth_b, series_a, series_b], columns=2)


def _figure_2() -> Chart:
    """Return Fig. 2: the isoclines and equilibrium of example 4, when neither species adjusts and when both do."""
    window = {"X": (60, 300), "Y": (1, 110)}
    styles = {"none": (0, 4, 3), "both": (1, 5, 2)}
    layers = []
    for regime, (prey_style, predator_style, point_style) in styles.items():
        equilibria = adaptive.equilibria(_SCENARIO_OF_EXAMPLE[4], window=window, **residents(regime))
        X_axis = equilibria.axes["X"]
        Y_axis = equilibria.axes["Y"]
        prey_change, predator_change = equilibria.change.values()
        X, Y = equilibria[0].state.values()
        label = REGIMES[regime]
        layers += [
            layer("zero", X_axis, Y_axis, f"prey isocline, {label}", style=prey_style, z=prey_change),
            layer("zero", X_axis, Y_axis, f"predator isocline, {label}", style=predator_style, z=predator_change),
            layer("points", [X], [Y], f"equilibrium, {label}", style=point_style),
        ]
    caption = "Fig. 2: suppression shifts the isoclines. The paper's figure is schematic; we use example 4."
    return Chart("figure-2", caption, [Panel("", "prey X", "predator Y", layers)])


def _figure_3() -> Chart:
    """Return Fig. 3: densities over time, with a row for each regime and a column for each of examples 1 to 3."""
    panels = []
    for regime, title in REGIMES.items():
        for example in (1, 2, 3):
            run = adaptive.simulate(_SCENARIO_OF_EXAMPLE[example], 120, **residents(regime))
            layers = [
                layer("line", run.time, run.states["Y"], "predator", style=0),
                layer("line", run.time, run.states["X"], "prey", style=1),
            ]
            xlabel = "year" if regime == "both" else ""
            ylabel = "density" if example == 1 else ""
            panels.append(Panel(f"Example {example}: {title}", xlabel, ylabel, layers))
    caption = "Examples 1-3 as Table 2 gives them. These are not the dynamics that the paper's Fig. 3 describes."
    return Chart("figure-3", caption, panels, columns=3)


def _simulate_example_4(regime: str) -> Series:
    """Return a long run of example 4 from low densities, as in Fig. 4."""
    options = residents(regime) | Options(start={"X": 1, "Y": 1})
    return adaptive.simulate(_SCENARIO_OF_EXAMPLE[4], _FIGURE_4_YEARS, **options)


def _figure_4(fixed: Series, adjusting: Series) -> Chart:
    """Return Fig. 4, from one run in which the predator's brood is fixed, and one in which the predator adjusts it.

    Panel A has the first 200 years in the phase plane, and panel B the predator's brood in the last 60.
    """
    paths = [
        layer("both", fixed.states["X"][:200], fixed.states["Y"][:200], REGIMES["none"], style=1),
        layer("both", adjusting.states["X"][:200], adjusting.states["Y"][:200], REGIMES["pred"], style=0),
    ]
    broods = [
        layer("line", fixed.time[:60], fixed.actions["predator:m"][-60:], style=1),
        layer("line", adjusting.time[:60], adjusting.actions["predator:m"][-60:], style=0),
    ]
    panels = [
        Panel("(A)", "prey X", "predator Y", paths),
        Panel("(B)", "year on the attractor", "predator brood", broods),
    ]
    return Chart("figure-4", "Fig. 4: the predator's adjustment alone makes cycles in example 4.", panels, columns=2)


def _find_attractors(example: int, options: Options) -> AttractorsByRegime:
    scenario = _SCENARIO_OF_EXAMPLE[example]
    return {regime: adaptive.attractors(scenario, **(residents(regime) | options)).attractors for regime in REGIMES}


def _regimes_sheet(attractors: dict[int, AttractorsByRegime]) -> Sheet:
    """Return a row for each attractor of each regime of each example."""
    rows = []
    for example, by_regime in attractors.items():
        for regime in by_regime:
            for attractor in by_regime[regime]:
                rows.append(
                    {
                        "example": example,
                        "regime": regime,
                        "kind": attractor.kind,
                        "period": attractor.period,
                        "lyapunov": attractor.lyapunov,
                        "min X": attractor.min.get("X"),
                        "max X": attractor.max.get("X"),
                        "min Y": attractor.min.get("Y"),
                        "max Y": attractor.max.get("Y"),
                    }
                )
    return Sheet.of(rows)


def reproduce(**options: Unpack[Options]) -> Reproduction:
    """Return the paper's claims against our results, with its figures and a table of every attractor."""
    attractors = {example: _find_attractors(example, options) for example in EXAMPLES}
    fixed_centre = adaptive.equilibria(_SCENARIO_OF_EXAMPLE[4], **residents("none"))[0].state
    adjusting_centre = adaptive.equilibria(_SCENARIO_OF_EXAMPLE[4], **residents("pred"))[0].state
    fixed_run = _simulate_example_4("none")
    adjusting_run = _simulate_example_4("pred")
    settled_broods = adjusting_run.actions["predator:m"][-_SETTLED_YEARS:]
    judged = [
        *(claims.contrast_claim(example, attractors[example]) for example in EXAMPLES),
        claims.centre_claim(before=fixed_centre, after=adjusting_centre),
        claims.predator_brood_claim(settled_broods, fixed_brood=EXAMPLES[4].baseline("predator")),
        *claims.prey_adjustment_claims(attractors[4]),
    ]
    findings = [
        "One of the four examples reproduces: example 4 (Fig. 4), with a correction to Eq. 6.",
        "Fig. 3 does not follow from the printed Table 2: examples 1 and 3 are stable, and example 2 is chaotic, "
        "whoever adjusts. regimes.csv has every attractor.",
    ]
    explanations = [
        "We correct the juvenile predator's line of Eq. 6 to mirror the adult's, and read the first of each pair of "
        "rows in Table 2 as the adult's. Example 4 guided these readings, so it is no independent test of them. "
        "No value has been tuned.",
        "Table 2 may not hold the values behind Fig. 3, or our copy of it may be faulty.",
        "Figs 1 and 2 are schematic in the paper, and are redrawn with parameters of our choosing.",
    ]
    return Reproduction(
        "Kokko & Ruxton (2000)",
        claims=judged,
        findings=findings,
        charts=[_figure_1(), _figure_2(), _figure_3(), _figure_4(fixed_run, adjusting_run)],
        tables={"regimes": _regimes_sheet(attractors)},
        explanations=explanations,
    )
