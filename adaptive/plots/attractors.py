"""Time series and spectra."""

import math
from functools import partial
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.elements import distributions
from adaptive.plots.elements.distributions import MOST_PANELS, living
from adaptive.plots.equilibria import phase_plane, present
from adaptive.plots.style.axes import scale_for
from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import Look
from adaptive.results.attractors import Attractor, Attractors

_STEPS = 60


def _window(attractor: Attractor, name: str, continuous: bool, longest: float) -> tuple[Array, Array]:
    """Enough of an attractor to show its character: a cycle is repeated, and a long run cut short."""
    time = attractor.time
    values = attractor.states[name]
    if attractor.kind == "equilibrium" or len(time) == 1:
        return np.array([0.0, np.nan]), np.repeat(values[:1], 2)
    if attractor.period:
        laps = min(math.ceil((3 * longest if continuous else max(2 * longest, _STEPS / 2)) / attractor.period), 100)
        return np.concatenate([time + lap * attractor.period for lap in range(laps)]), np.tile(values, laps)
    count = 800 if continuous else _STEPS
    return time[:count], values[:count]


def summary_states(attractor: Attractor) -> dict[str, Array]:
    return attractor._summary(attractor.states)


def attractor_drawings(found: list[Attractor], inputs: dict[str, Any], look: Look) -> list[Drawing]:
    """The attractors through time, after their distributions if they have any."""
    continuous = inputs["continuous"]
    shown = living(found)
    longest = max(a.period or 0 for a in found)
    names = list(present(summary_states(next(iter(shown.values()), found[0]))))[:MOST_PANELS]

    def panel(states: list[str], ax: Any) -> None:
        windows = {
            (label, name): _window(one, name, continuous, longest) for label, one in shown.items() for name in states
        }
        end = max([1.0 if continuous else 10.0, *(np.nanmax(time) for time, _ in windows.values())])
        for order, ((label, name), (time, values)) in enumerate(windows.items()):
            marker = None if continuous or shown[label].kind == "equilibrium" else look.marker(order)
            if len(states) > 1:
                label = f"{look.names.state(name)}, {label}" if len(shown) > 1 else look.names.state(name)
            style = {"marker": marker, "markersize": look.size(2.5), "label": label}
            ax.plot(np.nan_to_num(time, nan=end), values, **look.pen(order, 0.9), **style)
        ax.set(
            xlabel=look.names.time,
            ylabel=look.names.states(states),
        )
        ax.set(xlim=(0, end), yscale=scale_for(*(values for _, values in windows.values())))
        if not shown:
            ax.text(0.5, 0.5, found[0].kind, transform=ax.transAxes, ha="center")

    drawing = Drawing(
        "attractors",
        "The resident's attractors.",
        [partial(panel, [name]) for name in names],
        look.names.scenario,
        height=1.3 if len(names) > 1 else 1.8,
        stacked=True,
        alone=partial(panel, names),
    )
    return [*distributions.on_attractors(found, look), drawing]


def attractors(result: Attractors, look: Look) -> list[Drawing]:
    orbits = {label: summary_states(one) for label, one in living(result.attractors).items()}
    return [*attractor_drawings(result.attractors, result.inputs, look), *phase_plane(orbits, result.inputs, look)]
