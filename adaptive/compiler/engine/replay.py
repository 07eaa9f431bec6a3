"""Copy the values of a record, such as a series of temperatures, into the view."""

from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.backend.addresses import WORD, address, floats, table_row
from adaptive.compiler.layout.row import View
from adaptive.compiler.layout.row_tables import NO_ENTRY
from adaptive.core.model.forcing import Forcing

_DATE_TOLERANCE = 1e-13
"""A time within this distance of a date counts as that date. The distance is a share of the record's length.

The integrator stops at each date, and rounding in that time must not decide which value is read.
"""


class _RecordArgs(NamedTuple):
    """A record as `replay` reads it.

    times_at: the time of each date, and then of the record's end; shape (dates + 1,).
    values_at: the values at each date, and then those at the first date again; shape (dates + 1, columns).
    interpolate: whether values change linearly between dates. Otherwise each holds until the next date.
    first_slot: the offset in the view of the record's values.
    year_slot: if each season replays a random year of the record, the offset in the view of that year's number.
        Otherwise NO_ENTRY.
    """

    times_at: int
    values_at: int
    dates: int
    columns: int
    interpolate: int
    first_slot: int
    year_slot: int


class RecordTable:
    """The owner of a record's arrays. Its `address` can be passed to `replay` for as long as this object lives."""

    def __init__(self, forcing: Forcing, view: View) -> None:
        values = forcing.record._values
        self._times = np.append(forcing.times, forcing.length)
        self._values = np.vstack([values, values[:1]])
        dates, columns = values.shape
        args = _RecordArgs(
            times_at=address(self._times),
            values_at=address(self._values),
            dates=dates,
            columns=columns,
            interpolate=forcing.interpolate,
            first_slot=view.recorded,
            year_slot=len(view.spec.noise) - 1 if forcing.years else NO_ENTRY,  # The year is the last kind of noise.
        )
        self._args = np.array(args, np.int64)
        self.address = address(self._args)


def replay(record_at: int, view: Any, time: float, season: float) -> None:
    """Write into `view` the values that a record has at `time` within a season of length `season`.

    Where the values jump at a date, this gives the values just after the jump. At the very end of the season it gives
    the values just before.
    """
    record = table_row(_RecordArgs, record_at, 0)
    times = floats(record.times_at)
    year_start = view[record.year_slot] * season if record.year_slot != NO_ENTRY else 0.0
    record_time = time + year_start
    tolerance = _DATE_TOLERANCE * times[record.dates]
    sought = record_time + tolerance if time < season else record_time - tolerance

    # Bisect for the last date at or before `sought`.
    date = 0
    end = record.dates
    while end - date > 1:
        middle = (date + end) // 2
        date, end = (middle, end) if times[middle] <= sought else (date, middle)

    fraction = (record_time - times[date]) / (times[date + 1] - times[date]) if record.interpolate else 0.0
    values = floats(record.values_at + WORD * date * record.columns)
    for i in range(record.columns):
        next_value = values[record.columns + i]
        view[record.first_slot + i] = values[i] + fraction * (next_value - values[i])
