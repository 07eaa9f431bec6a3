"""The rows in which a `Track` result holds types, points and events. That class describes their keys.

Here a row is a dict. Until the parameter's whole range has been tracked, points and events have the key `u` in place of
`parameters`, and an event's `error` is in units of `u`. `u` is the parameter, as a fraction of the way from its first
value to its last.
"""

import math
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.continuation.node import BranchLost, Node
from adaptive.evolution.dynamics.community_types import by_trait_name, living_species, species_name
from adaptive.evolution.gradients.trait_point import TraitPoint

TypeRow = dict[str, Any]
PointRow = dict[str, Any]
EventRow = dict[str, Any]


def type_rows(point: TraitPoint, errors: Array) -> list[TypeRow]:
    """Return a row for each evolving type, in the order of `point.types`.

    `errors` has an entry for each of `point.x`.
    """
    return [
        {
            "species": species_name(point, k),
            "traits": by_trait_name(point, k, point.x),
            "errors": by_trait_name(point, k, errors),
            "density": point.density(k),
        }
        for k in point.types
    ]


def node_type_rows(node: Node) -> list[TypeRow]:
    """Return the rows of a node's types. A trait's error is how far it may be off the branch, or NaN if unknown."""
    errors = np.zeros(len(node.held))
    try:
        tangent = node.tangent(np.ones(len(node.y)))
        errors[node.free] = node.coordinate_errors(tangent)[:-1] * node.trait_units[node.free]
    except BranchLost:
        errors[node.free] = math.nan
    return type_rows(node.point, errors)


def point_row(u: float, branch: int, stability: str, point: TraitPoint | None, types: list[TypeRow]) -> PointRow:
    """Return the row of a point on the branch with number `branch`. `point` is None where the model failed."""
    absent = []
    if point and types:
        living = living_species(point.attractor)
        all_species = point.attractor.community.spec.species
        absent = [species_spec.name for species, species_spec in enumerate(all_species) if species not in living]
    return {
        "gridded": False,
        "u": u,
        "branch": branch,
        "stability": stability,
        "types": types,
        "absent": absent,
        "attractor": point.attractor.name if point else "",
    }


def event_row(
    kind: str, u: float, error: float, detail: str, types: list[TypeRow], subject: TypeRow | None = None
) -> EventRow:
    """Return the row of an event. `subject` is the type that it concerns, or None if it concerns them all."""
    concerned = None if subject is None else {"species": subject["species"], "traits": subject["traits"]}
    return {"kind": kind, "u": float(u), "error": float(error), "detail": detail, "types": types, "type": concerned}


def with_half_density(row: TypeRow) -> TypeRow:
    """Return the row of each of the two types that `row` is about to split into, or has just been merged from."""
    return row | {"density": row["density"] / 2}
