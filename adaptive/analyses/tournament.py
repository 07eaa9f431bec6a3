"""Every strategy against every other."""

from typing import Any, Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.compiler.layout.parameter_pack import Pack, form_of
from adaptive.core.errors import InputError, ModelError
from adaptive.core.limits import counted
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.describe import beyond_tables
from adaptive.ecology.attractors.search import find_attractors
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.exponent.estimates import disagree, failure_among, lost_start, lost_start_notes
from adaptive.invasion.mutants import MutantsLike, fit_mutants
from adaptive.results.tournament import Tournament
from adaptive.results.verdicts import FAILS, NEUTRAL


def _row(study: Study, rules: list[Strategy], index: int) -> dict[str, Any]:
    found = find_attractors(Community.of(study, [rules[index]]))
    tried = [one for one in found if one.inhabited or one is found[0]]
    results = [exponents(one, rules) for one in tried]
    codes = np.array([result.verdict for result in results])
    faults = [failure_among(r.exponent, r.reasons) for one, r in zip(tried, results, strict=True) if one.inhabited]
    return {
        "exponent": results[0].exponent,
        "stderr": results[0].stderr,
        "verdict": results[0].verdict,
        "depends": disagree(codes),
        "safe": bool(np.isin(codes, (FAILS, NEUTRAL)).all()),
        "status": found[0].status,
        "reason": found[0].obstacle,
        "notes": [fault for fault in faults if fault][:1] + beyond_tables(found, [rules[index]]),
        "lost": lost_start(found),
    }


@analysis
def tournament(scenario: ScenarioLike, strategies: MutantsLike = None, **options: Unpack[Options]) -> Tournament:
    """Try each strategy as a rare mutant against each other as resident; the residents in parallel.

    The field is `strategies`, with `resident` if one is given. By default it is the scenario's resident
    and mutants. The cost is one search for attractors for each strategy.
    """
    study = Study.of(scenario, options)
    rules = fit_mutants(study, strategies)
    if strategies is None or options.get("resident") is not None or len(rules) == 1:
        rules = [study.resident, *(rule for rule in rules if rule.label != study.resident.label)]
    counted("strategies in a tournament", len(rules), 0)
    if len(rules) < 2:
        raise InputError("A tournament needs at least two different strategies.")
    labels = [rule.label for rule in rules]
    names = [
        f"{name} #{labels[: i + 1].count(name)}" if labels.count(name) > 1 else name for i, name in enumerate(labels)
    ]
    for rule in {form_of(rule): rule for rule in rules}.values():
        Community.of(study, [rule]).rare(study.species, Pack([rule]))
    rows = map_in_order(study, _row, (rules,), range(len(rules)), "Tournament")
    if all(row["status"] == "error" for row in rows):
        raise ModelError(rows[0]["reason"])
    squares: dict[str, Any] = {
        n: np.array([row[n] for row in rows]) for n in ("exponent", "stderr", "verdict", "depends")
    }
    return Tournament(
        names,
        **squares,
        status=[row["status"] for row in rows],
        reasons=[row["reason"] for row in rows],
        uninvadable=[name for name, row in zip(names, rows, strict=True) if row["safe"]],
        inputs=study.inputs(analysis="tournament", strategies=labels),
        notes=list(dict.fromkeys(note for row in rows for note in row["notes"]))[:10]
        + lost_start_notes([row["lost"] for row in rows]),
    )
