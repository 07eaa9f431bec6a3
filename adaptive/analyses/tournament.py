"""The analysis `tournament`: every strategy as a rare mutant against every other as resident.

The field is the list of all the strategies that take part.
"""

from typing import Any, Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.compiler.layout.parameter_pack import Pack, form_of
from adaptive.core.errors import InputError, ModelError
from adaptive.core.limits import checked_count
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.describe import table_range_notes
from adaptive.ecology.attractors.search import find_attractors
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.exponent.estimates import (
    failure_among,
    unresolved_start_notes,
    unresolved_start_reason,
    verdicts_differ,
)
from adaptive.invasion.mutants import MutantsLike, fit_mutants
from adaptive.results.tournament import Tournament
from adaptive.results.verdicts import FAILS, NEUTRAL

_MAX_NOTES = 10
"""The greatest number of notes about individual residents that a result keeps, so that they don't bury the answer."""


@analysis
def tournament(scenario: ScenarioLike, strategies: MutantsLike = None, **options: Unpack[Options]) -> Tournament:
    """Try each strategy as a rare mutant against each other as resident. The residents are run in parallel.

    The field is `strategies`, with `resident` if one is given. By default it is the scenario's resident
    and mutants. The cost is one search for attractors for each strategy.
    """
    study = Study.of(scenario, options)
    field = fit_mutants(study, strategies)
    if strategies is None or options.get("resident") is not None or len(field) == 1:
        others = [strategy for strategy in field if strategy.label != study.resident.label]
        field = [study.resident, *others]
    checked_count("strategies in a tournament", len(field), 0)
    if len(field) < 2:
        raise InputError("A tournament needs at least two different strategies.")

    _compile_each_form(study, field)
    rows = map_in_order(study, _against_resident, (field,), range(len(field)), "Tournament")
    if all(row["status"] == "error" for row in rows):
        raise ModelError(rows[0]["reason"])

    labels = [strategy.label for strategy in field]
    names = _numbered_if_repeated(labels)
    notes = list(dict.fromkeys(note for row in rows for note in row["notes"]))
    return Tournament(
        strategies=names,
        exponent=np.array([row["exponent"] for row in rows]),
        stderr=np.array([row["stderr"] for row in rows]),
        verdict=np.array([row["verdict"] for row in rows]),
        depends=np.array([row["depends"] for row in rows]),
        status=[row["status"] for row in rows],
        reasons=[row["reason"] for row in rows],
        uninvadable=[name for name, row in zip(names, rows, strict=True) if row["uninvadable"]],
        inputs=study.inputs(analysis="tournament", strategies=labels),
        notes=notes[:_MAX_NOTES] + unresolved_start_notes([row["unresolved_start"] for row in rows]),
    )


def _compile_each_form(study: Study, field: list[Strategy]) -> None:
    """Compile the strategies before the workers start. Those of one form differ only in numbers, and share code."""
    one_of_each_form = {form_of(strategy): strategy for strategy in field}
    for strategy in one_of_each_form.values():
        Community.of(study, [strategy]).bind_mutants(study.species, Pack([strategy]))


def _against_resident(study: Study, field: list[Strategy], index: int) -> dict[str, Any]:
    """Try the whole field against strategy number `index`. Return its row of the `Tournament`, as plain data.

    The arrays have an entry for each mutant. The exponents, verdicts and status are those on the first attractor.
    """
    resident = field[index]
    outcomes = find_attractors(Community.of(study, [resident]))
    first = outcomes[0]
    tried = [outcome for outcome in outcomes if outcome.inhabited or outcome is first]
    results = [exponents(outcome, field) for outcome in tried]
    verdicts = np.array([result.verdict for result in results])
    failures = []
    for outcome, result in zip(tried, results, strict=True):
        failure = failure_among(result.exponent, result.reasons)
        if outcome.inhabited and failure:
            failures.append(failure)
    return {
        "exponent": results[0].exponent,
        "stderr": results[0].stderr,
        "verdict": results[0].verdict,
        "depends": verdicts_differ(verdicts),
        "uninvadable": bool(np.isin(verdicts, (FAILS, NEUTRAL)).all()),
        "status": first.status,
        "reason": first.why_uninhabited,
        "notes": failures[:1] + table_range_notes(outcomes, [resident]),
        "unresolved_start": unresolved_start_reason(outcomes),
    }


def _numbered_if_repeated(labels: list[str]) -> list[str]:
    """Return the labels, with " #1", " #2" and so on after any that occurs more than once."""
    names = []
    for index, label in enumerate(labels):
        if labels.count(label) > 1:
            occurrence = labels[: index + 1].count(label)
            names.append(f"{label} #{occurrence}")
        else:
            names.append(label)
    return names
