"""From rows of coordinates to the states that users name: totals over the types, means, and distributions."""

from collections.abc import Iterator

import numpy as np

from adaptive.compiler.layout.row import Layout
from adaptive.core.arrays import Array
from adaptive.results.distributions import Classes


def log_sum(logs: Array, axis: int = 1) -> Array:
    if logs.shape[axis] == 1:
        return logs.squeeze(axis)
    top = logs.max(axis=axis, keepdims=True)
    return np.asarray(top.squeeze(axis) + np.log(np.exp(logs - top).sum(axis=axis)))


def observe(layout: Layout, rows: Array, logarithm: bool, each_stage: bool) -> dict[str, Array]:
    spec = layout.view.spec
    z = rows[:, 1 : 1 + layout.size]
    found = {}
    if len(spec.states) == layout.size == len(layout.places) and len(rows) > 1:  # An orbit of plain densities.
        return {name: z[:, i] if logarithm else np.exp(z[:, i]) for i, name in enumerate(spec.states)}
    with np.errstate(all="ignore"):
        for name, parts in spec.summaries(each_stage).items():
            where = layout.where[name] if parts == (name,) else np.hstack([layout.where[part] for part in parts])
            if where.size == 1 and layout.logged[where[0, 0]]:
                found[name] = z[:, where[0, 0]] if logarithm else np.exp(z[:, where[0, 0]])
                continue
            first = where[0, 0]
            columns = z[:, where.ravel()]
            if layout.density[first] or (layout.logged[first] and len(where) == 1):
                found[name] = log_sum(columns) if logarithm else np.exp(columns).sum(axis=1)
                continue
            values = np.exp(columns) if layout.logged[first] else columns
            if len(where) > 1:
                values = values * _shares(layout, z, name)
            found[name] = np.log(values.sum(axis=1)) if logarithm else values.sum(axis=1)
    return found


def _shares(layout: Layout, z: Array, carried: str) -> Array:
    """The share of each type in the species that carries a state."""
    kind = next(kind for kind in layout.view.spec.species if carried in kind.carries)
    sizes = log_sum(z[:, np.hstack([layout.where[name] for name in kind.stages])], axis=2)
    return np.asarray(np.exp(sizes - log_sum(sizes)[:, None]))


def distributions(layout: Layout, rows: Array) -> Iterator[tuple[str, Classes, Array]]:
    """Each mesh, and each species with many named stages: its classes, and their values in each row."""
    spec = layout.view.spec
    z = rows[:, 1 : 1 + layout.size]

    def values(where: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray((np.exp(z[:, where]) if layout.logged[where[0, 0]] else z[:, where]).sum(axis=1))

    for name, mesh in spec.meshes.items():
        yield name, Classes(mesh.axis, mesh.points.copy()), values(layout.where[name])
    for kind in spec.species:
        if names := spec.hidden_stages(kind):
            classes = Classes("stage", np.arange(len(names), dtype=float), list(names))
            yield spec.total_name(kind), classes, values(np.hstack([layout.where[name] for name in names]))
