"""What the figures of an ESS test and of a derived rule share: the states visited, and a mutant's fitness."""

from typing import Any

import numpy as np
from matplotlib.markers import TICKUP

from adaptive.core.arrays import Array
from adaptive.plots.style.marks import draw_with_error_band
from adaptive.plots.style.palette import Look
from adaptive.results.ess import Ess, Profile

FEW_STATES = 16
"""Up to this many distinct values of a cue are few enough to be marked one by one."""

_MAX_STATE_LINES = 4
"""Up to this many distinct values of a cue each get a vertical line. More get ticks along the axis."""

_FLAT_SHARE = 0.05
"""A rule whose action varies by less than this share of its size is drawn as nearly flat."""

_ACTION_DECIMALS = 7
"""Actions are rounded to this many decimals to tell whether a rule is flat, so that one near 0 counts as 0."""

_MAX_DEPTH = 20
"""A fitness curve's axis goes no further below 0 than this many times the exponent's typical magnitude.

Otherwise one very negative exponent would flatten the rest of the curve.
"""


def avoid_magnifying_flat_rule(ax: Any) -> None:
    """Widen the y axis if the actions that are drawn hardly vary."""
    low, high = (round(end, _ACTION_DECIMALS) for end in ax.dataLim.intervaly)
    if high - low < _FLAT_SHARE * max(abs(low), abs(high)) or high == low:
        middle = (low + high) / 2
        half_range = 0.2 * abs(middle) or 0.5
        bottom = middle - half_range if middle else -0.05
        ax.set_ylim(bottom, middle + half_range)


def mark_visited_states(ax: Any, look: Look, visited: Array) -> None:
    """Mark along the x axis the values that a cue takes on the resident's attractor."""
    label = "where the population lives"
    distinct = np.unique(visited)
    if len(distinct) <= _MAX_STATE_LINES:
        for value in distinct:
            ax.axvline(value, color=look.grey(0.25), linewidth=look.line_width(1.5), zorder=0.5, label=label)
        return
    ax.plot(
        visited,
        np.zeros(len(visited)),
        marker=TICKUP,
        markersize=4,
        markeredgewidth=0.5,
        linestyle="none",
        alpha=0.4 if len(distinct) > 100 else 1,
        color=look.grey(0.7),
        transform=ax.get_xaxis_transform(),
        rasterized=True,
    )
    ax.plot([], [], "|", color=look.grey(0.6), markersize=6, label=label)


def draw_fitness_profile(result: Ess, profile: Profile, look: Look, ax: Any) -> None:
    """Draw the invasion exponent of a mutant that always takes one action, against that action."""
    ax.axhline(0, **look.guide)
    exponent = np.where(abs(profile.exponent) < result.inputs["threshold"], 0.0, profile.exponent)
    pen = look.pen(2, 1.2) | {"linestyle": "-"}
    draw_with_error_band(ax, profile.values, exponent, profile.stderr, pen, "a mutant with fixed actions")
    style = {"color": look.colour(0), "linestyle": ":", "linewidth": look.line_width(), "clip_on": False}
    ax.axvline(profile.resident, **style, label="resident's mean action")
    ax.set(xlabel=f"mutant {look.names.trait(profile.action)}", ylabel="invasion exponent")
    ax.margins(x=0.02)

    known = exponent[np.isfinite(exponent)]
    if not known.any():
        ax.set_ylim(-0.1, 0.1)
        ax.text(0.05, 0.85, "all tie" if len(known) else "no exponent", transform=ax.transAxes)
        return
    typical_size = max(-np.median(known), known.max())
    if 0 < _MAX_DEPTH * typical_size < -known.min():
        ax.set_ylim(-_MAX_DEPTH * typical_size, max(known.max(), 0) + typical_size)
