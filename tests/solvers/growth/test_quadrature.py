"""Quadrature over a flow's period, against integrals in closed form."""

import math

import numpy as np
import pytest
from pytest import approx

from adaptive import Flow
from adaptive.ecology.orbits.stability import outcomes
from adaptive.solvers.growth import quadrature
from adaptive.solvers.ode import dense_output
from tests.solvers.communities import community_of, mutants_of

pytestmark = pytest.mark.quick


class Spell(Flow):
    """An individual gains at the rate N until the time `end` of each season."""

    season = 1.0
    actions = {"end": (0.0, 1.0)}

    def growth(self, action, c):
        return (c.N if c.time < action.end else 0.0) - c.N**2


@pytest.mark.parametrize("points", [3, 4])
def test_each_rule_is_exact_up_to_its_degree(points):
    places, shares = quadrature.Pieces.over(np.zeros(0), 0.0, 1.0, points)[1:]
    for rule, degree in enumerate([2 * points - 3, 2 * points - 1]):
        assert shares[rule] @ places[rule] ** degree == approx(1 / (degree + 1), abs=1e-7)
        assert shares[rule] @ places[rule] ** (degree + 1) != approx(1 / (degree + 2), abs=1e-6)


def test_the_pieces_end_at_the_solvers_steps_and_cover_the_period():
    pieces = quadrature.Pieces.over(np.array([0.5, 1.2345, 7.0]), 1.0, 3.0, points=3)
    assert 1.2345 in pieces.edges
    nodes = pieces.nodes(pieces.edges[:-1], pieces.edges[1:])
    integrals = (pieces.weights() * np.sin(nodes)).reshape(2, -1).sum(axis=1)
    assert integrals == approx([math.cos(1) - math.cos(3)] * 2, abs=1e-10)


def test_a_jump_in_growth_is_found_and_resolved_for_that_mutant_alone():
    community = community_of(Spell(), end=0.5)
    spline = dense_output.piece_through(0.0, 1.0, dense_output.NODES[:, None])[None]  # log N = t
    pieces = quadrature.Pieces.over(np.zeros(0), 0.0, 1.0, points=3)
    times = pieces.nodes(pieces.edges[:-1], pieces.edges[1:])
    rows = community.rows(times[:, None])
    rows[:, 0] = times
    baseline = outcomes(community, rows).ravel()
    resident_column = community.layout.places[0].actions.start
    cycle = quadrature.CycleQuadrature(
        pieces, rows, baseline, community.stepper, spline, np.zeros(0), resident_column, natural_rate=1.0
    )

    ends = np.array([0.75, 0.6180339])  # Only the first is at the edge of a piece.
    exact = np.tile(np.exp(ends) - math.exp(0.5), (2, 1))
    mutants = mutants_of(community, "end", ends)
    scratch = np.zeros((4, 2))
    sums = np.zeros((2, 2))
    magnitudes = np.zeros(2)
    quadrature.integrate_over_cycle(
        mutants.grower, mutants.actions[0], cycle, scratch, np.full(2, -1), sums, magnitudes, rows
    )
    assert sums[:, 0] == approx(exact[:, 0], abs=1e-11)
    assert abs(sums - exact)[:, 1].max() > 1e-4

    rough = quadrature.mutants_to_refine(scratch[3], magnitudes)
    assert rough.tolist() == [1]
    refine_scratch = quadrature.QuadratureScratch.of(cycle, actions=1)
    quadrature.refine(mutants.grower, mutants.actions[0], cycle, refine_scratch, magnitudes, sums, rough)
    assert sums == approx(exact, abs=1e-10)
