"""The equations that are integrated: the residents'; theirs with a tangent vector; and one rare lineage's.

Each function is given its system, the time, and `lagged`: the state, followed by the state at each delay.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from adaptive.compiler.calls import FAULT, OK, choose, fill, grow_lineages, step
from adaptive.compiler.translate.decorators import inline, loop
from adaptive.core.arrays import Array, Matrix, Vector, Wholes
from adaptive.solvers.ode.dense_output import look_up_history
from adaptive.solvers.ode.dopri5 import integrator
from adaptive.solvers.ode.radau import stiff_integrator

TANGENT_GAP = 1e-7
"""The length of the difference that gives a tangent vector's rate of change."""


class ResidentSystem(NamedTuple):
    """`noise` has a row for each season from `first_draw` on. `row` is left as it was last evaluated."""

    stepper: int
    size: int
    delays: Vector
    season: float
    noise: Matrix
    first_draw: int
    row: Vector


class Tangent(NamedTuple):
    """The state is the residents' and then the vector. `rate` is room for their rate, and `beside` for a row."""

    residents: ResidentSystem
    rate: Vector
    beside: Vector


class Lineage(NamedTuple):
    """A mutant along the residents' spline `host`, which repeats from `start` with `period`, unless that is 0."""

    residents: ResidentSystem
    grower: int
    actions: Matrix
    host: Matrix
    cursors: Wholes
    start: float
    period: float


@inline
def _set_time(residents: ResidentSystem, time: float) -> None:
    row = residents.row
    noise = residents.noise
    row[0] = time
    for i in range(noise.shape[1]):
        draw = min(max(int(time // residents.season) - residents.first_draw, 0), len(noise) - 1)
        row[1 + residents.size * (1 + len(residents.delays)) + i] = noise[draw, i]


@inline
def residents_rate(system: ResidentSystem, time: float, lagged: Array, rate: Array) -> int:
    _set_time(system, time)
    for i in range(len(lagged)):
        system.row[1 + i] = lagged[i]
    return step(system.stepper, system.row, rate)


@inline
def tangent_rate(system: Tangent, time: float, lagged: Array, rate: Array) -> int:
    residents = system.residents
    size = system.residents.size
    largest = 1e-290
    _set_time(residents, time)
    for d in range(len(residents.delays) + 1):
        for i in range(size):
            residents.row[1 + d * size + i] = lagged[2 * d * size + i]
            largest = max(largest, abs(lagged[(2 * d + 1) * size + i]))
    status = step(residents.stepper, residents.row, system.rate)
    if status != OK:
        return status
    gap = TANGENT_GAP / largest
    for i in range(len(system.beside)):
        system.beside[i] = residents.row[i]
    for d in range(len(residents.delays) + 1):
        for i in range(size):
            system.beside[1 + d * size + i] += gap * lagged[(2 * d + 1) * size + i]
    status = step(residents.stepper, system.beside, rate)
    for i in range(size):
        rate[size + i] = (rate[i] - system.rate[i]) / gap if status == OK else 0.0
        rate[i] = system.rate[i]
    return OK


@inline
def lineage_rate(system: Lineage, time: float, lagged: Array, rate: Array) -> int:
    residents = system.residents
    host = system.host
    cursors = system.cursors
    if system.period > 0:
        time = system.start + (time - system.start) % system.period
    _set_time(residents, time)
    look_up_history(host, time, residents.delays, cursors, residents.row, residents.size)
    status = fill(residents.stepper, residents.row)
    if status != OK:
        return status
    choose(system.grower, residents.row, system.actions)
    grow_lineages(system.grower, residents.row, system.actions, lagged, rate)
    return OK if abs(rate[0]) < math.inf else FAULT


class Equations(NamedTuple):
    """The compiled functions for one right-hand side."""

    integrate: loop[..., tuple[int, float, float, int, int]]
    integrate_stiff: loop[..., tuple[int, float, float, int]]
    rate: loop[..., int]


def _equations(kind: type, right_side: Callable[[Any, float, Array, Array], int]) -> Equations:
    def rate(system: Any, time: float, lagged: Vector, out: Vector) -> int:
        return right_side(system, time, lagged, out)

    functions: list[Any] = [integrator(right_side), stiff_integrator(right_side), rate]
    for function in functions:
        function.__annotations__["system"] = kind
    return Equations(*map(loop, functions))


RESIDENTS = _equations(ResidentSystem, residents_rate)
TANGENT = _equations(Tangent, tangent_rate)
LINEAGE = _equations(Lineage, lineage_rate)
