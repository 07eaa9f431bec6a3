"""Legends and colour bars: below and beside a figure of our own, and inside the user's axes."""

import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle

from adaptive.plots.style.axes import inches, is_obvious
from adaptive.plots.style.palette import Look
from adaptive.plots.style.rc import changed
from adaptive.plots.style.text import wrapped

LABEL_SHARE = 0.7
"""A label in a legend is wrapped at this share of the axes' width."""
_MOST_COLUMNS = 4
_MOST_COVERED = 0.3
"""A legend that wasn't asked for may cover this share of the user's axes."""
_BAR = 0.36
_SHADES = 32
"""A colour bar inside the user's axes takes this share of their width, in this many shades."""
_SMALL_AXES = 3.0
"""In axes narrower than this many inches, a legend of the usual size would hide much of the plot."""


def add_keys(axes: list[Any], look: Look, shared: bool) -> float:
    """Give the axes their legends, or one for all if they are `shared`. Returns the inches taken below the figure."""
    place = look.options.get("legend")
    if place is False:
        return 0.0
    _colour_keys(axes, look, shared)
    if look.own and place in (None, True, "outside"):
        return _below(axes[0].figure, _entries(axes))
    for group in [axes] if shared else [[ax] for ax in axes]:
        entries = _entries(group)
        if place is None:
            entries = {label: handle for label, handle in entries.items() if not is_obvious(handle)}
        if not entries:
            continue
        ax = group[-1]
        legend = _legend(ax, entries, place if isinstance(place, str) else look.corners.get(ax))
        if place is None and np.prod(legend.get_window_extent().size / ax.figure.dpi / inches(ax)) > _MOST_COVERED:
            legend.remove()
            remedy = "Ask for it with legend='outside' or legend=True, or do without by legend=False."
            warnings.warn(f"The key is left out, as it would hide much of these axes. {remedy}", stacklevel=5)
    return 0.0


def _entries(axes: list[Any]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    return entries


def _legend(ax: Any, entries: dict[str, Any], place: Any) -> Any:
    width, _ = inches(ax)
    style: dict[str, Any] = {"fontsize": "x-small" if width < _SMALL_AXES else "small", "framealpha": 0.9}
    style |= {"handlelength": 1.5, "handletextpad": 0.5, "borderpad": 0.3, "labelspacing": 0.3, "borderaxespad": 0.4}
    style = {name: value for name, value in style.items() if not changed(f"legend.{name}")}
    if place == "outside":
        style |= {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0, "frameon": False}
    elif isinstance(place, str):
        style["loc"] = place
    else:
        style["loc"] = mpl.rcParams["legend.loc"]  # Naming "best" silences matplotlib's warning that it is slow.
    size = style.get("fontsize", mpl.rcParams["legend.fontsize"])
    labels = [wrapped(label, LABEL_SHARE * width, size) for label in entries]
    legend = ax.legend(list(entries.values()), labels, **style)
    legend.set_zorder(10)
    legend.set_in_layout(place == "outside")
    return legend


def _below(figure: Any, entries: dict[str, Any]) -> float:
    """One legend in as few rows as the figure's width allows."""
    if not entries:
        return 0.0
    width = figure.get_figwidth()
    count = len(entries)
    labels = [wrapped(label, width - 0.6, mpl.rcParams["legend.fontsize"]) for label in entries]
    style = {"loc": "outside lower center", "frameon": False, "columnspacing": 1.2, "handletextpad": 0.5}
    for columns in range(min(count, _MOST_COLUMNS), 0, -1):
        rows = -(-count // columns)
        legend = figure.legend(list(entries.values()), labels, ncols=-(-count // rows), **style)
        size = legend.get_window_extent().size / figure.dpi
        if size[0] < width - 0.1 or columns == 1:
            break
        legend.remove()
    return float(size[1]) + 0.08


def _colour_keys(axes: list[Any], look: Look, shared: bool) -> None:
    for ax, image, label in look.scales[-1:] if shared else look.scales:
        if look.own or look.options.get("legend") == "outside":
            extend = "both" if hasattr(image.norm, "halfrange") else "neither"
            if shared and look.own:
                ax.figure.colorbar(image, ax=axes, extend=extend, label=label, aspect=30, pad=0.02)
            else:
                bar = ax.inset_axes([1.03, 0, 0.12 / inches(ax)[0], 1])
                ax.figure.colorbar(image, cax=bar, extend=extend, label=wrapped(label, inches(ax)[1]))
        else:
            _inner_bar(ax, look, image, label)


def _inner_bar(ax: Any, look: Look, image: Any, label: str) -> None:
    """A slim colour bar in the lower right corner, with its two ends and its label on a pale ground."""
    (width, height) = inches(ax)
    size = FontProperties(size="x-small").get_size_in_points()
    line = 1.3 * size / 72 / height
    label = wrapped(label, _BAR * width, size)
    left = 0.97 - _BAR
    length = _BAR
    top = 0.03 + line * (1.6 + len(label.splitlines()))
    on_top = {"transform": ax.transAxes, "zorder": 9, "in_layout": False}
    ground: dict[str, Any] = {"facecolor": look.paper, "edgecolor": "none", "alpha": 0.85}
    ax.add_artist(Rectangle((left - 0.02, 0.01), length + 0.04, top, **ground, **on_top))
    ends = image.norm.vmin, image.norm.vmax
    for i, value in enumerate(np.linspace(*ends, _SHADES)):
        corner = (left + length * i / _SHADES, 0.03 + line)
        colour = image.to_rgba(value)
        ax.add_artist(Rectangle(corner, length / _SHADES, line / 2, color=colour, linewidth=0.2, **on_top))
    words = {"fontsize": size, "va": "bottom", "color": look.ink, **on_top}
    for x, value, side in zip((left, left + length), ends, ("left", "right"), strict=True):
        ax.text(x, 0.02, f"{float(f'{value:.2g}'):g}".replace("-", "−"), ha=side, **words)
    ax.text(left + length / 2, 0.03 + 1.6 * line, label, ha="center", **words)
    look.corners.setdefault(ax, "upper left")
