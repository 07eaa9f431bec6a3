"""The method of batch means: compiled loops from the means of a run's batches to one mean, its error and its sign."""

import math

from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import Codes, Matrix, Vector
from adaptive.results.verdicts import FAILS, INVADES, NEUTRAL, UNDECIDED, UNDEFINED

BATCHES = 32
"""The number of batches in a long run. From fewer, the correlation between them can't be estimated."""

SIGMAS = 4.0
"""How many standard errors from zero an exponent must be for its sign to count."""

_MAX_CORRELATION = 0.9
"""The cap on the estimated correlation between successive batches. At the cap, the variance is multiplied by 19."""


@loop
def pool_batches(rows: Matrix, masses: Vector, out: Matrix) -> None:
    """Write the weighted mean of each column of `rows` to `out[0]`, and its standard error to `out[1]`.

    `rows` has the batches' means, shape (batches, columns), and `masses` has their weights. With at least `BATCHES`
    batches, a positive correlation between successive ones widens the error, as for a first-order autoregression.
    The error is 0 for a single batch, and for a mean of -inf.
    """
    count = len(rows)
    for j in range(rows.shape[1]):
        total = 0.0
        mass = 0.0
        for b in range(count):
            total += rows[b, j] * masses[b]
            mass += masses[b]
        mean = total / mass

        squares = 0.0
        lagged_products = 0.0
        previous = 0.0
        for b in range(count):
            deviation = rows[b, j] - mean
            squares += deviation**2
            lagged_products += deviation * previous
            previous = deviation
        correlation = 0.0
        if count >= BATCHES and lagged_products > 0:
            correlation = min(lagged_products / squares, _MAX_CORRELATION)
        if count > 1:
            variance = squares / (count * (count - 1)) * (1 + correlation) / (1 - correlation)
        else:
            variance = 0.0 if squares < math.inf else math.nan
        out[0, j] = mean
        out[1, j] = 0.0 if mean == -math.inf else math.sqrt(variance)


@loop
def write_verdicts(mean: Vector, stderr: Vector, floor: Vector, codes: Codes) -> None:
    """Write each exponent's verdict, one of `results.verdicts`, to `codes`. All the arrays have the shape (exponents,).

    `floor` is what rounding and the solver leave uncertain. An exponent is neutral only if both its mean and its
    standard error are within that.
    """
    for j in range(len(mean)):
        if abs(mean[j]) > floor[j] + SIGMAS * stderr[j]:
            codes[j] = INVADES if mean[j] > 0 else FAILS
        elif abs(mean[j]) <= floor[j] and stderr[j] <= floor[j]:
            codes[j] = NEUTRAL
        else:
            codes[j] = UNDEFINED if math.isnan(mean[j]) else UNDECIDED
