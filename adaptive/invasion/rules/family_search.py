"""Global search for the best invader within a family of strategies."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, interval, unknown
from adaptive.core.strategy import Fixed, Strategy
from adaptive.core.table import Table
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import estimate
from adaptive.invasion.exponent.estimates import failure_among
from adaptive.invasion.rules.best_actions import action_grid, varying_cues
from adaptive.invasion.traits import Range, default_range

FIXED = "fixed strategies"
KNOTS = 5
_WHOLE_CYCLE = 8


class Family(NamedTuple):
    """Strategies made from the points of a box. `guess` is the point that is most like the resident."""

    name: str
    make: Callable[[Array], Strategy]
    bounds: Array
    guess: Array


def fixed_family(found: Settled) -> Family:
    community = found.community
    kind = found.community.study.species_spec
    typical = np.average(community.actions(found.sample.rows, community.focal), axis=0, weights=found.sample.weights)

    def make(point: Array) -> Strategy:
        return Fixed(**dict(zip(kind.actions, point, strict=True)))

    return Family(FIXED, make, np.array(kind.bounds), typical)


def trait_family(study: Study, strategy: Strategy, ranges: Mapping[str, Range]) -> Family:
    """A strategy with any values of its traits."""
    traits = strategy.traits
    if not traits:
        raise InputError(f"`{strategy.label}` has no traits, so it is not a family to search within.")
    for name in ranges:
        if name not in traits:
            raise unknown("trait in the ranges:", name, traits)
    ends = {
        n: interval(f"The range of {n}", ranges.get(n) or default_range(study, study.species, strategy, n))
        for n in traits
    }
    where = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in ends.items())

    def make(point: Array) -> Strategy:
        return strategy.with_traits(**dict(zip(traits, point, strict=True)))

    guess = [study.resident.traits.get(name, value) for name, value in traits.items()]
    return Family(
        f"strategies like {strategy.label} with {where}", make, np.array(list(ends.values())), np.array(guess)
    )


def flexible_families(found: Settled) -> Iterator[Family]:
    """For each cue that varies, the piecewise linear rules in it. On a short cycle they include every rule."""
    community = found.community
    kind = found.community.study.species_spec
    own = community.actions(found.sample.rows, community.focal)
    for cue, values in varying_cues(found).items():
        if cue in kind.actions:
            continue
        knots = np.unique(values if len(values) <= _WHOLE_CYCLE else np.quantile(values, np.linspace(0, 1, KNOTS)))
        nearest = abs(values[:, None] - knots).argmin(axis=0)

        def make(point: Array, cue: str = cue, knots: Array = knots) -> Strategy:
            return Table({cue: knots, **dict(zip(kind.actions, point.reshape(len(knots), -1).T, strict=True))})

        name = f"piecewise linear rules in {cue} with {len(knots)} knots"
        yield Family(name, make, np.tile(kind.bounds, (len(knots), 1)), own[nearest].ravel())


def best_in(family: Family, found: Settled) -> tuple[Strategy, str]:
    """The member with the highest exponent; and why some that were tried had none, if so.

    Differential evolution starts from points that cover the box. L-BFGS-B then climbs from its best and from
    the resident, which finds the small gains that lie close by.
    """
    from scipy import optimize

    study = found.community.study
    (low, high) = family.bounds.T
    size = len(low)
    failure = ""

    def loss(points: Array) -> Array:
        nonlocal failure
        rules = [study.fit(family.make(point)) for point in np.clip(points.reshape(size, -1).T, low, high)]
        tried = estimate(found, Pack(rules))
        failure = failure or failure_among(tried.mean, tried.reasons)
        return -np.nan_to_num(tried.mean, nan=-1e6, neginf=-1e6)

    def slope(point: Array) -> tuple[float, Array]:
        steps = np.diag(1e-5 * np.minimum(high - low, np.where(low > 0, 100 * point, np.inf)))
        above = np.minimum(point + steps, high)
        below = np.maximum(point - steps, low)
        values = loss(np.vstack([point, above, below]).T)
        return values[0], (values[1 : 1 + size] - values[1 + size :]) / np.diag(above - below)

    guess = np.clip(family.guess, low, high)
    cover = np.vstack([guess, action_grid(family.bounds, 256 if size < 3 else 8 * size)])
    population = cover[np.argsort(loss(cover.T), kind="stable")[: max(16, 6 * size)]]
    evolved = optimize.differential_evolution(
        loss,
        family.bounds,
        init=population,
        maxiter=16,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=study.settings.seed,
    )
    limits = {"maxfun": 40, "ftol": 1e-14, "gtol": 1e-11}
    climbs = [
        optimize.minimize(slope, start, jac=True, method="L-BFGS-B", bounds=family.bounds, options=limits)
        for start in (evolved.x, guess)
    ]
    best = min([evolved, *climbs], key=lambda result: result.fun)
    return family.make(np.clip(best.x, low, high)), failure
