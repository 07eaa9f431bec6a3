"""Splines: the piecewise quartics in which a flow's solution is kept.

Each row is one step: its time, five blocks of coefficients (the first is the state at that time), and its length.
"""

import numpy as np

from adaptive.compiler.translate.decorators import inline, loop
from adaptive.core.arrays import Array, Matrix, Vector


def quartic(spline: Array, piece: int, i: int, theta: float) -> float:
    n = (spline.shape[1] - 2) // 5
    inner = spline[piece, 1 + 3 * n + i] + (1 - theta) * spline[piece, 1 + 4 * n + i]
    inner = spline[piece, 1 + n + i] + (1 - theta) * (spline[piece, 1 + 2 * n + i] + theta * inner)
    return spline[piece, 1 + i] + theta * inner  # type: ignore[no-any-return]


def look_up(spline: Array, used: int, t: float, piece: int, out: Array, at: int, count: int) -> int:
    """Write `count` coordinates at time `t` to `out[at:]`. The search starts from `piece`, and returns it."""
    piece = min(piece, used - 1)
    while piece > 0 and spline[piece, 0] > t:
        piece -= 1
    while piece < used - 1 and spline[piece + 1, 0] <= t:
        piece += 1
    theta = min(max((t - spline[piece, 0]) / spline[piece, spline.shape[1] - 1], 0.0), 1.0)
    for i in range(count):
        out[at + i] = quartic(spline, piece, i, theta)
    return piece


@inline
def look_up_history(spline: Array, time: float, delays: Array, cursors: Array, row: Array, size: int) -> None:
    """Write the state at `time`, and at each delay before it, to their places in a row."""
    for d in range(len(delays) + 1):
        then = time - delays[d - 1] if d else time
        cursors[d] = look_up(spline, len(spline), then, cursors[d], row, 1 + d * size, size)


@loop
def interpolate(spline: Matrix, times: Vector, out: Matrix, at: int, count: int) -> None:
    """Write the first `count` coordinates at each time to that row of `out`, from column `at` on."""
    piece = 0
    for k in range(len(times)):
        piece = look_up(spline, len(spline), times[k], piece, out[k], at, count)


@loop
def crossings(spline: Matrix, i: int, level: float, times: Vector) -> int:
    """Write the times at which coordinate `i` rises through `level`, and return how many there are."""
    found = 0
    count = (spline.shape[1] - 2) // 5
    for piece in range(len(spline)):
        if spline[piece, 1 + i] < level <= spline[piece, 1 + i] + spline[piece, 1 + count + i]:
            low = 0.0
            high = 1.0
            for _ in range(45):
                middle = 0.5 * (low + high)
                if quartic(spline, piece, i, middle) < level:
                    low = middle
                else:
                    high = middle
            times[found] = spline[piece, 0] + low * spline[piece, 1 + 5 * count]
            found += 1
    return found


NODES = np.linspace(0, 1, 5)

_FIT = np.linalg.inv(
    np.column_stack([NODES**a * (1 - NODES) ** b for a, b in ((0, 0), (1, 0), (1, 1), (2, 1), (2, 2))])
)


def piece(time: float, length: float, values: Array) -> Array:
    """The row of a spline that passes through `values`, a row for each of the `NODES`."""
    terms = _FIT @ (values - values[0])
    terms[0] = values[0]
    return np.concatenate([[time], terms.ravel(), [length]])


def constant(z: Array, start: float, length: float) -> Array:
    """A spline that stays at `z`."""
    return np.concatenate([[start], z, np.zeros(4 * len(z)), [length]])[None]


def ends(pieces: Array) -> Array:
    """The state at the end of each piece."""
    size = (pieces.shape[1] - 2) // 5
    return np.asarray(pieces[:, 1 : 1 + size] + pieces[:, 1 + size : 1 + 2 * size])


def end_time(spline: Array) -> float:
    return float(spline[-1, 0] + spline[-1, -1])


def since(spline: Array, time: float) -> Array:
    """The part of a spline that is needed from `time` on."""
    return spline[max(int(np.searchsorted(spline[:, 0], time, "right")) - 1, 0) :]


def values_at(spline: Array, times: Array) -> Array:
    out = np.empty((len(times), (spline.shape[1] - 2) // 5))
    interpolate(spline, times, out, 0, out.shape[1])
    return out
