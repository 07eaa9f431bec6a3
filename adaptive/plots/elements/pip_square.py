"""The square of a pairwise invasibility plot: its regions or heat map, zero lines, singular points and signs."""

import math
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_rgba_array

from adaptive.core.arrays import Array
from adaptive.plots.elements.callouts import Callouts
from adaptive.plots.elements.pip_regions import EXTINCT, pixel_regions, sign_places
from adaptive.plots.style.axes import axes_inches, match_ticks
from adaptive.plots.style.legends import OBVIOUS, is_obvious
from adaptive.plots.style.palette import LOWEST_DRAWN, POINT_STYLES, Look
from adaptive.plots.style.text import POINTS_PER_INCH
from adaptive.results.pip import Pip
from adaptive.results.scales import to_scale
from adaptive.results.verdicts import FAILS, INVADES, NEUTRAL, UNDECIDED, UNDEFINED


class _RegionStyle(NamedTuple):
    """How one region of a PIP is drawn.

    key: its name in the option `colors`.
    colour: None for the background's.
    darkness, hatch: the shade of grey and the hatching that replace the colour in black and white.
    """

    key: str
    label: str
    colour: str | None
    darkness: float
    hatch: str | None = None


_REGION_STYLES = {
    INVADES: _RegionStyle("invades", "mutant invades (+)", "#6FA8D2", 0.33),
    FAILS: _RegionStyle("fails", "mutant fails (−)", None, 0.0),
    NEUTRAL: _RegionStyle("neutral", "neutral", "#FBF3C4", 0.1, "...."),
    UNDECIDED: _RegionStyle("undecided", "undecided", "#CDCDCD", 0.18, "xxxx"),
    EXTINCT: _RegionStyle("extinct", "resident extinct", "#333333", 0.85),
    UNDEFINED: _RegionStyle("no result", "no result", "#8C5579", 0.6),
}

_SHORT_CLASS_LABELS = {"css": "CSS", "garden-of-eden": "GoE"}

_DEPENDS_HATCH = "/////"
"""The hatching of cells whose verdict differs between the resident's attractors."""

_MAX_HATCH_GRID = 400
"""A hatched area is outlined on at most this many values along each side, for speed."""

_MAX_CALLOUTS = 3
"""Up to this many singular points are labelled on the plot itself. More are explained in the legend."""


def draw_pip(result: Pip, look: Look, heat: dict[str, Any] | None, ax: Any) -> None:
    """Draw a PIP by its regions; or by its exponents, if `heat` has colours for them from `Look.signed_colours`."""
    pixels, regions = pixel_regions(result)
    colours = _region_colours(look)
    if heat:
        image = _draw_heat_map(result, look, heat, ax)
        colours = dict.fromkeys(colours, image.to_rgba(0.0))
    else:
        _draw_regions(result, look, pixels, regions, ax)
    if result.depends.any():
        _hatch(ax, look, result.residents, result.depends, _DEPENDS_HATCH)
        look.swatch(ax, look.paper, "depends on the attractor", hatch=_DEPENDS_HATCH)
    ax.plot(*result.contours.T, color=look.ink, linewidth=look.line_width(0.65))
    trait = look.names.trait(result.trait)
    frame_square(ax, look, result, f"resident {trait}", f"mutant {trait}")

    side_inches = min(axes_inches(ax))
    for value, classification in result.singular:
        look.mark(ax, value, value, classification, size=np.clip(3 * side_inches, 4.5, 6.5))
    if not look.owns_figure and look.options.get("legend") in (None, True):
        callouts = Callouts(ax, look, regions, colours)
        _place_key(result, look, callouts, ax)
        regions = callouts.free_regions

    sign_points = mpl.rcParams["font.size"] * np.clip(0.7 * side_inches, 1, 1.7)
    clearance = 0.45 * sign_points / (POINTS_PER_INCH * side_inches)
    for x, y, verdict in sign_places(pixels, regions, clearance):
        background = colours[verdict]
        if heat:
            cell = abs(result.residents - x).argmin(), abs(result.residents - y).argmin()
            background = image.to_rgba(max(result.exponent[cell], LOWEST_DRAWN))
        sign = "+" if verdict == INVADES else "−"
        ax.text(x, y, sign, ha="center", va="center", size=sign_points, zorder=5, color=look.text_colour_on(background))


def draw_cells(ax: Any, image: Array, ends: Array, log: bool, **style: Any) -> Any:
    """Fill a square with an image that has a row for each y, and return the artist.

    `ends` has the square's lower and upper edge on both axes, as logarithms if `log`.
    """
    if not log:
        return ax.imshow(image, extent=(*ends, *ends), origin="lower", interpolation="nearest", aspect="auto", **style)
    edges = np.exp(np.linspace(ends[0], ends[1], len(image) + 1))  # Log axes would distort the pixels of `imshow`.
    return ax.pcolormesh(edges, edges, image, rasterized=True, **style)


def frame_square(ax: Any, look: Look, result: Pip, xlabel: str, ylabel: str) -> None:
    """Make the axes a square over a PIP's range, with the diagonal, and matching ticks on both sides."""
    ends = result.residents[[0, -1]]
    if result._is_log_scale:
        ax.set(xscale="log", yscale="log")
    match_ticks(ax)
    ax.plot(ends, ends, color=look.ink, linewidth=look.line_width(0.65))
    ax.set(xlim=ends, ylim=ends, xlabel=xlabel, ylabel=ylabel, box_aspect=1)


def _region_colours(look: Look) -> dict[int, Any]:
    """Return the colour of each region by its code, with the user's choices in place of the defaults."""
    colours: dict[int, Any] = {
        code: look.colour_or_grey(style.colour or look.paper, style.darkness) for code, style in _REGION_STYLES.items()
    }
    if look.cmap:
        colours[INVADES] = look.cmap(0.8)
        colours[FAILS] = look.cmap(0.2)
    elif not look.bw and look.rc_colours:
        colours[INVADES] = look.rc_colours[0]
    for code, style in _REGION_STYLES.items():
        if style.key in look.region_colours:
            colours[code] = look.region_colours[style.key]
    return colours


def _hatch(ax: Any, look: Look, values: Array, where: Array, pattern: str) -> None:
    """Hatch the area where a mask of shape (residents, mutants) is true. `values` has the trait along each side."""
    stride = math.ceil(len(values) / _MAX_HATCH_GRID)
    mask = where[::stride, ::stride].T.astype(float)
    hatched = ax.contourf(values[::stride], values[::stride], mask, [0.5, 1.5], colors="none", hatches=[pattern])
    hatched.set(edgecolor=look.grey(0.75), linewidth=0)


def _draw_heat_map(result: Pip, look: Look, heat: dict[str, Any], ax: Any) -> Any:
    """Colour each cell of a PIP by its invasion exponent, and return the image."""
    positions = to_scale(result.residents, result._is_log_scale)
    outer_edges = positions[[0, -1]] + np.array([-0.5, 0.5]) * (positions[1] - positions[0])
    image = draw_cells(ax, np.maximum(result.exponent, LOWEST_DRAWN).T, outer_edges, result._is_log_scale, **heat)
    look.add_colour_scale(ax, image, "invasion exponent")
    if np.isnan(result.exponent).any():
        look.swatch(ax, heat["cmap"].get_bad(), "no exponent")
    return image


def _draw_regions(result: Pip, look: Look, pixels: Array, regions: Array, ax: Any) -> None:
    """Colour a PIP's regions, and list those that occur in the legend. The arrays are from `pixel_regions`."""
    positions = to_scale(result.residents, result._is_log_scale)
    colours = _region_colours(look)
    rgba = to_rgba_array([colours[code] for code in range(FAILS, EXTINCT + 1)])
    image = np.rint(255 * rgba).astype(np.uint8)[regions.T - FAILS]
    draw_cells(ax, image, positions[[0, -1]], result._is_log_scale)

    # The diagonal is always neutral, so a region without a sign is listed only if it reaches beyond that.
    centres = to_scale(pixels, result._is_log_scale)
    off_diagonal = regions[abs(centres - centres[:, None]) > positions[1] - positions[0]]
    for code, style in _REGION_STYLES.items():
        has_sign = code in (INVADES, FAILS)
        counted = regions if has_sign else off_diagonal
        if not (counted == code).any():
            continue
        hatch = style.hatch if look.bw else None
        look.swatch(ax, colours[code], style.label, hatch=hatch, gid=OBVIOUS if has_sign else None)
        if hatch:
            _hatch(ax, look, pixels, regions == code, hatch)


def _place_key(result: Pip, look: Look, callouts: Callouts, ax: Any) -> None:
    """Choose a corner of the user's axes for the legend.

    Unless the user asked for a legend, first write as many of its labels as possible on the plot itself.
    """
    handles, labels = ax.get_legend_handles_labels()
    in_legend = set(labels)
    if look.options.get("legend") is None:
        written = _write_callouts(result, callouts, labels)
        for handle, label in zip(handles, labels, strict=True):
            if label in written:
                handle.set_gid(OBVIOUS)
        in_legend = {label for handle, label in zip(handles, labels, strict=True) if not is_obvious(handle)}
    lines = list(in_legend)
    if look.colour_scales:
        lines += ["invasion exponent"] * 3  # A colour bar is about three lines high.
    if lines:
        look.legend_corners[ax] = callouts.take_legend_corner(lines)


def _write_callouts(result: Pip, callouts: Callouts, legend_labels: list[str]) -> set[str]:
    """Label extinction and a few singular points on the plot, and return the legend's labels that this replaces."""
    written = set()
    extinct_label = _REGION_STYLES[EXTINCT].label
    if extinct_label in legend_labels:
        callouts.label_extinction()
        written.add(extinct_label)
    points = [(value, classification) for value, classification in result.singular if classification != "jump"]
    if len(points) > _MAX_CALLOUTS:
        return written
    for value, classification in points:
        low, position, high = to_scale(
            np.array([result.residents[0], value, result.residents[-1]]), result._is_log_scale
        )
        label = POINT_STYLES[classification].label
        short_label = _SHORT_CLASS_LABELS.get(classification, classification)
        callouts.label_point((position - low) / (high - low), label.replace(" ", "\n", 1), short_label)
        written.add(label)
    return written
