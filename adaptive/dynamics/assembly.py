"""Adding, removing and splitting types, without disturbing the rest of a community."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.strategy import Strategy
from adaptive.dynamics.world import Member, State, World


class Descendant(NamedTuple):
    """A type that takes `share` of the density of the type at position `parent`, and its carried states."""

    parent: int
    strategy: Strategy
    share: float = 1.0


def regroup(world: World, state: State, descendants: Sequence[Descendant]) -> tuple[World, State]:
    """The community of `descendants`, which must be in order of species and include each species."""
    columns: list[int] = []
    shift: list[float] = []
    for parent, _, share in descendants:
        own = world.coordinates(parent)
        columns += own
        shift += [math.log(share) * world.layout.density[i] for i in own]
    columns += range(world.layout.variables, world.layout.size)
    shift += [0.0] * (len(columns) - len(shift))
    members = [Member(world.members[parent].species, strategy) for parent, strategy, _ in descendants]
    return World(world.study, members), state.rearranged(columns, np.array(shift))


def split(world: World, state: State, parent: int, newcomers: Sequence[Strategy], share: float) -> tuple[World, State]:
    """The community in which each newcomer takes `share` of one type's density. They follow it in order."""
    descendants = [Descendant(k, member.strategy) for k, member in enumerate(world.members)]
    descendants[parent : parent + 1] = [
        Descendant(parent, world.members[parent].strategy, 1 - share * len(newcomers)),
        *(Descendant(parent, strategy, share) for strategy in newcomers),
    ]
    return regroup(world, state, descendants)
