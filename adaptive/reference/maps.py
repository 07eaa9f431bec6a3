"""Simulation in discrete time."""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.reference.equations import Equations, Run
from adaptive.reference.forcing import Forcing

_ROUNDING = 1e-13
"""The rounding error that is assumed in one step's log growth is this times (1 + the magnitude of the log size)."""


def run_map(equations: Equations, y: Array, steps: int, seed: int) -> Run:
    """Iterate a map from `y` for at least `steps` steps, and record the log sizes after each whole season."""
    season = int(equations.spec.season or 1)
    seasons = -(-steps // season)
    forcing = Forcing(equations.spec, seed, seasons * season)
    occupied = y != 0
    log_sizes = [equations.log_sizes(y)]
    for step in range(seasons * season):
        y = equations.step(y, {}, forcing.at(step, float(step % season)))
        occupied |= y != 0
        if (step + 1) % season == 0:
            log_sizes.append(equations.log_sizes(y))
    rounding = _ROUNDING * (1 + abs(log_sizes[-1]))
    return Run(np.array(log_sizes), float(season), rounding, occupied)
