"""What happens after a mutant is introduced: the full dynamics of all types."""

import math
from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import OptionRules
from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError, positive, within
from adaptive.core.limits import counted
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.attractors.describe import beyond_tables, describe
from adaptive.ecology.attractors.regroup import introduce, losses
from adaptive.ecology.attractors.search import chosen_attractor
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.time_series import SAMPLES, log_densities, run_for
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.mutants import MutantsLike, fit_mutants, invasions_of
from adaptive.results.competition import Competition, Fate
from adaptive.results.invasions import Invasion

_RARE = 1e-3

_COMMON = 0.1

_MOST_SAMPLES = 50_001
_MOST_NUMBERS = 2_000_000
"""A flow is recorded 32 times in each oscillation, up to these limits on the size of the result."""


def _pooled(logs: Array, residents: int) -> Array:
    """The same, with the first columns, which are the residents', as one."""
    return np.column_stack([np.logaddexp.reduce(logs[:, :residents], axis=1), logs[:, residents:]])


def _shares(logs: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nan_to_num(np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))))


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
    a few times as long as the exponents need to act. The outcome is read from the final attractor,
    however long that takes to reach.
    """
    study = Study.of(scenario, options, communal=True)
    rules = fit_mutants(study, mutants)
    counted("coexisting types", len(rules) + len(study.types(study.species)))
    within("frequency", frequency, 1e-250, 0.999 / len(rules))
    before = chosen_attractor(Community(study), attractor)
    if not before.inhabited:
        raise InputError(f"There is no resident to compete with. {before.obstacle}")
    invasions = invasions_of([before], rules)
    turn = before.time_scale
    if duration is None:
        slowest = min((abs(i.exponent) for i in invasions if i.verdict in ("invades", "fails")), default=0.0)
        longest = study.settings.steps * turn / (16 if study.spec.continuous else 1)
        needed = 4 * max(-math.log(frequency), 5) / slowest if slowest else longest
        duration = math.ceil(max(min(needed, longest), 50 * turn) / turn) * turn
    community, start = introduce(before.community, before.end, rules, frequency)
    most = min(_MOST_SAMPLES, _MOST_NUMBERS // community.layout.size)
    samples = int(max(SAMPLES, min(32 * positive("duration", duration) / turn, most)))
    rows, end, halt = run_for(community, start, duration, samples, states_only=True)
    after = settle(community, start if halt else end, precise=True)
    if after.failed or not len(rows):
        raise ModelError(after.reason)
    each = log_densities(community, rows)
    count = len(before.community.studied)
    logs = _pooled(each, count)
    shares = _shares(logs)
    ends = np.full(len(rules) + 1, math.nan)
    peaks = shares.max(axis=0)
    if after.alive:
        orbit = after.sample
        final = _shares(_pooled(log_densities(community, orbit.rows), count))
        ends = np.average(final, axis=0, weights=orbit.weights)
        peaks = np.maximum(peaks, final.max(axis=0))
    early = _early_growth(rows[:, 0], logs, shares, before)
    fates = [
        _fate(
            count - 1 + j,
            count,
            invasion,
            after,
            frequency,
            float(early[j]),
            float(np.fmax(peaks[j], ends[j])),
            float(ends[j]),
        )
        for j, invasion in enumerate(invasions, 1)
    ]
    labels = [rule.label for rule in rules]
    more = {"frequency": frequency, "duration": duration, "attractor": attractor}
    return Competition(
        fates,
        [*(rule.label for rule in study.types(study.species)), *labels],
        rows[:, 0].copy(),
        each,
        describe(before),
        describe(after),
        inputs=study.inputs(analysis="compete", mutants=labels, **more),
        notes=losses([before]) + beyond_tables([before, after], [one.strategy for one in community.members]),
    )


def _fate(
    j: int,
    residents: int,
    invasion: Invasion,
    after: Settled,
    frequency: float,
    early: float,
    peak: float,
    final: float,
) -> Fate:
    community = after.community
    spread = invasion.verdict == "invades" or peak > max(_COMMON, 2 * frequency)
    if after.kind == "extinct":
        outcome = "extinct" if spread else "fails"
    elif not community.present(after.end.z, community.focal + j):
        outcome = "expelled" if spread and peak > 10 * frequency else "fails"
    elif not after.alive:
        outcome = "unresolved"
    elif not any(community.present(after.end.z, k) for k in community.studied[:residents]):
        outcome = "replaces"
    elif 0.01 < final / frequency < 100 and invasion.verdict != "invades":
        outcome = "neutral" if invasion.verdict == "neutral" else "unresolved"
    else:
        outcome = "coexists"
    return Fate(invasion.mutant, outcome, invasion.exponent, invasion.stderr, early, peak, final)


def _early_growth(time: Array, logs: Array, shares: Array, before: Settled) -> Array:
    """The slope of each type's log ratio to the resident, over whole periods while the mutants are rare."""
    common = np.flatnonzero(1 - shares[:, 0] > _RARE)
    span = time[max(common[0] - 1, 0) if common.size else -1]
    period = before.period if before.kind == "cycle" and before.period else 0.0
    if period and span >= period:
        span = span // period * period
    if not (span > 0 and np.isfinite(logs[:, 0]).all()):
        return np.full(logs.shape[1], math.nan)
    ratios = logs - logs[:, :1]
    with np.errstate(invalid="ignore"):
        return np.array([(np.interp(span, time, ratio) - ratio[0]) / span for ratio in ratios.T])
