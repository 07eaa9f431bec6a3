"""Singular points, and how they are classified."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.gradients.best_invader import best_invader
from adaptive.evolution.gradients.jacobian import Jacobian, among, jacobian
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.evolution.singular_points.strong_stability import strongly_attracts
from adaptive.invasion.exponent.estimates import Estimates
from adaptive.results.singular import SingularPoint
from adaptive.results.verdicts import FAILS, INVADES
from adaptive.solvers.growth.batch_means import SIGMAS

_CLASSES = {
    (True, False): "css",
    (True, True): "branching",
    (False, True): "repeller",
    (False, False): "garden-of-eden",
}
"""By whether a point attracts, and whether nearby mutants invade it."""

_NEARBY = 4.0 ** np.arange(-8, -1)
"""The distances of the mutants that confirm a class, as shares of the breadth."""

CONTINUUM = "It is one of a continuum of such points."


class Finding(NamedTuple):
    """The points that one task found, and notes on what it met."""

    points: list[SingularPoint]
    notes: list[str]


class _Neighbourhood(NamedTuple):
    """Whether nearby mutants invade, or None; and whether that is a curvature's sign, which decides a class."""

    invadable: bool | None
    curved: bool
    reason: str = ""


def _labelled(site: TraitPoint, values: Array) -> dict[str, float]:
    return {label: float(value) + 0.0 for label, value in zip(site.labels, values, strict=True)}


def edge_point(site: TraitPoint, classification: str, error: float, attracts: bool, reason: str) -> SingularPoint:
    """A point at which selection stops without vanishing: a jump, or the edge of viability."""
    errors = _labelled(site, np.full(len(site.x), error))
    gradient = site.gradient.mean.tolist()
    return SingularPoint(
        _labelled(site, site.x), classification, site.attractor.name, errors, gradient, attracts, reason=reason
    )


def with_invader(point: SingularPoint, site: TraitPoint, radius: Array) -> SingularPoint:
    """`point`, with what the mutants in the whole range can do. Those within `radius` may be the true point."""
    best, failure = best_invader(site, radius, at_root=point.classification != "jump")
    if best:
        labels = (site.slots[i].trait.label for i in site.own(best.type))
        invader = dict(zip(labels, best.traits.tolist(), strict=True)) | {"exponent": best.exponent}
        point = dataclasses.replace(point, invader=invader)
    invadable: bool | None = bool(best or point.locally_invadable)
    reason = point.reason
    if failure:
        invadable = invadable or None
        reason += f" Some mutants in the range have no exponent, and may be able to invade. {failure}"
    return dataclasses.replace(point, globally_invadable=invadable, reason=reason.strip())


def nearby_signs(site: TraitPoint, k: int, direction: Array) -> tuple[int, int]:
    """Whether mutants gain (1) or lose (-1), against and along `direction`; 0 if none nearby clearly does.

    The nearest mutant that is clear of all errors decides. What is left of the gradient is taken off first.
    """
    own = site.own(k)
    gradient = site.gradient
    signs = []
    for side in (-1, 1):
        points = site.x[own] + side * _NEARBY[:, None] * (direction * site.breadth)[own]
        points = points[((points >= site.low[own]) & (points <= site.high[own])).all(axis=1)]
        if not len(points):
            signs.append(0)
            continue
        found = site.rounded(k, points)
        moves = points - site.x[own]
        rows = np.arange(len(found.batches)) * len(gradient.batches) // len(found.batches)
        floor = 10 * (found.floor + site.noise) + abs(moves) @ gradient.floor[own]
        floor = floor + site.stray_bend * ((moves / site.breadth[own]) ** 2).sum(axis=1)
        codes = Estimates(found.batches - gradient.batches[rows][:, own] @ moves.T, found.masses, floor).verdict
        signs.append(next((int(code) for code in codes if code in (FAILS, INVADES)), 0))
    return signs[0], signs[1]


def _neighbourhood(site: TraitPoint, k: int, free: Array) -> _Neighbourhood:
    """What one type's curvature says, if finite mutants on both sides bear it out."""
    corners = [corner for i in site.own(k) if free[i] and (corner := site.corners[i])]
    if corners:
        return _Neighbourhood(any(any(corner.invaded) for corner in corners), False)
    value, margin, direction = site.disruption(k, free)
    if not direction.any():
        return _Neighbourhood(False, True)
    signs = nearby_signs(site, k, direction)
    if abs(value) > margin and -np.sign(value) not in signs:
        return _Neighbourhood(value > 0, True)
    if signs == (0, 0) and site.noisy:
        return _Neighbourhood(None, False, "The curvature can't be told from 0. More `steps` may decide it.")
    if signs == (0, 0):
        return _Neighbourhood(False, False)
    outcomes = ("fail on both sides", "invade on one side", "invade on both sides")
    outcome = "fail on one side" if sum(signs) == -1 else outcomes[signs.count(1)]
    return _Neighbourhood(1 in signs, False, f"Mutants a little farther off {outcome}.")


def root_errors(site: TraitPoint, free: Array, slopes: Jacobian) -> Array:
    """How far the true root may be: what is left of the gradient, and its error, over the Jacobian."""
    if not slopes.known or not free.any():
        return np.full(free.sum(), math.nan)
    if not slopes.isolated and slopes.attracts is None:
        return np.full(free.sum(), math.nan)
    gradient = site.gradient
    error_bound = (abs(gradient.mean) + gradient.stderr + gradient.floor)[free]
    inverse = abs(slopes.scaled(np.linalg.pinv(slopes.scaled(slopes.matrix))))
    errors = inverse @ error_bound
    return np.asarray(errors + inverse @ slopes.errors @ errors + 4 * np.spacing(abs(site.x[free])))


def classify(site: TraitPoint, fit: tuple[float, float] | None = None) -> SingularPoint:
    """The point at `site`, where the gradient vanishes in every trait that is not held at a bound.

    `fit` is the gradient's slope and the root's error, from a caller that has already fitted them nearby.
    """
    size = len(site.x)
    free = ~site.pinned()
    slopes = Jacobian(np.array([[fit[0]]]), np.zeros((1, 1)), site.span) if fit else jacobian(site, free)
    speeds = site.speeds if site.traits[0].covariances else np.eye(size)
    slopes = slopes.weighted(among(speeds, free))
    attracts = slopes.attracts
    isolated = not slopes.known or slopes.isolated
    errors = np.zeros(size)
    full = np.full((size, size), math.nan)
    errors[free] = fit[1] if fit else root_errors(site, free, slopes)
    full[np.ix_(free, free)] = slopes.matrix
    types = [_neighbourhood(site, k, free) for k in site.types]
    # One type under disruptive selection settles the matter; otherwise the one that is most in doubt does.
    near = max(types, key=lambda one: (one.curved and one.invadable, bool(one.invadable), not one.curved))
    corner = next((corner for corner, moves in zip(site.corners, free, strict=True) if corner and moves), None)
    if not free.any():
        classification = "boundary"
        reason = ""
    elif corner:
        classification = "jump"
        reason = f"{corner.describe()} {nearby_phrase(bool(near.invadable))}"
        if not isolated:
            reason += f" {CONTINUUM}"
    elif not isolated:
        classification = "neutral"
        reason = CONTINUUM
    elif attracts is None or not near.curved:
        classification = "neutral"
        reason = near.reason
    else:
        classification = _CLASSES[attracts, bool(near.invadable)]
        reason = ""
    point = SingularPoint(
        traits=_labelled(site, site.x),
        classification=classification,
        attractor=site.attractor.name,
        errors=_labelled(site, errors),
        gradient=site.gradient.mean.tolist(),
        attracts=attracts,
        locally_invadable=near.invadable,
        hessian=site.curvature.mean.reshape(size, size).tolist(),
        hessian_stderr=(site.curvature.stderr + site.curvature.floor).reshape(size, size).tolist(),
        jacobian=full.tolist(),
        isolated=isolated,
        at_bounds=[label for label, held in zip(site.labels, ~free, strict=True) if held],
        reason=reason,
        densities=[site.density(k) for k in site.types] if len(site.x) > len(site.traits) else [],
        speeds=speeds.tolist(),
        strongly_attracts=strongly_attracts(
            slopes, [k for (k, _), moves in zip(site.slots, free, strict=True) if moves]
        ),
    )
    # Mutants gain up to twice as far off as the true point is.
    return with_invader(point, site, 2 * SIGMAS * np.nan_to_num(errors))


def nearby_phrase(invadable: bool) -> str:
    return "Nearby mutants can invade." if invadable else "Nearby mutants can't invade."


def left_out(failure: str) -> str:
    """The note on residents whose attractor or gradient could not be computed."""
    return f"Some residents were left out, so points may be missing. {failure}"
