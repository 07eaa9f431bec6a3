"""The figures of `invade`: each mutant's invasion exponent, and the resident's attractors."""

from functools import partial
from typing import Any

import numpy as np

from adaptive.plots.elements.resident_attractors import attractor_drawings
from adaptive.plots.style.axes import axes_inches
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import literal, wrap
from adaptive.results.invasions import Invasions
from adaptive.results.text.phrases import per_time

_MAX_HEIGHT_INCHES = 28
"""The panel grows with the number of mutants, up to this height."""


def drawings(result: Invasions, look: Look) -> list[Drawing]:
    """Return the figure of the exponents, and then those of the resident's attractors."""
    # Each mutant has consecutive entries in `result.invasions`, one for each attractor.
    mutants = [invasion.mutant for invasion in result.invasions[:: len(result.attractors)]]
    caption = "Each mutant's invasion exponent, with two standard errors. Those to the right of the line invade."
    panel = partial(_draw_exponents, result, mutants, look)
    height = min(0.4 + 0.36 * len(mutants), _MAX_HEIGHT_INCHES)
    exponents = Drawing("invasions", caption, [panel], look.names.scenario, height=height)
    return [exponents, *attractor_drawings(result.attractors, result.inputs, look)]


def _draw_exponents(result: Invasions, mutants: list[str], look: Look, ax: Any) -> None:
    """Draw a row for each of the named mutants, with its exponent on each attractor slightly offset from the others."""
    shown = [number for number, attractor in enumerate(result.attractors) if not attractor.reason]
    for i, number in enumerate(shown):
        invasions = result.invasions[number :: len(result.attractors)]
        exponents, errors = np.array([(invasion.exponent, 2 * invasion.stderr) for invasion in invasions]).T
        spacing = min(0.18, 0.8 / len(shown))
        y = np.arange(len(invasions)) + spacing * (i - (len(shown) - 1) / 2)
        label = f"attractor {number}: {result.attractors[number].name}" if len(shown) > 1 else None
        ax.errorbar(np.where(np.isfinite(exponents), exponents, np.nan), y, xerr=errors, **look.dots(i), label=label)
        for height in y[exponents == -np.inf]:
            ax.annotate(r"$\leftarrow -\infty$", (0.01, height), xycoords=ax.get_yaxis_transform(), va="center")
    if not shown:
        ax.text(0.5, 0.5, f"resident {result.attractors[0].kind}", transform=ax.transAxes, ha="center")
    ax.axvline(0, **look.guide)
    label_inches = 0.4 * axes_inches(ax)[0]
    ax.set_yticks(range(len(mutants)), [wrap(literal(mutant), label_inches) for mutant in mutants])
    ax.set(xlabel=f"invasion exponent {per_time(result.inputs)}", ylabel="mutant", ylim=(len(mutants) - 0.4, -0.6))
