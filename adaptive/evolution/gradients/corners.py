"""Jumps and kinks of invasion fitness at the resident, found by extrapolating to it from each side separately.

A side is the mutants whose trait is below the resident's, or those whose trait is above it. A step is that of a finite
difference, and its nodes are the multiples of the step at which mutants are evaluated.
"""

import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.gradients.fitness_slice import FitnessSlice, clear_sign, column_of
from adaptive.evolution.gradients.stencils import SLOPE, VALUE, Nodes
from adaptive.invasion.exponent.estimates import Estimates
from adaptive.solvers.growth.batch_means import SIGMAS

_WITHOUT_RESIDENT: Nodes = (0.25, 0.5, 1.0, 2.0)
"""The nodes from which one side is extrapolated. They leave out the resident, whose exponent is 0 even at a jump."""

_CLEAR = 10.0
"""A jump or a kink counts only if its size is this many times its numerical error.

The factor is large enough that an infinite slope, like that of a square root at 0, is not taken for a jump or a kink.
"""


class Corner(NamedTuple):
    """A place where invasion fitness is not smooth as the mutant's trait passes through the resident's.

    kind: "jump" if fitness is discontinuous, "kink" if its slope is, or "cusp" if the slope has no finite limit.
    slopes: the slope for mutants below the resident, and for those above. A slope is 0 if it has no clear sign, and NaN
        if that side can't be evaluated, as beyond an end of the range. On a side that jumps, it is the jump's height
        divided by the first step. A cusp has the slopes of short secants, whatever their errors.
    limits: the exponent's limit from below, and from above. It is 0 on a side that doesn't jump.
    """

    kind: str
    slopes: tuple[float, float]
    limits: tuple[float, float]

    @property
    def invaded(self) -> tuple[bool, bool]:
        """Whether the nearest mutants below the resident invade, and whether the nearest above do."""
        return self.slopes[0] < 0, self.slopes[1] > 0

    def describe(self) -> str:
        """Return a sentence about this corner, for notes and for the reason of a singular point."""
        if self.kind == "cusp":
            return "Fitness has a cusp at the diagonal, or is very noisy there: its slope and curvature never settle."
        name = "exponent" if self.kind == "jump" else "slope"
        values = self.limits if self.kind == "jump" else self.slopes
        sides = zip(values, ("below", "above"), strict=True)
        where = " and ".join(f"{value:.3g} just {side}" for value, side in sides if not math.isnan(value))
        return f"Fitness has a {self.kind} at the diagonal, and so no curvature: its {name} is {where} the resident."


class _OneSide(NamedTuple):
    """Invasion fitness as the mutant approaches the resident from one side.

    limit: the limit of the exponent, which is 0 unless fitness jumps.
    slope: the slope on that side, as `Estimates` of one quantity.
    """

    limit: float
    slope: Estimates


def find_jump_or_kink(fitness: FitnessSlice, steps: list[float]) -> tuple[Corner, Estimates] | None:
    """Return the jump or kink at the resident, and a stand-in for the gradient there; or None if neither is clear.

    `steps` are the lengths of step to extrapolate with, longest first. The stand-in is the sum of the slopes of the
    sides on which mutants invade, so it points the way that selection leads, and is 0 at a peak. If only one side can
    be evaluated, it is that side's slope.
    """
    below = _extrapolate_side(fitness, -1, steps)
    above = _extrapolate_side(fitness, 1, steps)
    sides = [side for side in (below, above) if side]
    if any(side.limit for side in sides):
        kind = "jump"
    elif below and above and not _slopes_agree(below.slope, above.slope):
        kind = "kink"
    else:
        return None
    limits = (below.limit if below else math.nan, above.limit if above else math.nan)
    corner = Corner(kind, (_clear_slope(below), _clear_slope(above)), limits)

    batches = np.zeros((len(fitness.masses), 1))
    for side, invaded in zip((below, above), corner.invaded, strict=True):
        if side and (invaded or len(sides) == 1):
            batches += side.slope.batches
    floor = np.sum([side.slope.floor for side in sides], axis=0)
    return corner, Estimates(batches, fitness.masses, floor)


def _extrapolate_side(fitness: FitnessSlice, sign: int, steps: list[float]) -> _OneSide | None:
    """Extrapolate fitness to the resident from below (`sign` -1) or from above (1), at each of `steps`, longest first.

    Fitness jumps if its limit is clearly not 0 at both of the two shortest steps.
    Return None unless at least two steps fit within the range and have exponents at all their nodes.
    """
    nodes = tuple(sign * node for node in _WITHOUT_RESIDENT)
    distance_to_bound = fitness.distance_above if sign > 0 else fitness.distance_below
    steps = [step for step in steps if 4 * step <= distance_to_bound]  # The last node of twice the step must fit.
    fitness.evaluate(node * step * factor for step in steps for factor in (1, 2) for node in nodes)
    estimates = [fitness.estimate_with_truncation(step, nodes) for step in steps]
    estimates = [estimate for estimate in estimates if not np.isnan(estimate.mean).any()]
    if len(estimates) < 2:
        return None
    jumps = all(abs(estimate.mean[VALUE]) > _wide_margin(estimate)[VALUE] for estimate in estimates[-2:])
    if not jumps:
        return _OneSide(0.0, _most_precise_slope(estimates))
    limit = column_of(estimates[-1], VALUE)
    first_step = fitness.steps.first
    slope = Estimates(limit.batches / (sign * first_step), limit.masses, limit.floor / first_step)
    return _OneSide(float(limit.mean[0]), slope)


def _most_precise_slope(estimates: list[Estimates]) -> Estimates:
    """Return the slope with the least error among `estimates` at ever shorter steps, as one column.

    A long step can look precise and yet pass over a narrow feature. So a slope that a shorter step contradicts is
    left out.
    """
    slopes = np.array([estimate.mean[SLOPE] for estimate in estimates])
    margins = np.array([estimate.margin[SLOPE] for estimate in estimates])
    # One margin may be small by luck, so each is raised to that of the step before.
    margins = np.maximum(margins, np.concatenate([[np.inf], margins[:-1]]))
    pairs_disagree = abs(slopes - slopes[:, None]) > _CLEAR * (margins + margins[:, None])
    contradicted = np.triu(pairs_disagree).any(axis=1)
    best = int(np.argmin(np.where(contradicted, np.inf, margins)))
    return column_of(estimates[best], SLOPE)


def _slopes_agree(below: Estimates, above: Estimates) -> bool:
    """True if the slopes on the two sides of the resident, one column each, differ too little to show a kink."""
    difference = Estimates(above.batches - below.batches, above.masses, below.floor + above.floor)
    return bool(abs(difference.mean[0]) <= _wide_margin(difference)[0])


def _wide_margin(estimates: Estimates) -> Array:
    """Return the size that each of `estimates` must exceed to count as a jump or a kink.

    This is the usual margin of error, but with the numerical error multiplied by `_CLEAR`.
    """
    return np.asarray(_CLEAR * estimates.floor + SIGMAS * estimates.stderr)


def _clear_slope(side: _OneSide | None) -> float:
    """Return a side's slope; 0 if it has no clear sign, or NaN if the side could not be evaluated."""
    if side is None:
        return math.nan
    return float(side.slope.mean[0]) if clear_sign(side.slope) else 0.0
