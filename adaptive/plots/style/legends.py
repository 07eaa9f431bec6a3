"""Legends and colour bars, which together are called keys.

In a figure that this package creates, they go below and beside the panels. In the user's axes, they go inside.
"""

import math
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.patches import Rectangle

from adaptive.plots.style.axes import axes_inches
from adaptive.plots.style.palette import Look
from adaptive.plots.style.rc import is_customised
from adaptive.plots.style.text import POINTS_PER_INCH, font_points, wrap

OBVIOUS = "obvious"
"""The matplotlib `gid` that marks an artist as understandable without a legend.

In the user's axes, the default legend leaves such artists out.
"""

LABEL_SHARE = 0.7
"""A label in a legend is wrapped at this share of the axes' width."""

_MAX_COLUMNS = 4
"""The most columns in a legend below a figure."""

_MAX_COVERED_SHARE = 0.3
"""A legend that wasn't asked for is left out if it would cover more than this share of the user's axes."""

_SMALL_AXES_INCHES = 3.0
"""Narrower axes get a legend in a smaller font, as the usual one would hide much of the plot."""

_INNER_BAR_SHARE = 0.36
"""The length of a colour bar inside the user's axes, as a share of their width."""

_INNER_BAR_SHADES = 32
"""The number of rectangles that make up a colour bar inside the user's axes."""


def is_obvious(handle: Any) -> bool:
    """True if a legend's entry is marked as `OBVIOUS`."""
    return isinstance(handle, Artist) and handle.get_gid() == OBVIOUS


def add_keys(axes: list[Any], look: Look, shared: bool) -> float:
    """Add the colour bars and legends, and return the inches of height that a legend takes below the figure.

    If the panels are `shared`, one colour bar and one legend serve them all.
    """
    option = look.options.get("legend")
    if option is False:
        return 0.0
    _add_colour_bars(axes, look, shared)
    if look.owns_figure and option in (None, True, "outside"):
        return _add_legend_below(axes[0].figure, _legend_entries(axes))
    groups = [axes] if shared else [[ax] for ax in axes]
    for group in groups:
        entries = _legend_entries(group)
        if option is None:
            entries = {label: handle for label, handle in entries.items() if not is_obvious(handle)}
        if not entries:
            continue
        ax = group[-1]
        place = option if isinstance(option, str) else look.legend_corners.get(ax)
        legend = _add_axes_legend(ax, entries, place)
        if option is None and np.prod(_legend_inches(legend) / axes_inches(ax)) > _MAX_COVERED_SHARE:
            legend.remove()
            remedy = "Ask for it with legend='outside' or legend=True, or do without by legend=False."
            warnings.warn(f"The key is left out, as it would hide much of these axes. {remedy}", stacklevel=5)
    return 0.0


def _legend_entries(axes: list[Any]) -> dict[str, Any]:
    """Return label -> handle for all that is labelled in some axes. A repeated label keeps its earliest handle."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        for handle, label in zip(handles, labels, strict=True):
            entries.setdefault(label, handle)
    return entries


def _legend_inches(legend: Any) -> Any:
    """Return a legend's width and height, as an array."""
    return legend.get_window_extent().size / legend.figure.dpi


def _add_axes_legend(ax: Any, entries: dict[str, Any], place: str | None) -> Any:
    """Give some axes a compact legend, and return it. `place` is "outside", one of matplotlib's places, or None."""
    width, _ = axes_inches(ax)
    compact: dict[str, Any] = {
        "fontsize": "x-small" if width < _SMALL_AXES_INCHES else "small",
        "framealpha": 0.9,
        "handlelength": 1.5,
        "handletextpad": 0.5,
        "borderpad": 0.3,
        "labelspacing": 0.3,
        "borderaxespad": 0.4,
    }
    style = {name: value for name, value in compact.items() if not is_customised(f"legend.{name}")}
    if place == "outside":
        style |= {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0, "frameon": False}
    elif place is not None:
        style["loc"] = place
    else:
        style["loc"] = mpl.rcParams["legend.loc"]  # Naming "best" silences matplotlib's warning that it is slow.
    font_size = style.get("fontsize", mpl.rcParams["legend.fontsize"])
    labels = [wrap(label, LABEL_SHARE * width, font_size) for label in entries]
    legend = ax.legend(list(entries.values()), labels, **style)
    legend.set_zorder(10)
    legend.set_in_layout(place == "outside")
    return legend


def _add_legend_below(figure: Any, entries: dict[str, Any]) -> float:
    """Put one legend below a figure, in as few rows as fit its width, and return the inches of height that it needs."""
    if not entries:
        return 0.0
    figure_width = figure.get_figwidth()
    labels = [wrap(label, figure_width - 0.6, mpl.rcParams["legend.fontsize"]) for label in entries]
    style = {"loc": "outside lower center", "frameon": False, "columnspacing": 1.2, "handletextpad": 0.5}
    for max_columns in range(min(len(entries), _MAX_COLUMNS), 0, -1):
        rows = math.ceil(len(entries) / max_columns)
        legend = figure.legend(list(entries.values()), labels, ncols=math.ceil(len(entries) / rows), **style)
        width, height = _legend_inches(legend)
        if width < figure_width - 0.1 or max_columns == 1:
            break
        legend.remove()
    return float(height) + 0.08


def _add_colour_bars(axes: list[Any], look: Look, shared: bool) -> None:
    """Add the colour bars that painters asked for. Panels that are `shared` have one scale, and get one bar."""
    scales = look.colour_scales[-1:] if shared else look.colour_scales
    for ax, image, label in scales:
        if not look.owns_figure and look.options.get("legend") != "outside":
            _add_inner_colour_bar(ax, look, image, label)
            continue
        is_signed = hasattr(image.norm, "halfrange")  # Such a scale stops short of the extreme values.
        extend = "both" if is_signed else "neither"
        if shared and look.owns_figure:
            ax.figure.colorbar(image, ax=axes, extend=extend, label=label, aspect=30, pad=0.02)
        else:
            bar_axes = ax.inset_axes([1.03, 0, 0.12 / axes_inches(ax)[0], 1])
            ax.figure.colorbar(image, cax=bar_axes, extend=extend, label=wrap(label, axes_inches(ax)[1]))


def _add_inner_colour_bar(ax: Any, look: Look, image: Any, label: str) -> None:
    """Draw a slim colour bar in the lower right corner of some axes, without adding axes to the user's figure.

    Its end values are below it, and its label above, on a pale background. Lengths are shares of the axes.
    """
    width, height = axes_inches(ax)
    font_size = font_points("x-small")
    line_height = 1.3 * font_size / POINTS_PER_INCH / height
    length = _INNER_BAR_SHARE
    left = 0.97 - length
    label = wrap(label, length * width, font_size)
    overlay = {"transform": ax.transAxes, "zorder": 9, "in_layout": False}

    background: dict[str, Any] = {"facecolor": look.paper, "edgecolor": "none", "alpha": 0.85}
    background_height = 0.03 + line_height * (1.6 + len(label.splitlines()))
    ax.add_artist(Rectangle((left - 0.02, 0.01), length + 0.04, background_height, **background, **overlay))

    low, high = image.norm.vmin, image.norm.vmax
    shade_width = length / _INNER_BAR_SHADES
    for i, value in enumerate(np.linspace(low, high, _INNER_BAR_SHADES)):
        corner = (left + length * i / _INNER_BAR_SHADES, 0.03 + line_height)
        colour = image.to_rgba(value)
        ax.add_artist(Rectangle(corner, shade_width, line_height / 2, color=colour, linewidth=0.2, **overlay))

    text_style = {"fontsize": font_size, "va": "bottom", "color": look.ink, **overlay}
    for x, value, side in ((left, low, "left"), (left + length, high, "right")):
        two_digits = float(f"{value:.2g}")
        ax.text(x, 0.02, f"{two_digits:g}".replace("-", "−"), ha=side, **text_style)
    ax.text(left + length / 2, 0.03 + 1.6 * line_height, label, ha="center", **text_style)
    look.legend_corners.setdefault(ax, "upper left")
