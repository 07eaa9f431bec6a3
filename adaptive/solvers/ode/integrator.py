"""The driver that extends one solution of a flow, and changes method when the equations become stiff or cease to be.

The solution is kept as a spline, with one piece for each step; see `dense_output`. A break is a time at which the
equations are not smooth, so that a step must end there. Breaks and statuses are described in `step_control`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive.compiler.calls import OK, OVERFLOW
from adaptive.core.arrays import Array
from adaptive.core.limits import require_memory
from adaptive.solvers.ode import dense_output
from adaptive.solvers.ode.bdf import StiffProblem, bdf_steps
from adaptive.solvers.ode.dopri5 import StepScratch
from adaptive.solvers.ode.radau import RadauScratch
from adaptive.solvers.ode.right_hand_sides import Equations
from adaptive.solvers.ode.step_control import (
    BLOCKED,
    FULL,
    INFLOW,
    NOT_STIFF,
    STALLED,
    STIFF,
    TANGENT_TOLERANCE,
    StepControl,
    jump_margin,
    next_stop,
    time_rounding,
)

_FIRST_STEP = 1e-4
"""The length of the first step to try, as a share of the longest step allowed. Later steps soon adapt.

Without seasons or delays, it is the length itself, in the model's unit of time.
"""

_MAX_RADAU_SIZE = 256
"""The most coordinates for the compiled Radau method. Its dense LU factors cost the cube of their number."""

_MAX_BDF_STEPS = 4000
"""The most steps in one call of scipy's BDF. The state is compared with its domain only between calls."""

_FAILED_RATE = 1e100
"""The rate that scipy is given where the model fails. It is so large that the step is rejected."""

_ARRIVAL_ROUNDING = 4e-16
"""A BDF step that ends within this share of a break's time has reached the break. It is two rounding errors."""

_HORIZON_STEPS = 1e8
"""With no time to stop at, an implicit method goes this many times its present step ahead, and no further."""

_HORIZON_MAX_STEP = 1e6
"""The cap on the step length that `_HORIZON_STEPS` multiplies, so that repeated calls keep the time finite."""

_SHORT_RUN = 512
"""The number of pieces that are first reserved for a run to a given time, or for any run with seasons.

It is small, since reserving memory that goes unused costs time.
"""

_LONG_RUN = 4096
"""The number of pieces that are first reserved for a run of a given number of steps without seasons."""

_MAX_RESERVED_NUMBERS = 1 << 21
"""The most numbers, 16 MB, that are first reserved. A large system gets fewer pieces, to keep within this."""

_MIN_RESERVED_PIECES = 150
"""The fewest pieces that are reserved, however large the system, since an implicit method starts slowly each time."""


class Integrator(ABC):
    """One solution of a flow, which `advance` extends. A subclass supplies the equations' data and error messages.

    y, time: the present state, shape (coordinates,), and the present time.
    stiff: whether the next step is implicit.
    memory: the longest delay, or 0.
    step_scratch: the explicit method's arrays. With any method, `step_scratch.stages[0]` is the rate of change at a
        recent state.
    """

    jacobian: Callable[[float, Array], Any] | None = None
    """An approximate Jacobian of a large system, given the time and the state. If it is set, stiff steps are BDF's."""

    def __init__(self, equations: Equations, control: StepControl, y: Array, past: Array | None, time: float) -> None:
        """Start from the state `y` at `time`.

        With delays, `past` is the history, as a spline that ends at time 0. If it is None, the state is taken to have
        been `y` at all earlier times.
        """
        self.equations = equations
        self.control = control
        self.y = y.copy()
        self.time = time
        self.stiff = False
        self.memory = float(control.delays.max(initial=0.0))
        self.step_scratch = StepScratch.of(len(y), len(control.delays))
        if past is None:
            past = dense_output.constant(self.y, -self.memory, self.memory)
        self._buffer = past.copy() if self.memory else past[:0].copy()
        self._buffer[:, 0] += time
        self._used = len(self._buffer)
        self._step = _FIRST_STEP * (control.longest if control.season or self.memory else 1.0)
        self._stiffness = 0

    @abstractmethod
    def system(self, until: float) -> Any:
        """Return the first argument of the right-hand side, valid from the present time to `until`."""

    @abstractmethod
    def failure(self, status: int) -> Exception:
        """Return the exception to raise when the integration ends with this status."""

    @property
    def spline(self) -> Array:
        """The solution since the last `forget`, after as much history as the delays need."""
        return self._buffer[: self._used]

    def past(self) -> Array | None:
        """Return as much of the spline as the delays need, shifted to end at time 0; None if there are no delays."""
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
        self.step_scratch.cursors[:] = 0
        if rebase:
            self._buffer[:, 0] -= self.time
            self.control = self.control._replace(corners=self.control.corners - self.time)
            self.time = 0.0

    def adopt(self, spline: Array, y: Array, time: float) -> None:
        """Continue from the state `y` at `time`, at the end of a `spline` that was found by other means."""
        self._buffer = spline
        self._used = len(spline)
        self.y[:] = y
        self.time = time

    def bridge(self, status: int, until: float, step: float) -> bool:
        """Let a subclass take one step in its own way where the integrators can't. Return whether it took one.

        By default no step is taken. `status` is INFLOW, BLOCKED or STALLED, and `step` is the length that the method
        would have tried next. The step must not pass `until`, and is recorded by `append_step`.
        """
        return False

    def append_step(self, piece: Array, y: Array, time: float, next_step: float) -> None:
        """Record the step that `bridge` took, as one `piece` of the spline that ends in the state `y` at `time`."""
        self._buffer[self._used] = piece  # A method gives up only while it has a free row.
        self._used += 1
        self.y[:] = y
        self.time = time
        self._step = next_step

    def advance(self, until: float = math.inf, steps: int | None = None) -> int:
        """Go on to the time `until`, or for `steps` steps if that is sooner, and return the number of steps taken.

        With no `until`, a stiff solution may stop after fewer steps.
        """
        used_before = self._used
        system = self.system(until)
        expected = _SHORT_RUN if steps is None or self.control.season else _LONG_RUN
        reserve = min(expected, max(_MAX_RESERVED_NUMBERS // self._buffer.shape[1], _MIN_RESERVED_PIECES))
        while True:
            capacity = max(self._used, reserve)  # The buffer of a long spline doubles in size.
            if steps is not None:
                capacity = min(capacity, used_before + steps - self._used)
            if capacity <= 0:
                break
            if self._used == len(self._buffer):
                self._extend_buffer(capacity)
            status = self._advance_implicitly(system, until) if self.stiff else self._advance_by_dopri5(system, until)
            if status in (STIFF, NOT_STIFF):
                self.stiff = status == STIFF
                self._stiffness = 0
            elif status == OK or (status == FULL and self.stiff and until == math.inf):
                break
            elif status in (INFLOW, BLOCKED, STALLED):
                if not self.bridge(status, until, self._step) and status != BLOCKED:
                    raise self.failure(status)
            elif status != FULL:
                raise self.failure(status)
        return self._used - used_before

    def _extend_buffer(self, pieces: int) -> None:
        """Add free rows for this many more pieces after the spline."""
        width = self._buffer.shape[1]
        # Each number takes 8 bytes, and is held twice while it is copied.
        require_memory(16.0 * (self._used + pieces) * width, "This solution", "Ask for less.")
        self._buffer = np.concatenate([self.spline, np.empty((pieces, width))])

    def _advance_by_dopri5(self, system: Any, until: float) -> int:
        """Take explicit steps towards `until` while the buffer has free rows, and return a status."""
        status, self.time, self._step, self._used, self._stiffness = self.equations.integrate(
            system, self.control, self.step_scratch, self.y, self._buffer,
            self._used, self.time, self._step, until, self._stiffness,
        )  # fmt: skip
        return status

    def _advance_implicitly(self, system: Any, until: float) -> int:
        """Take steps of Radau's method or BDF towards `until` while the buffer has free rows, and return a status."""
        if until == math.inf:  # On an equilibrium the steps would grow without end.
            until = self.time + _HORIZON_STEPS * min(self._step, _HORIZON_MAX_STEP)
        if self.jacobian or len(self.y) > _MAX_RADAU_SIZE:
            return self._advance_by_bdf(system, until)
        status, self.time, self._step, self._used = self.equations.integrate_stiff(
            system, self.control, RadauScratch.of(len(self.y)), self.step_scratch.stages[0], self.y, self._buffer,
            self._used, self.time, self._step, until,
        )  # fmt: skip
        return status

    def _advance_by_bdf(self, system: Any, until: float) -> int:
        """Take BDF steps towards `until`, but not past a break, and return a status. FULL asks for another call."""
        control = self.control
        start = self.time
        stop = next_stop(control, start, until)
        if stop <= start + time_rounding(start):
            return OK
        margin = jump_margin(control.season, start)
        status = self.equations.rate(system, start + margin, self.y, self.step_scratch.stages[0])
        if status != OK:
            return status
        problem = self._stiff_problem(system, start + margin, stop - margin)
        max_steps = min(len(self._buffer) - self._used, _MAX_BDF_STEPS)
        end = start
        used_before = self._used
        for piece, y in bdf_steps(problem, self.y, start, stop, max_steps):
            self._buffer[self._used] = piece
            self._used += 1
            self.y[:] = y
            self._step = float(piece[-1])
            end = float(piece[0] + piece[-1])
        self.time = float(stop) if abs(end - stop) <= _ARRIVAL_ROUNDING * abs(stop) else end

        highest = control.domain[1]
        if (self.y[: len(highest)] > highest).any():
            return OVERFLOW
        if end == start:
            self.equations.rate(system, start + margin, self.y, self.step_scratch.stages[0])  # For the message.
            return STALLED
        if self.time < stop and self._used - used_before < max_steps:
            return BLOCKED
        return OK if self.time >= until else FULL

    def _stiff_problem(self, system: Any, earliest: float, latest: float) -> StiffProblem:
        """Return the equations as scipy needs them. They are evaluated only at times from `earliest` to `latest`."""
        control = self.control
        last_rate = self.step_scratch.stages[0]

        def rate(time: float, y: Array) -> Array:
            when = min(max(time, earliest), latest)
            status = self.equations.rate(system, when, np.ascontiguousarray(y), last_rate)
            return last_rate.copy() if status == OK else np.full(len(y), _FAILED_RATE)

        tolerance: float | Array = control.tolerance
        if self.jacobian and len(self.y) > control.size:
            tolerance = np.where(np.arange(len(self.y)) < control.size, control.tolerance, TANGENT_TOLERANCE)
        return StiffProblem(rate, self.jacobian, control.longest, tolerance)
