"""A `Layout` as tables of integers, for the engine's kernels to loop over.

A kernel is given the address of a `Shape`, which is a table of a row's sizes and offsets, and not an array's shape. The
kernel reads the `Shape`, and the tables to which it points, with `table_row`. So the numbers of species, types and
stages can change without anything being compiled. `row.py` defines the words used here.
"""

from typing import NamedTuple

import numpy as np

from adaptive.compiler.backend.addresses import address
from adaptive.compiler.layout.row import ACTIONS, Layout, Place
from adaptive.core.arrays import Array

DENSITY_ROLE = 0
"""The role of a coordinate that is the logarithm of a stage's density."""

POSITIVE_ROLE = 1
"""The role of a coordinate that is the logarithm of a variable or of a carried state."""

SIGNED_ROLE = 2
"""The role of a coordinate that may be negative, and so is kept as it is."""

NO_ENTRY = -1
"""What a table holds in place of an offset or an index that doesn't apply."""


class Shape(NamedTuple):
    """A layout's sizes, the offsets within its view, and the addresses of its other tables.

    size: the number of coordinates in the state.
    types, species, delays: the number of each.
    continuous: 1 if the model is a flow.
    game: 1 if the model is a game.
    simple: 1 if each species is one type with one stage, and there are no meshes or carried states. Then coordinate i
        is state i, and most of the tables aren't needed.
    view_start: the column of a row at which its view begins.
    view_width: the number of floats in the view.
    present, block, time, total, counts, environment_cache: as in `View`. `environment_cache` is NO_ENTRY if the view
        has no such cache.
    coordinates_at: the address of a table with a `Coordinate` for each coordinate.
    types_at: the address of a table with a `TypeEntry` for each type.
    """

    size: int
    types: int
    species: int
    delays: int
    continuous: int
    game: int
    simple: int
    view_start: int
    view_width: int
    present: int
    block: int
    time: int
    total: int
    counts: int
    environment_cache: int
    coordinates_at: int
    types_at: int


class Coordinate(NamedTuple):
    """What one coordinate of the state is, and where its value goes in the view.

    role: DENSITY_ROLE, POSITIVE_ROLE or SIGNED_ROLE.
    type: the index of the type to which it belongs; NO_ENTRY for a variable.
    sum: the offset, within a block, of its state's sum over types, or mean for a carried state. A block is the stretch
        of the view that has the community's totals at one time.
    cell: the offset, within a block, of its class of a mesh; NO_ENTRY unless its state is a mesh.
    slot: the offset, within the view, of its own value in its type's entry. Only carried states, and the stages of a
        structured species, have one; the others have NO_ENTRY.
    """

    role: int
    type: int
    sum: int
    cell: int
    slot: int


class TypeEntry(NamedTuple):
    """Where one type's numbers are, in the state and in the view.

    species: the index of its species.
    first_conspecific, conspecific_count: the index of that species' first type, and its number of types.
    first: its first coordinate.
    stages: its number of stages, counting each class of a mesh.
    coordinates: its number of coordinates: its stages, and then its carried states.
    structured: 1 if its species has several stages or a mesh, so that its growth is a matrix.
    many_stages: 1 if its species has too many stages to show one by one (see `SpeciesSpec`).
    offset, width: where its entry begins within the view, and the number of floats in that entry.
    actions: its number of actions.
    ratios: the offset, within the view, of its ratios of past to present density; NO_ENTRY if it has none.
    """

    species: int
    first_conspecific: int
    conspecific_count: int
    first: int
    stages: int
    coordinates: int
    structured: int
    many_stages: int
    offset: int
    width: int
    actions: int
    ratios: int


class Tables:
    """The tables of one layout. Their addresses are valid while this object is alive.

    address: the address of the `Shape`.
    can_run_alone: whether the layout suits the fast path `run_alone`: a map whose whole state is the named stages of
        one type, with no record and no strategy that sees the individual's own stage.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._types = np.array([_type_entry(layout, place) for place in layout.places], np.int64)
        self._coordinates = _coordinate_table(layout)
        shape = _shape(layout, coordinates_at=address(self._coordinates), types_at=address(self._types))
        self._shape = np.array(shape, np.int64)
        self.address = address(self._shape)

        spec = layout.view.spec
        is_one_type_only = len(layout.places) == 1 and layout.size == spec.species[0].size
        self.can_run_alone = is_one_type_only and not (
            spec.continuous or spec.array_like or spec.forcing or layout.stage_action_offsets
        )


def _shape(layout: Layout, coordinates_at: int, types_at: int) -> Shape:
    """Return a layout's `Shape`, given the addresses of its two other tables."""
    view = layout.view
    spec = view.spec
    one_coordinate_per_type = layout.first_variable == len(layout.places)
    return Shape(
        size=layout.size,
        types=len(layout.places),
        species=len(layout.counts),
        delays=len(spec.delays),
        continuous=spec.continuous,
        game=spec.game,
        simple=max(layout.counts) == 1 and one_coordinate_per_type and not spec.meshes,
        view_start=layout.view_start,
        view_width=layout.width - layout.view_start,
        present=view.present,
        block=view.block,
        time=view.time,
        total=view.total,
        counts=view.counts,
        environment_cache=NO_ENTRY if view.environment_cache is None else view.environment_cache,
        coordinates_at=coordinates_at,
        types_at=types_at,
    )


def _entry_offset(layout: Layout, place: Place) -> int:
    """Return the offset, within the view, at which a type's entry begins."""
    return int(place.actions.start) - ACTIONS - layout.view_start


def _type_entry(layout: Layout, place: Place) -> TypeEntry:
    """Return the `TypeEntry` of the type that is at `place`."""
    view = layout.view
    species_spec = view.spec.species[place.species]
    conspecifics = layout.types(place.species)
    offset = _entry_offset(layout, place)
    first_ratio = offset + view.first_carried(species_spec) + len(species_spec.carries)
    return TypeEntry(
        species=place.species,
        first_conspecific=conspecifics.start,
        conspecific_count=len(conspecifics),
        first=place.stages.start,
        stages=species_spec.size,
        coordinates=species_spec.width,
        structured=species_spec.structured,
        many_stages=species_spec.many_stages,
        offset=offset,
        width=view.widths[place.species],
        actions=len(species_spec.actions),
        ratios=first_ratio if view.ratio_count(species_spec) else NO_ENTRY,
    )


def _coordinate_table(layout: Layout) -> Array:
    """Return the table of shape (`layout.size`, 5), whose columns are the fields of `Coordinate`."""
    view = layout.view
    roles = np.select([layout.density, layout.logged], [DENSITY_ROLE, POSITIVE_ROLE], SIGNED_ROLE)

    sums = np.full(layout.size, NO_ENTRY)
    cells = np.full(layout.size, NO_ENTRY)
    for name, coordinates in layout.coordinates_of.items():
        sums[coordinates] = view.sums[name]
        if name in view.classes:
            cells[coordinates] = view.classes[name] + np.arange(coordinates.shape[1])

    owners = np.full(layout.size, NO_ENTRY)
    slots = np.full(layout.size, NO_ENTRY)
    for k, place in enumerate(layout.places):
        species_spec = view.spec.species[place.species]
        offset = _entry_offset(layout, place)
        stages = slice(place.stages.start, place.stages.stop)
        carried = slice(place.stages.stop, place.coordinates.stop)
        owners[stages] = k
        owners[carried] = k
        slots[carried] = offset + view.first_carried(species_spec) + np.arange(len(species_spec.carries))
        if species_spec.structured:
            slots[stages] = offset + view.first_stage(species_spec) + np.arange(species_spec.size)
    return np.ascontiguousarray(np.column_stack([roles, owners, sums, cells, slots]), np.int64)
