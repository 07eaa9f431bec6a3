"""How compiled loops hold a finite population: its community, its state, its clock and the statuses of a run.

The **state** has the coordinates of the community's `Layout`, but with a number of individuals in place of each log
density. Each such coordinate is a **class**: the individuals of one genotype in one stage. The genotypes are the
community's types.
"""

import math
from typing import NamedTuple

from adaptive.compiler.calls import FAULT, OK, OVERFLOW, step
from adaptive.core.arrays import Array, Flags, IntVector, Matrix, Vector
from adaptive.core.constants import ABSENT

PAUSED = 10
"""A status: the run has stopped early, and can be resumed. Other statuses are in `compiler.calls`.

The run needs more noise, or new genotypes must be added, or it has taken the most steps allowed in one call.
"""

EMPTY = 11
"""A status: a group of classes that is watched has no individual left."""

CROWDED = 12
"""A status: more new genotypes arose in one step than `Heredity.novel` can hold."""

TIME = 0
"""The index of the time in a **clock**, the vector of four floats that a run keeps beside its state."""

NEXT_STEP = 1
"""The index, in a clock, of the length of a flow's step to try next."""

NOVEL = 2
"""The index, in a clock, of the number of rows of `Heredity.novel` that are filled."""

DUE_PULSE = 3
"""The index, in a clock, of the pulse whose time has come but which has not been applied yet.

The entry is that pulse's value in `Habitat.marks`, or 0 if no pulse is due.
"""

MAX_INDIVIDUALS = 1e15
"""A class with more individuals counts as unbounded. Floats hold whole numbers exactly only up to 9e15."""

SEASON_SLACK = 1e-9
"""A season's start, a jump of the forcing or a pulse counts as reached from this share of a season before it."""


class Habitat(NamedTuple):
    """A community, as the loops that count individuals need it.

    stepper: the residents' compiled step; see `compiler.calls`.
    continuous: whether the model is a flow.
    scale: the number of individuals in one unit of density.
    turnover: the rate at which each individual of a flow both gives birth and dies, beside its net growth.
    longest: a flow's longest step.
    fineness: the limit on the length of a flow's step multiplied by the fastest rate in any matrix of stages.
    season: the length of a season, or 0.
    noise_column, pulse_column: the columns of a row where the noise begins, and where the mark of a pulse is written.
    breaks: the times within a season at which the forcing jumps, and then the season's end.
    marks: the mark of each pulse, in order. A mark is the pulse's time within the season, except that time 0 is written
        as -1, since 0 means no pulse.
    density: which coordinates of the state are classes, shape (coordinates,).
    units: the typical size of each signed coordinate, and 1 for the others, shape (coordinates,).
    firsts: each type's first coordinate, and then the end of the last type's, shape (types + 1,).
    stages, species, action_columns: each type's number of stages, species, and first action's column, shape (types,).
    growers: each species' compiled growth of fixed mutants, or 0 unless it has stages in a flow, shape (species,).
    action_counts: each species' number of actions, shape (species,).
    row: the row that was last evaluated.
    scratch: working memory, shape (6, coordinates). A step may use five rows, and the last counts its mutants.
    actions, lineages: scratch for the `growers`: their actions, and their flattened state and outcome as two rows. Each
        has a column for every type of the species with the most types.
    """

    stepper: int
    continuous: bool
    scale: float
    turnover: float
    longest: float
    fineness: float
    season: float
    noise_column: int
    breaks: Vector
    pulse_column: int
    marks: Vector
    density: Flags
    units: Vector
    firsts: IntVector
    stages: IntVector
    species: IntVector
    action_columns: IntVector
    growers: IntVector
    action_counts: IntVector
    row: Vector
    scratch: Matrix
    actions: Matrix
    lineages: Matrix


def count_individuals(habitat: Habitat, state: Array, first: int, stop: int) -> float:
    """Return the number of individuals in the classes among `state[first:stop]`."""
    total = 0.0
    for i in range(first, stop):
        if habitat.density[i]:
            total += state[i]
    return total


def evaluate_model(habitat: Habitat, state: Array, time: float, out: Array) -> int:
    """Fill in `habitat.row` from `state`, write the model's next state or rate of change to `out`, and return a status.

    `out` is in the model's own coordinates, so it has log densities where `state` has individuals.
    """
    row = habitat.row
    row[0] = time
    for i in range(len(state)):
        row[1 + i] = state[i]
        if habitat.density[i]:
            if state[i] > MAX_INDIVIDUALS:
                return OVERFLOW
            row[1 + i] = math.log(state[i] / habitat.scale) if state[i] > 0 else ABSENT
    return OK if step(habitat.stepper, row, out) == OK else FAULT
