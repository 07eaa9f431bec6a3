"""The figures of `reproduce`. The result describes each as a `Chart` of panels and layers."""

from functools import partial
from typing import Any

import numpy as np

from adaptive.plots.style.drawing import Drawing, requested_width
from adaptive.plots.style.marks import draw_zero_contour
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import literal
from adaptive.results.charts import Chart, Layer, Panel
from adaptive.results.reproduction import Reproduction

_HATCHES = ("", "////", "....")

_MIN_PANEL_INCHES = 1.5
"""The width that a panel needs for its own ticks and labels."""


def drawings(result: Reproduction, look: Look) -> list[Drawing]:
    """Return a figure for each of the result's charts."""
    return [_chart_drawing(chart, look) for chart in result.charts]


def _chart_drawing(chart: Chart, look: Look) -> Drawing:
    """Return a chart's figure. A single row of panels becomes a column if the figure is too narrow for it.

    A grid is never rearranged, because its rows and columns have meanings.
    """
    width = max(6.8 if chart.columns > 1 else 5.0, 1.8 * chart.columns)
    panel_inches = (requested_width(look.options) or width) / chart.columns
    is_single_row = len(chart.panels) == chart.columns
    columns = 1 if is_single_row and panel_inches < _MIN_PANEL_INCHES else chart.columns
    panels = [partial(_draw_panel, panel, look) for panel in chart.panels]
    height = 1.5 if len(panels) > columns else 2.3
    return Drawing(chart.name, chart.caption, panels, width=width, height=height, columns=columns)


def _draw_panel(panel: Panel, look: Look, ax: Any) -> None:
    for layer in panel.layers:
        _draw_layer(ax, layer, look)
    ax.set(title=literal(panel.title), xlabel=literal(panel.xlabel), ylabel=literal(panel.ylabel), **panel.options)


def _draw_layer(ax: Any, layer: Layer, look: Look) -> None:
    """Draw one set of marks. `Layer` explains each value of its `mark`."""
    label = literal(layer.label)
    if layer.mark == "band":
        hatch = _HATCHES[layer.style % len(_HATCHES)]
        style = {"facecolor": look.colour(layer.style), "edgecolor": look.ink, "alpha": 0.3, "linewidth": 0}
        ax.fill_between(layer.x, layer.y, layer.z, **style, hatch=hatch, label=label)
    elif layer.mark == "zero" and layer.z is not None:
        draw_zero_contour(ax, layer.x, layer.y, layer.z, look.pen(layer.style), label)
    elif layer.mark == "guide":
        ax.plot(layer.x, layer.y, **look.guide)
    elif layer.mark == "start":
        large_dots = look.dots(layer.style) | {"markersize": look.marker_size(9)}
        ax.plot(layer.x, layer.y, **large_dots)
    elif layer.mark == "points":
        ax.plot(layer.x, layer.y, **look.dots(layer.style, len(layer.x)), label=label, zorder=4)
    else:
        pen = look.pen(layer.style, 0.6 if np.size(layer.x) > 400 else 0.9)
        marker = look.marker(layer.style) if layer.mark == "both" else None
        size = look.marker_size(2.2 if len(layer.x) > 20 else 4)
        ax.plot(layer.x, layer.y, **pen, marker=marker, markersize=size, label=label)
