"""Locating a change of sign of the gradient in one trait, and telling a root from a jump or the edge of viability.

A bracket is narrowed by the secant method and by bisection. Its `near` end always has the sign that the gradient has at
the origin of the search. Its `far` end has the opposite sign, or is a resident that doesn't persist.

The edge of viability is the value beyond which the resident doesn't persist. A trait's scale is the change in it that
counts as large: its range, or less near a bound.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from adaptive.core.errors import ModelError
from adaptive.ecology.setup.community import State
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.fitness_slice import clear_sign
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.evolution.singular_points.classify import CONTINUUM, classify, non_root_point
from adaptive.evolution.singular_points.invadability import nearby_mutants_sentence, with_global_invadability
from adaptive.evolution.singular_points.noisy_root import fit_noisy_root
from adaptive.invasion.traits import Trait
from adaptive.results.singular import SingularPoint
from adaptive.results.verdicts import FAILS, INVADES

_SMOOTH_WIDTH = 1e-7
"""A bracket's final width, as a share of the trait's scale, if both ends are on one attractor without chaos or noise.

A smaller width would need more residents to be simulated.
"""

_ROUGH_WIDTH = 1e-5
"""A bracket's final width, as a share of the trait's scale, on chaos, noise or a change of attractor.

Residents take long to simulate there.
"""

_EDGE_WIDTH = 1e-4
"""A bracket's final width, as a share of the trait's scale, at the edge of viability.

Residents are slowest to settle there.
"""

_WIDTHS_PER_FINEST = 1000
"""A root is located no more finely than `Trait.resolution_at` divided by this number.

That resolution is the closest that the scan of the range comes to a bound.
"""

_LEAST_WIDTH_ULPS = 8
"""A bracket's least width, in units in the last place (ulps) of the trait, so that its middle differs from its ends."""

_SECANT_GAIN = 0.7
"""The secant method is used next if the last value tried shrank the gradient enough, and otherwise bisection is.

Enough is to less than this share of the smaller gradient at the bracket's two ends.
"""

_JUMP_SHARE = 0.02
"""The threshold that tells a jump of the gradient from a root.

At a root, the gradient's change across the bracket shrinks with the bracket. If its change across the final bracket is
still more than this share of its change across the first, the gradient jumps.
"""

_KINK_TEST_WIDTHS = 100
"""The distance of the mutants that test whether a jump of the gradient is a kink in fitness.

It is in widths of the final bracket, so these mutants lie well outside the bracket.
"""

_KINK_TEST_SHARE = 10 * _SMOOTH_WIDTH
"""The least distance of the mutants that test for a kink, as a share of scale, so that their exponents have a sign."""


class SearchInterval(NamedTuple):
    """The values of `trait` from `origin` to `target`, among which the gradient may change sign.

    start: a state on the attractor to follow from `origin`; or None, to settle each resident from the scenario's start.
    """

    study: Study
    trait: Trait
    origin: float
    target: float
    start: State | None

    def point_at(self, value: float, neighbour: TraitPoint | None = None) -> TraitPoint:
        """Return the resident at `value`.

        If an attractor is being followed, start from the attractor of `neighbour`.
        """
        start = self.start
        if start is not None and neighbour is not None:
            start = neighbour.attractor.end
        return TraitPoint.at(self.study, [self.trait], [value], start)


class _Bracket(NamedTuple):
    """Two residents between which the gradient changes sign, or the resident ceases to persist.

    near: the end on the side of the search's origin. It persists, and its gradient has a clear sign.
    far: the other end. Its gradient has the opposite sign, or it doesn't persist.
    attracts: whether selection at `near` leads towards `far`, and so towards the point between them.
    """

    near: TraitPoint
    far: TraitPoint
    attracts: bool

    @property
    def width(self) -> float:
        width: float = abs(self.far.x[0] - self.near.x[0])
        return width

    @property
    def living_ends(self) -> list[TraitPoint]:
        return [end for end in (self.near, self.far) if end.alive]

    @property
    def is_smooth(self) -> bool:
        """Whether both ends persist on one attractor that is neither chaotic nor stochastic."""
        near, far, _ = self
        return far.alive and not (near.noisy or far.noisy or near.jumps_to(far))


def locate_sign_change(interval: SearchInterval) -> SingularPoint | None:
    """Return the root, the jump or the edge of viability in `interval`, or None if its ends show none."""
    bracket = _first_bracket(interval)
    if bracket is None:
        return None
    near_sign = clear_sign(bracket.near.gradient)
    # The gradient's change is judged from its smaller end, since at an end of the range it may be all but infinite.
    first_change = 2 * min(_steepness(end) for end in bracket.living_ends)

    secant_pair = (bracket.near, bracket.far) if bracket.far.alive else None
    while bracket.width > _final_width(interval.trait, bracket):
        trial = interval.point_at(_next_value(bracket, secant_pair), bracket.near)
        if not trial.alive:
            bracket = bracket._replace(far=trial)
            secant_pair = None
            continue
        trial_sign = clear_sign(trial.gradient)
        if not trial_sign:  # The gradient is within its error of 0.
            return _root_point(interval, bracket, trial)
        best_end = min(bracket.living_ends, key=_steepness)
        secant_gains = _steepness(trial) < _SECANT_GAIN * _steepness(best_end)
        secant_pair = (best_end, trial) if secant_gains else None
        bracket = bracket._replace(near=trial) if trial_sign == near_sign else bracket._replace(far=trial)

    near, far, _ = bracket
    if not far.alive:
        return _edge_point(interval, bracket)
    if near.jumps_to(far) or abs(near.gradient.mean[0] - far.gradient.mean[0]) > _JUMP_SHARE * first_change:
        return _jump_point(bracket)
    return _root_point(interval, bracket, interval.point_at(_secant_root(near, far), near))


def _first_bracket(interval: SearchInterval) -> _Bracket | None:
    """Return the ends of `interval` as a bracket, or None if they aren't one.

    The ends form a bracket if their gradients have opposite signs, or if selection leads to a target that doesn't
    persist.
    """
    near = interval.point_at(interval.origin)
    sign = clear_sign(near.gradient) if near.alive else 0
    far = interval.point_at(interval.target, near)
    if not sign:
        return None
    attracts = sign * (interval.target - interval.origin) > 0
    is_bracket = clear_sign(far.gradient) == -sign if far.alive else attracts
    return _Bracket(near, far, attracts) if is_bracket else None


def _final_width(trait: Trait, bracket: _Bracket) -> float:
    """Return the width, in the trait's units, at which `bracket` is narrow enough."""
    near, far, _ = bracket
    finest = trait.resolution_at(near.x[0])
    if far.attractor.kind == "unresolved":  # Looking closer would be slow, and show no more.
        return float(_EDGE_WIDTH * near.span[0])
    if not far.alive:
        return max(float(_EDGE_WIDTH * near.scale[0]), finest)
    share = _SMOOTH_WIDTH if bracket.is_smooth else _ROUGH_WIDTH
    width = float(share * min(near.scale[0], near.breadth[0]))
    return max(width, finest / _WIDTHS_PER_FINEST, _LEAST_WIDTH_ULPS * math.ulp(near.x[0]))


def _next_value(bracket: _Bracket, secant_pair: tuple[TraitPoint, TraitPoint] | None) -> float:
    """Return the root of the secant through `secant_pair` if it is usable, or else the middle of `bracket`."""
    ends: tuple[float, float] = (bracket.near.x[0], bracket.far.x[0])
    if secant_pair and bracket.is_smooth:
        guess = _secant_root(*secant_pair)
        if min(ends) < guess < max(ends):
            return guess
    return (ends[0] + ends[1]) / 2


def _steepness(point: TraitPoint) -> float:
    """Return the absolute value of the gradient at `point`."""
    return float(abs(point.gradient.mean[0]))


def _secant_root(first: TraitPoint, second: TraitPoint) -> float:
    """Return the value at which the line through the gradients at two points is 0, or NaN if that line is level."""
    first_gradient = float(first.gradient.mean[0])
    second_gradient = float(second.gradient.mean[0])
    if first_gradient == second_gradient:
        return math.nan
    return float(second.x[0] + (first.x[0] - second.x[0]) * second_gradient / (second_gradient - first_gradient))


def _edge_point(interval: SearchInterval, bracket: _Bracket) -> SingularPoint | None:
    """Return the point, if any, at a narrow `bracket` whose far end doesn't persist.

    It is a boundary if selection drives the resident over the edge. Otherwise it is a jump, if the gradient has the
    opposite sign beyond the residents that don't persist. ModelError is raised if it is not a jump and the far end's
    orbit is unresolved.
    """
    near, far, attracts = bracket
    # Other species may persist on an attractor although the resident is extinct.
    fate = "extinct" if far.attractor.is_attractor else far.attractor.kind
    if fate != "unresolved" and attracts:
        reason = f"Selection drives the resident to where it is {fate}."
        return non_root_point(near, "boundary", error=bracket.width, attracts=True, reason=reason)
    # Close to a bifurcation nothing settles, but the resident at the end of the interval may.
    beyond = interval.point_at(interval.target, near)
    if not far.attractor.failed and beyond.alive and clear_sign(beyond.gradient) == -clear_sign(near.gradient):
        reason = f"The gradient changes sign where the resident is {fate}."
        return non_root_point(near, "jump", error=abs(beyond.x[0] - near.x[0]), attracts=attracts, reason=reason)
    if fate == "unresolved":
        raise ModelError(f"Selection leads to {interval.trait.label} = {far.x[0]:.6g}. {far.attractor.reason}")
    return None


def _jump_point(bracket: _Bracket) -> SingularPoint:
    """Return the point at a narrow `bracket` across which the gradient changes sign without passing through 0.

    The cause lies either in the residents' ecology, as at a change of attractor, or in a kink of the mutants' fitness.
    Only a kink gets verdicts on whether mutants invade.
    """
    near, far, attracts = bracket
    ends = sorted((near, far), key=lambda end: end.x[0])
    below, above = (f"{end.gradient.mean[0]:+.3g} ({end.attractor.name})" for end in ends)
    reason = f"The gradient jumps from {below} to {above}."
    singular = non_root_point(near, "jump", error=bracket.width, attracts=attracts, reason=reason)
    if near.jumps_to(far):
        return singular

    # At a kink, mutants of one fixed resident meet the change of sign too: a peak if the point attracts, else a trough.
    distance = max(_KINK_TEST_WIDTHS * bracket.width, _KINK_TEST_SHARE * near.scale[0])
    mutant_traits = np.clip(near.x + np.array([[-distance], [distance]]), near.low, near.high)
    verdict_at_kink = FAILS if attracts else INVADES
    if (near.mutant_exponents(near.types[0], mutant_traits).verdict != verdict_at_kink).any():
        return singular
    reason += f" Fitness has a kink here, and so no curvature. {nearby_mutants_sentence(invadable=not attracts)}"
    singular = dataclasses.replace(singular, locally_invadable=not attracts, reason=reason)
    return with_global_invadability(singular, near, radius=np.array([distance]))


def _root_point(interval: SearchInterval, bracket: _Bracket, point: TraitPoint) -> SingularPoint | None:
    """Return the classified root at or beside `point`, within `bracket`; or None if `point` doesn't persist."""
    if not point.alive:
        return None
    if point.noisy:
        return fit_noisy_root(
            point,
            interval=(interval.origin, interval.target),
            bracket=(bracket.near.x[0], bracket.far.x[0]),
            attracts=bracket.attracts,
        )
    point = _polish_root(interval, bracket, point)
    singular = classify(point)
    label = interval.trait.label
    if not math.isnan(singular.errors[label]):
        return singular
    # The gradient's slope is unknown or can't be told from 0, as at a triple root. The signs on each side still give
    # the root's error, and say whether it attracts.
    error = max(_distance_to_clear_sign(interval, point, end) for end in (bracket.near, bracket.far))
    reason = singular.reason.replace(CONTINUUM, "The gradient changes sign, but its slope can't be told from 0.")
    return dataclasses.replace(singular, errors={label: error}, attracts=bracket.attracts, reason=reason)


def _polish_root(interval: SearchInterval, bracket: _Bracket, point: TraitPoint) -> TraitPoint:
    """Return the resident one secant step on from `point`, if it has a smaller gradient; or else `point`.

    The gradient's error is usually overestimated. So even where the gradient has no clear sign, one more step tends to
    improve the root.
    """
    nearest_end = min(bracket.living_ends, key=lambda end: abs(end.x[0] - point.x[0]))
    guess = _secant_root(nearest_end, point)
    worth_a_step = abs(guess - point.x[0]) > interval.trait.resolution_at(guess) / _WIDTHS_PER_FINEST
    within_bracket = (guess - bracket.near.x[0]) * (guess - bracket.far.x[0]) < 0
    if worth_a_step and within_bracket:
        closer = interval.point_at(guess, point)
        if closer.alive and _steepness(closer) < _steepness(point):
            return closer
    return point


def _distance_to_clear_sign(interval: SearchInterval, root: TraitPoint, end: TraitPoint) -> float:
    """Return how close to `root` the gradient still has the sign that it has at `end`, to within a factor of 4."""
    offset = float(end.x[0] - root.x[0])
    while end.alive and abs(offset) > interval.trait.resolution_at(root.x[0]):
        closer = interval.point_at(root.x[0] + offset / 4, root)
        if not closer.alive or clear_sign(closer.gradient) != clear_sign(end.gradient):
            break
        offset /= 4
    return abs(offset)
