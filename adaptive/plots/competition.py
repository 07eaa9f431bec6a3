"""The figure of `compete`: the density and frequency of each type through time."""

from functools import partial
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import literal
from adaptive.results.competition import Competition

_DECADES_BELOW_START = 6
"""The density axis follows a dying type down to at least this many powers of ten below the lowest initial density."""


def drawings(result: Competition, look: Look) -> list[Drawing]:
    """Return one figure, with the densities above the frequencies."""
    caption = "Each type after the mutants are introduced."
    panels = [partial(_draw_densities, result, look), partial(_draw_frequencies, result, look)]
    return [Drawing("competition", caption, panels, look.names.scenario, height=1.6, stacked=True)]


def _draw_densities(result: Competition, look: Look, ax: Any) -> None:
    """Draw each type's log density.

    The axis reaches down to the troughs of the commonest type, but cuts off the long decline of a type that dies out.
    """
    log10_density = result.log_density / np.log(10)
    _draw_types(result, look, log10_density, ax)
    finite = log10_density[np.isfinite(log10_density)]
    below_start = log10_density[0].min() - _DECADES_BELOW_START
    commonest = log10_density.max(axis=1).clip(-300)  # Clipped, so that the quantile is finite.
    below_troughs = np.quantile(commonest, 0.01) - 1
    lowest = max(finite.min(), min(below_start, below_troughs))
    ax.set(ylabel=r"$\log_{10}$ density", ylim=(lowest - 0.5, finite.max() + 0.5))


def _draw_frequencies(result: Competition, look: Look, ax: Any) -> None:
    """Draw each type's share of the total density."""
    with np.errstate(invalid="ignore"):
        log_total = np.logaddexp.reduce(result.log_density, axis=1, keepdims=True)
        _draw_types(result, look, np.exp(result.log_density - log_total), ax)
    ax.set(ylabel="frequency", ylim=(-0.04, 1.04))


def _draw_types(result: Competition, look: Look, values: Array, ax: Any) -> None:
    """Draw a labelled line for each type, from `values` of shape (times, types)."""
    resident_count = len(result.types) - len(result.fates)
    for i, name in enumerate(result.types):
        label = f"{name} (resident)" if i < resident_count else name
        ax.plot(result.time, values[:, i], **look.pen(i, 0.8), label=literal(label))
    ax.set_xlabel(look.names.time)
    ax.margins(x=0)
