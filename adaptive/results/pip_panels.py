"""PIPs over the values of one or two parameters."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.results.base import Result
from adaptive.results.pip import Pip
from adaptive.results.sheets import Sheet, cell_text
from adaptive.results.storage.datasets import Grid, apart
from adaptive.results.text.naming import trait_name


@dataclass(frozen=True, eq=False, repr=False)
class Pips(Result):
    """A PIP for each combination of `values`, with the last parameter changing fastest. Index it, or loop over it."""

    values: dict[str, list[Any]]
    pips: list[Pip]

    def __getitem__(self, index: int) -> Pip:
        return self.pips[index]

    def __len__(self) -> int:
        return len(self.pips)

    @property
    def points(self) -> list[dict[str, Any]]:
        """The parameter values of each PIP."""
        return combinations(self.values)

    def _answer(self) -> list[str]:
        trait = trait_name(self.inputs, self.pips[0].trait)
        head = f"In {self.inputs['scenario']}, selection on {trait} was mapped against {' and '.join(self.values)}."
        return [head, *(f"With {written(point)}, {pip._finding()}" for point, pip in self._panels())]

    def _sentences(self) -> list[str]:
        caveats = once_each([(point, pip._caveats()) for point, pip in self._panels()])
        return [*self._answer(), *caveats]

    def _panels(self) -> list[tuple[dict[str, Any], Pip]]:
        return list(zip(self.points, self.pips, strict=True))

    def _json(self) -> dict[str, Any]:
        panels = [{"parameters": point, **pip._json(), "notes": pip.notes} for point, pip in self._panels()]
        return {"trait": self.pips[0].trait, "values": self.values, "panels": panels}

    def _sheets(self) -> dict[str, Sheet]:
        several = any(len(names) > 1 for pip in self.pips for names in pip.attractors)
        each = [pip._tables(several) for pip in self.pips]
        return {name: self._stacked([sheets[name] for sheets in each]) for name in each[0]}

    def _stacked(self, sheets: list[Sheet]) -> Sheet:
        lengths = [len(sheet) for sheet in sheets]
        ours = sheets[0].columns
        columns = {
            apart(name, ours, "parameter"): np.repeat([point[name] for point in self.points], lengths)
            for name in self.values
        }
        parts = zip(*(sheet.columns.values() for sheet in sheets), strict=True)
        return Sheet(columns | {name: np.concatenate(part) for name, part in zip(ours, parts, strict=True)})

    def _grid(self) -> Grid:
        grids = [pip._grid() for pip in self.pips]
        shape = [len(values) for values in self.values.values()]
        first = grids[0]
        outer = {apart(name, {*first.axes, *first.variables}, "parameter"): v for name, v in self.values.items()}

        def stacked(parts: list[Any]) -> Any:
            return np.reshape(parts, (*shape, *np.shape(parts[0])))

        variables: dict[str, Any] = {
            name: ((*outer, *axes), stacked([grid.variables[name][1] for grid in grids]))
            for name, (axes, _) in first.variables.items()
        }
        if all(np.array_equal(pip.residents, self.pips[0].residents) for pip in self.pips):
            return Grid({**outer, **first.axes}, variables)
        for axis in first.axes:  # The trait's bounds depend on the parameters, so the axes only count.
            variables[f"{axis}_value"] = ((*outer, axis), stacked([grid.axes[axis] for grid in grids]))
        return Grid(dict(outer), variables)

    def _shown(self) -> list[Sheet]:
        return []


def combinations(values: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]


def once_each(panels: Sequence[tuple[Mapping[str, Any], list[str]]]) -> list[str]:
    """The panels' remarks, each after the values that it holds for."""
    where: dict[str, list[str]] = {}
    for point, lines in panels:
        for line in dict.fromkeys(lines):
            where.setdefault(line, []).append(written(point))
    return [
        f"{line} ({'In every panel' if len(own) == len(panels) else 'With ' + '; '.join(own)}.)"
        for line, own in where.items()
    ]


def written(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {cell_text(value)}" for name, value in point.items())
