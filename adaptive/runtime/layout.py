"""Where each number is kept in the row that describes one instant of a community."""

import itertools
from dataclasses import dataclass

import numpy as np

from adaptive.core.anatomy import Anatomy


@dataclass(frozen=True)
class Place:
    """One type's place: its species, the start of its coordinates, and the start of its actions in a row."""

    species: int
    state: int
    action: int


class Layout:
    """A row is: the time, the state, the state at each delay, the noise, the cues, each type's actions.

    The state holds each type's stages and carried states, species by species, and then the variables.
    All but signed values are logarithms. `step` fills in the cues and the actions.
    """

    def __init__(self, anatomy: Anatomy, counts: tuple[int, ...]) -> None:
        self.counts = counts
        owners = [s for s, count in enumerate(counts) for _ in range(count)]
        kinds = [anatomy.species[s] for s in owners]
        self.names = [name for kind in kinds for name in (*kind.stages, *kind.carries)]
        self.variables = len(self.names)
        self.names += anatomy.variables
        self.size = len(self.names)
        self.noise = 1 + self.size * (1 + len(anatomy.delays))
        self.cues = self.noise + len(anatomy.noise)
        self.actions = self.cues + len(anatomy.cues)
        states = itertools.accumulate((kind.width for kind in kinds), initial=0)
        actions = list(itertools.accumulate((len(kind.actions) for kind in kinds), initial=self.actions))
        self.places = [Place(*parts) for parts in zip(owners, states, actions, strict=False)]
        self.width = actions[-1]
        self.logged = np.array([name not in anatomy.signed for name in self.names])
        self.density = np.array([name in anatomy.densities for name in self.names])

    def types(self, species: int) -> range:
        """The positions, among all types, of one species' types."""
        first = sum(self.counts[:species])
        return range(first, first + self.counts[species])
