"""Do these mutants invade?"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from adaptive.core.encoding import Stored
from adaptive.core.errors import InputError, ModelError
from adaptive.core.results import Result
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.sheets import Sheet
from adaptive.core.strategy import Strategy, StrategyLike
from adaptive.dynamics.attractors import Attractor, attractor_sentences, attractor_sheet, beyond_tables, describe
from adaptive.dynamics.orbit import Settled
from adaptive.dynamics.search import find_attractors, require_sound
from adaptive.dynamics.study import Study
from adaptive.dynamics.world import World
from adaptive.invasion.estimates import UNDECIDED, VERDICTS
from adaptive.invasion.exponents import exponents

Mutants = StrategyLike | Iterable[StrategyLike] | None


@dataclass(frozen=True)
class Invasion(Stored):
    """One mutant on one attractor: its exponent per step or unit time, and the verdict.

    The verdict is invades, fails, neutral or undecided; `reason` explains the last.
    """

    mutant: str
    attractor: int
    exponent: float
    stderr: float
    verdict: str
    reason: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Invasions(Result):
    """The resident's attractors, and each mutant on each of them. It can be indexed and looped over."""

    attractors: list[Attractor]
    invasions: list[Invasion]

    def __getitem__(self, index: int) -> Invasion:
        return self.invasions[index]

    def __len__(self) -> int:
        return len(self.invasions)

    def _sentences(self) -> list[str]:
        outcomes: dict[str, dict[str, None]] = {}
        for one in self.invasions:
            if not self.attractors[one.attractor].reason:
                outcomes.setdefault(one.mutant, {})[one.verdict] = None
        groups: dict[str, list[str]] = {}
        for mutant, seen in outcomes.items():
            groups.setdefault(next(iter(seen)) if len(seen) == 1 else "depends", []).append(mutant)
        words = {"fails": "Can't invade", "invades": "Can invade", "depends": "Depends on the attractor"}
        found = (f"{words.get(key, key.capitalize())}: {'; '.join(names)}." for key, names in groups.items())
        return [*attractor_sentences(self.inputs, self.attractors), *found]

    def _json(self) -> dict[str, Any]:
        return {
            "attractors": [attractor._json() for attractor in self.attractors],
            "invasions": [vars(one) for one in self.invasions],
        }

    def _sheets(self) -> dict[str, Sheet]:
        return {"invasions": Sheet.of(map(vars, self.invasions)), "attractors": attractor_sheet(self.attractors)}


def fit_mutants(study: Study, given: Mutants) -> list[Strategy]:
    """One or several mutants, or by default the scenario's, fitted to the studied species."""
    single = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
    listed: Sequence[Any] = study.scenario.mutants if given is None else [given] if single else list(given)  # type: ignore[arg-type]
    if not listed:
        raise InputError("There is no mutant to try. Name one, as in --mutant STRATEGY.")
    return [study.fit(mutant) for mutant in listed]


def invasions_of(found: list[Settled], mutants: list[Strategy]) -> list[Invasion]:
    """Each mutant on each attractor. A mutant whose own code fails is an error."""
    results = [exponents(one, mutants) for one in found]
    for result in results:
        if result.reasons:
            raise ModelError(result.reasons[min(result.reasons)])
    rows = []
    for j, mutant in enumerate(mutants):
        for i, (one, (exponent, stderr, codes, _)) in enumerate(zip(found, results, strict=True)):
            reason = "" if one.inhabited else f"The resident is {one.status}. {one.obstacle}"
            if codes[j] == UNDECIDED:
                reason = "Too close to 0 to call." + " More `steps` may decide it." * (not one.sample.repeats)
            rows.append(Invasion(mutant.label, i, float(exponent[j]), float(stderr[j]), VERDICTS[codes[j]], reason))
    return rows


def invade(scenario: ScenarioLike, mutants: Mutants = None, **options: Unpack[Options]) -> Invasions:
    """The invasion exponent of each mutant (by default, the scenario's) on each of the resident's attractors.

    An exponent is the mean of the mutant's log growth less the resident's: over exactly one period of a
    cycle, or over `steps` of an irregular orbit, with a standard error from 32 batch means. Its sign counts
    only if it is more than four standard errors from 0.
    """
    study = Study(scenario, options)
    rules = fit_mutants(study, mutants)
    found = require_sound(find_attractors(World(study), precise=True))
    return Invasions(
        [describe(one) for one in found],
        invasions_of(found, rules),
        inputs=study.inputs(analysis="invade", mutants=[rule.label for rule in rules]),
        notes=beyond_tables(found, [*study.residents, *rules]),
    )
