"""Bifurcation diagrams: lines along equilibria and cycles, and a cloud where the attractor is irregular."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection

from adaptive.core.arrays import Array
from adaptive.plots.style.axes import inches, scale_for
from adaptive.plots.style.palette import VERMILION, Look
from adaptive.results.scales import to_scale

FIRST = "reached from the initial state"
OTHERS = "reached from other states"
_ONE_VALUE = 1e-3
"""Values closer than this share of the axis are one point of a cycle."""
_MOST_BRANCHES = 16
_STEP = (0.06, 0.2)
"""A line moves at most this share of the axis between neighbours, on a fine grid and on a coarse one.

A larger move may be to another attractor, so those points stay apart.
"""
_WIDEST_DASH = 6.0


class _Column(NamedTuple):
    """One attractor at one x. `levels` are its distinct values, as shares of the axis; none if it is irregular."""

    x: float
    first: bool
    values: Array
    levels: Array


def _columns(points: Array, heights: Array) -> list[_Column]:
    breaks = np.flatnonzero((np.diff(points[:, :2], axis=0) != 0).any(axis=1)) + 1
    columns = []
    for rows, own in zip(np.split(points, breaks), np.split(heights, breaks), strict=True):
        order = np.argsort(own)
        values = rows[order, 2]
        own = own[order]
        starts = np.flatnonzero(np.diff(own, prepend=-np.inf) > _ONE_VALUE)
        tight = (np.maximum.reduceat(own, starts) - own[starts]).max() <= _ONE_VALUE
        if tight and len(starts) <= _MOST_BRANCHES:
            columns.append(_Column(rows[0, 0], rows[0, 1] == 0, values[starts], own[starts]))
        else:
            columns.append(_Column(rows[0, 0], rows[0, 1] == 0, values, own[:0]))
    return columns


def _links(columns: list[_Column], grid: Array) -> list[tuple[int, int]]:
    """The pairs of neighbouring columns that show one equilibrium or cycle, slightly changed."""
    at = defaultdict(list)
    for i, column in enumerate(columns):
        at[column.x].append(i)
    places = np.union1d(list(at), grid)
    most = np.clip(3 / len(grid), *_STEP)
    links = []
    for i, column in enumerate(columns):
        later = [*places[places > column.x][:1], *([] if column.first else grid[grid > column.x][:1])]
        moves = [
            (x, abs(columns[j].levels - column.levels).max(), columns[j].first != column.first, j)
            for x in later
            for j in at.get(x, ())
            if 0 < len(column.levels) == len(columns[j].levels)
        ]
        links += [(i, j) for *_, j in sorted(move for move in moves if move[1] <= most)[:1]]
    return links


def branches(ax: Any, look: Look, points: Array, grid: Array, colours: tuple[Any, Any]) -> None:
    """Draw rows of x, an attractor's number and y. The scales must be set; `grid` has every x that was tried."""
    points = points[np.isfinite(points[:, 2]) & ((points[:, 2] > 0) | (ax.get_yscale() != "log"))]
    if not len(points):
        return
    heights = ax.yaxis.get_transform().transform(points[:, 2])
    columns = _columns(points, (heights - heights.min()) / (np.ptp(heights) or 1.0))
    links = _links(columns, grid)
    linked = {i for link in links for i in link}
    places = to_scale(np.union1d(points[:, 0], grid), ax.get_xscale() == "log")
    spacing = np.diff(places).min() / np.ptp(places) if len(places) > 1 else 1.0
    dash = {"marker": "_", "markersize": np.clip(80 * inches(ax)[0] * spacing, 0.4, _WIDEST_DASH)}
    for first, colour in ((False, colours[1]), (True, colours[0])):
        segments = [
            ((columns[i].x, left), (columns[j].x, right))
            for i, j in links
            if (columns[i].first and columns[j].first) == first
            for left, right in zip(columns[i].values, columns[j].values, strict=True)
        ]
        ax.add_collection(LineCollection(segments, colors=[colour], linewidths=look.width(0.8), capstyle="round"))
        loose = [one for i, one in enumerate(columns) if one.first == first and i not in linked]
        for regular in (True, False):
            if chosen := [one for one in loose if bool(len(one.levels)) == regular]:
                x = np.concatenate([np.full(len(one.values), one.x) for one in chosen])
                style = dash | {
                    "markeredgewidth": 0.5,
                    "rasterized": True,
                    "alpha": 0.8 if dash["markersize"] < 1.5 else 0.45,
                }
                if regular:
                    style = {"marker": "o", "markersize": look.size(1.6 if len(grid) > 30 else 3), "markeredgewidth": 0}
                ax.plot(x, np.concatenate([one.values for one in chosen]), linestyle="none", color=colour, **style)
    ax.autoscale_view(scalex=False)


def diagram(ax: Any, look: Look, points: Array, grid: Array, colours: tuple[Any, Any] | None = None) -> None:
    """A bifurcation diagram with its key. The x scale must be set."""
    y = points[:, 2]
    colours = colours or diagram_colours(look)
    deep = len(y) and scale_for(y) == "log" and np.quantile(y, 0.25) < y.max() / 100
    if deep:
        ax.set(yscale="log", ylim=(max(y[y > 0].min() / 2, y.max() * 1e-12), y.max() * 2))
    branches(ax, look, points, grid, colours)
    if len(y) and not deep and np.ptp(y) < _ONE_VALUE * abs(y).max():  # Don't magnify rounding errors.
        ax.set_ylim(sorted(y.mean() * np.array([0.9, 1.1])))
    if points[:, 1].any():
        for colour, label in zip(colours, (FIRST, OTHERS), strict=True):
            ax.plot([], [], color=colour, linewidth=look.width(), label=label)


def diagram_colours(look: Look) -> tuple[Any, Any]:
    return look.colour(0, look.ink), look.colour(1, VERMILION)
