"""The compiled integrator for stiff equations: Radau IIA collocation of order 5 (Hairer and Wanner 1996, IV.8).

A step is the cubic that satisfies the equations at three **nodes**. The unknowns are the changes of the state from the
step's start to each node. A **defect** is the equations' rate less the cubic's slope, and Newton's method brings the
defects at the nodes to 0. In the eigenvectors of the method's 3 × 3 matrix, its linear system falls into three
**modes** of the state's size. One is real, and the others are complex conjugates, so only two need solving.

The error is measured by the defects at two **probes** within the step, where a stiff solution's cubic is at its worst.
So the spline is as accurate between the steps' ends as at them.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np

from adaptive.compiler.calls import OK, OVERFLOW
from adaptive.core.arrays import Array, Matrix, Vector
from adaptive.solvers.ode.complex_lu import lu_factor, lu_solve
from adaptive.solvers.ode.step_control import (
    BLOCKED,
    FULL,
    NOT_STIFF,
    RELATIVE_SHARE,
    STALLED,
    StepControl,
    has_stalled,
    is_blocked,
    is_outside,
    jump_margin,
    next_stop,
    reaches,
    step_factor,
    time_rounding,
    write_allowed_errors,
)

_GAP = 1e-7
"""The step of the Jacobian's forward differences. They are best near the square root of the rounding error."""

_MAX_ITERATIONS = 8
"""The most iterations of Newton's method in a step. If it needs more, a shorter step is tried."""

_QUICK_ITERATIONS = 3
"""If Newton's method needs more iterations than this, the Jacobian is found again for the next step."""

_CONVERGED = 0.03
"""Newton's method stops when the error that it is estimated to leave is below this share of the error allowed."""

_NEGLIGIBLE = 1e-3
"""Newton's method also stops after a correction below this share of the error allowed, which may be only rounding."""

_ERROR_EXPONENT = 0.25
"""The cubic's error within a step grows as the fourth power of the step's length."""

_AFTER_FAILURE = 0.3
"""The factor by which a step is shortened if Newton's method or the model failed in it."""

_MIN_GROWTH = 1.2
"""A step keeps its length unless it could grow by at least this factor, since a new length needs new LU factors."""

_MAX_MARGIN = 0.1
"""The cap on `jump_margin`, as a share of the step. The margin keeps evaluations away from the step's ends.

The cap is less than the time of the first node, so that node is never moved.
"""

_EXPLICIT_REACH = 8.0
"""If a step times the Jacobian's norm is below this, three explicit steps could cover it, and would cost no more."""

_PATIENCE = 40
"""After more than this many steps in a row within `_EXPLICIT_REACH`, the explicit method takes over."""

_NODES = np.array([(4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])
"""The times of the nodes, as shares of the step."""

_PROBES = np.array([0.0, 0.4])
"""The times of the probes, as shares of the step."""

_PROBE_WEIGHTS = np.array([0.25, 1.0])
"""How much of each probe's defect counts towards the error."""


def _cubic_basis(theta: Array) -> tuple[Array, Array]:
    """Return the values and the slopes of a spline's terms in c1, c2 and c3, each of shape (len(theta), 3)."""
    values = (theta, theta * (1 - theta), theta * theta * (1 - theta))
    slopes = (theta**0, 1 - 2 * theta, 2 * theta - 3 * theta * theta)
    return np.column_stack(values), np.column_stack(slopes)


def _diagonalise(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the two modes of a real 3 × 3 matrix that has one real eigenvalue and a complex pair.

    The results are the real eigenvalue and one of the pair, shape (2,); the matrix from a vector to these modes, shape
    (2, 3); and the matrix back, shape (3, 2). The matrix back counts the complex mode twice, to stand for its conjugate
    too.
    """
    values, vectors = np.linalg.eig(matrix)
    kept = np.argsort(values.imag)[1:]
    return values[kept], np.linalg.inv(vectors)[kept], np.ascontiguousarray(vectors[:, kept] * [1, 2])


_POINTS = np.concatenate([_NODES, _PROBES])

_TO_COEFFICIENTS = np.linalg.inv(_cubic_basis(_NODES)[0])
"""The matrix from the changes at the nodes to the spline's coefficients c1, c2 and c3."""

_TO_VALUES = _cubic_basis(_POINTS)[0] @ _TO_COEFFICIENTS
"""The matrix from the changes at the nodes to the cubic's change at each of the `_POINTS`."""

_TO_SLOPES = _cubic_basis(_POINTS)[1] @ _TO_COEFFICIENTS
"""The matrix from the changes at the nodes to the cubic's slope at each of the `_POINTS`, in a step of length 1."""

_EIGENVALUES, _TO_MODES, _FROM_MODES = _diagonalise(_TO_SLOPES[:3])


class RadauScratch(NamedTuple):
    """The arrays in which a step works, for n coordinates.

    changes, defects: the change of the state from the step's start, and the defect, at each node, shape (3, n).
    trial: the state at which the equations are evaluated, shape (n,).
    allowed: the error allowed to each coordinate, shape (n,).
    jacobian: the Jacobian at the start of this step or an earlier one, shape (n, n).
    factors, pivots: the LU factors of each mode's matrix, shape (2, n, n), and their swaps of rows, shape (2, n).
    modes: each mode's right-hand side, and then its solution, shape (2, n).
    """

    changes: Matrix
    defects: Matrix
    trial: Vector
    allowed: Vector
    jacobian: Matrix
    factors: Annotated[Array, "complex128", 3]
    pivots: Annotated[Array, "int64", 2]
    modes: Annotated[Array, "complex128", 2]

    @classmethod
    def of(cls, size: int) -> "RadauScratch":
        """Return the arrays for `size` coordinates."""
        return cls(
            changes=np.zeros((3, size)),
            defects=np.zeros((3, size)),
            trial=np.zeros(size),
            allowed=np.zeros(size),
            jacobian=np.zeros((size, size)),
            factors=np.zeros((2, size, size), complex),
            pivots=np.zeros((2, size), np.int64),
            modes=np.zeros((2, size), complex),
        )


def stiff_integrator(right_side: Callable[[Any, float, Array, Array], int]) -> Callable[..., Any]:
    """Return the function, ready to compile, that integrates one of the equations of `right_hand_sides` when stiff."""

    def write_defect(
        system: Any, scratch: RadauScratch, y: Array, point: int, time: float, h: float, margin: float, out: Array
    ) -> int:
        """Write the defect at `_POINTS[point]` of a step of length `h` from `y`, and return the model's status."""
        for i in range(len(y)):
            scratch.trial[i] = y[i] + _sum_over_nodes(_TO_VALUES[point], scratch.changes, i)
        when = time + min(max(_POINTS[point] * h, margin), h - margin)
        status = right_side(system, when, scratch.trial, out)
        for i in range(len(y)):
            out[i] -= _sum_over_nodes(_TO_SLOPES[point], scratch.changes, i) / h
        return status

    def write_jacobian(system: Any, scratch: RadauScratch, y: Array, time: float, rate: Array) -> int:
        """Write the `rate` at `y` and its Jacobian, and return the model's status there.

        A column of the Jacobian is 0 if the model fails when that coordinate is moved.
        """
        moved_rate = scratch.defects[0]
        # The pass with j = -1 moves no coordinate, and gives the rate at `y` itself. A separate call for that would
        # compile another copy of `right_side`.
        for j in range(-1, len(y)):
            gap = _GAP * max(1.0, RELATIVE_SHARE * abs(y[j]))
            for i in range(len(y)):
                scratch.trial[i] = y[i] + (gap if i == j else 0.0)
            status = right_side(system, time, scratch.trial, moved_rate)
            if j >= 0:
                for i in range(len(y)):
                    scratch.jacobian[i, j] = (moved_rate[i] - rate[i]) / gap if status == OK else 0.0
                continue
            for i in range(len(y)):
                rate[i] = moved_rate[i]
            if status != OK:
                return status
        return OK

    def collocate(
        system: Any, scratch: RadauScratch, y: Array, time: float, h: float, margin: float
    ) -> tuple[float, int]:
        """Solve for the changes at the nodes of a step from `y`, starting from the guess in `scratch.changes`.

        Returns the step's scaled error, which is infinite if it failed, and the iterations of Newton's method.
        """
        previous = math.inf
        iterations = 0
        while True:
            iterations += 1
            for node in range(3):
                if write_defect(system, scratch, y, node, time, h, margin, scratch.defects[node]) != OK:
                    return math.inf, iterations
            correction = _newton_correction(scratch)
            # If corrections keep shrinking by one ratio, the rest sum to correction² / (previous - correction).
            converged = iterations > 1 and correction * correction < _CONVERGED * (previous - correction)
            if converged or correction < _NEGLIGIBLE:
                break
            if not correction < previous or iterations == _MAX_ITERATIONS:
                return math.inf, iterations
            previous = correction

        error = 0.0
        defect = scratch.defects[0]
        response = scratch.modes[0]
        for probe in range(2):
            if write_defect(system, scratch, y, 3 + probe, time, h, margin, defect) != OK:
                return math.inf, iterations
            for i in range(len(y)):
                response[i] = defect[i]
            # The real mode's matrix turns an error of the rate into one of the state, which stiffness damps.
            lu_solve(scratch.factors[0], scratch.pivots[0], response)
            for i in range(len(y)):
                error = max(error, _PROBE_WEIGHTS[probe] * abs(response[i].real) / scratch.allowed[i])
        return error, iterations

    def integrate_stiff(
        system: Any, control: StepControl, scratch: RadauScratch, rate: Vector, y: Vector, spline: Matrix,
        used: int, time: float, step: float, until: float,
    ) -> tuple[int, float, float, int]:  # fmt: skip
        """Advance the state `y` from `time` to `until`, and write each step to `spline` after its `used` pieces.

        The equations must have no delays. `step` is the length to try first. `rate` is left at the rate of change
        where the Jacobian was last found. Returns a status, and the new values of `time`, `step` and `used`.
        """
        needs_jacobian = True
        jacobian_is_at_y = False
        can_extrapolate = False
        factored_h = 0.0
        easy_steps = 0
        used_before = used
        while time < until - time_rounding(time):
            if used == len(spline):
                return FULL, time, step, used
            stop = next_stop(control, time, until)
            h = min(step, control.longest)
            arrives = reaches(time, h, stop)
            if arrives:
                h = stop - time
            margin = min(jump_margin(control.season, time), _MAX_MARGIN * h)

            if needs_jacobian:
                status = write_jacobian(system, scratch, y, time + margin, rate)
                if status != OK:
                    return status, time, step, used
                jacobian_is_at_y = True
                factored_h = 0.0
            if h != factored_h:
                _factor_modes(scratch, h)
                factored_h = h
            _guess_changes(scratch.changes, spline[max(used - 1, 0)], h, can_extrapolate)
            write_allowed_errors(h, control, y, y, scratch.allowed)
            error, iterations = collocate(system, scratch, y, time, h, margin)

            factor = step_factor(error, _ERROR_EXPONENT, _AFTER_FAILURE)
            if not error <= 1:
                step = h * factor
                needs_jacobian = not jacobian_is_at_y
                can_extrapolate = can_extrapolate and error < math.inf
                if has_stalled(step, time):
                    return STALLED, time, step, used
                if used > used_before and is_blocked(step, control, y, rate):
                    return BLOCKED, time, step, used
                continue

            _accept(time, h, scratch.changes, y, spline[used])
            used += 1
            proposed = h if 1 <= factor < _MIN_GROWTH else h * factor
            time = stop if arrives else time + h
            step = max(proposed, step) if arrives else proposed  # A step cut short by a break is no guide to the next.
            needs_jacobian = arrives or iterations > _QUICK_ITERATIONS
            jacobian_is_at_y = False
            can_extrapolate = not arrives
            if is_outside(control.domain, y):
                return OVERFLOW, time, step, used
            easy_steps = easy_steps + 1 if step * _infinity_norm(scratch.jacobian) < _EXPLICIT_REACH else 0
            if easy_steps > _PATIENCE:
                return NOT_STIFF, time, step, used
        return OK, time, step, used

    return integrate_stiff


def _sum_over_nodes(weights: Array, values: Array, i: int) -> float:
    """Return the weighted sum of coordinate `i` over the three rows of `values`."""
    return weights[0] * values[0, i] + weights[1] * values[1, i] + weights[2] * values[2, i]  # type: ignore[no-any-return]


def _infinity_norm(matrix: Array) -> float:
    """Return the greatest sum of magnitudes in a row of a square matrix. No eigenvalue is larger."""
    largest = 0.0
    for i in range(len(matrix)):
        total = 0.0
        for j in range(len(matrix)):
            total += abs(matrix[i, j])
        largest = max(largest, total)
    return largest


def _factor_modes(scratch: RadauScratch, h: float) -> None:
    """Write the LU factors of each mode's matrix, (eigenvalue / h) I - Jacobian, for a step of length `h`."""
    size = len(scratch.trial)
    for mode in range(2):
        matrix = scratch.factors[mode]
        for i in range(size):
            for j in range(size):
                diagonal = 1 / h if i == j else 0.0
                matrix[i, j] = _EIGENVALUES[mode] * diagonal - scratch.jacobian[i, j]
        lu_factor(matrix, scratch.pivots[mode])


def _guess_changes(changes: Array, last_piece: Array, h: float, can_extrapolate: bool) -> None:
    """Write a guess of the changes at the nodes of a step of length `h`: the last piece's cubic continued, or 0."""
    size = changes.shape[1]
    for node in range(3):
        if can_extrapolate:
            theta = 1 + _NODES[node] * h / last_piece[-1]
            for i in range(size):
                bend = last_piece[1 + 2 * size + i] + theta * last_piece[1 + 3 * size + i]
                changes[node, i] = (theta - 1) * (last_piece[1 + size + i] - theta * bend)
        else:
            for i in range(size):
                changes[node, i] = 0.0


def _newton_correction(scratch: RadauScratch) -> float:
    """Correct `scratch.changes` by one iteration of Newton's method, from the defects at the nodes.

    Returns the greatest ratio of a correction to the error allowed, or NaN if a correction is NaN.
    """
    size = len(scratch.trial)
    modes = scratch.modes
    for mode in range(2):
        for i in range(size):
            modes[mode, i] = 0.0
            for node in range(3):
                modes[mode, i] += _TO_MODES[mode, node] * scratch.defects[node, i]
        lu_solve(scratch.factors[mode], scratch.pivots[mode], modes[mode])
    largest = 0.0
    for node in range(3):
        for i in range(size):
            correction = (_FROM_MODES[node, 0] * modes[0, i] + _FROM_MODES[node, 1] * modes[1, i]).real
            scratch.changes[node, i] += correction
            if math.isnan(correction):
                return math.nan
            largest = max(largest, abs(correction) / scratch.allowed[i])
    return largest


def _accept(time: float, h: float, changes: Array, y: Array, piece: Array) -> None:
    """Write the cubic with these `changes` at its nodes to a spline's `piece`, and move `y` to the step's end."""
    size = len(y)
    piece[0] = time
    piece[1 + 5 * size] = h
    for i in range(size):
        piece[1 + i] = y[i]
        piece[1 + size + i] = changes[2, i]
        piece[1 + 2 * size + i] = _sum_over_nodes(_TO_COEFFICIENTS[1], changes, i)
        piece[1 + 3 * size + i] = _sum_over_nodes(_TO_COEFFICIENTS[2], changes, i)
        piece[1 + 4 * size + i] = 0.0
        y[i] += changes[2, i]
