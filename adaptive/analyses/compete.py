"""The analysis `compete`: the full dynamics of all types after mutants are introduced."""

import math
from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import OptionRules
from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError, checked_positive, checked_within
from adaptive.core.limits import checked_count
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.attractors.describe import describe, table_range_notes
from adaptive.ecology.attractors.regroup import exclusion_notes, introduce
from adaptive.ecology.attractors.search import chosen_attractor
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.time_series import SAMPLES, log_densities, run_for
from adaptive.ecology.flows.trajectory import STEPS_PER_TURN
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.mutants import MutantsLike, fit_mutants, invasions_of
from adaptive.results.competition import Competition, Fate
from adaptive.results.invasions import Invasion

_MIN_FREQUENCY = 1e-250
"""The smallest share at which a mutant may start. It leaves a margin above the smallest float."""

_MAX_TOTAL_FREQUENCY = 0.999
"""The largest share that all mutants together may start with, so that some residents are left."""

_MIN_E_FOLDS = 5
"""The default duration lets a mutant's log share change by at least this much, even if the mutant starts common."""

_DURATION_MARGIN = 4
"""The default duration is this many times the time that the slowest mutant would need at its invasion exponent.

The margin is needed because a mutant's growth slows as it spreads.
"""

_MIN_TURNS = 50
"""The shortest default duration, in turns.

A turn is the attractor's `time_scale`: a step of a map, a season, an oscillation, or a relaxation time.
"""

_SAMPLES_PER_TURN = 32
"""How often a flow is recorded in each `time_scale` of the attractor, within the limits on the size of the result."""

_MAX_SAMPLES = 50_001
"""The greatest number of samples of a flow, to limit the size of the result."""

_MAX_NUMBERS = 2_000_000
"""The limit on (samples × coordinates) in the record of a flow. A model with many coordinates gets fewer samples."""

_RARE_SHARE = 1e-3
"""Early growth is measured until the mutants together have this share. Beyond it they change their own environment."""

_COMMON_SHARE = 0.1
"""A mutant counts as having spread if its share ever passed this value and grew by `_SPREAD_FACTOR`.

A mutant whose exponent has the verdict `invades` counts as having spread in any case.
"""

_SPREAD_FACTOR = 2
"""The least factor by which a mutant's share must grow to count as spread, unless its verdict is `invades`.

Without this, a mutant that started above `_COMMON_SHARE` would always count.
"""

_EXPELLED_FACTOR = 10
"""A mutant that spread and was then lost is `expelled` if its share had grown by this factor. Otherwise it `fails`."""

_UNCHANGED_RATIOS = (0.01, 100)
"""If a mutant's final share over its initial share is within these bounds, its share has not clearly changed.

Its presence at the end is then no evidence of coexistence, unless its exponent says that it invades.
"""


@analysis(OptionRules(picks_attractor=True))
def compete(
    scenario: ScenarioLike,
    mutants: MutantsLike = None,
    *,
    frequency: float = 1e-8,
    duration: float | None = None,
    attractor: int = 0,
    **options: Unpack[Options],
) -> Competition:
    """Introduce the mutants together, each at `frequency`, on one of the resident's attractors.

    All types then follow the model's full dynamics. `duration` is how much of that is recorded; by default,
    a few times as long as the slowest mutant would take to spread or decline at the rate of its invasion exponent.
    The outcome is read from the final attractor, however long that takes to reach.
    """
    study = Study.of(scenario, options, communal=True)
    residents = study.types(study.species)
    strategies = fit_mutants(study, mutants)
    checked_count("coexisting types", len(strategies) + len(residents))
    checked_within("frequency", frequency, _MIN_FREQUENCY, _MAX_TOTAL_FREQUENCY / len(strategies))
    before = chosen_attractor(Community(study), attractor)
    if not before.inhabited:
        raise InputError(f"There is no resident to compete with. {before.why_uninhabited}")
    invasions = invasions_of([before], strategies)
    if duration is None:
        duration = _default_duration(study, before, invasions, frequency)

    community, start = introduce(before.community, before.end, strategies, frequency)
    samples = _sample_count(community, checked_positive("duration", duration), before.time_scale)
    rows, end, halt = run_for(community, start, duration, samples, states_only=True)
    after = settle(community, start if halt else end, precise=True)
    if after.failed or not len(rows):
        raise ModelError(after.reason)

    time = rows[:, 0].copy()
    log_density = log_densities(community, rows)
    fates = _fates(invasions, frequency, time, log_density, before, after)
    labels = [strategy.label for strategy in strategies]
    return Competition(
        fates,
        [resident.label for resident in residents] + labels,
        time,
        log_density,
        describe(before),
        describe(after),
        inputs=study.inputs(
            analysis="compete", mutants=labels, frequency=frequency, duration=duration, attractor=attractor
        ),
        notes=exclusion_notes([before])
        + table_range_notes([before, after], [member.strategy for member in community.members]),
    )


def _default_duration(study: Study, attractor: Settled, invasions: list[Invasion], frequency: float) -> float:
    """Return a duration in which the slowest mutant that clearly invades or fails has time to spread or decline.

    The option `steps` caps it. It is then rounded up to a whole number of the attractor's `time_scale`, and to at least
    `_MIN_TURNS` of those units.
    """
    turn = attractor.time_scale
    duration = study.settings.steps * turn / (STEPS_PER_TURN if study.spec.continuous else 1)
    rates = [abs(invasion.exponent) for invasion in invasions if invasion.verdict in ("invades", "fails")]
    slowest = min(rates, default=0.0)
    if slowest:
        e_folds = max(-math.log(frequency), _MIN_E_FOLDS)
        duration = min(_DURATION_MARGIN * e_folds / slowest, duration)
    return math.ceil(max(duration, _MIN_TURNS * turn) / turn) * turn


def _sample_count(community: Community, duration: float, time_scale: float) -> int:
    """Return the number of times at which to record a flow. A map is recorded at every step, whatever this is."""
    limit = min(_MAX_SAMPLES, _MAX_NUMBERS // community.layout.size)
    wanted = _SAMPLES_PER_TURN * duration / time_scale
    return int(max(SAMPLES, min(wanted, limit)))


def _fates(
    invasions: list[Invasion], frequency: float, time: Array, log_density: Array, before: Settled, after: Settled
) -> list[Fate]:
    """Return what became of each mutant, from the recorded run and the attractors before and after it.

    `log_density` has the shape (times, types), with the resident types first.
    """
    resident_count = len(before.community.studied)
    logs = _pool_residents(log_density, resident_count)
    shares = _shares(logs)
    peak_shares = shares.max(axis=0)
    final_shares = np.full(len(invasions) + 1, math.nan)
    if after.is_attractor:
        orbit = after.sample
        on_attractor = _shares(_pool_residents(log_densities(after.community, orbit.rows), resident_count))
        final_shares = np.average(on_attractor, axis=0, weights=orbit.weights)
        peak_shares = np.maximum(peak_shares, on_attractor.max(axis=0))
    early_growth = _early_growth(time, logs, shares, before)

    residents = after.community.studied[:resident_count]
    mutants = after.community.studied[resident_count:]
    fates = []
    for column, (mutant, invasion) in enumerate(zip(mutants, invasions, strict=True), start=1):
        final = float(final_shares[column])
        peak = float(np.fmax(peak_shares[column], final_shares[column]))
        outcome = _outcome(after, mutant, residents, invasion.verdict, frequency=frequency, peak=peak, final=final)
        early = float(early_growth[column])
        fates.append(Fate(invasion.mutant, outcome, invasion.exponent, invasion.stderr, early, peak, final))
    return fates


def _outcome(
    after: Settled, mutant: int, residents: range, verdict: str, *, frequency: float, peak: float, final: float
) -> str:
    """Return the word for one mutant's fate, as `Fate` lists them.

    mutant, residents: positions among the types of the final attractor, `after`.
    verdict: the verdict on the mutant's invasion exponent, such as "invades".
    frequency, peak, final: the mutant's first, greatest and final share of its species.
    """
    community = after.community
    has_spread = verdict == "invades" or peak > max(_COMMON_SHARE, _SPREAD_FACTOR * frequency)
    if after.kind == "extinct":
        return "extinct" if has_spread else "fails"
    if not community.present(after.end.z, mutant):
        return "expelled" if has_spread and peak > _EXPELLED_FACTOR * frequency else "fails"
    if not after.is_attractor:
        return "unresolved"
    if not any(community.present(after.end.z, resident) for resident in residents):
        return "replaces"
    low, high = _UNCHANGED_RATIOS
    if low < final / frequency < high and verdict != "invades":
        return "neutral" if verdict == "neutral" else "unresolved"
    return "coexists"


def _pool_residents(logs: Array, resident_count: int) -> Array:
    """Return log densities of shape (times, 1 + mutants), whose first column is for all the residents together."""
    residents = np.logaddexp.reduce(logs[:, :resident_count], axis=1)
    return np.column_stack([residents, logs[:, resident_count:]])


def _shares(logs: Array) -> Array:
    """Return each type's share of the total, from log densities of shape (times, types). It is 0 if all are absent."""
    with np.errstate(invalid="ignore"):
        log_total = np.logaddexp.reduce(logs, axis=1, keepdims=True)
        return np.asarray(np.nan_to_num(np.exp(logs - log_total)))


def _early_growth(time: Array, logs: Array, shares: Array, before: Settled) -> Array:
    """Return the slope of each type's log ratio to the residents while the mutants are rare, or NaN if there is none.

    `logs` and `shares` have the shape (times, 1 + mutants), with the residents first. If the residents' attractor,
    `before`, is a cycle, the slope is taken over whole periods where there is time for one.
    """
    common = np.flatnonzero(1 - shares[:, 0] > _RARE_SHARE)
    last_rare = max(common[0] - 1, 0) if common.size else -1
    span = time[last_rare]
    if before.kind == "cycle" and before.period and span >= before.period:
        span = span // before.period * before.period
    if not (span > 0 and np.isfinite(logs[:, 0]).all()):
        return np.full(logs.shape[1], math.nan)
    ratios = logs - logs[:, :1]
    with np.errstate(invalid="ignore"):
        return np.array([(np.interp(span, time, ratio) - ratio[0]) / span for ratio in ratios.T])
