"""Hanski, Hansson & Henttonen's results, recomputed."""

import itertools
import math
from typing import Any, Unpack

import numpy as np

import adaptive
from adaptive.core.settings import Options
from adaptive.results.charts import Chart, Panel, layer
from adaptive.results.reproduction import Claim, Reproduction
from adaptive.results.sheets import Sheet
from scenarios.papers.hanski import claims
from scenarios.papers.hanski.model import SCENARIOS, Predators
from scenarios.papers.hanski.regression import Fit, field_data, regress

_RATES = {"a": [2.9, 4.9, 8.4, 14.2], "r": [0.9, 1.6, 2.9, 5.2], "s": [0.5, 0.7, 1.1, 1.7]}
GRIDS = {2: {"Z": [10.0, 20.0, 40.0, 80.0], **_RATES}, 3: {**_RATES, "G": [15.0, 22.5, 33.8, 50.6]}}
_FIXED = {2: {}, 3: {"F": 10.0}}
# Generalist pressures, as shares of that at the Hopf point. Closer to it, cycles settle slowly.
_PRESSURES = np.linspace(0, 0.85, 6)
Case = dict[str, Any]


def _equilibrium(model: Predators) -> float:
    """The density X = Y at equilibrium."""
    from scipy.optimize import brentq

    def growth(X: float) -> float:
        return model.r * (1 - X / model.Z) - model.a * X / (1 + X) - model.generalists(X)

    return float(brentq(growth, 0, model.Z, xtol=1e-14))


def trace(model: Predators) -> float:
    """The trace of the Jacobian at the equilibrium, which is unstable where this is positive."""
    X = _equilibrium(model)
    loss_slope = model.G * ((model.F**2 - X**2) / (X**2 + model.F**2) ** 2 if model.F > 0 else 1)
    return float(X * (-model.r / model.Z + model.a * X / (1 + X) ** 2 - loss_slope) - model.s)


def hopf_period(model: Predators) -> float:
    """The period of small cycles where the trace is 0: 2 pi over the root of the Jacobian's determinant."""
    X = _equilibrium(model)
    return 2 * math.pi / math.sqrt(model.s * (model.a * X / (1 + X) - model.s))


def _measures(attractor: dict[str, Any]) -> Case:
    cycles = attractor["kind"] == "cycle"
    amplitude = math.log(attractor["max"]["X"] / attractor["min"]["X"])
    return {
        "kind": attractor["kind"],
        "CL": attractor["period"] if cycles else math.nan,
        "MM": amplitude if cycles else math.nan,
    }


def grid(table: int, **options: Unpack[Options]) -> list[Case]:
    """The 256 cases of Table 2 or 3, each from the scenario's start."""
    (first, xs), (second, ys), *inner = GRIDS[table].items()
    cases = []
    settings = Options(starts=1) | options
    for x, y in itertools.product(xs, ys):
        outer = {first: x, second: y, **_FIXED[table]}
        swept = adaptive.sweep(SCENARIOS[0].set(**outer), dict(inner), **settings)
        for point, found in zip(swept.points, swept.attractors, strict=True):
            cases.append(outer | point | {"unstable": trace(Predators(**outer, **point)) > 0} | _measures(found[0]))
    return cases


def fit(table: int, cases: list[Case], measure: str, any_cycle: bool = False) -> Fit:
    """A regression over the cases with an unstable equilibrium; or over all those that cycle."""
    kept = [case for case in cases if case["kind"] == "cycle" and (any_cycle or case["unstable"])]
    return regress(
        np.array([[case[name] for name in GRIDS[table]] for case in kept]), np.array([case[measure] for case in kept])
    )


def _generalist_claims(cases: list[Case], options: Options) -> list[Claim]:
    """Raise quadratic generalist pressure towards the point where each unstable equilibrium becomes stable."""
    from scipy.optimize import brentq

    unstable = [case for case in cases if case["unstable"]]
    falls = 0
    shares = []
    for case in unstable:
        values = {name: case[name] for name in GRIDS[2]}
        hopf = brentq(lambda G, values=values: trace(Predators(**values, G=G)), 0, 100)
        pressures = {"G": list(hopf * _PRESSURES), "F": [0.0]}
        swept = adaptive.sweep(SCENARIOS[0].set(**values), pressures, **(Options(starts=1) | options))
        measures = np.array([[_measures(found[0])[name] for name in ("CL", "MM")] for found in swept.attractors])
        falls += bool((np.diff(measures, axis=0) < 0).all())
        shares.append(hopf_period(Predators(**values, G=hopf)) / case["CL"])
    least, median, most = np.nanquantile(shares, [0, 0.5, 1])
    return [
        Claim(
            "More generalists",
            "shorten and shrink the cycle",
            f"both fall in {falls} of {len(unstable)} cases",
            falls == len(unstable),
            f"in every unstable case of Table 2, CL and MM fall at each of {len(_PRESSURES) - 1} steps of G",
        ),
        Claim(
            "CL, before the cycle ends",
            "decreases up to 30-40% of its initial value",
            f"{least:.0%} to {most:.0%} of it is left at the Hopf point; median {median:.0%}",
            None,
            "the words could mean by or to 30-40%",
        ),
    ]


def _figure_2(cases: list[Case]) -> Chart:
    layers = []
    kept = [case for case in cases if case["unstable"] and case["kind"] == "cycle"]
    for style, (name, values) in enumerate(GRIDS[2].items()):
        groups = {value: [(case["CL"], case["MM"]) for case in kept if case[name] == value] for value in values}
        means = {value: np.mean(group, axis=0) for value, group in groups.items() if group}
        points = np.array(list(means.values()))
        layers.append(
            layer(
                "both", points[:, 0], points[:, 1], f"{name} from {min(means):g} (large mark) to {max(means):g}", style
            )
        )
        layers.append(layer("start", points[:1, 0], points[:1, 1], style=style))
    caption = "Fig. 2: mean cycle length and amplitude at each value of a parameter, over all values of the others."
    return Chart("figure-2", caption, [Panel("", "cycle length", "ln(max / min)", layers)])


def _field() -> tuple[list[Claim], list[Chart]]:
    data = field_data()
    judged = []
    charts = []
    responses = {"MM": (np.log(data["MM"]), "ln(max / min)", 3), "CL": (data["CL"], "cycle length (years)", 4)}
    for name, (response, label, figure) in responses.items():
        ours = regress(data["lat"], response, data["years"])
        judged.append(claims.field(name, ours))
        a, b = ours.coefficients
        ends = np.array([55.5, 69.5])
        layers = [
            layer("points", data["lat"], response, "field series", 3),
            layer("line", ends, a + b * ends, "regression, weighted by years"),
        ]
        caption = (
            f"Fig. {figure}: {label} against latitude. The data are the paper's, decoded from a scan with some doubts."
        )
        charts.append(Chart(f"figure-{figure}", caption, [Panel("", "latitude (°N)", label, layers)]))
    return judged, charts


def _effort(options: Options) -> Chart:
    pressures = [0, 0.1, 0.2, 0.3, 0.4, 0.43, 0.5, 0.6, 0.8, 1.0, 1.5, 2.0]
    swept = adaptive.sweep(SCENARIOS[0], {"G": pressures}, "u", range=(0.2, 0.6), **(Options(starts=1) | options))
    points = [
        (G, p.traits["u"], p.attractor) for G, found in zip(pressures, swept.singular, strict=True) for p in found
    ]
    layers = [layer("line", [p[0] for p in points], [p[1] for p in points], style=4)]
    for style, (steady, label) in enumerate(((False, "resident cycles"), (True, "resident at equilibrium"))):
        chosen = [p for p in points if (p[2] == "equilibrium") == steady]
        layers.append(layer("points", [p[0] for p in chosen], [p[1] for p in chosen], label, style))
    caption = "Our extension, not in the paper: the anti-predator effort that evolves along the generalist gradient."
    return Chart("evolved-effort", caption, [Panel("", "generalist pressure G", "singular effort u", layers)])


def reproduce(**options: Unpack[Options]) -> Reproduction:
    cases = {table: grid(table, **options) for table in GRIDS}
    field_claims, field_charts = _field()
    judged = []
    for table, measure in claims.PUBLISHED:
        judged += claims.regression(table, measure, list(GRIDS[table]), fit(table, cases[table], measure))
    rows = [
        {
            "table": table,
            "measure": measure,
            "cases": "any cycle" if any_cycle else "unstable",
            "n": one.n,
            "R2": one.r2,
        }
        | {"parameter": name, "coefficient": b, "t": t}
        for table, measure, any_cycle in itertools.product(GRIDS, ("CL", "MM"), (False, True))
        for one in [fit(table, cases[table], measure, any_cycle)]
        for name, b, t in zip(GRIDS[table], one.coefficients[1:], one.t[1:], strict=True)
    ]
    hidden = [sum(case["kind"] == "cycle" and not case["unstable"] for case in cases[table]) for table in GRIDS]
    findings = [
        "Every effect that the paper finds significant has the same sign here, but most differ in size by more than "
        "the paper's standard error.",
        "The regressions of cycle length (CL) do not reproduce: the significant effects in Table 2 have a third to "
        "about a half of the paper's sizes, and in Table 3 only that of G agrees.",
        "The regressions of amplitude (MM) come closer: those that miss do so by less than 1.5 standard errors. "
        "The field regressions of Table 4 reproduce, though not to the last digit.",
    ]
    explanations = [
        "We don't know why the regressions of cycle length differ.",
        "The paper names no base for the logarithm in MM. We take the natural one, because it fits; and we read "
        "the R² of Table 4 as adjusted ones, as its t-values imply.",
        f"We keep the cases whose equilibrium is unstable. In {hidden[0]} more of Table 2 and {hidden[1]} of Table 3, "
        "a cycle surrounds a stable equilibrium; regressions.csv also has the fits with those.",
    ]
    tables = {"regressions": Sheet.of(rows), **{f"table-{table}-grid": Sheet.of(cases[table]) for table in GRIDS}}
    return Reproduction(
        "Hanski, Hansson & Henttonen (1991)",
        [*judged, *_generalist_claims(cases[2], options), *field_claims],
        findings,
        [_figure_2(cases[2]), *field_charts, _effort(options)],
        tables,
        explanations,
    )
