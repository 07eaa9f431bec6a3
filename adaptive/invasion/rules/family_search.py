"""Families of strategies that have a few parameters, and the global search for the best invader within one."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, checked_interval, unknown_name_error
from adaptive.core.strategy import Strategy
from adaptive.core.table import Table
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import estimate
from adaptive.invasion.exponent.estimates import failure_among
from adaptive.invasion.rules.best_actions import action_grid, fixed_strategy, varying_cues
from adaptive.invasion.traits import Range, default_range

FIXED = "fixed strategies"
"""The name of the family of all fixed strategies, as results show it."""

_KNOTS = 5
"""The number of quantiles of a cue at which a piecewise linear rule has knots, the points where it may bend.

Each knot adds parameters to be searched.
"""

_SHORT_CYCLE = 8
"""On a cycle with at most this many states, a piecewise linear rule has a knot at each state instead."""

_SCAN_SIZE = 256
"""The `size` of the `action_grid` that is scanned first, for a family with one or two parameters."""

_SCAN_SIZE_PER_PARAMETER = 8
"""With more than two parameters, the `size` of the `action_grid` is this many times the number of parameters."""

_MIN_POPULATION = 16
"""The fewest of the best scanned points that differential evolution starts from."""

_POPULATION_PER_PARAMETER = 6
"""Differential evolution starts from this many points for each parameter, if that exceeds `_MIN_POPULATION`."""

_GENERATIONS = 16
"""The most generations of differential evolution. It need only find the right peak, which L-BFGS-B then climbs."""

_CLIMB_OPTIONS = {"maxfun": 40, "ftol": 1e-14, "gtol": 1e-11}
"""The limits of L-BFGS-B. Its tolerances are near rounding, since a gain that matters may be very small."""

_DIFFERENCE_STEP = 1e-5
"""The step of the central differences for L-BFGS-B, as a share of a parameter's scale."""

_SCALE_PER_VALUE = 100
"""A parameter's scale is the width of its range. In a positive range, it is at most this many times the value."""

_WORST_EXPONENT = -1e6
"""The finite exponent that stands in for NaN or -inf, which the optimisers can't compare.

Its unit is the attractor's `natural_rate`, the typical size of the species' growth rates.
"""


class Family(NamedTuple):
    """A family of strategies, with a member for each point of a box of parameters.

    name: the family as results describe it.
    make: returns the member at a point, which has shape (parameters,).
    bounds: the least and the greatest value of each parameter, of shape (parameters, 2).
    guess: the point whose member is most like the resident.
    """

    name: str
    make: Callable[[Array], Strategy]
    bounds: Array
    guess: Array


def fixed_family(attractor: Settled) -> Family:
    """Return the family of all fixed strategies. Its guess is the resident's mean actions on the attractor."""
    community = attractor.community
    species_spec = community.study.species_spec
    resident_actions = community.actions(attractor.sample.rows, community.focal)
    return Family(
        name=FIXED,
        make=functools.partial(fixed_strategy, species_spec),
        bounds=np.array(species_spec.bounds),
        guess=np.average(resident_actions, axis=0, weights=attractor.sample.weights),
    )


def trait_family(study: Study, strategy: Strategy, ranges: Mapping[str, Range]) -> Family:
    """Return the family of one strategy with any values of its traits. Any range not in `ranges` is the default."""
    traits = strategy.traits
    if not traits:
        raise InputError(f"`{strategy.label}` has no traits, so it is not a family to search within.")
    for name in ranges:
        if name not in traits:
            raise unknown_name_error("trait in the ranges:", name, traits)
    checked_ranges = {}
    for name in traits:
        trait_range = ranges.get(name) or default_range(study, study.species, strategy, name)
        checked_ranges[name] = checked_interval(f"The range of {name}", trait_range)
    ranges_in_words = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in checked_ranges.items())

    def make(point: Array) -> Strategy:
        return strategy.with_traits(**dict(zip(traits, point, strict=True)))

    return Family(
        name=f"strategies like {strategy.label} with {ranges_in_words}",
        make=make,
        bounds=np.array(list(checked_ranges.values())),
        guess=np.array([study.resident.traits.get(name, value) for name, value in traits.items()]),
    )


def piecewise_linear_families(attractor: Settled) -> list[Family]:
    """Return, for each cue that varies on the attractor, the family of piecewise linear rules in that cue."""
    action_names = attractor.community.study.species_spec.actions
    cues = varying_cues(attractor)
    return [_piecewise_linear_family(attractor, cue, values) for cue, values in cues.items() if cue not in action_names]


def _piecewise_linear_family(attractor: Settled, cue: str, values: Array) -> Family:
    """Return the family of piecewise linear rules in a cue that has these `values` in the attractor's rows.

    The parameters are the actions at each knot in turn. On a short cycle the family includes every rule in that cue.
    """
    community = attractor.community
    species_spec = community.study.species_spec
    knots = np.unique(values if len(values) <= _SHORT_CYCLE else np.quantile(values, np.linspace(0, 1, _KNOTS)))
    nearest_rows = abs(values[:, None] - knots).argmin(axis=0)

    def make(point: Array) -> Strategy:
        action_columns = point.reshape(len(knots), -1).T
        return Table({cue: knots, **dict(zip(species_spec.actions, action_columns, strict=True))})

    return Family(
        name=f"piecewise linear rules in {cue} with {len(knots)} knots",
        make=make,
        bounds=np.tile(species_spec.bounds, (len(knots), 1)),
        guess=community.actions(attractor.sample.rows, community.focal)[nearest_rows].ravel(),
    )


def best_in(family: Family, attractor: Settled) -> tuple[Strategy, str]:
    """Return the member of a family with the highest exponent; and why some that were tried have none, or "".

    Differential evolution starts from the best points of a grid over the box. L-BFGS-B then climbs from its result,
    and also from the resident, which finds the small gains that lie close by.
    """
    from scipy import optimize

    loss = _Loss(family, attractor)
    low, high = family.bounds.T
    parameter_count = len(family.bounds)
    guess = np.clip(family.guess, low, high)
    scan_size = _SCAN_SIZE if parameter_count <= 2 else _SCAN_SIZE_PER_PARAMETER * parameter_count
    scanned = np.vstack([guess, action_grid(family.bounds, scan_size)])
    best_first = np.argsort(loss.at_columns(scanned.T), kind="stable")
    population_size = max(_MIN_POPULATION, _POPULATION_PER_PARAMETER * parameter_count)
    evolved = optimize.differential_evolution(
        loss.at_columns,
        family.bounds,
        init=scanned[best_first[:population_size]],
        maxiter=_GENERATIONS,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=attractor.community.study.settings.seed,
    )
    results = [evolved]
    for start in (evolved.x, guess):
        results.append(
            optimize.minimize(
                loss.with_gradient, start, jac=True, method="L-BFGS-B", bounds=family.bounds, options=_CLIMB_OPTIONS
            )
        )
    best = min(results, key=lambda result: result.fun)
    return family.make(np.clip(best.x, low, high)), loss.failure


class _Loss:
    """The function that scipy minimises: minus a family member's exponent, divided by the attractor's `natural_rate`.

    `failure` is the reason for the first member that had no exponent, or "" if all had one.
    """

    def __init__(self, family: Family, attractor: Settled) -> None:
        self._family = family
        self._attractor = attractor
        self.failure = ""

    def at_columns(self, points: Array) -> Array:
        """Return the loss at each column of `points`, which has shape (parameters, members) or (parameters,)."""
        study = self._attractor.community.study
        low, high = self._family.bounds.T
        members = [study.fit(self._family.make(point)) for point in np.clip(points.reshape(len(low), -1).T, low, high)]
        estimates = estimate(self._attractor, Pack(members))
        self.failure = self.failure or failure_among(estimates.mean, estimates.reasons)
        return -np.nan_to_num(
            estimates.mean / self._attractor.natural_rate, nan=_WORST_EXPONENT, neginf=_WORST_EXPONENT
        )

    def with_gradient(self, point: Array) -> tuple[float, Array]:
        """Return the loss at one point, and its gradient by central differences that stay within the bounds."""
        low, high = self._family.bounds.T
        scales = np.minimum(high - low, np.where(low > 0, _SCALE_PER_VALUE * point, np.inf))
        moves = np.diag(_DIFFERENCE_STEP * scales)
        above = np.minimum(point + moves, high)
        below = np.maximum(point - moves, low)
        losses = self.at_columns(np.vstack([point, above, below]).T)
        losses_above, losses_below = np.split(losses[1:], 2)
        return losses[0], (losses_above - losses_below) / np.diag(above - below)
