"""The small moves by which evolution leaves a singular point: off a repeller or a saddle, or apart at a branching.

A trait's breadth is the distance over which it matters to a mutant's fitness. A trait's scale is the change in it that
counts as large: its range, or less near a bound. The natural rate is the size of the rates that make up a species'
growth, and is 1 in a map.
"""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.dynamics.equation import move_size
from adaptive.evolution.gradients.jacobian import free_covariances, jacobian
from adaptive.evolution.gradients.trait_point import TraitPoint

_DEPARTURE = 0.01
"""The length of a move off a singular point, as a fraction of the traits' breadths.

After a shorter move selection would be weaker, and the ecology would take longer to settle.
"""

_MIN_FITNESS_CHANGE = 1e-4
"""The least change in the invasion exponent that a shortened move must make, as a share of the natural rate.

After a smaller change the types would be so nearly neutral that the ecology would be slow to settle.
"""


def either_side(point: TraitPoint, direction: Array) -> list[Array]:
    """Return the traits a little way against `direction`, and then along it. Each array is like `point.x`.

    `direction` is in units of `point.breadth`. Near a bound the move is shortened in proportion to the trait's scale,
    but not so much that it changes fitness by less than `_MIN_FITNESS_CHANGE`.
    """
    move = _DEPARTURE * point.breadth * direction
    size = len(point.x)
    curvature = np.nan_to_num(point.curvature.mean).reshape(size, size)
    fitness_change = abs(move) @ abs(curvature) @ abs(move) / 2
    least_factor = math.sqrt(_MIN_FITNESS_CHANGE * point.least_natural_rate / fitness_change) if fitness_change else 0.0
    factor_for_scale = _DEPARTURE / move_size(point, move)
    move *= min(max(factor_for_scale, least_factor), 1.0)
    return [np.clip(point.x + sign * move, point.low, point.high) for sign in (-1, 1)]


def escapes(point: TraitPoint, weights: Array) -> list[Array]:
    """Return the traits on either side of a repeller or a saddle, in the direction that leads away fastest.

    A side that meets no bound comes first. The list is empty unless the point is known to repel. `weights` is the
    matrix that turns selection gradients into velocities.
    """
    free = ~point.pinned()
    slopes = jacobian(point, free).with_speeds(free_covariances(weights, free))
    if slopes.attracts is not False:
        return []
    direction = np.zeros(len(point.x))
    direction[free] = slopes.escape_direction / point.breadth[free]
    largest_entry = direction[np.argmax(abs(direction))]

    def meets_bound(x: Array) -> bool:
        return bool(((x <= point.low) | (x >= point.high))[free].any())

    return sorted(either_side(point, -direction / largest_entry), key=meets_bound)
