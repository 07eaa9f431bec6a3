"""Compiled residents and mutants for the solvers' tests, made without running an analysis."""

import numpy as np

from adaptive import Fixed
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.ecology.orbits.stability import outcomes
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study


def community_of(model, **actions):
    """Return the community of one resident with these fixed actions."""
    return Community(Study.of(model, {"resident": actions}))


def mutants_of(community, action, values, blocks=False):
    """Return fixed mutants that have these `values` of the model's one action."""
    return community.bind_mutants(0, Pack([Fixed(**{action: value}) for value in values]), blocks=blocks)


def rows_at(community, densities):
    """Return a filled-in row for each state in `densities`, which has the shape (rows,) or (rows, coordinates)."""
    rows = community.rows(np.log(densities).reshape(len(densities), -1))
    outcomes(community, rows)
    return rows


def maturing_matrix(m, adults):
    """Return the projection matrix of `models.Maturing`."""
    return np.array([[0.5 * (1 - m), 40 * np.exp(-adults)], [0.5 * m, 0.1]])
