"""From rows of coordinates to the states that users name: totals over the types, means, and distributions."""

from collections.abc import Iterator

import numpy as np

from adaptive.compiler.layout.row import Layout
from adaptive.core.arrays import Array
from adaptive.results.distributions import Classes


def log_sum(logs: Array, axis: int = 1) -> Array:
    """Return log(sum(exp(logs))) along an axis, without overflow or underflow."""
    if logs.shape[axis] == 1:
        return logs.squeeze(axis)
    top = logs.max(axis=axis, keepdims=True)
    return np.asarray(top.squeeze(axis) + np.log(np.exp(logs - top).sum(axis=axis)))


def observe(layout: Layout, rows: Array, logarithm: bool, each_stage: bool) -> dict[str, Array]:
    """Return each named state's value in each row, or its `logarithm`. `Community.observe` has the details."""
    spec = layout.view.spec
    z = layout.state(rows)
    only_plain_densities = len(spec.states) == layout.size == len(layout.places)
    if only_plain_densities and len(rows) > 1:  # A fast path for the orbits of the simplest models.
        return {name: z[:, i] if logarithm else np.exp(z[:, i]) for i, name in enumerate(spec.states)}
    observed = {}
    with np.errstate(all="ignore"):
        for name, parts in spec.summaries(each_stage).items():
            where = layout.coordinates_of[name] if parts == (name,) else _coordinates_of(layout, parts)
            observed[name] = _total_or_mean(layout, z, name, where, logarithm)
    return observed


def _coordinates_of(layout: Layout, names: tuple[str, ...]) -> Array:
    """Return the positions in the state of several stages of one species, with the shape (types, classes)."""
    return np.hstack([layout.coordinates_of[name] for name in names])


def _total_or_mean(layout: Layout, z: Array, name: str, where: Array, logarithm: bool) -> Array:
    """Return one named state in each row of `z`: its mean if types carry it, and otherwise its total.

    `z` has the shape (rows, size). `where` has the state's positions in it, with the shape (types, classes).
    """
    first = where[0, 0]
    logged = layout.logged[first]
    if logged and where.size == 1:
        return z[:, first] if logarithm else np.exp(z[:, first])
    columns = z[:, where.ravel()]
    is_mean = len(where) > 1 and not layout.density[first]
    if logged and not is_mean:
        return log_sum(columns) if logarithm else np.exp(columns).sum(axis=1)
    values = np.exp(columns) if logged else columns
    if is_mean:
        values = values * _type_shares(layout, z, name)
    total: Array = values.sum(axis=1)
    return np.log(total) if logarithm else total


def _type_shares(layout: Layout, z: Array, carried: str) -> Array:
    """Return each type's share of the species that carries the state `carried`, with the shape (rows, types)."""
    carrier = next(species_spec for species_spec in layout.view.spec.species if carried in species_spec.carries)
    log_densities = log_sum(z[:, _coordinates_of(layout, carrier.stages)], axis=2)
    return np.asarray(np.exp(log_densities - log_sum(log_densities)[:, None]))


def distributions(layout: Layout, rows: Array) -> Iterator[tuple[str, Classes, Array]]:
    """Yield the name, classes and values of each mesh, and of each species with many named stages.

    The values are totals over the types, with the shape (rows, classes).
    """
    spec = layout.view.spec
    z = layout.state(rows)

    def sum_over_types(where: Array) -> Array:
        values = z[:, where]
        with np.errstate(over="ignore"):
            if layout.logged[where[0, 0]]:
                values = np.exp(values)
            return np.asarray(values.sum(axis=1))

    for name, mesh in spec.meshes.items():
        yield name, Classes(mesh.axis, mesh.points.copy()), sum_over_types(layout.coordinates_of[name])
    for species_spec in spec.species:
        stages = spec.hidden_stages(species_spec)
        if stages:
            classes = Classes("stage", np.arange(len(stages), dtype=float), list(stages))
            yield spec.total_name(species_spec), classes, sum_over_types(_coordinates_of(layout, stages))
