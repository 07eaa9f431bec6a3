"""A community's equilibria and cycles by Newton's method, and their stability."""

import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.model.game import RESTORING
from adaptive.ecology.orbits.preconditioner import Stiffness
from adaptive.ecology.setup.community import LARGE, Community
from adaptive.solvers.linear import krylov
from adaptive.solvers.linear.delay_roots import characteristic_roots
from adaptive.solvers.linear.newton import SUPERSTABLE, NewtonStep, close_cycle, damped_newton, linearise
from adaptive.solvers.orbits.iterate import evaluate, iterate

_MOST_DENSE_FLOW = 400
"""Up to this many coordinates, a flow's whole Jacobian is found for its eigenvalues, as none can then be missed."""

_LEADING = 6
"""How many eigenvalues are given where they are too many to find all."""

_RESTORING_ERROR = 0.02
"""How far a run's estimate of the rate that holds a game's totals may be out."""


class Cycle(NamedTuple):
    """A map's orbit from `z` over one period, whether it `closed`, and its Lyapunov exponent."""

    z: Array
    rows: Array
    closed: bool
    lyapunov: float


def outcomes(community: Community, rows: Array) -> Array:
    """Fill in `rows`, and return each one's next state or rate of change; NaN where the model fails."""
    out = np.empty((len(rows), community.layout.size))
    evaluate(community.stepper, rows, out)
    return out


def image(community: Community, z: Array, period: int, rows: Array | None = None) -> Array:
    """A map's state after `period` steps from `z`, which are written to any `rows`; NaN if it can't take them."""
    layout = community.layout
    end = z.copy()
    rows = np.empty((period, layout.width)) if rows is None else rows
    _, reached = iterate(community.stepper, rows, end, 0, layout.domain, np.empty(len(z)))
    return end if reached == period else np.full(len(z), math.nan)


def jacobians(community: Community, rows: Array, live: Array) -> Array:
    """For each row, the derivatives among the `live` coordinates: by the state, and then by each delayed state."""
    layout = community.layout
    outputs = np.flatnonzero(live)
    inputs = np.concatenate([outputs + first for first in range(0, layout.inputs - 1, layout.size)])
    found = np.empty((len(rows), len(outputs), len(inputs)))
    linearise(community.stepper, rows, inputs, outputs, np.empty((3, layout.width)), found)
    return found.reshape(len(rows), len(outputs), -1, len(outputs)).swapaxes(1, 2)


def slopes(community: Community, z: Array, live: Array) -> Array:
    """The derivatives of a flow's rate, or of a map's change in one step, at a state that has always held."""
    found: Array = jacobians(community, community.rows(z), live)[0].sum(axis=0)
    return found if community.spec.continuous else found - np.eye(len(found))


def _among(community: Community, z: Array, live: Array) -> krylov.VectorMap:
    """The outcome in the `live` coordinates, as a function of them."""
    whole = z.copy()

    def outcome(part: Array) -> Array:
        whole[live] = part
        return np.asarray(outcomes(community, community.rows(whole))[0, live])

    return outcome


def _without_jacobian(community: Community, live: Array) -> bool:
    return bool(live.sum() > LARGE and (community.spec.array_like or not community.spec.continuous))


def equilibrium(community: Community, guess: Array, tries: int = 12) -> Array | None:
    """The equilibrium that Newton's method reaches from `guess`, with the same species absent; or None."""
    z = guess.copy()
    live = guess > ABSENT
    continuous = community.spec.continuous
    if not live.any():
        return z
    outcome = _among(community, z, live)

    def residual(part: Array) -> Array:
        return outcome(part) if continuous else outcome(part) - part

    def inverse_at(part: Array) -> krylov.VectorMap:
        z[live] = part
        return Stiffness(community).inverse(z)[1]

    def least_squares(part: Array, value: Array) -> NewtonStep | None:
        z[live] = part
        matrix = slopes(community, z, live)
        if not np.isfinite(matrix).all():
            return None
        move = np.linalg.lstsq(matrix, -value, rcond=1e-10)[0]
        return NewtonStep(move, abs(value + matrix @ move).max() <= 1e-12 * max(1.0, abs(matrix).max()))

    if _without_jacobian(community, live):
        root = krylov.root(residual, z[live], tries, inverse_at if continuous else None)
    else:
        root = damped_newton(residual, least_squares, z[live], tries, 1e-9)
    if root is None:
        return None
    z[live] = root
    return z


def eigenvalues(community: Community, z: Array, several: bool = False) -> Array:
    """An equilibrium's eigenvalues among the states present, the least stable first.

    With delays they are the leading roots of the characteristic equation. A large community gives only the
    leading one, or `several`.
    """
    live = z > ABSENT
    spec = community.spec
    delays = np.array([0.0, *spec.delays.values()])
    if not live.any():
        return np.array([math.nan + 0j])
    if _without_jacobian(community, live) and not spec.continuous:
        roots = krylov.largest_multipliers(_among(community, z, live), z[live], _LEADING if several else 1)
    elif _without_jacobian(community, live) and live.sum() > _MOST_DENSE_FLOW and not delays.any():
        shift, inverse = Stiffness(community).inverse(z)
        roots = krylov.slowest_rates(_among(community, z, live), z[live], _LEADING, shift, inverse)
    else:
        blocks = jacobians(community, community.rows(z), live)[0]
        if not np.isfinite(blocks).all():
            return np.array([math.nan + 0j])
        roots = characteristic_roots(blocks, delays) if delays.any() else np.linalg.eigvals(blocks.sum(axis=0)) + 0j
    order = np.lexsort((-roots.imag, -(roots.real if spec.continuous else abs(roots))))
    leading: Array = roots[order][: max(_LEADING, 2 * len(z)) if delays.any() else None]
    return leading


def without_totals(community: Community, z: Array, roots: Array) -> Array:
    """An equilibrium's eigenvalues, less those that only hold a game's totals at 1."""
    if not community.spec.game:
        return roots
    species = {one.species for k, one in enumerate(community.members) if community.present(z, k)}
    nearest = np.argsort(abs(roots + RESTORING))[: len(species)]
    return np.delete(roots, nearest[abs(roots[nearest] + RESTORING) < _RESTORING_ERROR])


def own_lyapunov(community: Community, kind: str, z: Array, lyapunov: float) -> float:
    """An attractor's Lyapunov exponent. A game's is NaN where it would only be that of its totals."""
    if not (community.spec.game and abs(lyapunov + RESTORING) < _RESTORING_ERROR):
        return lyapunov
    roots = without_totals(community, z, eigenvalues(community, z)) if kind == "equilibrium" else np.zeros(0)
    return float(roots[0].real) if len(roots) else math.nan


def growth_rate(community: Community, roots: Array) -> float:
    """The largest Lyapunov exponent of an equilibrium with these eigenvalues."""
    if community.spec.continuous:
        return float(roots[0].real)
    return -math.inf if abs(roots[0]) < SUPERSTABLE else math.log(abs(roots[0]))


def cycle(community: Community, guess: Array, period: int) -> Cycle:
    """The cycle of a map that Newton's method reaches from `guess`, or the nearest that it came to one."""
    width = community.layout.width
    size = community.layout.size
    z = guess.copy()
    rows = np.zeros((period, width))
    if community.large:
        error, growth = _close_large(community, z, rows)
    else:
        matrices = np.empty((3, size, size))
        error, growth = close_cycle(community.stepper, rows, z, np.arange(size), np.empty((5, width)), matrices)
        if size > 1 and math.isfinite(growth):
            radius = abs(np.linalg.eigvals(matrices[0])).max()
            growth += math.log(radius) if radius else -math.inf
    return Cycle(z, rows, error < 1e-11 * max(1.0, min(max(map(abs, z.tolist())), 1e3)), growth / period)


def _close_large(community: Community, z: Array, rows: Array) -> tuple[float, float]:
    """As `close_cycle`, but it returns the log of the largest multiplier."""
    live = z > ABSENT

    def once_round(part: Array, kept: Array | None = None) -> Array:
        whole = z.copy()
        whole[live] = part
        return np.asarray(image(community, whole, len(rows), kept)[live])

    found = krylov.root(lambda part: once_round(part) - part, z[live], 8, None)
    if found is not None:
        z[live] = found
    after = once_round(z[live], rows)
    error = float(abs(after - z[live]).max())
    if live.sum() > LARGE:
        roots = krylov.largest_multipliers(once_round, z[live], 1, after)
    else:
        product = krylov.along(once_round, z[live])
        roots = np.linalg.eigvals(np.nan_to_num([product(unit) for unit in np.eye(live.sum())]))
    return error if math.isfinite(error) else math.inf, growth_rate(community, np.array([abs(roots).max()]))
