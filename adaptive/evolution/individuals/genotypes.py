"""One replicate of evolution among individuals, which is run for one stretch of time after another.

The compiled loop counts the individuals of a community whose types are genotypes. It returns to Python whenever a
mutation gives a genotype that the community lacks.

A founder is one of the resident types at the start. A census is an array with a row for each living genotype: its
founder's number, its count and its traits.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from adaptive.compiler.calls import OK, OVERFLOW
from adaptive.core.arrays import Array
from adaptive.core.errors import InputError
from adaptive.core.limits import LIMITS
from adaptive.ecology.individuals import Demography, FinitePopulation, counts_at
from adaptive.ecology.setup.community import Community, Member
from adaptive.ecology.setup.study import Study
from adaptive.evolution.individuals.lattice import Genotype, Lattice
from adaptive.invasion.traits import Trait
from adaptive.solvers.individuals.birth_death import CROWDED, EMPTY, NOVEL, PAUSED, TIME, Heredity
from adaptive.solvers.individuals.random import seeded_generator

_FINENESS = 0.1
"""A flow's longest step, as a fraction of the mean time that the fastest change of stage takes.

A shorter step is more exact, and slower.
"""

_MAX_EXTINCT_KEPT = 16
"""Extinct genotypes stay in the community, in case they recur, until there are too many.

They are dropped when their number exceeds both this and half the number of living genotypes.
"""

_ENDINGS = {OK: "", EMPTY: "extinct", OVERFLOW: "unbounded"}
"""How a replicate has ended, for each status of the compiled loop."""

FOUNDER_COLUMN = 0
"""The column of a census that has the founder's number. A census has a row for each living genotype."""

COUNT_COLUMN = 1
"""The column of a census that has the number of individuals."""

FIRST_TRAIT_COLUMN = 2
"""The column of a census that has the first evolving trait. The other evolving traits follow it."""


class Design(NamedTuple):
    """What all replicates share.

    founders: the resident types at the start. start: the coordinates of their community at the start.
    traits: the traits that evolve. mutation_rate: the chance that a birth mutates.
    """

    founders: Sequence[Member]
    traits: Sequence[Trait]
    start: Array
    demography: Demography
    mutation_rate: float


class SavedReplicate(TypedDict):
    """All that a `Replicate` needs to resume.

    genotypes: a row for each genotype.
    state, clock, rng: the attributes of `Replicate` that have these names.
    """

    genotypes: Array
    state: Array
    clock: Array
    rng: Array


class Stretch(TypedDict):
    """What one replicate did over a stretch of time.

    censuses: one for each of the requested times that the replicate reached.
    ending: "extinct" or "unbounded" if it has ended, or else "". time: the time that it reached.
    """

    censuses: list[Array]
    ending: str
    time: float
    saved: SavedReplicate


class Replicate:
    """A finite population, which goes on from `saved` or else starts afresh. Its `number` seeds its random numbers.

    state: the community's coordinates, with whole numbers of individuals in place of densities.
    clock, rng: the arrays in which the compiled loop keeps its time and its random generator.
    """

    def __init__(self, study: Study, design: Design, number: int, saved: SavedReplicate | None) -> None:
        self._study = study.with_stream(number)
        self._design = design
        self._lattice = Lattice(design.founders, design.traits)
        self._members: dict[Genotype, Member] = {}
        width = 1 + len(design.traits)
        # The compiled loop writes a row for each new mutant: its genotype, parent, stage and count.
        self._new_mutants = np.zeros((LIMITS["coexisting types"], width + 3))
        self._scratch = np.zeros((2, width + 2))
        if saved:
            self._set_genotypes([tuple(row) for row in saved["genotypes"].tolist()])
            self.state = saved["state"].copy()
            self.clock = saved["clock"].copy()
            self.rng = saved["rng"].copy()
        else:
            no_steps = [0.0] * len(design.traits)
            self._set_genotypes([(float(founder), *no_steps) for founder in range(len(design.founders))])
            rounding_rng = np.random.default_rng((study.settings.seed, number, 1))
            self.state = counts_at(self.population.community, design.start, design.demography.scale, rounding_rng)
            self.clock = self.population.clock(0.0)
            self.rng = seeded_generator(study.settings.seed, number, 2)

    def advance(self, until: float) -> str:
        """Run on to the time `until`. Return "extinct" or "unbounded" if the run ends so before then, or else ""."""
        while True:
            status = self.population.run(self.state, self.clock, self.rng, until, self._watched, self._heredity)
            if status != PAUSED:
                break
            self._admit_new_mutants()
        if status == CROWDED:
            raise _too_many_genotypes()
        return _ENDINGS[status]

    def census(self) -> Array:
        """Return a row for each living genotype, with its founder's number, its count and its traits."""
        counts = self.population.totals(self.state)
        rows = self._genotype_rows
        return np.column_stack([rows[:, 0], counts, self._lattice.trait_values(rows)])[counts > 0]

    def save(self) -> SavedReplicate:
        return SavedReplicate(genotypes=self._genotype_rows, state=self.state, clock=self.clock, rng=self.rng)

    def _set_genotypes(self, genotypes: list[Genotype]) -> None:
        """Make the population whose types are `genotypes`, which must be sorted.

        Strategies that were already made are reused.
        """
        if len(genotypes) > LIMITS["coexisting types"]:
            raise _too_many_genotypes()
        lattice = self._lattice
        rows = np.array(genotypes)
        members = {}
        for genotype, values in zip(genotypes, lattice.trait_values(rows), strict=True):
            if genotype in self._members:
                members[genotype] = self._members[genotype]
            else:
                founder = int(genotype[0])
                members[genotype] = Member(lattice.founders[founder].species, lattice.strategy(founder, values))
        self._members = members
        self._genotype_rows = rows
        community = Community(self._study, list(members.values()))
        self.population = FinitePopulation(community, self._design.demography, _FINENESS)
        self._heredity = Heredity(
            self._design.mutation_rate,
            rows,
            lattice.mutation_factors,
            lattice.lowest,
            lattice.highest,
            self._new_mutants,
            self._scratch,
        )
        self._watched = np.array(self.population.span(community.studied))  # The run ends when these are gone.

    def _admit_new_mutants(self) -> None:
        """Add the genotypes that have just arisen to the population, and drop the extinct ones if they are many."""
        habitat = self.population.habitat
        edges = habitat.firsts.tolist()
        type_states = [self.state[first:end] for first, end in itertools.pairwise(edges)]
        variables = self.state[edges[-1] :]
        entries = zip(self._members, type_states, self._types_to_keep(), strict=True)
        states = {genotype: type_state for genotype, type_state, is_kept in entries if is_kept}

        width = self._genotype_rows.shape[1]
        for row in self._new_mutants[: int(self.clock[NOVEL])].tolist():
            genotype = tuple(row[:width])
            parent, stage, count = map(int, row[width:])
            if genotype not in states:  # It takes its parent's carried states, and has no individuals yet.
                states[genotype] = type_states[parent].copy()
                states[genotype][: habitat.stages[parent]] = 0
            states[genotype][stage] += count
        self.clock[NOVEL] = 0

        genotypes = sorted(states)
        self.state = np.concatenate([*(states[genotype] for genotype in genotypes), variables])
        self._set_genotypes(genotypes)

    def _types_to_keep(self) -> list[bool]:
        """Return, for each type, whether it stays in the community. Every species keeps at least its last type."""
        is_living = self.population.totals(self.state) > 0
        if (~is_living).sum() <= max(_MAX_EXTINCT_KEPT, is_living.sum() / 2):
            return [True] * len(is_living)
        is_last_of_species = np.diff(self.population.habitat.species, append=-1) != 0
        return list(is_living | is_last_of_species)


def run_stretch(study: Study, design: Design, task: tuple[int, SavedReplicate | None, list[float]]) -> Stretch:
    """Run one replicate through some times, with a census at each.

    `task` has the replicate's number, what it saved at the end of its last stretch or else None, and the times.
    """
    number, saved, times = task
    replicate = Replicate(study, design, number, saved)
    censuses = []
    ending = ""
    for time in times:
        ending = replicate.advance(time)
        if ending:
            break
        censuses.append(replicate.census())
    if not ending and study.schedule.due("individuals"):
        replicate.population.audit()
    return Stretch(censuses=censuses, ending=ending, time=float(replicate.clock[TIME]), saved=replicate.save())


def _too_many_genotypes() -> InputError:
    return InputError(
        f"The population has more than {LIMITS['coexisting types']:,} genotypes, which is the limit. Lower "
        "`mutation_rate` or `size`, or let fewer traits evolve."
    )
