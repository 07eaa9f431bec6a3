"""The natural rate of a species: the size of the rates that make up its growth, in the model's own unit of time.

Every threshold on an exponent, a gradient or a curvature is a share of this rate. No verdict then depends on whether
time is counted in hours or in years, or on the unit of a game's payoffs.
"""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.payoffs import payoff_spread
from adaptive.solvers.orbits.iterate import evaluate

_SAMPLED_ROWS = 12
"""The most rows of an orbit over which the rate is averaged. Only its order of magnitude matters."""

_SPARSE = math.log(100)
"""A species whose log density is this far below its starting value may be too sparse to show any density dependence."""

_ACTION_NUDGE = 1 / 16
"""The change of an action whose effect on growth is measured, as a share of the action's range.

For an action that is always positive, it is a share of the action's value if that is less than the range.
"""


def natural_rate(community: Community, species: int, rows: Array, weights: Array | None = None) -> float:
    """Return the natural rate of one species along some filled `rows`, which have these `weights` in a mean over time.

    It is 1 in a map, and the spread of the payoffs in a game. In any other flow it is the mean absolute value of the
    species' per-capita growth rate, plus the mean absolute effect of each state on that growth rate. Transitions
    between stages cancel in the per-capita rate, and other species' rates don't enter it, so neither makes a slow
    species seem fast. A model with pulses gets 1 / season more.
    """
    spec = community.spec
    if not spec.continuous:
        return 1.0
    if spec.game:
        return payoff_spread(community)
    layout = community.layout
    rows = _spread_over_time(rows, np.where(layout.are_pulses(rows), 0.0, 1.0 if weights is None else weights))
    stages = np.concatenate([layout.places[k].stages for k in layout.types(species)])
    log_peak = layout.state(rows)[:, stages].max()
    rate = _response_to_states(community, rows, stages) if log_peak > ABSENT else 0.0
    if not rate or log_peak < _log_start(community, species) - _SPARSE:
        rate = max(rate, _response_to_actions(community, species, rows))
    if spec.pulses and spec.season:
        rate += 1 / spec.season
    return rate or 1 / (spec.season or spec.longest_delay or 1.0)


def _spread_over_time(rows: Array, weights: Array) -> Array:
    """Return a few of `rows`, each of which stands for an equal part of the sum of their `weights`."""
    if len(rows) == 1:
        return rows
    elapsed = np.cumsum(weights)
    middles = (np.arange(_SAMPLED_ROWS) + 0.5) * (elapsed[-1] / _SAMPLED_ROWS)
    return np.asarray(rows[np.searchsorted(elapsed, middles)])


def _log_start(community: Community, species: int) -> float:
    """Return the log of the greatest density among the stages of a species, at the start that the model declares."""
    cache = community.study.cached_scales
    if species not in cache:
        start = community.spec.start()
        greatest = max(float(np.max(start[name])) for name in community.spec.species[species].stages)
        cache[species] = math.log(greatest) if greatest > 0 else ABSENT
    return cache[species]


@np.errstate(all="ignore")
def _response_to_states(community: Community, rows: Array, stages: Array) -> float:
    """Return the mean over `rows` of a species' absolute growth rate plus the absolute effect of each state on it.

    `stages` are the species' coordinates. A state's effect is twice the change in the growth rate when that state is
    halved in all types, now and in the past. For a term that is proportional to the state, this is the term's size.
    """
    layout = community.layout
    labels = layout.state_labels  # All the signed coordinates share one label.
    halved = np.array(sorted(set(labels.tolist())))[:, None] == labels
    halved = np.vstack([np.zeros(layout.size, bool), halved])[:, None, None]
    trials = np.repeat(community.blank_rows_like(rows)[None], len(halved), axis=0)
    history = layout.history(trials)  # The axes are the trial, the row, the delay and the coordinate.
    history -= halved * np.where(layout.logged, math.log(2) * (history > ABSENT), history / 2)
    rates = np.empty((*trials.shape[:2], layout.size))
    evaluate(community.stepper, trials.reshape(-1, layout.width), rates.reshape(-1, layout.size))

    log_densities = layout.state(trials)[..., stages]
    densities = np.exp(log_densities - log_densities.max(axis=2, keepdims=True))
    growth = (densities * rates[..., stages]).sum(axis=2) / densities.sum(axis=2)
    sizes = 2 * abs(growth - growth[0])
    sizes[0] = abs(growth[0])
    return float(sizes[np.isfinite(sizes)].sum()) / len(rows)


def _response_to_actions(community: Community, species: int, rows: Array) -> float:
    """Return the mean absolute growth rate of mutants that act nearly as the species' first type does in `rows`.

    Close to extinction, births and deaths cancel and no density has any effect. Only a change of action then shows how
    large the rates of birth and death are. Each action is moved both up and down, and the smaller effect counts, so
    that a jump in growth on one side of the resident is ignored.
    """
    bounds = np.array(community.spec.species[species].bounds)
    if not len(bounds):
        return 0.0
    low, high = bounds.T
    chosen = rows[:: max(len(rows) // 3, 1)]
    total = 0.0
    for row, actions in zip(chosen, community.actions(chosen, community.layout.types(species)[0]), strict=True):
        nudges = np.diag(_ACTION_NUDGE * np.where(low > 0, np.minimum(high - low, actions), high - low))
        nudged = np.vstack([actions + nudges, actions - nudges])
        sizes = abs(community.fixed_growth_rates(species, np.clip(nudged, low, high), row))
        is_allowed = ((nudged >= low) & (nudged <= high)).all(axis=1)
        lesser = np.fmin(*np.split(np.where(is_allowed, sizes, np.nan), 2))
        total += float(lesser[np.isfinite(lesser)].sum())
    return total / len(chosen)
