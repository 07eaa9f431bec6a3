"""Dates and times of day as people and spreadsheets write them."""

import calendar
import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError
from adaptive.core.tabular.header import Reader

ORDERS = ("day-first", "month-first", "year-first")
DAY = 86_400
"""In seconds, which is what moments are counted in."""
HALF_CENTURY = 50
"""Two-digit years that span more than this could be in another order. A last year below it is taken for 20xx."""

_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:end]: number for number, name in enumerate(_NAMES.split(), 1) for end in (3, 4, None)}

_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)? ?(z|utc|gmt|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)?"
_CLOCK_ALONE = re.compile(_CLOCK)
_WITH_CLOCK = re.compile(rf"(.+?)(?:t|,? |_){_CLOCK}")
_OFFSET = re.compile(r"([+-])(\d\d?):?(\d\d)?$")
_ISO = re.compile(r"(\d{4})([-/. ]) ?(\d\d?)\2 ?(\d\d?)\.?")
_COMPACT = re.compile(
    r"(?=\d{8}(?!\d)|19|20)([12]\d{3})([01]\d)([0-3]\d)(?:t?([0-2]\d)(?:([0-5]\d)([0-5]\d)?)?(z)?)?(?:\.0+)?"
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_YEAR_MONTH = re.compile(r"(?P<year>\d{4})[-/m](?P<month>\d\d?)")
_MONTH_YEAR = re.compile(r"(?P<month>\d\d?)[-/](?P<year>\d{4})")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b(?: of)?")
_WORDS = re.compile(r"[^\W\d]+|\d+")
_DASHES = str.maketrans("‐‑–−", "----")

Day = tuple[int, int, int]


class Clock(NamedTuple):
    """Seconds since midnight, and those by which the clock is ahead of UTC if it says so."""

    seconds: int = 0
    offset: int | None = None


class WrittenDate(NamedTuple):
    """What a cell says. `readings` has a year, month and day for each of ORDERS, or None, and they may not exist."""

    readings: tuple[Day | None, ...]
    clock: Clock = Clock()
    short_year: bool = False
    has_day: bool = True


def _plain(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_DASHES)).lower()


def _clock(hour: str, minute: str | None, second: str | None, half: str | None, zone: str | None) -> Clock | None:
    hours = int(hour)
    minutes = int(minute or 0)
    seconds = int(second or 0)
    if minutes > 59 or seconds > 59 or hours > (12 if half else 24):
        return None
    if half:
        hours = hours % 12 + (12 if half == "p" else 0)
    offset = 0 if zone else None
    if zone and (ahead := _OFFSET.search(zone)):
        offset = (3600 * int(ahead[2]) + 60 * int(ahead[3] or 0)) * (1 if ahead[1] == "+" else -1)
    return Clock(3600 * hours + 60 * minutes + seconds, offset)


def time_of_day(cell: str) -> Clock | None:
    """The time in a cell that has no date."""
    match = _CLOCK_ALONE.fullmatch(_plain(cell))
    return _clock(*match.groups()) if match else None


def on_day(
    year: int, month: int, day: int, clock: Clock, short_year: bool = False, has_day: bool = True
) -> WrittenDate:
    """A date that reads the same in every order."""
    return WrittenDate(((year, month, day),) * len(ORDERS), clock, short_year, has_day)


def written(cell: str) -> WrittenDate | None:
    """A cell that has the form of a date, or of a year and month."""
    text = _plain(cell)
    clock: Clock | None = Clock()
    if ":" in text and (match := _WITH_CLOCK.fullmatch(text)):
        text = match[1]
        clock = _clock(*match.groups()[1:])
    if clock is None:
        return None
    if match := _ISO.fullmatch(text):
        return on_day(int(match[1]), int(match[3]), int(match[4]), clock)
    if match := _YEAR_LAST.fullmatch(text):
        first = int(match[1])
        second = int(match[3])
        last = int(match[4])
        short = len(match[4]) == 2
        year_first = (first, second, last) if short and len(match[1]) == 2 else None
        return WrittenDate(((last, second, first), (last, first, second), year_first), clock, short)
    if match := _COMPACT.fullmatch(text):
        clock = _clock(match[4], match[5], match[6], None, match[7]) if match[4] else clock
        return on_day(int(match[1]), int(match[2]), int(match[3]), clock) if clock else None
    if match := _YEAR_MONTH.fullmatch(text) or _MONTH_YEAR.fullmatch(text):
        return on_day(int(match["year"]), int(match["month"]), 1, clock, has_day=False)
    return _with_name(text, clock)


def _with_name(text: str, clock: Clock) -> WrittenDate | None:
    """A date whose month is a word. In 05-Jan-20 the year is last, as spreadsheets write it, unless it is said not."""
    words = _WORDS.findall(_ORDINAL.sub("", _WEEKDAY.sub("", text)))
    months = [MONTHS[word] for word in words if word in MONTHS]
    digits = [word for word in words if word.isdecimal()]
    if len(months) != 1 or len(words) != len(digits) + 1:
        return None
    sizes = [len(word) for word in digits]
    numbers = [int(word[:4]) for word in digits]
    month = months[0]
    if sizes == [4] or (sizes == [2] and words[0] in MONTHS):
        return on_day(numbers[0], month, 1, clock, short_year=sizes == [2], has_day=False)
    if sizes in ([4, 1], [4, 2]):
        return on_day(numbers[0], month, numbers[1], clock)
    if sizes in ([1, 4], [2, 4]):
        return on_day(numbers[1], month, numbers[0], clock)
    if sizes in ([1, 2], [2, 2]):
        usual = (numbers[1], month, numbers[0])
        return WrittenDate((usual, usual, (numbers[0], month, numbers[1])), clock, short_year=True)
    return None


def iso(moments: Array) -> list[str]:
    """Seconds since 1970 as ISO dates, with times of day if any of them has one."""
    precision = "s" if (moments % 60).any() else "m" if (moments % DAY).any() else "D"
    return list(moments.astype("M8[s]").astype(f"M8[{precision}]").astype(str).tolist())


def _exists(day: Day | None, short_year: bool) -> bool:
    if day is None:
        return False
    try:
        datetime.date(day[0] + 2000 * short_year, day[1], day[2])
    except ValueError:
        return False
    return True


def _in_words(day: Day | None) -> str:
    assert day is not None
    return f"{day[2]} {_NAMES.split()[day[1] - 1].title()} {day[0]:02}"


class Dates(NamedTuple):
    """The dates of some rows: their lines, their cells, and what those say."""

    reader: Reader
    lines: Sequence[int]
    cells: Sequence[str]
    said: Sequence[WrittenDate]

    def moments(self, order: str | None) -> tuple[Array, list[str]]:
        """Each row's seconds since 1970 by the record's own clock, and notes on what was assumed."""
        which = self._order(order)
        years, months, days = np.array([one.readings[which] for one in self.said]).T
        short = np.array([one.short_year for one in self.said])
        notes = []
        if short.any():
            years[short] = self._centuries(years, months, short)
            notes.append(
                f"{self.reader.source} has years of two digits, which are read as {years[short].min()} to "
                f"{years[short].max()}."
            )
        firsts = ((years - 1970) * 12 + months - 1).astype("M8[M]").astype("M8[D]").astype(np.int64)
        return self._on_one_clock((firsts + days - 1) * DAY), notes

    def _quoted(self, row: int) -> str:
        return f"{self.cells[row]!r} on {self.reader.place} {self.lines[row]}"

    def _order(self, given: str | None) -> int:
        """The position in ORDERS of the one order that reads every row."""
        if all(one.readings[0] == one.readings[1] == one.readings[2] for one in self.said):
            given = ORDERS[0]
        failures = {which: self._first_unread(which) for which in ([ORDERS.index(given)] if given else range(3))}
        possible = [which for which, row in failures.items() if row is None]
        if not possible:
            raise self._unreadable({which: row for which, row in failures.items() if row is not None})
        if possible[0] == 0 and all(re.search("[a-z]{3}", cell[:9].lower()) for cell in self.cells):
            return 0
        for other in possible[1:]:
            for row, one in enumerate(self.said):
                if one.readings[possible[0]] != one.readings[other]:
                    readings = dict.fromkeys(_in_words(one.readings[which]) for which in possible)
                    options = " or ".join(f'dates="{ORDERS[which]}"' for which in possible)
                    problem = f"{self.cells[row]!r} could be {' or '.join(readings)}, and no row settles it."
                    raise self.reader.error(self.lines[row], f"{problem} Give {options}.")
        self._refuse_half_converted(possible[0])
        return possible[0]

    def _first_unread(self, which: int) -> int | None:
        return next(
            (row for row, one in enumerate(self.said) if not _exists(one.readings[which], one.short_year)), None
        )

    def _unreadable(self, failures: dict[int, int]) -> InputError:
        for row, one in enumerate(self.said):
            if not any(_exists(day, one.short_year) for day in one.readings):
                return self.reader.error(self.lines[row], f"there is no such date as {self.cells[row]!r}. Correct it.")
        if len(failures) == 1:
            [(which, row)] = failures.items()
            problem = f'{self.cells[row]!r} is not {ORDERS[which]}. Correct it, or leave out dates="{ORDERS[which]}".'
            return self.reader.error(self.lines[row], problem)
        return self.reader.error(
            -1,
            f"the dates are in mixed orders: {self._quoted(failures[1])} is not month-first, and "
            f"{self._quoted(failures[0])} is not day-first. Write them all in one order, or as 2020-01-31.",
        )

    def _refuse_half_converted(self, which: int) -> None:
        """A spreadsheet that expects the other order swaps day and month where it can, and keeps the rest as text."""
        converted = [row for row, cell in enumerate(self.cells) if _ISO.match(cell)]
        if not converted or len(converted) == len(self.cells):
            return
        kept = [row for row, cell in enumerate(self.cells) if _YEAR_LAST.match(cell)]
        days = np.array([one.readings[which] for one in self.said])[:, 2]
        if len(kept) > 1 and days[converted].max() <= 12 < days[kept].min():
            raise self.reader.error(
                -1,
                f"dates up to the 12th are like {self._quoted(converted[0])}, and later ones like "
                f"{self._quoted(kept[0])}. A spreadsheet may have swapped the day and month of the first kind. "
                "Check them, and write all dates in one form.",
            )

    def _centuries(self, years: Array, months: Array, short: Array) -> Array:
        """Two-digit years in full: as close together as can be, and near any that are written in full."""
        row = int(short.argmax())
        if not self.said[row].has_day and np.ptp(years) and np.median(np.abs(np.diff(months))) == 0:
            problem = f"{self.cells[row]!r} could be a month and a year, or a month and a day."
            raise self.reader.error(self.lines[row], f"{problem} Write the years with four digits.")
        seen = np.unique(years % 100)
        spaces = np.diff(seen, append=seen[0] + 100)
        if spaces.max() < 100 - HALF_CENTURY:
            problem = f"the century of {self.cells[row]!r} can't be told, since the years span over {HALF_CENTURY}."
            raise self.reader.error(self.lines[row], f"{problem} Write them with four digits.")
        last = int(seen[spaces.argmax()])
        if short.all():
            last += 2000 if last < HALF_CENTURY else 1900
        else:
            known = int(years[~short].max())
            last = known + (last - known) % 100
        full: Array = last - (last - years[short]) % 100
        for row, year in zip(np.flatnonzero(short).tolist(), full.tolist(), strict=True):
            if year % 100 == 0 and not calendar.isleap(year) and (year % 100, 2, 29) in self.said[row].readings:
                raise self.reader.error(self.lines[row], f"{year} has no 29 February. Write the year in full.")
        return full

    def _on_one_clock(self, midnights: Array) -> Array:
        """Where offsets differ, as in summer time, the first row's applies, unless all rows are at one time of day."""
        seconds = np.array([one.clock.seconds for one in self.said])
        local: Array = midnights + seconds
        offsets = [one.clock.offset for one in self.said]
        if len(set(offsets) - {None}) < 2 or not np.ptp(seconds):
            return local
        if None in offsets:
            row = offsets.index(None)
            problem = f"{self.cells[row]!r} has no offset from UTC, and those of other rows differ. Give it one."
            raise self.reader.error(self.lines[row], problem)
        universal = local - np.array(offsets)
        return np.asarray(universal + offsets[int(universal.argmin())])
