"""The options of figures, which are checked here so that a mistake is found without loading matplotlib."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from adaptive.core.errors import InputError, checked_number, checked_within, unknown_name_error

FORMATS = ("png", "svg", "pdf")
OPTIONS = ("legend", "title", "colors", "cmap", "style", "columns", "figsize", "dpi", "heat", "bifurcation")
"""The names of the options, which `Result.plot` describes."""
COLUMN_INCHES = {1: 85 / 25.4, 1.5: 120 / 25.4, 2: 175 / 25.4}
"""The number of a journal's columns that a figure spans -> its usual width in inches. Journals differ slightly."""

_LEGEND_PLACES = (
    "outside",
    "best",
    "upper right",
    "upper left",
    "lower left",
    "lower right",
    "right",
    "center left",
    "center right",
    "lower center",
    "upper center",
    "center",
)
_STYLE_BY_SPELLING = {
    "colour": "colour",
    "color": "colour",
    "bw": "bw",
    "black-and-white": "bw",
    "greyscale": "bw",
    "grayscale": "bw",
}
_MIN_DPI = 10
"""The least resolution, in dots per inch. Below it no letter can be drawn."""
_MAX_DPI = 2400
"""The greatest resolution, in dots per inch. It is twice what journals ask for line art."""


def check_formats(formats: Sequence[str]) -> None:
    """Raise an `InputError` unless figures can be saved in each of these formats."""
    for name in formats:
        if name not in FORMATS:
            raise unknown_name_error("figure format", name, FORMATS)


def checked_options(given: Mapping[str, Any], also: Sequence[str] = ()) -> dict[str, Any]:
    """Return a user's plot options in their standard spelling, without those that are None; or raise an `InputError`.

    also: the names of the calling function's other arguments. The error for an unknown option lists them as valid too.
    """
    options = dict(given)
    if "colours" in options:
        if "colors" in options:
            raise InputError("Give `colors` or `colours`, which are the same option, but not both.")
        options["colors"] = options.pop("colours")
    for name in options:
        if name not in OPTIONS:
            raise unknown_name_error("plot option", name, (*also, *OPTIONS))
    options = {name: value for name, value in options.items() if value is not None}

    if "style" in options:
        options["style"] = _check_style(options)
    if "columns" in options and checked_number("columns", options["columns"]) not in COLUMN_INCHES:
        raise InputError(f"A figure is 1, 1.5 or 2 journal columns wide, not {options['columns']:g}.")
    if "figsize" in options:
        options["figsize"] = _check_figsize(options)
    if "dpi" in options:
        checked_within("dpi", options["dpi"], _MIN_DPI, _MAX_DPI)
    if "legend" in options:
        options["legend"] = _check_legend(options["legend"])
    if "title" in options and not isinstance(options["title"], str | bool):
        raise InputError(f"title must be text, or False for none, but is {options['title']!r}.")
    return options


def _check_style(options: Mapping[str, Any]) -> str:
    """Return the option `style` as "colour" or "bw", after checking that no other option contradicts it."""
    style = _STYLE_BY_SPELLING.get(str(options["style"]).lower())
    if style is None:
        raise unknown_name_error("style", options["style"], ("colour", "bw"))
    if style == "bw" and ("colors" in options or "cmap" in options):
        raise InputError("The style bw is black and white, so it takes neither `colors` nor `cmap`.")
    return style


def _check_figsize(options: Mapping[str, Any]) -> tuple[float, float]:
    """Return the option `figsize` as (width, height) in inches, after checking that `columns` wasn't given too."""
    if "columns" in options:
        raise InputError("Give the size as `columns` or as `figsize`, but not both.")
    try:
        width, height = options["figsize"]
    except (TypeError, ValueError):
        raise InputError(f"figsize must be (width, height) in inches, but is {options['figsize']!r}.") from None
    return checked_within("A figure's width", width, 1, math.inf), checked_within(
        "A figure's height", height, 1, math.inf
    )


def _check_legend(legend: Any) -> str | bool:
    """Return the option `legend` as True, False or the name of a place."""
    if isinstance(legend, str):
        if legend not in _LEGEND_PLACES:
            raise unknown_name_error("place for the legend:", legend, _LEGEND_PLACES)
        return legend
    if legend not in (True, False):
        raise InputError(f"legend must be True, False or a place such as 'outside', but is {legend!r}.")
    return bool(legend)
