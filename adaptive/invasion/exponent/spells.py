"""The times within a season at which a mutant's growth jumps in a flow, though the residents' may not.

Between two such times may lie a **spell** so brief that no step of the solver and no row of the sample falls in it. A
few fixed **probes** show the jumps that the model has for any mutant. A mutant is searched for jumps of its own only if
it follows a rule, or if the probes show that the times depend on the action.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.mutants import BoundMutants
from adaptive.core.arrays import Array
from adaptive.core.lazy import lazy
from adaptive.core.strategy import Fixed, Strategy
from adaptive.core.table import Lookup
from adaptive.ecology.flows import discontinuities
from adaptive.ecology.flows.dates import SAME_DATE, trace_dates
from adaptive.ecology.flows.solutions import rows_at
from adaptive.ecology.orbits.orbit import Orbit, Settled
from adaptive.ecology.setup.community import Community
from adaptive.solvers.growth.products import lineage_outcomes

_TRACED_PROBES = (0.0, 0.23, 0.47, 0.71, 1.0)
"""Where the actions of the probes that are traced for dates lie in their ranges, as shares of those."""

_SCANNED_PROBES = (0.03, 0.97)
"""The same for the probes that are scanned. None is at a bound, where a model may fail, slowly, at every time."""

_SPELL_NODES = 3
"""The nodes of Gauss's rule that are added to an irregular sample, in each brief spell of each season."""

_MAX_SAMPLED_SPELLS = 32
"""The most spells in a season that get rows of their own. The briefest are taken, and the usual rows meet the rest."""

_NO_TIMES = np.zeros(0)


class _ProbeJumps(NamedTuple):
    """What the probes show on one attractor.

    times: the jumps that the model has for any mutant, in order.
    dates_move: whether the dates with which the model compares the time depend on the action.
    shortest: the length of the shortest spell of any probe.
    most_dated: the probe that has the most dates.
    has_untraced: whether the scan found a jump that is at no such date.
    """

    times: Array
    dates_move: bool
    shortest: float
    most_dated: Strategy
    has_untraced: bool


class MutantJumps:
    """The jumps in the growth of one species' mutants on an attractor of a seasonal flow, as times in a season."""

    def __init__(self, attractor: Settled, species: int) -> None:
        self._community = attractor.community
        self._species = species
        self._season = self._community.spec.season or 1.0
        self._period = attractor.period or self._season
        self._span = attractor.sample.span
        self._rows = _contrasting_rows(attractor)
        self._probes = self._try_probes()
        self.shared = self._probes.times
        """The jumps that any mutant may have."""

    @staticmethod
    def on(attractor: Settled, species: int) -> "MutantJumps":
        """Return the jumps on this attractor, which are kept with it."""
        cache: dict[int, MutantJumps] = attractor.mutant_jumps
        if species not in cache:
            cache[species] = MutantJumps(attractor, species)
        return cache[species]

    def for_integration(self, mutant: Strategy) -> Array:
        """Return all the jumps of one mutant, to which the integrator of its lineage must step."""
        is_rule = not isinstance(mutant, Fixed)
        times = self.shared
        if self._probes.dates_move or self._may_read_time(mutant):
            times = discontinuities.merge(times, self._trace(mutant), self._season)
        if is_rule or self._probes.has_untraced:
            times = np.union1d(times, self._scan([mutant], times))
        return times

    def may_have_brief_spells(self, mutant: Strategy) -> bool:
        """True if mutants of this one's form may have brief spells between jumps that are not `shared`."""
        return self._may_read_time(mutant) or (self._probes.dates_move and self._probes.shortest < self._brief)

    def for_quadrature(self, mutant: Strategy) -> Array:
        """Return the `shared` jumps and the ends of one mutant's brief spells. Quadrature finds its other jumps."""
        dates = self._trace(mutant)
        is_brief = np.diff([0.0, *dates, self._season]) < self._brief
        return discontinuities.merge(self.shared, dates[is_brief[:-1] | is_brief[1:]], self._season)

    def yearly(self, mutant: Strategy) -> Array:
        """Return the times along the whole orbit of a mutant's dates, if it has brief spells that move with noise."""
        if not self._community.spec.noise:
            return _NO_TIMES
        return self._trace_each_season(mutant) if self.may_have_brief_spells(mutant) else self._shared_yearly

    @lazy
    def _shared_yearly(self) -> Array:
        return self._trace_each_season(self._probes.most_dated)

    def _trace_each_season(self, mutant: Strategy) -> Array:
        """Return what `yearly` does, from this mutant's own dates."""
        run = self._runner(mutant)
        dates_by_row = [trace_dates(run, row, self._season) for row in self._rows]
        if not discontinuities.brief_spell_moves(dates_by_row, self._season):
            return _NO_TIMES
        first, last = (int(time // self._season) for time in self._span)
        row = self._rows[np.argmax([len(dates) for dates in dates_by_row])]
        return discontinuities.trace_seasons(self._community, run, row, range(first, last + 1))

    @property
    def _brief(self) -> float:
        return discontinuities.BRIEF * self._period

    def _may_read_time(self, mutant: Strategy) -> bool:
        """True if a mutant's own code may compare the time with a date. A table only interpolates."""
        if isinstance(mutant, Fixed | Lookup):
            return False
        roles = self._community.study.program.interpreter.roles(self._species, mutant)
        model_has_cues = self._community.spec.defines("cues")
        return model_has_cues or "time" in roles or "cues" in roles.values()

    def _try_probes(self) -> _ProbeJumps:
        """Trace and scan the probes."""
        species_spec = self._community.spec.species[self._species]
        traced_probes, scanned_probes = _probes(tuple(species_spec.actions), tuple(map(tuple, species_spec.bounds)))
        dates_by_probe = [self._trace(probe) for probe in traced_probes]
        dates = functools.reduce(lambda a, b: discontinuities.merge(a, b, self._season), dates_by_probe)
        dates_move = len(dates) > max(map(len, dates_by_probe))
        shortest = min(np.diff([0.0, *own, self._season]).min() for own in dates_by_probe)
        scanned = self._scan(scanned_probes, dates)
        most_dated = traced_probes[int(np.argmax([len(own) for own in dates_by_probe]))]
        return _ProbeJumps(np.union1d(dates, scanned), dates_move, float(shortest), most_dated, bool(scanned.size))

    def _trace(self, mutant: Strategy) -> Array:
        """Return the dates with which a mutant's rule, or the model's growth for it, compares the time."""
        run = self._runner(mutant)
        dates = _NO_TIMES
        for row in self._rows:
            dates = discontinuities.merge(dates, trace_dates(run, row, self._season), self._season)
        return dates

    def _runner(self, mutant: Strategy) -> Callable[[Array], None]:
        """Return a function that fills in a row, and grows a mutant there in Python."""
        community = self._community
        unbound = BoundMutants(community.study.program, community.layout, self._species, Pack([mutant]))

        def run(row: Array) -> None:
            if community.spec.defines("cues"):  # This shows which of the cues follow the time.
                community.residents.find_failure(row)
            if community.residents.fill(row):
                unbound.model_output_at(row)

        return run

    def _scan(self, mutants: list[Strategy], known: Array) -> Array:
        """Return the jumps in the growth of some mutants of one form, other than the `known` ones."""
        community = self._community
        bound = community.bind_mutants(self._species, Pack(mutants))
        state = community.new_lineage_state(self._species, self._rows[0])
        if bound.species_spec.structured:  # Movement between the stages might cancel out in an even spread.
            weights = np.arange(1, 1 + bound.species_spec.size)
            state[1 : 1 + len(weights)] = weights / weights.sum()
        states = np.repeat(state, bound.count)
        history = np.tile(states, 1 + len(community.spec.delays))

        def rates_in(rows: Array) -> Array:
            rates = np.zeros((len(rows), len(states)))
            lineage_outcomes(community.stepper, bound.grower, bound.actions[0], rows, history, rates)
            return rates

        return discontinuities.scan_for_jumps(community, rates_in, self._rows, known)


@functools.lru_cache(maxsize=16)
def _probes(names: tuple[str, ...], bounds: tuple[tuple[float, ...], ...]) -> tuple[list[Strategy], list[Strategy]]:
    """Return the probes that are traced and those that are scanned, for actions with these names and bounds."""

    def probe(share: float) -> Strategy:
        return Fixed(**{name: low + share * (high - low) for name, (low, high) in zip(names, bounds, strict=True)})

    return [probe(share) for share in _TRACED_PROBES], [probe(share) for share in _SCANNED_PROBES]


def _contrasting_rows(attractor: Settled) -> Array:
    """Return a few rows in which to look for jumps, since a window may open only in some states or years.

    They have the extremes of the coordinate that varies most, and those of each kind of noise.
    """
    layout = attractor.community.layout
    rows = attractor.sample.between_pulses.rows
    widest = layout.state(rows)[:, attractor.extent.argmax()]
    chosen = {int(widest.argmin()), int(widest.argmax())}
    noise = rows[:, layout.noise]
    chosen.update(noise.argmin(axis=0).tolist(), noise.argmax(axis=0).tolist())
    return np.asarray(rows[sorted(chosen)])


def sample_with_jumps(attractor: Settled, jumps: Array, yearly: Array) -> Orbit:
    """Return the attractor's sample with rows between all the jumps; or the sample itself, if it has them.

    `jumps` are times within every season, and `yearly` are times along the whole orbit.
    """
    orbit = attractor.sample
    season = attractor.community.spec.season or 1.0
    start, stop = orbit.span
    times = discontinuities.merge((_season_starts(orbit, season) + jumps).ravel(), yearly, season)
    times = times[(times > start) & (times < stop)]
    if not times.size:
        return orbit
    if orbit.pieces:
        return _cut_pieces(attractor.community, orbit, times)
    return _add_spell_rows(attractor.community, orbit, times)


def _season_starts(orbit: Orbit, season: float) -> Array:
    """Return the time at which each season begins that overlaps the orbit's span, as a column."""
    start, stop = orbit.span
    return np.asarray(season * np.arange(start // season, stop // season + 1)[:, None])


def _cut_pieces(community: Community, orbit: Orbit, jumps: Array) -> Orbit:
    """Return a cycle's sample with its pieces of quadrature also cut at the times `jumps`."""
    assert orbit.pieces and orbit.spline is not None
    season = community.spec.season or 1.0
    edges = discontinuities.merge(orbit.pieces.edges, jumps, season)
    if len(edges) == len(orbit.pieces.edges):
        return orbit
    pieces = orbit.pieces._replace(edges=edges)
    rows = rows_at(community, orbit.spline, pieces.nodes(edges[:-1], edges[1:]))
    batch_edges = np.arange(3) * (len(rows) // 2)
    cut = dataclasses.replace(
        orbit.between_pulses, rows=rows, edges=batch_edges, weights=pieces.weights(), pieces=pieces
    )
    return cut.with_pulses(community)


def _add_spell_rows(community: Community, orbit: Orbit, jumps: Array) -> Orbit:
    """Return an irregular sample in which each spell that is shorter than the rows' spacing has rows of its own.

    They are the nodes of Gauss's rule, and any usual row in such a spell loses its weight. `jumps` are times.
    """
    assert orbit.spline is not None
    season = community.spec.season or 1.0
    start, stop = orbit.span
    usual = orbit.between_pulses
    spacing = (stop - start) / (len(usual.rows) - 1)
    season_starts = _season_starts(orbit, season)
    breaks = (season_starts + np.array([0.0, *community.spec.pulses])).ravel()
    ends = np.union1d(np.clip([*breaks, stop], start, stop), jumps)
    lengths = np.diff(ends)
    is_jump = np.isin(ends, jumps)
    brief = np.flatnonzero((is_jump[:-1] | is_jump[1:]) & (lengths < spacing) & (lengths > SAME_DATE * season))
    brief = np.sort(brief[np.argsort(lengths[brief], kind="stable")[: _MAX_SAMPLED_SPELLS * len(season_starts)]])
    if not brief.size:
        return orbit

    places, shares = np.polynomial.legendre.leggauss(_SPELL_NODES)
    times = (ends[brief, None] + lengths[brief, None] * (places + 1) / 2).ravel()
    node_weights = (lengths[brief, None] * shares / 2 / spacing).ravel()
    if usual.weights is not None:
        node_weights *= np.interp(times, usual.rows[:, 0], usual.weights)

    row_times = orbit.rows[:, 0]
    in_brief_spell = np.isin(np.searchsorted(ends, row_times, side="right") - 1, brief)
    weights = np.where(in_brief_spell, 0.0, 1.0 if orbit.weights is None else orbit.weights)
    positions = np.searchsorted(row_times, times)
    return dataclasses.replace(
        orbit,
        rows=np.insert(orbit.rows, positions, rows_at(community, orbit.spline, times), axis=0),
        edges=orbit.edges + np.searchsorted(positions, orbit.edges, side="right"),
        weights=np.insert(weights, positions, node_weights),
        impulses=None if orbit.impulses is None else np.insert(orbit.impulses, positions, 0.0),
    )


def nearest_row(attractor: Settled, row: Array) -> int:
    """Return the index of the sample's row that is nearest in time to `row`, and is a pulse's only if `row` is."""
    rows = attractor.sample.rows
    layout = attractor.community.layout
    comparable = layout.are_pulses(rows) == layout.are_pulses(row)
    return int(np.argmin(np.where(comparable, abs(rows[:, 0] - row[0]), np.inf)))
