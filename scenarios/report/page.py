"""One self-contained page that says what a result found."""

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
from adaptive.core.arrays import Array, thinned
from adaptive.results.pip import Pip
from adaptive.results.plot_options import FORMATS, checked_options
from adaptive.results.sheets import cell_text
from adaptive.results.storage import folders
from scenarios.report.model import model_section

NAME = "report.html"
_MOST_CELLS = 500
_SHOWN_ELSEWHERE = ("parameters", "analysis", "continuous", "about", "labels", "owners")


def write_report(result: Result, folder: str | os.PathLike[str], command: str = "", **options: Any) -> Path:
    """Save a result in `folder` with a report.html that works offline, and return that page's path.

    `command` is shown as the way to repeat it. The options are those of `Result.plot`.
    """
    save(result, Path(folder), FORMATS, command=command, **checked_options(options))
    return Path(folder) / NAME


def save(
    result: Result,
    folder: Path,
    formats: Sequence[str],
    files: Mapping[str, bytes] | None = None,
    command: str | None = None,
    **options: Any,
) -> None:
    """Save a result with further `files`, and with a report unless `command` is None."""
    with folders.staged(folder, result) as stage:
        figures = result._write(
            stage, formats if command is None else [*{"png": 0, **dict.fromkeys(formats)}], **options
        )
        for name, content in (files or {}).items():
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).write_bytes(content)
        if command is not None:
            (stage / NAME).write_text(_page(result, figures, stage, command), encoding="utf-8", errors="replace")


def _page(result: Result, figures: list[Any], stage: Path, command: str) -> str:
    sections = []
    answer = result._answer()
    for part, sentences in result._sections(answer if result._parts() == [result] else ()):
        sections.append(
            {
                "title": _title(part.inputs["analysis"]),
                "sentences": sentences,
                "tables": [(*sheet.shown(200), len(sheet)) for sheet in part._shown() if len(sheet)],
                "figures": [_figure(figure, stage) for figure in figures if figure.result is part],
                "settings": _listed(
                    {k: v for k, v in part.inputs.items() if result.inputs.get(k) != v and k not in _SHOWN_ELSEWHERE}
                ),
            }
        )
    inputs = {key: value for key, value in result.inputs.items() if key not in _SHOWN_ELSEWHERE}
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string((resources.files(__package__) / "page.html").read_text(encoding="utf-8"))
    return template.render(
        title=getattr(result, "paper", None) or result.inputs["scenario"],
        sections=sections,
        answer=answer,
        model=model_section(result.inputs, _text),
        settings=_listed(inputs),
        command=command,
        repeatable=(stage / "scenario.toml").exists(),
        version=__version__,
    )


def _title(analysis: str) -> str:
    """Return the heading of a section, from the name that its result has in `inputs["analysis"]`."""
    if analysis in ANALYSES:
        return ANALYSES[analysis].title
    if analysis == "reproduce":
        return "The paper against our recomputation"
    return analysis.capitalize()


def _listed(values: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [(name, text) for name, value in values.items() if (text := _text(value))]


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_text(part)}" for key, part in value.items())
    if isinstance(value, list | tuple) and len(value) <= 20 and all(isinstance(part, int | float) for part in value):
        return f"[{', '.join(map(_text, value))}]" if value else ""
    if isinstance(value, list | tuple):
        return "; ".join(map(_text, value[:20])) + ("; …" if len(value) > 20 else "")
    return f"{value:.12g}" if isinstance(value, float) else cell_text(value)


def _encoded(data: bytes | Array) -> str:
    return base64.b64encode(data if isinstance(data, bytes) else data.tobytes()).decode()


def _outcomes(status: str, attractors: list[str]) -> str:
    return "; ".join(attractors if status == "ok" else [status, *attractors])


def _figure(figure: Any, stage: Path) -> dict[str, Any]:
    shown = {"caption": figure.caption, "image": _encoded((stage / f"{figure.name}.png").read_bytes()), "cells": None}
    shown["inches"] = figure.inches
    if isinstance(figure.result, Pip):
        pip = figure.result  # Its values are evenly spaced along the axes, on a log scale too.
        kept = thinned(len(pip.residents), _MOST_CELLS)
        square = np.ix_(kept, kept)
        shown["cells"] = {
            "box": figure.box,
            "trait": pip.trait,
            "values": pip.residents[kept].tolist(),
            "attractors": [_outcomes(pip.status[i], pip.attractors[i]) for i in kept],
            "exponent": _encoded(pip.exponent[square].astype("<f4")),
            "stderr": _encoded(pip.stderr[square].astype("<f4")),
            "verdict": _encoded((pip.verdict[square] + 1 + 8 * pip.depends[square]).astype(np.uint8)),
        }
    return shown
