"""Tables in the sheets of an Excel workbook."""

import io
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from adaptive.core.errors import InputError, unknown_name_error
from adaptive.core.limits import LIMITS
from adaptive.core.optional_imports import import_optional
from adaptive.core.tabular.encodings import read_bytes
from adaptive.core.tabular.header import MAX_PREAMBLE_ROWS, Reader, Row, TableRows, check_row_count
from adaptive.core.tabular.numbers import as_cell

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
"""The suffixes of the files that are read as workbooks."""

SHEET_PATH = re.compile(r"(?P<file>.+\.xls[xm]):(?P<sheet>[^:/\\]+)", re.IGNORECASE)
"""A workbook's path followed by the name of a sheet, as in "book.xlsx:Sheet2"."""

ReaderT = TypeVar("ReaderT", bound=Reader)


def read_workbook_table(
    path: Path, sheet: str | None, make_reader: Callable[[str, str], ReaderT], *, has_sheet_option: bool = False
) -> tuple[ReaderT, TableRows]:
    """Return a reader for one sheet of a workbook, and the table in that sheet.

    If `sheet` is None, the sheet that has all the wanted columns is used, and it is an error if several have them.
    `make_reader(source, place)` returns a new `Reader`. `has_sheet_option` says whether an error may advise the user to
    pass `sheet=`.
    """
    sheets = _read_sheets(path)
    if sheet is not None:
        if sheet not in sheets:
            raise unknown_name_error(f"sheet of {path.name}:", sheet, sheets)
        sheets = {sheet: sheets[sheet]}

    readers = {name: make_reader(f"{path.name}, sheet {name}", "row") for name in sheets}
    headers = {}
    for name, rows in sheets.items():
        header = readers[name].find_header(rows)
        if header is not None:
            headers[name] = header
    if not headers:
        source = path.name if sheet is None else f"{path.name}, sheet {sheet},"
        raise make_reader(source, "row").no_header_error()

    complete_sheets = [name for name, header in headers.items() if readers[name].is_complete_header(header)]
    if len(complete_sheets) > 1:
        raise _several_sheets_error(path, complete_sheets, has_sheet_option)
    if complete_sheets:
        chosen = complete_sheets[0]
    else:  # Reading the sheet that comes closest will tell the user which columns it lacks.
        chosen = max(headers, key=lambda name: len(readers[name].names_in_row(headers[name])))
    return readers[chosen], _table_in_sheet(sheets[chosen], headers[chosen], readers[chosen])


def _several_sheets_error(path: Path, sheet_names: list[str], has_sheet_option: bool) -> InputError:
    """Return the error that asks the user to choose among sheets that each have a suitable table."""
    example = sheet_names[0]
    option = f", or with sheet={example!r} in Python" if has_sheet_option else ""
    return InputError(
        f"{path.name} has a table in several sheets: {', '.join(sheet_names)}. "
        f"Choose one, as in {path.name}:{example}{option}."
    )


def _table_in_sheet(rows: list[Row], header: Row, reader: Reader) -> TableRows:
    """Return the table under a header, without any empty columns to its left."""
    check_row_count(len(rows))
    table_rows = [row for row in rows if row.line >= header.line]
    margin = min(map(_first_filled_column, table_rows))
    header, *rows_below = (Row(row.line, row.cells[margin:]) for row in table_rows)
    return reader.table_under(header, rows_below)


def _first_filled_column(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell)


def _read_sheets(path: Path) -> dict[str, list[Row]]:
    """Return the rows of each sheet, by its name. A formula gives the value that it had when the file was saved."""
    data = read_bytes(path)
    openpyxl = import_optional("openpyxl", "Reading a workbook")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and other things that it couldn't save again.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: _read_rows(sheet) for sheet in book.worksheets}
    except Exception as error:  # A damaged file may fail in any of the layers of zip and XML.
        raise InputError(
            f"{path.name} can't be read as a workbook: {error}. Save it again as .xlsx, with no password, or as CSV."
        ) from error


def _read_rows(sheet: Any) -> list[Row]:
    """Return the non-empty rows of an openpyxl sheet. Reading stops once there are too many for `check_row_count`."""
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    max_rows = LIMITS["table rows"] + MAX_PREAMBLE_ROWS
    rows = []
    for line, sheet_cells in enumerate(sheet.iter_rows(), 1):
        cells = [as_cell(cell.value, shown_in_percent=_is_percent_format(cell.number_format)) for cell in sheet_cells]
        if any(cells):
            rows.append(Row(line, cells))
        if len(rows) > max_rows:
            break
    return rows


def _is_percent_format(number_format: str | None) -> bool:
    """True if a cell's format multiplies by 100. A % in quotes or after a backslash is only displayed, and doesn't."""
    unescaped = (number_format or "").replace("\\%", "")
    outside_quotes = unescaped.split('"')[::2]
    return any("%" in part for part in outside_quotes)
