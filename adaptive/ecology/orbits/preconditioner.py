"""A cheap approximation to a large flow's Jacobian, which holds the terms that make the flow stiff.

Implicit steps and Newton's method converge with it to the same answers as with the true Jacobian.

An *array* is a mesh, or the many stages of one type, and its entries are its *classes*. A *group* is one array, or one
state that is a single number.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.setup.community import Community
from adaptive.solvers.linear import krylov
from adaptive.solvers.orbits.iterate import evaluate

_DIFFERENCE_STEP = 1e-6
"""The change of a coordinate in a one-sided finite difference."""

_MAX_RANK = 40
"""The greatest rank of the approximate Jacobian of a model with many types. Each unit costs a call of the model."""

_NEGLIGIBLE_DENSITY = 1e-16
"""A type with less than this share of the largest density affects nothing, to within rounding."""

_MAX_GROUPS = 32
"""With more groups than this, their effects on each other are left out, since each group costs a call of the model."""

_NEGLIGIBLE_EFFECT = 1e-3
"""One class's effect on another class is left out if it is below this share of the first class's greatest effect."""

_MAX_COLOURS = 16
"""The most colours in an array. A colour is a set of classes that one finite difference perturbs together.

Each colour costs a call of the model.
"""

_MAX_NEIGHBOURS = _MAX_COLOURS // 2 + 1
"""The most classes that one class is taken to affect."""

_MAX_LOG_RATIO = 600.0
"""The limit on the log ratio of two stages' densities, so that the ratio doesn't overflow."""

_SHIFT_PER_ROW_SUM = 0.01
"""The shift s in `ApproximateJacobian.inverse`, as a share of the Jacobian's mean absolute row sum.

Fast movement between classes cancels in a row sum, so these sums measure the slow rates.
"""

_MIN_SHIFT = 1e-12
"""To keep the shift s above 0, it is increased by this number times (1 + the largest absolute diagonal entry)."""


class _Entries(NamedTuple):
    """Entries of a sparse Jacobian: `values[i]` is the effect of coordinate `sources[i]` on `targets[i]`."""

    targets: Array
    sources: Array
    values: Array


class _Sparsity(NamedTuple):
    """Which classes of an array variable affect which: `sources[i]` affects `targets[i]`.

    `colours` has a number for each class. Classes of one colour share as few targets as possible, so that one finite
    difference can serve them all.
    """

    targets: Array
    sources: Array
    colours: Array


class ApproximateJacobian:
    """An approximate Jacobian of a community's flow, in its coordinates.

    For a model of arrays it is sparse. It has each type's stage matrix, the movement within each array variable, and
    the effects of arrays on each other. For a model of many types it is the true Jacobian along a few directions.
    """

    def __init__(self, community: Community) -> None:
        self.community = community
        self.layout = community.layout

    def jacobian(self, row: Array) -> Any:
        """Return the approximate Jacobian, of shape (size, size), in a row whose time, state and noise are set."""
        from scipy import sparse

        shape = (self.layout.size, self.layout.size)
        row = row.copy()
        rates = self._rates(row, 0.0)
        if not np.isfinite(rates).all():
            return sparse.csc_matrix(shape)
        if not self.community.spec.array_like:
            return self._low_rank_jacobian(row, rates)
        self.community.residents.fill(row)
        parts = [*self._stage_flows(row), *self._variable_flows(row, rates), *self._group_effects(row, rates)]
        targets, sources, values = map(np.concatenate, zip(*parts, strict=True))
        present = self.layout.state(row) > ABSENT
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0) * present[targets] * present[sources]
        return sparse.csc_matrix((values, (targets, sources)), shape=shape)

    def inverse(self, z: Array) -> tuple[float, krylov.VectorMap]:
        """Return a small rate s, and a function that multiplies by the inverse of J - s I.

        J is the approximate Jacobian at the state `z`, among the coordinates that are present. J itself may be
        singular, which is why it is shifted by s.
        """
        from scipy import sparse
        from scipy.sparse.linalg import splu

        shift, matrix = self.among_present(z)
        shifted = sparse.csc_matrix(matrix - shift * sparse.identity(matrix.shape[0]))
        return shift, splu(shifted).solve

    def among_present(self, z: Array) -> tuple[float, Any]:
        """Return the shift s of `inverse`, and the approximate Jacobian at `z` among the present coordinates."""
        present = np.flatnonzero(z > ABSENT)
        matrix = self.jacobian(self.community.rows(z)[0])[present][:, present]
        mean_row_sum = float(abs(matrix.sum(axis=1)).mean())
        largest_diagonal = float(abs(matrix.diagonal()).max())
        shift = _SHIFT_PER_ROW_SUM * mean_row_sum + _MIN_SHIFT * largest_diagonal + _MIN_SHIFT
        return shift, matrix

    def _rates(self, row: Array, change: Array | float) -> Array:
        """Return each coordinate's rate of change when `change` is added to the present and delayed states of `row`."""
        moved = row[None].copy()
        self.layout.history(moved)[...] += change
        rates = np.empty((1, self.layout.size))
        evaluate(self.community.stepper, moved, rates)
        return np.asarray(rates[0])

    def _derivative(self, row: Array, rates: Array, coordinates: Array) -> Array:
        """Return the derivative of all `rates` in `row` as the given `coordinates` increase together."""
        change = np.zeros(self.layout.size)
        change[coordinates] = _DIFFERENCE_STEP
        return np.asarray((self._rates(row, change) - rates) / _DIFFERENCE_STEP)

    def _low_rank_jacobian(self, row: Array, rates: Array) -> Array:
        """Return a dense matrix that agrees with the Jacobian of `rates` in `row` along its stiffest directions."""
        z = self.layout.state(row)
        is_density = self.layout.density
        relative_densities = np.exp(np.minimum(z - z[is_density].max(), 0.0))
        weights = np.where(is_density, relative_densities, 1.0) * (z > ABSENT)
        influential = weights > _NEGLIGIBLE_DENSITY
        jacobian_times = krylov.jacobian_product(lambda state: self._rates(row, state - z), z, rates)
        matrix = krylov.low_rank(lambda vector: jacobian_times(vector * influential), weights, _MAX_RANK)
        return np.nan_to_num(matrix)

    def _stage_flows(self, row: Array) -> Iterator[_Entries]:
        """Yield the entries for the flows between each type's stages, in a filled row."""
        from scipy import sparse

        z = self.layout.state(row)
        for k, place in enumerate(self.layout.places):
            if len(place.stages) > 1 and self.community.present(z, k):
                matrix = sparse.coo_array(self.community.residents.matrix(k, row))
                off_diagonal = matrix.row != matrix.col
                targets = matrix.row[off_diagonal] + place.stages.start
                sources = matrix.col[off_diagonal] + place.stages.start
                density_ratios = np.exp(np.minimum(z[sources] - z[targets], _MAX_LOG_RATIO))
                yield from _flow_entries(targets, sources, matrix.data[off_diagonal] * density_ratios)

    def _variable_flows(self, row: Array, rates: Array) -> Iterator[_Entries]:
        """Yield the entries for movement between the classes of each array variable, by finite differences."""
        spec = self.community.spec
        cache = self.community.study.cached_sparsity
        for name in spec.variables:
            if name not in spec.meshes:
                continue
            classes = self.layout.coordinates_of[name][0]
            if name not in cache:
                cache[name] = self._sparsity(classes)
            targets, sources, colours = cache[name]
            for colour in np.unique(colours):
                links = (colours[sources] == colour) & (targets != sources)
                affected = classes[targets[links]]
                derivative = self._derivative(row, rates, classes[colours == colour])
                yield from _flow_entries(affected, classes[sources[links]], derivative[affected])

    def _sparsity(self, classes: Array) -> _Sparsity:
        """Return which of an array variable's `classes`, given as coordinates, affect which at the model's start."""
        community = self.community
        row = community.rows(community.encode(community.spec.start()))[0]
        rates = self._rates(row, 0.0)
        links = []
        colours = np.zeros(len(classes), int)
        reached_by_colour = np.zeros((_MAX_COLOURS, len(classes)), bool)
        for source in range(len(classes)):
            derivative = self._derivative(row, rates, classes[source : source + 1])
            effects = np.nan_to_num(abs(derivative[classes]))
            strongest = np.argsort(-effects)[:_MAX_NEIGHBOURS]
            notable = strongest[effects[strongest] > _NEGLIGIBLE_EFFECT * effects.max()]
            neighbours = np.union1d(notable, [source])
            clashes = reached_by_colour[:, neighbours].sum(axis=1)
            colours[source] = np.argmin(clashes)
            reached_by_colour[colours[source], neighbours] = True
            links += [(target, source) for target in neighbours]
        targets, sources = np.array(links).T
        return _Sparsity(targets, sources, colours)

    def _group_effects(self, row: Array, rates: Array) -> Iterator[_Entries]:
        """Yield the entries for the effect of changing each array as a whole, or each single state.

        Between arrays of equal length, class i is taken to affect only class i. Arrays of different lengths are taken
        not to affect each other. An array's effect on a single state is divided equally among the array's classes.
        """
        yield _Entries(np.zeros(0, int), np.zeros(0, int), np.zeros(0))  # The caller needs at least one part.
        groups = self.layout.groups
        if len(groups) > _MAX_GROUPS:
            return
        for source in groups:
            derivative = self._derivative(row, rates, np.array(source))
            for target in groups:
                if len(target) == len(source) or len(source) == 1:
                    effects = derivative[target.start : target.stop]
                    yield _Entries(np.array(target), np.broadcast_to(source, len(target)), effects)
                elif len(target) == 1:
                    effects = np.full(len(source), derivative[target.start] / len(source))
                    yield _Entries(np.full(len(source), target.start), np.array(source), effects)


def _flow_entries(targets: Array, sources: Array, flows: Array) -> tuple[_Entries, _Entries]:
    """Return the entries for `flows` between classes, and the diagonal entries that make each row sum to 0.

    In logarithms a flow depends only on the ratio of two densities, so raising both changes nothing.
    """
    return _Entries(targets, sources, flows), _Entries(targets, targets, -flows)
