"""The attractors that a community reaches from many starts."""

import numpy as np

from adaptive.compiler.model.callbacks import raise_pending
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError, ModelError
from adaptive.ecology.attractors.matching import lies_within, same_outcome
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.starts import further_starts
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import REGULAR, Settled
from adaptive.ecology.orbits.trajectory import NEUTRAL
from adaptive.ecology.setup.community import Community, State
from adaptive.solvers.orbits.iterate import mark_starts_reaching_cycle

_QUICK_STEPS = 1000
"""A map's start gets this many steps, in one compiled loop, to reach the first attractor found.

Only if it doesn't is it followed with all the tests of `settle`.
"""

_MAP_CHAOTIC_TRANSIENT = 1_000_000
"""The `transient` with which a map's chaotic orbit is run again, if it passes close to a stable cycle."""

_FLOW_CHAOTIC_TRANSIENT = 50_000
"""What replaces `_MAP_CHAOTIC_TRANSIENT` for a flow, where each unit of `transient` takes many steps of the solver."""

_NEWTON_STARTS = 2
"""The number of starts that are tried as guesses for an equilibrium that coexists with an oscillation.

The oscillation's mean is tried first.
"""

_NEWTON_ITERATIONS = 25
"""The most iterations of Newton's method from a guess at such an equilibrium.

It is high, as the guess may be far off.
"""


def find_attractors(community: Community, precise: bool = False, among: slice = slice(None)) -> list[Settled]:
    """Return every distinct outcome of the study's starts, each with its `share` of them.

    The outcome of the scenario's own start comes first. The other attractors follow, commonest first, and then the
    outcomes that are not attractors. `among` picks some of the starts other than the scenario's. `precise` asks for
    accurate Lyapunov exponents, as in `settle`.
    """
    first = settle(community, precise=precise)
    if community.study.settings.starts == 1:
        return [first]
    all_starts = further_starts(first, community.study.settings.starts - 1)
    starts = all_starts[among]
    joins_first = _soon_joins(first, starts)
    hidden_equilibrium = _stable_equilibrium_within(first, all_starts)

    counts = {first: 1 + int(joins_first.sum())}
    for z in starts[~joins_first]:
        outcome = _distinct_outcome(community, z, list(counts), precise)
        counts[outcome] = counts.get(outcome, 0) + 1
    if hidden_equilibrium is not None:  # It was not drawn as a start, so it adds to no share.
        outcome = _distinct_outcome(community, hidden_equilibrium, list(counts), precise)
        counts.setdefault(outcome, 0)

    counts = _merge_chaotic_transients(counts)
    for outcome, count in counts.items():
        outcome.share = count / (1 + len(starts))
    first, *others = counts
    return [first, *sorted(others, key=lambda outcome: (not outcome.is_attractor, -outcome.share))]


def _distinct_outcome(community: Community, z: Array, known: list[Settled], precise: bool) -> Settled:
    """Return the outcome of the start `z`: the first of `known` that it matches, or else a new one."""
    outcome = settle(community, State(z), known, precise)
    for old in known:
        if old is outcome or same_outcome(outcome, old):
            return old
    return outcome


def _soon_joins(attractor: Settled, starts: Array) -> Array:
    """Return a mask of the `starts`, of shape (starts, size), that reach `attractor` within `_QUICK_STEPS` steps.

    Most starts do, and one compiled loop shows it at little cost. The mask is all False unless the attractor is a
    stable equilibrium or cycle of a map whose steps are cheap, and the setting `shortcuts` is on.
    """
    community = attractor.community
    joins = np.zeros(len(starts), bool)
    is_cheap_map = not (community.spec.continuous or community.expensive_step)
    is_stable_cycle = attractor.kind in REGULAR and attractor.lyapunov < -NEUTRAL
    if community.study.settings.shortcuts and is_cheap_map and is_stable_cycle:
        scratch = np.empty((2, community.layout.size))
        season = int(community.spec.season or 1)
        mark_starts_reaching_cycle(
            community.stepper, community.rows(starts), attractor.sample.rows, season, _QUICK_STEPS, scratch, joins
        )
        raise_pending()
    return joins


def _stable_equilibrium_within(oscillation: Settled, starts: Array) -> Array | None:
    """Return the coordinates of a stable equilibrium beside an oscillation, whose basin all `starts` might miss.

    Only the first equilibrium that Newton's method finds is considered. The result is None if that is unstable, or if
    `oscillation` is no cycle, torus or chaos of a model without seasons and noise.
    """
    community = oscillation.community
    if (
        not oscillation.is_attractor
        or oscillation.kind == "equilibrium"
        or community.spec.season
        or community.spec.noise
    ):
        return None
    present = oscillation.end.z > ABSENT
    for guess in (oscillation.points.mean(axis=0), *starts[:_NEWTON_STARTS]):
        z = stability.equilibrium(community, np.where(present, guess, ABSENT), tries=_NEWTON_ITERATIONS)
        if z is not None:
            is_stable = stability.growth_rate(community, stability.eigenvalues(community, z)) < 0
            return z if is_stable else None
    return None


def _merge_chaotic_transients(counts: dict[Settled, int]) -> dict[Settled, int]:
    """Return each outcome's number of starts, with chaos that proves transient counted for the cycle it ends in."""
    merged: dict[Settled, int] = {}
    for outcome, count in counts.items():
        end = _end_of_chaos(outcome, list(counts)) if outcome.kind == "chaotic" else outcome
        merged[end] = merged.get(end, 0) + count
    return merged


def _end_of_chaos(chaos: Settled, outcomes: list[Settled]) -> Settled:
    """Return the equilibrium or cycle among `outcomes` that `chaos` ends in, or `chaos` itself if it goes on.

    The chaotic orbit is run for much longer only if it passes close to such an equilibrium or cycle, which suggests
    that the chaos is a transient.
    """
    inside = [outcome for outcome in outcomes if outcome.kind in REGULAR and lies_within(outcome, chaos)]
    if not inside:
        return chaos
    study = chaos.community.study
    transient = _FLOW_CHAOTIC_TRANSIENT if study.spec.continuous else _MAP_CHAOTIC_TRANSIENT
    end = settle(Community(study.with_settings(transient=transient), chaos.community.members), chaos.end)
    for cycle in inside:
        if same_outcome(end, cycle):
            return cycle
    return chaos


def raise_if_start_failed(outcomes: list[Settled]) -> list[Settled]:
    """Return `outcomes`. Raise a `ModelError` if the user's code failed in the first, that of the scenario's start."""
    if outcomes[0].failed:
        raise ModelError(outcomes[0].reason)
    return outcomes


def chosen_attractor(community: Community, index: int) -> Settled:
    """Return the outcome with this `index` in `find_attractors`. Raise an `InputError` unless it is an attractor."""
    # Outcome 0 is that of the scenario's own start, so it needs no search.
    outcomes = find_attractors(community, precise=True) if index else [settle(community, precise=True)]
    raise_if_start_failed(outcomes)
    if not isinstance(index, int) or not 0 <= index < len(outcomes):
        raise InputError(f"There is no attractor {index!r}: they are numbered from 0 to {len(outcomes) - 1}.")
    chosen = outcomes[index]
    if not chosen.is_attractor:
        raise InputError(f"This needs a resident on an attractor, but it is {chosen.kind}. {chosen.reason}")
    return chosen
