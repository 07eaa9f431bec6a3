"""The times within a season at which a mutant's growth jumps in a flow, though the residents' may not.

A **spell** is the time between two successive jumps. It may be so brief that no step of the solver and no row of the
sample falls in it. Jumps are sought in two ways. **Tracing** runs the user's code in Python to find the **dates** with
which it compares the time. **Scanning** computes growth at many times in the season, and looks for abrupt changes.

A few fixed mutants, the **probes**, show the jumps that the model has for any mutant. Another mutant is searched for
jumps of its own only if it follows a rule, or if the probes show that the times may depend on the action.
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
"""The actions of the probes that are traced, each as a share of the way from its lower bound to its upper bound."""

_SCANNED_PROBES = (0.03, 0.97)
"""The actions of the probes that are scanned, each as a share of the way from its lower bound to its upper bound.

None is at a bound, since a model may fail there at every time of the scan, and each failure is slow.
"""

_SPELL_NODES = 3
"""The number of rows that an irregular sample gains in each brief spell. They are the nodes of Gauss's rule."""

_MAX_SAMPLED_SPELLS = 32
"""The most spells per season, on average, that get rows of their own.

The briefest are chosen. The others are left to the sample's ordinary rows.
"""

_NO_TIMES = np.zeros(0)


class _ProbeJumps(NamedTuple):
    """What the probes show on one attractor.

    times: the jumps that the model has for any mutant, in order.
    dates_move: whether the dates with which the model compares the time depend on the action.
    shortest: the length of the shortest spell of any probe.
    most_dated: the probe that has the most dates.
    has_untraced: whether scanning found a jump that tracing did not.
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
        """The times of the jumps that the probes have, which are assumed for every mutant."""

    @staticmethod
    def on(attractor: Settled, species: int) -> "MutantJumps":
        """Return the `MutantJumps` of a species on an attractor. It is made once, and cached in the attractor."""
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
        """Return the times of the `shared` jumps, and those at which one mutant's brief spells begin and end.

        The mutant's other jumps are left out, since the quadrature finds them by itself.
        """
        dates = self._trace(mutant)
        is_brief = np.diff([0.0, *dates, self._season]) < self._brief
        return discontinuities.merge(self.shared, dates[is_brief[:-1] | is_brief[1:]], self._season)

    def yearly(self, mutant: Strategy) -> Array:
        """Return a mutant's dates in every season of the sample, as times along the whole orbit.

        The result is empty unless the mutant has a brief spell whose dates move with the noise.
        """
        if not self._community.spec.noise:
            return _NO_TIMES
        return self._trace_each_season(mutant) if self.may_have_brief_spells(mutant) else self._shared_yearly

    @lazy
    def _shared_yearly(self) -> Array:
        return self._trace_each_season(self._probes.most_dated)

    def _trace_each_season(self, mutant: Strategy) -> Array:
        """Return one mutant's dates in every season of the sample, if it has a brief spell that moves; or else none."""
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
        """True if a mutant's own code may compare the time with a date. A `Lookup` can't, as it only interpolates."""
        if isinstance(mutant, Fixed | Lookup):
            return False
        roles = self._community.study.program.interpreter.roles(self._species, mutant)
        model_has_cues = self._community.spec.defines("cues")
        return model_has_cues or "time" in roles or "cues" in roles.values()

    def _try_probes(self) -> _ProbeJumps:
        """Trace and scan the probes, and return what they show."""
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
        """Return a function that fills in a row, and computes the mutant's growth there in Python, for tracing."""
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
    """Return a few rows in which to look for jumps, since a spell may occur only in some states or seasons.

    They are the rows with the extremes of the coordinate that varies most, and with the extremes of each kind of noise.
    """
    layout = attractor.community.layout
    rows = attractor.sample.between_pulses.rows
    widest = layout.state(rows)[:, attractor.extent.argmax()]
    chosen = {int(widest.argmin()), int(widest.argmax())}
    noise = rows[:, layout.noise]
    chosen.update(noise.argmin(axis=0).tolist(), noise.argmax(axis=0).tolist())
    return np.asarray(rows[sorted(chosen)])


def sample_with_jumps(attractor: Settled, jumps: Array, yearly: Array) -> Orbit:
    """Return the attractor's sample, with rows added so that the spells between the jumps are not missed.

    `jumps` are times within every season, and `yearly` are times along the whole orbit. If no rows are needed, the
    sample itself is returned.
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

    The new rows are at the nodes of Gauss's rule, and any old row in such a spell gets the weight 0. `jumps` are times
    along the whole orbit.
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
    """Return the index of the sample's row that is nearest in time to `row`.

    A pulse's row is matched only with pulses' rows, and an ordinary row only with ordinary ones.
    """
    rows = attractor.sample.rows
    layout = attractor.community.layout
    comparable = layout.are_pulses(rows) == layout.are_pulses(row)
    return int(np.argmin(np.where(comparable, abs(rows[:, 0] - row[0]), np.inf)))
