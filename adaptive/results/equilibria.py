"""Equilibria, with their stability and isoclines."""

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
    """`eigenvalues` come least stable first; `growth` is the rate at which a small disturbance grows."""

    state: dict[str, float]
    eigenvalues: Array
    growth: float
    stable: bool


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Result):
    """The equilibria found, and the attractor that the scenario's start reaches.

    With two states, `axes` spans their plane, and `change` holds each one's rate of change or step there
    (on a log scale, if it is positive), with a row for each value of the second.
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
        stable = sum(one.stable for one in self.equilibria)
        found = f"{len(self)} equilibria were found, of which {stable or 'none'} {'are' if stable > 1 else 'is'} stable"
        if len(self) == 1:
            found = f"one equilibrium was found, and it is {'stable' if stable else 'unstable'}"
        elif not self.equilibria:
            found = "no equilibrium was found"
        return [
            f"In {self.inputs['scenario']}, with every state that is present initially, {found}.",
            f"From the scenario's initial state, {self.attractor._sentence(self.inputs)}",
        ]

    def _grid(self) -> Grid:
        if not self.axes:
            return super()._grid()
        changes: dict[str, Any] = {f"change_{name}": (tuple(self.axes), rate.T) for name, rate in self.change.items()}
        return Grid(dict(self.axes), changes)

    def _json(self) -> dict[str, Any]:
        def parts(one: Equilibrium) -> dict[str, Any]:
            return vars(one) | {"eigenvalues": np.column_stack([one.eigenvalues.real, one.eigenvalues.imag])}

        return {"equilibria": [parts(one) for one in self.equilibria], "attractor": self.attractor._json()}

    def _sheets(self) -> dict[str, Sheet]:
        rows = (
            self.attractor._summary(one.state)
            | {"stable": one.stable, "growth of a disturbance": one.growth}
            | {"eigenvalue real": float(root.real), "imaginary": float(root.imag)}
            for one in self.equilibria
            for root in one.eigenvalues[:1].tolist() or [complex(np.nan, np.nan)]  # A game of one type has none.
        )
        return {"equilibria": Sheet.of(rows)}
