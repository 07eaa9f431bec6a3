"""The analysis `singular`: all the singular strategies in a range, or the singular coalition near several residents."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.trait_setup import set_up_traits, trait_inputs
from adaptive.analyses.unused_options import (
    Arguments,
    OptionRules,
    Reasons,
    idle_resident,
    possible_traits,
    studied_residents,
)
from adaptive.core.limits import checked_count
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options, checked_flag
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.mutation import Mutation, covariance
from adaptive.evolution.gradients.plane import gradient_field
from adaptive.evolution.singular_points.search import SINGULAR_GRID, find_singular
from adaptive.evolution.singular_points.verification import verified_singular
from adaptive.invasion.traits import Ranges
from adaptive.results.singular import Singular


def _may_use_newton(arguments: Arguments, scenario: Scenario) -> bool:
    """True unless there is exactly one trait. With several, the search starts Newton's method at random places."""
    return len(possible_traits(arguments, scenario)) != 1


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return the options that have no effect in this call, and why.

    With several residents, only the coalition near them is sought, so the options for searching a range are unused.
    With one resident, `resident` itself may be unused, as `idle_resident` explains.
    """
    if len(studied_residents(arguments, scenario)) > 1:
        return dict.fromkeys(("grid", "starts", "jobs"), "a coalition is sought only from the residents given")
    return idle_resident("singular", arguments, scenario)


@analysis(OptionRules(idle=_idle_options, is_random=_may_use_newton))
def singular(
    scenario: ScenarioLike,
    traits: str | Sequence[str] | None = None,
    *,
    range: Ranges = None,
    grid: int = SINGULAR_GRID,
    log: bool = False,
    mutation: Mutation = None,
    verify: bool = False,
    **options: Unpack[Options],
) -> Singular:
    """Find and classify the singular strategies in one or several traits, of one or several species.

    range: (low, high), one for each trait, or trait -> (low, high).
    grid: with one trait, the number of values at which the gradient is scanned. Two singular points closer together
        than the scan's spacing can be missed. With several traits, it is the number of starts of Newton's method, and
        of points along each side of the plane of gradients that is drawn.
    log: space the scan, or the starts, evenly in the logarithm of each trait whose range is above 0.
    mutation: trait -> the standard deviation of its mutations, or their covariance matrix in the order of `traits`.
        It sets the eigenvalues, and so which points attract. By default all traits have variance 1.
    verify: compute the exponents of finite mutants beside each point again by plain simulation, without the engine.

    With one trait, the scan closes in on each end of the range, to 1e-9 of its width. Each change of sign on each
    attractor is then narrowed down, which tells a root from a jump. On chaos and noise a root comes from a
    parabola fitted nearby. Each error covers sampling, truncation and rounding, and finite mutants on both
    sides confirm each class. With several traits, the gradient is also found over the plane of the first two.
    With several residents, Newton's method finds the one singular coalition near them.
    """
    study = Study.of(scenario, options, communal=True)
    study, evolving, notes = set_up_traits(study, traits, range, options, log=log, mutation=mutation)
    grid = checked_count("grid", grid, 2)
    verify = checked_flag("verify", verify)
    arguments = {**trait_inputs(study, evolving), "grid": grid, "log": bool(log)}
    if mutation is not None:
        arguments["covariance"] = covariance(evolving).tolist()
    inputs = study.inputs(analysis="singular", **arguments)

    if any(study.companions[trait.species] for trait in evolving):
        from adaptive.evolution.dynamics.coalition import find_coalition, fitness_profile

        coalition = find_coalition(study, evolving)
        result = Singular(
            points=coalition.singular_points,
            ranges=arguments["ranges"],
            scan=np.empty((0, 4)),
            profile=fitness_profile(coalition.point),
            inputs=inputs,
            notes=notes + coalition.notes,
        )
        return verified_singular(result, study, evolving, coalition.point) if verify else result
    survey = find_singular(study, evolving, grid)
    result = Singular(
        points=survey.points,
        ranges=arguments["ranges"],
        scan=survey.scan,
        plane=gradient_field(study, evolving, survey.points, grid) if len(evolving) > 1 else None,
        inputs=inputs,
        notes=notes + survey.notes + survey.warnings,
    )
    return verified_singular(result, study, evolving, None) if verify else result
