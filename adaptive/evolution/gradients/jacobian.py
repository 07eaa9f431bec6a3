"""How selection changes with the residents' traits, and so whether a singular point attracts."""

import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.evolution.gradients.differences import SLOPE, weights
from adaptive.evolution.gradients.trait_point import TraitPoint

# Shares of a trait's breadth by which residents are moved. The less exact an orbit, the farther.
_EXACT_STEP = 2e-4
_TORUS_STEP = 3e-3
_NOISY_STEP = 2e-2

_TOLERANCE = 1e-3
"""The relative change from four times the step at which a derivative is accepted. Its error is 15 times less."""

_MOST_SHORTENINGS = 14
"""Enough quarterings of the step to go from the whole range to 1e-12 of it."""

_DISTINCT_PACES = 1e4
"""Traits whose paces differ by more than this are simply fast and slow, and a larger ratio changes no sign."""


class Jacobian(NamedTuple):
    """The derivatives of the gradient by the residents' free traits, and their errors; NaN if they die out.

    units: for each trait, a distance that makes the entries comparable, however near a bound some traits are.
    speeds: the matrix that turns their gradients into velocities; by default, the identity.
    """

    matrix: Array
    errors: Array
    units: Array
    speeds: Array | None = None

    @property
    def known(self) -> bool:
        return bool(np.isfinite(self.matrix).all())

    def scaled(self, matrix: Array) -> Array:
        return np.asarray(self.units[:, None] * matrix * self.units)

    @property
    def isolated(self) -> bool:
        """Whether no matrix within the errors is singular, so that the point is not one of a continuum."""
        try:
            inverse = np.linalg.inv(self.scaled(self.matrix))
        except np.linalg.LinAlgError:
            return False
        return bool(abs(np.linalg.eigvals(abs(inverse) @ self.scaled(self.errors))).max(initial=0.0) < 1)

    def weighted(self, speeds: Array) -> "Jacobian":
        return self._replace(speeds=speeds)

    @property
    def _paces(self) -> Array:
        """The factor before the scaled matrix that makes it the linearised evolution, in `units`.

        Extreme ratios are narrowed, or the slow eigenvalues would be lost in the rounding of the fast ones.
        """
        speeds = np.eye(len(self.units)) if self.speeds is None else self.speeds
        true = np.diag(speeds) / self.units**2
        order = np.argsort(true)
        paces = np.ones(len(true))
        paces[order[1:]] = np.cumprod(np.minimum(true[order][1:] / true[order][:-1], _DISTINCT_PACES))
        factors = np.sqrt(paces / np.diag(speeds))
        return np.asarray(speeds * np.outer(factors, factors))

    @property
    def escape(self) -> Array:
        """The direction in which evolution leaves fastest."""
        rates, vectors = np.linalg.eig(self._paces @ self.scaled(self.matrix))
        return np.asarray(vectors[:, np.argmax(rates.real)].real * self.units)

    @property
    def attracts(self) -> bool | None:
        """Whether all eigenvalues have negative real parts; None if the errors leave that open."""
        if not self.known:
            return None
        error_bound = np.diag(self.scaled(self.errors).sum(axis=1))
        least, most = (
            np.linalg.eigvals(self._paces @ (self.scaled(self.matrix) + sign * error_bound)).real.max(initial=-np.inf)
            for sign in (-1, 1)
        )
        if max(least, most) < 0:
            return True
        return False if min(least, most) > 0 else None


def among(speeds: Array, free: Array) -> Array:
    """The speeds of the free traits, when a bound takes up whatever would move the others."""
    own = speeds[np.ix_(free, free)]
    across = speeds[np.ix_(~free, free)]
    if not across.any():
        return np.asarray(own)
    return np.asarray(own - across.T @ np.linalg.solve(speeds[np.ix_(~free, ~free)], across))


def jacobian(site: TraitPoint, free: Array, checked: bool = True) -> Jacobian:
    """The Jacobian over the `free` slots. Unless `checked`, its errors leave out truncation, at half the cost."""
    size = int(free.sum())
    matrix, errors = np.empty((2, size, size))
    for column, i in enumerate(np.flatnonzero(free).tolist()):
        slopes, error = _checked(site, i, free) if checked and not site.noisy else _quick(site, i)
        matrix[:, column] = slopes[free]
        errors[:, column] = error[free]
    steepness = abs(np.nan_to_num(np.diag(matrix)))
    scale = np.minimum(site.scale, site.breadth)[free]
    with np.errstate(divide="ignore", invalid="ignore"):
        balanced = np.sqrt((steepness * scale**2).max(initial=0.0) / steepness)
    return Jacobian(matrix, errors, np.fmax(np.fmin(balanced, site.span[free]), scale))


def _first_step(site: TraitPoint, i: int) -> float:
    if site.noisy:
        return float(_NOISY_STEP * site.breadth[i])
    return float((_EXACT_STEP if site.attractor.sample.repeats else _TORUS_STEP) * site.breadth[i])


def _quick(site: TraitPoint, i: int) -> tuple[Array, Array]:
    return _column(site, i, min(_first_step(site, i), _NOISY_STEP * site.scale[i]))


def _checked(site: TraitPoint, i: int, free: Array) -> tuple[Array, Array]:
    """One column, at a step that is quartered until the result stops changing."""
    step = _first_step(site, i)
    fine = _column(site, i, step)
    while fine[1][i] > abs(fine[0][i]) / 100 and step < _NOISY_STEP * site.span[i]:  # Too weak for so short a step.
        step = min(16 * step, _NOISY_STEP * site.span[i])
        fine = _column(site, i, step)
    coarse = _column(site, i, 4 * step)
    best = fine
    least = math.inf
    for _ in range(_MOST_SHORTENINGS):
        (slopes, noise) = fine
        change = abs(fine[0] - coarse[0])
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = np.where(change <= 2 * noise, 0.0, change / abs(slopes))[free].max()
        if excess < least:
            best = (slopes, noise + change)
            least = excess
        elif least < 100 * _TOLERANCE:  # Noise in the residents' attractor has begun to grow.
            break
        step /= 4
        if least <= _TOLERANCE or step < 16 * math.ulp(site.x[i]):
            break
        coarse = fine
        fine = _column(site, i, step)
    return best


def _column(site: TraitPoint, i: int, step: float) -> tuple[Array, Array]:
    """The change of every gradient with one resident's trait, and its noise, from two neighbouring residents."""
    below = site.x[i] - site.low[i]
    above = site.high[i] - site.x[i]
    step = min(step, max(below, above) / 2)
    inward = math.copysign(1.0, above - below)
    sites = {0.0: site}
    for node in (-1.0, 1.0) if min(below, above) >= step else (inward, 2 * inward):
        x = site.x.copy()
        x[i] += node * step
        if _usable(site, other := site.moved(np.clip(x, site.low, site.high))):
            sites[node] = other
    if len(sites) == 1:
        return np.full(len(site.x), math.nan), np.full(len(site.x), math.nan)
    stencil = weights(tuple(sites))[SLOPE] / step
    gradients = [one.gradient for one in sites.values()]
    # On a noisy orbit the sampling error is mostly shared between neighbours, and cancels.
    noise = [one.floor if site.noisy else one.margin for one in gradients]
    return stencil @ [one.mean for one in gradients], abs(stencil) @ noise


def _usable(site: TraitPoint, other: TraitPoint) -> bool:
    try:
        return other.alive and not site.jumps_to(other) and bool(np.isfinite(other.gradient.mean).all())
    except ModelError:  # The other side, or a shorter step, may still do. If none does, the result is NaN.
        return False
