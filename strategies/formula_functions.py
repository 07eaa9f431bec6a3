"""The functions that a formula may call. They are compiled with it, as a user's code is."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


def _clip(x: float, low: float, high: float) -> float:
    if x < low:
        return low
    return high if x > high else x


def _threshold(x: float, at: float, below: float, above: float) -> float:
    return below if x < at else above


def _linear(x: float, start: float, end: float, first: float, last: float) -> float:
    """Return a ramp from `first` at x = `start` to `last` at x = `end`, flat beyond. With equal ends it is a step."""
    if end == start:
        return _threshold(x, start, first, last)
    share = _clip((x - start) / (end - start), 0.0, 1.0)
    return first + (last - first) * share


def _logistic(x: float, at: float = 0.0, slope: float = 1.0, low: float = 0.0, high: float = 1.0) -> float:
    return low + (high - low) / (1 + math.exp(-slope * (x - at)))


def _minimum(a: float, b: float) -> float:
    """Return the smaller number, or NaN if either is NaN. Python's `min` could hide a NaN."""
    return a if a < b or a != a else b


def _maximum(a: float, b: float) -> float:
    """Return the larger number, or NaN if either is NaN. Python's `max` could hide a NaN."""
    return a if a > b or a != a else b


class FormulaFunction(NamedTuple):
    """A function that formulas may call.

    fewest, most: how many arguments a formula may give it. If `most` is infinite, the function itself takes two, and
        is applied repeatedly.
    """

    function: Callable[..., Any]
    fewest: int = 1
    most: float = 1


# A formula computes both branches of a conditional, and the unused branch must not raise an error. So the table has
# NumPy's log, sqrt and so on, which return NaN where the functions of `math` would raise.
FUNCTIONS = {
    "min": FormulaFunction(_minimum, fewest=2, most=math.inf),
    "max": FormulaFunction(_maximum, fewest=2, most=math.inf),
    "abs": FormulaFunction(abs),
    "floor": FormulaFunction(np.floor),
    "ceil": FormulaFunction(np.ceil),
    "ln": FormulaFunction(np.log),
    "exp": FormulaFunction(np.exp),
    "log": FormulaFunction(np.log),
    "log10": FormulaFunction(np.log10),
    "sqrt": FormulaFunction(np.sqrt),
    "sin": FormulaFunction(np.sin),
    "cos": FormulaFunction(np.cos),
    "tanh": FormulaFunction(np.tanh),
    "clip": FormulaFunction(_clip, fewest=3, most=3),
    "threshold": FormulaFunction(_threshold, fewest=4, most=4),
    "linear": FormulaFunction(_linear, fewest=5, most=5),
    "logistic": FormulaFunction(_logistic, fewest=1, most=5),
}
