"""Games: models with frequencies and no density."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.model.base import Flow, Model


class Game(Flow):
    """A game without density. Types change in frequency by the replicator equation, and a species' total stays 1.

    Declare `actions`, and define one of:

    payoff(action, opponent): what an action earns against one opponent, who is drawn from the population.
    growth(action, community): what an action earns against the whole population, computed from each of
        `community.types` and its `share`. With several species, define `growth_NAME` for each.

    Or declare only `payoffs`, a dict of move -> what that move earns against each move. The actions then describe a
    mixed strategy. The first action has the first move's name, and is the chance of that move. Each later action is
    called `MOVE_of_rest`, and is the chance of that move if no earlier one is played. The last move has no action,
    and takes the chance that is left.
    """

    def growth(self, action: Any, community: Any) -> float:
        """Return the mean of an action's `payoff` against the population's types, weighted by their shares."""
        total = 0.0
        for opponent in community.types:
            total += opponent.share * self.payoff(action, opponent.action)
        return total

    def payoff(self, action: Any, opponent: Any) -> float:
        """Return what one mixed strategy is expected to earn against another, from the matrix of `payoffs`."""
        matrix = self._matrix
        total = 0.0
        remaining = 1.0  # The chance that no earlier move is played.
        for i in range(len(matrix)):
            chance = remaining * action[i] if i < len(action) else remaining
            remaining = remaining - chance
            opponent_remaining = 1.0
            for j in range(len(matrix)):
                opponent_chance = opponent_remaining * opponent[j] if j < len(opponent) else opponent_remaining
                opponent_remaining -= opponent_chance
                total += chance * opponent_chance * matrix[i, j]
        return total

    @property
    def actions(self) -> Mapping[str, tuple[float, float]]:
        """The actions that follow from `payoffs`: a chance from 0 to 1 for each move but the last."""
        count = len(self._matrix) - 1
        first, *later = list(self.payoffs)[:count]  # type: ignore[attr-defined]
        return dict.fromkeys([first, *(f"{move}_of_rest" for move in later)], (0.0, 1.0))

    @cached_property
    def _matrix(self) -> Array:
        """The checked `payoffs`, with shape (moves, moves). Entry [i, j] is what move i earns against move j."""
        payoffs = getattr(self, "payoffs", None)
        name = type(self).__name__
        if payoffs is None:
            raise ModelError(
                f"{name} needs `actions` and a method `payoff(self, action, opponent)`, or else `payoffs`."
            )
        try:
            matrix = np.array(list(payoffs.values()), float)
        except (AttributeError, TypeError, ValueError):
            matrix = np.array(math.nan)  # It is refused below.
        is_square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
        if not is_square or len(matrix) < 2 or not np.isfinite(matrix).all():
            raise ModelError(
                f"{name}.payoffs must give each of two or more moves a number against each, as in "
                f'{{"hawk": [-1, 2], "dove": [0, 1]}}, but is {payoffs!r}.'
            )
        return matrix


def effective_actions(model: Model, actions: Array) -> Array:
    """Return `actions`, of shape (..., actions), converted so that strategies that behave alike have equal numbers.

    In a matrix game the result is the chance of each move but the last. The actions themselves won't do: once one move
    is certain, the actions for later moves make no difference. The actions of any other model are returned unchanged.
    """
    is_matrix_game = isinstance(model, Game) and type(model).actions is Game.actions
    if not is_matrix_game:
        return actions
    remaining = np.cumprod(1 - actions, axis=-1)
    return np.concatenate([actions[..., :1], remaining[..., :-1] * actions[..., 1:]], axis=-1)


def check_game(game: Game) -> None:
    """Raise a `ModelError` if a game of one species inherits a `growth` or `payoff` that can't use its declarations."""

    def overrides(member: str) -> bool:
        return getattr(type(game), member) is not getattr(Game, member)

    if overrides("growth"):
        return
    name = type(game).__name__
    if hasattr(game, "environment"):
        raise ModelError(f"{name} has an `environment`, which only a method `growth(self, action, ...)` is given.")
    if overrides("actions") and not overrides("payoff"):
        raise ModelError(
            f"{name} has `actions`, and so needs a method `payoff(self, action, opponent)`. "
            "With a matrix of `payoffs`, leave the actions out: they follow from the moves."
        )
