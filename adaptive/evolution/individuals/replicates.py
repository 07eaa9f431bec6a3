"""Evolution among individuals: the replicates, their distributions of traits, and what theory predicts of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError, positive, within
from adaptive.core.limits import counted, require_memory
from adaptive.ecology import individuals
from adaptive.ecology.attractors.regroup import losses
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import checkpoint_for, map_in_order, map_unordered
from adaptive.evolution.dynamics.assembly import Assembling
from adaptive.evolution.dynamics.process import require_in_range
from adaptive.evolution.individuals.genotypes import Design, Lattice, stretch
from adaptive.invasion.traits import Trait
from adaptive.results.evolution import Type
from adaptive.results.populations import Populations, Spread
from adaptive.results.saved_residents import SavedStrategy
from adaptive.runtime.progress import activity

SIZE = 10_000
REPLICATES = 2
RATE = 0.01
GENERATIONS = 2000
_SAMPLES = 200
_STRETCHES = 20
_MOST_BINS = 160

_BANDWIDTH = 6.0
"""Clusters are the peaks of the distribution, smoothed over this many steps of the lattice: 1.5 mutations."""

_VALLEY = 0.2
_MOST_SHIFTS = 100
"""Two peaks are two clusters only if the distribution between them falls below this share of the lower."""

_LEAST_CLUSTER = 0.01
"""The share of its species below which a cluster is only a few stray mutants."""


def _run(study: Study, design: Design, count: int, times: Array) -> list[dict[str, Any]]:
    """All replicates advance together, a stretch at a time, so that a checkpoint keeps unfinished ones too."""
    checkpoint = checkpoint_for(study, "individuals", design, count, times)
    quiet = study.with_settings(checkpoint=None, progress=False)
    saved = checkpoint.load()
    pieces = [piece.tolist() for piece in np.array_split(times, min(_STRETCHES, len(times) // 2))]
    if 0 in saved and not checkpoint.confirm(
        saved[0], map_in_order(quiet, stretch, (design,), [(0, None, pieces[0])], "")[0]
    ):
        saved = {}
    runs: list[dict[str, Any]] = [{"censuses": [], "ending": "", "saved": None} for _ in range(count)]
    with activity("Individuals", count * len(pieces), study.settings.progress) as advance:
        try:
            for index, piece in enumerate(pieces):
                going = [number for number, run in enumerate(runs) if not run["ending"]]
                todo = [number for number in going if index * count + number not in saved]
                advance(count - len(todo))
                tasks = [(number, runs[number]["saved"], piece) for number in todo]
                for place, part in (
                    map_unordered(quiet, stretch, (design,), tasks, "", 1 / len(pieces)) if tasks else ()
                ):
                    saved[index * count + todo[place]] = part
                    checkpoint.add(index * count + todo[place], part)
                    advance(1)
                for number in going:
                    part = saved.pop(index * count + number)
                    runs[number] = part | {"censuses": runs[number]["censuses"] + part["censuses"]}
        finally:
            checkpoint.flush()
    return runs


def _spread(lattice: Lattice, t: int, runs: Sequence[dict[str, Any]], samples: int) -> Spread:
    """One trait in bins of whole steps of the lattice, over the stretch of its range that was visited."""
    trait = lattice.traits[t]
    step = lattice.steps[t]
    tables = [[census[~np.isnan(census[:, 2 + t])][:, [2 + t, 1]] for census in run["censuses"]] for run in runs]
    seen = np.concatenate([lattice.starts[lattice.own[:, t], t], *(table[:, 0] for own in tables for table in own)])
    origin, low, high = (math.log(value) if trait.log else value for value in (seen[0], seen.min(), seen.max()))
    first = math.floor((low - origin) / step) - 2
    last = math.ceil((high - origin) / step) + 2
    width = math.ceil((last - first) / _MOST_BINS)
    edges = origin + step * (np.arange(first, last + 2 * width, width) - 0.5)
    edges = np.exp(edges) if trait.log else edges
    counts = np.zeros((len(runs), samples, len(edges) - 1))
    moments = np.full((2, len(runs), samples), math.nan)
    for r, own in enumerate(tables):
        counts[r, len(own) :] = math.nan if runs[r]["ending"] == "unbounded" else 0
        for i, (values, weights) in ((i, table.T) for i, table in enumerate(own) if len(table)):
            counts[r, i] = np.histogram(values, edges, weights=weights)[0]
            mean = np.average(values, weights=weights)
            moments[:, r, i] = mean, np.average((values - mean) ** 2, weights=weights)
    return Spread(edges, counts, *moments)


def _smoothed(places: Array, points: Array, counts: Array) -> Array:
    """What each point adds to the smoothed distribution at each place."""
    squares = (places**2).sum(axis=1)[:, None] + (points**2).sum(axis=1) - 2 * places @ points.T
    return np.asarray(counts * np.exp(-squares / 2))


def _groups(points: Array, counts: Array) -> list[Array]:
    """Which points belong together: those that climb to one peak, or to peaks with no deep valley between."""
    peaks = points = points - points.mean(axis=0)
    for _ in range(_MOST_SHIFTS):
        weights = _smoothed(peaks, points, counts)
        peaks, before = weights @ points / weights.sum(axis=1, keepdims=True), peaks
        if abs(peaks - before).max() < 0.01:
            break
    heights = _smoothed(peaks, points, counts).sum(axis=1)
    left = np.ones(len(points), bool)
    groups: dict[int, Array] = {}
    while left.any():
        top = int(np.argmax(heights * left))
        near = left & (np.linalg.norm(peaks - peaks[top], axis=1) < 0.5)
        left &= ~near
        floors = {k: _smoothed(np.linspace(peaks[k], peaks[top], 33), points, counts).sum(axis=1).min() for k in groups}
        joined = max(floors, key=floors.__getitem__, default=top)
        if floors and floors[joined] > _VALLEY * heights[top]:
            groups[joined] |= near
        else:
            groups[top] = near
    return [
        near for i, near in enumerate(groups.values()) if not i or counts[near].sum() >= _LEAST_CLUSTER * counts.sum()
    ]


def _clusters(lattice: Lattice, census: Array) -> list[tuple[int, Array, float]]:
    """For each cluster of a census, its commonest founder, its mean traits and its count."""
    found = []
    species = np.array([lattice.founders[int(founder)].species for founder in census[:, 0]])
    for rows in (census[species == s] for s in np.unique(species)):
        counts = rows[:, 1]
        values = rows[:, 2:]
        groups = list(np.eye(len(rows), dtype=bool))  # A species that doesn't evolve keeps its types apart.
        if lattice.own[int(rows[0, 0])].any():
            groups = _groups(np.nan_to_num(lattice.scaled(values) / lattice.steps / _BANDWIDTH), counts)
        own = []
        for near in groups:
            mean = np.clip(np.average(values[near], axis=0, weights=counts[near]), *lattice.ends)
            own.append((int(rows[np.argmax(counts * near), 0]), mean, float(counts[near].sum())))
        found += sorted(own, key=lambda cluster: np.nan_to_num(cluster[1]).tolist())
    return found


def _typical(found: Settled) -> Array:
    """The state, at the start of a season, in which the studied species is closest to its mean density."""
    community = found.community
    orbit = found.sample
    season = found.community.spec.season
    if season and community.spec.continuous:
        return found.end.z
    density = np.sum([np.exp(community.log_density(orbit.rows, k)) for k in community.studied], axis=0)
    gaps = np.where(orbit.rows[:, 0] % season == 0 if season else True, abs(density - orbit.mean(density)), np.inf)
    return np.array(found.points[np.argmin(gaps)])


def _predicted(study: Study, traits: Sequence[Trait], most: int, moves: int) -> tuple[list[dict[str, Any]], str]:
    """The points at which the canonical equation with assembly branches and ends; and its outcome."""
    walker = Assembling(study, traits, most, True, math.inf)
    points = []
    snapshot = walker.snapshot()
    for move in range(1, moves + 1):
        if walker.outcome or walker.memory["lap"] is not None:
            break
        walker.step(move)
        before = snapshot
        snapshot = walker.snapshot()
        branched = [event["lineage"] for event in snapshot["events"] if event["event"] == "branching"]
        points += [{"kind": "branching", **one} for one in before["types"] if one["lineage"] in branched]
    outcome = walker.outcome or ("unfinished" if walker.memory["lap"] is None else "cycle")
    if outcome in ("uninvadable", "invadable", "undecided", "crowded", "jump"):
        points += [{"kind": "end", **one} for one in snapshot["types"]]
    return [{name: one[name] for name in ("kind", "species", "traits")} for one in points], outcome


def simulate_individuals(
    study: Study, traits: Sequence[Trait], given: dict[str, Any], inputs: dict[str, Any]
) -> Populations:
    """`given` has the options of `evolve` for this method, each of which may be None."""
    chosen = {"size": SIZE, "replicates": REPLICATES, "mutation_rate": RATE}
    chosen |= {name: value for name, value in given.items() if value is not None}
    size, turnover = individuals.checked(study, chosen["size"], given["turnover"])
    count = counted("replicates", chosen["replicates"])
    rate = within("mutation_rate", chosen["mutation_rate"], 0, 1)
    require_memory(40.0 * count * _SAMPLES * _MOST_BINS * len(traits), "This simulation", "Ask for fewer `replicates`.")
    require_in_range(study, traits)
    found = settle(Community(study))
    if found.failed:
        raise ModelError(found.reason)
    if not found.inhabited:
        raise InputError(f"Evolution needs residents that persist at the start. {found.obstacle}")
    rules = individuals.demography(found, size, turnover)
    duration = positive("duration", chosen.get("duration", GENERATIONS * rules.generation))
    counted("steps", math.ceil(duration / rules.generation))
    times = np.linspace(0, duration, _SAMPLES + 1)
    times = times if study.spec.continuous else np.unique(np.ceil(times))
    design = Design(found.community.members, traits, _typical(found), rules, rate)
    notes = losses([found])
    runs = _run(study, design, count, times)
    lattice = Lattice(design.founders, traits)
    try:
        predicted, outcome = _predicted(study, traits, inputs["max_types"], inputs["max_moves"])
    except InputError as error:
        predicted = []
        outcome = "undecided"
        notes.append(f"The canonical equation gave no prediction. {error}")
    kinds = study.spec.species
    founders = np.array([one.species for one in design.founders])
    numbers = np.zeros((len(kinds), count, len(times)))
    replicates = []
    ends = []
    for r, run in enumerate(runs):
        numbers[:, r, len(run["censuses"]) :] = math.nan  # The run stops when the studied species is gone.
        numbers[study.species, r, len(run["censuses"]) :] = 0 if run["ending"] == "extinct" else math.nan
        for i, census in enumerate(run["censuses"]):
            numbers[:, r, i] = np.bincount(founders[census[:, 0].astype(int)], census[:, 1], len(kinds))
        ends.append([] if run["ending"] else _clusters(lattice, run["censuses"][-1]))
        final = [
            Type(number, kinds[founders[f]].name, own, total / rules.scale)
            for number, (f, values, total) in enumerate(ends[-1])
            if (own := {t.name: float(v) for t, v in zip(traits, values, strict=True) if t.species == founders[f]})
        ]
        replicates.append({"outcome": run["ending"] or "persists", "time": run["time"], "final": final})
    residents: dict[str, list[dict[str, Any]]] = {
        kind.name: [SavedStrategy.of(lattice.strategy(f, values)) for f, values, _ in ends[0] if founders[f] == s]
        for s, kind in enumerate(kinds)
        if kind.actions
    }
    used = {"size": size, "replicates": count, "mutation_rate": rate, "duration": duration}
    return Populations(
        replicates,
        times,
        {trait.label: _spread(lattice, t, runs, len(times)) for t, trait in enumerate(traits)},
        {kind.name: table for kind, table in zip(kinds, numbers, strict=True)},
        predicted,
        outcome,
        [(kinds[trait.species].name, trait.label) for trait in traits],
        residents,
        individuals.assumptions(study, size, turnover, given["turnover"] is not None),
        inputs=study.inputs(**inputs | used | ({"turnover": turnover} if study.spec.continuous else {})),
        notes=notes,
    )
