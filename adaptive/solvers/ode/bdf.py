"""Large stiff equations, by scipy's BDF method, with its steps as pieces of the splines of `dense_output`."""

import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.solvers.ode.dense_output import NODES, piece_through
from adaptive.solvers.ode.step_control import IDLE_CHANGE, RELATIVE_SHARE

_MIN_RELATIVE_TOLERANCE = 1e-13
"""The least relative tolerance that scipy is asked for. It accepts none below 100 rounding errors."""

_warnings_lock = threading.Lock()
"""Held while warnings are silenced, since all threads share the filters on warnings."""


class StiffProblem(NamedTuple):
    """An ordinary differential equation, and the settings for its steps.

    rate, jacobian: functions of the time and the state. The Jacobian need only be roughly right, and may be sparse.
        If it is None, scipy finds it by differences.
    longest: the longest step allowed.
    tolerance: the absolute error allowed in a step: one number, or one for each coordinate.
    """

    rate: Callable[[float, Array], Array]
    jacobian: Callable[[float, Array], Any] | None
    longest: float
    tolerance: float | Array


def bdf_steps(problem: StiffProblem, y: Array, start: float, stop: float, max_steps: int) -> list[tuple[Array, Array]]:
    """Return the steps from the state `y` at `start` towards `stop`, each as a spline's piece and the state after it.

    The list ends early after `max_steps`, before a step that fails, or after a step that is less than half as long as
    the one before and hardly changes the state.
    """
    from scipy.integrate import BDF

    steps: list[tuple[Array, Array]] = []
    with _warnings_lock, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        solver = BDF(
            problem.rate,
            start,
            y,
            stop,
            max_step=problem.longest,
            rtol=max(RELATIVE_SHARE * np.min(problem.tolerance), _MIN_RELATIVE_TOLERANCE),
            atol=problem.tolerance,
            jac=problem.jacobian,
        )
        while solver.status == "running" and len(steps) < max_steps:
            try:
                solver.step()
            except (ValueError, RuntimeError):  # The step's matrix is singular, or not finite.
                break
            if solver.status == "failed" or not np.isfinite(solver.y).all() or solver.t == solver.t_old:
                break
            length = solver.t - solver.t_old
            states = solver.dense_output()(solver.t_old + length * NODES).T
            steps.append((piece_through(solver.t_old, length, states), solver.y.copy()))
            is_shrinking = len(steps) > 1 and length < steps[-2][0][-1] / 2
            if is_shrinking and (abs(solver.y - steps[-2][1]) < IDLE_CHANGE * (1 + abs(solver.y))).all():
                break
    return steps
