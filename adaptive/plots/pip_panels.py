"""The figures of `pip` with `vary`: a PIP for each value of the parameters, side by side."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np

from adaptive.plots.elements.pip_square import draw_pip
from adaptive.plots.style.axes import axes_inches
from adaptive.plots.style.drawing import Drawing, requested_width
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import wrap
from adaptive.results.pip_panels import Pips

_PANEL_INCHES = 2.1
"""The width of each panel, if the page is wide enough."""

_PAGE_INCHES = 7.0
"""The width of a page, which a figure exceeds only if its panels would be narrower than `_NARROW_PANEL_INCHES`."""

_NARROW_PANEL_INCHES = 1.2
"""The least width of each panel, unless the user sets the figure's width."""

_MIN_PANEL_INCHES = 0.85
"""Panels over one parameter continue in another row, if they would otherwise be narrower than this."""

_MARGIN_INCHES = 0.6
"""The width that the ticks and label of the y axis take."""

_MAX_COLUMNS = 4
"""The most panels in a row, unless the columns stand for the values of a second parameter."""


def drawings(result: Pips, look: Look) -> list[Drawing]:
    """Return the grid of PIPs, and with the option `heat` also their exponents as heat maps on one scale."""
    if look.options.get("bifurcation"):
        warnings.warn("`bifurcation` has no effect on panels. Plot one of them, as in result[0].plot().", stacklevel=6)
    columns = _column_count(result, look)
    width = min(_MARGIN_INCHES + _PANEL_INCHES * columns, _PAGE_INCHES)
    width = max(width, _MARGIN_INCHES + _NARROW_PANEL_INCHES * columns, 3.4)

    def drawing(name: str, caption: str, heat: dict[str, Any] | None) -> Drawing:
        return Drawing(
            name,
            caption,
            [partial(_draw_panel, result, look, heat, columns, index) for index in range(len(result))],
            width=width,
            columns=columns,
            square=True,
            shared=True,
            titled_rows=len(result.values) != 2,
            colour_bar=bool(heat),
        )

    caption = f"Pairwise invasibility plots over {result[0].trait}, by {' and '.join(result.values)}."
    figures = [drawing("pip", caption, heat=None)]
    if look.options.get("heat"):
        heat = look.signed_colours(np.array([pip.exponent for pip in result.pips]))
        figures.append(drawing("pip-heat", "The invasion exponent, on one scale.", heat))
    return figures


def _column_count(result: Pips, look: Look) -> int:
    """Return the number of panels in a row.

    With two parameters, it is the number of values of the second. With one, the panels are spread evenly over the rows.
    """
    if len(result.values) == 2:
        _, column_values = result.values.values()
        return len(column_values)
    figure_width = requested_width(look.options) or _PAGE_INCHES
    fitting = int((figure_width - _MARGIN_INCHES) / _MIN_PANEL_INCHES)
    rows = math.ceil(len(result) / max(min(fitting, _MAX_COLUMNS), 1))
    return math.ceil(len(result) / rows)


def _draw_panel(result: Pips, look: Look, heat: dict[str, Any] | None, columns: int, index: int, ax: Any) -> None:
    """Draw the PIP with this index, on axes that span every panel's range, and label it with its parameter values.

    In a new figure over two parameters, the values stand above the top row and to the right of the last column.
    """
    draw_pip(result[index], look, heat, ax)
    limits = [min(pip.residents[0] for pip in result.pips), max(pip.residents[-1] for pip in result.pips)]
    ax.set(xlim=limits, ylim=limits)
    settings = [look.names.setting(name, value) for name, value in result.points[index].items()]
    if len(result.values) != 2 or not look.owns_figure or look.is_lone_panel:
        ax.set_title(", ".join(settings))
        return
    row_setting, column_setting = settings
    row, column = divmod(index, columns)
    if row == 0:
        ax.set_title(column_setting)
    if column == columns - 1:
        style = {"xycoords": "axes fraction", "textcoords": "offset points", "rotation": -90, "va": "center"}
        ax.annotate(wrap(row_setting, axes_inches(ax)[1]), (1, 0.5), (4, 0), **style, size=ax.title.get_fontsize())
