"""Invasion fitness along one of the mutant's traits, and its finite differences at any given step.

A "last place", or ulp, is the spacing of floating-point numbers at a value. Nodes are the multiples of a step at which
mutants are evaluated. Scatter is the numerical error of one exponent, as measured by how far the exponents of very
close mutants stray from a smooth curve. The natural rate is the size of the rates that make up a species' growth, and
is 1 in a map.

An estimate here has three errors. Its `stderr` is sampling error. Its `floor` covers rounding and the solver, and
`FitnessSlice.estimate_with_truncation` adds the truncation error to that floor. `differences` chooses the step.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.gradients.stencils import SLOPE, Nodes, stencil_weights
from adaptive.invasion.exponent.estimates import Estimates, failure_among
from adaptive.solvers.growth.batch_means import SIGMAS

LOWEST_EXPONENT = -1e6
"""The lowest exponent that is used, as a multiple of the natural rate.

Lower exponents, including -inf, are raised to this, so that weighted sums stay finite.
"""

TRUNCATION_PER_CHANGE = 2
"""An estimate's truncation error is taken to be this many times its change when the step is doubled or halved."""

SAMPLING_DOMINATES = 10
"""A numerical error is negligible if the standard error of sampling is at least this many times as large."""

_CENTRAL: Nodes = (-2.0, -1.0, 0.0, 1.0, 2.0)
"""The nodes of the usual five-point difference. Halving the step needs only two new mutants."""

_ONE_SIDED: Nodes = (0.0, 0.5, 1.0, 2.0, 4.0)
"""The nodes beside the lower end of the range; the upper end mirrors them. Halving the step needs one new mutant."""

_SLOPE_TOLERANCE = 1e-7
"""The relative truncation error that is accepted in a slope.

A smaller tolerance needs shorter steps, which have more rounding error.
"""

ROOT_TOLERANCE = 1e-6
"""Where the slope vanishes, its error is accepted if it would move the slope's root by at most this share of a step."""

_CURVATURE_TOLERANCE = 1e-4
"""The relative truncation error that is accepted in a curvature, which rounding blurs much more than a slope."""

_ROUNDING_ULPS = 4
"""The model's arithmetic is assumed to round an exponent, and the mutant's trait, by this many last places."""

_MAX_TRAIT_ROUNDING = 1e-5
"""The largest relative error of an exponent that is attributed to rounding the trait by one last place.

A larger allowance could hide a real jump in fitness.
"""

_SHORTEST_STEP_ULPS = 16
"""Steps stop halving at this many last places of the trait, so that their nodes are still distinct floats."""

_SCATTER_WINDOW = np.array([-1, -0.77, -0.41, -0.13, 0.19, 0.47, 0.71, 1])
"""The positions of the mutants that measure scatter, within a small interval (the window) that runs from -1 to 1.

They are unevenly spaced, so that their rounding errors can't form a smooth pattern.
"""

_SCATTER_CENTRE = 1.5
"""The distance, in steps, from the resident to the centre of the window in which scatter is measured.

This keeps any jump or kink at the resident outside the window.
"""

_SCATTER_SPACING_ULPS = 4
"""Scatter isn't measured among mutants whose traits would be fewer than this many last places apart."""

_SCATTER_PER_RESIDUAL = 4
"""One exponent's scatter is taken to be this many times the norm of the residuals from a quartic over the window."""

_MAX_SCATTER = 1e-6
"""Scatter above this share of the natural rate is taken for a feature of the model, and not for numerical error."""


class Steps(NamedTuple):
    """The shortest step allowed, the first to try, and the longest allowed, in the trait's units."""

    shortest: float
    first: float
    longest: float


class FitnessSlice:
    """The invasion exponents of mutants that differ from a resident in one trait. Each is computed only once.

    A mutant is known by its offset: its value of the trait, less the resident's.

    exponents_at: gives the exponents at an array of offsets, with their rounding and solver error as `floor`.
    value: the resident's value of the trait.
    bounds: the trait's range, which no mutant may leave.
    steps: the steps that are wanted. The attribute `steps` has them adjusted to fit the range and the precision of
        floats.
    exact: whether the residents' orbit is an equilibrium or one period, and so has no sampling error.
    natural_rate: the size of the rates that make up the residents' growth (see `Settled.natural_rate`).
    """

    masses: Array
    """The weight of each batch of the orbit, shape (batches,). It is set when the first mutants are evaluated."""

    def __init__(
        self,
        exponents_at: Callable[[Array], Estimates],
        value: float,
        bounds: tuple[float, float],
        steps: Steps,
        exact: bool,
        natural_rate: float,
    ) -> None:
        self._exponents_at = exponents_at
        self._exact = exact
        self._natural_rate = natural_rate
        self._ulp = math.ulp(value)
        self.distance_below = value - bounds[0]
        self.distance_above = bounds[1] - value

        # One-sided nodes reach four steps from the resident, and the first step is compared with its double.
        longest = min(steps.longest, max(self.distance_below, self.distance_above) / 4)
        # Powers of 2 add to the trait without rounding.
        first = 2.0 ** math.floor(math.log2(min(steps.first, longest / 2)))
        # The first step can always be halved twice.
        shortest = min(max(steps.shortest, _SHORTEST_STEP_ULPS * self._ulp), first / 4)
        self.steps = Steps(shortest, first, longest)

        self.failure = ""  # Why some mutant had no exponent, if any had none.
        self.scatter = 0.0  # The numerical error of one exponent, as `measure_scatter` has found it.
        self._batches: dict[float, Array] = {}  # By offset, as are the floors.
        self._floors: dict[float, float] = {}
        self._estimates: dict[tuple[float, Nodes], Estimates] = {}
        self._converged: dict[float, bool] = {}

    def nodes(self, step: float) -> Nodes:
        """Return the five multiples of `step` to use: central ones if they are in the range, or else one-sided ones."""
        if min(self.distance_below, self.distance_above) >= 2 * step:
            return _CENTRAL
        if self.distance_above > self.distance_below:
            return _ONE_SIDED
        return tuple(-node for node in _ONE_SIDED)

    def evaluate(self, offsets: Iterable[float]) -> None:
        """Compute and keep the exponents at those `offsets` that are new. One call for many mutants is the fastest."""
        new_offsets = [offset for offset in dict.fromkeys(offsets) if offset not in self._batches]
        if not new_offsets:
            return
        exponents = self._exponents_at(np.array(new_offsets))
        self.masses = exponents.masses
        self.failure = failure_among(exponents.mean, exponents.reasons) or self.failure
        batches = np.maximum(exponents.batches, LOWEST_EXPONENT * self._natural_rate)
        # The model's own arithmetic rounds the exponent, and also the trait. An error of one last place in the trait
        # changes the offset, and so the exponent, by a share ulp / offset.
        trait_rounding = self._ulp / np.maximum(np.abs(new_offsets), self._ulp / _MAX_TRAIT_ROUNDING)
        sizes = abs(batches).max(axis=0)
        floors = exponents.floor + _ROUNDING_ULPS * sizes * (math.ulp(1.0) + trait_rounding)
        self._batches.update(zip(new_offsets, batches.T, strict=True))
        self._floors.update(zip(new_offsets, floors.tolist(), strict=True))

    def evaluate_steps(self, steps: list[float]) -> None:
        """Compute and keep the exponents at the usual `nodes` of each of these steps."""
        self.evaluate(node * step for step in steps for node in self.nodes(step))

    def secant_slope(self, offset: float) -> float:
        """Return the slope of the line from 0 at the resident to the exponent at an `offset` that was evaluated."""
        return float(self._batches[offset].mean() / offset)

    def estimate(self, step: float, nodes: Nodes | None = None) -> Estimates:
        """Return the value, slope and curvature at the resident, as three columns, without their truncation error.

        The mutants at `step` times `nodes`, which by default are the usual ones, must have been evaluated.
        """
        nodes = nodes or self.nodes(step)
        if (step, nodes) not in self._estimates:
            batches = [self._batches[node * step] for node in nodes]
            floors = np.array([self._floors[node * step] for node in nodes])
            weights = stencil_weights(nodes) / np.array([[1], [step], [step**2]])
            floor = abs(weights) @ (floors + self.scatter)
            self._estimates[step, nodes] = Estimates((weights @ batches).T, self.masses, floor)
        return self._estimates[step, nodes]

    def change_from_double(self, step: float, nodes: Nodes | None = None) -> Estimates:
        """Return `estimate` at `step`, less `estimate` at twice that step. This measures the truncation error."""
        fine = self.estimate(step, nodes)
        coarse = self.estimate(2 * step, nodes)
        return Estimates(fine.batches - coarse.batches, fine.masses, fine.floor + coarse.floor)

    def estimate_with_truncation(self, step: float, nodes: Nodes | None = None) -> Estimates:
        """Return `estimate` with the truncation error in its floor. Twice the step must have been evaluated too."""
        fine = self.estimate(step, nodes)
        truncation = TRUNCATION_PER_CHANGE * abs(self.change_from_double(step, nodes).mean)
        return Estimates(fine.batches, fine.masses, fine.floor + truncation)

    def has_converged(self, step: float) -> bool:
        """True if the slope and the curvature at `step` agree with those at twice the step.

        They agree if their change is within the tolerances, or is lost in rounding or in sampling error. The answer is
        False if a mutant has no exponent.
        """
        if step in self._converged:
            return self._converged[step]
        fine = self.estimate(step)
        change = self.change_from_double(step)
        _, slope, curvature = abs(fine.mean)
        tolerances = [_SLOPE_TOLERANCE * slope + ROOT_TOLERANCE * curvature * step, _CURVATURE_TOLERANCE * curvature]
        sampling_error = np.maximum(SIGMAS * change.stderr, fine.stderr / SAMPLING_DOMINATES)
        allowed = tolerances + (change.floor + sampling_error)[SLOPE:]
        self._converged[step] = bool((abs(change.mean[SLOPE:]) <= allowed).all())
        return self._converged[step]

    def measure_scatter(self, step: float, half_width: float) -> None:
        """Raise `scatter` if very close mutants stray from a smooth curve by more than their known errors explain.

        That happens when a model subtracts large rates, for example. The mutants lie in a window beside the resident,
        whose `half_width` is in units of `step`. They are so close that only numerical error keeps them off a quartic.
        Nothing is measured on an orbit with sampling error, whose standard error serves instead.
        """
        least_spacing = np.diff(_SCATTER_WINDOW).min() * half_width * step
        if not self._exact or least_spacing < _SCATTER_SPACING_ULPS * self._ulp:
            return
        inward_step = math.copysign(step, self.distance_above - self.distance_below)
        offsets = ((_SCATTER_CENTRE + half_width * _SCATTER_WINDOW) * inward_step).tolist()
        self.evaluate(offsets)
        exponents = np.array([self._batches[offset] @ self.masses for offset in offsets]) / self.masses.sum()
        if np.isnan(exponents).any():
            return
        quartics = np.linalg.qr(np.vander(_SCATTER_WINDOW, 5))[0]  # An orthonormal basis.
        residuals = exponents - quartics @ (quartics.T @ exponents)
        scatter = _SCATTER_PER_RESIDUAL * float(np.linalg.norm(residuals))
        known_error = self._floors[offsets[0]] + self.scatter
        harmless = _SLOPE_TOLERANCE / 100 * abs(exponents).max()
        if max(known_error, harmless) < scatter < _MAX_SCATTER * self._natural_rate:
            self.scatter = scatter
            self._estimates = {}
            self._converged = {}


def column_of(estimates: Estimates, j: int) -> Estimates:
    """Return column `j` of `estimates` as estimates with one column."""
    return Estimates(estimates.batches[:, j : j + 1], estimates.masses, estimates.floor[j : j + 1])


def clear_sign(estimates: Estimates) -> int:
    """Return the sign of the first column of `estimates`; or 0 if its mean is within its margin of error, or NaN."""
    if abs(estimates.mean[0]) > estimates.margin[0]:
        return int(np.sign(estimates.mean[0]))
    return 0
