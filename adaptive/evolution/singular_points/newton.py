"""Singular points in several traits, by Newton's method on the gradient, with traits held at their bounds."""

from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.ecology.attractors.search import find_attractors
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.jacobian import jacobian
from adaptive.evolution.gradients.trait_point import TraitPoint, monomorphic
from adaptive.evolution.singular_points.classify import Finding, classify, left_out
from adaptive.invasion.exponent.estimates import lost_start, lost_start_notes
from adaptive.invasion.traits import Trait

_CONVERGED = 1e-8
"""A move this small, as a share of each trait's scale, is not worth making."""

_TRIES = 30
"""Enough moves to close in on a bound by a factor of 10 in each, and then to converge."""


def stationary(site: TraitPoint) -> bool:
    """Whether selection has stopped, to within one standard error, in every trait that is free to move."""
    gradient = site.gradient
    return bool((site.pinned() | (abs(gradient.mean) <= gradient.floor + gradient.stderr)).all())


def newton_step(site: TraitPoint) -> tuple[Array, Array] | None:
    """The move that would make the gradient vanish, and the Jacobian over the free slots."""
    free = ~site.pinned()
    move = np.zeros(len(site.x))
    slopes = jacobian(site, free, checked=False)
    if not slopes.known:
        return None
    units = slopes.units
    scaled = slopes.scaled(slopes.matrix)
    move[free] = units * np.linalg.lstsq(scaled, -units * site.gradient.mean[free], rcond=1e-6)[0]
    return move, slopes.matrix


def _towards(site: TraitPoint, target: Array) -> TraitPoint | None:
    """The site at `target`, or the first living one on the way back.

    A trait goes to a bound only if selection holds it there. Otherwise a root may lie just inside.
    """
    arriving = ((target <= site.low) | (target >= site.high)) & (target != site.x)
    trial = site.moved(target)
    if trial.alive:
        arriving &= ~trial.pinned() & (not stationary(trial))
    if arriving.any():
        target = np.where(arriving, target + (site.x - target) / 10, target)
        trial = site.moved(target)
    for share in (0.3, 0.1):
        if not trial.alive:
            trial = site.moved(site.x + share * (target - site.x))
    return trial if trial.alive else None


def converge(site: TraitPoint, tries: int, reach: float) -> TraitPoint | None:
    """The stationary site that Newton's method finds, in moves of at most `reach` of the range; or None."""
    for _ in range(tries):
        if stationary(site):
            return site
        if (step := newton_step(site)) is None:
            return None
        move, slopes = step
        length = abs(move / site.span).max()
        free = ~site.pinned()
        if (abs(move) < _CONVERGED * np.minimum(site.scale, site.breadth) + 4 * np.spacing(abs(site.x))).all():
            left = abs(site.gradient.mean[free] + slopes @ move[free])
            allowed = site.gradient.margin[free] + _CONVERGED * abs(slopes) @ site.scale[free]
            return site if (left <= allowed).all() else None
        target = np.clip(site.x + move * min(1.0, reach / length), site.low, site.high)
        if np.array_equal(target, site.x) or (trial := _towards(site, target)) is None:
            return None
        site = trial
    return None


def _climb(site: TraitPoint) -> TraitPoint:
    """Follow selection roughly, each trait at its own pace, slowing wherever its direction reverses."""
    pace = np.full(len(site.x), 0.1)
    before = np.zeros(len(site.x))
    for _ in range(30):
        direction = np.sign(site.gradient.mean) * (abs(site.gradient.mean) > site.gradient.margin) * ~site.pinned()
        pace = np.where(direction * before < 0, pace / 2, pace)
        if not (pace * abs(direction) > 3e-3).any():
            break
        trial = site.moved(np.clip(site.x + pace * direction * site.span, site.low, site.high))
        site, pace, before = (trial, pace, direction) if trial.alive else (site, pace / 2, before)
    return site


def search_from(study: Study, traits: Sequence[Trait], task: tuple[Array, bool]) -> tuple[Finding, str]:
    """The points found from one start in trait space, on each of its attractors; and any failure of the code.

    Newton's method alone finds repellers too; following selection first finds points on the boundary.
    """
    start, climbs = task
    found = find_attractors(monomorphic(study, traits, start))
    points = []
    failure = found[0].reason if found[0].failed else ""
    for site in (TraitPoint(one, traits) for one in found):
        try:
            if site.alive and (end := converge(_climb(site) if climbs else site, _TRIES, 0.25)):
                points.append(classify(end))
        except ModelError as error:
            failure = str(error)
    notes = [left_out(failure)] if failure else []
    return Finding(points, notes + lost_start_notes([lost_start(found)])), failure
