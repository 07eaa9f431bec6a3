"""Mutants' growth integrated over one period of a flow, by two rules of quadrature on each piece of the period.

A rule here is a formula of quadrature, and not a strategy. Rule 0 is Lobatto's, which has a node at each end of a
piece, and rule 1 is Gauss's. They give a jump different weights, wherever in the piece it lies. So the rules disagree
where a mutant's growth jumps, as when it changes its action, and that piece is halved for that mutant until they agree.
The intervals that come from halving are **parts** of the piece.

A mutant's **excess** is its growth less the resident's. Its **magnitude** is the integral of the excess's absolute
value over the period, summed over both rules. For `grower`, `actions` and `faults`, see `products`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from adaptive.compiler.calls import OK, choose, choose_for_mutant, fill, grow
from adaptive.compiler.translate.decorators import inline, loop, vectorised
from adaptive.core.arrays import Array, IntVector, Matrix, Vector
from adaptive.solvers.growth.products import add_excess
from adaptive.solvers.ode.dense_output import look_up_history, state_size

_MIN_PIECES = 128
"""The fewest pieces in a period. A mutant's growth may vary even where the residents allow long steps."""

_END_MARGIN = 1e-7
"""Lobatto's end nodes are moved inwards by this share of a piece, so that none lies on a jump between two pieces."""

_ROUGH = 1e-7
"""A piece is subdivided for a mutant if the rules differ on it by more than this share of the mutant's magnitude."""

_RESOLVED = 1e-11
"""A part of a piece is halved until the rules differ on it by no more than this share of the mutant's magnitude."""

_ROUNDING = 1e-12
"""A difference between rates of growth that is no larger than this share of the natural rate may be rounding."""

_MAX_DEPTH = 44
"""The most times that a piece is halved on the way to any one part. The shortest part is then 6e-14 of its piece."""

_MIN_RELATIVE_LENGTH = 1e-14
"""A part is not halved once its length is this share of its end time, as its nodes would soon round to one time."""

_MAX_HALVINGS = 2000
"""The most halvings in all for one mutant. Any difference that then remains between the rules counts as error."""


class Pieces(NamedTuple):
    """A period cut into pieces, and the two rules that are applied to each.

    edges: the times at which the pieces begin and end, shape (pieces + 1,).
    places: each node's position within a piece, from 0 to 1, shape (2 rules, nodes).
    shares: each node's weight, of the same shape. The weights of one rule add up to 1.
    """

    edges: Vector
    places: Matrix
    shares: Matrix

    @classmethod
    def over(cls, steps: Array, start: float, stop: float, points: int) -> "Pieces":
        """Return the pieces from `start` to `stop`, with `points` nodes in each rule.

        They are cut at evenly spaced times, and at `steps`, the times at which the solver's steps begin.
        """
        within = steps[(steps > start) & (steps < stop)]
        edges = np.union1d(within, np.linspace(start, stop, _MIN_PIECES + 1))
        return cls(edges, *_rules(points))

    def nodes(self, lows: Array, highs: Array) -> Array:
        """Return the times of the nodes in the intervals from `lows` to `highs`.

        The result is an array of shape (rules, intervals, nodes), flattened.
        """
        return np.asarray(lows[:, None] + (highs - lows)[:, None] * self.places[:, None]).ravel()

    def weights(self) -> Array:
        """Return the weights of the nodes in all the pieces, as a flattened array of shape (rules, pieces, nodes)."""
        return np.asarray(np.diff(self.edges)[:, None] * self.shares[:, None]).ravel()


@functools.cache
def _rules(points: int) -> tuple[Array, Array]:
    """Return the nodes and the weights of Lobatto's and Gauss's rules on [0, 1], each of shape (2, points)."""
    legendre = np.polynomial.Legendre.basis(points - 1)
    lobatto_nodes = np.array([-1, *np.sort(legendre.deriv().roots().real), 1])
    lobatto_weights = 1 / (points * (points - 1) * legendre(lobatto_nodes) ** 2)
    gauss_nodes, gauss_weights = np.polynomial.legendre.leggauss(points)
    places = (np.array([lobatto_nodes, gauss_nodes]) + 1) / 2
    return np.clip(places, _END_MARGIN, 1 - _END_MARGIN), np.array([lobatto_weights, gauss_weights / 2])


class CycleQuadrature(NamedTuple):
    """One period of the residents' cycle, ready for mutants' growth to be integrated over it.

    rows, baseline: the residents' row at each node, in the order of `Pieces.nodes`, and the resident's growth there.
    stepper, spline, delays: the address of the residents' compiled step, their dense solution, and the model's delays.
        Rows at new nodes are made from these.
    resident: the column of a row that has the resident's first action; or 0, if there is no resident to compare with.
    natural_rate: the size of the rates that make up the mutants' growth.
    """

    pieces: Pieces
    rows: Matrix
    baseline: Vector
    stepper: int
    spline: Matrix
    delays: Vector
    resident: int
    natural_rate: float


@loop
@vectorised
def integrate_over_cycle(
    grower: int, actions: Matrix, cycle: CycleQuadrature, scratch: Matrix,
    faults: IntVector, sums: Matrix, magnitudes: Vector, rows: Matrix,
) -> None:  # fmt: skip
    """Add each mutant's integral of excess by each rule to `sums`, and its magnitude to `magnitudes`.

    sums, magnitudes: shapes (2 rules, mutants) and (mutants,).
    scratch: zeros of shape (4, mutants). Afterwards its last row holds each mutant's greatest difference between the
        rules on any piece, less an allowance for rounding.
    rows: `cycle.rows` again. `@loop` estimates a call's running time from the size of an argument of this name.
    """
    edges = cycle.pieces.edges
    shares = cycle.pieces.shares
    points = shares.shape[1]
    rows_per_rule = len(rows) // 2
    growth = scratch[2]
    worst = scratch[3]
    for piece in range(len(edges) - 1):
        length = edges[piece + 1] - edges[piece]
        for rule in range(2):
            integral = scratch[rule]
            for j in range(len(growth)):
                integral[j] = 0.0
            for node in range(points):
                t = rule * rows_per_rule + piece * points + node
                choose(grower, rows[t], actions)
                grow(grower, rows[t], actions, growth)
                add_excess(growth, cycle.baseline[t], length * shares[rule, node], t, integral, magnitudes, faults)
        for j in range(len(growth)):
            sums[0, j] += scratch[0, j]
            sums[1, j] += scratch[1, j]
            worst[j] = max(worst[j], abs(scratch[0, j] - scratch[1, j]) - _ROUNDING * cycle.natural_rate * length)


def mutants_to_refine(worst: Array, sizes: Array) -> Array:
    """Return the indices of the mutants that `refine` is needed for.

    `worst` is each mutant's greatest difference between the rules, and `sizes` its magnitude, both from
    `integrate_over_cycle`.
    """
    with np.errstate(invalid="ignore"):
        return np.flatnonzero(worst > _ROUGH * sizes)


class QuadratureScratch(NamedTuple):
    """The arrays in which `refine` works.

    row: a row of the residents at a new node.
    action, growth: one mutant's actions, shape (actions, 1), and its growth, shape (1,).
    pending: a stack of the intervals that are yet to be integrated, each as its start and stop.
    cursors: the index of the spline's segment in which the present state, and each delayed state, was last looked up.
    """

    row: Vector
    action: Matrix
    growth: Vector
    pending: Matrix
    cursors: IntVector

    @classmethod
    def of(cls, cycle: CycleQuadrature, actions: int) -> "QuadratureScratch":
        """Return the arrays for mutants that have this number of `actions`."""
        return cls(
            row=np.zeros(cycle.rows.shape[1]),
            action=np.zeros((actions, 1)),
            growth=np.zeros(1),
            pending=np.zeros((_MAX_DEPTH + 3, 2)),
            cursors=np.zeros(1 + len(cycle.delays), np.int64),
        )


@loop
def refine(
    grower: int, actions: Matrix, cycle: CycleQuadrature, scratch: QuadratureScratch,
    magnitudes: Vector, sums: Matrix, mutants: IntVector,
) -> None:  # fmt: skip
    """Correct the `sums` of `integrate_over_cycle` for these `mutants`, by halving pieces where the rules disagree."""
    edges = cycle.pieces.edges
    for j in mutants:
        halvings = 0
        for piece in range(len(edges) - 1):
            length = edges[piece + 1] - edges[piece]
            lobatto, gauss = _mean_excess(grower, actions, j, cycle, scratch, piece)
            disagree = (abs(lobatto - gauss) - _ROUNDING * cycle.natural_rate) * length > _ROUGH * magnitudes[j]
            if disagree and halvings < _MAX_HALVINGS:
                sums[0, j] -= lobatto * length
                sums[1, j] -= gauss * length
                halvings = _add_by_halving(grower, actions, j, cycle, scratch, piece, magnitudes[j], halvings, sums)


@inline
def _mean_excess(
    grower: int, actions: Array, j: int, cycle: CycleQuadrature, scratch: QuadratureScratch, piece: int
) -> tuple[float, float]:
    """Return mutant `j`'s mean excess over one whole piece by Lobatto's rule and by Gauss's, from the cycle's rows."""
    shares = cycle.pieces.shares
    points = shares.shape[1]
    lobatto = 0.0
    gauss = 0.0
    for node in range(points):
        t = piece * points + node
        lobatto += shares[0, node] * (_mutant_growth(grower, actions, j, cycle.rows[t], scratch) - cycle.baseline[t])
        t += len(cycle.rows) // 2
        gauss += shares[1, node] * (_mutant_growth(grower, actions, j, cycle.rows[t], scratch) - cycle.baseline[t])
    return lobatto, gauss


@inline
def _add_by_halving(
    grower: int, actions: Array, j: int, cycle: CycleQuadrature, scratch: QuadratureScratch,
    piece: int, magnitude: float, halvings: int, sums: Array,
) -> int:  # fmt: skip
    """Add mutant `j`'s integrals of excess over one piece to `sums[:, j]`, halving each part until the rules agree.

    `halvings` is the number of halvings made for this mutant so far. Returns the new number.
    """
    edges = cycle.pieces.edges
    shortest = (edges[piece + 1] - edges[piece]) * 0.5**_MAX_DEPTH
    pending = scratch.pending
    pending[0, 0] = edges[piece]
    pending[0, 1] = edges[piece + 1]
    top = 0
    while top >= 0:
        start = pending[top, 0]
        stop = pending[top, 1]
        lobatto, gauss = _integrate_excess(grower, actions, j, cycle, scratch, start, stop)
        divisible = stop - start > shortest and stop - start > _MIN_RELATIVE_LENGTH * abs(stop)
        if abs(lobatto - gauss) > _RESOLVED * magnitude and divisible and halvings < _MAX_HALVINGS:
            middle = (start + stop) / 2
            pending[top, 0] = middle  # The later half stays in place, and the earlier half goes on top of it.
            top += 1
            pending[top, 0] = start
            pending[top, 1] = middle
            halvings += 1
        else:
            sums[0, j] += lobatto
            sums[1, j] += gauss
            top -= 1
    return halvings


@inline
def _integrate_excess(
    grower: int, actions: Array, j: int, cycle: CycleQuadrature, scratch: QuadratureScratch, start: float, stop: float
) -> tuple[float, float]:
    """Return mutant `j`'s integral of excess from `start` to `stop` by Lobatto's rule and by Gauss's.

    Both are NaN if the excess is not finite at some node, or the model fails there.
    """
    places = cycle.pieces.places
    shares = cycle.pieces.shares
    row = scratch.row
    lobatto = 0.0
    gauss = 0.0
    for rule in range(2):
        for node in range(shares.shape[1]):
            row[0] = start + (stop - start) * places[rule, node]
            look_up_history(cycle.spline, row[0], cycle.delays, scratch.cursors, row, state_size(cycle.spline))
            if fill(cycle.stepper, row) != OK:
                return math.nan, math.nan
            excess = _mutant_growth(grower, actions, j, row, scratch)
            if cycle.resident:
                for i in range(len(actions)):
                    scratch.action[i, 0] = row[cycle.resident + i]
                grow(grower, row, scratch.action, scratch.growth)
                excess -= scratch.growth[0]
            if not abs(excess) < math.inf:
                return math.nan, math.nan
            if rule == 0:
                lobatto += excess * shares[rule, node]
            else:
                gauss += excess * shares[rule, node]
    return lobatto * (stop - start), gauss * (stop - start)


def _mutant_growth(grower: int, actions: Array, j: int, row: Array, scratch: QuadratureScratch) -> float:
    """Return the growth of mutant `j` alone in a row that has been filled in."""
    choose_for_mutant(grower, row, actions, j)
    for i in range(len(actions)):
        scratch.action[i, 0] = actions[i, j]
    grow(grower, row, scratch.action, scratch.growth)
    return scratch.growth[0]  # type: ignore[no-any-return]
