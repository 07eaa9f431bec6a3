"""Mutual invasibility, and the trait-evolution plot."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap

from adaptive.plots.elements.pip_regions import regions_of
from adaptive.plots.pip import cells, square
from adaptive.plots.style.axes import OBVIOUS, directions, zero_line
from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import Look
from adaptive.results.landscapes import Coexistence
from adaptive.results.scales import to_scale
from adaptive.results.verdicts import INVADES

_ARROWS = 16
_ENDS = {
    "css": "end of evolution",
    "boundary": "end of evolution, at a boundary",
    "branching": "further branching",
    "repeller": "repelling pair",
}


def drawings(result: Coexistence, look: Look) -> list[Drawing]:
    values = result.values
    trait = look.names.trait(result.pip.trait)
    log = result.pip._log

    def region(ax: Any) -> None:
        _, regions = regions_of(result.pip)
        mutual = (regions == INVADES) & (regions.T == INVADES)
        near = np.rint(np.linspace(0, len(result.mutual) - 1, len(mutual))).astype(int)
        unknown = result._unknown[np.ix_(near, near)]
        shades = [look.paper, (look.colour(0), 0.15 if look.bw else 0.25), look.grey(0.4 if look.bw else 0.2)]
        ends = to_scale(result.pip.residents[[0, -1]], log)
        cells(ax, np.where(mutual, 1, 2 * unknown), ends, log, cmap=ListedColormap(shades), vmin=0, vmax=2)
        square(ax, look, result.pip, f"{trait} of type 1", f"{trait} of type 2")
        if mutual.any():
            look.swatch(ax, shades[1], "each invades the other", gid=OBVIOUS)
        else:
            ax.text(0.05, 0.95, "no pair was found to\ninvade each other", va="top", transform=ax.transAxes)
        if unknown.any():
            look.swatch(ax, shades[2], "not known")

    def selection(ax: Any) -> None:
        region(ax)
        up = result.gradient * values[:, None] ** 2 if log else result.gradient
        some = slice(None, None, max(len(values) // _ARROWS, 1))
        directions(ax, look, values[some], values[some], up.T[some, some], up[some, some], "direction of selection")
        for index, (field, bend) in enumerate(((up.T, result.curvature.T), (up, result.curvature))):
            for dashes, chosen, peak in (("-", bend < 0, "peak"), (":", bend >= 0, "trough")):
                pen = look.pen(index, 1.5 - 0.5 * index) | {"linestyle": dashes}
                label = f"isocline {index + 1}, fitness {peak}"
                zero_line(ax, values, values, np.where(chosen, field, np.nan), pen, label)
        look.corners[ax] = "lower left"  # Types that are alike seldom coexist.
        for first, second, kind in result._ends():
            look.mark(ax, (first, second), (second, first), kind, label=_ENDS[kind])

    captions = {
        "trait-evolution": "Selection on two types that live together, with its isoclines, and where it stops.",
        "mutual-invasibility": "Pairs that can each invade the other.",
    }
    return [
        Drawing(name, caption, [panel], look.names.scenario, 4.4, square=True)
        for (name, caption), panel in zip(captions.items(), (selection, region), strict=True)
    ]
