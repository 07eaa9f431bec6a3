"""The result of `ess`: whether any strategy can invade the resident, on each of the resident's attractors.

A rule "gains" x on the resident if its invasion exponent is x. The "bound" is the most that any rule could gain. A
mutant "ties" with the resident if its exponent is 0.
"""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.strategy import Fixed
from adaptive.core.table import Table
from adaptive.results.attractors import Attractor, attractor_sentences, attractor_sheets
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.naming import resident_name
from adaptive.results.text.phrases import format_with_error, per_time

ALL_RULES = "all rules"
"""The entry in `EssTest.searched` for a verdict that covers every possible rule."""

_MAX_PRINTED_ROWS = 9
"""The most values of a cue at which the resident's and the invader's rules are printed."""
_ZERO_BOUND = 1e-11
"""A bound below this share of the natural rate is taken for rounding error, and the summary treats it as 0."""
_MAX_UNSTATED_THRESHOLD = 1e-8
"""A `threshold` up to this share of the natural rate only allows for rounding, so the answer doesn't mention it."""


@dataclass(frozen=True)
class NeutralMutant(Stored):
    """A mutant that ties with the resident when rare, and what became of it in a trial from a frequency of 5%.

    fate: declines, spreads, drifts (no selection) or undecided.
    change: the change over the trial in the log of the mutant's ratio to the resident.
    """

    mutant: str
    fate: str
    change: float


@dataclass(frozen=True)
class Invader(Stored):
    """A strategy that was shown to invade the resident.

    label: text that can be given as a mutant to another analysis. If `strategy` is a table, the label only describes
        it, and the table is saved as invader.csv.
    strategy: the invader. It is None if the invader belongs to a family of strategies that the user gave. The invader
        is then that family's strategy with these `traits`.
    attractor: the number of the attractor on which the strategy invades.
    exponent, stderr: its invasion exponent, computed as for any other mutant, and the standard error.
    """

    label: str
    strategy: Fixed | Table | None
    traits: dict[str, float]
    attractor: int
    exponent: float
    stderr: float

    def _json(self) -> dict[str, Any]:
        """Return the fields. The strategy is given as text that `--mutant` accepts, and a table also by its columns."""
        table = self.strategy.columns if isinstance(self.strategy, Table) else None
        return vars(self) | {"strategy": "invader.csv" if table else self.label, "table": table}


@dataclass(frozen=True)
class EssTest(Stored):
    """The ESS test on one of the resident's attractors.

    attractor: the attractor's number.
    verdict: invadable, uninvadable or undecided. `reason` may say more.
    bound, bound_stderr: the most that any rule could gain, and the standard error; NaN where no bound applies.
    searched: the classes of mutant that the verdict covers.
    neutral: the mutants that were found to tie with the resident while rare.
    basis: a sentence on what the bound assumes a mutant knows about noise that is not a cue, or on why there is no
        bound.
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

    def _json(self) -> dict[str, Any]:
        invader = self.invader._json() if self.invader else None
        return vars(self) | {"invader": invader, "neutral": [vars(mutant) for mutant in self.neutral]}

    def _row(self) -> dict[str, Any]:
        """Return this test's row in the main table."""
        row: dict[str, Any] = {name: getattr(self, name) for name in ("attractor", "verdict", "bound", "bound_stderr")}
        if self.invader:
            row |= {"invader": self.invader.label, "exponent": self.invader.exponent, "stderr": self.invader.stderr}
        row["searched"] = "; ".join(self.searched)
        return row


@dataclass(frozen=True, eq=False)
class Response(Stored):
    """The actions of the resident, and of any invader, as one cue varies and everything else is held constant.

    values: the values of the `cue`.
    actions: "resident" or "invader" -> action -> its value at each of `values`.
    """

    cue: str
    values: Array
    actions: dict[str, dict[str, Array]]


@dataclass(frozen=True, eq=False)
class Profile(Stored):
    """The invasion exponents of fixed mutants that differ in one action. Their other actions are the resident's means.

    values: the mutants' values of the `action`.
    exponent, stderr: each mutant's invasion exponent, and its standard error.
    resident: the resident's mean value of the action.
    """

    action: str
    values: Array
    exponent: Array
    stderr: Array
    resident: float


@dataclass(frozen=True, eq=False, repr=False)
class Ess(Result):
    """The ESS tests on all the resident's attractors.

    The deciding attractor is the first on which the resident is invadable; or else the first on which the test is
    undecided; or else the one with the greatest bound.

    curves: "cues", "resident" or "invader" -> the name of a cue or an action -> its values at the states that are
        visited on the deciding attractor.
    responses: on that attractor, the rules over and between the states that are visited.
    profiles: on that attractor, a fixed mutant's fitness against each action.
    natural_rate: the size of the rates that make up the resident's growth. It is 1 in a map.
    """

    attractors: list[Attractor]
    tests: list[EssTest]
    curves: dict[str, dict[str, Array]]
    responses: list[Response] = field(default_factory=list)
    profiles: list[Profile] = field(default_factory=list)
    natural_rate: float = 1.0

    @property
    def verdict(self) -> str:
        """Invadable if the resident is so on any attractor; uninvadable if it is so on all; otherwise undecided."""
        return deciding_test(self.tests).verdict

    @property
    def bound(self) -> float:
        """The most that any rule could gain on the deciding attractor; NaN where no bound applies."""
        return deciding_test(self.tests).bound

    @property
    def invader(self) -> Invader | None:
        """The `Invader` on the deciding attractor; None if there is none."""
        return deciding_test(self.tests).invader

    def _answer(self) -> list[str]:
        return [f"In {self.inputs['scenario']}, {resident_name(self.inputs)} {self._verdict_phrase()}"]

    def _verdict_phrase(self) -> str:
        """Return the overall verdict as text that follows the resident's name."""
        test = deciding_test(self.tests)
        invader = test.invader
        if invader:
            where = f" on attractor {test.attractor}" if len(self.attractors) > 1 else ""
            label = invader.label
            if isinstance(invader.strategy, Table):  # Its label is a description that starts with a capital.
                label = label[0].lower() + label[1:]
            rate = f"{format_with_error(invader.exponent, invader.stderr, 4)} {per_time(self.inputs)}"
            return f"is not an ESS: it is invadable{where} by {label}, which grows at {rate} while rare."
        if self.attractors[test.attractor].reason:
            return f"can't be tested as an ESS, so the verdict is undecided. {test.reason}"
        if test.verdict != "uninvadable":
            return f"may or may not be an ESS: the test is undecided. {test.reason}".strip()
        return self._uninvadable_phrase()

    def _uninvadable_phrase(self) -> str:
        """Return text that follows an uninvadable resident's name, and claims no more than the tests showed."""
        limited_classes = [name for test in self.tests for name in test.searched if name != ALL_RULES]
        if limited_classes:
            scope = f"none of those searched can invade it ({'; '.join(dict.fromkeys(limited_classes))})"
        elif self.inputs["threshold"] > _MAX_UNSTATED_THRESHOLD * self.natural_rate:
            scope = f"no rule of any form gains more than the threshold, {self.inputs['threshold']:g}"
        else:
            scope = "no rule of any form can invade it"

        neutral_fates = {mutant.fate for test in self.tests for mutant in test.neutral}
        if "spreads" in neutral_fates:
            return f"is uninvadable, but not an ESS: {scope}, yet some that tie spread once commoner."
        if neutral_fates - {"declines"}:
            return f"is uninvadable: {scope}. Some tie with it and may drift, so it may not be an ESS."
        if limited_classes:
            return f"is uninvadable within some classes of strategy: {scope}."
        return f"is evolutionarily stable (an ESS). It is uninvadable: {scope}."

    def _sentences(self) -> list[str]:
        """Return the answer, the evidence from the test on each attractor, and a description of the attractors."""
        lines = self._answer()
        for test in self.tests:
            details = self._test_details(test)
            if details:
                lines.append(details)
            # This is False for NaN, where `basis` says why there is no bound.
            bound_is_zero = test.bound < _ZERO_BOUND * self.natural_rate
            if test.basis and test.basis not in lines and not bound_is_zero:
                lines.append(test.basis)
            if test.verdict == "uninvadable":
                lines.append(_second_condition_sentence(test))
        return [*lines, *attractor_sentences(self.inputs, self.attractors)]

    def _test_details(self, test: EssTest) -> str:
        """Return what one test adds to the answer, which may be nothing."""
        if len(self.tests) == 1:
            if test.verdict == "undecided":  # The answer has already given the reason.
                test = replace(test, reason="")
            return _describe_search(test, self.natural_rate)
        text = f"On attractor {test.attractor}: {test.verdict}. "
        if test.invader:
            exponent = format_with_error(test.invader.exponent, test.invader.stderr, 4)
            text += f"{test.invader.label} invades, with exponent {exponent}. "
        return (text + _describe_search(test, self.natural_rate)).strip()

    def _json(self) -> dict[str, Any]:
        return deciding_test(self.tests)._json() | {
            "attractors": [attractor._json() for attractor in self.attractors],
            "tests": [test._json() for test in self.tests],
        }

    def _sheets(self) -> dict[str, Sheet]:
        """Return the tables of tests and attractors, and of any neutral mutants, invader, rules and profiles."""
        sheets = {"ess": Sheet.of(test._row() for test in self.tests), **attractor_sheets(self.attractors)}
        neutral_rows = [{"attractor": test.attractor, **vars(mutant)} for test in self.tests for mutant in test.neutral]
        if neutral_rows:
            sheets["neutral"] = Sheet.of(neutral_rows)
        if self.invader and isinstance(self.invader.strategy, Table):
            sheets["invader"] = Sheet(self.invader.strategy.columns)
        if self.responses:
            sheets["rules"] = Sheet.of(row for response in self.responses for row in _response_rows(response))
        if self.profiles:
            sheets["fitness"] = Sheet.of(row for profile in self.profiles for row in _profile_rows(profile))
        return sheets

    def _shown(self) -> list[Sheet]:
        """Return a table of the rules, if they are given against a single cue, and a table of the neutral mutants."""
        neutral = Sheet.of(
            {
                "attractor": test.attractor if len(self.tests) > 1 else None,
                "mutant that ties while rare": mutant.mutant,
                "once commoner, it": "is undecided" if mutant.fate == "undecided" else mutant.fate,
            }
            for test in self.tests
            for mutant in test.neutral
        )
        if len(self.responses) == 1:
            return [_printed_rule_sheet(self.responses[0]), neutral]
        return [neutral]

    def _write_extras(self, stage: Path) -> None:
        if self.invader and not isinstance(self.invader.strategy, Table):
            (stage / "invader.txt").write_text(self.invader.label + "\n", encoding="utf-8")


def deciding_test(tests: list[EssTest]) -> EssTest:
    """Return the test that sets the overall verdict.

    That is the first invadable test; or else the first undecided one; or else the one with the greatest bound.
    """
    for verdict in ("invadable", "undecided"):
        for test in tests:
            if test.verdict == verdict:
                return test
    return max(tests, key=lambda test: test.bound)


def _describe_search(test: EssTest, natural_rate: float) -> str:
    """Return the sentences on a test's bound and on the classes of mutant that it searched, with its reason."""
    if not test.searched:
        return test.reason
    bound = "" if math.isnan(test.bound) else format_with_error(test.bound, test.bound_stderr, 4)
    if test.searched == [ALL_RULES]:
        if test.bound < _ZERO_BOUND * natural_rate:
            return "At every state that the population visits, the resident's action is already the best."
        limit = f"The best action at every state would gain {bound} on the resident, and no rule can gain more."
        return f"{limit} {test.reason}".strip()
    searched = f"Searched: {'; '.join(test.searched)}. {test.reason}".strip()
    if not bound:
        return searched
    if test.verdict == "uninvadable":
        return f"{searched} A rule of another kind could gain at most {bound}."
    return f"No rule can gain more than {bound}. {searched}"


def _second_condition_sentence(test: EssTest) -> str:
    """Return a sentence on Maynard Smith's second condition: mutants that tie while rare must lose once commoner."""
    fates = {mutant.fate for mutant in test.neutral}
    if not fates:
        return "No neutral mutant was found that acts differently on this attractor."
    if "spreads" in fates:
        return "Neutral mutants exist, and some spread once they are commoner: the second condition fails."
    if "undecided" in fates:
        return "Neutral mutants exist. None was seen to spread once commoner, but some trials were undecided."
    if "drifts" in fates:
        return "Neutral mutants exist. None spreads once it is commoner, but some stay neutral and could drift."
    return "Neutral mutants exist, but those tried decline once they are commoner: the second condition holds."


def _response_rows(response: Response) -> list[dict[str, Any]]:
    """Return a table's row for each strategy, action and value of the cue."""
    rows = []
    for role, actions in response.actions.items():
        for action, values in actions.items():
            for x, y in zip(response.values.tolist(), values.tolist(), strict=True):
                rows.append(
                    {"cue": response.cue, "cue value": x, "strategy": role, "action": action, "action value": y}
                )
    return rows


def _profile_rows(profile: Profile) -> list[dict[str, Any]]:
    """Return a table's row for each mutant in the profile."""
    mutants = zip(profile.values.tolist(), profile.exponent.tolist(), profile.stderr.tolist(), strict=True)
    return [
        {"action": profile.action, "value": value, "exponent": exponent, "stderr": stderr}
        for value, exponent, stderr in mutants
    ]


def _printed_rule_sheet(response: Response) -> Sheet:
    """Return a short table of each strategy's actions against the cue. A strategy with constant actions is left out."""
    printed = evenly_spaced_indices(len(response.values), _MAX_PRINTED_ROWS)
    columns: dict[str, Array] = {}
    for role, actions in response.actions.items():
        if any(np.ptp(values) > 0 for values in actions.values()):
            columns |= {f"{role}'s {action}": values[printed] for action, values in actions.items()}
    if not columns:
        return Sheet({})
    return rounded_sheet({response.cue: response.values[printed], **columns})


def rounded_sheet(columns: dict[str, Any]) -> Sheet:
    """Return columns of numbers as a table for printing, rounded to four significant figures."""
    return Sheet({name: [float(f"{value:.4g}") for value in values] for name, values in columns.items()})
