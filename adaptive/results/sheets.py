"""Tidy tables, for the terminal, notebooks and CSV files."""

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

from adaptive.results.storage.encoding import Stored

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class Sheet(Stored):
    """Named columns of equal length: lists or one-dimensional arrays."""

    columns: dict[str, Any]

    @classmethod
    def of(cls, rows: Iterable[Mapping[str, Any]]) -> Self:
        """A sheet with a row for each mapping. Missing cells are empty."""
        listed = list(rows)
        names = dict.fromkeys(name for row in listed for name in row)
        return cls({name: [row.get(name) for row in listed] for name in names})

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def rows(self, convert: Callable[[Any], list[Any]] | None = None) -> Iterator[Sequence[Any]]:
        for first in range(0, len(self), _CHUNK):
            parts = (column[first : first + _CHUNK] for column in self.columns.values())
            yield from zip(*map(convert or _listed, parts), strict=True)

    def shown(self, most: int) -> tuple[list[str], list[list[str]]]:
        """The header and first rows as text for people, without the columns that are empty there."""
        rows = [[cell_text(cell) for cell in row] for row in itertools.islice(self.rows(), most)]
        keep = [i for i in range(len(self.columns)) if any(row[i] for row in rows)]
        names = list(self.columns)
        return [names[i] for i in keep], [[row[i] for i in keep] for row in rows]

    def text(self, most: int = 60, width: int = 120) -> str:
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
        return "\n".join(lines + ([f"... and {len(self) - most:,} more rows"] if len(self) > most else []))

    def html(self, most: int = 60) -> str:
        header, rows = self.shown(most)

        def line(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        more = f"<p>... and {len(self) - most:,} more rows</p>" if len(self) > most else ""
        body = "".join(line("td", row) for row in rows)
        return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>{more}"

    def write(self, path: Path) -> None:
        """Write CSV in full precision. Text that a spreadsheet would run as a formula gets a leading '."""
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(_csv_cell, self.columns))
            writer.writerows(self.rows(_csv_column))


def printable(text: str) -> str:
    """`text` without the control characters that terminals obey and XML forbids."""
    return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", text)


def cell_text(value: object) -> str:
    """A value as people read it."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value + 0.0:.6g}"
    return "" if value is None else printable(str(value))


def _listed(column: Any) -> list[Any]:
    return list(column.tolist() if isinstance(column, np.ndarray) else column)


def _csv_column(column: Any) -> list[Any]:
    """Numbers in arrays are mostly repeats, or need no care; everything else is looked at cell by cell."""
    if not isinstance(column, np.ndarray) or column.dtype.kind not in "fib":
        return [_csv_cell(cell) for cell in _listed(column)]
    values, where = np.unique(column, return_inverse=True)
    return list(np.array(["" if value != value else repr(value) for value in values.tolist()], object)[where])


def _csv_cell(value: object) -> object:
    if isinstance(value, float):
        return None if value != value else float(value)
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value
