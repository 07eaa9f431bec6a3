"""Floquet exponents: growth over the period of a cycle."""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.flows.trajectory import VANISHED, FlowTrajectory
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled, bump

_MOST_PERIODS = 256
_MOST_LARGE_PERIODS = 24
_FEW_PERIODS = 4
_STEADY = 1e-4
"""With delays, a vector is followed for a few periods, and for longer only if its growth still changes by this."""


def spectral_radius(logs: Array, shares: Array) -> Array:
    """The log dominant eigenvalue of matrices whose column k is exp(logs[k]) times shares[k]; by the last axis."""
    top = np.where(np.isfinite(logs), logs, -np.inf).max(axis=0, initial=-1e300)
    with np.errstate(divide="ignore", invalid="ignore"):
        matrices = np.nan_to_num(np.exp(logs - top)[:, None] * shares).transpose(2, 1, 0)
        radius: Array = top + np.log(_radii(matrices))
    return radius


def _radii(matrices: Array) -> Array:
    if matrices.shape[1] != 2:
        return np.asarray(abs(np.linalg.eigvals(matrices)).max(axis=1))
    a, b, c, d = matrices.reshape(-1, 4).T  # The commonest size, and ten times as quick as LAPACK.
    return np.asarray(abs(abs(a + d) / 2 + np.sqrt((a - d) ** 2 / 4 + b * c + 0j)))


def seasonal_lyapunov(found: Settled) -> float:
    """The largest Lyapunov exponent of a cycle that is locked to the seasons."""
    community = found.community
    period = found.period or 0.0
    live = found.end.z > ABSENT
    pieces = _pieces(found)
    if not live.any():
        return math.nan
    if live.sum() == 1 and not (community.spec.delays or community.spec.pulses):
        return found.sample.mean(stability.jacobians(community, found.sample.rows, live).ravel())

    def stretches(periods: int, tangent: Array | None = None) -> Array:
        return FlowTrajectory(community, found.end).diverge(period / pieces, pieces, periods, tangent)[0]

    if not (community.spec.delays or live.sum() > _MOST_LARGE_PERIODS):
        tangents = np.eye(len(live))[live]
        logs = np.array([stretches(1, tangent) for tangent in tangents])
        forgotten = logs.max() <= math.log(VANISHED)  # A pulse resets every state.
        return -math.inf if forgotten else float(spectral_radius(logs, tangents[:, live, None])[0]) / period
    growth = stretches(_FEW_PERIODS)
    if abs(growth[-1] - growth[-2]) < _STEADY * abs(growth[-1]):
        return float(growth[-1]) / period
    periods = _MOST_LARGE_PERIODS if community.large else _MOST_PERIODS
    settled = stretches(periods)[periods // 4 :]
    return float(np.average(settled, weights=bump(len(settled)))) / period


def _pieces(found: Settled) -> int:
    """How many parts a period is taken in, so that a vector can't shrink out of the range of floats in four."""
    spline = found.sample.spline
    assert spline is not None
    return 4 + len(spline) // 50
