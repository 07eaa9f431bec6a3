"""Reading a table of cues and actions from a file or a DataFrame."""

import functools
import os
from pathlib import Path
from typing import Any

from adaptive import InputError, Table
from adaptive.core.identifiers import spelled
from adaptive.core.scenario import ScenarioLike, as_scenario
from adaptive.core.table_columns import Columns, frame_columns
from adaptive.core.tabular.encodings import read_text
from adaptive.core.tabular.excel import WORKBOOKS, in_workbook
from adaptive.core.tabular.header import is_frame
from adaptive.core.tabular.text import in_text


def read_table(
    path: str | os.PathLike[str] | Any, scenario: ScenarioLike, species: str | None = None, *, sheet: str | None = None
) -> Table:
    """The strategy in a text file, an .xlsx workbook or a DataFrame, with columns for the actions and some cues.

    The encoding, delimiter and decimal mark are detected. Title lines, blank rows, columns of notes, R's row names,
    the order of rows, and case and spaces in the header don't matter. What is ambiguous is an error that names the
    line. A % in a heading, or in a row of units under it, applies to every cell below. `sheet` is needed only if
    several of a workbook's sheets have such a table.
    """
    spec = as_scenario(scenario)._spec
    kind = spec.species[spec.index(spelled(species))]
    if not is_frame(path) and not isinstance(path, str | os.PathLike):
        raise InputError(f"A table is read from a file's path or a DataFrame, not from a {type(path).__name__}.")
    if not is_frame(path) and (file := Path(path)).suffix.lower() in WORKBOOKS:
        label = file.name if sheet is None else f"{file.name}:{sheet}"
        reader, found = in_workbook(file, sheet, functools.partial(Columns, spec, kind), has_sheet_option=True)
        return Table(reader.read(found)).named(label)
    if sheet is not None:
        raise InputError(f"Only a workbook has sheets, so there is no sheet {sheet!r} here.")
    if is_frame(path):
        return Table(frame_columns(path, spec, kind))
    file = Path(path)
    reader = Columns(spec, kind, file.name)
    return Table(reader.read(in_text(read_text(file), reader))).named(file.name)
