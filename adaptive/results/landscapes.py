"""Fitness landscapes, and the pairs that can coexist."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.coalitions import coalitions
from adaptive.results.pip import Pip
from adaptive.results.scales import from_scale, to_scale
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid
from adaptive.results.text.naming import trait_name
from adaptive.results.text.phrases import listed, measured
from adaptive.results.verdicts import FAILS, INVADES, NEUTRAL, UNDECIDED, UNDEFINED, VERDICTS, verdict_words

_MOST_ENDS = 4
_ENDS = {
    "css": "where its evolution ends: the pair attracts, and nearby mutants can't invade",
    "boundary": "where its evolution ends against an end of the range",
    "branching": "where it branches again: the pair attracts, and selection there is disruptive",
    "repeller": "but evolution leads away from there",
}


@dataclass(frozen=True, eq=False, repr=False)
class Landscape(Result):
    """The exponent of every mutant among given residents. The arrays have a row for each of `attractors`.

    residents: for each attractor, the trait values of the residents that persist on it.
    """

    trait: str
    residents: list[list[float]]
    attractors: list[str]
    mutants: Array
    exponent: Array
    stderr: Array
    verdict: Array

    def _answer(self) -> list[str]:
        return self._sentences()

    def _grid(self) -> Grid:
        both = ("attractor", "mutant")
        variables: dict[str, Any] = {name: (both, getattr(self, name)) for name in ("exponent", "stderr")}
        variables |= {"verdict": (both, verdict_words(self.verdict)), "kind": (("attractor",), self.attractors)}
        return Grid({"attractor": np.arange(len(self.attractors)), "mutant": self.mutants}, variables)

    def _sentences(self) -> list[str]:
        lines = []
        for name, residents, row, errors, codes in zip(
            self.attractors, self.residents, self.exponent, self.stderr, self.verdict, strict=True
        ):
            values = ", ".join(f"{value:.6g}" for value in residents)
            who = f"{trait_name(self.inputs, self.trait)} = {values} ({name})"
            where = f"in the empty habitat ({name})" if self.inputs.get("empty") else f"among residents with {who}"
            lines.append(f"In {self.inputs['scenario']}, {where}, {self._finding(row, errors, codes)}.")
        return lines

    def _finding(self, row: Array, errors: Array, codes: Array) -> str:
        best = int(np.argmax(np.where(codes == INVADES, row, -np.inf)))
        failed = self.mutants[codes == UNDEFINED]
        undecided = np.count_nonzero(codes == UNDECIDED)
        missing = ""
        if len(failed):
            missing = f"there is no exponent for {len(failed)} of the mutants, from {failed[0]:.6g} to {failed[-1]:.6g}"
        if codes[best] == INVADES:
            found = f"the best invader is {self.mutants[best]:.6g}, with exponent {measured(row[best], errors[best])}"
            return f"{found}; but {missing}" if missing else found
        if missing:
            return f"it is undecided whether a mutant invades: {missing}"
        if undecided:
            return f"no mutant was shown to invade, but the exponent is too close to 0 to call for {undecided} of them"
        return "no mutant tried invades"

    def _json(self) -> dict[str, Any]:
        names = ("trait", "residents", "attractors", "mutants", "exponent", "stderr")
        return {name: getattr(self, name) for name in names}

    def _sheets(self) -> dict[str, Sheet]:
        columns = {
            "attractor": np.repeat(np.arange(len(self.attractors)), len(self.mutants)),
            "mutant": np.tile(self.mutants, len(self.attractors)),
            "exponent": self.exponent.ravel(),
            "stderr": self.stderr.ravel(),
            "verdict": [VERDICTS[code] for code in self.verdict.ravel()],
        }
        return {"landscape": Sheet(columns)}

    def _shown(self) -> list[Sheet]:
        return []


@dataclass(frozen=True, eq=False, repr=False)
class Coexistence(Result):
    """Mutual invasibility, and selection on the pairs that it protects.

    mutual: on the grid of `pip`, whether each of two values invades the other.
    gradient: on the grid of `values`, the selection gradient of the row's type when it lives with the
        column's; NaN where the two don't invade each other. `curvature` is its second derivative.
    """

    pip: Pip
    mutual: Array
    values: Array
    gradient: Array
    curvature: Array

    def _sentences(self) -> list[str]:
        trait = trait_name(self.inputs, self.pip.trait)
        where = f"{trait} from {self.pip.residents[0]:g} to {self.pip.residents[-1]:g}"
        lines = [
            f"In {self.inputs['scenario']}, {self.mutual.mean():.1%} of the pairs with {where} can invade each other."
        ]
        if self._unknown.any():
            lines.append(
                f"For another {self._unknown.mean():.1%} it is not known: an exponent is missing or undecided."
            )
        if (known := self.gradient[~np.isnan(self.gradient)]).size and not known.any():
            lines.append("There is no selection on any of these pairs, as when their mix is that of a mixed ESS.")
        for first, second, kind in self._ends()[:_MOST_ENDS]:
            pair = listed([self._roughly(first), self._roughly(second)])
            lines.append(f"Selection on a pair stops near {trait} = {pair}, {_ENDS[kind]}.")
        return lines

    def _answer(self) -> list[str]:
        return self._sentences()

    def _ends(self) -> list[tuple[float, float, str]]:
        """The pairs at which selection stops, with their classes, as nearly as the grid shows them."""
        log = self.pip._log
        steps = np.arange(len(self.values))
        places = to_scale(self.values, log)
        ends = []
        for one in coalitions(self.gradient, self.curvature):
            first, second = from_scale(np.interp(one[:2], steps, places), log).tolist()
            ends.append((first, second, one.classification))
        return ends

    def _roughly(self, value: float) -> str:
        """A trait to the last digit that the grid's spacing supports."""
        spacing = np.interp(value, self.values[:-1], np.diff(self.values))
        return f"{round(value, -math.floor(math.log10(1.01 * spacing))) + 0.0:g}"

    def _grid(self) -> Grid:
        axes, variables = self.pip._grid()
        variables["mutual"] = (("resident", "mutant"), self.mutual)
        variables |= {name: (("first", "second"), getattr(self, name)) for name in ("gradient", "curvature")}
        return Grid(axes | {"first": self.values, "second": self.values}, variables)

    @property
    def _unknown(self) -> Array:
        """The pairs that may invade each other, for all that was found, but were not shown to."""
        ruled_out = np.isin(self.pip.verdict, (FAILS, NEUTRAL))
        ruled_out[np.isin(self.pip.status, ("extinct", "unbounded"))] = True
        np.fill_diagonal(ruled_out, True)
        return np.asarray(~(ruled_out | ruled_out.T | self.mutual))

    def _json(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in ("mutual", "values", "gradient", "curvature")}
        return {"trait": self.pip.trait, "residents": self.pip.residents, **fields}

    def _sheets(self) -> dict[str, Sheet]:
        def pairs(values: Array) -> dict[str, Array]:
            return {"first": np.repeat(values, len(values)), "second": np.tile(values, len(values))}

        selection = {"gradient of first": self.gradient.ravel(), "curvature of first": self.curvature.ravel()}
        return {
            "selection": Sheet(pairs(self.values) | selection),
            "mutual": Sheet(pairs(self.pip.residents) | {"mutually_invasible": self.mutual.ravel()}),
        }

    def _shown(self) -> list[Sheet]:
        return []
