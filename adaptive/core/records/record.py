"""`Record`: dated observations that drive a model.

A record is read in three steps. A `RecordReader` finds the table in the source, `read_observations` turns its cells
into dates and values, and `build_timeline` lays those out on the model's axis of time.
"""

import functools
import hashlib
import json
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, unknown_name_error
from adaptive.core.identifiers import is_field_name, normalise_keys, normalise_names
from adaptive.core.records.dates import ORDERS
from adaptive.core.records.observations import read_observations
from adaptive.core.records.reader import RecordReader
from adaptive.core.records.timeline import TIME_UNITS, build_timeline
from adaptive.core.tabular.dataframe import read_frame_table
from adaptive.core.tabular.encodings import read_text
from adaptive.core.tabular.excel import SHEET_PATH, WORKBOOK_SUFFIXES, read_workbook_table
from adaptive.core.tabular.header import TableRows, is_frame
from adaptive.core.tabular.text import read_text_table

_State = tuple[str, bytes, bytes]
"""A record's content: its attributes other than arrays as JSON, the bytes of its times, and the bytes of its values."""

_FRAME_LABEL = "DataFrame"
"""The label of a record that was read from a DataFrame, and so has no file's name."""


class Record:
    """Dated observations, such as weather or a prey's density, that a model reads as `community.NAME`.

    source: a text file, a workbook ("book.xlsx" or "book.xlsx:Sheet2") or a DataFrame. A relative path starts from
        the folder of the Python file that makes the record, or in a notebook from the working folder.
    columns: a name, a tuple of names, or a dict of name -> heading. Values are read as they stand: 85% is 85.
    unit: the unit of time of a flow: "hour", "day", "week", "month" (a twelfth of a year) or "year" (365.25 days,
        or 365 without leap days). Rows that are whole months or years are all equally long.
    interpolate: join the values with straight lines. Otherwise each value holds until the next row.
    resample: draw whole years at random. Otherwise the record repeats. Years are counted from the first date, and
        29 February and an incomplete last year are left out.
    fill: fill in gaps, with the last value or by interpolating, and list them in a note. Otherwise a gap is an error. A
        gap is a missing date, an empty or NA cell, or a code such as -999.
    dates: "day-first", "month-first" or "year-first", if the order is ambiguous in the file; the heading of the
        dates, where several columns hold dates; or a tuple of an order and a heading.
    """

    _names: tuple[str, ...]
    """The names by which a model reads the columns."""
    _times: Array
    """(rows,): rising from 0, in the model's unit of time. Read-only."""
    _values: Array
    """(rows, names): with all gaps bridged. Read-only."""
    _length: float
    """The time at which the record ends, which is when its last row ends, or its last whole year if it is resampled."""
    _year: float
    """The length of a year, in the model's unit of time."""
    _years: int
    """How many whole years there are to resample, or 0 if the record repeats."""
    _interpolate: bool
    _regular: bool
    """True if the rows are equally spaced and, when resampling, every year has the same number of them."""
    _notes: tuple[str, ...]
    """What was assumed, left out or bridged in reading the source."""
    _label: str
    """What messages call the source, such as "rain.csv" or "book.xlsx:Sheet2"."""
    _dates: tuple[str, ...]
    """Each row's date in ISO form."""
    _kind: str
    """A phrase for the rows, such as "daily values"."""
    _state: _State
    """All of the above, in a form that pickles to the same bytes whenever the content is the same."""
    _digest: bytes
    """A hash of `_state`, by which records are compared."""

    def __init__(
        self,
        source: str | os.PathLike[str] | Any,
        columns: str | Sequence[str] | Mapping[str, str],
        *,
        unit: str = "day",
        interpolate: bool = False,
        resample: bool = False,
        fill: bool = False,
        dates: str | tuple[str, str] | None = None,
    ) -> None:
        if not isinstance(unit, str) or unit not in TIME_UNITS:
            raise unknown_name_error("unit of time", unit, TIME_UNITS)
        switches = {"interpolate": interpolate, "resample": resample, "fill": fill}
        for name, value in switches.items():
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"A record's {name} must be True or False, but is {value!r}.")
        headings = _parse_columns_option(columns)
        order, date_heading = _parse_dates_option(dates)

        calling_file = sys._getframe(1).f_globals.get("__file__")
        folder = Path(calling_file).parent if calling_file else Path()
        label, reader, table = _open_source(source, folder, headings)
        observations = read_observations(table, reader, order, date_heading)
        timeline = build_timeline(observations, reader, unit, **switches)

        attributes = {
            "_names": list(headings),
            "_length": timeline.length,
            "_year": timeline.year_length,
            "_years": timeline.resampled_years,
            "_interpolate": bool(interpolate),
            "_regular": timeline.regular,
            "_notes": list(dict.fromkeys(reader.notes)),
            "_label": label,
            "_dates": timeline.dates,
            "_kind": timeline.description,
        }
        self.__setstate__((json.dumps(attributes), timeline.times.tobytes(), timeline.values.tobytes()))

    def __getstate__(self) -> _State:
        return self._state

    def __setstate__(self, state: _State) -> None:
        """Set every attribute from a state. The arrays are views of its bytes, which makes them read-only."""
        attributes_json, time_bytes, value_bytes = state
        attributes = vars(self)  # `__setattr__` refuses all changes.
        for name, value in json.loads(attributes_json).items():
            attributes[name] = tuple(value) if isinstance(value, list) else value
        times = np.frombuffer(time_bytes)
        attributes["_times"] = times
        attributes["_values"] = np.frombuffer(value_bytes).reshape(len(times), -1)
        attributes["_state"] = state
        attributes["_digest"] = hashlib.sha256(attributes_json.encode() + time_bytes + value_bytes).digest()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A record can't be changed. Make another.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A record can't be changed. Make another.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        if self._label == _FRAME_LABEL:
            return f"Record({_FRAME_LABEL})"
        return f'Record("{self._label}")'

    def _describe(self) -> str:
        """Return one line that says what the record holds, and how it is used."""
        between_rows = "interpolated" if self._interpolate else "stepped"
        after_end = f"resampling {self._years} years" if self._years else "repeating"
        return (
            f"{self._label}: {', '.join(self._names)}; {len(self._times):,} {self._kind} "
            f"from {self._dates[0]} to {self._dates[-1]}, {between_rows}, {after_end}"
        )


def _parse_columns_option(columns: object) -> dict[str, str]:
    """Check a record's `columns`, and return the heading in the source for each name that the model reads."""
    if isinstance(columns, str):
        columns = (columns,)
    if isinstance(columns, tuple | list) and all(isinstance(name, str) for name in columns):
        if len(set(normalise_names(columns))) < len(columns):
            raise InputError(f"A record's columns must have different names, but are {columns!r}.")
        columns = {name: name for name in columns}
    if not isinstance(columns, Mapping) or not columns or not _are_texts([*columns, *columns.values()]):
        raise InputError(
            f'Give a record\'s columns as "rain", ("rain", "temp") or {{"temp": "Max. temp"}}, not as {columns!r}.'
        )
    headings: dict[str, str] = normalise_keys(columns)
    for name, heading in headings.items():
        if not is_field_name(name):
            raise InputError(
                f"A model can't read community.{name}. Give that column a plain name, as in "
                f'columns={{"name": "{heading}"}}.'
            )
    return headings


def _parse_dates_option(dates: object) -> tuple[str | None, str | None]:
    """Check the option `dates`, and return the order and the heading that it states. Either is None if not stated."""
    if dates is None:
        return None, None
    entries = dates if isinstance(dates, tuple | list) else (dates,)
    if _are_texts(entries):
        orders = [entry for entry in entries if entry in ORDERS]
        headings = [entry for entry in entries if entry not in ORDERS]
        if len(orders) <= 1 and len(headings) <= 1:
            order = orders[0] if orders else None
            heading = headings[0] if headings else None
            return order, heading
    raise InputError(
        f'A record\'s dates must be "day-first", "month-first", "year-first", a heading, or a tuple of an order and '
        f"a heading, but is {dates!r}."
    )


def _are_texts(values: Sequence[object]) -> bool:
    """True if every value is a string that isn't blank."""
    return all(isinstance(value, str) and value.strip() for value in values)


def _open_source(source: Any, folder: Path, headings: dict[str, str]) -> tuple[str, RecordReader, TableRows]:
    """Return the label of a DataFrame, a workbook or a text file, a reader for it, and the table in it.

    A relative path starts from `folder`. `headings` maps the model's names to the headings that are wanted.
    """
    if is_frame(source):
        reader = RecordReader(headings, "The DataFrame", "row")
        reader.apparent_headings = [str(column) for column in source.columns]
        return _FRAME_LABEL, reader, read_frame_table(source, reader, _index_levels_to_read(source))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A record is read from a file's path or a DataFrame, not from a {type(source).__name__}.")

    sheet = None
    if match := SHEET_PATH.fullmatch(os.fspath(source)):
        source = match["file"]
        sheet = match["sheet"]
    path = folder / Path(source).expanduser()
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        label = path.name if sheet is None else f"{path.name}:{sheet}"
        reader, table = read_workbook_table(path, sheet, functools.partial(RecordReader, headings))
        return label, reader, table
    reader = RecordReader(headings, path.name)
    return path.name, reader, read_text_table(read_text(path), reader)


def _index_levels_to_read(frame: Any) -> list[int]:
    """Return the positions of the levels of a DataFrame's index that are not also columns. They may hold dates."""
    column_names = {str(column) for column in frame.columns}
    return [level for level, name in enumerate(frame.index.names) if name is None or str(name) not in column_names]
