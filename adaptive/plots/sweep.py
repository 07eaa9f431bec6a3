"""The figures of `sweep`: attractors and singular points against one or two parameters."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap

from adaptive.core.arrays import Array, true_stretches
from adaptive.plots.elements.bifurcation import diagram_colours, draw_branches, draw_diagram
from adaptive.plots.style.axes import scale_for_range
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.marks import draw_zero_contour
from adaptive.plots.style.palette import LOWEST_DRAWN, YELLOW, Look
from adaptive.plots.style.text import literal
from adaptive.results.scales import from_scale, is_log, to_scale
from adaptive.results.sweep import Sweep

_SHADES = ("#FFFFFF", "#BFD9EC", "#E69F00", "#0072B2", "#F0E442", "#009E73", "#CC79A7", "#333333", "#D55E00", "#999999")
"""The colours of categories. Successive ones differ in lightness, so that they differ in greyscale too."""

_KINDS = ("equilibrium", "cycle", "quasiperiodic", "chaotic", "stochastic", "unresolved", "unbounded", "extinct")
"""The kinds of attractor, in the order of their colours and of the legend."""

_FLAT_SHARE = 1e-3
"""If singular points move by less than this share of the trait's range, the axis shows the whole range.

Otherwise it would magnify the errors of a point that stays where it is.
"""


def drawings(result: Sweep, look: Look) -> list[Drawing]:
    """Return the figure of the singular points if any trait was named, and then those of the attractors."""
    if len(result.values) == 1:
        return _one_parameter_drawings(result, look)
    return _two_parameter_drawings(result, look)


def _one_parameter_drawings(result: Sweep, look: Look) -> list[Drawing]:
    """Return the bifurcation diagrams of the singular points, if any trait was named, and of the attractors."""
    title = look.names.scenario
    figures = []
    if result.traits:
        panels = [partial(_draw_singular_points, result, trait, look) for trait in result.traits]
        caption = "The singular points."
        figures.append(Drawing("evolutionary-bifurcation", caption, panels, title, height=2.2, stacked=True))
    panels = [partial(_draw_bifurcation, result, look), partial(_draw_lyapunov_curve, result, look)]
    caption = "The attractors, and their largest Lyapunov exponent."
    return [*figures, Drawing("bifurcation", caption, panels, title, ratios=[1, 0.4], stacked=True)]


def _two_parameter_drawings(result: Sweep, look: Look) -> list[Drawing]:
    """Return maps of the singular points' classes, if any trait was named, and of attractors and their exponents."""

    def drawing(name: str, caption: str, draw: Any, width: float) -> Drawing:
        return Drawing(name, caption, [partial(draw, result, look)], look.names.scenario, width=width, height=3.2)

    figures = []
    if result.traits:
        caption = "The classes of the singular points."
        figures.append(drawing("evolutionary-bifurcation", caption, _draw_singular_classes, width=4.4))
    return [
        *figures,
        drawing("attractor-kinds", "The attractor reached from the initial state.", _draw_attractor_kinds, width=4.4),
        drawing("lyapunov", "Its largest Lyapunov exponent.", _draw_lyapunov_map, width=5.0),
    ]


def _parameter_edges(result: Sweep, values: Array) -> Array:
    """Return the n + 1 edges of cells that are centred, on the parameter's scale, on its n values."""
    log = is_log(result.inputs, values[0])
    positions = to_scale(values, log)
    if len(positions) == 1:
        return from_scale(positions + np.array([-0.5, 0.5]), log)
    extended = np.pad(positions, 1, mode="reflect", reflect_type="odd")
    return from_scale((extended[1:] + extended[:-1]) / 2, log)


def _main_attractors(result: Sweep, field: str) -> list[Any]:
    """Return one field of the attractor that the initial state reaches, at each point of the sweep."""
    return [attractors[0][field] for attractors in result.attractors]


def _set_parameter_axis(result: Sweep, look: Look, ax: Any) -> Array:
    """Set the x axis's scale, limits and label for the sweep's only parameter, and return that parameter's values."""
    ((name, values),) = result.values.items()
    ax.set(xscale=scale_for_range(result.inputs, values[0]), xlabel=look.names.of(name))
    ax.set_xlim(_parameter_edges(result, values)[[0, -1]])
    return values


def _draw_bifurcation(result: Sweep, look: Look, ax: Any) -> None:
    """Draw the bifurcation diagram, and shade the values of the parameter at which there is hysteresis."""
    values = _set_parameter_axis(result, look, ax)
    draw_diagram(ax, look, result.bifurcation, values, diagram_colours(look))
    edges = _parameter_edges(result, values)
    for start, stop in true_stretches(np.array(result.hysteresis)):
        label = "hysteresis: rising and falling sweeps differ"
        ax.axvspan(edges[start], edges[stop], color=look.grey(0.1), linewidth=0, zorder=0, label=label)
    ax.set_ylabel(look.names.state(result.state))


def _draw_lyapunov_curve(result: Sweep, look: Look, ax: Any) -> None:
    """Draw each attractor's largest Lyapunov exponent, joining those of the attractor from the initial state."""
    values = _set_parameter_axis(result, look, ax)
    ax.axhline(0, **look.guide)
    main_colour, other_colour = diagram_colours(look)
    dots = {"markersize": look.marker_size(1.8), "markeredgewidth": 0}
    others = []
    for x, attractors in zip(values, result.attractors, strict=True):
        others += [(x, attractor["lyapunov"]) for attractor in attractors[1:]]
    ax.plot(*np.reshape(others, (-1, 2)).T, "o", color=other_colour, **dots)
    exponents = _main_attractors(result, "lyapunov")
    ax.plot(values, exponents, "o-", color=main_colour, linewidth=look.line_width(0.6), **dots)
    ax.set_ylabel("Lyapunov exponent")


def _draw_singular_points(result: Sweep, trait: str, look: Look, ax: Any) -> None:
    """Draw one trait of the singular points against the parameter, with lines between points on the same branch."""
    values = _set_parameter_axis(result, look, ax)
    low, high = result.inputs["ranges"][trait]
    ax.set(yscale=scale_for_range(result.inputs, low))
    joinable = []
    for x, points in zip(values, result.singular, strict=True):
        for number, point in enumerate(points, 1):
            if point.interval:
                colour = look.colour_or_grey(YELLOW, 0.3)
                ax.plot((x, x), point.interval, color=colour, linewidth=3, label="no selection")
            elif point.classification != "jump":
                joinable.append((x, number, point.traits[trait]))
            look.mark(ax, x, point.traits[trait], point.classification, size=4.5)
    rows = np.reshape(joinable, (-1, 3))
    draw_branches(ax, look, rows, values, (look.colour(0), look.colour(0)))
    for i in result.incomplete:
        ax.axvline(values[i], **look.guide, linestyle=":", label="points may be missing")
    trait_scale = min(high - low, low) if ax.get_yscale() == "log" else high - low
    if not joinable or np.ptp(rows[:, 2]) < _FLAT_SHARE * trait_scale:
        ax.set_ylim(low, high)
    ax.set_ylabel(f"singular {look.names.trait(trait)}")


def _draw_cells(result: Sweep, look: Look, ax: Any, cells: Array, **style: Any) -> Any:
    """Colour the plane of two parameters by `cells`, which has a number for each point, and return the image."""
    (x_name, x), (y_name, y) = result.values.items()
    ax.set(xlabel=look.names.of(x_name), ylabel=look.names.of(y_name))
    ax.set(xscale=scale_for_range(result.inputs, x[0]), yscale=scale_for_range(result.inputs, y[0]))
    image = cells.reshape(len(x), len(y)).T
    return ax.pcolormesh(_parameter_edges(result, x), _parameter_edges(result, y), image, rasterized=True, **style)


def _draw_categories(result: Sweep, look: Look, ax: Any, labels: list[str], order: Sequence[str]) -> None:
    """Colour the plane of two parameters by each point's label. A label's place in `order` fixes its default colour."""
    present = [label for label in order if label in labels]
    shares = np.linspace(0, 1, len(present))
    shades: list[Any]
    if look.cmap and not look.colours:
        shades = [look.cmap(share) for share in shares]
    elif look.bw:
        shades = [look.grey(0.8 * share) for share in shares]
    else:
        defaults = [_SHADES[order.index(label) % len(_SHADES)] for label in present]
        user_colours = (look.colours or look.rc_colours)[: len(present)]
        shades = user_colours + defaults[len(user_colours) :]
    codes = np.array([present.index(label) for label in labels])
    _draw_cells(result, look, ax, codes, cmap=ListedColormap(shades), vmin=-0.5, vmax=len(present) - 0.5)
    for label, shade in zip(present, shades, strict=True):
        look.swatch(ax, shade, literal(label))


def _draw_attractor_kinds(result: Sweep, look: Look, ax: Any) -> None:
    """Colour the plane by the kind of attractor that the initial state reaches, with a dot where there are several."""
    _draw_categories(result, look, ax, _main_attractors(result, "kind"), _KINDS)
    multistable = []
    for point, attractors in zip(result.points, result.attractors, strict=True):
        if sum(not attractor["reason"] for attractor in attractors) > 1:
            multistable.append(list(point.values()))
    if multistable:
        style = {"color": "black", "markeredgecolor": "white", "markeredgewidth": 0.4, "label": "several attractors"}
        ax.plot(*np.transpose(multistable), "o", **style, markersize=look.marker_size(3))


def _draw_lyapunov_map(result: Sweep, look: Look, ax: Any) -> None:
    """Colour the plane by the largest Lyapunov exponent of the attractor that the initial state reaches."""
    exponents = np.array(_main_attractors(result, "lyapunov"))
    image = _draw_cells(result, look, ax, np.maximum(exponents, LOWEST_DRAWN), **look.signed_colours(exponents))
    look.add_colour_scale(ax, image, "largest Lyapunov exponent")
    x, y = result.values.values()
    if look.bw and min(len(x), len(y)) > 1:  # Greys don't show the sign.
        pen = {"color": look.ink, "linestyle": "-", "linewidth": look.line_width(0.6)}
        chaotic = np.array(_main_attractors(result, "kind")) == "chaotic"
        draw_zero_contour(ax, x, y, chaotic.reshape(len(x), len(y)).T - 0.5, pen, "edge of chaos")
    if np.isnan(exponents).any():
        look.swatch(ax, image.cmap.get_bad(), "no exponent")


def _draw_singular_classes(result: Sweep, look: Look, ax: Any) -> None:
    """Colour the plane by which classes of singular point there are."""
    labels = result._class_labels(lambda classes: sorted(set(classes)))
    _draw_categories(result, look, ax, labels, sorted(set(labels)))
