"""Putting a drawing's panels in a new figure, or in the user's axes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import matplotlib as mpl
import numpy as np

from adaptive.core.errors import InputError
from adaptive.plots.style.axes import inches, tidy_log_ticks
from adaptive.plots.style.legends import add_keys
from adaptive.plots.style.palette import Look
from adaptive.plots.style.rc import changed
from adaptive.plots.style.text import typeset, wrapped
from adaptive.results.plot_options import COLUMN_INCHES

Painter = Callable[[Any], None]

# The inches that ticks, labels and a title take in 9 points: beside the panels, and above and below them.
_SIDE_MARGIN = 0.62
_END_MARGINS = 0.72
_COLOUR_BAR = 0.8
_GAP = 0.14
_FLATTEST = 0.8
"""A figure that is made narrower keeps at least this share of its height."""


@dataclass(frozen=True)
class Drawing:
    """One figure: its file's name, its caption, and a painter for each panel, row by row. The first is the main one.

    width, height: the inches of the figure, and of each row's panels. A `square` drawing's height follows its width.
    ratios: the rows' heights, as shares of that.
    stacked: the panels are one above the other, and share their x axis.
    shared: they are alike, and share both axes and their key.
    titled_rows, colour_bar: room is needed for a title over each shared panel, and for a bar beside a square.
    alone: what to draw if there is room for only one panel, unless that is the first.
    """

    name: str
    caption: str
    panels: list[Painter]
    title: str = ""
    width: float = 5.0
    height: float = 2.4
    columns: int = 1
    ratios: list[float] = field(default_factory=list)
    square: bool = False
    stacked: bool = False
    shared: bool = False
    titled_rows: bool = False
    colour_bar: bool = False
    alone: Painter | None = None

    @property
    def rows(self) -> int:
        return math.ceil(len(self.panels) / self.columns)


def asked_width(options: Any) -> float | None:
    """The inches that the user wants a new figure to be wide, if any."""
    if "columns" in options:
        return COLUMN_INCHES[options["columns"]]
    size = _asked_size(options)
    return size[0] if size else None


def _asked_size(options: Any) -> tuple[float, float] | None:
    if "figsize" in options or ("columns" not in options and changed("figure.figsize")):
        width, height = options.get("figsize", mpl.rcParams["figure.figsize"])
        return width, height
    return None


def _size(drawing: Drawing, look: Look) -> tuple[float, float]:
    width = asked_width(look.options) or drawing.width
    rows = sum(drawing.ratios or [1] * drawing.rows)
    lettering = mpl.rcParams["font.size"] / 9
    height = drawing.height * min(max(width / drawing.width, _FLATTEST), 1 / _FLATTEST)
    if drawing.square:
        bar = _COLOUR_BAR if drawing.colour_bar else 0.0
        height = (width - (_SIDE_MARGIN + bar) * lettering - _GAP * (drawing.columns - 1)) / drawing.columns
    between = _GAP if drawing.stacked or drawing.shared else 0.55 * lettering
    if drawing.titled_rows:
        between += 0.2 * lettering
    return width, max(height, 0.5) * rows + between * (drawing.rows - 1) + _END_MARGINS * lettering


def fill_figure(figure: Any, drawing: Drawing, look: Look) -> Any:
    """Draw all the panels in an empty figure, at its size, and return the main one."""
    asked = _asked_size(look.options)
    figure.set_size_inches(asked or _size(drawing, look))
    figure.set_layout_engine("compressed" if drawing.square else "constrained")
    if drawing.shared:  # The labels of the ticks at two neighbours' ends would touch.
        figure.get_layout_engine().set(w_pad=0.06)
    margin = min(_SIDE_MARGIN / figure.get_figwidth(), 0.5)  # A first guess, for `inches`.
    places = figure.add_gridspec(drawing.rows, drawing.columns, height_ratios=drawing.ratios or None)
    figure.subplotpars.update(left=margin, right=0.98)
    axes = _divide(figure.add_subplot(places[0]), places, drawing)
    _paint(axes, drawing.panels, drawing, look, joined=True)
    below = add_keys(axes, look, drawing.shared)
    if not asked:
        figure.set_figheight(figure.get_figheight() + below)
    return axes[0]


def fill_axes(given: Any, drawing: Drawing, look: Look) -> Any:
    """Draw in the user's axes: one panel in one, or a panel in each of several. Returns the main one.

    One is divided only for panels that were asked for: PIPs over parameters, or `bifurcation`.
    """
    axes = list(np.ravel(np.asarray(given, object)))
    painters = drawing.panels
    joined = False
    if not axes or not all(isinstance(ax, mpl.axes.Axes) for ax in axes):
        raise InputError(f"ax must be matplotlib axes, or a list of them, but is {given!r}.")
    if len(axes) == 1 < len(painters) and (drawing.shared or look.options.get("bifurcation")):
        axes = _divide_place(axes[0], drawing)
        joined = True
    elif len(axes) == 1:
        painters = [drawing.alone or painters[0]]
    elif len(axes) != len(painters):
        count = f"{len(painters)} panels" if len(painters) > 1 else "one panel"
        raise InputError(f"The figure {drawing.name} has {count}, but {len(axes)} axes were given.")
    _paint(axes, painters, drawing, look, joined)
    add_keys(axes, look, drawing.shared)
    return axes[0]


def _divide_place(ax: Any, drawing: Drawing) -> list[Any]:
    if ax.get_subplotspec() is not None:
        places = ax.get_subplotspec().subgridspec(drawing.rows, drawing.columns, height_ratios=drawing.ratios or None)
    else:
        edges = dict(zip(("left", "bottom", "right", "top"), ax.get_position().extents, strict=True))
        places = ax.figure.add_gridspec(drawing.rows, drawing.columns, height_ratios=drawing.ratios or None, **edges)
    ax.set_subplotspec(places[0])
    return _divide(ax, places, drawing)


def _divide(first: Any, places: Any, drawing: Drawing) -> list[Any]:
    sharing = {"sharex": first if drawing.stacked or drawing.shared else None}
    sharing["sharey"] = first if drawing.shared else None
    return [first, *(first.figure.add_subplot(places[i], **sharing) for i in range(1, len(drawing.panels)))]


def _paint(axes: list[Any], painters: list[Painter], drawing: Drawing, look: Look, joined: bool) -> None:
    before = [ax.get_title() for ax in axes]
    for ax, painter in zip(axes, painters, strict=True):
        painter(ax)
        tidy_log_ticks(ax)
    if joined:
        _join(axes, drawing)
    _entitle(axes, drawing, look, before)
    for ax in axes:
        width, height = inches(ax)
        if len(axes) > 1 and joined and drawing.columns > 1:  # Each will lose some room to its ticks.
            width = width - 0.35
            height = height - 0.15
        labels = (ax.xaxis.label, width + 0.25), (ax.yaxis.label, height + 0.2), (ax.title, width + 0.3)
        for label, room in labels:
            label.set_text(wrapped(label.get_text(), room, label.get_fontsize()))
    if joined and drawing.stacked and len(axes) > 1:  # Their one x label is the lowest's, and so is a new one.
        axes[0].set_xlabel = axes[-1].set_xlabel
        axes[0].get_xlabel = axes[-1].get_xlabel


def _join(axes: list[Any], drawing: Drawing) -> None:
    """Leave out the labels of axes that a neighbour shows."""
    for i, ax in enumerate(axes):
        if (drawing.stacked or drawing.shared) and i + drawing.columns < len(axes):
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False, which="both")
        if drawing.shared and i % drawing.columns:
            ax.set_ylabel("")
            ax.tick_params(labelleft=False, which="both")
        if drawing.square and drawing.ratios:
            ax.set_box_aspect(drawing.ratios[i])  # So that all are as wide as the square.


def _entitle(axes: list[Any], drawing: Drawing, look: Look, before: list[str]) -> None:
    """Add the figure's title, or the user's. Ours gives way to a panel's, and to one that the axes already had."""
    first = axes[0]
    asked = look.options.get("title", True)
    titles = [ax.get_title(mpl.rcParams["axes.titlelocation"]) for ax in axes]
    several = len(axes) > 1 and any(titles) and not any(before)
    if asked is True:
        if not any(titles):
            first.set_title(drawing.title)
    elif not asked:
        if not several and not before[0]:
            first.set_title("")
    elif several and look.own:
        first.figure.suptitle(wrapped(typeset(asked), first.figure.get_figwidth()))
    else:
        first.set_title(f"{typeset(asked)}\n{titles[0]}" if several else typeset(asked))
