"""All the singular strategies in a range."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.core.limits import counted
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.mutation import Mutation, covariance, with_mutation
from adaptive.evolution.gradients.plane import gradient_field
from adaptive.evolution.gradients.trait_point import in_species_order
from adaptive.evolution.singular_points.search import GRID, find_singular
from adaptive.invasion.traits import Ranges, choose_traits, held_fixed, on_log_scale, owners
from adaptive.results.singular import Singular


@analysis
def singular(
    scenario: ScenarioLike,
    traits: str | Sequence[str] | None = None,
    *,
    range: Ranges = None,
    grid: int = GRID,
    log: bool = False,
    mutation: Mutation = None,
    **options: Unpack[Options],
) -> Singular:
    """Find and classify the singular strategies in one or several traits, of one or several species.

    range: (low, high), one for each trait, or trait -> (low, high).
    grid: with one trait, how many values the gradient is scanned at; with several, how many starts
        Newton's method gets, and the points along each side of the plane of gradients that is drawn. Two singular
        points closer together than the scan's spacing can be missed.
    log: space the scan, or the starts, evenly in the logarithm of each trait whose range is above 0.
    mutation: trait -> the standard deviation of its mutations, or their covariance matrix in the order of `traits`.
        It sets the eigenvalues, and so which points attract. By default all traits have variance 1.

    With one trait, the scan closes in on each end of the range, to 1e-9 of it. Each change of sign on each
    attractor is then narrowed down, which tells a root from a jump. On chaos and noise a root comes from a
    parabola fitted nearby. Each error covers sampling, truncation and rounding, and finite mutants on both
    sides confirm each class. With several traits, the gradient is also found over the plane of the first two.
    With several residents, Newton's method finds the one singular coalition near them.
    """
    study = Study.of(scenario, options, communal=True)
    study, named = choose_traits(study, traits, range, options)
    named, linear = on_log_scale(named, log)
    chosen = in_species_order(with_mutation(study, named, mutation))
    grid = counted("grid", grid, 2)
    ranges = {trait.label: (trait.low, trait.high) for trait in chosen}
    inputs = study.inputs(
        analysis="singular",
        ranges=ranges,
        owners=owners(study, chosen),
        held=held_fixed(study, chosen),
        grid=grid,
        log=bool(log),
        **({} if mutation is None else {"covariance": covariance(chosen).tolist()}),
    )
    if any(study.companions[trait.species] for trait in chosen):
        from adaptive.evolution.dynamics.coalition import find_coalition, profile

        site, points, notes = find_coalition(study, chosen)
        return Singular(points, ranges, np.empty((0, 4)), None, profile(site), inputs=inputs, notes=linear + notes)
    found = find_singular(study, chosen, grid)
    plane = gradient_field(study, chosen, found.points, grid) if len(chosen) > 1 else None
    notes = linear + found.remarks + found.warnings
    return Singular(found.points, ranges, found.scan, plane, inputs=inputs, notes=notes)
