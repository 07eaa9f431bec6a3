"""Orbits in the plane of two state variables."""

import itertools
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.elements.states import nonzero_states
from adaptive.plots.style.axes import scale_for_values
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.marks import add_arrow_to_legend, draw_arrow
from adaptive.plots.style.palette import Look
from adaptive.results.scales import to_scale

_ARROWHEAD_SHARES = (0.1, 0.4, 0.7)
"""Where a flow's orbit has arrowheads, as shares of its length."""

_MAX_ARROWED_CYCLE = 12
"""A map's cycle with up to this many points has an arrow for every step. More arrows would hide the points."""

_ARROWED_STEPS = 5
"""The number of steps that get arrows, from the start, on a map's orbit that is not a short cycle."""


def phase_plane_drawings(
    orbits: dict[str, dict[str, Array]], inputs: dict[str, Any], look: Look, from_start: bool = False
) -> list[Drawing]:
    """Return a figure of the first two nonzero states against each other, or no figure if there are fewer.

    orbits: label -> state -> its values through time.
    from_start: the orbits are runs from an initial state, which is marked. Otherwise they are attractors.
    """
    if not orbits:
        return []
    names = list(nonzero_states(next(iter(orbits.values()))))
    if len(names) < 2:
        return []
    x_name, y_name = names[:2]

    def panel(ax: Any) -> None:
        all_x = np.concatenate([states[x_name] for states in orbits.values()])
        all_y = np.concatenate([states[y_name] for states in orbits.values()])
        scale = _common_scale(all_x, all_y)
        ax.set(xlabel=look.names.state(x_name), ylabel=look.names.state(y_name), xscale=scale, yscale=scale)
        for i, (label, states) in enumerate(orbits.items()):
            x, y = states[x_name], states[y_name]
            draw_orbit(ax, look, x, y, continuous=inputs["continuous"], closed=not from_start, index=i, label=label)
            if from_start:
                ax.plot(x[0], y[0], "o", color=look.ink, markerfacecolor=look.paper, label="initial state", zorder=4)

    caption = "The phase plane. Arrows show the direction of time."
    return [Drawing("phase-plane", caption, [panel], look.names.scenario, width=4.4, height=3.0)]


def _common_scale(x: Array, y: Array) -> str:
    """Return one scale for both axes: "log" if either needs that and both allow it, or else "linear"."""
    needs_log = "log" in (scale_for_values(x), scale_for_values(y))
    allows_log = all(values.min() >= 0 and values.max() > 0 for values in (x, y))
    return "log" if needs_log and allows_log else "linear"


def draw_orbit(
    ax: Any, look: Look, x: Array, y: Array, *, continuous: bool, closed: bool, index: int, label: str
) -> None:
    """Draw an orbit in the style of line number `index`, with arrows for its direction. Set the axes' scales first.

    closed: whether the orbit returns to its start. A map's short cycle then gets an arrow from its last point to its
        first.
    """
    solid_line = look.pen(index, 0.8) | {"linestyle": "-"}
    style = solid_line if continuous and len(x) > 1 else look.dots(index, len(x))
    ax.plot(x, y, **style, label=label)

    points = np.column_stack([x, y])
    with np.errstate(all="ignore"):
        positions = to_scale(points, ax.get_xscale() == "log")
    drawable = np.isfinite(positions).all(axis=1)
    points = points[drawable]
    positions = positions[drawable]
    if len(points) < 2 or not np.ptp(positions, axis=0).any():
        return

    if continuous:
        steps = np.diff(positions, axis=0) / np.maximum(np.ptp(positions, axis=0), 1e-300)
        distance = np.cumsum(np.hypot(*steps.T))
        for k in np.searchsorted(distance, np.multiply(_ARROWHEAD_SHARES, distance[-1])):
            draw_arrow(ax, points[k], points[k + 1], look.colour(index), look.line_width(0.5), mutation_scale=18)
        return
    if closed and len(points) <= _MAX_ARROWED_CYCLE:
        path = np.vstack([points, points[:1]])
    else:
        path = points[: _ARROWED_STEPS + 1]
    for start, end in itertools.pairwise(path):
        draw_arrow(ax, start, end, look.grey(0.6), look.line_width(0.5), gap=3)
    add_arrow_to_legend(ax, look.grey(0.6), "one step")
