"""Finding a table's header, its row of units and its body, for strategies' tables and for records.

The header is a row. A heading is one of its cells, and may end with a unit, as "rain (mm)" does.
"""

import abc
import itertools
import re
import unicodedata
import warnings
from collections.abc import Iterable
from typing import NamedTuple

from adaptive.core.errors import InputError
from adaptive.core.identifiers import normalise_names
from adaptive.core.limits import checked_count
from adaptive.core.tabular.numbers import is_number

MAX_PREAMBLE_ROWS = 50
"""The header must be among this many rows at the top, blank ones aside. That leaves space for titles and details."""

NO_LINE = -1
"""The line number of something that is not on any one line of the source, such as an inserted row."""

_NUMBERS_IN_DATA_ROW = 2
"""A row with this many numbers is data, and ends the search for the header. A title may well have one number."""

_PARTS_PER_WHOLE = {100: r"%|per\s?cent(?:age)?s?\b|pct\b", 1000: r"‰|per\s?mill?e\b"}
"""The ways of writing "per cent" and "per mille", under the number of parts that make a whole."""

_BRACKETED_UNIT = re.compile(r"\(.*\)$|\[.*\]$")

_UNBRACKETED_SHARE = re.compile(
    rf"^[%‰]|(?:(?:[\s_,/]+(?:in\s+)?)(?:{'|'.join(_PARTS_PER_WHOLE.values())})|[%‰])$", re.IGNORECASE
)
"""The unit in a heading such as "% dormant", "dormant%" or "dormant in percent"."""

_SCALED_UNIT = re.compile(r"10|\de[+-]?\d|000|hundred|thousand|million|\b(?:log|ln|logit|sqrt)\b", re.IGNORECASE)

_FAILED_NUMBER = re.compile(r"#.*|n/?a|nan|null|[+-]?inf(inity)?|\?+", re.IGNORECASE)
"""Matches text that stands for a missing or infinite number. It doesn't match "m" or "-", which may be units."""

_STARTS_AS_NUMBER = re.compile(r"[<>~≈=+−-]?\s*[.,]?\d")

_UNIT_WITH_LEADING_DIGIT = re.compile(r"1\s*/\s*\D|10\s*\^|10[⁰¹²³⁴-⁹⁻]|10+(s|\s+[^\W\d])|0\s*(-|–|to|\.\.)\s*1$")
"""A unit such as "1/day", "10^3", "1000s" or "0-1"."""


class Row(NamedTuple):
    """The cells of one row, and the number of the line or row by which a message points to them."""

    line: int
    cells: list[str]


class TableRows(NamedTuple):
    """The rows of a table, sorted into its header, its row of units if it has one, and its body of data."""

    header: Row
    units: Row | None
    body: list[Row]
    delimiter: str = ""
    """The character between the cells of a text file. It is empty for other sources."""

    @property
    def units_are_aligned(self) -> bool:
        """True unless a unit may be under the wrong heading.

        Where spaces separate the cells, a column with no unit shifts all later units to the left.
        """
        if self.units is None or self.delimiter != " ":
            return True
        return len(self.units.cells) == len(self.header.cells)


class Reader(abc.ABC):
    """Finds a table with certain columns among the rows of a source, and words the messages about that source.

    `names` are the columns that are wanted. Messages call the table `source`, such as "rain.csv", and call one of its
    rows a `place`, which is "line" or "row".
    """

    def __init__(self, names: Iterable[str], source: str, place: str = "line") -> None:
        self.names = list(names)
        self.source = source
        self.place = place

    @abc.abstractmethod
    def no_header_error(self) -> InputError:
        """Return the error for a source in which no row names a wanted column."""

    @abc.abstractmethod
    def is_complete_header(self, header: Row) -> bool:
        """True if a header names all the columns that the table must have."""

    def error(self, line: int, problem: str) -> InputError:
        """Return an error that names the source and the line. With `NO_LINE` it names the source alone."""
        where = f", {self.place} {line}" if line >= 0 else ""
        return InputError(f"{self.source}{where}: {problem}")

    def warn(self, note: str) -> None:
        """Tell the user of something that was assumed or left out in reading the source."""
        warnings.warn(f"{self.source}: {note}", stacklevel=2)

    def matches(self, heading: str) -> list[str]:
        """Return the wanted names that a heading could stand for. Letter case counts only if a name matches exactly."""
        with_unit = "".join(normalise_names(heading).split())
        without_unit, _ = split_heading(heading)
        for candidate in (with_unit, without_unit):  # A name may itself end as a unit does, as cover_pct does.
            if candidate in self.names:
                return [candidate]
            in_other_case = [name for name in self.names if name.casefold() == candidate.casefold()]
            if in_other_case:
                return in_other_case
        return []

    def names_in_row(self, row: Row) -> set[str]:
        """Return the wanted names that the cells of a row match."""
        return {name for cell in row.cells for name in self.matches(cell)}

    def find_header(self, rows: Iterable[Row]) -> Row | None:
        """Return the row above the data that names the most wanted columns, or None if no such row names any.

        A title may mention the columns too, so a tie goes to the later row.
        """
        candidates = []
        for row in itertools.islice(rows, MAX_PREAMBLE_ROWS):
            if sum(map(is_number, row.cells)) >= _NUMBERS_IN_DATA_ROW:
                break
            if self.names_in_row(row):
                candidates.append(row)
        return max(candidates, key=lambda row: (len(self.names_in_row(row)), row.line), default=None)

    def find_units(self, header: Row, rows: list[Row]) -> Row | None:
        """Return the row under the header if it holds the units of the wanted columns, and otherwise None."""
        next_row = next((row for row in rows if row.line > header.line), None)
        if next_row is None:
            return None
        cells = [next_row.cells[0].removeprefix("#").strip(), *next_row.cells[1:]]
        # A comment counts as units only if it has a % or ‰, since to ignore that would change the values.
        has_share_sign = any(cell.strip("()[]") in ("%", "‰") for cell in cells)
        if _is_comment(next_row.cells) and not has_share_sign:
            return None
        wanted_cells = [cell for heading, cell in zip(header.cells, cells, strict=False) if self.matches(heading)]
        if any(wanted_cells) and all(map(_could_be_unit, wanted_cells)):
            return Row(next_row.line, cells)
        return None

    def find_body(self, header: Row, units: Row | None, rows: list[Row]) -> list[Row]:
        """Return the rows of data: those under the header and units, less comments, repeated headers and footnotes."""
        last_line_above = (units or header).line
        below = (row for row in rows if row.line > last_line_above)
        body = [row for row in below if row.cells != header.cells and not _is_comment(row.cells)]
        while body and self.is_footnote(body[-1]):
            body.pop()
        if not body:
            raise self.error(header.line, "there are no rows under the header.")
        return body

    def is_footnote(self, row: Row) -> bool:
        """True if a row at the foot of the table is a note: a lone first cell that doesn't start as a number."""
        return not any(row.cells[1:]) and not re.match(r"[-+.,]?\d", row.cells[0])

    def table_under(self, header: Row, rows: list[Row]) -> TableRows:
        """Return the table that has this header, with its units and its body taken from `rows`."""
        units = self.find_units(header, rows)
        return TableRows(header, units, self.find_body(header, units, rows))

    def pad_rows(self, table: TableRows) -> None:
        """Pad the body's short rows in place with empty cells, and refuse a row with numbers past the last heading."""
        width = 1 + max(column for column, heading in enumerate(table.header.cells) if heading)
        for line, cells in table.body:
            if any(map(is_number, cells[width:])):
                problem = "the row has more cells than the header."
                if table.delimiter == ",":
                    problem += " If commas are decimal marks, separate the columns with semicolons."
                raise self.error(line, problem)
            cells.extend([""] * (width - len(cells)))


def is_frame(source: object) -> bool:
    """True if `source` is a pandas DataFrame. The test doesn't import pandas."""
    return hasattr(type(source), "itertuples")


def check_row_count(row_count: int) -> None:
    """Refuse a file or a sheet with more rows than the limit, after allowing `MAX_PREAMBLE_ROWS` for titles."""
    checked_count("table rows", max(row_count - MAX_PREAMBLE_ROWS, 0), 0)


def split_heading(heading: str) -> tuple[str, str]:
    """Return a heading's name, without spaces, and its unit, which is empty if it has none.

    The unit is whatever is in final brackets, with the brackets, or else a sign or word for per cent or per mille.
    """
    text = unicodedata.normalize("NFKC", heading).strip().removeprefix("#")
    unit = _BRACKETED_UNIT.search(text) or _UNBRACKETED_SHARE.search(text)
    if unit is None:
        return "".join(text.split()), ""
    name = text[: unit.start()] + text[unit.end() :]
    return "".join(name.split()), unit[0]


def heading_key(heading: str) -> str:
    """Return a heading in a form for comparison: in lower case, and without spaces or underscores."""
    words = unicodedata.normalize("NFKC", heading).replace("_", " ").split()
    return "".join(words).casefold()


def heading_keys(heading: str) -> tuple[str, str]:
    """Return two values of `heading_key`: for the whole heading, and for the heading without its unit."""
    name, _ = split_heading(heading)
    return heading_key(heading), heading_key(name)


def parts_in_whole(unit: str) -> int:
    """Return 100 if a unit is per cent, 1,000 if it is per mille, and otherwise 1."""
    for parts, pattern in _PARTS_PER_WHOLE.items():
        if re.search(pattern, unit, re.IGNORECASE):
            return parts
    return 1


def is_scaled_unit(unit: str) -> bool:
    """True if a unit suggests that the numbers were multiplied or transformed, as (thousands) and (log) do."""
    return bool(_SCALED_UNIT.search(unit))


def _is_comment(cells: list[str]) -> bool:
    """True if a row starts with # and has no numbers. A row of data may start with a spreadsheet's #N/A."""
    return cells[0].startswith("#") and not any(map(is_number, cells[1:]))


def _could_be_unit(cell: str) -> bool:
    """True if a cell could be in a row of units: it is not a number, a mistyped number, or a missing one."""
    if _FAILED_NUMBER.fullmatch(cell):
        return False
    return not _STARTS_AS_NUMBER.match(cell) or bool(_UNIT_WITH_LEADING_DIGIT.match(cell))
