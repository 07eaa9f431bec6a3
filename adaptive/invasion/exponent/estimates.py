"""Estimates with errors, and the verdicts that they support."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.lazy import lazy
from adaptive.ecology.orbits.orbit import Settled
from adaptive.results.verdicts import FAILS, INVADES, NEUTRAL
from adaptive.solvers.growth.batch_means import SIGMAS, judge, pool

ZERO = 1e-11
"""An exponent this small, and known this well, is neutral."""


@dataclass(eq=False)
class Estimates:
    """Long-run means, a column for each, estimated from a row for each batch.

    floor: what rounding and the solver leave uncertain, even with no sampling error.
    reasons: column -> why it could not be found.
    """

    batches: Array
    masses: Array
    floor: Array
    reasons: dict[int, str] = field(default_factory=dict)

    @lazy
    def _pooled(self) -> Array:
        out = np.empty((2, self.batches.shape[1]))
        pool(np.ascontiguousarray(self.batches), self.masses, out)
        return out

    @property
    def mean(self) -> Array:
        return self._pooled[0]  # type: ignore[no-any-return]

    @property
    def stderr(self) -> Array:
        """The error from the scatter of the batches, widened if successive batches are correlated."""
        return self._pooled[1]  # type: ignore[no-any-return]

    @property
    def margin(self) -> Array:
        """How far from zero a mean must be to have a sign."""
        return self.floor + SIGMAS * self.stderr

    @property
    def verdict(self) -> Array:
        return verdicts(self.mean, self.stderr, self.floor)


def disagree(codes: Array) -> Array:
    """For each column of verdicts, whether two of them are decided and differ."""
    seen: Array = np.sum([(codes == code).any(axis=0) for code in (FAILS, NEUTRAL, INVADES)], axis=0)
    return seen > 1


def verdicts(mean: Array, stderr: Array, floor: Array) -> Array:
    codes = np.empty(len(mean), np.int8)
    judge(mean, stderr, floor, codes)
    return codes


def failure_among(exponents: Array, reasons: Mapping[int, str]) -> str:
    """Why some of these mutants have no exponent; empty if all have one. An exponent of -inf is no failure."""
    if reasons:
        return reasons[min(reasons)]
    return "A mutant's growth is not a number." if exponents.size and math.isnan(exponents[exponents.argmax()]) else ""


def lost_start(found: Sequence[Settled]) -> str:
    """Why one of the other starts led to no answer, so that an attractor may be missing; empty if all did."""
    return next((one.reason for one in found[1:] if one.kind == "unresolved"), "")


def lost_start_notes(reasons: Sequence[str]) -> list[str]:
    """A note on the first of these values of `lost_start` that isn't empty."""
    head = "Some starts led to no attractor, so there may be one on which no mutant was tried."
    return [f"{head} {reason}" for reason in reasons if reason][:1]
