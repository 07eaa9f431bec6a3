"""Tables in text files, as people, spreadsheets, NumPy and R save them."""

import csv
import io
from collections.abc import Iterator

from adaptive.core.tabular.header import Reader, Row, TableRows, check_row_count
from adaptive.core.tabular.numbers import clean_cell, is_number

_DELIMITERS = ",;\t| "
"""The characters that may separate cells. Of two that suit a file equally well, the earlier is chosen."""


def read_text_table(text: str, reader: Reader) -> TableRows:
    """Return the table in a text, split at the delimiter with which a header names the most of the reader's columns."""
    lines = text.split("\n")
    check_row_count(sum(1 for line in lines if line.strip(" ,;\t")))
    delimiter, header = _find_delimiter_and_header(text, reader)
    rows = list(_split_rows(text, delimiter, reader))
    if delimiter == " " and header.cells[0] == "#" and len(rows[-1].cells) == len(header.cells) - 1:
        header = Row(header.line, header.cells[1:])  # NumPy writes its header as a comment.
    header, units, body, _ = reader.table_under(header, rows)
    if _has_row_names(header, body, lines, reader):
        header = Row(header.line, ["", *header.cells])
        if units and len(units.cells) < len(header.cells):
            units = Row(units.line, ["", *units.cells])
    return TableRows(header, units, body, delimiter)


def _find_delimiter_and_header(text: str, reader: Reader) -> tuple[str, Row]:
    """Look for a header with each delimiter in turn, and return the delimiter and header that are most convincing."""
    headers = {}
    for delimiter in _DELIMITERS:
        header = reader.find_header(_split_rows(text, delimiter, reader))
        if header is not None:
            headers[delimiter] = header
    if not headers:
        raise reader.no_header_error()

    def rank(delimiter: str) -> tuple[int, bool, bool, int]:
        # A title may name as many columns as the header does. The last three entries break that tie: a title is
        # one cell unless it is split at its spaces, and it comes before the header.
        header = headers[delimiter]
        has_several_cells = sum(map(bool, header.cells)) > 1
        return len(reader.names_in_row(header)), has_several_cells, delimiter != " ", header.line

    best = max(headers, key=rank)
    return best, headers[best]


def _split_rows(text: str, delimiter: str, reader: Reader) -> Iterator[Row]:
    """Yield the rows of a text that aren't blank, with their cells cleaned."""
    parser = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw_cells in parser:
            cells = [clean_cell(cell) for cell in raw_cells]
            if delimiter == " " and cells and not cells[-1]:
                cells.pop()  # The line ends with a space.
            if any(cells):
                yield Row(parser.line_num, cells)
    except csv.Error as error:
        raise reader.error(parser.line_num, f"{error}.") from None


def _has_row_names(header: Row, body: list[Row], lines: list[str], reader: Reader) -> bool:
    """True if each row starts with a name that has no heading, as R's write.table leaves it.

    R quotes those names and not its numbers, which settles the matter. Without such quotes the answer is a guess, and
    the user is warned of it. `lines` are the file's lines, with their quotes still in them.
    """
    if any(len(row.cells) != len(header.cells) + 1 for row in body):
        return False
    row_names = [row.cells[0] for row in body]
    if len(set(row_names)) < len(row_names):
        return False
    if not any(row.cells[-1] for row in body):  # The extra cell comes from a delimiter at the end of each line.
        return False

    wanted_columns = [column for column, heading in enumerate(header.cells) if reader.matches(heading)]
    first_is_wanted = 0 in wanted_columns
    # Otherwise the first heading may belong to quoted labels, and the extra cell may be a note at the row's end.
    looks_shifted = first_is_wanted or is_number(body[0].cells[-1]) or row_names[0].isdigit()
    if looks_shifted and _is_quoted_as_by_r(body, lines):
        return True

    if not all(is_number(row.cells[column + 1]) for row in body for column in wanted_columns):
        return False
    words_in_place_of_numbers = first_is_wanted and not any(map(is_number, row_names))
    if words_in_place_of_numbers or _are_row_numbers(row_names):
        reader.warn("each row has one cell more than the header, so its first is taken for a row name, as in R.")
        return True
    return False


def _is_quoted_as_by_r(body: list[Row], lines: list[str]) -> bool:
    """True if the first cell of every row is in quotes, and the first row also has a number that is not."""
    body_lines = [lines[row.line - 1].lstrip() for row in body]
    if not all(line.startswith(f'"{row.cells[0]}"') for line, row in zip(body_lines, body, strict=True)):
        return False
    after_first_quote = body_lines[0][1:]
    return any(is_number(cell) and f'"{cell}"' not in after_first_quote for cell in body[0].cells[1:])


def _are_row_numbers(cells: list[str]) -> bool:
    """True if the cells are consecutive whole numbers from 0 or from 1, in any order."""
    from_zero = {str(row) for row in range(len(cells))}
    from_one = {str(row + 1) for row in range(len(cells))}
    return set(cells) in (from_zero, from_one)
