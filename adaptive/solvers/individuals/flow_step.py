"""One step of a finite population in continuous time. For its state and clock, see `population`.

A class is the individuals of one genotype in one stage. The rates are held at their values in the middle of a short
step. The births and deaths of each class over the step are then drawn from the exact distribution of the linear
birth-death process (Kendall 1948).

Two vectors, each of shape (coordinates,), describe the rates:

growth: for a class, its growth per individual, which with stages is the diagonal entry of the species' matrix. For
    any other coordinate, its rate of change.
inflow: for a class, the individuals that it gains from other stages in a unit of time.

A step's **drift** is the most that any entry of `growth` changes in the first half of the step, times its length.
"""

import math

from adaptive.compiler.calls import FAULT, OK, grow_lineages
from adaptive.compiler.translate.decorators import inline
from adaptive.core.arrays import Array
from adaptive.core.constants import TINY
from adaptive.solvers.individuals.population import NEXT_STEP, SEASON_SLACK, TIME, Habitat, evaluate_model
from adaptive.solvers.individuals.random import binomial, negative_binomial, poisson
from adaptive.solvers.ode.step_control import first_phase_after

_DRIFT_SHARE = 0.2
"""The drift that a step is allowed, as a share of the most that any coordinate changes in it."""

_MIN_ALLOWED_DRIFT = 1e-4
"""The drift, in log density, that is always allowed. Without it, steps near an equilibrium would be short."""

_MAX_ALLOWED_DRIFT = 5e-3
"""The most drift, in log density, that is ever allowed."""

_MAX_CHANGE = 2.0
"""A step must change each log density by less than this, at its starting rate."""

_STEP_GROWTH = 1.3
"""The factor by which the next step is lengthened, after one with less than half of the allowed drift."""

_NEGLIGIBLE_EXPONENT = 1e-12
"""If a rate times a step's length is at most this in magnitude, growth within the step is ignored."""


def flow_step(
    habitat: Habitat, mutation_rate: float, until: float, clock: Array, rng: Array, state: Array, mutants: Array
) -> int:
    """Advance a flow's `state` and `clock` by one step that ends no later than `until`, and return a status.

    `mutants` receives how many of each class's individuals are new mutants, shape (coordinates,).
    """
    time = clock[TIME]
    latest = _latest_end(habitat, time, until)
    growth = habitat.scratch[2]
    inflow = habitat.scratch[3]
    status, dt = _choose_step(habitat, state, clock, latest, growth, inflow)
    if status != OK:
        return status

    for i in range(len(state)):
        if not habitat.density[i]:
            state[i] += growth[i] * dt
            continue
        birth_rate = habitat.turnover + max(growth[i], 0.0)
        death_rate = habitat.turnover + max(-growth[i], 0.0)
        exposure = _exposure(growth[i], dt)
        # Each individual's line dies out within the step, or else has 1 plus a geometric number of members.
        extinction_chance = death_rate * exposure / (1 + birth_rate * exposure)
        geometric_chance = birth_rate * exposure / (1 + birth_rate * exposure)
        lines = binomial(rng, state[i], 1 - extinction_chance)
        descendants = lines + negative_binomial(rng, lines, geometric_chance)
        arrivals = poisson(rng, inflow[i] * exposure)
        state[i] = descendants + arrivals
        mutation_chance = -math.expm1(-mutation_rate * birth_rate * dt)
        mutants[i] = binomial(rng, descendants, mutation_chance) + binomial(rng, arrivals, mutation_rate)
    clock[TIME] = latest if dt == latest - time else time + dt
    return OK


def _latest_end(habitat: Habitat, time: float, until: float) -> float:
    """Return the latest time at which a step from `time` may end.

    That is the earliest of `until`, the next jump of the forcing or end of a season, and `time + habitat.longest`.
    """
    end = min(until, time + habitat.longest)
    if habitat.season > 0:
        season_start = math.floor(time / habitat.season + SEASON_SLACK) * habitat.season
        k = first_phase_after(time + SEASON_SLACK * habitat.season, season_start, habitat.breaks)
        end = min(end, season_start + habitat.breaks[min(k, len(habitat.breaks) - 1)])
    return end


@inline
def _choose_step(
    habitat: Habitat, state: Array, clock: Array, latest: float, growth: Array, inflow: Array
) -> tuple[int, float]:
    """Return a status and the length of the next step, and write the `growth` and `inflow` in the middle of that step.

    The step ends no later than the time `latest`, and is halved until the rates change little within it. No random
    number is drawn, so the choice biases nothing. `clock[NEXT_STEP]` is updated.
    """
    time = clock[TIME]
    start_growth = habitat.scratch[0]
    start_inflow = habitat.scratch[1]
    middle = habitat.scratch[4]
    just_after = time + SEASON_SLACK * habitat.season  # On the right side of any jump of the forcing.
    status, fastest_stage_rate = _write_rates(habitat, state, just_after, start_growth, start_inflow)
    if status != OK:
        return status, 0.0

    dt = clock[NEXT_STEP]
    while True:
        wanted = min(dt, habitat.fineness / max(fastest_stage_rate, TINY))
        dt = min(wanted, latest - time)
        for i in range(len(state)):
            if habitat.density[i]:
                net_gain = start_growth[i] * state[i] + start_inflow[i]
                middle[i] = state[i] + net_gain * _exposure(start_growth[i], dt / 2)
            else:
                middle[i] = state[i] + start_growth[i] * dt / 2
        middle_status, _ = _write_rates(habitat, middle, time + dt / 2, growth, inflow)

        speed = 0.0
        rate_change = 0.0
        for i in range(len(state)):
            if state[i] > 0 or not habitat.density[i]:
                speed = max(speed, abs(start_growth[i]) / habitat.units[i])
                rate_change = max(rate_change, abs(growth[i] - start_growth[i]) / habitat.units[i])
        drift = rate_change * dt
        allowed = min(max(_DRIFT_SHARE * speed * dt, _MIN_ALLOWED_DRIFT), _MAX_ALLOWED_DRIFT)
        if middle_status == OK and drift <= allowed and speed * dt < _MAX_CHANGE:
            may_grow = drift < allowed / 2 and dt == wanted
            clock[NEXT_STEP] = wanted * _STEP_GROWTH if may_grow else wanted
            return OK, dt
        dt /= 2
        if not time + dt > time:
            return FAULT, 0.0


def _exposure(rate: float, dt: float) -> float:
    """Return the integral of exp(`rate` × t) from 0 to `dt`."""
    return math.expm1(rate * dt) / rate if abs(rate * dt) > _NEGLIGIBLE_EXPONENT else dt


def _write_rates(habitat: Habitat, state: Array, time: float, growth: Array, inflow: Array) -> tuple[int, float]:
    """Write the `growth` and `inflow` at `state`. Returns a status, and the fastest rate in any matrix of stages."""
    status = evaluate_model(habitat, state, time, growth)
    if status != OK:
        return status, 0.0
    for i in range(len(state)):
        inflow[i] = 0.0
    fastest = 0.0
    type_count = len(habitat.species)
    first = 0
    while first < type_count:
        species = habitat.species[first]
        stop = first + 1
        while stop < type_count and habitat.species[stop] == species:
            stop += 1
        if habitat.growers[species]:
            rate = _write_stage_rates(habitat, state, first, stop, growth, inflow)
            if math.isnan(rate):
                return FAULT, 0.0
            fastest = max(fastest, rate)
        first = stop
    return OK, fastest


def _write_stage_rates(habitat: Habitat, state: Array, first: int, stop: int, growth: Array, inflow: Array) -> float:
    """Write the `growth` and `inflow` of the types from `first` up to `stop`, which are one species with stages.

    A column of a type's matrix is found by growing a lineage that is wholly in that stage. Returns the fastest rate
    among the classes that have individuals: a diagonal entry, or the sum of the rest of its column. That is NaN if the
    model fails for such a class.
    """
    grower = habitat.growers[habitat.species[first]]
    stages = habitat.stages[first]
    # Each of these is a flattened array with `width` columns: a row for size or growth, and then one for each stage.
    width = habitat.actions.shape[1]
    lineages = habitat.lineages[0]
    out = habitat.lineages[1]
    _load_lineages(habitat, state, first, stop)
    fastest = 0.0
    for stage in range(stages):
        for j in range(width):
            lineages[(1 + stage) * width + j] = 1.0
        grow_lineages(grower, habitat.row, habitat.actions, lineages, out)
        for j in range(width):
            lineages[(1 + stage) * width + j] = 0.0

        for j in range(stop - first):
            start = habitat.firsts[first + j]
            individuals = state[start + stage]
            column_sum = out[j]
            diagonal = out[(1 + stage) * width + j] + column_sum
            growth[start + stage] = 0.0 if math.isnan(diagonal) else diagonal
            if individuals > 0:
                if math.isnan(diagonal):
                    return math.nan
                for i in range(stages):
                    if i != stage:
                        inflow[start + i] += individuals * out[(1 + i) * width + j]
                fastest = max(fastest, max(abs(diagonal), column_sum - diagonal))
    return fastest


@inline
def _load_lineages(habitat: Habitat, state: Array, first: int, stop: int) -> None:
    """Give a column of `habitat.actions` and `habitat.lineages[0]` to each type from `first` up to `stop`.

    The column gets the type's actions and carried states, and a share of 0 in every stage. Spare columns repeat the
    last type.
    """
    action_count = habitat.action_counts[habitat.species[first]]
    stages = habitat.stages[first]
    width = habitat.actions.shape[1]
    for j in range(width):
        k = min(first + j, stop - 1)
        for a in range(action_count):
            habitat.actions[a, j] = habitat.row[habitat.action_columns[k] + a]
        start = habitat.firsts[k]
        for i in range(habitat.firsts[k + 1] - start):
            habitat.lineages[0, (1 + i) * width + j] = state[start + i] if i >= stages else 0.0
