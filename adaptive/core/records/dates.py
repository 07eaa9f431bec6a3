"""Parsing the date or the time of day in one cell, as people and spreadsheets write it.

A "reading" of a date is its (year, month, day) if its numbers are taken in one order, such as day-first. A cell such as
01/02/03 has several readings. `timestamps.py` chooses among them, by looking at all the rows.
"""

import re
import unicodedata
from typing import NamedTuple

ORDERS = ("day-first", "month-first", "year-first")
"""The orders in which the three numbers of a date such as 01/02/03 can be read."""

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = range(len(ORDERS))
"""Positions in `ORDERS`."""

MINUTE = 60
"""Seconds in a minute."""

HOUR = 3600
"""Seconds in an hour."""

DAY = 86_400
"""Seconds in a day."""

MONTH_NAMES = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)

MONTH_NUMBERS = {
    spelling: number for number, name in enumerate(MONTH_NAMES, 1) for spelling in (name[:3], name[:4], name)
}
"""Each month's number from 1, under its name and its abbreviations: "sep", "sept" and "september" give 9."""

YEAR_FIRST_DATE = re.compile(r"(?P<year>\d{4})(?P<mark>[-/. ]) ?(?P<month>\d\d?)(?P=mark) ?(?P<day>\d\d?)\.?")
"""A date such as 2020-01-31 or 2020/1/31, whose order is not in doubt."""

ANY_ORDER_DATE = re.compile(r"(?P<first>\d\d?)(?P<mark>[-/. ]) ?(?P<second>\d\d?)(?P=mark) ?(?P<third>\d{4}|\d\d)\.?")
"""A date such as 01/02/2020 or 01.02.20, which could be in more than one order."""

_COMPACT_DATE = re.compile(
    r"(?=\d{8}(?!\d)|19|20)(?P<year>[12]\d{3})(?P<month>[01]\d)(?P<day>[0-3]\d)"
    r"(?:t?(?P<hour>[0-2]\d)(?:(?P<minute>[0-5]\d)(?P<second>[0-5]\d)?)?(?P<zone>z)?)?(?:\.0+)?"
)
"""A date such as 20200131 or 20200131T1430. With over eight digits in a row, the year must start with 19 or 20."""

_YEAR_MONTH = re.compile(r"(?P<year>\d{4})[-/m](?P<month>\d\d?)")
_MONTH_YEAR = re.compile(r"(?P<month>\d\d?)[-/](?P<year>\d{4})")

_TIME_PATTERN = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?:(?P<am_pm>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)?"
)
_TIME = re.compile(_TIME_PATTERN)
_DATE_AND_TIME = re.compile(rf"(?P<date>.+?)(?:t|,? |_){_TIME_PATTERN}")
_UTC_OFFSET = re.compile(r"(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?$")

_LEADING_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_ORDINAL_SUFFIX = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b(?: of)?")
_WORD_OR_NUMBER = re.compile(r"[^\W\d]+|\d+")
_DASHES_TO_HYPHENS = str.maketrans("‐‑–−", "----")

YearMonthDay = tuple[int, int, int]


class TimeOfDay(NamedTuple):
    """A time on a local clock. The default is midnight."""

    seconds: int = 0
    """Seconds since midnight."""
    utc_offset: int | None = None
    """Seconds by which the clock is ahead of UTC, or None if the cell doesn't say."""


MIDNIGHT = TimeOfDay()


class WrittenDate(NamedTuple):
    """The date in one row as it was written. Its order and its century are decided later, from all the rows."""

    readings: tuple[YearMonthDay | None, ...]
    """The (year, month, day) for each of `ORDERS`, or None for an order that the date's written form rules out.

    A reading is not checked against the calendar, so it may be a date such as 31 February.
    """
    time: TimeOfDay = MIDNIGHT
    short_year: bool = False
    """True if the year has only two digits."""
    has_day: bool = True
    """False if only a year and a month were written. The readings are then the 1st of that month."""


def unambiguous_date(
    year: int, month: int, day: int, time: TimeOfDay = MIDNIGHT, short_year: bool = False
) -> WrittenDate:
    """Return a date that has the same reading in every order."""
    return WrittenDate(((year, month, day),) * len(ORDERS), time, short_year)


def month_without_day(year: int, month: int, time: TimeOfDay = MIDNIGHT, short_year: bool = False) -> WrittenDate:
    """Return the date of a row that gives only its year and month."""
    return WrittenDate(((year, month, 1),) * len(ORDERS), time, short_year, has_day=False)


def parse_time(cell: str) -> TimeOfDay | None:
    """Return the time in a cell that has a time of day and no date, or None for any other cell."""
    match = _TIME.fullmatch(_normalise(cell))
    return _time_in_match(match) if match else None


def parse_date(cell: str) -> WrittenDate | None:
    """Return the date in a cell that is written as a date, or as a year and a month. Return None for any other cell."""
    text = _normalise(cell)
    time: TimeOfDay | None = MIDNIGHT
    match = _DATE_AND_TIME.fullmatch(text) if ":" in text else None
    if match:
        text = match["date"]
        time = _time_in_match(match)
    if time is None:
        return None

    if match := YEAR_FIRST_DATE.fullmatch(text):
        return unambiguous_date(int(match["year"]), int(match["month"]), int(match["day"]), time)
    if match := ANY_ORDER_DATE.fullmatch(text):
        return _date_in_any_order(match, time)
    if match := _COMPACT_DATE.fullmatch(text):
        if match["hour"]:
            time = _time_in_match(match)
        if time is None:
            return None
        return unambiguous_date(int(match["year"]), int(match["month"]), int(match["day"]), time)
    if match := _YEAR_MONTH.fullmatch(text) or _MONTH_YEAR.fullmatch(text):
        return month_without_day(int(match["year"]), int(match["month"]), time)
    return _date_with_month_name(text, time)


def _normalise(cell: str) -> str:
    """Return a cell in lower case, with plain digits and hyphens."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES_TO_HYPHENS)
    return cell.lower()


def _time_in_match(match: re.Match[str]) -> TimeOfDay | None:
    """Return the time in a match's groups `hour`, `minute`, `second`, `zone` and any `am_pm`; None if out of range."""
    hours = int(match["hour"])
    minutes = int(match["minute"] or 0)
    seconds = int(match["second"] or 0)
    am_pm = match["am_pm"] if "am_pm" in match.re.groupindex else None
    last_hour = 12 if am_pm else 24
    if hours > last_hour or minutes > 59 or seconds > 59:
        return None
    if am_pm:
        hours %= 12
    if am_pm == "p":
        hours += 12
    return TimeOfDay(HOUR * hours + MINUTE * minutes + seconds, _utc_offset(match["zone"]))


def _utc_offset(zone: str | None) -> int | None:
    """Return the seconds by which a zone such as "z" or "+01:00" is ahead of UTC, or None if there is no zone."""
    if not zone:
        return None
    match = _UTC_OFFSET.search(zone)
    if match is None:
        return 0
    seconds = HOUR * int(match["hours"]) + MINUTE * int(match["minutes"] or 0)
    return seconds if match["sign"] == "+" else -seconds


def _date_in_any_order(match: re.Match[str], time: TimeOfDay) -> WrittenDate:
    """Return the readings of a match of `ANY_ORDER_DATE`."""
    first = int(match["first"])
    second = int(match["second"])
    third = int(match["third"])
    short_year = len(match["third"]) == 2
    day_first = (third, second, first)
    month_first = (third, first, second)
    year_first = (first, second, third) if short_year and len(match["first"]) == 2 else None
    return WrittenDate((day_first, month_first, year_first), time, short_year)


def _date_with_month_name(text: str, time: TimeOfDay) -> WrittenDate | None:
    """Return the date in a lower-case text whose month is a word, such as "sunday, 31st january 2021", or None."""
    text = _LEADING_WEEKDAY.sub("", text)
    words = _WORD_OR_NUMBER.findall(_ORDINAL_SUFFIX.sub("", text))
    months = [MONTH_NUMBERS[word] for word in words if word in MONTH_NUMBERS]
    numerals = [word for word in words if word.isdecimal()]
    if len(months) != 1 or len(words) != len(numerals) + 1:
        return None

    month = months[0]
    digit_counts = [len(numeral) for numeral in numerals]
    numbers = [
        int(numeral[:4]) for numeral in numerals
    ]  # No form below has longer ones, and `int` limits their length.
    if digit_counts == [4]:  # Jan 2020
        return month_without_day(numbers[0], month, time)
    if digit_counts == [2] and words[0] in MONTH_NUMBERS:  # Jan-20
        return month_without_day(numbers[0], month, time, short_year=True)
    if digit_counts in ([4, 1], [4, 2]):  # 2020 Jan 5
        return unambiguous_date(numbers[0], month, numbers[1], time)
    if digit_counts in ([1, 4], [2, 4]):  # 5 Jan 2020, or Jan 5, 2020
        return unambiguous_date(numbers[1], month, numbers[0], time)
    if digit_counts in ([1, 2], [2, 2]):  # 05-Jan-20
        year_last = (numbers[1], month, numbers[0])
        year_first = (numbers[0], month, numbers[1])
        return WrittenDate((year_last, year_last, year_first), time, short_year=True)
    return None
