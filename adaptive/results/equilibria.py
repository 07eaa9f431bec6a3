"""The result of `equilibria`: the equilibria, with their stability and the data for their isoclines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.attractors import Attractor
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid
from adaptive.results.storage.encoding import Stored


@dataclass(frozen=True, eq=False)
class Equilibrium(Stored):
    """One equilibrium, with its linear stability.

    state: state name -> its value.
    eigenvalues: complex numbers, with the least stable first.
    growth: the rate at which a small disturbance grows.
    """

    state: dict[str, float]
    eigenvalues: Array
    growth: float
    stable: bool

    def _json(self) -> dict[str, Any]:
        """Return the fields, with each eigenvalue as a pair of its real and imaginary parts."""
        return vars(self) | {"eigenvalues": np.column_stack([self.eigenvalues.real, self.eigenvalues.imag])}


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Result):
    """The equilibria that were found, stable or not. It can be indexed and looped over.

    attractor: the attractor that the scenario's initial state reaches.
    axes: state name -> its values on a grid over the phase plane. It is empty unless the model has two states.
    change: state name -> its rate of change, or its change in one step, on that grid. For a positive state, this is the
        change in its logarithm. The arrays have a row for each value of the second state.
    """

    equilibria: list[Equilibrium]
    attractor: Attractor
    axes: dict[str, Array]
    change: dict[str, Array]

    def __getitem__(self, index: int) -> Equilibrium:
        return self.equilibria[index]

    def __len__(self) -> int:
        return len(self.equilibria)

    def _answer(self) -> list[str]:
        return self._sentences()

    def _sentences(self) -> list[str]:
        return [
            f"In {self.inputs['scenario']}, with every state that is present initially, {self._count_phrase()}.",
            f"From the scenario's initial state, {self.attractor._description(self.inputs)}",
        ]

    def _count_phrase(self) -> str:
        """Return a clause on how many equilibria were found, and how many of them are stable."""
        if not self.equilibria:
            return "no equilibrium was found"
        stable = sum(equilibrium.stable for equilibrium in self.equilibria)
        if len(self) == 1:
            return f"one equilibrium was found, and it is {'stable' if stable else 'unstable'}"
        verb = "are" if stable > 1 else "is"
        return f"{len(self)} equilibria were found, of which {stable or 'none'} {verb} stable"

    def _json(self) -> dict[str, Any]:
        equilibria = [equilibrium._json() for equilibrium in self.equilibria]
        return {"equilibria": equilibria, "attractor": self.attractor._json()}

    def _sheets(self) -> dict[str, Sheet]:
        """Return a table with a row for each equilibrium, which gives only its leading eigenvalue."""
        rows = []
        for equilibrium in self.equilibria:
            eigenvalues = equilibrium.eigenvalues  # A game of one type has none.
            leading = complex(eigenvalues[0]) if len(eigenvalues) else complex(np.nan, np.nan)
            rows.append(
                {
                    **self.attractor._without_stages(equilibrium.state),
                    "stable": equilibrium.stable,
                    "growth of a disturbance": equilibrium.growth,
                    "eigenvalue real": leading.real,
                    "imaginary": leading.imag,
                }
            )
        return {"equilibria": Sheet.of(rows)}

    def _grid(self) -> Grid:
        """Return each state's change over the plane of the two states."""
        if not self.axes:
            return super()._grid()
        dimensions = tuple(self.axes)
        variables: dict[str, Any] = {f"change_{name}": (dimensions, change.T) for name, change in self.change.items()}
        return Grid(dict(self.axes), variables)
