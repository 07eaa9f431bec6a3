"""The report: one HTML page, with its figures inside it, that says what a result found. `page.html` is its template."""

import base64
import os
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from adaptive import Result, __version__
from adaptive.core.analysis_table import ANALYSES
from adaptive.core.arrays import evenly_spaced_indices
from adaptive.results.pip import Pip
from adaptive.results.plot_options import FORMATS, checked_options
from adaptive.results.sheets import cell_text
from adaptive.results.storage import folders
from adaptive.results.verdicts import FAILS
from scenarios.report.model import model_section

REPORT_NAME = "report.html"

_MAX_TABLE_ROWS = 200
"""The most rows of a table on the page. Its CSV file has them all."""

_MAX_LIST_ITEMS = 20
"""The most items of a list that are written out in a setting or a parameter."""

_MAX_PIP_CELLS = 500
"""The greatest number of a PIP's cells, along each side, whose values are embedded in the page for its tooltip.

A cell takes 12 bytes.
"""

_DEPENDS_ON_ATTRACTOR = 8
"""This is added to the number that encodes a PIP cell's verdict, if that verdict depends on the attractor.

The script in `page.html` decodes it.
"""

_NOT_SETTINGS = ("parameters", "analysis", "continuous", "about", "labels", "owners")
"""The entries of a result's `inputs` that the page shows in other ways, and leaves out of its lists of settings."""


def write_report(result: Result, folder: str | os.PathLike[str], command: str = "", **options: Any) -> Path:
    """Save a result in `folder` with a report.html that works offline, and return that page's path.

    `command` is shown as the way to repeat the result. The options are those of `Result.plot`.
    """
    save_result(result, Path(folder), FORMATS, command=command, **checked_options(options))
    return Path(folder) / REPORT_NAME


def save_result(
    result: Result,
    folder: Path,
    formats: Sequence[str],
    files: Mapping[str, bytes] | None = None,
    command: str | None = None,
    **plot_options: Any,
) -> None:
    """Save a result with its figures in these formats, and with a report unless `command` is None.

    `files` are further files to save, by their paths within the folder.
    """
    if command is not None:
        formats = list(dict.fromkeys(["png", *formats]))  # The page embeds the PNGs.
    with folders.stage_result(folder, result) as stage:
        figures = result._write(stage, formats, **plot_options)
        for name, content in (files or {}).items():
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).write_bytes(content)
        if command is not None:
            page = _render_page(result, figures, stage, command)
            (stage / REPORT_NAME).write_text(page, encoding="utf-8", errors="replace")


def _render_page(result: Result, figures: list[Any], folder: Path, command: str) -> str:
    """Return the HTML of a result whose files are already in `folder`. `figures` is what `Result._write` returned."""
    answer = result._lead()
    is_single_analysis = result._parts() == [result]
    already_said = answer if is_single_analysis else ()
    sections = []
    for part, sentences in result._sections(already_said):
        differing_inputs = {key: value for key, value in part.inputs.items() if result.inputs.get(key) != value}
        sections.append(
            {
                "title": _title(part.inputs["analysis"]),
                "sentences": sentences,
                "tables": [(*sheet.shown(_MAX_TABLE_ROWS), len(sheet)) for sheet in part._shown() if len(sheet)],
                "figures": [_figure_data(figure, folder) for figure in figures if figure.result is part],
                "settings": _settings(differing_inputs),
            }
        )
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string((resources.files(__package__) / "page.html").read_text(encoding="utf-8"))
    return template.render(
        title=getattr(result, "paper", None) or result.inputs["scenario"],
        sections=sections,
        answer=answer,
        model=model_section(result.inputs, _value_text),
        settings=_settings(result.inputs),
        command=command,
        repeatable=(folder / "scenario.toml").exists(),
        version=__version__,
    )


def _title(analysis: str) -> str:
    """Return the heading of a section, from the name that its result has in `inputs["analysis"]`."""
    if analysis in ANALYSES:
        return ANALYSES[analysis].title
    if analysis == "reproduce":
        return "The paper against our recomputation"
    return analysis.capitalize()


def _settings(inputs: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the name and text of each of a result's inputs that is a setting and isn't empty."""
    texts = {name: _value_text(value) for name, value in inputs.items() if name not in _NOT_SETTINGS}
    return [(name, text) for name, text in texts.items() if text]


def _value_text(value: Any) -> str:
    """Return a setting or a parameter as text on one line. A long list is cut short."""
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_value_text(entry)}" for key, entry in value.items())
    if isinstance(value, list | tuple):
        items = [_value_text(item) for item in value[:_MAX_LIST_ITEMS]]
        if len(value) > _MAX_LIST_ITEMS:
            return "; ".join([*items, "…"])
        if value and all(isinstance(item, int | float) for item in value):
            return f"[{', '.join(items)}]"
        return "; ".join(items)
    return f"{value:.12g}" if isinstance(value, float) else cell_text(value)


def _figure_data(figure: Any, folder: Path) -> dict[str, Any]:
    """Return what the template needs to show one saved figure, whose PNG is in `folder`."""
    return {
        "caption": figure.caption,
        "image": _base64((folder / f"{figure.name}.png").read_bytes()),
        "inches": figure.inches,
        "cells": _pip_cells(figure.result, figure.box) if isinstance(figure.result, Pip) else None,
    }


def _pip_cells(pip: Pip, box: Any) -> dict[str, Any]:
    """Return the data for the tooltip of a PIP. `box` is where the axes lie within the picture.

    The page's script finds a cell from the pointer's position alone, since the values are evenly spaced along the axes,
    whether these are linear or logarithmic.
    """
    kept = evenly_spaced_indices(len(pip.residents), _MAX_PIP_CELLS)
    square = np.ix_(kept, kept)
    codes = pip.verdict[square] - FAILS + _DEPENDS_ON_ATTRACTOR * pip.depends[square]
    return {
        "box": box,
        "trait": pip.trait,
        "values": pip.residents[kept].tolist(),
        "attractors": [_attractors_text(pip.status[i], pip.attractors[i]) for i in kept],
        "exponent": _base64(pip.exponent[square].astype("<f4").tobytes()),
        "stderr": _base64(pip.stderr[square].astype("<f4").tobytes()),
        "verdict": _base64(codes.astype(np.uint8).tobytes()),
    }


def _attractors_text(status: str, attractors: list[str]) -> str:
    """Return the names of one resident's attractors, after its status unless that is "ok"."""
    return "; ".join(attractors if status == "ok" else [status, *attractors])


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
