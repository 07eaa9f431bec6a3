"""The regressions of Hanski et al. and their claims about generalists, and how our results are judged against them.

The paper states no start, no length of run and no test of stability, and its field data reach us through a poor scan.
So we can't expect to match its printed digits. We judge each coefficient by the standard error that the paper gives.
A measure is "CL", the length of the vole cycle, or "MM", its amplitude.
"""

from typing import NamedTuple

import numpy as np

import adaptive
from adaptive.core.arrays import Array
from adaptive.core.settings import Options
from adaptive.results.reproduction import Claim
from scenarios.papers.hanski.grids import GRIDS, Case, cycle_measures
from scenarios.papers.hanski.model import SCENARIOS, Predators
from scenarios.papers.hanski.regression import Fit
from scenarios.papers.hanski.stability import hopf_period, trace

PUBLISHED = {
    (2, "CL"): ((0.087, 4.46), (0.218, 1.53), (-1.632, -3.72), (-9.003, -7.02)),
    (2, "MM"): ((0.053, 15.51), (0.265, 10.52), (-0.011, -0.14), (-1.869, -8.21)),
    (3, "CL"): ((-0.079, -1.88), (-0.431, -3.08), (-7.667, -19.07), (-0.066, -4.98)),
    (3, "MM"): ((0.257, 8.57), (0.368, 3.67), (-2.16, -7.50), (-0.049, -5.14)),
}
"""The paper's Tables 2 and 3, which regress each measure of the model's cycle on four of its parameters.

The key is (the table's number, the measure). The value has a (coefficient, t-value) for each parameter, in the order of
`GRIDS[table]`.
"""
_PUBLISHED_R2 = {(2, "CL"): 0.61, (2, "MM"): 0.82}
_SIGNIFICANT_T = 2
"""The least absolute t-value that counts as significant.

In the paper's tables, exactly the coefficients with a smaller t-value have P > 0.05.
"""
_PRESSURE_SHARES = np.linspace(0, 0.85, 6)
"""The generalist pressures G that are tried, as shares of the pressure at which the cycle ends in a Hopf bifurcation.

They stop short of 1 because cycles settle slowly near the bifurcation.
"""
_MAX_PRESSURE = 100
"""The upper end of the bracket in G within which a Hopf point is sought."""


class _FieldRegression(NamedTuple):
    """A regression of field data on latitude, from Table 4. The errors are standard errors. `t` is for the slope."""

    intercept: float
    intercept_error: float
    slope: float
    slope_error: float
    t: float
    r2: float


_PUBLISHED_FIELD = {
    "MM": _FieldRegression(intercept=-8.91, intercept_error=2.64, slope=0.19, slope_error=0.04, t=4.57, r2=0.39),
    "CL": _FieldRegression(intercept=-5.60, intercept_error=1.57, slope=0.14, slope_error=0.02, t=5.81, r2=0.51),
}


def coefficient_claim(name: str, paper: float, paper_t: float, ours: float, our_t: float) -> Claim:
    """Judge whether our coefficient is within a standard error of the paper's, if the paper finds it significant."""
    if abs(paper_t) < _SIGNIFICANT_T:
        agrees = None
        criterion = "the paper finds no significant effect, so there is no sign to match"
    else:
        stderr = abs(paper / paper_t)
        agrees = bool(abs(ours - paper) <= stderr)
        criterion = f"within {stderr:.3g}, the paper's standard error"
    return Claim(name, f"{paper:g} (t {paper_t:g})", f"{ours:.4f} (t {our_t:.2f})", agrees, criterion)


def regression_claims(table: int, measure: str, ours: Fit) -> list[Claim]:
    """Return a claim for each slope of a regression in Table 2 or 3, and an unscored one for any published R²."""
    claims = []
    slopes = zip(GRIDS[table], PUBLISHED[table, measure], ours.coefficients[1:], ours.t[1:], strict=True)
    for parameter, (paper_slope, paper_t), our_slope, our_t in slopes:
        name = f"Table {table}: {measure} on {parameter}"
        claims.append(coefficient_claim(name, paper_slope, paper_t, our_slope, our_t))
    if (table, measure) in _PUBLISHED_R2:
        claims.append(
            Claim(
                f"Table {table}: R² of {measure}",
                paper=f"{_PUBLISHED_R2[table, measure]:g}",
                ours=f"{ours.r2:.3f}",
                agrees=None,
                criterion="this fit is scored by its coefficients",
            )
        )
    return claims


def field_claim(measure: str, ours: Fit) -> Claim:
    """Judge whether both coefficients of our regression on latitude are within a standard error of Table 4's."""
    paper = _PUBLISHED_FIELD[measure]
    intercept, slope = ours.coefficients
    intercept_agrees = abs(intercept - paper.intercept) <= paper.intercept_error
    slope_agrees = abs(slope - paper.slope) <= paper.slope_error
    return Claim(
        f"Table 4: {measure}",
        paper=f"{paper.intercept:.2f} + {paper.slope:g} lat, t {paper.t:g}, R² {paper.r2:g}",
        ours=f"{intercept:.3f} + {slope:.4f} lat, t {ours.t[1]:.2f}, adjusted R² {ours.adjusted_r2:.3f}",
        agrees=bool(intercept_agrees and slope_agrees),
        criterion=f"intercept within {paper.intercept_error:g} and slope within {paper.slope_error:g}, "
        "the paper's standard errors",
    )


def _hopf_pressure(parameters: dict[str, float]) -> float:
    """Return the generalist pressure G at which the unstable equilibrium of these parameters turns stable."""
    from scipy.optimize import brentq

    return float(brentq(lambda G: trace(Predators(**parameters, G=G)), 0, _MAX_PRESSURE))


def _cycles_under_pressure(parameters: dict[str, float], pressures: Array, options: Options) -> Array:
    """Return CL and MM at each generalist pressure G, in shape (pressures, 2). The generalists take G X² voles."""
    scenario = SCENARIOS[0].set(**parameters)
    sweep = adaptive.sweep(scenario, {"G": list(pressures), "F": [0.0]}, **(Options(starts=1) | options))
    cycles = [cycle_measures(attractors[0]) for attractors in sweep.attractors]
    return np.array([[cycle["CL"], cycle["MM"]] for cycle in cycles])


def generalist_claims(cases: list[Case], options: Options) -> list[Claim]:
    """Judge whether generalist predators reduce the length and the amplitude of the vole cycle.

    `cases` are the sets of parameters behind Table 2. Only those with an unstable equilibrium are used.
    """
    unstable = [case for case in cases if case["unstable"]]
    damped_count = 0
    length_ratios = []  # The cycle's length at the Hopf point, over its length without generalists.
    for case in unstable:
        parameters = {name: case[name] for name in GRIDS[2]}
        hopf_pressure = _hopf_pressure(parameters)
        measures = _cycles_under_pressure(parameters, hopf_pressure * _PRESSURE_SHARES, options)
        if (np.diff(measures, axis=0) < 0).all():
            damped_count += 1
        length_ratios.append(hopf_period(Predators(**parameters, G=hopf_pressure)) / case["CL"])
    least, median, most = np.nanquantile(length_ratios, [0, 0.5, 1])
    steps = len(_PRESSURE_SHARES) - 1
    return [
        Claim(
            "More generalists",
            paper="shorten and shrink the cycle",
            ours=f"both fall in {damped_count} of {len(unstable)} cases",
            agrees=damped_count == len(unstable),
            criterion=f"in every unstable case of Table 2, CL and MM fall at each of {steps} steps of G",
        ),
        Claim(
            "CL, before the cycle ends",
            paper="decreases up to 30-40% of its initial value",
            ours=f"{least:.0%} to {most:.0%} of it is left at the Hopf point; median {median:.0%}",
            agrees=None,
            criterion="the words could mean by or to 30-40%",
        ),
    ]
