"""The paper's regressions, and how ours are judged against them.

The paper states no start, no length of run and no test of stability, and its field data reach us through a poor scan.
So we can't expect its digits, and use the other precision that it prints: each coefficient's standard error.
"""

from typing import NamedTuple

from adaptive.results.reproduction import Claim
from scenarios.papers.hanski.regression import Fit

# Each regression's coefficients with their t-values, in the order of the grid's parameters.
PUBLISHED = {
    (2, "CL"): ((0.087, 4.46), (0.218, 1.53), (-1.632, -3.72), (-9.003, -7.02)),
    (2, "MM"): ((0.053, 15.51), (0.265, 10.52), (-0.011, -0.14), (-1.869, -8.21)),
    (3, "CL"): ((-0.079, -1.88), (-0.431, -3.08), (-7.667, -19.07), (-0.066, -4.98)),
    (3, "MM"): ((0.257, 8.57), (0.368, 3.67), (-2.16, -7.50), (-0.049, -5.14)),
}
_R2 = {(2, "CL"): 0.61, (2, "MM"): 0.82}
# The paper's P is above 0.05 for just those coefficients whose t is below this.
_SIGNIFICANT = 2


class _Line(NamedTuple):
    """A regression on latitude, from Table 4."""

    intercept: float
    intercept_error: float
    slope: float
    slope_error: float
    t: float
    r2: float


_FIELD = {
    "MM": _Line(intercept=-8.91, intercept_error=2.64, slope=0.19, slope_error=0.04, t=4.57, r2=0.39),
    "CL": _Line(intercept=-5.60, intercept_error=1.57, slope=0.14, slope_error=0.02, t=5.81, r2=0.51),
}


def coefficient(claim: str, paper: float, t: float, ours: float, our_t: float) -> Claim:
    written = f"{paper:g} (t {t:g})", f"{ours:.4f} (t {our_t:.2f})"
    if abs(t) < _SIGNIFICANT:
        return Claim(claim, *written, None, "the paper finds no significant effect, so there is no sign to match")
    error = abs(paper / t)
    return Claim(claim, *written, bool(abs(ours - paper) <= error), f"within {error:.3g}, the paper's standard error")


def regression(table: int, measure: str, names: list[str], ours: Fit) -> list[Claim]:
    """The claims of one regression in Table 2 or 3, whose predictors have these names."""
    rows = zip(names, PUBLISHED[table, measure], ours.coefficients[1:], ours.t[1:], strict=True)
    claims = [coefficient(f"Table {table}: {measure} on {name}", *paper, b, t) for name, paper, b, t in rows]
    if r2 := _R2.get((table, measure)):
        reason = "this fit is scored by its coefficients"
        claims.append(Claim(f"Table {table}: R² of {measure}", f"{r2:g}", f"{ours.r2:.3f}", None, reason))
    return claims


def field(measure: str, ours: Fit) -> Claim:
    paper = _FIELD[measure]
    (intercept, slope) = ours.coefficients
    agrees = abs(intercept - paper.intercept) <= paper.intercept_error and abs(slope - paper.slope) <= paper.slope_error
    return Claim(
        f"Table 4: {measure}",
        f"{paper.intercept:.2f} + {paper.slope:g} lat, t {paper.t:g}, R² {paper.r2:g}",
        f"{intercept:.3f} + {slope:.4f} lat, t {ours.t[1]:.2f}, adjusted R² {ours.adjusted_r2:.3f}",
        bool(agrees),
        f"intercept within {paper.intercept_error:g} and slope within {paper.slope_error:g}, "
        "the paper's standard errors",
    )
