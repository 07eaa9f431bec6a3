"""A model's `Record` of dated observations, put on the model's own time scale."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.model.base import Model
from adaptive.core.records.record import Record

RECORD_YEAR = "record_year"
"""The name of an extra noise variable, which holds the year that was drawn from a resampled record, counted from 0.

A record is resampled if its years are drawn at random, and not replayed in order.
"""

_WHOLE_YEARS_TOLERANCE = 4 / 365
"""A record within this many years of a whole number of years can repeat without a jump in the time of year.

Leap days, and rounding to whole weeks, make a smaller difference than this.
"""

_MIN_BREAK_GAP = 1e-10
"""Two times that differ by less than this share of a season are equal but for rounding, and appear once in `breaks`."""


@dataclass(frozen=True, eq=False)
class Forcing:
    """A record as one model uses it.

    times: the model's time at which each row of the record begins, with shape (rows,).
    length: the model's time at which the record ends.
    season: the length of one year if years are drawn at random, and otherwise of the whole record, which repeats.
    interpolate: whether values change linearly from row to row. Otherwise each row holds until the next.
    notes: what every result should say about the record.
    """

    record: Record
    times: Array
    length: float
    season: float
    interpolate: bool
    notes: tuple[str, ...]

    @classmethod
    def of(cls, model: Model, continuous: bool) -> Self | None:
        """Return a model's forcing, or None if it has no record.

        A flow (`continuous`) uses the record's own times. A map takes one row at each step.
        """
        record = _record_of(model)
        if record is None:
            return None
        notes = record._notes
        years = record._length / record._year
        if years > 1 and abs(years - round(years)) > _WHOLE_YEARS_TOLERANCE:
            notes += (f"{record._label} covers {years:.2f} years, so the time of year jumps when it repeats.",)
        if continuous:
            return cls(
                record,
                times=record._times,
                length=record._length,
                season=record._year if record._years else record._length,
                interpolate=record._interpolate,
                notes=notes,
            )

        if not record._regular:
            label = type(model).__name__
            uneven = "has uneven dates, or years with unequal numbers of rows" if record._years else "has uneven dates"
            raise ModelError(f"{label} is a map, and takes one row a step. But {record._label} {uneven}.")
        if record._interpolate:
            notes += (f"`interpolate` only bridges gaps here: a map takes one row of {record._label} at each step.",)
        rows = len(record._times)
        return cls(
            record,
            times=np.arange(rows, dtype=float),
            length=float(rows),
            season=rows / (record._years or 1),
            interpolate=False,
            notes=notes,
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The names under which the model reads the record's columns."""
        return self.record._names

    @property
    def years(self) -> int:
        """How many years there are to draw from, or 0 if the record repeats in order."""
        return self.record._years

    @property
    def breaks(self) -> Array:
        """The sorted times strictly inside a season at which a row begins in any year. An integrator stops at each."""
        phases = np.sort(self.times % self.season) if self.years else self.times
        is_distinct = np.diff(phases, prepend=0.0) > _MIN_BREAK_GAP * self.season
        is_before_end = phases < self.season * (1 - _MIN_BREAK_GAP)
        return np.asarray(phases[is_distinct & is_before_end])

    def table(self) -> dict[str, Array]:
        """Return column name -> values for the record as it is used, with each row's date and time, for saving."""
        date_column = "date_of_row" if "date" in self.names else "date"
        time_column = "time_of_row" if "time" in self.names else "time"
        columns = dict(zip(self.names, self.record._values.T, strict=True))
        return {date_column: np.array(self.record._dates), time_column: self.times, **columns}


def _record_of(model: Model) -> Record | None:
    """Return the model's `record`, or None. Refuse a `Record` under any other name, which would be ignored."""
    for holder in (model, *type(model).__mro__):
        for name, value in getattr(holder, "__dict__", {}).items():
            if isinstance(value, Record) and name != "record":
                raise ModelError(
                    f"{type(model).__name__}.{name} is a Record, which is used only if it is called `record`."
                )
    record = getattr(model, "record", None)
    return record if isinstance(record, Record) else None
