"""The analysis `invade`: the invasion exponents of given mutants, and their chances of establishing."""

from typing import Any, Unpack

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import (
    Arguments,
    OptionRules,
    Reasons,
    idle_with_individuals,
    idle_without_individuals,
)
from adaptive.core.errors import InputError
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options, checked_flag
from adaptive.ecology.attractors.describe import describe, resident_notes
from adaptive.ecology.attractors.search import find_attractors, raise_if_start_failed
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.mutants import MutantsLike, fit_mutants, invasions_of, verified_invasions
from adaptive.results.invasions import Invasions

_EXTINCTION_NOTE = (
    "Where the resident dies out there is nothing to invade. What can be asked is whether a mutant grows in the "
    'empty habitat: use --resident none, or resident="none" in Python.'
)


def _has_individuals(arguments: Arguments) -> bool:
    return arguments.get("size") is not None


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return the options for simulating individuals that have no effect in this call, and why."""
    if _has_individuals(arguments):
        return idle_with_individuals(scenario)
    return idle_without_individuals("a `size`")


@analysis(OptionRules(idle=_idle_options, has_individuals=_has_individuals))
def invade(
    scenario: ScenarioLike,
    mutants: MutantsLike = None,
    *,
    size: int | None = None,
    replicates: int | None = None,
    turnover: float | None = None,
    verify: bool = False,
    **options: Unpack[Options],
) -> Invasions:
    """Find the invasion exponent of each mutant (by default, the scenario's) on each of the resident's attractors.

    An exponent is the mean of the mutant's log growth less the resident's: over exactly one period of a
    cycle, or over `steps` of an irregular orbit, with a standard error from 32 batch means. Its sign counts
    only if it is more than four standard errors from 0.

    With `resident="none"` it is the mutant's own growth where its species is absent and all else has settled.
    That is r, which has the sign of R0 - 1.

    size: also find the chance that one mutant establishes, if the residents' mean density is this many
        individuals. It comes from `replicates` trials with individuals (by default 20,000).
    turnover: for those trials in a flow, the rate at which individuals are born and die while they don't grow (by
        default 1).
    verify: compute each exponent again by plain simulation, without the engine. That takes some seconds for each.
    """
    study = Study.of(scenario, options, communal=True)
    strategies = fit_mutants(study, mutants)
    verify = checked_flag("verify", verify)
    if size is not None:
        # These load only for trials with individuals. Their options are checked before any work is done.
        from adaptive.ecology.individuals import check_size_and_turnover, describe_demography
        from adaptive.invasion.establishment import add_establishment_chances, trial_count

        if study.empty:
            raise InputError("`size` counts the residents, and so needs some. With `none`, leave it out.")
        size, turnover_rate = check_size_and_turnover(study, size, turnover)
        trials = trial_count(replicates)

    attractors = raise_if_start_failed(find_attractors(Community(study), precise=True))
    invasions = invasions_of(attractors, strategies)
    notes = resident_notes(attractors, strategies)
    if any(attractor.kind == "extinct" for attractor in attractors) and not study.spec.game:
        notes.append(_EXTINCTION_NOTE)
    inputs: dict[str, Any] = {"analysis": "invade", "mutants": [strategy.label for strategy in strategies]}

    assumed = ""
    if size is not None:
        invasions, trial_notes = add_establishment_chances(
            study, attractors, strategies, invasions, size, turnover_rate, trials
        )
        notes = notes + trial_notes
        assumed = describe_demography(study, size, turnover_rate, turnover is not None)
        inputs |= {"size": size, "replicates": trials}
        if study.spec.continuous:
            inputs["turnover"] = turnover_rate
    if verify:
        invasions = verified_invasions(attractors, strategies, invasions)
        inputs["verify"] = True
    checks = [invasion.check for invasion in invasions if invasion.check]
    descriptions = [describe(attractor) for attractor in attractors]
    return Invasions(descriptions, invasions, assumed, inputs=study.inputs(**inputs), notes=notes, checks=checks)
