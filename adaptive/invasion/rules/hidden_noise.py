"""Hidden noise, which is noise that no cue shows, and fresh draws of it at the states of an attractor.

Hidden noise can be drawn again without changing what a mutant knows, if it is independent from step to step. It may
depend on one kind of noise that the cues do show in the same step, which is called its forecast. The draws come from a
long simulated series of noise, the pool. If there is a forecast, they come from the pool's steps that have a similar
forecast.

A column here is the position of one kind of noise among all that the model declares.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.ecology.orbits import stability
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.noise import NOISE_BLOCK
from adaptive.ecology.setup.study import Study

_PROBED_ROWS = 2000
"""The most rows of an attractor in which noise is changed, to see whether a cue changes with it."""

_SAME_CUE = 1e-9
"""Two values of a cue are the same if they differ by at most this share, which allows for rounding."""

_POOL_STEPS = 32 * NOISE_BLOCK
"""The number of steps of noise in the pool, about two million. Fewer would add to the error of an ESS test's bound."""

_POOL_STREAM = 2000
"""The index of the pool's random stream, which is independent of the stream that made the attractor."""

_TESTED_STEPS = 4 * NOISE_BLOCK
"""The number of steps, at the start of the pool, that are tested for dependence. More would detect weaker effects."""

_LAGS = (*range(1, 25), *(round(24 * 1.5**k) for k in range(1, 14)))
"""The lags at which dependence is tested, in steps: each up to 24, and then ever sparser ones up to about 4,700."""

_TEST_CLASSES = 8
"""The number of classes into which each kind of noise is sorted, for a test of dependence."""

_MAX_JOINT_COLUMNS = 3
"""The most kinds of shown noise whose combination is tested. Each multiplies the cells of the contingency table."""

_MIN_EXPECTED_COUNT = 5.0
"""The least expected count by which a term of χ² is divided, so that rare cells don't dominate the sum."""

_CRITICAL_DEVIATIONS = 7
"""Noise is dependent if χ² exceeds its mean by this many standard deviations, and by `_CRITICAL_MARGIN` as well.

The level is so strict because independent noise must pass every one of some hundreds of tests.
"""

_CRITICAL_MARGIN = 30
"""A margin that is added to the critical value of χ², whose tail is far from normal with few degrees of freedom."""

_FORECAST_CLASSES = 128
"""The number of classes into which a forecast's values are sorted.

Differences within a class are ignored. Knowing them would add only about 1e-5 per step to a mutant's exponent.
"""


class NoiseOutcomes(NamedTuple):
    """A large sample of the hidden noise, divided by the class of the forecast that came with it.

    forecast: the column of the shown noise on which the hidden noise depends. If it is None, there is one class.
    edges: the values of the forecast that separate one class from the next.
    draws: for each class, the hidden values in lexical order, of shape (draws, hidden columns).
    """

    forecast: int | None
    edges: Array
    draws: list[Array]

    @property
    def size(self) -> int:
        """The number of draws in all classes."""
        return sum(map(len, self.draws))


def hidden_columns(community: Community, rows: Array) -> list[int]:
    """Return the columns of the noise whose values change no cue, in these rows of an attractor."""
    all_columns = range(len(community.spec.noise))
    if not all_columns or not community.spec.defines("cues"):  # The default cues are the states and the time.
        return list(all_columns)
    rows = rows[evenly_spaced_indices(len(rows), _PROBED_ROWS)]
    hidden = []
    for column in all_columns:
        column_in_row = community.layout.noise.start + column
        changed_rows = rows.copy()
        changed_rows[:, column_in_row] = np.roll(rows[:, column_in_row], 1)
        stability.outcomes(community, changed_rows)
        if same_cues(community, rows, changed_rows):
            hidden.append(column)
    return hidden


def same_cues(community: Community, rows: Array, other_rows: Array) -> bool:
    """True if each of `rows` has the same cues as its counterpart in `other_rows`."""
    cues = community.cues(rows)
    other_cues = community.cues(other_rows)
    return all(np.allclose(cues[name], other_cues[name], rtol=_SAME_CUE, atol=0) for name in cues)


def outcomes_of(study: Study, hidden: list[int]) -> NoiseOutcomes | str:
    """Return the sample from which the `hidden` columns can be drawn again; or a clause that says why they can't be."""
    if study.spec.continuous:
        return "in a flow the states soon show the season's noise"
    pool = study.with_stream(_POOL_STREAM).noise.draw(0, _POOL_STEPS)
    tested = pool[:_TESTED_STEPS]
    classes = [np.searchsorted(_class_edges(values, _TEST_CLASSES), values) for values in tested.T]
    for column, any_column, lag in itertools.product(hidden, range(len(classes)), _LAGS):
        if _dependent(classes[column][lag:], classes[any_column][:-lag]):
            return "the noise is correlated from step to step"

    def predicts_hidden(shown_classes: Array) -> bool:
        return any(_dependent(classes[column], shown_classes) for column in hidden)

    shown = [column for column in range(len(classes)) if column not in hidden]
    forecasts = [column for column in shown if predicts_hidden(classes[column])]
    depends_on_several = len(forecasts) > 1
    if not forecasts and len(shown) > 1:  # Several kinds may tell together what none does alone.
        joint_classes = sum(classes[column] * _TEST_CLASSES**k for k, column in enumerate(shown[:_MAX_JOINT_COLUMNS]))
        depends_on_several = predicts_hidden(np.asarray(joint_classes))
    if depends_on_several:
        return "the hidden noise depends on several cues"
    if not forecasts:
        return NoiseOutcomes(forecast=None, edges=np.zeros(0), draws=[_sorted_rows(pool[:, hidden])])

    (forecast,) = forecasts
    edges = _class_edges(tested[:, forecast], _FORECAST_CLASSES)
    forecast_classes = np.searchsorted(edges, pool[:, forecast]).astype(np.int16)  # Small integers sort quickly.
    hidden_by_class = pool[np.argsort(forecast_classes, kind="stable")][:, hidden]
    class_ends = np.cumsum(np.bincount(forecast_classes))
    return NoiseOutcomes(forecast, edges, [_sorted_rows(part) for part in np.split(hidden_by_class, class_ends[:-1])])


def _sorted_rows(draws: Array) -> Array:
    """Return the rows of a matrix in lexical order."""
    if draws.shape[1] == 1:
        return np.sort(draws, axis=0)
    return np.asarray(draws[np.lexsort(draws.T[::-1])])


def _class_edges(values: Array, max_classes: int) -> Array:
    """Return the edges that divide `values` into classes that are about equally full, and never empty.

    The edges are the upper ends of all the classes except the last.
    """
    upper_ends = np.unique(values)
    if len(upper_ends) > max_classes:
        upper_ends = np.unique(np.quantile(values, np.arange(1, max_classes + 1) / max_classes, method="lower"))
    return np.asarray(upper_ends[:-1])


def _dependent(classes: Array, other_classes: Array) -> bool:
    """True if Pearson's χ² test finds two equally long series of class numbers to be dependent."""
    height = classes.max() + 1
    width = other_classes.max() + 1
    counts = np.bincount(classes * width + other_classes, minlength=height * width).reshape(height, width)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(classes)
    chi_squared = ((counts - expected) ** 2 / np.maximum(expected, _MIN_EXPECTED_COUNT)).sum()
    freedom = (height - 1) * (width - 1)
    return bool(chi_squared > freedom + _CRITICAL_DEVIATIONS * math.sqrt(2 * freedom) + _CRITICAL_MARGIN)


def draw_again(outcomes: NoiseOutcomes, noise: Array, strata: int) -> tuple[Array, Array]:
    """Return values that the hidden noise might have had at each of some states, and their chances.

    `noise` is all the noise that those states did have, of shape (states, columns). The results have the shapes
    (states, draws, hidden columns) and (states, draws).

    If the hidden noise has no more distinct values than `strata`, all are taken. Otherwise its distribution is cut into
    that many equally likely strata, and one value is drawn from each.
    """
    forecast_classes = np.zeros(len(noise), int)
    if outcomes.forecast is not None:
        forecast_classes = np.searchsorted(outcomes.edges, noise[:, outcomes.forecast])
    distinct_by_class = [_first_of_each_value(sample) for sample in outcomes.draws]
    count = min(max(map(len, distinct_by_class)), strata)
    values = np.empty((len(noise), count, outcomes.draws[0].shape[1]))
    chances = np.full((len(noise), count), 1 / count)
    rng = np.random.default_rng(0)
    for forecast_class, (sample, distinct) in enumerate(zip(outcomes.draws, distinct_by_class, strict=True)):
        states = np.flatnonzero(forecast_classes == forecast_class)
        if len(distinct) > strata:
            places_in_strata = np.arange(count) + rng.random((len(states), count))
            values[states] = sample[(places_in_strata * len(sample) / count).astype(int)]
        else:
            # A class with fewer values than `count` repeats some, and the copies of a value share its chance.
            taken = np.arange(count) % len(distinct)
            frequencies = np.diff(distinct, append=len(sample)) / len(sample)
            values[states] = sample[distinct[taken]]
            chances[states] = (frequencies / np.bincount(taken))[taken]
    return values, chances


def _first_of_each_value(sorted_rows: Array) -> Array:
    """Return the index at which each distinct row of a sorted matrix first occurs."""
    differs_from_previous = np.diff(sorted_rows, axis=0).any(axis=1)
    return np.flatnonzero(np.append(True, differs_from_previous))
