"""The times at which a flow's solution is not smooth, so that the integrator must step to them exactly."""

import itertools
import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits.stability import outcomes
from adaptive.ecology.setup.community import Community

_SCAN = 1024


def corners(community: Community) -> Array:
    """The times at which the corner between the history and the solution returns, smoother each time."""
    delays = [delay for delay in community.spec.delays.values() if delay > 0]
    orders = range(1, 5 if len(delays) < 5 else 2)
    sums = (sum(c) for order in orders for c in itertools.combinations_with_replacement(delays, order))
    return np.array(sorted(set(sums)), float)


def jumps(community: Community, z: Array) -> Array:
    """The times within a season at which the forcing or the state is discontinuous, or a record has a new row."""
    spec = community.spec
    present = (z > ABSENT).tobytes()
    if not spec.season:
        return np.zeros(0)
    if present not in community.jumps:  # A jump may show only in the rates of some of the types.
        community.jumps[present] = np.union1d(_known_jumps(community), _found_jumps(community, z))
    return community.jumps[present]


def _known_jumps(community: Community) -> Array:
    spec = community.spec
    known = np.add.outer(spec.pulses, [0.0, *corners(community)]).ravel() % (spec.season or 1.0)
    return np.concatenate([known[known > 0], spec.forcing.breaks if spec.forcing else []])


def _found_jumps(community: Community, z: Array) -> Array:
    """Those of the model's own forcing, by scanning and bisection."""
    season = community.spec.season or 0.0

    def rates(times: Array) -> Array:
        rows = np.repeat(community.rows(z), len(times), axis=0)
        rows[:, 0] = times
        return np.nan_to_num(outcomes(community, rows))

    times = np.linspace(0, season * (1 - 1e-13), _SCAN + 1)
    scanned = rates(times)
    change = abs(np.diff(scanned, axis=0)).sum(axis=1)
    beside = np.minimum(np.roll(change, 1), np.roll(change, -1))
    suspects = np.flatnonzero(change > 4 * beside + 1e-9 * abs(scanned).max())[:256]
    if not suspects.size:
        return np.zeros(0)
    low = times[suspects]
    high = times[suspects + 1]
    left = scanned[suspects]
    right = scanned[suspects + 1]
    for _ in range(52 - int(math.log2(_SCAN))):
        middle = (low + high) / 2
        value = rates(middle)
        before = abs(value - left).sum(axis=1) > abs(value - right).sum(axis=1)
        low = np.where(before, low, middle)
        high = np.where(before, middle, high)
        left = np.where(before[:, None], left, value)
        right = np.where(before[:, None], value, right)
    found: Array = high[abs(right - left).sum(axis=1) > 0.25 * change[suspects]]
    return found
