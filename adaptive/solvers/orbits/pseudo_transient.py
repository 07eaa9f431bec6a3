"""Pseudo-transient continuation for a map: following a slow orbit to its end, many iterations at a time.

A **lap** is one iteration of the map: a step, a period, a season or an oscillation. A **leap** goes where 2, 4, 8 or
more laps of the linearised map would, and is shortened until the true map agrees at its end. So the leaps keep to the
orbit, and with it to its basin. They lengthen as the orbit slows, until they are Newton's method.

The map's `noise` is its numerical error, and has nothing to do with randomness in the model. A multiplier is an
eigenvalue of the map's Jacobian. A log density's **depth** is how far it is below the peak that it has reached.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array

_MAX_LEAPS = 400
"""The most leaps before the orbit is given up. Each costs a Jacobian."""

_FIRST_DOUBLINGS = 4
"""The first leap that is tried has 2 to this power laps."""

_MAX_DOUBLINGS = 40
"""The longest leap has 2 to this power laps."""

_STRIDE = 0.5
"""The most that a leap may change a coordinate, so that the leap can't skip a feature of the orbit.

For a log density, this limit is multiplied by its depth, if the depth exceeds 1. For any other coordinate, it is
multiplied by the coordinate's magnitude, if that exceeds 1.
"""

_ERROR_ON_A_LINE = 0.1
"""A leap's allowed error, as a share of its length, if the state has only one coordinate.

It can be large, since on a line such an error can't carry the orbit into another basin.
"""

_ERROR_IF_CONVERGING = 0.02
"""A leap's allowed error, as a share of its length, where nearby orbits stay together."""

_ERROR_IF_DIVERGING = 0.001
"""A leap's allowed error, as a share of its length, where nearby orbits part. An error may then change the basin."""

_DIVERGING = 1.05
"""Nearby orbits count as parting if a leap multiplies some difference between them by more than this."""

_DOUBLE_BELOW = 1 / 4
"""After a leap with less than this share of the allowed error, the next may be twice as long."""

_OCTUPLE_BELOW = 1 / 32
"""After a leap with less than this share of the allowed error, the next may be eight times as long."""

_ARRIVED = 1e-6
"""An orbit has arrived once Newton's method would move no coordinate by this much, apart from the map's noise."""

_NOISE_MARGIN = 10
"""The map's noise makes a fixed point's position uncertain. This many times that error is added to `_ARRIVED`."""

_NEUTRAL_MARGIN = 100
"""A multiplier's modulus can't be told from 1 if it differs from 1 by at most this times the Jacobian's error."""

_NEAR_KNOWN_END = 0.25
"""Newton's step is compared with the fixed points that are known already only if it is shorter than this."""

_MAX_MISS = 0.1
"""Newton's step counts as leading to a known fixed point if it misses by less than this share of its own length.

The share is reduced if the orbit spirals in towards the point.
"""

_RARE_DEPTH = 30.0
"""A density at this depth is 1e-13 of its peak and affects nothing, so it grows as it does when rare."""

_UNCOUPLED = 1e-4
"""A rare density's effect on another coordinate, as an entry of the Jacobian, is negligible up to this size."""

_STEADY_FALL = 0.99
"""A rare density is lost if, after the longest leap, it would still fall at this share of its present rate or more."""


class Lap(NamedTuple):
    """The map that is followed.

    image: the function from a state to the state one lap later. It gives NaN where it fails.
    noise: the numerical error of its results.
    ends: stable fixed points that are known already.
    """

    image: Callable[[Array], Array]
    noise: float
    ends: Sequence[Array] = ()

    @property
    def gap(self) -> float:
        """The step of a central difference at which the errors from noise and from truncation balance."""
        return float(self.noise ** (1 / 3))

    @property
    def neutral_margin(self) -> float:
        """The distance from 1 within which a multiplier's modulus can't be told from 1.

        A multiplier is exactly 1 if a total is conserved, for example. The errors of leaps would then never fade.
        """
        return _NEUTRAL_MARGIN * self.noise / self.gap

    def jacobian(self, z: Array) -> Array:
        """Return the map's Jacobian at `z` by central differences, shape (n, n)."""
        differences = [self.image(z + move) - self.image(z - move) for move in self.gap * np.eye(len(z))]
        return np.asarray(np.column_stack(differences) / (2 * self.gap))


class Landing(NamedTuple):
    """Where an orbit ends.

    z: the final state. It is on a stable fixed point, except in the coordinates that are lost.
    lost: a mask of the coordinates whose densities are negligible and still falling.
    """

    z: Array
    lost: Array


class _Span(NamedTuple):
    """The linearised map over m laps, for a Jacobian J.

    power: J to the power m. It turns the change in the first lap into the change in the lap after the span.
    total: the sum of all the lower powers. It turns the change in the first lap into the change over the whole span.
    """

    power: Array
    total: Array


class _Leap(NamedTuple):
    """An accepted leap of 2 ** `doublings` laps.

    move, next_change: the change of the state over the leap, and in the one lap after it.
    error: the leap's error divided by the error allowed.
    """

    doublings: int
    move: Array
    next_change: Array
    error: float

    @property
    def next_doublings(self) -> int:
        """The doublings to try first in the next leap."""
        if self.error < _OCTUPLE_BELOW:
            return min(self.doublings + 3, _MAX_DOUBLINGS)
        if self.error < _DOUBLE_BELOW:
            return min(self.doublings + 1, _MAX_DOUBLINGS)
        return self.doublings


@np.errstate(all="ignore")
def leap(lap: Lap, z: Array, depths: Array, logged: Array) -> Landing | None:
    """Return where the orbit from the state `z` ends, or None if leaps can't follow it to a stable fixed point.

    `logged` marks the coordinates that are logarithms, and `depths` has their depths. Both have the shape of `z`.
    """
    change = lap.image(z) - z
    doublings = _FIRST_DOUBLINGS
    for _ in range(_MAX_LEAPS):
        jacobian = lap.jacobian(z)
        if not (np.isfinite(jacobian).all() and np.isfinite(change).all()):
            return None
        spans = _doubling_spans(jacobian, doublings)

        falling = (depths > _RARE_DEPTH) & (change < 0)
        if _fall_for_good(falling, jacobian, change, spans[-1]):
            landing = _landing(lap, z, change, jacobian, falling)
            if landing is not None:
                return landing

        strides = _STRIDE * np.maximum(np.where(logged, depths, abs(z)), 1.0)
        accepted = _longest_leap(lap, z, change, jacobian, spans, strides)
        if accepted is None:
            return None
        z = z + accepted.move
        change = accepted.next_change
        depths = np.where(logged, np.maximum(depths - accepted.move, 0.0), 0.0)
        doublings = accepted.next_doublings
    return None


def _doubling_spans(jacobian: Array, doublings: int) -> list[_Span]:
    """Return the spans of 2, 4, 8, ... laps, up to 2 ** `doublings`."""
    span = _Span(power=jacobian, total=np.eye(len(jacobian)))
    spans = []
    for _ in range(doublings):
        span = _Span(power=span.power @ span.power, total=span.total + span.power @ span.total)
        spans.append(span)
    return spans


def _longest_leap(
    lap: Lap, z: Array, change: Array, jacobian: Array, spans: list[_Span], strides: Array
) -> _Leap | None:
    """Return the longest leap from `z` over one of the `spans` that is accurate enough, or None if none is.

    `change` is the change of the state in one lap from `z`, and `strides` is the most that each coordinate may move.
    """
    spectral_radius = abs(np.linalg.eigvals(jacobian)).max()
    for doublings in range(len(spans), 0, -1):
        span = spans[doublings - 1]
        move = span.total @ change
        length = abs(move / strides).max()
        if not 0 < length <= 1:
            continue
        next_change = lap.image(z + move) - (z + move)
        # The linearised map's error in the lap after the leap, if it were made in every lap of the leap.
        drift = span.total @ (next_change - span.power @ change)
        relative_error = abs(drift / strides).max() / length
        error = relative_error / _allowed_error(len(z), stretch=spectral_radius ** (2.0**doublings))
        if error <= 1:
            return _Leap(doublings, move, next_change, error)
    return None


def _allowed_error(size: int, stretch: float) -> float:
    """Return the relative error allowed to a leap in `size` coordinates that multiplies differences by `stretch`."""
    if size == 1:
        return _ERROR_ON_A_LINE
    return _ERROR_IF_DIVERGING if stretch > _DIVERGING else _ERROR_IF_CONVERGING


def _fall_for_good(falling: Array, jacobian: Array, change: Array, span: _Span) -> bool:
    """True if the coordinates in the mask `falling` affect no others, and would fall about as fast after `span`.

    It is also true if the mask marks none. `change` is the change of the state in the next lap.
    """
    if (abs(jacobian[~falling][:, falling]) > _UNCOUPLED).any():
        return False
    later_change = span.power @ change
    return bool((later_change[falling] <= _STEADY_FALL * change[falling]).all())


def _landing(lap: Lap, z: Array, change: Array, jacobian: Array, lost: Array) -> Landing | None:
    """Return the landing if the coordinates of `z` that are not `lost` have reached a stable fixed point; or None.

    They have reached one if Newton's method hardly moves them, or if it leads to one of `lap.ends`. `change` is the
    change of the state in the next lap.
    """
    kept = ~lost
    if not kept.any():
        return Landing(z, lost)
    block = jacobian[kept][:, kept]
    multipliers = np.linalg.eigvals(block)
    damping = 1 - abs(multipliers)
    if damping.min() <= lap.neutral_margin:
        return None

    target = z.copy()
    target[kept] += np.linalg.solve(np.eye(len(block)) - block, change[kept])
    distance = abs(target - z).max()
    if distance < _NEAR_KNOWN_END:
        # A spiral that is barely damped may have a very small basin, so the aim must then be better.
        allowed_miss = _MAX_MISS * (damping / abs(1 - multipliers)).min()
        for end in lap.ends:
            if abs(target - end).max() <= allowed_miss * distance + _ARRIVED:
                return Landing(end, lost)
    if distance < _ARRIVED + _NOISE_MARGIN * lap.noise / damping.min():
        return Landing(target, lost)
    return None
