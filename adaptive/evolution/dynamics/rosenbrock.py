"""Implicit steps of the canonical equation, for when some traits evolve far faster than others.

The method is the Rosenbrock method of order 2 with two stages. Throughout, `rates` is the Jacobian of the velocity
over the free slots, which are those that selection doesn't hold at a bound. Its shape is (free slots, free slots).

A slot is one evolving trait of one resident type. A trait's scale is the change in it that counts as large: its range,
or less near a bound.
"""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.dynamics.equation import LONGEST_MOVE, CanonicalEquation, Step
from adaptive.evolution.gradients.trait_point import TraitPoint

_GAMMA = 1 + math.sqrt(0.5)
"""The diagonal coefficient that makes the method L-stable."""

_MIN_STIFFNESS = 30
"""Implicit steps are worth their cost if the fastest mode decays this many times faster than the slowest changes."""

_MIN_DECAY_PER_STEP = 0.5
"""A decay is taken to limit explicit steps once its rate times the step exceeds this."""

_MAX_GROWTH_PER_STEP = 0.2
"""The most that an unstable mode's rate times the step may be. A longer implicit step would damp a real instability."""

_TOLERANCE = 5e-4
"""The estimated error allowed in one step, as a fraction of each trait's scale.

It is loose because the estimate is of first order, and the step is far more accurate than that.
"""

_MAX_TRIES = 6
"""How many lengths of step are tried, each a quarter of the last, before explicit steps take over again."""

_SAFETY = 0.8
"""The fraction of the predicted longest step that is tried next, so that few steps are rejected."""

_MAX_GROWTH = 30.0
"""The largest factor by which the step grows after a success."""


def is_stiff(rates: Array, dt: float) -> bool:
    """True if explicit steps of length `dt` are limited by a fast decay, and not by the slow change of the traits."""
    eigenvalues = np.linalg.eigvals(rates)
    fastest_decay = -eigenvalues.real.min(initial=0.0)
    slowest_rate = abs(eigenvalues).min(initial=np.inf)
    return bool(fastest_decay > _MIN_STIFFNESS * slowest_rate and dt * fastest_decay > _MIN_DECAY_PER_STEP)


def implicit_step(equation: CanonicalEquation, point: TraitPoint, rates: Array, dt: float) -> Step | None:
    """Take a step of at most `dt` from `point`. Return None if no length that is tried is possible and accurate."""
    fastest_growth = np.linalg.eigvals(rates).real.max()
    if fastest_growth > 0:
        dt = min(dt, _MAX_GROWTH_PER_STEP / fastest_growth)
    for _ in range(_MAX_TRIES):
        if step := _try_step(equation, point, rates, dt):
            return step
        dt /= 4
    return None


def _try_step(equation: CanonicalEquation, point: TraitPoint, rates: Array, dt: float) -> Step | None:
    """Try one step of length `dt`. Return None if `_reachable_point` refuses it, or if its error is too large."""
    first_stage = _solve_stage(point, rates, dt, dt * equation.velocity(point))
    middle = _reachable_point(point, first_stage)
    if middle is None:
        return None
    second_stage = _solve_stage(point, rates, dt, dt * equation.velocity(middle) - 2 * first_stage)
    error = float((abs(first_stage + second_stage) / 2 / (_TOLERANCE * point.scale)).max())
    end = _reachable_point(point, 1.5 * first_stage + 0.5 * second_stage) if error <= 1 else None
    if end is None:
        return None
    growth_for_error = _SAFETY / math.sqrt(error + 1e-12)
    growth_for_length = _SAFETY * (LONGEST_MOVE / max(abs((end.x - point.x) / point.span).max(), 1e-12))
    return Step(end, dt, dt * min(growth_for_error, growth_for_length, _MAX_GROWTH))


def _solve_stage(point: TraitPoint, rates: Array, dt: float, right_side: Array) -> Array:
    """Solve (I - gamma dt rates) move = right_side over the free slots. Both vectors have an entry for every slot.

    Traits are measured in their scales, and each row is divided by its largest entry, since rates differ widely.
    """
    free = ~point.pinned()
    units = point.scale[free]
    matrix = np.eye(len(units)) - _GAMMA * dt * rates * units / units[:, None]
    row_sizes = abs(matrix).max(axis=1)
    move = np.zeros(len(point.x))
    move[free] = units * np.linalg.solve(matrix / row_sizes[:, None], right_side[free] / units / row_sizes)
    return move


def _reachable_point(point: TraitPoint, move: Array) -> TraitPoint | None:
    """Return the point after `move`; or None if the move is too long, leaves the range, or loses the attractor."""
    x = point.x + move
    if (abs(move) > LONGEST_MOVE * point.span).any() or (x < point.low).any() or (x > point.high).any():
        return None
    moved = point.moved(x)
    return moved if moved.alive and not point.jumps_to(moved) else None
