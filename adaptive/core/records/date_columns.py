"""Finding and reading the column, or the columns, that give a record's dates.

A "part" of a date is its year, month, day, day of the year, hour or minute. A table may have a column for each.
"""

import calendar
import datetime
import re
from collections.abc import Callable

import numpy as np

from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.errors import InputError, unknown_name_error
from adaptive.core.records.date_parts import (
    is_compact_month,
    is_likely_year,
    is_serial_day,
    parse_decimal_year,
    parse_integer,
    parse_month,
    parse_winter,
    parse_year,
)
from adaptive.core.records.dates import (
    HOUR,
    MINUTE,
    TimeOfDay,
    WrittenDate,
    month_without_day,
    parse_date,
    parse_time,
    unambiguous_date,
)
from adaptive.core.records.timestamps import RowDates
from adaptive.core.tabular.header import Reader, Row, TableRows, heading_key, heading_keys
from adaptive.core.tabular.numbers import QUOTED_LENGTH, is_missing

_SAMPLE_ROWS = 40
"""The number of rows that are sampled to judge what a column holds. It is enough that a few bad cells don't mislead."""

_MIN_PASSING_SHARE = 0.5
"""A column counts as one of dates, or of years and so on, if at least this share of its sampled cells parse as such.

Any cells that don't parse are reported as errors when the column is read.
"""

_MIN_DISTINCT_SHARE = 0.5
"""A column of dates is ignored unless it has over this share as many distinct values as the most varied such column.

That rules out a column that mostly repeats itself, such as the season or the date of a download.
"""

_PART_LIMIT = 10**6
"""Every number in a column of dates is below this. The longest is a year and a month in six digits, such as 199912."""

_QUOTED_CELLS = 8
"""The most cells of a row that a message quotes."""

_PART_HEADINGS = {
    "year": r"years?|yr|y|yy|yyyy|jahr|année|annee|año|ano|anno|jaar|år|vuosi",
    "month": r"months?|mon|mo|mth|m|mm|monat|mois|mes|mês|mese|maand|månad|kuukausi|kk",
    "day": r"days?|dy|da|d|dd|dayofmonth|tag|jour|día|dia|giorno|dag|päivä|pv",
    "day of the year": r"doy|yday|jday|dayofyear|julian|julianday",
    "hour": r"hours?|hr|h|hh",
    "minute": r"minutes?|mi",
}
"""For each part of a date, a pattern for the `heading_key` of a column that holds it."""

_INITIAL = re.compile(r"y+|m+|d+|h", re.IGNORECASE)
"""A heading that is only the initial of a part of a date. It may mean something else: m for males, or mm for rain."""

_EXAMPLE_DATES = "2020-01-31, 31/01/2020, 31 Jan 2020, 2020-01 or 2020"


def sample_rows(body: list[Row]) -> list[Row]:
    """Return a few evenly spaced rows of a table, from which to judge what its columns hold."""
    return [body[row] for row in evenly_spaced_indices(len(body), _SAMPLE_ROWS)]


class DateColumns:
    """Finds the dates in a record's table: in one column, or in columns for the year, the month and so on.

    A column is always given by its position. `value_columns` are the columns that the model reads. `order` is the order
    of day, month and year that the user stated, such as "day-first", or None.
    """

    def __init__(self, reader: Reader, table: TableRows, value_columns: set[int], order: str | None) -> None:
        self.reader = reader
        self.header = table.header
        self.body = table.body
        self.order = order
        self.lines = [row.line for row in self.body]
        self.sample = sample_rows(self.body)
        self.width = min(len(row.cells) for row in (self.header, *self.body))
        self.spare_columns = [column for column in range(self.width) if column not in value_columns]
        """The columns that the model doesn't read, among which the dates are sought."""
        self.part_columns = self._find_part_columns(value_columns)
        """The column for each part of a date that has one, under the part's key in `_PART_HEADINGS`."""

    def timestamps(self, heading: str | None) -> tuple[Array, list[str]]:
        """Return the timestamps (rows,), and notes on what was assumed.

        `heading` names the column of dates, if the user chose one. Otherwise every column that could hold the dates
        must give the same timestamps.
        """
        if heading is not None:
            return self._read(self._column_headed(heading))
        candidates = self._candidate_columns()
        if len(candidates) == 1:
            return self._read(candidates[0])

        try:
            (timestamps, notes), *alternatives = map(self._read, candidates)
        except InputError:
            raise self._several_columns_error(candidates) from None
        if not all(np.array_equal(timestamps, alternative) for alternative, _ in alternatives):
            raise self._several_columns_error(candidates)
        return timestamps, notes

    # What a column holds.

    def _label(self, column: int) -> str:
        """Return a column's heading, or "column 3" if it has none."""
        return self.header.cells[column] or f"column {column + 1}"

    def _cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.body]

    def _mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """True if at least `_MIN_PASSING_SHARE` of a column's sampled cells pass a test. Missing values don't count.

        `test` is a predicate or a parser. A cell fails if the result is False or None, but not if it is the number 0.
        """
        cells = [row.cells[column] for row in self.sample]
        results = [test(cell) for cell in cells if not is_missing(cell)]
        passed = sum(result is not None and result is not False for result in results)
        return passed > 0 and passed >= _MIN_PASSING_SHARE * len(results)

    def _holds_dates(self, column: int) -> bool:
        """True if a column holds whole dates. Winters such as 2001/02 don't count, though they look like months."""
        return self._mostly(column, parse_date) and not all(map(parse_winter, self._cells(column)))

    def _holds_decimal_years(self, column: int) -> bool:
        """True if a column holds months in the form 1999.917, and not only whole years."""
        if not self._mostly(column, parse_decimal_year):
            return False
        month_counts = map(parse_decimal_year, set(self._cells(column)))
        return any(months is not None and months % 12 != 0 for months in month_counts)

    # Choosing the columns.

    def _find_part_columns(self, value_columns: set[int]) -> dict[str, int]:
        """Return the column for each part of a date, such as "year", that has a column of its own."""
        part_columns = {}
        for part in _PART_HEADINGS:
            column = self._column_for_part(part)
            if column is not None:
                part_columns[part] = column

        # Initials are believed only if the year is one too, or if there are columns for both the month and the day.
        initials = {part for part, column in part_columns.items() if _INITIAL.fullmatch(self.header.cells[column])}
        has_month_and_day = "month" in part_columns and "day" in part_columns
        if "year" not in initials and not has_month_and_day:
            part_columns = {part: column for part, column in part_columns.items() if part not in initials}

        # A column that the model reads, such as y, is the year only if its values look like years.
        if part_columns.get("year") in value_columns and not self._mostly(part_columns["year"], is_likely_year):
            del part_columns["year"]
        return part_columns

    def _column_for_part(self, part: str) -> int | None:
        """Return the column whose heading and cells suit a part of a date, or None.

        If several columns suit, one that the model doesn't read is preferred, and then the one with the longest
        heading.
        """
        columns = range(self.width) if part == "year" else self.spare_columns  # A model may read the year too.
        parse = parse_month if part == "month" else parse_year
        suitable = []
        for column in columns:
            _, without_unit = heading_keys(self.header.cells[column])
            if re.fullmatch(_PART_HEADINGS[part], without_unit) and self._mostly(column, parse):
                suitable.append(column)
        return max(
            suitable, key=lambda column: (column in self.spare_columns, len(self.header.cells[column])), default=None
        )

    def _column_headed(self, heading: str) -> int:
        """Return the column that the user named in the option `dates`."""
        labels = [self._label(column) for column in range(len(self.header.cells))]
        for column, label in enumerate(labels):
            if heading_key(heading) in heading_keys(label):
                return column
        problem = unknown_name_error("order or column of dates", heading, ["day-first", "month-first", *labels])
        raise self.reader.error(self.header.line, str(problem))

    def _candidate_columns(self) -> list[int]:
        """Return the columns that could hold the dates.

        If the parts of the date have separate columns, only the column of years is listed for them.
        """
        candidates = [column for column in self.spare_columns if self._holds_dates(column)]
        if "year" in self.part_columns:
            candidates.append(self.part_columns["year"])
        if not candidates:
            candidates = [column for column in self.spare_columns if self._holds_numeric_dates(column)]
        if not candidates:
            raise self._no_dates_error()
        if len(candidates) == 1:
            return candidates
        distinct_counts = {column: self._count_distinct(column) for column in candidates}
        threshold = _MIN_DISTINCT_SHARE * max(distinct_counts.values())
        return [column for column in candidates if distinct_counts[column] > threshold]

    def _holds_numeric_dates(self, column: int) -> bool:
        """True if a column's numbers could be years or months, in a form such as 1999, 199912 or 1999.917."""
        return any(self._mostly(column, test) for test in (is_likely_year, is_compact_month, parse_decimal_year))

    def _count_distinct(self, column: int) -> int:
        """Return the number of distinct cells in a column.

        For the column of years, this is the number of distinct dates that it forms with the columns of the other parts.
        """
        is_year = column == self.part_columns.get("year")
        columns = self.part_columns.values() if is_year else [column]
        cells_by_row = zip(*map(self._cells, columns), strict=True)
        return len(set(cells_by_row))

    def _several_columns_error(self, candidates: list[int]) -> InputError:
        """Return the error that asks the user to choose among columns that give different dates."""
        labels = [repr(self._label(column)) for column in candidates]
        return self.reader.error(
            self.header.line,
            f"the dates could be those of {' or '.join(labels)}. Choose one, as in dates={labels[0]}, "
            "or remove the others.",
        )

    def _no_dates_error(self) -> InputError:
        """Return the error for a table with no dates. It points out any column of a spreadsheet's serial numbers."""
        line, cells = self.body[0]
        for column in self.spare_columns:
            if self._mostly(column, is_serial_day):
                return self.reader.error(
                    line,
                    f"there are no dates. If {cells[column]!r} under {self._label(column)!r} is a spreadsheet's "
                    "serial number, it counts from 1900 or from 1904. Format that column as dates, and save it again.",
                )
        return self.reader.error(
            line,
            f"there is no date among {', '.join(map(repr, cells[:_QUOTED_CELLS]))}. A record needs a column of dates "
            f"such as {_EXAMPLE_DATES}, or columns headed year, month and day.",
        )

    # Reading the columns.

    def _read(self, column: int) -> tuple[Array, list[str]]:
        """Return the timestamps (rows,) that a column gives, and notes on what was assumed.

        A column of years is combined with any columns for the month and the day.
        """
        cells = self._cells(column)
        notes = []
        if self._holds_dates(column):
            dates = self._read_dates(cells)
        elif self._mostly(column, is_compact_month):
            numbers = self._read_integers(column, parse_integer)
            dates = [month_without_day(number // 100, number % 100) for number in numbers]
        elif self._holds_decimal_years(column):
            month_counts = self._read_integers(column, parse_decimal_year)
            dates = [month_without_day(months // 12, months % 12 + 1) for months in month_counts]
            notes.append(f"{self.reader.source}: {self._label(column)!r} is read as years and twelfths of a year.")
        else:
            cells, dates = self._dates_from_parts(column)
            if column != self.part_columns.get("year"):
                notes.append(f"{self.reader.source}: the years are taken from {self._label(column)!r}.")
        row_dates = RowDates(self.reader, self.lines, cells, self._with_times_of_day(dates))
        timestamps, notes_on_years = row_dates.timestamps(self.order)
        return timestamps, notes + notes_on_years

    def _read_dates(self, cells: list[str]) -> list[WrittenDate]:
        """Return the date in each row's cell. Every row must have one, and either all have a day or none has."""
        dates = []
        for line, cell in zip(self.lines, cells, strict=True):
            date = parse_date(cell)
            if date is None:
                if is_missing(cell):
                    raise self.reader.error(line, "the row has no date. Fill it in, or remove the row.")
                problem = f"{cell[:QUOTED_LENGTH]!r} is not a date such as {_EXAMPLE_DATES}."
                raise self.reader.error(line, f"{problem} Correct it, or remove the row.")
            dates.append(date)

        has_day = [date.has_day for date in dates]
        if any(has_day) and not all(has_day):
            row = has_day.index(False)
            raise self.reader.error(self.lines[row], f"{cells[row]!r} has no day, as other dates do. Give it one.")
        return dates

    def _read_integers(self, column: int, parse: Callable[[str], int | None]) -> list[int]:
        """Return the number that `parse` finds in each cell of a column, and refuse a cell in which it finds none."""
        cells = self._cells(column)
        number_in_cell = {cell: parse(cell) for cell in set(cells)}
        numbers = []
        for line, cell in zip(self.lines, cells, strict=True):
            number = number_in_cell[cell]
            if number is None or not 0 <= number < _PART_LIMIT:
                problem = f"{cell[:QUOTED_LENGTH]!r} under {self._label(column)!r} is not part of a date."
                raise self.reader.error(line, f"{problem} Correct it, or remove the row.")
            numbers.append(number)
        return numbers

    def _dates_from_parts(self, year_column: int) -> tuple[list[str], list[WrittenDate]]:
        """Return each row's date as a text for messages, and as a `WrittenDate`, from the columns of its parts."""
        years = self._read_integers(year_column, parse_year)
        short_year = max(years) < 100
        crosses_century = 0 in years and 99 in years
        if short_year and "month" not in self.part_columns and not crosses_century:
            # These count the years of a study, from 0 or from 1. The calendar has no year 0.
            short_year = False
            if 0 in years:
                years = [year + 1 for year in years]

        months, days = self._read_months_and_days(years, short_year)
        texts = []
        dates = []
        for year, month, day in zip(years, months, days, strict=True):
            texts.append(f"{year:02}-{month:02}-{day:02}")
            dates.append(unambiguous_date(year, month, day, short_year=short_year))
        return texts, dates

    def _read_months_and_days(self, years: list[int], short_year: bool) -> tuple[list[int], list[int]]:
        """Return each row's month and its day of the month, with 1 for a part that the table lacks.

        With no column for the month, a column of days counts them from the start of the year. `years` has an entry
        for each row, of two digits if `short_year`.
        """
        month_column = self.part_columns.get("month")
        day_column = self.part_columns.get("day")
        if month_column is not None and day_column is not None:
            return self._read_integers(month_column, parse_month), self._read_integers(day_column, parse_integer)

        day_of_year_column = self.part_columns.get("day of the year", day_column)
        if day_of_year_column is not None:
            if short_year:
                years = [year + 2000 for year in years]
            return self._split_days_of_year(years, self._read_integers(day_of_year_column, parse_integer))

        ones = [1] * len(self.body)
        if month_column is not None:
            return self._read_integers(month_column, parse_month), ones
        return ones, ones

    def _split_days_of_year(self, years: list[int], days_of_year: list[int]) -> tuple[list[int], list[int]]:
        """Return each row's month and its day of the month, given its year and its day of that year, from 1."""
        has_leap_days = not _every_year_has_365_days(years, days_of_year)
        dates = []
        for line, year, day in zip(self.lines, years, days_of_year, strict=True):
            is_leap = calendar.isleap(year)
            year_length = 366 if is_leap else 365
            if not 1 <= day <= year_length:
                raise self.reader.error(line, f"{year} has no day {day}. Count the days of each year from 1.")
            year_with_same_months = 2000 if is_leap and has_leap_days else 2001
            dates.append(datetime.date(year_with_same_months, 1, 1) + datetime.timedelta(day - 1))
        return [date.month for date in dates], [date.day for date in dates]

    def _with_times_of_day(self, dates: list[WrittenDate]) -> list[WrittenDate]:
        """Return the dates with times of day from other columns, if dates repeat and have no times of their own."""
        if len(set(dates)) == len(dates) or any(date.time.seconds for date in dates):
            return dates
        time_columns = [column for column in self.spare_columns if self._mostly(column, parse_time)]
        times = self._read_times(time_columns[0]) if len(time_columns) == 1 else self._times_from_parts()
        if times is None:
            return dates
        return [date._replace(time=time) for date, time in zip(dates, times, strict=True)]

    def _read_times(self, column: int) -> list[TimeOfDay]:
        """Return the time of day in each cell of a column. Every row must have one."""
        times = []
        for line, cell in zip(self.lines, self._cells(column), strict=True):
            time = parse_time(cell)
            if time is None:
                problem = f"{cell[:QUOTED_LENGTH]!r} is not a time of day such as 14:30. Correct it."
                raise self.reader.error(line, problem)
            times.append(time)
        return times

    def _times_from_parts(self) -> list[TimeOfDay] | None:
        """Return each row's time of day, from the column of hours and any column of minutes.

        Return None if there is no column of hours, or if it has a value above 24.
        """
        if "hour" not in self.part_columns:
            return None
        hours = self._read_integers(self.part_columns["hour"], parse_integer)
        if max(hours) > 24:
            return None
        if "minute" in self.part_columns:
            minutes = self._read_integers(self.part_columns["minute"], parse_integer)
        else:
            minutes = [0] * len(hours)
        return [TimeOfDay(HOUR * hour + MINUTE * minute) for hour, minute in zip(hours, minutes, strict=True)]


def _every_year_has_365_days(years: list[int], days_of_year: list[int]) -> bool:
    """True if the table numbers its days as if there were no leap years.

    The evidence is that no row is on a day 366, and that day 365 of a leap year and day 1 of the next both have rows.
    """
    if max(days_of_year) != 365:
        return False
    dates = set(zip(years, days_of_year, strict=True))
    return any(day == 365 and calendar.isleap(year) and (year + 1, 1) in dates for year, day in dates)
