"""The most that any rule can gain on an attractor, and the actions that gain it."""

import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array, thinned
from adaptive.core.errors import InputError
from adaptive.core.strategy import Fixed
from adaptive.ecology.orbits.orbit import Settled, batch_edges
from adaptive.invasion.exponent.compute import resident_position
from adaptive.invasion.exponent.estimates import ZERO, Estimates
from adaptive.invasion.rules.action_values import ActionValues, Immediate, Redrawing
from adaptive.invasion.rules.best_actions import action_grid, best_replies
from adaptive.invasion.rules.reproductive_values import Reproductive
from adaptive.solvers.growth.batch_means import BATCHES
from adaptive.solvers.growth.compass_search import Peaks, maximise_all

_REDRAWN_ROWS = 1 << 18
_STRATA = 256
"""With fewer strata, the best action would profit from the gaps between them by more than 1e-5."""
_STATES = 20_000
_CYCLE_STATES = 3 * 1024
_COSTLY_STATES = 3 * 128
"""The most states of a run, and of a flow's cycle, along which reproductive values are found."""
_LARGE_GAIN = 0.003
_FEWER_STRATA = 32
"""Beside a gain this large, that profit is small with fewer strata, and more states are worth more."""
_FITTED_CYCLE_STATES = 256
_TOO_LARGE = "This attractor's matrices are too many and too large to find reproductive values, or a bound."
_MOST_IMPROVEMENTS = 40
_ROUNDING = 1e-11


class Bound(NamedTuple):
    """The bound and its error; NaN if there is none.

    prospects, actions, gains: the states that it rests on, the best actions there, and what each gains at each visit.
    basis: a sentence on what the bound allows a mutant to know, or on why there is none; or empty.
    failure: why some actions that were tried had no growth; or empty.
    attainable: whether a rule that sees the states, and its own stage, gains that much.
    """

    value: float = math.nan
    stderr: float = math.nan
    prospects: ActionValues | None = None
    actions: Array = np.zeros(0)
    gains: Array = np.zeros(0)
    basis: str = ""
    failure: str = ""
    attainable: bool = False


def unbounded_reason(found: Settled) -> str:
    """Why no bound is known for this species, if none is."""
    spec = found.community.spec
    kind = found.community.study.species_spec
    if kind.carries:
        return "There is no bound on all rules where lineages carry states, so only some classes are searched."
    if spec.remembers(found.community.study.species) or (spec.delays and kind.structured):
        return "There is no bound on all rules where a mutant's own past matters, so only some classes are searched."
    return ""


def prospects_on(found: Settled, redrawing: Redrawing, states: int) -> ActionValues:
    """For fitting a table, at up to this many states of an attractor."""
    prospects: ActionValues | None = None
    if found.community.study.species_spec.structured:
        flow_cycle = found.community.spec.continuous and found.sample.repeats
        if not (prospects := Reproductive.on(found, min(states, _FITTED_CYCLE_STATES) if flow_cycle else states)):
            raise InputError(_TOO_LARGE)
    elif redrawing.outcomes:
        prospects = redrawing.prospects(found, states * _FEWER_STRATA, _FEWER_STRATA)
    orbit = found.sample
    pulsed = found.community.layout.are_pulses(orbit.rows)
    kept = np.zeros(0, int)
    weights = np.zeros(0)
    for group in (group for group in (np.flatnonzero(~pulsed), np.flatnonzero(pulsed)) if len(group)):
        some = group[thinned(len(group), states)]
        kept = np.append(kept, some)
        weights = np.append(weights, orbit.growth_weights[some] * (len(group) / len(some)))
    return prospects or Immediate(found.community, orbit.rows[kept], weights, resident_position(found))


def bound_on(found: Settled, redrawing: Redrawing | None = None) -> Bound:
    if reason := unbounded_reason(found):
        return Bound(basis=reason)
    redrawing = redrawing or Redrawing(found)
    obstacle = redrawing.obstacle
    if redrawing.outcomes:
        if prospects := redrawing.prospects(found, _REDRAWN_ROWS, _STRATA):
            bound = _expected(prospects, redrawing.outcomes.size)
            more = bound.value > _LARGE_GAIN and redrawing.prospects(found, _REDRAWN_ROWS, _FEWER_STRATA)
            return _expected(more, redrawing.outcomes.size) if more and len(more.rows) > len(prospects.rows) else bound
        obstacle = "the model or its cues don't allow the noise to be drawn again"
    bound = _with_stages(found) if found.community.study.species_spec.structured else _at_each_state(found)
    if not obstacle or bound.basis:
        return bound
    basis = f"The bound is for a mutant that knows the noise, since {obstacle}. Real rules may gain much less."
    return bound._replace(basis=basis, attainable=False)


def _at_each_state(found: Settled) -> Bound:
    replies = best_replies(found)
    orbit = found.sample
    if replies.failure:
        return Bound(failure=replies.failure)
    prospects = Immediate(found.community, orbit.rows, orbit.growth_weights, resident_position(found))
    return Bound(
        replies.bound, replies.stderr, prospects, replies.actions[:, None], replies.gains[:, None], attainable=True
    )


def _expected(prospects: Immediate, draws: int) -> Bound:
    """From the expected log growth. The chances rest on a finite number of `draws`, which adds to the error."""
    peaks = _peaks(prospects, prospects.own)
    if failure := _failure(prospects, peaks):
        return Bound(failure=failure)
    gains = peaks.values - prospects.values(prospects.own)
    value, stderr = _mean(gains[:, 0])
    stderr = math.hypot(stderr, math.sqrt(2 * value / draws))  # A bet that gains g has a variance of about 2 g.
    basis = "The bound is for a mutant that sees all but the hidden noise, which is independent from step to step."
    return Bound(value, stderr, prospects, peaks.actions, gains, basis)


def _with_stages(found: Settled) -> Bound:
    flow_cycle = found.community.spec.continuous and found.sample.repeats
    most = _CYCLE_STATES if flow_cycle else min(_STATES, found.community.study.settings.steps * 3)
    prospects = Reproductive.on(found, _COSTLY_STATES if found.community.expensive_step else most)
    if prospects is None:
        return Bound(basis=_TOO_LARGE)
    bound = _improved(prospects)
    if not bound.failure and bound.value and (coarser := prospects.coarser()):
        truncation = abs(_improved(coarser).value - bound.value) / 2
        bound = bound._replace(stderr=math.hypot(bound.stderr, truncation))
    return bound


def _improved(prospects: Reproductive) -> Bound:
    """Policy iteration. Wherever it stops, no rule grows faster than the best stage's value does at every step."""
    continuous = prospects.community.spec.continuous
    counted = prospects.weights > 0
    actions = prospects.own
    base = prospects.adopt(prospects.own)
    growth = base
    gains = None
    for _ in range(_MOST_IMPROVEMENTS):
        peaks = _peaks(prospects, actions)
        now = prospects.values(actions)
        if failure := _failure(prospects, peaks):
            return Bound(failure=failure)
        gains = peaks.values - now if gains is None else gains
        with np.errstate(divide="ignore", invalid="ignore"):
            room = (peaks.values - now).max(axis=1) if continuous else np.log(peaks.values.max(axis=1))
        value, stderr = _mean((growth - base + np.maximum(room, 0.0))[counted], prospects.repeat)
        if not room[counted].mean() > max(_ROUNDING, stderr / 30):
            break
        actions = peaks.actions
        growth = prospects.adopt(actions)
    prospects.adopt(prospects.own)
    if math.isnan(value):
        return Bound(basis="There is no bound on all rules, as reproductive values are out of range here.")
    assert gains is not None
    return Bound(value if value > _ROUNDING else 0.0, stderr, prospects, actions, gains, attainable=True)


def _peaks(prospects: ActionValues, start: Array) -> Peaks:
    rough = prospects.community.expensive_step and len(prospects.rows) > 16
    grid = action_grid(prospects.bounds, 64 if rough else 256 if len(prospects.rows) > 256 else 1024)
    with np.errstate(all="ignore"):
        return maximise_all(prospects.values, start, prospects.bounds, grid, 1e-2 if rough else 1e-5)


def _failure(prospects: ActionValues, peaks: Peaks) -> str:
    if peaks.failure is None:
        return ""
    t, actions = peaks.failure
    mutant = Fixed(**dict(zip(prospects.species_spec.actions, actions, strict=True)))
    return prospects.community.blame_mutant(prospects.species, mutant, prospects.rows[t])


def _mean(values: Array, exact: bool = False) -> tuple[float, float]:
    if exact or len(values) < BATCHES:
        return float(values.mean()), 0.0
    edges = batch_edges(len(values), BATCHES)
    masses = np.diff(edges).astype(float)
    pooled = Estimates((np.add.reduceat(values, edges[:-1]) / masses)[:, None], masses, np.array([ZERO]))
    return float(pooled.mean[0]), float(pooled.stderr[0])
