"""All the singular strategies in a range."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.limits import counted
from adaptive.core.results import Result
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.sheets import Sheet
from adaptive.dynamics.search import spread
from adaptive.dynamics.study import Study
from adaptive.evolution import newton, scan
from adaptive.evolution.points import SingularPoint
from adaptive.evolution.selection import in_species_order, prepare
from adaptive.invasion.traits import Ranges, Trait, choose_traits, held_fixed, held_phrase

GRID = 41
_MEANINGS = {
    "css": "a continuously stable strategy: it attracts, and nearby mutants can't invade",
    "branching": "a branching point: it attracts, and selection there is disruptive",
    "repeller": "a repeller: evolution leads away from it, and mutants can invade",
    "garden-of-eden": "a Garden of Eden: nearby mutants can't invade, but evolution leads away from it",
    "neutral": "neutral: to second order, selection doesn't tell nearby mutants from the resident",
    "boundary": "a boundary, against which selection pushes",
    "jump": "a jump, not a smooth singular point",
}


@dataclass(frozen=True, eq=False, repr=False)
class Singular(Result):
    """The singular points. It can be indexed and looped over.

    ranges: trait -> (low, high).
    scan: with one trait, rows of its value, an attractor's number, the gradient there and its standard error.
    """

    points: list[SingularPoint]
    ranges: dict[str, tuple[float, float]]
    scan: Array

    def __getitem__(self, index: int) -> SingularPoint:
        return self.points[index]

    def __len__(self) -> int:
        return len(self.points)

    def _sentences(self) -> list[str]:
        where = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in self.ranges.items())
        count = f"{len(self) or 'No'} singular point{'s' * (len(self) > 1)}"
        return [
            f"{count} of {self.inputs['scenario']} for {where}{held_phrase(self.inputs)}.",
            *map(_sentence, sorted(self.points, key=lambda point: point.classification == "jump")),
        ]

    def _json(self) -> dict[str, Any]:
        return {"points": [point._json() for point in self.points]}

    def _sheets(self) -> dict[str, Sheet]:
        sheets = {"singular": Sheet.of(point._row() for point in self.points)}
        if len(self.scan):
            names = (*self.ranges, "attractor", "gradient", "stderr")
            sheets["gradient"] = Sheet(dict(zip(names, self.scan.T, strict=True)))
        return sheets

    def _shown(self) -> list[Sheet]:
        return []


def _sentence(point: SingularPoint) -> str:
    def written(name: str) -> str:
        error, value = point.errors[name], point.traits[name]
        if error > 1e-6 * max(abs(value), 1e-3):
            digits = max(1 - math.floor(math.log10(error)), 0)
            return f"{name} = {value:.{digits}f} ± {error:.{digits}f}"
        return f"{name} = {round(value, 9) + 0.0:.7g}"

    where = ", ".join(map(written, point.traits))
    if point.interval:
        where = f"{next(iter(point.traits))} from {point.interval[0]:.6g} to {point.interval[1]:.6g}"
    extra = f" {point.reason}" if point.reason else ""
    if point.invader and not point.locally_invadable:
        traits = ", ".join(f"{name} = {value:.5g}" for name, value in point.invader.items() if name != "exponent")
        extra += f" The distant mutant {traits} can invade."
    elif point.globally_invadable is False:
        extra += " No mutant in the range invades."
    return f"{where} ({point.attractor}) is {_MEANINGS[point.classification]}.{extra}"


def _distinct(points: list[SingularPoint], traits: Sequence[Trait]) -> list[SingularPoint]:
    def same(a: SingularPoint, b: SingularPoint) -> bool:
        if (a.classification == "jump") != (b.classification == "jump"):
            return False
        if b.interval and a.classification == "neutral":
            return b.interval[0] <= a.traits[traits[0].label] <= b.interval[1]
        if len(traits) > 1 and not a.isolated and not b.isolated:
            return (a.at_bounds, a.attractor) == (b.at_bounds, b.attractor)
        near = all(
            abs(a.traits[t.label] - b.traits[t.label])
            <= 1e-4 * t.span + 3 * np.nansum([a.errors[t.label], b.errors[t.label]])
            for t in traits
        )
        return near and (a.classification == b.classification or a.attractor == b.attractor)

    kept: list[SingularPoint] = []
    for point in points:
        if not any(same(point, other) for other in kept):
            kept.append(point)
    return sorted(kept, key=lambda point: tuple(point.traits.values()))


def find_singular(study: Study, traits: Sequence[Trait], grid: int) -> tuple[list[SingularPoint], Array, list[str]]:
    """The points, the scan of the gradient, and notes."""
    study, notes = study.using(checkpoint=None), []
    prepare(study, traits)
    table = np.empty((0, 4))
    if len(traits) == 1:
        values = np.linspace(traits[0].low, traits[0].high, grid).tolist()
        readings, failures = zip(*study.each(scan.read, (traits[0],), values, "Gradient"), strict=True)
        tasks = scan.plan(values, list(readings))
        points = [point for point in study.each(scan.pursue, (traits[0],), tasks, "Singular points") if point]
        table = np.array([reading[:4] for row in readings for reading in row]).reshape(-1, 4)
        if empty := sum(not row for row in readings):
            notes.append(f"At {empty} of the {grid} values scanned, the resident has no attractor.")
        if (vague := sum(not row[0].sign and not row[0].flat for row in readings if row)) > grid // 8:
            notes.append(f"The gradient's sign is undecided at {vague} values. More `steps` may show more points.")
    else:
        low, high = np.array([(trait.low, trait.high) for trait in traits]).T
        starts = low + spread(grid, len(traits), study.settings.seed) * (high - low)
        seeds = [(start, i % 2 == 0) for i, start in enumerate(starts)]
        groups, failures = zip(*study.each(newton.search_from, (traits,), seeds, "Singular points"), strict=True)
        points = [point for group in groups for point in group]
        if not points:
            notes.append("Newton's method converged from no start. `evolve` shows where selection leads.")
    if all(failures):
        raise ModelError(failures[0])
    notes += [f"Some residents were left out. {failure}" for failure in failures if failure][:1]
    return _distinct(points, traits), table, notes


def singular(
    scenario: ScenarioLike,
    traits: str | Sequence[str] | None = None,
    *,
    range: Ranges = None,
    grid: int = GRID,
    **options: Unpack[Options],
) -> Singular:
    """Find and classify the singular strategies in one or several traits, of one or several species.

    range: (low, high), one for each trait, or trait -> (low, high).
    grid: with one trait, how many values the gradient is scanned at; with several, how many starts
        Newton's method gets. Two points closer together than the scan's spacing can be missed.

    With one trait, each change of sign on each attractor is bisected, which tells a root from a jump. On
    chaos and noise a root comes from a parabola fitted nearby, and has a standard error.
    """
    study = Study(scenario, options)
    chosen, grid = in_species_order(choose_traits(study, traits, range, options)), counted("grid", grid, 2)
    points, table, notes = find_singular(study, chosen, grid)
    ranges = {trait.label: (trait.low, trait.high) for trait in chosen}
    return Singular(
        points,
        ranges,
        table,
        inputs=study.inputs(analysis="singular", ranges=ranges, held=held_fixed(study, chosen), grid=grid),
        notes=notes,
    )
