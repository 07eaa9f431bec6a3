"""The action values of a mutant with stages, from its reproductive values along the residents' orbit.

The mutant's stage distribution is propagated forwards through its stage matrices, and its reproductive values
backwards. An action is then worth the reproductive value of all the individuals that result from it: the survivor and
its offspring.

An orbit or a run is irregular if it is neither an equilibrium nor a cycle.
"""

import math
from typing import Any, Self

import numpy as np

from adaptive.compiler.model.callbacks import raise_pending
from adaptive.core.arrays import Array
from adaptive.ecology.flows import solutions
from adaptive.ecology.orbits import pulses
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.invasion.exponent.compute import resident_position
from adaptive.invasion.exponent.scalar import bind_fixed_mutant
from adaptive.invasion.rules.action_values import ActionValues
from adaptive.solvers.linear.perron import perron_vector, propagate, scaled_matrix_product, write_projection_matrices

_MAX_MATRIX_ENTRIES = 2e7
"""The most entries (160 MB) in the stage matrices of all the states together."""

_MIN_STATES = 64
"""The fewest states with which a flow's cycle or an irregular orbit is represented."""

_DISCARDED_PARTS = 9
"""An irregular run is divided into this many equal parts, and the last part gets no weight.

Reproductive values in that part depend on where the run happens to stop.
"""

_MIN_STATES_PER_OSCILLATION = 64
"""The fewest states in each oscillation of an irregular flow. The matrix is taken to be constant around each state."""

_COARSENING = 3
"""`coarser` keeps one in this many states. The number is odd, so that each kept state is the middle of its step."""

_MIN_VALUE_SHARE = 1e-13
"""Before dividing by a stage's reproductive value, which may be 0, this share of the greatest value is added to it."""


class ReproductiveValues(ActionValues):
    """Action values for a mutant with stages, at consecutive states of the residents.

    In a map, an action's value is the reproductive value that an individual contributes to the next step by taking it,
    divided by what the usual action contributes. In a flow, it is the rate at which an individual produces reproductive
    value, divided by the individual's own reproductive value.

    repeats: whether the rows are one period, after which they begin again.
    time_step: in a flow, the length of the interval that each row stands for, and is the middle of. It is 0 in a map
        and at an equilibrium.
    """

    def __init__(self, community: Community, rows: Array, resident: int, repeats: bool, time_step: float = 0.0) -> None:
        weights = np.ones(len(rows))
        if not repeats:
            weights[len(rows) - len(rows) // _DISCARDED_PARTS :] = 0.0
        super().__init__(community, rows, weights, resident)
        self.repeats = repeats
        self._time_step = time_step
        self._continuous = community.spec.continuous
        self._mutant = bind_fixed_mutant(community, self.species, capacity=self.species_spec.size)
        self._in_python = self.species_spec.many_stages or community.expensive_step
        if self._in_python:
            self._mutant.try_by_stage(rows[0])
            if self.is_pulse.any():
                self._mutant.try_by_stage(rows[self.is_pulse.argmax()])

        # `adopt` sets these three, each of shape (states, stages).
        self._shares: Array
        """The mutant's stage distribution when it acts."""
        self._values_after: Array
        """The reproductive value of an individual in each stage, just after the action."""
        self._usual_values: Array
        """The reproductive value of an individual that is about to take its usual action, in the same unit."""

    @classmethod
    def along(cls, attractor: Settled, max_states: int) -> Self | None:
        """Return the action values along an attractor; or None if `max_states` or memory allows too few states.

        A map's cycle is always taken whole. `max_states` limits all other orbits.
        """
        community = attractor.community
        orbit = attractor.sample
        resident = resident_position(attractor)
        if attractor.kind == "equilibrium":
            return cls(community, orbit.rows[:1], resident, repeats=True)
        capacity = int(_MAX_MATRIX_ENTRIES / community.study.species_spec.size**2)
        if orbit.spline is None and orbit.repeats:
            period = int(attractor.period or 1)
            return cls(community, orbit.rows[:period], resident, repeats=True) if period <= capacity else None
        count = min(max_states, capacity)
        if count < _MIN_STATES:
            return None
        if orbit.spline is None:
            return cls(community, orbit.rows[:count], resident, repeats=False)

        start, stop = orbit.span
        time_step = (stop - start) / count
        if not orbit.repeats:
            time_step = min(attractor.time_scale / _MIN_STATES_PER_OSCILLATION, time_step)
        rows = solutions.rows_at(community, orbit.spline, start + time_step * (np.arange(count) + 0.5))
        if community.spec.pulses:
            schedule = pulses.schedule(community.spec, start, start + time_step * count)
            rows = np.concatenate([rows, pulses.rows_on(community, orbit.spline, *schedule)])
            rows = rows[np.argsort(rows[:, 0], kind="stable")]
        return cls(community, rows, resident, orbit.repeats, time_step)

    def coarser(self) -> Self | None:
        """Return these action values with a longer time step, to measure its error; or None if there is no step."""
        if not self._time_step:
            return None
        position_in_flow = np.cumsum(~self.is_pulse) - 1
        kept = self.is_pulse | (position_in_flow % _COARSENING == _COARSENING // 2)
        return type(self)(self.community, self.rows[kept], self.resident, self.repeats, _COARSENING * self._time_step)

    @np.errstate(all="ignore")
    def adopt(self, actions: Array) -> Array:
        matrices = self._matrices(actions)
        if len(self.rows) == 1:
            log_growth = self._adopt_at_equilibrium(matrices[0])
        elif self._continuous:
            log_growth = self._adopt_along_flow(matrices)
        else:
            shares, values, log_growth = self._propagate(matrices)
            self._shares = shares[:-1]
            self._values_after = values[1:]

        # In a flow no time passes during an action, except that a pulse is a step, as in a map.
        usual_values = self._values_after if self._continuous else self._values_left(matrices)
        if self.is_pulse.any():
            usual_values = np.where(self.is_pulse[:, None], self._values_left(matrices), usual_values)
        self._usual_values = usual_values + _MIN_VALUE_SHARE * usual_values.max(axis=1, keepdims=True)
        return log_growth

    def values(self, actions: Array) -> Array:
        values: Array = self._values_left(self._matrices(actions)) / self._usual_values
        if self.is_pulse.any():  # A pulse's factor counts as a rate that lasts for one time step.
            values[self.is_pulse] /= self._time_step
        return values * self._per_unit_time

    @property
    def importance(self) -> Array:
        stage_values = self._shares * self._usual_values
        return np.asarray(self.weights[:, None] * stage_values / stage_values.sum(axis=1, keepdims=True))

    @property
    def visits(self) -> Array:
        return np.asarray(self.weights[:, None] * self._shares)

    def _adopt_at_equilibrium(self, matrix: Any) -> Array:
        """Set the shares and reproductive values to one matrix's dominant eigenvectors, and return the log growth."""
        eigenvalue, right_vector = perron_vector(matrix, self._continuous)
        _, left_vector = perron_vector(matrix.T, self._continuous)
        self._shares = right_vector[None]
        self._values_after = left_vector[None]
        return np.array([eigenvalue if self._continuous else np.log(eigenvalue)])

    def _adopt_along_flow(self, matrices: Array) -> Array:
        """Set the shares and reproductive values from a flow's matrices, and return the growth rate at each state.

        Each time step is taken as two halves, which gives the shares and values at its middle. A pulse is taken as its
        own matrix and then the identity, which gives the shares before it and the values after it.
        """
        from scipy.linalg import expm

        rates = np.where(self.is_pulse[:, None, None], 0.0, np.nan_to_num(matrices))
        half_steps = np.repeat(np.maximum(expm(rates * (self._time_step / 2)), 0.0), 2, axis=0)
        first_halves = half_steps[::2]
        first_halves[self.is_pulse] = matrices[self.is_pulse]
        shares, values, log_growth = self._propagate(half_steps)
        self._shares = np.where(self.is_pulse[:, None], shares[:-1:2], shares[1::2])
        self._values_after = values[1::2]
        return np.asarray(log_growth.reshape(-1, 2).sum(axis=1) * (self._per_unit_time / self._time_step))

    def _propagate(self, matrices: Array) -> tuple[Array, Array, Array]:
        """Return the stage shares, the reproductive values, and the log growth of those values through each matrix.

        Shares and values are given before each matrix and after the last, so they have shape (matrices + 1, stages).
        """
        size = self.species_spec.size
        shares = np.full((len(matrices) + 1, size), 1 / size)
        values = shares.copy()
        if self.repeats:
            monodromy = scaled_matrix_product(matrices)
            _, shares[0] = perron_vector(monodromy, False)
            _, values[-1] = perron_vector(monodromy.T, False)
        log_growth = np.empty(len(matrices))
        propagate(matrices, False, log_growth, shares)
        propagate(matrices, True, log_growth, values)  # This goes backwards, and overwrites `log_growth`.
        return shares, values, log_growth

    def _values_left(self, matrices: Any) -> Array:
        """Return the reproductive value that results from one individual, by state and stage. See `_matrices`."""
        if isinstance(matrices, list):
            return np.asarray(self._values_after[0] @ matrices[0])[None]
        return np.asarray((self._values_after[:, None] @ matrices)[:, 0])

    def _matrices(self, actions: Array) -> Any:
        """Return the mutant's stage matrices with these actions, of shape (states, stages, stages); NaN where it fails.

        At a single state a sparse matrix stays sparse, and is returned in a list.
        """
        if self._in_python:
            return self._matrices_in_python(actions)
        size = self.species_spec.size
        matrices = np.empty((len(self.rows), size, size))
        scratch = np.empty((2, (1 + size) * size))
        by_action = actions.transpose(0, 2, 1).copy()
        write_projection_matrices(self._mutant.grower, self.rows, by_action, self._continuous, scratch, matrices)
        if self._mutant.pulse and self.is_pulse.any():
            at_pulses = matrices[self.is_pulse]
            pulse_rows = self.rows[self.is_pulse]
            write_projection_matrices(
                self._mutant.pulse.grower, pulse_rows, by_action[self.is_pulse], False, scratch, at_pulses
            )
            matrices[self.is_pulse] = at_pulses
        raise_pending()
        return matrices

    def _matrices_in_python(self, actions: Array) -> Any:
        """Return what `_matrices` does, by asking the model's Python code for each state's matrix."""
        size = self.species_spec.size
        matrices = []
        for row, stage_actions in zip(self.rows, actions, strict=True):
            same_in_all_stages = (stage_actions == stage_actions[0]).all()
            matrix = self._mutant.matrix_by_actions(row)(
                stage_actions[0] if same_in_all_stages else stage_actions.ravel()
            )
            if matrix is None:
                matrices.append(np.full((size, size), math.nan))
            elif isinstance(matrix, np.ndarray) or len(self.rows) == 1:
                matrices.append(matrix.astype(float))
            else:
                matrices.append(matrix.toarray())
        return np.array(matrices) if isinstance(matrices[0], np.ndarray) else matrices
