"""Statistics of fluctuations: length, amplitude, regularity, autocorrelation and spectrum."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.encoding import Stored
from adaptive.core.errors import ModelError
from adaptive.core.results import Result
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.sheets import Sheet
from adaptive.dynamics import linear
from adaptive.dynamics.attractors import Attractor, attractor_sentences, describe
from adaptive.dynamics.flows import STEPS_PER_TURN
from adaptive.dynamics.orbit import Settled
from adaptive.dynamics.search import chosen_attractor
from adaptive.dynamics.series import run_for, turn_of
from adaptive.dynamics.study import Study
from adaptive.dynamics.world import World

_SAMPLES_PER_TURN = 64
_SHOWN_TURNS = 12
_FREQUENCIES = 4096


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

    def _sentences(self) -> list[str]:
        exponents = ", ".join(f"{value:.4g}" for value in self.lyapunov)
        more = [f"Lyapunov exponents: {exponents}."] if len(self.lyapunov) > 1 else []
        return [*attractor_sentences(self.inputs, [self.attractor]), *more]

    def _json(self) -> dict[str, Any]:
        statistics = {name: vars(one) for name, one in self.statistics.items()}
        return {"attractor": self.attractor._json(), "statistics": statistics, "lyapunov": self.lyapunov}

    def _sheets(self) -> dict[str, Sheet]:
        return {
            "statistics": Sheet.of({"state": name, **vars(one)} for name, one in self.statistics.items()),
            "series": Sheet({"time": self.time, **self.states}),
            "autocorrelation": Sheet({"lag": self.time, **self.autocorrelation}),
            "spectrum": Sheet({"frequency": self.frequency, **self.spectrum}),
        }


def cycles(scenario: ScenarioLike, *, attractor: int = 0, **options: Unpack[Options]) -> Cycles:
    """Describe the fluctuations on one of the resident's attractors, from an evenly sampled run of `steps`."""
    study = Study(scenario, options)
    found = chosen_attractor(World(study), attractor)
    anatomy, turn = study.anatomy, turn_of(found)
    turns = study.settings.steps / (STEPS_PER_TURN if anatomy.continuous else turn)
    unit = found.period or turn
    duration = math.ceil(max(turns * turn / unit, 4)) * unit
    per_turn = _SAMPLES_PER_TURN if anatomy.continuous else round(turn)
    rows, _, halt = run_for(found.world, found.end, duration, round(duration / turn) * per_turn + 1)
    if halt:
        raise ModelError(halt.reason)
    rows, public = rows[:-1], describe(found)
    gap, values, logs = rows[1, 0] - rows[0, 0], found.world.observe(rows), found.world.observe(rows, True)
    statistics, correlations, spectra = {}, {}, {}
    for name in (name for name in values if public.min[name] or public.max[name]):
        signed = name in anatomy.signed
        series = values[name] if signed else np.maximum(logs[name], -1e4) / math.log(10)
        yearly = (
            series.reshape(-1, per_turn).var(axis=0).mean() if anatomy.season or not anatomy.continuous else math.nan
        )
        centred = (series - series.mean()) * (np.ptp(series) > 1e-8)
        correlations[name], spectra[name] = _correlation(centred), _power(centred)
        ratio = math.nan if signed else public.max[name] / public.min[name] if public.min[name] else math.inf
        length = _length(centred, found.sample.repeats) * gap
        statistics[name] = CycleStatistics(length, _peak(spectra[name]) * len(rows) * gap, ratio, math.sqrt(yearly))
    longest = max((one.length for one in statistics.values() if one.length > 0), default=turn)
    shown = min(math.ceil(max(_SHOWN_TURNS * longest, 2 * unit) / gap), len(rows) // 2)
    frequency = np.fft.rfftfreq(len(rows), gap)[1:]
    frequency = frequency[frequency <= 4 / min(turn, longest)] if anatomy.continuous else frequency
    band = -(-len(frequency) // _FREQUENCIES)

    def banded(column: Array) -> Array:
        means: Array = column[: len(frequency) // band * band].reshape(-1, band).mean(axis=1)
        return means

    return Cycles(
        public,
        statistics,
        _lyapunov_spectrum(found),
        rows[:shown, 0].copy(),
        {name: values[name][:shown].copy() for name in statistics},
        {name: column[:shown].copy() for name, column in correlations.items()},
        banded(frequency),
        {name: banded(power[1:]) for name, power in spectra.items()},
        inputs=study.inputs(analysis="cycles", attractor=attractor),
    )


def _length(centred: Array, repeats: bool) -> float:
    rises = np.flatnonzero((centred < 0) & (np.roll(centred, -1) >= 0))
    if repeats or len(rises) < 3:
        return len(centred) / len(rises) if repeats and len(rises) else math.nan
    rises = rises[rises < len(centred) - 1]
    times = rises + centred[rises] / (centred[rises] - centred[rises + 1])
    return float(times[-1] - times[0]) / (len(times) - 1)


def _correlation(centred: Array) -> Array:
    count = len(centred)
    sums = np.fft.irfft(abs(np.fft.rfft(centred, 2 * count)) ** 2)[:count] / np.arange(count, 0, -1)
    return sums / sums[0] if sums[0] else np.full(count, math.nan)


def _power(centred: Array) -> Array:
    """The periodogram under a Hann window, scaled to sum to 1."""
    power: Array = abs(np.fft.rfft(centred * np.hanning(len(centred) + 1)[:-1])) ** 2
    return power / (power.sum() or 1.0)


def _peak(power: Array) -> float:
    """One over the position of the highest peak, placed between bins by the shape of the Hann window."""
    if not power.any():
        return math.nan
    k = 1 + int(np.argmax(power[1:]))
    left, middle, right = np.sqrt(power[[k - 1, k, k + 1 if k + 1 < len(power) else k - 1]])
    return float(1 / (k + 2 * (right - left) / (left + 2 * middle + right)))


def _lyapunov_spectrum(found: Settled) -> list[float]:
    world, rows = found.world, found.sample.rows
    live = np.flatnonzero(found.box[1] > -1e14)
    if world.anatomy.continuous or len(live) < 2:
        return [found.lyapunov]
    matrices = linear.jacobians(world, rows)[:, live][:, :, live]
    basis, total = np.eye(len(live)), np.zeros(len(live))
    with np.errstate(divide="ignore"):
        if found.sample.repeats and len(rows) <= 16:
            product = functools.reduce(lambda done, matrix: matrix @ done, matrices)
            total = np.log(abs(np.linalg.eigvals(np.nan_to_num(product))))
        else:
            laps = -(-10_000 // len(rows)) if found.sample.repeats else 1
            for matrix in np.tile(matrices, (laps, 1, 1)):
                basis, triangle = np.linalg.qr(matrix @ basis)
                total += np.log(abs(triangle.diagonal())) / laps
    return sorted((total / len(rows)).tolist(), reverse=True)
