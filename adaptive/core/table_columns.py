"""Finding a strategy's cues and actions among rows of cells, from a text file, a sheet or a DataFrame."""

import math
from typing import Any

from adaptive.core.errors import InputError, unknown_name_error
from adaptive.core.identifiers import normalise_names
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.tabular.dataframe import frame_heading, read_frame_table
from adaptive.core.tabular.header import Reader, Row, TableRows, is_scaled_unit, parts_in_whole, split_heading
from adaptive.core.tabular.numbers import decimal_marks_in_file, is_number, read_number

_MAX_QUOTED_CHARACTERS = 60
"""A message quotes at most this much of a cell that can't be read."""


class StrategyTableReader(Reader):
    """A reader of the table that gives one species' actions against its cues.

    source: what messages call the table, such as a file's name.
    place: what messages call one of its rows: "line" or "row".
    """

    def __init__(self, spec: ModelSpec, species_spec: SpeciesSpec, source: str, place: str = "line") -> None:
        self.cues = spec.cues_of(species_spec)
        self.action_bounds = dict(zip(species_spec.actions, species_spec.bounds, strict=True))
        super().__init__([*self.cues, *self.action_bounds], source, place)

    def no_header_error(self) -> InputError:
        return InputError(
            f"{self.source} has no header row. It needs a column for each of {', '.join(self.action_bounds)}, "
            f"and for a cue: {', '.join(self.cues)}."
        )

    def is_complete_header(self, header: Row) -> bool:
        """True if a header names every action and at least one cue."""
        return self.names_in_row(header) > self.action_bounds.keys()

    def read(self, table: TableRows) -> dict[str, list[float]]:
        """Return name -> values for each cue and action in a table. A row that repeats an earlier one is dropped."""
        header, units, body, delimiter = table
        if units and not table.units_are_aligned:
            raise self.error(units.line, "the units can't be matched to the columns. Give each one word, or a -.")
        positions = self._column_positions(header, body)
        self.pad_rows(table)
        decimal_marks = decimal_marks_in_file([cells[i] for _, cells in body for i in positions.values()], delimiter)
        unit_cells = dict(enumerate(units.cells)) if units else {}
        divisors = {name: self._divisor(name, header.cells[i], unit_cells.get(i, "")) for name, i in positions.items()}

        # The values of the cues -> the first line that has them, and all the values on that line.
        distinct_rows: dict[tuple[float, ...], tuple[int, dict[str, float]]] = {}
        for line, cells in body:
            values = {
                name: self._read_cell(line, name, cells[i], decimal_marks, divisors[name])
                for name, i in positions.items()
            }
            cues = {name: value for name, value in values.items() if name not in self.action_bounds}
            first_line, first_values = distinct_rows.setdefault(tuple(cues.values()), (line, values))
            if first_values != values:
                where = ", ".join(f"{name} = {value:g}" for name, value in cues.items())
                problem = f"{where} is also on {self.place} {first_line}, with different actions. Keep one of them."
                raise self.error(line, problem)
        return {name: [values[name] for _, values in distinct_rows.values()] for name in positions}

    def _column_positions(self, header: Row, body: list[Row]) -> dict[str, int]:
        """Return name -> column index for each cue and action. Refuse a header that is ambiguous or incomplete.

        Other columns are ignored: silently if they hold only text, and with a warning if they hold numbers.
        """
        line = header.line
        positions: dict[str, int] = {}
        unknown_headings = []
        for i, heading in enumerate(header.cells):
            names = self.matches(heading)
            if len(names) > 1:
                raise self.error(line, f"the column {heading!r} could be {' or '.join(names)}.")
            if names and names[0] in positions:
                raise self.error(line, f"there are two columns for {names[0]}.")
            if names:
                positions[names[0]] = i
            elif heading and any(is_number(cells[i]) for _, cells in body if i < len(cells)):
                unknown_headings.append(heading)

        missing = [name for name in self.names if name not in positions]
        if unknown_headings and missing:  # The heading may be a misspelling, and ignoring it would change the rule.
            raise self.error(
                line, f"{unknown_name_error('column', unknown_headings[0], missing)} Rename it or remove it."
            )
        missing_actions = [name for name in self.action_bounds if name not in positions]
        if missing_actions:
            raise self.error(line, f"there is no column for the action {', '.join(missing_actions)}.")
        if all(name in self.action_bounds for name in positions):
            raise self.error(line, f"there is no column for a cue: {', '.join(self.cues)}.")
        for heading in unknown_headings:
            self.warn(f"the column {heading!r} is neither a cue nor an action, and is not used.")
        return positions

    def _divisor(self, name: str, heading: str, unit_cell: str) -> int:
        """Return what the numbers for `name` are divided by: 100 for per cent, 1,000 for per mille, and otherwise 1.

        The unit is read from the column's `heading` and from `unit_cell`, which is the column's cell in the row of
        units, or "" if the table has no such row. Where the user may have meant something else, a warning says how the
        column is read.
        """
        heading_is_only_name = "".join(normalise_names(heading).split()).casefold() == name.casefold()
        unit = normalise_names(unit_cell)
        if not heading_is_only_name:
            _, unit_in_heading = split_heading(heading)
            unit = f"{unit_in_heading} {unit}"
        full_heading = f"{heading} {unit_cell}".strip()
        column = f"the column {full_heading!r}"

        parts = parts_in_whole(unit)
        if parts == 1:
            if is_scaled_unit(unit):
                self.warn(f"{column} is read as it stands. Its unit is not applied, so it must be the model's own.")
            return 1
        upper_bound = self.action_bounds[name][1] if name in self.action_bounds else math.inf
        if upper_bound == parts:
            self.warn(f"{column} is read as it stands, since {name} itself runs up to {parts}.")
            return 1
        if upper_bound > 1:
            remedy = "If the model counts in that unit too, take it out of the heading."
            self.warn(f"{column} is read as shares, so 50 is {50 / parts:g}. {remedy}")
        return parts

    def _read_cell(self, line: int, name: str, cell: str, decimal_marks: set[str], divisor: int) -> float:
        """Return the number in a cell of the column `name`, divided by `divisor`. An action must be within bounds."""
        if not cell:
            raise self.error(line, f"the cell for {name} is empty. Fill it in, or remove the row.")
        try:
            value = read_number(cell, decimal_marks, divisor)
        except ValueError as error:
            raise self.error(line, f"{name} is {cell[:_MAX_QUOTED_CHARACTERS]!r}, which {error}.") from None
        low, high = self.action_bounds.get(name, (value, value))  # A cue has no bounds.
        if not low <= value <= high:
            raise self.error(line, f"{name} must be in [{low:g}, {high:g}], but is {value:g}.")
        return value


def frame_columns(frame: Any, spec: ModelSpec, species_spec: SpeciesSpec) -> dict[str, list[float]]:
    """Return name -> values for each cue and action in a DataFrame.

    A level of the index counts as a column if it is named after a cue or action that no column has.
    """
    reader = StrategyTableReader(spec, species_spec, source="The DataFrame", place="row")
    in_columns = reader.names_in_row(Row(-1, [frame_heading(column) for column in frame.columns]))
    levels = []
    for level, name in enumerate(frame.index.names):
        if name is not None and set(reader.matches(str(name))) - in_columns:
            levels.append(level)
    return reader.read(read_frame_table(frame, reader, levels))
