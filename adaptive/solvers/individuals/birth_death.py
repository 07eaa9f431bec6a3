"""The compiled loop that follows whole numbers of individuals, with births, deaths and mutation.

Individuals of one genotype and stage are alike, so they are counted and not listed. In a map each leaves a Poisson
number in each stage. In a flow the rates are held at their values in the middle of a short step, over which the
births and deaths of each class are drawn from their exact distribution (Kendall 1948).
"""

import math
from typing import NamedTuple

from adaptive.compiler.calls import FAULT, OK, OVERFLOW, grow_lineages, step
from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import Array, Flags, Matrix, Stack, Vector, Wholes
from adaptive.core.constants import ABSENT
from adaptive.solvers.individuals.random import binomial, negative_binomial, normal, poisson
from adaptive.solvers.ode.step_control import first_after

PAUSED, EMPTY, CROWDED = range(10, 13)
"""More statuses: it needs noise or new genotypes, or has run long; a watched group is gone; too many are new."""

TIME, STEP, NOVEL, DUE = range(4)
"""The entries of a clock: the time; the step to try next; how many rows of `novel` are filled; and the mark of a
pulse that has been reached and is yet to happen, or 0."""

_MOST_INDIVIDUALS = 1e15
_MOST_STEPS = 20_000

# In half a step, a rate may change by this share of the fastest; within these limits on its effect on a logarithm.
_SHARE = 0.2
_LEAST_CHANGE = 1e-4
_MOST_CHANGE = 5e-3


class Habitat(NamedTuple):
    """A community, for counting. Its state has individuals where `density` is set, and coordinates elsewhere.

    scale: the individuals in one unit of density. units: the size of each coordinate that is no density.
    longest, fineness: a flow's step is at most `longest`, and `fineness` over the fastest rate between stages.
    breaks: the times within a season at which the forcing jumps, and then the season's end.
    pulse_column, marks: the column that marks a pulse's row, and what does for each pulse.
    firsts, stages, species, action_columns: by type. `firsts` also has the end of the last type's coordinates.
    growers, action_counts: by species. A grower is 0 unless that species is a flow with stages.
    """

    stepper: int
    continuous: bool
    scale: float
    turnover: float
    longest: float
    fineness: float
    season: float
    noise_column: int
    breaks: Vector
    pulse_column: int
    marks: Vector
    density: Flags
    units: Vector
    firsts: Wholes
    stages: Wholes
    species: Wholes
    action_columns: Wholes
    growers: Wholes
    action_counts: Wholes
    row: Vector
    room: Matrix
    actions: Matrix
    lineages: Matrix


class Heredity(NamedTuple):
    """Each genotype is a row of `genes`: its founder's number, and then its traits as whole steps from the founder's.

    rate: the chance that a birth mutates. factors: by species, what turns normal numbers into steps.
    lowest, highest: the steps allowed, by founder. novel: room for new genotypes, as genes, parent, stage and count.
    """

    rate: float
    genes: Matrix
    factors: Stack
    lowest: Matrix
    highest: Matrix
    novel: Matrix
    room: Matrix


@loop
def live(
    habitat: Habitat, heredity: Heredity, noise: Matrix, first_noise: int, watched: Wholes, until: float,
    clock: Vector, rng: Wholes, state: Vector,
) -> int:  # fmt: skip
    """Advance `state` towards `until`. `watched` has the first and the end of each range of coordinates to watch."""
    for _ in range(_MOST_STEPS):
        for w in range(0, len(watched), 2):
            if _total(habitat, state, watched[w], watched[w + 1]) == 0:
                return EMPTY
        if clock[TIME] >= until and clock[DUE] == 0:
            return OK
        if noise.shape[1]:
            draw = int(clock[TIME] / habitat.season + 1e-9 if habitat.continuous else clock[TIME]) - first_noise
            draw -= clock[DUE] == habitat.season and habitat.continuous  # That pulse ends the season before.
            if draw >= len(noise):
                return PAUSED
            for i in range(noise.shape[1]):
                habitat.row[habitat.noise_column + i] = noise[draw, i]
        mutants = habitat.room[5]
        if clock[DUE] != 0:
            status = _pulse(habitat, heredity.rate, clock, rng, state, mutants)
        elif habitat.continuous:
            before = clock[TIME]
            status = _flow_step(habitat, heredity.rate, until, clock, rng, state, mutants)
            clock[DUE] = _reached(habitat, before, clock[TIME])
        else:
            status = _map_step(habitat, heredity.rate, clock, rng, state, mutants)
        if status == OK and heredity.rate > 0:
            status = _mutate(habitat, heredity, clock, rng, state, mutants)
        if status != OK:
            return status
    return PAUSED


def _total(habitat: Habitat, state: Array, first: int, end: int) -> float:
    total = 0.0
    for i in range(first, end):
        total += state[i] if habitat.density[i] else 0.0
    return total


def _respond(habitat: Habitat, state: Array, time: float, out: Array) -> int:
    row = habitat.row
    row[0] = time
    for i in range(len(state)):
        row[1 + i] = state[i]
        if habitat.density[i]:
            if state[i] > _MOST_INDIVIDUALS:
                return OVERFLOW
            row[1 + i] = math.log(state[i] / habitat.scale) if state[i] > 0 else ABSENT
    return OK if step(habitat.stepper, row, out) == OK else FAULT


def _map_step(habitat: Habitat, rate: float, clock: Array, rng: Array, state: Array, mutants: Array) -> int:
    out = habitat.room[0]
    status = _respond(habitat, state, clock[TIME], out)
    for i in range(len(state) if status == OK else 0):
        if not habitat.density[i]:
            state[i] = out[i]
        elif out[i] > math.log(_MOST_INDIVIDUALS / habitat.scale):
            return OVERFLOW
        else:
            state[i] = poisson(rng, habitat.scale * math.exp(out[i]))
            mutants[i] = binomial(rng, state[i], rate)
    clock[TIME] += status == OK
    return status


def _reached(habitat: Habitat, before: float, now: float) -> float:
    """The mark of the pulse that a step has come to, or 0. That of a season's end comes before that of time 0."""
    for mark in habitat.marks[::-1]:
        phase = max(mark, 0.0) / habitat.season
        if math.floor(now / habitat.season - phase + 1e-9) > math.floor(before / habitat.season - phase + 1e-9):
            return mark  # type: ignore[no-any-return]
    return 0.0


def _pulse(habitat: Habitat, rate: float, clock: Array, rng: Array, state: Array, mutants: Array) -> int:
    """A class that a pulse makes smaller is thinned at random. One that it makes larger gains a Poisson number."""
    out = habitat.room[0]
    habitat.row[habitat.pulse_column] = clock[DUE]
    status = _respond(habitat, state, clock[TIME], out)
    for i in range(len(state) if status == OK else 0):
        if not habitat.density[i]:
            state[i] = out[i]
            continue
        if out[i] > math.log(_MOST_INDIVIDUALS / habitat.scale):
            return OVERFLOW
        gain = habitat.scale * math.exp(out[i]) - state[i]
        born = poisson(rng, gain) if gain > 0 else 0.0
        state[i] = binomial(rng, state[i], 1 + gain / state[i]) if gain < 0 else state[i] + born
        mutants[i] = binomial(rng, born, rate)
    if status == OK:
        follows = clock[DUE] == habitat.season and habitat.marks[0] < 0  # One at time 0 comes straight after.
        habitat.row[habitat.pulse_column] = 0.0
        clock[DUE] = habitat.marks[0] if follows else 0.0
    return status


def _rates(habitat: Habitat, state: Array, time: float, own: Array, inflow: Array) -> tuple[int, float]:
    """Each class's own rate of growth, and its inflow from other stages. Returns a status and their fastest rate."""
    status = _respond(habitat, state, time, own)
    fastest = 0.0
    k = 0
    for i in range(len(state)):
        inflow[i] = 0.0
    while status == OK and k < len(habitat.species):
        end = k
        while end < len(habitat.species) and habitat.species[end] == habitat.species[k]:
            end += 1
        if habitat.growers[habitat.species[k]]:
            rate = _between_stages(habitat, state, k, end, own, inflow)
            status = FAULT if math.isnan(rate) else OK
            fastest = max(fastest, rate)
        k = end
    return status, fastest


def _between_stages(habitat: Habitat, state: Array, first: int, end: int, own: Array, inflow: Array) -> float:
    """Read one species' matrices column by column, by growing lineages that are all in one stage."""
    species = habitat.species[first]
    stages = habitat.stages[first]
    count = habitat.actions.shape[1]
    given = habitat.lineages[0]
    out = habitat.lineages[1]
    fastest = 0.0
    for j in range(count):
        k = min(first + j, end - 1)
        for a in range(habitat.action_counts[species]):
            habitat.actions[a, j] = habitat.row[habitat.action_columns[k] + a]
        for i in range(habitat.firsts[k + 1] - habitat.firsts[k]):
            given[(1 + i) * count + j] = state[habitat.firsts[k] + i] if i >= stages else 0.0
    for stage in range(stages):
        for j in range(count):
            given[(1 + stage) * count + j] = 1.0
        grow_lineages(habitat.growers[species], habitat.row, habitat.actions, given, out)
        for j in range(count):
            given[(1 + stage) * count + j] = 0.0
        for j in range(end - first):
            start = habitat.firsts[first + j]
            diagonal = out[(1 + stage) * count + j] + out[j]
            here = state[start + stage]
            if math.isnan(diagonal) and here > 0:
                return math.nan
            own[start + stage] = 0.0 if math.isnan(diagonal) else diagonal
            for i in range(stages if here > 0 else 0):
                inflow[start + i] += here * out[(1 + i) * count + j] if i != stage else 0.0
            if here > 0:
                fastest = max(fastest, max(abs(diagonal), out[j] - diagonal))
    return fastest


def _exposure(rate: float, dt: float) -> float:
    """The integral of exp(rate × t) over a step."""
    return math.expm1(rate * dt) / rate if abs(rate * dt) > 1e-12 else dt


def _room_until(habitat: Habitat, time: float, until: float) -> float:
    """The end of the longest step allowed."""
    end = min(until, time + habitat.longest)
    if habitat.season > 0:
        start = math.floor(time / habitat.season + 1e-9) * habitat.season
        later = first_after(time + 1e-9 * habitat.season, start, habitat.breaks)
        end = min(end, start + habitat.breaks[min(later, len(habitat.breaks) - 1)])
    return end


def _flow_step(
    habitat: Habitat, rate: float, until: float, clock: Array, rng: Array, state: Array, mutants: Array
) -> int:
    room = habitat.room
    time = clock[TIME]
    first_own = room[0]
    first_inflow = room[1]
    own = room[2]
    inflow = room[3]
    middle = room[4]
    status, fastest = _rates(habitat, state, time + 1e-9 * habitat.season, first_own, first_inflow)
    end = _room_until(habitat, time, until)
    dt = clock[STEP]
    while status == OK:  # The step is chosen before any number is drawn, so that choosing it biases nothing.
        wanted = min(dt, habitat.fineness / max(fastest, 1e-300))
        dt = min(wanted, end - time)
        speed = 0.0
        change = 0.0
        for i in range(len(state)):
            middle[i] = state[i] + first_own[i] * dt / 2
            if habitat.density[i]:
                middle[i] = state[i] + (first_own[i] * state[i] + first_inflow[i]) * _exposure(first_own[i], dt / 2)
        sound = _rates(habitat, middle, time + dt / 2, own, inflow)[0] == OK
        for i in range(len(state)):
            if state[i] > 0 or not habitat.density[i]:
                speed = max(speed, abs(first_own[i]) / habitat.units[i])
                change = max(change, abs(own[i] - first_own[i]) / habitat.units[i])
        allowed = min(max(_SHARE * speed * dt, _LEAST_CHANGE), _MOST_CHANGE)
        if sound and change * dt <= allowed and speed * dt < 2:
            clock[STEP] = wanted * (1.3 if change * dt < allowed / 2 and dt == wanted else 1.0)
            break
        dt /= 2
        status = OK if time + dt > time else FAULT
    for i in range(len(state) if status == OK else 0):
        if not habitat.density[i]:
            state[i] += own[i] * dt
            continue
        births = habitat.turnover + max(own[i], 0.0)
        deaths = habitat.turnover + max(-own[i], 0.0)
        exposure = _exposure(own[i], dt)
        lines = binomial(rng, state[i], 1 - deaths * exposure / (1 + births * exposure))
        natives = lines + negative_binomial(rng, lines, births * exposure / (1 + births * exposure))
        arrivals = poisson(rng, inflow[i] * exposure)
        state[i] = natives + arrivals
        mutants[i] = binomial(rng, natives, -math.expm1(-rate * births * dt)) + binomial(rng, arrivals, rate)
    if status == OK:
        clock[TIME] = end if dt == end - time else time + dt
    return status


def _find(table: Array, rows: int, gene: Array, width: int) -> int:
    for k in range(rows):
        same = True
        for t in range(width - 1, -1, -1):
            if table[k, t] != gene[t]:
                same = False
                break
        if same:
            return k
    return -1


def _mutate(habitat: Habitat, heredity: Heredity, clock: Array, rng: Array, state: Array, mutants: Array) -> int:
    """Move each mutant to its genotype, or to `novel` if the community has none such."""
    genes = heredity.genes
    novel = heredity.novel
    gene = heredity.room[0]
    draws = heredity.room[1]
    width = genes.shape[1]
    for k in range(len(genes)):
        founder = int(genes[k, 0])
        factors = heredity.factors[habitat.species[k]]
        start = habitat.firsts[k]
        for stage in range(habitat.stages[k]):
            for _ in range(int(mutants[start + stage])):
                gene[0] = founder
                gene[width] = k
                gene[width + 1] = stage
                for t in range(width - 1):
                    draws[t] = normal(rng)
                    move = 0.0
                    for u in range(t + 1):
                        move += factors[t, u] * draws[u]
                    moved = genes[k, 1 + t] + math.floor(move + 0.5)
                    gene[1 + t] = min(max(moved, heredity.lowest[founder, t]), heredity.highest[founder, t])
                state[start + stage] -= 1
                known = _find(genes, len(genes), gene, width)
                if known >= 0:
                    _join(habitat, state, k, known, stage)
                    continue
                place = _find(novel, int(clock[NOVEL]), gene, width + 2)
                if place < 0:
                    place = int(clock[NOVEL])
                    if place == len(novel):
                        return CROWDED
                    clock[NOVEL] += 1
                    for t in range(width + 3):
                        novel[place, t] = gene[t] if t < width + 2 else 0.0
                novel[place, width + 2] += 1
    return PAUSED if clock[NOVEL] else OK


def _join(habitat: Habitat, state: Array, parent: int, k: int, stage: int) -> None:
    """Add one to a genotype. If it had died out, it takes up its parent's carried states."""
    start = habitat.firsts[k]
    end = habitat.firsts[k + 1]
    if start + habitat.stages[k] < end and _total(habitat, state, start, end) == 0:
        for i in range(habitat.stages[k], end - start):
            state[start + i] = state[habitat.firsts[parent] + i]
    state[start + stage] += 1
