"""The figure of `track`: the end state of evolution along one parameter, or its outcomes over two.

`Track` lists the fields of its points and events. An event is a qualitative change, such as a branching or a fold. A
`gridded` point is the end of a separate run of evolution, and any other was reached by continuation along a branch.
"""

import itertools
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import ListedColormap

from adaptive.core.arrays import Array
from adaptive.plots.style.axes import scale_for_range
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import literal
from adaptive.results.track import Track, TrackRow

_STABILITY_STYLES: dict[str, tuple[Any, str]] = {
    "uninvadable": ("-", "attracts, uninvadable"),
    "branching": ("--", "attracts, branching"),
    "invadable": ("-.", "attracts, invadable from afar"),
    "repelling": (":", "repels"),
    "oscillating": ((0, (4, 1.5, 1, 1.5, 1, 1.5)), "traits oscillate"),
}
"""A point's stability -> the dashes and the label of a branch through it."""

_SPARSE_DOTS = (0, (1, 3))
"""The dashes of a branch with any other stability."""

_EVENT_MARKERS = {"branching": "D", "invasion": "*", "extinction": "X", "fold": "s", "hopf": "^", "boundary": "|"}
_REGION_TINTS = ("#FFFFFF", "#CFE3F2", "#F7D9A0", "#A9DBC9", "#E8C3D8", "#F6F0A8", "#8FB8DA", "#EDAF85", "#C8C8C8")

_MIN_LABELLED_DEPTH = 8
"""A region's outcome is written inside it if the region's middle is at least this many cells from its boundary."""

_MIN_LEVEL_DEPTH = 24
"""A region's label may be turned upright if the region's middle is fewer than this many cells from its boundary.

That is done if the region is taller than it is wide.
"""

_FLAT_SHARE = 1e-4
"""If a trait moves by no more than this share of its range, the axis shows the whole range.

Otherwise it would magnify the errors of a point that stays where it is.
"""


class _Projection(NamedTuple):
    """Gives the coordinates of a point or an event: a parameter as x, and a trait of each type of a species as y."""

    parameter: str
    species: str
    trait: str

    def x(self, row: TrackRow) -> float:
        return float(row["parameters"][self.parameter])

    def y(self, row: TrackRow, field: str = "traits") -> list[float]:
        """Return the trait of each type of the species, or its error if `field` is "errors"."""
        return [type_[field][self.trait] for type_ in row["types"] if type_["species"] == self.species]


def drawings(result: Track, look: Look) -> list[Drawing]:
    """Return one figure: a panel for each trait along one parameter, or a map of the outcomes over two."""
    title = look.names.scenario
    if len(result.values) > 1:
        caption = "The outcomes of evolution. Each mark on a boundary was located; between them it is interpolated."
        return [Drawing("track", caption, [partial(_draw_outcome_map, result, look)], title, height=3.2)]
    caption = "The end state of evolution, and in thin lines the branches that it leaves."
    trait_indices = list(range(len(result.traits)))
    panels = [partial(_draw_traits, result, look, [index]) for index in trait_indices]
    all_traits = partial(_draw_traits, result, look, trait_indices)
    height = 2.8 if len(panels) == 1 else 1.9
    return [Drawing("track", caption, panels, title, height=height, stacked=True, alone=all_traits)]


def _event_label(event_kind: str) -> str:
    return "Hopf point" if event_kind == "hopf" else event_kind


def _draw_traits(result: Track, look: Look, trait_indices: list[int], ax: Any) -> None:
    """Draw the traits with these indices in `result.traits` against the parameter, all in one axes."""
    ((parameter, ends),) = result.values.items()
    traits = [result.traits[index][1] for index in trait_indices]
    lowest = min(result.inputs["ranges"][trait][0] for trait in traits)
    ax.set(xscale=scale_for_range(result.inputs, min(ends)), yscale=scale_for_range(result.inputs, lowest))
    labels = [look.names.trait(trait) for trait in traits]
    for index, label in zip(trait_indices, labels, strict=True):
        _draw_trait(result, look, index, ax)
        if len(traits) > 1:
            ax.plot([], [], color=look.colour(index), linewidth=look.line_width(3), label=label)
    _mark_empty_end_states(result, look, parameter, ax)
    ax.set(xlim=sorted(ends), xlabel=look.names.of(parameter), ylabel=labels[0] if len(labels) == 1 else "trait")
    if len(traits) == 1 and ax.get_yscale() == "linear":
        low, high = result.inputs["ranges"][traits[0]]
        moves = np.ptp(ax.dataLim.intervaly) > _FLAT_SHARE * (high - low)
        if not moves:
            ax.set_ylim(low, high)


def _mark_empty_end_states(result: Track, look: Look, parameter: str, ax: Any) -> None:
    """Mark along the bottom of the axes where evolution ends with no types to draw, as it does in extinction."""
    end_states = [point for point in result.points if point["end_state"]]
    for stability in dict.fromkeys(point["stability"] for point in end_states if not point["types"]):
        x = [point["parameters"][parameter] for point in end_states if point["stability"] == stability]
        marker = "x" if stability == "extinct" else "+"
        style = {"color": look.grey(0.6), "transform": ax.get_xaxis_transform(), "markersize": look.marker_size(4)}
        ax.plot(x, np.full(len(x), 0.03), marker, **style, label=stability)


def _draw_trait(result: Track, look: Look, index: int, ax: Any) -> None:
    """Draw the separate runs, the branches and the events for the trait with this index in `result.traits`."""
    (parameter,) = result.values
    species, trait = result.traits[index]
    projection = _Projection(parameter, species, trait.rpartition(":")[2])
    _draw_separate_runs(result, look, projection, index, ax)
    continued = [point for point in result.points if not point["gridded"]]
    for _, branch in itertools.groupby(continued, lambda point: (point["branch"], len(point["types"]))):
        _draw_branch(list(branch), look, projection, index, ax)
    for event in result.events:
        x = projection.x(event)
        types_concerned = [event["type"]] if event["type"] else event["types"]
        y = projection.y({"types": types_concerned})
        ax.axvline(x, **(look.guide | {"color": look.grey(0.15)}))
        style = {"color": look.ink, "markerfacecolor": look.paper, "markeredgewidth": 0.8, "zorder": 6}
        marker = _EVENT_MARKERS.get(event["kind"], "o")
        size = look.marker_size(7 if event["kind"] == "invasion" else 4.5)
        ax.plot([x] * len(y), y, marker, **style, markersize=size, label=_event_label(event["kind"]))


def _draw_separate_runs(result: Track, look: Look, projection: _Projection, index: int, ax: Any) -> None:
    """Draw the ends of separate runs of evolution as dots with error bars, joined by thin lines of colour `index`."""
    for previous, point in itertools.pairwise(result.points):
        if not point["gridded"] or previous["branch"] != point["branch"]:
            continue
        previous_y = projection.y(previous)
        y = projection.y(point)
        if y and len(previous_y) == len(y):
            pen = {"color": look.colour(index), "linewidth": look.line_width(0.4)}
            ax.plot([projection.x(previous), projection.x(point)], [previous_y, y], **pen)
    for point in result.points:
        y = projection.y(point)
        if not point["gridded"] or not y:
            continue
        style = look.dots(index, 100) | {"marker": "o"}
        label = "end of a run, with two errors"
        if point["stability"] != "uninvadable":
            style |= {"markerfacecolor": look.paper, "markeredgewidth": 0.7}
            label = f"end of a run: {point['stability']}"
        errors = np.nan_to_num(projection.y(point, "errors"))
        ax.errorbar([projection.x(point)] * len(y), y, 2 * errors, **style, elinewidth=0.6)
        ax.plot([], [], **style, label=label)


def _draw_branch(points: list[TrackRow], look: Look, projection: _Projection, index: int, ax: Any) -> None:
    """Draw a line for each type along one branch. Each step's dashes show the stability of the point it leads to."""
    x = np.array([projection.x(point) for point in points])
    y = np.array([projection.y(point) for point in points])
    if points[0]["end_state"]:
        pen = {"color": look.colour(index), "linewidth": look.line_width(1.3), "zorder": 3}
    else:
        pen = {"color": look.grey(0.6), "linewidth": look.line_width(0.8), "zorder": 2}
    first = 0
    for stability, steps in itertools.groupby(point["stability"] for point in points[1:]):
        last = first + len(list(steps))
        dashes, label = _STABILITY_STYLES.get(stability, (_SPARSE_DOTS, stability))
        if y.size:
            ax.plot(x[first : last + 1], y[first : last + 1], **pen, linestyle=dashes)
        ax.plot([], [], color=look.ink, linestyle=dashes, linewidth=look.line_width(0.9), label=label)
        first = last


def _draw_outcome_map(result: Track, look: Look, ax: Any) -> None:
    """Colour the plane of two parameters by the outcome of evolution, and draw the boundaries that were located."""
    x_name, y_name = result.values
    x, y, outcomes = result._regions()
    labels, codes = np.unique(outcomes, return_inverse=True)
    codes = codes.reshape(outcomes.shape)
    count = len(labels)
    if look.colours or look.cmap:
        shades = [look.colour(i) for i in range(count)]
    else:
        shades = [look.colour_or_grey(_REGION_TINTS[i % len(_REGION_TINTS)], 0.45 * i / count) for i in range(count)]
    ax.set(xscale=scale_for_range(result.inputs, x[0]), yscale=scale_for_range(result.inputs, y[0]))
    ax.pcolormesh(x, y, codes.T, cmap=ListedColormap(shades), vmin=-0.5, vmax=count - 0.5, rasterized=True)
    for code, (label, shade) in enumerate(zip(labels, shades, strict=True)):
        _write_in_region(ax, x, y, codes == code, label, look.text_colour_on(shade))
        look.swatch(ax, shade, literal(label))
    for boundary in result.boundaries:
        _draw_boundary(ax, look, boundary, x_name, y_name)
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]], xlabel=look.names.of(x_name), ylabel=look.names.of(y_name))


def _write_in_region(ax: Any, x: Array, y: Array, inside: Array, label: str, colour: str) -> None:
    """Write a label at the cell furthest from a region's boundary, if it fits. `inside` is a mask (len(x), len(y))."""
    from scipy.ndimage import distance_transform_cdt

    depths = distance_transform_cdt(np.pad(inside, 1))[1:-1, 1:-1]
    depth = depths.max()
    if depth < _MIN_LABELLED_DEPTH:
        return
    deepest = np.argwhere(depths == depth)
    i, j = deepest[len(deepest) // 2]
    is_taller_than_wide = inside[i].sum() > inside[:, j].sum()
    rotation = 90 if depth < _MIN_LEVEL_DEPTH and is_taller_than_wide else 0
    label = literal(label.replace(", ", ",\n"))
    ax.text(x[i], y[j], label, color=colour, size="small", ha="center", va="center", rotation=rotation)


def _draw_boundary(ax: Any, look: Look, boundary: TrackRow, x_name: str, y_name: str) -> None:
    """Draw the curve on which one event occurs in the plane of two parameters, with an error bar at each point."""
    label = _event_label(boundary["kind"])
    if boundary["end_state"]:
        pen = {"color": look.ink, "linestyle": "-"}
    else:
        pen = {"color": look.grey(0.55), "linestyle": "--"}
        label += " of another branch"
    marks = {
        "marker": _EVENT_MARKERS.get(boundary["kind"], "o"),
        "markersize": look.marker_size(3.5),
        "markerfacecolor": look.paper,
        "markeredgewidth": 0.6,
    }
    x = boundary["parameters"][x_name]
    y = boundary["parameters"][y_name]
    ax.plot(x, y, **pen, **marks, linewidth=look.line_width(0.9), label=label)
    ax.errorbar(x, y, xerr=boundary["errors"], fmt="none", color=pen["color"], elinewidth=0.6)
