"""A record's rows on the model's axis of time, with leap days and whole years dealt with.

Times are whole numbers of ticks until they are finally converted to the model's unit. A tick is a month or a second, as
the record's `Spacing` says.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError
from adaptive.core.records.dates import DAY
from adaptive.core.records.gaps import bridge_gaps, describe_gaps, insert_missing_rows, report_gaps
from adaptive.core.records.observations import Observations
from adaptive.core.records.reader import RecordReader
from adaptive.core.records.spacing import SECONDS_IN_UNIT, Spacing, find_spacing
from adaptive.core.records.timestamps import iso_dates, months_and_days

TIME_UNITS = ("hour", "day", "week", "month", "year")
"""The units in which a model may count the time of a record."""

_COMMON_YEAR = 365 * DAY
"""Seconds in a year with no leap day."""

_MEAN_YEAR = _COMMON_YEAR + DAY // 4
"""Seconds in a year of 365.25 days."""

_MIN_RESAMPLED_YEARS = 2
"""With fewer whole years than this, resampling would have nothing to choose among."""


class Timeline(NamedTuple):
    """A record as the engine reads it. Times and lengths are in the model's unit."""

    times: Array
    """(rows,): rising from 0."""
    values: Array
    """(rows, names): with all gaps bridged."""
    dates: list[str]
    """Each row's date in ISO form."""
    length: float
    """The time at which the last row ends, or the last whole year if the record is resampled."""
    year_length: float
    resampled_years: int
    """How many whole years there are to draw from, or 0 if the record repeats."""
    regular: bool
    """True if the rows are equally spaced and, when resampling, every year has the same number of them."""
    description: str
    """A phrase for the rows, such as "daily values"."""


def build_timeline(
    rows: Observations, reader: RecordReader, unit: str, *, interpolate: bool, resample: bool, fill: bool
) -> Timeline:
    """Lay a record's rows out in time, with the options of `Record`. What is left out or bridged goes in the notes."""
    spacing, ticks = find_spacing(rows.timestamps)
    source_lacks_leap_days = _lacks_leap_days(rows.timestamps, spacing)
    if spacing.regular:
        rows, ticks = insert_missing_rows(rows, ticks, spacing, reader)

    if source_lacks_leap_days:
        reader.notes.append(f"{reader.source} has no 29 February, so its years are taken to have 365 days.")
    years_have_365_days = resample or source_lacks_leap_days
    if years_have_365_days and not spacing.in_months:
        rows, new_ticks = _remove_leap_days(rows, spacing)
        was_shortened = len(new_ticks) < len(ticks) or np.ptp(new_ticks) < np.ptp(ticks)
        if was_shortened and not source_lacks_leap_days:
            reader.warn("29 February is left out, so that every year has 365 days.")
        ticks = new_ticks
    ticks = ticks - ticks[0]
    end_tick = int(ticks[-1]) + spacing.last_interval

    resampled_years = 0
    row_count = len(ticks)
    regular = spacing.regular
    if resample:
        ticks_per_year = 12 if spacing.in_months else _COMMON_YEAR
        resampled_years = end_tick // ticks_per_year
        row_count = int(np.searchsorted(ticks, resampled_years * ticks_per_year))
        _check_whole_years(rows.timestamps, resampled_years, row_count, reader)
        regular = regular and ticks_per_year % spacing.step == 0 and bool((np.diff(ticks) == spacing.step).all())

    dates = iso_dates(rows.timestamps)
    gaps = describe_gaps(rows, ticks, spacing, reader, dates=dates, row_count=row_count)
    report_gaps(gaps, reader, interpolate=interpolate, fill=fill)
    if not spacing.regular:
        usual = spacing.describe_interval(spacing.step)
        longest = spacing.describe_interval(int(np.diff(ticks).max()))
        reader.warn(f"the dates are unevenly spaced: usually {usual} apart, and at most {longest}.")
    values = np.column_stack([bridge_gaps(ticks, column, interpolate) for column in rows.values.T])

    tick_length, year_length = _tick_and_year_lengths(unit, spacing, years_have_365_days)
    return Timeline(
        times=ticks[:row_count].astype(float) * tick_length.numerator / tick_length.denominator,
        values=values[:row_count],
        dates=dates[:row_count],
        length=resampled_years * year_length if resample else float(end_tick * tick_length),
        year_length=year_length,
        resampled_years=resampled_years,
        regular=regular,
        description=spacing.describe_values(),
    )


def _tick_and_year_lengths(unit: str, spacing: Spacing, years_have_365_days: bool) -> tuple[Fraction, float]:
    """Return the lengths of a tick and of a year in one of `TIME_UNITS`.

    The tick's length is an exact fraction, so that a row at a whole number of units gets exactly that time.
    """
    year_seconds = Fraction(_COMMON_YEAR if years_have_365_days else _MEAN_YEAR)
    month_seconds = year_seconds / 12
    if unit == "year":
        unit_seconds = year_seconds
    elif unit == "month":
        unit_seconds = month_seconds
    else:
        unit_seconds = Fraction(SECONDS_IN_UNIT[unit])
    tick_seconds = month_seconds if spacing.in_months else Fraction(1)
    return tick_seconds / unit_seconds, float(year_seconds / unit_seconds)


def _is_leap_day(timestamps: Array) -> Array:
    """Return a mask of the timestamps that are on a 29 February."""
    months, days = months_and_days(timestamps)
    is_february = months % 12 == 1
    return np.asarray(is_february & (days == 29))


def _lacks_leap_days(timestamps: Array, spacing: Spacing) -> bool:
    """True if the record uses a calendar of 365 days. This is judged only for rows that are at most a day apart.

    The evidence is that the rows go from 28 February to 1 March in a leap year, and that none is on a 29 February.
    """
    if spacing.in_months or spacing.step > DAY or _is_leap_day(timestamps).any():
        return False
    tomorrow_is_leap_day = _is_leap_day(timestamps[:-1] + DAY)
    next_row_skips_a_day = np.diff(timestamps // DAY) == 2
    return bool((tomorrow_is_leap_day & next_row_skips_a_day).any())


def _remove_leap_days(rows: Observations, spacing: Spacing) -> tuple[Observations, Array]:
    """Return the rows that remain in a calendar of 365 days, and their times (rows,) in seconds by that calendar.

    A row on 29 February is dropped, unless the rows are over a day apart. Such a row covers the following days too, so
    it is moved to the start of 1 March if no other row is there.
    """
    day_numbers = rows.timestamps // DAY
    midnights = np.arange(day_numbers[0], day_numbers[-1] + 1) * DAY
    leap_days = midnights[_is_leap_day(midnights)]

    on_leap_day = _is_leap_day(rows.timestamps)
    timestamps = np.where(on_leap_day, (day_numbers + 1) * DAY, rows.timestamps)
    leap_days_before = np.searchsorted(leap_days, timestamps)
    ticks = timestamps - DAY * leap_days_before

    is_kept = ~on_leap_day
    if spacing.step > DAY:
        precedes_next_row = np.append(np.diff(ticks) > 0, True)
        is_kept |= precedes_next_row
    return rows.select(is_kept), ticks[is_kept]


def _check_whole_years(timestamps: Array, whole_years: int, row_count: int, reader: RecordReader) -> None:
    """Refuse a record with too few whole years to resample.

    Add notes if the record doesn't start on 1 January, or if its last year is incomplete. The first `row_count` of the
    `timestamps` (rows,) lie within the whole years.
    """
    first_date, last_date = iso_dates(timestamps[[0, -1]])
    if whole_years < _MIN_RESAMPLED_YEARS:
        raise InputError(
            f"Resampling needs at least two whole years, but {reader.source} runs from {first_date} to {last_date}. "
            "Give a longer record, or leave out resample=True so that it repeats."
        )
    month_and_day = first_date[5:10]
    if month_and_day != "01-01":
        reader.warn(f"years are counted from the first date, {first_date}.")
    if row_count < len(timestamps):
        [first_left_out] = iso_dates(timestamps[[row_count]])
        reader.warn(f"the last year, from {first_left_out} to {last_date}, is incomplete and is left out.")
