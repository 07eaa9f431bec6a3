"""What happens after a mutant is introduced: the full dynamics of all types."""

import math
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.encoding import Stored
from adaptive.core.errors import InputError, ModelError, within
from adaptive.core.limits import counted
from adaptive.core.results import Result
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.sheets import Sheet
from adaptive.dynamics.assembly import split
from adaptive.dynamics.attractors import Attractor, beyond_tables, describe
from adaptive.dynamics.orbit import Settled
from adaptive.dynamics.search import chosen_attractor
from adaptive.dynamics.series import positive, run_for, turn_of
from adaptive.dynamics.settle import settle
from adaptive.dynamics.study import Study
from adaptive.dynamics.world import World
from adaptive.invasion.invade import Invasion, Mutants, fit_mutants, invasions_of

_RARE = 1e-3
_COMMON = 0.1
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

    exponent, stderr: its invasion exponent. early_growth: its measured gain on the resident while all
    mutants were rare. peak_share: in the recorded run. final_share: its mean on the final attractor.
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
    """Each mutant's fate. `log_density` has a column for each of `types`, the resident first."""

    fates: list[Fate]
    types: list[str]
    time: Array
    log_density: Array
    before: Attractor
    after: Attractor

    @property
    def outcome(self) -> str:
        """The first mutant's outcome."""
        return self.fates[0].outcome

    def _sentences(self) -> list[str]:
        return [
            f"Before, with resident {self.types[0]}: {self.before._sentence()}",
            *(f"{fate.mutant} {_PHRASES[fate.outcome]}." for fate in self.fates),
            f"After: {self.after._sentence()}",
        ]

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


def log_densities(world: World, rows: Array) -> Array:
    """A column for each type of the studied species."""
    return np.column_stack([world.log_density(rows, k) for k in world.studied])


def _shares(logs: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nan_to_num(np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))))


def compete(
    scenario: ScenarioLike,
    mutants: Mutants = None,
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
    study = Study(scenario, options)
    rules = fit_mutants(study, mutants)
    counted("coexisting types", len(rules) + 1)
    within("frequency", frequency, 1e-250, 0.999 / len(rules))
    before = chosen_attractor(World(study), attractor)
    if not before.inhabited:
        raise InputError(f"There is no resident to compete with. {before.obstacle}")
    invasions = invasions_of([before], rules)
    turn = turn_of(before)
    if duration is None:
        slowest = min((abs(i.exponent) for i in invasions if i.verdict in ("invades", "fails")), default=0.0)
        longest = study.settings.steps * turn / (16 if study.anatomy.continuous else 1)
        needed = 4 * max(-math.log(frequency), 5) / slowest if slowest else longest
        duration = math.ceil(max(min(needed, longest), 50 * turn) / turn) * turn
    world, start = split(before.world, before.end, before.world.focal, rules, frequency)
    samples = int(min(max(2001, 32 * positive("duration", duration) / turn), 50_001))
    rows, end, halt = run_for(world, start, duration, samples)
    after = settle(world, start if halt else end, precise=True)
    if after.failed or not len(rows):
        raise ModelError(after.reason)
    logs = log_densities(world, rows)
    fates = [_fate(j, invasion, rows[:, 0], logs, before, after, frequency) for j, invasion in enumerate(invasions, 1)]
    labels = [rule.label for rule in rules]
    more = {"frequency": frequency, "duration": duration, "attractor": attractor}
    return Competition(
        fates,
        [study.resident.label, *labels],
        rows[:, 0].copy(),
        logs,
        describe(before),
        describe(after),
        inputs=study.inputs(analysis="compete", mutants=labels, **more),
        notes=beyond_tables([before, after], [*study.residents, *rules]),
    )


def _fate(
    j: int, invasion: Invasion, time: Array, logs: Array, before: Settled, after: Settled, frequency: float
) -> Fate:
    shares, world = _shares(logs), after.world
    peak, final = float(shares[:, j].max()), math.nan
    spread = invasion.verdict == "invades" or peak > max(_COMMON, 2 * frequency)
    if after.alive:
        final = after.sample.mean(_shares(log_densities(world, after.sample.rows))[:, j])
    if after.kind == "extinct":
        outcome = "extinct" if spread else "fails"
    elif not world.present(after.end.z, world.focal + j):
        outcome = "expelled" if spread and peak > 10 * frequency else "fails"
    elif not after.alive:
        outcome = "unresolved"
    elif not world.present(after.end.z, world.focal):
        outcome = "replaces"
    elif 0.01 < final / frequency < 100 and invasion.verdict != "invades":
        outcome = "neutral" if invasion.verdict == "neutral" else "unresolved"
    else:
        outcome = "coexists"
    early = _early_growth(
        time, logs[:, j] - logs[:, 0] if np.isfinite(logs[:, 0]).all() else time * np.nan, shares, before
    )
    return Fate(invasion.mutant, outcome, invasion.exponent, invasion.stderr, early, peak, final)


def _early_growth(time: Array, ratio: Array, shares: Array, before: Settled) -> float:
    """The slope of the log ratio of mutant to resident, over whole periods while the mutants are rare."""
    common = np.flatnonzero(1 - shares[:, 0] > _RARE)
    span = time[max(common[0] - 1, 0) if common.size else -1]
    period = before.period if before.kind == "cycle" and before.period else 0.0
    if period and span >= period:
        span = span // period * period
    return float(np.interp(span, time, ratio) - ratio[0]) / span if span > 0 else math.nan
