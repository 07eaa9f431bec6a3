"""What one parallel task of the search for singular points returns."""

from typing import NamedTuple

from adaptive.results.singular import SingularPoint


class Finding(NamedTuple):
    """The singular points that one task found, and its notes on residents that it had to leave out."""

    points: list[SingularPoint]
    notes: list[str]


def left_out_note(failure: str) -> str:
    """Return the note on residents whose attractor or gradient could not be computed, for the reason `failure`."""
    return f"Some residents were left out, so points may be missing. {failure}"
