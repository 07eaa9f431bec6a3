"""Tidy tables, and their forms for the terminal, notebooks and CSV files."""

import csv
import html
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.storage.encoding import Stored

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
"""All the control characters except the tab and the line feed."""
_FORMULA_PREFIXES = ("=", "+", "-", "@")
"""A spreadsheet runs a cell that starts with one of these as a formula."""
_CHUNK_ROWS = 20_000
"""How many rows are turned into Python objects at a time. It limits the memory that writing a long table takes."""
_MAX_SHOWN_ROWS = 60
"""How many rows of a table are shown on a screen by default."""


@dataclass(frozen=True, eq=False)
class Sheet(Stored):
    """A table with named columns of equal length, which are lists or one-dimensional arrays.

    It is unrelated to `Table`, which is a strategy.
    """

    columns: dict[str, Any]

    @classmethod
    def of(cls, rows: Iterable[Mapping[str, Any]]) -> Self:
        """Return a sheet with a row for each mapping, and a column for each key. Missing cells are None."""
        rows = list(rows)
        names = dict.fromkeys(name for row in rows for name in row)
        return cls({name: [row.get(name) for row in rows] for name in names})

    @classmethod
    def from_array(cls, names: Sequence[str], values: Array) -> Self:
        """Return a sheet of the columns of `values`, which has the shape (rows, names)."""
        return cls(dict(zip(names, values.T, strict=True)))

    def __len__(self) -> int:
        first_column = next(iter(self.columns.values()), ())
        return len(first_column)

    def rows(self, convert: Callable[[Any], list[Any]] | None = None) -> Iterator[Sequence[Any]]:
        """Yield each row as a tuple. `convert` turns a slice of a column into a list of cells, if it is given."""
        convert = convert or _to_list
        for start in range(0, len(self), _CHUNK_ROWS):
            chunks = [convert(column[start : start + _CHUNK_ROWS]) for column in self.columns.values()]
            yield from zip(*chunks, strict=True)

    def shown(self, most: int) -> tuple[list[str], list[list[str]]]:
        """Return the header and the first `most` rows as text, without the columns that are empty in those rows."""
        rows = [list(map(cell_text, row)) for row in itertools.islice(self.rows(), most)]
        names = list(self.columns)
        filled = [i for i in range(len(names)) if any(row[i] for row in rows)]
        return [names[i] for i in filled], [[row[i] for i in filled] for row in rows]

    def text(self, most: int = _MAX_SHOWN_ROWS, width: int = 120) -> str:
        """Return the first `most` rows as plain text, for a terminal that is `width` characters wide."""
        from rich import box
        from rich.console import Console
        from rich.table import Table
        from rich.text import Text

        header, rows = self.shown(most)
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for name in header:
            table.add_column(Text(name), overflow="fold")
        for row in rows:
            table.add_row(*map(Text, row))
        buffer = io.StringIO()
        Console(file=buffer, width=width, color_system=None, force_jupyter=False).print(table)
        lines = [line.rstrip() for line in buffer.getvalue().splitlines()]
        if len(self) > most:
            lines.append(f"... and {len(self) - most:,} more rows")
        return "\n".join(lines)

    def html(self, most: int = _MAX_SHOWN_ROWS) -> str:
        """Return the first `most` rows as an HTML table."""
        header, rows = self.shown(most)
        body = "".join(_html_row("td", row) for row in rows)
        markup = f"<table><thead>{_html_row('th', header)}</thead><tbody>{body}</tbody></table>"
        if len(self) > most:
            markup += f"<p>... and {len(self) - most:,} more rows</p>"
        return markup

    def write(self, path: Path) -> None:
        """Write the table as CSV in full precision. Text that a spreadsheet would run as a formula gets a leading '."""
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(_csv_cell, self.columns))
            writer.writerows(self.rows(_csv_column))


def printable(text: str) -> str:
    """Return `text` with a replacement mark for each control character, which terminals obey and XML forbids."""
    return _CONTROL_CHARACTERS.sub("\N{REPLACEMENT CHARACTER}", text)


def cell_text(value: object) -> str:
    """Return a value as text for people: yes or no for a bool, six figures of a float, and nothing for None or NaN."""
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value + 0.0:.6g}"  # Adding 0.0 turns -0.0 into 0.0.
    return printable(str(value))


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _to_list(column: Any) -> list[Any]:
    """Return a column as a list, with Python's own numbers in place of an array's."""
    return list(column.tolist() if isinstance(column, np.ndarray) else column)


def _csv_column(column: Any) -> list[Any]:
    """Return the cells of a column as they are written to CSV."""
    is_numeric_array = isinstance(column, np.ndarray) and column.dtype.kind in "fib"
    if not is_numeric_array:
        return [_csv_cell(cell) for cell in _to_list(column)]
    # Long columns, such as a PIP's residents, are mostly repeats. So each distinct number is formatted only once.
    distinct, indices = np.unique(column, return_inverse=True)
    texts = ["" if math.isnan(value) else repr(value) for value in distinct.tolist()]
    return list(np.array(texts, object)[indices])


def _csv_cell(value: object) -> object:
    """Return one cell for the CSV writer: None for NaN, and text with a leading ' if it looks like a formula."""
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_PREFIXES):
        return "'" + value
    return value
