"""Linear regression by least squares, and the field data of Hanski et al."""

import csv
from importlib import resources
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array


class Fit(NamedTuple):
    """A linear regression on n observations. `coefficients` and their t-values start with the intercept's."""

    coefficients: Array
    t: Array
    r2: float
    adjusted_r2: float
    n: int


def regress(predictors: Array, response: Array, weights: Array | None = None) -> Fit:
    """Return the weighted least-squares fit of a response on predictors and an intercept.

    `response` and `weights` have shape (n,), and `predictors` has shape (n,) or (n, predictors).
    """
    n = len(response)
    if weights is None:
        weights = np.ones(n)
    design = np.column_stack([np.ones(n), predictors])
    inverse = np.linalg.inv(design.T * weights @ design)
    coefficients = inverse @ (design.T * weights @ response)

    degrees_of_freedom = n - design.shape[1]
    residual_squares = weights @ (response - design @ coefficients) ** 2
    total_squares = weights @ (response - np.average(response, weights=weights)) ** 2
    unexplained = residual_squares / total_squares
    stderrs = np.sqrt(inverse.diagonal() * residual_squares / degrees_of_freedom)
    return Fit(
        coefficients,
        t=coefficients / stderrs,
        r2=1 - unexplained,
        adjusted_r2=1 - unexplained * (n - 1) / degrees_of_freedom,
        n=n,
    )


def field_data() -> dict[str, Array]:
    """Return the paper's field data as columns of shape (32,): one entry for each series that its regressions use.

    `lat` is the latitude, `years` the length of the series, `CL` the cycle length in years, and `MM` the ratio of
    maximum to minimum density (not its logarithm).
    """
    with (resources.files(__package__) / "appendix.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["use"] == "1"]
    columns = {"lat": "lat", "years": "years", "CL": "CL_used", "MM": "MM_used"}
    return {name: np.array([float(row[column]) for row in rows]) for name, column in columns.items()}
