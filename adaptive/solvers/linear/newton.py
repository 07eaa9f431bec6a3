"""Jacobians by central differences, and Newton's method for the cycles of small maps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.compiler.calls import OK, step
from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import Array, Matrix, Stack, Vector, Wholes
from adaptive.core.constants import ABSENT

SUPERSTABLE = 1e-8
"""A multiplier below this can't be told from 0 by finite differences."""

_GAP = 1e-5
"""The step of a central difference, at which its rounding and its truncation are both about 1e-10."""


class NewtonStep(NamedTuple):
    """The solution `move` of J move = -residual, and whether it really `solves` those equations."""

    move: Array
    solves: bool


def damped_newton(
    residual: Callable[[Array], Array],
    linear_solver: Callable[[Array, Array], NewtonStep | None],
    guess: Array,
    tries: int,
    tolerance: float,
) -> Array | None:
    """Return the zero of `residual` that Newton's method reaches from `guess`, or None."""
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
        z += newton_step.move / max(1.0, length / 2)
        if length < tolerance:
            return z if newton_step.solves else None
    return None


def differentiate(stepper: int, row: Array, inputs: Array, outputs: Array, work: Array, jacobian: Array) -> None:
    """Differentiate some coordinates of a row's outcome by some of its state and delayed states."""
    for j in range(len(inputs)):
        z = row[1 + inputs[j]]
        fine = True
        gap = _GAP * max(1.0, 1e-3 * abs(z))
        for side in range(2 if z > ABSENT else 0):
            for i in range(len(row)):
                work[2, i] = row[i]
            work[2, 1 + inputs[j]] += gap if side else -gap
            fine &= step(stepper, work[2], work[side]) == OK
        for i in range(len(outputs)):
            slope = (work[1, outputs[i]] - work[0, outputs[i]]) / (2 * gap) if z > ABSENT else 0.0
            jacobian[i, j] = slope if fine else math.nan


@loop
def linearise(stepper: int, rows: Matrix, inputs: Wholes, outputs: Wholes, work: Matrix, jacobians: Stack) -> None:
    for t in range(len(rows)):
        differentiate(stepper, rows[t], inputs, outputs, work, jacobians[t])


def _once_round(stepper: int, rows: Array, z: Array, every: Array, work: Array, matrices: Array) -> tuple[float, float]:
    """Fill `rows` from `z`; leave the next state in work[3], and the product of the Jacobians in matrices[0].

    `every` numbers the coordinates. Returns how far the orbit is from closing, and the log of the scale
    that was taken out of the product.
    """
    size = len(z)
    scale = 0.0
    error = 0.0
    for i in range(size):
        work[3, i] = z[i]
        for j in range(size):
            matrices[0, i, j] = i == j
    for t in range(len(rows)):
        rows[t, 0] = t
        largest = 0.0
        for i in range(size):
            rows[t, 1 + i] = work[3, i]
        if step(stepper, rows[t], work[3]) != OK:
            return math.inf, math.nan
        differentiate(stepper, rows[t], every, every, work, matrices[1])
        for i in range(size):
            for j in range(size):
                entry = 0.0
                for k in range(size):
                    entry += matrices[1, i, k] * matrices[0, k, j]
                matrices[2, i, j] = entry
                largest = largest if abs(entry) <= largest else abs(entry)
        scale += -math.inf if largest < SUPERSTABLE else math.log(largest)
        for i in range(size):
            for j in range(size):
                matrices[0, i, j] = 0.0 if largest < SUPERSTABLE else matrices[2, i, j] / largest
    for i in range(size):
        error = max(error, abs(work[3, i] - z[i]))
    return error, scale


def _solve(a: Array, b: Array) -> None:
    """Gauss-Jordan elimination, leaving the solution in `b`. It is 0 along neutral directions."""
    size = len(a)
    for j in range(size):
        pivot = j
        for i in range(j, size):
            pivot = i if abs(a[i, j]) > abs(a[pivot, j]) else pivot
        for k in range(size):
            a[j, k], a[pivot, k] = a[pivot, k], a[j, k]
        b[j], b[pivot] = b[pivot], b[j]
        for i in range(size):
            if i != j and abs(a[j, j]) > 1e-9:
                ratio = a[i, j] / a[j, j]
                b[i] -= ratio * b[j]
                for k in range(size):
                    a[i, k] -= ratio * a[j, k]
    for j in range(size):
        b[j] = b[j] / a[j, j] if abs(a[j, j]) > 1e-9 else 0.0


@loop
def close_cycle(
    stepper: int, rows: Matrix, z: Vector, every: Wholes, work: Matrix, matrices: Stack
) -> tuple[float, float]:
    """Newton's method for a cycle of `rows`, from `z`. It ends as `_once_round` does, at the best state found."""
    size = len(z)
    least = math.inf
    final = False
    for turn in range(40):
        error, scale = _once_round(stepper, rows, z, every, work, matrices)
        if final or error < 4e-15 or (turn == 0 and not scale < 30):
            break
        final = not (error < least and scale < 30) or turn > 36
        least = error
        for i in range(size):
            if final:
                z[i] = work[4, i]
            work[4, i], work[3, i] = z[i], z[i] - work[3, i]
            for j in range(size):
                matrices[1, i, j] = matrices[0, i, j] * math.exp(scale) - (i == j)
        if not final:
            _solve(matrices[1], work[3])
            for i in range(size):
                z[i] += work[3, i]
    return error, scale
