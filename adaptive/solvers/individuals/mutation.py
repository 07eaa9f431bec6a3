"""Mutation in a finite population, on a lattice of traits. For the state, classes and clock, see `population`."""

import math
from typing import NamedTuple

from adaptive.compiler.calls import OK
from adaptive.compiler.translate.decorators import inline
from adaptive.core.arrays import Array, Matrix, Stack
from adaptive.solvers.individuals.population import CROWDED, NOVEL, PAUSED, Habitat, count_individuals
from adaptive.solvers.individuals.random import normal


class Heredity(NamedTuple):
    """The genotypes of a population, and how they mutate.

    A **gene** is the number of the founding type that a genotype descends from, followed by each trait as a whole
    number of the lattice's steps from that founder's value.

    rate: the chance that a birth mutates.
    genes: each type's gene, shape (types, 1 + traits).
    factors: each species' Cholesky factor of the covariance of mutations, in steps, shape (species, traits, traits).
    lowest, highest: the bounds on each founder's descendants, in steps, shape (founders, traits).
    novel: receives the mutants whose genotypes the community lacks, shape (capacity, 1 + traits + 3). A row has a gene,
        the parent's type, the stage, and the number of individuals.
    scratch: working memory, shape (2, 1 + traits + 2).
    """

    rate: float
    genes: Matrix
    factors: Stack
    lowest: Matrix
    highest: Matrix
    novel: Matrix
    scratch: Matrix


def mutate(habitat: Habitat, heredity: Heredity, clock: Array, rng: Array, state: Array, mutants: Array) -> int:
    """Take `mutants[i]` individuals out of each class i, and move each to a genotype that is drawn near its parent's.

    A mutant whose genotype the community lacks is recorded in `heredity.novel`. Returns PAUSED if any mutants are
    waiting there, CROWDED if that table has no room for one, and otherwise OK.
    """
    genes = heredity.genes
    gene_length = genes.shape[1]
    mutant = heredity.scratch[0]  # A gene, the parent's type and the stage, as at the start of a row of `novel`.
    for parent in range(len(genes)):
        start = habitat.firsts[parent]
        for stage in range(habitat.stages[parent]):
            for _ in range(int(mutants[start + stage])):
                _draw_gene(heredity, parent, habitat.species[parent], rng, mutant)
                mutant[gene_length] = parent
                mutant[gene_length + 1] = stage
                state[start + stage] -= 1
                genotype = _find_row(genes, len(genes), mutant, gene_length)
                if genotype >= 0:
                    _add_to_genotype(habitat, state, parent, genotype, stage)
                elif not _add_to_novel(heredity.novel, clock, mutant):
                    return CROWDED
    return PAUSED if clock[NOVEL] else OK


@inline
def _draw_gene(heredity: Heredity, parent: int, species: int, rng: Array, gene: Array) -> None:
    """Draw the gene of a mutant of the type `parent`, and write it to the first entries of `gene`.

    The traits move by a normally distributed amount, which is rounded to the lattice and kept within the bounds.
    """
    parent_gene = heredity.genes[parent]
    founder = int(parent_gene[0])
    factor = heredity.factors[species]
    normals = heredity.scratch[1]
    gene[0] = founder
    for trait in range(len(parent_gene) - 1):
        normals[trait] = normal(rng)
        move = 0.0
        for other in range(trait + 1):
            move += factor[trait, other] * normals[other]
        moved = parent_gene[1 + trait] + math.floor(move + 0.5)
        gene[1 + trait] = min(max(moved, heredity.lowest[founder, trait]), heredity.highest[founder, trait])


def _find_row(table: Array, used: int, key: Array, length: int) -> int:
    """Return the index of the first of the `used` rows of `table` that begins with `key[:length]`; or -1."""
    for k in range(used):
        matches = True
        for column in range(length - 1, -1, -1):  # The founder in column 0 seldom differs, so it is compared last.
            if table[k, column] != key[column]:
                matches = False
                break
        if matches:
            return k
    return -1


def _add_to_genotype(habitat: Habitat, state: Array, parent: int, genotype: int, stage: int) -> None:
    """Add one individual to a stage of the type `genotype`.

    If that type had no individuals, it takes the carried states of the type `parent`.
    """
    start = habitat.firsts[genotype]
    stop = habitat.firsts[genotype + 1]
    stages = habitat.stages[genotype]
    has_carried_states = start + stages < stop
    if has_carried_states and count_individuals(habitat, state, start, stop) == 0:
        for i in range(stages, stop - start):
            state[start + i] = state[habitat.firsts[parent] + i]
    state[start + stage] += 1


@inline
def _add_to_novel(novel: Array, clock: Array, mutant: Array) -> bool:
    """Count one individual in the row of `novel` that begins with `mutant`, or in a new row. False if none is free."""
    count_column = novel.shape[1] - 1
    used = int(clock[NOVEL])
    k = _find_row(novel, used, mutant, count_column)
    if k < 0:
        if used == len(novel):
            return False
        k = used
        clock[NOVEL] += 1
        for column in range(count_column):
            novel[k, column] = mutant[column]
        novel[k, count_column] = 0.0
    novel[k, count_column] += 1
    return True
