"""Maximising many functions of the same few actions at once, by a grid and then a compass search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array

_TIE = 1e-13
"""An action must gain this much to replace another, so that the resident's stands wherever it ties."""
_MOST_ROUNDS = 60


class Peaks(NamedTuple):
    """The best actions and their values; and the first position and actions that had no value, if any."""

    actions: Array
    values: Array
    failure: tuple[int, Array] | None


class _Search:
    def __init__(self, values: Callable[[Array], Array]) -> None:
        self._values = values
        self.failure: tuple[int, Array] | None = None

    def values(self, actions: Array) -> Array:
        found = self._values(actions)
        if self.failure is None and np.isnan(found).any():
            where = tuple(np.argwhere(np.isnan(found))[0])
            self.failure = int(where[0]), actions[where].copy()
        return found

    def improve(self, actions: Array, heights: Array, trial: Array) -> Array:
        """Keep the trial wherever it is better, and say where."""
        found = self.values(trial)
        better: Array = found > heights + _TIE
        np.copyto(actions, trial, where=better[..., None])
        np.copyto(heights, found, where=better)
        return better


def maximise_all(values: Callable[[Array], Array], start: Array, bounds: Array, grid: Array, finest: float) -> Peaks:
    """`values` takes an array whose last axis is the actions, and gives a value for each set.

    The search climbs from `start`, and from the best row of `grid`, until its steps are `finest` of the grid's.
    """
    search = _Search(values)
    (low, high) = bounds.T
    spacing = (high - low) / len(grid) ** (1 / len(bounds))
    near = start.copy()
    far = start.copy()
    near_heights = search.values(start).copy()
    far_heights = np.full(start.shape[:-1], -np.inf)
    for point in grid:
        search.improve(far, far_heights, np.broadcast_to(point, start.shape))
    for actions, heights in ((near, near_heights), (far, far_heights)):
        strides = np.ones(heights.shape)
        for _ in range(_MOST_ROUNDS):
            moved = np.zeros(heights.shape, bool)
            for move in (*np.diag(spacing), *-np.diag(spacing)):
                moved |= search.improve(actions, heights, np.clip(actions + strides[..., None] * move, low, high))
            strides[~moved] /= 4
            if strides.max() < finest:
                break
    better = far_heights > near_heights + _TIE
    return Peaks(np.where(better[..., None], far, near), np.where(better, far_heights, near_heights), search.failure)
