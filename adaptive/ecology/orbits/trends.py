"""Statistical tests on a run: for trends, for stationarity, for chaos and for quasiperiodicity.

Distances are between coordinates, most of which are log densities. A `divergence` is the log growth of the distance to
a neighbouring orbit, in each of several equal blocks of a run.
"""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits.orbit import bump
from adaptive.ecology.setup.community import Community
from adaptive.solvers.orbits.statistics import summarise_quarters

_MIN_RISE = 1e-3
"""A coordinate is rising only if its minimum in a run's last quarter exceeds that in the first by more than this."""

_TROUGH_DEPTH = 20.0
"""A coordinate is in a trough if its greatest value in the last quarter is this far below that in the first."""

_MIN_RECOVERY = 1.0
"""A coordinate in a trough is recovering if it gains more than this during the last quarter."""

_SLOWING = 0.7
"""A coordinate is coming to rest if its last change between quarters is at most this share of the change before."""

_STILL = 1e-8
"""A change from quarter to quarter that is no larger than this may be only numerical error."""

_MAX_VARIANCE_RATIO = 0.2
"""In a stationary run, the variance between the quarters' means is at most this share of that within a quarter."""

_VARIANCE_FLOOR = 1e-14
"""The sum of squares between the quarters' means that is always allowed, so that a constant coordinate passes."""

_CHAOTIC_DIVERGENCE = 12.0
"""The log divergence over a whole run above which the run may be chaotic, and is not quasiperiodic.

On a torus the distance between orbits can grow in proportion to time, but hardly by e^12, which is over 100,000.
"""

_CHAOS_MARGIN = 3.0
"""The default number of standard errors by which the divergence must exceed 0 for a run to count as chaotic."""

_MIN_TORUS_SPREAD = 1e-6
"""On a torus, some coordinate's standard deviation is above this. A narrower orbit is taken for a transient."""

_TORUS_DRIFT = 5e-4
"""On a torus, the most by which a coordinate's mean or standard deviation may differ between the halves of a run.

It is a share of the coordinate's standard deviation.
"""

_TORUS_DRIFT_FLOOR = 1e-9
"""The change between the halves of a run that is always allowed, so that a constant coordinate passes."""


class Quarters:
    """Statistics of each coordinate in each quarter of a run. Each of `rows` has a time and then `size` coordinates.

    low, high, mean, variance: the statistics, with the shape (4, size).
    last: the coordinates at the end of the run.
    late_change: their change during the last quarter.
    """

    def __init__(self, rows: Array, size: int) -> None:
        statistics = np.empty((6, 4, size))
        summarise_quarters(rows, statistics)
        self.low, self.high, self.mean, self.variance, first, last = statistics
        self.last = last[3]
        self.late_change = last[3] - first[3]

    def falling(self) -> Array:
        """Return a mask of the coordinates whose maximum fell from each quarter to the next, and that still fall."""
        maximum_falls = (self.high[1:] < self.high[:-1]).all(axis=0)
        return np.asarray(maximum_falls & (self.late_change < 0))

    def rising(self) -> Array:
        """Return a mask of the coordinates whose minimum rose in every quarter, or that recover from a deep trough."""
        minimum_rises = (self.low[1:] > self.low[:-1]).all(axis=0) & (self.low[3] - self.low[0] > _MIN_RISE)
        recovering = (self.late_change > _MIN_RECOVERY) & (self.high[3] < self.high[0] - _TROUGH_DEPTH)
        return np.asarray(minimum_rises | recovering)

    def creeping(self) -> Array:
        """Return a mask of the coordinates that move one way without slowing, as hosts do after an epidemic."""
        # The axes are the minimum or maximum, the three changes between quarters, and the coordinate.
        changes = np.diff([self.low, self.high], axis=1)
        one_way = (changes * changes[0, 0] > 0).all(axis=(0, 1))
        not_slowing = (abs(changes[:, 2]) > np.maximum(_SLOWING * abs(changes[:, 1]), _STILL)).all(axis=0)
        return np.asarray(one_way & not_slowing)

    def stationary(self) -> bool:
        """True if every coordinate's mean differs little between quarters, compared with its variance within them."""
        return bool(stationary_mask(self.mean, self.variance).all())


def stationary_mask(means: Array, variances: Array) -> Array:
    """Return a mask of the series that are stationary: they vary far less between quarters than within them.

    `means` and `variances` are those of each quarter, with the shape (4, series).
    """
    between = ((means - means.sum(axis=0) / 4) ** 2).sum(axis=0)
    within = variances.sum(axis=0)
    return np.asarray(between <= _MAX_VARIANCE_RATIO * within + _VARIANCE_FLOOR)


def has_stationary_shares(community: Community, rows: Array) -> bool:
    """True if no type's share of its species shows a trend in `rows`. Fluctuating densities can hide such a trend."""
    layout = community.layout
    end = layout.state(rows[-1])
    for species, count in enumerate(layout.counts):
        if count == 1:
            continue
        types = [k for k in layout.types(species) if community.present(end, k)]
        if len(types) <= 1:
            continue
        log_densities = np.column_stack([community.log_density(rows, k) for k in types])
        log_shares = log_densities - np.logaddexp.reduce(log_densities, axis=1)[:, None]
        if not Quarters(np.column_stack([rows[:, 0], log_shares]), len(types)).stationary():
            return False
    return True


def is_chaotic(divergence: Array, margin: float = _CHAOS_MARGIN) -> bool:
    """True if a neighbouring orbit diverged far, by over `margin` standard errors, and still did in the last eighth.

    `divergence` is the log growth of its distance in each block of the run.
    """
    blocks = divergence.tolist()
    total = sum(blocks)
    mean = total / len(blocks)
    error_of_total = math.dist(blocks, [mean] * len(blocks))
    last_eighth = blocks[-len(blocks) // 8 :]
    return bool(total > max(_CHAOTIC_DIVERGENCE, margin * error_of_total) and sum(last_eighth) > 0)


def is_torus(states: Array, divergence: Array) -> bool:
    """True if a neighbouring orbit kept its distance, and the run's two halves agree in their means and spreads.

    `states` has the shape (times, size). `divergence` is the log growth of that distance in each block of the run.
    """
    if abs(divergence.sum()) > _CHAOTIC_DIVERGENCE:
        return False
    below_maximum = np.where(states > ABSENT, states - states.max(axis=0), 0.0)
    half = len(states) // 2
    weights = bump(half) / half
    first_mean, first_spread = _mean_and_spread(below_maximum[:half], weights)
    second_mean, second_spread = _mean_and_spread(below_maximum[half : 2 * half], weights)
    drift = np.maximum(abs(first_spread - second_spread), abs(first_mean - second_mean))
    oscillates = first_spread.max() > _MIN_TORUS_SPREAD
    return bool(oscillates and (drift <= _TORUS_DRIFT * first_spread + _TORUS_DRIFT_FLOOR).all())


def _mean_and_spread(states: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of each column of `states`, with `weights` that sum to 1."""
    mean = weights @ states
    return mean, np.sqrt(weights @ (states - mean) ** 2)
