"""Bifurcation diagrams: lines along equilibria and cycles, and a cloud of dashes where the attractor is irregular.

A "column" holds the values of one attractor at one x. Its "levels" are its distinct values: one for an equilibrium, and
several for a cycle. Columns at neighbouring x are joined by lines if their levels match.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection

from adaptive.core.arrays import Array
from adaptive.plots.style.axes import LOG_SCALE_RATIO, axes_inches, scale_for_values
from adaptive.plots.style.palette import VERMILION, Look
from adaptive.results.scales import to_scale

MAIN_ATTRACTOR_LABEL = "reached from the initial state"
OTHER_ATTRACTORS_LABEL = "reached from other states"

_SAME_LEVEL = 1e-3
"""Values that differ by less than this share of the diagram's height count as one point of a cycle."""

_FLAT_SHARE = 1e-3
"""A diagram whose values vary by less than this share of their size is drawn flat, so rounding isn't magnified."""

_MAX_LEVELS = 16
"""An attractor with more distinct values than this is drawn as a cloud, and not as the branches of a cycle."""

_MAX_SLOPE = 3
"""The steepest line that joins neighbouring columns, in heights of the diagram per width of the diagram.

A larger move may be a jump to another attractor, so those columns are not joined. The move that this slope allows over
one step of the grid is clipped to lie between `_MAX_MOVE_FINE` and `_MAX_MOVE_COARSE`.
"""

_MAX_MOVE_FINE = 0.06
"""A move between neighbouring columns of up to this share of the diagram's height is allowed, however fine the grid."""

_MAX_MOVE_COARSE = 0.2
"""A move between neighbouring columns of over this share of the diagram's height is never joined, on any grid."""

_MAX_DASH_POINTS = 6.0
"""The greatest width, in points, of the dashes that make up a cloud."""

_MIN_LOG_SHARE = 1e-12
"""A log axis reaches no lower than this share of the greatest value, so deep troughs don't squeeze the rest."""


class _Column(NamedTuple):
    """The values of one attractor at one x.

    is_main: the attractor is the one that the initial state reaches.
    levels: the distinct `values` of an equilibrium or cycle, in rising order, as shares of the diagram's height.
        Empty if the attractor is irregular.
    """

    x: float
    is_main: bool
    values: Array
    levels: Array


def diagram_colours(look: Look) -> tuple[Any, Any]:
    """Return the usual colours of the attractor that the initial state reaches, and of other attractors."""
    return look.colour(0, look.ink), look.colour(1, VERMILION)


def draw_diagram(ax: Any, look: Look, points: Array, grid: Array, colours: tuple[Any, Any]) -> None:
    """Draw a bifurcation diagram, choose its y scale and label its colours. The x scale must be set first.

    The arguments are those of `draw_branches`.
    """
    y = points[:, 2]
    # One deep trough isn't worth a log scale: a quarter of the values must be small.
    use_log = len(y) > 0 and scale_for_values(y) == "log" and np.quantile(y, 0.25) < y.max() / LOG_SCALE_RATIO
    if use_log:
        bottom = max(y[y > 0].min() / 2, y.max() * _MIN_LOG_SHARE)
        ax.set(yscale="log", ylim=(bottom, y.max() * 2))
    draw_branches(ax, look, points, grid, colours)
    if len(y) and not use_log and np.ptp(y) < _FLAT_SHARE * abs(y).max():
        ax.set_ylim(sorted(y.mean() * np.array([0.9, 1.1])))
    has_other_attractors = points[:, 1].any()
    if has_other_attractors:
        for colour, label in zip(colours, (MAIN_ATTRACTOR_LABEL, OTHER_ATTRACTORS_LABEL), strict=True):
            ax.plot([], [], color=colour, linewidth=look.line_width(), label=label)


def draw_branches(ax: Any, look: Look, points: Array, grid: Array, colours: tuple[Any, Any]) -> None:
    """Draw points, joined by lines where they continue from one x to the next. Both scales must be set first.

    points: shape (n, 3), with rows of x, an attractor's number and y. The rows of one attractor at one x are adjacent.
    grid: every x of the evenly spaced scan, including those with no points. `points` may have others between them.
    colours: those of attractor 0, and of all others.
    """
    drawable = np.isfinite(points[:, 2])
    if ax.get_yscale() == "log":
        drawable &= points[:, 2] > 0
    points = points[drawable]
    if not len(points):
        return
    heights = ax.yaxis.get_transform().transform(points[:, 2])
    columns = _split_into_columns(points, (heights - heights.min()) / (np.ptp(heights) or 1.0))
    links = _link_columns(columns, grid)
    linked = {i for link in links for i in link}

    dot_style = {"marker": "o", "markersize": look.marker_size(1.6 if len(grid) > 30 else 3), "markeredgewidth": 0}
    cloud_style = _cloud_style(ax, np.union1d(points[:, 0], grid))
    main_colour, other_colour = colours
    for is_main, colour in ((False, other_colour), (True, main_colour)):
        segments = []
        for i, j in links:
            left, right = columns[i], columns[j]
            if (left.is_main and right.is_main) == is_main:
                for left_y, right_y in zip(left.values, right.values, strict=True):
                    segments.append(((left.x, left_y), (right.x, right_y)))
        ax.add_collection(LineCollection(segments, colors=[colour], linewidths=look.line_width(0.8), capstyle="round"))

        unlinked = [column for i, column in enumerate(columns) if column.is_main == is_main and i not in linked]
        _draw_unjoined(ax, [column for column in unlinked if len(column.levels)], colour, dot_style)
        _draw_unjoined(ax, [column for column in unlinked if not len(column.levels)], colour, cloud_style)
    ax.autoscale_view(scalex=False)


def _split_into_columns(points: Array, heights: Array) -> list[_Column]:
    """Group rows of (x, attractor number, y) into columns. `heights` has each y as a share of the diagram's height."""
    column_starts = np.flatnonzero((np.diff(points[:, :2], axis=0) != 0).any(axis=1)) + 1
    columns = []
    for rows, unsorted in zip(np.split(points, column_starts), np.split(heights, column_starts), strict=True):
        x = rows[0, 0]
        is_main = rows[0, 1] == 0
        order = np.argsort(unsorted)
        values = rows[order, 2]
        levels = unsorted[order]
        cluster_starts = np.flatnonzero(np.diff(levels, prepend=-np.inf) > _SAME_LEVEL)
        cluster_widths = np.maximum.reduceat(levels, cluster_starts) - levels[cluster_starts]
        if cluster_widths.max() <= _SAME_LEVEL and len(cluster_starts) <= _MAX_LEVELS:
            columns.append(_Column(x, is_main, values[cluster_starts], levels[cluster_starts]))
        else:
            columns.append(_Column(x, is_main, values, np.zeros(0)))
    return columns


def _link_columns(columns: list[_Column], grid: Array) -> list[tuple[int, int]]:
    """Return the pairs of indices (left, right) of neighbouring columns that show one equilibrium or cycle.

    Each column is linked to at most one column on its right, which must have the same number of levels. Of several such
    columns, the nearest in x is chosen, and then the nearest in height.
    """
    columns_at = defaultdict(list)
    for i, column in enumerate(columns):
        columns_at[column.x].append(i)
    all_x = np.union1d(list(columns_at), grid)
    max_move = np.clip(_MAX_SLOPE / len(grid), _MAX_MOVE_FINE, _MAX_MOVE_COARSE)

    links = []
    for i, column in enumerate(columns):
        if not len(column.levels):
            continue
        next_x = list(all_x[all_x > column.x][:1])
        if not column.is_main:  # Other attractors may be known only on the grid, and not between its values.
            next_x.extend(grid[grid > column.x][:1])
        candidates = []
        for x in next_x:
            for j in columns_at.get(x, ()):
                if len(columns[j].levels) != len(column.levels):
                    continue
                move = abs(columns[j].levels - column.levels).max()
                if move <= max_move:
                    candidates.append((x, move, columns[j].is_main != column.is_main, j))
        if candidates:
            *_, best = min(candidates)
            links.append((i, best))
    return links


def _cloud_style(ax: Any, all_x: Array) -> dict[str, Any]:
    """Return the plot keywords for a cloud, whose dashes are about as wide as the smallest gap between x values."""
    positions = to_scale(all_x, ax.get_xscale() == "log")
    spacing = np.diff(positions).min() / np.ptp(positions) if len(positions) > 1 else 1.0
    dash_points = np.clip(80 * axes_inches(ax)[0] * spacing, 0.4, _MAX_DASH_POINTS)
    return {
        "marker": "_",
        "markersize": dash_points,
        "markeredgewidth": 0.5,
        "rasterized": True,
        "alpha": 0.8 if dash_points < 1.5 else 0.45,
    }


def _draw_unjoined(ax: Any, columns: list[_Column], colour: Any, style: dict[str, Any]) -> None:
    """Draw the values of some columns as separate markers."""
    if columns:
        x = np.concatenate([np.full(len(column.values), column.x) for column in columns])
        y = np.concatenate([column.values for column in columns])
        ax.plot(x, y, linestyle="none", color=colour, **style)
