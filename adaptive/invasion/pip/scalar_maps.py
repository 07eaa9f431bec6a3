"""A PIP's plain residents in bulk, where the model is a map of one density and only one start is wanted.

Such a resident costs so little that following it by itself would be mostly Python. Here some dozens advance abreast.
Only a stable cycle that is reached to within rounding, and plain chaos, are accepted. All else is left to `settle`,
which would find the same in those two cases.
"""

import math
from typing import NamedTuple

import numpy as np

from adaptive.compiler.engine.resident_step import CHAINABLE
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.model.interpreter import raise_pending
from adaptive.core.arrays import Array
from adaptive.core.constants import CEILING
from adaptive.ecology.attractors.starts import initial_state
from adaptive.ecology.maps.trajectory import GLIMPSE, PLAINLY, map_round
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import batch_edges
from adaptive.ecology.orbits.trajectory import BLOCKS
from adaptive.ecology.orbits.trends import is_chaotic, steady
from adaptive.ecology.setup.community import Community
from adaptive.invasion.exponent.compute import Exponents, audit_mutants, drop_rounding
from adaptive.invasion.exponent.estimates import ZERO, Estimates
from adaptive.results.attractors import attractor_name
from adaptive.solvers.growth import scalar_maps
from adaptive.solvers.growth.batch_means import BATCHES
from adaptive.solvers.orbits.iterate import GAP, LEAST_STRETCH

_FEWEST = 100
"""A smaller grid doesn't repay compiling one more kernel."""
_MOST_AT_ONCE = 25
_MOST_NUMBERS = 1 << 21
"""The most residents in one task, and the most numbers that it may hold for their series or their mutants."""
_LONGEST_PERIOD = 128
_EXACT = 1e-13
_NEARLY = 1e-6
"""A cycle returns within the first share of its density, and doesn't come within the second any sooner."""
_STABLE = -1e-3
"""The greatest Lyapunov exponent of a cycle that can't be a slow decline."""


class Plain(NamedTuple):
    """A resident's attractor: its name, its densities in order, their least and greatest; and the exponents on it."""

    name: str
    densities: Array
    extremes: Array
    exponents: Exponents


def bulk_size(community: Community, mutants: Pack) -> int:
    """How many residents to give to `in_bulk` at once; 0 if it doesn't apply. It compiles what that needs."""
    study = community.study
    spec = community.spec
    count = len(mutants.things)
    settings = study.settings
    program = study.program
    wanted = settings.starts == 1 and settings.tolerance is None and count >= _FEWEST and settings.steps >= GLIMPSE
    simple = community.layout.size == 1 and community.residents.runs_alone and not program.pack.form.has_arrays
    if not (wanted and simple) or spec.noise or spec.season or spec.defines("start"):
        return 0
    size = min(_MOST_AT_ONCE, _MOST_NUMBERS // max(settings.steps, BATCHES * count))
    return size if size > 1 and program.kernel("orbits") else 0


def in_bulk(community: Community, mutants: Pack, columns: Array) -> dict[int, Plain]:
    """Those that are plain among the mutants at these positions, as residents. `community` is of any of them."""
    with np.errstate(all="ignore"):
        found = _Bulk(community, mutants).follow(columns)
    raise_pending()
    if found and community.study.schedule.due("attractor"):
        column = list(found)[len(found) // 2]
        _audit(Community.of(community.study, [mutants.things[column]]), mutants, found[column].densities)
    return found


def _audit(community: Community, mutants: Pack, densities: Array) -> None:
    rows = community.rows(np.log(sorted({densities.min(), densities[-1], densities.max()}))[:, None])
    stability.outcomes(community, rows)
    for row in rows:
        community.residents.audit(row)
    audit_mutants(community, rows, community.study.species, mutants)


class _Bulk:
    def __init__(self, community: Community, mutants: Pack) -> None:
        self.community = community
        self.settings = community.study.settings
        self.count = len(mutants.things)
        rare = community.rare(community.study.species, mutants, blocks=True)
        self.code = (community.study.program.kernel("orbits"), rare.grower, rare.actions)
        self.lanes = np.empty(3 * scalar_maps.LANES, np.int64)
        self.results: dict[int, Plain] = {}

    def follow(self, columns: Array) -> dict[int, Plain]:
        """The transient, in the same rounds as `settle` takes; and then the run."""
        densities = np.full(len(columns), math.exp(initial_state(self.community).z[0]))
        level = taken = 0
        while len(columns) and (not level or taken < self.settings.transient):
            series = self._advance(columns, densities, map_round(self.community, level, taken))
            level = level + 1
            taken = taken + series.shape[1] - 1
            going = _ordinary(series.min(axis=1), series.max(axis=1))
            if self.settings.shortcuts or taken >= self.settings.transient:
                going &= ~self._cycles(columns, series, going)
            columns = columns[going]
            series = series[going]
            densities = np.array([math.exp(math.log(last)) for last in series[:, -1].tolist()])  # As between rounds.
        if len(columns):
            series = self._chaos(columns, densities)
            left = np.array([column not in self.results for column in columns.tolist()])
            if left.any():  # Some cycles are reached only slowly.
                columns = columns[left]
                series = series[left]
                self._cycles(columns, series, _ordinary(series.min(axis=1), series.max(axis=1)))
        return self.results

    def _advance(self, columns: Array, densities: Array, steps: int) -> Array:
        series = np.empty((len(columns), steps + 1))
        series[:, 0] = densities
        scalar_maps.advance(*self.code, columns, self._rows(1), self.lanes, series)
        return series

    def _rows(self, count: int) -> Array:
        return np.zeros((scalar_maps.LANES, count, self.community.layout.width))

    def _with_mutants(self, columns: Array, densities: Array, edges: Array, lengths: Array) -> tuple[Array, Array]:
        """The series, and the mutants' excess growth by resident and batch."""
        series = np.empty((len(columns), edges[-1] + 1))
        excess = np.zeros((len(columns), len(edges) - 1, self.count))
        series[:, 0] = densities
        faults = np.empty(self.count, np.int64)
        rows = self._rows(edges[1] + 1)
        room = (np.empty((3, self.count)), np.empty(self.count, np.int64))
        scalar_maps.advance_with_mutants(
            *self.code, columns, edges, lengths, rows, self.lanes, *room, faults, excess, series
        )
        return series, excess

    def _stretches(self, columns: Array, series: Array) -> Array:
        """The log of each step's slope, in log density."""
        before = series[:, :-1]
        beside = self._advance(np.repeat(columns, before.shape[1]), before.ravel() * math.exp(GAP), 1)[:, 1]
        return np.log(np.maximum(abs(np.log(beside.reshape(before.shape) / series[:, 1:])) / GAP, LEAST_STRETCH))

    def _periods(self, columns: Array, series: Array) -> Array:
        """The period of each stable cycle that a series has reached; 0 for the others."""
        gaps = abs(series[:, -2 : -2 - _LONGEST_PERIOD : -1] / series[:, -1:] - 1)
        first = np.argmax(gaps < _NEARLY, axis=1)
        periods: Array = (first + 1) * (gaps[np.arange(len(gaps)), first] < _EXACT)
        longest = max(periods.max(), 1)
        totals = np.cumsum(self._stretches(columns, series[:, -1 - longest :])[:, ::-1], axis=1)
        return np.where(totals[np.arange(len(gaps)), periods - 1] < _STABLE * periods, periods, 0)

    def _cycles(self, columns: Array, series: Array, sound: Array) -> Array:
        """Accept the cycles that some of the `sound` series have reached, and say which.

        With shortcuts one period is averaged over, and otherwise as many as fit in `steps`.
        """
        periods = self._periods(columns, series)
        steps = self.settings.steps
        cycling: Array = sound & (periods > 0)
        if not cycling.any():
            return cycling
        columns = columns[cycling]
        periods = periods[cycling]
        lengths = periods
        edges = np.array([0, periods.max()])
        if not self.settings.shortcuts:
            lengths = steps - steps % periods
            edges = batch_edges(steps, BATCHES)
        series, excess = self._with_mutants(columns, series[cycling, -1], edges, lengths)
        found = self._exponents((excess.sum(axis=1) / lengths[:, None])[:, None], np.ones(1))
        for column, period, own, exponents in zip(columns.tolist(), periods.tolist(), series, found, strict=True):
            cycle = own[:period].copy()
            name = attractor_name("equilibrium" if period == 1 else "cycle", period)
            self._accept(column, Plain(name, cycle, np.sort(cycle)[[0, -1]], exponents))
        return cycling

    def _chaos(self, columns: Array, densities: Array) -> Array:
        """Run for `steps`, accept what is plainly chaos, and return the series."""
        steps = self.settings.steps
        edges = batch_edges(steps, BATCHES)
        masses = np.diff(edges).astype(float)
        series, excess = self._with_mutants(columns, densities, edges, np.full(len(columns), steps))
        stretches = self._stretches(columns, series[:, -1 - GLIMPSE :]).reshape(-1, BLOCKS, GLIMPSE // BLOCKS).sum(2)
        found = self._exponents(excess / masses[:, None], masses)
        for column, own, stretch, exponents in zip(columns.tolist(), series, stretches, found, strict=True):
            run = own[:-1]
            last = own[-1]
            extremes = np.array([run.min(), run.max()])
            quarters = np.log(run[: steps - steps % 4]).reshape(4, -1)
            means = quarters.sum(axis=1) / quarters.shape[1]
            stationary = steady(means, np.vecdot(quarters, quarters) / quarters.shape[1] - means**2)
            repeats = abs(run - last).min() < _EXACT * last
            if _ordinary(*extremes) and stationary and is_chaotic(stretch, PLAINLY) and not repeats:
                self._accept(column, Plain("chaotic", run, extremes, exponents))
        return series

    def _exponents(self, batches: Array, masses: Array) -> list[Exponents]:
        """From the mean excess by resident, batch and mutant."""
        side_by_side = batches.transpose(1, 0, 2).reshape(len(masses), -1)
        pooled = Estimates(side_by_side, masses, np.full(side_by_side.shape[1], ZERO))
        parts = [part.reshape(-1, self.count) for part in (pooled.mean, pooled.stderr, pooled.verdict)]
        drop_rounding(*parts[:2])
        return [Exponents(mean, stderr, codes, {}) for mean, stderr, codes in zip(*parts, strict=True)]

    def _accept(self, column: int, plain: Plain) -> None:
        if not math.isnan(plain.exponents.exponent.max()):  # A failure needs explaining.
            self.results[column] = plain


def _ordinary(least: Array, most: Array) -> Array:
    """Whether a series needs no logarithms."""
    return np.asarray((least > CHAINABLE) & (most < CEILING))
