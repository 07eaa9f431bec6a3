"""The fixed action that grows fastest in each row."""

import math

from adaptive.compiler.calls import grow, log_factor
from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import Array, Flags, Matrix, Vector

_MOST_MOVES = 400
_LEAST_STRIDE = 1e-6
"""The search ends when its step has shrunk to this share of the first."""


def _try(grower: int, row: Array, actions: Array, values: Array, wide: bool, failed: Array) -> int:
    """Evaluate fixed actions, a column for each, and return the position of the best.

    The first actions that have no growth are copied to `failed`, which holds NaN until then.
    """
    best = 0
    grow(grower, row, actions, values)
    for j in range(actions.shape[1]):
        if wide:
            values[j] = log_factor(grower, row, actions, values, values, j)
        if math.isnan(values[j]) and math.isnan(failed[0]):
            for i in range(len(failed)):
                failed[i] = actions[i, j]
        if values[j] > values[best] or math.isnan(values[best]):
            best = j
    return best


@loop
def maximise(
    grower: int, rows: Matrix, grid: Matrix, box: Matrix, extreme: Flags,
    near: Matrix, point: Matrix, values: Vector, best: Matrix, failed: Matrix,
) -> None:  # fmt: skip
    """Replace the resident's actions in `best` by those that grow fastest in each row.

    A compass search climbs from the resident's action and from the best column of `grid`. `box` holds the
    bounds and the first step. Rows marked `extreme` are compared by their logarithms. `failed` receives,
    for each row, the first actions that had no growth there.
    """
    size = len(grid)
    for t in range(len(rows)):
        row = rows[t]
        wide = extreme[t]
        highest = -math.inf
        for climb in range(2):
            j = _try(grower, row, grid, values, wide, failed[t]) if climb else 0
            for i in range(size):
                point[i, 0] = grid[i, j] if climb else best[t, i]
            _try(grower, row, point, values, wide, failed[t])
            height = values[0]
            stride = 1.0
            for _ in range(_MOST_MOVES):
                for i in range(size):
                    for k in range(2 * size):
                        move = stride * box[2, i] * (k // 2 == i) * (1 if k % 2 else -1)
                        near[i, k] = min(max(point[i, 0] + move, box[0, i]), box[1, i])
                j = _try(grower, row, near, values, wide, failed[t])
                if values[j] > height + 1e-14 * abs(height):
                    height = values[j]
                    stride = min(2 * stride, 1.0)
                    for i in range(size):
                        point[i, 0] = near[i, j]
                elif stride < _LEAST_STRIDE:
                    break
                else:
                    stride /= 4
            if climb == 0 or height > highest + 1e-13 * abs(highest):
                highest = height
                for i in range(size):
                    best[t, i] = point[i, 0]
