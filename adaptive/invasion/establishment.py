"""The chance that a single mutant establishes in a finite population, from trials with individuals.

In each trial the mutant replaces a resident individual that is drawn from the whole attractor, so it arises more often
at times when residents are many. The mutant's line is the mutant and all its descendants. The mutant has established if
its line outlives the residents. If its exponent is positive, it has also established if its line lasts for so long that
it would have outgrown the population many times over.

With stages, lasting is not enough, since a line can linger in a slow stage, such as a seed bank, and still be lost. The
line's total reproductive value must then also become so high that loss is negligible. Alternatively, it must stay at or
above the value of one individual in the best stage, for as long as the line had to last in the first place.
"""

import dataclasses
import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.compiler.calls import OK
from adaptive.core.arrays import Array
from adaptive.core.limits import checked_count
from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.regroup import introduce, without_lost
from adaptive.ecology.individuals import Demography, FinitePopulation, counts_at, demography
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Member
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order
from adaptive.results.invasions import Invasion
from adaptive.solvers.individuals.birth_death import EMPTY, PAUSED, TIME
from adaptive.solvers.individuals.random import seeded_generator

_DEFAULT_TRIALS = 20_000
"""The default number of trials of one mutant on one attractor. The binomial error is then at most 0.0036."""

_MIN_BATCHES = 16
"""The fewest batches of trials. Each batch is a parallel task, and their scatter gives an estimate of the error."""

_MAX_BATCH_TRIALS = 5000
"""The most trials in one batch, so that a large job is divided into more tasks."""

_FINENESS = 0.02
"""In a flow with stages, the time step as a share of the time that an individual takes to change stage.

The time step biases the chance of establishing. To cover that bias, this share of the chance is added to its error.
"""

_SPARE_E_FOLDS = 10.0
"""The margin, in e-folds of growth, in the time for which an invader's line must last to count as established.

That time is long enough for the mutant's exponent to grow one individual to the population's size times e to this
power.
"""

_MAX_GENERATIONS_PER_INDIVIDUAL = 50
"""In a population of N individuals, a trial is stopped without an outcome after this times N generations.

For comparison, a neutral mutant that fixes takes about 2 N generations.
"""

_OUTLIVING_GENERATIONS = 20
"""The number of generations for which a mutant's line must survive after the residents die out, to outlive them.

On a fluctuating attractor, `_OUTLIVING_PERIODS` periods are added to that time.
"""

_OUTLIVING_PERIODS = 2
"""The number of the attractor's periods that are added to `_OUTLIVING_GENERATIONS`.

They make sure that a line which outlives the residents has also passed the next trough in density.
"""

_SAFE_E_FOLDS = 10.0
"""A line counts as safe from loss once its chance of loss is below e to the power of minus this number.

That chance is about exp(-reproductive value × exponent × generation time).
"""

_MAX_GROWTH_PER_GENERATION = 0.5
"""The cap on exponent × generation time, in the estimate of a line's chance of loss (see `_SAFE_E_FOLDS`).

The cap is needed because even a fast-growing mutant can die before it breeds.
"""

_CHECKS_PER_DURATION = 4
"""The number of times that a line's reproductive value is checked in a time of length `_Experiment.duration`."""

_VALUE_INSTANTS = 4
"""The number of instants of the attractor over which the stages' reproductive values are averaged."""

_VALUE_E_FOLDS = 10.0
"""To measure a stage's reproductive value, its descendants are counted after this many e-folds of growth.

By then, any individuals that merely linger in a slow stage are a negligible part of the count.
"""

_VALUE_FOUNDERS = 1e4
"""The number of mutants that are started in a stage, to measure its reproductive value from their descendants.

More would give a less random count, but would sooner cease to be rare.
"""

_VALUE_POPULATION = 1e13
"""The size of the population in which reproductive values are measured. It is so large that mutants stay rare."""


class _Outcome(enum.IntEnum):
    """How one trial ended. The values are positions in an array of counts."""

    ESTABLISHED = 0
    LOST = 1
    """The mutant's line died out while residents remained."""
    OPEN = 2
    """Both the mutant and the residents were still there when the time ran out."""
    COLLAPSED = 3
    """The residents died out, and the mutant's line did not outlive them."""


class _Experiment(NamedTuple):
    """What all the trials of one mutant on one attractor share.

    members: the resident types and the mutant, which is the last type of its species.
    times, states: the attractor's sampled instants, of shapes (rows,) and (rows, coordinates of `members`).
    cumulative_shares: for each instant, the share of all resident individuals that live at that or an earlier one.
    duration: the time after which a trial is first judged.
    longest_trial: the time after which a trial is stopped without an outcome, which makes it `_Outcome.OPEN`.
    lasting_establishes: whether a mutant that is still there after `duration` can count as established.
    outliving_time: the time by which the mutant's line must survive the residents, if they die out.
    stage_values: each stage's reproductive value, with 1 for the best; None unless the mutant has stages and invades.
    safe_value: the total reproductive value above which a line's chance of loss is negligible.
    """

    members: Sequence[Member]
    demography: Demography
    times: Array
    states: Array
    cumulative_shares: Array
    duration: float
    longest_trial: float
    lasting_establishes: bool
    outliving_time: float
    stage_values: Array | None = None
    safe_value: float = math.inf


class _Batch(NamedTuple):
    """One parallel task, which runs `trials` trials of the experiment with the index `experiment`.

    That experiment is divided into `batches` batches, and `number` is the index of this one.
    """

    experiment: int
    number: int
    batches: int
    trials: int


def trial_count(replicates: object) -> int:
    """Return the number of trials that the user's option `replicates` asks for, which may be None."""
    return checked_count("replicates", _DEFAULT_TRIALS if replicates is None else replicates, _MIN_BATCHES)


def add_establishment_chances(
    study: Study,
    attractors: Sequence[Settled],
    mutants: Sequence[Strategy],
    invasions: Sequence[Invasion],
    size: int,
    turnover: float,
    trials: int,
) -> tuple[list[Invasion], list[str]]:
    """Return the invasions with their chances of establishing filled in, and notes on the trials.

    invasions: ordered by mutant and then by attractor, as `invasions_of` returns them.
    size: the number of individuals at the residents' mean density.
    turnover: in a flow, the rate at which individuals give birth and die when growth is 0.
    """
    living = [without_lost(attractor) for attractor in attractors]
    tried = [i for i, invasion in enumerate(invasions) if attractors[invasion.attractor].inhabited]
    if not tried:
        return list(invasions), []
    experiments = []
    for i in tried:
        mutant = mutants[i // len(attractors)]
        experiments.append(_design_experiment(living[invasions[i].attractor], mutant, invasions[i], size, turnover))

    results = list(invasions)
    notes = []
    for i, counts in zip(tried, _run_experiments(study, experiments, trials), strict=True):
        invasion = invasions[i]
        chance, error = _chance_and_error(study, counts, living[invasion.attractor].sample.repeats)
        results[i] = dataclasses.replace(invasion, establishment=chance, establishment_stderr=error)
        name = invasion.mutant
        if len(attractors) > 1:
            name += f" on attractor {invasion.attractor}"
        notes += _notes_on_trials(name, counts.sum(axis=0))
    return results, notes


def _design_experiment(
    attractor: Settled, mutant: Strategy, invasion: Invasion, size: int, turnover: float
) -> _Experiment:
    """Return the starting states and the stopping rule for the trials of one mutant, whose `invasion` is known."""
    community = attractor.community
    orbit = attractor.sample
    life_history = demography(attractor, size, turnover)

    # The mutant's coordinates follow the last resident type's, and begin as a copy of the first resident type's.
    first_type = community.layout.places[community.studied[0]]
    last_type = community.layout.places[community.studied[-1]]
    coordinates = np.insert(np.arange(community.layout.size), last_type.coordinates.stop, first_type.coordinates)

    individuals = sum(np.exp(community.log_density(orbit.rows, k)) for k in community.studied)
    if orbit.weights is not None:
        individuals = individuals * orbit.weights

    period = 0.0 if attractor.kind == "equilibrium" else attractor.period or attractor.time_scale
    outliving_time = _OUTLIVING_GENERATIONS * life_history.generation + _OUTLIVING_PERIODS * period
    longest_trial = _MAX_GENERATIONS_PER_INDIVIDUAL * size * life_history.generation
    time_to_establish = math.inf
    if invasion.verdict == "invades":
        time_to_establish = max((math.log(size) + _SPARE_E_FOLDS) / invasion.exponent, outliving_time)

    with_mutant, _ = introduce(community, attractor.end, [mutant], 0.5)  # Any share gives the same members.
    experiment = _Experiment(
        members=with_mutant.members,
        demography=life_history,
        times=orbit.rows[:, 0].copy(),
        states=community.layout.state(orbit.rows)[:, coordinates],
        cumulative_shares=np.cumsum(individuals) / np.sum(individuals),
        duration=min(time_to_establish, longest_trial),
        longest_trial=longest_trial,
        lasting_establishes=time_to_establish <= longest_trial,
        outliving_time=outliving_time,
    )
    if not (experiment.lasting_establishes and community.study.species_spec.structured):
        return experiment
    growth_per_generation = min(invasion.exponent * life_history.generation, _MAX_GROWTH_PER_GENERATION)
    return experiment._replace(
        stage_values=_stage_values(community.study, experiment, size, invasion.exponent),
        safe_value=_SAFE_E_FOLDS / growth_per_generation,
    )


def _stage_values(study: Study, experiment: _Experiment, size: int, exponent: float) -> Array:
    """Return the reproductive value of each of the mutant's stages, as a share of the greatest.

    A stage's value is measured by its distant descendants, in a population so large that the mutant stays rare.
    """
    vast = experiment.demography._replace(scale=experiment.demography.scale * _VALUE_POPULATION / size)
    trials = _Trials(study, experiment._replace(demography=vast), seed=(study.settings.seed, 0))
    stages = range(study.species_spec.size)
    quantiles = (np.arange(_VALUE_INSTANTS) + trials.generator.random(_VALUE_INSTANTS)) / _VALUE_INSTANTS
    values = np.zeros(len(stages))
    for row in np.searchsorted(experiment.cumulative_shares[:-1], quantiles):
        descendants = np.array([trials.count_descendants(row, stage, _VALUE_E_FOLDS / exponent) for stage in stages])
        values += descendants / max(descendants.max(), 1.0)
    return values / (values.max() or 1.0)


def _run_experiments(study: Study, experiments: Sequence[_Experiment], trials: int) -> Array:
    """Run `trials` of each experiment in parallel. Return counts, of shape (experiments, batches, outcomes)."""
    batches = max(_MIN_BATCHES, math.ceil(trials / _MAX_BATCH_TRIALS))
    batch_sizes = np.diff(np.arange(batches + 1) * trials // batches).tolist()
    tasks = [
        _Batch(experiment, number, batches, batch_size)
        for experiment in range(len(experiments))
        for number, batch_size in enumerate(batch_sizes)
    ]
    counts = map_in_order(study, _run_batch, (experiments,), tasks, "Trials")
    return np.reshape(counts, (len(experiments), batches, len(_Outcome)))


def _run_batch(study: Study, experiments: Sequence[_Experiment], batch: _Batch) -> list[int]:
    """Run one batch of trials, and return how many had each `_Outcome`.

    The batches are strata: each draws its starting instants from its own stretch of the attractor's sample.
    """
    experiment = experiments[batch.experiment]
    trials = _Trials(study, experiment, seed=(study.settings.seed, batch.number))
    quantiles = (batch.number + np.sort(trials.generator.random(batch.trials))) / batch.batches
    counts = [0] * len(_Outcome)
    for row in np.searchsorted(experiment.cumulative_shares[:-1], quantiles):
        counts[trials.run_one(experiment.times[row], experiment.states[row])] += 1
    trials.population.audit()
    return counts


class _Trials:
    """A finite population in which the trials of one batch are run, one after another.

    `generator` draws the starting states. Births and deaths have a separate stream of random numbers, for the compiled
    loop.
    """

    def __init__(self, study: Study, experiment: _Experiment, seed: tuple[int, int]) -> None:
        self.experiment = experiment
        self.community = Community(study, experiment.members)
        self.generator = np.random.default_rng((*seed, 1))
        self._event_stream = seeded_generator(*seed, 2)
        self.population = FinitePopulation(self.community, experiment.demography, _FINENESS)
        self._stage_count = study.species_spec.size

        residents_start, residents_stop = self.population.span(self.community.studied[:-1])
        self._mutant_start, mutant_stop = self.population.span(self.community.studied[-1:])
        self._mutant_stages = slice(self._mutant_start, self._mutant_start + self._stage_count)
        # A run stops when any group of coordinates that it watches has no individuals left.
        self._watch_both = np.array([residents_start, residents_stop, self._mutant_start, mutant_stop])
        self._watch_mutant = np.array([self._mutant_start, mutant_stop])
        is_density = self.community.layout.density[residents_start:residents_stop]
        self._resident_classes = residents_start + np.flatnonzero(is_density)
        """The coordinates that count resident individuals: each stage of each resident type of the studied species."""

    def run_one(self, time: float, log_state: Array) -> _Outcome:
        """Run one trial, in which the mutant arises at this time and state of the attractor."""
        experiment = self.experiment
        counts = self._counts_with_one_mutant(log_state)
        clock = self.population.clock(time)
        status = self.population.run(counts, clock, self._event_stream, time + experiment.duration, self._watch_both)
        if status == OK and not experiment.lasting_establishes:
            return _Outcome.OPEN
        deadline = time + experiment.longest_trial
        if status == OK:
            status = self._run_until_proven(counts, clock, deadline, self._watch_both, experiment.duration)
        if status == PAUSED:
            return _Outcome.OPEN
        if status != EMPTY:
            return _Outcome.ESTABLISHED
        if counts[self._resident_classes].any():
            return _Outcome.LOST
        until = clock[TIME] + experiment.outliving_time
        status = self.population.run(counts, clock, self._event_stream, until, self._watch_mutant)
        if status == OK:
            status = self._run_until_proven(counts, clock, deadline, self._watch_mutant, probation=0.0)
        if status == PAUSED:
            return _Outcome.OPEN
        return _Outcome.COLLAPSED if status == EMPTY else _Outcome.ESTABLISHED

    def _run_until_proven(self, counts: Array, clock: Array, deadline: float, watched: Array, probation: float) -> int:
        """Go on with a trial until the mutant's line is shown not to be merely lingering in a slow stage.

        That is shown when the line's reproductive value reaches `safe_value`, or has been at least 1 for the time
        `probation`. Return OK then, PAUSED if the `deadline` comes first, or else the status with which the population
        stopped.

        `watched` has the ranges of coordinates whose extinction stops the population.
        """
        experiment = self.experiment
        if experiment.stage_values is None:
            return OK
        start = clock[TIME]
        active_since = math.inf
        while True:
            now = clock[TIME]
            value = experiment.stage_values @ counts[self._mutant_stages]
            interval = experiment.duration / _CHECKS_PER_DURATION
            if value >= 1:
                active_since = min(active_since, now)
            else:  # A line may linger for very long, so it is checked ever less often.
                active_since = math.inf
                interval = max(interval, (now - start) / _CHECKS_PER_DURATION)
            if value >= experiment.safe_value or now - active_since >= probation:
                return OK
            if now >= deadline:
                return PAUSED
            status = self.population.run(counts, clock, self._event_stream, now + interval, watched)
            if status != OK:
                return status

    def count_descendants(self, row: int, stage: int, duration: float) -> float:
        """Return the size, after `duration`, of a line of `_VALUE_FOUNDERS` mutants that start in one stage and row."""
        counts = self._counts_with_one_mutant(self.experiment.states[row])
        counts[self._mutant_stages] = 0
        counts[self._mutant_start + stage] = _VALUE_FOUNDERS
        time = self.experiment.times[row]
        clock = self.population.clock(time)
        self.population.run(counts, clock, self._event_stream, time + duration, self._watch_mutant)
        return float(counts[self._mutant_stages].sum())

    def _counts_with_one_mutant(self, log_state: Array) -> Array:
        """Return the state in whole individuals, with one random resident replaced by a mutant in the same stage."""
        counts = counts_at(self.community, log_state, self.experiment.demography.scale, self.generator)
        log_densities = log_state[self._resident_classes]
        cumulative = np.exp(log_densities - log_densities.max()).cumsum()
        drawn = int(np.searchsorted(cumulative[:-1], self.generator.random() * cumulative[-1]))
        replaced_class = self._resident_classes[drawn]
        counts[replaced_class] = max(counts[replaced_class] - 1, 0)
        counts[self._mutant_stages] = 0
        counts[self._mutant_start + drawn % self._stage_count] = 1
        return counts


def _chance_and_error(study: Study, counts: Array, orbit_repeats: bool) -> tuple[float, float]:
    """Return the chance of establishing and its error, from `counts` of shape (batches, outcomes).

    A trial that ran out of time counts as half a success, and adds half a success to the error too.
    """
    trials = int(counts.sum())
    established = counts[:, _Outcome.ESTABLISHED]
    left_open = counts[:, _Outcome.OPEN].sum()
    chance = (established.sum() + left_open / 2) / trials

    smoothed_chance = (established.sum() + 1) / (trials + 2)  # This keeps the binomial error above 0.
    error = math.sqrt(smoothed_chance * (1 - smoothed_chance) / trials)
    if not orbit_repeats:  # The sample of the attractor has an error too, which shows in the scatter of the batches.
        batch_chances = established / counts.sum(axis=1)
        error = max(error, float(np.std(batch_chances, ddof=1)) / math.sqrt(len(counts)))
    if study.spec.continuous and any(species_spec.structured for species_spec in study.spec.species):
        error += _FINENESS * chance
    return float(chance), float(error + left_open / 2 / trials)


def _notes_on_trials(name: str, counts: Array) -> list[str]:
    """Return notes on any trials of the mutant called `name` that ran out of time, or in which everything died out.

    `counts` has the number of trials with each `_Outcome`.
    """
    trials = int(counts.sum())
    left_open = counts[_Outcome.OPEN]
    collapsed = counts[_Outcome.COLLAPSED]
    notes = []
    if left_open:
        notes.append(
            f"{left_open} of the {trials:,} trials of {name} were still open at the end. The error covers them."
        )
    if collapsed:
        notes.append(
            f"In {collapsed} of the {trials:,} trials of {name}, the residents died out and the mutant with them. "
            "At this size the population itself is at risk."
        )
    return notes
