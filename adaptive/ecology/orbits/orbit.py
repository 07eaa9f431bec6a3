"""A weighted sample of an attractor, and the outcome of following one start."""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adaptive.compiler.layout.row import Layout
from adaptive.core.arrays import Array, thinned
from adaptive.core.constants import ABSENT
from adaptive.core.lazy import lazy
from adaptive.ecology.orbits import pulses
from adaptive.ecology.setup.community import Community, State
from adaptive.results.attractors import attractor_name
from adaptive.solvers.growth.batch_means import BATCHES
from adaptive.solvers.growth.quadrature import Pieces
from adaptive.solvers.orbits.statistics import extremes

REGULAR = ("equilibrium", "cycle")
IRREGULAR = ("quasiperiodic", "chaotic", "stochastic")
WINDOWS = 8
_AUDITED = 3
_LONG = 256


def bump(count: int) -> Array:
    """Weights that vanish smoothly at both ends. On a torus their averages converge faster than any power."""
    x = (np.arange(count) + 0.5) / count
    weights: Array = np.exp(-1 / (x * (1 - x)))
    return np.asarray(weights / weights.mean())


@functools.lru_cache(maxsize=16)
def batch_edges(count: int, batches: int) -> Array:
    return np.arange(batches + 1) * count // batches


def audited_rows(rows: Array, layout: Layout) -> Array:
    """A few rows of an attractor: some evenly spaced, those at which some coordinates are extreme, and some pulses."""
    if len(rows) <= _AUDITED:
        return rows
    columns = [rows[:, 1 + i] for i in thinned(layout.size, _AUDITED)]
    marked = np.flatnonzero(layout.are_pulses(rows))
    ends = (int(pick(column)) for column in columns for pick in (np.argmin, np.argmax))
    return np.asarray(
        rows[sorted({*thinned(len(rows), _AUDITED).tolist(), *ends, *marked[thinned(len(marked), _AUDITED)]})]
    )


@dataclass(frozen=True, eq=False)
class Orbit:
    """Rows of an attractor, in batches that each give an estimate of any long-run mean.

    edges: where each batch starts, and the last one ends.
    weights: each row's weight; None if all are 1.
    repeats: whether the rows are exactly one period, or one equilibrium.
    spline, span: a flow's dense solution, and the times that the rows cover.
    pieces: on a flow's cycle, where the rows lie. Its two batches are two rules of quadrature.
    impulses: for a pulse's row, which takes no time and so has weight 0, the weight of its log factor; 0 for others.
    between: the same orbit without such rows, if it has any.
    """

    rows: Array
    edges: Array
    weights: Array | None = None
    repeats: bool = False
    spline: Array | None = None
    span: tuple[float, float] = (0.0, 0.0)
    pieces: Pieces | None = None
    impulses: Array | None = None
    between: "Orbit | None" = None

    @classmethod
    def batched(cls, rows: Array, smooth: bool, spline: Array | None = None) -> Self:
        """A long run in equal batches. If `smooth`, for a torus, each batch is a window of its own."""
        edges = batch_edges(len(rows), WINDOWS if smooth else BATCHES)
        weights = np.concatenate([bump(size) for size in np.diff(edges)]) if smooth else None
        return cls(rows, edges, weights, False, spline, (rows[0, 0], rows[-1, 0]))

    def with_pulses(self, community: Community) -> "Orbit":
        """A flow's orbit with the rows of its pulses. On a cycle each batch has them all."""
        if not community.spec.pulses or self.spline is None:
            return self
        rows = pulses.rows_on(community, self.spline, *pulses.schedule(community.spec, *self.span))
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        if self.repeats:
            places = np.repeat(self.edges[1:], len(rows))
            rows = np.tile(rows, (len(self.edges) - 1, 1))
            impulses = np.ones(len(rows))
        else:  # Each row stands for the time between two.
            early = rows[:, 0] - pulses.slack(community.spec, self.span[1])
            places = np.maximum(np.searchsorted(self.rows[:, 0], early), 1)
            impulses = weights[places - 1] * (len(self.rows) - 1) / (self.span[1] - self.span[0])
        return replace(
            self,
            rows=np.insert(self.rows, places, rows, axis=0),
            edges=self.edges + np.searchsorted(places, self.edges, side="right"),
            weights=np.insert(weights, places, 0.0),
            impulses=np.insert(np.zeros(len(weights)), places, impulses),
            between=self,
        )

    @property
    def flowing(self) -> "Orbit":
        """The orbit without the rows of pulses."""
        return self.between or self

    @lazy
    def growth_weights(self) -> Array:
        """What each row's growth is multiplied by, in a sum that is then divided by `masses`."""
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        return weights if self.impulses is None else weights + self.impulses

    @lazy
    def masses(self) -> Array:
        """The total weight of each batch."""
        if self.weights is None:
            return np.array([last - first for first, last in itertools.pairwise(self.edges.tolist())], float)
        return np.add.reduceat(self.weights, self.edges[:-1])

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.weights))

    def chronological(self) -> Array:
        """The rows in order of time. On a flow's cycle they are those of one rule, since the two share some times."""
        rows = self.rows[self.edges[1] :] if self.pieces else self.rows
        return rows[np.argsort(rows[:, 0], kind="stable")] if self.repeats else rows


@dataclass(eq=False)
class Settled:
    """Where one start ended up. `failed` means that the user's code stopped it, and `reason` says how."""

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
    def alive(self) -> bool:
        """Whether this is an attractor, with a sample to average over."""
        return self.kind in REGULAR or self.kind in IRREGULAR

    @lazy
    def inhabited(self) -> bool:
        """Whether mutants can be tried here: the studied species lives here, or is left out on purpose."""
        community = self.community
        return self.alive and (
            community.study.empty or any(community.present(self.end.z, k) for k in community.studied)
        )

    @property
    def status(self) -> str:
        """ok; or extinct, unbounded, unresolved, or error if the user's code failed."""
        if self.alive:
            return "ok" if self.inhabited else "extinct"
        return "error" if self.failed else self.kind

    @property
    def obstacle(self) -> str:
        """Why mutants can't be tried here; empty if they can."""
        absent = (
            f"{' and '.join(self.community.spec.subject(self.community.study.species_spec))} is absent from the start."
        )
        return self.reason or ("" if self.inhabited else absent)

    @property
    def long(self) -> bool:
        """Whether this is a map's run that repays compiling the kernel that grows mutants over blocks of rows."""
        return len(self.sample.rows) >= _LONG and not self.community.spec.continuous

    @property
    def sample(self) -> Orbit:
        assert self.orbit is not None
        return self.orbit

    @property
    def time_scale(self) -> float:
        """A natural unit of time on this attractor: a step, a season, an oscillation, or a relaxation time."""
        spec = self.community.spec
        if not spec.continuous or spec.season:
            return spec.season or 1.0
        start, stop = self.sample.span
        return stop - start if self.sample.repeats else (stop - start) * 32 / len(self.sample.rows)

    @lazy
    def points(self) -> Array:
        """The sampled coordinates, a row for each state."""
        return self.sample.rows[:, 1 : 1 + self.community.layout.size]

    @lazy
    def box(self) -> Array:
        """The least and greatest value of each coordinate."""
        box = np.empty((2, self.community.layout.size))
        extremes(self.sample.rows, box)
        return box

    @lazy
    def extent(self) -> Array:
        """The range of each coordinate, over the states in which it is present."""
        low, high = self.box
        if ((low <= ABSENT) & (high > ABSENT)).any():
            low = np.where(self.points > ABSENT, self.points, high).min(axis=0)
        return np.asarray(high - low)

    @property
    def outline(self) -> Array:
        """`box`, with each array standing at its fullest class, since its far tails swing widely for little cause."""
        box = self.box
        if self.community.layout.arrays:
            box = box.copy()
            for array in self.community.layout.arrays:
                box[:, array] = box[:, array].max(axis=1, keepdims=True)
        return box

    @property
    def name(self) -> str:
        """The kind, with a cycle's period."""
        return attractor_name(self.kind, self.period)
