"""Mutants' mean growth over one period of a flow, by two rules on each of the solver's steps.

One rule is Lobatto's, which has a node at each end of a piece, and the other is Gauss's. They weigh a jump differently
wherever in the piece it lies. So where a mutant's growth jumps, as when it changes its action, they disagree, and that
piece is halved for that mutant until they agree.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from adaptive.compiler.calls import OK, choose, choose_one, fill, grow
from adaptive.compiler.translate.decorators import inline, loop, vectorised
from adaptive.core.arrays import Array, Matrix, Vector, Wholes
from adaptive.solvers.growth.products import add_excess
from adaptive.solvers.ode.dense_output import look_up_history

_LEAST_PIECES = 128
"""A mutant's growth may vary within a step that is long because the residents hardly change."""

_INSIDE = 1e-7
"""The end nodes lie this share of a piece within it, so that a jump between two pieces belongs to neither."""

_ROUGH = 1e-7
_RESOLVED = 1e-11
"""A piece is halved if the rules differ by the first share of a mutant's whole excess, until it is the second."""

_ROUNDING = 1e-12
"""A difference in growth that is no larger than this may be only rounding."""

_DEEPEST = 44
_MOST_HALVINGS = 2000
"""The most halvings of one piece, and in all for one mutant. What is left after that counts as its error."""


class Pieces(NamedTuple):
    """The pieces' `edges`; and by rule, each node's place within a piece and its weight, as shares of the piece."""

    edges: Vector
    places: Matrix
    shares: Matrix

    @classmethod
    def over(cls, steps: Array, start: float, stop: float, points: int) -> "Pieces":
        """From the times at which the solver's steps begin. Each rule has this many `points`."""
        edges = np.union1d(steps[(steps > start) & (steps < stop)], np.linspace(start, stop, _LEAST_PIECES + 1))
        return cls(edges, *_rules(points))

    def nodes(self, lows: Array, highs: Array) -> Array:
        """The times of all the first rule's nodes between these ends, and then of the second's."""
        return np.asarray(lows[:, None] + (highs - lows)[:, None] * self.places[:, None]).ravel()

    def weights(self) -> Array:
        """Those of the nodes of all the pieces."""
        return np.asarray(np.diff(self.edges)[:, None] * self.shares[:, None]).ravel()


@functools.cache
def _rules(points: int) -> tuple[Array, Array]:
    highest = np.polynomial.Legendre.basis(points - 1)
    lobatto = np.array([-1, *np.sort(highest.deriv().roots().real), 1])
    gauss, weights = np.polynomial.legendre.leggauss(points)
    places = np.clip((np.array([lobatto, gauss]) + 1) / 2, _INSIDE, 1 - _INSIDE)
    return places, np.array([1 / (points * (points - 1) * highest(lobatto) ** 2), weights / 2])


class CycleQuadrature(NamedTuple):
    """The residents' period. `rows` are at the nodes, and `baseline` is the resident's growth in each.

    resident: the column of that resident's first action; or 0, if there is none to compare with.
    """

    pieces: Pieces
    rows: Matrix
    baseline: Vector
    stepper: int
    spline: Matrix
    delays: Vector
    resident: int


@loop
@vectorised
def over_cycle(
    grower: int,
    actions: Matrix,
    cycle: CycleQuadrature,
    room: Matrix,
    faults: Wholes,
    sums: Matrix,
    sizes: Vector,
    rows: Matrix,
) -> None:
    """Add each mutant's integral of excess growth by each rule to `sums`, and that of its magnitude to `sizes`.

    `room` has four numbers for each mutant. The last is left at the most by which the rules differ in a piece.
    `rows` are the cycle's.
    """
    (edges, _, shares) = cycle.pieces
    values = room[2]
    worst = room[3]
    count = len(values)
    points = shares.shape[1]
    each = len(rows) // 2
    for piece in range(len(edges) - 1):
        length = edges[piece + 1] - edges[piece]
        for rule in range(2):
            part = room[rule]
            for j in range(count):
                part[j] = 0.0
            for node in range(points):
                t = rule * each + piece * points + node
                choose(grower, rows[t], actions)
                grow(grower, rows[t], actions, values)
                add_excess(values, cycle.baseline[t], length * shares[rule, node], t, part, sizes, faults)
        for j in range(count):
            sums[0, j] += room[0, j]
            sums[1, j] += room[1, j]
            worst[j] = max(worst[j], abs(room[0, j] - room[1, j]) - _ROUNDING * length)


def rough(worst: Array, sizes: Array) -> Array:
    """The mutants for which some piece is to be halved."""
    with np.errstate(invalid="ignore"):
        return np.flatnonzero(worst > _ROUGH * sizes)


class QuadratureScratch(NamedTuple):
    """A row; one column of actions; a growth; the ends of the halves that are waiting; and a place in the spline."""

    row: Vector
    action: Matrix
    value: Vector
    waiting: Matrix
    cursors: Wholes

    @classmethod
    def of(cls, cycle: CycleQuadrature, actions: int) -> "QuadratureScratch":
        row = np.zeros(cycle.rows.shape[1])
        waiting = np.zeros((_DEEPEST + 3, 2))
        return cls(row, np.zeros((actions, 1)), np.zeros(1), waiting, np.zeros(1 + len(cycle.delays), np.int64))


@loop
def refine(
    grower: int,
    actions: Matrix,
    cycle: CycleQuadrature,
    room: QuadratureScratch,
    sizes: Vector,
    sums: Matrix,
    which: Wholes,
) -> None:
    """Correct the `sums` of some mutants, by halving the pieces in which the rules disagree."""
    (edges, _, shares) = cycle.pieces
    each = len(cycle.rows) // 2
    for j in which:
        halvings = 0
        for piece in range(len(edges) - 1):
            length = edges[piece + 1] - edges[piece]
            first = 0.0
            second = 0.0
            for node in range(shares.shape[1]):
                t = piece * shares.shape[1] + node
                first += shares[0, node] * (_growth(grower, actions, j, cycle.rows[t], room) - cycle.baseline[t])
                t += each
                second += shares[1, node] * (_growth(grower, actions, j, cycle.rows[t], room) - cycle.baseline[t])
            if not (abs(first - second) - _ROUNDING) * length > _ROUGH * sizes[j] or halvings >= _MOST_HALVINGS:
                continue
            sums[0, j] -= first * length
            sums[1, j] -= second * length
            room.waiting[0, 0] = edges[piece]
            room.waiting[0, 1] = edges[piece + 1]
            depth = 1
            while depth:
                depth -= 1
                start = room.waiting[depth, 0]
                stop = room.waiting[depth, 1]
                first, second = _by_both(grower, actions, j, cycle, room, start, stop)
                divisible = stop - start > length * 0.5**_DEEPEST and stop - start > 1e-14 * abs(stop)
                if abs(first - second) > _RESOLVED * sizes[j] and divisible and halvings < _MOST_HALVINGS:
                    room.waiting[depth, 0] = room.waiting[depth + 1, 1] = (start + stop) / 2
                    room.waiting[depth + 1, 0] = start
                    depth = depth + 2
                    halvings = halvings + 1
                else:
                    sums[0, j] += first
                    sums[1, j] += second


def _growth(grower: int, actions: Array, j: int, row: Array, room: QuadratureScratch) -> float:
    choose_one(grower, row, actions, j)
    for i in range(len(actions)):
        room.action[i, 0] = actions[i, j]
    grow(grower, row, room.action, room.value)
    return room.value[0]  # type: ignore[no-any-return]


@inline
def _by_both(
    grower: int, actions: Array, j: int, cycle: CycleQuadrature, room: QuadratureScratch, start: float, stop: float
) -> tuple[float, float]:
    """One mutant's integral of excess growth between two times, by each rule."""
    (_, places, shares) = cycle.pieces
    spline = cycle.spline
    row = room.row
    size = (spline.shape[1] - 2) // 5
    first = 0.0
    second = 0.0
    for rule in range(2):
        for node in range(shares.shape[1]):
            row[0] = start + (stop - start) * places[rule, node]
            look_up_history(spline, row[0], cycle.delays, room.cursors, row, size)
            excess = _growth(grower, actions, j, row, room) if fill(cycle.stepper, row) == OK else math.nan
            if cycle.resident:
                for i in range(len(actions)):
                    room.action[i, 0] = row[cycle.resident + i]
                grow(grower, row, room.action, room.value)
                excess -= room.value[0]
            first += excess * shares[rule, node] * (rule == 0)
            second += excess * shares[rule, node] * (rule == 1)
    return first * (stop - start), second * (stop - start)
