"""Errors that name their cause."""

import difflib
import math
import numbers
import traceback
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from adaptive.core.user_code import is_library as is_library

_LOOKALIKES = str.maketrans("01", "ol")


class InputError(ValueError):
    """Something that the user gave can't be used. The message says what, and how to mend it."""


class ModelError(InputError):
    """A model or strategy raised an error, or returned something that it must not."""


class InterpretedWarning(UserWarning):
    """A model or strategy could not be compiled, and runs as ordinary Python."""


def identifier(name: str) -> str:
    """A name as Python reads it in code, where the micro sign is a Greek mu and ϕ is φ."""
    return unicodedata.normalize("NFKC", name)


def unknown(what: str, name: str, valid: Iterable[str]) -> InputError:
    """The error for a name that isn't among `valid`, with the nearest one that is."""
    names = list(dict.fromkeys(valid))
    if not names:
        return InputError(f"Unknown {what} {name!r}: there are none to choose from.")
    folded = {option.casefold().translate(_LOOKALIKES): option for option in names}
    near = difflib.get_close_matches(str(name).casefold().translate(_LOOKALIKES), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Valid: {', '.join(names)}.")


def number(name: str, value: object, *, infinite: bool = False) -> float:
    """`value` as a float. NaN is refused, and so is infinity unless `infinite`."""
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, but is {value!r}.")
    if math.isinf(value) and not infinite:
        raise InputError(f"{name} must be finite, but is {value!r}.")
    return float(value)


def within(name: str, value: object, low: float, high: float) -> float:
    """`value` as a float in the closed interval from `low` to `high`."""
    result = number(name, value, infinite=True)
    if not low <= result <= high:
        raise InputError(f"{name} must be in [{low:g}, {high:g}], but is {result:.10g}.")
    return result


def interval(name: str, ends: object) -> tuple[float, float]:
    """A finite pair (low, high) with low < high, which may be written as "LOW:HIGH"."""
    if isinstance(ends, str):
        ends = _read_ends(name, ends)
    pair = tuple(ends) if isinstance(ends, Iterable) else ()
    if len(pair) != 2:
        raise InputError(f"{name} must be a pair (low, high), but is {ends!r}.")
    low, high = (number(name, end) for end in pair)
    if low >= high:
        raise InputError(f"{name} must run from low to high, but is ({low:g}, {high:g}).")
    return low, high


def _read_ends(name: str, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"{name} must be a pair (low, high) or LOW:HIGH, but is {text!r}.") from None
    return low, high


def is_span(values: object) -> bool:
    """Whether a parameter's values are given by their ends, as (low, high) or "LOW:HIGH", and not one by one."""
    if isinstance(values, tuple):
        return len(values) == 2 and not any(isinstance(end, str | bool) for end in values)
    return isinstance(values, str)


def span(name: str, ends: Any) -> tuple[float, float]:
    """The ends of a parameter's values, which may be given in either order."""
    pair = _read_ends(f"The range of {name}", ends) if isinstance(ends, str) else ends
    return interval(f"The range of {name}", sorted(number(name, end) for end in pair))


def place(filename: str, line: int | None) -> str:
    """A place in the user's code, as `mine.py:7`."""
    return f"{Path(filename).name}:{line}"


def blame(error: BaseException) -> str:
    """The last line of the user's own code that `error` passed through, in brackets; or nothing."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if not is_library(f.filename)]
    return f" ({place(frames[-1].filename, frames[-1].lineno)})" if frames else ""


def positive(name: str, value: object) -> float:
    if number(name, value) <= 0:
        raise InputError(f"{name} must be above 0, but is {value!r}.")
    return number(name, value)
