"""Converting the written dates of all of a record's rows to timestamps.

The rows together decide what one cell can't: the order of day, month and year, the century of a two-digit year, and the
time zone. A "reading" is a date's (year, month, day) in one order. A timestamp is a whole number of seconds since the
start of 1970, in the record's own time zone.
"""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError
from adaptive.core.records.dates import (
    ANY_ORDER_DATE,
    DAY,
    DAY_FIRST,
    MINUTE,
    MONTH_FIRST,
    MONTH_NAMES,
    ORDERS,
    YEAR_FIRST_DATE,
    WrittenDate,
    YearMonthDay,
)
from adaptive.core.tabular.header import NO_LINE, Reader

_MAX_SHORT_YEAR_SPAN = 50
"""The longest span of two-digit years that is accepted. In a longer one, it is unclear which year comes first."""

_CENTURY_PIVOT = 50
"""If all years have two digits, a last year below this is taken for 20xx, and any other for 19xx."""

_MONTH_NAME_WITHIN = 9
"""A date has its month as a word if there is a word within this many characters of its start.

Letters that come later may be a time zone.
"""


def iso_dates(timestamps: Array) -> list[str]:
    """Return timestamps (rows,) as ISO dates. If any is not at midnight, all show the time, to the minute or second."""
    if (timestamps % MINUTE).any():
        precision = "s"
    elif (timestamps % DAY).any():
        precision = "m"
    else:
        precision = "D"
    dates = timestamps.astype("datetime64[s]").astype(f"datetime64[{precision}]")
    return list(dates.astype(str).tolist())


def first_days(months: Array) -> Array:
    """Return the day on which each month begins. Both days and months are counted from 0 at the start of 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def month_lengths(months: Array) -> Array:
    """Return the number of days in each month. Months are counted from 0 at the start of 1970."""
    return np.asarray(first_days(months + 1) - first_days(months))


def months_and_days(timestamps: Array) -> tuple[Array, Array]:
    """Return each timestamp's month, counted from 0 at the start of 1970, and its day of that month, from 1."""
    months = timestamps.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
    return months, timestamps // DAY - first_days(months) + 1


class RowDates(NamedTuple):
    """The written dates of a table's rows, with each row's line and cell for messages."""

    reader: Reader
    lines: Sequence[int]
    cells: Sequence[str]
    dates: Sequence[WrittenDate]

    def timestamps(self, stated_order: str | None) -> tuple[Array, list[str]]:
        """Return the timestamps (rows,), and notes on what was assumed. `stated_order` is the user's, from `ORDERS`."""
        order = self._choose_order(stated_order)
        years, months, days = np.array([date.readings[order] for date in self.dates]).T
        notes = []
        is_short = np.array([date.short_year for date in self.dates])
        if is_short.any():
            self._refuse_month_and_day(years, months, is_short)
            full_years = self._full_years(years, is_short)
            self._refuse_false_leap_day(full_years, is_short)
            years[is_short] = full_years
            notes.append(
                f"{self.reader.source} has years of two digits, which are read as {full_years.min()} to "
                f"{full_years.max()}."
            )
        months_since_1970 = (years - 1970) * 12 + months - 1
        midnights = (first_days(months_since_1970) + days - 1) * DAY
        return self._add_times_of_day(midnights), notes

    def _quote(self, row: int) -> str:
        """Return a row's cell and its line, for a message."""
        return f"{self.cells[row]!r} on {self.reader.place} {self.lines[row]}"

    def _choose_order(self, stated_order: str | None) -> int:
        """Return the position in `ORDERS` of the order in which every row is a real date.

        It is an error if there is no such order, or if there are several and they give different dates.
        """
        if all(date.readings[0] == date.readings[1] == date.readings[2] for date in self.dates):
            candidates = [DAY_FIRST]  # The order makes no difference.
        elif stated_order:
            candidates = [ORDERS.index(stated_order)]
        else:
            candidates = list(range(len(ORDERS)))

        failing_rows = {}
        for order in candidates:
            row = self._first_impossible_row(order)
            if row is not None:
                failing_rows[order] = row
        possible = [order for order in candidates if order not in failing_rows]
        if not possible:
            raise self._no_order_error(failing_rows)

        order = possible[0]
        if order == DAY_FIRST and all(map(_names_its_month, self.cells)):
            return order  # In 05-Jan-20 the year is last, as spreadsheets write it, unless the user says otherwise.
        self._refuse_ambiguous_order(possible)
        self._refuse_partly_swapped(order)
        return order

    def _first_impossible_row(self, order: int) -> int | None:
        """Return the first row that is no real date when read in `ORDERS[order]`, or None if all are."""
        for row, date in enumerate(self.dates):
            if not _exists(date.readings[order], date.short_year):
                return row
        return None

    def _no_order_error(self, failing_rows: dict[int, int]) -> InputError:
        """Return the error for dates that fit no order. `failing_rows` has a row that fails in each order tried."""
        for line, cell, date in zip(self.lines, self.cells, self.dates, strict=True):
            if not any(_exists(reading, date.short_year) for reading in date.readings):
                return self.reader.error(line, f"there is no such date as {cell!r}. Correct it.")
        if len(failing_rows) == 1:
            [(order, row)] = failing_rows.items()
            problem = f'{self.cells[row]!r} is not {ORDERS[order]}. Correct it, or leave out dates="{ORDERS[order]}".'
            return self.reader.error(self.lines[row], problem)
        return self.reader.error(
            NO_LINE,
            f"the dates are in mixed orders: {self._quote(failing_rows[MONTH_FIRST])} is not month-first, and "
            f"{self._quote(failing_rows[DAY_FIRST])} is not day-first. Write them all in one order, or as 2020-01-31.",
        )

    def _refuse_ambiguous_order(self, possible: list[int]) -> None:
        """Raise an error if the `possible` orders, in each of which all rows are real dates, disagree on any row."""
        first_order, *other_orders = possible
        for other_order in other_orders:
            for line, cell, date in zip(self.lines, self.cells, self.dates, strict=True):
                if date.readings[first_order] != date.readings[other_order]:
                    readings = dict.fromkeys(_in_words(date.readings[order]) for order in possible)
                    options = " or ".join(f'dates="{ORDERS[order]}"' for order in possible)
                    problem = f"{cell!r} could be {' or '.join(readings)}, and no row settles it."
                    raise self.reader.error(line, f"{problem} Give {options}.")

    def _refuse_partly_swapped(self, order: int) -> None:
        """Raise an error if dates up to the 12th are written like 2020-01-05, and later ones like 13/01/2020.

        A spreadsheet that expects the other order leaves that pattern. It converts the dates that it can, swapping
        their day and month, and keeps the rest as text.
        """
        converted_rows = [row for row, cell in enumerate(self.cells) if YEAR_FIRST_DATE.match(cell)]
        if not converted_rows or len(converted_rows) == len(self.cells):
            return
        text_rows = [row for row, cell in enumerate(self.cells) if ANY_ORDER_DATE.match(cell)]
        _, _, days = np.array([date.readings[order] for date in self.dates]).T
        if len(text_rows) > 1 and days[converted_rows].max() <= 12 < days[text_rows].min():
            raise self.reader.error(
                NO_LINE,
                f"dates up to the 12th are like {self._quote(converted_rows[0])}, and later ones like "
                f"{self._quote(text_rows[0])}. A spreadsheet may have swapped the day and month of the first kind. "
                "Check them, and write all dates in one form.",
            )

    def _refuse_month_and_day(self, years: Array, months: Array, is_short: Array) -> None:
        """Raise an error for dates such as Jan-01, Jan-02, Jan-03, whose two-digit years may really be days.

        The evidence is that the supposed year varies while the month mostly stays the same. Each array has an entry for
        each row.
        """
        row = int(is_short.argmax())
        if self.dates[row].has_day or np.ptp(years) == 0:
            return
        if np.median(np.abs(np.diff(months))) == 0:
            problem = f"{self.cells[row]!r} could be a month and a year, or a month and a day."
            raise self.reader.error(self.lines[row], f"{problem} Write the years with four digits.")

    def _full_years(self, years: Array, is_short: Array) -> Array:
        """Return `years[is_short]` as four-digit years.

        The centuries are chosen so that the record spans as few years as possible, and lies near any years written in
        full.
        """
        # On a circle of 100 years, the record ends where the longest stretch with no row begins.
        two_digit_years = np.unique(years % 100)
        years_to_next = np.diff(two_digit_years, append=two_digit_years[0] + 100)
        span = 100 - years_to_next.max()
        if span > _MAX_SHORT_YEAR_SPAN:
            row = int(is_short.argmax())
            raise self.reader.error(
                self.lines[row],
                f"the century of {self.cells[row]!r} can't be told, since the years span over {_MAX_SHORT_YEAR_SPAN}. "
                "Write them with four digits.",
            )
        last_two_digits = int(two_digit_years[years_to_next.argmax()])

        if not is_short.all():
            last_written_in_full = int(years[~is_short].max())
            last_year = last_written_in_full + (last_two_digits - last_written_in_full) % 100
        elif last_two_digits < _CENTURY_PIVOT:
            last_year = 2000 + last_two_digits
        else:
            last_year = 1900 + last_two_digits
        return np.asarray(last_year - (last_year - years[is_short]) % 100)

    def _refuse_false_leap_day(self, full_years: Array, is_short: Array) -> None:
        """Raise an error for a 29 February of the year 00, if that year has turned out to be one such as 1900.

        `full_years` has an entry for each row in which `is_short` (rows,) is true.
        """
        for row, year in zip(np.flatnonzero(is_short).tolist(), full_years.tolist(), strict=True):
            if year % 100 == 0 and not calendar.isleap(year) and (0, 2, 29) in self.dates[row].readings:
                raise self.reader.error(self.lines[row], f"{year} has no 29 February. Write the year in full.")

    def _add_times_of_day(self, midnights: Array) -> Array:
        """Return the rows' timestamps, given those of the midnights (rows,) that begin their days.

        Where offsets from UTC differ, as with summer time, all rows are converted to the offset of the earliest row.
        But if all rows have the same local time of day, they are not converted, so that they stay whole days apart.
        """
        seconds = np.array([date.time.seconds for date in self.dates])
        local: Array = midnights + seconds
        offsets = [date.time.utc_offset for date in self.dates]
        stated_offsets = set(offsets) - {None}
        if len(stated_offsets) < 2 or np.ptp(seconds) == 0:
            return local
        if None in offsets:
            row = offsets.index(None)
            problem = f"{self.cells[row]!r} has no offset from UTC, and those of other rows differ. Give it one."
            raise self.reader.error(self.lines[row], problem)
        utc = local - np.array(offsets)
        earliest_row = int(utc.argmin())
        return np.asarray(utc + offsets[earliest_row])


def _names_its_month(cell: str) -> bool:
    """True if the date in a cell has its month as a word."""
    return bool(re.search("[a-z]{3}", cell[:_MONTH_NAME_WITHIN].lower()))


def _exists(reading: YearMonthDay | None, short_year: bool) -> bool:
    """True if a reading is a day of the calendar. A two-digit year is tried as 20xx, so that 00 is a leap year."""
    if reading is None:
        return False
    year, month, day = reading
    if short_year:
        year += 2000
    try:
        datetime.date(year, month, day)
    except ValueError:
        return False
    return True


def _in_words(reading: YearMonthDay | None) -> str:
    """Return a valid (year, month, day) as text such as "1 February 2020"."""
    assert reading is not None
    year, month, day = reading
    return f"{day} {MONTH_NAMES[month - 1].title()} {year:02}"
