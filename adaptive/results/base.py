"""The base class of what every analysis returns, and the loading of a saved result."""

import html
import importlib
import os
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, unknown_name_error
from adaptive.core.optional_imports import import_optional
from adaptive.results.checks import Check, confirmation_sentences, disagreement_sentences
from adaptive.results.plot_options import FORMATS, checked_options
from adaptive.results.sheets import Sheet, printable
from adaptive.results.storage import folders
from adaptive.results.storage.datasets import Grid, to_dataset
from adaptive.results.storage.encoding import Stored, to_plain_json

_DEFAULT_TERMINAL_SIZE = (120, 24)
"""The columns and lines that are assumed when output doesn't go to a terminal."""
_MIN_TEXT_WIDTH = 60
"""The fewest columns to which text and tables are wrapped, however narrow the terminal is."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Stored):
    """The outcome of an analysis, which can be printed, plotted, saved, or turned into tables.

    inputs: what the result was computed from, such as the scenario's name, its parameters and the settings.
    notes: the caveats on the result, as sentences.
    record: the columns of the record that forced the model, if one did.
    checks: with `verify`, the exponents that a second method computed again.
    """

    inputs: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    record: dict[str, Array] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)

    def summary(self) -> list[str]:
        """Return the findings in plain sentences, with the answer first. Each value is rounded to its error."""
        confirmation = confirmation_sentences(self.checks) if self.inputs.get("verify") else []
        return [*disagreement_sentences(self.checks), *self._sentences(), *confirmation, *self._note_lines()]

    def to_json(self) -> dict[str, Any]:
        """Return what the command prints with --json, with every digit. Numbers that are not finite are None."""
        checks = {"checks": [vars(check) for check in self.checks]} if self.inputs.get("verify") else {}
        data: dict[str, Any] = to_plain_json({**self._json(), **checks, "notes": self.notes, "inputs": self.inputs})
        return data

    def to_pandas(self, table: str | None = None) -> Any:
        """Return one of the result's tidy tables as a DataFrame, with every digit. Needs pandas.

        table: the name of a table's file, without its ending. By default, the main table.
        """
        pd = import_optional("pandas", "to_pandas")
        sheets = self._sheets()
        if table is not None and table not in sheets:
            raise unknown_name_error("table", table, sheets)
        name = table or next(iter(sheets))
        return pd.DataFrame(sheets[name].columns)

    def to_xarray(self) -> Any:
        """Return a result whose values lie on a grid, such as a PIP or a sweep, as a Dataset. Needs xarray."""
        return to_dataset(self._grid(), self.inputs, self.notes)

    def plot(self, ax: Any = None, figure: str | None = None, *, panel: int | None = None, **options: Any) -> Any:
        """Draw one of the result's figures, by default the main one, and return its main matplotlib axes.

        ax: axes to draw in, which get the main panel, or the one numbered `panel`; or axes for each panel.
        figure: the name of a figure's file, without its ending.
        legend: False for no key, True for the whole key, "outside", or a place such as "upper left".
        title: text in place of the default title, or False for none.
        colors: a list for the lines, or for a PIP's regions in the order invades, fails. `colours` is a synonym.
        cmap: a colour map, for a heat map or to take the colours from.
        style: "bw" for black and white.
        columns, figsize, dpi: a new figure's width in journal columns (1, 1.5 or 2), or its size in inches; and the
            resolution at which it is saved.
        heat, bifurcation: for a PIP, whether to colour it by the exponent, and to draw the attractors below it.
        """
        return _import_plots().plot(self, ax, figure, panel, **checked_options(options, ("ax", "figure", "panel")))

    def save(self, folder: str | os.PathLike[str], formats: Sequence[str] = FORMATS, **options: Any) -> Path:
        """Write result.json, CSV tables, arrays and figures to `folder`, for `adaptive.load` to read.

        The options are those of `plot`. A different result that is already there is moved to its subfolder `earlier`.
        """
        options = checked_options(options, ("formats",))
        with folders.stage_result(Path(folder), self) as staging_folder:
            self._write(staging_folder, formats, **options)
        return Path(folder)

    # Every subclass defines these three methods.

    def _sentences(self) -> list[str]:
        """Return the findings in plain sentences, with the answer first and without the notes."""
        raise NotImplementedError

    def _json(self) -> dict[str, Any]:
        """Return the result's own entries for `to_json`. They may still hold arrays and NaN."""
        raise NotImplementedError

    def _sheets(self) -> dict[str, Sheet]:
        """Return the tidy tables, each under the name of its CSV file, with the main table first."""
        raise NotImplementedError

    # A subclass may override these.

    def _answer(self) -> list[str]:
        """Return the leading sentences, which answer the analysis's question and can be quoted alone."""
        return self._sentences()[:1]

    def _shown(self) -> list[Sheet]:
        """Return the tables that are printed below the sentences. By default that is the main table."""
        return list(self._sheets().values())[:1]

    def _grid(self) -> Grid:
        """Return the axes and variables for `to_xarray`."""
        raise InputError(f"The result of `{self.inputs.get('analysis')}` has no grid of values. Use to_pandas().")

    def _parts(self) -> list["Result"]:
        """Return the results of the single analyses within this result. Only `Analyses` has several."""
        return [self]

    def _opening(self) -> list[str]:
        """Return the sentences that are printed before those of the `_parts`."""
        return []

    def _write_extras(self, stage: Path) -> None:
        """Write any files that are neither tables nor figures into the folder `stage`."""

    # Saving and printing, which all results share.

    def _write(self, stage: Path, formats: Sequence[str], **options: Any) -> list[Any]:
        """Write every file but result.json and the arrays into the folder `stage`.

        Return a description of each figure that was saved.
        """
        for name, sheet in self._sheets().items():
            sheet.write(stage / f"{name}.csv")
        record = self._parts()[0].record
        if record:
            Sheet(record).write(stage / "record.csv")
        checks = [vars(check) for part in self._parts() for check in part.checks]
        if checks:
            Sheet.of(checks).write(stage / "checks.csv")
        self._write_extras(stage)
        if not formats:
            return []
        return list(_import_plots().save_figures(self, stage, formats, **options))

    def _lead(self) -> list[str]:
        """Return the `_answer`, after a warning if a second method disagrees with any part of the result."""
        warnings = [line for part in self._parts() for line in disagreement_sentences(part.checks)]
        return [*warnings, *self._answer()]

    def _picture(self, **options: Any) -> bytes:
        """Return the main figure as a PNG."""
        return bytes(_import_plots().picture(self, **options))

    def _note_lines(self) -> list[str]:
        return [f"Note: {note}" for note in self.notes]

    def _sections(self, opening: Sequence[str] = ()) -> Iterator[tuple["Result", list[str]]]:
        """Yield each of the `_parts` with its summary, less the sentences in `opening` or in an earlier part.

        The notes on the whole result are added to the first part's sentences.
        """
        said = set(opening)
        notes_on_whole = self._note_lines()
        for part in self._parts():
            lines = [line for line in part.summary() if line not in said]
            lines += [line for line in notes_on_whole if line not in said and line not in lines]
            said.update(lines)
            yield part, lines

    def __repr__(self) -> str:
        """Return the summary and the `_shown` tables of each part, wrapped to the terminal's width."""
        width = _text_width()
        opening = self._opening()
        blocks = [paragraphs(opening)]
        for part, lines in self._sections(opening):
            blocks.append(paragraphs(lines))
            blocks += [sheet.text(width=width) for sheet in part._shown() if len(sheet)]
        return "\n\n".join(block for block in blocks if block)

    def _repr_html_(self) -> str:
        """Return the sentences and tables as HTML, for notebooks."""
        sentences = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in self.summary())
        tables = "".join(sheet.html() for sheet in self._shown() if len(sheet))
        return sentences + tables


def load(folder: str | os.PathLike[str]) -> Any:
    """Return the result that was saved in `folder`."""
    return folders.read_result(Path(folder))


def paragraphs(lines: list[str]) -> str:
    """Return each line as a paragraph that is wrapped to the terminal's width, with a hanging indent."""
    wrapper = textwrap.TextWrapper(
        _text_width(), subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(wrapper.fill(printable(line)) for line in lines)


def _text_width() -> int:
    return max(shutil.get_terminal_size(_DEFAULT_TERMINAL_SIZE).columns, _MIN_TEXT_WIDTH)


def _import_plots() -> Any:
    """Return the module that draws figures. It is imported late and by name, as it is slow and imports this one."""
    return importlib.import_module("adaptive.plots.draw")
