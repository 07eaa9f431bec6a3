"""Long-run means with their errors, the verdicts that they support, and the reasons for exponents that are missing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.lazy import lazy
from adaptive.ecology.orbits.orbit import Settled
from adaptive.results.verdicts import FAILS, INVADES, NEUTRAL
from adaptive.solvers.growth.batch_means import SIGMAS, pool_batches, write_verdicts

EXPONENT_FLOOR = 1e-11
"""The rounding error that is assumed in every exponent, as a share of the attractor's `natural_rate`.

An exponent's floor is this plus the solver's error. A mutant is neutral if its exponent and its standard error are both
within that floor.
"""

NO_FAULT = -1
"""The entry of `BatchGrowth.faults` for a mutant whose growth could be computed in every row."""


class BatchGrowth(NamedTuple):
    """The mutants' mean log growth in each batch of an attractor's sample, as a `compute.Method` returns it.

    batches: the means, of shape (batches, mutants). A method that is exact gives a single batch.
    masses: the weight of each batch, of shape (batches,).
    faults: for each mutant, the index of the first row in which its growth could not be computed, or `NO_FAULT`.
    solver_error: the error of the numerical method, which a longer run would not reduce. It is one number for all
        mutants, or an array with one for each.
    """

    batches: Array
    masses: Array
    faults: Array
    solver_error: float | Array = 0.0


@dataclass(eq=False)
class Estimates:
    """Several long-run means, such as exponents or their derivatives, estimated by the method of batch means.

    batches: each quantity's mean within each batch, of shape (batches, quantities).
    masses: the weight of each batch, of shape (batches,).
    floor: each quantity's error from rounding and the solver, which remains even with no sampling error.
    reasons: a quantity's column in `batches` -> why it could not be computed.
    """

    batches: Array
    masses: Array
    floor: Array
    reasons: dict[int, str] = field(default_factory=dict)

    @lazy
    def _mean_and_stderr(self) -> Array:
        pooled = np.empty((2, self.batches.shape[1]))
        pool_batches(np.ascontiguousarray(self.batches), self.masses, pooled)
        return pooled

    @property
    def mean(self) -> Array:
        """Each quantity's weighted mean over the batches."""
        return self._mean_and_stderr[0]  # type: ignore[no-any-return]

    @property
    def stderr(self) -> Array:
        """Each mean's standard error, from the scatter of the batches. It is widened if they are autocorrelated."""
        return self._mean_and_stderr[1]  # type: ignore[no-any-return]

    @property
    def margin(self) -> Array:
        """How far from 0 each mean must be for its sign to count."""
        return self.floor + SIGMAS * self.stderr

    @property
    def verdict(self) -> Array:
        """Whether each mean, read as an exponent, shows invasion, in the codes of `adaptive.results.verdicts`."""
        return verdicts(self.mean, self.stderr, self.floor)


def verdicts(mean: Array, stderr: Array, floor: Array) -> Array:
    """Return the verdict code of each exponent. The arguments are as in `Estimates`, each of shape (mutants,)."""
    codes = np.empty(len(mean), np.int8)
    write_verdicts(mean, stderr, floor, codes)
    return codes


def verdicts_differ(codes: Array) -> Array:
    """Return, for each mutant, whether it has different decided verdicts on different attractors.

    `codes` has shape (attractors, mutants).
    """
    occurs = [(codes == code).any(axis=0) for code in (FAILS, NEUTRAL, INVADES)]
    distinct_verdicts: Array = np.sum(occurs, axis=0)
    return distinct_verdicts > 1


def failure_among(exponents: Array, reasons: Mapping[int, str]) -> str:
    """Return why a mutant has no exponent, for the first such mutant; or "" if all have one.

    A missing exponent is NaN, and -inf is a valid one. `reasons` holds the explanations that are known, by the mutant's
    position.
    """
    if reasons:
        return reasons[min(reasons)]
    if exponents.size and math.isnan(exponents[exponents.argmax()]):  # `argmax` finds a NaN if there is one.
        return "A mutant's growth is not a number."
    return ""


def unresolved_start_reason(attractors: Sequence[Settled]) -> str:
    """Return why one of the extra starts in a search for attractors was unresolved; or "" if none was.

    Such a start may lead to an attractor that is missing. `attractors` are the outcomes of the search. The first is
    that of the scenario's own start, and is not looked at.
    """
    return next((outcome.reason for outcome in attractors[1:] if outcome.kind == "unresolved"), "")


def unresolved_start_notes(reasons: Sequence[str]) -> list[str]:
    """Return at most one note that an attractor may be missing. `reasons` come from `unresolved_start_reason`."""
    for reason in reasons:
        if reason:
            return [f"Some starts led to no attractor, so there may be one on which no mutant was tried. {reason}"]
    return []
