"""A weighted sample of an attractor, and the outcome of following one start."""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from adaptive.compiler.layout.row import Layout
from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.constants import ABSENT
from adaptive.core.lazy import lazy
from adaptive.ecology.orbits import pulses
from adaptive.ecology.orbits.natural_rate import natural_rate
from adaptive.ecology.setup.community import Community, State
from adaptive.results.attractors import attractor_name
from adaptive.solvers.growth.batch_means import BATCHES
from adaptive.solvers.growth.quadrature import Pieces
from adaptive.solvers.orbits.statistics import extremes

REGULAR = ("equilibrium", "cycle")
"""The kinds of attractor that repeat exactly."""

IRREGULAR = ("quasiperiodic", "chaotic", "stochastic")
"""The kinds of attractor that never repeat, so that a long run must stand for them."""

_TORUS_BATCHES = 8
"""The number of batches in a quasiperiodic run.

They are few and long, as the error of `bump` falls fast with length.
"""

_AUDITED = 3
"""An audit uses this many evenly spaced rows, this many pulses, and the extremes of this many coordinates.

Each row costs a call of the model in Python.
"""

MIN_BLOCK_ROWS = 256
"""The fewest rows in a map's sample for which it pays to compile the kernel that grows mutants over blocks of rows."""

_ROWS_PER_OSCILLATION = 32
"""Roughly how many rows a flow's irregular sample has in one oscillation. `FlowTrajectory.measure` spaces them."""


def bump(count: int) -> Array:
    """Return `count` weights, with mean 1, that vanish smoothly at both ends.

    On a quasiperiodic orbit, the error of a mean with these weights falls faster than any power of `count`.
    """
    x = (np.arange(count) + 0.5) / count
    weights: Array = np.exp(-1 / (x * (1 - x)))
    return np.asarray(weights / weights.mean())


@functools.lru_cache(maxsize=16)
def batch_edges(count: int, batches: int) -> Array:
    """Return the `batches + 1` edges that cut `count` rows into nearly equal batches. Don't modify the result."""
    return np.arange(batches + 1) * count // batches


def audited_rows(rows: Array, layout: Layout) -> Array:
    """Return the few of an attractor's `rows` in which compiled code is to be compared with Python.

    They are some evenly spaced rows, those in which some coordinates are least and greatest, and some pulses' rows.
    """
    if len(rows) <= _AUDITED:
        return rows
    chosen = set(evenly_spaced_indices(len(rows), _AUDITED).tolist())
    z = layout.state(rows)
    for i in evenly_spaced_indices(layout.size, _AUDITED):
        chosen.add(int(np.argmin(z[:, i])))
        chosen.add(int(np.argmax(z[:, i])))
    pulse_rows = np.flatnonzero(layout.are_pulses(rows))
    chosen.update(pulse_rows[evenly_spaced_indices(len(pulse_rows), _AUDITED)])
    return np.asarray(rows[sorted(chosen)])


@dataclass(frozen=True, eq=False)
class Orbit:
    """Rows of an attractor, in batches that each give an estimate of any long-run mean.

    rows: the sampled instants, with the shape (rows, width). `Layout` defines a row.
    edges: the row at which each batch starts, and then the number of rows.
    weights: each row's weight in a mean over time; None if all are 1.
    repeats: whether the rows are exactly one period, or one equilibrium.
    spline: a flow's dense solution (see `dense_output`).
    span: the first and last time that a flow's rows cover.
    pieces: on a flow's cycle, the intervals into which the period is cut for integration. There are then two batches,
        with the nodes of two different quadrature rules on these intervals.
    impulses: for each row of a pulse, the weight of that pulse's log growth factor in an exponent; 0 for other rows.
        A pulse takes no time, so its row has 0 in `weights`.
    without_pulses: this orbit without the rows of pulses, if it has any.
    """

    rows: Array
    edges: Array
    weights: Array | None = None
    repeats: bool = False
    spline: Array | None = None
    span: tuple[float, float] = (0.0, 0.0)
    pieces: Pieces | None = None
    impulses: Array | None = None
    without_pulses: "Orbit | None" = None

    @classmethod
    def batched(cls, rows: Array, smooth: bool, spline: Array | None = None) -> Self:
        """Return a long run in equal batches. If `smooth`, as suits a torus, each batch has the weights of `bump`."""
        span = (rows[0, 0], rows[-1, 0])
        if not smooth:
            return cls(rows, batch_edges(len(rows), BATCHES), spline=spline, span=span)
        edges = batch_edges(len(rows), _TORUS_BATCHES)
        weights = np.concatenate([bump(count) for count in np.diff(edges)])
        return cls(rows, edges, weights, spline=spline, span=span)

    def with_pulses(self, community: Community) -> "Orbit":
        """Return this orbit with a row added for each pulse in its span, if it belongs to a flow with pulses."""
        spec = community.spec
        if not spec.pulses or self.spline is None:
            return self
        start, stop = self.span
        pulse_rows = pulses.rows_on(community, self.spline, *pulses.schedule(spec, start, stop))
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        if self.repeats:  # Each batch covers the whole period, so it gets all the pulses, at its end.
            positions = np.repeat(self.edges[1:], len(pulse_rows))
            pulse_rows = np.tile(pulse_rows, (len(self.edges) - 1, 1))
            impulses = np.ones(len(pulse_rows))
        else:  # A row's weight stands for the time between two rows, so a pulse's weight is divided by that time.
            just_before = pulse_rows[:, 0] - pulses.slack(spec, stop)
            positions = np.maximum(np.searchsorted(self.rows[:, 0], just_before), 1)
            impulses = weights[positions - 1] * (len(self.rows) - 1) / (stop - start)
        return replace(
            self,
            rows=np.insert(self.rows, positions, pulse_rows, axis=0),
            edges=self.edges + np.searchsorted(positions, self.edges, side="right"),
            weights=np.insert(weights, positions, 0.0),
            impulses=np.insert(np.zeros(len(weights)), positions, impulses),
            without_pulses=self,
        )

    @property
    def between_pulses(self) -> "Orbit":
        """This orbit without the rows of any pulses."""
        return self.without_pulses or self

    @lazy
    def growth_weights(self) -> Array:
        """The weight of each row's growth, pulses included.

        A batch's exponent is its sum of growth with these weights, divided by its entry in `batch_weights`.
        """
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        return weights if self.impulses is None else weights + self.impulses

    @lazy
    def batch_weights(self) -> Array:
        """The sum of `weights` in each batch."""
        if self.weights is None:
            return np.array([stop - start for start, stop in itertools.pairwise(self.edges.tolist())], float)
        return np.add.reduceat(self.weights, self.edges[:-1])

    def mean(self, values: Array) -> float:
        """Return the mean over time of `values`, which has one entry for each row."""
        return float(np.average(values, weights=self.weights))

    def chronological(self) -> Array:
        """Return the rows in order of time. On a flow's cycle only one batch is used, as the two share some times."""
        rows = self.rows
        if self.pieces:
            rows = rows[self.edges[1] :]
        if self.repeats:
            rows = rows[np.argsort(rows[:, 0], kind="stable")]
        return rows


@dataclass(eq=False)
class Settled:
    """The outcome of following one start: an attractor, or the reason why there is none.

    kind: one of `REGULAR` or `IRREGULAR`; or "extinct", "unbounded" or "unresolved".
    end: the state in which the run ended, from which another can go on.
    orbit: a sample of the attractor. An unresolved run may have one too.
    period: a cycle's period. It is 1 for a map's equilibrium, and None for a flow's.
    lyapunov: the largest Lyapunov exponent, or NaN if it is not known.
    reason: why there is no attractor, in words for the user.
    failed: whether the user's code stopped the run.
    share: the share of the starts that had this outcome.
    """

    community: Community
    kind: str
    end: State
    orbit: Orbit | None = None
    period: float | None = None
    lyapunov: float = float("nan")
    reason: str = ""
    failed: bool = False
    share: float = 1.0

    @property
    def is_attractor(self) -> bool:
        """True if this outcome is an attractor, with a sample to average over."""
        return self.kind in REGULAR or self.kind in IRREGULAR

    @lazy
    def inhabited(self) -> bool:
        """True if mutants can be tried here.

        The outcome must be an attractor, and the studied species must be present unless the study is of the empty
        habitat.
        """
        community = self.community
        if not self.is_attractor:
            return False
        return community.study.empty or any(community.present(self.end.z, k) for k in community.studied)

    @property
    def status(self) -> str:
        """The word for this outcome in tables: ok, extinct, unbounded, unresolved, or error if user code failed."""
        if self.is_attractor:
            return "ok" if self.inhabited else "extinct"
        return "error" if self.failed else self.kind

    @property
    def why_uninhabited(self) -> str:
        """The reason why mutants can't be tried here; empty if they can."""
        if self.reason or self.inhabited:
            return self.reason
        densities = self.community.spec.sentence_subjects(self.community.study.species_spec)
        return f"{' and '.join(densities)} is absent from the start."

    @property
    def repays_block_kernel(self) -> bool:
        """True if this is a map's run so long that it pays to compile the kernel for mutants over blocks of rows."""
        return len(self.sample.rows) >= MIN_BLOCK_ROWS and not self.community.spec.continuous

    @property
    def sample(self) -> Orbit:
        """The `orbit`, for callers that know that there is one."""
        assert self.orbit is not None
        return self.orbit

    @property
    def time_scale(self) -> float:
        """A natural unit of time on this attractor: a step, a season, an oscillation, or a relaxation time."""
        spec = self.community.spec
        if not spec.continuous or spec.season:
            return spec.season or 1.0
        start, stop = self.sample.span
        if self.sample.repeats:
            return stop - start
        return (stop - start) * _ROWS_PER_OSCILLATION / len(self.sample.rows)

    @property
    def natural_rate(self) -> float:
        """The natural rate of the studied species. Thresholds on its exponents are shares of this."""
        return self.natural_rate_of(self.community.study.species)

    def natural_rate_of(self, species: int) -> float:
        """Return the size of the rates that make up one species' growth here: see `natural_rate.natural_rate`."""
        if not self.community.spec.continuous:
            return 1.0
        if species not in self.cached_rates:
            self.cached_rates[species] = natural_rate(self.community, species, self.sample.rows, self.sample.weights)
        return self.cached_rates[species]

    @lazy
    def cached_rates(self) -> dict[int, float]:
        """The results of `natural_rate_of`, by species."""
        return {}

    @lazy
    def mutant_jumps(self) -> dict[int, Any]:
        """A cache, by species, of the times in a season at which mutants' growth jumps here (`MutantJumps`)."""
        return {}

    @lazy
    def points(self) -> Array:
        """The coordinates in the sample, with the shape (rows, size)."""
        return self.community.layout.state(self.sample.rows)

    @lazy
    def box(self) -> Array:
        """The least and the greatest value of each coordinate in the sample, with the shape (2, size)."""
        box = np.empty((2, self.community.layout.size))
        extremes(self.sample.rows, box)
        return box

    @lazy
    def extent(self) -> Array:
        """The range of each coordinate over the rows in which it is present, with the shape (size,)."""
        low, high = self.box
        sometimes_absent = (low <= ABSENT) & (high > ABSENT)
        if sometimes_absent.any():
            low = np.where(self.points > ABSENT, self.points, high).min(axis=0)
        return np.asarray(high - low)

    @property
    def array_peak_box(self) -> Array:
        """A copy of `box` in which all classes of a mesh, or a type's many stages, share their greatest bounds.

        This suits comparing attractors, since log densities in a distribution's far tails swing widely for little
        cause.
        """
        arrays = self.community.layout.arrays
        if not arrays:
            return self.box
        box = self.box.copy()
        for array in arrays:
            box[:, array] = box[:, array].max(axis=1, keepdims=True)
        return box

    @property
    def name(self) -> str:
        """The kind in words, with a cycle's period."""
        return attractor_name(self.kind, self.period)
