"""The figure of `singular`: the points on the selection gradient, in a plane of two traits, or on a landscape."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap

from adaptive.core.arrays import Array
from adaptive.plots.elements.bifurcation import MAIN_ATTRACTOR_LABEL, OTHER_ATTRACTORS_LABEL, draw_branches
from adaptive.plots.style.axes import cell_edges, match_ticks, scale_for_range
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.marks import draw_direction_field, draw_with_error_band, draw_zero_contour
from adaptive.plots.style.palette import YELLOW, Look
from adaptive.results.scales import is_log
from adaptive.results.singular import Field, Singular, trait_of
from adaptive.results.text.phrases import per_time

_OUTLIER_RATIO = 30
"""The y axis is cut off if a gradient's size is over this many times the median, since it would flatten the rest."""

_CUT_OFF_RATIO = 6
"""An axis that is cut off ends at this many times the gradients' median size."""

_MAX_JOINED_SPACINGS = 1.5
"""Gradients further apart than this many spacings of the grid have a missing one between them, and aren't joined."""


def drawings(result: Singular, look: Look) -> list[Drawing]:
    """Return one figure, whose form depends on whether there are several residents, one trait or several traits."""
    title = look.names.scenario
    if result.profile is not None:
        caption = "The types of the singular coalition, on the fitness landscape that they make."
        return [Drawing("singular", caption, [partial(_draw_coalition, result, result.profile, look)], title)]
    if len(result.ranges) == 1:
        caption = "The selection gradient, with two standard errors, and the singular points."
        return [Drawing("singular", caption, [partial(_draw_gradient, result, look)], title)]
    caption = "The singular points."
    if result.plane:
        caption = "The singular points, with the direction of selection and the isoclines on which it vanishes."
        held = {name: f"{value:.4g}" for name, value in result.plane.held.items()}
        if held:
            caption += " The field is that at " + ", ".join(f"{name} = {value}" for name, value in held.items()) + "."
            title += ", at " + ", ".join(look.names.setting(name, float(value)) for name, value in held.items())
    return [Drawing("singular", caption, [partial(_draw_plane, result, look)], title, width=4.2, square=True)]


def _draw_coalition(result: Singular, profile: Array, look: Look, ax: Any) -> None:
    """Mark a coalition's types on the fitness landscape over the first trait, which is `Singular.profile`."""
    trait, limits = next(iter(result.ranges.items()))
    ax.set(xscale=scale_for_range(result.inputs, limits[0]), xlim=limits, xlabel=f"mutant {look.names.trait(trait)}")
    ax.set_ylabel(f"invasion exponent {per_time(result.inputs)}")
    ax.axhline(0, **look.guide)
    x, exponent, stderr = profile.T
    draw_with_error_band(ax, x, exponent, stderr, look.pen(0), label=None)
    for point in result.points:
        values = [value for label, value in point.traits.items() if trait_of(label) == trait]
        look.mark(ax, values, np.zeros(len(values)), point.classification)


def _draw_gradient(result: Singular, look: Look, ax: Any) -> None:
    """Draw the selection gradient of the only trait on each attractor, with the singular points."""
    ((trait, limits),) = result.ranges.items()
    ax.set(xscale=scale_for_range(result.inputs, limits[0]), xlim=limits, xlabel=look.names.trait(trait))
    ax.set_ylabel("selection gradient")
    scan = result.scan[np.isfinite(result.scan[:, 2])]
    x, attractor_number, gradient, stderr = scan.T
    if len(scan):
        _cut_off_outliers(ax, look, x, gradient)
    elif len(result.scan):
        note = "no gradient: fitness is discontinuous\nwhere the mutant equals the resident"
        ax.text(0.5, 0.7, note, ha="center", transform=ax.transAxes)
    ax.axhline(0, **look.guide)

    main = attractor_number == 0
    others = ~main
    if others.any():
        draw_branches(ax, look, scan[others, :3], np.unique(result.scan[:, 0]), (look.colour(1), look.colour(1)))
        style = look.dots(1, 100) | {"elinewidth": 0.6, "label": OTHER_ATTRACTORS_LABEL}
        ax.errorbar(x[others], gradient[others], 2 * stderr[others], **style)
    gaps = _gaps_in_scan(result, x[main])
    label = MAIN_ATTRACTOR_LABEL if others.any() else None
    style = look.pen(0) | {"marker": "o", "markersize": look.marker_size(2.5), "label": label}
    ax.plot(np.insert(x[main], gaps, np.nan), np.insert(gradient[main], gaps, np.nan), **style)
    if stderr[main].any():
        ax.errorbar(x[main], gradient[main], 2 * stderr[main], fmt="none", color=look.colour(0), elinewidth=0.6)

    for point in result.points:
        if point.interval:
            band = {"color": look.colour_or_grey(YELLOW, 0.3), "linewidth": 5, "zorder": 0.5, "label": "no selection"}
            ax.plot(point.interval, (0, 0), **band, solid_capstyle="butt")
        else:
            look.mark(ax, point.traits[trait], 0, point.classification)


def _cut_off_outliers(ax: Any, look: Look, x: Array, gradient: Array) -> None:
    """If a few gradients dwarf the rest, limit the y axis, and mark those beyond it with triangles on its edge."""
    typical = float(np.median(abs(gradient)))
    if not abs(gradient).max() > _OUTLIER_RATIO * typical > 0:
        return
    limit = _CUT_OFF_RATIO * typical
    extremes = np.clip([min(gradient.min(), 0), max(gradient.max(), 0)], -limit, limit)
    bottom, top = extremes + 0.05 * limit * np.array([-1, 1])
    ax.set_ylim(bottom, top)
    for side, edge, marker, beyond in (("above", top, "^", gradient > top), ("below", bottom, "v", gradient < bottom)):
        if beyond.any():
            style = look.dots(0, 100) | {"marker": marker, "markersize": look.marker_size(4), "clip_on": False}
            furthest = max(gradient[beyond], key=abs)
            ax.plot(x[beyond], np.full(beyond.sum(), edge), **style, label=f"{side} the axis, to {furthest:.2g}")


def _gaps_in_scan(result: Singular, x: Array) -> Array:
    """Return the indices into `x`, the scanned trait values, before which the gradient's curve must be broken.

    It is broken where selection jumps, and where a value of the grid has no gradient.
    """
    ((trait, (low, high)),) = result.ranges.items()
    if is_log(result.inputs, low):
        steps = np.diff(np.log(x))
        span = np.log(high / low)
    else:
        steps = np.diff(x)
        span = high - low
    skips_value = steps > _MAX_JOINED_SPACINGS * span / (result.inputs["grid"] - 1)
    jumps = sorted(point.traits[trait] for point in result.points if point.classification == "jump")
    crosses_jump = np.diff(np.searchsorted(jumps, x)) > 0
    return np.flatnonzero(skips_value | crosses_jump) + 1


def _draw_plane(result: Singular, look: Look, ax: Any) -> None:
    """Mark the singular points in the plane of the first two traits, over the field of selection if there is one."""
    (x_trait, x_limits), (y_trait, y_limits), *_ = result.ranges.items()
    ax.set(xscale=scale_for_range(result.inputs, x_limits[0]), yscale=scale_for_range(result.inputs, y_limits[0]))
    ax.set(xlabel=look.names.trait(x_trait), ylabel=look.names.trait(y_trait))
    ax.set(xlim=x_limits, ylim=y_limits, box_aspect=1)
    match_ticks(ax)
    look.legend_corners[ax] = "upper left"
    if result.plane:
        covariance = np.array(result.inputs.get("covariance") or np.eye(2))
        _draw_selection_field(result.plane, covariance[:2, :2], look, ax)
    for point in result.points:
        look.mark(ax, point.traits[x_trait], point.traits[y_trait], point.classification)


def _draw_selection_field(plane: Field, covariance: Array, look: Look, ax: Any) -> None:
    """Draw each trait's isocline, and arrows along the gradient times the mutational `covariance`, of shape (2, 2)."""
    x, y = plane.axes.values()
    missing = np.isnan(plane.gradient[0])
    if missing.any():
        shaded = np.ma.masked_array(np.zeros(missing.shape), ~missing).T
        ax.pcolormesh(cell_edges(x), cell_edges(y), shaded, cmap=ListedColormap([look.grey(0.12)]), rasterized=True)
        look.swatch(ax, look.grey(0.12), "no resident or no gradient")

    gradient = np.where(abs(plane.gradient) <= plane.margin, 0.0, plane.gradient)
    gradient = gradient.transpose(0, 2, 1)  # Now by trait, y and x.
    # On a log scale it is the logarithm that mutates, so steps in the trait are in proportion to its value.
    x_steps = x if ax.get_xscale() == "log" else np.ones_like(x)
    y_steps = y if ax.get_yscale() == "log" else np.ones_like(y)
    step_sizes = np.array(np.meshgrid(x_steps, y_steps))
    x_rates, y_rates = step_sizes * np.tensordot(covariance, step_sizes * gradient, 1)
    label = "direction of selection" if np.array_equal(covariance, np.eye(2)) else "direction of evolution"
    draw_direction_field(ax, look, x[1:-1], y[1:-1], x_rates[1:-1, 1:-1], y_rates[1:-1, 1:-1], label)
    for i, trait in enumerate(plane.axes):
        draw_zero_contour(ax, x, y, gradient[i], look.pen(i, 1.3), f"isocline of {look.names.trait(trait)}")
