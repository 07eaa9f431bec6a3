"""The spread of a game's payoffs, which is the unit in which its gains and its rates are judged."""

from typing import TYPE_CHECKING

import numpy as np

from adaptive.compiler.residents import Member
from adaptive.core.strategy import Fixed

if TYPE_CHECKING:
    from adaptive.ecology.setup.community import Community

_PLACES = np.array([0.15, 0.45, 0.8])
"""The positions of the trial strategies within each action's range, as shares of that range.

In a seasonal game these are also the times of the trials, as shares of the season.
"""

_BASELINE_SHARE = 1e-3
"""The spread is at least this share of the largest payoff, so that rounding in the payoffs never counts as a gain."""

_CACHE_KEY = "payoffs"
"""The entry of `Study.cached_scales` that holds the spread."""


def payoff_spread(community: "Community") -> float:
    """Return the range of the payoffs that a few fixed strategies earn against each other; or 1 if all are 0.

    The spread depends only on the game and its start. The community's own types would be a poor guide, since all
    payoffs against a mixed ESS are equal. With several species, the result is the least of their spreads.
    """
    cache = community.study.cached_scales
    if _CACHE_KEY not in cache:
        cache[_CACHE_KEY] = _measure_spread(community)
    return cache[_CACHE_KEY]


def _measure_spread(community: "Community") -> float:
    """Return the value of `payoff_spread`, by making each trial strategy the resident in turn."""
    spec = community.spec
    trials = []  # For each species, the actions of shape (trials, actions).
    for species_spec in spec.species:
        low, high = np.reshape(species_spec.bounds, (-1, 2)).T
        turns = np.add.outer(np.arange(len(_PLACES)), np.arange(len(low))) % len(_PLACES)
        trials.append(low + _PLACES[turns] * (high - low))

    payoffs: list[list[float]] = [[] for _ in spec.species]
    for trial, place in enumerate(_PLACES):
        members = [
            Member(species, Fixed(**dict(zip(species_spec.actions, trials[species][trial].tolist(), strict=True))))
            for species, species_spec in enumerate(spec.species)
        ]
        opponents = type(community)(community.study, members, is_trial=True)
        (row,) = opponents.start_rows(max_pulses=0)
        row[0] = place * (spec.season or 0.0)
        if opponents.residents.fill(row):
            for species, actions in enumerate(trials):
                earned = opponents.fixed_growth_rates(species, actions, row)
                payoffs[species] += earned[np.isfinite(earned)].tolist()
    spreads = [max(np.ptp(earned), _BASELINE_SHARE * np.abs(earned).max()) for earned in payoffs if np.any(earned)]
    return float(min(spreads, default=1.0))
