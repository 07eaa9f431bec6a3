"""Tables in the sheets of an Excel workbook."""

import io
import itertools
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from adaptive.core.errors import InputError, unknown
from adaptive.core.limits import LIMITS, counted
from adaptive.core.optional_imports import optional
from adaptive.core.tabular.encodings import read_bytes
from adaptive.core.tabular.header import PREAMBLE, Found, Reader, Row
from adaptive.core.tabular.numbers import as_cell

WORKBOOKS = (".xlsx", ".xlsm")
SHEET = re.compile(r"(?P<file>.+\.xls[xm]):(?P<sheet>[^:/\\]+)", re.IGNORECASE)

R = TypeVar("R", bound=Reader)


def in_workbook(
    path: Path, sheet: str | None, reader_of: Callable[[str, str], R], *, has_sheet_option: bool = False
) -> tuple[R, Found]:
    """The table in the sheet with this name; by default, in the only one that has it.

    `reader_of` makes a reader from its `source` and `place`.
    """
    sheets = _sheets(path)
    if sheet is not None and sheet not in sheets:
        raise unknown(f"sheet of {path.name}:", sheet, sheets)
    readers = {name: reader_of(f"{path.name}, sheet {name}", "row") for name in sheets}
    chosen = list(sheets) if sheet is None else [sheet]
    headers = {name: header for name in chosen if (header := readers[name].header(sheets[name]))}
    if not headers:
        raise reader_of(path.name if sheet is None else f"{path.name}, sheet {sheet},", "row").no_header()
    whole = [name for name, header in headers.items() if readers[name].is_whole(header)]
    if len(whole) > 1:
        option = f", or with sheet={whole[0]!r} in Python" if has_sheet_option else ""
        raise InputError(
            f"{path.name} has a table in several sheets: {', '.join(whole)}. "
            f"Choose one, as in {path.name}:{whole[0]}{option}."
        )
    name = whole[0] if whole else max(headers, key=lambda name: len(readers[name].named(headers[name])))
    reader = readers[name]
    header = headers[name]
    rows = sheets[name]
    counted("table rows", max(len(rows) - PREAMBLE, 0), 0)
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows if row.line >= header.line)
    header, *rows = (Row(row.line, row.cells[margin:]) for row in rows if row.line >= header.line)
    return reader, reader.found(header, rows)


def _sheets(path: Path) -> dict[str, list[Row]]:
    """Each sheet's rows that aren't empty, with the values that its formulas had when it was saved."""
    data = read_bytes(path)
    openpyxl = optional("openpyxl", "Reading a workbook")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and other things that openpyxl couldn't save.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: _rows(sheet) for sheet in book.worksheets}
    except Exception as error:  # A damaged file may fail in any of the layers of zip and XML.
        raise InputError(
            f"{path.name} can't be read as a workbook: {error}. Save it again as .xlsx, with no password, or as CSV."
        ) from error


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    rows = (
        Row(line, [as_cell(cell.value, shown_in_percent=_in_percent(cell.number_format)) for cell in cells])
        for line, cells in enumerate(sheet.iter_rows(), 1)
    )
    return list(itertools.islice((row for row in rows if any(row.cells)), LIMITS["table rows"] + PREAMBLE + 1))


def _in_percent(number_format: str | None) -> bool:
    """Whether a format multiplies by 100. A % in quotes or after a backslash is only written after the number."""
    return "%" in "".join((number_format or "").replace("\\%", "").split('"')[::2])
