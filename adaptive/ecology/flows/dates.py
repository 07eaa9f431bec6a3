"""The dates with which the user's code compares the time, found by running that code in Python with a special float.

A window such as `100 <= time < 100.001` can be too brief for any grid of times. But the comparisons that define it are
made at other times too, and they tell where it lies.

A *date* is a time within the season at which such a comparison changes its answer. The special float is `_Clock`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.setup.notes import add_note

SAME_DATE = 1e-10
"""Times that differ by less than this share of a season are one date."""

_MAX_DATES = 20_000
"""The most dates that are traced in a season. Each costs a call of the user's code in Python."""

_FINE_STEPS_PER_SEASON = 512
"""If code rounds the time, as with `int`, the resulting jumps count as dates if a season has more than this many.

Less frequent jumps are found by the scan over a grid of times, in `discontinuities`.
"""

_START_SHARE = SAME_DATE * math.sqrt(2)
"""The code is run this share of a season after each date.

The share is irrational so that no other number in a row equals the time, which `_TracedRow` recognises by its value.
"""

_ROUNDING = 1e-15
"""The relative difference that is allowed between a cue from compiled code and the same cue from Python."""


class _Trace:
    """One run of the user's code at a `time` within a `season`.

    next_date: the earliest later time at which the code may take another course.
    slopes: value -> slope, for the time and for each cue that the model has computed as a linear function of it.
    """

    def __init__(self, time: float, season: float) -> None:
        self.time = time
        self.season = season
        self.next_date = math.inf
        self.slopes = {time: 1.0}

    def note_zero(self, value: float, slope: float) -> None:
        """Note the time at which a quantity reaches 0, given its present `value` and its `slope` with time."""
        if slope:
            date = self.time - value / slope
            if self.time < date < self.next_date:
                self.next_date = date


def _parts(number: Any) -> tuple[float, float]:
    """Return a number's value, and its slope with time."""
    return float(number), number.slope if isinstance(number, _Clock) else 0.0


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating)


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[["_Clock", Any], Any]:
    """Return the method of `_Clock` for one comparison, with a number or an array."""

    def method(clock: "_Clock", other: Any) -> Any:
        for number in other.ravel().tolist() if isinstance(other, np.ndarray) else [other]:
            if _is_number(number):
                value, slope = _parts(number)
                clock.trace.note_zero(float(clock) - value, clock.slope - slope)
        return compare(float(clock), float(other) if isinstance(other, _Clock) else other)

    return method


def _arithmetic(
    operate: Callable[[Any, Any], Any], slope_of: Callable[["_Trace", float, float, float, float], float]
) -> tuple[Any, Any]:
    """Return the method of `_Clock` for one operator, and the method for its reflection.

    `slope_of` takes the trace, and the value and slope of each operand. It returns 0 if the result is not linear.
    """

    def apply(trace: _Trace, left: Any, right: Any) -> Any:
        result = operate(*(float(side) if isinstance(side, _Clock) else side for side in (left, right)))
        if not _is_number(result):
            return result
        slope = slope_of(trace, *_parts(left), *_parts(right))
        return _Clock(result, slope, trace) if slope else result

    return lambda clock, other: apply(clock.trace, clock, other), lambda clock, other: apply(clock.trace, other, clock)


def _product_slope(trace: _Trace, left: float, left_slope: float, right: float, right_slope: float) -> float:
    """Return the slope of a product. If both factors vary, note their zeros, where a narrow peak may lie."""
    if left_slope and right_slope:
        trace.note_zero(left, left_slope)
        trace.note_zero(right, right_slope)
        return 0.0
    return left_slope * right + left * right_slope


def _power_slope(trace: _Trace, base: float, base_slope: float, _power: float, _power_slope: float) -> float:
    """Return 0, as a power is not linear. Note the zero of its base, where a narrow peak may lie."""
    trace.note_zero(base, base_slope)
    return 0.0


def _remainder_slope(trace: _Trace, value: float, slope: float, divisor: float, divisor_slope: float) -> float:
    """Return the slope of a remainder, and note when it next wraps round."""
    if divisor_slope:
        return 0.0
    trace.note_zero(value % divisor, slope)
    trace.note_zero(value % divisor - divisor, slope)
    return slope


def _quotient_slope(trace: _Trace, value: float, slope: float, divisor: float, divisor_slope: float) -> float:
    """Return 0, the slope of a floor division. If the quotient changes very often, note when it next does."""
    if abs(slope) * trace.season > _FINE_STEPS_PER_SEASON * abs(divisor):
        _remainder_slope(trace, value, slope, divisor, divisor_slope)
    return 0.0


def _rounding(round_off: Callable[[float], int]) -> Callable[["_Clock"], int]:
    """Return the method of `_Clock` for one way of rounding up or down to a whole number."""

    def method(clock: "_Clock") -> int:
        _quotient_slope(clock.trace, float(clock), clock.slope, 1.0, 0.0)
        return round_off(float(clock))

    return method


class _Clock(float):
    """A float that varies linearly with time, at the rate `slope`, and tells its `trace` what it is compared with."""

    slope: float
    trace: _Trace

    __array_priority__ = 1000  # With this, numpy's numbers leave an operator to the methods below.

    def __new__(cls, value: float, slope: float, trace: _Trace) -> "_Clock":
        clock = super().__new__(cls, value)
        clock.slope = slope
        clock.trace = trace
        return clock

    __lt__ = _comparison(operator.lt)
    __le__ = _comparison(operator.le)
    __gt__ = _comparison(operator.gt)
    __ge__ = _comparison(operator.ge)
    __add__, __radd__ = _arithmetic(operator.add, lambda _, a, da, b, db: da + db)
    __sub__, __rsub__ = _arithmetic(operator.sub, lambda _, a, da, b, db: da - db)
    __mul__, __rmul__ = _arithmetic(operator.mul, _product_slope)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv, lambda _, a, da, b, db: 0.0 if db else da / b)
    __pow__, __rpow__ = _arithmetic(operator.pow, _power_slope)
    __mod__, __rmod__ = _arithmetic(operator.mod, _remainder_slope)
    __floordiv__, __rfloordiv__ = _arithmetic(operator.floordiv, _quotient_slope)
    __int__ = __trunc__ = _rounding(math.trunc)
    __floor__ = _rounding(math.floor)
    __ceil__ = _rounding(math.ceil)

    def __neg__(self) -> float:
        return _Clock(-float(self), -self.slope, self.trace)

    def __abs__(self) -> float:
        return -self if self < 0 else self


class _TracedRow(np.ndarray[Any, Any]):
    """A row whose `tolist` gives the time, and any cue that is linear in time, as a `_Clock`.

    The interpreter, which runs the user's code in Python, reads rows by `tolist`. Copies and slices are traced too.
    """

    tracing: _Trace | None

    def __array_finalize__(self, source: Any) -> None:
        self.tracing = getattr(source, "tracing", None)

    def __setitem__(self, key: Any, values: Any) -> None:
        if self.tracing is not None and isinstance(values, list):  # The interpreter writes the model's cues.
            self.tracing.slopes |= {float(value): value.slope for value in values if isinstance(value, _Clock)}
        super().__setitem__(key, values)

    def tolist(self) -> Any:
        values = super().tolist()
        if self.tracing is not None and self.ndim == 1:
            for value, slope in self.tracing.slopes.items():
                for position in np.flatnonzero(abs(np.asarray(self) - value) <= _ROUNDING * abs(value)):
                    values[position] = _Clock(values[position], slope, self.tracing)
        return values


def trace_dates(run: Callable[[Array], object], row: Array, season: float) -> Array:
    """Return the dates within a season with which some code compares the time, in order.

    `run` fills in a row, and runs the code on it in Python. It is called with the state and the noise of `row`, at the
    start of the season and just after each date, so that comparisons which depend on earlier ones are met too.
    """
    dates: list[float] = []
    date = 0.0
    while len(dates) < _MAX_DATES:
        trace = _Trace(date + _START_SHARE * season, season)
        traced_row = row.copy().view(_TracedRow)
        traced_row[0] = trace.time
        traced_row.tracing = trace
        run(traced_row)
        date = trace.next_date
        if date >= season * (1 - 2 * _START_SHARE):
            return np.array(dates)
        dates.append(date)
    add_note("dates", f"The model has more than {_MAX_DATES:,} dates in a season. Brief windows may be missed.")
    return np.array(dates)
