"""Marks that many figures use: arrows, direction fields, zero contours and error bands."""

from typing import Any

import numpy as np
from matplotlib.patches import FancyArrowPatch

from adaptive.core.arrays import Array
from adaptive.plots.style.axes import axes_inches
from adaptive.plots.style.legends import OBVIOUS
from adaptive.plots.style.palette import Look


def draw_arrow(ax: Any, start: Any, end: Any, colour: Any, width: float, gap: float = 0, **style: Any) -> None:
    """Draw an arrow that stops `gap` points short of each end, without changing the limits of the axes."""
    defaults: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 9, "shrinkA": gap, "shrinkB": gap, "zorder": 3}
    ax.add_artist(FancyArrowPatch(tuple(start), tuple(end), color=colour, linewidth=width, **(defaults | style)))


def add_arrow_to_legend(ax: Any, colour: Any, label: str, marker: str = r"$\rightarrow$") -> None:
    """Add an entry to the legend for arrows of this colour."""
    ax.plot([], [], marker=marker, markersize=10, markeredgewidth=0, linestyle="none", color=colour, label=label)


def draw_direction_field(ax: Any, look: Look, x: Array, y: Array, x_rates: Array, y_rates: Array, label: str) -> None:
    """Draw arrows of one length in the direction of (dx/dt, dy/dt). The scales and limits must be set first.

    `x_rates` and `y_rates` have the shape (len(y), len(x)).
    """
    x_shares = _as_shares_of_axis(x_rates, x, ax.xaxis)
    y_shares = _as_shares_of_axis(y_rates, y[:, None], ax.yaxis)
    width, height = axes_inches(ax)
    with np.errstate(invalid="ignore", over="ignore"):
        across = x_shares * width
        up = y_shares * height
        length = np.hypot(across, up)
        across = across / length
        up = up / length
    if np.isfinite(across).any():
        colour = look.grey(0.6)
        ax.quiver(x, y, across, up, color=colour, pivot="mid", scale=1.7 * max(len(x), 12), width=0.004, headwidth=4)
        add_arrow_to_legend(ax, colour, label)
        ax.lines[-1].set_gid(OBVIOUS)


def _as_shares_of_axis(rates: Array, values: Array, axis: Any) -> Array:
    """Convert the rates of change at some values into shares of an axis's length per unit of time."""
    low, high = axis.get_view_interval()
    span = values * np.log(high / low) if axis.get_scale() == "log" else high - low
    return np.asarray(rates / span)


def draw_zero_contour(ax: Any, x: Array, y: Array, field: Array, pen: dict[str, Any], label: str) -> None:
    """Draw the line along which a field of shape (len(y), len(x)) changes sign, if it does."""
    known = np.ma.masked_invalid(field)
    if not (known.count() and known.min() < 0 < known.max()):
        return
    style = {"colors": [pen["color"]], "linestyles": [pen["linestyle"]], "linewidths": pen["linewidth"]}
    contour = ax.contour(x, y, known, [0], **style)
    if any(len(path.vertices) for path in contour.get_paths()):
        ax.plot([], [], **pen, label=label)


def draw_with_error_band(ax: Any, x: Array, y: Array, stderr: Array, pen: dict[str, Any], label: str | None) -> None:
    """Draw a curve in a band of two standard errors, with gaps where it isn't finite."""
    y = np.where(np.isfinite(y), y, np.nan)
    ax.plot(x, y, **pen, label=label)
    ax.fill_between(x, y - 2 * stderr, y + 2 * stderr, color=pen["color"], alpha=0.25, linewidth=0)
