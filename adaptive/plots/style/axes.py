"""The scales, ticks and sizes of axes."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker

from adaptive.core.arrays import Array
from adaptive.plots.style.text import POINTS_PER_INCH, font_points
from adaptive.results.scales import is_log

LOG_SCALE_RATIO = 100
"""Values get a log scale if the greatest is over this many times the least, which a linear scale would show as 0."""

_MIN_TICK_SPACING = 3.8
"""The distance between ticks that leaves space for their labels, in units of the font's size."""


def scale_for_values(*columns: Array) -> str:
    """Return "log" if no value is negative and the positive ones span over `LOG_SCALE_RATIO`, or else "linear"."""
    values = np.concatenate([[], *columns])
    positive = values[values > 0]
    if positive.size and values.min() >= 0 and positive.max() > LOG_SCALE_RATIO * positive.min():
        return "log"
    return "linear"


def scale_for_range(inputs: Mapping[str, Any], low: float) -> str:
    """Return "log" or "linear": the scale that the analysis with these `inputs` used for a range from `low` up."""
    return "log" if is_log(inputs, low) else "linear"


def axes_inches(ax: Any) -> tuple[float, float]:
    """Return the width and height of some axes, as far as they are known before the figure is laid out."""
    width, height = ax.get_position().size * ax.figure.bbox.size / ax.figure.dpi
    return float(width), float(height)


def cell_edges(centres: Array) -> Array:
    """Return the n + 1 edges of the cells around n values: halfway between neighbours, and at the two outer values."""
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def tidy_log_ticks(ax: Any) -> None:
    """Label a log axis in plain numbers if it spans less than two powers of ten.

    There matplotlib would label the minor ticks with powers, which run into each other.
    """
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and 0 < low < high < 100 * low:
            locator = ticker.LogLocator(subs=(1, 2, 5)) if high > 5 * low else ticker.MaxNLocator(4)
            axis.set(major_locator=locator, major_formatter=ticker.FormatStrFormatter("%g"))
            axis.set_minor_formatter(ticker.NullFormatter())


def match_ticks(ax: Any) -> None:
    """Allow both linear axes of a square plot the same number of ticks, with space for their labels."""
    spacing_points = _MIN_TICK_SPACING * font_points(mpl.rcParams["xtick.labelsize"])
    intervals = int(np.clip(POINTS_PER_INCH * min(axes_inches(ax)) / spacing_points, 2, 6))
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "linear":
            axis.set_major_locator(ticker.MaxNLocator(intervals, steps=[1, 2, 5, 10]))
