"""A pairwise invasibility plot, as data."""

import dataclasses
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from adaptive.core.arrays import Array, runs
from adaptive.core.errors import InputError
from adaptive.results.base import Result
from adaptive.results.scales import is_log
from adaptive.results.sheets import Sheet
from adaptive.results.singular import CLASS_NAMES, with_error
from adaptive.results.storage.datasets import Grid, apart
from adaptive.results.text.naming import trait_name
from adaptive.results.text.phrases import held_phrase, listed, plural, trait_text
from adaptive.results.verdicts import FAILS, INVADES, NEUTRAL, UNDECIDED, UNDEFINED, VERDICTS, verdict_words

_MOST_NAMED = 4
"""A sentence names at most this many points or stretches."""


@dataclass(frozen=True, eq=False, repr=False)
class Pip(Result):
    """Every mutant against every resident. The square arrays have a row for each resident.

    exponent, stderr: on the resident's first attractor; NaN where there is none.
    verdict: there, 1 invades, -1 fails, 0 neutral, 2 undecided, 3 undefined.
    lowest, highest: the extremes of the exponent over all the resident's attractors; NaN if it is on any.
    depends: whether the verdict differs between the resident's attractors.
    status: by resident: ok, extinct, unbounded, unresolved or error. `reasons` explains all but ok.
    attractors: by resident, the names of its attractors.
    bifurcation: rows of resident, attractor number and a value of the state called `state`.
    contours: points (resident, mutant) along the zero lines other than the diagonal, NaN between lines.
    smooth: for each two neighbouring residents, whether the first attractor changes smoothly between them.
    singular: the singular points to mark, as (value, class). `singular_errors` has the error of each value.
    """

    trait: str
    residents: Array
    mutants: Array
    exponent: Array
    stderr: Array
    verdict: Array
    lowest: Array
    highest: Array
    depends: Array
    status: list[str]
    reasons: list[str]
    attractors: list[list[str]]
    state: str
    bifurcation: Array
    contours: Array
    smooth: Array
    singular: list[tuple[float, str]] = field(default_factory=list)
    singular_errors: list[float] = field(default_factory=list)

    @property
    def _log(self) -> bool:
        return is_log(self.inputs, self.residents[0])

    def marked(self, singular: Any) -> Self:
        """A copy whose figures mark the points of a `singular` result for the same trait."""
        if any(list(point.traits) != [self.trait] for point in singular.points):
            raise InputError(f"Only singular points in {self.trait} alone can be marked on this PIP.")
        points = [point for point in singular.points if not point.interval]
        marks = [(point.traits[self.trait], point.classification) for point in points]
        return dataclasses.replace(self, singular=marks, singular_errors=[point.errors[self.trait] for point in points])

    def _finding(self) -> str:
        """What the plot shows, to follow a comma."""
        trait = trait_name(self.inputs, self.trait)
        ends = self.residents[[0, -1]].tolist()
        if (self.verdict == UNDEFINED).all():
            return f"no value of {trait} gives a resident that mutants could be tried against."
        errors = self.singular_errors or [0.0] * len(self.singular)
        points = [
            f"{CLASS_NAMES[kind]} at {trait} = {with_error(value, error, ends)}"
            for (value, kind), error in zip(self.singular, errors, strict=True)
            if kind != "jump"
        ]
        if len(points) > _MOST_NAMED:
            return f"there are {len(points)} singular points in {trait}."
        if points:
            return f"there is {listed(points)}."
        above = np.diagonal(self.verdict, 1) == INVADES
        below = np.diagonal(self.verdict, -1) == INVADES
        rising = np.diagonal(self.verdict, -1) == FAILS
        falling = np.diagonal(self.verdict, 1) == FAILS
        stretches = sorted(
            (first, last, word)
            for word, mask in (("larger", above & rising), ("smaller", below & falling))
            for first, last in runs(mask).tolist()
        )
        if not stretches:
            return f"neighbouring values of {trait} show no clear direction of selection."
        if len(stretches) > _MOST_NAMED:
            return f"the direction of selection on {trait} is clear in {len(stretches)} separate stretches."
        spans = []
        for first, last, word in stretches:
            low, high = (trait_text(self.residents[i], ends, 4) for i in (first, last))
            spans.append(f"{word} {trait} from {low} to {high}")
        return f"selection favours {listed(spans)}."

    def _answer(self) -> list[str]:
        several = ", from its initial state" if self.depends.any() and not self.singular else ""
        return [f"In {self.inputs['scenario']}{held_phrase(self.inputs)}{several}, {self._finding()}"]

    def _sentences(self) -> list[str]:
        size = len(self.residents)
        cells = {VERDICTS[code]: self.verdict == code for code in (INVADES, FAILS, NEUTRAL, UNDECIDED)}
        cells["no exponent"] = self.verdict[np.array(self.status) == "ok"] == UNDEFINED
        shares = ", ".join(f"{word} {own.sum() / self.verdict.size:.1%}" for word, own in cells.items() if own.any())
        scale = " on a log scale" if self._log else ""
        extent = f"{self.trait} from {self.residents[0]:g} to {self.residents[-1]:g}{scale}"
        lines = [
            *self._answer(),
            f"The PIP covers {extent} in {size} × {size} cells: {shares or 'no resident persists'}.",
        ]
        if jumps := sum(kind == "jump" for _, kind in self.singular):
            lines.append(f"Ticks on its diagonal mark {plural(jumps, 'place')} where selection reverses abruptly.")
        return lines + self._caveats()

    def _caveats(self) -> list[str]:
        lines = []
        if several := sum(len(names) > 1 for names in self.attractors):
            lines.append(
                f"There is more than one attractor for {several} of the residents; in {self.depends.mean():.1%} of the "
                "cells the verdict depends on which."
            )
        for status, count in Counter(self.status).items():
            if status != "ok":
                first = self.status.index(status)
                lines.append(
                    f"{status.capitalize()}: {count} of the residents, with {self.trait} {self._stretches(status)}. "
                    f"At {self.residents[first]:.6g}: {self.reasons[first]}"
                )
        return lines

    def _stretches(self, status: str) -> str:
        edges = runs(np.array(self.status) == status)
        ends = [(self.residents[first], self.residents[last - 1]) for first, last in edges]
        spans = [f"at {low:.4g}" if low == high else f"from {low:.4g} to {high:.4g}" for low, high in ends]
        return " and ".join(spans) if len(spans) < 4 else f"in {len(spans)} stretches"

    def _json(self) -> dict[str, Any]:
        names = ("trait", "residents", "mutants", "exponent", "stderr", "status", "reasons", "attractors")
        words = verdict_words(self.verdict)
        return {name: getattr(self, name) for name in names} | {
            "verdict": words,
            "depends": self.depends,
            "contours": self.contours,
            "singular": [{"value": value, "class": kind} for value, kind in self.singular],
        }

    def _grid(self) -> Grid:
        both = ("resident", "mutant")
        names = ("exponent", "stderr", "lowest", "highest", "depends")
        variables: dict[str, Any] = {name: (both, getattr(self, name)) for name in names}
        variables |= {"verdict": (both, verdict_words(self.verdict)), "status": (("resident",), self.status)}
        return Grid({"resident": self.residents, "mutant": self.mutants}, variables)

    def _sheets(self) -> dict[str, Sheet]:
        return self._tables(any(len(names) > 1 for names in self.attractors))

    def _tables(self, several_attractors: bool) -> dict[str, Sheet]:
        size = len(self.mutants)
        cells = {
            "resident": np.repeat(self.residents, size),
            "mutant": np.tile(self.mutants, len(self.residents)),
            "exponent": self.exponent.ravel(),
            "stderr": self.stderr.ravel(),
            "verdict": verdict_words(self.verdict.ravel()),
            "depends_on_attractor": self.depends.ravel(),
        }
        if several_attractors:
            cells |= {"lowest": self.lowest.ravel(), "highest": self.highest.ravel()}
        residents = {"resident": self.residents, "status": self.status}
        residents |= {"attractors": ["; ".join(names) for names in self.attractors], "reason": self.reasons}
        names = ("resident", "attractor")
        points = dict(zip((*names, apart(self.state, names, "state")), self.bifurcation.T, strict=True))
        return {"pip": Sheet(cells), "residents": Sheet(residents), "bifurcation": Sheet(points)}

    def _shown(self) -> list[Sheet]:
        return []


def quotient(residents: Array, mutants: Array, exponent: Array, verdict: Array) -> Array:
    """The exponent over the trait difference, which is smooth across the diagonal; NaN where it has no sign.

    `residents` and `mutants` are evenly spaced positions on the trait's scale.
    """
    gaps = mutants - residents[:, None]
    diagonal = abs(gaps) <= 1e-3 * (mutants[1] - mutants[0])
    gaps[diagonal] = np.nan
    field = np.divide(exponent, gaps, out=gaps)
    field[verdict == NEUTRAL] = 0.0
    field[(verdict >= UNDECIDED) | np.isinf(field)] = np.nan
    for i, j in zip(*np.nonzero(diagonal), strict=True):
        beside = [field[i, k] for k in (j - 1, j + 1) if 0 <= k < len(mutants)]
        field[i, j] = sum(beside) / max(len(beside), 1)
    return np.asarray(field)
