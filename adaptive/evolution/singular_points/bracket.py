"""Closing in on a change of sign of the gradient, to tell a root from a jump or from the edge of viability."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from adaptive.core.errors import ModelError
from adaptive.ecology.setup.community import State
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.evolution.singular_points.classify import CONTINUUM, classify, edge_point, nearby_phrase, with_invader
from adaptive.invasion.traits import Trait
from adaptive.results.singular import SingularPoint
from adaptive.results.verdicts import FAILS, INVADES

# How narrow a bracket must become, as a share of the trait's scale. Residents beside extinction or a change of
# attractor are slow to settle, so those are located less closely.
_SMOOTH = 1e-7
_ROUGH = 1e-5
_VIABLE = 1e-4

_JUMP = 0.02
"""A gradient that still changes over the last bracket by this share of its change over the first has jumped."""

_FIT_POINTS = 9
_FIT_REACH = 0.0125
"""The least share of the range, on each side, that the fit to a noisy gradient covers."""

_LOG_REACH = 0.2
"""On a log scale the fit covers only the last bracket and this much more, as a parabola fits no farther."""


def sign_of(site: TraitPoint) -> int:
    gradient = site.gradient
    return int(np.sign(gradient.mean[0])) if abs(gradient.mean[0]) > gradient.margin[0] else 0


class Crossing:
    """The stretch from `origin` to `target`, following an attractor from `start`, or from the scenario's."""

    def __init__(self, study: Study, trait: Trait, origin: float, target: float, start: State | None) -> None:
        self.study = study
        self.trait = trait
        self.origin = origin
        self.target = target
        self.start = start
        self.inward = False

    def visit(self, value: float, near: TraitPoint | None) -> TraitPoint:
        start = near.attractor.end if near and self.start is not None else self.start
        return TraitPoint.at(self.study, [self.trait], [value], start)

    def resolve(self) -> SingularPoint | None:
        near = self.visit(self.origin, None)
        sign = sign_of(near) if near.alive else 0
        far = self.visit(self.target, near)
        self.inward = sign * (self.target - self.origin) > 0
        if not sign or (sign_of(far) != -sign if far.alive else not self.inward):
            return None
        # The smaller gradient, since that at an end of the range may be all but infinite.
        height = 2 * min(abs(site.gradient.mean[0]) for site in (near, far) if site.alive)
        latest = (near, far)
        gaining = far.alive
        while abs(far.x[0] - near.x[0]) > self.resolution(near, far):
            guess = _secant(*latest) if gaining and self.smooth(near, far) else math.nan
            if not min(near.x[0], far.x[0]) < guess < max(near.x[0], far.x[0]):
                guess = (near.x[0] + far.x[0]) / 2
            middle = self.visit(guess, near)
            if not middle.alive:
                far = middle
                gaining = False
                continue
            if not sign_of(middle):
                return self.root(middle, near, far)
            # The secant method goes on only while it does better than bisection would.
            best = min((site for site in (near, far) if site.alive), key=lambda site: abs(site.gradient.mean[0]))
            latest = (best, middle)
            gaining = abs(middle.gradient.mean[0]) < 0.7 * abs(best.gradient.mean[0])
            near, far = (middle, far) if sign_of(middle) == sign else (near, middle)
        if not far.alive:
            return self.edge(near, far)
        if near.jumps_to(far) or abs(near.gradient.mean[0] - far.gradient.mean[0]) > _JUMP * height:
            return self.jump(near, far)
        return self.root(self.visit(_secant(near, far), near), near, far)

    def smooth(self, near: TraitPoint, far: TraitPoint) -> bool:
        return far.alive and not (near.noisy or far.noisy or near.jumps_to(far))

    def resolution(self, near: TraitPoint, far: TraitPoint) -> float:
        finest = self.trait.finest(near.x[0])
        if far.attractor.kind == "unresolved":  # Looking closer would be slow, and show no more.
            return float(_VIABLE * near.span[0])
        if not far.alive:
            return max(float(_VIABLE * near.scale[0]), finest)
        share = _SMOOTH if self.smooth(near, far) else _ROUGH
        return max(float(share * min(near.scale[0], near.breadth[0])), finest / 1000, 8 * math.ulp(near.x[0]))

    def edge(self, near: TraitPoint, far: TraitPoint) -> SingularPoint | None:
        """Where the resident ceases to have an attractor."""
        fate = "extinct" if far.attractor.alive else far.attractor.kind
        if fate != "unresolved" and self.inward:
            reason = f"Selection drives the resident to where it is {fate}."
            return edge_point(near, "boundary", abs(far.x[0] - near.x[0]), True, reason)
        # Close to a bifurcation nothing settles. If the sign differs beyond it, the change is reported there.
        beyond = self.visit(self.target, near)
        if not far.attractor.failed and beyond.alive and sign_of(beyond) == -sign_of(near):
            reason = f"The gradient changes sign where the resident is {fate}."
            return edge_point(near, "jump", abs(beyond.x[0] - near.x[0]), self.inward, reason)
        if fate == "unresolved":
            raise ModelError(f"Selection leads to {self.trait.label} = {far.x[0]:.6g}. {far.attractor.reason}")
        return None

    def jump(self, near: TraitPoint, far: TraitPoint) -> SingularPoint:
        below, above = sorted((near, far), key=lambda site: site.x[0])
        sides = (f"{site.gradient.mean[0]:+.3g} ({site.attractor.name})" for site in (below, above))
        gap = above.x[0] - below.x[0]
        point = edge_point(near, "jump", gap, self.inward, "The gradient jumps from {} to {}.".format(*sides))
        if near.jumps_to(far):
            return point
        # If mutants meet the change of sign too, it is a corner in their fitness, and not in the residents' world.
        reach = max(100 * gap, 10 * _SMOOTH * near.scale[0])
        mutants = np.clip(near.x + np.array([[-reach], [reach]]), near.low, near.high)
        if (near.mutants(near.types[0], mutants).verdict != (FAILS if self.inward else INVADES)).any():
            return point
        reason = f"{point.reason} Fitness has a kink here, and so no curvature. {nearby_phrase(not self.inward)}"
        point = dataclasses.replace(point, locally_invadable=not self.inward, reason=reason)
        return with_invader(point, near, np.array([reach]))

    def root(self, site: TraitPoint, near: TraitPoint, far: TraitPoint) -> SingularPoint | None:
        """The point at or beside `site`, which lies between `near` and `far`."""
        if not site.alive:
            return None
        if site.noisy:
            return self.fitted(site, near, far)
        other = min((one for one in (near, far) if one.alive), key=lambda one: abs(one.x[0] - site.x[0]))
        guess = _secant(other, site)  # The error bar is cautious, so there are usually more digits to be had.
        if abs(guess - site.x[0]) > self.trait.finest(guess) / 1000 and (guess - near.x[0]) * (guess - far.x[0]) < 0:
            closer = self.visit(guess, site)
            if closer.alive and abs(closer.gradient.mean[0]) < abs(site.gradient.mean[0]):
                site = closer
        point = classify(site)
        if not math.isnan(point.errors[self.trait.label]):
            return point
        # The slope is no guide, but the signs on each side are.
        errors = {self.trait.label: max(self.nearest_sign(site, end) for end in (near, far))}
        reason = point.reason.replace(CONTINUUM, "The gradient changes sign, but its slope can't be told from 0.")
        return dataclasses.replace(point, errors=errors, attracts=self.inward, reason=reason)

    def nearest_sign(self, site: TraitPoint, end: TraitPoint) -> float:
        """How far from `site` the gradient has the sign that it has at `end`, to within a factor of 4."""
        offset = float(end.x[0] - site.x[0])
        while end.alive and abs(offset) > self.trait.finest(site.x[0]):
            closer = self.visit(site.x[0] + offset / 4, site)
            if not closer.alive or sign_of(closer) != sign_of(end):
                break
            offset /= 4
        return abs(offset)

    def axis(self, site: TraitPoint) -> "_Axis":
        """The scale on which the gradient is most nearly a parabola here."""
        trait = self.trait
        value = float(site.x[0])
        inside = min(trait.gap(self.origin), trait.gap(self.target)) > 0
        if inside and trait.gap(value) < 2 * _FIT_REACH * site.span[0]:
            return _Axis(trait.low, 1) if value - trait.low < trait.high - value else _Axis(trait.high, -1)
        return _Axis(0.0, 1 if trait.log else 0)

    def fitted(self, site: TraitPoint, near: TraitPoint, far: TraitPoint) -> SingularPoint:
        """Locate a noisy root by a parabola through the gradient nearby, on the same attractor."""
        trait = self.trait
        axis = self.axis(site)
        centre = axis.place(site.x[0])
        half = abs(axis.place(self.target) - axis.place(self.origin)) / 2
        reach = max(half, _FIT_REACH * min(site.span[0], 8 * site.scale[0]) / axis.stretch(site.x[0]))
        if axis.side:
            reach = min(reach, max(abs(axis.place(one.x[0]) - centre) for one in (near, far)) + _LOG_REACH)
        values = np.clip(
            [axis.value(centre + step) for step in np.linspace(-reach, reach, _FIT_POINTS)], trait.low, trait.high
        )
        sites = [other for x in np.unique(values) if (other := site.moved(np.array([x]))).alive]
        kept = [other for other in sites if not site.jumps_to(other)]
        if len(kept) >= max(len(sites) - 2, 5) and (fit := _fit_root(kept, axis, centre, reach)):
            value, slope, error = fit
            root = site.moved(np.clip([value], trait.low, trait.high))
            if (slope < 0) == self.inward and root.alive and not site.jumps_to(root):
                return classify(root, None if root.pinned().any() else (slope, error))
        reason = "The gradient changes sign here, but too roughly for a smooth root. More `steps` may show one."
        error = max(abs(x - site.x[0]) for x in (values[0], values[-1], near.x[0], far.x[0]))
        return edge_point(site, "jump", error, self.inward, reason)


class _Axis(NamedTuple):
    """The log of the distance from `anchor`, above it (`side` 1) or below (-1); or the trait itself (0)."""

    anchor: float
    side: int

    def place(self, value: float) -> float:
        return self.side * math.log(abs(value - self.anchor)) if self.side else value

    def value(self, place: float) -> float:
        return self.anchor + self.side * math.exp(self.side * place) if self.side else place

    def stretch(self, value: float) -> float:
        """The change in the trait for a unit along the axis."""
        return abs(value - self.anchor) if self.side else 1.0


def _secant(first: TraitPoint, second: TraitPoint) -> float:
    """Where the line through two gradients is 0; NaN if it is level."""
    a = float(first.gradient.mean[0])
    b = float(second.gradient.mean[0])
    return float(second.x[0] + (first.x[0] - second.x[0]) * b / (b - a)) if a != b else math.nan


def _fit_root(sites: list[TraitPoint], axis: _Axis, centre: float, reach: float) -> tuple[float, float, float] | None:
    """A root near `centre`, the gradient's slope there, and the root's standard error; None if it is ragged."""
    stretch = np.array([axis.stretch(site.x[0]) for site in sites])
    x = (np.array([axis.place(site.x[0]) for site in sites]) - centre) / reach
    y = np.array([site.gradient.mean[0] for site in sites]) * stretch
    noise = np.array([site.gradient.stderr[0] + site.gradient.floor[0] for site in sites]) * stretch
    noise = np.maximum(noise, 0.3 * np.median(noise))
    terms, covariance = np.polyfit(x, y, 2, w=1 / noise, cov="unscaled")
    roots = np.roots(terms)
    root = roots[np.argmin(abs(roots))]
    slope = np.polyval(np.polyder(terms), root.real)
    residuals = y - np.polyval(terms, x)
    if root.imag or abs(root) > 2 or residuals.std() > abs(slope) / 2 + 2 * noise.max():
        return None
    powers = root.real ** np.arange(2, -1, -1)
    variance = powers @ covariance @ powers * max(np.sum((residuals / noise) ** 2) / (len(x) - 3), 1.0)
    if sites[0].attractor.kind == "stochastic":  # Every resident meets the same years, so errors don't average away.
        variance = max(variance, noise.mean() ** 2)
        cubic = np.polyfit(x, y, 3, w=1 / noise)  # For the same reason, what a cubic adds is truncation.
        variance = (np.sqrt(variance) + abs(np.polyval(cubic, root.real))) ** 2
    value = axis.value(float(centre + reach * root.real))
    unit = axis.stretch(value)
    return value, float(slope / reach / unit**2), float(unit * reach * np.sqrt(variance) / abs(slope))
