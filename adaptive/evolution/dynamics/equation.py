"""The right-hand side of the canonical equation, and measures of moves in trait space.

Here a move or a velocity is an array with one entry for each slot of a `TraitPoint`: each evolving trait of each type.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.gradients.jacobian import free_covariances
from adaptive.evolution.gradients.trait_point import TraitPoint

SHORTEST_MOVE = 2e-5
"""The `move_size` down to which the canonical equation is resolved.

A change of selection that is too abrupt for a step this short counts as a discontinuity.
"""

LONGEST_MOVE = 0.025
"""The most that a trait may change in one step, as a fraction of its range.

A step can miss a feature of selection that is narrower than this.
"""

_SMOOTH_DEVIATION = 0.25
"""How far a smooth velocity at a midpoint may be from the mean of the two ends, as a fraction of their difference.

Across a jump the fraction is 1/2, and for a smooth velocity it tends to 0.
"""


class Step(NamedTuple):
    """An accepted step of the canonical equation: where it ends, its length in time, and the length to try next."""

    end: TraitPoint
    dt: float
    next_dt: float


@dataclass(frozen=True)
class CanonicalEquation:
    """dx/dt = mutational covariance × selection gradient; times each type's mean density, if `by_density`."""

    by_density: bool

    def weights(self, point: TraitPoint) -> Array:
        """Return the matrix, of shape (slots, slots), that turns selection gradients into velocities."""
        if self.by_density:
            return np.asarray(point.speeds * [point.density(k) for k, _ in point.slots])
        return point.speeds

    def velocity(self, point: TraitPoint) -> Array:
        """Return dx/dt. A trait that would leave its range stays at the bound, and drags no correlated trait along."""
        weights = self.weights(point)
        velocity = weights @ point.gradient.mean
        outward = np.where(point.x >= point.high, 1.0, 0.0) - np.where(point.x <= point.low, 1.0, 0.0)
        free = np.ones(len(point.x), bool)
        while (leaving := outward * velocity > 0).any():
            free = free & ~leaving
            velocity = np.zeros(len(point.x))
            velocity[free] = free_covariances(weights, free) @ point.gradient.mean[free]
        return np.asarray(velocity)

    def is_smooth_between(self, before: TraitPoint, after: TraitPoint) -> bool:
        """True if the velocity changes smoothly between two close points, and False if it may jump.

        The test is whether the velocity at the midpoint is near the mean of the velocities at the two points.
        """
        if before.noisy or after.noisy or before.jumps_to(after):
            return False
        middle = before.moved((before.x + after.x) / 2)
        if not middle.alive:
            return False
        at_start, at_middle, at_end = (self.velocity(point) for point in (before, middle, after))
        deviation = move_size(before, at_middle - (at_start + at_end) / 2)
        return deviation < _SMOOTH_DEVIATION * move_size(before, at_end - at_start)


def move_size(point: TraitPoint, move: Array) -> float:
    """Return the largest entry of `move`, as a fraction of its trait's scale: the range, or less near a bound."""
    return float(np.max(abs(move) / point.scale))


def alignment(point: TraitPoint, velocity: Array, reference: Array) -> float:
    """Return the projection of `velocity` on `reference`, which is 1 if they are equal and -1 if they are opposite.

    Each trait is measured in units of its range at `point`.
    """
    scaled_velocity = velocity / point.span
    scaled_reference = reference / point.span
    return float(scaled_velocity @ scaled_reference / (scaled_reference @ scaled_reference))


def moved_within_range(point: TraitPoint, move: Array) -> TraitPoint:
    """Return the point that `move` leads to, with any trait that would leave its range stopped at the bound."""
    return point.moved(np.clip(point.x + move, point.low, point.high))
