"""A flow as a map, from one season or oscillation to the next, for shooting."""

import math
from dataclasses import dataclass

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.flows.solutions import Solution
from adaptive.ecology.setup.community import Community, Halt, State
from adaptive.solvers.ode import dense_output


@dataclass(frozen=True)
class ReturnMap:
    """From a state to that after `period`; NaN if there is none. `phases` are the jumps of the forcing.

    With a `section`, a coordinate and a level, it is the state that rises through that within `slack` of the period.
    """

    community: Community
    phases: Array
    period: float
    section: tuple[int, float] | None = None
    slack: float = 0.0

    def __call__(self, z: Array) -> Array:
        solution = Solution(self.community, State(z), self.phases)
        nowhere = np.full(len(z), math.nan)
        try:
            solution.go(self.period + self.slack, 1)
        except Halt:
            return nowhere
        if self.section is None:
            return solution.y
        times = np.empty(len(solution.spline))
        times = times[: dense_output.crossings(solution.spline, *self.section, times)]
        times = times[times > self.period - self.slack]
        return np.asarray(dense_output.values_at(solution.spline, times)[0]) if len(times) == 1 else nowhere
