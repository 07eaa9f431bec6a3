"""The figures of `tournament`: the matrix of invasion exponents, and the graph of who invades whom."""

from functools import partial
from typing import Any

import numpy as np

from adaptive.plots.style.axes import axes_inches
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.marks import add_arrow_to_legend, draw_arrow
from adaptive.plots.style.palette import LOWEST_DRAWN, Look
from adaptive.plots.style.text import literal, wrap
from adaptive.results.tournament import Tournament
from adaptive.results.verdicts import INVADES, NEUTRAL, UNDECIDED

_MAX_NUMBERED = 12
"""With up to this many strategies, each cell of the matrix is large enough to show its exponent."""

_MAX_NAMED = 40
"""With up to this many strategies, their names fit along the matrix, and the graph is drawn."""


def drawings(result: Tournament, look: Look) -> list[Drawing]:
    """Return the matrix, and the graph unless there are too many strategies."""
    title = look.names.scenario
    caption = "Invasion exponents. ? is undecided, and * depends on the resident's attractor."
    matrix = Drawing("tournament", caption, [partial(_draw_matrix, result, look)], title, width=5.4, height=3.7)
    if len(result.strategies) > _MAX_NAMED:
        return [matrix]
    caption = "An arrow leads from a mutant to a resident that it can invade."
    graph = Drawing("invasion-graph", caption, [partial(_draw_graph, result, look)], title, width=4.6, height=2.7)
    return [matrix, graph]


def _draw_matrix(result: Tournament, look: Look, ax: Any) -> None:
    """Draw the exponents as coloured cells, with the resident across and the mutant upwards as in a PIP."""
    count = len(result.strategies)
    exponents = np.maximum(result.exponent, LOWEST_DRAWN)
    image = ax.imshow(exponents.T, **look.signed_colours(result.exponent), origin="lower", aspect="auto")
    is_numbered = count <= _MAX_NUMBERED
    if look.owns_figure or not is_numbered or look.options.get("legend"):  # Otherwise the numbers serve as the key.
        look.add_colour_scale(ax, image, "invasion exponent")

    width, _ = axes_inches(ax)
    name_points = min(ax.xaxis.label.get_fontsize() * 0.9, 40 * width / count)
    if count <= _MAX_NAMED:
        names = [wrap(literal(name), 0.35 * width, "small") for name in result.strategies]
        ax.set_xticks(range(count), names, rotation=40, ha="right", rotation_mode="anchor", size=name_points)
        ax.set_yticks(range(count), names, size=name_points)
    if is_numbered:
        for cell, exponent in np.ndenumerate(result.exponent):
            label = _cell_label(exponent, int(result.verdict[cell]), bool(result.depends[cell]))
            colour = look.ink if np.isnan(exponent) else look.text_colour_on(image.to_rgba(exponents[cell]))
            fitting_points = 62 * width / (count * max(len(label), 5))
            ax.text(*cell, label, ha="center", va="center", size=min(name_points, fitting_points), color=colour)
    ax.set(xlabel="resident", ylabel="mutant")
    ax.grid(False)


def _cell_label(exponent: float, verdict: int, depends: bool) -> str:
    """Return an exponent to two digits, with ? if it is undecided and * if the verdict depends on the attractor."""
    if np.isnan(exponent):
        return "?"
    label = "0" if verdict == NEUTRAL else f"{exponent:+.2g}".replace("-", "−")
    if verdict == UNDECIDED:
        label += "?"
    return f"{label}*" if depends else label


def _draw_graph(result: Tournament, look: Look, ax: Any) -> None:
    """Draw the strategies clockwise on a circle, with an arrow from each mutant to each resident that it invades."""
    count = len(result.strategies)
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    invades = result.verdict == INVADES
    for resident, mutant in np.argwhere(invades):
        is_mutual = invades[mutant, resident]
        draw_arrow(
            ax,
            places[mutant],
            places[resident],
            colour=look.colour(1 if is_mutual else 0),
            width=look.line_width(0.9),
            gap=7,
            linestyle="--" if result.depends[resident, mutant] else "-",
            mutation_scale=12,
            connectionstyle="arc3,rad=0.12" if is_mutual else "arc3,rad=0",
        )
    if (invades & ~invades.T).any():
        add_arrow_to_legend(ax, look.colour(0), "invades the strategy it points to")
    if (invades & invades.T).any():
        add_arrow_to_legend(ax, look.colour(1), "each invades the other", marker=r"$\rightleftarrows$")
    if (invades & result.depends).any():
        ax.plot([], [], "--", color=look.ink, linewidth=look.line_width(0.9), label="depends on the attractor")

    for i, name in enumerate(result.strategies):
        x, y = places[i]
        if name in result.uninvadable:
            look.mark(ax, x, y, "css", size=9, label="no other invades it")
        elif invades[i].any() or result.depends[i].any():
            look.mark(ax, x, y, "repeller", size=9, label="invaded")
        else:
            look.mark(ax, x, y, "garden-of-eden", size=8, label="undecided, or no resident")
        _write_outside_circle(ax, name, x, y)

    has_legend_inside = not look.owns_figure and look.options.get("legend") is not False
    ax.set(xlim=(-2.1, 2.1), ylim=(-2.8 if has_legend_inside else -1.4, 1.4))
    look.legend_corners[ax] = "lower center"
    ax.set_axis_off()


def _write_outside_circle(ax: Any, name: str, x: float, y: float) -> None:
    """Write a name beside the point (x, y) of the unit circle, aligned so that it extends away from the centre."""
    horizontal = ("right", "center", "left")[np.searchsorted((-0.1, 0.1), x)]
    vertical = ("top", "center", "bottom")[np.searchsorted((-0.9, 0.9), y)]
    width_share = 0.6 if horizontal == "center" else 0.25
    label = wrap(literal(name), width_share * axes_inches(ax)[0], "small")
    ax.annotate(label, (x, y), (7 * x, 7 * y), textcoords="offset points", ha=horizontal, va=vertical, size="small")
