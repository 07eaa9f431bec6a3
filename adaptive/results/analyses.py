"""The result of `run`, which gathers the results of a scenario's analyses."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adaptive.core.analysis_table import ANALYSES
from adaptive.core.errors import InputError, unknown_name_error
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid


@dataclass(frozen=True, eq=False, repr=False)
class Analyses(Result):
    """Several analyses of one scenario. Index it by an analysis's name, as in `result["pip"]`."""

    parts: dict[str, Result]

    def __getitem__(self, name: str) -> Any:
        if name not in self.parts:
            raise unknown_name_error("analysis", name, self.parts)
        return self.parts[name]

    def _answer(self) -> list[str]:
        """Return the answers of all the analyses without repeats, ordered by `AnalysisRow.answer_rank`."""
        names = sorted(self.parts, key=_answer_rank)
        if "singular" in names and "pip" in names:
            names.remove("pip")  # A PIP's answer is that of `singular`, but less exact.
        return list(dict.fromkeys(sentence for name in names for sentence in self.parts[name]._answer()))

    def _opening(self) -> list[str]:
        """Return the answers, and then the scenario's description as one paragraph."""
        description = self.inputs.get("about", {}).get("description", "")
        one_line = " ".join(description.replace("\n", ". ").split())
        if not one_line:
            return self._lead()
        return [*self._lead(), f"About this scenario: {one_line.replace('.. ', '. ').rstrip('.')}."]

    def _sentences(self) -> list[str]:
        sentences = self._opening()
        for part in self._parts():
            sentences += part.summary()
        return list(dict.fromkeys(sentences))

    def _grid(self) -> Grid:
        raise InputError(f"This holds several analyses: {', '.join(self.parts)}. Choose one, as in result['pip'].")

    def _json(self) -> dict[str, Any]:
        return {name: part.to_json() for name, part in self.parts.items()}

    def _sheets(self) -> dict[str, Sheet]:
        """Return the tables of all the analyses. If a table's name is already used, its analysis's name is prefixed.

        Only the first table of attractors is kept.
        """
        sheets: dict[str, Sheet] = {}
        for analysis, part in self.parts.items():
            for name, sheet in part._sheets().items():
                if name not in sheets:
                    sheets[name] = sheet
                elif name != "attractors":
                    sheets[f"{analysis}-{name}"] = sheet
        return sheets

    def _shown(self) -> list[Sheet]:
        return [sheet for part in self.parts.values() for sheet in part._shown()]

    def _parts(self) -> list[Result]:
        return list(self.parts.values())

    def _write_extras(self, stage: Path) -> None:
        for part in self.parts.values():
            part._write_extras(stage)


def _answer_rank(name: str) -> float:
    """Return the place of the named analysis among the answers. It is infinite for one that has no rank."""
    row = ANALYSES.get(name)
    if row is None or row.answer_rank is None:
        return math.inf
    return row.answer_rank
