"""The range of the parameter along which a branch is followed, and the community at each place in it.

Throughout this package, `u` is the fraction of the way from the parameter's first value to its last.

A branch is a curve of singular coalitions along the parameter. The end state is the community at which evolution stops.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adaptive.ecology.attractors.reseed import reseeded
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.starts import initial_state
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import State
from adaptive.ecology.setup.study import Study
from adaptive.evolution.dynamics.community_types import TypeRecord, community_from_records, living_species
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.traits import Trait

_MAX_STEPS_PER_SPACING = 60
"""The number of steps that are allowed for each `ContinuationPlan.spacing` in the parameter's range.

The limit stops a branch that is a closed curve from being followed for ever.
"""

_CACHED_STUDIES = 4
"""The number of recent values of `u` whose `Study` a path keeps, since the same values are often needed again."""


@dataclass(frozen=True)
class ParameterAxis:
    """A parameter that runs from `ends[0]` to `ends[1]`, evenly in its logarithm if `log`."""

    name: str
    ends: tuple[float, float]
    log: bool

    def value(self, u: float) -> float:
        """Return the parameter's value at the fraction `u` of the way. The ends are returned exactly."""
        first, last = self.ends
        if u == 0:
            return first
        if u == 1:
            return last
        if self.log:
            return float(first * (last / first) ** u)
        return float(first + u * (last - first))


@dataclass(frozen=True, eq=False)
class ContinuationPlan:
    """What is followed, and along which parameter.

    traits: the traits that evolve.
    spacing: the longest step, and the interval in `u` of the grid that is used where no branch can be followed.
    max_types, max_moves: the limits on each run of evolution, as in `evolve`.
    founders: the types from which evolution starts, at u = 0.
    fixed: the value of the second parameter by its name, if there is one.
    """

    traits: Sequence[Trait]
    axis: ParameterAxis
    spacing: float
    max_types: int
    max_moves: int
    founders: list[TypeRecord]
    fixed: dict[str, float]

    @property
    def max_steps(self) -> int:
        """The number of steps after which the end state is given up."""
        return math.ceil(_MAX_STEPS_PER_SPACING / self.spacing)


class Path:
    """A plan together with the study in which it is carried out. It finds the residents' attractor at any `u`."""

    def __init__(self, plan: ContinuationPlan, study: Study) -> None:
        self.plan = plan
        self._study = study
        self._recent_studies: dict[float, Study] = {}

    def attractor_at(self, u: float, types: Sequence[TypeRecord], start: State | None) -> Settled:
        """Return where these types settle at `u`, from `start`, or else from the scenario's start."""
        return settle(community_from_records(self._study_at(u), types), start)

    def trait_point(self, attractor: Settled) -> TraitPoint:
        """Return the attractor as a `TraitPoint` in the evolving traits of the species that are still alive.

        If no evolving species is alive, all the evolving traits are used.
        """
        living = living_species(attractor)
        traits = [trait for trait in self.plan.traits if trait.species in living]
        return TraitPoint(attractor, traits or self.plan.traits)

    def _study_at(self, u: float) -> Study:
        """Return the study with the parameter's value at `u`, and that of any second parameter."""
        if u not in self._recent_studies:
            axis = self.plan.axis
            self._recent_studies[u] = self._study.varied(self.plan.fixed | {axis.name: axis.value(u)})
            self._recent_studies = dict(list(self._recent_studies.items())[-_CACHED_STUDIES:])
        return self._recent_studies[u]


def with_lost_species(attractor: Settled) -> State | None:
    """Return the attractor's last state, with each species that has died out put back at a low density.

    Return None if there is no such species, or if it is absent from the scenario's start too.
    """
    community = attractor.community
    layout = community.layout
    living = living_species(attractor)
    lost = np.zeros(layout.size, bool)
    for place in layout.places:
        if place.species not in living:
            lost[list(place.coordinates)] = True
    if not lost.any():
        return None
    state = reseeded(attractor.end, initial_state(community), lost, rare=layout.density)
    return None if np.array_equal(state.z, attractor.end.z) else state
