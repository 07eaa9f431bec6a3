"""Tables in text files, as people, spreadsheets and R save them."""

import csv
import io
from collections.abc import Iterator

from adaptive.core.limits import counted
from adaptive.core.tabular.header import PREAMBLE, Found, Reader, Row
from adaptive.core.tabular.numbers import is_number, tidy

_DELIMITERS = ",;\t| "


def in_text(text: str, reader: Reader) -> Found:
    """The table in a text, split at the delimiter with which its header names the most columns."""
    lines = text.split("\n")
    counted("table rows", max(sum(bool(line.strip(" ,;\t")) for line in lines) - PREAMBLE, 0), 0)
    headers = {mark: row for mark in _DELIMITERS if (row := reader.header(_rows(text, mark, reader)))}
    if not headers:
        raise reader.no_header()
    delimiter = max(headers, key=lambda mark: _merit(headers[mark], mark, reader))
    header = headers[delimiter]
    rows = list(_rows(text, delimiter, reader))
    if delimiter == " " and header.cells[0] == "#" and len(rows[-1].cells) == len(header.cells) - 1:
        header = Row(header.line, header.cells[1:])  # NumPy writes its header as a comment.
    units = reader.units(header, rows)
    body = reader.body(header, units, rows)
    if _has_row_names(header, body, lines, reader):
        header = Row(header.line, ["", *header.cells])
        if units and len(units.cells) < len(header.cells):
            units = Row(units.line, ["", *units.cells])
    return Found(header, units, body, delimiter)


def _merit(header: Row, delimiter: str, reader: Reader) -> tuple[int, bool, bool, int]:
    """A title may name a column too. It is earlier than the header, and is one cell unless split at its spaces."""
    return len(reader.named(header)), sum(map(bool, header.cells)) > 1, delimiter != " ", header.line


def _rows(text: str, delimiter: str, reader: Reader) -> Iterator[Row]:
    source = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in source:
            tidied = [tidy(cell) for cell in cells]
            if delimiter == " " and tidied and not tidied[-1]:
                tidied.pop()  # A space at the end of the line.
            if any(tidied):
                yield Row(source.line_num, tidied)
    except csv.Error as error:
        raise reader.error(source.line_num, f"{error}.") from None


def _has_row_names(header: Row, body: list[Row], lines: list[str], reader: Reader) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table leaves it.

    R quotes those names and not its numbers, which settles it. Without quotes the layout is a guess, and is announced.
    """
    names = [row.cells[0] for row in body]
    if any(len(row.cells) != len(header.cells) + 1 for row in body) or len(set(names)) < len(names):
        return False
    if not any(row.cells[-1] for row in body):
        return False
    used = [i for i, heading in enumerate(header.cells) if reader.matches(heading)]
    written = [lines[row.line - 1].lstrip() for row in body]
    quoted = all(line.startswith(f'"{name}"') for line, name in zip(written, names, strict=True))
    bare = [cell for cell in body[0].cells[1:] if is_number(cell) and f'"{cell}"' not in written[0][1:]]
    if quoted and bare and (0 in used or is_number(body[0].cells[-1]) or names[0].isdigit()):
        return True
    if not all(is_number(row.cells[i + 1]) for row in body for i in used):
        return False
    counts = any(set(names) == {str(first + i) for i in range(len(body))} for first in (0, 1))
    words = 0 in used and not any(map(is_number, names))
    if counts or words:
        reader.warn("each row has one cell more than the header, so its first is taken for a row name, as in R.")
    return counts or words
