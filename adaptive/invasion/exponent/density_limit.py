"""The limit of a growth rate as density falls to 0, which need not be its value at 0.

At density 0 growth may be 0/0, or a guard such as `if total > 0` may give it another value. The limit is then
extrapolated from low densities. If those are too high, growth is not yet linear in density. If they are too low, a term
such as 1 - exp(-N) has few correct digits. So a range of densities is sought in which growth visibly follows a straight
line. A **share** here is a density divided by the model's starting density.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.invasion.exponent.estimates import EXPONENT_FLOOR, Estimates

USUAL_SHARE = 1e-6
"""The share of the starting density that is tried first. It suits a model that starts near its usual densities."""

_SHARES = (USUAL_SHARE, 1e-8, 1e-4, 1e-2, 1e-10, 1e-12, 1e-14, 1e-16, 1e-18, 1e-20, 1.0, 1e2, 1e4)
"""The shares from which growth is extrapolated to density 0, in the order tried."""

_VANISHING_SHARES = tuple(10.0**-power for power in range(10, 200, 10))
"""Ever smaller shares, at which growth is compared with its value at 0 if it follows no straight line.

Growth that depends on the square root of density, for example, is continuous at 0 but never linear.
"""

_AGREEMENT = 1e-8
"""Three extrapolations to density 0 must agree to within this. It is relative for growth rates larger than 1."""

_MAX_BEND = 0.1
"""Growth is visibly straight if its extrapolations to 0 differ by less than this share of its change with density."""

_MIN_CHANGE = 1e-13
"""A change of growth with density that is no larger than this may be only rounding, and shows no line."""

LIMIT_ERROR = 1e-7
"""The error that is claimed for an extrapolated growth rate: ten times the disagreement that is allowed."""

_JUMPS = f"Growth is undefined or jumps at density 0. Its limit is given, good to {LIMIT_ERROR:g}."
_NO_LIMIT = (
    "Growth at low densities doesn't approach its value at density 0, and no limit was found. "
    "`simulate` from a small start."
)

GrowthAt = Callable[[float], Estimates]
"""A function from a density to one mutant's growth rate there."""


class Limit(NamedTuple):
    """A growth rate in the limit of low density.

    note: a note for the user if the limit was extrapolated, because it is not the value at density 0; or else "".
    density: the least density from which the limit was extrapolated, or 0 if it wasn't.
    """

    growth: Estimates
    note: str = ""
    density: float = 0.0


def limit_at_zero(growth_at: GrowthAt, at_zero: Estimates, start_density: float) -> Limit:
    """Return the limit of growth as density falls to 0. `at_zero` is the growth at density 0 itself."""
    growth_at = functools.cache(growth_at)
    value_at_zero = at_zero.mean[0]

    def jump_from(density: float) -> float:
        """Return how far the line through the growth at `density` and at twice that misses the value at 0."""
        low, high = growth_at(density).mean[0], growth_at(2 * density).mean[0]
        return 0.0 if low == high == value_at_zero else float(abs(2 * low - high - value_at_zero))

    if jump_from(USUAL_SHARE * start_density) <= at_zero.floor[0]:
        return Limit(at_zero)

    flat_limit = None
    for share in _SHARES:
        density = share * start_density
        limit = extrapolate(growth_at, density)
        if limit is None:
            continue
        if not _is_visibly_straight(growth_at, density):
            # Growth is also flat where crowding is complete, or where rounding has wiped out a term.
            flat_limit = flat_limit or limit
        elif jump_from(density) < LIMIT_ERROR:
            return Limit(_with_error(at_zero, min(jump_from(density), jump_from(density / 100))))
        else:
            return limit

    gap = _least_gap(growth_at, value_at_zero, start_density)
    if gap < LIMIT_ERROR:
        return Limit(_with_error(at_zero, gap))
    if flat_limit is not None:
        return flat_limit
    if at_zero.reasons:
        return Limit(at_zero)
    if value_at_zero == -math.inf and _falls_without_bound(growth_at, start_density):
        return Limit(at_zero)
    return Limit(without_value(at_zero, _NO_LIMIT))


def extrapolate(growth_at: GrowthAt, density: float) -> Limit | None:
    """Return growth extrapolated linearly to density 0, from 1, 2, 4 and 8 times `density`.

    Each two successive densities give one extrapolation. The result is None if the three disagree.
    """
    growths = [growth_at(density * factor) for factor in (1, 2, 4, 8)]
    means = np.array([growth.mean[0] for growth in growths])
    limits = 2 * means[:-1] - means[1:]
    if not np.ptp(limits) < _AGREEMENT * max(1.0, abs(limits[0])):
        return None
    lowest, doubled = growths[:2]
    growth = Estimates(2 * lowest.batches - doubled.batches, lowest.masses, lowest.floor + LIMIT_ERROR)
    return Limit(growth, _JUMPS, density)


def _is_visibly_straight(growth_at: GrowthAt, density: float) -> bool:
    """True if growth changes between 1 and 8 times `density`, by much more than it departs from a straight line."""
    means = np.array([growth_at(density * factor).mean[0] for factor in (1, 2, 4, 8)])
    change = np.ptp(means)
    return bool(change > _MIN_CHANGE and np.ptp(2 * means[:-1] - means[1:]) < _MAX_BEND * change)


def _least_gap(growth_at: GrowthAt, value_at_zero: float, start_density: float) -> float:
    """Return the least difference between growth and its value at 0, as density falls through `_VANISHING_SHARES`.

    The search ends when the difference stops shrinking. A difference of exactly 0 is ignored, as rounding can cause it.
    """
    least = math.inf
    for share in _VANISHING_SHARES:
        gap = abs(growth_at(share * start_density).mean[0] - value_at_zero)
        if not 0 < gap < least:
            break
        least = gap
    return least


def _falls_without_bound(growth_at: GrowthAt, start_density: float) -> bool:
    """True if log growth seems to fall to -inf with density, as it does when every birth needs a partner."""
    higher, lower = (growth_at(share * start_density).mean[0] for share in _VANISHING_SHARES[:2])
    return bool(lower < higher - 1 or lower == -math.inf)


def without_value(growth: Estimates, reason: str) -> Estimates:
    """Return a copy of one mutant's `growth` whose value is NaN, with `reason` added to any reason that it has."""
    reasons = {0: f"{growth.reasons.get(0, '')} {reason}".strip()}
    return Estimates(np.full_like(growth.batches, np.nan), growth.masses, growth.floor, reasons)


def _with_error(growth: Estimates, error: float) -> Estimates:
    """Return `growth` with `error` added to its `floor`, unless that error is negligible."""
    if error <= EXPONENT_FLOOR:
        return growth
    return dataclasses.replace(growth, floor=growth.floor + error)
