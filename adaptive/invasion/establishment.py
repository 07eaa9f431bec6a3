"""The chance that one mutant establishes in a finite population, from trials with individuals.

A mutant takes the place of a resident individual drawn from the whole attractor, so that it arises more often where
there are many. It has established if its line outlives the residents; or, if its exponent is positive, lasts for so
long that it would have outgrown the population many times over.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.compiler.calls import OK
from adaptive.core.arrays import Array
from adaptive.core.limits import counted
from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.regroup import introduce, without_lost
from adaptive.ecology.individuals import Demography, FinitePopulation, counts_at, demography
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Member
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order
from adaptive.results.invasions import Invasion
from adaptive.solvers.individuals.birth_death import EMPTY, TIME
from adaptive.solvers.individuals.random import seeded

_TRIALS = 20_000
_BATCHES = 16
_LARGEST_BATCH = 5000

_FINENESS = 0.02
"""A flow's step over the time to change stage. The chance's error includes this share, which bounds its bias."""

_OUTGROWN = 10.0
"""A line has lasted when it would have grown to the population's size, and by this many e-folds more."""

_PATIENCE = 50
"""A trial is left open after this many generations for each individual. Neutral ones take about 2 to fix."""

_OUTLIVES = 20
_OUTLIVES_PERIODS = 2
"""A line outlives the residents if it is there this many generations and periods later, past the next trough."""


class Setting(NamedTuple):
    """The trials of one mutant on one attractor.

    members: the residents and the mutant, which is the last of its species. points: rows of a time and coordinates.
    cumulative: the share of all resident individuals that are in each row or before it.
    """

    members: Sequence[Member]
    rules: Demography
    points: Array
    cumulative: Array
    horizon: float
    lasting: bool
    outlives: float


def trials_of(replicates: object) -> int:
    return counted("replicates", _TRIALS if replicates is None else replicates, _BATCHES)


def _setting(found: Settled, mutant: Strategy, invasion: Invasion, size: int, turnover: float) -> Setting:
    community = found.community
    orbit = found.sample
    rules = demography(found, size, turnover)
    places = community.layout.places
    studied = community.studied
    columns = np.arange(1 + community.layout.size)
    columns = np.insert(columns, 1 + places[studied[-1]].coordinates.stop, 1 + np.array(places[studied[0]].coordinates))
    weights = sum(np.exp(community.log_density(orbit.rows, k)) for k in studied) * (
        1 if orbit.weights is None else orbit.weights
    )
    period = 0.0 if found.kind == "equilibrium" else found.period or found.time_scale
    outlives = _OUTLIVES * rules.generation + _OUTLIVES_PERIODS * period
    horizon = _PATIENCE * size * rules.generation
    needed = (
        max((math.log(size) + _OUTGROWN) / invasion.exponent, outlives) if invasion.verdict == "invades" else math.inf
    )
    members = introduce(community, found.end, [mutant], 0.5)[0].members
    cumulative = np.cumsum(weights) / np.sum(weights)
    return Setting(
        members, rules, orbit.rows[:, columns], cumulative, min(needed, horizon), needed <= horizon, outlives
    )


def _batch(study: Study, settings: Sequence[Setting], task: tuple[int, int, int, int]) -> list[int]:
    """How many trials of one batch established, were left open, and ended with the whole species gone."""
    which, batch, batches, trials = task
    setting = settings[which]
    seed = (study.settings.seed, batch)
    community = Community(study, setting.members)
    generator = np.random.default_rng((*seed, 1))
    rng = seeded(*seed, 2)
    crowd = FinitePopulation(community, setting.rules, _FINENESS)
    studied = community.studied
    residents = crowd.span(studied[:-1])
    mutant = crowd.span(studied[-1:])
    both = np.array([*residents, *mutant])
    alone = np.array(mutant)
    stages = study.species_spec.size
    rows = np.searchsorted(setting.cumulative[:-1], (batch + np.sort(generator.random(trials))) / batches)
    classes = residents[0] + np.flatnonzero(community.layout.density[slice(*residents)])
    tally = [0, 0, 0]
    for time, z in ((setting.points[row, 0], setting.points[row, 1:]) for row in rows):
        state = counts_at(community, z, setting.rules.scale, generator)
        clock = crowd.clock(time)
        shares = np.exp(z[classes] - z[classes].max()).cumsum()
        drawn = int(np.searchsorted(shares[:-1], generator.random() * shares[-1]))
        state[mutant[0] : mutant[0] + stages] = 0
        state[mutant[0] + drawn % stages], state[classes[drawn]] = 1, max(state[classes[drawn]] - 1, 0)
        status = crowd.run(state, clock, rng, time + setting.horizon, both)
        if status == OK and not setting.lasting:
            tally[1] += 1
            continue
        if status == EMPTY and not state[classes].any():
            status = crowd.run(state, clock, rng, clock[TIME] + setting.outlives, alone)
            tally[2] += status == EMPTY
        tally[0] += status != EMPTY
    crowd.audit()
    return tally


def with_chances(
    study: Study, found: Sequence[Settled], mutants: Sequence[Strategy], invasions: Sequence[Invasion], size: int,
    turnover: float, trials: int,
) -> tuple[list[Invasion], list[str]]:  # fmt: skip
    """The invasions, each with its chance of establishing; and notes."""
    living = [without_lost(one) for one in found]
    tried = [i for i, one in enumerate(invasions) if found[one.attractor].inhabited]
    settings = [
        _setting(living[invasions[i].attractor], mutants[i // len(found)], invasions[i], size, turnover) for i in tried
    ]
    batches = max(_BATCHES, math.ceil(trials / _LARGEST_BATCH))
    sizes = np.diff(np.arange(batches + 1) * trials // batches)
    tasks = [(which, batch, batches, int(count)) for which in range(len(tried)) for batch, count in enumerate(sizes)]
    tallies = np.reshape(
        map_in_order(study, _batch, (settings,), tasks, "Trials") if tasks else [], (len(tried), batches, 3)
    )
    results = list(invasions)
    notes = []
    for i, tally in zip(tried, tallies, strict=True):
        established, left_open, collapsed = tally.sum(axis=0)
        chance = (established + left_open / 2) / trials
        padded = (established + 1) / (trials + 2)
        error = math.sqrt(padded * (1 - padded) / trials)
        if not living[invasions[i].attractor].sample.repeats:  # Each batch has its own stretch of a finite sample.
            error = max(error, float(np.std(tally[:, 0] / sizes, ddof=1)) / math.sqrt(batches))
        if study.spec.continuous and any(kind.structured for kind in study.spec.species):
            error += _FINENESS * chance
        results[i] = dataclasses.replace(
            invasions[i], establishment=float(chance), establishment_stderr=float(error + left_open / 2 / trials)
        )
        name = invasions[i].mutant + (f" on attractor {invasions[i].attractor}" if len(found) > 1 else "")
        if left_open:
            notes.append(
                f"{left_open} of the {trials:,} trials of {name} were still open at the end. The error covers them."
            )
        if collapsed:
            notes.append(
                f"In {collapsed} of the {trials:,} trials of {name}, the residents died out and the mutant with them. "
                "At this size the population itself is at risk."
            )
    return results, notes
