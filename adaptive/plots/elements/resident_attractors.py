"""The figures of a resident's attractors, which several results include: time series, and distributions."""

import math
from functools import partial
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.elements.states import (
    MAX_STATE_PANELS,
    class_density_label,
    label_attractors,
    nonzero_states,
    summary_states,
)
from adaptive.plots.style.axes import scale_for_values
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.palette import Look
from adaptive.results.attractors import Attractor

_MAP_STEPS = 60
"""The number of steps drawn of a map's irregular attractor: enough to show its character, yet few enough to see."""

_FLOW_SAMPLES = 800
"""The number of sampled times that are drawn of a flow's irregular attractor."""

_MAX_REPEATS = 100
"""The most times that a short cycle is repeated to run as long as the other attractors."""


def attractor_drawings(attractors: list[Attractor], inputs: dict[str, Any], look: Look) -> list[Drawing]:
    """Return the figure of the attractors through time, after that of their distributions if they have any."""
    shown = label_attractors(attractors)
    example = next(iter(shown.values()), attractors[0])
    states = list(nonzero_states(summary_states(example)))[:MAX_STATE_PANELS]
    draw_states = partial(_draw_time_series, attractors, inputs["continuous"], look)
    time_series = Drawing(
        "attractors",
        "The resident's attractors.",
        [partial(draw_states, [state]) for state in states],
        look.names.scenario,
        height=1.3 if len(states) > 1 else 1.8,
        stacked=True,
        alone=partial(draw_states, states),
    )
    distributions = list(attractors[0].distributions)[:MAX_STATE_PANELS]
    if not shown or not distributions:
        return [time_series]
    caption = "The resident's distribution: the mean in each class, and its range if it fluctuates."
    panels = [partial(_draw_distribution, shown, name, look) for name in distributions]
    return [Drawing("distributions", caption, panels, look.names.scenario, height=2), time_series]


def _draw_time_series(attractors: list[Attractor], continuous: bool, look: Look, states: list[str], ax: Any) -> None:
    """Draw a line for each of the named states on each attractor."""
    shown = label_attractors(attractors)
    longest_period = max(attractor.period or 0 for attractor in attractors)
    excerpts = {}
    for label, attractor in shown.items():
        for state in states:
            excerpts[label, state] = _excerpt(attractor, state, continuous, longest_period)
    min_duration = 1.0 if continuous else 10.0
    end = max([min_duration, *(np.nanmax(time) for time, _ in excerpts.values())])

    for i, ((attractor_label, state), (time, values)) in enumerate(excerpts.items()):
        if len(states) == 1:
            label = attractor_label
        elif len(shown) == 1:
            label = look.names.state(state)
        else:
            label = f"{look.names.state(state)}, {attractor_label}"
        marker = None if continuous or shown[attractor_label].kind == "equilibrium" else look.marker(i)
        style = look.pen(i, 0.9) | {"marker": marker, "markersize": look.marker_size(2.5)}
        ax.plot(np.nan_to_num(time, nan=end), values, **style, label=label)
    ax.set(xlabel=look.names.time, ylabel=look.names.states(states))
    ax.set(xlim=(0, end), yscale=scale_for_values(*(values for _, values in excerpts.values())))
    if not shown:
        ax.text(0.5, 0.5, attractors[0].kind, transform=ax.transAxes, ha="center")


def _excerpt(attractor: Attractor, state: str, continuous: bool, longest_period: float) -> tuple[Array, Array]:
    """Return the times and values to draw for one state of an attractor.

    An irregular run is cut short. A cycle is repeated to last a few times `longest_period`, the longest period of any
    attractor in the figure. An equilibrium ends at the time NaN, which stands for the right edge of the axes.
    """
    time = attractor.time
    values = attractor.states[state]
    if attractor.kind == "equilibrium" or len(time) == 1:
        return np.array([0.0, np.nan]), np.repeat(values[:1], 2)
    if attractor.period:
        duration = 3 * longest_period if continuous else max(2 * longest_period, _MAP_STEPS / 2)
        repeats = min(math.ceil(duration / attractor.period), _MAX_REPEATS)
        return np.concatenate([time + i * attractor.period for i in range(repeats)]), np.tile(values, repeats)
    count = _FLOW_SAMPLES if continuous else _MAP_STEPS
    return time[:count], values[:count]


def _draw_distribution(attractors: dict[str, Attractor], name: str, look: Look, ax: Any) -> None:
    """Draw the mean and range of a distribution over sizes, ages or cells, on each of some labelled attractors."""
    for i, (label, attractor) in enumerate(attractors.items()):
        classes = attractor.distributions[name]
        ax.plot(classes.points, classes.mean, **look.pen(i), label=label)
        if attractor.kind != "equilibrium":
            band = {"color": look.colour(i), "alpha": 0.2, "linewidth": 0, "label": "least to greatest"}
            ax.fill_between(classes.points, classes.min, classes.max, **band)
    ax.set(xlabel=look.names.of(classes.axis), ylabel=class_density_label(name, classes.stages, look))
    ax.margins(x=0)
