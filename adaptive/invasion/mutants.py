"""The mutants that a user names, and their exponents on each attractor."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from adaptive.core.errors import InputError, ModelError
from adaptive.core.strategy import Strategy, StrategyLike
from adaptive.core.tabular.header import is_frame
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.exponent.estimates import failure_among
from adaptive.results.invasions import Invasion
from adaptive.results.verdicts import UNDECIDED, VERDICTS

MutantsLike = StrategyLike | Iterable[StrategyLike] | None


def fit_mutants(study: Study, given: MutantsLike) -> list[Strategy]:
    """One or several mutants, or by default the scenario's, fitted to the studied species."""
    single = isinstance(given, str | Mapping) or is_frame(given) or not isinstance(given, Iterable)
    listed: Sequence[Any] = study.scenario.mutants
    if given is not None:
        listed = [given] if single else list(given)  # type: ignore[arg-type]
    if not listed:
        raise InputError("There is no mutant to try. Name one, as in --mutant STRATEGY.")
    return [study.fit(mutant) for mutant in listed]


def invasions_of(found: list[Settled], mutants: list[Strategy]) -> list[Invasion]:
    """Each mutant on each attractor. A mutant whose own code fails is an error."""
    results = [exponents(one, mutants) for one in found]
    for one, result in zip(found, results, strict=True):
        if one.inhabited and (failure := failure_among(result.exponent, result.reasons)):
            raise ModelError(failure)
    rows = []
    for j, mutant in enumerate(mutants):
        for i, (one, (exponent, stderr, codes, _)) in enumerate(zip(found, results, strict=True)):
            reason = "" if one.inhabited else f"The resident is {one.status}. {one.obstacle}"
            if codes[j] == UNDECIDED:
                reason = "Too close to 0 to call."
                if not one.sample.repeats:
                    reason += " More `steps` may decide it."
            rows.append(Invasion(mutant.label, i, float(exponent[j]), float(stderr[j]), VERDICTS[codes[j]], reason))
    return rows
