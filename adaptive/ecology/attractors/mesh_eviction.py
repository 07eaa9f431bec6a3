"""A check for eviction: individuals that pass the end of a mesh, and in an integral projection model silently die."""

import dataclasses
import functools

import numpy as np

from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError
from adaptive.core.model.base import Model, Species
from adaptive.core.model.mesh import Mesh
from adaptive.ecology.orbits import stability
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.notes import add_note
from adaptive.ecology.setup.totals import distributions
from adaptive.runtime.fingerprint import attributes, members

_NOTABLE_LOSS = 1e-4
"""A note is added if more than this share of individuals is lost in one step.

Such a loss changes exponents in about their fourth decimal.
"""

_CROWDED_END = 0.01
"""A loss that can't be measured is suspected if an end class has over this share of the fullest class's density."""

_EXTENSION = 0.25
"""How far the mesh is extended at each end to measure a loss, as a share of its length."""

_CHECKED_ROWS = 4
"""The number of evenly spaced rows in which the loss is measured. Each costs a step of a wider model in Python."""


def check_meshes(community: Community, rows: Array) -> None:
    """Add a note for each of a map's densities that is a mesh over an interval, and loses individuals in `rows`."""
    spec = community.spec
    if spec.continuous:
        return
    for name, mesh in spec.meshes.items():
        if mesh.over is not None and name in spec.densities:
            _check_mesh(community, name, rows[evenly_spaced_indices(len(rows), _CHECKED_ROWS)])


def _check_mesh(community: Community, name: str, rows: Array) -> None:
    """Add a note if the mesh of this name loses individuals in `rows`, or seems to where that can't be measured."""
    densities = next(values for other, _, values in distributions(community.layout, rows) if other == name)
    if not densities.any():
        return
    mesh = community.spec.meshes[name]
    assert mesh.over is not None
    topic = f"mesh of {name}"
    subject = f"The mesh of {name}, from {mesh.over[0]:g} to {mesh.over[1]:g},"
    loss = _evicted_share(community, mesh, rows)
    if loss is None:
        if densities[:, [0, -1]].max() > _CROWDED_END * densities.max():
            add_note(
                topic, f"{subject} is well filled at an end. Any individuals that pass that end are lost: widen it."
            )
    elif loss > _NOTABLE_LOSS:
        note = f"{subject} loses up to {100 * loss:.2g}% of the residents past its ends in each step. Widen it."
        add_note(topic, note, seriousness=loss)


def _evicted_share(community: Community, mesh: Mesh, rows: Array) -> float | None:
    """Return the share of the next generation from `rows` that falls outside `mesh`, by stepping a wider model.

    The result is None if the model's code can't take a wider mesh.
    """
    extra = max(round(_EXTENSION * mesh.size), 1)
    try:
        wider_model = _with_wider_mesh(community.spec.model, mesh, extra)
        wider = Community(community.study.with_model(wider_model), community.members)
    except InputError:
        return None
    wider_classes = wider.layout.coordinates_of[mesh.name]
    is_original = np.ones(wider.layout.size, bool)
    is_original[wider_classes[:, :extra]] = False
    is_original[wider_classes[:, -extra:]] = False
    wider_rows = wider.rows(np.full((len(rows), wider.layout.size), ABSENT))
    wider_rows[:, 0] = rows[:, 0]
    wider_rows[:, wider.layout.noise] = rows[:, community.layout.noise]
    wider.layout.state(wider_rows)[:, is_original] = community.layout.state(rows)
    kept = np.exp(stability.outcomes(community, rows.copy())[:, community.layout.coordinates_of[mesh.name]]).sum()
    total = np.exp(stability.outcomes(wider, wider_rows)[:, wider_classes]).sum()
    return float(1 - kept / total) if total > 0 else None


def _with_wider_mesh(model: Model, mesh: Mesh, extra: int) -> Model:
    """Return a copy of `model` with `extra` more classes at each end of `mesh`, wherever the model refers to it.

    The copy belongs to a new subclass, whose attributes override the declarations. Cached properties are left to be
    computed again, since they may have been built on the old mesh.
    """
    assert mesh.over is not None
    reach = extra * mesh.width
    wide = dataclasses.replace(mesh, size=mesh.size + 2 * extra, over=(mesh.over[0] - reach, mesh.over[1] + reach))

    def widen(value: object) -> object:
        """Return a declaration with the wider mesh in place of the old one, at any depth."""
        if isinstance(value, tuple | list):
            return tuple(map(widen, value))
        if isinstance(value, Species):
            return dataclasses.replace(value, density=widen(value.density))  # type: ignore[arg-type]
        if isinstance(value, dict):
            return {name: widen(part) for name, part in value.items()}
        return wide if isinstance(value, Mesh) and value == mesh else value

    model_class = type(model)
    mesh_attributes = [name for name, value in members(model_class).items() if isinstance(value, Mesh)]
    overrides: dict[str, object] = {}
    for name in ("density", "species", *mesh_attributes):
        if hasattr(model, name):
            overrides[name] = widen(getattr(model, name))
    overrides["start"] = {}  # The model's own start may have the old number of classes.
    subclass = type(model_class.__name__, (model_class,), overrides)
    copy: Model = object.__new__(subclass)
    for name, value in attributes(model).items():
        if not isinstance(getattr(model_class, name, None), functools.cached_property):
            object.__setattr__(copy, name, widen(value) if isinstance(value, Mesh) else value)
    return copy
