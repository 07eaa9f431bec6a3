"""Maximising many functions of the same few actions at once, by a grid and then a compass search.

A compass search tries a step up and a step down in each action, keeps any that gains, and shortens its steps when none
does. Here all the functions are searched together in NumPy, so they may be any Python code. For the growth of a fixed
mutant in each row of an attractor, `compiled_compass_search` is much quicker.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array

_MIN_GAIN = 1e-13
"""New actions replace the old only if they raise the value by more than this times `unit`, so the start wins ties."""

_MAX_ROUNDS = 60
"""The most rounds in one climb. A round tries each action in both directions."""

_SHRINKAGE = 4
"""A function's step is divided by this after a round in which it found no gain."""


class Peaks(NamedTuple):
    """The highest point that was found for each function.

    actions: of shape (*functions, actions).
    values: of shape (*functions,).
    failure: for the first value that was NaN, its function's index along the first axis, and the actions that were
        tried. It is None if no value was NaN.
    """

    actions: Array
    values: Array
    failure: tuple[int, Array] | None


def maximise_all(
    values: Callable[[Array], Array], start: Array, bounds: Array, grid: Array, finest: float, unit: float = 1.0
) -> Peaks:
    """Return the actions that maximise each of many functions. A peak that is narrower than the grid can be missed.

    values: takes actions of shape (*functions, actions), and returns each function's value at its own actions.
    start: actions of that shape. Each function climbs both from there and from its best point of the grid.
    bounds: the least and the greatest value of each action, of shape (actions, 2).
    grid: points that cover the bounds, of shape (points, actions). Their spacing is the first step.
    finest: a climb ends when every function's step is below this share of the first.
    unit: the size of the terms that make up a value, which sets its rounding error.
    """
    min_gain = _MIN_GAIN * unit
    search = _Search(values, min_gain)
    local = _Points(start.copy(), search.evaluate(start).copy())
    distant = _Points(start.copy(), np.full(start.shape[:-1], -np.inf))
    for point in grid:
        search.keep_if_better(distant, np.broadcast_to(point, start.shape))

    points_per_axis = len(grid) ** (1 / len(bounds))
    first_steps = (bounds[:, 1] - bounds[:, 0]) / points_per_axis
    search.climb(local, bounds, first_steps, finest)
    search.climb(distant, bounds, first_steps, finest)
    distant_wins = distant.values > local.values + min_gain
    return Peaks(
        actions=np.where(distant_wins[..., None], distant.actions, local.actions),
        values=np.where(distant_wins, distant.values, local.values),
        failure=search.failure,
    )


class _Points(NamedTuple):
    """Each function's best actions so far, and its value there. The search updates both arrays in place."""

    actions: Array
    values: Array


class _Search:
    """The functions that are being maximised, with the first `failure` among their values, as in `Peaks`."""

    def __init__(self, values: Callable[[Array], Array], min_gain: float) -> None:
        self._values = values
        self._min_gain = min_gain
        self.failure: tuple[int, Array] | None = None

    def evaluate(self, actions: Array) -> Array:
        """Return each function's value at its own actions, and record the first value that is NaN."""
        values = self._values(actions)
        if self.failure is None and np.isnan(values).any():
            index = tuple(np.argwhere(np.isnan(values))[0])
            self.failure = (int(index[0]), actions[index].copy())
        return values

    def keep_if_better(self, best: _Points, trial: Array) -> Array:
        """Move `best` to the actions `trial` for each function that gains by it. Return a mask of those functions."""
        trial_values = self.evaluate(trial)
        better: Array = trial_values > best.values + self._min_gain
        np.copyto(best.actions, trial, where=better[..., None])
        np.copyto(best.values, trial_values, where=better)
        return better

    def climb(self, best: _Points, bounds: Array, first_steps: Array, finest: float) -> None:
        """Move `best` uphill within the `bounds`, until every step has shrunk below `finest` of the `first_steps`."""
        low, high = bounds.T
        moves = [*np.diag(first_steps), *-np.diag(first_steps)]
        step_shares = np.ones(best.values.shape)
        for _ in range(_MAX_ROUNDS):
            moved = np.zeros(best.values.shape, bool)
            for move in moves:
                trial = np.clip(best.actions + step_shares[..., None] * move, low, high)
                moved |= self.keep_if_better(best, trial)
            step_shares[~moved] /= _SHRINKAGE
            if step_shares.max() < finest:
                break
