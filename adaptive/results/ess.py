"""The verdict of an ESS test."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from adaptive.core.arrays import Array, thinned
from adaptive.core.strategy import Fixed
from adaptive.core.table import Table
from adaptive.results.attractors import Attractor, attractor_sentences, attractor_sheets
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.naming import resident_name
from adaptive.results.text.phrases import measured, per_time

_PRINTED_ROWS = 9
_NO_GAIN = 1e-11
"""A bound below this is what rounding leaves of 0."""
_ROUNDING = 1e-8
"""A threshold up to this only allows for rounding, and goes without saying."""


@dataclass(frozen=True)
class NeutralMutant(Stored):
    """A mutant that ties with the resident when rare, and its `fate` from a frequency of 5%.

    The fate is declines, spreads, drifts (no selection) or undecided. `change` is the change in the log of
    its ratio to the resident over the trial.
    """

    mutant: str
    fate: str
    change: float


ALL_RULES = "all rules"


@dataclass(frozen=True)
class Invader(Stored):
    """A strategy that invades on the attractor with this number, with its exponent by the ordinary kernel.

    `label` can be passed back as a mutant, unless `strategy` is a table, which is saved as invader.csv.
    `strategy` is None for a member of a family that was given: apply `traits` to that.
    """

    label: str
    strategy: Fixed | Table | None
    traits: dict[str, float]
    attractor: int
    exponent: float
    stderr: float


@dataclass(frozen=True)
class EssTest(Stored):
    """The test on one attractor. `searched` lists the classes of mutant that the verdict covers.

    `basis` says what the bound allows a mutant to know of hidden noise, or why there is no bound.
    """

    attractor: int
    verdict: str
    bound: float = math.nan
    bound_stderr: float = math.nan
    searched: list[str] = field(default_factory=list)
    invader: Invader | None = None
    neutral: list[NeutralMutant] = field(default_factory=list)
    reason: str = ""
    basis: str = ""


@dataclass(frozen=True, eq=False)
class Response(Stored):
    """Rules against one cue, with all else held. `actions` is "resident" or "invader" -> action -> values."""

    cue: str
    values: Array
    actions: dict[str, dict[str, Array]]


@dataclass(frozen=True, eq=False)
class Profile(Stored):
    """The exponents of fixed mutants against one action. Their others are the resident's mean, as `resident` is."""

    action: str
    values: Array
    exponent: Array
    stderr: Array
    resident: float


@dataclass(frozen=True, eq=False, repr=False)
class Ess(Result):
    """The tests on all the resident's attractors.

    On the deciding one, `curves` holds cues and actions at the states visited, `responses` the rules over and
    between them, and `profiles` a mutant's fitness.
    """

    attractors: list[Attractor]
    tests: list[EssTest]
    curves: dict[str, dict[str, Array]]
    responses: list[Response] = field(default_factory=list)
    profiles: list[Profile] = field(default_factory=list)

    @property
    def verdict(self) -> str:
        """Invadable if it is so on any attractor; uninvadable if it is so on all; otherwise undecided."""
        return deciding_test(self.tests).verdict

    @property
    def bound(self) -> float:
        """The most that any rule could gain on the deciding attractor; NaN where no bound applies."""
        return deciding_test(self.tests).bound

    @property
    def invader(self) -> Invader | None:
        """The `Invader` on the deciding attractor, which is the first that is invadable; None if there is none."""
        return deciding_test(self.tests).invader

    def _answer(self) -> list[str]:
        test = deciding_test(self.tests)
        resident = f"In {self.inputs['scenario']}, {resident_name(self.inputs)}"
        if one := test.invader:
            where = f" on attractor {test.attractor}" if len(self.attractors) > 1 else ""
            rule = f"{one.label[0].lower()}{one.label[1:]}" if isinstance(one.strategy, Table) else one.label
            rate = f"{measured(one.exponent, one.stderr, 4)} {per_time(self.inputs)}"
            return [f"{resident} is not an ESS: it is invadable{where} by {rule}, which grows at {rate} while rare."]
        if self.attractors[test.attractor].reason:
            return [f"{resident} can't be tested as an ESS, so the verdict is undecided. {test.reason}"]
        if test.verdict != "uninvadable":
            return [f"{resident} may or may not be an ESS: the test is undecided. {test.reason}".strip()]
        fates = {one.fate for own in self.tests for one in own.neutral}
        limited = [name for own in self.tests for name in own.searched if name != ALL_RULES]
        scope = "no rule of any form can invade it"
        if limited:
            scope = f"none of those searched can invade it ({'; '.join(dict.fromkeys(limited))})"
        elif self.inputs["threshold"] > _ROUNDING:
            scope = f"no rule of any form gains more than the threshold, {self.inputs['threshold']:g}"
        if "spreads" in fates:
            return [f"{resident} is uninvadable, but not an ESS: {scope}, yet some that tie spread once commoner."]
        if fates - {"declines"}:
            return [f"{resident} is uninvadable: {scope}. Some tie with it and may drift, so it may not be an ESS."]
        if limited:
            return [f"{resident} is uninvadable within some classes of strategy: {scope}."]
        return [f"{resident} is evolutionarily stable (an ESS). It is uninvadable: {scope}."]

    def _sentences(self) -> list[str]:
        lines = self._answer()
        for test in self.tests:
            if len(self.tests) > 1:
                invades = ""
                if one := test.invader:
                    invades = f"{one.label} invades, with exponent {measured(one.exponent, one.stderr, 4)}. "
                lines.append(f"On attractor {test.attractor}: {test.verdict}. {invades}{_explain(test)}".strip())
            elif explained := _explain(replace(test, reason="") if test.verdict == "undecided" else test):
                lines.append(explained)
            lines += [test.basis] if test.basis and test.basis not in lines and not test.bound < _NO_GAIN else []
            lines += _second_condition(test)
        return [*lines, *attractor_sentences(self.inputs, self.attractors)]

    def _json(self) -> dict[str, Any]:
        def invader(one: Invader | None) -> Any:
            if one is None:
                return None
            table = one.strategy.columns if isinstance(one.strategy, Table) else None
            return vars(one) | {"strategy": "invader.csv" if table else one.label, "table": table}

        tests = [vars(t) | {"invader": invader(t.invader), "neutral": [vars(n) for n in t.neutral]} for t in self.tests]
        deciding = tests[self.tests.index(deciding_test(self.tests))]
        return deciding | {"attractors": [attractor._json() for attractor in self.attractors], "tests": tests}

    def _sheets(self) -> dict[str, Sheet]:
        rows = (
            {"attractor": t.attractor, "verdict": t.verdict, "bound": t.bound, "bound_stderr": t.bound_stderr}
            | (
                {"invader": t.invader.label, "exponent": t.invader.exponent, "stderr": t.invader.stderr}
                if t.invader
                else {}
            )
            | {"searched": "; ".join(t.searched)}
            for t in self.tests
        )
        sheets = {"ess": Sheet.of(rows), **attractor_sheets(self.attractors)}
        if neutral := [{"attractor": t.attractor, **vars(one)} for t in self.tests for one in t.neutral]:
            sheets["neutral"] = Sheet.of(neutral)
        if self.invader and isinstance(self.invader.strategy, Table):
            sheets["invader"] = Sheet(self.invader.strategy.columns)
        if self.responses:
            sheets["rules"] = Sheet.of(
                {"cue": one.cue, "cue value": x, "strategy": who, "action": name, "action value": y}
                for one in self.responses
                for who, actions in one.actions.items()
                for name, values in actions.items()
                for x, y in zip(one.values.tolist(), values.tolist(), strict=True)
            )
        if self.profiles:
            sheets["fitness"] = Sheet.of(
                {"action": one.action, "value": x, "exponent": y, "stderr": error}
                for one in self.profiles
                for x, y, error in zip(one.values.tolist(), one.exponent.tolist(), one.stderr.tolist(), strict=True)
            )
        return sheets

    def _shown(self) -> list[Sheet]:
        neutral = Sheet.of(
            {"attractor": test.attractor if len(self.tests) > 1 else None}
            | {"mutant that ties while rare": one.mutant, "once commoner, it": one.fate.replace("un", "is un")}
            for test in self.tests
            for one in test.neutral
        )
        return [*map(_rule_sheet, self.responses if len(self.responses) == 1 else ()), neutral]

    def _write_extras(self, stage: Path) -> None:
        if self.invader and not isinstance(self.invader.strategy, Table):
            (stage / "invader.txt").write_text(self.invader.label + "\n", encoding="utf-8")


def deciding_test(tests: list[EssTest]) -> EssTest:
    for verdict in ("invadable", "undecided"):
        for test in tests:
            if test.verdict == verdict:
                return test
    return max(tests, key=lambda test: test.bound)


def _rule_sheet(response: Response) -> Sheet:
    """A few rows of the rules that respond to the cue."""
    rows = thinned(len(response.values), _PRINTED_ROWS)
    columns = {
        f"{who}'s {name}": values[rows]
        for who, actions in response.actions.items()
        if any(np.ptp(values) > 0 for values in actions.values())
        for name, values in actions.items()
    }
    if not columns:
        return Sheet({})
    return rounded_sheet({response.cue: response.values[rows], **columns})


def rounded_sheet(columns: dict[str, Any]) -> Sheet:
    """Rows of a rule to read, at four digits. The saved tables keep them all."""
    return Sheet({name: [float(f"{value:.4g}") for value in values] for name, values in columns.items()})


def _explain(test: EssTest) -> str:
    """What bounds the gain, and what was searched."""
    if not test.searched:
        return test.reason
    bound = "" if math.isnan(test.bound) else measured(test.bound, test.bound_stderr, 4)
    if test.searched == [ALL_RULES]:
        if test.bound < _NO_GAIN:
            return "At every state that the population visits, the resident's action is already the best."
        limit = f"The best action at every state would gain {bound} on the resident, and no rule can gain more."
        return f"{limit} {test.reason}".strip()
    searched = f"Searched: {'; '.join(test.searched)}. {test.reason}".strip()
    if bound and test.verdict == "uninvadable":
        return f"{searched} A rule of another kind could gain at most {bound}."
    return f"No rule can gain more than {bound}. {searched}" if bound else searched


def _second_condition(test: EssTest) -> list[str]:
    if test.verdict != "uninvadable":
        return []
    fates = {one.fate for one in test.neutral}
    if not fates:
        return ["No neutral mutant was found that acts differently on this attractor."]
    if "spreads" in fates:
        return ["Neutral mutants exist, and some spread once they are commoner: the second condition fails."]
    if "undecided" in fates:
        return ["Neutral mutants exist. None was seen to spread once commoner, but some trials were undecided."]
    if "drifts" in fates:
        return ["Neutral mutants exist. None spreads once it is commoner, but some stay neutral and could drift."]
    return ["Neutral mutants exist, but those tried decline once they are commoner: the second condition holds."]
