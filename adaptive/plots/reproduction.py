"""Figures that are described as data."""

from functools import partial
from typing import Any

import numpy as np

from adaptive.plots.style.axes import zero_line
from adaptive.plots.style.layout import Drawing, Painter, asked_width
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import text
from adaptive.results.charts import Chart, Layer, Panel
from adaptive.results.reproduction import Reproduction

_HATCHES = ("", "////", "....")
_LEAST_INCHES = 1.5
"""A panel with its own ticks and labels needs this width."""


def drawings(result: Reproduction, look: Look) -> list[Drawing]:
    return [_drawing(chart, look) for chart in result.charts]


def _drawing(chart: Chart, look: Look) -> Drawing:
    usual = max(6.8 if chart.columns > 1 else 5.0, 1.8 * chart.columns)
    columns = chart.columns
    if len(chart.panels) == columns and (asked_width(look.options) or usual) / columns < _LEAST_INCHES:
        columns = 1  # One row says the same as one column. A grid's rows and columns have meanings.
    panels: list[Painter] = [partial(_panel, panel, look) for panel in chart.panels]
    height = 1.5 if len(panels) > columns else 2.3
    return Drawing(chart.name, chart.caption, panels, width=usual, height=height, columns=columns)


def _panel(panel: Panel, look: Look, ax: Any) -> None:
    for layer in panel.layers:
        _layer(ax, layer, look)
    ax.set(title=text(panel.title), xlabel=text(panel.xlabel), ylabel=text(panel.ylabel), **panel.options)


def _layer(ax: Any, layer: Layer, look: Look) -> None:
    line = look.pen(layer.style, 0.6 if np.size(layer.x) > 400 else 0.9)
    label = text(layer.label)
    if layer.mark == "band":
        hatch = _HATCHES[layer.style % len(_HATCHES)]
        style = {"facecolor": line["color"], "edgecolor": look.ink, "alpha": 0.3, "hatch": hatch, "linewidth": 0}
        ax.fill_between(layer.x, layer.y, layer.z, **style, label=label)
    elif layer.mark == "zero" and layer.z is not None:
        zero_line(ax, layer.x, layer.y, layer.z, look.pen(layer.style), label)
    elif layer.mark == "guide":
        ax.plot(layer.x, layer.y, **look.guide)
    elif layer.mark == "start":
        ax.plot(layer.x, layer.y, **look.dots(layer.style) | {"markersize": look.size(9)})
    elif layer.mark == "points":
        ax.plot(layer.x, layer.y, **look.dots(layer.style, len(layer.x)), label=label, zorder=4)
    else:
        marker = look.marker(layer.style) if layer.mark == "both" else None
        size = look.size(2.2 if len(layer.x) > 20 else 4)
        ax.plot(layer.x, layer.y, **line, marker=marker, markersize=size, label=label)
