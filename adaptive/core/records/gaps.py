"""Gaps in a record: finding them, naming them to the user, and bridging them.

To bridge a gap is to fill it, by interpolation or with the last value before it. Times are in ticks, which are months
or seconds as the record's `Spacing` says.
"""

import numpy as np

from adaptive.core.arrays import Array, true_stretches
from adaptive.core.errors import InputError
from adaptive.core.limits import LIMITS
from adaptive.core.records.dates import DAY
from adaptive.core.records.observations import Observations
from adaptive.core.records.reader import RecordReader
from adaptive.core.records.spacing import Spacing
from adaptive.core.records.timestamps import first_days, iso_dates, month_lengths, months_and_days
from adaptive.core.tabular.header import NO_LINE

_MAX_LISTED_GAPS = 5
"""A message lists this many gaps, and counts the rest."""


def insert_missing_rows(
    rows: Observations, ticks: Array, spacing: Spacing, reader: RecordReader
) -> tuple[Observations, Array]:
    """Return an evenly spaced record's rows and their `ticks` (rows,), with a row of NaN for each missing date."""
    positions = (ticks - ticks[0]) // spacing.step
    row_count = int(positions[-1]) + 1
    if row_count == len(ticks):
        return rows, ticks

    limit = LIMITS["table rows"]
    allowance_for_leap_days = limit // 365  # In a calendar of 365 days, these are inserted here and then dropped.
    if row_count > max(limit, len(ticks) + allowance_for_leap_days):
        row = int(np.diff(ticks).argmax())
        before, after = iso_dates(rows.timestamps[row : row + 2])
        raise reader.error(
            rows.lines[row + 1],
            f"there is a gap from {before} to {after}. With its gaps the record has {row_count:,} rows, past the limit "
            f"of {limit:,}. Check these dates, or shorten the record.",
        )

    all_ticks = ticks[0] + spacing.step * np.arange(row_count)
    timestamps = _timestamps_in_months(all_ticks, rows.timestamps) if spacing.in_months else all_ticks.copy()
    timestamps[positions] = rows.timestamps
    values = np.full((row_count, rows.values.shape[1]), np.nan)
    values[positions] = rows.values
    lines = np.full(row_count, NO_LINE)
    lines[positions] = rows.lines
    return Observations(timestamps, values, lines), all_ticks


def _timestamps_in_months(months: Array, observed: Array) -> Array:
    """Return a timestamp in each of `months`, on the day of the month and at the time of the `observed` timestamps."""
    observed_months, observed_days = months_and_days(observed)
    on_last_day = (observed_days == month_lengths(observed_months)).all()
    usual_day = 31 if on_last_day else observed_days.max()
    days = np.minimum(usual_day, month_lengths(months))
    time_of_day = observed[0] % DAY
    return np.asarray((first_days(months) + days - 1) * DAY + time_of_day)


def describe_gaps(
    rows: Observations, ticks: Array, spacing: Spacing, reader: RecordReader, *, dates: list[str], row_count: int
) -> list[str]:
    """Return a phrase for each gap that begins in the first `row_count` rows, in order of date.

    A gap is a run of inserted rows, a run of missing values in one column, or a long interval between uneven dates.
    `ticks` (rows,) and `dates` are the rows' times, as numbers and as text.
    """

    def period(start: int, stop: int) -> str:
        if stop - start == 1:
            return f"for {dates[start]}"
        return f"from {dates[start]} to {dates[stop - 1]}"

    gaps = []  # Each is the row at which it begins, and its phrase.
    lines = rows.lines[:row_count]
    is_inserted = lines == NO_LINE
    for start, stop in true_stretches(is_inserted):
        gaps.append((start, f"no row {period(start, stop)} (after {reader.place} {lines[start - 1]})"))
    for name, column in zip(reader.headings, rows.values[:row_count].T, strict=True):
        for start, stop in true_stretches(np.isnan(column) & ~is_inserted):
            gaps.append((start, f"no {name} {period(start, stop)} ({reader.place} {lines[start]})"))
    if not spacing.regular:
        for row in np.flatnonzero(np.diff(ticks)[:row_count] > spacing.gap_threshold):
            where = f"after {reader.place} {lines[row]}; over {spacing.describe_interval(spacing.gap_threshold)}"
            gaps.append((row, f"no row between {dates[row]} and {dates[row + 1]} ({where})"))
    return [phrase for _, phrase in sorted(gaps)]


def report_gaps(gaps: list[str], reader: RecordReader, *, interpolate: bool, fill: bool) -> None:
    """Tell the user of any `gaps`, which are phrases from `describe_gaps`: in a note if `fill`, or else as an error."""
    if not gaps:
        return
    listed = "; ".join(gaps[:_MAX_LISTED_GAPS])
    if len(gaps) > _MAX_LISTED_GAPS:
        listed += f"; and {len(gaps) - _MAX_LISTED_GAPS:,} more"
    listed += "."
    for name, code in reader.missing_codes:
        listed += f" In {name}, {code:g} is taken for a missing value."

    count = "a gap" if len(gaps) == 1 else f"{len(gaps):,} gaps"
    method = "interpolating" if interpolate else "holding the last value"
    if not fill:
        raise InputError(
            f"{reader.source} has {count}: {listed} Supply the values, or fill=True bridges gaps by {method}."
        )
    reader.notes.append(f"{reader.source} has {count}, bridged by {method}: {listed}")


def bridge_gaps(ticks: Array, column: Array, interpolate: bool) -> Array:
    """Return a column (rows,) with each NaN replaced, by linear interpolation or else by the last value before it.

    Before the column's first value and after its last, the nearest value applies.
    """
    known_rows = np.flatnonzero(~np.isnan(column))
    if not known_rows.size:
        raise InputError("A column of the record has a value only on 29 February, which is left out.")
    if interpolate:
        return np.asarray(np.interp(ticks, ticks[known_rows], column[known_rows]))
    latest_known = np.searchsorted(known_rows, np.arange(len(column)), side="right") - 1
    return column[known_rows[np.maximum(latest_known, 0)]]
