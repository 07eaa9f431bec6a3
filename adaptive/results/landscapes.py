"""The results of `landscape` and `coexistence`: fitness landscapes, and the pairs of types that can coexist."""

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
from adaptive.results.text.phrases import format_with_error, join_with_and
from adaptive.results.verdicts import FAILS, INVADES, NEUTRAL, UNDECIDED, UNDEFINED, VERDICTS, verdict_words

_MAX_QUOTED_PAIRS = 4
"""The summary has a sentence for at most this many of the pairs at which selection stops."""
_SPACING_MARGIN = 1.01
"""A grid's spacing is multiplied by this before its power of ten is taken, so that 0.0999999 counts as 0.1."""
_PAIR_PHRASES = {
    "css": "where its evolution ends: the pair attracts, and nearby mutants can't invade",
    "boundary": "where its evolution ends against an end of the range",
    "branching": "where it branches again: the pair attracts, and selection there is disruptive",
    "repeller": "but evolution leads away from there",
}


@dataclass(frozen=True, eq=False, repr=False)
class Landscape(Result):
    """The invasion exponent of every mutant on a grid, among given residents.

    attractors: the name of each of the residents' attractors.
    residents: for each attractor, the trait values of the residents that persist on it.
    mutants: the mutants' values of the `trait`.
    exponent, stderr, verdict: arrays with a row for each attractor and a column for each mutant. The verdicts have
        the codes of a `Pip`.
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

    def _sentences(self) -> list[str]:
        """Return a sentence for each attractor, on whether any mutant invades there."""
        lines = []
        for index, name in enumerate(self.attractors):
            if self.inputs.get("empty"):
                where = "in the empty habitat"
            else:
                values = ", ".join(f"{value:.6g}" for value in self.residents[index])
                where = f"among residents with {trait_name(self.inputs, self.trait)} = {values}"
            lines.append(f"In {self.inputs['scenario']}, {where} ({name}), {self._finding(index)}.")
        return lines

    def _finding(self, attractor: int) -> str:
        """Return a clause on whether any mutant invades on the attractor with this number, and which does best."""
        exponents = self.exponent[attractor]
        verdicts = self.verdict[attractor]
        failed = self.mutants[verdicts == UNDEFINED]
        missing = ""
        if len(failed):
            missing = f"there is no exponent for {len(failed)} of the mutants, from {failed[0]:.6g} to {failed[-1]:.6g}"

        best = int(np.argmax(np.where(verdicts == INVADES, exponents, -np.inf)))
        if verdicts[best] == INVADES:
            exponent = format_with_error(exponents[best], self.stderr[attractor][best])
            text = f"the best invader is {self.mutants[best]:.6g}, with exponent {exponent}"
            return f"{text}; but {missing}" if missing else text
        if missing:
            return f"it is undecided whether a mutant invades: {missing}"
        undecided = np.count_nonzero(verdicts == UNDECIDED)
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

    def _grid(self) -> Grid:
        dimensions = ("attractor", "mutant")
        variables: dict[str, Any] = {
            "exponent": (dimensions, self.exponent),
            "stderr": (dimensions, self.stderr),
            "verdict": (dimensions, verdict_words(self.verdict)),
            "kind": (("attractor",), self.attractors),
        }
        return Grid({"attractor": np.arange(len(self.attractors)), "mutant": self.mutants}, variables)


@dataclass(frozen=True, eq=False, repr=False)
class Coexistence(Result):
    """The pairs of trait values that can invade each other, and selection on such pairs while they coexist.

    mutual: a square array on the grid of `pip`: whether the row's and the column's trait values can each invade the
        other.
    gradient: a square array on the grid of `values`: the selection gradient of the row's type when it lives with the
        column's; NaN where the two don't invade each other.
    curvature: on the grid of `values` too, the second derivative of fitness for mutants of the row's type.
    """

    pip: Pip
    mutual: Array
    values: Array
    gradient: Array
    curvature: Array

    @property
    def _undecided_mask(self) -> Array:
        """A mask, shaped like `mutual`, of the pairs whose mutual invasibility was neither shown nor ruled out."""
        ruled_out = np.isin(self.pip.verdict, (FAILS, NEUTRAL))
        ruled_out[np.isin(self.pip.status, ("extinct", "unbounded"))] = True
        np.fill_diagonal(ruled_out, True)
        return np.asarray(~(ruled_out | ruled_out.T | self.mutual))

    def _singular_pairs(self) -> list[tuple[float, float, str]]:
        """Return (first trait value, second trait value, class) for each singular coalition that the grid reveals."""
        log = self.pip._is_log_scale
        indices = np.arange(len(self.values))
        positions = to_scale(self.values, log)
        pairs = []
        for coalition in coalitions(self.gradient, self.curvature):
            interpolated = np.interp([coalition.first, coalition.second], indices, positions)
            first, second = from_scale(interpolated, log).tolist()
            pairs.append((first, second, coalition.classification))
        return pairs

    def _answer(self) -> list[str]:
        return self._sentences()

    def _sentences(self) -> list[str]:
        """Return the share of pairs that invade each other, and where selection on such a pair stops."""
        trait = trait_name(self.inputs, self.pip.trait)
        extent = f"{trait} from {self.pip.residents[0]:g} to {self.pip.residents[-1]:g}"
        lines = [
            f"In {self.inputs['scenario']}, {self.mutual.mean():.1%} of the pairs with {extent} can invade each other."
        ]
        unknown = self._undecided_mask
        if unknown.any():
            lines.append(f"For another {unknown.mean():.1%} it is not known: an exponent is missing or undecided.")
        known_gradients = self.gradient[~np.isnan(self.gradient)]
        if known_gradients.size and not known_gradients.any():
            lines.append("There is no selection on any of these pairs, as when their mix is that of a mixed ESS.")
        for first, second, classification in self._singular_pairs()[:_MAX_QUOTED_PAIRS]:
            pair = join_with_and([self._round_to_grid(first), self._round_to_grid(second)])
            lines.append(f"Selection on a pair stops near {trait} = {pair}, {_PAIR_PHRASES[classification]}.")
        return lines

    def _round_to_grid(self, value: float) -> str:
        """Return a trait value as text, to the last decimal place that the grid's spacing supports."""
        spacing = np.interp(value, self.values[:-1], np.diff(self.values))
        decimals = -math.floor(math.log10(_SPACING_MARGIN * spacing))
        return f"{round(value, decimals) + 0.0:g}"  # Adding 0.0 turns -0.0 into 0.0.

    def _json(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in ("mutual", "values", "gradient", "curvature")}
        return {"trait": self.pip.trait, "residents": self.pip.residents, **fields}

    def _sheets(self) -> dict[str, Sheet]:
        selection = {"gradient of first": self.gradient.ravel(), "curvature of first": self.curvature.ravel()}
        return {
            "selection": Sheet(_pair_columns(self.values) | selection),
            "mutual": Sheet(_pair_columns(self.pip.residents) | {"mutually_invasible": self.mutual.ravel()}),
        }

    def _shown(self) -> list[Sheet]:
        return []

    def _grid(self) -> Grid:
        """Return the PIP's grid, with mutual invasibility and the selection on pairs added."""
        axes, variables = self.pip._grid()
        variables["mutual"] = (("resident", "mutant"), self.mutual)
        variables["gradient"] = (("first", "second"), self.gradient)
        variables["curvature"] = (("first", "second"), self.curvature)
        return Grid(axes | {"first": self.values, "second": self.values}, variables)


def _pair_columns(values: Array) -> dict[str, Array]:
    """Return two columns that list every ordered pair of `values`, in the order of a flattened square array."""
    return {"first": np.repeat(values, len(values)), "second": np.tile(values, len(values))}
