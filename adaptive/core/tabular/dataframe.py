"""A pandas DataFrame as rows of cells."""

from typing import Any

from adaptive.core.limits import counted
from adaptive.core.tabular.header import Found, Reader, Row
from adaptive.core.tabular.numbers import as_cell


def in_frame(frame: Any, reader: Reader, levels: list[int]) -> Found:
    """The table in a DataFrame, with these levels of its index as its first columns."""
    counted("table rows", len(frame), 0)
    indexed = [frame_heading(frame.index.names[level] or "") for level in levels]
    header = Row(-1, [*indexed, *map(frame_heading, frame.columns)])
    if not reader.named(header):
        raise reader.no_header()
    columns = [frame.index.get_level_values(level) for level in levels]
    columns += [frame.iloc[:, i] for i in range(len(frame.columns))]
    rows = zip(*map(_cells, columns), strict=True)
    return reader.found(header, [Row(line, list(cells)) for line, cells in enumerate(rows) if any(cells)])


def _cells(column: Any) -> list[str]:
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if absent else as_cell(value) for value, absent in pairs]


def frame_heading(column: object) -> str:
    """A header of two rows has units in the second. pandas calls an empty heading "Unnamed"."""
    parts = column if isinstance(column, tuple) else (column,)
    name, *units = ("" if str(part).startswith("Unnamed: ") else as_cell(str(part)) for part in parts)
    return f"{name} ({' '.join(units)})" if any(units) else name
