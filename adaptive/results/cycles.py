"""The result of `cycles`: the statistics of fluctuations on one attractor."""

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
    """The statistics of one state's fluctuations. Positive states are taken on a log10 scale.

    length: the mean time between successive upward crossings of the state's mean.
    main_period: the period at the peak of the spectrum.
    ratio: the greatest value divided by the least.
    variability: how much the state varies from year to year, where a year is a season, or else a step of a map. The
        standard deviation across years is taken at each time of year, and this is the root mean square of those. It is
        0 for a purely seasonal pattern, and NaN for a flow without seasons.
    """

    length: float
    main_period: float
    ratio: float
    variability: float


@dataclass(frozen=True, eq=False, repr=False)
class Cycles(Result):
    """The fluctuations of each state on one attractor.

    statistics: state name -> the length, period and size of its fluctuations.
    lyapunov: for a map, all its Lyapunov exponents, the largest first; for a flow, only the largest.
    states: state name -> its value at each `time`.
    autocorrelation: state name -> its autocorrelation, with `time` as the lags.
    spectrum: state name -> its power at each `frequency`.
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
        """Return the description of the attractor, and the length of the cycles of the first state that has any."""
        lines = attractor_sentences(self.inputs, [self.attractor])
        for name, statistics in self.attractor._without_stages(self.statistics).items():
            if math.isfinite(statistics.length):
                return [*lines, self._length_sentence(name, statistics)]
        return lines

    def _length_sentence(self, state: str, statistics: CycleStatistics) -> str:
        """Return a sentence on the length and the amplitude of one state's cycles."""
        unit = "time units" if self.inputs["continuous"] else "steps"
        label = state_name(self.inputs, state)
        text = f"On average, {label} rises through its mean every {statistics.length:.3g} {unit}"
        if math.isfinite(statistics.ratio):
            text += f", and its greatest value is {statistics.ratio:.3g} times its least"
        return f"{text}."

    def _sentences(self) -> list[str]:
        lines = self._answer()
        if len(self.lyapunov) > 1:
            exponents = ", ".join(f"{value:.4g}" for value in self.lyapunov)
            lines.append(f"Lyapunov exponents: {exponents}.")
        return lines

    def _json(self) -> dict[str, Any]:
        by_state = {name: vars(statistics) for name, statistics in self.statistics.items()}
        return {"attractor": self.attractor._json(), "statistics": by_state, "lyapunov": self.lyapunov}

    def _sheets(self) -> dict[str, Sheet]:
        """Return the table of statistics, and the series, autocorrelations and spectra with a column for each state."""
        without_stages = self.attractor._without_stages
        rows = ({"state": name, **vars(statistics)} for name, statistics in without_stages(self.statistics).items())
        return {
            "statistics": Sheet.of(rows),
            "series": Sheet({"time": self.time, **without_stages(self.states)}),
            "autocorrelation": Sheet({"lag": self.time, **without_stages(self.autocorrelation)}),
            "spectrum": Sheet({"frequency": self.frequency, **without_stages(self.spectrum)}),
        }

    def _grid(self) -> Grid:
        names = list(self.attractor._without_stages(self.spectrum))
        variables: dict[str, Any] = {
            "autocorrelation": (("state", "lag"), [self.autocorrelation[name] for name in names]),
            "spectrum": (("state", "frequency"), [self.spectrum[name] for name in names]),
            "value": (("state", "time"), [self.states[name] for name in names]),
        }
        return Grid({"state": names, "time": self.time, "lag": self.time, "frequency": self.frequency}, variables)
