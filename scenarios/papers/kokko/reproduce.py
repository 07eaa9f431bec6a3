"""Kokko & Ruxton's results, recomputed."""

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
from scenarios.papers.kokko.claims import REGIMES
from scenarios.papers.kokko.model import EXAMPLES, SCENARIOS
from strategies import Formula

# Whole turns of the cycle of period 21, which the start of Fig. 4 reaches.
_LAST_YEARS = 420
_SUPPRESSION = ("1: no suppression", "2: gradual, from a low density", "3: steeper, from a higher density")


def regime(name: str) -> Options:
    """The residents of a regime, which is named for who adjusts its brood."""
    prey, predator = ("rule" if name in (who, "both") else "baseline" for who in ("prey", "pred"))
    return {"resident": prey, "others": {"predator": predator}}


@dataclass(frozen=True)
class _Schematic(adaptive.Map):
    """Our own single-species model for Fig. 1, which the paper draws without parameters."""

    births: float
    steepness: float
    actions = {"effort": (0.0, 1.0)}

    def growth(self, action: Any, community: Any) -> float:
        return float(0.2 + action.effort * self.births * np.exp(-(community.N**self.steepness)))


def _figure_1() -> Chart:
    cases = {
        "(A) stable at first": (_Schematic(births=3, steepness=1), ("1-0.3*(N-0.6)", "1-4*(N-0.9)"), 0.0),
        "(B) unstable at first": (_Schematic(births=2, steepness=4), ("1-2*(N-0.2)", "1-3*(N-0.7)"), 0.45),
    }
    upper = []
    lower = []
    N = np.linspace(0, 1.6, 200)
    for title, (model, cuts, least) in cases.items():
        curves = [layer("guide", [0, 1.6], [1, 1])]
        series = []
        for i, effort in enumerate(("1+0*N", *cuts)):
            rule = Formula(f"effort=clip({effort},{least},1)")
            label = _SUPPRESSION[i]
            steps = [adaptive.simulate(model, 1, resident=rule, start={"N": n}).states["N"][1] for n in N[1::3]]
            curves.append(layer("line", N[1::3], steps / N[1::3], label, i))
            run = adaptive.simulate(model, 25, resident=rule)
            series.append(layer("both", run.time, run.states["N"], style=i))
        upper.append(Panel(title, "density", "growth factor", curves))
        lower.append(Panel("", "year", "density", series))
    caption = "Fig. 1: suppression can stabilise or destabilise. The paper's figure is schematic; this model is ours."
    return Chart("figure-1", caption, upper + lower, 2)


def _figure_2() -> Chart:
    layers = []
    for style, name in enumerate(("none", "both")):
        found = adaptive.equilibria(SCENARIOS[3], window={"X": (60, 300), "Y": (1, 110)}, **regime(name))
        for i, (species, change) in enumerate(zip(("prey", "predator"), found.change.values(), strict=True)):
            label = f"{species} isocline, {REGIMES[name]}"
            layers.append(layer("zero", found.axes["X"], found.axes["Y"], label, 4 * i + style, change))
        X, Y = found[0].state.values()
        layers.append(layer("points", [X], [Y], f"equilibrium, {REGIMES[name]}", 3 - style))
    caption = "Fig. 2: suppression shifts the isoclines. The paper's figure is schematic; we use example 4."
    return Chart("figure-2", caption, [Panel("", "prey X", "predator Y", layers)])


def _figure_3() -> Chart:
    panels = []
    for name, title in REGIMES.items():
        for example in (1, 2, 3):
            run = adaptive.simulate(SCENARIOS[example - 1], 120, **regime(name))
            layers = [
                layer("line", run.time, run.states["Y"], "predator", 0),
                layer("line", run.time, run.states["X"], "prey", 1),
            ]
            xlabel = "year" if name == "both" else ""
            ylabel = "density" if example == 1 else ""
            panels.append(Panel(f"Example {example}: {title}", xlabel, ylabel, layers))
    caption = "Examples 1-3 as Table 2 gives them. These are not the dynamics that the paper's Fig. 3 describes."
    return Chart("figure-3", caption, panels, 3)


def _figure_4(fixed: Series, adjusting: Series) -> Chart:
    paths = [
        layer("both", fixed.states["X"][:200], fixed.states["Y"][:200], REGIMES["none"], 1),
        layer("both", adjusting.states["X"][:200], adjusting.states["Y"][:200], REGIMES["pred"], 0),
    ]
    broods = [
        layer("line", run.time[:60], run.actions["predator:m"][-60:], style=s)
        for s, run in ((1, fixed), (0, adjusting))
    ]
    panels = [
        Panel("(A)", "prey X", "predator Y", paths),
        Panel("(B)", "year on the attractor", "predator brood", broods),
    ]
    return Chart("figure-4", "Fig. 4: the predator's adjustment alone makes cycles in example 4.", panels, 2)


def _regimes(outcomes: dict[int, claims.Outcomes]) -> Sheet:
    return Sheet.of(
        {"example": example, "regime": name, "kind": a.kind, "period": a.period, "lyapunov": a.lyapunov}
        | {f"{end} {state}": getattr(a, end).get(state) for state in "XY" for end in ("min", "max")}
        for example, regimes in outcomes.items()
        for name, found in regimes.items()
        for a in found
    )


def reproduce(**options: Unpack[Options]) -> Reproduction:
    outcomes: dict[int, claims.Outcomes] = {
        example: {name: adaptive.attractors(scenario, **(regime(name) | options)).attractors for name in REGIMES}
        for example, scenario in zip(EXAMPLES, SCENARIOS, strict=True)
    }
    before, after = (adaptive.equilibria(SCENARIOS[3], **regime(name))[0].state for name in ("none", "pred"))
    fixed, adjusting = (
        adaptive.simulate(SCENARIOS[3], 1500, **regime(name) | {"start": {"X": 1, "Y": 1}}) for name in ("none", "pred")
    )
    judged = [
        *(claims.contrast(example, outcomes[example]) for example in EXAMPLES),
        claims.centre(before, after),
        claims.predator_brood(adjusting.actions["predator:m"][-_LAST_YEARS:], EXAMPLES[4].baseline("predator")),
        *claims.prey_adjustment(outcomes[4]),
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
    charts = [_figure_1(), _figure_2(), _figure_3(), _figure_4(fixed, adjusting)]
    tables = {"regimes": _regimes(outcomes)}
    return Reproduction("Kokko & Ruxton (2000)", judged, findings, charts, tables, explanations)
