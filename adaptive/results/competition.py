"""The fates of mutants that were introduced."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.attractors import Attractor
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.phrases import listed, measured

_PHRASES = {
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
    """What became of one mutant: replaces, coexists, fails, expelled, neutral, extinct or unresolved.

    exponent, stderr: its invasion exponent.
    early_growth: its measured gain on the resident while all mutants were rare.
    peak_share: its greatest, in the recorded run or on the final attractor.
    final_share: its mean on that attractor.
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
    """Each mutant's fate. `log_density` has a column for each of `types`, the residents first."""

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
        residents = self.types[: -len(self.fates)]
        phrases = _PHRASES
        if len(residents) > 1:
            pairs = zip(self.before.types, self._after(), strict=True)
            gone = [old["strategy"] for old, new in pairs if new["lost"] and not old["lost"]]
            kept = f"the residents, except {listed(gone)}" if gone else "the residents"
            phrases = phrases | {"replaces": "replaces the residents", "coexists": f"invades, and coexists with {kept}"}
        fates = "; ".join(f"{fate.mutant} {phrases[fate.outcome]}" for fate in self.fates)
        return [f"Introduced among residents with {' + '.join(residents)} in {self.inputs['scenario']}, {fates}."]

    def _after(self) -> list[dict[str, Any]]:
        """The residents' entries among the types at the end. The mutants follow those of their species."""
        types = self.after.types
        end = 1 + max(i for i, one in enumerate(types) if one["species"] == self.inputs["species"])
        return types[: end - len(self.fates)] + types[end:]

    def _sentences(self) -> list[str]:
        return [
            *self._answer(),
            f"Before, {self.before._sentence(self.inputs)}",
            f"After, {self.after._sentence(self.inputs)}",
        ]

    def _shown(self) -> list[Sheet]:
        rows = (
            {"mutant": one.mutant, "outcome": one.outcome, "exponent ± stderr": measured(one.exponent, one.stderr)}
            | {"early growth": f"{one.early_growth:.3g}" if np.isfinite(one.early_growth) else ""}
            | {"peak share": f"{one.peak_share:.3g}", "final share": f"{one.final_share:.3g}"}
            for one in self.fates
        )
        return [Sheet.of(rows)]

    def _grid(self) -> Grid:
        both = ("time", "type")
        variables: dict[str, Any] = {
            "density": (both, np.exp(self.log_density)),
            "log_density": (both, self.log_density),
        }
        return Grid({"time": self.time, "type": self.types}, variables)

    def _json(self) -> dict[str, Any]:
        fates = [vars(fate) for fate in self.fates]
        return {"outcome": self.outcome, "fates": fates, "before": self.before._json(), "after": self.after._json()}

    def _sheets(self) -> dict[str, Sheet]:
        series = {
            "time": np.repeat(self.time, len(self.types)),
            "type": np.tile(np.array(self.types, object), len(self.time)),
            "density": np.exp(self.log_density).ravel(),
            "log_density": self.log_density.ravel(),
        }
        return {"fates": Sheet.of(map(vars, self.fates)), "series": Sheet(series)}
