"""Selection gradients and fitness landscapes."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap

from adaptive.core.arrays import Array
from adaptive.plots.elements.bifurcation import FIRST, OTHERS, branches
from adaptive.plots.landscape import with_errors
from adaptive.plots.style.axes import directions, even_ticks, scale_name, zero_line
from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import YELLOW, Look
from adaptive.results.singular import Field, Singular, trait_of
from adaptive.results.text.phrases import per_time

_OUTLYING = 30
_SHOWN = 6
"""If some gradients are over 30 times the typical one they would flatten the rest, so the axis stops at 6 times."""


def singular(result: Singular, look: Look) -> list[Drawing]:
    title = look.names.scenario
    if result.profile is not None:
        caption = "The types of the singular coalition, on the fitness landscape that they make."
        return [Drawing("singular", caption, [lambda ax: _coalition(result, look, ax)], title)]
    if len(result.ranges) == 1:
        caption = "The selection gradient, with two standard errors, and the singular points."
        return [Drawing("singular", caption, [lambda ax: _gradient(result, look, ax)], title)]
    caption = "The singular points."
    if result.plane:
        caption = "The singular points, with the direction of selection and the isoclines on which it vanishes."
        if held := ", ".join(f"{name} = {value:.4g}" for name, value in result.plane.held.items()):
            caption += f" The field is that at {held}."
            title += f", at {', '.join(look.names.setting(n, float(f'{v:.4g}')) for n, v in result.plane.held.items())}"
    return [Drawing("singular", caption, [lambda ax: _plane(result, look, ax)], title, 4.2, square=True)]


def _coalition(result: Singular, look: Look, ax: Any) -> None:
    assert result.profile is not None
    name, ends = next(iter(result.ranges.items()))
    ax.set(xscale=scale_name(result.inputs, ends[0]), xlim=ends, xlabel=f"mutant {look.names.trait(name)}")
    ax.set_ylabel(f"invasion exponent {per_time(result.inputs)}")
    ax.axhline(0, **look.guide)
    x, exponent, error = result.profile.T
    with_errors(ax, x, exponent, error, look.pen(0), None)
    for point in result.points:
        values = [value for label, value in point.traits.items() if trait_of(label) == name]
        look.mark(ax, values, np.zeros(len(values)), point.classification)


def _gradient(result: Singular, look: Look, ax: Any) -> None:
    ((name, ends),) = result.ranges.items()
    known = result.scan[np.isfinite(result.scan[:, 2])]
    x, which, y, error = known.T
    ax.set(xscale=scale_name(result.inputs, ends[0]), xlim=ends, xlabel=look.names.trait(name))
    ax.set_ylabel("selection gradient")
    if len(y) and abs(y).max() > _OUTLYING * np.median(abs(y)) > 0:
        _cut_off(ax, look, x, y, _SHOWN * float(np.median(abs(y))))
    if len(result.scan) and not len(x):
        note = "no gradient: fitness is discontinuous\nwhere the mutant equals the resident"
        ax.text(0.5, 0.7, note, ha="center", transform=ax.transAxes)
    ax.axhline(0, **look.guide)
    grid = np.unique(result.scan[:, 0])
    first = which == 0
    if not first.all():
        branches(ax, look, known[~first, :3], grid, (look.colour(1), look.colour(1)))
        ax.errorbar(x[~first], y[~first], 2 * error[~first], **look.dots(1, 100), elinewidth=0.6, label=OTHERS)
    jumps = [point.traits[name] for point in result.points if point.classification == "jump"]
    breaks = _breaks(x[first], jumps, scale_name(result.inputs, ends[0]) == "log", ends, result.inputs["grid"])
    line = np.insert(known[first], breaks, np.nan, axis=0)
    style = look.pen(0) | {"marker": "o", "markersize": look.size(2.5), "label": None if first.all() else FIRST}
    ax.plot(line[:, 0], line[:, 2], **style)
    if error[first].any():
        ax.errorbar(x[first], y[first], 2 * error[first], fmt="none", color=look.colour(0), elinewidth=0.6)
    for point in result.points:
        if point.interval:
            band = {"color": look.tint(YELLOW, 0.3), "linewidth": 5, "zorder": 0.5, "label": "no selection"}
            ax.plot(point.interval, (0, 0), **band, solid_capstyle="butt")
        else:
            look.mark(ax, point.traits[name], 0, point.classification)


def _cut_off(ax: Any, look: Look, x: Array, y: Array, reach: float) -> None:
    low, high = np.clip([min(y.min(), 0), max(y.max(), 0)], -reach, reach) + 0.05 * reach * np.array([-1, 1])
    ax.set_ylim(low, high)
    for beyond, edge, marker, side in ((y > high, high, "^", "above"), (y < low, low, "v", "below")):
        if beyond.any():
            style = look.dots(0, 100) | {"marker": marker, "markersize": look.size(4), "clip_on": False}
            label = f"{side} the axis, to {y[beyond][abs(y[beyond]).argmax()]:.2g}"
            ax.plot(x[beyond], np.full(beyond.sum(), edge), **style, label=label)


def _breaks(x: Array, jumps: list[float], log: bool, ends: tuple[float, float], grid: int) -> Array:
    """The points of a scan that aren't joined to the one before: across a jump, or a value with no gradient."""
    places, span = (np.log(x), np.log(ends[1] / ends[0])) if log else (x, ends[1] - ends[0])
    apart = (np.diff(places) > 1.5 * span / (grid - 1)) | (np.diff(np.searchsorted(sorted(jumps), x)) > 0)
    return np.flatnonzero(apart) + 1


def _plane(result: Singular, look: Look, ax: Any) -> None:
    (first, across), (second, up), *_ = result.ranges.items()
    ax.set(xscale=scale_name(result.inputs, across[0]), yscale=scale_name(result.inputs, up[0]))
    ax.set(xlabel=look.names.trait(first), ylabel=look.names.trait(second), xlim=across, ylim=up, box_aspect=1)
    even_ticks(ax)
    look.corners[ax] = "upper left"
    if result.plane:
        _field(result.plane, look, ax, np.array(result.inputs.get("covariance") or np.eye(2))[:2, :2])
    for point in result.points:
        look.mark(ax, point.traits[first], point.traits[second], point.classification)


def _field(plane: Field, look: Look, ax: Any, covariance: Array) -> None:
    x, y = plane.axes.values()
    if (missing := np.isnan(plane.gradient[0])).any():
        edges = [np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]]) for axis in (x, y)]
        shade = np.ma.masked_array(np.zeros(missing.shape), ~missing).T
        ax.pcolormesh(*edges, shade, cmap=ListedColormap([look.grey(0.12)]), rasterized=True)
        look.swatch(ax, look.grey(0.12), "no resident or no gradient")
    signed = np.where(abs(plane.gradient) <= plane.margin, 0.0, plane.gradient)
    # On a log scale it is the logarithm that mutates.
    sizes = np.array(
        np.meshgrid(
            x if ax.get_xscale() == "log" else np.ones_like(x), y if ax.get_yscale() == "log" else np.ones_like(y)
        )
    )
    across, up = sizes * np.tensordot(covariance, sizes * signed.transpose(0, 2, 1), 1)
    label = "direction of selection" if np.array_equal(covariance, np.eye(2)) else "direction of evolution"
    directions(ax, look, x[1:-1], y[1:-1], across[1:-1, 1:-1], up[1:-1, 1:-1], label)
    for i, (name, gradient) in enumerate(zip(plane.axes, signed, strict=True)):
        zero_line(ax, x, y, gradient.T, look.pen(i, 1.3), f"isocline of {look.names.trait(name)}")
