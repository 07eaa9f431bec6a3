"""The best action at each state of an attractor, and the conversion between actions at states and strategies."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.model.callbacks import raise_pending
from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.strategy import Fixed, Strategy
from adaptive.core.table import Table
from adaptive.ecology.attractors.starts import quasirandom_points
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.invasion.exponent.compute import audit_mutants
from adaptive.invasion.exponent.estimates import Estimates
from adaptive.invasion.exponent.scalar import bind_fixed_mutant, growth_of, resident_growth
from adaptive.solvers.growth.compiled_compass_search import maximise

_GRID_SIZE = 1024
"""The `size` of the `action_grid` from which the best actions are sought. A peak between its points can be missed."""

_ONE_ACTION_THINNING = 4
"""With a single action, the number of intervals in an `action_grid` is its `size` divided by this number.

One action needs fewer points than several do, since all the points lie along one axis.
"""

_WIDE_RATIO = 100
"""A positive range whose ends differ by more than this factor gets log-spaced points as well as evenly spaced ones."""

_STEPS_ACROSS_ONE_ACTION = 256
"""With one action, the local search's first step is the range divided by this. That equals the grid's spacing."""

_STEPS_ACROSS_SEVERAL_ACTIONS = 32
"""With several actions, the local search's first step in each is its range divided by this.

For two actions, that equals the grid's spacing.
"""

_EXTREME_LOG_FACTOR = 650
"""Where the resident's log growth factor is larger than this in magnitude, a mutant's may leave the range of floats."""

_AUDITED_GRID_POINTS = 64
"""The number of points of the grid from which the audit draws its mutants."""

_UNCHANGING = 1e-9
"""A cue counts as constant if it varies by at most this share of its size.

An action counts as constant if it varies by at most this share of its range.
"""

_MAX_ENTRIES_ONE_CUE = 2000
"""The most entries in a table of one cue from `rule_through`. More match the actions better, but cost more."""

_MAX_ENTRIES_SEVERAL_CUES = 1000
"""The most entries in a table of several cues from `rule_through`. Its scattered points are slower to look up."""

_MIN_TABLE_STATES = 32
"""A table from `rule_through` may always keep this many states, even if that exceeds the limit on its entries.

Each state takes one entry for each stage, so a species with many stages would otherwise keep very few states.
"""


class Replies(NamedTuple):
    """The best reply to the residents at each state of an attractor, for a mutant without stages or carried states.

    actions: the best actions, of shape (rows, actions).
    gains: their log growth less the resident's, of shape (rows,).
    bound, stderr: the mean gain over the attractor, which no rule can exceed, and its standard error.
    failure: why some actions that were tried have no growth, so that `bound` doesn't cover them; or "".
    """

    actions: Array
    gains: Array
    bound: float
    stderr: float
    failure: str = ""


def fixed_strategy(species_spec: SpeciesSpec, actions: Iterable[float]) -> Fixed:
    """Return the strategy that always takes these actions, which are in the order of the species' declaration."""
    return Fixed(**dict(zip(species_spec.actions, actions, strict=True)))


def action_grid(bounds: Array, size: int) -> Array:
    """Return points that cover a box, of shape (points, actions). `bounds` has shape (actions, 2).

    With two actions they are a lattice of about `size` points, and with one action there are a quarter as many. In both
    cases a wide positive range gets log-spaced values too. With three or more actions they are up to `size` corners of
    the box, and `size` scattered points.
    """
    action_count = len(bounds)
    if action_count > 2:
        corners = list(itertools.islice(itertools.product((0.0, 1.0), repeat=action_count), size))
        in_unit_box = np.concatenate([corners, quasirandom_points(size, action_count, 0)])
        return np.asarray(bounds[:, 0] + in_unit_box * (bounds[:, 1] - bounds[:, 0]))
    intervals = round(size ** (1 / action_count))
    if action_count == 1:
        intervals //= _ONE_ACTION_THINNING
    axes = []
    for low, high in bounds:
        values = np.linspace(low, high, intervals + 1)
        if low > 0 and high > _WIDE_RATIO * low:
            values = np.append(values, np.geomspace(low, high, intervals + 1))
        axes.append(np.unique(values))
    return np.array(list(itertools.product(*axes)))


def best_replies(attractor: Settled) -> Replies:
    """Return the actions that grow fastest at each state of an attractor, and their gain over the resident's.

    The studied species must have no state of its own, so that its growth in each row depends on its actions alone.
    """
    community = attractor.community
    orbit = attractor.sample
    resident_log_growth = resident_growth(community, orbit.rows, community.focal)
    best_actions, failure = _search_each_row(community, orbit.rows, resident_log_growth)
    best_log_growth = growth_of(community, community.study.species, orbit.rows, best_actions)
    gains = np.maximum(best_log_growth - resident_log_growth, 0.0)
    batch_means = np.add.reduceat(gains * orbit.growth_weights, orbit.edges[:-1]) / orbit.batch_weights
    mean_gain = Estimates(batch_means[:, None], orbit.batch_weights, floor=np.zeros(1))
    return Replies(best_actions, gains, float(mean_gain.mean[0]), float(mean_gain.stderr[0]), failure)


def _search_each_row(community: Community, rows: Array, resident_log_growth: Array) -> tuple[Array, str]:
    """Return the actions that grow fastest, of shape (rows, actions); and why some actions have no growth, or ""."""
    species = community.study.species
    species_spec = community.study.species_spec
    bounds = np.array(species_spec.bounds)
    action_count = len(bounds)
    grid = action_grid(bounds, _GRID_SIZE)
    low, high = bounds.T
    steps_across = _STEPS_ACROSS_ONE_ACTION if action_count == 1 else _STEPS_ACROSS_SEVERAL_ACTIONS
    box = np.array([low, high, (high - low) / steps_across])
    use_logs = np.zeros(len(rows), bool)
    if not community.spec.continuous:
        use_logs = abs(resident_log_growth) > _EXTREME_LOG_FACTOR

    best_actions = community.actions(rows, community.focal).copy()
    failed_actions = np.full(best_actions.shape, np.nan)
    mutant = bind_fixed_mutant(community, species, capacity=len(grid))
    scratch = (np.empty((action_count, 2 * action_count)), np.empty((action_count, 1)), np.empty(len(grid)))
    maximise(mutant.grower, rows, np.ascontiguousarray(grid.T), box, use_logs, *scratch, best_actions, failed_actions)
    raise_pending()

    audited_points = grid[evenly_spaced_indices(len(grid), _AUDITED_GRID_POINTS)].tolist()
    audit_mutants(community, rows, species, Pack([fixed_strategy(species_spec, point) for point in audited_points]))
    has_failure = ~np.isnan(failed_actions[:, 0])
    if not has_failure.any():
        return best_actions, ""
    first = has_failure.argmax()
    failed_mutant = fixed_strategy(species_spec, failed_actions[first])
    return best_actions, community.mutant_failure_message(species, failed_mutant, rows[first])


def actions_of(attractor: Settled, strategy: Strategy, rows: Array) -> Array:
    """Return the actions that a strategy would take in these rows of an attractor, of shape (rows, actions)."""
    community = attractor.community.with_focal_strategy(strategy)
    rows = community.blank_rows_like(rows)
    stability.outcomes(community, rows)
    return community.actions(rows, community.focal)


def varying_cues(attractor: Settled) -> dict[str, Array]:
    """Return the cues that change along an attractor, each with its value in every row."""
    cues = attractor.community.cues(attractor.sample.rows)
    return {name: values for name, values in cues.items() if np.ptp(values) > _UNCHANGING * abs(values).max()}


def rule_through(
    species_spec: SpeciesSpec, cues: dict[str, Array], actions: Array, stage_cues: dict[str, Array] | None = None
) -> Strategy:
    """Return a table that takes given actions at given states, as nearly as its cues allow; or a fixed strategy.

    cues: each cue's value at each state. Of states with the same cues, the first decides.
    actions: of shape (states, actions); or of shape (states, stages, actions) if there are `stage_cues`.
    stage_cues: cues by which an individual tells its own stage, each with its value in each stage.

    The strategy is fixed if there are no cues, or if the actions are the same everywhere.
    """
    cues = {name: values for name, values in cues.items() if name not in species_spec.actions}
    stage_cues = stage_cues or {}
    low, high = np.array(species_spec.bounds).T
    actions = np.clip(actions, low, high)
    tolerance = _UNCHANGING * (high - low)
    entries = actions.reshape(-1, len(low))
    if not (cues or stage_cues) or (np.ptp(entries, axis=0) <= tolerance).all():
        return fixed_strategy(species_spec, entries[0])

    stage_count = len(entries) // len(actions)
    kept = _states_to_keep(cues, actions, tolerance, stage_count)
    columns = {name: np.repeat(values[kept], stage_count) for name, values in cues.items()}
    columns |= {name: np.tile(values, len(kept)) for name, values in stage_cues.items()}
    columns |= dict(zip(species_spec.actions, actions[kept].reshape(-1, len(low)).T, strict=True))
    return Table(columns)


def _states_to_keep(cues: dict[str, Array], actions: Array, tolerance: Array, stage_count: int) -> Array:
    """Return the indices of the states that the table of `rule_through` keeps, in the order of their cues.

    `tolerance` is the change in each action that counts as none.
    """
    if not cues:
        return np.array([0])
    _, kept = np.unique(np.column_stack(list(cues.values())), axis=0, return_index=True)
    if len(cues) == 1 and len(kept) > 1:  # Of a stretch in which the actions are constant, only the ends are needed.
        changes = (abs(np.diff(actions[kept], axis=0)) > tolerance).reshape(len(kept) - 1, -1).any(axis=1)
        starts_stretch = np.concatenate([[True], changes])
        ends_stretch = np.concatenate([changes, [True]])
        kept = kept[starts_stretch | ends_stretch]
    max_entries = _MAX_ENTRIES_ONE_CUE if len(cues) == 1 else _MAX_ENTRIES_SEVERAL_CUES
    return np.asarray(kept[evenly_spaced_indices(len(kept), max(max_entries // stage_count, _MIN_TABLE_STATES))])
