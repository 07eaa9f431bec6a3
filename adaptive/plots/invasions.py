"""Exponents, tournaments and competition."""

from typing import Any

import numpy as np

from adaptive.plots.attractors import attractor_drawings
from adaptive.plots.style.axes import inches
from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import text, wrapped
from adaptive.results.invasions import Invasions
from adaptive.results.text.phrases import per_time


def invasions(result: Invasions, look: Look) -> list[Drawing]:
    count = len(result.attractors)
    names = [one.mutant for one in result.invasions[::count]]
    living = [i for i, attractor in enumerate(result.attractors) if not attractor.reason]

    def panel(ax: Any) -> None:
        for order, i in enumerate(living):
            rows = result.invasions[i::count]
            x, errors = np.array([(one.exponent, 2 * one.stderr) for one in rows]).T
            y = np.arange(len(rows)) + min(0.18, 0.8 / len(living)) * (order - (len(living) - 1) / 2)
            label = f"attractor {i}: {result.attractors[i].name}" if len(living) > 1 else None
            ax.errorbar(np.where(np.isfinite(x), x, np.nan), y, xerr=errors, **look.dots(order), label=label)
            for height in y[x == -np.inf]:
                ax.annotate(r"$\leftarrow -\infty$", (0.01, height), xycoords=ax.get_yaxis_transform(), va="center")
        if not living:
            ax.text(0.5, 0.5, f"resident {result.attractors[0].kind}", transform=ax.transAxes, ha="center")
        ax.axvline(0, **look.guide)
        ax.set_yticks(range(len(names)), [wrapped(text(name), 0.4 * inches(ax)[0]) for name in names])
        ax.set(xlabel=f"invasion exponent {per_time(result.inputs)}", ylabel="mutant", ylim=(len(names) - 0.4, -0.6))

    caption = "Each mutant's invasion exponent, with two standard errors. Those to the right of the line invade."
    exponents = Drawing("invasions", caption, [panel], look.names.scenario, height=min(0.4 + 0.36 * len(names), 28))
    return [exponents, *attractor_drawings(result.attractors, result.inputs, look)]
