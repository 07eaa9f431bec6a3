"""Least squares, and the paper's field data."""

import csv
from importlib import resources
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array


class Fit(NamedTuple):
    """Coefficients and their t-values, the intercept first."""

    coefficients: Array
    t: Array
    r2: float
    adjusted_r2: float
    n: int


def regress(predictors: Array, response: Array, weights: Array | None = None) -> Fit:
    design = np.column_stack([np.ones(len(response)), predictors])
    weights = np.ones(len(response)) if weights is None else weights
    inverse = np.linalg.inv(design.T * weights @ design)
    coefficients = inverse @ (design.T * weights @ response)
    n = len(response)
    freedom = len(response) - design.shape[1]
    residual = weights @ (response - design @ coefficients) ** 2
    unexplained = residual / (weights @ (response - np.average(response, weights=weights)) ** 2)
    t = coefficients / np.sqrt(inverse.diagonal() * residual / freedom)
    return Fit(coefficients, t, 1 - unexplained, 1 - unexplained * (n - 1) / freedom, n)


def field_data() -> dict[str, Array]:
    """The 32 series that the paper's exclusions and merges leave: lat, years, CL, and MM as a plain ratio."""
    with (resources.files(__package__) / "appendix.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["use"] == "1"]
    names = {"lat": "lat", "years": "years", "CL": "CL_used", "MM": "MM_used"}
    return {name: np.array([float(row[column]) for row in rows]) for name, column in names.items()}
