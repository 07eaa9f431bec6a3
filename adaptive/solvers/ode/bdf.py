"""Large stiff equations, by scipy's BDF, written into the same splines as the compiled integrators'."""

import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.solvers.ode.dense_output import NODES, piece

_one_at_a_time = threading.Lock()  # The filters on warnings are shared by all threads.


class Problem(NamedTuple):
    """`jacobian` need only be roughly right, and may be sparse. Without one, it is found by differences."""

    rate: Callable[[float, Array], Array]
    jacobian: Callable[[float, Array], Any] | None
    longest: float
    tolerance: Any


def stiff_steps(problem: Problem, y: Array, span: tuple[float, float], most: int) -> list[tuple[Array, Array]]:
    """Up to `most` steps over `span`, each as a row of a spline and the state after it. They end at any failure."""
    from scipy.integrate import BDF

    rate, jacobian, longest, tolerance = problem
    found: list[tuple[Array, Array]] = []
    with _one_at_a_time, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        relative = max(1e-3 * np.min(tolerance), 1e-13)
        solver = BDF(rate, span[0], y, span[1], max_step=longest, rtol=relative, atol=tolerance, jac=jacobian)
        while solver.status == "running" and len(found) < most:
            try:
                solver.step()
            except (ValueError, RuntimeError):  # Its matrix is singular, or not finite.
                break
            if solver.status == "failed" or not np.isfinite(solver.y).all() or solver.t == solver.t_old:
                break
            length = solver.t - solver.t_old
            values = solver.dense_output()(solver.t_old + length * NODES).T
            found.append((piece(solver.t_old, length, values), solver.y.copy()))
    return found
