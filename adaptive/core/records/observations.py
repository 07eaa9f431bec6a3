"""The dated values in a record's table, with NaN where one is missing.

A "code" is a number, such as -999, that a file writes in place of a missing value.
"""

import math
import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.records.date_columns import DateColumns, sample_rows
from adaptive.core.records.reader import RecordReader
from adaptive.core.records.timestamps import iso_dates
from adaptive.core.tabular.header import NO_LINE, Row, TableRows, is_scaled_unit, parts_in_whole, split_heading
from adaptive.core.tabular.numbers import (
    PERCENT_SIGNS,
    QUOTED_LENGTH,
    ShareCell,
    decimal_marks_in_file,
    is_missing,
    is_number,
    read_number,
)

_CERTAIN_CODE = re.compile(r"-9{3,}(\.9+)?|-99\.9+")
"""Numbers that always stand for a missing value, such as -999 and -99.9."""

_POSSIBLE_CODE = re.compile(r"-99|-?9{2,}\.99+|-9\.99|999\.9|9{4,}(\.9+)?|-3276[78]|1e\+20|9\.9692\d*e\+36")
"""Numbers that may stand for a missing value or be real: runs of nines, and the fill values of binary formats."""

_SMALLEST_CODE = 9.99
"""The smallest absolute value of any code above. Smaller values are not compared with the patterns, to save time."""

_CODE_DISTANCE_RATIO = 2
"""A match of `_POSSIBLE_CODE` counts as missing if it is over this many times as large as any real value of its sign.

A lower ratio would discard more real extremes, and a higher one would read more codes as data.
"""


class Observations(NamedTuple):
    """A record's rows, in order of date and with each date once."""

    timestamps: Array
    """(rows,): seconds since the start of 1970."""
    values: Array
    """(rows, names): NaN where a value is missing."""
    lines: Array
    """(rows,): each row's line in the source, or `NO_LINE` for a row that was inserted in a gap."""

    def select(self, rows: Array) -> "Observations":
        """Return the rows that a mask or an array of positions picks out."""
        return Observations(self.timestamps[rows], self.values[rows], self.lines[rows])


def read_observations(
    table: TableRows, reader: RecordReader, order: str | None, date_heading: str | None
) -> Observations:
    """Return the dates in a table, and the values in the reader's columns. Assumptions are added to `reader.notes`.

    `order` is one of `dates.ORDERS`, and `date_heading` is the heading of the dates. Each is None unless the user
    stated it.
    """
    columns = {name: _find_column(table.header, heading, reader) for name, heading in reader.headings.items()}
    if table.delimiter == " ":
        _refuse_shifted_cells(table, reader)
    reader.pad_rows(table)
    last_column = len(table.header.cells) - 1
    if table.delimiter == "," and last_column not in columns.values():
        _refuse_decimal_commas(table, reader)

    timestamps, notes = DateColumns(reader, table, set(columns.values()), order).timestamps(date_heading)
    reader.notes += notes

    lines = np.array([row.line for row in table.body])
    all_cells = [row.cells[column] for column in columns.values() for row in table.body]
    decimal_marks = decimal_marks_in_file(all_cells, table.delimiter)
    values = []
    for name, column in columns.items():
        value_column = _ValueColumn(reader, name, [row.cells[column] for row in table.body], lines)
        value_column.check_unit(_unit_of(table, column))
        values.append(value_column.read(decimal_marks))
    return _sort_by_date(Observations(timestamps, np.column_stack(values), lines), reader)


def _find_column(header: Row, heading: str, reader: RecordReader) -> int:
    """Return the position of the one column with a wanted heading. An exact match is preferred to a loose one."""
    loose_matches = [column for column, cell in enumerate(header.cells) if heading in reader.matches(cell)]
    if not loose_matches:
        raise reader.unknown_column_error(header.line, heading, header.cells)
    exact_matches = [column for column in loose_matches if header.cells[column] == heading]
    matches = exact_matches or loose_matches
    if len(matches) > 1:
        listed = " and ".join(repr(header.cells[column]) for column in matches)
        remedy = 'Rename one, or give columns={"name": "its exact heading"}.'
        raise reader.error(header.line, f"there are several columns for {heading}: {listed}. {remedy}")
    return matches[0]


def _unit_of(table: TableRows, column: int) -> str:
    """Return a column's unit, from its heading and from the row of units. It is empty if neither gives one."""
    _, unit = split_heading(table.header.cells[column])
    if table.units and table.units_are_aligned and column < len(table.units.cells):
        unit += f" {table.units.cells[column]}"
    return unit.strip()


def _refuse_shifted_cells(table: TableRows, reader: RecordReader) -> None:
    """Raise an error if values may be under the wrong headings, in a table whose cells are separated by spaces.

    An empty cell shifts the later values of its row, and a heading of two words shifts the later headings.
    """
    heading_count = len(table.header.cells)
    if heading_count > max(len(row.cells) for row in table.body):
        problem = "there are more headings than cells in any row. Give each column a heading of one word."
        raise reader.error(table.header.line, problem)

    # Every row must reach the last column of numbers. A column of comments after that may be left empty.
    cells_needed = 0
    for row in sample_rows(table.body):
        for column, cell in enumerate(row.cells[:heading_count]):
            if is_number(cell):
                cells_needed = max(cells_needed, column + 1)
    for row in table.body:
        if len(row.cells) < cells_needed:
            raise reader.error(row.line, "a cell is missing, and spaces don't show which. Write NA in its place.")


def _refuse_decimal_commas(table: TableRows, reader: RecordReader) -> None:
    """Raise an error if a decimal comma seems to have split a number, in a table whose cells are separated by commas.

    The evidence is a row that has more cells than the header, and has digits under the last heading where no other row
    has a number.
    """
    width = len(table.header.cells)
    suspect_rows = [row for row in table.body if any(row.cells[width:]) and row.cells[width - 1].isdecimal()]
    if not suspect_rows:
        return
    last_column_has_numbers = any(len(row.cells) == width and is_number(row.cells[-1]) for row in table.body)
    if not last_column_has_numbers:
        remedy = "If commas are decimal marks, separate the columns with semicolons."
        raise reader.error(suspect_rows[0].line, f"the row has more cells than the header. {remedy}")


class _ValueColumn(NamedTuple):
    """The cells of the column that a model reads as `name`, and their lines (rows,) in the source."""

    reader: RecordReader
    name: str
    cells: list[str]
    lines: Array

    def check_unit(self, unit: str) -> None:
        """Add a note if the column is in percent or in a unit such as thousands, since values are never converted."""
        has_sign = [isinstance(cell, ShareCell) or cell.endswith(PERCENT_SIGNS) for cell in self.cells]
        unit_is_percent = parts_in_whole(unit) == 100
        if any(has_sign) and not unit_is_percent:
            self._refuse_mixed_percentages(has_sign)
        if any(has_sign) or unit_is_percent:
            self.reader.warn(f"{self.name} is in percent, and is read as it stands: 85% is 85, not 0.85.")
        elif is_scaled_unit(unit):
            self.reader.warn(f"{self.name} is read as it stands. Its unit, {unit}, is not applied.")

    def _refuse_mixed_percentages(self, has_sign: list[bool]) -> None:
        """Refuse a number without a % sign in a column where others have one, since 0.5 could mean 0.5% or 50%."""
        for line, cell, cell_has_sign in zip(self.lines, self.cells, has_sign, strict=True):
            if cell_has_sign or not is_number(cell):
                continue
            is_zero = not re.search("[1-9]", cell)
            could_be_code = cell.startswith("-99")
            if not is_zero and not could_be_code:
                line_with_sign = self.lines[has_sign.index(True)]
                problem = f"{self.name} is {cell!r}, but on {self.reader.place} {line_with_sign} it has a % sign."
                raise self.reader.error(line, f"{problem} Write them all in one way.")

    def read(self, decimal_marks: set[str]) -> Array:
        """Return the values (rows,), with NaN for missing ones. Any codes found are added to `reader.missing_codes`."""
        values = self._parse_cells(decimal_marks)
        codes = _missing_value_codes(values)
        if codes:
            values[np.isin(values, codes)] = math.nan
            self.reader.missing_codes += [(self.name, code) for code in codes]
        if np.isnan(values).all():
            raise self.reader.error(NO_LINE, f"the column for {self.name} has no values.")
        return values

    def _parse_cells(self, decimal_marks: set[str]) -> Array:
        """Return the number in each cell (rows,). Cells that are alike are parsed only once."""
        # A workbook's number may have another value than a text with the same characters, so the type is in the key.
        keys = [(type(cell), cell) for cell in self.cells]
        value_of_key = {}
        for key in dict.fromkeys(keys):
            _, cell = key
            try:
                value_of_key[key] = _displayed_value(cell, decimal_marks)
            except ValueError as error:
                problem = f"{self.name} is {cell[:QUOTED_LENGTH]!r}, which {error}."
                if not is_number(cell):
                    problem += " Correct it, or write NA if it is missing."
                raise self.reader.error(self.lines[keys.index(key)], problem) from None
        return np.array([value_of_key[key] for key in keys])


def _displayed_value(cell: str, decimal_marks: set[str]) -> float:
    """Return a cell's value as it is displayed, so that 85% is 85, or NaN if the value is missing."""
    if isinstance(cell, ShareCell):
        return float(Decimal(cell) * 100)
    if is_missing(cell):
        return math.nan
    if cell.endswith(PERCENT_SIGNS):
        cell = cell[:-1].strip()
    return read_number(cell, decimal_marks)


def _missing_value_codes(values: Array) -> list[float]:
    """Return the numbers among a column's values (rows,) that stand for a missing value, as -999 does."""
    distinct = np.unique(values[~np.isnan(values)])
    certain = []
    possible = []
    for value in distinct[np.abs(distinct) >= _SMALLEST_CODE].tolist():
        text = f"{value:.12g}"
        if _CERTAIN_CODE.fullmatch(text):
            certain.append(value)
        elif _POSSIBLE_CODE.fullmatch(text):
            possible.append(value)

    real_values = distinct[~np.isin(distinct, certain + possible)]
    lowest_plausible = _CODE_DISTANCE_RATIO * real_values.min(initial=0)
    highest_plausible = _CODE_DISTANCE_RATIO * real_values.max(initial=0)
    return certain + [value for value in possible if not lowest_plausible <= value <= highest_plausible]


def _sort_by_date(rows: Observations, reader: RecordReader) -> Observations:
    """Return the rows in order of date, without repeats. One date with two different sets of values is an error."""
    rows = rows.select(np.argsort(rows.timestamps, kind="stable"))
    same_date_as_next = np.diff(rows.timestamps) == 0
    earlier = rows.values[:-1]
    later = rows.values[1:]
    both_missing = np.isnan(earlier) & np.isnan(later)
    same_values_as_next = ((earlier == later) | both_missing).all(axis=1)

    conflicts = same_date_as_next & ~same_values_as_next
    if conflicts.any():
        row = conflicts.argmax()
        [date] = iso_dates(rows.timestamps[[row]])
        raise reader.error(
            rows.lines[row + 1],
            f"{date} is also on {reader.place} {rows.lines[row]}, with different values. Keep "
            "one of them. If another column tells them apart, head it month, day or hour, or keep one site's rows.",
        )

    is_new_date = np.append(True, ~same_date_as_next)
    if is_new_date.sum() < 2:
        raise reader.error(rows.lines[0], "a record needs at least two dates, and this is the only one.")
    return rows.select(is_new_date)
