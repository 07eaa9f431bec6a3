"""The fixed actions that grow fastest in each row of an attractor, by a compiled compass search.

`compass_search` could do this job too, but `ess` then takes over three times as long on a chaotic map, and over ten
times as long on a short cycle. That search returns to Python for each point of the grid, and needs a call of the
model's kernel and a logarithm for each value. This loop takes one row at a time, grows the whole grid in one call,
compares the growth factors as they are, and stops as soon as that row's own search has converged.

Actions are stored as the kernels take them, with a row for each action and a column for each mutant.
"""

import math

from adaptive.compiler.calls import grow, log_factor
from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import Array, Flags, Matrix, Vector

_MAX_MOVES = 400
"""The most rounds in one climb. A round tries each action in both directions, and takes the best of these moves."""

_MIN_STEP_SHARE = 1e-6
"""A climb ends when it finds no gain with a step below this share of the first step."""

_SHRINKAGE = 4
"""The step is divided by this after a round with no gain. After a gain it is doubled, up to the first step."""

_MIN_MOVE_GAIN = 1e-14
"""The share by which a move must raise growth, so that the search doesn't follow rounding errors."""

_MIN_DISTANT_GAIN = 1e-13
"""The share by which the peak that is climbed from the grid must beat the one climbed from the resident's actions.

So the resident's peak wins a tie.
"""


def _best_column(grower: int, row: Array, actions: Array, values: Array, use_logs: bool, failed: Array) -> int:
    """Write the growth of each column of `actions` in one row to `values`, and return the index of the greatest.

    With `use_logs`, a map's factors are replaced by their logarithms, even if they have underflowed. The first actions
    whose growth is NaN are copied to `failed`, which holds NaN until then.
    """
    best = 0
    grow(grower, row, actions, values)
    for j in range(actions.shape[1]):
        if use_logs:
            values[j] = log_factor(grower, row, actions, values, values, j)
        if math.isnan(values[j]) and math.isnan(failed[0]):
            for i in range(len(failed)):
                failed[i] = actions[i, j]
        if values[j] > values[best] or math.isnan(values[best]):
            best = j
    return best


@loop
def maximise(
    grower: int,
    rows: Matrix,
    grid: Matrix,
    box: Matrix,
    use_logs: Flags,
    neighbours: Matrix,
    point: Matrix,
    values: Vector,
    best: Matrix,
    failed: Matrix,
) -> None:
    """Replace the resident's actions in `best`, of shape (rows, actions), by those that grow fastest in each row.

    The search climbs twice in each row: from the resident's actions, and from the best column of the grid.

    grower: the `BoundMutants.grower` of a fixed mutant.
    grid: actions that cover the bounds, of shape (actions, points).
    box: each action's lower bound, upper bound and first step, of shape (3, actions).
    use_logs: for each row, whether growth factors are so extreme there that their logarithms must be compared.
    neighbours, point, values: scratch, of shapes (actions, 2 × actions), (actions, 1) and (points,).
    failed: of shape (rows, actions), and all NaN. It receives the first actions whose growth is NaN in each row.
    """
    action_count = len(grid)
    for t in range(len(rows)):
        row = rows[t]
        highest_peak = -math.inf
        for climb in range(2):
            from_grid = climb == 1
            if from_grid:
                column = _best_column(grower, row, grid, values, use_logs[t], failed[t])
                for i in range(action_count):
                    point[i, 0] = grid[i, column]
            else:
                for i in range(action_count):
                    point[i, 0] = best[t, i]
            _best_column(grower, row, point, values, use_logs[t], failed[t])
            height = values[0]

            step_share = 1.0
            for _ in range(_MAX_MOVES):
                for i in range(action_count):  # Columns 2 i and 2 i + 1 move action i down and up.
                    step = step_share * box[2, i]
                    for j in range(2 * action_count):
                        move = 0.0
                        if j == 2 * i:
                            move = -step
                        elif j == 2 * i + 1:
                            move = step
                        neighbours[i, j] = min(max(point[i, 0] + move, box[0, i]), box[1, i])
                column = _best_column(grower, row, neighbours, values, use_logs[t], failed[t])
                if values[column] > height + _MIN_MOVE_GAIN * abs(height):
                    height = values[column]
                    step_share = min(2 * step_share, 1.0)
                    for i in range(action_count):
                        point[i, 0] = neighbours[i, column]
                elif step_share < _MIN_STEP_SHARE:
                    break
                else:
                    step_share /= _SHRINKAGE

            if not from_grid or height > highest_peak + _MIN_DISTANT_GAIN * abs(highest_peak):
                highest_peak = height
                for i in range(action_count):
                    best[t, i] = point[i, 0]
