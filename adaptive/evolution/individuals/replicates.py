"""Evolution among individuals: running the replicates, and comparing them with the canonical equation's prediction.

A census counts the individuals of each genotype at one time. A stretch is a part of one replicate's run, with the
censuses in it. A cluster is a group of individuals around one peak of the distribution of traits.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError, checked_positive, checked_within
from adaptive.core.limits import checked_count, require_memory
from adaptive.ecology import individuals
from adaptive.ecology.attractors.regroup import exclusion_notes
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import checkpoint_for, map_in_order, map_unordered
from adaptive.evolution.dynamics.assembly import Assembling
from adaptive.evolution.dynamics.process import LineageRow
from adaptive.evolution.dynamics.start import require_in_range
from adaptive.evolution.individuals.clusters import Cluster, find_clusters
from adaptive.evolution.individuals.distributions import MAX_BINS, population_sizes, trait_distribution
from adaptive.evolution.individuals.genotypes import Design, Stretch, run_stretch
from adaptive.evolution.individuals.lattice import Lattice
from adaptive.invasion.traits import Trait
from adaptive.results.evolution import Type
from adaptive.results.populations import Populations
from adaptive.results.saved_residents import SavedStrategy
from adaptive.runtime.progress import activity

_DEFAULT_SIZE = 10_000
"""The default number of individuals of the studied species, when it is at its mean density."""

_DEFAULT_REPLICATES = 2
"""The default number of replicates. Two are the fewest that show how much runs differ by chance."""

_DEFAULT_MUTATION_RATE = 0.01
"""The default chance that a newborn is a mutant."""

_DEFAULT_GENERATIONS = 2000
"""The default length of a run, in generations."""

_CENSUS_INTERVALS = 200
"""The number of equal intervals between the censuses of a run."""

_STRETCHES = 20
"""The number of stretches that a run is divided into. Each is one part of the checkpoint, and one parallel task."""

_BYTES_PER_BIN = 40.0
"""For the estimate of memory: the bytes that one bin of one histogram takes, with its copies."""

_RESTING_OUTCOMES = ("uninvadable", "invadable", "undecided", "crowded", "jump")
"""The outcomes of the canonical equation in which its last types are a prediction of where the population ends."""


class SimulationOptions(NamedTuple):
    """The options of `evolve` for the method "individuals".

    Those from `size` to `duration` have not been checked yet, and are None where the default is wanted.
    """

    size: int | None
    replicates: int | None
    mutation_rate: float | None
    turnover: float | None
    duration: float | None
    max_types: int
    max_moves: int


def simulate_individuals(
    study: Study, traits: Sequence[Trait], options: SimulationOptions, inputs: dict[str, Any]
) -> Populations:
    """Let `traits` evolve in finite populations, which start on the residents' attractor.

    The result records `inputs`, together with the values that were used for the options.
    """
    size, turnover = individuals.check_size_and_turnover(
        study, _or_default(options.size, _DEFAULT_SIZE), options.turnover
    )
    count = checked_count("replicates", _or_default(options.replicates, _DEFAULT_REPLICATES))
    mutation_rate = checked_within("mutation_rate", _or_default(options.mutation_rate, _DEFAULT_MUTATION_RATE), 0, 1)
    memory = _BYTES_PER_BIN * count * _CENSUS_INTERVALS * MAX_BINS * len(traits)
    require_memory(memory, "This simulation", "Ask for fewer `replicates`.")

    attractor = _resident_attractor(study, traits)
    demography = individuals.demography(attractor, size, turnover)
    duration = checked_positive("duration", _or_default(options.duration, _DEFAULT_GENERATIONS * demography.generation))
    checked_count("steps", math.ceil(duration / demography.generation))
    times = np.linspace(0, duration, _CENSUS_INTERVALS + 1)
    if not study.spec.continuous:
        times = np.unique(np.ceil(times))
    design = Design(attractor.community.members, traits, _typical_state(attractor), demography, mutation_rate)
    runs = _run_replicates(study, design, count, times)

    notes = exclusion_notes([attractor])
    try:
        predicted_points, prediction = _predict(study, traits, options.max_types, options.max_moves)
    except InputError as error:
        predicted_points = []
        prediction = "undecided"
        notes.append(f"The canonical equation gave no prediction. {error}")

    lattice = Lattice(design.founders, traits)
    final_clusters = [[] if run["ending"] else find_clusters(lattice, run["censuses"][-1]) for run in runs]
    replicates = []
    for run, clusters in zip(runs, final_clusters, strict=True):
        final = _final_types(study, lattice, clusters, demography.scale)
        replicates.append({"outcome": run["ending"] or "persists", "time": run["time"], "final": final})
    inputs = inputs | {"size": size, "replicates": count, "mutation_rate": mutation_rate, "duration": duration}
    if study.spec.continuous:
        inputs["turnover"] = turnover
    return Populations(
        replicates=replicates,
        time=times,
        distributions={trait.label: trait_distribution(lattice, i, runs, len(times)) for i, trait in enumerate(traits)},
        individuals=population_sizes(study, lattice, runs, len(times)),
        predicted=predicted_points,
        prediction=prediction,
        traits=[(study.spec.species[trait.species].name, trait.label) for trait in traits],
        residents=_saved_clusters(study, lattice, final_clusters[0]),
        assumed=individuals.describe_demography(study, size, turnover, options.turnover is not None),
        inputs=study.inputs(**inputs),
        notes=notes,
    )


def _or_default(value: float | None, default: float) -> float:
    return default if value is None else value


def _resident_attractor(study: Study, traits: Sequence[Trait]) -> Settled:
    """Return the attractor from which the replicates start. Raise an error if evolution can't start there."""
    require_in_range(study, traits)
    attractor = settle(Community(study))
    if attractor.failed:
        raise ModelError(attractor.reason)
    if not attractor.inhabited:
        raise InputError(f"Evolution needs residents that persist at the start. {attractor.why_uninhabited}")
    return attractor


def _typical_state(attractor: Settled) -> Array:
    """Return the coordinates on the attractor at which the studied species is closest to its mean density.

    A run starts at time 0, so a seasonal map must be at the start of a season. A seasonal flow's last state is at the
    start of a season, so that state is returned whatever its density.
    """
    community = attractor.community
    season = community.spec.season
    if season and community.spec.continuous:
        return attractor.end.z
    orbit = attractor.sample
    density = np.sum([np.exp(community.log_density(orbit.rows, k)) for k in community.studied], axis=0)
    deviation = abs(density - orbit.mean(density))
    if season:
        times = orbit.rows[:, 0]
        deviation[times % season != 0] = np.inf
    return np.array(attractor.points[np.argmin(deviation)])


def _run_replicates(study: Study, design: Design, count: int, times: Array) -> list[Stretch]:
    """Run `count` replicates with a census at each of `times`. Return each whole run as one stretch.

    All replicates advance together, one stretch at a time, so that a checkpoint keeps unfinished ones too.
    """
    checkpoint = checkpoint_for(study, "individuals", design, count, times)
    quiet = study.with_settings(checkpoint=None, progress=False)
    stretch_count = min(_STRETCHES, len(times) // 2)
    times_by_stretch = [part.tolist() for part in np.array_split(times, stretch_count)]

    def run_first_part(_: int) -> Stretch:
        return map_in_order(quiet, run_stretch, (design,), [(0, None, times_by_stretch[0])], "")[0]

    runs: dict[int, Stretch] = {}
    going = list(range(count))
    with (
        checkpoint.resume(run_first_part, check=0) as parts,
        activity("Individuals", count * stretch_count, study.settings.progress) as advance,
    ):
        for index, stretch_times in enumerate(times_by_stretch):
            first_part = index * count  # Parts are numbered by stretch, and then by replicate.
            missing = [number for number in going if first_part + number not in parts]
            advance(count - len(missing))
            if missing:
                tasks = [(number, runs[number]["saved"] if index else None, stretch_times) for number in missing]
                for position, part in map_unordered(quiet, run_stretch, (design,), tasks, "", 1 / stretch_count):
                    parts[first_part + missing[position]] = part
                    checkpoint.add(first_part + missing[position], part)
                    advance(1)
            for number in going:
                runs[number] = _join(runs.get(number), parts.pop(first_part + number))
            going = [number for number in going if not runs[number]["ending"]]
    return [runs[number] for number in range(count)]


def _join(earlier: Stretch | None, later: Stretch) -> Stretch:
    """Return two consecutive stretches of one replicate as one. Neither is changed."""
    joined = later.copy()
    if earlier is not None:
        joined["censuses"] = earlier["censuses"] + later["censuses"]
    return joined


def _predict(study: Study, traits: Sequence[Trait], max_types: int, max_moves: int) -> tuple[list[dict[str, Any]], str]:
    """Return the points at which the canonical equation with assembly branches and ends, and its outcome.

    Speeds are weighted by density, as the supply of mutants is. The run stops as soon as the traits are seen to cycle.
    """

    def predicted_point(kind: str, row: LineageRow) -> dict[str, Any]:
        return {"kind": kind, "species": row["species"], "traits": row["traits"]}

    process = Assembling(study, traits, max_types, by_density=True)
    points = []
    for move in range(1, max_moves + 1):
        if process.outcome or process.state.lap_end is not None:
            break
        before = process.lineage_rows()
        process.step(move)
        branched = [event["lineage"] for event in process.take_events() if event["event"] == "branching"]
        points += [predicted_point("branching", row) for row in before if row["lineage"] in branched]
    if not process.outcome:
        return points, "unfinished" if process.state.lap_end is None else "cycle"
    if process.outcome in _RESTING_OUTCOMES:
        points += [predicted_point("end", row) for row in process.lineage_rows()]
    return points, process.outcome


def _final_types(study: Study, lattice: Lattice, clusters: list[Cluster], scale: float) -> list[Type]:
    """Return the clusters of evolving species as a result's types.

    `scale` is the number of individuals per unit of density.
    """
    types = []
    for number, cluster in enumerate(clusters):
        if traits := lattice.by_trait_name(cluster.founder, cluster.mean_traits):
            species_spec = study.spec.species[lattice.founders[cluster.founder].species]
            types.append(Type(number, species_spec.name, traits, cluster.individuals / scale))
    return types


def _saved_clusters(study: Study, lattice: Lattice, clusters: list[Cluster]) -> dict[str, list[dict[str, Any]]]:
    """Return the clusters' mean strategies for each species that has actions, by its name, as results save them."""
    saved: dict[str, list[dict[str, Any]]] = {}
    for species, species_spec in enumerate(study.spec.species):
        if species_spec.actions:
            saved[species_spec.name] = [
                SavedStrategy.of(lattice.strategy(cluster.founder, cluster.mean_traits))
                for cluster in clusters
                if lattice.founders[cluster.founder].species == species
            ]
    return saved
