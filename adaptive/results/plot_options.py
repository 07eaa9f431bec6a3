"""The options of figures, checked without loading matplotlib."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from adaptive.core.errors import InputError, number, unknown, within

FORMATS = ("png", "svg", "pdf")
COLUMN_INCHES = {1: 85 / 25.4, 1.5: 120 / 25.4, 2: 175 / 25.4}
"""Journals differ by a few millimetres; these are the usual widths."""

OPTIONS = ("legend", "title", "colors", "cmap", "style", "columns", "figsize", "dpi", "heat", "bifurcation")
LEGEND_PLACES = (
    *("outside", "best", "upper right", "upper left", "lower left", "lower right", "right", "center left"),
    *("center right", "lower center", "upper center", "center"),
)
_STYLES = {"colour": "colour", "color": "colour", "bw": "bw"}
_STYLES |= dict.fromkeys(("black-and-white", "greyscale", "grayscale"), "bw")
_DPI = (10, 2400)
"""Below this range no letter can be drawn. Its top is twice what journals ask for line art."""


def check_formats(formats: Sequence[str]) -> None:
    for name in formats:
        if name not in FORMATS:
            raise unknown("figure format", name, FORMATS)


def checked_options(given: Mapping[str, Any], also: Sequence[str] = ()) -> dict[str, Any]:
    """The options that ask for something, in one spelling. `also` are the caller's own, for the message."""
    options = dict(given)
    if "colours" in options:
        if "colors" in options:
            raise InputError("Give `colors` or `colours`, which are the same option, but not both.")
        options["colors"] = options.pop("colours")
    for name in options:
        if name not in OPTIONS:
            raise unknown("plot option", name, (*also, *OPTIONS))
    options = {name: value for name, value in options.items() if value is not None}
    if "style" in options:
        if str(options["style"]).lower() not in _STYLES:
            raise unknown("style", options["style"], ("colour", "bw"))
        options["style"] = _STYLES[options["style"].lower()]
    if options.get("style") == "bw" and options.keys() & {"colors", "cmap"}:
        raise InputError("The style bw is black and white, so it takes neither `colors` nor `cmap`.")
    if "columns" in options and number("columns", options["columns"]) not in COLUMN_INCHES:
        raise InputError(f"A figure is 1, 1.5 or 2 journal columns wide, not {options['columns']:g}.")
    if "figsize" in options:
        options["figsize"] = _figsize(options)
    if "dpi" in options:
        within("dpi", options["dpi"], *_DPI)
    if isinstance(options.get("legend"), str) and options["legend"] not in LEGEND_PLACES:
        raise unknown("place for the legend:", options["legend"], LEGEND_PLACES)
    if options.get("legend", True) not in (True, False, *LEGEND_PLACES):
        raise InputError(f"legend must be True, False or a place such as 'outside', but is {options['legend']!r}.")
    if not isinstance(options.get("legend", ""), str):
        options["legend"] = bool(options["legend"])
    if not isinstance(options.get("title", ""), str | bool):
        raise InputError(f"title must be text, or False for none, but is {options['title']!r}.")
    return options


def _figsize(options: Mapping[str, Any]) -> tuple[float, float]:
    if "columns" in options:
        raise InputError("Give the size as `columns` or as `figsize`, but not both.")
    try:
        width, height = options["figsize"]
    except (TypeError, ValueError):
        raise InputError(f"figsize must be (width, height) in inches, but is {options['figsize']!r}.") from None
    return within("A figure's width", width, 1, math.inf), within("A figure's height", height, 1, math.inf)
