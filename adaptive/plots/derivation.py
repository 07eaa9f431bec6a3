"""The figures of `derive`: the rule as a curve over one cue or a map over two, and its ESS test.

The rule is a table, whose knots are the values of the cues at which it stores an action. The "candidate" is the
resident that the user gave to `derive`, which is drawn for comparison.
"""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from adaptive.core.arrays import Array, evenly_spaced_indices, true_stretches
from adaptive.plots import ess
from adaptive.plots.elements.rules import (
    FEW_STATES,
    avoid_magnifying_flat_rule,
    draw_fitness_profile,
    mark_visited_states,
)
from adaptive.plots.style.axes import cell_edges
from adaptive.plots.style.drawing import Drawing, Painter
from adaptive.plots.style.legends import OBVIOUS
from adaptive.plots.style.palette import Look
from adaptive.results.derivation import Candidate, Derivation, RuleMap

_ESS_OUTCOMES = ("ess", "ess for its cues", "approximate")
_TIES_LABEL = "the action doesn't matter"
_UNTRIED_LABEL = "never tried"

_MAX_ACTIONS = 4
"""The most actions that are drawn."""

_MAX_SLICES = 3
"""A rule with a third cue is drawn at up to this many values of that cue."""

_MIN_SLICE_VISITS = 0.05
"""A value of the third cue can get a panel only if its visits exceed this share of the most visited value's."""

_CONTINUUM_STATES = FEW_STATES**2
"""With more sampled states than this, the attractor is taken to be a continuum.

An unvisited knot between visited ones is then only a gap in the sample, and is not shaded as "never tried".
"""

_MAX_CURVE_VARIATION = 8
"""A candidate is drawn as dots if its action rises and falls along the cue by over this many times its range.

Such an action depends on other cues too, and a line would only zigzag.
"""

_MARGIN_SHARE = 0.15
"""The margin of a cue's axis beyond the visited values, as a share of their range or greatest magnitude if larger."""

_PIXELS = 160
"""The number of pixels along each side of a heat map of the rule. The table is interpolated at each pixel."""

_MIN_GAIN = 1e-12
"""The lowest invasion exponent on the log axis of the search's progress. Smaller ones are drawn at this value."""


def drawings(result: Derivation, look: Look) -> list[Drawing]:
    """Return the figure of the rule, with the course of the search if it found no ESS; and the rule's ESS test."""
    actions = list(result.map.actions)[:_MAX_ACTIONS]
    cue_count = len(result.map.axes)
    panels: list[Painter] = []
    if cue_count > 1:
        for action in actions:
            panels += [partial(_draw_rule_map, result.map, action, knot, look) for knot in _slice_knots(result.map)]
        if result.candidate:
            panels += [partial(_draw_candidate_map, result.candidate, result.map, action, look) for action in actions]
    else:
        panels += [partial(_draw_rule_curves, result, [action], look) for action in actions]

    if result.outcome in _ESS_OUTCOMES:
        title = f"{look.names.scenario}: derived rule"
        caption = "The derived rule, over the states that the population visits."
    else:
        title = f"{look.names.scenario}: no ESS ({result.outcome})"
        caption = "Where the search ended, which is no ESS; and its course."
        panels += [partial(_draw_mean_actions, result, actions, look), partial(_draw_why_no_ess, result, look)]
    caption += " Where the action doesn't matter, every rare mutant does as well, though only this action makes it so."

    columns = 3 if len(panels) % 3 == 0 else min(len(panels), 2)
    alone = partial(_draw_rule_curves, result, actions, look) if cue_count == 1 else None
    rule = Drawing("rule", caption, panels, title, width=2.6 + 1.9 * columns, height=2.2, columns=columns, alone=alone)
    tests = [dataclasses.replace(test, name=f"rule-{test.name}") for test in ess.drawings(result.test, look)]
    return [rule, *tests]


def _knot_edges(knots: Array) -> Array:
    """Return the n + 1 edges of the intervals that n knots stand for."""
    if len(knots) == 1:
        return np.asarray(knots[0] + np.array([-0.1, 0.1]) * (abs(knots[0]) or 1.0))
    return cell_edges(knots)


def _cue_limits(rule: RuleMap, cue: str) -> tuple[float, float]:
    """Return the limits of a cue's axis: the visited values with a margin, but not beyond the ends of the table."""
    edges = _knot_edges(rule.axes[cue])
    visited = rule.states.get(cue, np.zeros(0))
    if not len(visited):
        return edges[0], edges[-1]
    margin = _MARGIN_SHARE * max(np.ptp(visited), abs(visited).max())
    return max(visited.min() - margin, edges[0]), min(visited.max() + margin, edges[-1])


def _draw_rule_curves(result: Derivation, actions: list[str], look: Look, ax: Any) -> None:
    """Draw some actions against the rule's only cue, with the candidate's if the user gave one."""
    rule = result.map
    ((cue, knots),) = rule.axes.items()
    edges = _knot_edges(knots)
    visited = rule.states.get(cue, np.zeros(0))

    tried = rule.visits > 0
    if len(visited) > _CONTINUUM_STATES:
        tried = (knots >= knots[tried].min()) & (knots <= knots[tried].max())
    for start, stop in true_stretches(~tried):
        ax.axvspan(edges[start], edges[stop], color=look.grey(0.1), linewidth=0, zorder=0, label=_UNTRIED_LABEL)

    is_discrete = len(knots) == 1 or (cue == "stage" and len(knots) <= FEW_STATES)
    line_style = {"linestyle": ":", "marker": "o"} if is_discrete else {"linestyle": "-", "marker": ""}
    for i, action in enumerate(actions):
        values = rule.actions[action]
        suffix = f" for {look.names.trait(action)}" if len(actions) > 1 else ""
        pen = look.pen(2 * i, 1.3) | line_style
        ax.plot(knots, values, **pen, label=f"derived rule{suffix}", zorder=3)
        halo = {"color": pen["color"], "alpha": 0.3, "linewidth": look.line_width(5), "solid_capstyle": "round"}
        for start, stop in true_stretches(rule.ties[action]):
            x = [edges[start], *knots[start:stop], edges[stop]]
            ax.plot(x, np.interp(x, knots, values), **halo, label=_TIES_LABEL, zorder=2)
        if result.candidate:
            cue_values = result.candidate.cues[cue]
            action_values = result.candidate.actions[action]
            _draw_candidate_curve(ax, look, cue_values, action_values, index=2 * i + 1, label=f"candidate{suffix}")

    mark_visited_states(ax, look, visited)
    ax.set(xlabel=look.names.state(cue), ylabel=look.names.trait(actions[0]) if len(actions) == 1 else "action")
    ax.margins(x=0.08 if is_discrete else 0.01, y=0.1)
    if len(visited) and len(knots) > 1:
        ax.set_xlim(_cue_limits(rule, cue))
    if np.array_equal(knots, np.rint(knots)):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    avoid_magnifying_flat_rule(ax)


def _draw_candidate_curve(ax: Any, look: Look, cues: Array, actions: Array, index: int, label: str) -> None:
    """Draw a candidate's action at some values of one cue: as a dashed line, or as dots if they form no curve."""
    order = np.argsort(cues, kind="stable")
    x, y = cues[order], actions[order]
    zigzags = abs(np.diff(y)).sum() > _MAX_CURVE_VARIATION * np.ptp(y)
    style = look.dots(index, len(x)) if zigzags or not np.ptp(x) else look.pen(index) | {"linestyle": "--"}
    ax.plot(x, y, **style, label=label, zorder=4)


def _slice_knots(rule: RuleMap) -> list[int | None]:
    """Return the indices of a few often visited knots of the third cue, or [None] if there are only two cues."""
    if len(rule.axes) < 3:
        return [None]
    third_knots = list(rule.axes.values())[2]
    visits = rule.visits.reshape(-1, len(third_knots)).sum(axis=0)
    common = np.flatnonzero(visits > _MIN_SLICE_VISITS * visits.max())
    return [int(i) for i in common[evenly_spaced_indices(len(common), _MAX_SLICES)]]


def _action_colours(rule: RuleMap, action: str, look: Look) -> dict[str, Any]:
    """Return the keywords of a colour scale over the values that an action takes, or over its bounds if it is fixed."""
    taken = rule.actions[action][rule.visits > 0]
    low, high = (taken.min(), taken.max()) if np.ptp(taken) else rule.bounds[action]
    default_cmap = "Greys" if look.bw else "viridis"
    return {"cmap": look.cmap or default_cmap, "vmin": float(low), "vmax": float(high)}


def _draw_rule_map(rule: RuleMap, action: str, third_knot: int | None, look: Look, ax: Any) -> None:
    """Draw an action as a heat map over the first two cues. A third cue is held at its knot number `third_knot`."""
    (x_cue, x_knots), (y_cue, y_knots), *other_cues = rule.axes.items()

    def plane(values: Array) -> Array:
        """Return this slice of the values at all knots, in the shape (y knots, x knots)."""
        return np.asarray(values.reshape(len(x_knots), len(y_knots), -1)[:, :, third_knot or 0].T)

    x_limits = _cue_limits(rule, x_cue)
    y_limits = _cue_limits(rule, y_cue)
    x_pixels = np.linspace(*x_limits, _PIXELS)
    y_pixels = np.linspace(*y_limits, _PIXELS)
    along_x = np.array([np.interp(x_pixels, x_knots, row) for row in plane(rule.actions[action])])
    pixels = np.array([np.interp(y_pixels, y_knots, column) for column in along_x.T]).T
    image = ax.pcolormesh(x_pixels, y_pixels, pixels, **_action_colours(rule, action, look), rasterized=True)
    look.add_colour_scale(ax, image, look.names.trait(action))

    edges = _knot_edges(x_knots), _knot_edges(y_knots)
    untried = plane(rule.visits) == 0
    if untried.any():
        grey = {"cmap": ListedColormap([look.grey(0.1)]), "alpha": 1.0 if look.bw else 0.8, "rasterized": True}
        ax.pcolormesh(*edges, np.ma.masked_array(untried, ~untried), **grey)
        ax.fill([], [], color=look.grey(0.1), label=_UNTRIED_LABEL)
    ties = plane(rule.ties[action])
    if ties.any():
        hatched = {"hatch": "////", "facecolor": "none", "edgecolor": look.ink, "linewidth": 0}
        ax.pcolor(*edges, np.ma.masked_array(ties, ~ties), **hatched, rasterized=True)
        ax.fill([], [], **hatched, label=_TIES_LABEL)
    if x_cue in rule.states and y_cue in rule.states:
        _draw_visited_states(ax, look, rule.states[x_cue], rule.states[y_cue])

    ax.set(xlabel=look.names.state(x_cue), ylabel=look.names.state(y_cue))
    ax.set(xlim=x_limits, ylim=y_limits)
    if third_knot is not None:
        third_cue, third_knots = other_cues[0]
        ax.set_title(f"{look.names.state(third_cue)} = {third_knots[third_knot]:.3g}")


def _draw_visited_states(ax: Any, look: Look, x: Array, y: Array) -> None:
    """Draw the states that the population visits as white dots, which show on any colour of a map."""
    if len(np.unique(x)) <= FEW_STATES:
        style = {"markersize": look.marker_size(4), "alpha": 1, "markeredgewidth": 0.6, "rasterized": False}
    else:
        style = {"markersize": look.marker_size(1.3), "alpha": 0.6, "markeredgewidth": 0.15, "rasterized": True}
    white = {"color": "white", "markeredgecolor": "black"}
    ax.plot(x, y, "o", **white, **style)
    legend_style = {"markeredgewidth": 0.4, "markersize": look.marker_size(2.5), "gid": OBVIOUS}
    ax.plot([], [], "o", **white, **legend_style, label="a state visited")


def _draw_candidate_map(candidate: Candidate, rule: RuleMap, action: str, look: Look, ax: Any) -> None:
    """Draw a candidate's action as dots over the first two cues, in the colours of the derived rule's map."""
    x_cue, y_cue, *_ = rule.axes
    style = _action_colours(rule, action, look) | {"s": 6, "linewidths": 0, "rasterized": True}
    dots = ax.scatter(candidate.cues[x_cue], candidate.cues[y_cue], c=candidate.actions[action], **style)
    look.add_colour_scale(ax, dots, look.names.trait(action))
    ax.set(xlabel=look.names.state(x_cue), ylabel=look.names.state(y_cue), title="candidate")


def _draw_mean_actions(result: Derivation, actions: list[str], look: Look, ax: Any) -> None:
    """Draw the mean of each of `actions` at each move of the search."""
    means = result.history[:, 1:]
    for i, action in enumerate(actions):
        ax.plot(means[:, i], **look.pen(i), label=f"mean of {look.names.trait(action)}")
    ax.set(xlabel="move of the search", ylabel="mean action")


def _draw_why_no_ess(result: Derivation, look: Look, ax: Any) -> None:
    """Draw a mutant's fitness if selection is disruptive, or else what a mutant could gain at each move."""
    if result.outcome == "disruptive" and result.test.profiles:
        draw_fitness_profile(result.test, result.test.profiles[0], look, ax)
        return
    gains = result.history[:, 0]
    ax.plot(np.maximum(gains, _MIN_GAIN), **look.pen(0))
    ax.set(xlabel="move of the search", ylabel="what a nearby rule gains", yscale="log")
