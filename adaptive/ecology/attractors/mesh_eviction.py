"""Individuals that leave a mesh at its ends. In an integral projection model they silently die."""

import dataclasses
import functools

import numpy as np

from adaptive.core.arrays import Array, thinned
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError
from adaptive.core.model.base import Model, Species
from adaptive.core.model.mesh import Mesh
from adaptive.ecology.orbits import stability
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.notes import add_note
from adaptive.ecology.setup.totals import distributions
from adaptive.runtime.fingerprint import attributes, members

_NOTABLE = 1e-4
"""A loss of this share in a step changes exponents in about their fourth decimal."""

_CROWDED = 0.01
"""Where a loss can't be measured, an end class with this share of the fullest suggests one."""

_MARGIN = 0.25
"""How far the mesh is extended at each end, as a share of its length."""

_ROWS = 4


def check_meshes(community: Community, rows: Array) -> None:
    """Remark on each of a map's densities that is a mesh over an interval, and loses mass in these rows."""
    spec = community.spec
    for name, mesh in spec.meshes.items():
        if spec.continuous or mesh.over is None or name not in spec.densities:
            continue
        some = rows[thinned(len(rows), _ROWS)]
        values = next(table for other, _, table in distributions(community.layout, some) if other == name)
        loss = _loss(community, mesh, some) if values.any() else 0.0
        topic = f"mesh of {name}"
        where = f"The mesh of {name}, from {mesh.over[0]:g} to {mesh.over[1]:g},"
        if loss is None and values[:, [0, -1]].max() > _CROWDED * values.max():
            add_note(topic, f"{where} is well filled at an end. Any individuals that pass that end are lost: widen it.")
        elif loss is not None and loss > _NOTABLE:
            note = f"{where} loses up to {100 * loss:.2g}% of the residents past its ends in each step. Widen it."
            add_note(topic, note, loss)


def _loss(community: Community, mesh: Mesh, rows: Array) -> float | None:
    """The share of the next generation that a wider mesh would add. None if the model's code can't take one."""
    extra = max(round(_MARGIN * mesh.size), 1)
    try:
        wider = Community(community.study.with_model(_widened(community, mesh, extra)), community.members)
    except InputError:
        return None
    layout = wider.layout
    inside = np.ones(layout.size, bool)
    inside[layout.where[mesh.name][:, :extra]] = inside[layout.where[mesh.name][:, -extra:]] = False
    padded = wider.rows(np.full((len(rows), layout.size), ABSENT))
    padded[:, 0] = rows[:, 0]
    padded[:, layout.noise] = rows[:, community.layout.noise]
    padded[:, 1 + np.flatnonzero(inside)] = rows[:, 1 : 1 + community.layout.size]
    kept = np.exp(stability.outcomes(community, rows.copy())[:, community.layout.where[mesh.name]]).sum()
    whole = np.exp(stability.outcomes(wider, padded)[:, layout.where[mesh.name]]).sum()
    return float(1 - kept / whole) if whole > 0 else None


def _widened(community: Community, mesh: Mesh, extra: int) -> Model:
    """The model with `extra` more classes at each end of the mesh, wherever it declares or holds that."""
    assert mesh.over is not None
    reach = extra * mesh.width
    model = community.spec.model
    wide = dataclasses.replace(mesh, size=mesh.size + 2 * extra, over=(mesh.over[0] - reach, mesh.over[1] + reach))

    def replaced(value: object) -> object:
        if isinstance(value, tuple | list):
            return tuple(map(replaced, value))
        if isinstance(value, Species):
            return dataclasses.replace(value, density=replaced(value.density))  # type: ignore[arg-type]
        if isinstance(value, dict):
            return {name: replaced(part) for name, part in value.items()}
        return wide if isinstance(value, Mesh) and value == mesh else value

    holders = [name for name, value in members(type(model)).items() if isinstance(value, Mesh)]
    changes = {
        name: replaced(getattr(model, name)) for name in ("density", "species", *holders) if hasattr(model, name)
    }
    twin: Model = object.__new__(type(type(model).__name__, (type(model),), {**changes, "start": {}}))
    for name, value in attributes(model).items():
        if not isinstance(getattr(type(model), name, None), functools.cached_property):
            object.__setattr__(twin, name, replaced(value) if isinstance(value, Mesh) else value)
    return twin
