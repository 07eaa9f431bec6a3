"""The result of `compete`: the fates of mutants that were introduced among the residents."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.attractors import Attractor
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.phrases import format_with_error, join_with_and

_OUTCOME_PHRASES = {
    "replaces": "replaces the resident",
    "coexists": "invades, and coexists with the resident",
    "fails": "fails to establish",
    "expelled": "invades and is then expelled",
    "neutral": "is neutral: it neither spreads nor dies out",
    "extinct": "invades, and the whole population then dies out",
    "unresolved": "has an unresolved fate",
}


@dataclass(frozen=True)
class Fate(Stored):
    """What became of one mutant after it was introduced.

    outcome: replaces, coexists, fails, expelled, neutral, extinct or unresolved.
    exponent, stderr: the mutant's invasion exponent, and its standard error.
    early_growth: the measured growth rate of the mutant's ratio to the resident, while all mutants were rare.
    peak_share: the mutant's greatest share of its species, in the recorded run or on the final attractor.
    final_share: the mutant's mean share on the final attractor.
    """

    mutant: str
    outcome: str
    exponent: float
    stderr: float
    early_growth: float
    peak_share: float
    final_share: float


@dataclass(frozen=True, eq=False, repr=False)
class Competition(Result):
    """The course of a competition between residents and introduced mutants.

    fates: what became of each mutant.
    types: the labels of the competing strategies, with the residents first.
    log_density: the natural log of the densities, with a row for each `time` and a column for each of `types`.
    before, after: the attractor before the mutants were introduced, and the one that was reached afterwards.
    """

    fates: list[Fate]
    types: list[str]
    time: Array
    log_density: Array
    before: Attractor
    after: Attractor

    @property
    def outcome(self) -> str:
        """The first mutant's outcome, as in its `Fate`."""
        return self.fates[0].outcome

    def _answer(self) -> list[str]:
        """Return one sentence with the fate of every mutant."""
        residents = self.types[: -len(self.fates)]
        phrases = dict(_OUTCOME_PHRASES)
        if len(residents) > 1:
            phrases["replaces"] = "replaces the residents"
            phrases["coexists"] = "invades, and coexists with the residents"
            excluded = self._excluded_residents()
            if excluded:
                phrases["coexists"] += f", except {join_with_and(excluded)}"
        fates = "; ".join(f"{fate.mutant} {phrases[fate.outcome]}" for fate in self.fates)
        return [f"Introduced among residents with {' + '.join(residents)} in {self.inputs['scenario']}, {fates}."]

    def _excluded_residents(self) -> list[str]:
        """Return the labels of the residents that were present before the mutants came, and are lost afterwards."""
        # Among the final types, the mutants are the last entries of the studied species.
        types = self.after.types
        mutants_end = 1 + max(i for i, entry in enumerate(types) if entry["species"] == self.inputs["species"])
        mutants_start = mutants_end - len(self.fates)
        residents_after = types[:mutants_start] + types[mutants_end:]
        pairs = zip(self.before.types, residents_after, strict=True)
        return [before["strategy"] for before, after in pairs if after["lost"] and not before["lost"]]

    def _sentences(self) -> list[str]:
        return [
            *self._answer(),
            f"Before, {self.before._description(self.inputs)}",
            f"After, {self.after._description(self.inputs)}",
        ]

    def _json(self) -> dict[str, Any]:
        fates = [vars(fate) for fate in self.fates]
        return {"outcome": self.outcome, "fates": fates, "before": self.before._json(), "after": self.after._json()}

    def _sheets(self) -> dict[str, Sheet]:
        """Return the table of fates, and the time series with a row for each time and type."""
        series = {
            "time": np.repeat(self.time, len(self.types)),
            "type": np.tile(np.array(self.types, object), len(self.time)),
            "density": np.exp(self.log_density).ravel(),
            "log_density": self.log_density.ravel(),
        }
        return {"fates": Sheet.of(map(vars, self.fates)), "series": Sheet(series)}

    def _shown(self) -> list[Sheet]:
        """Return the table of fates, with its numbers rounded."""
        rows = (
            {
                "mutant": fate.mutant,
                "outcome": fate.outcome,
                "exponent ± stderr": format_with_error(fate.exponent, fate.stderr),
                "early growth": f"{fate.early_growth:.3g}" if np.isfinite(fate.early_growth) else "",
                "peak share": f"{fate.peak_share:.3g}",
                "final share": f"{fate.final_share:.3g}",
            }
            for fate in self.fates
        )
        return [Sheet.of(rows)]

    def _grid(self) -> Grid:
        dimensions = ("time", "type")
        variables: dict[str, Any] = {
            "density": (dimensions, np.exp(self.log_density)),
            "log_density": (dimensions, self.log_density),
        }
        return Grid({"time": self.time, "type": self.types}, variables)
