"""The best action at every state of an attractor, and the bound that this sets on all rules."""

import itertools
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.model.interpreter import raise_pending
from adaptive.core.arrays import Array, thinned
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.strategy import Fixed, Strategy
from adaptive.core.table import Table
from adaptive.ecology.attractors.starts import spread
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.invasion.exponent.compute import audit_mutants
from adaptive.invasion.exponent.estimates import ZERO, Estimates
from adaptive.invasion.exponent.scalar import any_fixed, growth_of, resident_growth
from adaptive.solvers.growth.compiled_compass_search import maximise

_MOST_KNOTS = 2000
_MOST_SCATTERED = 1000
_FEWEST_STATES = 32


class Replies(NamedTuple):
    """The best action in each row of an attractor, its advantage there, and the mean of that.

    failure: why some actions that were tried had no growth, so that `bound` doesn't cover them; or empty.
    """

    actions: Array
    gains: Array
    bound: float
    stderr: float
    failure: str = ""


def action_grid(bounds: Array, size: int) -> Array:
    """About `size` points of a box, a row for each, with its corners. A wide positive range is also log-spaced."""
    count = len(bounds)
    if count > 2:
        corners = np.array(list(itertools.islice(itertools.product((0.0, 1.0), repeat=count), size)))
        return np.asarray(
            bounds[:, 0] + np.concatenate([corners, spread(size, count, 0)]) * (bounds[:, 1] - bounds[:, 0])
        )
    side = round(size ** (1 / count)) // (4 if count == 1 else 1) + 1
    axes = []
    for low, high in bounds:
        wide = low > 0 and high > 100 * low
        axes.append(np.union1d(np.linspace(low, high, side), np.geomspace(low, high, side) if wide else []))
    return np.array(list(itertools.product(*axes)))


def best_replies(found: Settled) -> Replies:
    community = found.community
    orbit = found.sample
    species = community.study.species
    rows = orbit.rows
    bounds = np.array(community.study.species_spec.bounds)
    grid = np.ascontiguousarray(action_grid(bounds, 1024).T)
    box = np.array([bounds[:, 0], bounds[:, 1], (bounds[:, 1] - bounds[:, 0]) / (256 if len(bounds) == 1 else 32)])
    own = resident_growth(community, rows, community.focal)
    best = community.actions(rows, community.focal).copy()
    extreme = (abs(own) > 650) & (not community.spec.continuous)
    near = np.empty((len(bounds), 2 * len(bounds)))
    point = np.empty((len(bounds), 1))
    values = np.empty(grid.shape[1])
    failed = np.full(best.shape, np.nan)
    rare = any_fixed(community, species, grid.shape[1])
    maximise(rare.grower, rows, grid, box, extreme, near, point, values, best, failed)
    raise_pending()
    tried = grid.T[thinned(grid.shape[1], 64)].tolist()
    pack = Pack([Fixed(**dict(zip(rare.species_spec.actions, one, strict=True))) for one in tried])
    audit_mutants(community, rows, species, pack)
    failure = ""
    for t in np.flatnonzero(~np.isnan(failed[:, 0]))[:1]:
        mutant = Fixed(**dict(zip(community.study.species_spec.actions, failed[t], strict=True)))
        failure = community.blame_mutant(species, mutant, rows[t])
    gain = np.maximum(growth_of(community, species, rows, best) - own, 0.0)
    sums = np.add.reduceat(gain * orbit.growth_weights, orbit.edges[:-1])
    bound = Estimates((sums / orbit.masses)[:, None], orbit.masses, np.array([ZERO]))
    return Replies(best, gain, float(bound.mean[0]), float(bound.stderr[0]), failure)


def actions_of(found: Settled, strategy: Strategy, rows: Array) -> Array:
    """What a strategy would do in these rows of an attractor."""
    community = found.community.led_by(strategy)
    rows = community.refilled(rows)
    stability.outcomes(community, rows)
    return community.actions(rows, community.focal)


def varying_cues(found: Settled) -> dict[str, Array]:
    """The cues that change along an attractor."""
    seen = found.community.cues(found.sample.rows).items()
    return {name: values for name, values in seen if np.ptp(values) > 1e-9 * abs(values).max()}


def as_rule(found: Settled, actions: Array) -> Strategy:
    """A strategy that takes these actions, row by row of an attractor, as nearly as its cues allow."""
    return rule_through(found.community.study.species_spec, varying_cues(found), actions)


def rule_through(
    kind: SpeciesSpec, cues: dict[str, Array], actions: Array, own: dict[str, Array] | None = None
) -> Strategy:
    """The same at any values of the cues. With one of the individual's `own`, the actions are by row and stage."""
    cues = {name: values for name, values in cues.items() if name not in kind.actions}
    bounds = np.array(kind.bounds)
    actions = np.clip(actions, bounds[:, 0], bounds[:, 1])
    tiny = 1e-9 * (bounds[:, 1] - bounds[:, 0])
    flat = actions.reshape(-1, len(bounds))
    if not (cues or own) or (np.ptp(flat, axis=0) <= tiny).all():
        return Fixed(**dict(zip(kind.actions, flat[0], strict=True)))
    points = np.column_stack(list(cues.values()) or [np.zeros(len(actions))])
    stages = len(flat) // len(actions)
    keep = np.unique(points, axis=0, return_index=True)[1]
    if len(cues) == 1 and len(keep) > 1:  # Within a stretch where the action is constant, only the ends are needed.
        changes = (abs(np.diff(actions[keep], axis=0)) > tiny).reshape(len(keep) - 1, -1).any(axis=1)
        keep = keep[np.concatenate([[True], changes]) | np.concatenate([changes, [True]])]
    most = _MOST_KNOTS if len(cues) == 1 else _MOST_SCATTERED
    keep = keep[thinned(len(keep), max(most // stages, _FEWEST_STATES))]
    columns = {name: np.repeat(values[keep], stages) for name, values in cues.items()}
    columns |= {name: np.tile(values, len(keep)) for name, values in (own or {}).items()}
    return Table(columns | dict(zip(kind.actions, actions[keep].reshape(-1, len(bounds)).T, strict=True)))
