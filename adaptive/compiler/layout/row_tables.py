"""A layout as tables of whole numbers, for the engine's kernels to loop over."""

from typing import NamedTuple

import numpy as np

from adaptive.compiler.backend.addresses import address
from adaptive.compiler.layout.row import ACTIONS, Layout
from adaptive.core.arrays import Array

DENSITY_ROLE, POSITIVE_ROLE, SIGNED_ROLE = range(3)
NO_ENTRY = -1


class Shape(NamedTuple):
    """A layout's sizes, the offsets of its `View`, and the addresses of its tables.

    simple: each species is one type with one stage, and there are no meshes or carried states. Then coordinate i
        is state i, and most of the tables aren't needed.
    """

    size: int
    types: int
    species: int
    delays: int
    continuous: int
    game: int
    simple: int
    inputs: int
    view_width: int
    present: int
    block: int
    time: int
    total: int
    counts: int
    kept: int
    coordinates_at: int
    types_at: int


class Coordinate(NamedTuple):
    """Its role and its type; its state's sum and its class within a block; and its place in the view's types."""

    role: int
    type: int
    sum: int
    cell: int
    slot: int


class TypeEntry(NamedTuple):
    """A type's species, the first and the number of that species' types, and its own coordinates.

    offset, width, actions, ratios: where it is in the view and how wide, how many actions it has, and where the
        ratios of its past are.
    """

    species: int
    first_kin: int
    kin: int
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
    def __init__(self, layout: Layout) -> None:
        view = layout.view
        spec = layout.view.spec
        self.layout = layout
        self._types = np.array([self._type_entry(place) for place in range(len(layout.places))], np.int64)
        self._coordinates = self._coordinate_table()
        simple = max(layout.counts) == 1 and layout.variables == len(layout.places) and not spec.meshes
        shape = Shape(
            size=layout.size,
            types=len(layout.places),
            species=len(layout.counts),
            delays=len(spec.delays),
            continuous=spec.continuous,
            game=spec.game,
            simple=simple,
            inputs=layout.inputs,
            view_width=layout.width - layout.inputs,
            present=view.present,
            block=view.block,
            time=view.time,
            total=view.total,
            counts=view.counts,
            kept=NO_ENTRY if view.kept is None else view.kept,
            coordinates_at=address(self._coordinates),
            types_at=address(self._types),
        )
        only_stages = len(layout.places) == 1 and layout.size == spec.species[0].size
        self.alone = only_stages and not (spec.continuous or spec.array_like or spec.forcing or layout.choices)
        self._shape = np.array(shape, np.int64)
        self.address = address(self._shape)

    def _type_entry(self, k: int) -> TypeEntry:
        layout = self.layout
        place = self.layout.places[k]
        kind = layout.view.spec.species[place.species]
        kin = layout.types(place.species)
        return TypeEntry(
            species=place.species,
            first_kin=kin.start,
            kin=len(kin),
            first=place.stages.start,
            stages=kind.size,
            coordinates=kind.width,
            width=layout.view.widths[place.species],
            structured=kind.structured,
            many_stages=kind.many_stages,
            offset=place.actions.start - ACTIONS - layout.inputs,
            actions=len(kind.actions),
            ratios=place.actions.stop + len(kind.carries) - layout.inputs if layout.view.ratios(kind) else NO_ENTRY,
        )

    def _coordinate_table(self) -> Array:
        layout = self.layout
        view = self.layout.view
        role = np.select([layout.density, layout.logged], [DENSITY_ROLE, POSITIVE_ROLE], SIGNED_ROLE)
        owner, total, cell, slot = np.full((4, layout.size), NO_ENTRY)
        for name, where in layout.where.items():
            total[where] = view.sums[name]
            if name in view.classes:
                cell[where] = view.classes[name] + np.arange(where.shape[1])
        for k, place in enumerate(layout.places):
            kind = view.spec.species[place.species]
            stages = place.stages
            end = place.coordinates.stop
            owner[stages.start : end] = k
            offset = place.actions.start - ACTIONS - layout.inputs
            slot[stages.stop : end] = place.actions.stop - layout.inputs + np.arange(len(kind.carries))
            if kind.structured:
                slot[stages.start : stages.stop] = offset + view.first_stage(kind) + np.arange(kind.size)
        return np.ascontiguousarray(np.column_stack([role, owner, total, cell, slot]), np.int64)
