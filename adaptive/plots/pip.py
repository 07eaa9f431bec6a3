"""The pairwise invasibility plot, alone and in panels."""

import math
import warnings
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_rgba_array

from adaptive.core.arrays import Array
from adaptive.plots.elements.bifurcation import diagram
from adaptive.plots.elements.callouts import Callouts
from adaptive.plots.elements.pip_regions import EXTINCT, hearts, regions_of
from adaptive.plots.style.axes import OBVIOUS, even_ticks, inches, is_obvious
from adaptive.plots.style.layout import Drawing, Painter, asked_width
from adaptive.plots.style.palette import CLASSES, VERMILION, Look
from adaptive.plots.style.text import wrapped
from adaptive.results.pip import Pip
from adaptive.results.pip_panels import Pips
from adaptive.results.scales import to_scale
from adaptive.results.text.naming import constant_totals
from adaptive.results.verdicts import FAILS, INVADES, NEUTRAL, UNDECIDED, UNDEFINED

# Code -> its name in `colors`, its label, its colour (by default the paper's), and its darkness in black and white.
_REGIONS = {
    INVADES: ("invades", "mutant invades (+)", "#6FA8D2", 0.33),
    FAILS: ("fails", "mutant fails (−)", "", 0.0),
    NEUTRAL: ("neutral", "neutral", "#FBF3C4", 0.1),
    UNDECIDED: ("undecided", "undecided", "#CDCDCD", 0.18),
    EXTINCT: ("extinct", "resident extinct", "#333333", 0.85),
    UNDEFINED: ("no result", "no result", "#8C5579", 0.6),
}
_BW_HATCHES = {NEUTRAL: "....", UNDECIDED: "xxxx"}
_SHORT = {"css": "CSS", "garden-of-eden": "GoE"}
_DEPENDS = "/////"
_MOST_HATCHED = 400
_MOST_CALLOUTS = 3
_PANEL_INCHES = 2.1
_PAGE_INCHES = 7.0
_LEAST_PANEL_INCHES = 0.85


def drawings(result: Pip, look: Look) -> list[Drawing]:
    below = bool(look.options.get("bifurcation", result.state not in constant_totals(result.inputs)))
    caption = f"Pairwise invasibility plot over {result.trait}, on the attractor reached from the initial state."
    if below:
        caption += f" Below it, {result.state} on each of the resident's attractors."

    def attractors(ax: Any) -> None:
        if result._log:
            ax.set_xscale("log")
        ax.set_xlim(result.residents[[0, -1]])
        diagram(ax, look, result.bifurcation, result.residents, (look.ink, look.tint(VERMILION, 0.5)))
        ax.set(xlabel=f"resident {look.names.trait(result.trait)}", ylabel=look.names.state(result.state))

    def drawing(name: str, caption: str, heat: dict[str, Any] | None) -> Drawing:
        panels: list[Painter] = [partial(_draw, result, look, heat), attractors]
        shape: dict[str, Any] = {"ratios": [1, 0.32], "stacked": True} if below else {}
        title = look.names.scenario
        width = 5.0 if heat else 4.2
        return Drawing(name, caption, panels[: 1 + below], title, width, square=True, colour_bar=bool(heat), **shape)

    found = [drawing("pip", caption, None)]
    if look.options.get("heat"):
        found.append(drawing("pip-heat", "The invasion exponent.", look.heat(result.exponent)))
    return found


def panels(result: Pips, look: Look) -> list[Drawing]:
    count = len(result)
    crossed = len(result.values) == 2
    if crossed:
        columns = len(list(result.values.values())[1])
    else:
        fitting = int(((asked_width(look.options) or _PAGE_INCHES) - 0.6) / _LEAST_PANEL_INCHES)
        columns = math.ceil(count / math.ceil(count / max(min(fitting, 4), 1)))
    ends = [min(one.residents[0] for one in result.pips), max(one.residents[-1] for one in result.pips)]
    if look.options.get("bifurcation"):
        warnings.warn("`bifurcation` has no effect on panels. Plot one of them, as in result[0].plot().", stacklevel=6)

    def panel(i: int, heat: dict[str, Any] | None, ax: Any) -> None:
        _draw(result[i], look, heat, ax)
        ax.set(xlim=ends, ylim=ends)
        settings = [look.names.setting(name, value) for name, value in result.points[i].items()]
        if not crossed or not look.own or look.single:
            ax.set_title(", ".join(settings))
            return
        if i < columns:
            ax.set_title(settings[1])
        if i % columns == columns - 1:
            style = {"xycoords": "axes fraction", "textcoords": "offset points", "rotation": -90, "va": "center"}
            ax.annotate(wrapped(settings[0], inches(ax)[1]), (1, 0.5), (4, 0), **style, size=ax.title.get_fontsize())

    def drawing(name: str, caption: str, heat: dict[str, Any] | None) -> Drawing:
        painters: list[Painter] = [partial(panel, i, heat) for i in range(count)]
        width = max(min(0.6 + _PANEL_INCHES * columns, _PAGE_INCHES), 0.6 + 1.2 * columns, 3.4)
        shape: dict[str, Any] = {"columns": columns, "square": True, "shared": True, "colour_bar": bool(heat)}
        return Drawing(name, caption, painters, width=width, titled_rows=not crossed, **shape)

    caption = f"Pairwise invasibility plots over {result[0].trait}, by {' and '.join(result.values)}."
    found = [drawing("pip", caption, None)]
    if look.options.get("heat"):
        everything = np.array([one.exponent for one in result.pips])
        found.append(drawing("pip-heat", "The invasion exponent, on one scale.", look.heat(everything)))
    return found


def cells(ax: Any, image: Array, ends: Array, log: bool, **style: Any) -> Any:
    """Fill the square between `ends` with equal cells. The ends are positions on the scale."""
    if not log:
        return ax.imshow(image, extent=(*ends, *ends), origin="lower", interpolation="nearest", aspect="auto", **style)
    edges = np.exp(np.linspace(ends[0], ends[1], len(image) + 1))  # An image would be stretched by the log axes.
    return ax.pcolormesh(edges, edges, image, rasterized=True, **style)


def square(ax: Any, look: Look, result: Pip, xlabel: str, ylabel: str) -> None:
    """Square axes over a PIP's range, with the diagonal, and the same ticks on both."""
    ends = result.residents[[0, -1]]
    if result._log:
        ax.set(xscale="log", yscale="log")
    even_ticks(ax)
    ax.plot(ends, ends, color=look.ink, linewidth=look.width(0.65))
    ax.set(xlim=ends, ylim=ends, xlabel=xlabel, ylabel=ylabel, box_aspect=1)


def _palette(look: Look) -> dict[int, Any]:
    palette: dict[int, Any] = {code: look.tint(own or look.paper, grey) for code, (*_, own, grey) in _REGIONS.items()}
    if look.cmap:
        palette |= {INVADES: look.cmap(0.8), FAILS: look.cmap(0.2)}
    elif not look.bw and look.cycle:
        palette[INVADES] = look.cycle[0]
    return palette | {code: look.regions[name] for code, (name, *_) in _REGIONS.items() if name in look.regions}


def _hatch(ax: Any, look: Look, values: Array, where: Array, pattern: str) -> None:
    stride = -(-len(values) // _MOST_HATCHED)
    mask = where[::stride, ::stride].T.astype(float)
    hatched = ax.contourf(values[::stride], values[::stride], mask, [0.5, 1.5], colors="none", hatches=[pattern])
    hatched.set(edgecolor=look.grey(0.75), linewidth=0)


def _draw(result: Pip, look: Look, heat: dict[str, Any] | None, ax: Any) -> None:
    (pixels, regions) = regions_of(result)
    palette = _palette(look)
    if heat:
        image = _heat_map(result, look, heat, ax)
        palette = dict.fromkeys(palette, image.to_rgba(0.0))
    else:
        _regions(result, look, pixels, regions, ax)
    if result.depends.any():
        _hatch(ax, look, result.residents, result.depends, _DEPENDS)
        look.swatch(ax, look.paper, "depends on the attractor", hatch=_DEPENDS)
    ax.plot(*result.contours.T, color=look.ink, linewidth=look.width(0.65))
    trait = look.names.trait(result.trait)
    square(ax, look, result, f"resident {trait}", f"mutant {trait}")
    side = min(inches(ax))
    for value, kind in result.singular:
        look.mark(ax, value, value, kind, np.clip(3 * side, 4.5, 6.5))
    if not look.own and look.options.get("legend") in (None, True):
        regions = _name_in_place(result, look, Callouts(ax, look, regions, palette), ax)
    size = mpl.rcParams["font.size"] * np.clip(0.7 * side, 1, 1.7)
    for x, y, code in hearts(pixels, regions, room=0.45 * size / (72 * side)):
        behind = palette[code]
        if heat:
            cell = tuple(abs(result.residents - value).argmin() for value in (x, y))
            behind = image.to_rgba(max(result.exponent[cell], -1e300))
        style = {"ha": "center", "va": "center", "size": size, "zorder": 5, "color": look.against(behind)}
        ax.text(x, y, "+" if code == INVADES else "−", **style)


def _heat_map(result: Pip, look: Look, heat: dict[str, Any], ax: Any) -> Any:
    places = to_scale(result.residents, result._log)
    outer = places[[0, -1]] + np.array([-0.5, 0.5]) * (places[1] - places[0])
    image = cells(ax, np.maximum(result.exponent, -1e300).T, outer, result._log, **heat)
    look.scales.append((ax, image, "invasion exponent"))
    if np.isnan(result.exponent).any():
        look.swatch(ax, heat["cmap"].get_bad(), "no exponent")
    return image


def _regions(result: Pip, look: Look, pixels: Array, regions: Array, ax: Any) -> None:
    places = to_scale(result.residents, result._log)
    centres = to_scale(pixels, result._log)
    palette = _palette(look)
    colours = to_rgba_array([palette[code] for code in range(FAILS, EXTINCT + 1)])
    cells(ax, np.rint(255 * colours).astype(np.uint8)[regions.T - FAILS], places[[0, -1]], result._log)
    away = regions[abs(centres - centres[:, None]) > places[1] - places[0]]
    for code in _REGIONS:
        signed = code in (INVADES, FAILS)
        if not ((regions if signed else away) == code).any():
            continue
        hatch = _BW_HATCHES.get(code) if look.bw else None
        look.swatch(ax, palette[code], _REGIONS[code][1], hatch=hatch, gid=OBVIOUS if signed else None)
        if hatch:
            _hatch(ax, look, pixels, regions == code, hatch)


def _name_in_place(result: Pip, look: Look, callouts: Callouts, ax: Any) -> Array:
    """Name what can be named on the plot, and find a corner for the rest. Returns the pixels that are still free."""
    handles, labels = ax.get_legend_handles_labels()
    smooth = [(value, kind) for value, kind in result.singular if kind != "jump"]
    named = set()
    unasked = look.options.get("legend") is None
    if unasked and _REGIONS[EXTINCT][1] in labels:
        callouts.extinction()
        named.add(_REGIONS[EXTINCT][1])
    for value, kind in smooth if unasked and len(smooth) <= _MOST_CALLOUTS else ():
        low, here, high = to_scale(np.array([result.residents[0], value, result.residents[-1]]), result._log)
        callouts.point((here - low) / (high - low), CLASSES[kind][2].replace(" ", "\n", 1), _SHORT.get(kind, kind))
        named.add(CLASSES[kind][2])
    for handle, label in zip(handles, labels, strict=True):
        if label in named:
            handle.set_gid(OBVIOUS)
    left = {label for handle, label in zip(handles, labels, strict=True) if not (unasked and is_obvious(handle))}
    if left or look.scales:
        look.corners[ax] = callouts.corner([*left, *(["invasion exponent"] * 3 if look.scales else [])])
    return callouts.free
