"""Candidate invaders that are built from the action values, to come as near to the bound as the cues allow.

The bound is the greatest exponent that any rule can have on an attractor; see `bound`.
"""

from collections.abc import Iterator
from typing import NamedTuple

from adaptive.core.arrays import Array
from adaptive.core.strategy import Strategy
from adaptive.ecology.orbits.orbit import Settled
from adaptive.invasion.rules import table_fitting
from adaptive.invasion.rules.action_values import ActionValues, HiddenNoise
from adaptive.invasion.rules.best_actions import rule_through
from adaptive.invasion.rules.bound import Bound, action_values_on, bound_on

_STATES = 10_000
"""The most states to which a table is fitted, if the states from which the bound was found can't be used.

More states give a better fit, but take longer.
"""

_HIDDEN_NOISE_STATES = 2048
"""The most states to which a table is fitted if noise that no cue shows is drawn many times at each state."""

_EXPENSIVE_STATES = 256
"""The most states to which a table is fitted if the model's steps are expensive."""


class CandidateRule(NamedTuple):
    """A rule that may invade. `best_of` names the class of rules in which it was sought as the best, if any."""

    rule: Strategy
    best_of: str = ""


def candidate_rules(
    training: Settled, bound: Bound, hidden_noise: HiddenNoise, min_gain: float
) -> Iterator[CandidateRule]:
    """Yield up to two rules that may come near the `bound`. The second is costly, and is built only when asked for.

    If the bound is attainable, one rule takes the best action at each state. The other is a table that is fitted by its
    selection gradient, and `min_gain` decides how fine its grid becomes, as in `table_fitting.refine_knots`. Both are
    built on the run `training`. Unless the attractor is an equilibrium or a cycle, that is a different run from the one
    that gave `bound`.
    """
    if bound.attainable and not training.sample.repeats:
        bound = bound_on(training, hidden_noise)
    if bound.attainable and bound.action_values:
        action_values = bound.action_values
        start = bound.actions
        yield CandidateRule(_rule_of_best_actions(action_values, bound.actions))
    else:
        action_values = action_values_on(training, hidden_noise, _max_states(training, hidden_noise))
        start = action_values.resident_actions
        action_values.adopt(start)
    cues, _ = table_fitting.default_cues(action_values)
    if cues:
        table = table_fitting.best_table(action_values, cues, start, min_gain)
        yield CandidateRule(table, best_of=f"tables of {' and '.join(cues)}")


def _max_states(attractor: Settled, hidden_noise: HiddenNoise) -> int:
    if attractor.community.expensive_step:
        return _EXPENSIVE_STATES
    return _HIDDEN_NOISE_STATES if hidden_noise.outcomes else _STATES


def _rule_of_best_actions(action_values: ActionValues, best_actions: Array) -> Strategy:
    """Return a rule that takes `best_actions`, of shape (states, stages, actions), as nearly as the cues allow."""
    varying = table_fitting.cues_by_variation(action_values)
    all_cues = action_values.community.cues(action_values.rows)
    cues = {name: values for name, values in all_cues.items() if name in varying}
    stage_cues = {name: action_values.cues[name][0] for name in table_fitting.stage_cue(action_values)}
    if not stage_cues:  # All stages then act alike, so take the first in which the actions matter.
        best_actions = best_actions[:, table_fitting.acting_stages(action_values).argmax()]
    return rule_through(action_values.species_spec, cues, best_actions, stage_cues)
