"""Rare lineages that have a state of their own, followed along the residents' orbit in a map or a flow.

A lineage's state is a vector: an entry for its log size (which only a flow uses), then the shares of its stages, if it
has stages, and then any states that it carries. An array of `states` has the shape (entries of a state, mutants).

On a repeating orbit (an equilibrium or a cycle), a lineage is followed in **windows** of a whole number of periods. On
an irregular orbit its run begins with a **burn-in**, whose growth is discarded. Its state is recorded at a few
**checkpoints** in the burn-in, so that `forgetting` can compare it with that of a lineage from another start.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.ecology.flows import discontinuities
from adaptive.ecology.flows.floquet import spectral_radius
from adaptive.ecology.flows.solutions import LineageSolution
from adaptive.ecology.orbits.orbit import Orbit, Settled
from adaptive.ecology.setup.community import Halt, State
from adaptive.invasion.exponent.estimates import NO_FAULT
from adaptive.invasion.exponent.reachable import reachable_stages
from adaptive.invasion.exponent.spells import MutantJumps, nearest_row
from adaptive.solvers.growth.products import lineage_outcome, sum_lineage_growth
from adaptive.solvers.ode import dense_output

_BURN_IN_PARTS = 9
"""One part in this many of a long run is discarded, since a lineage's growth there depends on its starting state."""

_FIRST_CHECKPOINT = 64
"""The row of a burn-in at which a lineage's state is first noted. Each later checkpoint is twice as far on."""

_MIN_WINDOW_STEPS = 64
"""The fewest steps of a map in one `Window`. A window's length is rounded up to a whole number of periods."""

_MAX_MAP_SAMPLES = 256
"""The most times in a window at which a map's lineage has its size noted. Each costs a logarithm."""

_MIN_WINDOW_DELAYS = 4
"""A window lasts at least this many times the longest delay, so that it holds several of a lineage's generations."""

_SAMPLES_PER_TURN = 32
"""The number of times that a flow's lineage has its size recorded in each season, oscillation or delay.

Oscillations of the size that are too fast for this to resolve soon die out.
"""

_MAX_FLOW_SAMPLES = 20_001
"""The most times in a window at which a flow's lineage has its size noted."""

_SAMPLE_OFFSET = (3 - math.sqrt(5)) / 2
"""Where a lineage's size is recorded within each of a window's equal intervals, as a share of the interval.

The share is irrational, so that no such time falls on a pulse.
"""

_ERROR_PER_TURN = 2e-8
"""The error in a lineage's log size, per season or oscillation, that is put down to the residents' solution.

At an equilibrium it is the error per 1 / (natural rate) of time.
"""

_ERROR_PER_TOLERANCE = 0.1
"""The error that each step adds to a lineage's log size, as a share of the integrator's tolerance.

It is below 1 because the tolerance applies to the integrator's lower-order formula, and the step is taken with the more
accurate one.
"""

_REPEATING_TOLERANCE = 1e-11
"""The integrator's local error for a lineage on an equilibrium or a cycle, where there is no sampling error."""

_IRREGULAR_TOLERANCE = 1e-8
"""The integrator's local error for a lineage on an irregular orbit, where the sampling error is usually far larger."""

_STATE_ERROR_PER_TOLERANCE = 100
"""Two integrations that should reach one state may differ by this many times the integrator's local error."""

_MIN_STEPS_PER_OSCILLATION = 32
"""The fewest steps of the integrator in each of the residents' oscillations. Longer steps could miss a brief event."""

_SPARE_OSCILLATIONS = 100
"""The integrator may take enough steps for the time to be covered, and for this number of oscillations more."""


def split_burn_in(orbit: Orbit) -> tuple[int, Orbit]:
    """Return the number of rows to discard from an irregular orbit, and the remainder as an orbit in fresh batches.

    The rows of pulses are neither counted in that number nor included in that orbit.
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


class Window(NamedTuple):
    """The growth of some lineages over a whole number of periods of a repeating orbit.

    log_sizes: each lineage's log size at evenly spaced times, less that at the window's start; shape (times, mutants).
    log_growth: the change in log size over the whole window; shape (mutants,).
    duration: the window's length, in steps of a map or in a flow's time.
    steps: the number of steps of the map or of the integrator that each lineage took; shape (mutants,).
    """

    log_sizes: Array
    log_growth: Array
    duration: float
    steps: Array


class Run(NamedTuple):
    """The growth of some lineages along an irregular orbit.

    batches: the mean log growth in each batch after the burn-in; shape (batches, mutants).
    checkpoints: the states at each checkpoint of the burn-in; shape (checkpoints, entries of a state, mutants).
    """

    batches: Array
    checkpoints: Array


class Lineages(ABC):
    """One rare lineage for each of some mutants, on one attractor. Make them with `lineages_on`.

    origin: a mask of the stages in which the mutants arise.
    initial_state: the state of a new lineage, which is spread evenly over those stages.
    states: the lineages' present states. A caller may change them between runs.
    shares: the slice of a state that holds the shares of the stages. It is empty if there are no stages.
    faults: for each mutant, the index of the row at which its growth could not be computed, or `NO_FAULT`.
    """

    state_error: float
    """The greatest difference between two states that may be due only to rounding or the integrator."""

    def __init__(self, attractor: Settled, species: int, mutants: Pack, origin: Array) -> None:
        self.attractor = attractor
        self.community = attractor.community
        self.orbit = attractor.sample
        self.species = species
        self.origin = origin
        self.count = len(mutants.instances)
        self.mutants = self.community.bind_mutants(species, mutants, blocks=attractor.repays_block_kernel)
        self.initial_state = self.community.new_lineage_state(species, self.orbit.rows[0])
        self.shares = slice(1, 1)
        if self.mutants.species_spec.structured:
            self.shares = slice(1, 1 + len(origin))
            self.initial_state[self.shares] = origin / origin.sum()
        self.states = np.repeat(self.initial_state[:, None], self.count, axis=1)
        self.faults = np.full(self.count, NO_FAULT)

    def select(self, positions: Array) -> Self:
        """Return copies of the lineages at these positions, in their present states."""
        mutants = self.mutants.pack
        if len(positions) < self.count:
            mutants = Pack([mutants.instances[j] for j in positions])
        selected = type(self)(self.attractor, self.species, mutants, self.origin)
        selected.states = np.ascontiguousarray(self.states[:, positions])
        return selected

    @property
    def solver_error(self) -> Array:
        """The error of the numerical method in each lineage's growth rate, over the runs that it has made."""
        return np.zeros(self.count)

    @abstractmethod
    def follow_run(self, burn_in: int, measured: Orbit) -> Run:
        """Follow the lineages from their `states` along an irregular orbit. The arguments are from `split_burn_in`."""

    @abstractmethod
    def follow_burn_in(self, burn_in: int) -> Iterator[Array]:
        """Follow the lineages from the start of an irregular orbit, and yield their states at each checkpoint."""

    @abstractmethod
    def follow_window(self, scale: int) -> Window:
        """Follow the lineages further on an equilibrium or a cycle, for `scale` times the shortest window."""

    @abstractmethod
    def floquet_exponents(self) -> Array:
        """Return each mutant's exact growth rate on an equilibrium or a cycle. The mutants must have only stages."""

    def _single_stage_states(self) -> Array:
        """Return, for each stage, the state of a lineage that is wholly in it. The shape is (stages, 1 + stages)."""
        return np.eye(self.mutants.species_spec.size + 1)[1:]

    def _log_multipliers(self, log_growth: Array, shares: Array) -> Array:
        """Return the log spectral radius of each mutant's monodromy matrix, among the stages that it can reach.

        Column k of mutant m's matrix is exp(`log_growth[k, m]`) times `shares[k, :, m]`.
        """
        if not self.origin.all():
            log_growth = log_growth.copy()
            for mutant in range(self.count):
                survives = log_growth[:, mutant] > -np.inf
                matrix = np.where(survives, shares[:, :, mutant].T, 0.0)
                log_growth[~reachable_stages(matrix, self.origin), mutant] = -np.inf
        return spectral_radius(log_growth, shares)


def lineages_on(attractor: Settled, species: int, mutants: Pack, origin: Array) -> Lineages:
    """Return a new lineage of each mutant, at the start of the attractor's sample.

    `origin` is a mask of the stages over which each lineage is spread at first.
    """
    if attractor.community.spec.continuous:
        return FlowLineages(attractor, species, mutants, origin)
    return MapLineages(attractor, species, mutants, origin)


def _checkpoint_rows(burn_in: int) -> list[int]:
    """Return the numbers of rows after which a lineage's state is recorded. The last is the whole burn-in."""
    rows = []
    row = _FIRST_CHECKPOINT
    while row < burn_in:
        rows.append(row)
        row *= 2
    return [*rows, burn_in]


class MapLineages(Lineages):
    """Lineages in a map, which a compiled loop advances all together."""

    state_error = 1e-11

    def follow_run(self, burn_in: int, measured: Orbit) -> Run:
        checkpoints = []
        burn_in_growth = np.zeros(self.count)
        for edges in itertools.pairwise([0, *_checkpoint_rows(burn_in)]):
            burn_in_growth += self._advance(self.states, np.array(edges))[0]
            checkpoints.append(self.states.copy())
        weights = None
        if measured.weights is not None:
            weights = np.concatenate([np.ones(burn_in), measured.weights])
        sums = self._advance(self.states, burn_in + measured.edges, weights)
        has_ended = ~np.isfinite(burn_in_growth)
        sums[:, has_ended] = burn_in_growth[has_ended]
        return Run(sums / measured.batch_weights[:, None], np.array(checkpoints))

    def follow_burn_in(self, burn_in: int) -> Iterator[Array]:
        for edges in itertools.pairwise([0, *_checkpoint_rows(burn_in)]):
            self._advance(self.states, np.array(edges))
            yield self.states

    def follow_window(self, scale: int) -> Window:
        period = len(self.orbit.rows)
        steps = math.ceil(_MIN_WINDOW_STEPS / period) * period * scale
        samples = min(scale, _MAX_MAP_SAMPLES)
        log_sizes = self._advance(self.states, steps // samples * np.arange(samples + 1)).cumsum(axis=0)
        return Window(log_sizes, log_sizes[-1], steps, np.full(self.count, steps))

    def floquet_exponents(self) -> Array:
        # One period, from each stage in turn, gives one column of the monodromy matrix.
        period = len(self.orbit.rows)
        states_by_start = np.repeat(self._single_stage_states()[:, :, None], self.count, axis=2)
        log_growth = np.array([self._advance(states, np.array([0, period]))[0] for states in states_by_start])
        return self._log_multipliers(log_growth, states_by_start[:, 1:]) / period

    def _advance(self, states: Array, edges: Array, weights: Array | None = None) -> Array:
        """Advance the contiguous `states` in place, and return the sum of log growth, of shape (batches, mutants).

        Each batch covers the steps between two `edges`. After the last row of the orbit, the rows begin again.
        `weights` has an entry for each step.
        """
        if weights is None:
            weights = np.zeros(0)
        sums = np.zeros((len(edges) - 1, self.count))
        states = states.reshape(-1)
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

    def __init__(self, attractor: Settled, species: int, mutants: Pack, origin: Array) -> None:
        super().__init__(attractor, species, mutants, origin)
        self._start_time, stop_time = self.orbit.span
        self._duration = stop_time - self._start_time
        self._tolerance = _REPEATING_TOLERANCE if self.orbit.repeats else _IRREGULAR_TOLERANCE
        self.state_error = _STATE_ERROR_PER_TOLERANCE * self._tolerance
        self._turn = attractor.time_scale
        """The length of a season or an oscillation; at an equilibrium, the longest delay or a relaxation time."""
        if attractor.kind == "equilibrium" and self.community.spec.longest_delay:
            self._turn = self._duration = self.community.spec.longest_delay
        self._pasts: list[Array | None] = [None] * self.count
        """With delays, each lineage's history, as `State.past` holds it."""
        self._known_jumps: dict[int, tuple[Array, Array]] = {}
        """What `_jumps` has returned, by the mutant's position."""
        self._steps = np.zeros(self.count)
        self._time_covered = np.zeros(self.count)

    def select(self, positions: Array) -> Self:
        selected = super().select(positions)
        selected._pasts = [self._pasts[j] for j in positions]
        selected._known_jumps = {new: self._jumps(old) for new, old in enumerate(positions)}
        return selected

    @property
    def solver_error(self) -> Array:
        """The error in each lineage's growth rate: from the residents' solution, and from the steps that it took."""
        turns_per_time = 1 / self._turn
        if self.attractor.kind == "equilibrium":
            turns_per_time = self.attractor.natural_rate_of(self.species)
        steps_per_time = self._steps / np.where(self._time_covered > 0, self._time_covered, np.inf)
        return np.asarray(_ERROR_PER_TURN * turns_per_time + _ERROR_PER_TOLERANCE * self._tolerance * steps_per_time)

    def follow_run(self, burn_in: int, measured: Orbit) -> Run:
        sums = np.zeros((len(measured.batch_weights), self.count))
        row_times = self.orbit.between_pulses.rows[:, 0]
        times = row_times[burn_in - 1 :].copy()  # A row stands for the interval that ends at it.
        checkpoint_times = row_times[_checkpoint_rows(burn_in)]
        checkpoints = np.zeros((len(checkpoint_times), *self.states.shape))
        for mutant in range(self.count):
            solution = self._resume(mutant)
            if self._integrate(mutant, solution, until=times[-1]):
                log_sizes = dense_output.values_at(solution.spline, times)[:, 0]
                sums[:, mutant] = batch_sums(np.diff(log_sizes) / np.diff(times), measured)
                checkpoints[:, :, mutant] = dense_output.values_at(solution.spline, checkpoint_times)
                self._suspend(mutant, solution)
            if solution.killed:
                sums[:, mutant] = -np.inf
        return Run(sums / measured.batch_weights[:, None], checkpoints)

    def follow_burn_in(self, burn_in: int) -> Iterator[Array]:
        solutions = [self._resume(mutant) for mutant in range(self.count)]
        for time in self.orbit.between_pulses.rows[_checkpoint_rows(burn_in), 0]:
            for mutant, solution in enumerate(solutions):
                self._integrate(mutant, solution, until=time)
                self.states[:, mutant] = solution.y
            yield self.states

    def follow_window(self, scale: int) -> Window:
        memory = self.community.spec.longest_delay
        periods = scale * max(math.ceil(_MIN_WINDOW_DELAYS * memory / self._duration), 1)
        duration = periods * self._duration
        samples = min(math.ceil(_SAMPLES_PER_TURN * duration / self._turn) + 1, _MAX_FLOW_SAMPLES)
        times = self._start_time + duration * (np.arange(samples) + _SAMPLE_OFFSET) / samples
        log_sizes = np.zeros((samples, self.count))
        log_growth = np.zeros(self.count)
        steps_before = self._steps.copy()
        for mutant in range(self.count):
            solution = self._resume(mutant)
            if self._integrate(mutant, solution, until=self._start_time + duration):
                log_sizes[:, mutant] = dense_output.values_at(solution.spline, times)[:, 0]
                log_growth[mutant] = solution.log_size
                self._suspend(mutant, solution)
        return Window(log_sizes, log_growth, duration, self._steps - steps_before)

    def floquet_exponents(self) -> Array:
        if self.attractor.kind == "equilibrium":
            return self._leading_eigenvalues()
        # One period, from each stage in turn, gives one column of the monodromy matrix.
        starts = self._single_stage_states()
        final_states = np.zeros((*starts.shape, self.count))
        for stage, mutant in np.ndindex(len(starts), self.count):
            solution = self._new_solution(mutant, State(starts[stage]))
            if self._integrate(mutant, solution, until=self._start_time + self._duration):
                final_states[stage, :, mutant] = [solution.log_size, *solution.y[1:]]
        return self._log_multipliers(final_states[:, 0], final_states[:, 1:]) / self._duration

    def _leading_eigenvalues(self) -> Array:
        """Return the greatest real part among the eigenvalues of the reachable part of each mutant's stage matrix."""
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
        matrices = columns.transpose(2, 1, 0)
        if self.origin.all():
            return np.asarray(np.linalg.eigvals(matrices).real.max(axis=1))
        eigenvalues = np.empty(self.count)
        for mutant, matrix in enumerate(matrices):
            reached = reachable_stages(matrix, self.origin)
            eigenvalues[mutant] = np.linalg.eigvals(matrix[np.ix_(reached, reached)]).real.max()
        return eigenvalues

    def _resume(self, mutant: int) -> LineageSolution:
        """Return a solution for one mutant's lineage, from its present state and past, at the start of the orbit."""
        return self._new_solution(mutant, State(self.states[:, mutant], self._pasts[mutant]))

    def _suspend(self, mutant: int, solution: LineageSolution) -> None:
        """Store the state and the past that one mutant's solution has reached, with the lineage rescaled to size 1."""
        self.states[:, mutant] = solution.y
        self.states[0, mutant] = 0.0
        past = solution.past()
        if past is not None:
            past[:, 1] -= solution.y[0]  # The log size at the start of each piece.
        self._pasts[mutant] = past

    def _jumps(self, mutant: int) -> tuple[Array, Array]:
        """Return the times at which the residents' rates or one mutant's growth jump, as two arrays.

        The first has the times within a season of the jumps that every season has. The second has the times along the
        whole orbit of any jumps that move with the noise.
        """
        if mutant not in self._known_jumps:
            phases = discontinuities.jumps(self.community, self.attractor.end.z)
            yearly = np.zeros(0)
            season = self.community.spec.season
            if season:
                strategy = self.mutants.pack.instances[mutant]
                jumps = MutantJumps.on(self.attractor, self.species)
                phases = discontinuities.merge(phases, jumps.for_integration(strategy), season)
                yearly = jumps.yearly(strategy)
            self._known_jumps[mutant] = phases, yearly
        return self._known_jumps[mutant]

    def _new_solution(self, mutant: int, start: State) -> LineageSolution:
        """Return the solution, not yet advanced, for a lineage of the mutant at one position."""
        bound_mutant = self.community.bind_mutants(self.species, Pack([self.mutants.pack.instances[mutant]]))
        phases, yearly = self._jumps(mutant)
        solution = LineageSolution(self.community, self.orbit, bound_mutant, start, phases, ~self.origin)
        solution.stop_at(yearly)
        solution.set_step_control(tolerance=self._tolerance)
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
            duration = until - solution.time
            self._steps[mutant] += solution.solve_until(until, _SPARE_OSCILLATIONS + duration / self._turn)
            self._time_covered[mutant] += duration
        except Halt:
            self.faults[mutant] = nearest_row(self.attractor, solution.row)
            return False
        return True
