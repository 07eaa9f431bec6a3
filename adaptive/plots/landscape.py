"""The figure of `landscape`: a mutant's invasion exponent against its trait."""

from functools import partial
from typing import Any

import numpy as np

from adaptive.plots.style.axes import scale_for_range
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.marks import draw_with_error_band
from adaptive.plots.style.palette import Look
from adaptive.results.landscapes import Landscape
from adaptive.results.text.phrases import per_time
from adaptive.results.verdicts import UNDEFINED


def drawings(result: Landscape, look: Look) -> list[Drawing]:
    """Return the figure of the fitness landscape."""
    caption = "The fitness landscape, with two standard errors."
    return [Drawing("landscape", caption, [partial(_draw_landscape, result, look)], look.names.scenario)]


def _draw_landscape(result: Landscape, look: Look, ax: Any) -> None:
    """Draw a curve for each attractor, mark the residents, and shade the mutants that lack an exponent on any."""
    ax.axhline(0, **look.guide)
    ax.set_xscale(scale_for_range(result.inputs, result.mutants[0]))
    undefined = (result.verdict == UNDEFINED).any(axis=0)
    if undefined.any():
        style = {"color": look.grey(0.2), "transform": ax.get_xaxis_transform(), "label": "no exponent"}
        ax.fill_between(result.mutants, 0, 1, where=undefined, **style)
    for i, name in enumerate(result.attractors):
        label = f"attractor {i}: {name}" if len(result.attractors) > 1 else None
        draw_with_error_band(ax, result.mutants, result.exponent[i], result.stderr[i], look.pen(i), label)
    residents = sorted({value for group in result.residents for value in group})
    if residents:
        look.mark(ax, residents, np.zeros(len(residents)), "css", size=5, label="resident")
    ax.set(xlabel=f"mutant {look.names.trait(result.trait)}", ylabel=f"invasion exponent {per_time(result.inputs)}")
    ax.margins(x=0)
