"""A flow as a map from one season or oscillation to the next: its Poincaré map, for shooting."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.flows.solutions import Solution
from adaptive.ecology.setup.community import Community, Halt, State
from adaptive.solvers.ode import dense_output


class Section(NamedTuple):
    """A Poincaré section: the states in which one coordinate rises through a level."""

    coordinate: int
    level: float

    def crossings(self, spline: Array) -> Array:
        """Return the times at which the solution `spline` crosses this section."""
        times = np.empty(len(spline))
        count = dense_output.crossings(spline, self.coordinate, self.level, times)
        return times[:count]


@dataclass(frozen=True)
class ReturnMap:
    """A function from coordinates at time 0 to those one `period` later. It gives NaN if the flow can't be followed.

    phases: the times within a season at which the forcing jumps.
    section: if there is one, the result is the state in which the orbit crosses it, within `slack` of the time
        `period`. That is NaN unless there is exactly one such crossing.
    """

    community: Community
    phases: Array
    period: float
    section: Section | None = None
    slack: float = 0.0

    def __call__(self, z: Array) -> Array:
        """Return the image of the coordinates `z`, with the shape (size,)."""
        solution = Solution(self.community, State(z), self.phases)
        try:
            solution.solve_until(self.period + self.slack, turns=1)
        except Halt:
            return np.full(len(z), math.nan)
        if self.section is None:
            return solution.y
        times = self.section.crossings(solution.spline)
        times = times[times > self.period - self.slack]
        if len(times) != 1:
            return np.full(len(z), math.nan)
        return np.asarray(dense_output.values_at(solution.spline, times)[0])
