"""The figures of `coexistence`: the trait-evolution plot, and mutual invasibility."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap

from adaptive.plots.elements.pip_regions import pixel_regions
from adaptive.plots.elements.pip_square import draw_cells, frame_square
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.legends import OBVIOUS
from adaptive.plots.style.marks import draw_direction_field, draw_zero_contour
from adaptive.plots.style.palette import Look
from adaptive.results.landscapes import Coexistence
from adaptive.results.scales import to_scale
from adaptive.results.verdicts import INVADES

_ARROWS_PER_SIDE = 16
"""A finer grid of gradients is thinned, to leave at least this many arrows along each side."""

_END_LABELS = {
    "css": "end of evolution",
    "boundary": "end of evolution, at a boundary",
    "branching": "further branching",
    "repeller": "repelling pair",
}
"""The class of a pair at which selection stops -> its label."""


def drawings(result: Coexistence, look: Look) -> list[Drawing]:
    """Return the trait-evolution plot, and the plot of mutual invasibility that forms its background."""
    square = partial(Drawing, title=look.names.scenario, width=4.4, square=True)
    selection_caption = "Selection on two types that live together, with its isoclines, and where it stops."
    mutual_caption = "Pairs that can each invade the other."
    return [
        square("trait-evolution", selection_caption, [partial(_draw_trait_evolution, result, look)]),
        square("mutual-invasibility", mutual_caption, [partial(_draw_mutual_invasibility, result, look)]),
    ]


def _draw_mutual_invasibility(result: Coexistence, look: Look, ax: Any) -> None:
    """Shade the pairs of trait values that invade each other, and those for which that isn't known."""
    _, regions = pixel_regions(result.pip)
    mutual = (regions == INVADES) & (regions.T == INVADES)
    nearest_cell = np.rint(np.linspace(0, len(result.mutual) - 1, len(mutual))).astype(int)
    unknown = result._undecided_mask[np.ix_(nearest_cell, nearest_cell)]

    mutual_shade = (look.colour(0), 0.15 if look.bw else 0.25)  # A colour with its opacity.
    unknown_shade = look.grey(0.4 if look.bw else 0.2)
    cmap = ListedColormap([look.paper, mutual_shade, unknown_shade])
    shade_numbers = np.select([mutual, unknown], [1, 2], default=0)
    log = result.pip._is_log_scale
    draw_cells(ax, shade_numbers, to_scale(result.pip.residents[[0, -1]], log), log, cmap=cmap, vmin=0, vmax=2)

    trait = look.names.trait(result.pip.trait)
    frame_square(ax, look, result.pip, f"{trait} of type 1", f"{trait} of type 2")
    if mutual.any():
        look.swatch(ax, mutual_shade, "each invades the other", gid=OBVIOUS)
    else:
        ax.text(0.05, 0.95, "no pair was found to\ninvade each other", va="top", transform=ax.transAxes)
    if unknown.any():
        look.swatch(ax, unknown_shade, "not known")


def _draw_trait_evolution(result: Coexistence, look: Look, ax: Any) -> None:
    """Draw the direction of selection on coexisting pairs, each type's isocline, and where selection stops."""
    _draw_mutual_invasibility(result, look, ax)
    values = result.values
    # With a row for each y, the result's arrays are those of type 2. Their transposes are those of type 1.
    y_rates = result.gradient
    if result.pip._is_log_scale:  # It is the logarithm of the trait that mutates.
        y_rates = y_rates * values[:, None] ** 2
    x_rates = y_rates.T
    shown = slice(None, None, max(len(values) // _ARROWS_PER_SIDE, 1))
    draw_direction_field(
        ax, look, values[shown], values[shown], x_rates[shown, shown], y_rates[shown, shown], "direction of selection"
    )
    for i, (rates, curvature) in enumerate([(x_rates, result.curvature.T), (y_rates, result.curvature)]):
        for extremum, dashes, where in (("peak", "-", curvature < 0), ("trough", ":", curvature >= 0)):
            pen = look.pen(i, 1.5 - 0.5 * i) | {"linestyle": dashes}
            label = f"isocline {i + 1}, fitness {extremum}"
            draw_zero_contour(ax, values, values, np.where(where, rates, np.nan), pen, label)
    look.legend_corners[ax] = "lower left"  # Types that are alike seldom coexist.
    for first, second, classification in result._singular_pairs():
        look.mark(ax, (first, second), (second, first), classification, label=_END_LABELS[classification])
