"""Models for the tests of finite populations, in which the offspring of a mutant are known exactly."""

import math
from dataclasses import dataclass

import adaptive


@dataclass(frozen=True)
class Annuals(adaptive.Map):
    """A mutant's mean number of offspring is exp(y - x)."""

    r: float = 1.0
    actions = {"x": (-1.0, 1.0)}

    def growth(self, action, community):
        mean = sum(one.share * one.action.x for one in community.types)
        return math.exp(self.r * (1 - community.total) + action.x - mean)


@dataclass(frozen=True)
class Maturing(adaptive.Flow):
    """Juveniles mature at rate 1, and adults die at rate 1 and give birth at rate b / (1 + A)."""

    actions = {"b": (1.0, 4.0)}
    density = ("J", "A")

    def growth(self, action, community):
        return [[-1.0, action.b / (1 + community.A)], [1.0, -1.0]]
