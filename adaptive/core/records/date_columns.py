"""Finding the column, or the columns, that give a record's dates."""

import calendar
import datetime
import re
from collections.abc import Callable

import numpy as np

from adaptive.core.arrays import Array, thinned
from adaptive.core.errors import InputError, unknown
from adaptive.core.records.dates import MONTHS, Clock, Dates, WrittenDate, on_day, time_of_day, written
from adaptive.core.tabular.header import Found, Reader, folded, split
from adaptive.core.tabular.numbers import is_missing, read_number

SAMPLE = 40
"""What a column holds is judged from this many rows: enough that a few bad cells don't hide it."""
LIKELY_YEARS = range(1500, 2301)
"""Whole numbers under an unknown heading are years only here, from the longest records to the longest projections."""
SERIALS = range(10_000, 80_000)
"""A spreadsheet's numbers for the days from 1927 to 2118."""
ROUNDED_MONTH = 0.07
"""A year with two decimals, such as 1991.08, is within this many months of a whole one."""

_PARTS = {
    "year": r"years?|yr|y|yy|yyyy|jahr|année|annee|año|ano|anno|jaar|år|vuosi",
    "month": r"months?|mon|mo|mth|m|mm|monat|mois|mes|mês|mese|maand|månad|kuukausi|kk",
    "day": r"days?|dy|da|d|dd|dayofmonth|tag|jour|día|dia|giorno|dag|päivä|pv",
    "day of the year": r"doy|yday|jday|dayofyear|julian|julianday",
    "hour": r"hours?|hr|h|hh",
    "minute": r"minutes?|mi",
}
_INITIALS = re.compile(r"y+|m+|d+|h", re.IGNORECASE)
_DECIMAL_YEAR = re.compile(r"\d{4}([.,]\d+)?")
_WINTER = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")
_FORMS = "2020-01-31, 31/01/2020, 31 Jan 2020, 2020-01 or 2020"


def _whole(cell: str) -> int | None:
    if cell.isdecimal():
        return int(cell[:18])
    try:
        value = read_number(cell, {"."})
    except ValueError:
        return None
    return int(value) if value.is_integer() else None


def _winter(cell: str) -> int | None:
    """The first year of a season such as 2001/02."""
    match = _WINTER.fullmatch(cell)
    return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None


def _year(cell: str) -> int | None:
    return _winter(cell) or _whole(cell)


def _month(cell: str) -> int | None:
    return MONTHS.get(cell.lower().rstrip(".")) or _whole(cell)


def _is_likely_year(cell: str) -> bool:
    return (_year(cell) or 0) in LIKELY_YEARS


def _is_compact_month(cell: str) -> bool:
    year, month = divmod(_whole(cell) or 0, 100)
    return year in LIKELY_YEARS and 1 <= month <= 12


def _twelfths(cell: str) -> int | None:
    """The months since the year 0 in a year with a fraction, as R gives the times of a monthly series."""
    if not _DECIMAL_YEAR.fullmatch(cell):
        return None
    months = 12 * float(cell.replace(",", "."))
    return round(months) if abs(months - round(months)) < ROUNDED_MONTH and int(cell[:4]) in LIKELY_YEARS else None


def is_date(cell: str) -> bool:
    """Whether a cell could date a row, alone or with others."""
    return written(cell) is not None or _is_likely_year(cell) or _is_compact_month(cell) or bool(_twelfths(cell))


class DateColumns:
    """The dates of a table's rows. `taken` are the positions of its values, and `order` is one of ORDERS or None."""

    def __init__(self, reader: Reader, found: Found, taken: set[int], order: str | None) -> None:
        self.reader = reader
        self.header = found.header
        self.body = found.body
        self.order = order
        self.lines = [row.line for row in self.body]
        self.sample = [self.body[row].cells for row in thinned(len(self.body), SAMPLE)]
        width = min(len(self.header.cells), *(len(row.cells) for row in self.body))
        self.free = [i for i in range(width) if i not in taken]
        self.parts: dict[str, int] = {}
        for part, words in _PARTS.items():
            among = range(width) if part == "year" else self.free  # A model may read the year too.
            named = [i for i in among if re.fullmatch(words, folded(split(self.header.cells[i])[0]))]
            if usable := [i for i in named if self._mostly(i, _month if part == "month" else _year)]:
                self.parts[part] = max(usable, key=lambda i: (i in self.free, len(self.header.cells[i])))
        initials = {part for part, i in self.parts.items() if _INITIALS.fullmatch(self.header.cells[i])}
        if "year" not in initials and not {"month", "day"} <= self.parts.keys():  # Then m may be males, or mm the rain.
            self.parts = {part: i for part, i in self.parts.items() if part not in initials}
        if self.parts.get("year") in taken and not self._mostly(self.parts["year"], _is_likely_year):
            del self.parts["year"]

    def moments(self, heading: str | None) -> tuple[Array, list[str]]:
        """Each row's seconds since 1970, and notes. `heading` chooses among several columns."""
        choices = self._choices() if heading is None else [self._chosen(heading)]
        if len(choices) == 1:
            return self._read(choices[0])
        names = [self._name(i) for i in choices]
        several = self.reader.error(
            self.header.line,
            f"the dates could be those of {' or '.join(names)}. Choose one, as in dates={names[0]}, "
            "or remove the others.",
        )
        try:
            first, *others = map(self._read, choices)
        except InputError:
            raise several from None
        if any(not np.array_equal(first[0], other[0]) for other in others):
            raise several
        return first

    def _name(self, column: int) -> str:
        return repr(self.header.cells[column] or f"column {column + 1}")

    def _cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.body]

    def _mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether the test passes, or gives a number, for at least half of a column's cells."""
        results = [test(cells[column]) for cells in self.sample if not is_missing(cells[column])]
        passed = sum(result is not None and result is not False for result in results)
        return passed > 0 and 2 * passed >= len(results)

    def _holds_dates(self, column: int) -> bool:
        return self._mostly(column, written) and not all(map(_winter, self._cells(column)))

    def _chosen(self, heading: str) -> int:
        names = [cell or f"column {i + 1}" for i, cell in enumerate(self.header.cells)]
        for i, name in enumerate(names):
            if folded(heading) in (folded(name), folded(split(name)[0])):
                return i
        problem = unknown("order or column of dates", heading, ["day-first", "month-first", *names])
        raise self.reader.error(self.header.line, str(problem))

    def _choices(self) -> list[int]:
        """The columns that could date the rows. A year's stands for those of the month and day too."""
        dated = [i for i in self.free if self._holds_dates(i)]
        if "year" in self.parts:
            dated.append(self.parts["year"])
        if not dated:
            tests = (_is_likely_year, _is_compact_month, _twelfths)
            dated = [i for i in self.free if any(self._mostly(i, test) for test in tests)]
        if not dated:
            raise self._no_dates()
        if len(dated) == 1:
            return dated
        counts = {i: self._different(i) for i in dated}  # A column that repeats itself, such as a season, can't serve.
        return [i for i in dated if 2 * counts[i] > max(counts.values())]

    def _different(self, column: int) -> int:
        together = self.parts.values() if column == self.parts.get("year") else [column]
        return len(set(zip(*map(self._cells, together), strict=True)))

    def _no_dates(self) -> InputError:
        for i in self.free:
            if self._mostly(i, lambda cell: (_whole(re.split("[.,]", cell)[0]) or 0) in SERIALS):
                return self.reader.error(
                    self.lines[0],
                    f"there are no dates. If {self.body[0].cells[i]!r} under {self._name(i)} is a spreadsheet's "
                    "serial number, it counts from 1900 or from 1904. Format that column as dates, and save it again.",
                )
        return self.reader.error(
            self.lines[0],
            f"there is no date among {', '.join(map(repr, self.body[0].cells[:8]))}. A record needs a column of dates "
            f"such as {_FORMS}, or columns headed year, month and day.",
        )

    def _read(self, column: int) -> tuple[Array, list[str]]:
        cells = self._cells(column)
        notes = []
        if self._holds_dates(column):
            said = [self._parsed(line, cell) for line, cell in zip(self.lines, cells, strict=True)]
            self._refuse_lone_months(cells, said)
        elif self._mostly(column, _is_compact_month):
            said = [on_day(*divmod(n, 100), 1, Clock(), has_day=False) for n in self._numbers(column, _whole)]
        elif self._mostly(column, _twelfths) and any((_twelfths(cell) or 0) % 12 for cell in set(cells)):
            months = self._numbers(column, _twelfths)
            said = [on_day(n // 12, n % 12 + 1, 1, Clock(), has_day=False) for n in months]
            notes.append(f"{self.reader.source}: {self._name(column)} is read as years and twelfths of a year.")
        else:
            cells, said = self._assembled(column)
            if column != self.parts.get("year"):
                notes.append(f"{self.reader.source}: the years are taken from {self._name(column)}.")
        moments, remarks = Dates(self.reader, self.lines, cells, self._timed(said)).moments(self.order)
        return moments, notes + remarks

    def _parsed(self, line: int, cell: str) -> WrittenDate:
        if (said := written(cell)) is not None:
            return said
        if is_missing(cell):
            raise self.reader.error(line, "the row has no date. Fill it in, or remove the row.")
        raise self.reader.error(line, f"{cell[:60]!r} is not a date such as {_FORMS}. Correct it, or remove the row.")

    def _refuse_lone_months(self, cells: list[str], said: list[WrittenDate]) -> None:
        has_day = [one.has_day for one in said]
        if any(has_day) and not all(has_day):
            row = has_day.index(False)
            raise self.reader.error(self.lines[row], f"{cells[row]!r} has no day, as other dates do. Give it one.")

    def _numbers(self, column: int, read: Callable[[str], int | None]) -> list[int]:
        cells = self._cells(column)
        known = {cell: read(cell) for cell in set(cells)}
        numbers = []
        for line, cell in zip(self.lines, cells, strict=True):
            if (number := known[cell]) is None or not 0 <= number < 10**6:
                problem = f"{cell[:60]!r} under {self._name(column)} is not part of a date."
                raise self.reader.error(line, f"{problem} Correct it, or remove the row.")
            numbers.append(number)
        return numbers

    def _assembled(self, column: int) -> tuple[list[str], list[WrittenDate]]:
        """Dates from a column of years and any for the month and day. With no month, a day is one of the year."""
        years = self._numbers(column, _year)
        ones = [1] * len(self.body)
        short = max(years) < 100
        if short and "month" not in self.parts and not {0, 99} <= set(years):  # The years of a study, from 0 or 1.
            years = [year + (0 in years) for year in years]
            short = False
        day = self.parts.get("day")
        if "month" in self.parts and (day is not None or "day of the year" not in self.parts):
            months = self._numbers(self.parts["month"], _month)
            days = ones if day is None else self._numbers(day, _whole)
        elif (day := self.parts.get("day of the year", day)) is not None:
            months, days = self._within_years([year + 2000 * short for year in years], self._numbers(day, _whole))
        else:
            months = ones
            days = ones
        dates = list(zip(years, months, days, strict=True))
        midnight = Clock()
        cells = [f"{year:02}-{month:02}-{day:02}" for year, month, day in dates]
        return cells, [on_day(*date, midnight, short) for date in dates]

    def _within_years(self, years: list[int], days: list[int]) -> tuple[list[int], list[int]]:
        """Months and their days. If a leap year ends on day 365 and none has a day 366, no year has a 29 February."""
        pairs = set(zip(years, days, strict=True))
        leapless = max(days) == 365 and any(calendar.isleap(y) and (y + 1, 1) in pairs for y, d in pairs if d == 365)
        dates = []
        for line, year, day in zip(self.lines, years, days, strict=True):
            if not 1 <= day <= 365 + calendar.isleap(year):
                raise self.reader.error(line, f"{year} has no day {day}. Count the days of each year from 1.")
            like = 2000 if calendar.isleap(year) and not leapless else 2001
            dates.append(datetime.date(like, 1, 1) + datetime.timedelta(day - 1))
        return [date.month for date in dates], [date.day for date in dates]

    def _timed(self, said: list[WrittenDate]) -> list[WrittenDate]:
        """With the time of day from another column, where the dates alone repeat."""
        if len(set(said)) == len(said) or any(one.clock.seconds for one in said):
            return said
        columns = [i for i in self.free if self._mostly(i, time_of_day)]
        if len(columns) == 1:
            clocks = []
            for line, cell in zip(self.lines, self._cells(columns[0]), strict=True):
                if (clock := time_of_day(cell)) is None:
                    raise self.reader.error(line, f"{cell[:60]!r} is not a time of day such as 14:30. Correct it.")
                clocks.append(clock)
        elif "hour" in self.parts and max(hours := self._numbers(self.parts["hour"], _whole)) <= 24:
            minutes = self._numbers(self.parts["minute"], _whole) if "minute" in self.parts else [0] * len(hours)
            clocks = [Clock(3600 * hour + 60 * minute) for hour, minute in zip(hours, minutes, strict=True)]
        else:
            return said
        return [one._replace(clock=clock) for one, clock in zip(said, clocks, strict=True)]
