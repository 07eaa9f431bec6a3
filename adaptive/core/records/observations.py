"""The dated values in a record's table, with NaN where one is missing."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array, thinned
from adaptive.core.errors import InputError, unknown
from adaptive.core.records.date_columns import SAMPLE, DateColumns, is_date
from adaptive.core.records.dates import iso
from adaptive.core.tabular.header import PREAMBLE, Found, Reader, Row, folded, is_scale, parts_in_whole, split
from adaptive.core.tabular.numbers import Share, is_missing, is_number, marks_in_file, read_number

_CODE = re.compile(r"-9{3,}(\.9+)?|-99\.9+")
_POSSIBLE_CODE = re.compile(r"-99|-?9{2,}\.99+|-9\.99|999\.9|9{4,}(\.9+)?|-3276[78]|1e\+20|9\.9692\d*e\+36")
_LEAST_CODE = 9.99
APART = 2
"""A value such as -99 or 9999 may be real. It is a code if it is this many times as far from 0 as any on its side."""

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\b", re.IGNORECASE)
_PERCENT = ("%", "％")


class Observations(NamedTuple):
    """Rows in order of date, each date once. `moments` are seconds since 1970."""

    moments: Array
    values: Array
    lines: Array


class RecordReader(Reader):
    """Reads the columns with these headings. `notes` collects what the result should say of them."""

    def __init__(self, headings: Mapping[str, str], source: str, place: str = "line") -> None:
        super().__init__(dict.fromkeys(headings.values()), source, place)
        self.headings = headings
        self.notes: list[str] = []
        self.codes: list[tuple[str, float]] = []
        """The numbers that were taken for missing values, each with its column's name."""
        self.offered: list[str] = []
        """The headings that the table seems to have, for a message."""

    def warn(self, remark: str) -> None:
        self.notes.append(f"{self.source}: {remark}")

    def no_header(self) -> InputError:
        if self.offered:
            return self._lacking(-1, self.names[0], self.offered)
        return InputError(f"{self.source} has no header row with a column for {', '.join(self.names)}.")

    def _lacking(self, line: int, heading: str, offered: list[str]) -> InputError:
        remedy = 'To read a column under another name, give columns={"name": "its heading"}.'
        return self.error(line, f"{unknown('column', heading, filter(None, offered))} {remedy}")

    def is_whole(self, header: Row) -> bool:
        return self.named(header) == set(self.names)

    def matches(self, heading: str) -> list[str]:
        keys = (folded(heading), folded(split(heading)[0]))
        return [name for name in self.names if folded(name) in keys]

    def header(self, rows: Iterable[Row]) -> Row | None:
        """The last row before the data that names the most columns. A station's details above it may have numbers."""
        best = None
        most = 1
        above = Row(0, [])
        for row in itertools.islice(rows, PREAMBLE):
            if any(map(is_date, row.cells)):
                if best and most == len(self.names) and self._has_value(best, row):
                    break
                if not self.offered and len(above.cells) == len(row.cells) > 1:
                    self.offered = above.cells
                if not best or len(self.named(row)) <= most:
                    above = Row(0, [])
                    continue
            if len(self.named(row)) >= most:
                best = row
                most = len(self.named(row))
            above = row
        return best

    def _has_value(self, header: Row, row: Row) -> bool:
        pairs = [(bool(self.matches(heading)), cell) for heading, cell in zip(header.cells, row.cells, strict=False)]
        dated = any(is_date(cell) for used, cell in pairs if not used)
        return dated and any(is_number(cell) or is_missing(cell) for used, cell in pairs if used)

    def units(self, header: Row, rows: list[Row]) -> Row | None:
        units = super().units(header, rows)
        return None if units is None or any(map(is_date, units.cells)) else units

    def body(self, header: Row, units: Row | None, rows: list[Row]) -> list[Row]:
        """Without rows of missing values alone, nor the further rows of words that loggers put under the header."""
        body = [row for row in super().body(header, units, rows) if not all(map(is_missing, row.cells))]
        body = [row for row in body if units is None or row.cells != units.cells]
        body = list(itertools.dropwhile(lambda row: not re.search(r"\d", "".join(row.cells)), body))
        if not body:
            raise self.error(header.line, "there are no rows with dates under the header.")
        return body

    def is_footnote(self, row: Row) -> bool:
        first = next(filter(None, row.cells))
        if _SUMMARY.match(first) and not any(is_date(cell) and not is_number(cell) for cell in row.cells):
            self.warn(f"the row {first!r} under the record is left out.")
            return True
        return super().is_footnote(row) and not is_date(row.cells[0])

    def read(self, found: Found, order: str | None, dated_by: str | None) -> Observations:
        """`order` is that of the day and month, and `dated_by` the heading of the dates, if the user gave them."""
        where = {name: self._position(found.header, heading) for name, heading in self.headings.items()}
        if found.delimiter == " ":
            self._require_aligned(found)
        self.square(found)
        if found.delimiter == "," and len(found.header.cells) - 1 not in where.values():
            self._refuse_split_numbers(found)
        moments, notes = DateColumns(self, found, set(where.values()), order).moments(dated_by)
        self.notes += notes
        lines = np.array([row.line for row in found.body])
        columns = {name: [row.cells[i] for row in found.body] for name, i in where.items()}
        marks = marks_in_file([cell for cells in columns.values() for cell in cells], found.delimiter)
        beneath = dict(enumerate(found.units.cells if found.units and found.units_are_placed else ()))
        values = []
        for name, i in where.items():
            unit = f"{split(found.header.cells[i])[1]} {beneath.get(i, '')}".strip()
            self._note_unit(name, unit, columns[name], lines)
            values.append(self._values(name, columns[name], lines, marks))
        return self._in_order(Observations(moments, np.column_stack(values), lines))

    def _position(self, header: Row, heading: str) -> int:
        found = [i for i, cell in enumerate(header.cells) if heading in self.matches(cell)]
        if not found:
            raise self._lacking(header.line, heading, header.cells)
        found = [i for i in found if header.cells[i] == heading] or found
        if len(found) > 1:
            both = " and ".join(repr(header.cells[i]) for i in found)
            remedy = 'Rename one, or give columns={"name": "its exact heading"}.'
            raise self.error(header.line, f"there are several columns for {heading}: {both}. {remedy}")
        return found[0]

    def _require_aligned(self, found: Found) -> None:
        """Between spaces, an empty cell or a heading of two words would move values to another column."""
        header, _, body, _ = found
        if len(header.cells) > max(len(row.cells) for row in body):
            problem = "there are more headings than cells in any row. Give each column a heading of one word."
            raise self.error(header.line, problem)
        sample = (body[row].cells[: len(header.cells)] for row in thinned(len(body), SAMPLE))
        needed = max((i + 1 for cells in sample for i, cell in enumerate(cells) if is_number(cell)), default=0)
        for line, cells in body:
            if len(cells) < needed:
                raise self.error(line, "a cell is missing, and spaces don't show which. Write NA in its place.")

    def _refuse_split_numbers(self, found: Found) -> None:
        """A decimal comma among commas pushes digits into a last column of words, and the words beyond the header."""
        width = len(found.header.cells)
        longer = [row for row in found.body if any(row.cells[width:]) and row.cells[width - 1].isdecimal()]
        if longer and not any(len(cells) == width and is_number(cells[-1]) for _, cells in found.body):
            remedy = "If commas are decimal marks, separate the columns with semicolons."
            raise self.error(longer[0].line, f"the row has more cells than the header. {remedy}")

    def _note_unit(self, name: str, unit: str, cells: list[str], lines: Array) -> None:
        signed = [isinstance(cell, Share) or cell.endswith(_PERCENT) for cell in cells]
        in_percent = parts_in_whole(unit) == 100
        if any(signed) and not in_percent:
            for line, cell, has_sign in zip(lines, cells, signed, strict=True):
                if not has_sign and is_number(cell) and re.search("[1-9]", cell) and not cell.startswith("-99"):
                    problem = f"{name} is {cell!r}, but on {self.place} {lines[signed.index(True)]} it has a % sign."
                    raise self.error(line, f"{problem} Write them all in one way.")
        if any(signed) or in_percent:
            self.warn(f"{name} is in percent, and is read as it stands: 85% is 85, not 0.85.")
        elif is_scale(unit):
            self.warn(f"{name} is read as it stands. Its unit, {unit}, is not applied.")

    def _values(self, name: str, cells: list[str], lines: Array, marks: set[str]) -> Array:
        known: dict[tuple[type, str], float] = {}  # A workbook's number and its text may read differently.
        keys = [(type(cell), cell) for cell in cells]
        for key in dict.fromkeys(keys):
            try:
                known[key] = _number(key[1], marks)
            except ValueError as error:
                problem = f"{name} is {key[1][:60]!r}, which {error}."
                remedy = "" if is_number(key[1]) else " Correct it, or write NA if it is missing."
                raise self.error(lines[keys.index(key)], problem + remedy) from None
        values = np.array([known[key] for key in keys])
        if codes := _codes(values):
            values[np.isin(values, codes)] = math.nan
            self.codes += [(name, code) for code in codes]
        if np.isnan(values).all():
            raise self.error(-1, f"the column for {name} has no values.")
        return values

    def _in_order(self, rows: Observations) -> Observations:
        order = np.argsort(rows.moments, kind="stable")
        moments, values, lines = (part[order] for part in rows)
        again = np.diff(moments) == 0
        same = ((values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))).all(axis=1)
        if (clashes := np.flatnonzero(again & ~same)).size:
            row = clashes[0]
            raise self.error(
                lines[row + 1],
                f"{iso(moments[row : row + 1])[0]} is also on {self.place} {lines[row]}, with different values. Keep "
                "one of them. If another column tells them apart, head it month, day or hour, or keep one site's rows.",
            )
        kept = np.append(True, ~again)
        if kept.sum() < 2:
            raise self.error(lines[0], "a record needs at least two dates, and this is the only one.")
        return Observations(moments[kept], values[kept], lines[kept])


def _number(cell: str, marks: set[str]) -> float:
    """A cell's value as it is shown, so that 85% is 85."""
    if isinstance(cell, Share):
        return float(Decimal(cell) * 100)
    if is_missing(cell):
        return math.nan
    return read_number(cell[:-1].strip() if cell.endswith(_PERCENT) else cell, marks)


def _codes(values: Array) -> list[float]:
    """The numbers in a column that stand for a missing value."""
    present = np.unique(values[~np.isnan(values)])
    texts = {value: f"{value:.12g}" for value in present[np.abs(present) >= _LEAST_CODE].tolist()}
    certain = [value for value, text in texts.items() if _CODE.fullmatch(text)]
    possible = [value for value, text in texts.items() if _POSSIBLE_CODE.fullmatch(text) and value not in certain]
    others = present[~np.isin(present, certain + possible)]
    low = APART * others.min(initial=0)
    high = APART * others.max(initial=0)
    return certain + [value for value in possible if not low <= value <= high]
