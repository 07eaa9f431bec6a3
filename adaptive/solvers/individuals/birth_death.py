"""The compiled loop that follows whole numbers of individuals, with births, deaths and mutation.

Individuals of one genotype and stage are alike, so they are counted and not listed: each such group is a class. See
`population` for the state and the clock. This module has the loop, a map's step and a pulse. A flow's step is in
`flow_step`.
"""

import math

from adaptive.compiler.calls import OK, OVERFLOW
from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import Array, IntVector, Matrix, Vector
from adaptive.solvers.individuals.flow_step import flow_step
from adaptive.solvers.individuals.mutation import Heredity, mutate
from adaptive.solvers.individuals.population import (
    CROWDED,
    DUE_PULSE,
    EMPTY,
    MAX_INDIVIDUALS,
    NOVEL,
    PAUSED,
    SEASON_SLACK,
    TIME,
    Habitat,
    count_individuals,
    evaluate_model,
)
from adaptive.solvers.individuals.random import binomial, poisson

__all__ = ["CROWDED", "EMPTY", "NOVEL", "PAUSED", "TIME", "Habitat", "Heredity", "run_births_and_deaths"]

_MAX_STEPS = 20_000
"""The most steps in one call of the loop, which then returns PAUSED so that the user can interrupt the run."""


@loop
def run_births_and_deaths(
    habitat: Habitat, heredity: Heredity, noise: Matrix, first_draw: int, watched: IntVector, until: float,
    clock: Vector, rng: IntVector, state: Vector,
) -> int:  # fmt: skip
    """Advance a finite population's `state` and `clock` towards the time `until`, and return a status.

    noise: the noise in each of a map's steps, or a flow's seasons, from number `first_draw` on, shape (draws, kinds).
    watched: ranges of coordinates, as [first, stop, first, stop, ...], where each `stop` is one past its range's last
        coordinate. The run ends when any of these ranges has no individual left.
    rng: the state of the random number generator of `solvers/individuals/random.py`.

    The status is OK if the run reached `until`. For the other statuses, see `population`.
    """
    mutants = habitat.scratch[5]
    for _ in range(_MAX_STEPS):
        for k in range(0, len(watched), 2):
            if count_individuals(habitat, state, watched[k], watched[k + 1]) == 0:
                return EMPTY
        if clock[TIME] >= until and clock[DUE_PULSE] == 0:
            return OK
        if noise.shape[1]:
            draw = _noise_number(habitat, clock) - first_draw
            if draw >= len(noise):
                return PAUSED
            for i in range(noise.shape[1]):
                habitat.row[habitat.noise_column + i] = noise[draw, i]

        if clock[DUE_PULSE] != 0:
            status = _pulse(habitat, heredity.rate, clock, rng, state, mutants)
        elif habitat.continuous:
            before = clock[TIME]
            status = flow_step(habitat, heredity.rate, until, clock, rng, state, mutants)
            clock[DUE_PULSE] = _pulse_reached(habitat, before, clock[TIME])
        else:
            status = _map_step(habitat, heredity.rate, clock, rng, state, mutants)
        if status == OK and heredity.rate > 0:
            status = mutate(habitat, heredity, clock, rng, state, mutants)
        if status != OK:
            return status
    return PAUSED


def _noise_number(habitat: Habitat, clock: Array) -> int:
    """Return the number of the map's step, or the flow's season, whose noise the next step or pulse meets."""
    if not habitat.continuous:
        return int(clock[TIME])
    season = int(clock[TIME] / habitat.season + SEASON_SLACK)
    ends_last_season = clock[DUE_PULSE] == habitat.season
    return season - 1 if ends_last_season else season


def _map_step(habitat: Habitat, mutation_rate: float, clock: Array, rng: Array, state: Array, mutants: Array) -> int:
    """Replace each class by a Poisson number with the mean that the map gives, advance the clock, and return a status.

    `mutants` receives how many of each class's individuals are new mutants.
    """
    expected = habitat.scratch[0]
    status = evaluate_model(habitat, state, clock[TIME], expected)
    if status != OK:
        return status
    for i in range(len(state)):
        if not habitat.density[i]:
            state[i] = expected[i]
            continue
        if expected[i] > math.log(MAX_INDIVIDUALS / habitat.scale):
            return OVERFLOW
        state[i] = poisson(rng, habitat.scale * math.exp(expected[i]))
        mutants[i] = binomial(rng, state[i], mutation_rate)
    clock[TIME] += 1
    return OK


def _pulse_reached(habitat: Habitat, before: float, now: float) -> float:
    """Return the mark of the pulse that a step from the time `before` to `now` has reached, or 0 if there is none.

    A pulse's mark is its time within the season, or -1 for time 0. A pulse at a season's end is at the same instant as
    one at the next season's time 0, and comes first.
    """
    for mark in habitat.marks[::-1]:
        phase = max(mark, 0.0) / habitat.season
        passed_before = math.floor(before / habitat.season - phase + SEASON_SLACK)
        passed_now = math.floor(now / habitat.season - phase + SEASON_SLACK)
        if passed_now > passed_before:
            return mark  # type: ignore[no-any-return]
    return 0.0


def _pulse(habitat: Habitat, mutation_rate: float, clock: Array, rng: Array, state: Array, mutants: Array) -> int:
    """Apply the pulse that `clock` says is due, and return a status.

    A class that the pulse makes smaller is thinned at random. One that it makes larger gains a Poisson number of
    newborns, and `mutants` receives how many of those are mutants.
    """
    expected = habitat.scratch[0]
    habitat.row[habitat.pulse_column] = clock[DUE_PULSE]
    status = evaluate_model(habitat, state, clock[TIME], expected)
    if status != OK:
        return status
    for i in range(len(state)):
        if not habitat.density[i]:
            state[i] = expected[i]
            continue
        if expected[i] > math.log(MAX_INDIVIDUALS / habitat.scale):
            return OVERFLOW
        gain = habitat.scale * math.exp(expected[i]) - state[i]
        newborns = poisson(rng, gain) if gain > 0 else 0.0
        if gain < 0:
            state[i] = binomial(rng, state[i], 1 + gain / state[i])
        else:
            state[i] += newborns
        mutants[i] = binomial(rng, newborns, mutation_rate)

    habitat.row[habitat.pulse_column] = 0.0
    ended_season = clock[DUE_PULSE] == habitat.season
    has_pulse_at_start = habitat.marks[0] < 0
    clock[DUE_PULSE] = habitat.marks[0] if ended_season and has_pulse_at_start else 0.0
    return OK
