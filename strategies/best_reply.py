"""A strategy derived from the model alone."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive import Function, InputError, Strategy
from adaptive.core.arrays import Array
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec

MOST_ACTIONS = 4
_STEP = 2e-4
_ROOT_PRIMES = np.sqrt([2.0, 3.0, 5.0, 7.0])


class BestReply(Strategy):
    """At each state, the action that grows fastest in the environment that it creates if everybody takes it.

    Actions may be mixed: where growth is linear in an action, the solution makes it indifferent. Each action
    in turn is solved for with the later ones nested inside, by a root of the selection gradient, and the
    result is checked against actions across the whole box. If several qualify, the lowest is preferred.
    It sees the whole state, and costs about 10ⁿ evaluations of the environment for n actions.
    """

    _name: str | None = "best-reply"

    def _fit(self, spec: ModelSpec, kind: SpeciesSpec) -> Strategy:
        if spec.has_own_state(spec.species.index(kind)):
            raise InputError(
                "best-reply needs growth to be one number at each state, but here a mutant has stages or "
                "states of its own. `derive` finds the rule with stages, and `ess` searches for better ones."
            )
        if hidden := [name for name in spec.noise if name not in spec.cues]:
            raise InputError(
                f"best-reply would have to know {', '.join(hidden)}, which is noise that no individual can see. "
                "Use `derive` or `ess`, whose rules use only the cues."
            )
        if len(kind.actions) > MOST_ACTIONS:
            raise InputError(f"The limit on best-reply is {MOST_ACTIONS} actions, and this species has more.")
        return Function(_rule(len(kind.actions))).named(self.label)


@functools.cache
def _rule(count: int) -> Callable[[Any], Array]:
    solve: Callable[[Any, Array, Array], bool] = _solved
    for i in range(count):
        solve = _level(i, solve, i == count - 1)

    def best_reply(_outlook: Any) -> Array:
        action = np.zeros(count)
        if not solve(_outlook, action, np.zeros(count)):
            raise ValueError(
                "no action is a best reply to itself here. Selection may be disruptive, so that only a "
                "mixture of types is stable: try `singular` or `evolve`."
            )
        return action

    return best_reply


def _solved(outlook: Any, action: Array, mutant: Array) -> bool:
    return True


def _slope(outlook: Any, action: Array, mutant: Array, i: int) -> float:
    """The gradient of a mutant's growth in one action, from the quartic through five values within bounds."""
    environment = outlook.environment(action)
    h = _STEP * (outlook.high[i] - outlook.low[i])
    centre = min(max(action[i], outlook.low[i] + 2 * h), outlook.high[i] - 2 * h)
    for j in range(len(action)):
        mutant[j] = action[j]
    s = (action[i] - centre) / h
    slope = 0.0
    size = 0.0
    third = (3 * s * s - 1) / 12
    fourth = (2 * s**3 - s) / 12
    weights = (
        fourth - third,
        s - 0.5 + 2 * third - 4 * fourth,
        6 * fourth - 2 * s,
        s + 0.5 - 2 * third - 4 * fourth,
        fourth + third,
    )
    for k in range(5):
        mutant[i] = centre + (k - 2) * h
        term = weights[k] * outlook.growth(mutant, environment)
        slope = slope + term
        size = size + abs(term)
    return slope if abs(slope) > 2e-16 * size else 0.0


def _unbeaten(outlook: Any, action: Array, mutant: Array, i: int, everywhere: bool) -> bool:
    """Whether no mutant does better: along one action, or else along each and at points across the box."""
    environment = outlook.environment(action)
    count = len(action)
    own = outlook.growth(action, environment)
    lines, scattered = (33 * count, (1 << count) + 32 * (count - 1)) if everywhere else (9, 0)
    for k in range(lines + scattered):
        for j in range(count):
            if k >= lines:
                corner = k - lines < 1 << count
                share = float((k - lines) >> j & 1) if corner else k * _ROOT_PRIMES[j] % 1
            elif j == (k // 33 if everywhere else i):
                share = k % 33 / (32 if everywhere else 8)
            else:
                mutant[j] = action[j]
                continue
            mutant[j] = outlook.low[j] + share * (outlook.high[j] - outlook.low[j])
        other = outlook.growth(mutant, environment)
        if other > own + 1e-7 * abs(own) + 1e-12:
            return False
    return True


def _level(i: int, inner: Callable[[Any, Array, Array], bool], outermost: bool) -> Callable[[Any, Array, Array], bool]:
    """The solver for action `i`, which solves for the earlier actions at each value that it tries."""

    def pull(outlook: Any, action: Array, mutant: Array, value: float) -> float:
        action[i] = value
        inner(outlook, action, mutant)
        return _slope(outlook, action, mutant, i)

    def root(outlook: Any, action: Array, mutant: Array, a: float, fa: float, b: float, fb: float) -> float:
        """The Illinois method, with a bisection whenever it has been slow."""
        width = b - a
        side = 0
        for turn in range(200):
            x = a + (b - a) * fa / (fa - fb)
            if turn % 4 == 3:
                x = (a + b) / 2 if b - a > width / 4 else x
                width = b - a
            f = pull(outlook, action, mutant, x if a < x < b else (a + b) / 2)
            if f > 0:
                a = action[i]
                fa = f
                fb = fb / 2 if side > 0 else fb
                side = 1
            else:
                b = action[i]
                fb = f
                fa = fa / 2 if side < 0 else fa
                side = -1
            if f == 0 or b - a < 1e-13 * (outlook.high[i] - outlook.low[i]):
                break
        return float(action[i])

    def solve(outlook: Any, action: Array, mutant: Array) -> bool:
        low = outlook.low[i]
        high = outlook.high[i]
        # At a bound the inner actions may stop mattering, so the gradient is read just inside it.
        inset = 1e-7 * (high - low) * (i > 0)
        for pieces in (1, 24):
            a = low
            fa = 1.0
            for k in range(pieces + 2):
                b = low + inset + (high - low - 2 * inset) * k / pieces
                fb = pull(outlook, action, mutant, b) if k <= pieces else -1.0
                if fa > 0 >= fb:
                    action[i] = (
                        low
                        if k == 0
                        else high
                        if k > pieces
                        else root(outlook, action, mutant, a, fa, b, min(fb, -1e-300))
                    )
                    inner(outlook, action, mutant)
                    if _unbeaten(outlook, action, mutant, i, outermost):
                        return True
                a = b
                fa = fb
        return False

    return solve
