"""Checks on the values that a model returns when it runs in Python."""

import math
from typing import Any

import numpy as np

from adaptive.compiler.layout.return_values import square_matrix
from adaptive.compiler.model.faults import Fault
from adaptive.compiler.translate.ieee_math import wide_log
from adaptive.core.arrays import Array
from adaptive.core.constants import HUGE
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec

_NEGATIVE_BY_ROUNDING = 1e-14
"""With many stages, a negative matrix entry counts as rounding if its size is below this share of the largest entry.

Functions such as `expm` produce such entries.
"""


def checked_matrix(spec: ModelSpec, species_spec: SpeciesSpec, growth: Any) -> Any:
    """Return the value of a species' `growth` as a dense or sparse matrix, of shape (stages, stages).

    Raise a Fault if an entry is negative, unless it is on a flow's diagonal.
    """
    stages = species_spec.size
    matrix = square_matrix(growth, stages)
    if not isinstance(matrix, np.ndarray):
        transfers = matrix.data
        if spec.continuous:
            row_of_entry = np.repeat(np.arange(stages), np.diff(matrix.indptr))
            transfers = transfers[row_of_entry != matrix.indices]
    elif spec.continuous:  # All but the diagonal, without a copy.
        transfers = matrix.ravel()[1:].reshape(stages - 1, stages + 1)[:, :-1]
    else:
        transfers = matrix
    least = transfers.min() if transfers.size else 0.0
    if least < 0:
        is_rounding = species_spec.many_stages and least > -_NEGATIVE_BY_ROUNDING * transfers.max()
        if not is_rounding:
            raise Fault("negative", species_spec.growth, least)
        if not spec.continuous:
            return abs(matrix)
    return matrix


def checked_wide_values(spec: ModelSpec, names: list[str], values: Any) -> list[float]:
    """Return numbers of unlimited range as floats. A map's values become logarithms, unless they may be negative.

    `names` has, for each value, the state or the method that it comes from. Raise a Fault for a value that is NaN or
    too large, or that is negative but needs a logarithm.
    """
    checked = []
    for name, value in zip(names, values, strict=True):
        is_logged = not (spec.continuous or name in spec.signed)
        if value < 0 and is_logged:
            raise Fault("negative", name, value)
        is_finite = value < math.inf if is_logged else abs(value) < HUGE
        if not is_finite:
            raise Fault("number", name, value * math.inf)  # The message shows inf, -inf or nan.
        checked.append(float(wide_log(value) if is_logged else value))
    return checked


def is_plainly_valid(spec: ModelSpec, out: Array) -> bool:
    """True if a model's output is all finite, and in a map all positive. False means that it needs a closer look."""
    return bool(np.isfinite(out).all() and (spec.continuous or (out > 0).all()))
