"""Seeded streams of environmental noise."""

import functools

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.model.spec import ModelSpec

NOISE_BLOCK = 1 << 16
"""The number of steps whose noise is drawn at once.

Each such block has its own seed, so blocks can be drawn in any order.
"""

_CACHED_BLOCKS = 32
"""The number of blocks that a stream keeps in memory, so that all residents of an analysis can reuse the draws."""


class NoiseStream:
    """An endless sequence of a model's noise, which depends only on the seed and the stream's number."""

    def __init__(self, spec: ModelSpec, seed: int, stream: int) -> None:
        self._spec = spec

        @functools.lru_cache(maxsize=_CACHED_BLOCKS)
        def block(number: int) -> Array:
            drawn = spec.draw((seed, stream, number), NOISE_BLOCK)
            return np.column_stack([drawn[name] for name in spec.noise])

        self._block = block

    def draw(self, first: int, count: int) -> Array:
        """Return the noise of `count` steps of a map, or seasons of a flow, from number `first` on.

        The shape is (count, kinds of noise), or (0, 0) if the model has no noise.
        """
        spec = self._spec
        if not spec.noise:
            return np.zeros((0, 0))
        drawn = self._stretch(first, count)
        if spec.resampled and not spec.continuous:
            # The last column chooses a year of the record, and that choice must last for all steps of a season.
            seasons = np.arange(first, first + count) // int(spec.season or 1)
            years = self._stretch(int(seasons[0]), int(seasons[-1] - seasons[0]) + 1)[:, -1]
            drawn[:, -1] = years[seasons - seasons[0]]
        return drawn

    def _stretch(self, first: int, count: int) -> Array:
        """Return a copy of `count` rows of the stream, which may lie in several blocks."""
        stop = first + count
        parts = []
        for number in range(first // NOISE_BLOCK, (stop - 1) // NOISE_BLOCK + 1):
            offset = number * NOISE_BLOCK
            parts.append(self._block(number)[max(first - offset, 0) : stop - offset])
        return np.concatenate(parts)


class ScriptedNoise(NoiseStream):
    """A stream that repeats the given `draws`, of shape (draws, kinds of noise), for ever."""

    def __init__(self, draws: Array) -> None:
        self._draws = draws

    def draw(self, first: int, count: int) -> Array:
        return self._draws.take(np.arange(first, first + count), axis=0, mode="wrap")
