"""Statistics of fluctuations: length, amplitude, regularity, autocorrelation and spectrum."""

import functools
import math
from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import OptionRules
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import ModelError
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.attractors.describe import describe
from adaptive.ecology.attractors.search import chosen_attractor
from adaptive.ecology.attractors.time_series import run_for
from adaptive.ecology.flows.trajectory import STEPS_PER_TURN
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.results.cycles import Cycles, CycleStatistics

_SAMPLES_PER_TURN = 64
_SHOWN_TURNS = 12
_FREQUENCIES = 4096


@analysis(OptionRules(picks_attractor=True))
def cycles(scenario: ScenarioLike, *, attractor: int = 0, **options: Unpack[Options]) -> Cycles:
    """Describe the fluctuations on one of the resident's attractors, from an evenly sampled run of `steps`."""
    study = Study.of(scenario, options, communal=True)
    found = chosen_attractor(Community(study), attractor)
    spec = study.spec
    turn = found.time_scale
    turns = study.settings.steps / (STEPS_PER_TURN if spec.continuous else turn)
    unit = found.period or turn
    duration = math.ceil(max(turns * turn / unit, 4)) * unit
    per_turn = _SAMPLES_PER_TURN if spec.continuous else round(turn)
    rows, _, halt = run_for(found.community, found.end, duration, round(duration / turn) * per_turn + 1)
    if halt:
        raise ModelError(halt.reason)
    rows = rows[:-1]
    public = describe(found)
    gap, values, logs = (
        rows[1, 0] - rows[0, 0],
        *(found.community.observe(rows, log, not found.community.large) for log in (False, True)),
    )
    statistics = {}
    correlations = {}
    spectra = {}
    for name in (name for name in values if public.min[name] or public.max[name]):
        signed = name in spec.signed
        series = values[name] if signed else np.maximum(logs[name], -1e4) / math.log(10)
        yearly = series.reshape(-1, per_turn).var(axis=0).mean() if spec.season or not spec.continuous else math.nan
        centred = (series - series.mean()) * (np.ptp(series) > 1e-8)
        correlations[name] = _correlation(centred)
        spectra[name] = _power(centred)
        ratio = math.nan if signed else public.max[name] / public.min[name] if public.min[name] else math.inf
        length = _length(centred, found.sample.repeats) * gap
        statistics[name] = CycleStatistics(length, _peak(spectra[name]) * len(rows) * gap, ratio, math.sqrt(yearly))
    longest = max((one.length for one in statistics.values() if one.length > 0), default=turn)
    shown = min(math.ceil(max(_SHOWN_TURNS * longest, 2 * unit) / gap), len(rows) // 2)
    frequency = np.fft.rfftfreq(len(rows), gap)[1:]
    frequency = frequency[frequency <= 4 / min(turn, longest)] if spec.continuous else frequency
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
    community = found.community
    rows = found.sample.rows
    live = found.box[1] > ABSENT
    count = int(live.sum())
    if community.spec.continuous or community.large or count < 2:
        return [stability.own_lyapunov(community, found.kind, found.end.z, found.lyapunov)]
    matrices = stability.jacobians(community, rows, live)[:, 0]
    basis = np.eye(count)
    total = np.zeros(count)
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
