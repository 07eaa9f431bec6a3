"""Exponents, tournaments and competition."""

from typing import Any

import numpy as np

from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import text
from adaptive.results.competition import Competition


def competition(result: Competition, look: Look) -> list[Drawing]:
    def each(ax: Any, columns: Any) -> None:
        for i, name in enumerate(result.types):
            label = f"{name} (resident)" if i < len(result.types) - len(result.fates) else name
            ax.plot(result.time, columns[:, i], **look.pen(i, 0.8), label=text(label))
        ax.set_xlabel(look.names.time)
        ax.margins(x=0)

    def densities(ax: Any) -> None:
        logs = result.log_density / np.log(10)
        each(ax, logs)
        finite = logs[np.isfinite(logs)]
        floor = max(finite.min(), min(logs[0].min() - 6, np.quantile(logs.max(axis=1).clip(-300), 0.01) - 1))
        ax.set(ylabel=r"$\log_{10}$ density", ylim=(floor - 0.5, finite.max() + 0.5))

    def frequencies(ax: Any) -> None:
        with np.errstate(invalid="ignore"):
            each(ax, np.exp(result.log_density - np.logaddexp.reduce(result.log_density, axis=1, keepdims=True)))
        ax.set(ylabel="frequency", ylim=(-0.04, 1.04))

    caption = "Each type after the mutants are introduced."
    return [Drawing("competition", caption, [densities, frequencies], look.names.scenario, height=1.6, stacked=True)]
