"""Explicit steps of the canonical equation, by Bogacki and Shampine's Runge-Kutta pair of orders 3 and 2.

A stage is one of the points within a step at which the traits' velocity is evaluated. A trait's scale is the change in
it that counts as large: its range, or less near a bound.
"""

from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.dynamics.equation import CanonicalEquation, Step, alignment, move_size, moved_within_range
from adaptive.evolution.gradients.trait_point import TraitPoint

_STAGE_WEIGHTS = ((1 / 2,), (0, 3 / 4), (2 / 9, 1 / 3, 4 / 9))
"""The rows of the Butcher tableau. The last row gives the solution of order 3."""

_ERROR_WEIGHTS = (-5 / 72, 1 / 12, 1 / 9, -1 / 8)
"""The weights of the four velocities in the difference between the solutions of orders 3 and 2."""

_TOLERANCE = 2e-5
"""The error allowed in one step, as a fraction of each trait's scale. A smaller one costs more steps."""

_NOISY_SLACK = 50
"""The factor by which `_TOLERANCE` is loosened under chaos or noise.

There the gradient has sampling error, and shorter steps would only trace that error.
"""

_MAX_REVERSAL = 0.1
"""A step is rejected if a stage points backwards by more than this fraction of the starting velocity.

Such a step has passed over a singular point or a discontinuity.
"""

_SAFETY = 0.8
"""The fraction of the predicted longest step that is tried, so that few steps are rejected."""

_MAX_GROWTH = 3.0
"""The largest factor by which the step grows after a success."""

_MIN_SHRINKAGE = 0.25
"""The smallest factor by which a step is multiplied when its error is too large."""

_OBSTACLE_SHRINKAGE = 0.35
"""The factor by which a step is multiplied if it fails with no estimate of its error.

That happens if a type dies out, the attractor jumps or selection reverses within the step.
"""


class _Trial(NamedTuple):
    """Where a step would lead, and its estimated error as a multiple of the error that is allowed."""

    end: TraitPoint
    error: float


def explicit_step(
    equation: CanonicalEquation, point: TraitPoint, velocity: Array, dt: float, shortest_move: float
) -> Step | None:
    """Take a step of at most `dt` from `point`, where the traits have `velocity`. Shorten it until it is accurate.

    Return None if it still fails when its `move_size` is down to `shortest_move`, as at a discontinuity.
    """
    speed = move_size(point, velocity)
    trial = _try_step(equation, point, velocity, dt)
    while trial is None or trial.error > 1:
        if dt * speed <= shortest_move:
            return None
        if trial is None:
            dt *= _OBSTACLE_SHRINKAGE
        else:
            dt *= max(_SAFETY * trial.error ** (-1 / 3), _MIN_SHRINKAGE)
        trial = _try_step(equation, point, velocity, dt)
    growth = min(_SAFETY * (trial.error + 1e-9) ** (-1 / 3), _MAX_GROWTH)
    return Step(trial.end, dt, dt * growth)


def _try_step(equation: CanonicalEquation, start: TraitPoint, velocity: Array, dt: float) -> _Trial | None:
    """Try one step of length `dt`. Return None if a type dies out, the attractor jumps or selection reverses."""
    velocities = [velocity]
    for weights in _STAGE_WEIGHTS:
        stage = moved_within_range(start, dt * np.dot(weights, velocities))
        if not stage.alive or start.jumps_to(stage):
            return None
        velocities.append(equation.velocity(stage))
        noisy = start.noisy or stage.noisy
        if alignment(start, velocities[-1], velocity) < -_MAX_REVERSAL and not noisy:
            return None
    end = stage
    error = dt * abs(np.dot(_ERROR_WEIGHTS, velocities))
    error[(end.x <= start.low) | (end.x >= start.high)] = 0
    tolerance = _NOISY_SLACK * _TOLERANCE if noisy else _TOLERANCE
    # A shorter step would not remove the part of the error that comes from the gradient's own uncertainty.
    gradient_error = np.maximum(start.gradient.stderr, end.gradient.stderr) + end.gradient.floor
    allowed = tolerance * np.maximum(start.scale, end.scale) + dt * abs(equation.weights(start)) @ gradient_error
    return _Trial(end, float((error / allowed).max()))
