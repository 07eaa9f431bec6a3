"""The prospects of a mutant with stages, from its reproductive values along the residents' run."""

import math
from typing import Any, Self

import numpy as np

from adaptive.compiler.model.interpreter import raise_pending
from adaptive.core.arrays import Array
from adaptive.ecology.flows import solutions
from adaptive.ecology.orbits import pulses
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.invasion.exponent.compute import resident_position
from adaptive.invasion.exponent.scalar import any_fixed
from adaptive.invasion.rules.action_values import ActionValues
from adaptive.solvers.linear.perron import columns, perron_vector, product, propagate

_MOST_NUMBERS = 2e7
"""The most entries of matrices that are held at once."""
_FEWEST_STATES = 64
_FORGETTING = 9
"""One part in this many at the end of a long run is left out: there, values still depend on where the run stops."""
_PER_TURN = 64
"""The fewest states in each oscillation of an irregular flow."""
_WORTHLESS = 1e-13
"""A stage's value counts as at least this share of the greatest."""


class Reproductive(ActionValues):
    """The rows follow each other, and start again if they `repeat`. In a flow each stands for a time `step`.

    A value is that of all that an individual leaves, over that of the action adopted; in a flow, its rate of change.
    """

    def __init__(self, community: Community, rows: Array, k: int, repeat: bool, step: float = 0.0) -> None:
        weights = np.ones(len(rows))
        weights[len(rows) - (0 if repeat else len(rows) // _FORGETTING) :] = 0.0
        super().__init__(community, rows, weights, k)
        self.repeat = repeat
        self._step = step
        self._continuous = community.spec.continuous
        self._mutants = any_fixed(community, self.species, self.species_spec.size)
        self._in_python = self.species_spec.many_stages or community.expensive_step
        if self._in_python:
            for row in (rows[0], *rows[self.pulsed][:1]):
                self._mutants.learn(row)

    @classmethod
    def on(cls, found: Settled, most: int) -> Self | None:
        """Along an attractor, at up to `most` states; None if its matrices are too large for enough of them."""
        community = found.community
        orbit = found.sample
        k = resident_position(found)
        if found.kind == "equilibrium":
            return cls(community, orbit.rows[:1], k, True)
        room = int(_MOST_NUMBERS / community.study.species_spec.size**2)
        if orbit.spline is None and orbit.repeats:
            period = int(found.period or 1)
            return cls(community, orbit.rows[:period], k, True) if period <= room else None
        if (count := min(most, room)) < _FEWEST_STATES:
            return None
        if orbit.spline is None:
            return cls(community, orbit.rows[:count], k, False)
        start, stop = orbit.span
        step = (stop - start) / count if orbit.repeats else min(found.time_scale / _PER_TURN, (stop - start) / count)
        rows = solutions.rows_at(community, orbit.spline, start + step * (np.arange(count) + 0.5))
        if community.spec.pulses:
            due = pulses.schedule(community.spec, start, start + step * count)
            rows = np.concatenate([rows, pulses.rows_on(community, orbit.spline, *due)])
            rows = rows[np.argsort(rows[:, 0], kind="stable")]
        return cls(community, rows, k, orbit.repeats, step)

    def coarser(self) -> Self | None:
        """A flow's, at every third state."""
        if not self._step:
            return None
        kept = self.pulsed | (np.cumsum(~self.pulsed) % 3 == 2)
        return type(self)(self.community, self.rows[kept], self.k, self.repeat, 3 * self._step)

    def _matrices(self, actions: Array) -> Any:
        size = self.species_spec.size
        if not self._in_python:
            matrices = np.empty((len(self.rows), size, size))
            room = np.empty((2, (1 + size) * size))
            by_action = np.ascontiguousarray(actions.transpose(0, 2, 1)).copy()
            columns(self._mutants.grower, self.rows, by_action, self._continuous, room, matrices)
            if self._mutants.pulse and self.pulsed.any():
                jumps = matrices[self.pulsed]
                columns(self._mutants.pulse.grower, self.rows[self.pulsed], by_action[self.pulsed], False, room, jumps)
                matrices[self.pulsed] = jumps
            raise_pending()
            return matrices
        found = []
        for row, own in zip(self.rows, actions, strict=True):
            matrix = self._mutants.matrix_maker(row)(own[0] if (own == own[0]).all() else own.ravel())
            if matrix is None:
                matrix = np.full((size, size), math.nan)
            sparse = not isinstance(matrix, np.ndarray)
            found.append(matrix.toarray() if sparse and len(self.rows) > 1 else matrix.astype(float))
        return np.array(found) if isinstance(found[0], np.ndarray) else found

    def _worth(self, matrices: Any) -> Array:
        if isinstance(matrices, list):
            return np.asarray(self._ahead[0] @ matrices[0])[None]
        return np.asarray((self._ahead[:, None] @ matrices)[:, 0])

    @np.errstate(all="ignore")
    def adopt(self, actions: Array) -> Array:
        matrices = self._matrices(actions)
        if len(self.rows) == 1:
            growth, shares = perron_vector(matrices[0], self._continuous)
            self._shares = shares[None]
            self._ahead = perron_vector(matrices[0].T, self._continuous)[1][None]
            logs = np.array([growth if self._continuous else np.log(growth)])
        elif self._continuous:
            from scipy.linalg import expm

            rates = np.where(self.pulsed[:, None, None], 0.0, np.nan_to_num(matrices))
            halves = np.repeat(np.maximum(expm(rates * (self._step / 2)), 0.0), 2, axis=0)
            halves[::2][self.pulsed] = matrices[self.pulsed]
            shares, values, logs = self._along(halves)
            self._shares = np.where(self.pulsed[:, None], shares[:-1:2], shares[1::2])
            self._ahead = values[1::2]
            logs = logs.reshape(-1, 2).sum(axis=1) * (self._stretch / self._step)
        else:
            shares, values, logs = self._along(matrices)
            self._shares = shares[:-1]
            self._ahead = values[1:]
        scale = self._ahead if self._continuous else self._worth(matrices)
        if self.pulsed.any():
            scale = np.where(self.pulsed[:, None], self._worth(matrices), scale)
        self._scale = scale + _WORTHLESS * scale.max(axis=1, keepdims=True)
        return logs

    def _along(self, matrices: Array) -> tuple[Array, Array, Array]:
        """The shares and the reproductive values before each matrix and after the last, and the values' growth."""
        size = self.species_spec.size
        logs = np.empty(len(matrices))
        shares, values = np.full((2, len(matrices) + 1, size), 1 / size)
        if self.repeat:
            whole = product(matrices)
            shares[0], values[-1] = (perron_vector(matrix, False)[1] for matrix in (whole, whole.T))
        propagate(matrices, False, logs, shares)
        propagate(matrices, True, logs, values)
        return shares, values, logs

    def values(self, actions: Array) -> Array:
        values: Array = self._worth(self._matrices(actions)) / self._scale
        if self.pulsed.any():  # A pulse's factor counts as a rate that lasts for one step.
            values[self.pulsed] /= self._step
        return values * self._stretch

    @property
    def importance(self) -> Array:
        worth = self._shares * self._scale
        return np.asarray(self.weights[:, None] * worth / worth.sum(axis=1, keepdims=True))

    @property
    def visits(self) -> Array:
        return np.asarray(self.weights[:, None] * self._shares)
