"""What every analysis returns."""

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
from adaptive.core.errors import InputError, unknown
from adaptive.core.optional_imports import optional
from adaptive.results.plot_options import FORMATS, checked_options
from adaptive.results.sheets import Sheet, printable
from adaptive.results.storage import folders
from adaptive.results.storage.datasets import Grid, dataset
from adaptive.results.storage.encoding import Stored, plain


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Stored):
    """The outcome of an analysis. `inputs` records what it was computed from; `notes` are its caveats.

    record: the columns of the record that forced the model, if one did.
    """

    inputs: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    record: dict[str, Array] = field(default_factory=dict)

    def summary(self) -> list[str]:
        """The findings in plain sentences, with the answer first. Each value is rounded to its error."""
        return [*self._sentences(), *(f"Note: {note}" for note in self.notes)]

    def to_json(self) -> dict[str, Any]:
        """What the command prints with --json, with every digit. Numbers that are not finite are None."""
        data: dict[str, Any] = plain({**self._json(), "notes": self.notes, "inputs": self.inputs})
        return data

    def to_pandas(self, table: str | None = None) -> Any:
        """One of the result's tidy tables as a DataFrame, with every digit. Needs pandas.

        table: the name of a table's file, without its ending. By default, the main one.
        """
        pd = optional("pandas", "to_pandas")
        sheets = self._sheets()
        if table is not None and table not in sheets:
            raise unknown("table", table, sheets)
        return pd.DataFrame(sheets[table or next(iter(sheets))].columns)

    def to_xarray(self) -> Any:
        """A result whose values lie on a grid, such as a PIP or a sweep, as a Dataset. Needs xarray."""
        return dataset(self._grid(), self.inputs, self.notes)

    def plot(self, ax: Any = None, figure: str | None = None, *, panel: int | None = None, **options: Any) -> Any:
        """Draw one of the result's figures, by default the main one, and return its main matplotlib axes.

        ax: axes to stay inside, which get the main panel, or the one numbered `panel`; or axes for each panel.
        figure: the name of a figure's file, without its ending.
        legend: False for no key, True for the whole key, "outside", or a place such as "upper left".
        title: text in place of ours, or False for none.
        colors: a list for the lines, or for a PIP's regions in the order invades, fails. `colours` is the same.
        cmap: a colour map, for a heat map or to take the colours from.
        style: "bw" for black and white.
        columns, figsize, dpi: a new figure's width in journal columns (1, 1.5 or 2), or its size in inches; and the
            resolution at which it is saved.
        heat, bifurcation: for a PIP, whether to colour it by the exponent, and to draw the attractors below it.
        """
        return _plots().plot(self, ax, figure, panel, **checked_options(options, ("ax", "figure", "panel")))

    def save(self, folder: str | os.PathLike[str], formats: Sequence[str] = FORMATS, **options: Any) -> Path:
        """Write result.json, CSV tables, arrays and figures to `folder`, for `adaptive.load` to read.

        The options are those of `plot`. A different result that is already there is moved to its subfolder `earlier`.
        """
        options = checked_options(options, ("formats",))
        with folders.staged(Path(folder), self) as stage:
            self._write(stage, formats, **options)
        return Path(folder)

    def _write(self, stage: Path, formats: Sequence[str], **options: Any) -> list[Any]:
        """Write all but result.json and the arrays. Returns a description of each figure."""
        for name, sheet in self._sheets().items():
            sheet.write(stage / f"{name}.csv")
        if record := self._parts()[0].record:
            Sheet(record).write(stage / "record.csv")
        self._write_extras(stage)
        return list(_plots().save_figures(self, stage, formats, **options)) if formats else []

    def _picture(self, **options: Any) -> bytes:
        """The main figure as a PNG."""
        return bytes(_plots().picture(self, **options))

    def _write_extras(self, stage: Path) -> None:
        """Write any files that are neither tables nor figures."""

    def _parts(self) -> list["Result"]:
        """The single analyses that this consists of."""
        return [self]

    def _answer(self) -> list[str]:
        """The first few sentences, which can be quoted alone."""
        return self._sentences()[:1]

    def _opening(self) -> list[str]:
        """What is printed before the parts."""
        return []

    def _sections(self, opening: Sequence[str] = ()) -> Iterator[tuple["Result", list[str]]]:
        """Each part, with the sentences that haven't been said yet. The first also has the notes on the whole."""
        said = set(opening)
        whole = [f"Note: {note}" for note in self.notes]
        for part in self._parts():
            lines = [line for line in part.summary() if line not in said]
            lines += [line for line in whole if line not in said and line not in lines]
            said.update(lines)
            yield part, lines

    def _sentences(self) -> list[str]:
        raise NotImplementedError

    def _json(self) -> dict[str, Any]:
        raise NotImplementedError

    def _sheets(self) -> dict[str, Sheet]:
        """The tidy tables, by file name; the main one first."""
        raise NotImplementedError

    def _grid(self) -> Grid:
        raise InputError(f"The result of `{self.inputs.get('analysis')}` has no grid of values. Use to_pandas().")

    def _shown(self) -> list[Sheet]:
        """The tables that are worth reading on a screen."""
        return list(self._sheets().values())[:1]

    def __repr__(self) -> str:
        width = _width()
        opening = self._opening()
        blocks = [paragraphs(opening)]
        for part, lines in self._sections(opening):
            blocks += [paragraphs(lines), *(sheet.text(width=width) for sheet in part._shown() if len(sheet))]
        return "\n\n".join(filter(None, blocks))

    def _repr_html_(self) -> str:
        sentences = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in self.summary())
        return sentences + "".join(sheet.html() for sheet in self._shown() if len(sheet))


def _width() -> int:
    return max(shutil.get_terminal_size((120, 24)).columns, 60)


def paragraphs(lines: list[str]) -> str:
    style: dict[str, Any] = {"subsequent_indent": "  ", "break_long_words": False, "break_on_hyphens": False}
    return "\n".join(textwrap.fill(printable(line), _width(), **style) for line in lines)


def load(folder: str | os.PathLike[str]) -> Any:
    """The result that was saved in `folder`."""
    return folders.read(Path(folder))


def _plots() -> Any:
    """The figures, imported only when one is wanted: they sit above every analysis, and load slowly."""
    return importlib.import_module("adaptive.plots.draw")
