"""One replicate of evolution among individuals, a stretch of time at once.

Traits lie on a lattice about each founder's. So genotypes recur, and their number stays far below that of individuals.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.calls import OK, OVERFLOW
from adaptive.core.arrays import Array
from adaptive.core.errors import InputError
from adaptive.core.limits import LIMITS
from adaptive.core.strategy import Strategy
from adaptive.ecology.individuals import Demography, FinitePopulation, counts_at
from adaptive.ecology.setup.community import Community, Member
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.mutation import covariance
from adaptive.invasion.traits import Trait
from adaptive.solvers.individuals.birth_death import CROWDED, EMPTY, NOVEL, PAUSED, TIME, Heredity
from adaptive.solvers.individuals.random import seeded

_STEPS_IN_DEVIATION = 4
"""Rounding to the lattice then adds half a percent to the variance of mutations."""

_FINENESS = 0.1
_SPARE = 16
"""Genotypes that have died out are kept, in case they recur, until they number this many and half of the living."""

Gene = tuple[float, ...]


class Lattice:
    """A gene is a founder's number, and then whole steps from its traits; in their logarithms, on a log scale."""

    def __init__(self, founders: Sequence[Member], traits: Sequence[Trait]) -> None:
        self.founders = founders
        self.traits = traits
        matrix = covariance(traits)
        self.steps = np.sqrt(np.diag(matrix)) / _STEPS_IN_DEVIATION
        self.logs = np.array([trait.log for trait in traits])
        self.own = np.array([[trait.species == one.species for trait in traits] for one in founders])
        self.ends = np.array([(trait.low, trait.high) for trait in traits]).T
        self.starts = np.array(
            [[one.strategy.traits[t.name] if t.species == one.species else t.low for t in traits] for one in founders]
        )
        low, high = ((self.scaled(end) - self.scaled(self.starts)) / self.steps for end in self.ends)
        self.lowest = np.floor(low) * self.own
        self.highest = np.ceil(high) * self.own
        factor = np.linalg.cholesky(matrix / np.outer(self.steps, self.steps))
        species = range(founders[-1].species + 1)
        self.factors = np.array([factor * np.array([[trait.species == s] for trait in traits]) for s in species])

    def scaled(self, values: Array) -> Array:
        return np.where(self.logs, np.log(np.where(self.logs, values, 1.0)), values)

    def values(self, genes: Array) -> Array:
        """The traits of rows of genes; NaN for those of other species."""
        founders = genes[:, 0].astype(int)
        moves = genes[:, 1:] * self.steps
        values = np.where(self.logs, self.starts[founders] * np.exp(moves * self.logs), self.starts[founders] + moves)
        return np.where(self.own[founders], np.clip(values, *self.ends), math.nan)

    def strategy(self, founder: int, values: Array) -> Strategy:
        pairs = zip(self.traits, values.tolist(), self.own[founder], strict=True)
        return self.founders[founder].strategy.with_traits(**{trait.name: value for trait, value, own in pairs if own})


class Design(NamedTuple):
    """What all replicates share. `start` has the founders' coordinates; `rate` is the chance that a birth mutates."""

    founders: Sequence[Member]
    traits: Sequence[Trait]
    start: Array
    rules: Demography
    rate: float


class Replicate:
    def __init__(self, study: Study, design: Design, number: int, saved: dict[str, Array] | None) -> None:
        self.study = study.with_stream(number)
        self.design = design
        self.lattice = Lattice(design.founders, design.traits)
        self._members: dict[Gene, Member] = {}
        width = 1 + len(design.traits)
        self._novel = np.zeros((LIMITS["coexisting types"], width + 3))
        self._room = np.zeros((2, width + 2))
        founders = [(float(f), *[0.0] * len(design.traits)) for f in range(len(design.founders))]
        self._populate([tuple(gene) for gene in saved["genes"].tolist()] if saved else founders)
        if saved:
            self.state, self.clock, self.rng = (saved[name].copy() for name in ("state", "clock", "rng"))
        else:
            seed = study.settings.seed, number
            self.state = counts_at(
                self.crowd.community, design.start, design.rules.scale, np.random.default_rng((*seed, 1))
            )
            self.clock = self.crowd.clock(0.0)
            self.rng = seeded(*seed, 2)

    def _populate(self, genes: list[Gene]) -> None:
        if len(genes) > len(self._novel):
            raise _too_many()
        lattice = self.lattice
        table = np.array(genes)
        members = {gene: self._members[gene] for gene in genes if gene in self._members}
        for gene, values in zip(genes, lattice.values(table), strict=True):
            if gene not in members:
                members[gene] = Member(lattice.founders[int(gene[0])].species, lattice.strategy(int(gene[0]), values))
        self.genes = genes
        self._members = members
        self.crowd = FinitePopulation(
            Community(self.study, [members[gene] for gene in genes]), self.design.rules, _FINENESS
        )
        self.heredity = Heredity(
            self.design.rate, table, lattice.factors, lattice.lowest, lattice.highest, self._novel, self._room
        )
        self._watched = np.array(self.crowd.span(self.crowd.community.studied))

    def _admit(self) -> None:
        """Make a community with the genotypes that have just arisen, and perhaps without those that are gone."""
        firsts = self.crowd.habitat.firsts.tolist()
        stages = self.crowd.habitat.stages
        width = len(self.genes[0])
        parts = [self.state[first:end] for first, end in itertools.pairwise(firsts)]
        blocks = dict(zip(self.genes, parts, strict=True))
        living = self.crowd.totals(self.state) > 0
        if (~living).sum() > max(_SPARE, living.sum() / 2):
            last = np.diff(self.crowd.habitat.species, append=-1) != 0  # Each species keeps a type.
            blocks = {gene: part for gene, part, kept in zip(self.genes, parts, living | last, strict=True) if kept}
        for row in self._novel[: int(self.clock[NOVEL])].tolist():
            gene = tuple(row[:width])
            (parent, stage, count) = map(int, row[width:])
            if gene not in blocks:
                blocks[gene] = parts[parent].copy()
                blocks[gene][: stages[parent]] = 0
            blocks[gene][stage] += count
        genes = sorted(blocks)
        self.state = np.concatenate([*(blocks[gene] for gene in genes), self.state[firsts[-1] :]])
        self.clock[NOVEL] = 0
        self._populate(genes)

    def advance(self, until: float) -> str:
        """Run on. Returns "extinct" or "unbounded" if that is how it ended, or else nothing."""
        while (
            status := self.crowd.run(self.state, self.clock, self.rng, until, self._watched, self.heredity)
        ) == PAUSED:
            self._admit()
        if status == CROWDED:
            raise _too_many()
        return {OK: "", EMPTY: "extinct", OVERFLOW: "unbounded"}[status]

    def census(self) -> Array:
        """A row for each living genotype: its founder, its count and its traits."""
        totals = self.crowd.totals(self.state)
        genes = self.heredity.genes
        return np.column_stack([genes[:, 0], totals, self.lattice.values(genes)])[totals > 0]


def _too_many() -> InputError:
    return InputError(
        f"The population has more than {LIMITS['coexisting types']:,} genotypes, which is the limit. Lower "
        "`mutation_rate` or `size`, or let fewer traits evolve."
    )


def stretch(study: Study, design: Design, task: tuple[int, dict[str, Array] | None, list[float]]) -> dict[str, Any]:
    """One replicate through some times: a census at each, how it ended if it did, and all that is needed to go on."""
    number, saved, times = task
    replicate = Replicate(study, design, number, saved)
    censuses = []
    ending = ""
    for time in times:
        if ending := replicate.advance(time):
            break
        censuses.append(replicate.census())
    if not ending and study.schedule.due("individuals"):
        replicate.crowd.audit()
    kept = {"genes": replicate.heredity.genes, "state": replicate.state, "clock": replicate.clock, "rng": replicate.rng}
    return {"censuses": censuses, "ending": ending, "time": float(replicate.clock[TIME]), "saved": kept}
