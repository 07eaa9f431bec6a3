"""Wording that several results share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from adaptive.core.strategy import assignments

# Past this many decimals an error is written with an exponent, and so is a value that starts with this many zeros.
_MOST_DECIMALS = 7
_FEWEST_ZEROS = 5


def plural(count: int, noun: str) -> str:
    """A count with its noun, as "2 jumps"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def listed(words: Sequence[str]) -> str:
    """Words as "a, b and c"."""
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def measured(value: float, error: float, digits: int = 6) -> str:
    """A value rounded to its error, as "-0.176 ± 0.003"; or to `digits` figures, if the error doesn't show in them.

    The error keeps one figure, or two if the first is a 1, where one would change it by up to a half.
    """
    if not math.isfinite(value + error) or error <= 0.5 * 10.0**-digits * abs(value):
        return f"{value + 0.0:.{digits}g}"
    leading, _, power = f"{error:.1e}".partition("e")
    place = int(power) - leading.startswith("1")
    value = round(value, -place) + 0.0
    error = round(error, -place)
    if place >= -_MOST_DECIMALS:
        return f"{value:.{max(-place, 0)}f} ± {error:.{max(-place, 0)}f}"
    power_of_ten = math.floor(math.log10(max(abs(value), error)))
    if power_of_ten > -_FEWEST_ZEROS:
        return f"{value:.{-place}f} ± {error:.{int(power) - place}e}"
    unit = 10.0**power_of_ten
    decimals = max(power_of_ten - place, 0)
    return f"({value / unit:.{decimals}f} ± {error / unit:.{decimals}f})e{power_of_ten:03d}"


def per_time(inputs: Mapping[str, Any]) -> str:
    return "per unit time" if inputs.get("continuous") else "per step"


def trait_text(value: float, ends: Sequence[float], digits: int) -> str:
    """A trait to `digits` figures, or more to tell it from an end of its range. What is 0 but for rounding is 0."""
    gap = min(abs(value - end) for end in ends)
    if abs(value) <= 10.0 ** -(digits + 1) * gap:
        return "0"
    extra = math.floor(math.log10(abs(value) / gap)) - 1 if gap else 0
    return f"{value:.{min(digits + max(extra, 0), 16)}g}"


def held_phrase(inputs: Mapping[str, Any]) -> str:
    return f" (with {assignments(inputs['held'])})" if inputs.get("held") else ""
