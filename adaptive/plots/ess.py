"""An ESS test: the rules over where the population lives, and a mutant's fitness over the actions."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.markers import TICKUP

from adaptive.core.arrays import Array
from adaptive.plots.attractors import attractor_drawings
from adaptive.plots.landscape import with_errors
from adaptive.plots.style.layout import Drawing, Painter
from adaptive.plots.style.palette import Look
from adaptive.results.ess import Ess, Profile, Response

_MOST_ACTIONS = 6
FEW_STATES = 16
_MOST_LINES = 4
"""Up to this many states of an attractor are each marked on the rules, and up to this many get a line as well."""
_DECIMALS = 7
_DEEPEST = 20
"""A fitness curve is cut off this many times as far below 0 as its median is, lest one plunge flatten the rest."""


def drawings(result: Ess, look: Look) -> list[Drawing]:
    context = attractor_drawings(result.attractors, result.inputs, look)
    responses = _responses(result)
    actions = list(result.curves.get("resident", ()))[:_MOST_ACTIONS]
    panels: list[Painter] = [partial(_rules, result, one, [name], look) for one in responses for name in actions]
    panels += [partial(fitness, result, one, look) for one in result.profiles]
    if not panels:
        return context
    who = "The resident's rule and the invader's" if "invader" in result.curves else "The resident's rule"
    caption = f"{who}, over the states where the population lives."
    if len(result.curves["cues"]) > 1:
        caption += " Along each curve the other states are held at a typical moment."
    if result.profiles:
        caption += " Then the exponent of a mutant that always takes one action, with two standard errors."
    if len(result.profiles) > 1:
        caption += " Its other actions are the resident's mean."
    columns = min(len(panels), 3 if len(actions) in (3, 6) or len(panels) == 3 else 2)
    if columns == 3 and look.options.get("columns") == 1:
        columns = 1 if len(actions) == 1 else 2
    alone = partial(_rules, result, responses[0], actions, look) if responses else None
    title = f"{look.names.scenario}: {result.verdict}"
    return [Drawing("ess", caption, panels, title, 2.6 + 1.5 * columns, 1.7, columns, alone=alone), *context]


def _responses(result: Ess) -> list[Response]:
    """A result that was saved by release 0.1.0 has only the states visited, and no curves between them."""
    if result.responses or result.profiles or not result.curves:
        return result.responses
    return [Response(cue, np.zeros(0), {}) for cue in list(result.curves["cues"])[:3]]


def _rules(result: Ess, response: Response, actions: list[str], look: Look, ax: Any) -> None:
    visited = result.curves["cues"].get(response.cue, np.zeros(0))
    few = len(np.unique(visited)) <= FEW_STATES or not response.actions
    rules = [(name, who) for name in actions for who in ("resident", "invader") if who in result.curves]
    for i, (name, who) in enumerate(rules):
        label = f"{who}'s {look.names.trait(name)}" if len(actions) > 1 else f"{who}'s rule"
        if response.actions:
            ax.plot(response.values, response.actions[who][name], **look.pen(i, 1.2), label=label)
        if len(visited) and (few or len(result.responses) > 1):  # With several cues they needn't lie on the curve.
            style = look.dots(i, len(visited))
            ax.plot(visited, result.curves[who][name], **style, label=None if response.actions else label, zorder=4)
    if len(result.responses) > 1:
        ax.plot([], [], "o", color=look.grey(0.6), markersize=look.size(3), label="action at a state visited")
    where_it_lives(ax, look, visited)
    ylabel = look.names.trait(actions[0]) if len(actions) == 1 else "action"
    ax.set(xlabel=look.names.state(response.cue), ylabel=ylabel)
    ax.margins(x=0 if response.actions else 0.05, y=0.1)
    keep_flat(ax)


def keep_flat(ax: Any) -> None:
    """Don't magnify a rule that hardly varies."""
    low, high = (round(end, _DECIMALS) for end in ax.dataLim.intervaly)
    if high - low < 0.05 * max(abs(low), abs(high)) or high == low:
        middle = (low + high) / 2
        reach = 0.2 * abs(middle) or 0.5
        ax.set_ylim(middle - reach if middle else -0.05, middle + reach)


def where_it_lives(ax: Any, look: Look, visited: Array) -> None:
    label = "where the population lives"
    if len(values := np.unique(visited)) <= _MOST_LINES:
        for value in values:
            ax.axvline(value, color=look.grey(0.25), linewidth=look.width(1.5), zorder=0.5, label=label)
    elif len(visited):
        style = {
            "marker": TICKUP,
            "linestyle": "none",
            "markeredgewidth": 0.5,
            "alpha": 0.4 if len(values) > 100 else 1,
        }
        style |= {"color": look.grey(0.7), "transform": ax.get_xaxis_transform(), "rasterized": True}
        ax.plot(visited, np.zeros(len(visited)), **style, markersize=4)
        ax.plot([], [], "|", color=look.grey(0.6), markersize=6, label=label)


def fitness(result: Ess, profile: Profile, look: Look, ax: Any) -> None:
    ax.axhline(0, **look.guide)
    exponent = np.where(abs(profile.exponent) < result.inputs["threshold"], 0.0, profile.exponent)
    pen = look.pen(2, 1.2) | {"linestyle": "-"}
    with_errors(ax, profile.values, exponent, profile.stderr, pen, "a mutant with fixed actions")
    style = {"color": look.colour(0), "linestyle": ":", "linewidth": look.width(), "clip_on": False}
    ax.axvline(profile.resident, **style, label="resident's mean action")
    ax.set(xlabel=f"mutant {look.names.trait(profile.action)}", ylabel="invasion exponent")
    ax.margins(x=0.02)
    known = exponent[np.isfinite(exponent)]
    if len(known) and 0 < _DEEPEST * (depth := max(-np.median(known), known.max())) < -known.min():
        ax.set_ylim(-_DEEPEST * depth, max(known.max(), 0) + depth)
    elif not known.any():
        ax.set_ylim(-0.1, 0.1)
        ax.text(0.05, 0.85, "all tie" if len(known) else "no exponent", transform=ax.transAxes)
