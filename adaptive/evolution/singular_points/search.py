"""The search for all singular points in a range: a scan for one trait, and Newton's method for several.

The scan reads the gradient at a grid of values. Newton's method runs from starts that are spread evenly over the
traits' ranges, and from extra starts near the bounds. A trait's scale is the change in it that counts as large: its
range, or less near a bound. A corner is a jump, a kink or a cusp of invasion fitness at the resident.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.strategy import format_assignments
from adaptive.ecology.attractors.starts import quasirandom_points
from adaptive.ecology.setup.notes import first_of_each
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order
from adaptive.evolution.gradients.trait_point import monomorphic
from adaptive.evolution.singular_points.candidates import choose_candidates, examine_candidate
from adaptive.evolution.singular_points.finding import left_out_note
from adaptive.evolution.singular_points.newton import NewtonStart, search_from
from adaptive.evolution.singular_points.scan import ScanRow, scan_grid, scan_towards_bound
from adaptive.invasion.exponent.estimates import unresolved_start_notes
from adaptive.invasion.traits import Trait
from adaptive.results.singular import SingularPoint

SINGULAR_GRID = 41
"""The default number of values in a scan, and of evenly spread starts for Newton's method.

A larger number can separate singular points that are closer together.
"""

_UNDECIDED_ONE_IN = 8
"""A note suggests more `steps` if the gradient's sign is undecided at more than one in this many values of the scan."""

_EVEN_STARTS_PER_EXTRA = 4
"""The number of evenly spread starts for each extra start near the bounds, where singular points often lie."""

_NEAREST_START = 1e-4
"""The least distance of an extra start from a bound, as a share of half the range. Newton's method can go closer."""

_SAME_POINT_SHARE = 1e-4
"""Two points are at one place if they are closer than this share of each trait's scale, beyond their errors."""

_SAME_POINT_ERRORS = 3
"""The allowance for errors when two singular points are compared, in units of their summed errors.

It is added to the distance that `_SAME_POINT_SHARE` allows.
"""

_NOT_SMOOTH = "Fitness has a jump or a kink, where the usual classes don't apply."


class Survey(NamedTuple):
    """The outcome of a search for singular points.

    scan: shape (readings, 4): the resident's value, the index of its attractor, the gradient and its standard error.
        It is empty if there are several traits.
    notes: notes on how the search went.
    warnings: notes on failures and on fitness that isn't smooth. Other analyses that mark the points repeat these.
    incomplete: whether some residents were left out, so that points may be missing.
    """

    points: list[SingularPoint]
    scan: Array
    notes: list[str]
    warnings: list[str]
    incomplete: bool


def find_singular(study: Study, traits: Sequence[Trait], grid: int) -> Survey:
    """Find and classify the singular points of `traits`, with one resident type in each evolving species.

    `grid` is the number of values in the scan of one trait, or of evenly spread starts for several. ModelError is
    raised if the user's code fails at all of them.
    """
    study = study.with_settings(checkpoint=None)
    _compile_mutants(study, traits)
    survey = _survey_by_scan(study, traits[0], grid) if len(traits) == 1 else _survey_by_newton(study, traits, grid)
    points = _without_duplicates(survey.points, traits)
    warnings = list(survey.warnings)
    for singular in points:
        where = format_assignments(singular.traits, 6)
        if singular.classification == "jump":
            # Only a corner in the mutants' fitness has a verdict on nearby mutants. A change of attractor has none.
            if singular.locally_invadable is not None:
                warnings.append(f"{_NOT_SMOOTH} It is so at {where}.")
        elif singular.globally_invadable is None and singular.hessian:
            # The edge of viability has no Hessian, and no verdict since no mutants are tried there.
            warnings.append(f"Some points may be invadable by mutants that have no exponent. One is at {where}.")
    return survey._replace(points=points, warnings=first_of_each(warnings))


def _compile_mutants(study: Study, traits: Sequence[Trait]) -> None:
    """Compile the mutants' code, and raise any error that every task would meet, before the work is shared out."""
    community = monomorphic(study, traits, [(trait.low + trait.high) / 2 for trait in traits])
    for trait in traits:
        community.bind_mutants(trait.species, Pack([community.members[trait.species].strategy]))


def _survey_by_scan(study: Study, trait: Trait, grid: int) -> Survey:
    """Scan the gradient at `grid` values and towards each bound, and examine each candidate.

    A singular point may be listed more than once.
    """
    grid_rows, notes = scan_grid(study, trait, trait.values(grid).tolist())
    outer_cells = [(grid_rows[1], grid_rows[0]), (grid_rows[-2], grid_rows[-1])]
    near_low, near_high = map_in_order(study, scan_towards_bound, (trait,), outer_cells, "Gradient near bounds")
    rows = sorted([*grid_rows, *near_low, *near_high], key=lambda row: row.value)
    if all(row.failure for row in rows):
        raise ModelError(rows[0].failure)
    findings = map_in_order(study, examine_candidate, (trait,), choose_candidates(rows), "Singular points")

    notes += unresolved_start_notes([row.unresolved_start for row in rows])
    notes += _missing_sign_notes(grid_rows)
    failures = [left_out_note(row.failure) for row in rows if row.failure]
    failures += [note for finding in findings for note in finding.notes]
    return Survey(
        points=[singular for finding in findings for singular in finding.points],
        scan=_scan_table(grid_rows),
        notes=notes,
        warnings=failures + _corner_warnings(trait, grid_rows),
        incomplete=bool(failures),
    )


def _missing_sign_notes(grid_rows: list[ScanRow]) -> list[str]:
    """Return notes on the values of the scan that have no attractor, and on those whose gradient has no clear sign."""
    notes = []
    without_attractor = sum(not row.readings and not row.failure for row in grid_rows)
    if without_attractor:
        notes.append(f"At {without_attractor} of the {len(grid_rows)} values scanned, the resident has no attractor.")
    first_readings = [row.readings[0] for row in grid_rows if row.readings]
    undecided = sum(not reading.sign and not reading.flat for reading in first_readings)
    if undecided > len(grid_rows) // _UNDECIDED_ONE_IN:
        notes.append(f"The gradient's sign is undecided at {undecided} values. More `steps` may show more points.")
    return notes


def _corner_warnings(trait: Trait, grid_rows: list[ScanRow]) -> list[str]:
    """Return one warning if fitness has a corner at any value of the scan, with the middle such value as an example."""
    corners = [(row.value, reading.corner) for row in grid_rows for reading in row.readings if reading.corner]
    if not corners:
        return []
    count = len({value for value, _ in corners})
    value, corner = corners[len(corners) // 2]
    return [
        f"{_NOT_SMOOTH} It is so at {count} of the {len(grid_rows)} values scanned, such as {trait.label} = "
        f"{value:.6g}. {corner.describe()} Selection is taken to lead to the side on which mutants invade."
    ]


def _scan_table(grid_rows: list[ScanRow]) -> Array:
    """Return the readings as `Survey.scan` holds them. Where fitness jumps, the gradient is given as NaN."""
    table = []
    for row in grid_rows:
        for reading in row.readings:
            jumps = reading.corner is not None and reading.corner.kind == "jump"
            table.append((reading.value, reading.attractor, np.nan if jumps else reading.gradient, reading.stderr))
    return np.array(table).reshape(-1, 4)


def _survey_by_newton(study: Study, traits: Sequence[Trait], grid: int) -> Survey:
    """Run Newton's method from `grid` evenly spread starts, and from some more near the bounds.

    A singular point may be listed more than once.
    """
    starts = _newton_starts(traits, grid, study.settings.seed)
    outcomes = map_in_order(study, search_from, (traits,), starts, "Singular points")
    points = [singular for finding, _ in outcomes for singular in finding.points]
    failures = [failure for _, failure in outcomes]
    if all(failures) and not points:
        raise ModelError(failures[0])
    notes = [] if points else ["Newton's method converged from no start. `evolve` shows where selection leads."]
    return Survey(
        points=points,
        scan=np.empty((0, 4)),
        notes=notes,
        warnings=[note for finding, _ in outcomes for note in finding.notes],
        incomplete=any(failures),
    )


def _newton_starts(traits: Sequence[Trait], grid: int, seed: int) -> list[NewtonStart]:
    """Return `grid` starts that fill the range evenly, and some extra ones near the bounds.

    Every second even start follows selection first. The extra ones are even in the log of their distance to a bound.
    """
    # The shares have shape (starts, traits), and lie in [0, 1).
    shares = quasirandom_points(grid + grid // _EVEN_STARTS_PER_EXTRA, len(traits), seed)
    signed_closeness = 2 * shares[grid:] - 1  # The sign picks the bound.
    gaps = 0.5 * _NEAREST_START ** abs(signed_closeness)
    shares[grid:] = np.where(signed_closeness < 0, gaps, 1 - gaps)
    columns = [trait.shifted(trait.low, column) for trait, column in zip(traits, shares.T, strict=True)]
    return [NewtonStart(x, follows_selection=i % 2 == 0 and i < grid) for i, x in enumerate(np.column_stack(columns))]


def _without_duplicates(points: list[SingularPoint], traits: Sequence[Trait]) -> list[SingularPoint]:
    """Return `points` sorted by their trait values, without those that repeat an earlier one."""
    kept: list[SingularPoint] = []
    for singular in points:
        if not any(_repeats(singular, earlier, traits) for earlier in kept):
            kept.append(singular)
    return sorted(kept, key=lambda singular: tuple(singular.traits.values()))


def _repeats(new: SingularPoint, earlier: SingularPoint, traits: Sequence[Trait]) -> bool:
    """True if `new` is the `earlier` singular point found again, or lies in the continuum that `earlier` stands for."""
    same_class = new.classification == earlier.classification
    same_attractor_name = new.attractor == earlier.attractor
    same_bounds = new.at_bounds == earlier.at_bounds
    if (new.classification == "jump") != (earlier.classification == "jump"):
        return False
    if len(traits) == 1 and not same_bounds:  # A repeller may lie very close to a boundary point.
        return False
    if earlier.interval and same_class:
        low, high = earlier.interval
        return low <= new.traits[traits[0].label] <= high
    if len(traits) > 1 and not new.isolated and not earlier.isolated:
        # Each start ends at another place on a continuum, so distance can't tell one continuum from another.
        return same_bounds and same_attractor_name
    same_place = all(_have_same_value(new, earlier, trait) for trait in traits)
    return same_place and (same_class or same_attractor_name)


def _have_same_value(new: SingularPoint, earlier: SingularPoint, trait: Trait) -> bool:
    """True if two singular points agree in `trait`, to within their errors and a small share of its scale."""
    value = new.traits[trait.label]
    errors = np.nansum([new.errors[trait.label], earlier.errors[trait.label]])
    tolerance = _SAME_POINT_SHARE * trait.scale_at(value) + _SAME_POINT_ERRORS * errors
    return bool(abs(value - earlier.traits[trait.label]) <= tolerance)
