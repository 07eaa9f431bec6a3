"""A root of the gradient in one trait on chaos or noise, located by a parabola through the gradients nearby.

Sampling error hides the gradient's sign close to the root, so a bracket can't be narrowed any further there.

The fit uses residents at evenly spaced values around the root. Its half-width is how far they reach to each side.
"""

import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.evolution.singular_points.classify import RootFit, classify, non_root_point
from adaptive.results.singular import SingularPoint

_FIT_RESIDENTS = 9
"""The number of residents whose gradients are fitted. More average out more sampling error, and each costs an orbit."""

_MIN_FIT_RESIDENTS = 5
"""The fewest usable residents for a fit. They leave two degrees of freedom with which to judge a parabola."""

_MAX_OTHER_ATTRACTORS = 2
"""The most residents that may be left out of a fit for being on another attractor, as in a periodic window."""

_FIT_SHARE = 0.0125
"""The least share of the range that the fit covers on each side. A wider fit has less noise, but more truncation."""

_FIT_SCALES = 8
"""Near a bound, this many times the trait's `scale` replaces the range in `_FIT_SHARE`, if that is smaller."""

_LOG_MARGIN = 0.2
"""On a log axis the fit reaches at most this far beyond the bracket, since a parabola fits no farther."""

_LEAST_ERROR_SHARE = 0.3
"""Each gradient's error is raised to this share of the median, so that no tiny error can dominate the fit."""

_MAX_EXTRAPOLATION = 2
"""The parabola's root is refused if it lies more than this many half-widths of the fit from its centre."""

_RAGGED_ERRORS = 2
"""A fit is refused if the gradients scatter too much about the parabola.

The standard deviation of the residuals may be this many times the largest error of a gradient, plus half of the change
that the slope at the root gives over one half-width.
"""


class _FitAxis(NamedTuple):
    """The coordinate in which the parabola is fitted. It always rises with the trait.

    If `side` is 0, it is the trait itself. Otherwise it is `side` times the log of the trait's distance from `anchor`,
    where `side` is 1 for values above the anchor and -1 for values below it.
    """

    anchor: float
    side: int

    def coordinate(self, value: float) -> float:
        """Return the coordinate of a `value` of the trait."""
        return self.side * math.log(abs(value - self.anchor)) if self.side else value

    def value(self, coordinate: float) -> float:
        """Return the trait's value at a `coordinate`."""
        return self.anchor + self.side * math.exp(self.side * coordinate) if self.side else coordinate

    def stretch(self, value: float) -> float:
        """Return the derivative of the trait by the coordinate, at a `value` of the trait."""
        return abs(value - self.anchor) if self.side else 1.0


class _Parabola(NamedTuple):
    """A fitted root, the parabola's slope there, and the standard error of the parabola's height there."""

    root: float
    slope: float
    height_error: float


def fit_noisy_root(
    point: TraitPoint, interval: tuple[float, float], bracket: tuple[float, float], attracts: bool
) -> SingularPoint:
    """Return the classified root near `point`; or a jump at `point`, if the gradient is too ragged for a smooth root.

    interval: the two values of the scan between which the gradient changes sign.
    bracket: the closest values on each side of `point` that were found in narrowing that interval.
    attracts: whether the signs at those values lead towards the root. The fitted slope must agree.
    """
    trait = point.traits[0]
    axis = _choose_axis(point, interval)
    centre = axis.coordinate(point.x[0])
    half_width = _half_width(point, axis, interval, bracket)
    offsets = np.linspace(-half_width, half_width, _FIT_RESIDENTS)
    values = np.clip([axis.value(centre + offset) for offset in offsets], trait.low, trait.high)

    residents = _residents_to_fit(point, values)
    fitted = _fit_root(residents, axis, centre, half_width) if residents else None
    if fitted:
        value, fit = fitted
        root = point.moved(np.clip([value], trait.low, trait.high))
        if (fit.slope < 0) == attracts and root.alive and not point.jumps_to(root):
            return classify(root, None if root.pinned().any() else fit)
    reason = "The gradient changes sign here, but too roughly for a smooth root. More `steps` may show one."
    error = max(abs(end - point.x[0]) for end in (values[0], values[-1], *bracket))
    return non_root_point(point, "jump", error=error, attracts=attracts, reason=reason)


def _choose_axis(point: TraitPoint, interval: tuple[float, float]) -> _FitAxis:
    """Return the axis on which the gradient is most nearly a parabola around `point`.

    Close to a bound that is the log of the distance to the bound, unless the scan's `interval` includes a bound.
    Elsewhere it is the trait's own scale.
    """
    trait = point.traits[0]
    value = float(point.x[0])
    excludes_bounds = min(trait.distance_to_end(end) for end in interval) > 0
    if excludes_bounds and trait.distance_to_end(value) < 2 * _FIT_SHARE * point.span[0]:
        nearer_to_low = value - trait.low < trait.high - value
        return _FitAxis(trait.low, side=1) if nearer_to_low else _FitAxis(trait.high, side=-1)
    return _FitAxis(0.0, side=1 if trait.log else 0)


def _half_width(
    point: TraitPoint, axis: _FitAxis, interval: tuple[float, float], bracket: tuple[float, float]
) -> float:
    """Return how far along `axis` the fit reaches on each side of `point`: as a rule, half of the scan's `interval`."""
    half_interval = abs(axis.coordinate(interval[1]) - axis.coordinate(interval[0])) / 2
    least = _FIT_SHARE * min(point.span[0], _FIT_SCALES * point.scale[0]) / axis.stretch(point.x[0])
    half_width: float = max(half_interval, least)
    if axis.side:
        centre = axis.coordinate(point.x[0])
        bracket_reach = max(abs(axis.coordinate(end) - centre) for end in bracket)
        half_width = min(half_width, bracket_reach + _LOG_MARGIN)
    return half_width


def _residents_to_fit(point: TraitPoint, values: Array) -> list[TraitPoint]:
    """Return the residents at `values` that persist on the attractor of `point`; or an empty list, if too few do."""
    residents = [point.moved(np.array([value])) for value in np.unique(values)]
    living = [resident for resident in residents if resident.alive]
    usable = [resident for resident in living if not point.jumps_to(resident)]
    enough = max(len(living) - _MAX_OTHER_ATTRACTORS, _MIN_FIT_RESIDENTS)
    return usable if len(usable) >= enough else []


def _fit_root(
    residents: list[TraitPoint], axis: _FitAxis, centre: float, half_width: float
) -> tuple[float, RootFit] | None:
    """Return the trait's value at the root of the `residents`' gradients, and the slope and error there.

    The residents lie within `half_width` of `centre` on `axis`. The results are in the trait's own units. Return None
    if the fit can't be trusted.
    """
    coordinates = np.array([axis.coordinate(resident.x[0]) for resident in residents])
    stretches = np.array([axis.stretch(resident.x[0]) for resident in residents])
    gradients = np.array([resident.gradient.mean[0] for resident in residents])
    errors = np.array([resident.gradient.stderr[0] + resident.gradient.floor[0] for resident in residents])
    parabola = _fit_parabola(
        x=(coordinates - centre) / half_width,
        y=gradients * stretches,  # The gradient by the coordinate.
        errors=errors * stretches,
        shared_errors=residents[0].attractor.kind == "stochastic",
    )
    if parabola is None:
        return None
    value = axis.value(float(centre + half_width * parabola.root))
    stretch = axis.stretch(value)
    slope = float(parabola.slope / half_width / stretch**2)
    error = float(stretch * half_width * parabola.height_error / abs(parabola.slope))
    return value, RootFit(slope, error)


def _fit_parabola(x: Array, y: Array, errors: Array, shared_errors: bool) -> _Parabola | None:
    """Fit a parabola by weighted least squares, and return its root nearest to 0; or None if that can't be trusted.

    x, y, errors: each of shape (residents,), with `x` within [-1, 1].
    shared_errors: whether all of `y` share their sampling error, as when every resident meets the same random years.
    """
    errors = np.maximum(errors, _LEAST_ERROR_SHARE * np.median(errors))
    coefficients, covariance = np.polyfit(x, y, 2, w=1 / errors, cov="unscaled")
    roots = np.roots(coefficients)
    nearest = roots[np.argmin(abs(roots))]
    if nearest.imag or abs(nearest) > _MAX_EXTRAPOLATION:
        return None
    root = nearest.real
    slope = np.polyval(np.polyder(coefficients), root)
    residuals = y - np.polyval(coefficients, x)
    if residuals.std() > abs(slope) / 2 + _RAGGED_ERRORS * errors.max():
        return None

    powers = root ** np.arange(2, -1, -1)
    reduced_chi_square = np.sum((residuals / errors) ** 2) / (len(x) - 3)
    variance = powers @ covariance @ powers * max(reduced_chi_square, 1.0)
    if shared_errors:
        # Shared errors don't average away. Nor do they roughen the curve, so what a cubic adds is truncation.
        variance = max(variance, errors.mean() ** 2)
        truncation = abs(np.polyval(np.polyfit(x, y, 3, w=1 / errors), root))
        variance = (np.sqrt(variance) + truncation) ** 2
    return _Parabola(root, np.float64(slope), np.sqrt(variance))
