"""The analysis `cycles`: the length, amplitude, autocorrelation and spectrum of the fluctuations on an attractor.

A turn is the attractor's `time_scale`: a season if there is one, and otherwise a map's step or a flow's oscillation.
"""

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
from adaptive.results.attractors import Attractor
from adaptive.results.cycles import Cycles, CycleStatistics

_SAMPLES_PER_TURN = 64
"""How often a flow is sampled in each turn. More would follow sharp peaks better, and take more memory."""

_MIN_PERIODS = 4
"""The run covers at least this many periods, however low `steps` is. Without a period, it covers this many turns."""

_LOWEST_LOG = -1e4
"""The floor on the natural logarithm of a density. It keeps the statistics finite for a state that is at times 0."""

_FLAT = 1e-8
"""A series whose range is at most this is taken to be constant, so that rounding isn't measured as a cycle."""

_SHOWN_CYCLES = 12
"""The series and autocorrelations in the result cover this many cycles of the state whose cycle is longest."""

_SHOWN_PERIODS = 2
"""The series and autocorrelations in the result also cover at least this many of the attractor's periods."""

_SHOWN_HARMONICS = 4
"""A flow's spectrum ends at this multiple of the frequency of a turn or of the longest cycle, whichever is higher."""

_MAX_FREQUENCIES = 4096
"""The greatest number of frequencies in the result. If there are more, neighbouring ones are averaged in bands."""

_MAX_MULTIPLIED_STEPS = 16
"""A cycle of at most this period gets its Lyapunov exponents from the eigenvalues of the product of its Jacobians.

A longer product would lose its small eigenvalues to rounding, so longer cycles use the QR method.
"""

_QR_STEPS = 10_000
"""The least number of steps of the QR method, when it finds the Lyapunov exponents of a long cycle.

The cycle is repeated to reach this number, since the method's error falls as one over the number of steps.
"""


@analysis(OptionRules(picks_attractor=True))
def cycles(scenario: ScenarioLike, *, attractor: int = 0, **options: Unpack[Options]) -> Cycles:
    """Describe the fluctuations on one of the resident's attractors, from an evenly sampled run of `steps`."""
    study = Study.of(scenario, options, communal=True)
    spec = study.spec
    settled = chosen_attractor(Community(study), attractor)
    turn = settled.time_scale
    samples_per_turn = _SAMPLES_PER_TURN if spec.continuous else round(turn)
    rows = _even_run(settled, study.settings.steps, samples_per_turn)
    spacing = rows[1, 0] - rows[0, 0]
    description = describe(settled)
    each_stage = not settled.community.large
    values = settled.community.observe(rows, logarithm=False, each_stage=each_stage)
    logs = settled.community.observe(rows, logarithm=True, each_stage=each_stage)

    statistics = {}
    correlations = {}
    spectra = {}
    present = [name for name in values if description.min[name] or description.max[name]]
    for name in present:
        is_signed = name in spec.signed
        series = values[name] if is_signed else np.maximum(logs[name], _LOWEST_LOG) / math.log(10)
        deviations = np.zeros(len(series)) if np.ptp(series) <= _FLAT else series - series.mean()
        correlations[name] = _autocorrelation(deviations)
        spectra[name] = _periodogram(deviations)
        has_years = spec.season or not spec.continuous
        statistics[name] = CycleStatistics(
            length=_samples_between_rises(deviations, settled.sample.repeats) * spacing,
            main_period=_peak_period(spectra[name]) * len(rows) * spacing,
            ratio=math.nan if is_signed else _amplitude_ratio(description, name),
            variability=_between_years(series, samples_per_turn) if has_years else math.nan,
        )

    longest = max((state.length for state in statistics.values() if state.length > 0), default=turn)
    shown_time = max(_SHOWN_CYCLES * longest, _SHOWN_PERIODS * (settled.period or turn))
    shown = min(math.ceil(shown_time / spacing), len(rows) // 2)
    frequency = np.fft.rfftfreq(len(rows), spacing)[1:]
    if spec.continuous:
        frequency = frequency[frequency <= _SHOWN_HARMONICS / min(turn, longest)]
    return Cycles(
        attractor=description,
        statistics=statistics,
        lyapunov=_lyapunov_spectrum(settled),
        time=rows[:shown, 0].copy(),
        states={name: values[name][:shown].copy() for name in present},
        autocorrelation={name: correlations[name][:shown].copy() for name in present},
        frequency=_band_means(frequency),
        spectrum={name: _band_means(spectra[name][1 : len(frequency) + 1]) for name in present},
        inputs=study.inputs(analysis="cycles", attractor=attractor),
    )


def _even_run(attractor: Settled, steps: int, samples_per_turn: int) -> Array:
    """Return evenly spaced rows along an attractor for about `steps`, over a whole number of its periods or turns."""
    turn = attractor.time_scale
    turns = steps / (STEPS_PER_TURN if attractor.community.spec.continuous else turn)
    period = attractor.period or turn
    duration = math.ceil(max(turns * turn / period, _MIN_PERIODS)) * period
    samples = round(duration / turn) * samples_per_turn + 1
    rows, _, halt = run_for(attractor.community, attractor.end, duration, samples)
    if halt:
        raise ModelError(halt.reason)
    return rows[:-1]  # The last row begins another period.


def _amplitude_ratio(attractor: Attractor, state: str) -> float:
    """Return the greatest value of a positive state over its least."""
    least = attractor.min[state]
    return attractor.max[state] / least if least else math.inf


def _between_years(series: Array, samples_per_year: int) -> float:
    """Return the standard deviation between years at a fixed time of year, as a root mean square over those times."""
    return math.sqrt(series.reshape(-1, samples_per_year).var(axis=0).mean())


def _samples_between_rises(deviations: Array, is_periodic: bool) -> float:
    """Return the mean number of samples between rises of a series through 0, or NaN if there are too few rises."""
    rises = np.flatnonzero((deviations < 0) & (np.roll(deviations, -1) >= 0))
    if is_periodic:
        return len(deviations) / len(rises) if len(rises) else math.nan
    if len(rises) < 3:
        return math.nan
    rises = rises[rises < len(deviations) - 1]  # A rise from the last sample to the first is not a real one.
    crossings = rises + deviations[rises] / (deviations[rises] - deviations[rises + 1])
    return float(crossings[-1] - crossings[0]) / (len(crossings) - 1)


def _autocorrelation(deviations: Array) -> Array:
    """Return the autocorrelation of a series with mean 0 at each lag from 0, or NaN if the series is constant."""
    count = len(deviations)
    sums = np.fft.irfft(abs(np.fft.rfft(deviations, 2 * count)) ** 2)[:count]
    covariances = sums / np.arange(count, 0, -1)
    return covariances / covariances[0] if covariances[0] else np.full(count, math.nan)


def _periodogram(deviations: Array) -> Array:
    """Return the power at each Fourier frequency from 0, under a Hann window and scaled to sum to 1."""
    window = np.hanning(len(deviations) + 1)[:-1]
    power: Array = abs(np.fft.rfft(deviations * window)) ** 2
    return power / (power.sum() or 1.0)


def _peak_period(power: Array) -> float:
    """Return the period at a periodogram's highest peak, as a fraction of the length of the series; or NaN.

    The peak is placed between frequencies by the known shape of the Hann window.
    """
    if not power.any():
        return math.nan
    peak = 1 + int(np.argmax(power[1:]))
    above = peak + 1 if peak + 1 < len(power) else peak - 1  # The spectrum is mirrored at its end.
    left, middle, right = np.sqrt(power[[peak - 1, peak, above]])
    return float(1 / (peak + 2 * (right - left) / (left + 2 * middle + right)))


def _band_means(column: Array) -> Array:
    """Average consecutive values in equal groups, leaving at most `_MAX_FREQUENCIES`. Any remainder is dropped."""
    width = math.ceil(len(column) / _MAX_FREQUENCIES)
    means: Array = column[: len(column) // width * width].reshape(-1, width).mean(axis=1)
    return means


def _lyapunov_spectrum(attractor: Settled) -> list[float]:
    """Return a map's Lyapunov exponents, the largest first. A flow or a large community gives only the largest."""
    community = attractor.community
    present = attractor.box[1] > ABSENT
    if community.spec.continuous or community.large or present.sum() < 2:
        return [stability.reported_lyapunov(community, attractor.kind, attractor.end.z, attractor.lyapunov)]
    orbit = attractor.sample
    jacobians = stability.jacobians(community, orbit.rows, present)[:, 0]
    steps = len(orbit.rows)
    with np.errstate(divide="ignore"):
        if not orbit.repeats:
            log_growth = _log_growth_by_qr(jacobians, laps=1)
        elif steps <= _MAX_MULTIPLIED_STEPS:
            log_growth = _log_multipliers(jacobians)
        else:
            log_growth = _log_growth_by_qr(jacobians, laps=math.ceil(_QR_STEPS / steps))
    return sorted((log_growth / steps).tolist(), reverse=True)


def _log_multipliers(jacobians: Array) -> Array:
    """Return the log moduli of a cycle's n multipliers, from its Jacobians of shape (period, n, n)."""
    product = jacobians[0]
    for jacobian in jacobians[1:]:
        product = jacobian @ product
    return np.asarray(np.log(abs(np.linalg.eigvals(np.nan_to_num(product)))))


def _log_growth_by_qr(jacobians: Array, laps: int) -> Array:
    """Return the total log growth of each of n orthogonal directions along Jacobians of shape (steps, n, n).

    The sequence of Jacobians is applied `laps` times over, and the result is the mean for one pass through it.
    """
    size = jacobians.shape[1]
    basis = np.eye(size)
    log_growth = np.zeros(size)
    for jacobian in np.tile(jacobians, (laps, 1, 1)):
        basis, triangle = np.linalg.qr(jacobian @ basis)
        log_growth += np.log(abs(triangle.diagonal())) / laps
    return log_growth
