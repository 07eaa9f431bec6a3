"""Fitness landscapes, and the evolution of pairs that can coexist."""

import itertools
from collections.abc import Sequence
from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import Arguments, OptionRules, Reasons, idle_resident
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.errors import InputError
from adaptive.core.limits import counted
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.attractors.regroup import losses
from adaptive.ecology.attractors.search import find_attractors, require_sound
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.exponent.estimates import failure_among, lost_start, lost_start_notes
from adaptive.invasion.traits import Range, choose_traits, on_log_scale
from adaptive.results.landscapes import Landscape


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return the reason for a `resident` that only fixes the action whose values `at` gives."""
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
    """The invasion exponent across one trait's range, on each attractor of the residents.

    `at` is the resident's value of the trait, or the values of several residents that live together.
    `log` spaces the mutants evenly in their logarithm.
    """
    study = Study.of(scenario, options, communal=True)
    study, named = choose_traits(study, trait, range, options, 1)
    (chosen,), _ = on_log_scale(named, log)
    rules = study.types(study.species)
    notes = []
    if at is not None:
        if study.empty:
            raise InputError("`at` (--at) gives the residents, so the resident can't also be `none`.")
        if len(rules) > 1:
            notes.append(f"`at` (--at) gives the residents, so of the {len(rules)} given only the first is used.")
        rules = [study.fit(study.resident.with_traits(**{chosen.name: value})) for value in np.atleast_1d(at).tolist()]
    if not rules:
        raise InputError("`at` needs at least one value.")
    values = [rule.traits[chosen.name] for rule in rules]
    if len({rule.with_traits(**{chosen.name: values[0]}).label for rule in rules}) > 1:
        notes.append(
            f"The residents differ in more than {chosen.label}. The mutants are like {rules[0].label} in all else."
        )
    community = Community.of(study, rules)
    outcomes = require_sound(find_attractors(community))
    found = [one for one in outcomes if one.inhabited]
    if not found:
        raise InputError(f"There is no landscape, as the resident is {outcomes[0].status}. {outcomes[0].obstacle}")
    mutants = chosen.values(counted("grid", grid, 2))
    pack = Pack([study.resident.with_traits(**{chosen.name: value}) for value in mutants])
    rows = [exponents(one, pack) for one in found]
    failures = [failure_among(row.exponent, row.reasons) for row in rows]
    notes += [f"Some mutants have no exponent. {failure}" for failure in failures if failure][:1]
    residents = []
    for index, one in enumerate(found):
        stays = [community.present(one.end.z, k) for k, _ in enumerate(values, community.focal)]
        residents.append(list(itertools.compress(values, stays)))
        if at is not None and (lost := [f"{value:.6g}" for value, kept in zip(values, stays, strict=True) if not kept]):
            where = f"On attractor {index} ({one.name}), of" if len(found) > 1 else "Of"
            notes.append(
                f"{where} the residents given by `at`, {chosen.label} = {', '.join(lost)} is excluded by the "
                "others and dies out. The landscape is that of the rest."
            )
    return Landscape(
        chosen.label,
        residents,
        [one.name for one in found],
        mutants,
        np.array([row.exponent for row in rows]),
        np.array([row.stderr for row in rows]),
        np.array([row.verdict for row in rows]),
        inputs=study.inputs(analysis="landscape", trait=chosen.name, at=values, grid=grid, log=chosen.log),
        notes=notes + (losses(found) if at is None else []) + lost_start_notes([lost_start(outcomes)]),
    )
