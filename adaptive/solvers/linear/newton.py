"""Newton's method, and the Jacobians of a community's step by central differences.

`damped_newton` serves any equations, given a linear solver. `close_cycle` is a compiled loop for the cycles of small
maps. For a `stepper` and its rows, see `compiler.calls` and `Layout`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.compiler.calls import OK, step
from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import Array, IntVector, Matrix, Stack, Vector
from adaptive.core.constants import ABSENT

SUPERSTABLE = 1e-8
"""A multiplier (an eigenvalue of a map's Jacobian) below this can't be told from 0 by finite differences."""

MOVE_TOLERANCE = 1e-9
"""Newton's method has converged once no coordinate moves by this much. The error left is far smaller still."""

_MAX_MOVE = 2.0
"""The most that a coordinate moves in one iteration: a factor of e² in a density. A longer move is scaled down."""

_GAP = 1e-5
"""The step of a central difference, at which its rounding and its truncation are both about 1e-10."""

_GAP_SHARE = 1e-3
"""For a large coordinate x, the step `_GAP` is multiplied by this times |x|, so that rounding doesn't swallow it.

The step is never made smaller than `_GAP`.
"""

_MAX_CYCLE_ITERATIONS = 37
"""The most iterations of Newton's method for a cycle."""

_CLOSED = 4e-15
"""An orbit that returns to within this of its start, in every coordinate, has closed as far as rounding allows."""

_MAX_LOG_STRETCH = 30.0
"""Newton's method is not used on a cycle if one period multiplies errors by more than e to this power, about 1e13.

Rounding errors would then swamp the distance by which the orbit fails to close.
"""

_MIN_PIVOT = 1e-9
"""A pivot below this can't be told from 0 by finite differences. It marks a direction that is neutrally stable."""


class NewtonStep(NamedTuple):
    """A linear solver's answer to Jacobian × move = -residual.

    solves: whether `move` really satisfies those equations. If it doesn't, a short move is no sign of a root.
    """

    move: Array
    solves: bool


def damped_newton(
    residual: Callable[[Array], Array],
    linear_solver: Callable[[Array, Array], NewtonStep | None],
    guess: Array,
    tries: int,
    tolerance: float = MOVE_TOLERANCE,
) -> Array | None:
    """Return the zero of `residual` that Newton's method reaches from `guess` within `tries` iterations, or None.

    `linear_solver` is given a point and the residual there, and returns None if it fails. The iteration ends when
    no coordinate moves by as much as `tolerance`.
    """
    z = guess.copy()
    for _ in range(tries):
        value = residual(z)
        if not np.isfinite(value).all():
            return None
        newton_step = linear_solver(z, value)
        if newton_step is None:
            return None
        length = float(abs(newton_step.move).max())
        if not math.isfinite(length):
            return None
        z += newton_step.move / max(1.0, length / _MAX_MOVE)
        if length < tolerance:
            return z if newton_step.solves else None
    return None


@loop
def linearise(
    stepper: int, rows: Matrix, inputs: IntVector, outputs: IntVector, scratch: Matrix, jacobians: Stack
) -> None:
    """Write the Jacobian of the residents' step in each row to `jacobians`, of shape (rows, outputs, inputs).

    inputs: the coordinates to differentiate by, numbered through the state and then through each delayed state.
    outputs: the coordinates of the next state, or of the rate of change, to differentiate.
    scratch: shape (3, width of a row).
    """
    for t in range(len(rows)):
        _differentiate(stepper, rows[t], inputs, outputs, scratch, jacobians[t])


def _differentiate(stepper: int, row: Array, inputs: Array, outputs: Array, scratch: Array, jacobian: Array) -> None:
    """Write one row's Jacobian, with the arguments of `linearise`. Only rows 0 to 2 of `scratch` are used.

    The column of an absent coordinate is 0. A column is NaN if the model fails on either side.
    """
    below = scratch[0]
    above = scratch[1]
    moved_row = scratch[2]
    for j in range(len(inputs)):
        column = 1 + inputs[j]
        if not row[column] > ABSENT:
            for i in range(len(outputs)):
                jacobian[i, j] = 0.0
            continue
        gap = _GAP * max(1.0, _GAP_SHARE * abs(row[column]))
        succeeded = True
        for side in range(2):
            for i in range(len(row)):
                moved_row[i] = row[i]
            moved_row[column] += gap if side else -gap
            succeeded &= step(stepper, moved_row, above if side else below) == OK
        for i in range(len(outputs)):
            jacobian[i, j] = (above[outputs[i]] - below[outputs[i]]) / (2 * gap) if succeeded else math.nan


@loop
def close_cycle(
    stepper: int, rows: Matrix, z: Vector, coordinates: IntVector, scratch: Matrix, matrices: Stack
) -> tuple[float, float]:
    """Move the state `z` onto a map's cycle of period len(rows) by Newton's method, or as near to one as it gets.

    `rows` is left with the orbit from `z`, and `matrices[0]` with the Jacobian over one period, divided by a scale.
    Returns the greatest distance by which a coordinate fails to return to `z`, and the log of that scale.

    coordinates: the numbers 0 to n - 1, where n is the size of the state.
    scratch, matrices: shapes (5, width of a row) and (3, n, n).
    """
    size = len(z)
    end = scratch[3]
    best_z = scratch[4]
    best_error = math.inf
    for iteration in range(_MAX_CYCLE_ITERATIONS + 1):
        error, log_scale = _follow_period(stepper, rows, z, coordinates, scratch, matrices)
        tractable = log_scale < _MAX_LOG_STRETCH
        if error < _CLOSED or (iteration == 0 and not tractable):
            return error, log_scale
        if not (error < best_error and tractable) or iteration == _MAX_CYCLE_ITERATIONS:
            break
        best_error = error

        # Solve (Jacobian - I) move = z - end. The move takes the place of `end`.
        move = end
        for i in range(size):
            best_z[i] = z[i]
            move[i] = z[i] - end[i]
            for j in range(size):
                matrices[1, i, j] = matrices[0, i, j] * math.exp(log_scale) - (1.0 if i == j else 0.0)
        _gauss_jordan(matrices[1], move)
        for i in range(size):
            z[i] += move[i]

    for i in range(size):
        z[i] = best_z[i]
    return _follow_period(stepper, rows, z, coordinates, scratch, matrices)


def _follow_period(
    stepper: int, rows: Array, z: Array, coordinates: Array, scratch: Array, matrices: Array
) -> tuple[float, float]:
    """Fill `rows` with a map's orbit from `z`, and multiply the Jacobians along it. The arguments are `close_cycle`'s.

    The state after the last row is left in `scratch[3]`. The product is left in `matrices[0]`, divided by a scale so
    that its largest entry is ±1. Returns the greatest distance of a coordinate from `z` at the end, and the log of the
    scale. That is -inf if the orbit is superstable. If the model fails in a row, the results are inf and NaN.
    """
    size = len(z)
    state = scratch[3]
    product = matrices[0]
    jacobian = matrices[1]
    unscaled = matrices[2]
    for i in range(size):
        state[i] = z[i]
        for j in range(size):
            product[i, j] = 1.0 if i == j else 0.0

    log_scale = 0.0
    for t in range(len(rows)):
        rows[t, 0] = t
        for i in range(size):
            rows[t, 1 + i] = state[i]
        if step(stepper, rows[t], state) != OK:
            return math.inf, math.nan
        _differentiate(stepper, rows[t], coordinates, coordinates, scratch, jacobian)
        largest = 0.0
        for i in range(size):
            for j in range(size):
                entry = 0.0
                for k in range(size):
                    entry += jacobian[i, k] * product[k, j]
                unscaled[i, j] = entry
                if not abs(entry) <= largest:  # Unlike `max`, this lets a NaN through.
                    largest = abs(entry)
        superstable = largest < SUPERSTABLE
        log_scale += -math.inf if superstable else math.log(largest)
        for i in range(size):
            for j in range(size):
                product[i, j] = 0.0 if superstable else unscaled[i, j] / largest

    error = 0.0
    for i in range(size):
        error = max(error, abs(state[i] - z[i]))
    return error, log_scale


def _gauss_jordan(matrix: Array, vector: Array) -> None:
    """Replace `vector` by the solution x of `matrix` x = `vector`. An entry of x is set to 0 if its pivot vanishes.

    `matrix` is overwritten.
    """
    size = len(matrix)
    for j in range(size):
        pivot = j
        for i in range(j, size):
            if abs(matrix[i, j]) > abs(matrix[pivot, j]):
                pivot = i
        for k in range(size):
            matrix[j, k], matrix[pivot, k] = matrix[pivot, k], matrix[j, k]
        vector[j], vector[pivot] = vector[pivot], vector[j]
        for i in range(size):
            if i != j and abs(matrix[j, j]) > _MIN_PIVOT:
                ratio = matrix[i, j] / matrix[j, j]
                vector[i] -= ratio * vector[j]
                for k in range(size):
                    matrix[i, k] -= ratio * matrix[j, k]
    for j in range(size):
        vector[j] = vector[j] / matrix[j, j] if abs(matrix[j, j]) > _MIN_PIVOT else 0.0
