"""The result of `derive`: a rule that was found by iterating best replies, with its ESS test.

The rule is a table. Its knots are the values of the cues at which it stores an action. A rule "gains" x on a resident
if its invasion exponent against that resident is x.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.table import Table
from adaptive.results.attractors import Attractor, attractor_sentences, attractor_sheets
from adaptive.results.base import Result
from adaptive.results.ess import Ess, deciding_test, rounded_sheet
from adaptive.results.sheets import Sheet
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.phrases import format_with_error, per_time

_MAX_PRINTED_ROWS = 12
"""The most rows of a rule's table that are printed. The saved table has them all."""
_PRINTED_KNOTS_PER_CUE = {2: (4, 3), 3: (3, 2, 2)}
"""The number of cues in a rule -> the number of values printed for each cue. They multiply to `_MAX_PRINTED_ROWS`."""
_PRINTED_QUANTILES = (0.1, 0.9)
"""The printed values of a cue lie between these quantiles of the values that the population meets.

At rarer values, the rule is known less well.
"""
_NO_ESS_REASONS = {
    "disruptive": "selection is disruptive. It leads to a rule that others on both sides of it invade, so expect "
    "several rules to coexist",
    "cycles": "the iteration cycles. Each rule that it reaches is invaded by the next",
    "extinct": "selection leads to rules with which the population dies out",
    "unresolved": "the population doesn't settle under the last rule",
}


@dataclass(frozen=True, eq=False)
class RuleMap(Stored):
    """A derived rule at all its knots, which are the points of a grid over its cues.

    Arrays over the knots are flat, with the last cue changing fastest.

    axes: cue -> its values on the grid.
    actions: action -> its value at each knot.
    bounds: action -> its least and greatest allowed value.
    visits: the share of all decisions that are taken around each knot; 0 where the rule is never tried.
    ties: action -> for each knot, whether the action doesn't matter to a rare mutant there.
    states: cue -> its values at a sample of the attractor's states. An individual's own stage is not included.
    """

    axes: dict[str, Array]
    actions: dict[str, Array]
    bounds: dict[str, list[float]]
    visits: Array
    ties: dict[str, Array]
    states: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Candidate(Stored):
    """The resident that was given to `derive`, for comparison with the derived rule.

    cues, actions: name -> its values, at some states that this resident meets.
    bound, stderr: the greatest invasion exponent that any rule could have against this resident, and its standard
        error.
    losses: a table of the states of this resident's own attractor at which its action falls furthest short of the best.
    """

    label: str
    cues: dict[str, Array]
    actions: dict[str, Array]
    bound: float
    stderr: float
    losses: Sheet


@dataclass(frozen=True, eq=False, repr=False)
class Derivation(Result):
    """The rule on which the search for an ESS ended. The rule is an ESS only if `outcome` says so.

    outcome: "ess"; "ess for its cues", if only rules that use further cues were shown to invade; "approximate"; or,
        with no ESS, "disruptive", "cycles", "extinct" or "unresolved".
    rule: the rule, as a `Table` of actions against the `cues`.
    gain: the greatest invasion exponent found for another rule of the same cues. If the outcome is "ess", it equals
        `bound`.
    test: the result of `ess` with the rule as resident, on a fresh run.
    history: an array with a row for each move of the search. Its columns are an estimate of what a mutant could gain,
        and then the mean of each action.
    candidate: the resident that was given, if any.
    """

    outcome: str
    rule: Table
    cues: list[str]
    gain: float
    test: Ess
    map: RuleMap
    history: Array
    candidate: Candidate | None = None

    @property
    def verdict(self) -> str:
        """The verdict of the ESS test on the rule: invadable, uninvadable or undecided."""
        return self.test.verdict

    @property
    def bound(self) -> float:
        """The greatest invasion exponent that any rule, of any cues, could have against the derived rule."""
        return self.test.bound

    @property
    def attractors(self) -> list[Attractor]:
        """The attractors of a population that follows the rule."""
        return self.test.attractors

    @property
    def _row_count(self) -> int:
        """The number of rows in the rule's table."""
        return len(self.rule.columns[self.cues[0]])

    def _answer(self) -> list[str]:
        """Return whether an ESS was found, and how much another rule could gain on the derived one."""
        setting = f"In {self.inputs['scenario']}"
        cues = " and ".join(self.cues)
        if self.outcome in _NO_ESS_REASONS:
            return [f"{setting}, no evolutionarily stable rule of {cues} was found: {_NO_ESS_REASONS[self.outcome]}."]

        test = deciding_test(self.test.tests)
        unit = per_time(self.inputs)
        bound = f"{format_with_error(test.bound, test.bound_stderr, 2)} {unit}"
        if self.outcome == "ess":
            limit = f"more than {bound}" if test.bound else "anything"
            return [f"{setting}, a rule of {cues} is uninvadable: no rule of any form gains {limit} on it."]

        if self.outcome == "approximate":
            threshold = self.inputs["threshold"]
            text = f"{setting}, the rule of {cues} that was found is not an ESS to within {threshold:g}."
        else:
            text = f"{setting}, a rule of {cues} was found that no other table of {cues} was shown to invade."
            if test.invader:
                gain = f"{format_with_error(test.invader.exponent, test.invader.stderr, 2)} {unit}"
                text += f" Knowing more is worth at least {gain}: a rule of the other cues gains that."
        if not math.isnan(test.bound):
            text += f" No rule of any form gains more than {bound}."
        return [text]

    def _sentences(self) -> list[str]:
        """Return the answer, its caveats, the rule's attractors, and what could be gained on any `candidate`."""
        lines = [*self._answer(), *self._caveats(), *attractor_sentences(self.test.inputs, self.attractors)]
        if self._row_count > _MAX_PRINTED_ROWS:
            lines.append(
                f"The table has {self._row_count} rows. Those at states that are seldom visited are rough: "
                "see knots.csv."
            )
        candidate = self.candidate
        if candidate and not math.isnan(candidate.bound):
            gain = f"{format_with_error(candidate.bound, candidate.stderr, 3)} {per_time(self.inputs)}"
            text = f"The best reply to {candidate.label} gains {gain}."
            if len(candidate.losses):
                text += " It loses most as listed."
            lines.append(text)
        return lines

    def _caveats(self) -> list[str]:
        """Return the sentences on how the rule falls short of an ESS, and on what its bound assumes."""
        lines = []
        if self.outcome in _NO_ESS_REASONS:
            text = "The table is only where the search ended, and is not an ESS."
            if not math.isnan(self.gain):
                text += f" Another of the same cues gains {self.gain:.2g} on it."
            lines.append(text)
        elif self.outcome == "approximate" and self.gain > 0:
            lines.append(f"Another table of the same cues gains {self.gain:.2g}.")
        test = deciding_test(self.test.tests)
        if test.basis:
            lines.append(test.basis)
        if self.outcome == "ess" and any(mutant.fate == "spreads" for mutant in test.neutral):
            lines.append("Some mutants that tie with it spread once they are commoner, so it may not be an ESS.")
        return lines

    def _json(self) -> dict[str, Any]:
        test = self.test._json()
        candidate = None
        if self.candidate:
            candidate = {
                "label": self.candidate.label,
                "bound": self.candidate.bound,
                "stderr": self.candidate.stderr,
                "losses": self.candidate.losses.columns,
            }
        return {
            "outcome": self.outcome,
            "rule": "rule.csv",
            "table": self.rule.columns,
            "cues": self.cues,
            "gain": self.gain,
            **{key: test[key] for key in ("verdict", "bound", "bound_stderr", "basis", "attractors")},
            "candidate": candidate,
        }

    def _sheets(self) -> dict[str, Sheet]:
        """Return the tables of the rule, its knots, its attractors and any candidate's losses."""
        sheets = {"rule": Sheet(self.rule.columns), "knots": Sheet(self._knot_columns())}
        sheets |= attractor_sheets(self.attractors)
        if self.candidate and len(self.candidate.losses):
            sheets["losses"] = self.candidate.losses
        return sheets

    def _knot_columns(self) -> dict[str, Array]:
        """Return the cues, actions, visits and ties as columns with a row for each knot."""
        cue_grids = np.meshgrid(*self.map.axes.values(), indexing="ij")
        columns = {cue: grid.ravel() for cue, grid in zip(self.map.axes, cue_grids, strict=True)}
        columns |= self.map.actions
        columns["share of visits"] = self.map.visits
        columns |= {f"{action} ties": ties for action, ties in self.map.ties.items()}
        return columns

    def _shown(self) -> list[Sheet]:
        """Return the rule, or a few of its knots if the table is long; and any candidate's losses."""
        columns = self.rule.columns
        if self._row_count > _MAX_PRINTED_ROWS:
            knots = self._knot_columns()
            printed = self._printed_knots()
            columns = {name: np.asarray(knots[name])[printed] for name in columns}
        losses = self.candidate.losses.columns if self.candidate else {}
        return [rounded_sheet(columns), rounded_sheet(losses)]

    def _printed_knots(self) -> Array:
        """Return the flat indices of the few visited knots that are printed in place of a long table.

        With several cues, they form a small grid over the cues' commonly visited values.
        """
        visits = self.map.visits.reshape([len(axis) for axis in self.map.axes.values()])
        chosen = visits > 0
        for axis, count in enumerate(_PRINTED_KNOTS_PER_CUE.get(visits.ndim, ())):
            marginal = np.moveaxis(visits, axis, 0).reshape(visits.shape[axis], -1).sum(axis=1)
            quantiles = np.linspace(*_PRINTED_QUANTILES, count)
            at_quantiles = np.searchsorted(marginal.cumsum() / marginal.sum(), quantiles)
            skipped = np.setdiff1d(np.arange(len(marginal)), at_quantiles)
            np.moveaxis(chosen, axis, 0)[skipped] = False
        indices = np.flatnonzero(chosen if chosen.any() else visits)
        return np.asarray(indices[evenly_spaced_indices(len(indices), _MAX_PRINTED_ROWS)])
