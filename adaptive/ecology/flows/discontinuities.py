"""The times at which a flow's solution is not smooth, so that the integrator must step to them exactly."""

import itertools
import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits.stability import outcomes
from adaptive.ecology.setup.community import Community

_MAX_CORNER_ORDER = 4
"""The most delays that are summed to give a corner. Later corners are too smooth for a fifth-order method to notice."""

_MAX_COMBINED_DELAYS = 4
"""With more delays than this, their sums would be too many, so only the delays themselves are corners."""

_SCAN_INTERVALS = 1024
"""The equal intervals of a season that are scanned for jumps. A spike of forcing within one of them is missed."""

_END_MARGIN = 1e-13
"""The share of a season by which the scan stops short of its end, where the time would return to 0."""

_JUMP_RATIO = 4
"""An interval may hold a jump if the rates change this many times as much across it as across one of its neighbours."""

_ROUNDING = 1e-9
"""A change of the rates that is below this share of the largest rate is not taken for a jump."""

_MAX_JUMPS = 256
"""The most intervals that are searched for a jump, from the start of the season on."""

_BISECTIONS = 52 - int(math.log2(_SCAN_INTERVALS))
"""The halvings that narrow one interval of the scan to the precision of a float."""

_MIN_JUMP_SHARE = 0.25
"""A jump is real if, after bisection, it still has more than this share of the change across its whole interval."""


def corners(community: Community) -> Array:
    """Return the times after the start at which a delay equation's solution has a corner, in order.

    The solution leaves its history at an angle. That corner recurs after each sum of delays, smoother each time.
    """
    delays = [delay for delay in community.spec.delays.values() if delay > 0]
    max_order = _MAX_CORNER_ORDER if len(delays) <= _MAX_COMBINED_DELAYS else 1
    times: set[float] = set()
    for order in range(1, max_order + 1):
        times.update(map(sum, itertools.combinations_with_replacement(delays, order)))
    return np.array(sorted(times), float)


def jumps(community: Community, z: Array) -> Array:
    """Return the times within a season at which the forcing or the state jumps, or a record has a new row.

    The forcing is scanned in the state `z`. The result is cached for each set of coordinates that are present, since a
    jump may show only in the rates of some of the types.
    """
    if not community.spec.season:
        return np.zeros(0)
    present = (z > ABSENT).tobytes()
    if present not in community.cached_jumps:
        community.cached_jumps[present] = np.union1d(_declared_jumps(community), _scan_for_jumps(community, z))
    return community.cached_jumps[present]


def _declared_jumps(community: Community) -> Array:
    """Return the times within a season of the pulses, of the corners that they cause later, and of a record's rows."""
    spec = community.spec
    lags = [0.0, *corners(community)]
    from_pulses = np.add.outer(spec.pulses, lags).ravel() % (spec.season or 1.0)
    from_record = spec.forcing.breaks if spec.forcing else np.zeros(0)
    return np.concatenate([from_pulses[from_pulses > 0], from_record])


def _scan_for_jumps(community: Community, z: Array) -> Array:
    """Return the times within a season at which the rates in the state `z` jump, by a scan and then bisection."""
    season = community.spec.season or 0.0

    def rates_at(times: Array) -> Array:
        rows = np.repeat(community.rows(z), len(times), axis=0)
        rows[:, 0] = times
        return np.nan_to_num(outcomes(community, rows))

    times = np.linspace(0, season * (1 - _END_MARGIN), _SCAN_INTERVALS + 1)
    rates = rates_at(times)
    changes = abs(np.diff(rates, axis=0)).sum(axis=1)
    neighbouring_changes = np.minimum(np.roll(changes, 1), np.roll(changes, -1))
    abrupt = changes > _JUMP_RATIO * neighbouring_changes + _ROUNDING * abs(rates).max()
    suspects = np.flatnonzero(abrupt)[:_MAX_JUMPS]
    if not suspects.size:
        return np.zeros(0)

    low = times[suspects]
    high = times[suspects + 1]
    low_rates = rates[suspects]
    high_rates = rates[suspects + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        middle_rates = rates_at(middle)
        in_first_half = abs(middle_rates - low_rates).sum(axis=1) > abs(middle_rates - high_rates).sum(axis=1)
        low = np.where(in_first_half, low, middle)
        high = np.where(in_first_half, middle, high)
        low_rates = np.where(in_first_half[:, None], low_rates, middle_rates)
        high_rates = np.where(in_first_half[:, None], middle_rates, high_rates)
    is_jump = abs(high_rates - low_rates).sum(axis=1) > _MIN_JUMP_SHARE * changes[suspects]
    return np.asarray(high[is_jump])
