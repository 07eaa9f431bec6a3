"""One place on a branch of singular coalitions: its coordinates, its derivatives and its stability.

The coordinates are the free traits and then the parameter, each as a fraction of its range. The densities are not
coordinates. At each place the community settles from its neighbour's attractor, so population cycles are handled just
as equilibria are.

`u` is the parameter, as a fraction of the way from its first value to its last. A slot is one evolving trait of one
resident type, and is free unless selection holds it at a bound of its range.
"""

import itertools
import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.lazy import lazy
from adaptive.ecology.orbits.orbit import IRREGULAR
from adaptive.evolution.continuation.path import Path
from adaptive.evolution.dynamics.community_types import SAME_TYPE, TypeRecord, present_types, type_records
from adaptive.evolution.gradients.best_invader import InvaderSearch, best_invader
from adaptive.evolution.gradients.jacobian import Jacobian, free_covariances, jacobian
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.traits import Trait

_PARAMETER_STEP = 1e-5
"""The change in `u` for a one-sided derivative by the parameter. It trades truncation against rounding."""

_MIN_GAP_KEPT = 0.25
"""One step must leave at least this fraction of the distance between two types, so that they can't merge."""


class BranchLost(Exception):
    """The branch can't be followed to this place: a type dies out, the attractor changes, or no root is near."""


class IrregularDynamics(BranchLost):
    """The branch can't be followed because the residents' dynamics are chaotic, quasiperiodic or stochastic."""


def is_followable(point: TraitPoint) -> bool:
    """True if Newton's method can use the selection gradients at `point`.

    The residents must be alive on an attractor that repeats exactly, so that the gradients have no sampling error.
    Fitness must have no jump, kink or cusp at the residents' traits.
    """
    return point.alive and point.attractor.sample.repeats and not any(point.corners)


class Node:
    """A community at one value `u` of the parameter. It is on a branch if selection on its free traits is 0.

    path: the `Path`, which says which parameter varies and finds the residents' attractor at any `u`.
    point: the types' traits, with their attractor and their selection gradients.
    held, free: masks over the slots of `point`, for those that stay at their bounds and for the others.
    traits: the trait of each slot.
    y: the coordinates, of shape (free slots + 1,). The last is `u`.
    trait_units: for each slot, the change of its trait per unit of its coordinate.
    """

    def __init__(self, path: Path, u: float, point: TraitPoint, held: Array) -> None:
        self.path = path
        self.u = float(u)
        self.point = point
        self.held = held
        self.free = ~held
        self.traits = [trait for _, trait in point.slots]
        pairs = list(zip(self.traits, point.x.tolist(), strict=True))
        fractions = np.array([_fraction_of_range(trait, value) for trait, value in pairs])
        self.y = np.append(fractions[self.free], u)
        self.trait_units = np.array([trait.width * value if trait.log else trait.width for trait, value in pairs])

    @lazy
    def records(self) -> list[TypeRecord]:
        """All the types, as plain data."""
        return type_records(self.point.attractor.community, self.path.plan.traits)

    def unit_vector(self, i: int) -> Array:
        """Return the direction of coordinate `i`. That of the parameter is `unit_vector(-1)`."""
        return np.asarray(np.eye(len(self.y))[i])

    def moved(self, y: Array) -> "Node":
        """Return the node of these types at the coordinates `y`. Raise BranchLost if it can't be followed there."""
        if not ((y >= 0) & (y <= 1)).all():
            raise BranchLost
        attractor = self.path.attractor_at(float(y[-1]), self._records_at(y), self.point.attractor.end)
        if attractor.kind in IRREGULAR:
            raise IrregularDynamics
        if not attractor.is_attractor or present_types(attractor) != present_types(self.point.attractor):
            raise BranchLost
        point = TraitPoint(attractor, self.point.traits)
        try:
            if not is_followable(point):
                raise BranchLost
        except ModelError:  # Evolution is then run there, which meets the error again and reports it.
            raise BranchLost from None
        return Node(self.path, y[-1], point, self.held)

    def _records_at(self, y: Array) -> list[TypeRecord]:
        """Return the records of the types, with their free traits at the coordinates `y`."""
        records = [
            TypeRecord(species=record["species"], founder=record["founder"], traits=dict(record["traits"]))
            for record in self.records
        ]
        for i, fraction in zip(np.flatnonzero(self.free), y[:-1], strict=True):
            k, trait = self.point.slots[i]
            value = trait.high if fraction == 1 else float(trait.shifted(trait.low, fraction))
            records[k]["traits"][trait.name] = value
        return records

    def collides(self, y: Array) -> bool:
        """True if two types of one species would close most of their distance, or cross, in a move to `y`.

        Such a move is refused, because two identical types also have zero gradients, but are not a true coalition.
        """
        point = self.point
        x = point.x.copy()
        x[self.free] += (y - self.y)[:-1] * self.trait_units[self.free]
        for j, k in itertools.combinations(point.types, 2):
            if self.records[j]["species"] == self.records[k]["species"]:
                slots_j = point.slots_of(j)
                slots_k = point.slots_of(k)
                gap_before = (point.x[slots_j] - point.x[slots_k]) / point.span[slots_j]
                gap_after = (x[slots_j] - x[slots_k]) / point.span[slots_j]
                if gap_after @ gap_before < _MIN_GAP_KEPT * gap_before @ gap_before:
                    return True
        return False

    # The equations of the branch

    @property
    def residual(self) -> Array:
        """The selection gradient in the free slots."""
        return np.asarray(self.point.gradient.mean[self.free])

    @lazy
    def mutation_speeds(self) -> Array:
        """The matrix that turns the gradient in the free slots into their velocities."""
        return free_covariances(self.point.speeds, self.free)

    @lazy
    def trait_jacobian(self) -> Jacobian:
        """The derivatives of the residual by the free traits, in the traits' own units."""
        slopes = jacobian(self.point, self.free, checked=False)
        if not slopes.known:
            raise BranchLost
        return slopes.with_speeds(self.mutation_speeds)

    @lazy
    def full_jacobian(self) -> Array:
        """The derivatives of the residual by the coordinates, of shape (free slots, free slots + 1)."""
        for step in (_PARAMETER_STEP, -_PARAMETER_STEP):
            try:
                change = self.moved(self.y + step * self.unit_vector(-1)).residual - self.residual
            except BranchLost:
                continue
            return np.column_stack([self.trait_jacobian.matrix * self.trait_units[self.free], change / step])
        raise BranchLost

    def tangent(self, heading: Array) -> Array:
        """Return the unit tangent of the branch that has a positive component along `heading`."""
        direction = solve_bordered(self.full_jacobian, heading, self.unit_vector(-1))
        return np.asarray(direction / np.linalg.norm(direction))

    def coordinate_errors(self, normal: Array) -> Array:
        """Return how far each coordinate may be from the true branch, within the plane perpendicular to `normal`."""
        residual_bound = abs(self.residual) + self.point.gradient.margin[self.free]
        inverse = solve_bordered(self.full_jacobian, normal, np.eye(len(self.y)))
        return np.asarray(abs(inverse)[:, :-1] @ residual_bound)

    # Stability

    @lazy
    def leading_eigenvalue(self) -> complex:
        """The eigenvalue of the linearised canonical equation with the greatest real part; -inf if no trait is free."""
        if not self.free.any():
            return complex(-math.inf)
        eigenvalues = np.linalg.eigvals(self.mutation_speeds @ self.trait_jacobian.matrix)
        return complex(eigenvalues[np.argmax(eigenvalues.real)])

    @property
    def is_attracting(self) -> bool:
        return self.leading_eigenvalue.real < 0

    @lazy
    def curvatures(self) -> dict[int, tuple[float, float, Array]]:
        """For each evolving type, the greatest curvature of fitness, its margin of error, and its direction."""
        return {k: self.point.disruption(k, self.free) for k in self.point.types}

    @property
    def most_disruptive_type(self) -> int:
        """The position of the type at which the curvature of fitness is greatest."""
        return max(self.curvatures, key=lambda k: self.curvatures[k][0])

    @property
    def disruptive_types(self) -> list[int]:
        """The positions of the types at which the curvature of fitness is clearly positive."""
        return [k for k, (curvature, margin, _) in self.curvatures.items() if curvature > margin]

    @lazy
    def invader_search(self) -> InvaderSearch:
        """The outcome of a search of the whole range for a mutant that invades."""
        return best_invader(self.point, SAME_TYPE * np.minimum(self.point.scale, self.point.breadth), at_root=True)

    @property
    def stability(self) -> str:
        """The node's class, as results show it: whether it attracts, and if so whether mutants can invade."""
        if self.leading_eigenvalue.real > 0:
            return "oscillating" if self.leading_eigenvalue.imag else "repelling"
        if self.disruptive_types:
            return "branching"
        if self.invader_search.best:
            return "invadable"
        return "undecided" if self.invader_search.failure else "uninvadable"


def solve_bordered(matrix: Array, last_row: Array, right_side: Array) -> Array:
    """Solve the square linear system whose rows are `matrix`, of shape (n, n + 1), and then `last_row`.

    Raise BranchLost if the system is singular.
    """
    try:
        solution = np.linalg.solve(np.vstack([matrix, last_row]), right_side)
    except np.linalg.LinAlgError:
        raise BranchLost from None
    if not np.isfinite(solution).all():
        raise BranchLost
    return solution


def _fraction_of_range(trait: Trait, value: float) -> float:
    """Return how far `value` is from the low end of the trait's range to the high end, on the trait's scale."""
    if trait.log:
        return math.log(value / trait.low) / trait.width
    return (value - trait.low) / trait.width
