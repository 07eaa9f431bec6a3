"""The figures of `simulate`: states, actions and distributions through time, and the phase plane."""

from functools import partial
from typing import Any

import numpy as np

from adaptive.plots.elements.phase_plane import phase_plane_drawings
from adaptive.plots.elements.states import MAX_STATE_PANELS, class_density_label, nonzero_states
from adaptive.plots.elements.time_series import by_label, draw_series
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.palette import Look
from adaptive.results.distributions import without_distribution_stages
from adaptive.results.series import Series


def drawings(result: Series, look: Look) -> list[Drawing]:
    """Return the figures of the time series, of any distributions, and of the phase plane given two or more states."""
    title = look.names.scenario
    states = without_distribution_stages(result.states, result.distributions)
    shown = nonzero_states(states)
    draw_against_time = partial(draw_series, look=look, time=result.time, continuous=result.inputs["continuous"])
    panels = [partial(draw_against_time, series=by_label(shown, look.names.state), ylabel=look.names.states(shown))]
    varying = {name: values for name, values in result.actions.items() if np.ptp(values) > 0}
    if varying:
        actions = by_label(varying, look.names.trait)
        panels.append(partial(draw_against_time, series=actions, ylabel="action", first_pen=len(shown)))
    figures = [Drawing("series", "The residents through time.", panels, title, height=1.8, stacked=True)]

    if result.distributions:
        panels = [partial(_draw_distribution, result, name, look) for name in result.distributions][:MAX_STATE_PANELS]
        caption = "The residents' distribution through time."
        figures.append(Drawing("distributions-through-time", caption, panels, title, height=2, stacked=True))
    return [*figures, *phase_plane_drawings({"": states}, result.inputs, look, from_start=True)]


def _draw_distribution(result: Series, name: str, look: Look, ax: Any) -> None:
    """Draw a distribution over sizes, ages or cells as a heat map against time."""
    classes = result.distributions[name]
    style = {"shading": "nearest", "rasterized": True, "cmap": look.colour_map()}
    image = ax.pcolormesh(result.time, classes.points, classes.values.T, **style)
    look.add_colour_scale(ax, image, class_density_label(name, classes.stages, look))
    ax.set(xlabel=look.names.time, ylabel=look.names.of(classes.axis))
