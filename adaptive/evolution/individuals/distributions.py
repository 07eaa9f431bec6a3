"""The censuses of all replicates, as distributions of traits and numbers of individuals through time.

A census is an array with a row for each living genotype: its founder's number, its count and its traits. A founder is
one of the resident types at the start. The lattice is the grid of trait values to which mutations are rounded. A run is
one whole replicate.
"""

import math
from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.setup.study import Study
from adaptive.evolution.individuals.genotypes import COUNT_COLUMN, FIRST_TRAIT_COLUMN, FOUNDER_COLUMN, Stretch
from adaptive.evolution.individuals.lattice import Lattice
from adaptive.results.populations import Spread

MAX_BINS = 160
"""The approximate limit on the number of bins in a trait's histogram. More would make the result larger."""

_MARGIN_STEPS = 2
"""The number of steps of the lattice by which a histogram reaches past the most extreme values that were seen."""


def trait_distribution(lattice: Lattice, trait_index: int, runs: Sequence[Stretch], time_count: int) -> Spread:
    """Return the histogram, mean and variance of one trait in each run, at each of `time_count` times.

    After a run has died out its counts are 0, and after it has grown without bound they are NaN.
    """
    samples_by_run = [[_values_and_counts(census, trait_index) for census in run["censuses"]] for run in runs]
    founder_values = lattice.founder_values[lattice.has_trait[:, trait_index], trait_index]
    census_values = [values for samples in samples_by_run for values, _ in samples]
    edges = _bin_edges(lattice, trait_index, np.concatenate([founder_values, *census_values]))

    histograms = np.zeros((len(runs), time_count, len(edges) - 1))
    means = np.full((len(runs), time_count), math.nan)
    variances = np.full((len(runs), time_count), math.nan)
    for replicate, samples in enumerate(samples_by_run):
        if runs[replicate]["ending"] == "unbounded":
            histograms[replicate, len(samples) :] = math.nan
        for time, (values, counts) in enumerate(samples):
            if len(values):
                histograms[replicate, time] = np.histogram(values, edges, weights=counts)[0]
                mean = np.average(values, weights=counts)
                means[replicate, time] = mean
                variances[replicate, time] = np.average((values - mean) ** 2, weights=counts)
    return Spread(edges, histograms, means, variances)


def _values_and_counts(census: Array, trait_index: int) -> tuple[Array, Array]:
    """Return one trait's value in each genotype of a census that has this trait, and those genotypes' counts."""
    values = census[:, FIRST_TRAIT_COLUMN + trait_index]
    has_trait = ~np.isnan(values)
    return values[has_trait], census[has_trait, COUNT_COLUMN]


def _bin_edges(lattice: Lattice, trait_index: int, values: Array) -> Array:
    """Return the edges of bins that cover a trait's `values`, of which the first must be a founder's.

    Each bin holds the same whole number of steps of that founder's lattice, and its edges lie halfway between values of
    the lattice.
    """
    is_log = lattice.traits[trait_index].log
    step = lattice.steps[trait_index]
    origin, low, high = (math.log(value) if is_log else value for value in (values[0], values.min(), values.max()))
    first_step = math.floor((low - origin) / step) - _MARGIN_STEPS
    last_step = math.ceil((high - origin) / step) + _MARGIN_STEPS
    steps_per_bin = math.ceil((last_step - first_step) / MAX_BINS)
    edges = origin + step * (np.arange(first_step, last_step + 2 * steps_per_bin, steps_per_bin) - 0.5)
    return np.asarray(np.exp(edges) if is_log else edges)


def population_sizes(study: Study, lattice: Lattice, runs: Sequence[Stretch], time_count: int) -> dict[str, Array]:
    """Return the number of individuals of each species, by its name, in an array of shape (runs, `time_count`).

    After a run has ended the numbers are NaN, except that the studied species has 0 if the run ended by its extinction.
    """
    names = [species_spec.name for species_spec in study.spec.species]
    founder_species = np.array([founder.species for founder in lattice.founders])
    sizes = np.full((len(names), len(runs), time_count), math.nan)
    for replicate, run in enumerate(runs):
        if run["ending"] == "extinct":
            sizes[study.species, replicate] = 0
        for time, census in enumerate(run["censuses"]):
            species = founder_species[census[:, FOUNDER_COLUMN].astype(int)]
            sizes[:, replicate, time] = np.bincount(species, weights=census[:, COUNT_COLUMN], minlength=len(names))
    return dict(zip(names, sizes, strict=True))
