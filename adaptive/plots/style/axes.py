"""Scales, arrows and sizes of axes."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch

from adaptive.core.arrays import Array
from adaptive.plots.style.palette import Look
from adaptive.results.scales import is_log

OBVIOUS = "obvious"
"""The id of an entry that a legend in the user's axes can do without, as the plot itself explains it."""
_TICK_ROOM = 3.8
"""The least distance between ticks, in units of the font's size."""


def is_obvious(handle: Any) -> bool:
    return isinstance(handle, Artist) and handle.get_gid() == OBVIOUS


def scale_for(*columns: Array) -> str:
    """A log scale for positive values that span more than a factor of 100."""
    values = np.concatenate([[], *columns])
    positive = values[values > 0]
    return "log" if positive.size and values.min() >= 0 and positive.max() > 100 * positive.min() else "linear"


def scale_name(inputs: Mapping[str, Any], low: float) -> str:
    """The scale of an axis whose range starts at `low`."""
    return "log" if is_log(inputs, low) else "linear"


def inches(ax: Any) -> tuple[float, float]:
    """The width and height of some axes, as far as they are known before the figure is laid out."""
    width, height = ax.get_position().size * ax.figure.bbox.size / ax.figure.dpi
    return float(width), float(height)


def tidy_log_ticks(ax: Any) -> None:
    """Over less than two powers of ten, matplotlib labels minor ticks with powers, which run into each other."""
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and 0 < low < high < 100 * low:
            steps = ticker.LogLocator(subs=(1, 2, 5)) if high > 5 * low else ticker.MaxNLocator(4)
            axis.set(major_locator=steps, major_formatter=ticker.FormatStrFormatter("%g"))
            axis.set_minor_formatter(ticker.NullFormatter())


def even_ticks(ax: Any) -> None:
    """As many ticks up a square as across it, with room for their labels."""
    size = FontProperties(size=mpl.rcParams["xtick.labelsize"]).get_size_in_points()
    spaces = int(np.clip(72 * min(inches(ax)) / (_TICK_ROOM * size), 2, 6))
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "linear":
            axis.set_major_locator(ticker.MaxNLocator(spaces, steps=[1, 2, 5, 10]))


def arrow(ax: Any, start: Any, end: Any, colour: Any, width: float, gap: float = 0, **style: Any) -> None:
    """An arrow between two points, which stops `gap` points short of each and leaves the limits alone."""
    shape: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 9, "shrinkA": gap, "shrinkB": gap, "zorder": 3}
    ax.add_artist(FancyArrowPatch(tuple(start), tuple(end), color=colour, linewidth=width, **shape | style))


def arrow_entry(ax: Any, colour: Any, label: str, marker: str = r"$\rightarrow$") -> None:
    ax.plot([], [], marker=marker, markersize=10, markeredgewidth=0, linestyle="none", color=colour, label=label)


def directions(ax: Any, look: Look, x: Array, y: Array, across: Array, up: Array, label: str) -> None:
    """Arrows of one length for a field of rates, which have a row for each y. The axes' limits must be set."""
    shares = []
    for rates, places, axis in ((across, x, ax.xaxis), (up, y[:, None], ax.yaxis)):
        low, high = axis.get_view_interval()
        shares.append(rates / (places * np.log(high / low) if axis.get_scale() == "log" else high - low))
    width, height = inches(ax)
    with np.errstate(invalid="ignore", over="ignore"):
        u = shares[0] * width
        v = shares[1] * height
        u, v = u / np.hypot(u, v), v / np.hypot(u, v)
    if np.isfinite(u).any():
        colour = look.grey(0.6)
        ax.quiver(x, y, u, v, color=colour, pivot="mid", scale=1.7 * max(len(x), 12), width=0.004, headwidth=4)
        arrow_entry(ax, colour, label)
        ax.lines[-1].set_gid(OBVIOUS)


def zero_line(ax: Any, x: Array, y: Array, field: Array, pen: dict[str, Any], label: str) -> None:
    """The line along which a field, with a row for each y, changes sign, if it does."""
    known = np.ma.masked_invalid(field)
    if known.count() and known.min() < 0 < known.max():
        style = {"colors": [pen["color"]], "linestyles": [pen["linestyle"]], "linewidths": pen["linewidth"]}
        if any(len(line.vertices) for line in ax.contour(x, y, known, [0], **style).get_paths()):
            ax.plot([], [], **pen, label=label)
