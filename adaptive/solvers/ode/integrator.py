"""One solution of a flow, extended piece by piece."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive.compiler.calls import OK, OVERFLOW
from adaptive.core.arrays import Array
from adaptive.core.limits import require_memory
from adaptive.solvers.ode import dense_output
from adaptive.solvers.ode.bdf import Problem, stiff_steps
from adaptive.solvers.ode.dopri5 import StepScratch
from adaptive.solvers.ode.radau import SUPPLE, Workspace
from adaptive.solvers.ode.right_hand_sides import Equations
from adaptive.solvers.ode.step_control import FULL, STALLED, STIFF, Control, next_break

_MOST_DENSE = 256
"""Up to this many coordinates, the compiled implicit method is used, unless there is a cheaper Jacobian."""
_STIFF_ROUND = 4000
"""The most implicit steps in one go. Only between goes can the domain be checked."""

_MOST_ROOM = 1 << 21
"""The most numbers that a spline is given room for in advance."""

_SHORT_RUN = 512
_LONG_RUN = 4096
"""The steps that are first made room for. A season is often asked for alone, and room that goes unused costs time."""

_LEAST_STEPS = 150
"""Room is made for this many in any case, since an implicit solver starts slowly each time."""

_ROUGH_TANGENT = 1e-4
"""The error allowed to an implicit step in a large tangent vector."""


class Integrator(ABC):
    """`y` is the present state, and `spline` the solution since the last `forget`. It goes implicit when stiff."""

    jacobian: Callable[[float, Array], Any] | None = None
    """An approximate Jacobian, for large systems."""

    def __init__(self, equations: Equations, control: Control, y: Array, past: Array | None, time: float) -> None:
        self.equations = equations
        self.control = control
        self.y = y.copy()
        self.time = time
        self.stiff = False
        self.memory = float(control.delays.max(initial=0.0))
        past = past if past is not None else dense_output.constant(self.y, -self.memory, self.memory)
        self._buffer = past.copy() if self.memory else past[:0].copy()
        self._buffer[:, 0] += time
        self._used = len(self._buffer)
        self._step = 1e-4 * min(control.longest, 1.0)
        self._stiffness = 0
        count = len(y)
        delays = len(control.delays)
        self.room = StepScratch(
            stages=np.zeros((7, count)),
            trial=np.zeros(count),
            sixth=np.zeros(count),
            allowed=np.zeros(count),
            lagged=np.zeros(count * (1 + delays)),
            cursors=np.zeros(delays, int),
        )

    @abstractmethod
    def system(self, until: float) -> Any:
        """What the right-hand side is given, from the present up to a time."""

    @abstractmethod
    def failure(self, status: int) -> Exception:
        """What to raise when the solution can't go on."""

    @property
    def spline(self) -> Array:
        return self._buffer[: self._used]

    def past(self) -> Array | None:
        """As much of the spline as the delays need, ending at time 0."""
        if not self.memory:
            return None
        past = dense_output.since(self.spline, self.time - self.memory).copy()
        past[:, 0] -= self.time
        return past

    def forget(self, rebase: bool = False) -> None:
        """Keep only as much of the spline as the delays need. With `rebase`, make the present time 0."""
        kept = dense_output.since(self.spline, self.time - self.memory) if self.memory else self.spline[:0]
        self._buffer = kept.copy()
        self._used = len(kept)
        self.room.cursors[:] = 0
        if rebase:
            self._buffer[:, 0] -= self.time
            self.control = self.control._replace(corners=self.control.corners - self.time)
            self.time = 0.0

    def adopt(self, spline: Array, y: Array, time: float) -> None:
        """Continue from a solution that was found by other means."""
        self._buffer = spline
        self._used = len(spline)
        self.y[:] = y
        self.time = time

    def slow_down(self, step: float) -> None:
        """Try no longer a step than this next, as after a jump."""
        self._step = min(self._step, step)

    def advance(self, until: float = math.inf, steps: int | None = None) -> int:
        """Go on to the time `until`, or for `steps` steps if that is sooner. Returns the steps taken."""
        before = self._used
        system = self.system(until)
        width = self._buffer.shape[1]
        expected = _SHORT_RUN if steps is None or self.control.season else _LONG_RUN
        while True:
            room = max(self._used, min(expected, max(_MOST_ROOM // width, _LEAST_STEPS)))
            if steps is not None:
                room = min(room, before + steps - self._used)
            if room <= 0:
                break
            if self._used == len(self._buffer):
                require_memory(16.0 * (self._used + room) * width, "This solution", "Ask for less.")
                self._buffer = np.concatenate([self.spline, np.empty((room, width))])
            status = self._implicit(system, until) if self.stiff else self._explicit(system, until)
            if status in (STIFF, SUPPLE):
                self.stiff = status == STIFF
                self._stiffness = 0
            elif status == OK or (self.stiff and until == math.inf and status == FULL):
                break
            elif status != FULL:
                raise self.failure(status)
        return self._used - before

    def _explicit(self, system: Any, until: float) -> int:
        where = (self._used, self.time, self._step, until, self._stiffness)
        outcome = self.equations.integrate(system, self.control, self.room, self.y, self._buffer, *where)
        status, self.time, self._step, self._used, self._stiffness = outcome
        return status

    def _implicit(self, system: Any, until: float) -> int:
        if until == math.inf:  # On an equilibrium the steps would grow without end.
            until = self.time + 1e8 * min(self._step, 1e6)
        if self.jacobian or len(self.y) > _MOST_DENSE:
            return self._by_scipy(system, until)
        room = (Workspace.of(len(self.y)), self.room.stages[0])
        where = (self._used, self.time, self._step, until)
        outcome = self.equations.integrate_stiff(system, self.control, *room, self.y, self._buffer, *where)
        status, self.time, self._step, self._used = outcome
        return status

    def _by_scipy(self, system: Any, until: float) -> int:
        control = self.control
        start = self.time
        last_rate = self.room.stages[0]
        stop = min(next_break(start, control.season, control.phases, control.corners), until)
        if stop <= start + 4e-15 * abs(start):
            return OK
        margin = 1e-11 * control.season + 4e-15 * abs(start) if control.season else 0.0

        def rate(time: float, y: Array) -> Array:
            inside = min(max(time, start + margin), stop - margin)
            status = self.equations.rate(system, inside, np.ascontiguousarray(y), last_rate)
            return last_rate.copy() if status == OK else np.full(len(y), 1e100)

        tolerance: Any = control.tolerance
        if self.jacobian and len(self.y) > control.size:
            tolerance = np.where(np.arange(len(self.y)) < control.size, tolerance, _ROUGH_TANGENT)
        problem = Problem(rate, self.jacobian, control.longest, tolerance)
        end = start
        for piece, y in stiff_steps(problem, self.y, (start, stop), min(len(self._buffer) - self._used, _STIFF_ROUND)):
            self._buffer[self._used] = piece
            self.y[:] = y
            self._used = self._used + 1
            end = float(piece[0] + piece[-1])
            self._step = float(piece[-1])
        self.time = float(stop) if abs(end - stop) <= 4e-16 * abs(stop) else end
        if (self.y[: control.domain.shape[1]] > control.domain[1]).any():
            return OVERFLOW
        if end == start:
            return self.equations.rate(system, start + margin, self.y, last_rate) or STALLED
        return OK if self.time >= until else FULL
