"""A model's record, on the model's own time scale."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.model.base import Model
from adaptive.core.records.record import Record

YEAR = "record_year"
"""The noise that says which of a record's years was drawn, counted from 0."""

_WHOLE_YEARS = 4 / 365
"""A record this close to whole years repeats smoothly. Leap days and whole weeks make up less."""


@dataclass(frozen=True, eq=False)
class Forcing:
    """`times` are those of the record's rows, and `length` is its end. A `season` is all of it, or one year."""

    record: Record
    times: Array
    length: float
    season: float
    interpolate: bool
    notes: tuple[str, ...]

    @classmethod
    def of(cls, model: Model, continuous: bool) -> Self | None:
        """A flow takes the record's own times, and a map takes one row a step."""
        record = _record_of(model)
        if record is None:
            return None
        label = type(model).__name__
        notes = record._notes
        rows = len(record._times)
        years = record._length / record._year
        if years > 1 and abs(years - round(years)) > _WHOLE_YEARS:
            notes += (f"{record._label} covers {years:.2f} years, so the time of year jumps when it repeats.",)
        if continuous:
            season = record._year if record._years else record._length
            return cls(record, record._times, record._length, season, record._interpolate, notes)
        if not record._regular:
            uneven = "has uneven dates, or years with unequal numbers of rows" if record._years else "has uneven dates"
            raise ModelError(f"{label} is a map, and takes one row a step. But {record._label} {uneven}.")
        if record._interpolate:
            notes += (f"`interpolate` only bridges gaps here: a map takes one row of {record._label} at each step.",)
        return cls(record, np.arange(rows, dtype=float), float(rows), rows / (record._years or 1), False, notes)

    @property
    def names(self) -> tuple[str, ...]:
        return self.record._names

    @property
    def years(self) -> int:
        """How many years there are to draw from; 0 if the record repeats."""
        return self.record._years

    @property
    def breaks(self) -> Array:
        """The times within a season at which a row begins, in any year."""
        phases = np.sort(self.times % self.season) if self.years else self.times
        apart = np.diff(phases, prepend=0.0) > 1e-10 * self.season
        return np.asarray(phases[apart & (phases < self.season * (1 - 1e-10))])

    def table(self) -> dict[str, Array]:
        """The record as it is used, to be saved with a result."""
        date, time = (f"{name}_of_row" if name in self.names else name for name in ("date", "time"))
        columns = dict(zip(self.names, self.record._values.T, strict=True))
        return {date: np.array(self.record._dates), time: self.times, **columns}


def _record_of(model: Model) -> Record | None:
    for holder in (model, *type(model).__mro__):
        for name, value in getattr(holder, "__dict__", {}).items():
            if isinstance(value, Record) and name != "record":
                raise ModelError(
                    f"{type(model).__name__}.{name} is a Record, which is used only if it is called `record`."
                )
    record = getattr(model, "record", None)
    return record if isinstance(record, Record) else None
