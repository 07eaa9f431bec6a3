"""The package's errors, and the checks of users' values that raise them.

Each check takes a `name`, which is what its message calls the value.
"""

import difflib
import math
import numbers
import traceback
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from adaptive.core.user_code import is_library

_LOOKALIKES = str.maketrans("01", "ol")
"""Digits that are mistaken for letters, as in `fo` for `f0`."""

_MIN_SIMILARITY = 0.5
"""The least similarity to an unknown name at which a valid name is suggested in its place.

difflib rates similarity from 0 to 1. A two-letter name with one wrong letter scores 0.5.
"""


class InputError(ValueError):
    """Something that the user gave can't be used. The message says what, and how to mend it."""


class ModelError(InputError):
    """A model or strategy raised an error, or returned something that it must not."""


class InterpretedWarning(UserWarning):
    """A model or strategy could not be compiled, and runs as ordinary Python."""


def identifier(name: str) -> str:
    """Return a name as Python reads it in source code, where the micro sign becomes a Greek mu and ϕ becomes φ."""
    return unicodedata.normalize("NFKC", name)


def unknown_name_error(what: str, name: str, valid: Iterable[str]) -> InputError:
    """Return the error for a name that isn't among `valid`. The message lists those, and suggests the most similar.

    what: the sort of thing that was named, such as "parameter".
    """
    names = list(dict.fromkeys(valid))
    if not names:
        return InputError(f"Unknown {what} {name!r}: there are none to choose from.")
    by_folded = {_fold(option): option for option in names}
    nearest = difflib.get_close_matches(_fold(str(name)), by_folded, n=1, cutoff=_MIN_SIMILARITY)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Valid: {', '.join(names)}.")


def _fold(name: str) -> str:
    """Return a name without the differences that are easily mistyped: letter case, 0 for o, and 1 for l."""
    return name.casefold().translate(_LOOKALIKES)


def checked_number(name: str, value: object, *, infinite: bool = False) -> float:
    """Return a real number as a float. Refuse anything else, NaN, bools, and infinity unless `infinite` allows it."""
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, but is {value!r}.")
    if math.isinf(value) and not infinite:
        raise InputError(f"{name} must be finite, but is {value!r}.")
    return float(value)


def checked_positive(name: str, value: object) -> float:
    """Return `value` as a float, and refuse it unless it is finite and above 0."""
    result = checked_number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be above 0, but is {value!r}.")
    return result


def checked_within(name: str, value: object, low: float, high: float) -> float:
    """Return `value` as a float, and refuse it unless low <= value <= high."""
    result = checked_number(name, value, infinite=True)
    if not low <= result <= high:
        raise InputError(f"{name} must be in [{low:g}, {high:g}], but is {result:.10g}.")
    return result


def checked_interval(name: str, ends: object) -> tuple[float, float]:
    """Return (low, high) from a pair or the text "LOW:HIGH". Both must be finite, with low < high."""
    if isinstance(ends, str):
        ends = _read_ends(name, ends)
    pair = tuple(ends) if isinstance(ends, Iterable) else ()
    if len(pair) != 2:
        raise InputError(f"{name} must be a pair (low, high), but is {ends!r}.")
    low = checked_number(name, pair[0])
    high = checked_number(name, pair[1])
    if low >= high:
        raise InputError(f"{name} must run from low to high, but is ({low:g}, {high:g}).")
    return low, high


def _read_ends(name: str, text: str) -> tuple[float, float]:
    """Return the two numbers in the text "LOW:HIGH"."""
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"{name} must be a pair (low, high) or LOW:HIGH, but is {text!r}.") from None
    return low, high


def is_span(values: object) -> bool:
    """True if a parameter's values are given as a range, (low, high) or "LOW:HIGH", and not as a list of values."""
    if isinstance(values, tuple):
        return len(values) == 2 and not any(isinstance(end, str | bool) for end in values)
    return isinstance(values, str)


def checked_span(name: str, ends: Any) -> tuple[float, float]:
    """Return (low, high) for the range of the parameter `name`. Unlike `interval`, this takes the ends in any order."""
    subject = f"The range of {name}"
    pair = _read_ends(subject, ends) if isinstance(ends, str) else ends
    return checked_interval(subject, sorted(checked_number(name, end) for end in pair))


def file_and_line(filename: str, line: int | None) -> str:
    """Return a file and line as messages show them: `mine.py:7`."""
    return f"{Path(filename).name}:{line}"


def user_line_of(error: BaseException) -> str:
    """Return the innermost line of the user's code in a traceback, as " (mine.py:7)", or "" if there is none."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not is_library(frame.filename)]
    if not frames:
        return ""
    return f" ({file_and_line(frames[-1].filename, frames[-1].lineno)})"
