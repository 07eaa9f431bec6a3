"""Noise that the cues don't show, and whether it can be drawn again without changing what a mutant knows.

It can if it is independent from step to step. It may depend on noise that the cues do show in the same step, as an
outcome does on its forecast, and is then drawn from the years with a like forecast.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array, thinned
from adaptive.ecology.orbits import stability
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.noise import NOISE_BLOCK
from adaptive.ecology.setup.study import Study

_POOL = 32 * NOISE_BLOCK
_TESTED = 4 * NOISE_BLOCK
_POOL_STREAM = 2000
_LAGS = (*range(1, 25), *(round(24 * 1.5**k) for k in range(1, 14)))
_CLASSES = 8
"""How many classes each kind of noise is sorted into, to test for dependence."""
_CONDITIONS = 128
"""How many classes a forecast is sorted into. What it says within one is worth about 1e-5 a step."""
_PROBED = 2000


class NoiseOutcomes(NamedTuple):
    """The values that hidden noise takes, sorted by the class of what is shown.

    hidden, shown: columns of the noise. `shown` is None if the hidden doesn't depend on any.
    edges: the upper ends of the classes. `draws` has each one's values, in order of the first hidden column.
    """

    hidden: list[int]
    shown: int | None
    edges: Array
    draws: list[Array]

    @property
    def size(self) -> int:
        return sum(map(len, self.draws))


def unseen_columns(community: Community, rows: Array) -> list[int]:
    """The kinds of noise whose value changes no cue in these rows."""
    spec = community.spec
    layout = community.layout
    if not spec.defines("cues"):
        return list(range(len(spec.noise)))
    rows = rows[thinned(len(rows), _PROBED)]
    unseen = []
    for i in range(len(spec.noise)):
        shuffled = rows.copy()
        shuffled[:, layout.noise.start + i] = np.roll(rows[:, layout.noise.start + i], 1)
        stability.outcomes(community, shuffled)
        if same_cues(community, rows, shuffled):
            unseen.append(i)
    return unseen


def same_cues(community: Community, rows: Array, others: Array) -> bool:
    theirs = community.cues(others)
    return all(np.allclose(values, theirs[name], rtol=1e-9, atol=0) for name, values in community.cues(rows).items())


def outcomes_of(study: Study, hidden: list[int]) -> NoiseOutcomes | str:
    """How these columns can be drawn again; or why they can't."""
    if study.spec.continuous:
        return "in a flow the states soon show the season's noise"
    pool = study.with_stream(_POOL_STREAM).noise.draw(0, _POOL)
    classes = [_classify(column, _CLASSES) for column in pool[:_TESTED].T]
    for i, other, lag in itertools.product(hidden, classes, _LAGS):
        if _dependent(classes[i][lag:], other[:-lag]):
            return "the noise is correlated from step to step"
    shown = [j for j in range(len(classes)) if j not in hidden]
    telling = [j for j in shown if any(_dependent(classes[i], classes[j]) for i in hidden)]
    joint = np.asarray(sum(classes[j] * _CLASSES**k for k, j in enumerate(shown[:3])))
    if len(telling) > 1 or (not telling and len(shown) > 1 and any(_dependent(classes[i], joint) for i in hidden)):
        return "the hidden noise depends on several cues"
    if not telling:
        return NoiseOutcomes(hidden, None, np.zeros(0), [_in_order(pool[:, hidden])])
    edges = _edges(pool[:_TESTED, telling[0]], _CONDITIONS)
    which = np.searchsorted(edges, pool[:, telling[0]]).astype(np.int16)
    parts = np.split(pool[np.argsort(which, kind="stable")][:, hidden], np.cumsum(np.bincount(which))[:-1])
    return NoiseOutcomes(hidden, telling[0], edges, [_in_order(part) for part in parts])


def _in_order(draws: Array) -> Array:
    return np.sort(draws, axis=0) if draws.shape[1] == 1 else draws[np.lexsort(draws.T[::-1])]


def _edges(values: Array, most: int) -> Array:
    """The upper ends of all but the last of some classes that are about equally full, and none empty."""
    distinct = np.unique(values)
    if len(distinct) > most:
        distinct = np.unique(np.quantile(values, np.arange(1, most + 1) / most, method="lower"))
    return np.asarray(distinct[:-1])


def _classify(values: Array, most: int) -> Array:
    return np.searchsorted(_edges(values, most), values)


def _dependent(first: Array, second: Array) -> bool:
    """Pearson's test, at a level that independent noise passes in all of some hundreds of tests."""
    width = second.max() + 1
    counts = np.bincount(first * width + second, minlength=(first.max() + 1) * width).reshape(-1, width)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(first)
    freedom = (len(counts) - 1) * (width - 1)
    statistic = ((counts - expected) ** 2 / np.maximum(expected, 5.0)).sum()
    return bool(statistic > freedom + 7 * math.sqrt(2 * freedom) + 30)


def redraws(outcomes: NoiseOutcomes, noise: Array, most: int) -> tuple[Array, Array]:
    """For each row of `noise`, some values of its hidden columns and their chances.

    A few distinct values are all taken. Otherwise there is one at random from each of `most` equal strata.
    """
    which = np.zeros(len(noise), int)
    if outcomes.shown is not None:
        which = np.searchsorted(outcomes.edges, noise[:, outcomes.shown])
    firsts = [np.flatnonzero(np.append(True, np.diff(draws, axis=0).any(axis=1))) for draws in outcomes.draws]
    count = min(max(map(len, firsts)), most)
    values = np.empty((len(noise), count, len(outcomes.hidden)))
    chances = np.full((len(noise), count), 1 / count)
    rng = np.random.default_rng(0)
    for k, (draws, first) in enumerate(zip(outcomes.draws, firsts, strict=True)):
        own = np.flatnonzero(which == k)
        if len(first) > most:
            values[own] = draws[((np.arange(count) + rng.random((len(own), count))) * len(draws) / count).astype(int)]
            continue
        repeated = np.arange(count) % len(first)
        values[own] = draws[first[repeated]]
        chances[own] = (np.diff(first, append=len(draws)) / len(draws) / np.bincount(repeated))[repeated]
    return values, chances
