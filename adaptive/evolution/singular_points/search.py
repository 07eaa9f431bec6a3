"""All the singular strategies in a range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.strategy import assignments
from adaptive.ecology.attractors.starts import spread
from adaptive.ecology.setup.notes import first_of_each
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order
from adaptive.evolution.gradients.trait_point import prepare
from adaptive.evolution.singular_points import newton, scan
from adaptive.evolution.singular_points.classify import left_out
from adaptive.invasion.exponent.estimates import lost_start_notes
from adaptive.invasion.traits import Trait
from adaptive.results.singular import SingularPoint

GRID = 41


_SAME = 1e-4
"""Points closer than this share of the trait's scale, beyond their errors, are one."""


_NEAREST_START = 1e-4
"""The share of the range to which Newton's starts close in on its ends. The method itself goes farther."""


_NOT_SMOOTH = "Fitness has a jump or a kink, where the usual classes don't apply."


class Survey(NamedTuple):
    """The points, and the scan of the gradient.

    remarks, warnings: notes on the search; and on failures and on fitness that isn't smooth.
    incomplete: whether some residents were left out.
    """

    points: list[SingularPoint]
    scan: Array
    remarks: list[str]
    warnings: list[str]
    incomplete: bool


def _distinct(points: list[SingularPoint], traits: Sequence[Trait]) -> list[SingularPoint]:
    def same(a: SingularPoint, b: SingularPoint) -> bool:
        if (a.classification == "jump") != (b.classification == "jump"):
            return False
        if len(traits) == 1 and a.at_bounds != b.at_bounds:
            return False
        if b.interval and a.classification == b.classification:
            return b.interval[0] <= a.traits[traits[0].label] <= b.interval[1]
        if len(traits) > 1 and not a.isolated and not b.isolated:
            return (a.at_bounds, a.attractor) == (b.at_bounds, b.attractor)
        near = all(
            abs(a.traits[t.label] - b.traits[t.label])
            <= _SAME * t.scale_at(a.traits[t.label]) + 3 * np.nansum([a.errors[t.label], b.errors[t.label]])
            for t in traits
        )
        return near and (a.classification == b.classification or a.attractor == b.attractor)

    kept: list[SingularPoint] = []
    for point in points:
        if not any(same(point, other) for other in kept):
            kept.append(point)
    return sorted(kept, key=lambda point: tuple(point.traits.values()))


def _scanned(study: Study, trait: Trait, grid: int) -> Survey:
    even, remarks = scan.read_all(study, trait, trait.values(grid).tolist())
    ends = map_in_order(
        study, scan.read_towards, (trait,), [(even[1], even[0]), (even[-2], even[-1])], "Gradient near bounds"
    )
    rows = sorted([*even, *ends[0], *ends[1]], key=lambda row: row.value)
    if all(row.failure for row in rows):
        raise ModelError(rows[0].failure)
    tasks = scan.plan([row.value for row in rows], [row.readings for row in rows])
    findings = map_in_order(study, scan.pursue, (trait,), tasks, "Singular points")
    remarks += lost_start_notes([row.lost for row in rows])
    if empty := sum(not row.readings and not row.failure for row in even):
        remarks.append(f"At {empty} of the {grid} values scanned, the resident has no attractor.")
    firsts = [row.readings[0] for row in even if row.readings]
    if (vague := sum(not reading.sign and not reading.flat for reading in firsts)) > grid // 8:
        remarks.append(f"The gradient's sign is undecided at {vague} values. More `steps` may show more points.")
    warnings = [left_out(row.failure) for row in rows if row.failure] + [n for one in findings for n in one.notes]
    incomplete = bool(warnings)
    if rough := [(row.value, one.corner) for row in even for one in row.readings if one.corner]:
        value, corner = rough[len(rough) // 2]
        warnings.append(
            f"{_NOT_SMOOTH} It is so at {len(dict(rough))} of the {grid} values scanned, such as {trait.label} = "
            f"{value:.6g}. {corner.describe()} Selection is taken to lead to the side on which mutants invade."
        )
    table = [
        (one.value, one.attractor, np.nan if one.corner and one.corner.kind == "jump" else one.gradient, one.stderr)
        for row in even
        for one in row.readings
    ]
    points = [point for one in findings for point in one.points]
    return Survey(points, np.array(table).reshape(-1, 4), remarks, warnings, incomplete)


def _searched(study: Study, traits: Sequence[Trait], grid: int) -> Survey:
    shares = spread(grid + grid // 4, len(traits), study.settings.seed)
    outer = 2 * shares[grid:] - 1  # A few more starts, spread evenly in the log of their distance to a bound.
    gaps = 0.5 * _NEAREST_START ** abs(outer)
    shares[grid:] = np.where(outer < 0, gaps, 1 - gaps)
    starts = np.column_stack([trait.shifted(trait.low, own) for trait, own in zip(traits, shares.T, strict=True)])
    seeds = [(start, i % 2 == 0 and i < grid) for i, start in enumerate(starts)]
    findings, failures = zip(*map_in_order(study, newton.search_from, (traits,), seeds, "Singular points"), strict=True)
    points = [point for one in findings for point in one.points]
    if all(failures) and not points:
        raise ModelError(failures[0])
    remarks = [] if points else ["Newton's method converged from no start. `evolve` shows where selection leads."]
    return Survey(points, np.empty((0, 4)), remarks, [note for one in findings for note in one.notes], any(failures))


def find_singular(study: Study, traits: Sequence[Trait], grid: int) -> Survey:
    study = study.with_settings(checkpoint=None)
    prepare(study, traits)
    found = _scanned(study, traits[0], grid) if len(traits) == 1 else _searched(study, traits, grid)
    points = _distinct(found.points, traits)
    warnings = list(found.warnings)
    for point in points:
        where = assignments(point.traits, 6)
        if point.classification == "jump" and point.locally_invadable is not None:
            warnings.append(f"{_NOT_SMOOTH} It is so at {where}.")
        if point.classification != "jump" and point.globally_invadable is None and point.hessian:
            warnings.append(f"Some points may be invadable by mutants that have no exponent. One is at {where}.")
    return found._replace(points=points, warnings=first_of_each(warnings))
