"""`BestReply`: at each state, the action that is a best reply to itself, found from the model alone.

With several actions, the searches are nested. For each trial value of action i, the earlier actions, 0 to i - 1, are
solved for afresh. The box is the set of all actions within their bounds.

The functions below are compiled, as a user's strategy is. They share these arguments:

outlook: the model at the present state, as `compiler.model.interpreter.Outlook` defines it. It has the bounds `low`
    and `high` of each action, the `environment(action)` that results if the whole species takes an action, and the
    `growth(action, environment)` of a mutant.
action: the residents' actions, with shape (actions,). The solvers change it in place.
mutant: scratch space for a mutant's actions, with shape (actions,).
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from adaptive import Function, InputError, Strategy
from adaptive.core.arrays import Array
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec

_MAX_ACTIONS = 4
"""Each action multiplies the work at every state by about 10, so a species with more than this many is refused."""

_DIFFERENCE_STEP = 2e-4
"""The spacing of finite differences, as a share of an action's range. It trades truncation error against rounding."""

_ROUNDING = 2e-16
"""A finite difference is only rounding error, and counts as 0, below this share of its terms' summed magnitudes."""

_PIECES = (1, 24)
"""The numbers of equal pieces into which an action's range is cut, to bracket the roots of the selection gradient.

The whole range is tried first. The finer division is used only if that gives no solution.
"""

_INSET = 1e-7
"""The gradient at an action's bound is evaluated this share of the range inside the bound.

Exactly on the bound, the earlier actions may have no effect on growth, and so have no definite solution. For example,
if no young are born, it doesn't matter what the young would do.
"""

_ROOT_TOLERANCE = 1e-13
"""A root is accepted when its bracket is narrower than this share of the action's range."""

_MAX_ROOT_STEPS = 200
"""The greatest number of steps in the search for one root.

It is enough to reach `_ROOT_TOLERANCE` even if only the occasional bisections make any progress.
"""

_STEPS_PER_BISECTION = 4
"""After every this many steps of the search for a root, its progress is checked.

If the bracket has not shrunk to a quarter of its width at the last check, that step is a bisection.
"""

_JUST_NEGATIVE = -1e-300
"""The search for a root needs a negative gradient at the upper end of its bracket. This number replaces a 0 there."""

_LINE_POINTS = 33
"""The number of evenly spaced mutants along each action, in the final check that none beats a solution.

More mutants would detect narrower peaks of fitness.
"""

_INNER_LINE_POINTS = 9
"""The number of evenly spaced mutants that check the solution for any action but the last.

It is small because that check is repeated for each trial value of the later actions.
"""

_SCATTERED_POINTS = 32
"""The number of mutants scattered inside the box in the final check of a solution, per action beyond the first."""

_ROOT_PRIMES = np.sqrt([2.0, 3.0, 5.0, 7.0])
"""One irrational number for each action. The fractional parts of their multiples fill the box evenly."""

_RELATIVE_MARGIN = 1e-7
"""To beat the resident, a mutant must grow faster by this share of the resident's growth, plus `_ABSOLUTE_MARGIN`."""

_ABSOLUTE_MARGIN = 1e-12
"""The least amount by which a mutant's growth must exceed the resident's to beat it.

It matters where the resident's growth is 0, as at a flow's equilibrium, since `_RELATIVE_MARGIN` then adds nothing.
"""

_Solver: TypeAlias = Callable[[Any, Array, Array], bool]
"""A function solve(outlook, action, mutant) that solves for actions 0 to some i, given the later ones.

It writes the solution into `action`, and returns whether it found one.
"""


class BestReply(Strategy):
    """At each state, the action that grows fastest in the environment that it creates if everybody takes it.

    Actions may be mixed: where growth is linear in an action, the solution is the value at which a mutant is
    indifferent. Each action is solved for as a root of the selection gradient, or as a bound that selection pushes
    against. The result is checked against mutants from across the actions' ranges. If several solutions qualify, the
    first that the search finds is taken, which need not be the lowest.
    The rule sees the whole state, and costs about 10ⁿ evaluations of the environment for n actions.
    """

    _name: str | None = "best-reply"

    def _fit(self, spec: ModelSpec, species_spec: SpeciesSpec) -> Strategy:
        """Return the rule as a `Function`. Refuse a model in which present growth doesn't show which action is best.

        That is so with stages, carried states or noise that no cue reveals. A species with too many actions is refused
        too.
        """
        if spec.has_own_state(spec.species.index(species_spec)):
            raise InputError(
                "best-reply needs growth to be one number at each state, but here a mutant has stages or "
                "states of its own. `derive` finds the rule with stages, and `ess` searches for better ones."
            )
        hidden_noise = [name for name in spec.noise if name not in spec.cues]
        if hidden_noise:
            raise InputError(
                f"best-reply would have to know {', '.join(hidden_noise)}, which is noise that no individual can see. "
                "Use `derive` or `ess`, whose rules use only the cues."
            )
        if len(species_spec.actions) > _MAX_ACTIONS:
            raise InputError(f"The limit on best-reply is {_MAX_ACTIONS} actions, and this species has more.")
        return Function(_make_rule(len(species_spec.actions))).named(self.label)


@functools.cache
def _make_rule(count: int) -> Callable[[Any], Array]:
    """Return the function that finds the best reply for a species with `count` actions."""
    solve: _Solver = _solve_nothing
    for i in range(count):
        solve = _make_solver(i, solve_earlier=solve, is_last=i == count - 1)

    def best_reply(_outlook: Any) -> Array:  # The engine supplies the outlook to an argument of this name.
        action = np.zeros(count)
        if not solve(_outlook, action, np.zeros(count)):
            raise ValueError(
                "no action is a best reply to itself here. Selection may be disruptive, so that only a "
                "mixture of types is stable: try `singular` or `evolve`."
            )
        return action

    return best_reply


def _solve_nothing(outlook: Any, action: Array, mutant: Array) -> bool:
    """Succeed at once. This is the solver nested inside that of the first action."""
    return True


def _make_solver(i: int, solve_earlier: _Solver, is_last: bool) -> _Solver:
    """Return the solver for actions 0 to `i`. At each value that it tries for action `i`, it calls `solve_earlier`.

    is_last: whether `i` is the last action, so that a solution is complete and is checked across the whole box.
    """

    def gradient_at(outlook: Any, action: Array, mutant: Array, value: float) -> float:
        """Set action `i` to `value`, solve for the earlier actions, and return the selection gradient in action `i`."""
        action[i] = value
        solve_earlier(outlook, action, mutant)
        return _selection_gradient(outlook, action, mutant, i)

    def find_root(outlook: Any, action: Array, mutant: Array, a: float, fa: float, b: float, fb: float) -> float:
        """Return a root of the gradient between a < b, where it has the values fa > 0 > fb.

        This is the Illinois method: false position, which halves the value at an end that is kept twice running.
        """
        earlier_width = b - a
        last_sign = 0
        for step in range(_MAX_ROOT_STEPS):
            x = a + (b - a) * fa / (fa - fb)
            if (step + 1) % _STEPS_PER_BISECTION == 0:
                if b - a > earlier_width / 4:
                    x = (a + b) / 2
                earlier_width = b - a
            if not a < x < b:
                x = (a + b) / 2
            fx = gradient_at(outlook, action, mutant, x)
            if fx > 0:
                a = action[i]
                fa = fx
                if last_sign > 0:
                    fb = fb / 2
                last_sign = 1
            else:
                b = action[i]
                fb = fx
                if last_sign < 0:
                    fa = fa / 2
                last_sign = -1
            if fx == 0 or b - a < _ROOT_TOLERANCE * (outlook.high[i] - outlook.low[i]):
                break
        return float(action[i])

    def solve(outlook: Any, action: Array, mutant: Array) -> bool:
        """Seek a value of action `i` that selection leads to and that no mutant beats. Return True if one is found.

        The range is scanned upwards, first as one piece and then in finer pieces. The first such value is kept.
        """
        low = outlook.low[i]
        high = outlook.high[i]
        inset = _INSET * (high - low) if i > 0 else 0.0
        for pieces in _PIECES:
            # A candidate lies wherever the gradient turns from fa > 0 at a, to fb <= 0 at b. Taking the gradient as +1
            # below the range and -1 above it makes a bound a candidate if selection pushes against it.
            a = low
            fa = 1.0
            for k in range(pieces + 2):
                is_past_range = k > pieces
                b = low + inset + (high - low - 2 * inset) * k / pieces
                fb = -1.0 if is_past_range else gradient_at(outlook, action, mutant, b)
                if fa > 0 >= fb:
                    if k == 0:
                        action[i] = low
                    elif is_past_range:
                        action[i] = high
                    else:
                        action[i] = find_root(outlook, action, mutant, a, fa, b, min(fb, _JUST_NEGATIVE))
                    solve_earlier(outlook, action, mutant)
                    if _is_unbeaten(outlook, action, mutant, i, is_last):
                        return True
                a = b
                fa = fb
        return False

    return solve


def _selection_gradient(outlook: Any, action: Array, mutant: Array, i: int) -> float:
    """Return the derivative of a mutant's growth by its action `i`, at the residents' `action`, times a fixed step.

    It is the slope of the quartic through five evenly spaced mutants. Near a bound, the five are shifted inwards.
    """
    environment = outlook.environment(action)
    step = _DIFFERENCE_STEP * (outlook.high[i] - outlook.low[i])
    centre = min(max(action[i], outlook.low[i] + 2 * step), outlook.high[i] - 2 * step)

    # The weights come from Stirling's interpolation formula, differentiated at `offset` steps from the centre.
    offset = (action[i] - centre) / step
    third_order = (3 * offset * offset - 1) / 12
    fourth_order = (2 * offset**3 - offset) / 12
    weights = (
        fourth_order - third_order,
        offset - 0.5 + 2 * third_order - 4 * fourth_order,
        6 * fourth_order - 2 * offset,
        offset + 0.5 - 2 * third_order - 4 * fourth_order,
        fourth_order + third_order,
    )

    for j in range(len(action)):
        mutant[j] = action[j]
    slope = 0.0
    magnitude = 0.0
    for k in range(5):
        mutant[i] = centre + (k - 2) * step
        term = weights[k] * outlook.growth(mutant, environment)
        slope = slope + term
        magnitude = magnitude + abs(term)
    return slope if abs(slope) > _ROUNDING * magnitude else 0.0


def _is_unbeaten(outlook: Any, action: Array, mutant: Array, i: int, whole_box: bool) -> bool:
    """True if none of a sample of mutants grows faster than residents who take `action`.

    The mutants differ from the residents only in action `i`. With `whole_box`, they instead differ in each action in
    turn, then lie at the corners of the box of bounds, and then are scattered inside it.
    """
    environment = outlook.environment(action)
    resident_growth = outlook.growth(action, environment)
    to_beat = resident_growth + _RELATIVE_MARGIN * abs(resident_growth) + _ABSOLUTE_MARGIN

    count = len(action)
    if whole_box:
        per_line = _LINE_POINTS
        on_lines = count * per_line
        corners = 1 << count
        scattered = _SCATTERED_POINTS * (count - 1)
    else:
        per_line = _INNER_LINE_POINTS
        on_lines = per_line
        corners = 0
        scattered = 0

    for trial in range(on_lines + corners + scattered):
        varied = trial // per_line if whole_box else i  # On a line, this is the one action that differs.
        for j in range(count):
            if trial < on_lines and j != varied:
                mutant[j] = action[j]
                continue
            if trial < on_lines:
                share = (trial % per_line) / (per_line - 1)
            elif trial < on_lines + corners:
                share = float(((trial - on_lines) >> j) & 1)
            else:
                share = (trial * _ROOT_PRIMES[j]) % 1
            mutant[j] = outlook.low[j] + share * (outlook.high[j] - outlook.low[j])
        if outlook.growth(mutant, environment) > to_beat:
            return False
    return True
