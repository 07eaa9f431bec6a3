"""A cheap stand-in for a large flow's Jacobian, which holds what makes it stiff.

Implicit steps and Newton's method converge with it to the same answers as with the true one.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.setup.community import Community
from adaptive.solvers.linear import krylov
from adaptive.solvers.orbits.iterate import evaluate

_GAP = 1e-6
_RANK = 40
"""Among many types, the most directions in which competition is taken to be stiff."""

_MOST_GROUPS = 32
"""With more arrays and lone states than this, their effects on each other are left out."""

_SLIGHT = 1e-3
"""A class's effect on another is left out if it is below this share of its greatest."""

_MOST_COLOURS = 16


class Stiffness:
    """For arrays: each type's own matrix, the movement within each array variable, and effects class by class.

    For many types it is the Jacobian along a few directions.
    """

    def __init__(self, community: Community) -> None:
        self.community = community
        self.layout = community.layout

    def jacobian(self, row: Array) -> Any:
        """In a row whose time, state and noise are given. It is sparse if the model's states are arrays."""
        from scipy import sparse

        size = self.layout.size
        row = row.copy()
        z = row[1 : 1 + size]
        rate = self._rate(row, 0.0)
        if not np.isfinite(rate).all():
            return sparse.csc_matrix((size, size))
        if not self.community.spec.array_like:
            top = z[self.layout.density].max()
            weights = np.where(self.layout.density, np.exp(np.minimum(z - top, 0.0)), 1.0) * (z > ABSENT)
            product = krylov.along(lambda state: self._rate(row, state - z), z, rate)
            return np.nan_to_num(krylov.low_rank(lambda vector: product(vector * (weights > 1e-16)), weights, _RANK))
        self.community.residents.fill(row)
        parts = [*self._transfers(row), *self._movement(row, rate), *self._effects(row, rate)]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0) * (z[rows] > ABSENT) * (z[columns] > ABSENT)
        return sparse.csc_matrix((values, (rows, columns)), shape=(size, size))

    def inverse(self, z: Array) -> tuple[float, krylov.VectorMap]:
        """A small rate, and the inverse of the stand-in less that rate, among the coordinates that are present."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        live = np.flatnonzero(z > ABSENT)
        matrix = self.jacobian(self.community.rows(z)[0])[live][:, live]
        shift = 0.01 * float(abs(matrix.sum(axis=1)).mean()) + 1e-12 * float(abs(matrix.diagonal()).max()) + 1e-12
        return shift, splu(sparse.csc_matrix(matrix - shift * sparse.identity(len(live)))).solve

    def _rate(self, row: Array, move: Array | float) -> Array:
        moved = row[None].copy()
        out = np.empty((1, self.layout.size))
        for first in range(1, self.layout.inputs, self.layout.size):
            moved[0, first : first + self.layout.size] += move
        evaluate(self.community.stepper, moved, out)
        return np.asarray(out[0])

    def _response(self, row: Array, rate: Array, coordinates: Array) -> Array:
        """The derivative of every rate as these coordinates move together."""
        move = np.zeros(self.layout.size)
        move[coordinates] = _GAP
        return np.asarray((self._rate(row, move) - rate) / _GAP)

    def _transfers(self, row: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The flows between each type's stages, in logarithms, where each row sums to 0."""
        from scipy import sparse

        z = row[1 : 1 + self.layout.size]
        for k, place in enumerate(self.layout.places):
            if len(place.stages) > 1 and self.community.present(z, k):
                matrix = sparse.coo_array(self.community.residents.matrix(k, row))
                between = matrix.row != matrix.col
                to = matrix.row[between] + place.stages.start
                source = matrix.col[between] + place.stages.start
                flows = matrix.data[between] * np.exp(np.minimum(z[source] - z[to], 600.0))
                yield from ((to, source, flows), (to, to, -flows))

    def _movement(self, row: Array, rate: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The same between the classes of each array variable, moving classes that share no neighbour together."""
        spec = self.community.spec
        patterns = self.community.study.cached_sparsity
        for name in (name for name in spec.variables if name in spec.meshes):
            own = self.layout.where[name][0]
            if name not in patterns:
                patterns[name] = self._neighbours(own)
            to, source, colours = patterns[name]
            for colour in np.unique(colours):
                links = (colours[source] == colour) & (to != source)
                flows = self._response(row, rate, own[colours == colour])[own[to[links]]]
                yield from ((own[to[links]], own[source[links]], flows), (own[to[links]], own[to[links]], -flows))

    def _neighbours(self, own: Array) -> tuple[Array, Array, Array]:
        """Which classes of a variable act on which at the model's start, and a colour for each."""
        community = self.community
        row = community.rows(community.encode(community.spec.start()))[0]
        rate = self._rate(row, 0.0)
        links = []
        colours = np.zeros(len(own), int)
        reached = np.zeros((_MOST_COLOURS, len(own)), bool)
        for j in range(len(own)):
            effect = np.nan_to_num(abs(self._response(row, rate, own[j : j + 1])[own]))
            strongest = np.argsort(-effect)[: _MOST_COLOURS // 2 + 1]
            near = np.union1d(strongest[effect[strongest] > _SLIGHT * effect.max()], [j])
            colours[j] = np.argmin(reached[:, near].sum(axis=1))
            reached[colours[j], near] = True
            links += [(i, j) for i in near]
        to, source = np.array(links).T
        return to, source, colours

    def _effects(self, row: Array, rate: Array) -> Iterator[tuple[Array, Array, Array]]:
        """What follows when each array changes as a whole. Between arrays of one length, it acts class by class."""
        groups = self.layout.groups
        yield np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        for source in groups if len(groups) <= _MOST_GROUPS else ():
            response = self._response(row, rate, np.array(source))
            for to in groups:
                if len(to) == len(source) or len(source) == 1:
                    yield np.array(to), np.broadcast_to(source, len(to)), response[to.start : to.stop]
                elif len(to) == 1:
                    yield (
                        np.full(len(source), to.start),
                        np.array(source),
                        np.full(len(source), response[to.start] / len(source)),
                    )
