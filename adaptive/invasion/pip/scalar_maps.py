"""The fast path of a PIP, for a map of a single density when only one start is wanted.

One resident of such a map costs so little that following it alone would spend most of the time in Python. Here some
dozens are followed together, in densities and not their logarithms. Only two outcomes are accepted: a stable cycle that
has been reached to within rounding, and clear chaos. The general search, `settle`, would find the same attractor in
both cases. Residents with any other outcome are left to it.

The PIP's strategies serve as both residents and mutants, so a resident is given by its position among them. A `series`
has shape (residents, steps + 1), and holds each resident's densities in order.
"""

import math
from typing import NamedTuple

import numpy as np

from adaptive.compiler.engine.resident_step import MIN_CHAINED_DENSITY
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.model.callbacks import raise_pending
from adaptive.core.arrays import Array
from adaptive.core.constants import UNBOUNDED_STATE
from adaptive.ecology.attractors.starts import initial_state
from adaptive.ecology.maps.trajectory import ROUGH_CHAOS_MARGIN, ROUGH_LYAPUNOV_STEPS, map_round_length
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import batch_edges
from adaptive.ecology.orbits.trajectory import BLOCKS
from adaptive.ecology.orbits.trends import is_chaotic, stationary_mask
from adaptive.ecology.setup.community import Community
from adaptive.invasion.exponent.compute import Exponents, audit_mutants, drop_rounding
from adaptive.invasion.exponent.estimates import EXPONENT_FLOOR, Estimates
from adaptive.results.attractors import attractor_name
from adaptive.solvers.growth import scalar_maps
from adaptive.solvers.growth.batch_means import BATCHES
from adaptive.solvers.orbits.iterate import LEAST_STRETCH, NEIGHBOUR_DISTANCE

MIN_BULK_GRID = 100
"""The smallest grid for which the fast path is used. A smaller one doesn't repay compiling one more kernel."""

_MAX_RESIDENTS_PER_TASK = 25
"""The most residents in one task. More would spend less time in Python, but leave fewer tasks to share among cores."""

_MAX_FLOATS_PER_TASK = 1 << 21
"""The most floats (16 MB) that one task may hold in its residents' series, or in its mutants' batches."""

_MAX_PERIOD = 128
"""The longest cycle that is looked for, in steps. A longer one is left to `settle`."""

_EXACT_RETURN = 1e-13
"""A period is accepted only if the density returns after it to within this relative difference.

That is little more than rounding error.
"""

_NEAR_RETURN = 1e-6
"""A period is refused if the density returns to within this relative difference after fewer steps.

The true period may then be the shorter one.
"""

_MAX_CYCLE_LYAPUNOV = -1e-3
"""A cycle's Lyapunov exponent, per step, must be below this. Nearer to 0, the orbit might be declining slowly."""


class PlainAttractor(NamedTuple):
    """A resident's attractor that the fast path has accepted, with the exponents of all mutants on it.

    name: as `attractor_name` gives it.
    densities: one period, or the whole chaotic run, in order.
    extremes: the least and the greatest of those densities.
    """

    name: str
    densities: Array
    extremes: Array
    exponents: Exponents


def residents_per_task(community: Community, strategies: Pack) -> int:
    """Return how many residents to give to `follow_in_bulk` at once, or 0 if the fast path doesn't apply.

    `community` may have any of the strategies as its resident. If the path applies, its kernel is compiled here.
    """
    spec = community.spec
    settings = community.study.settings
    program = community.study.program
    count = len(strategies.instances)
    settings_allow = settings.starts == 1 and settings.tolerance is None and settings.steps >= ROUGH_LYAPUNOV_STEPS
    is_scalar_map = (
        community.layout.size == 1 and community.residents.has_fast_path and not program.pack.form.has_arrays
    )
    if count < MIN_BULK_GRID or not settings_allow or not is_scalar_map:
        return 0
    if spec.noise or spec.season or spec.defines("start"):
        return 0
    floats_per_resident = max(settings.steps, BATCHES * count)
    residents = min(_MAX_RESIDENTS_PER_TASK, _MAX_FLOATS_PER_TASK // floats_per_resident)
    if residents > 1 and program.kernel("orbits"):
        return residents
    return 0


def follow_in_bulk(community: Community, strategies: Pack, residents: Array) -> dict[int, PlainAttractor]:
    """Follow the strategies at the positions `residents`, and return the attractors that are accepted, by position.

    `community` may have any of the strategies as its resident.
    """
    with np.errstate(all="ignore"):
        accepted = _BulkRun(community, strategies).follow(residents)
    raise_pending()
    if accepted and community.study.schedule.due("attractor"):
        middle = list(accepted)[len(accepted) // 2]
        _audit(Community.of(community.study, [strategies.instances[middle]]), strategies, accepted[middle].densities)
    return accepted


def _audit(community: Community, mutants: Pack, densities: Array) -> None:
    """Compare compiled code with Python at the least, the last and the greatest of one resident's `densities`."""
    audited_densities = sorted({densities.min(), densities[-1], densities.max()})
    rows = community.rows(np.log(audited_densities)[:, None])
    stability.outcomes(community, rows)
    for row in rows:
        community.residents.audit(row)
    audit_mutants(community, rows, community.study.species, mutants)


class _BulkRun:
    """The work of one task, which follows several residents together and collects the attractors that it accepts."""

    def __init__(self, community: Community, strategies: Pack) -> None:
        self.community = community
        self.settings = community.study.settings
        self.mutant_count = len(strategies.instances)
        mutants = community.bind_mutants(community.study.species, strategies, blocks=True)
        self._kernels = (community.study.program.kernel("orbits"), mutants.grower, mutants.actions)
        """The arguments with which both loops of `solvers.growth.scalar_maps` begin."""
        self._lane_scratch = np.empty(3 * scalar_maps.LANES, np.int64)
        self._accepted: dict[int, PlainAttractor] = {}

    def follow(self, residents: Array) -> dict[int, PlainAttractor]:
        """Follow the residents from the scenario's start, and return the attractors that are accepted, by position."""
        residents, densities = self._pass_transient(residents)
        if len(residents):
            series = self._accept_chaos(residents, densities)
            undecided = np.array([resident not in self._accepted for resident in residents.tolist()])
            if undecided.any():  # Some cycles are reached only slowly.
                series = series[undecided]
                self._accept_cycles(residents[undecided], series, _in_safe_range(series))
        return self._accepted

    def _pass_transient(self, residents: Array) -> tuple[Array, Array]:
        """Run the transient in the same stretches of steps as `settle` would, and accept any cycles that are reached.

        Return the residents that are still to be decided, and their densities.
        """
        densities = np.full(len(residents), math.exp(initial_state(self.community).z[0]))
        round_number = 0
        steps_taken = 0
        while len(residents):
            steps = map_round_length(self.community, round_number, steps_taken)
            series = self._advance(residents, densities, steps)
            round_number += 1
            steps_taken += steps
            transient_is_over = steps_taken >= self.settings.transient
            continuing = _in_safe_range(series)
            if self.settings.shortcuts or transient_is_over:
                continuing &= ~self._accept_cycles(residents, series, continuing)
            residents = residents[continuing]
            # `settle` keeps a logarithm between rounds. In chaos, the same orbit needs the same rounding.
            densities = np.array([math.exp(math.log(density)) for density in series[continuing, -1].tolist()])
            if transient_is_over:
                break
        return residents, densities

    def _accept_cycles(self, residents: Array, series: Array, eligible: Array) -> Array:
        """Accept the stable cycle of each `eligible` series that ends on one. Return a mask of the series that do.

        If the setting `shortcuts` is true, the exponents are means over one period. Otherwise they are means over as
        many whole periods as fit in the setting `steps`.
        """
        periods = self._stable_periods(residents, series)
        cycling: Array = eligible & (periods > 0)
        if not cycling.any():
            return cycling
        residents = residents[cycling]
        periods = periods[cycling]
        if self.settings.shortcuts:
            lengths = periods
            edges = np.array([0, periods.max()])
        else:
            lengths = self.settings.steps - self.settings.steps % periods
            edges = batch_edges(self.settings.steps, BATCHES)
        runs, excess = self._advance_with_mutants(residents, series[cycling, -1], edges, lengths)
        mean_excess = excess.sum(axis=1) / lengths[:, None]
        results = self._pool_batches(mean_excess[:, None], masses=np.ones(1))
        for resident, period, run, result in zip(residents.tolist(), periods.tolist(), runs, results, strict=True):
            cycle = run[:period].copy()
            name = attractor_name("equilibrium" if period == 1 else "cycle", period)
            self._accept(resident, PlainAttractor(name, cycle, np.sort(cycle)[[0, -1]], result))
        return cycling

    def _stable_periods(self, residents: Array, series: Array) -> Array:
        """Return the period of the stable cycle on which each series ends, or 0 where it ends on none."""
        each_series = np.arange(len(series))
        earlier = series[:, -2 : -2 - _MAX_PERIOD : -1]  # Column j is j + 1 steps before the end.
        mismatch = abs(earlier / series[:, -1:] - 1)
        first_return = np.argmax(mismatch < _NEAR_RETURN, axis=1)
        periods = np.where(mismatch[each_series, first_return] < _EXACT_RETURN, first_return + 1, 0)

        longest = max(periods.max(), 1)
        log_slopes = self._log_slopes(residents, series[:, -1 - longest :])
        log_multipliers = np.cumsum(log_slopes[:, ::-1], axis=1)[each_series, periods - 1]
        return np.where(log_multipliers < _MAX_CYCLE_LYAPUNOV * periods, periods, 0)

    def _accept_chaos(self, residents: Array, densities: Array) -> Array:
        """Run for `steps` from these densities, accept each resident that is clearly chaotic, and return the series."""
        steps = self.settings.steps
        edges = batch_edges(steps, BATCHES)
        masses = np.diff(edges).astype(float)
        series, excess = self._advance_with_mutants(residents, densities, edges, np.full(len(residents), steps))
        log_slopes = self._log_slopes(residents, series[:, -1 - ROUGH_LYAPUNOV_STEPS :])
        divergence_by_block = log_slopes.reshape(-1, BLOCKS, ROUGH_LYAPUNOV_STEPS // BLOCKS).sum(axis=2)
        results = self._pool_batches(excess / masses[:, None], masses)
        for i, resident in enumerate(residents.tolist()):
            run = series[i, :-1]
            final_density = series[i, -1]
            extremes = np.array([run.min(), run.max()])
            repeats = abs(run - final_density).min() < _EXACT_RETURN * final_density
            if repeats or not _in_safe_range(extremes):
                continue
            if _is_stationary(run) and is_chaotic(divergence_by_block[i], ROUGH_CHAOS_MARGIN):
                self._accept(resident, PlainAttractor("chaotic", run, extremes, results[i]))
        return series

    def _accept(self, resident: int, attractor: PlainAttractor) -> None:
        """Keep a resident's attractor, unless some mutant has no exponent: only the general path can say why."""
        if not math.isnan(attractor.exponents.exponent.max()):
            self._accepted[resident] = attractor

    def _advance(self, residents: Array, densities: Array, steps: int) -> Array:
        """Return the series that the residents go through in `steps` from these densities."""
        series = np.empty((len(residents), steps + 1))
        series[:, 0] = densities
        scalar_maps.advance(*self._kernels, residents, self._scratch_rows(1), self._lane_scratch, series)
        return series

    def _advance_with_mutants(
        self, residents: Array, densities: Array, edges: Array, lengths: Array
    ) -> tuple[Array, Array]:
        """Advance the residents through the batches of steps between `edges`, and grow all the mutants beside them.

        Return the series; and the sum of each mutant's log growth less the resident's, of shape (residents, batches,
        mutants). For resident i, the sums cover only the first `lengths[i]` steps.
        """
        series = np.empty((len(residents), edges[-1] + 1))
        series[:, 0] = densities
        excess = np.zeros((len(residents), len(edges) - 1, self.mutant_count))
        product_scratch = np.empty((3, self.mutant_count))
        powers_of_two = np.empty(self.mutant_count, np.int64)
        faults = np.empty(self.mutant_count, np.int64)  # These aren't read: a failure also shows as NaN in `excess`.
        scalar_maps.advance_with_mutants(
            *self._kernels,
            residents,
            edges,
            lengths,
            self._scratch_rows(edges[1] + 1),
            self._lane_scratch,
            product_scratch,
            powers_of_two,
            faults,
            excess,
            series,
        )
        return series, excess

    def _scratch_rows(self, count: int) -> Array:
        """Return `count` blank rows for each of the residents that a compiled loop advances at once."""
        return np.zeros((scalar_maps.LANES, count, self.community.layout.width))

    def _log_slopes(self, residents: Array, series: Array) -> Array:
        """Return the log of the map's absolute slope, in log density, at each step. The shape is (residents, steps)."""
        before = series[:, :-1]
        after = series[:, 1:]
        displaced = before.ravel() * math.exp(NEIGHBOUR_DISTANCE)
        displaced_after = self._advance(np.repeat(residents, before.shape[1]), displaced, steps=1)[:, 1]
        slopes = abs(np.log(displaced_after.reshape(before.shape) / after)) / NEIGHBOUR_DISTANCE
        return np.log(np.maximum(slopes, LEAST_STRETCH))

    def _pool_batches(self, batches: Array, masses: Array) -> list[Exponents]:
        """Return the exponents against each resident, from the batch means of shape (residents, batches, mutants).

        `masses` has the weight of each batch.
        """
        all_pairs = batches.transpose(1, 0, 2).reshape(len(masses), -1)
        estimates = Estimates(all_pairs, masses, floor=np.full(all_pairs.shape[1], EXPONENT_FLOOR))
        codes = estimates.verdict.reshape(-1, self.mutant_count)
        means = estimates.mean.reshape(-1, self.mutant_count)
        stderrs = estimates.stderr.reshape(-1, self.mutant_count)
        drop_rounding(means, stderrs, natural_rate=1.0)
        return [Exponents(means[i], stderrs[i], codes[i], {}) for i in range(len(batches))]


def _in_safe_range(densities: Array) -> Array:
    """Return whether all the densities along the last axis can be followed as they are, without logarithms."""
    return np.asarray((densities.min(axis=-1) > MIN_CHAINED_DENSITY) & (densities.max(axis=-1) < UNBOUNDED_STATE))


def _is_stationary(densities: Array) -> bool:
    """True if the log density has a steady mean and variance over the four quarters of a run."""
    quarters = np.log(densities[: len(densities) - len(densities) % 4]).reshape(4, -1)
    means = quarters.sum(axis=1) / quarters.shape[1]
    variances = np.vecdot(quarters, quarters) / quarters.shape[1] - means**2
    return bool(stationary_mask(means, variances))
