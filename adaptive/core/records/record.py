"""Dated observations that drive a model."""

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
from adaptive.core.errors import InputError, unknown
from adaptive.core.identifiers import is_plain, keyed, spelled
from adaptive.core.records.dates import ORDERS
from adaptive.core.records.observations import RecordReader
from adaptive.core.records.timeline import UNITS, timeline
from adaptive.core.tabular.dataframe import in_frame
from adaptive.core.tabular.encodings import read_text
from adaptive.core.tabular.excel import SHEET, WORKBOOKS, in_workbook
from adaptive.core.tabular.header import Found, is_frame
from adaptive.core.tabular.text import in_text

_State = tuple[str, bytes, bytes]
_FRAME = "DataFrame"


class Record:
    """Dated observations, such as weather or a prey's density, that a model reads as `community.NAME`.

    source: a text file, a workbook ("book.xlsx" or "book.xlsx:Sheet2") or a DataFrame. A relative path starts from
        the folder of the Python file that makes the record, or in a notebook from the working folder.
    columns: a name, a tuple of names, or a dict of name -> heading. Values are read as they stand: 85% is 85.
    unit: the unit of time of a flow: "hour", "day", "week", "month" (a twelfth of a year) or "year" (365.25 days,
        or 365 without leap days). Rows that are whole months or years are all equally long.
    interpolate: join the values with straight lines. Otherwise each holds until the next row.
    resample: draw whole years at random. Otherwise the record repeats. Years are counted from the first date, and
        29 February and an incomplete last year are left out.
    fill: bridge gaps, by holding or interpolating, and name them in a note. Otherwise a gap is an error. It is a
        missing date, an empty or NA cell, or a code such as -999.
    dates: "day-first", "month-first" or "year-first", where the file doesn't settle it; the heading of the dates,
        where several columns have some; or a tuple of both.
    """

    _names: tuple[str, ...]
    _times: Array
    """Rising from 0, in the model's unit. Like `_values`, it is read-only."""
    _values: Array
    """A row for each time, and a column for each name."""
    _length: float
    """The time at which the record ends: one spacing after its last row, or after its last whole year."""
    _year: float
    _years: int
    """How many whole years there are to resample, or 0 if the record repeats."""
    _interpolate: bool
    _regular: bool
    """Whether the rows are equally spaced and, when resampling, every year has the same number of them."""
    _notes: tuple[str, ...]
    _label: str
    _dates: tuple[str, ...]
    _kind: str
    _state: _State
    """All of the above, in a form that pickles to the same bytes whenever the content is the same."""
    _digest: bytes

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
        if not isinstance(unit, str) or unit not in UNITS:
            raise unknown("unit of time", unit, UNITS)
        options = {"interpolate": interpolate, "resample": resample, "fill": fill}
        for name, value in options.items():
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"A record's {name} must be True or False, but is {value!r}.")
        headings = _headings(columns)
        (order, dated_by) = _order_and_heading(dates)
        caller = sys._getframe(1).f_globals.get("__file__")
        label, reader, found = _open(source, Path(caller).parent if caller else Path(), headings)
        laid = timeline(reader.read(found, order, dated_by), reader, unit, **options)
        plain = {
            "_names": list(headings),
            "_length": laid.length,
            "_year": laid.year,
            "_years": laid.years,
            "_interpolate": bool(interpolate),
            "_regular": laid.regular,
            "_notes": list(dict.fromkeys(reader.notes)),
            "_label": label,
            "_dates": laid.dates,
            "_kind": laid.kind,
        }
        self.__setstate__((json.dumps(plain), laid.times.tobytes(), laid.values.tobytes()))

    def __getstate__(self) -> _State:
        return self._state

    def __setstate__(self, state: _State) -> None:
        plain, times, values = state
        own = {name: tuple(value) if isinstance(value, list) else value for name, value in json.loads(plain).items()}
        own["_times"] = np.frombuffer(times)
        own["_values"] = np.frombuffer(values).reshape(len(own["_times"]), -1)
        vars(self).update(own, _state=state, _digest=hashlib.sha256(plain.encode() + times + values).digest())

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A record can't be changed. Make another.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A record can't be changed. Make another.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Record({_FRAME})" if self._label == _FRAME else f'Record("{self._label}")'

    def _describe(self) -> str:
        """One line that says what the record holds, and how it is used."""
        between = "interpolated" if self._interpolate else "stepped"
        after = f"resampling {self._years} years" if self._years else "repeating"
        return (
            f"{self._label}: {', '.join(self._names)}; {len(self._times):,} {self._kind} "
            f"from {self._dates[0]} to {self._dates[-1]}, {between}, {after}"
        )


def _headings(columns: object) -> dict[str, str]:
    """Name -> heading."""
    if isinstance(columns, str):
        columns = (columns,)
    if isinstance(columns, tuple | list) and all(isinstance(name, str) for name in columns):
        if len(set(spelled(columns))) < len(columns):
            raise InputError(f"A record's columns must have different names, but are {columns!r}.")
        columns = {name: name for name in columns}
    if not isinstance(columns, Mapping) or not columns or not all(map(_is_text, (*columns, *columns.values()))):
        raise InputError(
            f'Give a record\'s columns as "rain", ("rain", "temp") or {{"temp": "Max. temp"}}, not as {columns!r}.'
        )
    headings: dict[str, str] = keyed(columns)
    for name, heading in headings.items():
        if not is_plain(name):
            raise InputError(
                f"A model can't read community.{name}. Give that column a plain name, as in "
                f'columns={{"name": "{heading}"}}.'
            )
    return headings


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _order_and_heading(dates: object) -> tuple[str | None, str | None]:
    given = () if dates is None else dates if isinstance(dates, tuple | list) else (dates,)
    if all(map(_is_text, given)):
        orders = [one for one in given if one in ORDERS]
        headings = [one for one in given if one not in ORDERS]
        if len(orders) < 2 and len(headings) < 2:
            return next(iter(orders), None), next(iter(headings), None)
    raise InputError(
        f'A record\'s dates must be "day-first", "month-first", "year-first", a heading, or a tuple of an order and '
        f"a heading, but is {dates!r}."
    )


def _open(source: Any, folder: Path, headings: dict[str, str]) -> tuple[str, RecordReader, Found]:
    """What the source is called, its reader, and its table."""
    if is_frame(source):
        reader = RecordReader(headings, "The DataFrame", "row")
        reader.offered = [str(column) for column in source.columns]
        taken = set(reader.offered)
        levels = [level for level, name in enumerate(source.index.names) if name is None or str(name) not in taken]
        return _FRAME, reader, in_frame(source, reader, levels)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A record is read from a file's path or a DataFrame, not from a {type(source).__name__}.")
    book = SHEET.fullmatch(os.fspath(source))
    file = folder / Path(book["file"] if book else source).expanduser()
    if file.suffix.lower() in WORKBOOKS:
        sheet = book["sheet"] if book else None
        label = f"{file.name}:{sheet}" if book else file.name
        return label, *in_workbook(file, sheet, functools.partial(RecordReader, headings))
    reader = RecordReader(headings, file.name)
    return file.name, reader, in_text(read_text(file), reader)
