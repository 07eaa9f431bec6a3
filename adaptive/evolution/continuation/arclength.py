"""The corrector of pseudo-arclength continuation, and the location of events between two nodes of a branch.

A node is the community at one point of a branch, which is a curve of singular coalitions. Its coordinates are the
traits that no bound holds, and the parameter `u`, each as a fraction of its range. An event is a qualitative change
along a branch, such as a fold or the onset of branching. A test is a function of a node that changes sign at an event.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.continuation.node import BranchLost, Node, solve_bordered

_CONVERGED = 1e-9
"""The corrector stops at a move of less than this fraction of each trait's scale, and of the parameter's range."""

_MAX_CORRECTIONS = 14
"""The most iterations that the corrector makes. If it hasn't converged by then, the caller can try a shorter step."""

_LOCATED = 1e-8
"""The precision to which an event is located, as a distance along the branch."""

_MAX_NARROWINGS = 56
"""The most iterations of the method of false position. The uncertainty that remains is added to the event's error."""

_RESOLVED_CHANGE = 100
"""A test's slope is estimated afresh only from values that differ by this many margins of error."""

EventTest = Callable[[Node], tuple[float, float]]
"""A test function: it returns a number that changes sign at an event, and that number's margin of error."""


class _BracketEnd(NamedTuple):
    """One end of an interval in which a test changes sign. `position` runs from 0 to 1 over the first interval."""

    position: float
    node: Node
    value: float


def correct(base: Node, guess: Array, normal: Array, reach: float) -> Node:
    """Return the node at which the branch meets the plane through `guess` that is perpendicular to `normal`.

    This is Broyden's method, starting from the Jacobian of the nearby node `base`. It raises BranchLost if it doesn't
    converge, or if any coordinate moves farther than `reach` from `guess`.
    """
    matrix = base.full_jacobian.copy()
    y = guess
    node = base if np.array_equal(guess, base.y) else base.moved(guess)
    for _ in range(_MAX_CORRECTIONS):
        move = solve_bordered(matrix, normal, np.append(-node.residual, 0.0))
        move[abs(normal) == 1] = 0.0  # Rounding must not move a fixed coordinate, which may be at the end of its range.
        if _has_converged(node, move):
            return node
        y = y + move
        if abs(y - guess).max() > reach or base.collides(y):
            break
        previous = node
        node = node.moved(y)
        matrix += np.outer(node.residual - previous.residual - matrix @ move, move) / (move @ move)
    raise BranchLost


def _has_converged(node: Node, move: Array) -> bool:
    """True if the corrector's next `move` is negligible, or if the residual is within its numerical error of 0."""
    scales = np.append((node.point.scale / node.trait_units)[node.free], 1.0)
    if (abs(move) <= _CONVERGED * scales).all():
        return True
    return bool((abs(node.residual) <= node.point.gradient.floor[node.free]).all())


def locate(first: Node, last: Node, test: EventTest) -> tuple[Node, float]:
    """Return the node between `first` and `last` at which `test` changes sign, and the error of its `u`.

    If the test has no finite change of sign between them, return whichever of the two nodes has the test nearer 0.
    """
    chord = last.y - first.y
    length = float(np.linalg.norm(chord))
    start = _BracketEnd(0.0, first, test(first)[0])
    end = _BracketEnd(1.0, last, test(last)[0])
    if length and start.value * end.value < 0 and math.isfinite(start.value + end.value):
        return _false_position([start, end], test, chord / length, length)
    nearer = min(start, end, key=lambda side: abs(side.value))
    slope = abs(end.value - start.value)
    fraction = (abs(nearer.value) + test(nearer.node)[1]) / slope if 0 < slope < math.inf else 1.0
    return nearer.node, min(fraction, 1.0) * abs(chord[-1])


def _false_position(bracket: list[_BracketEnd], test: EventTest, direction: Array, length: float) -> tuple[Node, float]:
    """Narrow a change of sign of `test` between the two ends of `bracket`. Return the node, and the error of its `u`.

    `direction` is the unit vector from one end to the other, and `length` is their distance. If the same end is kept in
    two successive iterations, its value is weighted down, by Anderson and Björck's rule.
    """
    base = bracket[0].node
    slope = abs(bracket[1].value - bracket[0].value)
    weights = [1.0, 1.0]
    last_replaced = None
    for _ in range(_MAX_NARROWINGS):
        left, right = bracket
        fraction = left.value * weights[0] / (left.value * weights[0] - right.value * weights[1])
        try:
            node = correct(base, left.node.y + fraction * (right.node.y - left.node.y), direction, length)
            value, margin = test(node)
        except BranchLost:
            return left.node, abs(right.node.u - left.node.u)
        position = left.position + fraction * (right.position - left.position)

        side = 1 if value * right.value > 0 else 0
        replaced = bracket[side]
        if abs(replaced.value - value) > _RESOLVED_CHANGE * margin and position != replaced.position:
            slope = abs((replaced.value - value) / (replaced.position - position))
        if side == last_replaced:
            ratio = value / replaced.value
            weights[1 - side] *= 1 - ratio if 0 < ratio < 1 else 0.5
        bracket[side] = _BracketEnd(position, node, value)
        weights[side] = 1.0
        last_replaced = side

        distance_to_root = min(abs(value) / slope, bracket[1].position - bracket[0].position)
        if abs(value) <= margin or distance_to_root * length < _LOCATED:
            break
    error_along = min(distance_to_root + margin / slope, 1.0) * length
    return node, float(error_along + _error_across(node, direction))


def _error_across(node: Node, direction: Array) -> float:
    """Return how far `node` may be off the true branch, perpendicular to `direction`."""
    try:
        return float(node.coordinate_errors(direction).max())
    except BranchLost:
        return _LOCATED
