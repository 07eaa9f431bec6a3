"""Whether mutants can invade a singular point: those nearby (evolutionary stability), and those anywhere in range.

A slot is one evolving trait of one resident type. A trait's breadth is the distance over which it matters to a mutant's
fitness. Finite mutants are mutants at a small but finite distance from the resident. Their exponents check what the
curvature of fitness predicts. A corner is a jump, a kink or a cusp of invasion fitness at the resident.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.gradients.best_invader import best_invader
from adaptive.evolution.gradients.trait_point import TraitPoint, resample_batches
from adaptive.invasion.exponent.estimates import Estimates
from adaptive.results.singular import SingularPoint
from adaptive.results.verdicts import FAILS, INVADES

_TEST_DISTANCES = 4.0 ** np.arange(-8, -1)
"""The distances of the finite mutants that check a curvature, as shares of `breadth`: from 1.5e-5 up to 1/16."""

_CLEAR_OF_ROUNDING = 10
"""A finite mutant's exponent counts only if it exceeds this many times its numerical error, plus its other errors."""


class LocalInvadability(NamedTuple):
    """Whether mutants close to a singular point invade it.

    invadable: None if sampling error leaves it open.
    by_curvature: whether the answer is the sign of a curvature. Only then does the point get one of the usual classes.
    reason: what finite mutants showed, or why nothing could be shown, if the curvature didn't decide.
    """

    invadable: bool | None
    by_curvature: bool
    reason: str = ""


def local_invadability(point: TraitPoint, free: Array) -> LocalInvadability:
    """Return whether nearby mutants of any type invade `point`, if they differ only in the slots of the mask `free`.

    Each type gets a verdict, and one of these is returned. The first choice is that of a type at a minimum of fitness.
    The second is that of a type that is invaded in another way, and the third that of a type whose curvature doesn't
    decide.
    """

    def precedence(verdict: LocalInvadability) -> tuple[bool, bool, bool]:
        invadable = bool(verdict.invadable)
        return (invadable and verdict.by_curvature, invadable, not verdict.by_curvature)

    return max((_invadability_of_type(point, k, free) for k in point.types), key=precedence)


def _invadability_of_type(point: TraitPoint, k: int, free: Array) -> LocalInvadability:
    """Return whether nearby mutants of type `k` invade `point`, if they differ only in the slots of the mask `free`.

    The greatest curvature decides if it has a clear sign, and the finite mutants on both sides are consistent with it.
    Otherwise the finite mutants decide. Where fitness has a corner, its one-sided slopes decide.
    """
    corners = [corner for i in point.slots_of(k) if free[i] and (corner := point.corners[i])]
    if corners:
        return LocalInvadability(any(any(corner.invaded) for corner in corners), by_curvature=False)
    curvature, margin, direction = point.disruption(k, free)
    if not direction.any():  # Every trait of this type is held at a bound, so the other types decide the class.
        return LocalInvadability(False, by_curvature=True)

    signs = [_finite_mutant_sign(point, k, side, direction) for side in (-1, 1)]  # INVADES is 1, and FAILS is -1.
    contradicted = -np.sign(curvature) in signs
    if abs(curvature) > margin and not contradicted:
        return LocalInvadability(curvature > 0, by_curvature=True)
    if any(signs):
        return LocalInvadability(INVADES in signs, by_curvature=False, reason=_describe_finite_mutants(signs))
    if point.noisy:
        reason = "The curvature can't be told from 0. More `steps` may decide it."
        return LocalInvadability(None, by_curvature=False, reason=reason)
    return LocalInvadability(False, by_curvature=False)  # Fitness is flat, as at a mixed strategy.


def _finite_mutant_sign(point: TraitPoint, k: int, side: int, direction: Array) -> int:
    """Return whether mutants of type `k` on one side of `point` invade (1) or fail (-1); 0 if none clearly does either.

    The mutants lie along `direction`, shape (slots,) in units of `breadth`, if `side` is 1, and against it if `side` is
    -1. The nearest one whose exponent is clear of all errors decides. The part of the exponent that is due to the
    residual gradient is taken off first, since it would vanish at the exact root.
    """
    slots = point.slots_of(k)
    mutant_traits = point.x[slots] + side * _TEST_DISTANCES[:, None] * (direction * point.breadth)[slots]
    in_range = ((mutant_traits >= point.low[slots]) & (mutant_traits <= point.high[slots])).all(axis=1)
    if not in_range.any():
        return 0
    mutant_traits = mutant_traits[in_range]
    exponents = point.exponents_for_differences(k, mutant_traits)

    offsets = mutant_traits - point.x[slots]  # Shape (mutants, slots of k).
    linear_part = resample_batches(point.gradient, len(exponents.batches))[:, slots] @ offsets.T
    rounding_error = _CLEAR_OF_ROUNDING * (exponents.floor + point.scatter)
    gradient_error = abs(offsets) @ point.gradient.floor[slots]
    curvature_error = point.spurious_curvature * ((offsets / point.breadth[slots]) ** 2).sum(axis=1)
    floor = rounding_error + gradient_error + curvature_error
    verdicts = Estimates(exponents.batches - linear_part, exponents.masses, floor).verdict
    return next((int(verdict) for verdict in verdicts if verdict in (FAILS, INVADES)), 0)


def _describe_finite_mutants(signs: list[int]) -> str:
    """Return a sentence on the `signs` (1, -1 or 0) of finite mutants on the two sides of a point.

    At least one of the signs must not be 0.
    """
    if INVADES in signs:
        outcome = "invade on both sides" if signs.count(INVADES) == 2 else "invade on one side"
    else:
        outcome = "fail on both sides" if signs.count(FAILS) == 2 else "fail on one side"
    return f"Mutants a little farther off {outcome}."


def nearby_mutants_sentence(invadable: bool) -> str:
    return "Nearby mutants can invade." if invadable else "Nearby mutants can't invade."


def with_global_invadability(singular: SingularPoint, point: TraitPoint, radius: Array) -> SingularPoint:
    """Return `singular` with its `invader` and `globally_invadable`, from a search of the whole range at `point`.

    Mutants within `radius`, shape (slots,), of a resident are ignored, since they may be closer to the true singular
    point than `point` is. If none invades but some have no exponent, `globally_invadable` is None.
    """
    best, failure = best_invader(point, radius, at_root=singular.classification != "jump")
    if best:
        labels = [point.slots[i].trait.label for i in point.slots_of(best.type)]
        invader = dict(zip(labels, best.traits.tolist(), strict=True)) | {"exponent": best.exponent}
        singular = dataclasses.replace(singular, invader=invader)
    invadable: bool | None
    if best or singular.locally_invadable:
        invadable = True
    elif failure:
        invadable = None
    else:
        invadable = False
    reason = singular.reason
    if failure:
        reason += f" Some mutants in the range have no exponent, and may be able to invade. {failure}"
    return dataclasses.replace(singular, globally_invadable=invadable, reason=reason.strip())
