"""The three systems of equations that are integrated.

They are the residents' equations; the same with a tangent vector, which is a small disturbance whose growth gives the
Lyapunov exponent; and the equations of one rare lineage. A right-hand side takes four arguments: a named tuple of its
data, the **system**; the time; `lagged`, which is the state followed by the state at each delay; and `rate`, to which
it writes the rate of change. It returns a status.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from adaptive.compiler.calls import FAULT, OK, choose, fill, grow_lineages, step
from adaptive.compiler.translate.decorators import inline, loop
from adaptive.core.arrays import Array, IntVector, Matrix, Vector
from adaptive.core.constants import ABSENT
from adaptive.solvers.ode.dense_output import look_up_history
from adaptive.solvers.ode.dopri5 import explicit_integrator
from adaptive.solvers.ode.radau import stiff_integrator
from adaptive.solvers.ode.step_control import INFLOW, TANGENT_FLOOR

TANGENT_GAP = 1e-7
"""The greatest change of a coordinate in the forward difference that gives a tangent vector's rate of change."""


class ResidentSystem(NamedTuple):
    """The data of the residents' equations.

    stepper: the residents' compiled step; see `compiler.calls`.
    size: the number of coordinates in their state.
    noise: the noise in each season from number `first_draw` on, shape (seasons, kinds of noise).
    row: a row of the community's `Layout`. It is left as it was last evaluated.
    """

    stepper: int
    size: int
    delays: Vector
    season: float
    noise: Matrix
    first_draw: int
    row: Vector


class TangentSystem(NamedTuple):
    """The data of the equations whose state is the residents' state followed by a tangent vector of the same size.

    rate: scratch for the residents' rate of change, shape (size,).
    beside: scratch for the row of a state that is moved a little along the vector.
    """

    residents: ResidentSystem
    rate: Vector
    beside: Vector


class LineageSystem(NamedTuple):
    """The data of the equations of one rare mutant's lineage: its log size, stage shares and carried states.

    grower, actions: the mutant's compiled growth (see `compiler.calls`), and its actions, shape (actions, 1).
    host: the spline of the residents' solution. It repeats from the time `start` with `period`, unless that is 0.
    cursors: the pieces of `host` in which the state and each delayed state were last found, shape (1 + delays,).
    """

    residents: ResidentSystem
    grower: int
    actions: Matrix
    host: Matrix
    cursors: IntVector
    start: float
    period: float


@inline
def _set_time_and_noise(residents: ResidentSystem, time: float) -> None:
    """Write the time, and the noise of its season, to the residents' row."""
    row = residents.row
    noise = residents.noise
    row[0] = time
    if noise.shape[1]:
        draw = min(max(int(time // residents.season) - residents.first_draw, 0), len(noise) - 1)
        noise_column = 1 + residents.size * (1 + len(residents.delays))
        for i in range(noise.shape[1]):
            row[noise_column + i] = noise[draw, i]


@inline
def _has_inflow(size: int, z: Array, rate: Array) -> bool:
    """True if something flows into an empty stage among the first `size` coordinates of the state `z`."""
    flows_in = False
    for i in range(size):
        flows_in |= (z[i] <= ABSENT) & (rate[i] > 0)
    return flows_in


@inline
def _residents_rate(system: ResidentSystem, time: float, lagged: Array, rate: Array) -> int:
    """Write the residents' rate of change, and return the model's status, or INFLOW."""
    _set_time_and_noise(system, time)
    for i in range(len(lagged)):
        system.row[1 + i] = lagged[i]
    status = step(system.stepper, system.row, rate)
    return INFLOW if status == OK and _has_inflow(system.size, lagged, rate) else status


@inline
def _tangent_rate(system: TangentSystem, time: float, lagged: Array, rate: Array) -> int:
    """Write the residents' rate of change and then the tangent vector's, and return the model's status, or INFLOW.

    The vector's rate is a forward difference along it. That is taken as 0 if the model fails at the moved state.
    """
    residents = system.residents
    size = residents.size
    _set_time_and_noise(residents, time)
    largest = TANGENT_FLOOR
    for d in range(len(residents.delays) + 1):
        for i in range(size):
            residents.row[1 + d * size + i] = lagged[2 * d * size + i]
            largest = max(largest, abs(lagged[(2 * d + 1) * size + i]))
    status = step(residents.stepper, residents.row, system.rate)
    if status != OK:
        return status
    if _has_inflow(size, lagged, system.rate):
        return INFLOW

    gap = TANGENT_GAP / largest
    for i in range(len(system.beside)):
        system.beside[i] = residents.row[i]
    for d in range(len(residents.delays) + 1):
        for i in range(size):
            system.beside[1 + d * size + i] += gap * lagged[(2 * d + 1) * size + i]
    status = step(residents.stepper, system.beside, rate)
    for i in range(size):
        rate[size + i] = (rate[i] - system.rate[i]) / gap if status == OK and lagged[i] > ABSENT else 0.0
        rate[i] = system.rate[i]
    return OK


@inline
def _lineage_rate(system: LineageSystem, time: float, lagged: Array, rate: Array) -> int:
    """Write the rate of change of a rare lineage's state among the residents at `time`, and return a status."""
    residents = system.residents
    if system.period > 0:
        time = system.start + (time - system.start) % system.period
    _set_time_and_noise(residents, time)
    look_up_history(system.host, time, residents.delays, system.cursors, residents.row, residents.size)
    status = fill(residents.stepper, residents.row)
    if status != OK:
        return status
    choose(system.grower, residents.row, system.actions)
    grow_lineages(system.grower, residents.row, system.actions, lagged, rate)
    return OK if abs(rate[0]) < math.inf else FAULT


class Equations(NamedTuple):
    """The compiled functions for one right-hand side: the explicit integrator, the implicit one, and the rate."""

    integrate: loop[..., tuple[int, float, float, int, int]]
    integrate_stiff: loop[..., tuple[int, float, float, int]]
    rate: loop[..., int]

    @classmethod
    def of(cls, system_type: type, right_side: Callable[[Any, float, Array, Array], int]) -> "Equations":
        """Return the functions for a right-hand side whose system is a named tuple of the class `system_type`."""

        def rate(system: Any, time: float, lagged: Vector, out: Vector) -> int:
            return right_side(system, time, lagged, out)

        functions: list[Any] = [explicit_integrator(right_side), stiff_integrator(right_side), rate]
        for function in functions:
            function.__annotations__["system"] = system_type  # A loop is compiled for the types that it declares.
        return cls(*map(loop, functions))


RESIDENTS = Equations.of(ResidentSystem, _residents_rate)
TANGENT = Equations.of(TangentSystem, _tangent_rate)
LINEAGE = Equations.of(LineageSystem, _lineage_rate)
