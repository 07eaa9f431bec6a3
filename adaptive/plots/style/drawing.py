"""The description of one figure, and the size that follows from it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import matplotlib as mpl

from adaptive.plots.style.rc import is_customised
from adaptive.results.plot_options import COLUMN_INCHES

Painter = Callable[[Any], None]
"""A function that draws one panel in the axes that it is given, and labels whatever belongs in the legend."""

_REFERENCE_POINTS = 9
"""The font size, in points, for which the margins below are given. Those that hold text scale with the font."""

SIDE_MARGIN_INCHES = 0.62
"""The width that ticks and a label take beside the panels."""

_END_MARGINS_INCHES = 0.72
"""The height that a title, ticks and a label take above and below the panels."""

_COLOUR_BAR_INCHES = 0.8
"""The width of a colour bar with its ticks and label."""

_ROW_LABELS_INCHES = 0.55
"""The height between two rows of panels that each have their own ticks and labels."""

_ROW_TITLE_INCHES = 0.2
"""The extra height between rows for a title over each panel."""

_GAP_INCHES = 0.14
"""The gap between panels that share an axis. It holds no text, so it doesn't depend on the font."""

_MIN_ROW_INCHES = 0.5
"""The least height of a row of panels."""

_MIN_HEIGHT_SHARE = 0.8
"""A figure's rows scale in height with its width, but only by a factor between this number and its inverse."""


@dataclass(frozen=True)
class Drawing:
    """One figure, before it is drawn.

    name: the name of its file, without the ending.
    panels: a painter for each panel, row by row, starting with the main panel.
    width: the width of the whole figure, in inches.
    height: the height of one row of panels, in inches. A `square` drawing's height follows from its width instead.
    ratios: each row's height, as a share of `height`; empty if they are equal.
    stacked: the panels are one above the other, and share their x axis.
    shared: the panels are alike, and share both axes and their legend.
    titled_rows: space is needed for a title over each `shared` panel.
    colour_bar: space is needed for a colour bar beside `square` panels.
    alone: the painter to use in place of the main panel's, if the user gives a single axes to draw in.
    """

    name: str
    caption: str
    panels: Sequence[Painter]
    title: str = ""
    _: KW_ONLY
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

    @property
    def shares_x(self) -> bool:
        """True if all the panels have one x axis."""
        return self.stacked or self.shared

    def size(self, options: Mapping[str, Any]) -> tuple[float, float]:
        """Return the figure's width and height in inches, without its legend, given the options of `Result.plot`."""
        width = requested_width(options) or self.width
        font_scale = mpl.rcParams["font.size"] / _REFERENCE_POINTS
        if self.square:
            bar = _COLOUR_BAR_INCHES if self.colour_bar else 0.0
            panels_width = width - (SIDE_MARGIN_INCHES + bar) * font_scale - _GAP_INCHES * (self.columns - 1)
            row_height = panels_width / self.columns
        else:
            stretch = min(max(width / self.width, _MIN_HEIGHT_SHARE), 1 / _MIN_HEIGHT_SHARE)
            row_height = self.height * stretch
        panels_height = max(row_height, _MIN_ROW_INCHES) * sum(self.ratios or [1] * self.rows)

        row_gap = _GAP_INCHES if self.shares_x else _ROW_LABELS_INCHES * font_scale
        if self.titled_rows:
            row_gap += _ROW_TITLE_INCHES * font_scale
        return width, panels_height + row_gap * (self.rows - 1) + _END_MARGINS_INCHES * font_scale


def requested_width(options: Mapping[str, Any]) -> float | None:
    """Return the width in inches that the user asked for a new figure to have, or None if there is no such request."""
    if "columns" in options:
        return COLUMN_INCHES[options["columns"]]
    size = requested_size(options)
    return size[0] if size else None


def requested_size(options: Mapping[str, Any]) -> tuple[float, float] | None:
    """Return the width and height that the option `figsize` or the user's rcParams ask for, or None."""
    if "figsize" in options or ("columns" not in options and is_customised("figure.figsize")):
        width, height = options.get("figsize", mpl.rcParams["figure.figsize"])
        return width, height
    return None
