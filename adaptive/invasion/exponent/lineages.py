"""Carrying mutants that have a state of their own along the residents' orbit, in a map or a flow."""

from abc import ABC, abstractmethod

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.ecology.flows import discontinuities
from adaptive.ecology.flows.floquet import spectral_radius
from adaptive.ecology.flows.solutions import LineageSolution
from adaptive.ecology.orbits.orbit import Orbit, Settled
from adaptive.ecology.setup.community import Halt
from adaptive.solvers.growth.products import carry, change
from adaptive.solvers.ode import dense_output

LINEAGE_BATCHES = 8
"""How many batches `repeat` gives, after one that is discarded."""

_LEAST_BATCH = 64
"""The fewest steps of a map in one of them."""


class Carrier(ABC):
    """`faults` has each mutant's first failing row, or -1. `resolution` is what the solver leaves uncertain."""

    resolution = 0.0

    def __init__(self, found: Settled, species: int, mutants: Pack) -> None:
        self.attractor = found
        self.community = found.community
        self.orbit = found.sample
        self.species = species
        self.count = len(mutants.things)
        self.mutants = self.community.rare(species, mutants, blocks=found.long)
        self.newcomer = self.community.newcomer(species, self.orbit.rows[0])
        self.faults = np.full(self.count, -1)

    @abstractmethod
    def along(self, skip: int, rest: Orbit) -> Array:
        """The weighted sum of log growth by batch of `rest` and by mutant, after `skip` rows."""

    @abstractmethod
    def repeat(self, scale: int, which: Array) -> Array:
        """On an equilibrium or a cycle, some mutants' mean growth in further batches, `scale` times as long."""

    @abstractmethod
    def dominant(self, size: int) -> Array:
        """There, the exact growth of mutants that have only stages."""


class MapCarrier(Carrier):
    def __init__(self, found: Settled, species: int, mutants: Pack) -> None:
        super().__init__(found, species, mutants)
        self.state = np.repeat(self.newcomer, self.count)

    def _carry(self, edges: Array, weights: Array, state: Array) -> Array:
        sums = np.zeros((len(edges) - 1, self.count))
        mutants = self.mutants
        room = (np.array([state, state]), np.empty(self.count))
        carry(mutants.grower, mutants.actions, self.orbit.rows, edges, weights, state, *room, self.faults, sums)
        return sums

    def along(self, skip: int, rest: Orbit) -> Array:
        weights = np.zeros(0) if rest.weights is None else np.concatenate([np.ones(skip), rest.weights])
        return self._carry(np.concatenate([[0], skip + rest.edges]), weights, self.state)[1:]

    def repeat(self, scale: int, which: Array) -> Array:
        period = len(self.orbit.rows)
        length = -(-_LEAST_BATCH // period) * period * scale
        return self._carry(length * np.arange(LINEAGE_BATCHES + 2), np.zeros(0), self.state)[1:, which] / length

    def dominant(self, size: int) -> Array:
        period = len(self.orbit.rows)
        starts = [np.repeat(unit, self.count) for unit in np.eye(size + 1)[1:]]
        logs = np.array([self._carry(np.array([0, period]), np.zeros(0), state)[0] for state in starts])
        return spectral_radius(logs, np.array(starts).reshape(size, size + 1, -1)[:, 1:]) / period


class FlowCarrier(Carrier):
    resolution = 2e-8

    def __init__(self, found: Settled, species: int, mutants: Pack) -> None:
        super().__init__(found, species, mutants)
        self.start, stop = self.orbit.span
        self.length = stop - self.start
        self.phases = discontinuities.jumps(self.community, found.end.z)
        self.solutions: dict[int, LineageSolution] = {}

    def _solution(self, j: int, own: Array) -> LineageSolution:
        mutant = self.community.rare(self.species, Pack(self.mutants.pack.things[j : j + 1]))
        solution = LineageSolution(self.community, self.orbit, mutant, own, self.phases)
        solution.hold_to(tolerance=1e-11 if self.orbit.repeats else 1e-8)
        if self.attractor.kind != "equilibrium":  # A long step could miss a brief event in the residents' orbit.
            solution.hold_to(longest=float(min(solution.control.longest, self.attractor.time_scale / 32)))
        return solution

    def _go(self, j: int, solution: LineageSolution, until: float) -> bool:
        if self.faults[j] < 0:
            try:
                solution.forget()
                solution.go(until, 100 + (until - solution.time) / self.attractor.time_scale)
            except Halt:
                rows = self.orbit.rows
                layout = self.community.layout
                alike = layout.are_pulses(rows) == layout.are_pulses(solution.row)
                self.faults[j] = np.argmin(np.where(alike, abs(rows[:, 0] - solution.row[0]), np.inf))
        return bool(self.faults[j] < 0)

    def along(self, skip: int, rest: Orbit) -> Array:
        sums = np.zeros((len(rest.masses), self.count))
        times = self.orbit.flowing.rows[skip - 1 :, 0].copy()
        for j in range(self.count):
            solution = self._solution(j, self.newcomer)
            if self._go(j, solution, times[-1]):
                rates = np.diff(dense_output.values_at(solution.spline, times)[:, 0]) / np.diff(times)
                sums[:, j] = np.add.reduceat(rates if rest.weights is None else rates * rest.weights, rest.edges[:-1])
            if solution.killed:
                sums[:, j] = -np.inf
        return sums

    def repeat(self, scale: int, which: Array) -> Array:
        rates = np.zeros((LINEAGE_BATCHES + 1, len(which)))
        length = self.length * scale
        for column, j in enumerate(which):
            solution = self.solutions[j] = self.solutions.get(j) or self._solution(j, self.newcomer)
            for batch in range(LINEAGE_BATCHES + 1):
                before = solution.y[0]
                if self._go(j, solution, solution.time + length):
                    rates[batch, column] = (solution.log_size - before) / length
        return rates[1:]

    def dominant(self, size: int) -> Array:
        units = np.eye(size + 1)[1:]
        ends = np.zeros((size, size + 1, self.count))
        if self.attractor.kind == "equilibrium":
            for k in range(size):
                state = np.repeat(units[k], self.count)
                change(self.mutants.grower, self.mutants.actions[0], self.orbit.rows[0], state, ends[k].reshape(-1))
            failed = ~np.isfinite(ends).all(axis=(0, 1))
            self.faults[failed] = 0
            ends[:, :, failed] = 0.0
            matrices = ends[:, 1:] + np.eye(size)[:, :, None] * ends[:, :1]
            rates: Array = np.linalg.eigvals(matrices.transpose(2, 1, 0)).real.max(axis=1)
            return rates
        for k, j in np.ndindex(size, self.count):
            solution = self._solution(j, units[k])
            if self._go(j, solution, self.start + self.length):
                ends[k, :, j] = solution.log_size, *solution.y[1:]
        return spectral_radius(ends[:, 0], ends[:, 1:]) / self.length
