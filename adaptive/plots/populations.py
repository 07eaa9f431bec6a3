"""Distributions of traits among individuals, through time."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, PowerNorm

from adaptive.plots.style.axes import scale_name
from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import BLUE, ORANGE, VERMILION, Look
from adaptive.plots.style.text import text
from adaptive.results.populations import Populations

_MOST_PANELS = 6


def drawings(result: Populations, look: Look) -> list[Drawing]:
    title = look.names.scenario
    traits = range(len(result.traits))
    count = min(len(result.replicates), _MOST_PANELS)
    caption = "The traits of the individuals through time, in the first replicate, with the predicted points."
    panels: list[Any] = [partial(_distribution, result, look, t, 0) for t in traits]
    found = [Drawing("evolution", caption, panels, title, height=2.6 if len(panels) == 1 else 1.9, stacked=True)]
    if count > 1:
        caption = f"The first trait in each of the first {count} replicates."
        panels = [partial(_distribution, result, look, 0, r, scaled=False) for r in range(count)]
        found.append(Drawing("replicates", caption, panels, title, height=1.3, stacked=True))
    caption = "The number of individuals in each replicate."
    return [*found, Drawing("individuals", caption, [partial(_numbers, result, look)], title)]


def _distribution(result: Populations, look: Look, t: int, replicate: int, ax: Any, scaled: bool = True) -> None:
    species, label = result.traits[t]
    spread = result.distributions[label]
    time = result.time
    edges = np.concatenate([time[:1], (time[1:] + time[:-1]) / 2, time[-1:]])
    colours = look.heat()
    if not (look.cmap or look.colours or look.bw):
        colours = {"cmap": LinearSegmentedColormap.from_list("counts", [look.paper, BLUE, "#001A2B"])}
    counts = np.ma.masked_less_equal(np.nan_to_num(spread.counts[replicate].T), 0)
    most = float(np.quantile(counts.compressed(), 0.99)) if counts.count() else 1.0
    ax.set_yscale(scale_name(result.inputs, result.inputs["ranges"][label][0]))
    image = ax.pcolormesh(edges, spread.edges, counts, norm=PowerNorm(0.6, 0, most), rasterized=True, **colours)
    if scaled:
        look.scales.append((ax, image, "individuals"))
    for point in (point for point in result.predicted if point["species"] == species):
        ending = point["kind"] == "end"
        style = {"color": look.tint(VERMILION if ending else ORANGE, 1), "linestyle": "--" if ending else ":"}
        words = "predicted end" if ending else "predicted branching point"
        ax.axhline(point["traits"][label.rpartition(":")[2]], **style, linewidth=look.width(0.8), label=words)
    if (end := result.replicates[replicate])["outcome"] != "persists":
        ax.axvline(end["time"], color=look.ink, linewidth=look.width(0.8), label=end["outcome"])
    ax.use_sticky_edges = False
    ax.margins(y=0.04)
    ax.set(xlim=time[[0, -1]], xlabel=look.names.time, ylabel=look.names.trait(label))


def _numbers(result: Populations, look: Look, ax: Any) -> None:
    for index, (species, table) in enumerate(result.individuals.items()):
        label = text(species) if len(result.individuals) > 1 else None
        for row in table[: 5 * _MOST_PANELS]:
            ax.plot(result.time, row, **look.pen(index, 0.6), label=label)
    ax.set(xlim=result.time[[0, -1]], xlabel=look.names.time, ylabel="individuals", ylim=(0, None))
