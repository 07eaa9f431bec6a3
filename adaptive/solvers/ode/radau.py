"""The compiled integrator for stiff equations: Radau IIA collocation of order 5 (Hairer and Wanner 1996, IV.8).

Its error is measured within the step, where a stiff solution's cubic is at its worst, so the spline is as good as the
steps' ends.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np

from adaptive.compiler.calls import OK, OVERFLOW
from adaptive.core.arrays import Array, Matrix, Vector
from adaptive.solvers.ode.step_control import FULL, STALLED, Control, has_stalled, next_break, step_factor, tolerances

SUPPLE = 8
"""Another status: the equations are no longer stiff."""

_NODES = np.array([(4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])
_PROBES = np.array([0.0, 0.4])
_PROBE_WEIGHTS = np.array([0.25, 1.0])
"""Where in a step the cubic is checked against the equations, and how much of each defect counts as its error."""


def _basis(x: Array) -> tuple[Array, Array]:
    """The values and slopes of a spline's three lowest terms."""
    values = (x, x * (1 - x), x * x * (1 - x))
    slopes = (x**0, 1 - 2 * x, 2 * x - 3 * x * x)
    return np.column_stack(values), np.column_stack(slopes)


def _modes(slopes: Array) -> tuple[Array, Array, Array]:
    """The real eigenvalue and one of the complex pair; the way to their modes; and the way back, for the pair too."""
    values, vectors = np.linalg.eig(slopes)
    kept = np.argsort(values.imag)[1:]
    return values[kept], np.linalg.inv(vectors)[kept], np.ascontiguousarray(vectors[:, kept] * [1, 2])


_TERMS = np.linalg.inv(_basis(_NODES)[0])
"""From the changes of the state at the nodes to the terms of the cubic."""
_TIMES = np.concatenate([_NODES, _PROBES])
_VALUES, _SLOPES = (part @ _TERMS for part in _basis(_TIMES))
_ROOTS, _TO_MODES, _FROM_MODES = _modes(_SLOPES[:3])

_GAP = 1e-7
_MOST_ITERATIONS = 8
_QUICK = 3
"""If Newton's method needs more iterations than the second, the Jacobian is found again."""
_CONVERGED = 0.03
_NEGLIGIBLE = 1e-3
"""What may be left after Newton's method, and a correction that is only rounding, as shares of the error allowed."""
_EXPLICIT_REACH = 8.0
_PATIENCE = 40
"""After this many steps that the explicit method could have covered in three, which cost no more, it takes over."""


class Workspace(NamedTuple):
    """Room for the changes of the state at the nodes, the defects there, and the two systems of Newton's method."""

    changes: Matrix
    defects: Matrix
    trial: Vector
    allowed: Vector
    jacobian: Matrix
    factors: Annotated[Array, "complex128", 3]
    pivots: Annotated[Array, "int64", 2]
    modes: Annotated[Array, "complex128", 2]

    @classmethod
    def of(cls, size: int) -> "Workspace":
        real = (np.zeros(shape) for shape in ((3, size), (3, size), size, size, (size, size)))
        factors = np.zeros((2, size, size), complex)
        modes = np.zeros((2, size), complex)
        return cls(*real, factors=factors, pivots=np.zeros((2, size), np.int64), modes=modes)  # type: ignore[misc]


def stiff_integrator(right_side: Callable[[Any, float, Array, Array], int]) -> Callable[..., Any]:
    def defect(system: Any, work: Workspace, y: Array, point: int, span: tuple[float, float, float], out: Array) -> int:
        """Write the rate less the cubic's slope at a node or a probe. `span` is the time, the step and a margin."""
        time, h, margin = span
        for i in range(len(y)):
            work.trial[i] = y[i] + _combined(_VALUES[point], work.changes, i)
        status = right_side(system, time + min(max(_TIMES[point] * h, margin), h - margin), work.trial, out)
        for i in range(len(y)):
            out[i] -= _combined(_SLOPES[point], work.changes, i) / h
        return status

    def differentiate(system: Any, work: Workspace, y: Array, time: float, rate: Array) -> int:
        """Write the rate and its Jacobian. A column in which the model fails is left at 0."""
        status = OK
        for j in range(-1, len(y)):
            gap = _GAP * max(1.0, 1e-3 * abs(y[j]))
            for i in range(len(y)):
                work.trial[i] = y[i] + gap * (i == j)
            outcome = right_side(system, time, work.trial, work.defects[0])
            for i in range(len(y)):
                if j < 0:
                    status = outcome
                    rate[i] = work.defects[0, i]
                else:
                    work.jacobian[i, j] = (work.defects[0, i] - rate[i]) / gap if outcome == OK else 0.0
            if status != OK:
                break
        return status

    def collocate(system: Any, work: Workspace, y: Array, span: tuple[float, float, float]) -> tuple[float, int]:
        """Solve for the changes. Returns the step's error over what is allowed, and the iterations that it took."""
        before = math.inf
        iterations = 0
        while True:
            iterations += 1
            for node in range(3):
                if defect(system, work, y, node, span, work.defects[node]) != OK:
                    return math.inf, iterations
            size = _correct(work)
            if size < _NEGLIGIBLE or (iterations > 1 and size * size < _CONVERGED * (before - size)):
                break
            if not size < before or iterations == _MOST_ITERATIONS:
                return math.inf, iterations
            before = size
        error = 0.0
        for probe in range(2):
            if defect(system, work, y, 3 + probe, span, work.defects[0]) != OK:
                return math.inf, iterations
            for i in range(len(y)):
                work.modes[0, i] = work.defects[0, i]
            _solve(work.factors[0], work.pivots[0], work.modes[0])
            for i in range(len(y)):
                error = max(error, _PROBE_WEIGHTS[probe] * abs(work.modes[0, i].real) / work.allowed[i])
        return error, iterations

    def integrate_stiff(
        system: Any, control: Control, work: Workspace, rate: Vector, y: Vector, spline: Matrix,
        used: int, time: float, step: float, until: float,
    ) -> tuple[int, float, float, int]:  # fmt: skip
        """As `runge_kutta`'s `integrate`, without delays. `rate` is left at that of a recent state."""
        stale = True
        recent = False
        smooth = False
        factored = 0.0
        easy = 0
        while time < until - 4e-15 * abs(time):
            if used == len(spline):
                return FULL, time, step, used
            stop = min(next_break(time, control.season, control.phases, control.corners), until)
            h = min(step, control.longest)
            arrives = time + 1.001 * h >= stop
            h = stop - time if arrives else h
            margin = min(1e-11 * control.season + 4e-15 * abs(time), 0.1 * h) if control.season > 0 else 0.0
            if stale:
                status = differentiate(system, work, y, time + margin, rate)
                stale = False
                recent = True
                factored = 0.0
                if status != OK:
                    return status, time, step, used
            if h != factored:
                _factor(work, h)
                factored = h
            _extrapolate(work.changes, spline[max(used - 1, 0)], h, smooth)
            tolerances(h, control, y, y, work.allowed)
            error, iterations = collocate(system, work, y, (time, h, margin))
            if not error <= 1:
                step = h * step_factor(error, 0.25, 0.3)
                stale = not recent
                smooth = smooth and error < math.inf
                if has_stalled(step, time):
                    return STALLED, time, step, used
                continue
            _accept(time, h, work.changes, y, spline[used])
            growth = step_factor(error, 0.25, 0.3)
            proposed = h if 1 <= growth < 1.2 else h * growth  # A step of the same length needs no new factors.
            time, step = (stop, max(proposed, step)) if arrives else (time + h, proposed)
            used = used + 1
            stale = arrives or iterations > _QUICK
            recent = False
            smooth = not arrives
            for i in range(control.domain.shape[1]):
                if not control.domain[0, i] <= y[i] <= control.domain[1, i]:
                    return OVERFLOW, time, step, used
            easy = easy + 1 if step * _norm(work.jacobian) < _EXPLICIT_REACH else 0
            if easy > _PATIENCE:
                return SUPPLE, time, step, used
        return OK, time, step, used

    return integrate_stiff


def _combined(weights: Array, rows: Array, i: int) -> float:
    return weights[0] * rows[0, i] + weights[1] * rows[1, i] + weights[2] * rows[2, i]  # type: ignore[no-any-return]


def _norm(matrix: Array) -> float:
    largest = 0.0
    for i in range(len(matrix)):
        total = 0.0
        for j in range(len(matrix)):
            total += abs(matrix[i, j])
        largest = max(largest, total)
    return largest


def _extrapolate(changes: Array, piece: Array, h: float, smooth: bool) -> None:
    """Guess the changes from the last step's cubic, if that leads smoothly into this one."""
    size = changes.shape[1]
    for node in range(3):
        x = 1 + _NODES[node] * h / piece[-1] if smooth else 1.0
        for i in range(size):
            bend = piece[1 + 2 * size + i] + x * piece[1 + 3 * size + i]
            changes[node, i] = (x - 1) * (piece[1 + size + i] - x * bend) if smooth else 0.0


def _accept(time: float, h: float, changes: Array, y: Array, piece: Array) -> None:
    size = len(y)
    piece[0] = time
    piece[1 + 5 * size] = h
    for i in range(size):
        piece[1 + i] = y[i]
        piece[1 + size + i] = changes[2, i]
        piece[1 + 4 * size + i] = 0.0
        for term in range(1, 3):
            piece[1 + (1 + term) * size + i] = _combined(_TERMS[term], changes, i)
        y[i] += changes[2, i]


def _correct(work: Workspace) -> float:
    """One iteration of Newton's method. Returns the greatest correction over the error allowed; or NaN."""
    size = len(work.trial)
    largest = 0.0
    for mode in range(2):
        for i in range(size):
            work.modes[mode, i] = 0.0
            for node in range(3):
                work.modes[mode, i] += _TO_MODES[mode, node] * work.defects[node, i]
        _solve(work.factors[mode], work.pivots[mode], work.modes[mode])
    for node in range(3):
        for i in range(size):
            change = (_FROM_MODES[node, 0] * work.modes[0, i] + _FROM_MODES[node, 1] * work.modes[1, i]).real
            work.changes[node, i] += change
            if math.isnan(change):
                return math.nan
            largest = max(largest, abs(change) / work.allowed[i])
    return largest


def _factor(work: Workspace, h: float) -> None:
    """The LU factors of each mode's matrix, with the pivots inverted."""
    size = len(work.trial)
    for mode in range(2):
        matrix = work.factors[mode]
        pivots = work.pivots[mode]
        for i in range(size):
            for j in range(size):
                matrix[i, j] = _ROOTS[mode] * ((i == j) / h) - work.jacobian[i, j]
        for j in range(size):
            largest = 0.0
            pivots[j] = j
            for i in range(j, size):
                square = matrix[i, j].real ** 2 + matrix[i, j].imag ** 2
                if square > largest:
                    largest = square
                    pivots[j] = i
            for k in range(size):
                matrix[j, k], matrix[pivots[j], k] = matrix[pivots[j], k], matrix[j, k]
            matrix[j, j] = matrix[j, j].conjugate() * (1 / largest)
            for i in range(j + 1, size):
                matrix[i, j] *= matrix[j, j]
                for k in range(j + 1, size):
                    matrix[i, k] -= matrix[i, j] * matrix[j, k]


def _solve(factors: Array, pivots: Array, vector: Array) -> None:
    size = len(vector)
    for i in range(size):
        vector[i], vector[pivots[i]] = vector[pivots[i]], vector[i]
        for j in range(i):
            vector[i] -= factors[i, j] * vector[j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            vector[i] -= factors[i, j] * vector[j]
        vector[i] *= factors[i, i]
