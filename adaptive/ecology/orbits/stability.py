"""A community's equilibria and cycles by Newton's method, and their stability.

A state `z` has the coordinates of the community's `Layout`, most of which are logarithms. `live` is a mask of the same
shape, for the coordinates that are not `ABSENT`. The **outcome** of a row is a map's next state, or a flow's rate of
change.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits.preconditioner import ApproximateJacobian
from adaptive.ecology.setup.community import MAX_DENSE_COORDINATES, Community
from adaptive.solvers.linear import krylov
from adaptive.solvers.linear.delay_roots import characteristic_roots
from adaptive.solvers.linear.newton import SUPERSTABLE, NewtonStep, close_cycle, damped_newton, linearise
from adaptive.solvers.linear.rightmost import rightmost_rates
from adaptive.solvers.orbits.iterate import evaluate, iterate
from adaptive.solvers.orbits.statistics import MAX_TOLERANCE_SCALE

_NEUTRAL_SINGULAR_VALUE = 1e-10
"""A Jacobian's singular value counts as 0 below this share of the largest, which is the error of finite differences."""

_MAX_UNSOLVED_RESIDUAL = 1e-12
"""The largest residual that may remain in the linear equations of a Newton step, relative to the Jacobian's scale.

That scale is the Jacobian's largest entry, and in a map at least 1. A step can't reduce the residual along a neutral
direction, so a short step alone doesn't show that an equilibrium has been reached.
"""

_MAX_DENSE_FLOW = 400
"""Up to this many coordinates, a flow's eigenvalues come from its whole Jacobian, so that none can be missed."""

_LEADING = 6
"""How many eigenvalues are given where there are too many to find them all."""

_RESTORING_ERROR = 0.02
"""The relative difference within which an eigenvalue or Lyapunov exponent matches minus a game's restoring rate.

The restoring rate is the artificial rate at which the engine draws each species' total back to 1.
"""

_CLOSED = 1e-11
"""An orbit is a cycle if it returns to within this distance of its start.

The distance is multiplied by the size of the largest coordinate, kept between 1 and `MAX_TOLERANCE_SCALE`.
"""

_LARGE_CYCLE_TRIES = 8
"""The most iterations of Newton's method for a large community's cycle. Each may follow the period 150 times."""


class Cycle(NamedTuple):
    """A map's orbit over one period.

    z, rows: its first state, and its rows, shape (period, width).
    closed: whether it returns to `z`, and so is a cycle.
    lyapunov: the log of its largest multiplier, per step.
    """

    z: Array
    rows: Array
    closed: bool
    lyapunov: float


def outcomes(community: Community, rows: Array) -> Array:
    """Fill in `rows`, and return each one's next state or rate of change, shape (rows, size); NaN where it fails."""
    out = np.empty((len(rows), community.layout.size))
    evaluate(community.stepper, rows, out)
    return out


def state_after(community: Community, z: Array, period: int, rows: Array | None = None) -> Array:
    """Return a map's state `period` steps after the state `z` at time 0; NaN if the orbit fails or is unbounded.

    If `rows` is given, of shape (period, width), the orbit is written to it.
    """
    layout = community.layout
    if rows is None:
        rows = np.empty((period, layout.width))
    end = z.copy()
    _, steps_taken = iterate(community.stepper, rows, end, 0, layout.domain, np.empty(len(z)))
    return end if steps_taken == period else np.full(len(z), math.nan)


def jacobians(community: Community, rows: Array, live: Array) -> Array:
    """Return the derivatives of each row's outcome among the n `live` coordinates, shape (rows, 1 + delays, n, n).

    The second axis has the Jacobian by the present state, and then that by the state at each delay.
    """
    states = 1 + len(community.spec.delays)
    outputs = np.flatnonzero(live)
    inputs = np.flatnonzero(np.concatenate([live] * states))
    derivatives = np.empty((len(rows), len(outputs), len(inputs)))
    linearise(community.stepper, rows, inputs, outputs, np.empty((3, community.layout.width)), derivatives)
    return derivatives.reshape(len(rows), len(outputs), -1, len(outputs)).swapaxes(1, 2)


def jacobian_of_change(community: Community, z: Array, live: Array) -> Array:
    """Return the Jacobian of a flow's rate, or of a map's change in one step, among the n `live` coordinates.

    The shape is (n, n). The delayed states equal `z`, and move with it.
    """
    jacobian: Array = jacobians(community, community.rows(z), live)[0].sum(axis=0)
    return jacobian if community.spec.continuous else jacobian - np.eye(len(jacobian))


def equilibrium(community: Community, guess: Array, tries: int = 12) -> Array | None:
    """Return the equilibrium that Newton's method reaches from the state `guess` in `tries` iterations, or None.

    The coordinates that are absent from `guess` stay absent, except for the stages of a flow that something flows into.
    """
    z = with_fed_stages(community, guess)
    live = z > ABSENT
    if not live.any():
        return z
    continuous = community.spec.continuous
    outcome = _live_outcome(community, z, live)

    def residual(live_z: Array) -> Array:
        return outcome(live_z) if continuous else outcome(live_z) - live_z

    def preconditioner_at(live_z: Array) -> krylov.VectorMap:
        z[live] = live_z
        _, inverse = ApproximateJacobian(community).inverse(z)
        return inverse

    def dense_solver(live_z: Array, value: Array) -> NewtonStep | None:
        z[live] = live_z
        return _least_squares_step(
            jacobian_of_change(community, z, live), value, least_scale=0.0 if continuous else 1.0
        )

    if _is_matrix_free(community, live):
        root = krylov.root(residual, z[live], tries, preconditioner_at if continuous else None)
    else:
        root = damped_newton(residual, dense_solver, z[live], tries)
    if root is None:
        return None
    z[live] = root
    return None if _fed_stages(community, z).any() else z


def with_fed_stages(community: Community, z: Array) -> Array:
    """Return a copy of the state `z`, as a guess, with individuals in each empty stage that a flow would fill at once.

    Such a stage gets the mean log density of the stages of its type that have any.
    """
    z = z.copy()
    fed = _fed_stages(community, z)
    while fed.any():
        for place in community.layout.places:
            stages = np.array(place.stages)
            if fed[stages].any():
                z[stages[fed[stages]]] = z[stages[z[stages] > ABSENT]].mean()
        fed = _fed_stages(community, z)
    return z


def _fed_stages(community: Community, z: Array) -> Array:
    """Return a mask of the empty stages that something flows into, in a flow's state `z`. A map has none."""
    if not community.spec.continuous or z.min() > ABSENT:
        return np.zeros(len(z), bool)
    return np.asarray((z <= ABSENT) & (outcomes(community, community.rows(z))[0] > 0))


def _least_squares_step(jacobian: Array, residual: Array, least_scale: float) -> NewtonStep | None:
    """Return Newton's step, which doesn't move along neutral directions; None if the Jacobian isn't finite.

    The residual that remains is judged against the Jacobian's largest entry, or `least_scale` if that is greater.
    """
    if not np.isfinite(jacobian).all():
        return None
    move = np.linalg.lstsq(jacobian, -residual, rcond=_NEUTRAL_SINGULAR_VALUE)[0]
    unsolved = abs(residual + jacobian @ move).max()
    return NewtonStep(move, solves=unsolved <= _MAX_UNSOLVED_RESIDUAL * max(least_scale, abs(jacobian).max()))


def _live_outcome(community: Community, z: Array, live: Array) -> krylov.VectorMap:
    """Return the function from the `live` coordinates of a state to those of its outcome. The others are as in `z`."""
    state = z.copy()

    def outcome(live_z: Array) -> Array:
        state[live] = live_z
        return np.asarray(outcomes(community, community.rows(state))[0, live])

    return outcome


def _is_matrix_free(community: Community, live: Array) -> bool:
    """True if Krylov methods are used in place of the Jacobian: for a large map, or a large flow of arrays."""
    return bool(live.sum() > MAX_DENSE_COORDINATES and (community.spec.array_like or not community.spec.continuous))


def eigenvalues(community: Community, z: Array, several: bool = False) -> Array:
    """Return the eigenvalues of the equilibrium `z` among its live coordinates, the least stable first.

    If they can't be computed, the result is a single NaN.

    With delays they are the leading roots of the characteristic equation. A large map gives only its leading
    eigenvalue, or a few if `several`. A very large flow of arrays gives the few that are rightmost.
    """
    live = z > ABSENT
    if not live.any():
        return np.array([math.nan + 0j])
    spec = community.spec
    delays = np.array([0.0, *spec.delays.values()])
    matrix_free = _is_matrix_free(community, live)
    if matrix_free and not spec.continuous:
        roots = krylov.largest_multipliers(_live_outcome(community, z, live), z[live], _LEADING if several else 1)
    elif matrix_free and live.sum() > _MAX_DENSE_FLOW and not delays.any():
        slow_rate, approximate = ApproximateJacobian(community).among_present(z)
        roots = rightmost_rates(_live_outcome(community, z, live), z[live], _LEADING, approximate, slow_rate)
    else:
        blocks = jacobians(community, community.rows(z), live)[0]
        if not np.isfinite(blocks).all():
            return np.array([math.nan + 0j])
        roots = characteristic_roots(blocks, delays) if delays.any() else np.linalg.eigvals(blocks.sum(axis=0)) + 0j

    instability = roots.real if spec.continuous else abs(roots)
    ordered: Array = roots[np.lexsort((-roots.imag, -instability))]
    return ordered[: max(_LEADING, 2 * len(z))] if delays.any() else ordered


def growth_rate(community: Community, roots: Array) -> float:
    """Return the largest Lyapunov exponent of an equilibrium whose eigenvalues, least stable first, are `roots`."""
    if community.spec.continuous:
        return float(roots[0].real)
    return -math.inf if abs(roots[0]) < SUPERSTABLE else math.log(abs(roots[0]))


def _is_restoring(community: Community, rate: Any) -> Any:
    """True if `rate` may be the artificial eigenvalue that holds a game's total at 1. An array gives a mask."""
    return abs(rate / community.residents.restoring_rate[0] + 1) < _RESTORING_ERROR


def without_restoring_rates(community: Community, z: Array, roots: Array) -> Array:
    """Return the eigenvalues `roots` of the equilibrium `z`, less those that only hold a game's totals at 1.

    There is one such eigenvalue for each species that is present. A model that is not a game has none.
    """
    if not community.spec.game:
        return roots
    present_species = {member.species for k, member in enumerate(community.members) if community.present(z, k)}
    nearest = np.argsort(abs(roots + community.residents.restoring_rate[0]))[: len(present_species)]
    return np.delete(roots, nearest[_is_restoring(community, roots[nearest])])


def reported_lyapunov(community: Community, kind: str, z: Array, lyapunov: float) -> float:
    """Return the Lyapunov exponent to report for an attractor of this `kind` through the state `z`.

    This is normally the measured `lyapunov`. In a game, though, the measurement may be only the artificial rate that
    holds the totals at 1. For an equilibrium the result then comes from the leading eigenvalue among the others. It is
    NaN if there is no other eigenvalue, or if the attractor is not an equilibrium.
    """
    if not (community.spec.game and _is_restoring(community, lyapunov)):
        return lyapunov
    if kind != "equilibrium":
        return math.nan
    roots = without_restoring_rates(community, z, eigenvalues(community, z))
    return growth_rate(community, roots) if len(roots) else math.nan


def cycle(community: Community, guess: Array, period: int) -> Cycle:
    """Return the cycle of a map that Newton's method reaches from the state `guess`, or else an unclosed orbit."""
    z = guess.copy()
    rows = np.zeros((period, community.layout.width))
    close = _close_large_cycle if community.large else _close_small_cycle
    error, log_multiplier = close(community, z, rows)
    largest_coordinate = max(map(abs, z.tolist()))
    tolerance = _CLOSED * max(1.0, min(largest_coordinate, MAX_TOLERANCE_SCALE))
    return Cycle(z, rows, closed=error < tolerance, lyapunov=log_multiplier / period)


def _close_small_cycle(community: Community, z: Array, rows: Array) -> tuple[float, float]:
    """Move `z` onto a cycle of period len(rows) by Newton's method with whole Jacobians, and write its orbit to `rows`.

    Returns the greatest distance by which a coordinate fails to return, and the log of the largest multiplier.
    """
    size = community.layout.size
    scratch = np.empty((5, community.layout.width))
    matrices = np.empty((3, size, size))
    error, log_scale = close_cycle(community.stepper, rows, z, np.arange(size), scratch, matrices)
    if size == 1 or not math.isfinite(log_scale):
        return error, log_scale
    scaled_radius = abs(np.linalg.eigvals(matrices[0])).max()
    log_radius = math.log(scaled_radius) if scaled_radius else -math.inf
    return error, log_scale + log_radius


def _close_large_cycle(community: Community, z: Array, rows: Array) -> tuple[float, float]:
    """Move `z` onto a cycle of period len(rows) by Newton's method with GMRES, and write its orbit to `rows`.

    `z` is unchanged if Newton fails. Returns the greatest distance by which a coordinate fails to return, and the log
    of the largest multiplier.
    """
    live = z > ABSENT

    def period_map(live_z: Array, orbit_rows: Array | None = None) -> Array:
        state = z.copy()
        state[live] = live_z
        return np.asarray(state_after(community, state, len(rows), orbit_rows)[live])

    root = krylov.root(lambda live_z: period_map(live_z) - live_z, z[live], _LARGE_CYCLE_TRIES, inverse_at=None)
    if root is not None:
        z[live] = root
    end = period_map(z[live], rows)
    error = float(abs(end - z[live]).max())

    if live.sum() > MAX_DENSE_COORDINATES:
        multipliers = krylov.largest_multipliers(period_map, z[live], count=1, image=end)
    else:
        product = krylov.jacobian_product(period_map, z[live])
        transposed_jacobian = np.nan_to_num([product(unit) for unit in np.eye(live.sum())])
        multipliers = np.linalg.eigvals(transposed_jacobian)
    log_multiplier = growth_rate(community, np.array([abs(multipliers).max()]))
    return error if math.isfinite(error) else math.inf, log_multiplier
