"""The figures of `ess`: the rules over the states that the population visits, and a mutant's fitness by its action."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from adaptive.plots.elements.resident_attractors import attractor_drawings
from adaptive.plots.elements.rules import (
    FEW_STATES,
    avoid_magnifying_flat_rule,
    draw_fitness_profile,
    mark_visited_states,
)
from adaptive.plots.style.drawing import Drawing, Painter
from adaptive.plots.style.palette import Look
from adaptive.results.ess import Ess, Response

_MAX_ACTIONS = 6
"""The most actions whose rules are drawn."""

_MAX_CUES = 3
"""The most cues that are drawn for a result that has no `responses`."""


def drawings(result: Ess, look: Look) -> list[Drawing]:
    """Return the figure of the test, if it has anything to show, and then those of the resident's attractors."""
    attractors = attractor_drawings(result.attractors, result.inputs, look)
    responses = _responses(result)
    actions = list(result.curves.get("resident", ()))[:_MAX_ACTIONS]
    panels: list[Painter] = []
    for response in responses:
        panels += [partial(_draw_rules, result, response, [action], look) for action in actions]
    panels += [partial(draw_fitness_profile, result, profile, look) for profile in result.profiles]
    if not panels:
        return attractors
    columns = _column_count(len(panels), len(actions), is_narrow=look.options.get("columns") == 1)
    test = Drawing(
        "ess",
        _caption(result),
        panels,
        title=f"{look.names.scenario}: {result.verdict}",
        width=2.6 + 1.5 * columns,
        height=1.7,
        columns=columns,
        alone=partial(_draw_rules, result, responses[0], actions, look) if responses else None,
    )
    return [test, *attractors]


def _caption(result: Ess) -> str:
    """Return a caption that explains each sort of panel that this test's figure has."""
    subject = "The resident's rule and the invader's" if "invader" in result.curves else "The resident's rule"
    caption = f"{subject}, over the states where the population lives."
    if len(result.curves["cues"]) > 1:
        caption += " Along each curve the other states are held at a typical moment."
    if result.profiles:
        caption += " Then the exponent of a mutant that always takes one action, with two standard errors."
    if len(result.profiles) > 1:
        caption += " Its other actions are the resident's mean."
    return caption


def _column_count(panel_count: int, action_count: int, is_narrow: bool) -> int:
    """Return the number of panels in a row: three if that fills the rows, and otherwise at most two.

    is_narrow: whether the figure is one journal column wide. It then never has three panels in a row.
    """
    columns = min(panel_count, 3 if action_count in (3, 6) or panel_count == 3 else 2)
    if columns == 3 and is_narrow:
        return 1 if action_count == 1 else 2
    return columns


def _responses(result: Ess) -> list[Response]:
    """Return the rules against each cue. A result saved by release 0.1.0 has no such curves, and gets empty ones."""
    if result.responses or result.profiles or not result.curves:
        return result.responses
    return [Response(cue, np.zeros(0), {}) for cue in list(result.curves["cues"])[:_MAX_CUES]]


def _draw_rules(result: Ess, response: Response, actions: list[str], look: Look, ax: Any) -> None:
    """Draw some actions of the resident, and of the invader if there is one, against the cue of `response`."""
    visited = result.curves["cues"].get(response.cue, np.zeros(0))
    has_curves = bool(response.actions)
    several_cues = len(result.responses) > 1  # Then the actions at the states visited needn't lie on the curve.
    show_dots = len(visited) > 0 and (len(np.unique(visited)) <= FEW_STATES or several_cues or not has_curves)
    roles = [role for role in ("resident", "invader") if role in result.curves]
    for i, (action, role) in enumerate(itertools.product(actions, roles)):
        label = f"{role}'s {look.names.trait(action)}" if len(actions) > 1 else f"{role}'s rule"
        if has_curves:
            ax.plot(response.values, response.actions[role][action], **look.pen(i, 1.2), label=label)
        if show_dots:
            style = look.dots(i, len(visited))
            ax.plot(visited, result.curves[role][action], **style, label=None if has_curves else label, zorder=4)
    if several_cues:
        ax.plot([], [], "o", color=look.grey(0.6), markersize=look.marker_size(3), label="action at a state visited")
    mark_visited_states(ax, look, visited)
    ylabel = look.names.trait(actions[0]) if len(actions) == 1 else "action"
    ax.set(xlabel=look.names.state(response.cue), ylabel=ylabel)
    ax.margins(x=0 if has_curves else 0.05, y=0.1)
    avoid_magnifying_flat_rule(ax)
