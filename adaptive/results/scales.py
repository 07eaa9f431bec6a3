"""Conversions between the values of a trait or a parameter and positions on its linear or log scale."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptive.core.arrays import Array


def is_log(inputs: Mapping[str, Any], low: float) -> bool:
    """True if the analysis was asked for a log scale, and a range whose least value is `low` can have one."""
    return bool(inputs.get("log") and low > 0)


def spaced_on_scale(low: float, high: float, count: int, log: bool) -> Array:
    """Return `count` values from `low` to `high`, evenly spaced on a log or a linear scale."""
    return np.geomspace(low, high, count) if log else np.linspace(low, high, count)


def to_scale(values: Array, log: bool) -> Array:
    """Return the positions of values along their scale: their logarithms if `log`, or else the values themselves."""
    return np.log(values) if log else values


def from_scale(positions: Array, log: bool) -> Array:
    """Return the values at these positions along a log or a linear scale. This is the inverse of `to_scale`."""
    return np.exp(positions) if log else positions
