"""Following a slow orbit many laps at a time, to where it ends.

A lap is a step, a period, a season or an oscillation. Each leap goes where that many laps of the linearised map would,
and is shortened until the true map agrees at its end. So the leaps keep to the orbit, and with it to its basin. They
lengthen as it slows, until they are Newton's method. This is pseudo-transient continuation, for a map.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array

_MOST_LEAPS = 400
_MOST_DOUBLINGS = 40
_STRIDE = 0.5
"""The most that a log density may change in a leap, or else this share of its depth, so that little is leapt over."""
_ON_A_LINE = 0.1
_CONVERGING = 0.02
_DIVERGING = 0.001
"""A leap's error, as a share of its length. On a line it can't change the basin; where orbits part it easily can."""
_PARTING = 1.05
"""Orbits part if a leap multiplies some difference between them by this."""
_ARRIVED = 1e-6
_NEAR = 0.25
_AIMED = 0.1
"""A known end is reached from this near, if Newton's method misses it by less than this share of the way."""
_RARE = 30.0
"""A log density this far below its peak affects nothing, so its growth is that when rare."""
_UNCOUPLED = 1e-4


class Lap(NamedTuple):
    """A function from a state to that one lap later, or to NaN; its numerical noise; and some stable fixed points."""

    image: Callable[[Array], Array]
    noise: float
    ends: Sequence[Array] = ()

    @property
    def gap(self) -> float:
        """The step of a central difference at which noise and truncation balance."""
        return float(self.noise ** (1 / 3))

    @property
    def neutral(self) -> float:
        """A multiplier this close to 1 may be 1, as when a total is conserved. Errors would then never fade."""
        return 100 * self.noise / self.gap


class Landing(NamedTuple):
    """A state on a stable fixed point, but for the coordinates that are `lost`: rare, and still falling."""

    z: Array
    lost: Array


@np.errstate(all="ignore")
def leap(lap: Lap, z: Array, depths: Array, logged: Array) -> Landing | None:
    """Where the orbit from `z` ends; None if leaps can't follow it. `depths` are how far each is below its peak."""
    change = lap.image(z) - z
    doublings = 4
    for _ in range(_MOST_LEAPS):
        differences = [lap.image(z + move) - lap.image(z - move) for move in lap.gap * np.eye(len(z))]
        matrix = np.column_stack(differences) / (2 * lap.gap)
        if not (np.isfinite(matrix).all() and np.isfinite(change).all()):
            return None
        spans = _spans(matrix, doublings)
        falling = (depths > _RARE) & (change < 0)
        if landing := _arrival(lap, z, change, matrix, falling, spans[-1][0] @ change):
            return landing
        strides = _STRIDE * np.maximum(np.where(logged, depths, abs(z)), 1.0)
        radius = abs(np.linalg.eigvals(matrix)).max()
        for doublings in range(len(spans), 0, -1):
            power, total = spans[doublings - 1]
            move = total @ change
            length = abs(move / strides).max()
            if not 0 < length <= 1:
                continue
            after = lap.image(z + move) - (z + move)
            error = abs(total @ (after - power @ change) / strides).max() / length
            error /= _allowed(len(z), radius ** (2.0**doublings))
            if error <= 1:
                break
        else:
            return None
        z = z + move
        change = after
        depths = np.maximum(depths - move, 0.0) * logged
        doublings = min(doublings + (error < 1 / 4) + 2 * (error < 1 / 32), _MOST_DOUBLINGS)
    return None


def _allowed(size: int, stretch: float) -> float:
    if size == 1:
        return _ON_A_LINE
    return _DIVERGING if stretch > _PARTING else _CONVERGING


def _spans(matrix: Array, doublings: int) -> list[tuple[Array, Array]]:
    """For 2, 4, 8, ... laps: that power of the matrix, and the sum of all lower ones."""
    power = matrix
    total = np.eye(len(matrix))
    spans = []
    for _ in range(doublings):
        power, total = power @ power, total + power @ total
        spans.append((power, total))
    return spans


def _arrival(lap: Lap, z: Array, change: Array, matrix: Array, falling: Array, later: Array) -> Landing | None:
    """The landing, if all but the `falling` have arrived, and those would fall no slower `later`."""
    rest = ~falling
    if (abs(matrix[rest][:, falling]) > _UNCOUPLED).any() or not (later[falling] <= 0.99 * change[falling]).all():
        return None
    if not rest.any():
        return Landing(z, falling)
    block = matrix[rest][:, rest]
    roots = np.linalg.eigvals(block)
    margins = 1 - abs(roots)
    if margins.min() <= lap.neutral:
        return None
    target = z.copy()
    target[rest] += np.linalg.solve(np.eye(len(block)) - block, change[rest])
    distance = abs(target - z).max()
    aim = _AIMED * (margins / abs(1 - roots)).min()  # A spiral that is barely damped may have a very small basin.
    for end in lap.ends if distance < _NEAR else ():
        if abs(target - end).max() <= aim * distance + _ARRIVED:
            return Landing(end, falling)
    return Landing(target, falling) if distance < _ARRIVED + 10 * lap.noise / margins.min() else None
