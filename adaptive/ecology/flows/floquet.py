"""Floquet exponents: growth over the period of a cycle."""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.flows.neighbour import CYCLE_TOLERANCE, crosses_threshold, follow_neighbour
from adaptive.ecology.flows.solutions import Solution
from adaptive.ecology.flows.tangent import VANISHED, TangentRun, follow_tangent
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled, bump

_MAX_MONODROMY_SIZE = 24
"""The most coordinates for which the whole monodromy matrix is computed. Each costs one period of integration."""

_FIRST_PERIODS = 4
"""Where the monodromy matrix is not computed, one tangent vector is first followed for this many periods."""

_CONVERGED = 1e-4
"""A tangent vector's log growth per period has converged if it changes by less than this share between periods."""

_MAX_PERIODS = 256
"""The number of periods for which a tangent vector is followed if its growth has not converged in `_FIRST_PERIODS`."""

_MAX_LARGE_PERIODS = 24
"""What replaces `_MAX_PERIODS` in a large community, where each period is expensive."""

_MIN_SEGMENTS = 4
"""The fewest segments into which a period is cut.

The tangent vector is rescaled after every few segments, which must be so short that it can't underflow meanwhile.
"""

_STEPS_PER_SEGMENT = 50
"""A period gets one more segment for every this many steps that the solver takes in it."""


def spectral_radius(logs: Array, shares: Array) -> Array:
    """Return the log spectral radius of each of several matrices, whose columns may be too large or small for floats.

    Column k of matrix m is exp(logs[k, m]) times shares[k, :, m]. So `logs` has the shape (size, matrices), `shares`
    (size, size, matrices), and the result (matrices,).
    """
    log_scales = np.where(np.isfinite(logs), logs, -np.inf).max(axis=0, initial=-1e300)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = np.nan_to_num(np.exp(logs - log_scales)[:, None] * shares)
        return np.asarray(log_scales + np.log(_radii(columns.transpose(2, 1, 0))))


def _radii(matrices: Array) -> Array:
    """Return the spectral radius of each of `matrices`, which have the shape (matrices, size, size)."""
    if matrices.shape[1] != 2:
        return np.asarray(abs(np.linalg.eigvals(matrices)).max(axis=1))
    a, b, c, d = matrices.reshape(-1, 4).T  # The commonest size, and ten times as quick as LAPACK.
    return np.asarray(abs(abs(a + d) / 2 + np.sqrt((a - d) ** 2 / 4 + b * c + 0j)))


def seasonal_lyapunov(cycle: Settled) -> float:
    """Return the largest Lyapunov exponent of a flow's cycle that is locked to the seasons; NaN if nothing lives."""
    community = cycle.community
    spec = community.spec
    present = cycle.end.z > ABSENT
    if not present.any():
        return math.nan
    if present.sum() == 1 and not (spec.delays or spec.pulses or _has_threshold(cycle)):
        # The exponent is the mean slope of the one rate.
        return cycle.sample.mean(stability.jacobians(community, cycle.sample.rows, present).ravel())
    period = cycle.period or 0.0
    if spec.delays or present.sum() > _MAX_MONODROMY_SIZE:
        return _log_multiplier_by_iteration(cycle) / period
    return _log_multiplier_by_monodromy(cycle, present) / period


def _has_threshold(cycle: Settled) -> bool:
    """True if a rate jumps on a flow's cycle as the state crosses a threshold."""
    assert cycle.sample.spline is not None
    return crosses_threshold(cycle.sample.spline, Solution.starting_at(cycle.community, cycle.end).control)


def _log_multiplier_by_monodromy(cycle: Settled, present: Array) -> float:
    """Return the log of a cycle's largest Floquet multiplier, by following each `present` coordinate's unit vector."""
    runs = [_follow_round_cycle(cycle, 1, unit) for unit in np.eye(len(present))[present]]
    log_lengths = np.array([run.divergence for run in runs])
    if log_lengths.max() <= math.log(VANISHED):  # A pulse resets every state.
        return -math.inf
    directions = np.array([run.tangent for run in runs])
    return float(spectral_radius(log_lengths, directions[:, present, None])[0])


def _log_multiplier_by_iteration(cycle: Settled) -> float:
    """Return the log of a cycle's largest Floquet multiplier, from the growth of one vector over several periods."""
    growth = _follow_round_cycle(cycle, _FIRST_PERIODS).divergence
    if abs(growth[-1] - growth[-2]) < _CONVERGED * abs(growth[-1]):
        return float(growth[-1])
    periods = _MAX_LARGE_PERIODS if cycle.community.large else _MAX_PERIODS
    growth = _follow_round_cycle(cycle, periods).divergence
    after_transient = growth[periods // 4 :]
    return float(np.average(after_transient, weights=bump(len(after_transient))))


def _follow_round_cycle(cycle: Settled, periods: int, tangent: Array | None = None) -> TangentRun:
    """Follow a `tangent` vector, by default a generic one, round a cycle. Each period is one block of the result."""
    spline = cycle.sample.spline
    assert spline is not None
    segments = _MIN_SEGMENTS + len(spline) // _STEPS_PER_SEGMENT
    segment_length = (cycle.period or 0.0) / segments
    residents = Solution.starting_at(cycle.community, cycle.end)
    if _has_threshold(cycle):
        return follow_neighbour(residents, segment_length, segments, periods, tangent, CYCLE_TOLERANCE)
    return follow_tangent(residents, turn=segment_length, turns_per_block=segments, blocks=periods, tangent=tangent)
