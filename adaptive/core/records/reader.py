"""Finding a record's table among the titles, station details and totals that surround it."""

import itertools
import re
from collections.abc import Iterable, Mapping

from adaptive.core.errors import InputError, unknown_name_error
from adaptive.core.records.date_parts import could_date_row
from adaptive.core.tabular.header import MAX_PREAMBLE_ROWS, NO_LINE, Reader, Row, heading_key, heading_keys
from adaptive.core.tabular.numbers import is_missing, is_number

_SUMMARY_LABEL = re.compile(r"(grand )?(totals?|sum|mean|average)\b", re.IGNORECASE)
"""The start of a row that sums up the rows above it."""


class RecordReader(Reader):
    """Finds the table of a record, and collects the notes that results should give on how it was read.

    `headings` maps each name that the model reads to the heading of its column. The inherited `names` are those
    headings, and not the model's names.
    """

    def __init__(self, headings: Mapping[str, str], source: str, place: str = "line") -> None:
        super().__init__(dict.fromkeys(headings.values()), source, place)
        self.headings = headings
        self.notes: list[str] = []
        self.missing_codes: list[tuple[str, float]] = []
        """A pair (the model's name for a column, a number such as -999) for each number that was taken as missing."""
        self.apparent_headings: list[str] = []
        """The headings that the table seems to have, which are offered to the user if no wanted one is found."""

    def warn(self, note: str) -> None:
        """Keep a note for the results, in place of a Python warning."""
        self.notes.append(f"{self.source}: {note}")

    def no_header_error(self) -> InputError:
        if self.apparent_headings:
            return self.unknown_column_error(NO_LINE, self.names[0], self.apparent_headings)
        return InputError(f"{self.source} has no header row with a column for {', '.join(self.names)}.")

    def unknown_column_error(self, line: int, heading: str, available: list[str]) -> InputError:
        """Return the error for a wanted `heading` that is not among the table's `available` ones."""
        problem = unknown_name_error("column", heading, filter(None, available))
        remedy = 'To read a column under another name, give columns={"name": "its heading"}.'
        return self.error(line, f"{problem} {remedy}")

    def is_complete_header(self, header: Row) -> bool:
        return self.names_in_row(header) == set(self.names)

    def matches(self, heading: str) -> list[str]:
        """Return the wanted headings that equal this one, apart from its unit, letter case, spaces and underscores."""
        keys = heading_keys(heading)
        return [name for name in self.names if heading_key(name) in keys]

    def find_header(self, rows: Iterable[Row]) -> Row | None:
        """Return the header, which is the row above the data that names the most wanted columns, or None.

        A tie goes to the later row. A station's details above the header may have numbers and dates. So the data are
        taken to begin only at a row with a date and a value, under a header that names every column. The search also
        sets `apparent_headings`.
        """
        header = None
        most_names = 1
        cells_above: list[str] = []
        for row in itertools.islice(rows, MAX_PREAMBLE_ROWS):
            name_count = len(self.names_in_row(row))
            if any(map(could_date_row, row.cells)):
                if header is not None and most_names == len(self.names) and self._is_data_row(row, header):
                    break
                if not self.apparent_headings and len(cells_above) == len(row.cells) > 1:
                    self.apparent_headings = cells_above
                # A row with a date can be the header only if it names more columns than an earlier header did.
                if header is None or name_count <= most_names:
                    cells_above = []
                    continue
            if name_count >= most_names:
                header = row
                most_names = name_count
            cells_above = row.cells
        return header

    def _is_data_row(self, row: Row, header: Row) -> bool:
        """True if a row has a number or a missing value under a wanted heading, and a date under another."""
        has_value = False
        has_date = False
        for heading, cell in zip(header.cells, row.cells, strict=False):
            if self.matches(heading):
                has_value = has_value or is_number(cell) or is_missing(cell)
            else:
                has_date = has_date or could_date_row(cell)
        return has_value and has_date

    def find_units(self, header: Row, rows: list[Row]) -> Row | None:
        """Return the row of units under the header, or None. A row with a date is data, whatever its values."""
        units = super().find_units(header, rows)
        if units is None or any(map(could_date_row, units.cells)):
            return None
        return units

    def find_body(self, header: Row, units: Row | None, rows: list[Row]) -> list[Row]:
        """Return the rows of data.

        Besides the rows that `Reader.find_body` omits, this omits rows in which every value is missing, repeats of the
        row of units, and the extra rows of words that data loggers put under the header.
        """
        body = super().find_body(header, units, rows)
        body = [row for row in body if not all(map(is_missing, row.cells))]
        if units is not None:
            body = [row for row in body if row.cells != units.cells]
        for first, row in enumerate(body):
            if re.search(r"\d", "".join(row.cells)):
                return body[first:]
        raise self.error(header.line, "there are no rows with dates under the header.")

    def is_footnote(self, row: Row) -> bool:
        """True if a row at the foot of the table is a note, or a summary such as a total. A summary adds to `notes`."""
        label = next(filter(None, row.cells))
        if _SUMMARY_LABEL.match(label):
            # A total may happen to look like a year, so a number doesn't count as a date here.
            has_date = any(could_date_row(cell) and not is_number(cell) for cell in row.cells)
            if not has_date:
                self.warn(f"the row {label!r} under the record is left out.")
                return True
        return super().is_footnote(row) and not could_date_row(row.cells[0])
