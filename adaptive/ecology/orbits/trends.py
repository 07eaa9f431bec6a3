"""Telling troughs from extinction, transients from attractors, and chaos from tori."""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits.orbit import Settled, bump
from adaptive.ecology.setup.community import Community
from adaptive.solvers.orbits.statistics import strays, summarise, watch

_SLOWING = 0.7
_STILL = 1e-8
"""A coordinate is coming to rest if its change from quarter to quarter shrinks by the first, or is below the second."""
_FAR = 300.0
"""A class this far below the fullest, in log density, and still falling, will not matter again."""


class Quarters:
    """The least, greatest, mean and variance of each coordinate in each quarter of a run."""

    def __init__(self, rows: Array, size: int) -> None:
        stats = np.empty((6, 4, size))
        summarise(rows, stats)
        self.low, self.high, self.mean, self.variance, first, last = stats
        self.last = last[3]
        self.late_change = last[3] - first[3]

    def falling(self) -> Array:
        falls: Array = (self.high[1:] < self.high[:-1]).all(axis=0) & (self.late_change < 0)
        return falls

    def rising(self) -> Array:
        rises: Array = (self.low[1:] > self.low[:-1]).all(axis=0) & (self.low[3] - self.low[0] > 1e-3)
        return np.asarray(rises | ((self.late_change > 1) & (self.high[3] < self.high[0] - 20)))

    def creeping(self) -> Array:
        """Which move on one way without slowing, however slowly, as hosts do that recover from an epidemic."""
        moves = np.diff([self.low, self.high], axis=1)
        one_way = (moves * moves[0, 0] > 0).all(axis=(0, 1))
        steady = (abs(moves[:, 2]) > np.maximum(_SLOWING * abs(moves[:, 1]), _STILL)).all(axis=0)
        return np.asarray(one_way & steady)

    def stationary(self) -> bool:
        """Whether the quarters differ little, beside the fluctuation within them."""
        return bool(steady(self.mean, self.variance).all())


def steady(means: Array, variances: Array) -> Array:
    """The test of `Quarters.stationary`, for each column of the quarters' means and variances."""
    return np.asarray(((means - means.sum(axis=0) / 4) ** 2).sum(axis=0) <= 0.2 * variances.sum(axis=0) + 1e-14)


class Decline:
    """Watches for densities that are falling for good.

    A density is lost only if it fell through a whole run, is far below the most that its species has
    reached, and nothing else is still on the move that could bring it back.
    """

    def __init__(self, community: Community, z: Array) -> None:
        self._kin = community.layout.kin
        self._arrays = community.layout.arrays
        self.peaks = z.copy()
        self._continuous = community.spec.continuous
        self.depths = np.zeros(len(z))
        """How far each log density ended below the peak of its kind; 0 for what is absent or signed."""

    def note(self, rows: Array) -> float:
        """Take in a run, and return the greatest depth."""
        deepest = watch(rows, self._kin, self.peaks, self.depths)
        for array in self._arrays:  # An array's tails are always deep. Its fullest class speaks for it.
            self.depths[array] = self.depths[array][np.argmax(rows[-1, 1:][array])]
        return float(self.depths.max()) if self._arrays else deepest

    def whole(self, lost: Array, z: Array) -> Array | None:
        """`lost`, with each array lost altogether or not at all; None if nothing is."""
        for array in self._arrays:
            lost[array] = lost[array][np.argmax(z[array])]
        return lost if lost.any() else None

    def _emptied_classes(self, rows: Array) -> Array | None:
        """The classes of a flow's arrays that nothing feeds. A map's underflow to nothing by themselves."""
        z = rows[-1, 1 : 1 + len(self.depths)]
        far = np.zeros(len(self.depths), bool)
        for array in self._arrays:
            far[array] = (z[array] > ABSENT) & (z[array] < z[array].max() - _FAR) & (self._kin[array] >= 0)
        if not far.any():
            return None
        run = Quarters(rows, len(z))
        far &= run.falling() & (run.late_change < -1)
        return far if far.any() else None

    def lost(self, rows: Array, deep: float) -> Array | None:
        if self._continuous and self._arrays and (emptied := self._emptied_classes(rows)) is not None:
            return emptied
        if self.note(rows) <= deep:
            return None
        run = Quarters(rows, len(self.depths))
        sunk = self.depths - (run.high[3] - run.last) > deep
        falling = run.falling()
        moving = run.rising() | (~sunk & (run.creeping() | (falling & (run.high[0] - run.high[3] > 1))))
        return None if moving.any() else self.whole(sunk & falling, rows[-1, 1:])


def lost_year_classes(community: Community, rows: Array, z: Array, deep: float) -> Array | None:
    """The coordinates of `z` that hold a year class which the others are excluding.

    Such a class moves from stage to stage, so no one stage declines. Ranking the stages at each step shows it.
    """
    lost = np.zeros(len(z), bool)
    for place in community.layout.places:
        first = place.stages.start
        count = len(place.stages)
        if count == 1 or max(last := z[first : first + count].tolist()) - min(last) < deep:
            continue
        logs = rows[:, 1 + first : 1 + first + count]
        ranked = np.sort(logs, axis=1)
        gaps = np.where(ranked > ABSENT, ranked - ranked[:, -1:], ABSENT)
        run = Quarters(np.column_stack([rows[:, 0], gaps]), count)
        gone = run.falling() & (run.high[3] < -deep)
        if gone.any() and not run.rising().any():
            moves = np.ptp(np.argsort(logs[-2 * count :], axis=1), axis=0) > 0
            lost[first + np.argsort(z[first : first + count])[gone & moves]] = True
    return lost if lost.any() else None


def steady_shares(community: Community, rows: Array) -> bool:
    """Whether no type is gaining on another, which large fluctuations could hide in the densities."""
    for species in (s for s, count in enumerate(community.layout.counts) if count > 1):
        types = [k for k in community.layout.types(species) if community.present(rows[-1, 1:], k)]
        if len(types) > 1:
            sizes = np.column_stack([community.log_density(rows, k) for k in types])
            shares = np.column_stack([rows[:, 0], sizes - np.logaddexp.reduce(sizes, axis=1)[:, None]])
            if not Quarters(shares, len(types)).stationary():
                return False
    return True


def is_chaotic(stretch: Array, margin: float = 3.0) -> bool:
    """Whether neighbouring orbits diverged beyond doubt, and were still diverging at the end."""
    blocks = stretch.tolist()
    total = sum(blocks)
    error = math.dist(blocks, [total / len(blocks)] * len(blocks))
    return bool(total > max(12.0, margin * error) and sum(blocks[-len(blocks) // 8 :]) > 0)


def is_torus(rows: Array, size: int, stretch: Array) -> bool:
    """Whether neighbouring orbits kept their distance, and the orbit neither grew nor shrank."""
    if abs(stretch.sum()) > 12:
        return False
    half = len(rows) // 2
    weights = bump(half) / half
    points = rows[:, 1 : 1 + size]
    points = np.where(points > ABSENT, points - points.max(axis=0), 0.0)
    halves = [points[:half], points[half : 2 * half]]
    means = [weights @ part for part in halves]
    before, after = (np.sqrt(weights @ (part - mean) ** 2) for part, mean in zip(halves, means, strict=True))
    change = np.maximum(abs(before - after), abs(means[0] - means[1]))
    return bool(before.max() > 1e-6 and (change <= 5e-4 * before + 1e-9).all())


def resembles(rows: Array, known: Settled) -> bool:
    """Whether a run lies on an irregular attractor that is already known, and roams most of it."""
    cloud = known.sample.rows
    size = known.community.layout.size
    extent = known.extent
    if strays(rows[len(rows) // 2 :], cloud, (0.02 if size < 3 else 0.06) * extent + 1e-6, 40) > 4:
        return False
    return strays(cloud, rows, 0.25 * extent + 1e-6, 40) <= 8


def same_attractor(a: Settled, b: Settled) -> bool:
    if not (a.alive and b.alive):
        gone = a.kind != "extinct" or np.array_equal(a.end.z <= ABSENT, b.end.z <= ABSENT)
        return a.kind == b.kind and a.failed == b.failed and gone
    if a.sample.repeats != b.sample.repeats:
        return False
    if not a.sample.repeats:
        return resembles(a.sample.rows, b)
    if abs((a.period or 0) - (b.period or 0)) > 1e-4 * (a.period or 0):
        return False
    sampled = a.community.spec.continuous and a.kind == "cycle"
    extent = a.extent
    close = (abs(a.box - b.box) <= 1e-5 + 1e-3 * sampled * extent).all()
    return bool(close) and strays(a.sample.rows, b.sample.rows, 1e-5 + 0.05 * sampled * extent, 8) == 0
