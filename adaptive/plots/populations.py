"""The figures of evolution among individuals: the distribution of traits through time, and population sizes."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, PowerNorm

from adaptive.plots.style.axes import cell_edges, scale_for_range
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.palette import BLUE, ORANGE, VERMILION, Look
from adaptive.plots.style.text import literal
from adaptive.results.populations import Populations

_MAX_REPLICATE_PANELS = 6
"""The most replicates whose traits are drawn."""

_MAX_REPLICATE_LINES = 30
"""The most replicates whose numbers of individuals are drawn."""

_SATURATION_QUANTILE = 0.99
"""The colour scale ends at this quantile of the nonzero counts, so a few crowded bins don't wash out the rest."""

_COLOUR_POWER = 0.6
"""Colour deepens as this power of the count, so that rare trait values still show."""


def drawings(result: Populations, look: Look) -> list[Drawing]:
    """Return the figures of the traits' distributions, and of the numbers of individuals.

    One figure shows every trait in the first replicate. With several replicates, another compares their first trait.
    """
    title = look.names.scenario
    draw_trait = partial(_draw_trait_distribution, result, look)
    caption = "The traits of the individuals through time, in the first replicate, with the predicted points."
    panels = [partial(draw_trait, trait_index=i, replicate=0, colour_bar=True) for i in range(len(result.traits))]
    figures = [Drawing("evolution", caption, panels, title, height=2.6 if len(panels) == 1 else 1.9, stacked=True)]

    count = min(len(result.replicates), _MAX_REPLICATE_PANELS)
    if count > 1:
        caption = f"The first trait in each of the first {count} replicates."
        panels = [partial(draw_trait, trait_index=0, replicate=i, colour_bar=False) for i in range(count)]
        figures.append(Drawing("replicates", caption, panels, title, height=1.3, stacked=True))

    caption = "The number of individuals in each replicate."
    return [*figures, Drawing("individuals", caption, [partial(_draw_numbers, result, look)], title)]


def _draw_trait_distribution(
    result: Populations, look: Look, ax: Any, *, trait_index: int, replicate: int, colour_bar: bool
) -> None:
    """Draw the individuals by their trait through time in one replicate, with the points that theory predicts."""
    species, trait = result.traits[trait_index]
    histogram = result.distributions[trait]
    counts = np.ma.masked_less_equal(np.nan_to_num(histogram.counts[replicate].T), 0)
    darkest = float(np.quantile(counts.compressed(), _SATURATION_QUANTILE)) if counts.count() else 1.0
    if look.cmap or look.colours or look.bw:
        cmap = look.colour_map()
    else:
        cmap = LinearSegmentedColormap.from_list("counts", [look.paper, BLUE, "#001A2B"])
    ax.set_yscale(scale_for_range(result.inputs, result.inputs["ranges"][trait][0]))
    norm = PowerNorm(_COLOUR_POWER, 0, darkest)
    image = ax.pcolormesh(cell_edges(result.time), histogram.edges, counts, cmap=cmap, norm=norm, rasterized=True)
    if colour_bar:
        look.add_colour_scale(ax, image, "individuals")

    for point in result.predicted:
        if point["species"] != species:
            continue
        if point["kind"] == "end":
            style = {"color": look.colour_or_grey(VERMILION, 1), "linestyle": "--", "label": "predicted end"}
        else:
            style = {"color": look.colour_or_grey(ORANGE, 1), "linestyle": ":", "label": "predicted branching point"}
        ax.axhline(point["traits"][trait.rpartition(":")[2]], **style, linewidth=look.line_width(0.8))
    ending = result.replicates[replicate]
    if ending["outcome"] != "persists":
        ax.axvline(ending["time"], color=look.ink, linewidth=look.line_width(0.8), label=ending["outcome"])
    ax.use_sticky_edges = False
    ax.margins(y=0.04)
    ax.set(xlim=result.time[[0, -1]], xlabel=look.names.time, ylabel=look.names.trait(trait))


def _draw_numbers(result: Populations, look: Look, ax: Any) -> None:
    """Draw the number of individuals through time, with a line for each species and replicate."""
    for i, (species, by_replicate) in enumerate(result.individuals.items()):
        label = literal(species) if len(result.individuals) > 1 else None
        for numbers in by_replicate[:_MAX_REPLICATE_LINES]:
            ax.plot(result.time, numbers, **look.pen(i, 0.6), label=label)
    ax.set(xlim=result.time[[0, -1]], xlabel=look.names.time, ylabel="individuals", ylim=(0, None))
