"""Tables in pandas DataFrames."""

from typing import Any

from adaptive.core.limits import checked_count
from adaptive.core.tabular.header import NO_LINE, Reader, Row, TableRows
from adaptive.core.tabular.numbers import as_cell


def read_frame_table(frame: Any, reader: Reader, levels: list[int]) -> TableRows:
    """Return the table in a DataFrame. Its first columns are the `levels` of the frame's index, given by position.

    Rows are numbered by their position in the frame, from 0.
    """
    checked_count("table rows", len(frame), 0)
    index_headings = [frame_heading(frame.index.names[level] or "") for level in levels]
    header = Row(NO_LINE, [*index_headings, *map(frame_heading, frame.columns)])
    if not reader.names_in_row(header):
        raise reader.no_header_error()

    columns = [frame.index.get_level_values(level) for level in levels]
    columns += [frame.iloc[:, position] for position in range(len(frame.columns))]
    cells_by_row = zip(*map(_column_cells, columns), strict=True)
    rows = [Row(position, list(cells)) for position, cells in enumerate(cells_by_row) if any(cells)]
    return reader.table_under(header, rows)


def frame_heading(column: object) -> str:
    """Return the label of a DataFrame's column as a heading.

    A label that is a tuple comes from a header of several rows, whose later rows hold units: ("rain", "mm") becomes
    "rain (mm)". pandas labels an empty heading "Unnamed: ...", and that is made empty again.
    """
    labels = column if isinstance(column, tuple) else (column,)
    name, *units = ("" if label.startswith("Unnamed: ") else as_cell(label) for label in map(str, labels))
    if any(units):
        return f"{name} ({' '.join(units)})"
    return name


def _column_cells(column: Any) -> list[str]:
    """Return the values of a pandas Series or Index as cells. A missing value gives an empty cell."""
    values = column.tolist()
    missing = column.isna().tolist()
    return ["" if is_missing else as_cell(value) for value, is_missing in zip(values, missing, strict=True)]
