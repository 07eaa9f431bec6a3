"""The clusters of a finite population: peaks of its distribution of traits that deep valleys separate.

The distribution is smoothed with a normal kernel. Within this module, traits are in units of the kernel's standard
deviation: `genotypes` and `places` are arrays of shape (rows, traits), and `counts` has one entry for each genotype.

A census is an array with a row for each living genotype: its founder's number, its count and its traits. A founder is
one of the resident types at the start. The lattice is the grid of trait values to which mutations are rounded.
"""

from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.individuals.genotypes import COUNT_COLUMN, FIRST_TRAIT_COLUMN, FOUNDER_COLUMN
from adaptive.evolution.individuals.lattice import Lattice

_BANDWIDTH = 6.0
"""The kernel's standard deviation, in steps of the lattice. That is 1.5 standard deviations of a mutation."""

_MAX_SHIFTS = 100
"""The most iterations of mean shift, by which each genotype climbs to its peak."""

_SHIFT_TOLERANCE = 0.01
"""Mean shift stops when no genotype moves by more than this many bandwidths."""

_SAME_PEAK = 0.5
"""Genotypes that have climbed to within this many bandwidths of each other are on one peak."""

_MAX_VALLEY = 0.2
"""Two peaks are two clusters only if the distribution between them falls to this fraction of the lower peak."""

_VALLEY_SAMPLES = 33
"""The number of places on the line between two peaks at which the valley's floor is sought."""

_MIN_CLUSTER = 0.01
"""A cluster with less than this fraction of its species' individuals is only a few stray mutants, and is left out."""


class Cluster(NamedTuple):
    """A cluster of individuals of one species.

    founder: the number of the founder of its commonest genotype.
    mean_traits: the mean of each evolving trait, or NaN for those of other species.
    """

    founder: int
    mean_traits: Array
    individuals: float


def find_clusters(lattice: Lattice, census: Array) -> list[Cluster]:
    """Return the clusters in a census, sorted by species and then by traits."""
    species_of_rows = np.array([lattice.founders[int(founder)].species for founder in census[:, FOUNDER_COLUMN]])
    clusters = []
    for species in np.unique(species_of_rows):
        clusters += _clusters_of_species(lattice, census[species_of_rows == species])
    return clusters


def _clusters_of_species(lattice: Lattice, census: Array) -> list[Cluster]:
    """Return the sorted clusters in a census of one species.

    If the species doesn't evolve, each of its types is a cluster.
    """
    founders = census[:, FOUNDER_COLUMN].astype(int)
    counts = census[:, COUNT_COLUMN]
    values = census[:, FIRST_TRAIT_COLUMN:]
    if lattice.has_trait[founders[0]].any():
        groups = _group_genotypes(np.nan_to_num(lattice.on_scale(values) / lattice.steps / _BANDWIDTH), counts)
    else:
        groups = list(np.eye(len(census), dtype=bool))
    clusters = []
    for group in groups:
        commonest = np.argmax(np.where(group, counts, 0.0))
        mean_traits = np.clip(np.average(values[group], axis=0, weights=counts[group]), *lattice.bounds)
        clusters.append(Cluster(int(founders[commonest]), mean_traits, float(counts[group].sum())))
    return sorted(clusters, key=lambda cluster: np.nan_to_num(cluster.mean_traits).tolist())


def _group_genotypes(genotypes: Array, counts: Array) -> list[Array]:
    """Return a mask over the genotypes for each cluster. The cluster with the highest peak comes first.

    Peaks are taken from the highest down. Each joins the cluster from which the shallowest valley separates it, or
    starts a new cluster if even that valley is deep. Clusters smaller than `_MIN_CLUSTER` are left out, except for the
    first.
    """
    genotypes = genotypes - genotypes.mean(axis=0)
    peaks = _climb_to_peaks(genotypes, counts)
    heights = _kernel_weights(peaks, genotypes, counts).sum(axis=1)

    def valley_floor(start: int, end: int) -> float:
        line = np.linspace(peaks[start], peaks[end], _VALLEY_SAMPLES)
        return float(_kernel_weights(line, genotypes, counts).sum(axis=1).min())

    groups: dict[int, Array] = {}  # The key is a genotype that climbs to the cluster's highest peak.
    ungrouped = np.ones(len(genotypes), bool)
    while ungrouped.any():
        highest = int(np.argmax(np.where(ungrouped, heights, 0.0)))
        on_peak = ungrouped & (np.linalg.norm(peaks - peaks[highest], axis=1) < _SAME_PEAK)
        ungrouped &= ~on_peak
        floors = {summit: valley_floor(summit, highest) for summit in groups}
        if floors and max(floors.values()) > _MAX_VALLEY * heights[highest]:
            groups[max(floors, key=lambda summit: floors[summit])] |= on_peak
        else:
            groups[highest] = on_peak
    first, *others = groups.values()
    return [first, *(group for group in others if counts[group].sum() >= _MIN_CLUSTER * counts.sum())]


def _climb_to_peaks(genotypes: Array, counts: Array) -> Array:
    """Return the peak of the smoothed distribution that each genotype reaches by mean shift."""
    places = genotypes
    for _ in range(_MAX_SHIFTS):
        weights = _kernel_weights(places, genotypes, counts)
        previous = places
        places = weights @ genotypes / weights.sum(axis=1, keepdims=True)
        if abs(places - previous).max() < _SHIFT_TOLERANCE:
            break
    return places


def _kernel_weights(places: Array, genotypes: Array, counts: Array) -> Array:
    """Return what each genotype adds to the smoothed distribution at each place, of shape (places, genotypes)."""
    squared_distances = (places**2).sum(axis=1)[:, None] + (genotypes**2).sum(axis=1) - 2 * places @ genotypes.T
    return np.asarray(counts * np.exp(-squared_distances / 2))
