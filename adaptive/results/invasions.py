"""Mutants' invasion exponents."""

import math
from dataclasses import dataclass
from typing import Any

from adaptive.results.attractors import Attractor, attractor_sentences, attractor_sheets
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.naming import resident_name
from adaptive.results.text.phrases import listed, measured, per_time

_HEADS = {"fails": "Can't invade", "invades": "Can invade", "depends": "Depends on the attractor"}
_ONE = {
    "invades": "can invade {}",
    "fails": "can't invade {}",
    "neutral": "is neutral against {}",
    "undecided": "may or may not invade {}",
    "depends": "fares differently on the attractors of {}",
}
_SEVERAL = {
    "invades": ("can invade", "can invade"),
    "fails": ("can't invade", "can't invade"),
    "neutral": ("is neutral", "are neutral"),
    "undecided": ("is undecided", "are undecided"),
    "depends": ("fares differently on its attractors", "fare differently on its attractors"),
}


@dataclass(frozen=True)
class Invasion(Stored):
    """One mutant on one attractor: its exponent per step or unit time, and the verdict.

    The verdict is invades, fails, neutral or undecided; `reason` explains the last. With a `size`,
    `establishment` is the chance that one mutant establishes.
    """

    mutant: str
    attractor: int
    exponent: float
    stderr: float
    verdict: str
    reason: str = ""
    establishment: float | None = None
    establishment_stderr: float | None = None

    def _row(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def _chance(self) -> str:
        return "" if self.establishment is None else measured(self.establishment, self.establishment_stderr or 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class Invasions(Result):
    """The resident's attractors, and each mutant on each of them. It can be indexed and looped over.

    assumed: with a `size`, what was added to the model to give it individuals.
    """

    attractors: list[Attractor]
    invasions: list[Invasion]
    assumed: str = ""

    def __getitem__(self, index: int) -> Invasion:
        return self.invasions[index]

    def __len__(self) -> int:
        return len(self.invasions)

    def _groups(self) -> dict[str, list[str]]:
        """The mutants by their verdict, which is "depends" if it differs between attractors."""
        outcomes: dict[str, dict[str, None]] = {}
        for one in self.invasions:
            if not self.attractors[one.attractor].reason:
                outcomes.setdefault(one.mutant, {})[one.verdict] = None
        groups: dict[str, list[str]] = {}
        for mutant, seen in outcomes.items():
            groups.setdefault(next(iter(seen)) if len(seen) == 1 else "depends", []).append(mutant)
        return groups

    def _answer(self) -> list[str]:
        groups = self._groups()
        resident = resident_name(self.inputs)
        where = f"In {self.inputs['scenario']}"
        count = sum(map(len, groups.values()))
        if not count:
            return [f"{where}, no mutant could be tested, as {resident} has no attractor to invade."]
        if count == 1:
            ((verdict, (mutant,)),) = groups.items()
            living = [one for one in self.invasions if not self.attractors[one.attractor].reason]
            values = listed([measured(one.exponent, one.stderr, 4) for one in living])
            rate = f"its long-run growth rate while rare (the invasion exponent) is {values} {per_time(self.inputs)}"
            lines = [f"{where}, the mutant {mutant} {_ONE[verdict].format(resident)}: {rate}."]
            if self.assumed:
                chances = listed([one._chance() for one in living])
                lines.append(
                    f"Among {self.inputs['size']:,} individuals, one mutant establishes with chance {chances}."
                )
            return lines
        if list(groups) == ["fails"]:
            return [f"{where}, none of the {count} mutants tried can invade {resident}."]
        tally = listed([f"{len(names)} {_SEVERAL[key][len(names) > 1]}" for key, names in groups.items()])
        return [f"{where}, of {count} mutants tried against {resident}, {tally}."]

    def _sentences(self) -> list[str]:
        groups = self._groups()
        found = [f"{_HEADS.get(key, key.capitalize())}: {'; '.join(names)}." for key, names in groups.items()]
        if sum(map(len, groups.values())) == 1:
            found = []
        assumed = [self.assumed] if self.assumed else []
        return [*self._answer(), *found, *attractor_sentences(self.inputs, self.attractors), *assumed]

    def _shown(self) -> list[Sheet]:
        rows = (
            {"mutant": one.mutant, "attractor": one.attractor if len(self.attractors) > 1 else None}
            | {"verdict": one.verdict, "exponent ± stderr": _exponent(one)}
            | {"chance of establishing": one._chance(), "reason": one.reason}
            for one in self.invasions
        )
        return [Sheet.of(rows)]

    def _json(self) -> dict[str, Any]:
        return {
            "attractors": [attractor._json() for attractor in self.attractors],
            "invasions": [one._row() for one in self.invasions],
            **({"assumed": self.assumed} if self.assumed else {}),
        }

    def _sheets(self) -> dict[str, Sheet]:
        return {"invasions": Sheet.of(one._row() for one in self.invasions), **attractor_sheets(self.attractors)}


def _exponent(one: Invasion) -> str:
    return "" if math.isnan(one.exponent) else measured(one.exponent, one.stderr)
