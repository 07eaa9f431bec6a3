"""The growth of a tangent vector along a flow's orbit, from which its Lyapunov exponent follows."""

import math
from typing import Any, NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.flows.solutions import Solution
from adaptive.ecology.orbits.trajectory import generic_direction
from adaptive.ecology.setup.community import Halt, State
from adaptive.solvers.ode import dense_output, right_hand_sides

VANISHED = 1e-280
"""A tangent vector of this length or less is about to underflow, and is reset to its starting direction."""

_TURNS_PER_RESCALING = 4
"""The number of turns (seasons or oscillations) after which the tangent vector is scaled back to length 1.

They must be so few that the vector can't underflow meanwhile.
"""

_HISTORY_SAMPLES = 24
"""With delays, the number of evenly spaced past times over which a tangent vector's length is averaged."""

_MIN_LENGTH = 1e-290
"""The least length by which a tangent vector is divided, so that the quotient can't overflow."""


class TangentRun(NamedTuple):
    """What `follow_tangent` measured.

    divergence: the log growth of the tangent vector in each block.
    tangent: the vector's direction at the end, with the shape (size,).
    spline: the residents' solution over the run.
    steps: the number of steps that the integrator took.
    """

    divergence: Array
    tangent: Array
    spline: Array
    steps: int


class TangentSolution(Solution):
    """The residents' solution together with a tangent vector. `y` has their coordinates, and then the vector."""

    _equations = right_hand_sides.TANGENT

    def system(self, until: float) -> Any:
        return right_hand_sides.TangentSystem(
            super().system(until), np.empty(self.control.size), np.empty(len(self.row))
        )

    def _apply_pulse(self, time: Array, declared: Array) -> None:
        """Apply a pulse to the residents, and its derivative to the vector, by a finite difference."""
        states, vectors = np.hsplit(self._history(time), 2)
        gap = right_hand_sides.TANGENT_GAP / max(abs(vectors).max(), _MIN_LENGTH)
        z = self._state_after_pulse(time, declared, states)
        try:
            neighbour = self._state_after_pulse(time, declared, states + gap * vectors)
        except Halt:
            neighbour = z
        both_present = np.minimum(z, neighbour) > ABSENT
        vector = np.where(both_present, neighbour - z, 0.0) / gap
        self.y[:] = np.concatenate([z, vector])

    def _approximate_jacobian(self, time: float, y: Array) -> Any:
        from scipy import sparse

        block = super()._approximate_jacobian(time, y)
        return sparse.block_diag([block, block], format="csc")


def follow_tangent(
    residents: Solution, turn: float, turns_per_block: int, blocks: int, tangent: Array | None = None
) -> TangentRun:
    """Advance the solution `residents` together with a tangent vector, and return how that vector grew.

    The run has `blocks` blocks, each of `turns_per_block` intervals of length `turn`. `tangent` is the vector's first
    direction, of shape (size,). By default it is a generic direction among the coordinates that are present.
    """
    size = len(residents.y)
    if tangent is None:
        tangent = generic_direction(size) * (residents.y > ABSENT)
    start = _with_tangent(residents.state(), tangent)
    joint = TangentSolution(residents.community, start, residents.control.phases, residents.time)
    joint.stiff = residents.stiff

    state_columns, vector_columns = _spline_columns(size)
    resident_columns = [0, *state_columns.ravel(), -1]  # With each piece's time and length.
    parts = [joint.spline[:, resident_columns]]
    divergence = np.zeros(blocks)
    turns_done = 0
    steps = 0
    for block in range(blocks):
        for first_turn in range(0, turns_per_block, _TURNS_PER_RESCALING):
            turns = min(_TURNS_PER_RESCALING, turns_per_block - first_turn)
            turns_done += turns
            old_pieces = len(joint.spline)
            steps += joint.solve_until(residents.time + turns_done * turn, turns)
            parts.append(joint.spline[old_pieces:, resident_columns])
            joint.forget()
            length = _tangent_length(joint)
            divergence[block] += math.log(max(length, VANISHED))
            if length > VANISHED:
                joint.y[size:] /= length
                joint.spline[:, vector_columns.ravel()] /= length
            else:
                joint.y[size:] = tangent
    spline = np.ascontiguousarray(np.concatenate(parts))
    residents.adopt(spline, joint.y[:size], joint.time)
    return TangentRun(divergence, joint.y[size:], spline, steps)


def _spline_columns(size: int) -> tuple[Array, Array]:
    """Return the columns of a `TangentSolution`'s spline that hold the residents' state, and those of the vector.

    Both have the shape (5, size), with a row for each term of the quartic. Term 0 is the value at a piece's start.
    """
    columns = np.arange(1, 1 + 10 * size).reshape(5, 2, size)
    return columns[:, 0], columns[:, 1]


def _with_tangent(state: State, tangent: Array) -> State:
    """Return `state` with the vector `tangent` after its coordinates. In any past the vector is constant."""
    size = len(tangent)
    joint = state.rearranged(np.tile(np.arange(size), 2), np.zeros(2 * size))
    joint.z[size:] = tangent
    if joint.past is not None:
        _, vector_columns = _spline_columns(size)
        joint.past[:, vector_columns.ravel()] = 0
        joint.past[:, vector_columns[0]] = tangent
    return joint


def _tangent_length(joint: TangentSolution) -> float:
    """Return the tangent vector's length. With delays it is the root mean square over the longest delay."""
    states = joint.y[None]
    if joint.memory:
        states = dense_output.values_at(joint.spline, joint.time - np.linspace(joint.memory, 0, _HISTORY_SAMPLES))
    vectors = states[:, joint.control.size :]
    return math.sqrt(np.mean(np.sum(vectors**2, axis=1)))
