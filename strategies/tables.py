"""Reading a table of cues and actions from a file or a DataFrame."""

import functools
import os
from pathlib import Path
from typing import Any

from adaptive import InputError, Table
from adaptive.core.identifiers import normalise_names
from adaptive.core.scenario import ScenarioLike, as_scenario
from adaptive.core.table_columns import StrategyTableReader, frame_columns
from adaptive.core.tabular.encodings import read_text
from adaptive.core.tabular.excel import WORKBOOK_SUFFIXES, read_workbook_table
from adaptive.core.tabular.header import is_frame
from adaptive.core.tabular.text import read_text_table


def read_table(
    path: str | os.PathLike[str] | Any, scenario: ScenarioLike, species: str | None = None, *, sheet: str | None = None
) -> Table:
    """Read a strategy from a text file, an .xlsx workbook or a DataFrame, with columns for the actions and some cues.

    The encoding, delimiter and decimal mark are detected. Title lines, blank rows, columns of notes, R's row names,
    the order of rows, and case and spaces in the header don't matter. Anything ambiguous is an error that names the
    line. A column is read as percentages if its heading, or a row of units under the heading, has a %. `sheet` is
    needed only if several of a workbook's sheets have a table of cues and actions.
    """
    spec = as_scenario(scenario)._spec
    species_spec = spec.species[spec.index(normalise_names(species))]
    if is_frame(path):
        _refuse_sheet(sheet)
        return Table(frame_columns(path, spec, species_spec))
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A table is read from a file's path or a DataFrame, not from a {type(path).__name__}.")

    file = Path(path)
    if file.suffix.lower() in WORKBOOK_SUFFIXES:
        make_reader = functools.partial(StrategyTableReader, spec, species_spec)
        reader, cells = read_workbook_table(file, sheet, make_reader, has_sheet_option=True)
        label = file.name if sheet is None else f"{file.name}:{sheet}"
    else:
        _refuse_sheet(sheet)
        reader = StrategyTableReader(spec, species_spec, file.name)
        cells = read_text_table(read_text(file), reader)
        label = file.name
    return Table(reader.read(cells)).named(label)


def _refuse_sheet(sheet: str | None) -> None:
    """Refuse the name of a sheet, for a table that is not in a workbook."""
    if sheet is not None:
        raise InputError(f"Only a workbook has sheets, so there is no sheet {sheet!r} here.")
