"""The figure of `equilibria`: the phase plane with its isoclines, or else the eigenvalues."""

from functools import partial
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.elements.phase_plane import draw_orbit
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.marks import draw_direction_field, draw_zero_contour
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import literal
from adaptive.results.distributions import without_distribution_stages
from adaptive.results.equilibria import Equilibria
from adaptive.results.scales import spaced_on_scale

_ARROWS_PER_SIDE = 15
"""The number of arrows along each side of the plane: enough to show the direction without hiding the isoclines."""

_LOG_PLANE_RATIO = 20
"""The plane gets log axes if both states were sampled on log scales, and one spans more than this factor."""

_MAX_LOG_STEP = 50
"""A map's change in a logarithm is capped at this before it is exponentiated for an arrow, to avoid overflow."""


def drawings(result: Equilibria, look: Look) -> list[Drawing]:
    """Return the phase plane if the model has two states, and otherwise the eigenvalues."""
    title = look.names.scenario
    if result.axes:
        caption = "The phase plane, with isoclines and equilibria."
        return [Drawing("isoclines", caption, [partial(_draw_isoclines, result, look)], title, width=4.4, height=3.2)]
    caption = "The eigenvalues at each equilibrium."
    return [Drawing("eigenvalues", caption, [partial(_draw_eigenvalues, result, look)], title, width=4.4, height=2.8)]


def _is_log_spaced(values: Array) -> bool:
    """True if a state's values are evenly spaced in its logarithm. `Equilibria.change` is then of that logarithm."""
    return bool(values[0] > 0 and np.ptp(np.diff(np.log(values))) < np.ptp(np.diff(values)) / values[-1])


def _draw_isoclines(result: Equilibria, look: Look, ax: Any) -> None:
    """Draw the plane of two states, with the direction of change, the isoclines, the attractor and the equilibria."""
    (x_name, x), (y_name, y) = result.axes.items()
    log = _is_log_spaced(x) and _is_log_spaced(y) and max(x[-1] / x[0], y[-1] / y[0]) > _LOG_PLANE_RATIO
    scale = "log" if log else "linear"
    ax.set(xlabel=look.names.state(x_name), ylabel=look.names.state(y_name), xscale=scale, yscale=scale)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))

    continuous = result.inputs["continuous"]
    x_rates = _arrow_rates(result.change[x_name], x[None, :], continuous, log)
    y_rates = _arrow_rates(result.change[y_name], y[:, None], continuous, log)
    columns = _arrow_indices(x, log)
    rows = _arrow_indices(y, log)
    shown = np.ix_(rows, columns)
    draw_direction_field(ax, look, x[columns], y[rows], x_rates[shown], y_rates[shown], "direction of change")
    for i, (name, change) in enumerate(result.change.items()):
        draw_zero_contour(ax, x, y, change, look.pen(i, 1.1), f"isocline of {look.names.state(name)}")

    attractor = result.attractor
    if not attractor.reason and attractor.kind != "equilibrium":
        orbit_x, orbit_y = attractor.states[x_name], attractor.states[y_name]
        draw_orbit(ax, look, orbit_x, orbit_y, continuous=continuous, closed=True, index=3, label=attractor.name)
    look.legend_corners[ax] = "lower left"
    for equilibrium in result.equilibria:
        marked_as = "css" if equilibrium.stable else "repeller"
        label = "stable equilibrium" if equilibrium.stable else "unstable equilibrium"
        look.mark(ax, equilibrium.state[x_name], equilibrium.state[y_name], marked_as, label=label)
        ax.lines[-1].set_clip_on(True)  # The equilibrium may lie outside the window that the user chose.


def _arrow_rates(change: Array, values: Array, continuous: bool, log_axes: bool) -> Array:
    """Convert one state's entry in `Equilibria.change` into a change of the state itself, for the arrows.

    `values` has the state's values as a row or a column, to broadcast against `change`. On log axes a map's step is
    treated as a rate, so that its arrow points to where the step ends.
    """
    if not _is_log_spaced(values.ravel()):
        return change
    if continuous or log_axes:
        return np.asarray(values * change)
    return np.asarray(values * np.expm1(np.minimum(change, _MAX_LOG_STEP)))


def _arrow_indices(values: Array, log: bool) -> Array:
    """Return the indices of the values that get arrows: those at the middles of equal parts of the axis."""
    middles = spaced_on_scale(values[0], values[-1], 2 * _ARROWS_PER_SIDE + 1, log)[1::2]
    return np.searchsorted(values, middles)


def _draw_eigenvalues(result: Equilibria, look: Look, ax: Any) -> None:
    """Draw each equilibrium's eigenvalues in the complex plane, with the boundary of stability."""
    if result.inputs["continuous"]:
        ax.axvline(0, **look.guide, label="edge of stability")
    else:
        angle = np.linspace(0, 2 * np.pi, 200)
        ax.plot(np.cos(angle), np.sin(angle), **look.guide, label="edge of stability")
        ax.set_aspect("equal", "datalim")
    for i, equilibrium in enumerate(result.equilibria):
        state = without_distribution_stages(equilibrium.state, result.attractor.distributions)
        label = ", ".join(f"{name} = {value:.4g}" for name, value in state.items())
        ax.plot(equilibrium.eigenvalues.real, equilibrium.eigenvalues.imag, **look.dots(i), label=literal(label))
    ax.set(xlabel="real part", ylabel="imaginary part")
