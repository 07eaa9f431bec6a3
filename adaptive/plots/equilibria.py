"""Phase planes, isoclines and eigenvalues."""

import itertools
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.style.axes import arrow, arrow_entry, directions, scale_for, zero_line
from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import text
from adaptive.results.distributions import summarised
from adaptive.results.equilibria import Equilibria
from adaptive.results.scales import spaced, to_scale

_HEADS = (0.1, 0.4, 0.7)
"""Where a flow's path has arrowheads, as shares of its length."""
_WHOLE_CYCLE = 12
_FIRST_STEPS = 5
"""A map's cycle up to this long has an arrow for each step. Any other orbit has them for only its first few."""
_ARROWS = 15


def present(states: dict[str, Array]) -> dict[str, Array]:
    return {name: values for name, values in states.items() if np.any(values)} or states


def _orbit(ax: Any, look: Look, x: Array, y: Array, continuous: bool, index: int, label: str, closed: bool) -> None:
    """An orbit with its direction. The axes' scales must be set."""
    colour = look.colour(index)
    line = look.pen(index, 0.8) | {"linestyle": "-"}
    ax.plot(x, y, **(line if continuous and len(x) > 1 else look.dots(index, len(x))), label=label)
    points = np.column_stack([x, y])
    with np.errstate(all="ignore"):
        places = to_scale(points, ax.get_xscale() == "log")
        points, places = (own[np.isfinite(places).all(axis=1)] for own in (points, places))
    if len(points) < 2 or not np.ptp(places, axis=0).any():
        return
    if continuous:
        steps = np.diff(places, axis=0) / np.maximum(np.ptp(places, axis=0), 1e-300)
        length = np.cumsum(np.hypot(*steps.T))
        for k in np.searchsorted(length, np.multiply(_HEADS, length[-1])):
            arrow(ax, points[k], points[k + 1], colour, look.width(0.5), mutation_scale=18)
        return
    path = np.vstack([points, points[:1]]) if closed and len(points) <= _WHOLE_CYCLE else points[: _FIRST_STEPS + 1]
    for start, end in itertools.pairwise(path):
        arrow(ax, start, end, look.grey(0.6), look.width(0.5), gap=3)
    arrow_entry(ax, look.grey(0.6), "one step")


def phase_plane(
    orbits: dict[str, dict[str, Array]], inputs: dict[str, Any], look: Look, from_start: bool = False
) -> list[Drawing]:
    """The first two states against each other, on scales of one kind."""
    names = list(present(next(iter(orbits.values()))))[:2] if orbits else []

    def panel(ax: Any) -> None:
        columns = [np.concatenate([states[name] for states in orbits.values()]) for name in names]
        wide = any(scale_for(column) == "log" for column in columns)
        scale = "log" if wide and all(column.min() >= 0 < column.max() for column in columns) else "linear"
        ax.set(xlabel=look.names.state(names[0]), ylabel=look.names.state(names[1]), xscale=scale, yscale=scale)
        for i, (label, states) in enumerate(orbits.items()):
            x, y = (states[name] for name in names)
            _orbit(ax, look, x, y, inputs["continuous"], i, label, closed=not from_start)
            if from_start:
                ax.plot(x[0], y[0], "o", color=look.ink, markerfacecolor=look.paper, label="initial state", zorder=4)

    caption = "The phase plane. Arrows show the direction of time."
    drawing = Drawing("phase-plane", caption, [panel], look.names.scenario, 4.4, 3.0)
    return [drawing] if len(names) > 1 else []


def _is_logged(axis: Array) -> bool:
    """Whether a state's values are evenly spaced in its logarithm, which its rate of change is then of."""
    return bool(axis[0] > 0 and np.ptp(np.diff(np.log(axis))) < np.ptp(np.diff(axis)) / axis[-1])


def equilibria(result: Equilibria, look: Look) -> list[Drawing]:
    continuous = result.inputs["continuous"]

    def plane(ax: Any) -> None:
        (first, x), (second, y) = result.axes.items()
        log = _is_logged(x) and _is_logged(y) and max(x[-1] / x[0], y[-1] / y[0]) > 20
        scale = "log" if log else "linear"
        ax.set(xlabel=look.names.state(first), ylabel=look.names.state(second), xscale=scale, yscale=scale)
        ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        rates = []
        picked = []
        for axis, name, shape in ((x, first, (1, -1)), (y, second, (-1, 1))):
            change = result.change[name]
            if _is_logged(axis):
                change = axis.reshape(shape) * (change if continuous else np.expm1(np.minimum(change, 50)))
            rates.append(result.change[name] * axis.reshape(shape) if log else change)
            picked.append(np.searchsorted(axis, spaced(axis[0], axis[-1], 2 * _ARROWS + 1, log)[1::2]))
        across, up = (rate[np.ix_(picked[1], picked[0])] for rate in rates)
        directions(ax, look, x[picked[0]], y[picked[1]], across, up, "direction of change")
        for i, (name, change) in enumerate(result.change.items()):
            zero_line(ax, x, y, change, look.pen(i, 1.1), f"isocline of {look.names.state(name)}")
        orbit = result.attractor
        if not orbit.reason and orbit.kind != "equilibrium":
            _orbit(ax, look, orbit.states[first], orbit.states[second], continuous, 3, orbit.name, closed=True)
        look.corners[ax] = "lower left"
        for one in result.equilibria:
            label = f"{'stable' if one.stable else 'unstable'} equilibrium"
            look.mark(ax, one.state[first], one.state[second], "css" if one.stable else "repeller", label=label)
            ax.lines[-1].set_clip_on(True)  # A window may leave it out.

    def roots(ax: Any) -> None:
        if continuous:
            ax.axvline(0, **look.guide, label="edge of stability")
        else:
            angle = np.linspace(0, 2 * np.pi, 200)
            ax.plot(np.cos(angle), np.sin(angle), **look.guide, label="edge of stability")
            ax.set_aspect("equal", "datalim")
        for i, one in enumerate(result.equilibria):
            state = summarised(one.state, result.attractor.distributions)
            where = ", ".join(f"{name} = {value:.4g}" for name, value in state.items())
            ax.plot(one.eigenvalues.real, one.eigenvalues.imag, **look.dots(i), label=text(where))
        ax.set(xlabel="real part", ylabel="imaginary part")

    title = look.names.scenario
    if result.axes:
        return [Drawing("isoclines", "The phase plane, with isoclines and equilibria.", [plane], title, 4.4, 3.2)]
    return [Drawing("eigenvalues", "The eigenvalues at each equilibrium.", [roots], title, 4.4, 2.8)]
