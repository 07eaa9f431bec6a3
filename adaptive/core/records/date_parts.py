"""Parsing a cell that holds only a year or a month, or that holds both in one number such as 199912 or 1999.917."""

import re

from adaptive.core.records.dates import MONTH_NUMBERS, parse_date
from adaptive.core.tabular.numbers import read_number

_LIKELY_YEARS = range(1500, 2301)
"""The whole numbers that count as years even if no heading says so. They cover old records and far projections."""

_SERIAL_DAYS = range(10_000, 80_000)
"""A spreadsheet's serial numbers for the days from 1927 to 2118."""

_MONTH_TOLERANCE = 0.07
"""How far from a whole month, in months, a decimal year may be. Two decimals, as in 1991.08, err by up to 0.06."""

_MAX_DIGITS = 18
"""The most digits of a whole number that are read. No date needs so many, and `int` refuses very long texts."""

_DECIMAL_YEAR = re.compile(r"\d{4}([.,]\d+)?")
_WINTER = re.compile(r"(?P<first>\d{4})[-/–](?P<second>\d\d|\d{4})")


def could_date_row(cell: str) -> bool:
    """True if a cell is a date, a year, or a year and a month, in any form that a record accepts."""
    if parse_date(cell) is not None:
        return True
    return is_likely_year(cell) or is_compact_month(cell) or parse_decimal_year(cell) is not None


def is_likely_year(cell: str) -> bool:
    """True if a cell could be a year even though its heading doesn't say so."""
    year = parse_year(cell)
    return year is not None and year in _LIKELY_YEARS


def is_compact_month(cell: str) -> bool:
    """True if a cell is a year and a month in six digits, such as 199912."""
    number = parse_integer(cell)
    if number is None:
        return False
    year, month = divmod(number, 100)
    return year in _LIKELY_YEARS and 1 <= month <= 12


def is_serial_day(cell: str) -> bool:
    """True if a cell could be a spreadsheet's serial number for a date, perhaps with a fraction of a day."""
    day = parse_integer(re.split("[.,]", cell)[0])
    return day is not None and day in _SERIAL_DAYS


def parse_integer(cell: str) -> int | None:
    """Return the whole number in a cell such as 12 or 12.0, or None."""
    if cell.isdecimal():
        return int(cell[:_MAX_DIGITS])
    try:
        value = read_number(cell, {"."})
    except ValueError:
        return None
    return int(value) if value.is_integer() else None


def parse_winter(cell: str) -> int | None:
    """Return the first year of a winter that is written as two years, such as 2001/02 or 2001-2002, or None."""
    match = _WINTER.fullmatch(cell)
    if match is None:
        return None
    year = int(match["first"])
    return year if str(year + 1).endswith(match["second"]) else None


def parse_year(cell: str) -> int | None:
    """Return the year in a cell that is a whole number or a season such as 2001/02, or None."""
    return parse_winter(cell) or parse_integer(cell)


def parse_month(cell: str) -> int | None:
    """Return the month in a cell that is a month's name or a whole number, or None. The range is not checked."""
    return MONTH_NUMBERS.get(cell.lower().rstrip(".")) or parse_integer(cell)


def parse_decimal_year(cell: str) -> int | None:
    """Return the number of months since the year 0 for a decimal year such as 1999.917.

    R writes the times of a monthly series in this form. Return None if the cell is not in this form, or is not close to
    a whole number of months.
    """
    if not _DECIMAL_YEAR.fullmatch(cell) or int(cell[:4]) not in _LIKELY_YEARS:
        return None
    months = 12 * float(cell.replace(",", "."))
    whole_months = round(months)
    return whole_months if abs(months - whole_months) < _MONTH_TOLERANCE else None
