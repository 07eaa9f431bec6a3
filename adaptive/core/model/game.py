"""Games: models with frequencies and no density."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.model.base import Flow, Model

RESTORING = 1.0
"""The rate at which a game's total is drawn back to 1. It has no effect on frequencies."""


class Game(Flow):
    """A game without density. Types change in frequency by the replicator equation, and a species' total stays 1.

    Declare `actions`, and define one of:

    payoff(action, opponent): what an action earns against one opponent, who is drawn from the population.
    growth(action, community): what it earns against the whole population, from each of `community.types` and its
        `share`. With several species, `growth_NAME`.

    Or declare only `payoffs`, a dict of move -> what it earns against each move. The actions are then mixed
    strategies. The first has the first move's name, and is its chance. Each later one is called `MOVE_of_rest`,
    and is the chance of that move if none before it is played. The last move takes what is left.
    """

    def growth(self, action: Any, community: Any) -> float:
        total = 0.0
        for opponent in community.types:
            total += opponent.share * self.payoff(action, opponent.action)
        return total

    def payoff(self, action: Any, opponent: Any) -> float:
        total = 0.0
        matrix = self._matrix
        mine = 1.0
        for i in range(len(matrix)):
            chance = mine * action[i] if i < len(action) else mine
            mine = mine - chance
            theirs = 1.0
            for j in range(len(matrix)):
                reply = theirs * opponent[j] if j < len(opponent) else theirs
                theirs -= reply
                total += chance * reply * matrix[i, j]
        return total

    @property
    def actions(self) -> Mapping[str, tuple[float, float]]:
        free = len(self._matrix) - 1
        first, *later = list(self.payoffs)[:free]  # type: ignore[attr-defined]
        return dict.fromkeys([first, *(f"{move}_of_rest" for move in later)], (0.0, 1.0))

    @cached_property
    def _matrix(self) -> Array:
        rows = getattr(self, "payoffs", None)
        name = type(self).__name__
        if rows is None:
            raise ModelError(
                f"{name} needs `actions` and a method `payoff(self, action, opponent)`, or else `payoffs`."
            )
        try:
            matrix = np.array(list(rows.values()), float)
        except (AttributeError, TypeError, ValueError):
            matrix = np.array(math.nan)
        if not (matrix.ndim == 2 and len(matrix) == matrix.shape[1] > 1 and np.isfinite(matrix).all()):
            raise ModelError(
                f"{name}.payoffs must give each of two or more moves a number against each, as in "
                f'{{"hawk": [-1, 2], "dove": [0, 1]}}, but is {rows!r}.'
            )
        return matrix


def as_played(model: Model, actions: Array) -> Array:
    """Actions along the last axis; but in a matrix game each move's chance, to which some make no difference."""
    if not (isinstance(model, Game) and type(model).actions is Game.actions):
        return actions
    left = np.cumprod(1 - actions, axis=-1)
    return np.concatenate([actions[..., :1], left[..., :-1] * actions[..., 1:]], axis=-1)


def check_game(game: Game) -> None:
    """Refuse a game of one species whose payoffs can't be found from what it states."""
    name = type(game).__name__
    own = {part for part in ("growth", "payoff", "actions") if getattr(type(game), part) is not getattr(Game, part)}
    if "growth" not in own:
        if hasattr(game, "environment"):
            raise ModelError(f"{name} has an `environment`, which only a method `growth(self, action, ...)` is given.")
        if "payoff" not in own and "actions" in own:
            raise ModelError(
                f"{name} has `actions`, and so needs a method `payoff(self, action, opponent)`. "
                "With a matrix of `payoffs`, leave the actions out: they follow from the moves."
            )
