"""The lattice on which the traits of individuals lie.

Mutations are rounded to a lattice about the traits of each founder, which is one of the resident types at the start. So
genotypes recur, and their number stays far below that of individuals.
"""

import math
from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.strategy import Strategy
from adaptive.ecology.setup.community import Member
from adaptive.evolution.gradients.mutation import covariance
from adaptive.invasion.traits import Trait

_STEPS_PER_DEVIATION = 4
"""The number of steps of the lattice in one standard deviation of a mutation.

Rounding to the lattice then adds half a percent to the variance of mutations.
"""

Genotype = tuple[float, ...]
"""A founder's number, and then, for each evolving trait, the number of lattice steps from that founder's value."""


class Lattice:
    """The map from genotypes to trait values. The `founders` are the resident types at the start.

    steps: the lattice's spacing in each trait, or in its logarithm on a log scale. Shape (traits,).
    bounds: the low and the high end of each trait's range. Shape (2, traits).
    has_trait: whether each trait belongs to each founder's species. Shape (founders, traits).
    founder_values: each founder's traits, with the low end for those of other species. Shape (founders, traits).
    lowest, highest: the signed number of steps from each founder to each end of the ranges. Shape (founders, traits).
    mutation_factors: for each species, the matrix that turns standard normal numbers into a mutation in steps.
        Shape (species, traits, traits).
    """

    def __init__(self, founders: Sequence[Member], traits: Sequence[Trait]) -> None:
        self.founders = founders
        self.traits = traits
        self._is_log = np.array([trait.log for trait in traits])
        covariances = covariance(traits)
        self.steps = np.sqrt(np.diag(covariances)) / _STEPS_PER_DEVIATION
        self.bounds = np.array([(trait.low, trait.high) for trait in traits]).T
        self.has_trait = np.array([[trait.species == founder.species for trait in traits] for founder in founders])
        self.founder_values = np.array([_trait_values(founder, traits) for founder in founders])

        to_low, to_high = (
            (self.on_scale(end) - self.on_scale(self.founder_values)) / self.steps for end in self.bounds
        )
        self.lowest = np.floor(to_low) * self.has_trait
        self.highest = np.ceil(to_high) * self.has_trait

        cholesky = np.linalg.cholesky(covariances / np.outer(self.steps, self.steps))
        trait_species = np.array([trait.species for trait in traits])
        rows_of_species = [trait_species == species for species in range(founders[-1].species + 1)]
        self.mutation_factors = np.array([cholesky * rows[:, None] for rows in rows_of_species])

    def on_scale(self, values: Array) -> Array:
        """Return trait values, whose last axis is the traits, with those on a log scale as logarithms."""
        return np.where(self._is_log, np.log(np.where(self._is_log, values, 1.0)), values)

    def trait_values(self, genotypes: Array) -> Array:
        """Return the traits of rows of genotypes, of shape (genotypes, traits). Those of other species are NaN."""
        founders = genotypes[:, 0].astype(int)
        origins = self.founder_values[founders]
        moves = genotypes[:, 1:] * self.steps
        log_moves = np.where(self._is_log, moves, 0.0)
        values = np.where(self._is_log, origins * np.exp(log_moves), origins + moves)
        return np.where(self.has_trait[founders], np.clip(values, *self.bounds), math.nan)

    def by_trait_name(self, founder: int, values: Array) -> dict[str, float]:
        """Return those of `values`, one for each trait, that belong to the species of the founder with this number."""
        entries = zip(self.traits, values.tolist(), self.has_trait[founder], strict=True)
        return {trait.name: value for trait, value, belongs in entries if belongs}

    def strategy(self, founder: int, values: Array) -> Strategy:
        """Return the strategy of a descendant of the founder with this number. `values` has one for each trait."""
        return self.founders[founder].strategy.with_traits(**self.by_trait_name(founder, values))


def _trait_values(founder: Member, traits: Sequence[Trait]) -> list[float]:
    """Return the founder's value of each trait, with the low end of the range for a trait of another species."""
    return [founder.strategy.traits[trait.name] if trait.species == founder.species else trait.low for trait in traits]
