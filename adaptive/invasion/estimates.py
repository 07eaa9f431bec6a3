"""Estimates with errors, and the verdicts that they support."""

from dataclasses import dataclass, field

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.lazy import lazy
from adaptive.dynamics.orbit import BATCHES

FAILS, NEUTRAL, INVADES, UNDECIDED, UNDEFINED = -1, 0, 1, 2, 3
VERDICTS = {
    FAILS: "fails",
    NEUTRAL: "neutral",
    INVADES: "invades",
    UNDECIDED: "undecided",
    UNDEFINED: "undecided",
}

SIGMAS = 4.0
"""How many standard errors from zero an exponent must be for its sign to count."""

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
    def mean(self) -> Array:
        # Summed row by row: a matrix product's rounding would depend on the number of columns.
        total: Array = np.add.accumulate(self.batches * self.masses[:, None])[-1] / self.masses.sum()
        return total

    @lazy
    def stderr(self) -> Array:
        """The error from the scatter of the batches, widened if successive batches are correlated."""
        count = len(self.batches)
        with np.errstate(invalid="ignore", divide="ignore"):
            centred = self.batches - self.mean
            squares = np.add.accumulate(centred * centred)[-1]
            variance = squares / (count * max(count - 1, 1)) * (count > 1)
            if count >= BATCHES:
                lagged = np.add.accumulate(centred[1:] * centred[:-1])[-1]
                memory = np.clip(lagged / (squares + 1e-300), 0, 0.9)
                variance *= (1 + memory) / (1 - memory)
        return np.where(self.mean == -np.inf, 0.0, np.sqrt(variance))

    @property
    def margin(self) -> Array:
        """How far from zero a mean must be to have a sign."""
        return self.floor + SIGMAS * self.stderr

    @property
    def verdict(self) -> Array:
        return verdicts(self.mean, self.stderr, self.floor)


def disagree(codes: Array) -> Array:
    """For each column of verdicts, whether two of them are decided and differ."""
    seen: Array = sum(
        (codes == code).any(axis=0).astype(int) for code in (FAILS, NEUTRAL, INVADES)
    ) + np.zeros(1)
    return seen > 1


def verdicts(mean: Array, stderr: Array, floor: Array) -> Array:
    codes = np.full(len(mean), UNDECIDED, np.int8)
    signed = abs(mean) > floor + SIGMAS * stderr
    codes[signed] = np.sign(mean[signed])
    codes[(abs(mean) <= floor) & (stderr <= floor)] = NEUTRAL
    codes[np.isnan(mean)] = UNDEFINED
    return codes
