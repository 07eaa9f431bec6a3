"""A derived rule: the action against one cue, or as a map over two."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from adaptive.core.arrays import Array, runs, thinned
from adaptive.plots import ess
from adaptive.plots.style.axes import OBVIOUS
from adaptive.plots.style.layout import Drawing, Painter
from adaptive.plots.style.palette import Look
from adaptive.results.derivation import Derivation, RuleMap

_MOST_ACTIONS = 4
_MOST_SLICES = 3
_MARGIN = 0.15
_PIXELS = 160
_TIES = "the action doesn't matter"
_UNTRIED = "never tried"
_FOUND = ("ess", "ess for its cues", "approximate")


def drawings(result: Derivation, look: Look) -> list[Drawing]:
    chart = result.map
    found = result.outcome in _FOUND
    actions = list(chart.actions)[:_MOST_ACTIONS]
    cues = list(chart.axes)
    panels: list[Painter] = [partial(_curve, result, [name], look) for name in actions]
    alone = partial(_curve, result, actions, look) if len(cues) == 1 else None
    if len(cues) > 1:
        slices = _slices(chart)
        panels = [partial(_map, result, name, look, at) for name in actions for at in slices]
        if result.candidate:
            panels += [partial(_candidate_map, result, name, look) for name in actions]
    caption = "The derived rule, over the states that the population visits."
    if not found:
        panels += [partial(_history, result, look), partial(_gains, result, look)]
        caption = "Where the search ended, which is no ESS; and its course."
    caption += " Where the action doesn't matter, every rare mutant does as well, though only this action makes it so."
    columns = 1 if len(panels) == 1 else 3 if len(panels) % 3 == 0 else 2
    title = f"{look.names.scenario}: {'derived rule' if found else f'no ESS ({result.outcome})'}"
    own = Drawing("rule", caption, panels, title, 2.6 + 1.9 * columns, 2.2, columns, alone=alone)
    tests = ess.drawings(result.test, look)
    return [own, *(dataclasses.replace(one, name=f"rule-{one.name}") for one in tests)]


def _edges(axis: Array) -> Array:
    """The ends of the stretch that each knot stands for."""
    if len(axis) == 1:
        return np.asarray(axis[0] + np.array([-0.1, 0.1]) * (abs(axis[0]) or 1.0))
    return np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]])


def _curve(result: Derivation, actions: list[str], look: Look, ax: Any) -> None:
    chart = result.map
    candidate = result.candidate
    ((cue, axis),) = chart.axes.items()
    edges = _edges(axis)
    tried = chart.visits > 0
    apart = len(axis) == 1 or (cue == "stage" and len(axis) <= ess.FEW_STATES)
    if len(states := chart.states.get(cue, np.zeros(0))) > ess.FEW_STATES**2:  # Gaps in a sample are no gaps.
        tried = (axis >= axis[tried].min()) & (axis <= axis[tried].max())
    for first, last in runs(~tried):
        ax.axvspan(edges[first], edges[last], color=look.grey(0.1), linewidth=0, zorder=0, label=_UNTRIED)
    for i, name in enumerate(actions):
        values = chart.actions[name]
        named = f" for {look.names.trait(name)}" if len(actions) > 1 else ""
        style = look.pen(2 * i, 1.3) | {"linestyle": ":" if apart else "-", "marker": "o" if apart else ""}
        ax.plot(axis, values, **style, label=f"derived rule{named}", zorder=3)
        halo = {"color": style["color"], "alpha": 0.3, "linewidth": look.width(5), "solid_capstyle": "round"}
        for first, last in runs(chart.ties[name]):
            ends = [edges[first], *axis[first:last], edges[last]]
            ax.plot(ends, np.interp(ends, axis, values), **halo, label=_TIES, zorder=2)
        if candidate:
            order = np.argsort(candidate.cues[cue], kind="stable")
            x = candidate.cues[cue][order]
            y = candidate.actions[name][order]
            ragged = abs(np.diff(y)).sum() > 8 * np.ptp(y)  # It depends on other cues too.
            pen = look.dots(2 * i + 1, len(x)) if ragged or not np.ptp(x) else look.pen(2 * i + 1) | {"linestyle": "--"}
            ax.plot(x, y, **pen, label=f"candidate{named}", zorder=4)
    ess.where_it_lives(ax, look, states)
    ax.set(xlabel=look.names.state(cue), ylabel=look.names.trait(actions[0]) if len(actions) == 1 else "action")
    ax.margins(x=0.08 if apart else 0.01, y=0.1)
    if len(states) and len(axis) > 1:
        ax.set_xlim(_around(axis, states))
    if np.array_equal(axis, np.rint(axis)):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ess.keep_flat(ax)


def _around(axis: Array, states: Array) -> tuple[float, float]:
    """The states visited and a little more, within the table."""
    edges = _edges(axis)
    if not len(states):
        return edges[0], edges[-1]
    margin = _MARGIN * max(np.ptp(states), abs(states).max())
    return max(states.min() - margin, edges[0]), min(states.max() + margin, edges[-1])


def _slices(chart: RuleMap) -> list[int | None]:
    """Some knots of a third cue that are much visited."""
    if len(chart.axes) < 3:
        return [None]
    visits = chart.visits.reshape(-1, len(list(chart.axes.values())[2])).sum(axis=0)
    common = np.flatnonzero(visits > 0.05 * visits.max())
    return [int(i) for i in common[thinned(len(common), _MOST_SLICES)]]


def _limits(chart: RuleMap, action: str) -> dict[str, float]:
    taken = chart.actions[action][chart.visits > 0]
    low, high = (taken.min(), taken.max()) if np.ptp(taken) else chart.bounds[action]
    return {"vmin": float(low), "vmax": float(high)}


def _map(result: Derivation, action: str, look: Look, at: int | None, ax: Any) -> None:
    chart = result.map
    (across, x), (up, y), *third = chart.axes.items()

    def plane(values: Array) -> Array:
        return np.asarray(values.reshape(len(x), len(y), -1)[:, :, at or 0].T)

    cells = (_edges(x), _edges(y))
    untried = plane(chart.visits) == 0
    limits = [_around(axis, chart.states.get(name, np.zeros(0))) for name, axis in ((across, x), (up, y))]
    fine = [np.linspace(*ends, _PIXELS) for ends in limits]
    rows = np.array([np.interp(fine[0], x, row) for row in plane(chart.actions[action])])
    shown = np.array([np.interp(fine[1], y, column) for column in rows.T]).T
    colours = look.cmap or ("Greys" if look.bw else "viridis")
    image = ax.pcolormesh(*fine, shown, cmap=colours, **_limits(chart, action), rasterized=True)
    look.scales.append((ax, image, look.names.trait(action)))
    if untried.any():
        veil = {"cmap": ListedColormap([look.grey(0.1)]), "alpha": 1.0 if look.bw else 0.8, "rasterized": True}
        ax.pcolormesh(*cells, np.ma.masked_array(untried, ~untried), **veil)
        ax.fill([], [], color=look.grey(0.1), label=_UNTRIED)
    if (ties := plane(chart.ties[action])).any():
        hatched = {"hatch": "////", "facecolor": "none", "edgecolor": look.ink, "linewidth": 0}
        ax.pcolor(*cells, np.ma.masked_array(ties, ~ties), **hatched, rasterized=True)
        ax.fill([], [], **hatched, label=_TIES)
    if across in chart.states and up in chart.states:
        few = len(np.unique(chart.states[across])) <= ess.FEW_STATES
        dots = {"markersize": look.size(4 if few else 1.3), "alpha": 1 if few else 0.6, "mew": 0.6 if few else 0.15}
        ax.plot(chart.states[across], chart.states[up], "o", color="white", mec="black", **dots, rasterized=not few)
        key = {"mew": 0.4, "markersize": look.size(2.5), "label": "a state visited", "gid": OBVIOUS}
        ax.plot([], [], "o", color="white", mec="black", **key)
    ax.set(xlabel=look.names.state(across), ylabel=look.names.state(up))
    ax.set(xlim=limits[0], ylim=limits[1])
    if third and at is not None:
        ax.set_title(f"{look.names.state(third[0][0])} = {third[0][1][at]:.3g}")


def _candidate_map(result: Derivation, action: str, look: Look, ax: Any) -> None:
    candidate = result.candidate
    (across, up, *_) = result.map.axes
    assert candidate
    style = {"cmap": look.cmap or ("Greys" if look.bw else "viridis"), "s": 6, "linewidths": 0, "rasterized": True}
    x = candidate.cues[across]
    y = candidate.cues[up]
    dots = ax.scatter(x, y, c=candidate.actions[action], **_limits(result.map, action), **style)
    look.scales.append((ax, dots, look.names.trait(action)))
    ax.set(xlabel=look.names.state(across), ylabel=look.names.state(up), title="candidate")


def _history(result: Derivation, look: Look, ax: Any) -> None:
    for i, name in enumerate(list(result.map.actions)[:_MOST_ACTIONS]):
        ax.plot(result.history[:, 1 + i], **look.pen(i), label=f"mean of {look.names.trait(name)}")
    ax.set(xlabel="move of the search", ylabel="mean action")


def _gains(result: Derivation, look: Look, ax: Any) -> None:
    """Disruptive selection shows in the mutant's fitness, and cycling in a gain that never falls."""
    if result.outcome == "disruptive" and result.test.profiles:
        ess.fitness(result.test, result.test.profiles[0], look, ax)
        return
    ax.plot(np.maximum(result.history[:, 0], 1e-12), **look.pen(0))
    ax.set(xlabel="move of the search", ylabel="what a nearby rule gains", yscale="log")
