"""The Jacobian of the selection gradient by the residents' traits, which decides convergence stability.

Each column comes from neighbouring residents, whose ecology is settled afresh. So it includes the response of the
attractor to the residents' traits.

A slot is one evolving trait of one resident type, and is free unless selection holds it at a bound of its range. A
step, or move, is the distance by which a resident's trait is shifted for a finite difference. It is measured against
three distances that `TraitPoint` defines: `span` is the width of the range, `scale` is the same but less near a bound,
and `breadth` is the distance over which the trait matters to fitness.
"""

import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.evolution.gradients.stencils import SLOPE, stencil_weights
from adaptive.evolution.gradients.trait_point import TraitPoint

_EXACT_STEP = 2e-4
"""The first move of a resident, as a share of `breadth`, on an equilibrium or a cycle, where gradients are precise."""

_TORUS_STEP = 3e-3
"""The first move, as a share of `breadth`, on a quasiperiodic attractor, where gradients have small sampling errors."""

_NOISY_STEP = 2e-2
"""The move, as a share of `breadth`, on chaos and noise, where the gradient's change must outweigh sampling error."""

_LONGEST_STEP = 2e-2
"""The limit on a move, as a share of `span` or of `scale`.

`span` applies when a move is lengthened to outweigh the gradients' errors. `scale` applies when only one move is tried,
so that its truncation error is unknown.
"""

_MIN_SIGNAL_TO_ERROR = 100
"""The move is lengthened while a diagonal entry is less than this many times its error from the gradients."""

_LENGTHENING = 16
"""The factor by which too short a move is lengthened. A large one saves settling the ecology many times."""

_TOLERANCE = 1e-3
"""A column of the Jacobian is accepted if dividing the step by 4 changed it by at most this share.

A truncation error of second order is then 15 times smaller than that change.
"""

_LOOSE_TOLERANCE = 100 * _TOLERANCE
"""Once a column has changed by less than this share, quartering also stops as soon as it brings no improvement."""

_MAX_QUARTERINGS = 14
"""The most times that the step is divided by 4. That takes it from the first step to about 1e-12 of the range."""

_SHORTEST_STEP_ULPS = 16
"""The shortest step, in units in the last place (ulps) of the trait. Rounding would distort a shorter one."""

_MAX_RATE_RATIO = 1e4
"""The cap on the ratio between one trait's rate of evolution and that of the next slower trait.

At this ratio the time scales are already separate, so a larger one would not change the sign of any eigenvalue.
"""


class Jacobian(NamedTuple):
    """The derivatives of the selection gradient by the residents' free traits: those not held at a bound.

    matrix, errors: shape (free, free). Entry (i, j) is the derivative of gradient i by the residents' trait j. A column
        is NaN if the residents on both sides die out, change attractor or have no gradient.
    units: shape (free,). For each trait, a distance that makes the entries comparable, however near a bound it is.
    speeds: the mutational covariances, shape (free, free). None stands for the identity.
    """

    matrix: Array
    errors: Array
    units: Array
    speeds: Array | None = None

    @property
    def known(self) -> bool:
        """Whether every entry could be computed."""
        return bool(np.isfinite(self.matrix).all())

    def scaled(self, matrix: Array) -> Array:
        """Return a `matrix` of second derivatives, shape (free, free), with the traits measured in `units`."""
        return np.asarray(self.units[:, None] * matrix * self.units)

    @property
    def isolated(self) -> bool:
        """Whether every matrix within the errors is sure to be invertible, so that a root is not one of a continuum.

        The test is Beeck's sufficient condition: the spectral radius of |inverse| × errors is below 1.
        """
        try:
            inverse = np.linalg.inv(self.scaled(self.matrix))
        except np.linalg.LinAlgError:
            return False
        spectral_radius = abs(np.linalg.eigvals(abs(inverse) @ self.scaled(self.errors))).max(initial=0.0)
        return bool(spectral_radius < 1)

    def with_speeds(self, speeds: Array) -> "Jacobian":
        """Return this Jacobian with other mutational covariances, shape (free, free)."""
        return self._replace(speeds=speeds)

    @property
    def _scaled_speeds(self) -> Array:
        """The mutational covariances in `units`. Their product with the scaled matrix is the linearised dynamics.

        The slowest trait's rate is set to 1. Extreme ratios between rates are narrowed, or the slow eigenvalues would
        be lost in the rounding of the fast ones.
        """
        speeds = np.eye(len(self.units)) if self.speeds is None else self.speeds
        rates = np.diag(speeds) / self.units**2
        order = np.argsort(rates)
        successive_ratios = rates[order][1:] / rates[order][:-1]
        narrowed_rates = np.ones(len(rates))
        narrowed_rates[order[1:]] = np.cumprod(np.minimum(successive_ratios, _MAX_RATE_RATIO))
        factors = np.sqrt(narrowed_rates / np.diag(speeds))
        return np.asarray(speeds * np.outer(factors, factors))

    @property
    def escape_direction(self) -> Array:
        """The direction in which evolution leaves a root fastest, in the traits' own units, shape (free,)."""
        eigenvalues, eigenvectors = np.linalg.eig(self._scaled_speeds @ self.scaled(self.matrix))
        return np.asarray(eigenvectors[:, np.argmax(eigenvalues.real)].real * self.units)

    @property
    def attracts(self) -> bool | None:
        """Whether a root is convergence stable: all eigenvalues of the linearised dynamics have negative real parts.

        To allow for errors, the test is made twice: with each diagonal entry lowered by its row's total error, and with
        it raised by as much. The answer is None if the two tests disagree, or if the matrix is not `known`. With no
        free traits it is True.
        """
        if not self.known:
            return None
        matrix = self.scaled(self.matrix)
        shift = np.diag(self.scaled(self.errors).sum(axis=1))
        speeds = self._scaled_speeds
        leading_rates = [
            np.linalg.eigvals(speeds @ shifted).real.max(initial=-np.inf)
            for shifted in (matrix - shift, matrix + shift)
        ]
        if max(leading_rates) < 0:
            return True
        if min(leading_rates) > 0:
            return False
        return None


class _Column(NamedTuple):
    """The derivative of every slot's gradient by one slot of the residents, and its error. Each has shape (slots,)."""

    slopes: Array
    errors: Array


def free_covariances(speeds: Array, free: Array) -> Array:
    """Return the mutational covariances of the `free` slots (a mask), given that bounds hold the other slots still.

    This is the Schur complement of the held slots in `speeds`, shape (slots, slots). With it, selection on a held
    trait doesn't move the free traits that covary with it. The result has shape (free, free).
    """
    free_block = speeds[np.ix_(free, free)]
    cross_block = speeds[np.ix_(~free, free)]
    if not cross_block.any():
        return np.asarray(free_block)
    held_block = speeds[np.ix_(~free, ~free)]
    return np.asarray(free_block - cross_block.T @ np.linalg.solve(held_block, cross_block))


def jacobian(point: TraitPoint, free: Array, checked: bool = True) -> Jacobian:
    """Return the Jacobian at `point`, over the slots in the mask `free`.

    If `checked`, each step is shortened until the result converges, and the errors include truncation. Otherwise one
    step is used, at half the cost or less, and the errors leave truncation out. On chaos and noise, one step is used
    whatever `checked` says.
    """
    size = int(free.sum())
    matrix, errors = np.empty((2, size, size))
    for j, slot in enumerate(np.flatnonzero(free).tolist()):
        if checked and not point.noisy:
            column = _converged_column(point, slot, free)
        else:
            column = _column(point, slot, min(_first_step(point, slot), _LONGEST_STEP * point.scale[slot]))
        matrix[:, j] = column.slopes[free]
        errors[:, j] = column.errors[free]
    return Jacobian(matrix, errors, _balanced_units(point, free, matrix))


def _balanced_units(point: TraitPoint, free: Array, matrix: Array) -> Array:
    """Return a unit for each `free` slot, in which the diagonal entries of the Jacobian `matrix` are of equal size.

    Each unit is kept between the smaller of the slot's `scale` and `breadth`, and its `span`, even if the entries then
    stay unequal.
    """
    steepness = abs(np.nan_to_num(np.diag(matrix)))
    local_scale = np.minimum(point.scale, point.breadth)[free]
    with np.errstate(divide="ignore", invalid="ignore"):
        balanced = np.sqrt((steepness * local_scale**2).max(initial=0.0) / steepness)
    return np.asarray(np.fmax(np.fmin(balanced, point.span[free]), local_scale))


def _first_step(point: TraitPoint, slot: int) -> float:
    """Return the distance by which to move the residents in `slot` at first. A less exact orbit needs a longer one."""
    if point.noisy:
        share = _NOISY_STEP
    elif point.attractor.sample.repeats:
        share = _EXACT_STEP
    else:
        share = _TORUS_STEP
    return float(share * point.breadth[slot])


def _converged_column(point: TraitPoint, slot: int, free: Array) -> _Column:
    """Return the Jacobian's column for `slot`, at a step that is quartered until the `free` entries stop changing.

    The step at which those entries changed least is used, and that change is added to the errors as the truncation
    error.
    """
    step, fine = _resolvable_column(point, slot)
    coarse = _column(point, slot, 4 * step)
    best = fine
    least_change = math.inf
    for _ in range(_MAX_QUARTERINGS):
        change = abs(fine.slopes - coarse.slopes)
        within_errors = change <= 2 * fine.errors
        with np.errstate(divide="ignore", invalid="ignore"):
            relative_change = np.where(within_errors, 0.0, change / abs(fine.slopes))[free].max()
        if relative_change < least_change:
            best = _Column(fine.slopes, fine.errors + change)
            least_change = relative_change
        elif least_change < _LOOSE_TOLERANCE:  # Errors in the residents' attractor have begun to outweigh truncation.
            break
        step /= 4
        if least_change <= _TOLERANCE or step < _SHORTEST_STEP_ULPS * math.ulp(point.x[slot]):
            break
        coarse = fine
        fine = _column(point, slot, step)
    return best


def _resolvable_column(point: TraitPoint, slot: int) -> tuple[float, _Column]:
    """Return a step and the column for `slot` at that step, lengthened until the diagonal entry outweighs its error."""
    longest = _LONGEST_STEP * point.span[slot]
    step = _first_step(point, slot)
    column = _column(point, slot, step)
    while column.errors[slot] > abs(column.slopes[slot]) / _MIN_SIGNAL_TO_ERROR and step < longest:
        step = min(_LENGTHENING * step, longest)
        column = _column(point, slot, step)
    return step, column


def _column(point: TraitPoint, slot: int, step: float) -> _Column:
    """Return the Jacobian's column for `slot` from two neighbouring residents, with errors that omit truncation.

    They lie one `step` to either side of `point`, or near a bound one and two steps inward. If only one is usable, the
    difference is of first order. If neither is, the column is NaN.
    """
    distance_below = point.x[slot] - point.low[slot]
    distance_above = point.high[slot] - point.x[slot]
    step = min(step, max(distance_below, distance_above) / 2)
    inward = math.copysign(1.0, distance_above - distance_below)
    nodes = (-1.0, 1.0) if min(distance_below, distance_above) >= step else (inward, 2 * inward)
    gradients = {0.0: point.gradient}
    for node in nodes:
        x = point.x.copy()
        x[slot] += node * step
        neighbour = point.moved(np.clip(x, point.low, point.high))
        if _is_usable(point, neighbour):
            gradients[node] = neighbour.gradient
    if len(gradients) == 1:
        return _Column(np.full(len(point.x), math.nan), np.full(len(point.x), math.nan))
    weights = stencil_weights(tuple(gradients))[SLOPE] / step
    means = [gradient.mean for gradient in gradients.values()]
    # On chaos and noise, sampling error is assumed to be shared between neighbours, and so to cancel.
    errors = [gradient.floor if point.noisy else gradient.margin for gradient in gradients.values()]
    return _Column(weights @ means, abs(weights) @ errors)


def _is_usable(point: TraitPoint, neighbour: TraitPoint) -> bool:
    """True if `neighbour` persists on a continuation of the attractor at `point`, and has a gradient."""
    try:
        return neighbour.alive and not point.jumps_to(neighbour) and bool(np.isfinite(neighbour.gradient.mean).all())
    except ModelError:  # The other side, or a shorter step, may still do. If none does, the column is NaN.
        return False
