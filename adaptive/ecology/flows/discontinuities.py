"""The times at which a flow's solution is not smooth, so that the integrator must step to them exactly.

A **corner** is a time at which a derivative of a delay equation's solution jumps. A **jump** is a time within a season
at which the rates or the state jump, and a **spell** is the time between two successive jumps.

Jumps are sought in two ways. **Tracing** runs the user's code in Python to find the **dates** with which it compares
the time (see `dates`). **Scanning** computes the rates at many times in the season, and bisects each interval in which
they change abruptly.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.flows.dates import SAME_DATE, trace_dates
from adaptive.ecology.orbits.stability import outcomes
from adaptive.ecology.setup.community import Community

_MAX_CORNER_ORDER = 4
"""The most delays that are summed to give a corner. Later corners are too smooth for a fifth-order method to notice."""

_MAX_COMBINED_DELAYS = 4
"""With more delays than this, their sums would be too many, so only the delays themselves are corners."""

_SCAN_INTERVALS = 1024
"""The number of equal intervals into which the first scan for jumps divides a season."""

_REFINEMENT = 3
"""A scan that finds a new jump is followed by one with this many times as many intervals."""

_MAX_SCAN_NUMBERS = 1 << 23
"""No finer scan is made if its rows would hold more than this many numbers, which take 64 MB."""

BRIEF = 1 / 32
"""A spell is brief if it is shorter than this share of a period.

It may then lie wholly within one step of the solver, or between two rows of a sample.
"""

_MOVING = b"moving"
"""A key of `Community.cached_jumps` that is present only if the residents have a brief spell that moves with noise.

Its value is the row in which their dates are traced afresh for each season.
"""

_NOISE_DRAWS = 256
"""The number of seasons of noise that are drawn. The residents' jumps are sought under the most extreme of them."""

_END_MARGIN = 1e-13
"""A scan stops this share of a season before the season's end, since there the time of year would return to 0."""

_JUMP_RATIO = 4
"""An interval may hold a jump if the rates change over this many times as fast in it as in a neighbouring interval."""

_ROUNDING = 1e-9
"""A change of the rates that is below this share of the largest rate is not taken for a jump."""

_BISECTIONS = 52 - int(math.log2(_SCAN_INTERVALS))
"""The number of halvings that narrow one interval of the first scan to the precision of a float."""

_MIN_JUMP_SHARE = 0.25
"""A suspected jump is real if bisection leaves more than this share of the change across the original interval.

A steep but smooth change would shrink to nothing as the interval does.
"""


def corners(community: Community) -> Array:
    """Return the times after the start at which a delay equation's solution has a corner, in order.

    At the start, the solution's slope differs from that of its history. That corner recurs after each sum of delays, in
    a higher derivative each time.
    """
    delays = [delay for delay in community.spec.delays.values() if delay > 0]
    max_order = _MAX_CORNER_ORDER if len(delays) <= _MAX_COMBINED_DELAYS else 1
    times: set[float] = set()
    for order in range(1, max_order + 1):
        times.update(map(sum, itertools.combinations_with_replacement(delays, order)))
    return np.array(sorted(times), float)


def jumps(community: Community, z: Array) -> Array:
    """Return the times within a season at which the forcing or the state jumps, or a record has a new row.

    The residents' code is traced for dates, and their rates are scanned, in the state `z`. The result is cached for
    each set of coordinates that aren't absent, since a jump may show only in the rates of some of the types.
    """
    if not community.spec.season:
        return np.zeros(0)
    present = (z > ABSENT).tobytes()
    if present not in community.cached_jumps:
        community.cached_jumps[present] = merge(
            _declared_jumps(community), _resident_jumps(community, z), community.spec.season
        )
    return community.cached_jumps[present]


def _declared_jumps(community: Community) -> Array:
    """Return the times within a season that the model's declarations show to be jumps or corners.

    They are the pulses, the corners that pulses cause after a delay, and the times at which a record has a new row.
    """
    spec = community.spec
    lags = [0.0, *corners(community)]
    from_pulses = np.add.outer(spec.pulses, lags).ravel() % (spec.season or 1.0)
    from_record = spec.forcing.breaks if spec.forcing else np.zeros(0)
    return np.concatenate([from_pulses[from_pulses > 0], from_record])


def merge(times: Array, others: Array, season: float) -> Array:
    """Return the sorted union of `times` and `others`, less any of `others` within `SAME_DATE` of one of `times`."""
    if not others.size:
        return np.unique(times)
    bounded = np.concatenate([[-np.inf], np.sort(times), [np.inf]])
    following = np.searchsorted(bounded, others)
    distance = np.minimum(bounded[following] - others, others - bounded[following - 1])
    return np.union1d(times, others[distance > SAME_DATE * season])


def _resident_jumps(community: Community, z: Array) -> Array:
    """Return the times within a season at which the residents' rates may jump in the state `z`.

    With noise, the jumps are also sought under the extremes of each kind of noise.
    """
    season = community.spec.season or 1.0
    rows = community.rows(z)
    if community.spec.noise:
        noise = community.study.noise.draw(0, _NOISE_DRAWS)
        extremes = np.union1d(noise.argmin(axis=0), noise.argmax(axis=0))
        rows = np.repeat(rows, 1 + len(extremes), axis=0)
        rows[1:, community.layout.noise] = noise[extremes]
    dates_by_row = [trace_dates(community.residents.find_failure, row, season) for row in rows]
    if brief_spell_moves(dates_by_row, season):
        community.cached_jumps[_MOVING] = rows[0]
    dates = np.zeros(0)
    for own in dates_by_row:
        dates = merge(dates, own, season)
    return np.union1d(dates, scan_for_jumps(community, lambda rows: outcomes(community, rows), rows, dates))


def brief_spell_moves(dates_by_row: list[Array], season: float) -> bool:
    """True if there seems to be a brief spell whose dates differ from row to row.

    `dates_by_row` has the dates that were traced in each of several rows. The dates differ if no one row has all of
    them.
    """
    most = max(dates_by_row, key=len)
    if all(len(merge(most, dates, season)) == len(most) for dates in dates_by_row):
        return False
    return any(np.diff([0.0, *dates, season]).min() < BRIEF * season for dates in dates_by_row)


def trace_seasons(community: Community, run: Callable[[Array], object], row: Array, seasons: range) -> Array:
    """Return the dates in each of these `seasons`, as times along the whole orbit.

    Each season is traced with its own noise. `run` fills in a row and runs the user's code on it in Python, and `row`
    gives the state, as in `trace_dates`.
    """
    season = community.spec.season or 1.0
    row = row.copy()
    times = []
    for number, noise in zip(seasons, community.study.noise.draw(seasons.start, len(seasons)), strict=True):
        row[community.layout.noise] = noise
        times.append(number * season + trace_dates(run, row, season))
    return np.concatenate(times)


def yearly_jumps(community: Community, seasons: range) -> Array:
    """Return the residents' dates in these `seasons`, as times along the whole orbit.

    The result is empty unless an earlier call of `jumps` found a brief spell that moves with the noise.
    """
    if _MOVING not in community.cached_jumps:
        return np.zeros(0)
    return trace_seasons(community, community.residents.find_failure, community.cached_jumps[_MOVING], seasons)


def scan_for_jumps(community: Community, rates_in: Callable[[Array], Array], rows: Array, known: Array) -> Array:
    """Return the times within a season at which some rates jump, other than the `known` times and those of a record.

    `rates_in` is a function that fills in rows, and returns the rates in each. It is given copies of `rows`, with their
    states and noise, at each time of a scan. Ever finer scans are made, until one finds no new jump.
    """
    season = community.spec.season or 1.0

    def rates_at(times: Array) -> Array:
        timed_rows = np.tile(rows, (len(times), 1))
        timed_rows[:, 0] = np.repeat(times, len(rows))
        rates = rates_in(timed_rows).reshape(len(times), -1)
        return np.where(np.isfinite(rates), rates, 0.0)

    found = np.zeros(0)
    intervals = _SCAN_INTERVALS
    while True:
        new = _scan(community, rates_at, intervals, np.union1d(known, found))
        found = merge(found, new, season)
        intervals *= _REFINEMENT
        if not new.size or intervals * rows.size > _MAX_SCAN_NUMBERS:
            return found


def _scan(community: Community, rates_at: Callable[[Array], Array], intervals: int, known: Array) -> Array:
    """Return the jumps that show in one scan of a season, with this many equal `intervals`, apart from `known` ones."""
    spec = community.spec
    season = spec.season or 1.0
    times = np.linspace(0, season * (1 - _END_MARGIN), intervals + 1)
    if known.size:  # Each known jump gets a tiny interval of its own, so that it can't hide another.
        beside_known = np.append(known - SAME_DATE * season / 2, known + SAME_DATE * season / 2)
        times = np.union1d(times, np.clip(beside_known, 0.0, times[-1]))
    rates = rates_at(times)
    changes = abs(np.diff(rates, axis=0)).sum(axis=1)
    unexplained = np.flatnonzero(np.diff(times) > 2 * SAME_DATE * season)
    slopes = changes[unexplained] / np.diff(times)[unexplained]
    neighbouring_slopes = np.minimum(np.roll(slopes, 1), np.roll(slopes, -1))
    is_abrupt = (slopes > _JUMP_RATIO * neighbouring_slopes) & (changes[unexplained] > _ROUNDING * abs(rates).max())
    suspects = unexplained[is_abrupt]
    if spec.forcing:
        breaks = np.sort(spec.forcing.breaks)
        margin = SAME_DATE * season
        breaks_before = np.searchsorted(breaks, times[suspects] - margin)
        suspects = suspects[breaks_before == np.searchsorted(breaks, times[suspects + 1] + margin)]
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
