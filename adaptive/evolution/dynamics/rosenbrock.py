"""Steps of the canonical equation when some traits evolve far faster than others, as one near a bound does."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.gradients.trait_point import TraitPoint

_GAMMA = 1 + math.sqrt(0.5)

_SEPARATION = 30
"""The ratio of the fastest rate to the slowest from which implicit steps pay for their Jacobians."""

_ERROR = 5e-4
"""As a share of each trait's scale. The estimate is of first order, and the step is far better than that."""

_TRIES = 6


class Step(NamedTuple):
    """Where a step of length `dt` leads, and the length to try next."""

    end: TraitPoint
    dt: float
    next_dt: float


def is_stiff(rates: Array, dt: float) -> bool:
    """Whether, with this Jacobian of the velocity, an explicit step of `dt` is held back by a fast decay."""
    roots = np.linalg.eigvals(rates)
    decay = -roots.real.min(initial=0.0)
    return bool(decay > _SEPARATION * abs(roots).min(initial=np.inf) and dt * decay > 0.5)


def implicit_step(
    site: TraitPoint, velocity: Callable[[TraitPoint], Array], rates: Array, dt: float, longest: float
) -> Step | None:
    """A second-order Rosenbrock step of at most `dt`, and of `longest` of the range; None if anything is in the way.

    `rates` is the Jacobian of the velocity over the traits that are not held at a bound.
    """
    free = ~site.pinned()
    units = site.scale[~site.pinned()]
    if (growth := np.linalg.eigvals(rates).real.max()) > 0:  # A long implicit step would damp a real instability.
        dt = min(dt, 0.2 / growth)

    def solve(change: Array) -> Array:
        move = np.zeros(len(site.x))
        matrix = np.eye(len(units)) - _GAMMA * dt * rates * units / units[:, None]
        rows = abs(matrix).max(axis=1)
        move[free] = units * np.linalg.solve(matrix / rows[:, None], change[free] / units / rows)
        return move

    def visit(move: Array) -> TraitPoint | None:
        x = site.x + move
        if (abs(move) > longest * site.span).any() or (x < site.low).any() or (x > site.high).any():
            return None
        other = site.moved(x)
        return other if other.alive and not site.jumps_to(other) else None

    for _ in range(_TRIES):
        first = solve(dt * velocity(site))
        if middle := visit(first):
            second = solve(dt * velocity(middle) - 2 * first)
            error = float((abs(first + second) / 2 / (_ERROR * site.scale)).max())
            if error <= 1 and (end := visit(1.5 * first + 0.5 * second)):
                room = longest / max(abs((end.x - site.x) / site.span).max(), 1e-12)
                return Step(end, dt, dt * min(0.8 / math.sqrt(error + 1e-12), 0.8 * room, 30.0))
        dt /= 4
    return None
