"""A derived rule, with its own test."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.core.arrays import Array, thinned
from adaptive.core.table import Table
from adaptive.results.attractors import Attractor, attractor_sentences, attractor_sheets
from adaptive.results.base import Result
from adaptive.results.ess import Ess, deciding_test, rounded_sheet
from adaptive.results.sheets import Sheet
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.phrases import measured, per_time

_PRINTED_ROWS = 12
_PRINTED_GRIDS = {2: (4, 3), 3: (3, 2, 2)}
_NOT_FOUND = {
    "disruptive": "selection is disruptive. It leads to a rule that others on both sides of it invade, so expect "
    "several rules to coexist",
    "cycles": "the iteration cycles. Each rule that it reaches is invaded by the next",
    "extinct": "selection leads to rules with which the population dies out",
    "unresolved": "the population doesn't settle under the last rule",
}


@dataclass(frozen=True, eq=False)
class RuleMap(Stored):
    """The rule on all its knots, the last cue changing fastest, with the actions' `bounds`.

    visits: the share of all decisions that are taken around each knot; 0 where it is never tried.
    ties: action -> the knots at which it doesn't matter to a rare mutant.
    states: the community's cues at some states of the attractor.
    """

    axes: dict[str, Array]
    actions: dict[str, Array]
    bounds: dict[str, list[float]]
    visits: Array
    ties: dict[str, Array]
    states: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Candidate(Stored):
    """A resident that was given: its `actions` at some values of the `cues`, and the bound against it.

    `losses` lists the states of its own attractor at which it loses most.
    """

    label: str
    cues: dict[str, Array]
    actions: dict[str, Array]
    bound: float
    stderr: float
    losses: Sheet


@dataclass(frozen=True, eq=False, repr=False)
class Derivation(Result):
    """The table that the search ended on, which is an ESS only if `outcome` says so.

    outcome: "ess"; "ess for its cues", if only rules that know more were shown to gain; "approximate"; or, with no
        ESS, "disruptive", "cycles", "extinct" or "unresolved".
    gain: the most that another rule of the same cues was shown to gain; for "ess", the bound.
    test: the test of `ess` with the rule as resident, on a fresh run.
    history: for each move of the search, about what a mutant could gain, and the mean of each action.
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
        return self.test.verdict

    @property
    def bound(self) -> float:
        """The most that a rule of any cues could gain on it."""
        return self.test.bound

    @property
    def attractors(self) -> list[Attractor]:
        return self.test.attractors

    def _answer(self) -> list[str]:
        where = f"In {self.inputs['scenario']}"
        cues = " and ".join(self.cues)
        if self.outcome in _NOT_FOUND:
            return [f"{where}, no evolutionarily stable rule of {cues} was found: {_NOT_FOUND[self.outcome]}."]
        test = deciding_test(self.test.tests)
        unit = per_time(self.inputs)
        threshold = self.inputs["threshold"]
        bound = f"{measured(test.bound, test.bound_stderr, 2)} {unit}"
        if self.outcome == "ess":
            limit = f"more than {bound}" if test.bound else "anything"
            return [f"{where}, a rule of {cues} is uninvadable: no rule of any form gains {limit} on it."]
        limit = "" if math.isnan(test.bound) else f" No rule of any form gains more than {bound}."
        if self.outcome == "approximate":
            return [f"{where}, the rule of {cues} that was found is not an ESS to within {threshold:g}.{limit}"]
        found = f"{where}, a rule of {cues} was found that no other table of {cues} was shown to invade."
        if one := test.invader:
            worth = f"{measured(one.exponent, one.stderr, 2)} {unit}"
            return [f"{found} Knowing more is worth at least {worth}: a rule of the other cues gains that.{limit}"]
        return [found + limit]

    def _sentences(self) -> list[str]:
        lines = self._answer()
        test = deciding_test(self.test.tests)
        if self.outcome in _NOT_FOUND:
            gains = "" if math.isnan(self.gain) else f" Another of the same cues gains {self.gain:.2g} on it."
            lines.append(f"The table is only where the search ended, and is not an ESS.{gains}")
        elif self.outcome == "approximate" and self.gain > 0:
            lines.append(f"Another table of the same cues gains {self.gain:.2g}.")
        lines += [test.basis] if test.basis else []
        if self.outcome == "ess" and any(one.fate == "spreads" for one in test.neutral):
            lines.append("Some mutants that tie with it spread once they are commoner, so it may not be an ESS.")
        lines += attractor_sentences(self.test.inputs, self.attractors)
        if (rows := len(self.rule.columns[self.cues[0]])) > _PRINTED_ROWS:
            lines.append(
                f"The table has {rows} rows. Those at states that are seldom visited are rough: see knots.csv."
            )
        if one := self.candidate:
            loss = f"The best reply to {one.label} gains {measured(one.bound, one.stderr, 3)} {per_time(self.inputs)}."
            lines += [] if math.isnan(one.bound) else [loss + (" It loses most as listed." if len(one.losses) else "")]
        return lines

    def _json(self) -> dict[str, Any]:
        test = self.test._json()
        one = self.candidate
        candidate = one and {"label": one.label, "bound": one.bound, "stderr": one.stderr, "losses": one.losses.columns}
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
        grids = np.meshgrid(*self.map.axes.values(), indexing="ij")
        knots = {name: grid.ravel() for name, grid in zip(self.map.axes, grids, strict=True)} | self.map.actions
        knots |= {"share of visits": self.map.visits, **{f"{name} ties": ties for name, ties in self.map.ties.items()}}
        sheets = {"rule": Sheet(self.rule.columns), "knots": Sheet(knots), **attractor_sheets(self.attractors)}
        if self.candidate and len(self.candidate.losses):
            sheets["losses"] = self.candidate.losses
        return sheets

    def _printed_knots(self) -> Array:
        """With several cues, a small grid over the middle of the visits. The outskirts are known less well."""
        visits = self.map.visits.reshape([len(axis) for axis in self.map.axes.values()])
        chosen = visits > 0
        for i, count in enumerate(_PRINTED_GRIDS.get(visits.ndim, ())):
            along = np.moveaxis(visits, i, 0).reshape(visits.shape[i], -1).sum(axis=1)
            shares = np.linspace(0.1, 0.9, count)
            skipped = np.setdiff1d(np.arange(len(along)), np.searchsorted(along.cumsum() / along.sum(), shares))
            np.moveaxis(chosen, i, 0)[skipped] = False
        tried = np.flatnonzero(chosen if chosen.any() else visits)
        return np.asarray(tried[thinned(len(tried), _PRINTED_ROWS)])

    def _shown(self) -> list[Sheet]:
        columns = self.rule.columns
        if len(columns[self.cues[0]]) > _PRINTED_ROWS:  # Then some of the knots that the population visits.
            knots = self._sheets()["knots"].columns
            printed = self._printed_knots()
            columns = {name: np.asarray(knots[name])[printed] for name in columns}
        return [rounded_sheet(columns), rounded_sheet(self.candidate.losses.columns if self.candidate else {})]
