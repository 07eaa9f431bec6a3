"""The result of `pip`: the data of a pairwise invasibility plot."""

import dataclasses
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from adaptive.core.arrays import Array, true_stretches
from adaptive.core.errors import InputError
from adaptive.results.base import Result
from adaptive.results.scales import is_log
from adaptive.results.sheets import Sheet
from adaptive.results.singular import CLASS_NAMES
from adaptive.results.storage.datasets import Grid, distinct_name
from adaptive.results.text.naming import trait_name
from adaptive.results.text.phrases import held_phrase, join_with_and, plural, trait_text, trait_with_error
from adaptive.results.verdicts import FAILS, INVADES, NEUTRAL, UNDECIDED, UNDEFINED, VERDICTS, verdict_words

_MAX_NAMED_FINDINGS = 4
"""The most singular points, or stretches of directional selection, that the answer lists.

If there are more, it gives only their number.
"""
_MAX_NAMED_FAILURES = 3
"""The most stretches of residents with one status, such as extinct, that a sentence lists.

If there are more, it gives only their number.
"""
_DIAGONAL_TOLERANCE = 1e-3
"""A mutant within this share of the grid's spacing from the resident is taken to be on the diagonal."""


@dataclass(frozen=True, eq=False, repr=False)
class Pip(Result):
    """A pairwise invasibility plot: the invasion exponent of every mutant against every resident, on a grid.

    The square arrays have a row for each of `residents`, and a column for each of `mutants`.

    exponent, stderr: the exponent on the resident's first attractor, and its standard error; NaN where there is none.
    verdict: on that attractor, 1 invades, -1 fails, 0 neutral, 2 undecided, 3 undefined.
    lowest, highest: the extremes of the exponent over all the resident's attractors; NaN if any attractor has no
        exponent.
    depends: whether the verdict differs between the resident's attractors.
    status: for each resident, ok, extinct, unbounded, unresolved or error. `reasons` explains all but ok.
    attractors: for each resident, the names of its attractors.
    bifurcation: the points of the bifurcation diagram. Each row has a resident's trait value, an attractor's number,
        and a value of the state called `state`.
    contours: points (resident, mutant) along the zero lines other than the diagonal, with NaN between lines.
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

    def marked(self, singular: Any) -> Self:
        """Return a copy whose figures mark the points of a `singular` result for the same trait."""
        if any(list(point.traits) != [self.trait] for point in singular.points):
            raise InputError(f"Only singular points in {self.trait} alone can be marked on this PIP.")
        points = [point for point in singular.points if not point.interval]
        marks = [(point.traits[self.trait], point.classification) for point in points]
        errors = [point.errors[self.trait] for point in points]
        return dataclasses.replace(self, singular=marks, singular_errors=errors)

    @property
    def _is_log_scale(self) -> bool:
        """True if the trait's values are evenly spaced on a log scale."""
        return is_log(self.inputs, self.residents[0])

    @property
    def _multistable_count(self) -> int:
        """The number of residents that have more than one attractor."""
        return sum(len(names) > 1 for names in self.attractors)

    def _answer(self) -> list[str]:
        setting = f"In {self.inputs['scenario']}{held_phrase(self.inputs)}"
        if self.depends.any() and not self.singular:
            setting += ", from its initial state"
        return [f"{setting}, {self._finding()}"]

    def _finding(self) -> str:
        """Return the end of a sentence on the marked singular points, or else on the direction of selection."""
        trait = trait_name(self.inputs, self.trait)
        if (self.verdict == UNDEFINED).all():
            return f"no value of {trait} gives a resident that mutants could be tried against."
        ends = self.residents[[0, -1]].tolist()
        errors = self.singular_errors or [0.0] * len(self.singular)
        points = [
            f"{CLASS_NAMES[classification]} at {trait} = {trait_with_error(value, error, ends)}"
            for (value, classification), error in zip(self.singular, errors, strict=True)
            if classification != "jump"
        ]
        if len(points) > _MAX_NAMED_FINDINGS:
            return f"there are {len(points)} singular points in {trait}."
        if points:
            return f"there is {join_with_and(points)}."

        stretches = self._directional_stretches()
        if not stretches:
            return f"neighbouring values of {trait} show no clear direction of selection."
        if len(stretches) > _MAX_NAMED_FINDINGS:
            return f"the direction of selection on {trait} is clear in {len(stretches)} separate stretches."
        spans = []
        for first, last, direction in stretches:
            low = trait_text(self.residents[first], ends, 4)
            high = trait_text(self.residents[last], ends, 4)
            spans.append(f"{direction} {trait} from {low} to {high}")
        return f"selection favours {join_with_and(spans)}."

    def _directional_stretches(self) -> list[tuple[int, int, str]]:
        """Return the stretches of the grid over which selection has one clear direction.

        The direction is clear between two neighbouring values if one invades the other, and the reverse invasion fails.
        Each stretch is (index of its first resident, index of its last, "larger" or "smaller" for the favoured values).
        """
        larger_mutant = np.diagonal(self.verdict, 1)  # The verdict on value i + 1 as a mutant against value i.
        smaller_mutant = np.diagonal(self.verdict, -1)  # The verdict on value i as a mutant against value i + 1.
        favoured = {
            "larger": (larger_mutant == INVADES) & (smaller_mutant == FAILS),
            "smaller": (smaller_mutant == INVADES) & (larger_mutant == FAILS),
        }
        stretches = []
        for direction, mask in favoured.items():
            stretches += [(first, last, direction) for first, last in true_stretches(mask).tolist()]
        return sorted(stretches)

    def _sentences(self) -> list[str]:
        """Return the answer, the shares of the verdicts, the number of marked jumps, and the caveats."""
        lines = [*self._answer(), self._coverage_sentence()]
        jumps = sum(classification == "jump" for _, classification in self.singular)
        if jumps:
            lines.append(f"Ticks on its diagonal mark {plural(jumps, 'place')} where selection reverses abruptly.")
        return lines + self._caveats()

    def _coverage_sentence(self) -> str:
        """Return a sentence on the extent of the grid, and the share of its cells that have each verdict."""
        masks = {VERDICTS[code]: self.verdict == code for code in (INVADES, FAILS, NEUTRAL, UNDECIDED)}
        masks["no exponent"] = self.verdict[np.array(self.status) == "ok"] == UNDEFINED
        shares = ", ".join(f"{word} {mask.sum() / self.verdict.size:.1%}" for word, mask in masks.items() if mask.any())
        extent = f"{self.trait} from {self.residents[0]:g} to {self.residents[-1]:g}"
        if self._is_log_scale:
            extent += " on a log scale"
        size = len(self.residents)
        return f"The PIP covers {extent} in {size} × {size} cells: {shares or 'no resident persists'}."

    def _caveats(self) -> list[str]:
        """Return the sentences on residents that have several attractors, or a status other than ok."""
        lines = []
        if self._multistable_count:
            lines.append(
                f"There is more than one attractor for {self._multistable_count} of the residents; "
                f"in {self.depends.mean():.1%} of the cells the verdict depends on which."
            )
        for status, count in Counter(self.status).items():
            if status != "ok":
                first = self.status.index(status)
                lines.append(
                    f"{status.capitalize()}: {count} of the residents, with {self.trait} {self._status_spans(status)}. "
                    f"At {self.residents[first]:.6g}: {self.reasons[first]}"
                )
        return lines

    def _status_spans(self, status: str) -> str:
        """Return a phrase on where the residents have this status, such as "from 0 to 0.2 and at 1"."""
        spans = []
        for start, stop in true_stretches(np.array(self.status) == status):
            low = self.residents[start]
            high = self.residents[stop - 1]
            spans.append(f"at {low:.4g}" if low == high else f"from {low:.4g} to {high:.4g}")
        if len(spans) > _MAX_NAMED_FAILURES:
            return f"in {len(spans)} stretches"
        return " and ".join(spans)

    def _json(self) -> dict[str, Any]:
        names = ("trait", "residents", "mutants", "exponent", "stderr", "status", "reasons", "attractors")
        return {name: getattr(self, name) for name in names} | {
            "verdict": verdict_words(self.verdict),
            "depends": self.depends,
            "contours": self.contours,
            "singular": [{"value": value, "class": classification} for value, classification in self.singular],
        }

    def _sheets(self) -> dict[str, Sheet]:
        return self._tables(with_extremes=self._multistable_count > 0)

    def _tables(self, with_extremes: bool) -> dict[str, Sheet]:
        """Return the tidy tables. `with_extremes` adds the columns `lowest` and `highest` to the table "pip"."""
        cells = {
            "resident": np.repeat(self.residents, len(self.mutants)),
            "mutant": np.tile(self.mutants, len(self.residents)),
            "exponent": self.exponent.ravel(),
            "stderr": self.stderr.ravel(),
            "verdict": verdict_words(self.verdict.ravel()),
            "depends_on_attractor": self.depends.ravel(),
        }
        if with_extremes:
            cells |= {"lowest": self.lowest.ravel(), "highest": self.highest.ravel()}
        residents = {
            "resident": self.residents,
            "status": self.status,
            "attractors": ["; ".join(names) for names in self.attractors],
            "reason": self.reasons,
        }
        state = distinct_name(self.state, ("resident", "attractor"), "state")
        bifurcation = Sheet.from_array(("resident", "attractor", state), self.bifurcation)
        return {"pip": Sheet(cells), "residents": Sheet(residents), "bifurcation": bifurcation}

    def _shown(self) -> list[Sheet]:
        return []

    def _grid(self) -> Grid:
        dimensions = ("resident", "mutant")
        names = ("exponent", "stderr", "lowest", "highest", "depends")
        variables: dict[str, Any] = {name: (dimensions, getattr(self, name)) for name in names}
        variables["verdict"] = (dimensions, verdict_words(self.verdict))
        variables["status"] = (("resident",), self.status)
        return Grid({"resident": self.residents, "mutant": self.mutants}, variables)


def exponent_over_difference(residents: Array, mutants: Array, exponent: Array, verdict: Array) -> Array:
    """Return the invasion exponent divided by (mutant - resident), which removes the trivial zero on the diagonal.

    `residents` and `mutants` are evenly spaced positions on the trait's scale. The other arrays, and the result, have
    the shape (residents, mutants). The result is NaN where the exponent has no known sign. On the diagonal it is the
    mean of the cells on either side.
    """
    differences = mutants - residents[:, None]
    on_diagonal = abs(differences) <= _DIAGONAL_TOLERANCE * (mutants[1] - mutants[0])
    differences[on_diagonal] = np.nan
    quotients = np.divide(exponent, differences, out=differences)
    quotients[verdict == NEUTRAL] = 0.0
    quotients[(verdict >= UNDECIDED) | np.isinf(quotients)] = np.nan
    for i, j in zip(*np.nonzero(on_diagonal), strict=True):
        neighbours = [quotients[i, k] for k in (j - 1, j + 1) if 0 <= k < len(mutants)]
        quotients[i, j] = sum(neighbours) / max(len(neighbours), 1)
    return np.asarray(quotients)
