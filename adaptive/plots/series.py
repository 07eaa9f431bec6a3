"""Time series and spectra."""

from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.elements import distributions
from adaptive.plots.equilibria import phase_plane, present
from adaptive.plots.style.axes import scale_for
from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import Look
from adaptive.results.distributions import summarised
from adaptive.results.series import Series

_MOST_MARKED = 150


def draw_series(
    ax: Any, look: Look, time: Array, columns: dict[str, Array], marked: bool, what: str, first: int = 0
) -> None:
    """Several series by their labels, with the pens from `first` on."""
    for i, (label, values) in enumerate(columns.items(), first):
        marker = look.marker(i) if marked and len(time) <= _MOST_MARKED else None
        style = {"marker": marker, "markersize": look.size(2.2), "label": label if len(columns) > 1 else None}
        ax.plot(time, values, **look.pen(i, 0.8), **style)
    ylabel = what if len(columns) != 1 else next(iter(columns))
    ax.set(xlabel=look.names.time, ylabel=ylabel, yscale=scale_for(*columns.values()))
    ax.margins(x=0)


def by_label(columns: dict[str, Array], label: Any) -> dict[str, Array]:
    """Columns by their labels, or by their names too where a model gives two the same label."""
    labels = [label(name) for name in columns]
    unique = (own if labels.count(own) == 1 else f"{own}: {name}" for own, name in zip(labels, columns, strict=True))
    return dict(zip(unique, columns.values(), strict=True))


def series(result: Series, look: Look) -> list[Drawing]:
    states = summarised(result.states, result.distributions)
    marked = not result.inputs["continuous"]
    shown = by_label(present(states), look.names.state)
    varying = by_label({name: v for name, v in result.actions.items() if np.ptp(v) > 0}, look.names.trait)
    panels = [lambda ax: draw_series(ax, look, result.time, shown, marked, look.names.states(present(states)))]
    if varying:
        panels.append(lambda ax: draw_series(ax, look, result.time, varying, marked, "action", len(shown)))
    drawing = Drawing("series", "The residents through time.", panels, look.names.scenario, height=1.8, stacked=True)
    phases = phase_plane({"": states}, result.inputs, look, from_start=True)
    return [drawing, *distributions.through_time(result, look), *phases]
