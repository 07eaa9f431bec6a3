"""Attractors and singular points against one or two parameters."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap

from adaptive.core.arrays import Array, runs
from adaptive.plots.elements.bifurcation import branches, diagram, diagram_colours
from adaptive.plots.style.axes import scale_name, zero_line
from adaptive.plots.style.layout import Drawing, Painter
from adaptive.plots.style.palette import YELLOW, Look
from adaptive.plots.style.text import text
from adaptive.results.scales import from_scale, is_log, to_scale
from adaptive.results.sweep import Sweep

# From light to dark, so that neighbours differ in greyscale too.
_SHADES = ("#FFFFFF", "#BFD9EC", "#E69F00", "#0072B2", "#F0E442", "#009E73", "#CC79A7", "#333333", "#D55E00", "#999999")
_KINDS = ("equilibrium", "cycle", "quasiperiodic", "chaotic", "stochastic", "unresolved", "unbounded", "extinct")


def drawings(result: Sweep, look: Look) -> list[Drawing]:
    def drawing(name: str, caption: str, *panels: Any, **shape: Any) -> Drawing:
        painters: list[Painter] = [partial(panel, result, look) for panel in panels]
        return Drawing(name, caption, painters, look.names.scenario, **shape)

    if len(result.values) == 1:
        caption = "The attractors, and their largest Lyapunov exponent."
        found = [drawing("bifurcation", caption, _bifurcation, _exponents, ratios=[1, 0.4], stacked=True)]
        each = (partial(_singular, trait) for trait in result.traits)
        evolutionary = drawing("evolutionary-bifurcation", "The singular points.", *each, stacked=True, height=2.2)
    else:
        found = [
            drawing("attractor-kinds", "The attractor reached from the initial state.", _kinds, width=4.4, height=3.2),
            drawing("lyapunov", "Its largest Lyapunov exponent.", _lyapunov, height=3.2),
        ]
        caption = "The classes of the singular points."
        evolutionary = drawing("evolutionary-bifurcation", caption, _classes, width=4.4, height=3.2)
    return [evolutionary, *found] if result.traits else found


def _edges(result: Sweep, values: Array) -> Array:
    """The edges of the cells around a parameter's values, halfway between them on its scale."""
    log = is_log(result.inputs, values[0])
    places = to_scale(values, log)
    if len(places) == 1:
        return from_scale(places + np.array([-0.5, 0.5]), log)
    places = np.pad(places, 1, mode="reflect", reflect_type="odd")
    return from_scale((places[1:] + places[:-1]) / 2, log)


def _along(result: Sweep, look: Look, ax: Any) -> Array:
    """Set up the axis of the one parameter, and return its values."""
    ((name, values),) = result.values.items()
    ax.set(xscale=scale_name(result.inputs, values[0]), xlabel=look.names.of(name))
    ax.set_xlim(_edges(result, values)[[0, -1]])
    return values


def _bifurcation(result: Sweep, look: Look, ax: Any) -> None:
    values = _along(result, look, ax)
    diagram(ax, look, result.bifurcation, values)
    edges = _edges(result, values)
    for first, last in runs(np.array(result.hysteresis)):
        label = "hysteresis: rising and falling sweeps differ"
        ax.axvspan(edges[first], edges[last], color=look.grey(0.1), linewidth=0, zorder=0, label=label)
    ax.set_ylabel(look.names.state(result.state))


def _exponents(result: Sweep, look: Look, ax: Any) -> None:
    values = _along(result, look, ax)
    ax.axhline(0, **look.guide)
    first, other = diagram_colours(look)
    pairs = zip(values, result.attractors, strict=True)
    others = np.reshape([(x, a["lyapunov"]) for x, found in pairs for a in found[1:]], (-1, 2))
    ax.plot(*others.T, "o", color=other, markersize=look.size(1.8), markeredgewidth=0)
    own = [found[0]["lyapunov"] for found in result.attractors]
    ax.plot(values, own, "o-", color=first, linewidth=look.width(0.6), markersize=look.size(1.8), markeredgewidth=0)
    ax.set_ylabel("Lyapunov exponent")


def _singular(trait: str, result: Sweep, look: Look, ax: Any) -> None:
    values = _along(result, look, ax)
    ax.set(yscale=scale_name(result.inputs, result.inputs["ranges"][trait][0]))
    rows = []
    for x, found in zip(values, result.singular, strict=True):
        for number, point in enumerate(found, 1):
            if point.interval:
                ax.plot((x, x), point.interval, color=look.tint(YELLOW, 0.3), linewidth=3, label="no selection")
            elif point.classification != "jump":
                rows.append((x, number, point.traits[trait]))
            look.mark(ax, x, point.traits[trait], point.classification, 4.5)
    branches(ax, look, np.reshape(rows, (-1, 3)), values, (look.colour(0), look.colour(0)))
    for i in result.incomplete:
        ax.axvline(values[i], **look.guide, linestyle=":", label="points may be missing")
    low, high = result.inputs["ranges"][trait]
    if not rows or np.ptp([y for *_, y in rows]) < 1e-3 * min(high - low, low if ax.get_yscale() == "log" else np.inf):
        ax.set_ylim(low, high)  # Don't magnify the errors of a point that stays where it is.
    ax.set_ylabel(f"singular {look.names.trait(trait)}")


def _mesh(result: Sweep, look: Look, ax: Any, cells: Array, **style: Any) -> Any:
    (first, x), (second, y) = result.values.items()
    ax.set(xlabel=look.names.of(first), ylabel=look.names.of(second))
    ax.set(xscale=scale_name(result.inputs, x[0]), yscale=scale_name(result.inputs, y[0]))
    image = cells.reshape(len(x), len(y)).T
    return ax.pcolormesh(_edges(result, x), _edges(result, y), image, rasterized=True, **style)


def _categories(result: Sweep, look: Look, ax: Any, labels: list[str], order: list[str]) -> None:
    present = [label for label in order if label in labels]
    shares = np.linspace(0, 1, max(len(present), 2))[: len(present)]
    shades: list[Any] = [_SHADES[order.index(label) % len(_SHADES)] for label in present]
    if look.cmap and not look.colours:
        shades = [look.cmap(share) for share in shares]
    elif look.bw:
        shades = [look.grey(0.8 * share) for share in shares]
    elif look.colours or look.cycle:
        shades[: len(look.colours or look.cycle)] = (look.colours or look.cycle)[: len(present)]
    codes = np.array([present.index(label) for label in labels])
    _mesh(result, look, ax, codes, cmap=ListedColormap(shades), vmin=-0.5, vmax=len(present) - 0.5)
    for label, shade in zip(present, shades, strict=True):
        look.swatch(ax, shade, text(label))


def _kinds(result: Sweep, look: Look, ax: Any) -> None:
    _categories(result, look, ax, [found[0]["kind"] for found in result.attractors], list(_KINDS))
    pairs = zip(result.points, result.attractors, strict=True)
    if several := [list(point.values()) for point, found in pairs if sum(not a["reason"] for a in found) > 1]:
        style = {"color": "black", "markeredgecolor": "white", "markeredgewidth": 0.4, "markersize": look.size(3)}
        ax.plot(*np.transpose(several), "o", **style, label="several attractors")


def _lyapunov(result: Sweep, look: Look, ax: Any) -> None:
    cells = np.array([found[0]["lyapunov"] for found in result.attractors])
    image = _mesh(result, look, ax, np.maximum(cells, -1e300), **look.heat(cells))
    look.scales.append((ax, image, "largest Lyapunov exponent"))
    x, y = result.values.values()
    if look.bw and min(len(x), len(y)) > 1:  # Greys don't show the sign.
        pen = {"color": look.ink, "linestyle": "-", "linewidth": look.width(0.6)}
        chaotic = np.array([found[0]["kind"] == "chaotic" for found in result.attractors])
        zero_line(ax, x, y, chaotic.reshape(len(x), len(y)).T - 0.5, pen, "edge of chaos")
    if np.isnan(cells).any():
        look.swatch(ax, image.cmap.get_bad(), "no exponent")


def _classes(result: Sweep, look: Look, ax: Any) -> None:
    labels = result._classes(lambda names: sorted(set(names)))
    _categories(result, look, ax, labels, sorted(set(labels)))
