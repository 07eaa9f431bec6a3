"""Finding the cues and actions among rows of cells, from a text file, a sheet or a DataFrame."""

import math
from typing import Any

from adaptive.core.errors import InputError, unknown
from adaptive.core.identifiers import spelled
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.tabular.dataframe import frame_heading, in_frame
from adaptive.core.tabular.header import Found, Reader, Row, is_scale, parts_in_whole, split
from adaptive.core.tabular.numbers import is_number, marks_in_file, read_number


class Columns(Reader):
    """Reads one species' table."""

    def __init__(self, spec: ModelSpec, kind: SpeciesSpec, source: str, place: str = "line") -> None:
        self.cues = spec.cues_of(kind)
        self.actions = dict(zip(kind.actions, kind.bounds, strict=True))
        super().__init__([*self.cues, *self.actions], source, place)

    def no_header(self) -> InputError:
        return InputError(
            f"{self.source} has no header row. It needs a column for each of {', '.join(self.actions)}, "
            f"and for a cue: {', '.join(self.cues)}."
        )

    def is_whole(self, header: Row) -> bool:
        return self.named(header) > self.actions.keys()

    def read(self, found: Found) -> dict[str, list[float]]:
        """Name -> values."""
        header, units, body, delimiter = found
        if units and not found.units_are_placed:
            raise self.error(units.line, "the units can't be matched to the columns. Give each one word, or a -.")
        where = self._positions(header, body)
        self.square(found)
        marks = marks_in_file([cells[i] for _, cells in body for i in where.values()], delimiter)
        beneath = dict(enumerate(units.cells if units else ()))
        divisors = {name: self._divisor(name, header.cells[i], beneath.get(i, "")) for name, i in where.items()}
        seen: dict[tuple[float, ...], tuple[int, dict[str, float]]] = {}
        for line, cells in body:
            values = {name: self._value(line, name, cells[i], marks, divisors[name]) for name, i in where.items()}
            point = {name: value for name, value in values.items() if name not in self.actions}
            first, earlier = seen.setdefault(tuple(point.values()), (line, values))
            if earlier != values:
                at = ", ".join(f"{name} = {value:g}" for name, value in point.items())
                problem = f"{at} is also on {self.place} {first}, with different actions. Keep one of them."
                raise self.error(line, problem)
        return {name: [values[name] for _, values in seen.values()] for name in where}

    def _divisor(self, name: str, heading: str, beneath: str) -> int:
        """What a column's numbers are divided by. Unless they are plainly shares, the choice is announced."""
        bare = "".join(spelled(heading).split()).casefold() == name.casefold()
        unit = spelled(beneath) if bare else f"{split(heading)[1]} {spelled(beneath)}"
        parts = parts_in_whole(unit)
        high = self.actions.get(name, (0, math.inf))[1]
        column = f"the column {f'{heading} {beneath}'.strip()!r}"
        if parts == 1 and is_scale(unit):
            self.warn(f"{column} is read as it stands. Its unit is not applied, so it must be the model's own.")
        elif parts > 1 and high == parts:
            self.warn(f"{column} is read as it stands, since {name} itself runs up to {parts}.")
            return 1
        elif parts > 1 and high > 1:
            remedy = "If the model counts in that unit too, take it out of the heading."
            self.warn(f"{column} is read as shares, so 50 is {50 / parts:g}. {remedy}")
        return parts

    def _positions(self, header: Row, body: list[Row]) -> dict[str, int]:
        found: dict[str, int] = {}
        line = header.line
        strangers = []
        for i, heading in enumerate(header.cells):
            names = self.matches(heading)
            if len(names) > 1:
                raise self.error(line, f"the column {heading!r} could be {' or '.join(names)}.")
            if names and names[0] in found:
                raise self.error(line, f"there are two columns for {names[0]}.")
            if names:
                found[names[0]] = i
            elif heading and any(is_number(cells[i]) for _, cells in body if i < len(cells)):
                strangers.append(heading)
        missing = [name for name in self.names if name not in found]
        if strangers and missing:  # It may be a misspelling, and leaving it out would change the rule.
            raise self.error(line, f"{unknown('column', strangers[0], missing)} Rename it or remove it.")
        if lacking := [name for name in self.actions if name not in found]:
            raise self.error(line, f"there is no column for the action {', '.join(lacking)}.")
        if not found.keys() - self.actions.keys():
            raise self.error(line, f"there is no column for a cue: {', '.join(self.cues)}.")
        for heading in strangers:
            self.warn(f"the column {heading!r} is neither a cue nor an action, and is not used.")
        return found

    def _value(self, line: int, name: str, cell: str, marks: set[str], divisor: int) -> float:
        if not cell:
            raise self.error(line, f"the cell for {name} is empty. Fill it in, or remove the row.")
        try:
            value = read_number(cell, marks, divisor)
        except ValueError as error:
            raise self.error(line, f"{name} is {cell[:60]!r}, which {error}.") from None
        low, high = self.actions.get(name, (value, value))
        if not low <= value <= high:
            raise self.error(line, f"{name} must be in [{low:g}, {high:g}], but is {value:g}.")
        return value


def frame_columns(frame: Any, spec: ModelSpec, kind: SpeciesSpec) -> dict[str, list[float]]:
    """The cues and actions in a DataFrame. Its index counts as a column if it is named after one."""
    reader = Columns(spec, kind, "The DataFrame", "row")
    taken = reader.named(Row(-1, [frame_heading(column) for column in frame.columns]))
    names = enumerate(frame.index.names)
    levels = [level for level, name in names if name is not None and set(reader.matches(str(name))) - taken]
    return reader.read(in_frame(frame, reader, levels))
