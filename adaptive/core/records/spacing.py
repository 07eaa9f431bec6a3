"""The interval between a record's rows, and whether it is regular.

Time is counted here in ticks. A tick is a month if the rows are whole months or years apart, so that all months are
equally long. Otherwise it is a second.
"""

from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.records.dates import DAY, HOUR, MINUTE
from adaptive.core.records.timestamps import month_lengths, months_and_days

SECONDS_IN_UNIT = {"week": 7 * DAY, "day": DAY, "hour": HOUR, "minute": MINUTE, "second": 1}
"""The units of time that have a fixed length, from the longest down."""

_REGULAR_SHARE = 0.5
"""Rows count as evenly spaced if at least this share of the intervals are equal, and the rest are multiples of those.

The longer intervals are then taken for missing rows.
"""

_UNEVEN_GAP = 3.0
"""Among uneven dates, an interval counts as a gap if it is over this many times the median interval.

That tolerates a census that is somewhat late, but not the loss of a whole season.
"""

_NEARLY_REGULAR_SHARE = 0.9
"""Uneven dates are nearly regular if at least this share of their intervals are equal."""

_NEARLY_REGULAR_GAP = 1.5
"""Among nearly regular dates, a gap is longer than this many median intervals, so that one missing row is a gap."""

_MID_MONTH_DAYS = (14, 15, 16)
"""The days of the month on which monthly means are dated."""

_ADJECTIVES = {"year": "yearly", "month": "monthly", "week": "weekly", "day": "daily", "hour": "hourly"}


class Spacing(NamedTuple):
    """How far apart a record's rows are. Its intervals are in ticks."""

    in_months: bool
    """True if a tick is a month, and False if it is a second."""
    step: int
    """The usual interval: the commonest if the rows are regular, and otherwise the median."""
    regular: bool
    """True if the rows are one `step` apart, except where some are missing."""
    gap_threshold: float
    """An interval longer than this is a gap."""
    last_interval: int
    """How long the last row lasts, since no later row ends it."""

    def describe_interval(self, ticks: float) -> str:
        """Return an interval in words, such as "1 week" or "10.5 days"."""
        count, unit = self._count_and_unit(ticks)
        return f"1 {unit}" if count == 1 else f"{count:g} {unit}s"

    def describe_values(self) -> str:
        """Return a phrase for the rows, such as "daily values" or "values 2 weeks apart"."""
        if not self.regular:
            return "unevenly spaced values"
        count, unit = self._count_and_unit(self.step)
        if count == 1 and unit in _ADJECTIVES:
            return f"{_ADJECTIVES[unit]} values"
        return f"values {self.describe_interval(self.step)} apart"

    def _count_and_unit(self, ticks: float) -> tuple[float, str]:
        """Return an interval as a count of the largest unit that divides it. Uneven rows are given in rounded days."""
        if self.in_months:
            return (ticks / 12, "year") if ticks % 12 == 0 else (ticks, "month")
        if not self.regular and ticks >= DAY:
            return round(ticks / DAY, 1), "day"
        for unit, seconds in SECONDS_IN_UNIT.items():
            if ticks % seconds == 0:
                return ticks / seconds, unit
        return ticks, "second"


def find_spacing(timestamps: Array) -> tuple[Spacing, Array]:
    """Return the spacing of rising timestamps (rows,), and their times (rows,) in ticks since the start of 1970."""
    months, days = months_and_days(timestamps)
    in_months = _are_whole_months_apart(months, days)
    ticks = months if in_months else timestamps

    intervals = np.diff(ticks)
    distinct_intervals, counts = np.unique(intervals, return_counts=True)
    shortest = distinct_intervals[0]
    step = int(distinct_intervals[counts.argmax()])
    share_at_step = counts.max() / len(intervals)
    if in_months and shortest == 12 and not (distinct_intervals % 12).any():  # Yearly, however many years are missing.
        step = 12
        share_at_step = 1.0

    # Censuses in May and September are 4 and 8 months apart, but don't form a 4-monthly record that lacks January.
    censuses_per_year = 0
    if in_months and len(distinct_intervals) > 1 and shortest > 1:
        censuses_per_year = _censuses_per_year(months)

    all_multiples_of_step = not (distinct_intervals % step).any()
    if share_at_step >= _REGULAR_SHARE and all_multiples_of_step and not censuses_per_year:
        return Spacing(in_months, step, regular=True, gap_threshold=step, last_interval=step), ticks

    median = int(np.sort(intervals)[(len(intervals) - 1) // 2])
    medians_in_gap = _NEARLY_REGULAR_GAP if share_at_step >= _NEARLY_REGULAR_SHARE else _UNEVEN_GAP
    # The last of a series of seasonal censuses lasts as long as the same census did a year before.
    last_interval = int(intervals[-censuses_per_year]) if censuses_per_year else median
    spacing = Spacing(
        in_months, median, regular=False, gap_threshold=median * medians_in_gap, last_interval=last_interval
    )
    return spacing, ticks


def _are_whole_months_apart(months: Array, days: Array) -> bool:
    """True if the rows are in different months, and all on the same day of the month, the last day, or mid-month.

    `months` (rows,) are counted from the start of 1970, and `days` (rows,) are days of those months.
    """
    months_apart = np.diff(months)
    if not months_apart.all():
        return False
    lengths = month_lengths(months)
    on_same_day = (days == np.minimum(days.max(), lengths)).all()  # The 30th of each month becomes 28 February.
    on_last_day = (days == lengths).all()
    monthly_means = np.isin(days, _MID_MONTH_DAYS).all() and np.median(months_apart) == 1
    return bool(on_same_day or on_last_day or monthly_means)


def _censuses_per_year(months: Array) -> int:
    """Return the number of rows in a year if every year has rows in the same months, and otherwise 0.

    `months` (rows,) are counted from the start of 1970.
    """
    count = len(np.unique(months % 12))
    if count < len(months) and (months[count:] - months[:-count] == 12).all():
        return count
    return 0
