"""The analysis `ess`: whether any rule at all can invade the resident."""

import math
from collections.abc import Mapping
from typing import Unpack

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import OptionRules, always
from adaptive.core import errors
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options, checked_flag
from adaptive.core.strategy import StrategyLike
from adaptive.ecology.setup.study import Study
from adaptive.invasion.rules import family_search
from adaptive.invasion.rules.verdict import ess_test
from adaptive.invasion.traits import Range
from adaptive.results.ess import Ess


@analysis(OptionRules(is_random=always))
def ess(
    scenario: ScenarioLike,
    *,
    within: StrategyLike | None = None,
    ranges: Mapping[str, Range] | None = None,
    threshold: float | None = None,
    verify: bool = False,
    **options: Unpack[Options],
) -> Ess:
    """Test whether any strategy can invade the resident, on any of its attractors.

    within: "fixed", or a strategy whose traits may vary over `ranges`, to test against that family alone.
    threshold: the largest exponent that counts as zero. By default, 1e-8 of the model's natural rate (1 in a map).
    verify: compute the exponent of the invader again by plain simulation, without the engine. If there is no
        invader, the exponents of a few fixed mutants are computed again.

    At every state of an attractor the mutant's growth is maximised over all actions. If there is hidden noise (noise
    that no cue reveals), the expected growth is maximised. Stages are weighted by their reproductive values. The
    advantage at a state is how much faster the best action grows than the resident. Its mean bounds the exponent of
    every rule, so a bound of zero settles the question. Otherwise an actual invader is sought: the best actions are
    made into a rule of the cues, or a table of actions against cues is fitted.

    If mutants carry states or use their own past (their density a delay ago), fixed and piecewise linear rules are
    searched instead. If any mutant that is tried has no exponent, the verdict is never `uninvadable`.
    """
    study = Study.of(scenario, options, communal=True)
    family: family_search.Family | str | None = None
    if isinstance(within, str) and within == "fixed":
        family = within
    elif within is not None:
        family = family_search.trait_family(study, study.fit(within), ranges or {})
    if ranges and not isinstance(family, family_search.Family):
        raise errors.InputError("Ranges apply to the traits of the strategy given as `within`.")
    if threshold is not None:
        threshold = errors.checked_within("threshold", threshold, 0, math.inf if study.spec.continuous else 1)
    return ess_test(study, family, threshold, checked_flag("verify", verify))
