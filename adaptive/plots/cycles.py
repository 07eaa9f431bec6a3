"""Time series and spectra."""

from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.attractors import summary_states
from adaptive.plots.equilibria import phase_plane
from adaptive.plots.series import by_label, draw_series
from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import Look
from adaptive.results.cycles import Cycles
from adaptive.results.distributions import summarised


def cycles(result: Cycles, look: Look) -> list[Drawing]:
    states = summarised(result.states, result.attractor.distributions)

    def course(ax: Any) -> None:
        shown = by_label(states, look.names.state)
        marked = not result.inputs["continuous"]
        draw_series(ax, look, result.time, shown, marked, look.names.states(states))

    def each(ax: Any, x: Array, columns: dict[str, Array], least: float) -> None:
        for i, name in enumerate(states):
            label = look.names.state(name) if len(states) > 1 else None
            ax.plot(x, np.maximum(columns[name], least), **look.pen(i, 0.8), label=label)
        ax.margins(x=0)

    def autocorrelation(ax: Any) -> None:
        each(ax, result.time, result.autocorrelation, -np.inf)
        ax.axhline(0, **look.guide)
        ax.set(xlabel="lag", ylabel="autocorrelation", ylim=(-1.1, 1.1))

    def spectrum(ax: Any) -> None:
        each(ax, result.frequency, result.spectrum, 1e-9)
        ax.set(xlabel="frequency", ylabel="share of variance", yscale="log", ylim=(5e-10, 3))

    caption = "The fluctuations, with the autocorrelation and spectrum of each state (of its logarithm, if positive)."
    title = f"{look.names.scenario}: {result.attractor.name}"
    drawing = Drawing("cycles", caption, [course, autocorrelation, spectrum], title, height=1.3)
    return [drawing, *phase_plane({"": summary_states(result.attractor)}, result.inputs, look)]
