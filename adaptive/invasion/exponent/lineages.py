"""Rare lineages that have a state of their own, followed along the residents' orbit in a map or a flow.

A lineage's state is a vector: an entry for its log growth, then the shares of its stages, if it has stages, and then
any states that it carries.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.ecology.flows import discontinuities
from adaptive.ecology.flows.floquet import spectral_radius
from adaptive.ecology.flows.solutions import LineageSolution
from adaptive.ecology.orbits.orbit import Orbit, Settled
from adaptive.ecology.setup.community import Halt
from adaptive.invasion.exponent.estimates import NO_FAULT
from adaptive.solvers.growth.products import lineage_outcome, sum_lineage_growth
from adaptive.solvers.ode import dense_output

LINEAGE_BATCHES = 8
"""The number of batches that `Lineages.repeat_periods` returns. One more comes before them, and is discarded."""

_BURN_IN_PARTS = 9
"""One part in this many of a long run is discarded, since a lineage's growth there depends on its starting state."""

_MIN_BATCH_STEPS = 64
"""The fewest steps of a map in one batch of `repeat_periods`. A batch is rounded up to a whole number of periods."""

_FLOW_ERROR = 2e-8
"""The error that is allowed for integrating a lineage's equation, in its growth rate per unit of time."""

_REPEATING_TOLERANCE = 1e-11
"""The integrator's local error for a lineage on an equilibrium or a cycle, where there is no sampling error."""

_IRREGULAR_TOLERANCE = 1e-8
"""The integrator's local error for a lineage on an irregular orbit, where the sampling error is usually far larger."""

_MIN_STEPS_PER_OSCILLATION = 32
"""The fewest steps of the integrator in each of the residents' oscillations. Longer steps could miss a brief event."""

_SPARE_OSCILLATIONS = 100
"""The integrator's budget of steps is that for the time to be covered, and for this many oscillations more."""


def split_burn_in(orbit: Orbit) -> tuple[int, Orbit]:
    """Return the number of rows to discard from an irregular orbit, and the remainder as an orbit in fresh batches.

    Both leave out the rows of pulses.
    """
    orbit = orbit.between_pulses
    burn_in = len(orbit.rows) // _BURN_IN_PARTS
    is_weighted = orbit.weights is not None
    return burn_in, Orbit.batched(orbit.rows[burn_in:], is_weighted)


def batch_sums(values: Array, orbit: Orbit) -> Array:
    """Return the weighted sum, within each batch of an orbit, of `values`, which has an entry for each row."""
    if orbit.weights is not None:
        values = values * orbit.weights
    return np.add.reduceat(values, orbit.edges[:-1])


class Lineages(ABC):
    """One rare lineage for each of some mutants, on one attractor. Make them with `lineages_on`.

    faults: for each mutant, the index of the row at which its growth could not be computed, or `NO_FAULT`.
    solver_error: the error of the numerical method in a growth rate.
    """

    solver_error = 0.0

    def __init__(self, attractor: Settled, species: int, mutants: Pack) -> None:
        self.attractor = attractor
        self.community = attractor.community
        self.orbit = attractor.sample
        self.species = species
        self.count = len(mutants.instances)
        self.mutants = self.community.bind_mutants(species, mutants, blocks=attractor.repays_block_kernel)
        self.initial_state = self.community.new_lineage_state(species, self.orbit.rows[0])
        self.faults = np.full(self.count, NO_FAULT)

    @abstractmethod
    def follow_run(self, burn_in: int, measured: Orbit) -> Array:
        """Follow the lineages along an irregular orbit, which `split_burn_in` has divided into these two parts.

        Return the weighted sum of log growth in each batch of `measured`, of shape (batches, mutants).
        """

    @abstractmethod
    def repeat_periods(self, scale: int, chosen: Array) -> Array:
        """Follow the mutants at the positions `chosen` round an equilibrium or a cycle, from where they last stopped.

        Return their mean log growth in each batch, of shape (`LINEAGE_BATCHES`, chosen). A batch is a whole number of
        periods, and `scale` times as long as the shortest batch.
        """

    @abstractmethod
    def floquet_exponents(self) -> Array:
        """Return each mutant's exact growth rate on an equilibrium or a cycle. The mutants must have only stages."""

    def _single_stage_states(self) -> Array:
        """Return, for each stage, the state of a lineage that is wholly in it. The shape is (stages, 1 + stages)."""
        return np.eye(self.mutants.species_spec.size + 1)[1:]


def lineages_on(attractor: Settled, species: int, mutants: Pack) -> Lineages:
    """Return a new lineage of each mutant, at the start of the attractor's sample."""
    if attractor.community.spec.continuous:
        return FlowLineages(attractor, species, mutants)
    return MapLineages(attractor, species, mutants)


class MapLineages(Lineages):
    """Lineages in a map, which a compiled loop advances all together.

    That loop takes their states as one flat array, which is an array of shape (entries of a state, mutants) ravelled.
    """

    def __init__(self, attractor: Settled, species: int, mutants: Pack) -> None:
        super().__init__(attractor, species, mutants)
        self._states = np.repeat(self.initial_state, self.count)

    def start_from(self, shares: Array) -> None:
        """Give every lineage this stage distribution. The mutants must have only stages."""
        self._states = np.repeat([0.0, *shares], self.count)

    def follow_run(self, burn_in: int, measured: Orbit) -> Array:
        edges = np.concatenate([[0], burn_in + measured.edges])  # The burn-in is a batch of its own.
        weights = None
        if measured.weights is not None:
            weights = np.concatenate([np.ones(burn_in), measured.weights])
        return self._advance(self._states, edges, weights)[1:]

    def repeat_periods(self, scale: int, chosen: Array) -> Array:
        period = len(self.orbit.rows)
        batch_steps = math.ceil(_MIN_BATCH_STEPS / period) * period * scale
        sums = self._advance(self._states, batch_steps * np.arange(LINEAGE_BATCHES + 2))
        return sums[1:, chosen] / batch_steps

    def floquet_exponents(self) -> Array:
        # One period, from each stage in turn, gives one column of the monodromy matrix.
        period = len(self.orbit.rows)
        states_by_start = [np.repeat(state, self.count) for state in self._single_stage_states()]
        log_growth = np.array([self._advance(states, np.array([0, period]))[0] for states in states_by_start])
        final_states = np.array(states_by_start).reshape(len(states_by_start), -1, self.count)
        return spectral_radius(log_growth, final_states[:, 1:]) / period

    def _advance(self, states: Array, edges: Array, weights: Array | None = None) -> Array:
        """Advance the flat `states` in place, and return the sum of log growth, of shape (batches, mutants).

        Each batch covers the steps between two `edges`. After the last row of the orbit, the rows begin again.
        `weights` has an entry for each step.
        """
        if weights is None:
            weights = np.zeros(0)
        sums = np.zeros((len(edges) - 1, self.count))
        scratch = np.array([states, states])
        products = np.empty(self.count)
        grower = self.mutants.grower
        actions = self.mutants.actions
        sum_lineage_growth(
            grower, actions, self.orbit.rows, edges, weights, states, scratch, products, self.faults, sums
        )
        return sums


class FlowLineages(Lineages):
    """Lineages in a flow. Each has an equation of its own, which is integrated along the residents' dense solution."""

    solver_error = _FLOW_ERROR

    def __init__(self, attractor: Settled, species: int, mutants: Pack) -> None:
        super().__init__(attractor, species, mutants)
        self._start_time, stop_time = self.orbit.span
        self._duration = stop_time - self._start_time
        self._forcing_jumps = discontinuities.jumps(self.community, attractor.end.z)
        self._ongoing: dict[int, LineageSolution] = {}
        """The solutions that `repeat_periods` has begun, by the mutant's position."""

    def follow_run(self, burn_in: int, measured: Orbit) -> Array:
        sums = np.zeros((len(measured.batch_weights), self.count))
        times = self.orbit.between_pulses.rows[
            burn_in - 1 :, 0
        ].copy()  # A row stands for the interval that ends at it.
        for mutant in range(self.count):
            solution = self._new_solution(mutant, self.initial_state)
            if self._integrate(mutant, solution, until=times[-1]):
                log_sizes = dense_output.values_at(solution.spline, times)[:, 0]
                sums[:, mutant] = batch_sums(np.diff(log_sizes) / np.diff(times), measured)
            if solution.killed:
                sums[:, mutant] = -np.inf
        return sums

    def repeat_periods(self, scale: int, chosen: Array) -> Array:
        rates = np.zeros((LINEAGE_BATCHES + 1, len(chosen)))
        batch_duration = self._duration * scale
        for column, mutant in enumerate(chosen):
            if mutant not in self._ongoing:
                self._ongoing[mutant] = self._new_solution(mutant, self.initial_state)
            solution = self._ongoing[mutant]
            for batch in range(LINEAGE_BATCHES + 1):
                log_size_before = solution.y[0]
                if self._integrate(mutant, solution, until=solution.time + batch_duration):
                    rates[batch, column] = (solution.log_size - log_size_before) / batch_duration
        return rates[1:]

    def floquet_exponents(self) -> Array:
        if self.attractor.kind == "equilibrium":
            return self._leading_eigenvalues()
        # One period, from each stage in turn, gives one column of the monodromy matrix.
        starts = self._single_stage_states()
        final_states = np.zeros((*starts.shape, self.count))
        for stage, mutant in np.ndindex(len(starts), self.count):
            solution = self._new_solution(mutant, starts[stage])
            if self._integrate(mutant, solution, until=self._start_time + self._duration):
                final_states[stage, :, mutant] = [solution.log_size, *solution.y[1:]]
        return spectral_radius(final_states[:, 0], final_states[:, 1:]) / self._duration

    def _leading_eigenvalues(self) -> Array:
        """Return the greatest real part among the eigenvalues of each mutant's stage matrix, at an equilibrium."""
        starts = self._single_stage_states()
        derivatives = np.zeros((*starts.shape, self.count))
        for start, derivative in zip(starts, derivatives, strict=True):
            states = np.repeat(start, self.count)
            lineage_outcome(
                self.mutants.grower, self.mutants.actions[0], self.orbit.rows[0], states, derivative.reshape(-1)
            )
        failed = ~np.isfinite(derivatives).all(axis=(0, 1))
        self.faults[failed] = 0
        derivatives[:, :, failed] = 0.0
        # Shares u change at the rate A u - r u, where r is the growth rate. Adding r u back leaves a column of A.
        growth_rates = derivatives[:, :1]
        columns = derivatives[:, 1:] + np.eye(len(starts))[:, :, None] * growth_rates
        eigenvalues: Array = np.linalg.eigvals(columns.transpose(2, 1, 0)).real.max(axis=1)
        return eigenvalues

    def _new_solution(self, mutant: int, state: Array) -> LineageSolution:
        """Return the solution, not yet advanced, for a lineage of the mutant at one position that starts in `state`."""
        bound_mutant = self.community.bind_mutants(self.species, Pack([self.mutants.pack.instances[mutant]]))
        solution = LineageSolution(self.community, self.orbit, bound_mutant, state, self._forcing_jumps)
        solution.set_step_control(tolerance=_REPEATING_TOLERANCE if self.orbit.repeats else _IRREGULAR_TOLERANCE)
        if self.attractor.kind != "equilibrium":
            longest_step = self.attractor.time_scale / _MIN_STEPS_PER_OSCILLATION
            solution.set_step_control(longest=float(min(solution.control.longest, longest_step)))
        return solution

    def _integrate(self, mutant: int, solution: LineageSolution, until: float) -> bool:
        """Advance one mutant's solution to the time `until`. Return False if the mutant fails now, or has before."""
        if self.faults[mutant] != NO_FAULT:
            return False
        try:
            solution.forget()
            solution.solve_until(until, _SPARE_OSCILLATIONS + (until - solution.time) / self.attractor.time_scale)
        except Halt:
            self.faults[mutant] = self._nearest_row(solution.row)
            return False
        return True

    def _nearest_row(self, row: Array) -> int:
        """Return the index of the orbit's row that is nearest in time to `row`, and is a pulse's only if `row` is."""
        rows = self.orbit.rows
        layout = self.community.layout
        comparable = layout.are_pulses(rows) == layout.are_pulses(row)
        return int(np.argmin(np.where(comparable, abs(rows[:, 0] - row[0]), np.inf)))
