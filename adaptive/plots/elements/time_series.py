"""Several quantities against time, in one panel."""

from collections.abc import Callable
from typing import Any

from adaptive.core.arrays import Array
from adaptive.plots.style.axes import scale_for_values
from adaptive.plots.style.palette import Look

_MAX_MARKED_STEPS = 150
"""A map's series up to this long has a marker at each step. In a longer one the markers would merge."""


def draw_series(
    ax: Any, look: Look, time: Array, series: dict[str, Array], *, continuous: bool, ylabel: str, first_pen: int = 0
) -> None:
    """Draw `series` (label -> values) against time. The lines' styles are numbered from `first_pen`, as in `Look.pen`.

    A single series needs no legend: its label takes the place of `ylabel`.
    """
    mark_steps = not continuous and len(time) <= _MAX_MARKED_STEPS
    for i, (label, values) in enumerate(series.items(), first_pen):
        style = look.pen(i, 0.8) | {"marker": look.marker(i) if mark_steps else None}
        ax.plot(time, values, **style, markersize=look.marker_size(2.2), label=label if len(series) > 1 else None)
    if len(series) == 1:
        (ylabel,) = series
    ax.set(xlabel=look.names.time, ylabel=ylabel, yscale=scale_for_values(*series.values()))
    ax.margins(x=0)


def by_label(series: dict[str, Array], label_of: Callable[[str], str]) -> dict[str, Array]:
    """Return `series` keyed by label and not by name. If two labels are equal, each has its name appended."""
    labels = [label_of(name) for name in series]
    labelled = {}
    for label, (name, values) in zip(labels, series.items(), strict=True):
        labelled[label if labels.count(label) == 1 else f"{label}: {name}"] = values
    return labelled
