"""The result of `pip` with `vary`: a PIP for each value of one parameter, or each pair of values of two."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.results.base import Result
from adaptive.results.pip import Pip
from adaptive.results.sheets import Sheet, cell_text
from adaptive.results.storage.datasets import Grid, distinct_name
from adaptive.results.text.naming import trait_name


@dataclass(frozen=True, eq=False, repr=False)
class Pips(Result):
    """A PIP for each combination of parameter values. It can be indexed and looped over.

    values: parameter -> its values.
    pips: the PIPs, with the last parameter changing fastest.
    """

    values: dict[str, list[Any]]
    pips: list[Pip]

    def __getitem__(self, index: int) -> Pip:
        return self.pips[index]

    def __len__(self) -> int:
        return len(self.pips)

    @property
    def points(self) -> list[dict[str, Any]]:
        """The parameter values of each PIP."""
        return parameter_combinations(self.values)

    def _panels(self) -> list[tuple[dict[str, Any], Pip]]:
        """Return (parameter values, PIP) for each panel."""
        return list(zip(self.points, self.pips, strict=True))

    def _answer(self) -> list[str]:
        trait = trait_name(self.inputs, self.pips[0].trait)
        lines = [f"In {self.inputs['scenario']}, selection on {trait} was mapped against {' and '.join(self.values)}."]
        lines += [f"With {_parameter_text(point)}, {pip._finding()}" for point, pip in self._panels()]
        return lines

    def _sentences(self) -> list[str]:
        caveats = merge_panel_notes([(point, pip._caveats()) for point, pip in self._panels()])
        return [*self._answer(), *caveats]

    def _json(self) -> dict[str, Any]:
        panels = [{"parameters": point, **pip._json(), "notes": pip.notes} for point, pip in self._panels()]
        return {"trait": self.pips[0].trait, "values": self.values, "panels": panels}

    def _sheets(self) -> dict[str, Sheet]:
        with_extremes = any(pip._multistable_count for pip in self.pips)
        by_panel = [pip._tables(with_extremes) for pip in self.pips]
        return {name: self._stack_sheets([sheets[name] for sheets in by_panel]) for name in by_panel[0]}

    def _stack_sheets(self, sheets: list[Sheet]) -> Sheet:
        """Return one table from a table for each panel, with leading columns for the parameters."""
        lengths = [len(sheet) for sheet in sheets]
        names = list(sheets[0].columns)
        columns = {}
        for parameter in self.values:
            heading = distinct_name(parameter, names, "parameter")
            columns[heading] = np.repeat([point[parameter] for point in self.points], lengths)
        pieces_by_column = zip(*(sheet.columns.values() for sheet in sheets), strict=True)
        for name, pieces in zip(names, pieces_by_column, strict=True):
            columns[name] = np.concatenate(pieces)
        return Sheet(columns)

    def _shown(self) -> list[Sheet]:
        return []

    def _grid(self) -> Grid:
        """Return the variables of the PIPs, each with a leading dimension for each parameter."""
        grids = [pip._grid() for pip in self.pips]
        first = grids[0]
        taken = {*first.axes, *first.variables}
        parameter_axes = {distinct_name(name, taken, "parameter"): values for name, values in self.values.items()}
        parameter_shape = [len(values) for values in self.values.values()]

        def stack(by_panel: list[Any]) -> Any:
            """Return the panels' arrays as one array, with a leading dimension for each parameter."""
            return np.reshape(by_panel, (*parameter_shape, *np.shape(by_panel[0])))

        variables: dict[str, Any] = {}
        for name, (dimensions, _) in first.variables.items():
            variables[name] = ((*parameter_axes, *dimensions), stack([grid.variables[name][1] for grid in grids]))
        if all(np.array_equal(pip.residents, self.pips[0].residents) for pip in self.pips):
            return Grid({**parameter_axes, **first.axes}, variables)

        # The trait's range depends on the parameters, so its values become variables, and its axes are only indices.
        for axis in first.axes:
            variables[f"{axis}_value"] = ((*parameter_axes, axis), stack([grid.axes[axis] for grid in grids]))
        return Grid(dict(parameter_axes), variables)


def parameter_combinations(values: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Return a dict for each combination of the parameters' values, with the last parameter changing fastest."""
    return [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]


def merge_panel_notes(panels: Sequence[tuple[Mapping[str, Any], list[str]]]) -> list[str]:
    """Return each distinct note once, followed by the parameter values for which it holds.

    `panels` has a pair for each panel: its parameter values, and its notes.
    """
    points_by_note: dict[str, list[str]] = {}
    for point, notes in panels:
        for note in dict.fromkeys(notes):
            points_by_note.setdefault(note, []).append(_parameter_text(point))
    merged = []
    for note, points in points_by_note.items():
        where = "In every panel" if len(points) == len(panels) else f"With {'; '.join(points)}"
        merged.append(f"{note} ({where}.)")
    return merged


def _parameter_text(point: Mapping[str, Any]) -> str:
    """Return parameter values as text, such as "a = 1, b = 0.5"."""
    return ", ".join(f"{name} = {cell_text(value)}" for name, value in point.items())
