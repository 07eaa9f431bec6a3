"""A family of differential equations with known solutions, for the integrators' tests. It needs no model."""

import math
from typing import NamedTuple

import numpy as np

from adaptive.compiler.calls import FAULT, OK
from adaptive.core.arrays import Matrix
from adaptive.solvers.ode.integrator import Integrator
from adaptive.solvers.ode.right_hand_sides import Equations
from adaptive.solvers.ode.step_control import StepControl

ROTATION = [[0.0, 1.0], [-1.0, 0.0]]
"""From (0, 1), the solution of y' = ROTATION y is (sin t, cos t)."""


class System(NamedTuple):
    """y' = matrix y + quadratic y² + delayed y(t - delay) + cosine cos t + (1 from the time `switch_on`).

    The model fails after the time `fails_after`.
    """

    matrix: Matrix
    quadratic: float
    delayed: float
    cosine: float
    switch_on: float
    fails_after: float


def right_side(system, time, lagged, rate):
    size = len(rate)
    for i in range(size):
        rate[i] = system.quadratic * lagged[i] ** 2 + system.cosine * math.cos(time)
        for j in range(size):
            rate[i] += system.matrix[i, j] * lagged[j]
        if system.delayed:
            rate[i] += system.delayed * lagged[size + i]
        if time >= system.switch_on:
            rate[i] += 1.0
    return FAULT if time > system.fails_after else OK


EQUATIONS = Equations.of(System, right_side)


class Failed(Exception):
    """An integration ended with the status `args[0]`."""


class Solution(Integrator):
    """A solution from `y` at time 0. The keywords are fields of `System` or of `StepControl`."""

    def __init__(self, matrix, y, *, stiff=False, **settings):
        system = dict(quadratic=0.0, delayed=0.0, cosine=0.0, switch_on=math.inf, fails_after=math.inf)
        system |= {name: settings.pop(name) for name in system if name in settings}
        self._system = System(np.array(matrix, float), **system)
        super().__init__(EQUATIONS, control_with(size=len(y), **settings), np.array(y, float), None, 0.0)
        self.stiff = stiff

    def system(self, until):
        return self._system

    def failure(self, status):
        return Failed(status)


def control_with(**settings):
    """Return settings with no season, delay, break or bound, apart from those given."""
    none = np.zeros(0)
    plain = StepControl(
        longest=1e30,
        season=0.0,
        tolerance=1e-9,
        size=1,
        patience=0,
        delays=none,
        phases=none,
        corners=none,
        domain=np.zeros((2, 0)),
    )
    return plain._replace(**settings)


def circle(times):
    """Return (sin t, cos t) at each time."""
    return np.column_stack([np.sin(times), np.cos(times)])


def forced_decay(rate, times):
    """Return the solution of y' = rate (cos t - y) that has no transient."""
    return (rate * rate * np.cos(times) + rate * np.sin(times)) / (rate * rate + 1)
