"""Can the resident be invaded, by any rule at all?"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from adaptive.core.strategy import Fixed, Strategy
from adaptive.core.table import Table
from adaptive.ecology.attractors.describe import describe, resident_notes
from adaptive.ecology.attractors.regroup import without_lost
from adaptive.ecology.attractors.search import find_attractors, require_sound
from adaptive.ecology.attractors.settle import continued
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import Exponents, exponents
from adaptive.invasion.exponent.estimates import failure_among, lost_start, lost_start_notes
from adaptive.invasion.rules import family_search, plot_data, table_fitting
from adaptive.invasion.rules.action_values import Redrawing
from adaptive.invasion.rules.best_actions import rule_through, varying_cues
from adaptive.invasion.rules.bound import Bound, bound_on, prospects_on
from adaptive.invasion.rules.second_condition import neutral_mutants
from adaptive.results.ess import (
    ALL_RULES,
    Ess,
    EssTest,
    Invader,
    NeutralMutant,
    deciding_test,
)
from adaptive.results.verdicts import INVADES

_ATTAINED = 0.99
_NEAR = 0.9
"""An invader with this share of the bound ends the search; or with the second, if errors could explain the rest."""

_TRAINING_STREAM = 1000

_TRAINING = 10_000

_RESOLVED = 1e-4


class _Tester:
    def __init__(self, study: Study, within: family_search.Family | str | None, threshold: float) -> None:
        self.study = study
        self.within = within
        self.threshold = threshold
        self.rules: dict[int, Strategy] = {}
        self.failures: dict[int, str] = {}

    def test(self, index: int, found: Settled) -> EssTest:
        if not found.inhabited:
            return EssTest(
                index,
                "undecided",
                reason=f"The resident is {found.status}: there is nothing to invade. {found.obstacle}",
            )
        redrawing = Redrawing(found)
        bound = bound_on(found, redrawing)
        if self.within is None:  # A family may never take the actions that fail. Its own search will tell.
            self._note(index, bound.failure)
        return dataclasses.replace(self._verdict(index, found, bound, redrawing), basis=bound.basis)

    def _verdict(self, index: int, found: Settled, limit: Bound, redrawing: Redrawing) -> EssTest:
        bound = limit.value
        error = limit.stderr
        if bound <= self.threshold:
            return EssTest(index, "uninvadable", bound, error, [ALL_RULES], None, self._neutral(found))
        # Candidates are built on one sample and judged on another, so none can profit from fitting noise.
        training = found if found.sample.repeats else continued(found, _TRAINING, _TRAINING_STREAM)
        if training is None:
            reason = "The resident's orbit changed when it was run for longer. A longer `transient` may help."
            return EssTest(index, "undecided", bound, error, reason=reason)
        spec = self.study.spec
        invader = None
        any_rule = self.within is None and not math.isnan(bound)
        searched = []
        gains = []
        least = max(self.threshold, bound / 1000)
        for name, rule in informed_rules(training, limit, redrawing, least) if any_rule else ():
            invader, gain = self._judge(index, found, rule, invader)
            if name:
                searched.append(name)
                gains.append(gain)
            if _attains(invader, limit):
                break
        for family in self._families(training, blindly=not any_rule):
            if _attains(invader, limit):
                break
            # A few fixed actions can't fit noise to any extent, so they may use the longer sample.
            rule, failure = family_search.best_in(family, found if family.name == family_search.FIXED else training)
            self._note(index, failure)
            searched.append(family.name)
            invader, gain = self._judge(index, found, rule, invader)
            gains.append(gain)
        if invader:
            reason = ""
            if index in self.failures:
                reason = f"A mutant that has no exponent may do better. {self.failures[index]}"
            elif any_rule and not _attains(invader, limit):
                reason = "The bound may need knowledge that the cues don't give."
            bound = max(bound, invader.exponent)  # They are sampled apart, and a bound must not look too low.
            return EssTest(index, "invadable", bound, error, searched or [ALL_RULES], invader, reason=reason)
        if index in self.failures:
            reason = f"No invader was found, but some mutants have no exponent. {self.failures[index]}"
            return EssTest(index, "undecided", math.nan, math.nan, searched, reason=reason)
        attainable = any_rule and limit.attainable and not (spec.delays or spec.defines("cues"))
        ceiling = max(float(np.nan_to_num(gain.exponent[0] + 2 * gain.stderr[0])) for gain in gains)
        suspect = any(gain.exponent[0] > self.threshold + 2 * gain.stderr[0] for gain in gains)
        if attainable or suspect or ceiling > _RESOLVED:
            reason = "Some rule may gain a little, but none was shown to. More `steps` may decide it."
            return EssTest(index, "undecided", bound, error, searched, reason=reason)
        reason = "The verdict holds for these classes only." if self.within or varying_cues(found) else ""
        if ceiling > self.threshold:
            reason += f" Sampling error could hide a gain of {ceiling:.1g}."
        return EssTest(index, "uninvadable", bound, error, searched, None, self._neutral(found), reason.strip())

    def _note(self, index: int, failure: str) -> None:
        if failure:
            self.failures.setdefault(index, failure)

    def _neutral(self, found: Settled) -> list[NeutralMutant]:
        return neutral_mutants(found, self.threshold, self._families(found)[0] if self.within else None)

    def _families(self, found: Settled, blindly: bool = False) -> list[family_search.Family]:
        if isinstance(self.within, family_search.Family):
            return [self.within]
        chosen = [family_search.fixed_family(found)]
        resident = found.community.leader
        if self.within is None:
            if resident.traits and not isinstance(resident, Fixed) and len(found.sample.rows) > 1:
                chosen.append(family_search.trait_family(self.study, resident, {}))
            chosen += family_search.flexible_families(found) if blindly else ()
        return chosen

    def _judge(
        self, index: int, found: Settled, rule: Strategy, rival: Invader | None
    ) -> tuple[Invader | None, Exponents]:
        """`rule` as an invader if it is one, and clearly better than `rival`; otherwise `rival`. And its own gain."""
        fitted = self.study.fit(rule)
        gain = exponents(found, [fitted])
        (exponent,), (stderr,), (verdict,), _ = gain
        self._note(index, failure_among(gain.exponent, gain.reasons))
        if verdict != INVADES or exponent <= max(self.threshold, 1.001 * rival.exponent if rival else 0):
            return rival, gain
        self.rules[index] = fitted
        label = rule.label
        kept: Fixed | Table | None = rule if isinstance(rule, Fixed) else None
        if isinstance(rule, Table):
            cues = " and ".join(name for name in rule.columns if name not in self.study.species_spec.actions)
            label = f"A table of actions against {cues}"
            kept = rule.named("invader")
        return Invader(label, kept, rule.traits, index, float(exponent), float(stderr)), gain


def _attains(invader: Invader | None, bound: Bound) -> bool:
    """Whether it is as near the bound as their errors let one tell."""
    if invader is None:
        return False
    error_bound = min(2 * math.hypot(invader.stderr, bound.stderr), (1 - _NEAR) * bound.value)
    return invader.exponent + error_bound >= _ATTAINED * bound.value


def _lifelong_notes(study: Study, test: EssTest) -> list[str]:
    """A note on an invader that is possible only if an individual can change its action in the course of its life."""
    if not (test.invader and isinstance(test.invader.strategy, Table)):
        return []
    if test.invader.strategy.columns.keys() & study.spec.own_cues(study.species_spec).keys():
        how = "takes another action in each stage, as if its earlier actions left no trace but its stage"
    elif study.spec.pulses:
        how = "may act otherwise at a pulse than between pulses"
    else:
        return []
    remedy = "If the action is fixed for life, no such mutant can exist: ask with --within fixed (`within` in Python)."
    return [f"The invader {how}. {remedy}"]


def ess_test(study: Study, family: family_search.Family | str | None, threshold: float) -> Ess:
    tester = _Tester(study, family, threshold)
    found = require_sound(find_attractors(Community(study), precise=True))
    living = [without_lost(one) for one in found]
    tests = [tester.test(i, one) for i, one in enumerate(living) if one.inhabited or i == 0]
    if len(tests) > 1 and found[0].kind in ("extinct", "unbounded"):
        tests = tests[1:]
    deciding = deciding_test(tests)
    name = family.name if isinstance(family, family_search.Family) else family
    shown = living[deciding.attractor], tester.rules.get(deciding.attractor)
    return Ess(
        [describe(one) for one in found],
        tests,
        plot_data.along_attractor(*shown),
        plot_data.responses(*shown),
        plot_data.profiles(*shown),
        inputs=study.inputs(analysis="ess", within=name, threshold=threshold),
        notes=resident_notes(found) + lost_start_notes([lost_start(found)]) + _lifelong_notes(study, deciding),
    )


_STATES = 10_000
_REDRAWN_STATES = 2048
_COSTLY_STATES = 256


def informed_rules(found: Settled, bound: Bound, redrawing: Redrawing, least: float) -> Iterator[tuple[str, Strategy]]:
    """Rules that may come near the `bound`, each with the class that it is the best of, if any.

    They are built on `found`, which may be another run than the bound's. A table gets a knot wherever that gains
    `least` at each visit.
    """
    if bound.attainable and not found.sample.repeats:
        bound = bound_on(found, redrawing)
    if bound.attainable and (prospects := bound.prospects):
        cues = table_fitting.varying(prospects)
        own = table_fitting.own_cue(prospects)
        seen = {name: values for name, values in prospects.community.cues(prospects.rows).items() if name in cues}
        start = bound.actions
        actions = start if own else start[:, table_fitting.acting_stages(prospects).argmax()]
        yield "", rule_through(prospects.species_spec, seen, actions, {name: prospects.cues[name][0] for name in own})
    else:
        states = _REDRAWN_STATES if redrawing.outcomes else _STATES
        prospects = prospects_on(found, redrawing, _COSTLY_STATES if found.community.expensive_step else states)
        prospects.adopt(start := prospects.own)
        cues = table_fitting.varying(prospects)
        own = table_fitting.own_cue(prospects)
    if chosen := [name for name in prospects.cues if name in (*cues[: table_fitting.MOST_CUES - len(own)], *own)]:
        yield f"tables of {' and '.join(chosen)}", table_fitting.best_table(prospects, chosen, start, least)
