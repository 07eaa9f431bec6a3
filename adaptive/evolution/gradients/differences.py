"""Derivatives of invasion fitness by the mutant's traits, at a step that is chosen by its measured error.

The step is halved until five-point differences agree with those at twice the step. If they never agree, fitness is
not smooth at the resident: it has a jump or a kink (see `corners`), or else a slope with no finite limit.

Scatter is the numerical error of one exponent, as measured by how far the exponents of very close mutants stray from a
smooth curve. A column is one quantity of an `Estimates`, and its `floor` is its numerical error.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.evolution.gradients.corners import Corner, find_jump_or_kink
from adaptive.evolution.gradients.fitness_slice import (
    LOWEST_EXPONENT,
    ROOT_TOLERANCE,
    SAMPLING_DOMINATES,
    TRUNCATION_PER_CHANGE,
    FitnessSlice,
    clear_sign,
    column_of,
)
from adaptive.evolution.gradients.stencils import CURVATURE, SLOPE, Nodes, stencil_weights
from adaptive.invasion.exponent.estimates import Estimates, failure_among

_MAX_HALVINGS_AT_ONCE = 8
"""The largest number of shorter steps whose mutants are evaluated in one call.

A larger number saves calls, but may evaluate steps that turn out not to be needed.
"""

_NARROW_WINDOW = 1 / 256
"""The half-width, in steps, of the window for measuring scatter while fitness may still bend within one step."""

_WIDE_WINDOW = 1 / 4
"""The half-width, in steps, of the window for measuring scatter once fitness is known to be smooth over a step."""

_BLURRED_SLOPE = 1e-4
"""If rounding alone leaves more than this share of the slope uncertain, longer steps are tried."""

_MAX_ERROR_GROWTH = 1.5
"""The step stops doubling when that would multiply the slope's error by more than this, as truncation takes over."""

_FAST_CONVERGENCE = 1000
"""The least factor by which four halvings of the step shrink the truncation error of smooth fitness.

With the error in units of the exponent, the factor is 16 at a kink and about a million where fitness is smooth. This
threshold lies between the two.
"""

_CUSP_STEPS = 1000
"""No cusp is reported if an end of the range is within this many of the shortest steps from the resident.

The steep slope is then taken to belong to the end of the range.
"""

_ZERO_WEIGHT = 1e-9
"""A finite-difference weight no larger than this counts as 0, so its mutant need not be evaluated."""


class Derivatives(NamedTuple):
    """The slope and the curvature of invasion fitness along one of the mutant's traits, at the resident.

    slope, curvature: one column each, whose `floor` covers rounding, scatter and truncation. The curvature is NaN if
        it doesn't exist. At a jump or a kink, the slope is the stand-in that `find_jump_or_kink` describes.
    step, nodes: the step that was used, and the multiples of it at which the mutants lay.
    shortened: whether the first step was too long, which shows that fitness bends over a short distance.
    scatter: the numerical error of one exponent, as measured among very close mutants; 0 if none was seen.
    corner: the jump, kink or cusp at the resident, if there is one.
    """

    slope: Estimates
    curvature: Estimates
    step: float
    nodes: Nodes
    shortened: bool
    scatter: float
    corner: Corner | None = None


def differentiate(fitness: FitnessSlice) -> Derivatives:
    """Return the derivatives of `fitness` at the resident. Raise ModelError if the nearest mutants have no exponent."""
    first_step = fitness.steps.first
    fitness.evaluate_steps([2 * first_step, first_step])
    if fitness.has_converged(first_step):
        return _smooth_derivatives(fitness, first_step, shortened=False)

    steps = [first_step]
    while shorter := _next_steps(steps, fitness.steps.shortest):
        fitness.evaluate_steps(shorter)
        fitness.measure_scatter(shorter[-1], _NARROW_WINDOW)
        steps += shorter
        i = _first_converged(fitness, steps)
        if i is None:
            continue
        if _converged_slowly(fitness, steps[: i + 1]):
            at_corner = _corner_derivatives(fitness, steps[: i + 2])
            if at_corner:
                return at_corner
        return _smooth_derivatives(fitness, steps[i], shortened=i > 0)

    if np.isnan(fitness.estimate(steps[-1]).mean).any():
        raise ModelError(fitness.failure)
    return _corner_derivatives(fitness, steps) or _cusp_derivatives(fitness, steps)


def _next_steps(steps: list[float], shortest: float) -> list[float]:
    """Return the next few steps to try, each half the one before, from the last of `steps` down to `shortest`.

    The longer the list `steps` is already, the more new steps are returned.
    """
    count = min(len(steps) + 1, _MAX_HALVINGS_AT_ONCE)
    halvings = [steps[-1] / 2**i for i in range(1, count + 1)]
    return [step for step in halvings if step >= shortest]


def _first_converged(fitness: FitnessSlice, steps: list[float]) -> int | None:
    """Return the index of the first of two successive `steps` at which the differences have converged, or None.

    Two are needed, since one agreement among many steps may be luck.
    """
    converged = [fitness.has_converged(step) for step in steps]
    for i in range(len(steps) - 1):
        if converged[i] and converged[i + 1]:
            return i
    return None


def _converged_slowly(fitness: FitnessSlice, steps: list[float]) -> bool:
    """True if the last four halvings in `steps` shrank the truncation error too little for smooth fitness.

    The differences may then agree only because rounding has grown to cover the error, as happens at a kink.
    """
    if len(steps) < 5:
        return False
    before = fitness.change_from_double(steps[-5])
    after = fitness.change_from_double(steps[-1])
    # The earlier step is 16 times as long, so a slope there stands for 16 times the exponent, and a curvature for 16².
    step_ratios = np.array([1, 16, 16**2])
    least_if_smooth = _FAST_CONVERGENCE / step_ratios * (abs(after.mean) + after.margin)
    return bool((abs(before.mean) < least_if_smooth)[SLOPE:].all())


def _smooth_derivatives(fitness: FitnessSlice, step: float, shortened: bool) -> Derivatives:
    """Return the derivatives at a `step` at which the differences have converged, or at a longer, more precise one.

    `shortened` says that longer steps have been tried, and failed to converge.
    """
    _, slope, curvature = abs(fitness.estimate(step).mean)
    if slope < curvature * step:
        # The slope has a root within a step. Rounding is then alike on both sides, and the differences can hide it.
        fitness.measure_scatter(step, _WIDE_WINDOW)
    if not shortened and _is_blurred(fitness.estimate(step)):
        step = _lengthen_step(fitness, step)
    estimate = fitness.estimate_with_truncation(step)
    return Derivatives(
        slope=column_of(estimate, SLOPE),
        curvature=column_of(estimate, CURVATURE),
        step=step,
        nodes=fitness.nodes(step),
        shortened=shortened,
        scatter=fitness.scatter,
    )


def _is_blurred(estimate: Estimates) -> bool:
    """True if rounding spoils the slope in an `estimate` of value, slope and curvature, so a longer step may help.

    Near its root the slope is small, so its relative error is large. That does no harm if the curvature is precise,
    since the root is then well located.
    """
    tolerance = max(_BLURRED_SLOPE * abs(estimate.mean[SLOPE]), estimate.stderr[SLOPE] / SAMPLING_DOMINATES)
    slope_is_precise = estimate.floor[SLOPE] <= tolerance
    curvature_is_precise = estimate.floor[CURVATURE] <= ROOT_TOLERANCE * abs(estimate.mean[CURVATURE])
    return not (slope_is_precise or curvature_is_precise)


def _lengthen_step(fitness: FitnessSlice, step: float) -> float:
    """Return `step`, doubled for as long as the differences still converge and the slope's error grows little."""
    doublings = math.floor(math.log2(fitness.steps.longest / step))
    longer_steps = [step * 2**i for i in range(1, doublings + 1)]
    fitness.evaluate_steps(longer_steps)
    for longer in longer_steps[:-1]:  # The longest serves only to check the one before it.
        if not fitness.has_converged(longer):
            break
        error = fitness.estimate_with_truncation(step).floor[SLOPE]
        if fitness.estimate_with_truncation(longer).floor[SLOPE] > _MAX_ERROR_GROWTH * error:
            break
        step = longer
    return step


def _corner_derivatives(fitness: FitnessSlice, steps: list[float]) -> Derivatives | None:
    """Return the derivatives at a jump or a kink, or None if the two sides show neither at these `steps`."""
    jump_or_kink = find_jump_or_kink(fitness, steps)
    if jump_or_kink is None:
        return None
    corner, gradient = jump_or_kink
    return Derivatives(
        slope=gradient,
        curvature=_undefined(fitness),
        step=fitness.steps.first,
        nodes=fitness.nodes(fitness.steps.first),
        shortened=False,
        scatter=fitness.scatter,
        corner=corner,
    )


def _cusp_derivatives(fitness: FitnessSlice, steps: list[float]) -> Derivatives:
    """Return the derivatives where the slope converges at none of `steps`, as that of a square root at 0.

    The slope is taken at the shortest step at which it has the same clear sign as at the two steps before. If there is
    no such step, it is taken at the step with the least error. At an end of the range no cusp is reported, since only
    the end itself is steep.
    """
    slopes = [column_of(fitness.estimate_with_truncation(step), SLOPE) for step in steps]
    signs = [clear_sign(slope) for slope in slopes]
    steady = [i for i in range(2, len(steps)) if signs[i - 2] == signs[i - 1] == signs[i] != 0]
    best = steady[-1] if steady else int(np.nanargmin([slope.margin[0] for slope in slopes]))

    corner = None
    neighbourhood = _CUSP_STEPS * steps[-1]
    if min(fitness.distance_below, fitness.distance_above) > neighbourhood:
        offset = next(step for step in steps if step <= neighbourhood) / 2
        fitness.evaluate([-offset, offset])
        corner = Corner("cusp", slopes=(fitness.secant_slope(-offset), fitness.secant_slope(offset)), limits=(0.0, 0.0))
    return Derivatives(
        slope=slopes[best],
        curvature=_undefined(fitness),
        step=steps[best],
        nodes=fitness.nodes(steps[best]),
        shortened=best > 0,
        scatter=fitness.scatter,
        corner=corner,
    )


def _undefined(fitness: FitnessSlice) -> Estimates:
    """Return one column of NaN, with as many batches as the other estimates of `fitness`."""
    return Estimates(np.full((len(fitness.masses), 1), math.nan), fitness.masses, np.full(1, math.nan))


def mixed_derivative(
    exponents_at: Callable[[Array], Estimates],
    first: Derivatives,
    second: Derivatives,
    axes: Array,
    scatter: float,
    natural_rate: float,
) -> Estimates:
    """Return the mixed second derivative of invasion fitness by two of the mutant's traits, as one column.

    It uses the step and the nodes that were chosen for each trait. Its truncation error comes from halving both steps.
    It is NaN if either trait has no curvature, and ModelError is raised if a mutant has no exponent.

    exponents_at: gives the exponents of mutants from their offsets from the resident, shape (mutants, traits).
    first, second: the derivatives by each of the two traits alone.
    axes: the unit vectors of the two traits, shape (2, traits).
    scatter: the numerical error of one exponent, beyond its `floor`.
    natural_rate: as in `FitnessSlice`.
    """
    for derivatives in (first, second):
        if np.isnan(derivatives.curvature.mean[0]):
            return derivatives.curvature
    stencil = np.outer(stencil_weights(first.nodes)[SLOPE], stencil_weights(second.nodes)[SLOPE]).ravel()
    used = abs(stencil) > _ZERO_WEIGHT
    node_pairs = np.array(list(itertools.product(first.nodes, second.nodes)))
    offsets = node_pairs[used] @ np.array([first.step * axes[0], second.step * axes[1]])

    def estimate_at(share_of_steps: float) -> Estimates:
        """Return the derivative with both steps scaled by `share_of_steps`, without its truncation error."""
        exponents = exponents_at(share_of_steps * offsets)
        if failure := failure_among(exponents.mean, exponents.reasons):
            raise ModelError(failure)
        weights = stencil[used] / (share_of_steps**2 * first.step * second.step)
        floor = abs(weights) @ (exponents.floor + scatter)
        batches = np.maximum(exponents.batches, LOWEST_EXPONENT * natural_rate) @ weights[:, None]
        return Estimates(batches, exponents.masses, floor[None])

    whole = estimate_at(1.0)
    half = estimate_at(0.5)
    return Estimates(whole.batches, whole.masses, whole.floor + TRUNCATION_PER_CHANGE * abs(whole.mean - half.mean))
