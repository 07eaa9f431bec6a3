"""The figures of `cycles`: the time series with its autocorrelation and spectrum, and the phase plane."""

from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.elements.phase_plane import phase_plane_drawings
from adaptive.plots.elements.states import summary_states
from adaptive.plots.elements.time_series import by_label, draw_series
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.palette import Look
from adaptive.results.cycles import Cycles
from adaptive.results.distributions import without_distribution_stages

_MIN_VARIANCE_SHARE = 1e-9
"""The lowest share of the variance that the spectrum shows. Smaller shares, mere rounding errors, are drawn here."""


def drawings(result: Cycles, look: Look) -> list[Drawing]:
    """Return the figure of the fluctuations, and a phase plane if there are at least two states."""
    states = without_distribution_stages(result.states, result.attractor.distributions)

    def time_series(ax: Any) -> None:
        series = by_label(states, look.names.state)
        ylabel = look.names.states(states)
        draw_series(ax, look, result.time, series, continuous=result.inputs["continuous"], ylabel=ylabel)

    def draw_each_state(ax: Any, x: Array, y_by_state: dict[str, Array]) -> None:
        for i, name in enumerate(states):
            label = look.names.state(name) if len(states) > 1 else None
            ax.plot(x, y_by_state[name], **look.pen(i, 0.8), label=label)
        ax.margins(x=0)

    def autocorrelation(ax: Any) -> None:
        draw_each_state(ax, result.time, result.autocorrelation)
        ax.axhline(0, **look.guide)
        ax.set(xlabel="lag", ylabel="autocorrelation", ylim=(-1.1, 1.1))

    def spectrum(ax: Any) -> None:
        shares = {name: np.maximum(result.spectrum[name], _MIN_VARIANCE_SHARE) for name in states}
        draw_each_state(ax, result.frequency, shares)
        ax.set(xlabel="frequency", ylabel="share of variance", yscale="log", ylim=(_MIN_VARIANCE_SHARE / 2, 3))

    caption = "The fluctuations, with the autocorrelation and spectrum of each state (of its logarithm, if positive)."
    title = f"{look.names.scenario}: {result.attractor.name}"
    fluctuations = Drawing("cycles", caption, [time_series, autocorrelation, spectrum], title, height=1.3)
    return [fluctuations, *phase_plane_drawings({"": summary_states(result.attractor)}, result.inputs, look)]
