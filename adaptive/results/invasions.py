"""The result of `invade`: each mutant's invasion exponent on each of the resident's attractors."""

import math
from dataclasses import dataclass
from typing import Any

from adaptive.results.attractors import Attractor, attractor_sentences, attractor_sheets
from adaptive.results.base import Result
from adaptive.results.checks import Check
from adaptive.results.sheets import Sheet
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.naming import resident_name
from adaptive.results.text.phrases import format_with_error, join_with_and, per_time

_GROUP_HEADINGS = {
    "invades": "Can invade",
    "fails": "Can't invade",
    "neutral": "Neutral",
    "undecided": "Undecided",
    "depends": "Depends on the attractor",
}
_SINGLE_MUTANT_PHRASES = {
    "invades": "can invade {resident}",
    "fails": "can't invade {resident}",
    "neutral": "is neutral against {resident}",
    "undecided": "may or may not invade {resident}",
    "depends": "fares differently on the attractors of {resident}",
}
_TALLY_PHRASES = {
    "invades": ("can invade", "can invade"),
    "fails": ("can't invade", "can't invade"),
    "neutral": ("is neutral", "are neutral"),
    "undecided": ("is undecided", "are undecided"),
    "depends": ("fares differently on its attractors", "fare differently on its attractors"),
}
"""For each verdict, the singular and the plural phrase that follow a count of mutants."""


@dataclass(frozen=True)
class Invasion(Stored):
    """The invasion exponent of one mutant on one attractor.

    attractor: the attractor's number.
    exponent, stderr: the exponent per step or unit time, and its standard error.
    verdict: invades, fails, neutral or undecided.
    reason: why the verdict is undecided.
    establishment, establishment_stderr: with a `size`, the chance that one mutant establishes, and its standard error.
    check: with `verify`, the exponent by a second method.
    """

    mutant: str
    attractor: int
    exponent: float
    stderr: float
    verdict: str
    reason: str = ""
    establishment: float | None = None
    establishment_stderr: float | None = None
    check: Check | None = None

    def _row(self) -> dict[str, Any]:
        """Return the fields that are not None, without the check."""
        return {name: value for name, value in vars(self).items() if value is not None and name != "check"}

    def _json(self) -> dict[str, Any]:
        return self._row() | ({"check": vars(self.check)} if self.check else {})

    def _establishment_text(self) -> str:
        """Return the chance of establishing with its error, or nothing if it wasn't computed."""
        if self.establishment is None:
            return ""
        return format_with_error(self.establishment, self.establishment_stderr or 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class Invasions(Result):
    """The resident's attractors, and an `Invasion` for each mutant on each of them. It can be indexed and looped over.

    assumed: with a `size`, what was added to the model to give it individuals.
    """

    attractors: list[Attractor]
    invasions: list[Invasion]
    assumed: str = ""

    def __getitem__(self, index: int) -> Invasion:
        return self.invasions[index]

    def __len__(self) -> int:
        return len(self.invasions)

    def _tested_invasions(self) -> list[Invasion]:
        """Return the invasions except those on outcomes that are extinct, unbounded or unresolved."""
        return [invasion for invasion in self.invasions if not self.attractors[invasion.attractor].reason]

    def _mutants_by_verdict(self) -> dict[str, list[str]]:
        """Return verdict -> the labels of its mutants. The verdict is "depends" if it differs between attractors."""
        verdicts_by_mutant: dict[str, set[str]] = {}
        for invasion in self._tested_invasions():
            verdicts_by_mutant.setdefault(invasion.mutant, set()).add(invasion.verdict)
        groups: dict[str, list[str]] = {}
        for mutant, verdicts in verdicts_by_mutant.items():
            verdict = verdicts.pop() if len(verdicts) == 1 else "depends"
            groups.setdefault(verdict, []).append(mutant)
        return groups

    def _answer(self) -> list[str]:
        """Return the verdict on a single mutant, or how many of several mutants have each verdict."""
        groups = self._mutants_by_verdict()
        count = sum(map(len, groups.values()))
        setting = f"In {self.inputs['scenario']}"
        resident = resident_name(self.inputs)
        if not count:
            return [f"{setting}, no mutant could be tested, as {resident} has no attractor to invade."]
        if count == 1:
            (verdict,) = groups
            return self._single_mutant_answer(groups[verdict][0], verdict)
        if list(groups) == ["fails"]:
            return [f"{setting}, none of the {count} mutants tried can invade {resident}."]
        tallies = []
        for verdict, mutants in groups.items():
            singular, plural = _TALLY_PHRASES[verdict]
            tallies.append(f"{len(mutants)} {plural if len(mutants) > 1 else singular}")
        return [f"{setting}, of {count} mutants tried against {resident}, {join_with_and(tallies)}."]

    def _single_mutant_answer(self, mutant: str, verdict: str) -> list[str]:
        """Return the answer when only one mutant was tested, with its exponent on each attractor."""
        invasions = self._tested_invasions()
        phrase = _SINGLE_MUTANT_PHRASES[verdict].format(resident=resident_name(self.inputs))
        exponents = join_with_and([format_with_error(invasion.exponent, invasion.stderr, 4) for invasion in invasions])
        rate = f"its long-run growth rate while rare (the invasion exponent) is {exponents} {per_time(self.inputs)}"
        lines = [f"In {self.inputs['scenario']}, the mutant {mutant} {phrase}: {rate}."]
        if self.assumed:
            chances = join_with_and([invasion._establishment_text() for invasion in invasions])
            lines.append(f"Among {self.inputs['size']:,} individuals, one mutant establishes with chance {chances}.")
        return lines

    def _sentences(self) -> list[str]:
        """Return the answer, the mutants grouped by verdict, and a description of the attractors."""
        lines = self._answer()
        groups = self._mutants_by_verdict()
        if sum(map(len, groups.values())) > 1:
            lines += [f"{_GROUP_HEADINGS[verdict]}: {'; '.join(mutants)}." for verdict, mutants in groups.items()]
        lines += attractor_sentences(self.inputs, self.attractors)
        if self.assumed:
            lines.append(self.assumed)
        return lines

    def _json(self) -> dict[str, Any]:
        data: dict[str, Any] = {
            "attractors": [attractor._json() for attractor in self.attractors],
            "invasions": [invasion._json() for invasion in self.invasions],
        }
        if self.assumed:
            data["assumed"] = self.assumed
        return data

    def _sheets(self) -> dict[str, Sheet]:
        rows = (invasion._row() for invasion in self.invasions)
        return {"invasions": Sheet.of(rows), **attractor_sheets(self.attractors)}

    def _shown(self) -> list[Sheet]:
        """Return the table of invasions, with each exponent rounded to its error."""
        rows = (
            {
                "mutant": invasion.mutant,
                "attractor": invasion.attractor if len(self.attractors) > 1 else None,
                "verdict": invasion.verdict,
                "exponent ± stderr": ""
                if math.isnan(invasion.exponent)
                else format_with_error(invasion.exponent, invasion.stderr),
                "chance of establishing": invasion._establishment_text(),
                "reason": invasion.reason,
            }
            for invasion in self.invasions
        )
        return [Sheet.of(rows)]
