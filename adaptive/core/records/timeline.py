"""A record's rows on an axis of time: their spacing, their gaps, leap days and whole years."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array, runs
from adaptive.core.errors import InputError
from adaptive.core.limits import LIMITS
from adaptive.core.records.dates import DAY, iso
from adaptive.core.records.observations import Observations, RecordReader

UNITS = ("hour", "day", "week", "month", "year")
REGULAR_SHARE = 0.5
"""Rows are regular if this share of their intervals are equal, and the others are multiples of those."""
UNEVEN_GAP = 3.0
"""Among uneven dates, a gap is over this many median intervals. A late census is none, but a lost season is."""
NEARLY_REGULAR_SHARE = 0.9
NEARLY_REGULAR_GAP = 1.5
"""If only a few dates are off a regular spacing, one missing row is a gap still."""
MID_MONTH = (14, 15, 16)
"""The days on which monthly means are dated."""
GAPS_NAMED = 5
"""A message lists this many gaps, and counts the rest."""

_SECONDS = {"week": 7 * DAY, "day": DAY, "hour": 3600, "minute": 60, "second": 1}
_ADJECTIVES = {"year": "yearly", "month": "monthly", "week": "weekly", "day": "daily", "hour": "hourly"}


class Spacing(NamedTuple):
    """`step` is the usual interval, in months if the rows are whole ones and else in seconds. Over `gap` is a gap."""

    in_months: bool
    step: int
    regular: bool
    gap: float
    last: int
    """How long the last row lasts."""

    def interval(self, ticks: float) -> tuple[float, str]:
        """An interval as a count of the largest unit that suits it."""
        if self.in_months:
            return (ticks, "month") if ticks % 12 else (ticks / 12, "year")
        if not self.regular and ticks >= DAY:
            return round(ticks / DAY, 1), "day"
        return next((ticks / size, unit) for unit, size in _SECONDS.items() if ticks % size == 0 or size == 1)

    def in_words(self, ticks: float) -> str:
        count, unit = self.interval(ticks)
        return f"1 {unit}" if count == 1 else f"{count:g} {unit}s"

    @property
    def values(self) -> str:
        """As "daily values"."""
        if not self.regular:
            return "unevenly spaced values"
        count, unit = self.interval(self.step)
        if count == 1 and unit in _ADJECTIVES:
            return f"{_ADJECTIVES[unit]} values"
        return f"values {self.in_words(self.step)} apart"


class Timeline(NamedTuple):
    """A record as the engine reads it. `times`, `length` and `year` are in the model's unit."""

    times: Array
    values: Array
    dates: list[str]
    length: float
    year: float
    years: int
    regular: bool
    kind: str


def timeline(
    rows: Observations, reader: RecordReader, unit: str, *, interpolate: bool, resample: bool, fill: bool
) -> Timeline:
    """Lay the rows out in time. What is left out or bridged is added to the reader's notes."""
    spacing, ticks = _spacing(rows.moments)
    calendar_of_365 = _lacks_leap_days(rows.moments, spacing)
    if spacing.regular:
        rows, ticks = _with_missing_rows(rows, ticks, spacing, reader)
    if calendar_of_365:
        reader.notes.append(f"{reader.source} has no 29 February, so its years are taken to have 365 days.")
    if (resample or calendar_of_365) and not spacing.in_months:
        rows, shorter = _without_leap_days(rows, spacing)
        if not calendar_of_365 and (len(shorter) < len(ticks) or np.ptp(shorter) < np.ptp(ticks)):
            reader.warn("29 February is left out, so that every year has 365 days.")
        ticks = shorter
    ticks = ticks - ticks[0]
    year_seconds = Fraction(365 * DAY) if resample or calendar_of_365 else Fraction(1461 * DAY, 4)
    unit_seconds = Fraction(_SECONDS[unit]) if unit in _SECONDS else year_seconds / (12 if unit == "month" else 1)
    tick = (year_seconds / 12 if spacing.in_months else Fraction(1)) / unit_seconds
    year = float(year_seconds / unit_seconds)
    end = int(ticks[-1]) + spacing.last
    years = 0
    count = len(ticks)
    regular = spacing.regular
    if resample:
        year_ticks = 12 if spacing.in_months else 365 * DAY
        years, count = _whole_years(rows.moments, ticks, end, year_ticks, reader)
        regular = regular and year_ticks % spacing.step == 0 and bool((np.diff(ticks) == spacing.step).all())
    dates = iso(rows.moments)
    _name_gaps(_gaps(rows, ticks, dates, count, spacing, reader), reader, interpolate, fill)
    if not spacing.regular:
        usual = spacing.in_words(spacing.step)
        longest = spacing.in_words(int(np.diff(ticks).max()))
        reader.warn(f"the dates are unevenly spaced: usually {usual} apart, and at most {longest}.")
    values = np.column_stack([_bridged(ticks, column, interpolate) for column in rows.values.T])
    times = ticks[:count].astype(float) * tick.numerator / tick.denominator
    length = years * year if resample else float(end * tick)
    return Timeline(times, values[:count], dates[:count], length, year, years, regular, spacing.values)


def _calendar(moments: Array) -> tuple[Array, Array]:
    """Each moment's month since 1970, and its day of that month."""
    months = moments.astype("M8[s]").astype("M8[M]").astype(np.int64)
    return months, moments // DAY - _first_days(months) + 1


def _first_days(months: Array) -> Array:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def _month_lengths(months: Array) -> Array:
    return np.asarray(_first_days(months + 1) - _first_days(months))


def _spacing(moments: Array) -> tuple[Spacing, Array]:
    """The spacing, and each row's time in its terms. Rows are whole months if all are on one day of theirs."""
    months, days = _calendar(moments)
    on_one_day = (days == np.minimum(days.max(), _month_lengths(months))).all()
    at_ends = (days == _month_lengths(months)).all()
    in_the_middle = np.isin(days, MID_MONTH).all() and np.median(np.diff(months)) == 1
    in_months = bool(np.diff(months).all() and (on_one_day or at_ends or in_the_middle))
    ticks = months if in_months else moments
    intervals = np.diff(ticks)
    sizes, counts = np.unique(intervals, return_counts=True)
    step = int(sizes[counts.argmax()])
    share = counts.max() / len(intervals)
    if in_months and sizes[0] == 12 and not (sizes % 12).any():  # Yearly, however many years are missing.
        step = 12
        share = 1.0
    seasons = _seasons(ticks) if in_months and len(sizes) > 1 and sizes[0] > 1 else 0
    if share >= REGULAR_SHARE and not seasons and not (sizes % step).any():
        return Spacing(in_months, step, regular=True, gap=step, last=step), ticks
    median = int(np.sort(intervals)[(len(intervals) - 1) // 2])
    gap = median * (NEARLY_REGULAR_GAP if share >= NEARLY_REGULAR_SHARE else UNEVEN_GAP)
    last = int(intervals[-seasons]) if seasons else median
    return Spacing(in_months, median, regular=False, gap=gap, last=last), ticks


def _seasons(months: Array) -> int:
    """The number of rows in a year if each year has the same months, as with spring and autumn censuses; or 0."""
    count = len(np.unique(months % 12))
    return count if count < len(months) and (months[count:] - months[:-count] == 12).all() else 0


def _is_leap_day(moments: Array) -> Array:
    months, days = _calendar(moments)
    return np.asarray((months % 12 == 1) & (days == 29))


def _lacks_leap_days(moments: Array, spacing: Spacing) -> bool:
    """Whether daily or closer rows go from 28 February to 1 March of a leap year, and none is on a 29 February."""
    if spacing.in_months or spacing.step > DAY or _is_leap_day(moments).any():
        return False
    return bool((_is_leap_day(moments[:-1] + DAY) & (np.diff(moments // DAY) == 2)).any())


def _with_missing_rows(
    rows: Observations, ticks: Array, spacing: Spacing, reader: RecordReader
) -> tuple[Observations, Array]:
    """A row at every step. Those that the file lacks have NaN for values, and -1 for a line."""
    places = (ticks - ticks[0]) // spacing.step
    count = int(places[-1]) + 1
    if count == len(ticks):
        return rows, ticks
    if count > max(LIMITS["table rows"], len(ticks) + LIMITS["table rows"] // 365):  # Leap days are dropped again.
        row = int(np.diff(ticks).argmax())
        before, after = iso(rows.moments[row : row + 2])
        raise reader.error(
            rows.lines[row + 1],
            f"there is a gap from {before} to {after}. With its gaps the record has {count:,} rows, past the limit of "
            f"{LIMITS['table rows']:,}. Check these dates, or shorten the record.",
        )
    every = ticks[0] + spacing.step * np.arange(count)
    moments = every.copy()
    if spacing.in_months:
        months, days = _calendar(rows.moments)
        day = 31 if (days == _month_lengths(months)).all() else days.max()
        moments = (_first_days(every) + np.minimum(day, _month_lengths(every)) - 1) * DAY + rows.moments[0] % DAY
    values = np.full((count, rows.values.shape[1]), np.nan)
    lines = np.full(count, -1)
    moments[places], values[places], lines[places] = rows
    return Observations(moments, values, lines), every


def _without_leap_days(rows: Observations, spacing: Spacing) -> tuple[Observations, Array]:
    """Times by a calendar of 365 days. A row of 29 February that stands for several days begins on 1 March."""
    days = np.arange(rows.moments[0] // DAY, rows.moments[-1] // DAY + 1) * DAY
    leap_days = days[_is_leap_day(days)]
    on_one = _is_leap_day(rows.moments)
    moments = np.where(on_one, (rows.moments // DAY + 1) * DAY, rows.moments)
    ticks = moments - DAY * np.searchsorted(leap_days, moments)
    kept = ~on_one
    if spacing.step > DAY:
        kept |= np.append(np.diff(ticks) > 0, True)
    return Observations(*(part[kept] for part in rows)), ticks[kept]


def _whole_years(moments: Array, ticks: Array, end: int, year: int, reader: RecordReader) -> tuple[int, int]:
    """How many whole years there are, and how many rows are in them."""
    years = end // year
    first, last = iso(moments[[0, -1]])
    if years < 2:
        raise InputError(
            f"Resampling needs at least two whole years, but {reader.source} runs from {first} to {last}. "
            "Give a longer record, or leave out resample=True so that it repeats."
        )
    count = int(np.searchsorted(ticks, years * year))
    if first[5:10] != "01-01":
        reader.warn(f"years are counted from the first date, {first}.")
    if count < len(ticks):
        reader.warn(f"the last year, from {iso(moments[[count]])[0]} to {last}, is incomplete and is left out.")
    return years, count


def _gaps(
    rows: Observations, ticks: Array, dates: list[str], count: int, spacing: Spacing, reader: RecordReader
) -> list[str]:
    """Each gap in the first `count` rows in words, in order of date."""

    def during(first: int, last: int) -> str:
        return f"for {dates[first]}" if first == last else f"from {dates[first]} to {dates[last]}"

    lines = rows.lines[:count]
    place = reader.place
    gaps = [(a, f"no row {during(a, b - 1)} (after {place} {lines[a - 1]})") for a, b in runs(lines < 0)]
    for name, column in zip(reader.headings, rows.values[:count].T, strict=True):
        for a, b in runs(np.isnan(column) & (lines >= 0)):
            gaps.append((a, f"no {name} {during(a, b - 1)} ({place} {lines[a]})"))
    if not spacing.regular:
        for a in np.flatnonzero(np.diff(ticks)[:count] > spacing.gap):
            where = f"after {place} {lines[a]}; over {spacing.in_words(spacing.gap)}"
            gaps.append((a, f"no row between {dates[a]} and {dates[a + 1]} ({where})"))
    return [words for _, words in sorted(gaps)]


def _name_gaps(gaps: list[str], reader: RecordReader, interpolate: bool, fill: bool) -> None:
    if not gaps:
        return
    count = "a gap" if len(gaps) == 1 else f"{len(gaps):,} gaps"
    rest = f"; and {len(gaps) - GAPS_NAMED:,} more" if len(gaps) > GAPS_NAMED else ""
    codes = "".join(f" In {name}, {code:g} is taken for a missing value." for name, code in reader.codes)
    listed = f"{'; '.join(gaps[:GAPS_NAMED])}{rest}.{codes}"
    how = "interpolating" if interpolate else "holding the last value"
    if not fill:
        raise InputError(
            f"{reader.source} has {count}: {listed} Supply the values, or fill=True bridges gaps by {how}."
        )
    reader.notes.append(f"{reader.source} has {count}, bridged by {how}: {listed}")


def _bridged(ticks: Array, column: Array, interpolate: bool) -> Array:
    """A column with no NaN. Before its first value and after its last, the nearest applies."""
    known = np.flatnonzero(~np.isnan(column))
    if not known.size:
        raise InputError("A column of the record has a value only on 29 February, which is left out.")
    if interpolate:
        return np.asarray(np.interp(ticks, ticks[known], column[known]))
    return column[known[np.maximum(np.searchsorted(known, np.arange(len(column)), side="right") - 1, 0)]]
