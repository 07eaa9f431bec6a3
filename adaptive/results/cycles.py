"""The statistics of fluctuations on one attractor."""

import math
from dataclasses import dataclass
from typing import Any

from adaptive.core.arrays import Array
from adaptive.results.attractors import Attractor, attractor_sentences
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.naming import state_name


@dataclass(frozen=True)
class CycleStatistics(Stored):
    """The fluctuations of one state. Positive states are taken on a log10 scale.

    length: the mean time between rises through the mean.
    main_period: the period at the peak of the spectrum.
    ratio: the greatest value over the least.
    variability: the standard deviation between years (seasons, or steps) at a fixed time of year, as the
        root of its mean square. It is 0 for a purely seasonal pattern, and NaN for a flow without seasons.
    """

    length: float
    main_period: float
    ratio: float
    variability: float


@dataclass(frozen=True, eq=False, repr=False)
class Cycles(Result):
    """The fluctuations on one attractor; the dicts are by state name.

    lyapunov: for a map, all its Lyapunov exponents, the largest first; for a flow, the largest.
    """

    attractor: Attractor
    statistics: dict[str, CycleStatistics]
    lyapunov: list[float]
    time: Array
    states: dict[str, Array]
    autocorrelation: dict[str, Array]
    frequency: Array
    spectrum: dict[str, Array]

    def _answer(self) -> list[str]:
        lines = attractor_sentences(self.inputs, [self.attractor])
        unit = "time units" if self.inputs["continuous"] else "steps"
        for name, one in self.attractor._summary(self.statistics).items():
            if math.isfinite(one.length):
                ratio = ""
                if math.isfinite(one.ratio):
                    ratio = f", and its greatest value is {one.ratio:.3g} times its least"
                rises = f"rises through its mean every {one.length:.3g} {unit}"
                return [*lines, f"On average, {state_name(self.inputs, name)} {rises}{ratio}."]
        return lines

    def _grid(self) -> Grid:
        variables: dict[str, Any] = {}
        for kind, axis in (("autocorrelation", "lag"), ("spectrum", "frequency")):
            columns = self.attractor._summary(getattr(self, kind))
            variables[kind] = (("state", axis), list(columns.values()))
        variables["value"] = (("state", "time"), [self.states[name] for name in columns])
        return Grid(
            {"state": list(columns), "time": self.time, "lag": self.time, "frequency": self.frequency}, variables
        )

    def _sentences(self) -> list[str]:
        exponents = ", ".join(f"{value:.4g}" for value in self.lyapunov)
        more = [f"Lyapunov exponents: {exponents}."] if len(self.lyapunov) > 1 else []
        return [*self._answer(), *more]

    def _json(self) -> dict[str, Any]:
        statistics = {name: vars(one) for name, one in self.statistics.items()}
        return {"attractor": self.attractor._json(), "statistics": statistics, "lyapunov": self.lyapunov}

    def _sheets(self) -> dict[str, Sheet]:
        summary = self.attractor._summary
        return {
            "statistics": Sheet.of({"state": name, **vars(one)} for name, one in summary(self.statistics).items()),
            "series": Sheet({"time": self.time, **summary(self.states)}),
            "autocorrelation": Sheet({"lag": self.time, **summary(self.autocorrelation)}),
            "spectrum": Sheet({"frequency": self.frequency, **summary(self.spectrum)}),
        }
