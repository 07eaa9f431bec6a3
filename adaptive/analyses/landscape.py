"""The analysis `landscape`: the invasion exponent of every mutant in a range, among given residents."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import Arguments, OptionRules, Reasons, idle_resident
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.errors import InputError
from adaptive.core.limits import checked_count
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.regroup import exclusion_notes
from adaptive.ecology.attractors.search import find_attractors, raise_if_start_failed
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.exponent.estimates import failure_among, unresolved_start_notes, unresolved_start_reason
from adaptive.invasion.traits import Range, Trait, choose_traits, on_log_scale
from adaptive.results.landscapes import Landscape


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return why `resident` has no effect, if it only fixes one action and `at` replaces that action's value."""
    if "at" not in arguments:
        return {}
    return idle_resident("landscape", arguments, scenario)


@analysis(OptionRules(idle=_idle_options))
def landscape(
    scenario: ScenarioLike,
    trait: str | None = None,
    *,
    at: float | Sequence[float] | None = None,
    range: Range | str | None = None,
    grid: int = 401,
    log: bool = False,
    **options: Unpack[Options],
) -> Landscape:
    """Compute the invasion exponent across one trait's range, on each attractor of the residents.

    `at` is the resident's value of the trait, or the values of several residents that live together.
    `log` spaces the mutants evenly in their logarithm.
    """
    study = Study.of(scenario, options, communal=True)
    study, traits = choose_traits(study, trait, range, options, 1)
    (chosen,), _ = on_log_scale(traits, log)
    residents, notes = _residents(study, chosen, at)
    values = [resident.traits[chosen.name] for resident in residents]
    outcomes = raise_if_start_failed(find_attractors(Community.of(study, residents)))
    attractors = [outcome for outcome in outcomes if outcome.inhabited]
    if not attractors:
        raise InputError(
            f"There is no landscape, as the resident is {outcomes[0].status}. {outcomes[0].why_uninhabited}"
        )

    mutant_values = chosen.values(checked_count("grid", grid, 2))
    mutants = Pack([study.resident.with_traits(**{chosen.name: value}) for value in mutant_values])
    curves = [exponents(attractor, mutants) for attractor in attractors]
    for curve in curves:
        failure = failure_among(curve.exponent, curve.reasons)
        if failure:
            notes.append(f"Some mutants have no exponent. {failure}")
            break
    notes += exclusion_notes(attractors) if at is None else _exclusion_notes(attractors, chosen, values)
    notes += unresolved_start_notes([unresolved_start_reason(outcomes)])
    return Landscape(
        trait=chosen.label,
        residents=[_persisting_and_lost(attractor, values)[0] for attractor in attractors],
        attractors=[attractor.name for attractor in attractors],
        mutants=mutant_values,
        exponent=np.array([curve.exponent for curve in curves]),
        stderr=np.array([curve.stderr for curve in curves]),
        verdict=np.array([curve.verdict for curve in curves]),
        inputs=study.inputs(analysis="landscape", trait=chosen.name, at=values, grid=grid, log=chosen.log),
        notes=notes,
    )


def _residents(study: Study, trait: Trait, at: float | Sequence[float] | None) -> tuple[list[Strategy], list[str]]:
    """Return the resident types, and notes on them. They are the study's, unless `at` gives their values of `trait`."""
    residents = study.types(study.species)
    notes = []
    if at is not None:
        if study.empty:
            raise InputError("`at` (--at) gives the residents, so the resident can't also be `none`.")
        if len(residents) > 1:
            notes.append(f"`at` (--at) gives the residents, so of the {len(residents)} given only the first is used.")
        values = np.atleast_1d(at).tolist()
        if not values:
            raise InputError("`at` needs at least one value.")
        residents = [study.fit(study.resident.with_traits(**{trait.name: value})) for value in values]
    first = residents[0]
    labels_at_one_value = {
        resident.with_traits(**{trait.name: first.traits[trait.name]}).label for resident in residents
    }
    if len(labels_at_one_value) > 1:
        notes.append(
            f"The residents differ in more than {trait.label}. The mutants are like {first.label} in all else."
        )
    return residents, notes


def _persisting_and_lost(attractor: Settled, values: list[float]) -> tuple[list[float], list[float]]:
    """Split the residents' trait values into those whose types persist on an attractor, and those that die out."""
    community = attractor.community
    persisting = []
    lost = []
    for position, value in enumerate(values, start=community.focal):
        if community.present(attractor.end.z, position):
            persisting.append(value)
        else:
            lost.append(value)
    return persisting, lost


def _exclusion_notes(attractors: list[Settled], trait: Trait, values: list[float]) -> list[str]:
    """Return a note for each attractor on which some of the residents, whose `values` were given as `at`, die out."""
    notes = []
    for index, attractor in enumerate(attractors):
        _, lost = _persisting_and_lost(attractor, values)
        if lost:
            opening = f"On attractor {index} ({attractor.name}), of" if len(attractors) > 1 else "Of"
            listed = ", ".join(f"{value:.6g}" for value in lost)
            notes.append(
                f"{opening} the residents given by `at`, {trait.label} = {listed} is excluded by the "
                "others and dies out. The landscape is that of the rest."
            )
    return notes
