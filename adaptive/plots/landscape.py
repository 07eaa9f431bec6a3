"""Selection gradients and fitness landscapes."""

from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.style.axes import scale_name
from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import Look
from adaptive.results.landscapes import Landscape
from adaptive.results.text.phrases import per_time
from adaptive.results.verdicts import UNDEFINED


def with_errors(ax: Any, x: Array, y: Array, error: Array, pen: dict[str, Any], label: str | None) -> None:
    """A curve in a band of two standard errors."""
    y = np.where(np.isfinite(y), y, np.nan)
    ax.plot(x, y, **pen, label=label)
    ax.fill_between(x, y - 2 * error, y + 2 * error, color=pen["color"], alpha=0.25, linewidth=0)


def landscape(result: Landscape, look: Look) -> list[Drawing]:
    def panel(ax: Any) -> None:
        ax.axhline(0, **look.guide)
        ax.set_xscale(scale_name(result.inputs, result.mutants[0]))
        if (failed := (result.verdict == UNDEFINED).any(axis=0)).any():
            style = {"color": look.grey(0.2), "transform": ax.get_xaxis_transform(), "label": "no exponent"}
            ax.fill_between(result.mutants, 0, 1, where=failed, **style)
        for i, (name, row, error) in enumerate(zip(result.attractors, result.exponent, result.stderr, strict=True)):
            label = f"attractor {i}: {name}" if len(result.attractors) > 1 else None
            with_errors(ax, result.mutants, row, error, look.pen(i), label)
        if residents := sorted({value for group in result.residents for value in group}):
            look.mark(ax, residents, np.zeros(len(residents)), "css", 5, "resident")
        ax.set(xlabel=f"mutant {look.names.trait(result.trait)}", ylabel=f"invasion exponent {per_time(result.inputs)}")
        ax.margins(x=0)

    return [Drawing("landscape", "The fitness landscape, with two standard errors.", [panel], look.names.scenario)]
