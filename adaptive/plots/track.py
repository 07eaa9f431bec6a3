"""Diagrams of evolutionary outcomes."""

import itertools
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import ListedColormap

from adaptive.core.arrays import Array
from adaptive.plots.style.axes import scale_name
from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import text
from adaptive.results.track import Track, TrackRow

_STYLES: dict[str, tuple[Any, str]] = {
    "uninvadable": ("-", "attracts, uninvadable"),
    "branching": ("--", "attracts, branching"),
    "invadable": ("-.", "attracts, invadable from afar"),
    "repelling": (":", "repels"),
    "oscillating": ((0, (4, 1.5, 1, 1.5, 1, 1.5)), "traits oscillate"),
}
_MARKERS = {"branching": "D", "invasion": "*", "extinction": "X", "fold": "s", "hopf": "^", "boundary": "|"}
_TINTS = ("#FFFFFF", "#CFE3F2", "#F7D9A0", "#A9DBC9", "#E8C3D8", "#F6F0A8", "#8FB8DA", "#EDAF85", "#C8C8C8")
_LEAST_LABELLED = 8
"""A region has its name written in it if it holds a square this many cells from its middle to its side."""


class _View(NamedTuple):
    """What one panel shows of a point or an event: the parameter, and one trait of each type of a species."""

    parameter: str
    species: str
    trait: str

    def x(self, row: TrackRow) -> float:
        return float(row["parameters"][self.parameter])

    def y(self, row: TrackRow, key: str = "traits") -> list[float]:
        return [one[key][self.trait] for one in row["types"] if one["species"] == self.species]


def drawings(result: Track, look: Look) -> list[Drawing]:
    title = look.names.scenario
    if len(result.values) > 1:
        caption = "The outcomes of evolution. Each mark on a boundary was located; between them it is interpolated."
        return [Drawing("track", caption, [partial(_regions, result, look)], title, 5.0, 3.2)]
    caption = "The end state of evolution, and in thin lines the branches that it leaves."
    panels: list[Any] = [partial(_traits, result, look, [i]) for i in range(len(result.traits))]
    together = partial(_traits, result, look, list(range(len(panels))))
    height = 2.8 if len(panels) == 1 else 1.9
    return [Drawing("track", caption, panels, title, height=height, stacked=True, alone=together)]


def _name(kind: str) -> str:
    return "Hopf point" if kind == "hopf" else kind


def _traits(result: Track, look: Look, indices: list[int], ax: Any) -> None:
    ((name, ends),) = result.values.items()
    lowest = min(result.inputs["ranges"][result.traits[i][1]][0] for i in indices)
    ax.set(xscale=scale_name(result.inputs, min(ends)), yscale=scale_name(result.inputs, lowest))
    labels = [look.names.trait(result.traits[i][1]) for i in indices]
    for index, label in zip(indices, labels, strict=True):
        _trait(result, look, index, ax)
        if len(indices) > 1:
            ax.plot([], [], color=look.colour(index), linewidth=look.width(3), label=label)
    own = [point for point in result.points if point["end_state"]]
    for stability in dict.fromkeys(point["stability"] for point in own if not point["types"]):
        x = [point["parameters"][name] for point in own if point["stability"] == stability]
        style = {"color": look.grey(0.6), "transform": ax.get_xaxis_transform(), "label": stability}
        ax.plot(x, np.full(len(x), 0.03), "x" if stability == "extinct" else "+", markersize=look.size(4), **style)
    ax.set(xlim=sorted(ends), xlabel=look.names.of(name), ylabel=labels[0] if len(labels) == 1 else "trait")
    low, high = result.inputs["ranges"][result.traits[indices[0]][1]]
    if len(indices) == 1 and ax.get_yscale() == "linear" and not np.ptp(ax.dataLim.intervaly) > 1e-4 * (high - low):
        ax.set_ylim(low, high)  # Don't magnify the errors of a point that stays where it is.


def _trait(result: Track, look: Look, index: int, ax: Any) -> None:
    (name,) = result.values
    (species, label) = result.traits[index]
    view = _View(name, species, label.rpartition(":")[2])
    _gridded(result, look, view, index, ax)
    followed = (point for point in result.points if not point["gridded"])
    for _, group in itertools.groupby(followed, lambda point: (point["branch"], len(point["types"]))):
        _branch(list(group), look, view, index, ax)
    for event in result.events:
        x = view.x(event)
        y = view.y({"types": [event["type"]]} if event["type"] else event)
        ax.axvline(x, **look.guide | {"color": look.grey(0.15)})
        style = {"color": look.ink, "markerfacecolor": look.paper, "markeredgewidth": 0.8, "zorder": 6}
        marker = _MARKERS.get(event["kind"], "o")
        size = look.size(7 if event["kind"] == "invasion" else 4.5)
        ax.plot([x] * len(y), y, marker, **style, markersize=size, label=_name(event["kind"]))


def _gridded(result: Track, look: Look, view: _View, index: int, ax: Any) -> None:
    for first, last in itertools.pairwise(result.points):
        if last["gridded"] and first["branch"] == last["branch"] and len(view.y(first)) == len(view.y(last)) > 0:
            pen = {"color": look.colour(index), "linewidth": look.width(0.4)}
            ax.plot([view.x(first), view.x(last)], [view.y(first), view.y(last)], **pen)
    for point in (point for point in result.points if point["gridded"] and view.y(point)):
        y = view.y(point)
        style = look.dots(index, 100) | {"marker": "o"}
        words = "end of a run, with two errors"
        if point["stability"] != "uninvadable":
            style |= {"markerfacecolor": look.paper, "markeredgewidth": 0.7}
            words = f"end of a run: {point['stability']}"
        ax.errorbar([view.x(point)] * len(y), y, 2 * np.nan_to_num(view.y(point, "errors")), **style, elinewidth=0.6)
        ax.plot([], [], **style, label=words)


def _branch(points: list[TrackRow], look: Look, view: _View, index: int, ax: Any) -> None:
    """Each step is drawn in the style of the point that it leads to."""
    x = np.array([view.x(point) for point in points])
    y = np.array([view.y(point) for point in points])
    pen = {"color": look.colour(index), "linewidth": look.width(1.3), "zorder": 3}
    if not points[0]["end_state"]:
        pen = {"color": look.grey(0.6), "linewidth": look.width(0.8), "zorder": 2}
    start = 0
    for stability, stretch in itertools.groupby(point["stability"] for point in points[1:]):
        stop = start + len(list(stretch))
        dashes, words = _STYLES.get(stability, ((0, (1, 3)), stability))
        if y.size:
            ax.plot(x[start : stop + 1], y[start : stop + 1], **pen, linestyle=dashes)
        ax.plot([], [], color=look.ink, linestyle=dashes, linewidth=look.width(0.9), label=words)
        start = stop


def _middle(inside: Array) -> tuple[int, int, int]:
    """The cell that is deepest within a region, and its depth."""
    from scipy.ndimage import distance_transform_cdt

    depth = distance_transform_cdt(np.pad(inside, 1))[1:-1, 1:-1]
    deepest = np.argwhere(depth == depth.max())
    i, j = deepest[len(deepest) // 2]
    return int(i), int(j), int(depth.max())


def _regions(result: Track, look: Look, ax: Any) -> None:
    (first, second) = result.values
    (x, y, outcomes) = result._regions()
    labels, codes = np.unique(outcomes, return_inverse=True)
    codes = codes.reshape(outcomes.shape)
    shades = [look.tint(_TINTS[i % len(_TINTS)], 0.45 * i / len(labels)) for i in range(len(labels))]
    if look.colours or look.cmap:
        shades = [look.colour(i) for i in range(len(labels))]
    ax.set(xscale=scale_name(result.inputs, x[0]), yscale=scale_name(result.inputs, y[0]))
    ax.pcolormesh(x, y, codes.T, cmap=ListedColormap(shades), vmin=-0.5, vmax=len(labels) - 0.5, rasterized=True)
    for code, (label, shade) in enumerate(zip(labels, shades, strict=True)):
        i, j, depth = _middle(codes == code)
        if depth >= _LEAST_LABELLED:
            place = {
                "ha": "center",
                "va": "center",
                "rotation": 90
                * (depth < 3 * _LEAST_LABELLED and (codes[i] == code).sum() > (codes[:, j] == code).sum()),
            }
            ax.text(x[i], y[j], text(label.replace(", ", ",\n")), color=look.against(shade), size="small", **place)
        look.swatch(ax, shade, text(label))
    for curve in result.boundaries:
        style = {"color": look.ink if curve["end_state"] else look.grey(0.55), "linewidth": look.width(0.9)}
        style |= {
            "marker": _MARKERS.get(curve["kind"], "o"),
            "markersize": look.size(3.5),
            "markerfacecolor": look.paper,
        }
        label = _name(curve["kind"]) + ("" if curve["end_state"] else " of another branch")
        across = curve["parameters"][first]
        up = curve["parameters"][second]
        ax.plot(across, up, **style, linestyle="-" if curve["end_state"] else "--", markeredgewidth=0.6, label=label)
        ax.errorbar(across, up, xerr=curve["errors"], fmt="none", color=style["color"], elinewidth=0.6)
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]], xlabel=look.names.of(first), ylabel=look.names.of(second))
