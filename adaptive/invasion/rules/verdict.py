"""The ESS test: can the resident be invaded, by any rule at all?

On each attractor the test first finds the `Bound` on the exponents of all rules. The threshold is the largest exponent
that counts as no gain, so if the bound is no more than that, nothing can invade. Otherwise the test searches for a
mutant that does invade, and stops as soon as one comes near the bound. If none is found, the verdict is "uninvadable"
for the classes that were searched, or else "undecided".

The natural rate is the typical size of the species' growth rates, which is 1 in a map.
"""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from adaptive.core.strategy import Fixed, Strategy
from adaptive.core.table import Table
from adaptive.ecology.attractors.describe import describe, resident_notes
from adaptive.ecology.attractors.regroup import without_lost
from adaptive.ecology.attractors.search import find_attractors, raise_if_start_failed
from adaptive.ecology.attractors.settle import fresh_attractor_sample
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.model_checks import actions_at
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.exponent.estimates import failure_among, unresolved_start_notes, unresolved_start_reason
from adaptive.invasion.rules import family_search, plot_data
from adaptive.invasion.rules.action_values import HiddenNoise
from adaptive.invasion.rules.best_actions import varying_cues
from adaptive.invasion.rules.bound import bound_on
from adaptive.invasion.rules.candidates import candidate_rules
from adaptive.invasion.rules.family_search import Family
from adaptive.invasion.rules.second_condition import neutral_mutants
from adaptive.invasion.verification import check_exponents
from adaptive.results.checks import Check
from adaptive.results.ess import ALL_RULES, Ess, EssTest, Invader, NeutralMutant, deciding_test
from adaptive.results.verdicts import INVADES

_ATTAINED = 0.99
"""The search ends when an invader's exponent, plus an allowance for its error, reaches this share of the bound."""

_NEAR = 0.9
"""The allowance for an invader's error is at most (1 - this) times the bound.

Otherwise a large error could end the search while the invader is still far below the bound.
"""

_STANDARD_ERRORS = 2
"""The number of standard errors that an exponent is allowed when it is compared with the bound or the threshold."""

_CLEARLY_BETTER = 1.001
"""A later invader replaces an earlier one only if its exponent is more than this many times as large."""

_MIN_KNOT_GAIN_PARTS = 1000
"""The bound is divided by this to give the `min_gain` for refining a fitted table, unless the threshold is larger."""

_CHECKED_SHARES = (0.15, 0.85)
"""Where the fixed mutants that `verify` checks lie in the ranges of the actions: one low, and one high."""

_TRAINING_STEPS = 10_000
"""The number of steps in the separate run on which candidate invaders are built, if the orbit doesn't repeat."""

_TRAINING_STREAM = 1000
"""The index of the random stream for the run on which candidates are built. It is independent of the attractor's."""

_DEFAULT_THRESHOLD = 1e-8
"""The default threshold, as a share of the natural rate. It allows for rounding and for the solver's error."""

_MAX_HIDDEN_GAIN = 1e-4
"""If sampling error could hide more than this share of the natural rate, finding no invader is `undecided`."""


def ess_test(study: Study, within: Family | str | None, threshold: float | None, verify: bool = False) -> Ess:
    """Return the ESS test of the study's residents, on each of their attractors.

    within: None to allow any rule as a mutant; a `Family` to allow only its members; or "fixed", to allow only
        fixed strategies.
    threshold: the largest exponent that counts as no gain; or None, for a share of the least natural rate.
    verify: whether the reference method checks each test.
    """
    outcomes = raise_if_start_failed(find_attractors(Community(study), precise=True))
    attractors = [without_lost(outcome) for outcome in outcomes]
    natural_rate = min((attractor.natural_rate for attractor in attractors if attractor.inhabited), default=1.0)
    if threshold is None:
        threshold = _DEFAULT_THRESHOLD * natural_rate
    tests = []
    checks = []
    invading_rules = {}
    for index, attractor in enumerate(attractors):
        if attractor.inhabited:
            search = _InvaderSearch(study, index, attractor, within, threshold)
            test = search.run()
            if verify:
                attractor_checks = search.checks()
                checks += attractor_checks
                if any(check.agrees is False for check in attractor_checks):
                    test = EssTest(index, "undecided", reason="A second method disagrees on a mutant's exponent.")
            tests.append(test)
            invading_rules[index] = search.invading_rule
        elif index == 0:  # The outcome of the scenario's own start is reported even if the resident is gone.
            reason = f"The resident is {attractor.status}: there is nothing to invade. {attractor.why_uninhabited}"
            tests.append(EssTest(index, "undecided", reason=reason))
    if len(tests) > 1 and outcomes[0].kind in ("extinct", "unbounded"):
        tests = tests[1:]

    deciding = deciding_test(tests)
    shown_attractor = attractors[deciding.attractor]
    shown_invader = invading_rules.get(deciding.attractor)
    family_name = within.name if isinstance(within, Family) else within
    return Ess(
        [describe(outcome) for outcome in outcomes],
        tests,
        plot_data.along_attractor(shown_attractor, shown_invader),
        plot_data.responses(shown_attractor, shown_invader),
        plot_data.profiles(shown_attractor, shown_invader),
        inputs=study.inputs(
            analysis="ess", within=family_name, threshold=threshold, **({"verify": True} if verify else {})
        ),
        checks=checks,
        natural_rate=natural_rate,
        notes=resident_notes(outcomes)
        + unresolved_start_notes([unresolved_start_reason(outcomes)])
        + _plasticity_notes(study, deciding),
    )


class _InvaderSearch:
    """The ESS test on one inhabited attractor, which has the number `index` in the result.

    invader, invading_rule: the best invader so far, as the result describes it and as a strategy; or None.
    searched: the names of the classes of mutant that have been searched.
    best_in_class: the exponent and standard error of the best member of each of those classes.
    failure: the reason for the first mutant that had no exponent; or "" if all had one.
    """

    def __init__(
        self, study: Study, index: int, attractor: Settled, within: Family | str | None, threshold: float
    ) -> None:
        self.study = study
        self.index = index
        self.attractor = attractor
        self.within = within
        self.threshold = threshold
        self.hidden_noise = HiddenNoise(attractor)
        self.bound = bound_on(attractor, self.hidden_noise)
        self.aims_at_bound = within is None and not math.isnan(self.bound.value)
        self.invader: Invader | None = None
        self.invading_rule: Strategy | None = None
        self.searched: list[str] = []
        self.best_in_class: list[tuple[float, float]] = []
        # A family may never take the actions that failed in the search for the bound. Its own search will tell.
        self.failure = self.bound.failure if within is None else ""

    def run(self) -> EssTest:
        """Search for an invader, if the bound leaves any possible, and return the verdict."""
        if self.bound.value <= self.threshold:
            return self._result("uninvadable", searched=[ALL_RULES], neutral=self._neutral_mutants())
        # Candidates are built on one run and judged on another, so that none can profit from fitting noise.
        training: Settled | None = self.attractor
        if not self.attractor.sample.repeats:
            training = fresh_attractor_sample(self.attractor, _TRAINING_STEPS, _TRAINING_STREAM)
        if training is None:
            reason = "The resident's orbit changed when it was run for longer. A longer `transient` may help."
            return self._result("undecided", reason=reason)
        if self.aims_at_bound:
            self._try_candidate_rules(training)
        self._search_families(training)
        if self.invader:
            return self._verdict_with_invader(self.invader)
        return self._verdict_without_invader()

    def checks(self) -> list[Check]:
        """Return the reference method's check of the invader that `run` found.

        If `run` found none, return the checks of a few fixed mutants from across the ranges of the actions.
        """
        if self.invading_rule:
            mutants = [self.invading_rule]
        else:
            mutants = [Fixed(**actions_at(self.study.species_spec, share)) for share in _CHECKED_SHARES]
        result = exponents(self.attractor, mutants)
        known = ~np.isnan(result.exponent)
        mutants = list(itertools.compress(mutants, known))
        return check_exponents(self.attractor, mutants, result.exponent[known], result.stderr[known])

    def _try_candidate_rules(self, training: Settled) -> None:
        """Try the rules that are built from the action values on the run `training`, until one attains the bound."""
        min_gain = max(self.threshold, self.bound.value / _MIN_KNOT_GAIN_PARTS)
        for candidate in candidate_rules(training, self.bound, self.hidden_noise, min_gain):
            self._try_mutant(candidate.rule, candidate.best_of)
            if self._bound_is_attained():
                return

    def _search_families(self, training: Settled) -> None:
        """Try the best member of each family in turn, as found on the run `training`, until one attains the bound."""
        for family in self._families(training):
            if self._bound_is_attained():
                return
            # A few fixed actions can't fit noise to any extent, so they may use the longer run.
            run = self.attractor if family.name == family_search.FIXED else training
            best_member, failure = family_search.best_in(family, run)
            self.failure = self.failure or failure
            self._try_mutant(best_member, best_of=family.name)

    def _families(self, run: Settled) -> list[Family]:
        """Return the families that may be searched on one run of the attractor, the simplest first."""
        if isinstance(self.within, Family):
            return [self.within]
        families = [family_search.fixed_family(run)]
        if self.within is not None:
            return families
        resident = run.community.focal_strategy
        if resident.traits and not isinstance(resident, Fixed) and len(run.sample.rows) > 1:
            families.append(family_search.trait_family(self.study, resident, {}))
        if not self.aims_at_bound:  # Without action values, this is the only way to search among rules.
            families += family_search.piecewise_linear_families(run)
        return families

    def _try_mutant(self, rule: Strategy, best_of: str) -> None:
        """Compute a rule's exponent, and keep the rule if it invades and is clearly the best so far.

        `best_of` names the class in which it was sought as the best; or is "".
        """
        checked_rule = self.study.fit(rule)
        result = exponents(self.attractor, [checked_rule])
        exponent = float(result.exponent[0])
        stderr = float(result.stderr[0])
        self.failure = self.failure or failure_among(result.exponent, result.reasons)
        if best_of:
            self.searched.append(best_of)
            self.best_in_class.append((exponent, stderr))
        to_beat = _CLEARLY_BETTER * self.invader.exponent if self.invader else 0.0
        if result.verdict[0] == INVADES and exponent > max(self.threshold, to_beat):
            self.invader = self._describe_invader(rule, exponent, stderr)
            self.invading_rule = checked_rule

    def _describe_invader(self, rule: Strategy, exponent: float, stderr: float) -> Invader:
        """Return a rule as the result describes it. Only a fixed strategy or a table can be saved with the result."""
        label = rule.label
        saved: Fixed | Table | None = None
        if isinstance(rule, Fixed):
            saved = rule
        elif isinstance(rule, Table):
            cues = [name for name in rule.columns if name not in self.study.species_spec.actions]
            label = f"A table of actions against {' and '.join(cues)}"
            saved = rule.named("invader")
        return Invader(label, saved, rule.traits, self.index, exponent, stderr)

    def _bound_is_attained(self) -> bool:
        """True if the best invader so far is as near to the bound as their errors let one tell."""
        if self.invader is None:
            return False
        error = _STANDARD_ERRORS * math.hypot(self.invader.stderr, self.bound.stderr)
        allowance = min(error, (1 - _NEAR) * self.bound.value)
        return self.invader.exponent + allowance >= _ATTAINED * self.bound.value

    def _verdict_with_invader(self, invader: Invader) -> EssTest:
        """Return the verdict "invadable", with a reason if some other mutant may do better than this `invader`."""
        reason = ""
        if self.failure:
            reason = f"A mutant that has no exponent may do better. {self.failure}"
        elif self.aims_at_bound and not self._bound_is_attained():
            reason = "The bound may need knowledge that the cues don't give."
        # Sampling error can put the bound below the invader's exponent, but the result must not show it there.
        bound = max(self.bound.value, invader.exponent)
        searched = self.searched or [ALL_RULES]
        return self._result("invadable", bound=bound, searched=searched, invader=invader, reason=reason)

    def _verdict_without_invader(self) -> EssTest:
        """Return the verdict after a search that found no invader, though the bound doesn't rule one out."""
        if self.failure:
            reason = f"No invader was found, but some mutants have no exponent. {self.failure}"
            return self._result(
                "undecided", bound=math.nan, bound_stderr=math.nan, searched=self.searched, reason=reason
            )

        spec = self.study.spec
        cues_show_all_states = not (spec.delays or spec.defines("cues"))
        some_rule_must_gain = self.aims_at_bound and self.bound.attainable and cues_show_all_states
        seems_to_gain = any(
            exponent > self.threshold + _STANDARD_ERRORS * stderr for exponent, stderr in self.best_in_class
        )
        greatest_possible_gain = max(
            float(np.nan_to_num(exponent + _STANDARD_ERRORS * stderr)) for exponent, stderr in self.best_in_class
        )
        may_hide_gain = greatest_possible_gain > _MAX_HIDDEN_GAIN * self.attractor.natural_rate
        if some_rule_must_gain or seems_to_gain or may_hide_gain:
            reason = "Some rule may gain a little, but none was shown to. More `steps` may decide it."
            return self._result("undecided", searched=self.searched, reason=reason)

        caveats = []
        if self.within is not None or varying_cues(self.attractor):
            caveats.append("The verdict holds for these classes only.")
        if greatest_possible_gain > self.threshold:
            caveats.append(f"Sampling error could hide a gain of {greatest_possible_gain:.1g}.")
        neutral = self._neutral_mutants()
        return self._result("uninvadable", searched=self.searched, neutral=neutral, reason=" ".join(caveats))

    def _neutral_mutants(self) -> list[NeutralMutant]:
        """Return some neutral mutants among those that are allowed, with their fates when common."""
        family = None if self.within is None else self._families(self.attractor)[0]
        return neutral_mutants(self.attractor, self.threshold, family)

    def _result(self, verdict: str, **fields: Any) -> EssTest:
        """Return an `EssTest` with this verdict and this attractor's bound. `fields` set or replace its fields."""
        test = EssTest(self.index, verdict, self.bound.value, self.bound.stderr, basis=self.bound.basis)
        return dataclasses.replace(test, **fields)


def _plasticity_notes(study: Study, test: EssTest) -> list[str]:
    """Return a note if the test's invader can exist only where an individual may change its action during its life."""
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
