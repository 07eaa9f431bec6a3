"""Hanski, Hansson & Henttonen's results, recomputed, and their figures redrawn.

The paper measures a vole cycle by its length CL, and its amplitude MM = ln(maximum / minimum density).
"""

import itertools
from typing import Unpack

import numpy as np

import adaptive
from adaptive.core.arrays import Array
from adaptive.core.settings import Options
from adaptive.results.charts import Chart, Panel, layer
from adaptive.results.reproduction import Reproduction
from adaptive.results.sheets import Sheet
from scenarios.papers.hanski import claims
from scenarios.papers.hanski.grids import GRIDS, Case, fit_grid, simulate_grid
from scenarios.papers.hanski.model import SCENARIOS
from scenarios.papers.hanski.regression import Fit, field_data, regress


def _figure_2(cases: list[Case]) -> Chart:
    """Return Fig. 2: a curve of mean (CL, MM) for each parameter of Table 2, where the equilibrium is unstable."""
    cycling = [case for case in cases if case["unstable"] and case["kind"] == "cycle"]
    layers = []
    for style, (name, values) in enumerate(GRIDS[2].items()):
        means = {}
        for value in values:
            measures = [(case["CL"], case["MM"]) for case in cycling if case[name] == value]
            if measures:
                means[value] = np.mean(measures, axis=0)
        lengths, amplitudes = np.array(list(means.values())).T
        label = f"{name} from {min(means):g} (large mark) to {max(means):g}"
        layers.append(layer("both", lengths, amplitudes, label, style=style))
        layers.append(layer("start", lengths[:1], amplitudes[:1], style=style))
    caption = "Fig. 2: mean cycle length and amplitude at each value of a parameter, over all values of the others."
    return Chart("figure-2", caption, [Panel("", "cycle length", "ln(max / min)", layers)])


def _field_figure(number: int, label: str, latitudes: Array, response: Array, fit: Fit) -> Chart:
    """Return Fig. 3 or 4: a measure of each field series against its latitude, with the regression line."""
    intercept, slope = fit.coefficients
    ends = np.array([55.5, 69.5])
    layers = [
        layer("points", latitudes, response, "field series", style=3),
        layer("line", ends, intercept + slope * ends, "regression, weighted by years"),
    ]
    caption = (
        f"Fig. {number}: {label} against latitude. The data are the paper's, decoded from a scan with some doubts."
    )
    return Chart(f"figure-{number}", caption, [Panel("", "latitude (°N)", label, layers)])


def _effort_chart(options: Options) -> Chart:
    """Return the chart of our extension: the voles' singular hiding effort u, against generalist pressure G."""
    grid = [0, 0.1, 0.2, 0.3, 0.4, 0.43, 0.5, 0.6, 0.8, 1.0, 1.5, 2.0]
    sweep = adaptive.sweep(SCENARIOS[0], {"G": grid}, "u", range=(0.2, 0.6), **(Options(starts=1) | options))
    pressures = np.repeat(grid, [len(points) for points in sweep.singular])
    singular_points = list(itertools.chain.from_iterable(sweep.singular))
    efforts = np.array([point.traits["u"] for point in singular_points])
    steady = np.array([point.attractor == "equilibrium" for point in singular_points], dtype=bool)
    layers = [
        layer("line", pressures, efforts, style=4),
        layer("points", pressures[~steady], efforts[~steady], "resident cycles", style=0),
        layer("points", pressures[steady], efforts[steady], "resident at equilibrium", style=1),
    ]
    caption = "Our extension, not in the paper: the anti-predator effort that evolves along the generalist gradient."
    return Chart("evolved-effort", caption, [Panel("", "generalist pressure G", "singular effort u", layers)])


def _regressions_sheet(cases: dict[int, list[Case]]) -> Sheet:
    """Return a row for each slope in Tables 2 and 3, fitted without and with the cycles about stable equilibria."""
    rows = []
    for table, measure, any_cycle in itertools.product(GRIDS, ("CL", "MM"), (False, True)):
        fit = fit_grid(table, cases[table], measure, any_cycle)
        for parameter, coefficient, t in zip(GRIDS[table], fit.coefficients[1:], fit.t[1:], strict=True):
            rows.append(
                {
                    "table": table,
                    "measure": measure,
                    "cases": "any cycle" if any_cycle else "unstable",
                    "n": fit.n,
                    "R2": fit.r2,
                    "parameter": parameter,
                    "coefficient": coefficient,
                    "t": t,
                }
            )
    return Sheet.of(rows)


def _count_bistable(cases: list[Case]) -> int:
    """Return the number of cases that cycle although their equilibrium is stable."""
    return sum(case["kind"] == "cycle" and not case["unstable"] for case in cases)


def reproduce(**options: Unpack[Options]) -> Reproduction:
    """Return the paper's claims against our results, with its figures and tables and our extension."""
    cases = {table: simulate_grid(table, **options) for table in GRIDS}

    field = field_data()
    amplitudes = np.log(field["MM"])
    amplitude_fit = regress(field["lat"], amplitudes, weights=field["years"])
    length_fit = regress(field["lat"], field["CL"], weights=field["years"])

    judged = []
    for table, measure in claims.PUBLISHED:
        judged += claims.regression_claims(table, measure, fit_grid(table, cases[table], measure))
    judged += claims.generalist_claims(cases[2], options)
    judged += [claims.field_claim("MM", amplitude_fit), claims.field_claim("CL", length_fit)]

    charts = [
        _figure_2(cases[2]),
        _field_figure(3, "ln(max / min)", field["lat"], amplitudes, amplitude_fit),
        _field_figure(4, "cycle length (years)", field["lat"], field["CL"], length_fit),
        _effort_chart(options),
    ]
    tables = {
        "regressions": _regressions_sheet(cases),
        "table-2-grid": Sheet.of(cases[2]),
        "table-3-grid": Sheet.of(cases[3]),
    }
    bistable = {table: _count_bistable(cases[table]) for table in GRIDS}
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
        f"We keep the cases whose equilibrium is unstable. In {bistable[2]} more of Table 2 and {bistable[3]} of "
        "Table 3, a cycle surrounds a stable equilibrium; regressions.csv also has the fits with those.",
    ]
    return Reproduction(
        "Hanski, Hansson & Henttonen (1991)",
        claims=judged,
        findings=findings,
        charts=charts,
        tables=tables,
        explanations=explanations,
    )
