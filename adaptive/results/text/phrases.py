"""Lists, counts and numbers with errors, as the sentences of results write them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from adaptive.core.strategy import format_assignments

_MAX_DIGITS = 16
"""The most significant figures that are ever printed, which is about all that a float holds."""
_MAX_DECIMALS = 7
"""An error that needs more decimal places than this is written in scientific notation."""
_MAX_SCIENTIFIC_POWER = -5
"""If an error is in scientific notation, its value is too, provided that the value's power of ten is at most this."""
_MIN_SHOWN_ERROR = 1e-6
"""A trait's error is shown only if it exceeds this share of the trait's size.

The size is the trait's absolute value, or its distance to the nearer end of its range if that is smaller.
"""
_NEGLIGIBLE_ERROR = 1e-8
"""The relative error below which a trait that is at 0, or at an end of its range, is printed without its error.

At 0, the error is relative to the distance to the nearer end of the range. At an end, it is relative to the width of
the range.
"""


def plural(count: int, noun: str) -> str:
    """Return a count with its noun, as "1 jump" or "2 jumps"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def join_with_and(words: Sequence[str]) -> str:
    """Return the words as "a, b and c"."""
    if len(words) <= 1:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def per_time(inputs: Mapping[str, Any]) -> str:
    """Return the unit of a growth rate, for a result with these inputs."""
    return "per unit time" if inputs.get("continuous") else "per step"


def held_phrase(inputs: Mapping[str, Any]) -> str:
    """Return a phrase such as " (with y=1)" for the traits that an analysis held fixed; or "" if it held none."""
    return f" (with {format_assignments(inputs['held'])})" if inputs.get("held") else ""


def format_with_error(value: float, error: float, digits: int = 6) -> str:
    """Return a value rounded to its error, as in "-0.176 ± 0.003".

    If the error is too small to affect `digits` significant figures, the value is written alone, to that many figures.
    The error keeps one figure. If that is a 1 it keeps two, since rounding to one could change it by up to a half.
    """
    # Here and below, adding 0.0 turns -0.0 into 0.0.
    if not math.isfinite(value + error) or error <= 0.5 * 10.0**-digits * abs(value):
        return f"{value + 0.0:.{digits}g}"
    mantissa, _, exponent = f"{error:.1e}".partition("e")
    error_power = int(exponent)
    last_place = error_power - 1 if mantissa.startswith("1") else error_power  # The last figure's power of ten.
    value = round(value, -last_place) + 0.0
    error = round(error, -last_place)

    decimals = max(-last_place, 0)
    if decimals <= _MAX_DECIMALS:
        return f"{value:.{decimals}f} ± {error:.{decimals}f}"
    power = math.floor(math.log10(max(abs(value), error)))
    if power > _MAX_SCIENTIFIC_POWER:
        return f"{value:.{decimals}f} ± {error:.{error_power - last_place}e}"
    unit = 10.0**power
    decimals = max(power - last_place, 0)
    return f"({value / unit:.{decimals}f} ± {error / unit:.{decimals}f})e{power:03d}"


def trait_text(value: float, ends: Sequence[float], digits: int) -> str:
    """Return a trait's value to `digits` figures, or to more if it is close to one of the `ends` of its range.

    A value that is tiny beside its distance to the nearer end is taken for rounding error, and written as 0.
    """
    distance_to_end = min(abs(value - end) for end in ends)
    if abs(value) <= 10.0 ** -(digits + 1) * distance_to_end:
        return "0"
    if distance_to_end:
        extra_digits = math.floor(math.log10(abs(value) / distance_to_end)) - 1
        digits += max(extra_digits, 0)
    return f"{value:.{min(digits, _MAX_DIGITS)}g}"


def trait_with_error(value: float, error: float, ends: Sequence[float]) -> str:
    """Return a trait's value as text, with enough figures to tell it from the `ends` of its range.

    The error is added, as in "0.5 ± 0.02", unless it is negligible.
    """
    distance_to_end = min(abs(value - end) for end in ends)
    has_error = error > 0  # False for NaN.
    is_at_end = not distance_to_end and error < _NEGLIGIBLE_ERROR * (ends[1] - ends[0])
    if not has_error or is_at_end:
        return f"{value:.7g}"
    if abs(value) <= error <= _NEGLIGIBLE_ERROR * distance_to_end:
        return "0"
    if error > _MIN_SHOWN_ERROR * min(abs(value), distance_to_end):
        return format_with_error(value, error, _MAX_DIGITS)
    return trait_text(value, ends, 7)
