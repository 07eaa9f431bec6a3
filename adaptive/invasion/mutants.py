"""The mutants that a user names, and their invasions of each attractor."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from adaptive.core.errors import InputError, ModelError
from adaptive.core.strategy import Strategy, StrategyLike
from adaptive.core.tabular.header import is_frame
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.exponent.estimates import failure_among
from adaptive.invasion.verification import check_exponents
from adaptive.results.invasions import Invasion
from adaptive.results.verdicts import UNDECIDED, VERDICTS

MutantsLike = StrategyLike | Iterable[StrategyLike] | None
"""One mutant, several, or None for the scenario's own."""


def fit_mutants(study: Study, mutants: MutantsLike) -> list[Strategy]:
    """Return the mutants that a user gave as a list of checked strategies of the studied species."""
    listed: Sequence[Any]
    if mutants is None:
        listed = study.scenario.mutants
    elif isinstance(mutants, str | Mapping) or is_frame(mutants) or not isinstance(mutants, Iterable):
        listed = [mutants]
    else:
        listed = list(mutants)
    if not listed:
        raise InputError("There is no mutant to try. Name one, as in --mutant STRATEGY.")
    return [study.fit(mutant) for mutant in listed]


def invasions_of(attractors: list[Settled], mutants: list[Strategy]) -> list[Invasion]:
    """Return the invasion of each attractor by each mutant, ordered by mutant and then by attractor.

    Raise `ModelError` if a mutant's growth can't be computed on an attractor where the resident lives.
    """
    results = [exponents(attractor, mutants) for attractor in attractors]
    for attractor, result in zip(attractors, results, strict=True):
        failure = failure_among(result.exponent, result.reasons)
        if attractor.inhabited and failure:
            raise ModelError(failure)
    invasions = []
    for j, mutant in enumerate(mutants):
        for i, result in enumerate(results):
            code = result.verdict[j]
            invasions.append(
                Invasion(
                    mutant=mutant.label,
                    attractor=i,
                    exponent=float(result.exponent[j]),
                    stderr=float(result.stderr[j]),
                    verdict=VERDICTS[code],
                    reason=_reason_for_no_sign(attractors[i], code),
                )
            )
    return invasions


def verified_invasions(attractors: list[Settled], mutants: list[Strategy], invasions: list[Invasion]) -> list[Invasion]:
    """Return the `invasions`, as `invasions_of` gave them, with each exponent checked by the reference method.

    An invasion whose check disagrees becomes undecided.
    """
    verified = []
    for position, invasion in enumerate(invasions):
        attractor = attractors[invasion.attractor]
        if attractor.inhabited:
            mutant = mutants[position // len(attractors)]
            (check,) = check_exponents(attractor, [mutant], [invasion.exponent], [invasion.stderr])
            invasion = dataclasses.replace(invasion, check=check)
            if check.agrees is False:
                invasion = dataclasses.replace(invasion, verdict="undecided", reason="A second method disagrees.")
        verified.append(invasion)
    return verified


def _reason_for_no_sign(attractor: Settled, code: int) -> str:
    """Return why a mutant with this verdict code is undecided or has no exponent on the attractor; otherwise ""."""
    if code == UNDECIDED:
        if attractor.sample.repeats:
            return "Too close to 0 to call."
        return "Too close to 0 to call. More `steps` may decide it."
    if not attractor.inhabited:
        return f"The resident is {attractor.status}. {attractor.why_uninhabited}"
    return ""
