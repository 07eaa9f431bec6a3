"""Splines: the piecewise quartics in which a flow's solution is kept.

A spline has a row, or **piece**, for each step of the solver. With n coordinates a piece has 2 + 5n numbers: the time
at which the step starts, five blocks of n coefficients c0 to c4, and the step's length. At the share θ of the step,

    y = c0 + θ c1 + θ (1 - θ) c2 + θ² (1 - θ) c3 + θ² (1 - θ)² c4.

So c0 is the state at the start of the step, and c1 is its change over the step.
"""

import numpy as np

from adaptive.compiler.translate.decorators import inline, loop
from adaptive.core.arrays import Array, Matrix, Vector

NODES = np.linspace(0, 1, 5)
"""The five times, as shares of a step, whose states determine a piece."""

_FROM_NODES = np.linalg.inv(
    np.column_stack([NODES**a * (1 - NODES) ** b for a, b in ((0, 0), (1, 0), (1, 1), (2, 1), (2, 2))])
)
"""The matrix that turns the states at the `NODES` into the coefficients c0 to c4."""

_BISECTIONS = 45
"""The number of times that a step is halved to locate a crossing. The interval left is 3e-14 of the step."""


def state_size(spline: Array) -> int:
    """Return the number of coordinates in a spline's state."""
    return (spline.shape[1] - 2) // 5  # type: ignore[no-any-return]


def _quartic(spline: Array, k: int, i: int, theta: float) -> float:
    """Return coordinate `i` at the share `theta` of piece `k`."""
    n = state_size(spline)
    inner = spline[k, 1 + 3 * n + i] + (1 - theta) * spline[k, 1 + 4 * n + i]
    inner = spline[k, 1 + n + i] + (1 - theta) * (spline[k, 1 + 2 * n + i] + theta * inner)
    return spline[k, 1 + i] + theta * inner  # type: ignore[no-any-return]


def look_up(spline: Array, used: int, time: float, cursor: int, out: Array, at: int, count: int) -> int:
    """Write the first `count` coordinates at `time` to `out[at:]`, and return the index of the piece that has them.

    Only the first `used` pieces are read, and a time beyond them gets the state at the nearer end. The search starts
    from the piece `cursor`, so it is quick if that is what a call for a nearby time returned.
    """
    k = min(cursor, used - 1)
    while k > 0 and spline[k, 0] > time:
        k -= 1
    while k < used - 1 and spline[k + 1, 0] <= time:
        k += 1
    length = spline[k, spline.shape[1] - 1]
    theta = min(max((time - spline[k, 0]) / length, 0.0), 1.0)
    for i in range(count):
        out[at + i] = _quartic(spline, k, i, theta)
    return k


@inline
def look_up_history(spline: Array, time: float, delays: Array, cursors: Array, row: Array, size: int) -> None:
    """Write the state at `time`, and then the state at each delay before it, to their columns of a community's `row`.

    Each state has `size` coordinates. `cursors`, of shape (1 + delays,), keeps the piece in which each was last found.
    """
    for d in range(len(delays) + 1):
        then = time - delays[d - 1] if d else time
        cursors[d] = look_up(spline, len(spline), then, cursors[d], row, 1 + d * size, size)


@loop
def interpolate(spline: Matrix, times: Vector, out: Matrix, at: int, count: int) -> None:
    """Write the first `count` coordinates at `times[k]` to `out[k, at : at + count]`, for each k."""
    cursor = 0
    for k in range(len(times)):
        cursor = look_up(spline, len(spline), times[k], cursor, out[k], at, count)


def values_at(spline: Array, times: Array) -> Array:
    """Return the state at each time, shape (times, coordinates)."""
    out = np.empty((len(times), state_size(spline)))
    interpolate(spline, times, out, 0, out.shape[1])
    return out


@loop
def crossings(spline: Matrix, i: int, level: float, times: Vector) -> int:
    """Write the times at which coordinate `i` rises through `level`, and return how many there are.

    Only a piece that starts below the level and doesn't end below it counts. `times` needs an entry for each piece.
    """
    size = state_size(spline)
    count = 0
    for k in range(len(spline)):
        start = spline[k, 1 + i]
        if start < level <= start + spline[k, 1 + size + i]:
            low = 0.0
            high = 1.0
            for _ in range(_BISECTIONS):
                middle = 0.5 * (low + high)
                if _quartic(spline, k, i, middle) < level:
                    low = middle
                else:
                    high = middle
            times[count] = spline[k, 0] + low * spline[k, 1 + 5 * size]
            count += 1
    return count


def piece_through(time: float, length: float, values: Array) -> Array:
    """Return the piece that starts at `time` and has the states `values`, of shape (5, coordinates), at the `NODES`."""
    coefficients = _FROM_NODES @ (values - values[0])
    coefficients[0] = values[0]
    return np.concatenate([[time], coefficients.ravel(), [length]])


def pieces_through(times: Array, lengths: Array, values: Array) -> Array:
    """Return a spline of many such pieces as `piece_through` gives. `values` has the shape (pieces, 5, coordinates)."""
    coefficients = _FROM_NODES @ (values - values[:, :1])
    coefficients[:, 0] = values[:, 0]
    return np.column_stack([times, coefficients.reshape(len(times), -1), lengths])


def constant(z: Array, start: float, length: float) -> Array:
    """Return a spline of one piece that stays at the state `z`, for `length` from the time `start`."""
    return np.concatenate([[start], z, np.zeros(4 * len(z)), [length]])[None]


def straight_piece(time: float, length: float, first: Array, last: Array) -> Array:
    """Return the piece that starts at `time`, and runs in a straight line from the state `first` to `last`."""
    return np.concatenate([[time], first, last - first, np.zeros(3 * len(first)), [length]])


def piece_end_states(pieces: Array) -> Array:
    """Return the state at the end of each piece, shape (pieces, coordinates)."""
    size = state_size(pieces)
    starts = pieces[:, 1 : 1 + size]
    changes = pieces[:, 1 + size : 1 + 2 * size]
    return np.asarray(starts + changes)


def end_time(spline: Array) -> float:
    """Return the time at which a spline's last piece ends."""
    return float(spline[-1, 0] + spline[-1, -1])


def since(spline: Array, time: float) -> Array:
    """Return a view of the piece that contains `time` and of all later ones."""
    started = int(np.searchsorted(spline[:, 0], time, "right"))
    return spline[max(started - 1, 0) :]
