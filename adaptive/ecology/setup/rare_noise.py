"""Find the kinds of noise that one run meets too seldom or too often, by comparison with a far longer sequence.

A *draw* is the noise of one step of a map, or of one season of a flow: a row with a column for each kind of noise. The
*long draw* is the long sequence of draws that serves as the reference. Its values are divided into *classes*: one for
each value of a discrete noise, and one for each interval of a continuous noise. A *spell* is a stretch of consecutive
draws in which a noise stays on one side of its mean.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.model.spec import ModelSpec
from adaptive.ecology.setup.noise import NOISE_BLOCK, NoiseStream

_LONG_STREAM = 1 << 30
"""The number that identifies the long draw's stream of noise. No run uses this stream."""

_TIMES_LONGER = 50
"""The long draw is this many times as long as the run, within `_MIN_BLOCKS` and `_MAX_BLOCKS`.

A longer one would reveal rarer values.
"""

_MIN_BLOCKS = 4
"""The fewest blocks of `NOISE_BLOCK` draws in the long draw, which take a few milliseconds."""

_MAX_BLOCKS = 64
"""The most blocks in the long draw, which bounds its memory."""

_MAX_LEVELS = 256
"""A noise with no more different values than this is discrete, and each value is a class of its own."""

_RARE_SHARE = 1e-3
"""A class is rare if it has at most this share of the long draw, and a run expects at most `_RARE_COUNT` of it."""

_RARE_COUNT = 8
"""If something occurs more often than this in a run, the scatter of the batches measures its effect well enough."""

_MISREPRESENTED = 2.0
"""A run misrepresents a class if its number of draws in that class is too high or too low by more than this factor."""

_BEYOND_CHANCE = 3.5
"""For a continuous noise, a misrepresented class's count must also be off by this many Poisson standard deviations.

A smaller error is made up for by the neighbouring classes, whose values are similar.
"""

_FEW = 2
"""If a run has at most this many draws in a suspect class of a continuous noise, each draw is an `Event` of its own.

The model may have a threshold within the class, so the class's typical value can't stand for so few draws.
"""

_USUAL_TAIL = 0.01
"""The share of a run's draws, at each end of a noise's range, that lies beyond the usual values."""

_USUAL_SPELL_RANK = 3
"""The run's longest *usual* spell is the one of this rank, counted from the longest.

Longer ones are too few to trust.
"""

_LONG_SPELL = 3
"""A spell is rare if it is about this many times as long as the run's longest usual spell (`_USUAL_SPELL_RANK`).

Independent draws hardly ever make such a spell.
"""

_MAX_SPELL = 512
"""The greatest length of a spell that is examined, in draws.

Longer spells distort the run's counts of values so much that the comparison of classes reveals them.
"""

_CACHED_RUNS = 16
"""The number of runs whose `Comparison` is cached. The residents of one analysis mostly meet the same noise."""


class Event(NamedTuple):
    """A class of values, or of spells, whose frequency in a run can't be trusted.

    name: the noise, or the noises that define the class together.
    draws: a typical member of the class, of shape (draws, kinds of noise). Only a spell has more than one draw.
    frequency: the class's number of occurrences in the long draw, divided by that draw's length. It is 0 for an event
        that stands for one particular draw of the run.
    met: the class's number of occurrences in the run.
    discrete: whether the class is one value of a discrete noise. Such a value may be a code, with an effect quite
        unlike that of the values near it.
    """

    name: str
    draws: Array
    frequency: float
    met: int
    discrete: bool = False


class Comparison(NamedTuple):
    """How a run's noise differs from the long draw.

    values, spells: the classes of values, and of spells, that are rare or misrepresented in the run.
    usual: the run's draws at both ends of each noise's usual range, of shape (2 × kinds of noise, kinds of noise).
    """

    values: list[Event]
    spells: list[Event]
    usual: Array


def compare_with_long_draw(spec: ModelSpec, seed: int, run: Array) -> Comparison:
    """Return the events that are rare or misrepresented in the draws of a `run`, of shape (draws, kinds of noise)."""
    blocks = min(max(math.ceil(_TIMES_LONGER * len(run) / NOISE_BLOCK), _MIN_BLOCKS), _MAX_BLOCKS)
    return _long_draw(spec, seed, blocks).compare(run.tobytes())


@functools.lru_cache(maxsize=2)
def _long_draw(spec: ModelSpec, seed: int, blocks: int) -> "_LongDraw":
    """Return the long draw. All the residents of an analysis share one `spec`, and so one draw."""
    return _LongDraw(spec.noise, NoiseStream(spec, seed, _LONG_STREAM).draw(0, blocks * NOISE_BLOCK))


class _Classes:
    """The long draw divided into classes by the value of one noise, or by the combination of several discrete ones.

    Each value of a discrete noise is a class. A continuous noise is cut into intervals: from the median towards each
    extreme, every interval holds half as many draws as the one before.
    """

    def __init__(self, names: tuple[str, ...], columns: list[int], draws: Array) -> None:
        self.columns = columns
        self._name = " with ".join(f"`{names[column]}`" for column in columns)
        values = self._values(draws)
        ordered = np.sort(values)
        is_new = ordered[1:] != ordered[:-1]
        self.discrete = bool(np.count_nonzero(is_new) < _MAX_LEVELS)
        if self.discrete:
            self._edges = ordered[1:][is_new]
        else:
            ranks = 2 ** np.arange(int(math.log2(len(ordered))))
            ranks = np.concatenate([ranks, len(ordered) - ranks])
            tied = ordered[ranks[~is_new[ranks - 1]]]  # A value that recurs is parted from those just above it.
            self._edges = np.union1d(ordered[ranks], np.nextafter(tied, np.inf))
        bounds = np.concatenate([[0], np.searchsorted(ordered, self._edges), [len(ordered)]])
        self._shares = np.diff(bounds) / len(ordered)
        medians = ordered[np.minimum((bounds[:-1] + bounds[1:]) // 2, len(ordered) - 1)]
        if draws.shape[1] == 1:
            self._typical = medians[:, None]
        else:  # The other noises may depend on this one, so they come from the same draw.
            self._typical = draws[[np.argmax(values == median) for median in medians]]

    def _values(self, draws: Array) -> Array:
        """Return one number for each draw.

        Several noises are summed with irrational weights, so combinations differ.
        """
        values: Array = draws[:, self.columns[0]].copy()
        for position, column in enumerate(self.columns[1:], start=1):
            values += math.pi**position * draws[:, column]
        return values

    def events(self, run: Array) -> list[Event]:
        """Return the classes that are rare, or that the draws of `run` misrepresent."""
        classes = np.searchsorted(self._edges, self._values(run), side="right")
        counts = np.bincount(classes, minlength=len(self._shares))
        expected = self._shares * len(run)
        is_rare = (self._shares <= _RARE_SHARE) & (expected <= _RARE_COUNT)
        is_misrepresented = (counts * _MISREPRESENTED < expected) | (counts > expected * _MISREPRESENTED)
        if not self.discrete:
            is_misrepresented &= abs(counts - expected) > _BEYOND_CHANCE * np.sqrt(expected)
        events = []
        for i in np.flatnonzero((is_rare | is_misrepresented) & (self._shares > 0)):
            event = Event(self._name, self._typical[i : i + 1], float(self._shares[i]), int(counts[i]), self.discrete)
            if self.discrete or event.met > _FEW:
                events.append(event)
            else:
                events.append(event._replace(met=0))
                events += [Event(self._name, draw[None], frequency=0.0, met=1) for draw in run[classes == i]]
        return events


class _Spells:
    """The long draw's spells of one noise: the stretches in which it stays above its mean, or doesn't rise above it."""

    def __init__(self, name: str, column: int, draws: Array) -> None:
        self._name = f"`{name}`"
        self._column = column
        self._draws = draws
        self._mean = draws[:, column].mean()
        self._sides = self._find(draws)

    def _find(self, draws: Array) -> list[tuple[Array, Array]]:
        """Return the starts and the lengths of the low spells in `draws`, and then those of the high spells."""
        is_high = draws[:, self._column] > self._mean
        bounds = np.flatnonzero(np.concatenate([[True], is_high[1:] != is_high[:-1], [True]]))
        starts = bounds[:-1]
        lengths = np.diff(bounds)
        first_low = int(is_high[0])
        return [(starts[first::2], lengths[first::2]) for first in (first_low, 1 - first_low)]

    def events(self, run: Array) -> list[Event]:
        """Return, for the low and the high side, the class of spells that far outlast the usual ones of `run`."""
        events = []
        for (starts, lengths), (_, run_lengths) in zip(self._sides, self._find(run), strict=True):
            if len(run_lengths) < _RARE_COUNT:
                continue  # The values themselves are rare.
            shortest = _LONG_SPELL * (np.sort(run_lengths)[-_USUAL_SPELL_RANK] + 1)
            if shortest > _MAX_SPELL:
                continue
            long_spells = np.flatnonzero(lengths >= shortest)
            if long_spells.size:
                typical = long_spells[np.argmin(abs(lengths[long_spells] - lengths[long_spells].mean()))]
                draws = self._draws[starts[typical] :][: min(lengths[typical], _MAX_SPELL)]
                count = int(np.count_nonzero(run_lengths >= shortest))
                events.append(Event(self._name, draws, long_spells.size / len(self._draws), count))
        return events


class _LongDraw:
    """A long sequence of `draws` of the noises with these `names`, with which runs are compared."""

    def __init__(self, names: tuple[str, ...], draws: Array) -> None:
        self._kinds = len(names)
        self._spells = [_Spells(name, column, draws) for column, name in enumerate(names)]
        self._classes = [_Classes(names, [column], draws) for column in range(len(names))]
        discrete_columns = [classes.columns[0] for classes in self._classes if classes.discrete]
        if len(discrete_columns) > 1:  # Common values may be rare together.
            combined = _Classes(names, discrete_columns, draws)
            if combined.discrete:
                self._classes = [combined, *(classes for classes in self._classes if not classes.discrete)]
        self.compare = functools.lru_cache(maxsize=_CACHED_RUNS)(self._compare)

    def _compare(self, run_bytes: bytes) -> Comparison:
        """Compare a run's draws with the long draw. They are given as bytes, so that the result can be cached."""
        run = np.frombuffer(run_bytes).reshape(-1, self._kinds)
        tail = int(_USUAL_TAIL * len(run))
        ends = [tail, len(run) - 1 - tail]
        return Comparison(
            values=[event for classes in self._classes for event in classes.events(run)],
            spells=[event for spells in self._spells for event in spells.events(run)],
            usual=run[np.argpartition(run, ends, axis=0)[ends].ravel()],
        )
