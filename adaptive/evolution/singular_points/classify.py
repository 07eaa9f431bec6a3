"""The class of a singular point, from its convergence stability and its evolutionary stability.

A slot is one evolving trait of one resident type, and is free unless selection holds it at a bound of its range.
"""

import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.gradients.jacobian import Jacobian, free_covariances, jacobian
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.evolution.singular_points.invadability import (
    LocalInvadability,
    local_invadability,
    nearby_mutants_sentence,
    with_global_invadability,
)
from adaptive.evolution.singular_points.strong_stability import strongly_attracts
from adaptive.results.singular import SingularPoint
from adaptive.solvers.growth.batch_means import SIGMAS

CONTINUUM = "It is one of a continuum of such points."
"""The `reason` of a point whose Jacobian can't be told from a singular matrix."""

_CLASSES = {
    (True, False): "css",
    (True, True): "branching",
    (False, True): "repeller",
    (False, False): "garden-of-eden",
}
"""The class of a smooth, isolated root, by whether it attracts and whether nearby mutants invade it."""

_ROOT_ULPS = 4
"""The number of units in the last place (ulps) that are added to a root's error, since the trait is itself rounded."""


class RootFit(NamedTuple):
    """What a fit to the selection gradients near a root gives, when only one trait evolves.

    slope: the derivative of the gradient by the trait, at the root.
    error: the uncertainty of the root's position.
    """

    slope: float
    error: float


def classify(point: TraitPoint, fit: RootFit | None = None) -> SingularPoint:
    """Return the singular point at `point`, with its class, its errors and its best invader.

    The caller vouches that the gradient vanishes in every slot that is not pinned at a bound: that isn't checked here.
    If a `fit` is given, its slope takes the place of the Jacobian, and is treated as exact.
    """
    size = len(point.x)
    free = ~point.pinned()
    speeds = point.speeds if point.traits[0].covariances else np.eye(size)
    slopes = Jacobian(np.array([[fit.slope]]), np.zeros((1, 1)), point.span) if fit else jacobian(point, free)
    slopes = slopes.with_speeds(free_covariances(speeds, free))
    full_jacobian = np.full((size, size), math.nan)
    full_jacobian[np.ix_(free, free)] = slopes.matrix
    errors = np.zeros(size)
    errors[free] = fit.error if fit else root_errors(point, free, slopes)

    attracts = slopes.attracts
    isolated = not slopes.known or slopes.isolated  # An unknown Jacobian is no evidence of a continuum.
    nearby = local_invadability(point, free)
    classification, reason = _class_and_reason(point, free, attracts=attracts, isolated=isolated, nearby=nearby)
    free_types = [point.slots[i].type for i in np.flatnonzero(free)]
    is_coalition = size > len(point.traits)
    singular = SingularPoint(
        traits=_by_label(point, point.x),
        classification=classification,
        attractor=point.attractor.name,
        errors=_by_label(point, errors),
        gradient=point.gradient.mean.tolist(),
        attracts=attracts,
        locally_invadable=nearby.invadable,
        hessian=point.curvature.mean.reshape(size, size).tolist(),
        hessian_stderr=(point.curvature.stderr + point.curvature.floor).reshape(size, size).tolist(),
        jacobian=full_jacobian.tolist(),
        isolated=isolated,
        at_bounds=[label for label, is_free in zip(point.labels, free, strict=True) if not is_free],
        reason=reason,
        densities=[point.density(k) for k in point.types] if is_coalition else [],
        speeds=speeds.tolist(),
        strongly_attracts=strongly_attracts(slopes, free_types),
    )
    # If the resident misses a peak of fitness by some distance, mutants gain up to twice that distance away.
    return with_global_invadability(singular, point, radius=2 * SIGMAS * np.nan_to_num(errors))


def _class_and_reason(
    point: TraitPoint, free: Array, *, attracts: bool | None, isolated: bool, nearby: LocalInvadability
) -> tuple[str, str]:
    """Return the class of the singular point at `point`, and any sentences that explain it.

    One of the four usual classes needs a free slot, smooth fitness, an isolated root, and clear signs of both
    convergence stability (`attracts`) and the curvature (`nearby`). `free` is the mask of slots not held at a bound.
    """
    if not free.any():
        return "boundary", ""
    corners = [corner for corner, is_free in zip(point.corners, free, strict=True) if corner and is_free]
    if corners:
        reason = f"{corners[0].describe()} {nearby_mutants_sentence(bool(nearby.invadable))}"
        return "jump", reason if isolated else f"{reason} {CONTINUUM}"
    if not isolated:
        return "neutral", CONTINUUM
    if attracts is None or not nearby.by_curvature:
        return "neutral", nearby.reason
    return _CLASSES[attracts, bool(nearby.invadable)], ""


def root_errors(point: TraitPoint, free: Array, slopes: Jacobian) -> Array:
    """Return how far the true root may be from `point` in each slot of the mask `free`, shape (free,).

    That is the residual gradient and its error, divided by the Jacobian `slopes`, with a first-order allowance for the
    Jacobian's own errors. It is NaN if the Jacobian is unknown, or if its errors leave open both whether it is
    invertible and whether the root attracts.
    """
    if not slopes.known or not free.any():
        return np.full(free.sum(), math.nan)
    if not slopes.isolated and slopes.attracts is None:
        return np.full(free.sum(), math.nan)
    gradient = point.gradient
    greatest_gradient = (abs(gradient.mean) + gradient.stderr + gradient.floor)[free]
    inverse = abs(slopes.scaled(np.linalg.pinv(slopes.scaled(slopes.matrix))))  # Scaling twice undoes the units.
    errors = inverse @ greatest_gradient
    return np.asarray(errors + inverse @ slopes.errors @ errors + _ROOT_ULPS * np.spacing(abs(point.x[free])))


def non_root_point(point: TraitPoint, classification: str, error: float, attracts: bool, reason: str) -> SingularPoint:
    """Return a singular point at which the selection gradient is not 0.

    Such a point is a jump of the gradient, or the edge of the trait values at which the population is viable.
    """
    return SingularPoint(
        traits=_by_label(point, point.x),
        classification=classification,
        attractor=point.attractor.name,
        errors=_by_label(point, np.full(len(point.x), error)),
        gradient=point.gradient.mean.tolist(),
        attracts=attracts,
        reason=reason,
    )


def _by_label(point: TraitPoint, values: Array) -> dict[str, float]:
    """Return `values`, shape (slots,), keyed by the slots' labels. Adding 0 turns -0.0 into 0.0, for printing."""
    return {label: float(value) + 0.0 for label, value in zip(point.labels, values, strict=True)}
