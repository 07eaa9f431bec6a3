"""Evolution with `assemble`, which adds distant invaders and lets types branch during a cycle."""

from dataclasses import dataclass

import numpy as np
from pytest import approx

import adaptive
import scenarios
from adaptive import Species
from scenarios.classics.competition import RedQueen, overlap

COMPETITION = scenarios.get("competition")


@dataclass(frozen=True)
class Hills(adaptive.Flow):
    """Two hills of capacity. The higher is far from the start, and its types outcompete those of the lower."""

    height: float = 2.0
    actions = {"x": (-1.0, 1.0)}

    def growth(self, action, community):
        return overlap(action.x + 0.6, 0.1) + self.height * overlap(action.x - 0.6, 0.1) - community.total


class TwoDiets(RedQueen):
    """The prey also competes along y, which the predator doesn't see."""

    species = {**RedQueen.species, "prey": Species("n", {"x": (-1.0, 1.0), "y": (-1.0, 1.0)})}

    def growth_prey(self, action, community):
        rate = 1 - action.x**2 - 0.2 * action.y**2
        for other in community.prey:
            rate -= overlap(action.x - other.action.x, 1.0) * overlap(action.y - other.action.y, 0.4) * other.density
        for predator in community.predator:
            rate -= overlap(action.x - predator.action.z, self.sc) * predator.density
        return rate


def test_assembly_ends_with_three_types(cli):
    stopped = cli("evolve", "competition", "--set", "sigma=0.45", "--json").data
    assert stopped["outcome"] == "invadable" and "--assemble" in stopped["notes"][0]
    ended = cli("evolve", "competition", "--set", "sigma=0.45", "--assemble", "--json").data
    assert (ended["outcome"], ended["notes"]) == ("uninvadable", [])
    assert [event["event"] for event in ended["events"]] == ["branching", "invasion"]
    assert [one["traits"]["x"] for one in ended["final"]] == approx([-0.3552421653, 0, 0.3552421653], abs=1e-7)
    assert [one["density"] for one in ended["final"]] == approx([0.6580069226, 0.0363143893, 0.6580069226], abs=1e-7)
    crowded = adaptive.evolve(COMPETITION.set(sigma=0.45), assemble=True, max_types=2)
    assert (crowded.outcome, len(crowded.final)) == ("crowded", 2)


def test_a_lineage_dies_out_along_the_way():
    result = adaptive.evolve(Hills(), resident={"x": -0.5}, assemble=True, max_types=1)
    assert [(event["event"], event["lineage"]) for event in result.events] == [("invasion", 0), ("extinction", 0)]
    assert [(one.lineage, one.traits["x"], one.density) for one in result.final] == [approx((1, 0.6, 2))]
    assert result.outcome == "uninvadable"


def test_types_branch_during_a_cycle():
    options = {"resident": {"x": 0.333, "y": 0}, "others": {"predator": {"z": 0.1}}, "max_types": 2}
    result = adaptive.evolve(TwoDiets(), ["x", "y", "z"], **options, assemble=True, duration=10)
    assert [event["event"] for event in result.events] == ["branching"]
    prey = sorted(one.traits["y"] for one in result.final if one.species == "prey")
    assert len(prey) == 2 and prey[1] - prey[0] > 0.2  # They began 0.04 apart.
    assert np.ptp([x for x in result.history.columns["x"][-60:] if x is not None]) > 0.05
