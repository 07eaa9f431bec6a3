"""Singular points in several traits, by Newton's method on the gradient.

A slot is one evolving trait of one resident type. A slot that selection pushes against a bound is pinned there, and
only the other, free slots move.

A trait's scale is the change in it that counts as large: its range, or less near a bound. To follow selection, or
climb, is to take rough steps in the direction of the gradient before Newton's method starts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.ecology.attractors.search import find_attractors
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.jacobian import jacobian
from adaptive.evolution.gradients.trait_point import TraitPoint, monomorphic
from adaptive.evolution.singular_points.classify import classify
from adaptive.evolution.singular_points.finding import Finding, left_out_note
from adaptive.invasion.exponent.estimates import unresolved_start_notes, unresolved_start_reason
from adaptive.invasion.traits import Trait

_MAX_MOVES = 30
"""The most moves of Newton's method from one start.

They are enough to come very near a bound, at a factor of `_BOUND_APPROACH` in each move, and then to converge.
"""

_LONGEST_MOVE = 0.25
"""The longest of Newton's moves, as a share of the range. The Jacobian is a poor guide to longer ones."""

_NEGLIGIBLE_MOVE = 1e-8
"""A move below this share of each trait's scale is not worth making, so Newton's method has converged or is stuck."""

_NEGLIGIBLE_ULPS = 4
"""The number of units in the last place (ulps) of a trait that are added to the threshold for a negligible move.

This matters if the trait's value is large compared with the width of its range.
"""

_RANK_TOLERANCE = 1e-6
"""Singular values of the scaled Jacobian below this share of the largest count as 0, as along a continuum of roots."""

_BOUND_APPROACH = 10
"""If a move would take a trait to a bound at which selection doesn't hold it, the move stops short.

The trait's distance from the bound is then divided by this number.
"""

_RETREAT_SHARES = (0.3, 0.1)
"""The shares of a move that are tried in turn, if the residents don't persist at its end."""

_MAX_CLIMBING_MOVES = 30
"""The most moves in following selection before Newton's method starts. They only have to come near a singular point."""

_FIRST_CLIMBING_STEP = 0.1
"""The first step in following selection, as a share of the range. Ten such steps cross the range."""

_LAST_CLIMBING_STEP = 3e-3
"""Following selection ends when no trait moves by more than this share of the range. Newton's method is then faster."""


class NewtonStart(NamedTuple):
    """The trait values `x`, shape (traits,), from which to search, and whether to follow selection first.

    Newton's method alone finds repellers too. Following selection first finds the points that lie on bounds.
    """

    x: Array
    follows_selection: bool


def search_from(study: Study, traits: Sequence[Trait], start: NewtonStart) -> tuple[Finding, str]:
    """Return the singular points that are found from `start`, on each attractor of its residents.

    Also return why the model failed, or "" if it didn't.
    """
    outcomes = find_attractors(monomorphic(study, traits, start.x))
    failure = outcomes[0].reason if outcomes[0].failed else ""
    singular_points = []
    for outcome in outcomes:
        point = TraitPoint(outcome, traits)
        if not point.alive:
            continue
        try:
            if start.follows_selection:
                point = _follow_selection(point)
            root = newton_root(point, _MAX_MOVES, _LONGEST_MOVE)
            if root is not None:
                singular_points.append(classify(root))
        except ModelError as error:
            failure = str(error)
    notes = [left_out_note(failure)] if failure else []
    notes += unresolved_start_notes([unresolved_start_reason(outcomes)])
    return Finding(singular_points, notes), failure


def newton_root(point: TraitPoint, tries: int, reach: float) -> TraitPoint | None:
    """Return the root of the gradient that Newton's method finds from `point`, or None if it finds none.

    tries: the most moves to make.
    reach: the longest move, as a share of each trait's range.
    """
    for _ in range(tries):
        if is_stationary(point):
            return point
        step = newton_step(point)
        if step is None:
            return None
        move, matrix = step
        if _is_negligible(point, move):
            return point if _cancels_gradient(point, move, matrix) else None
        length = abs(move / point.span).max()
        target = np.clip(point.x + move * min(1.0, reach / length), point.low, point.high)
        if np.array_equal(target, point.x):  # The move leads only out of the range.
            return None
        moved = _move_towards(point, target)
        if moved is None:
            return None
        point = moved
    return None


def is_stationary(point: TraitPoint) -> bool:
    """True if the gradient in every free slot is 0, to within its numerical error and one standard error."""
    gradient = point.gradient
    vanishes = abs(gradient.mean) <= gradient.floor + gradient.stderr
    return bool((point.pinned() | vanishes).all())


def newton_step(point: TraitPoint) -> tuple[Array, Array] | None:
    """Return Newton's move, shape (slots,), and the Jacobian over the free slots; or None if that Jacobian is unknown.

    The move solves the linearised equations by least squares, so that it exists for a singular Jacobian too.
    """
    free = ~point.pinned()
    slopes = jacobian(point, free, checked=False)
    if not slopes.known:
        return None
    scaled_move = np.linalg.lstsq(
        slopes.scaled(slopes.matrix), -slopes.units * point.gradient.mean[free], rcond=_RANK_TOLERANCE
    )[0]
    move = np.zeros(len(point.x))
    move[free] = slopes.units * scaled_move
    return move, slopes.matrix


def _is_negligible(point: TraitPoint, move: Array) -> bool:
    """True if `move`, shape (slots,), is too small to be worth making in any slot."""
    local_scale = np.minimum(point.scale, point.breadth)
    return bool((abs(move) < _NEGLIGIBLE_MOVE * local_scale + _NEGLIGIBLE_ULPS * np.spacing(abs(point.x))).all())


def _cancels_gradient(point: TraitPoint, move: Array, matrix: Array) -> bool:
    """True if the Jacobian `matrix` predicts that `move` leaves no gradient in the free slots, beyond its error.

    If the move is negligible and yet leaves a gradient, the Jacobian is singular. `point` then only minimises the
    gradient, and is not a root.
    """
    free = ~point.pinned()
    predicted = abs(point.gradient.mean[free] + matrix @ move[free])
    allowed = point.gradient.margin[free] + _NEGLIGIBLE_MOVE * abs(matrix) @ point.scale[free]
    return bool((predicted <= allowed).all())


def _move_towards(point: TraitPoint, target: Array) -> TraitPoint | None:
    """Return the point at `target`, shape (slots,), or a nearer one at which the residents persist; or None.

    A trait goes all the way to a bound only if selection pushes it against the bound, or vanishes there. Otherwise it
    stops short, since a root may lie just inside the range.
    """
    trial = point.moved(target)
    reaches_bound = ((target <= point.low) | (target >= point.high)) & (target != point.x)
    if not trial.alive:
        stops_short = reaches_bound
    elif is_stationary(trial):
        return trial
    else:
        stops_short = reaches_bound & ~trial.pinned()
    if stops_short.any():
        target = np.where(stops_short, target + (point.x - target) / _BOUND_APPROACH, target)
        trial = point.moved(target)
    for share in _RETREAT_SHARES:
        if not trial.alive:
            trial = point.moved(point.x + share * (target - point.x))
    return trial if trial.alive else None


def _follow_selection(point: TraitPoint) -> TraitPoint:
    """Return a point near where selection leads from `point`, using only the signs of the gradient.

    Each slot has a step of its own, which is halved when its gradient reverses. A move that the residents don't
    survive is not made, and halves all the steps.
    """
    steps = np.full(len(point.x), _FIRST_CLIMBING_STEP)
    last_direction = np.zeros(len(point.x))
    for _ in range(_MAX_CLIMBING_MOVES):
        gradient = point.gradient
        moves = (abs(gradient.mean) > gradient.margin) & ~point.pinned()
        direction = np.where(moves, np.sign(gradient.mean), 0.0)
        steps = np.where(direction * last_direction < 0, steps / 2, steps)
        if not (steps[moves] > _LAST_CLIMBING_STEP).any():
            break
        trial = point.moved(np.clip(point.x + steps * direction * point.span, point.low, point.high))
        if trial.alive:
            point = trial
            last_direction = direction
        else:
            steps = steps / 2
    return point
