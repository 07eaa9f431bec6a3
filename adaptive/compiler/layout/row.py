"""Where each number is kept in the row of floats that describes one instant of a community.

A *row* holds, in this order:

1. The time.
2. The *state*: each type's stages and carried states, species by species, and then the variables. Each of its numbers
   is a *coordinate*, and is a logarithm unless the value may be negative. A *type* is a population with one strategy.
3. The state as it was each delay ago.
4. The *view*: what the user's code reads, in natural units. It begins with the noise and, in a model with pulses, a
   *mark*: a number that is 0 unless the row describes a pulse. A step fills in the rest of the view.

`View` has the offsets within the view, which depend only on the model. `Layout` describes the whole row, for given
numbers of types. A *column* counts from the start of the row, and an *offset* from the start of the view or of one of
its sections.
"""

import math
from dataclasses import dataclass

import numpy as np

from adaptive.compiler.layout.fields import Field, Number, Struct, Types, Vector, struct_of_floats
from adaptive.core.arrays import Array
from adaptive.core.constants import UNBOUNDED_STATE
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec

DENSITY = 0
"""The offset, within a type's entry in the view, of its density summed over its stages."""

SHARE = 1
"""The offset, within a type's entry in the view, of its share of its species' density."""

ACTIONS = 2
"""The offset, within a type's entry in the view, of its first action."""

ENVIRONMENT_SLOTS = 7
"""The greatest number of floats that an environment may have, if it is to be cached in the view.

A larger number would spare more models from computing the environment again for their mutants, but would widen every
row.
"""

_Fields = tuple[tuple[str, Field], ...]


class View:
    """The offsets within the view of one model's rows. None depends on how many types there are.

    The view's parts, in order, with the attribute that has the offset of each:

    0: the noise, and the mark of a pulse if the model has pulses.
    recorded: the values of the model's record.
    present: a block of the community's totals (see below) for the present, and then one for each delay.
    counts: the number of types of each species.
    first_cue: the cues that the model's method `cues` returns. Without that method there is no such part, and
        `first_cue` equals `present`, since the cues are then the states and the time.
    environment_cache: a flag and slots for caching the environment (see `environment_slots.py`). It is None if there
        are none.
    types: an entry for each type, species by species. An entry holds the type's density, share, actions, carried
        states, ratios of past to present density, and stages. `widths` has the number of floats in an entry, for each
        species.

    A *block* has `block` floats, and holds the states at one time. The offsets within it are:

    sums: state's name -> its value, summed over types and classes (or for a carried state, averaged).
    time, total: the time within the season, and the sum of all densities.
    classes: mesh's name -> the density or value of its first class.

    These describe what the user's code is given, for `python_reader` and `compiled_reader`:

    cues: the community's cues.
    before_actions: the community without its types, as the method `cues` sees it.
    types_by_species: for each species, its types.
    community: the whole community.
    """

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec
        self._lay_out_block()
        self._lay_out_parts()
        self.widths = tuple(self._entry_width(species_spec) for species_spec in spec.species)
        self.variables = tuple((name, spec.length(name) if name in spec.meshes else None) for name in spec.variables)
        """What the model's `update` returns: each variable's name, with its length if it is an array."""

        self.cues = struct_of_floats("cues", spec.cues, self.first_cue)
        shared_fields = self._shared_fields()
        self.before_actions = Struct("community", shared_fields)
        self.types_by_species = [self._types_field(species) for species in range(len(spec.species))]
        group_names = [species_spec.name for species_spec in spec.species] if len(spec.species) > 1 else ["types"]
        self.community = Struct("community", (*shared_fields, *zip(group_names, self.types_by_species, strict=True)))

    def _lay_out_block(self) -> None:
        """Set the offsets within a block, and its width."""
        states = self.spec.states
        self.sums = {name: i for i, name in enumerate(states)}
        self.time = len(states)
        self.total = self.time + 1
        self.classes: dict[str, int] = {}
        end = self.total + 1
        for name, mesh in self.spec.meshes.items():
            self.classes[name] = end
            end += mesh.size
        self.block = end

    def _lay_out_parts(self) -> None:
        """Set the offset of each of the view's parts."""
        spec = self.spec
        self.recorded = len(spec.noise) + (1 if spec.pulses else 0)
        self.present = self.recorded + len(spec.recorded)
        self.counts = self.present + self.block * (1 + len(spec.delays))
        end = self.counts + len(spec.species)
        self.first_cue = self.present
        if spec.defines("cues"):
            self.first_cue = end
            end += len(spec.cues)
        self.environment_cache: int | None = None
        if spec.defines("environment") and not spec.array_like:
            self.environment_cache = end
            end += 1 + ENVIRONMENT_SLOTS
        self.types = end

    # Within a type's entry

    def first_carried(self, species_spec: SpeciesSpec) -> int:
        """Return the offset, within a type's entry, of its first carried state."""
        return ACTIONS + len(species_spec.actions)

    def ratio_count(self, species_spec: SpeciesSpec) -> int:
        """Return a type's number of past-to-present density ratios: one for each delay, but none if it has stages."""
        return 0 if species_spec.structured else len(self.spec.delays)

    def first_stage(self, species_spec: SpeciesSpec) -> int:
        """Return the offset, within a type's entry, of its first stage. Only a structured species' entry has stages."""
        return self.first_carried(species_spec) + len(species_spec.carries) + self.ratio_count(species_spec)

    def _entry_width(self, species_spec: SpeciesSpec) -> int:
        stages = species_spec.size if species_spec.structured else 0
        return self.first_stage(species_spec) + stages

    # What the user's code is given

    def own(self, species_spec: SpeciesSpec, first: int) -> Struct:
        """Describe the argument `own` of `growth`: a lineage's carried states and past, from the offset `first` on."""
        fields = struct_of_floats("lineage", species_spec.carries, first).fields
        if self.ratio_count(species_spec):
            past = struct_of_floats("delays", tuple(self.spec.delays), first + len(species_spec.carries))
            fields += (("past", past),)
        return Struct("lineage", fields)

    def stage_cues(self, species_spec: SpeciesSpec) -> Struct:
        """Describe the cues of a strategy that sees the individual's own stage. They lie in a buffer of their own."""
        return struct_of_floats("cues", self.spec.cues_of(species_spec), 0)

    def _state_field(self, name: str, offset: int) -> Field:
        """Describe the state `name` at an offset: an array if it is a mesh, and otherwise a number."""
        return Vector(offset, self.spec.length(name)) if name in self.spec.meshes else Number(offset)

    def _block_fields(self, start: int) -> _Fields:
        """Describe each state, and the total density, in the block that begins at the offset `start`."""
        fields = []
        for name in self.sums:
            offset = self.classes[name] if name in self.classes else self.sums[name]
            fields.append((name, self._state_field(name, start + offset)))
        return (*fields, ("total", Number(start + self.total)))

    def _shared_fields(self) -> _Fields:
        """Describe all of the community but its types: states, noise, recorded values, the time and the past."""
        spec = self.spec
        fields = self._block_fields(self.present)
        fields += struct_of_floats("", spec.noise, 0).fields
        fields += struct_of_floats("", spec.recorded, self.recorded).fields
        if spec.season is not None:
            fields += (("time", Number(self.present + self.time)),)
        if spec.delays:
            past_blocks = tuple(
                (name, Struct("past", self._block_fields(self.present + self.block * number)))
                for number, name in enumerate(spec.delays, start=1)
            )
            fields += (("past", Struct("delays", past_blocks)),)
        return fields

    def _types_field(self, species: int) -> Types:
        """Describe the types of the species with this index."""
        species_spec = self.spec.species[species]
        fields: list[tuple[str, Field]] = [
            ("density", Number(DENSITY)),
            ("share", Number(SHARE)),
            ("action", struct_of_floats("action", species_spec.actions, ACTIONS)),
            ("own", self.own(species_spec, self.first_carried(species_spec))),
        ]
        offset = self.first_stage(species_spec) if species_spec.structured else DENSITY  # A lone stage is the density.
        for name in species_spec.stages:
            fields.append((name, self._state_field(name, offset)))
            offset += self.spec.length(name)
        return Types(
            item=Struct("type", tuple(fields)),
            start=self.types,
            counts=tuple(range(self.counts, self.counts + species + 1)),
            widths=self.widths[: species + 1],
        )


@dataclass(frozen=True)
class Place:
    """Where one type's numbers are.

    species: the index of its species.
    stages: the coordinates of its stages, within the state.
    coordinates: the coordinates of its stages and then of its carried states, within the state.
    actions: the columns of its actions, within a row.
    """

    species: int
    stages: range
    coordinates: range
    actions: slice


class Layout:
    """The row of a community that has `counts[s]` types of species s. The module's docstring lists a row's parts.

    `by_stage` has the indices of the types whose strategies see the individual's own stage.

    Columns of a row:

    view_start: the end of the time, the state and the delayed states, and so the start of the view.
    noise: the slice of the noise.
    pulse: the column that marks a pulse's row (see `pulse_marks`); 0 if the model has no pulses.
    given_end: the end of the columns that must be set before a step. The step fills in the later columns.
    cues: the column of the first cue.
    width: the number of columns.

    Types:

    places: a `Place` for each type, species by species.
    stage_action_offsets: for each type in `by_stage`, the offset within the view of an extra section, which comes after
        all the types' entries. That section holds each stage's actions, and then each stage's share of the type.

    Coordinates of the state:

    size: the number of coordinates.
    first_variable: the first coordinate that belongs to no type.
    names: for each coordinate, the name of its state.
    coordinates_of: state's name -> its coordinates, with shape (types, classes). A variable's array has one row. The
        array of a state that is not a mesh has one column.
    logged, density: masks of shape (size,), of the coordinates that are logarithms, and of those that are densities.
    groups: ranges of coordinates that rise and fall together. The stages of a type with many stages are one group, as
        are the classes of a variable that is a mesh. Any other coordinate is a group of its own.
    arrays: the groups that have more than one coordinate, as slices.
    state_labels: shape (size,). An integer label for each coordinate. The same stage or carried state has the same
        label in all types of a species, and so do all the coordinates of a group. The label is -1 for a coordinate that
        is not a logarithm.
    domain: shape (2, size). The least and the greatest value of each coordinate, beyond which the state counts as
        growing without bound.
    """

    def __init__(self, view: View, counts: tuple[int, ...], by_stage: tuple[int, ...] = ()) -> None:
        spec = view.spec
        self.view = view
        self.counts = counts
        self.first_variable = sum(
            count * species_spec.width for count, species_spec in zip(counts, spec.species, strict=True)
        )
        self.size = self.first_variable + sum(map(spec.length, spec.variables))

        self.view_start = 1 + self.size * (1 + len(spec.delays))
        self.noise = slice(self.view_start, self.view_start + len(spec.noise))
        self.pulse = self.noise.stop if spec.pulses else 0
        self.given_end = self.view_start + view.recorded
        self.cues = self.view_start + view.first_cue
        self._place_types(by_stage)

        self._locate_states()
        self.logged = ~self._mask(spec.signed)
        self.density = self._mask(spec.densities)
        self.groups = self._find_groups()
        self.arrays = [slice(group.start, group.stop) for group in self.groups if len(group) > 1]
        self.state_labels = self._label_kin()
        lowest = np.where(self.logged, -np.inf, -UNBOUNDED_STATE)
        highest = np.where(self.logged, math.log(UNBOUNDED_STATE), UNBOUNDED_STATE)
        self.domain = np.array([lowest, highest])

    def _place_types(self, by_stage: tuple[int, ...]) -> None:
        """Set `places`, `stage_action_offsets` and the row's `width`."""
        view = self.view
        self.places: list[Place] = []
        coordinate = 0
        column = self.view_start + view.types
        for species, species_spec in enumerate(view.spec.species):
            for _ in range(self.counts[species]):
                place = Place(
                    species=species,
                    stages=range(coordinate, coordinate + species_spec.size),
                    coordinates=range(coordinate, coordinate + species_spec.width),
                    actions=slice(column + ACTIONS, column + ACTIONS + len(species_spec.actions)),
                )
                self.places.append(place)
                coordinate += species_spec.width
                column += view.widths[species]
        self.stage_action_offsets: dict[int, int] = {}
        for k in by_stage:
            species_spec = view.spec.species[self.places[k].species]
            self.stage_action_offsets[k] = column - self.view_start
            column += species_spec.size * (len(species_spec.actions) + 1)
        self.width = column

    def _locate_states(self) -> None:
        """Set `coordinates_of` and `names`."""
        spec = self.view.spec
        self.coordinates_of: dict[str, Array] = {}
        self.names = [""] * self.size
        first = 0
        for species_spec, count in zip(spec.species, self.counts, strict=True):
            type_starts = first + species_spec.width * np.arange(count)
            self._locate_consecutive((*species_spec.stages, *species_spec.carries), type_starts)
            first += species_spec.width * count
        self._locate_consecutive(spec.variables, np.array([first]))

    def _locate_consecutive(self, names: tuple[str, ...], starts: Array) -> None:
        """Record in `coordinates_of` and `self.names` where the states `names` lie.

        The states follow one another. `starts` has the coordinate at which they begin, for each type that has them.
        """
        for name in names:
            length = self.view.spec.length(name)
            self.coordinates_of[name] = starts[:, None] + np.arange(length)
            for start in starts.tolist():
                self.names[start : start + length] = [name] * length
            starts = starts + length

    def _mask(self, names: tuple[str, ...]) -> Array:
        """Return a mask of shape (size,) of the coordinates of these states."""
        mask = np.zeros(self.size, bool)
        for name in names:
            mask[self.coordinates_of[name]] = True
        return mask

    def _find_groups(self) -> list[range]:
        """Return the ranges of coordinates that rise and fall together, in order. They cover the whole state."""
        spec = self.view.spec
        groups = []
        for place in self.places:
            singles = place.coordinates
            if spec.species[place.species].many_stages:
                groups.append(place.stages)
                singles = range(place.stages.stop, place.coordinates.stop)
            groups += [range(i, i + 1) for i in singles]
        for name in spec.variables:
            first = int(self.coordinates_of[name][0, 0])
            groups.append(range(first, first + spec.length(name)))
        return groups

    def _label_kin(self) -> Array:
        """Return the array `state_labels`. A label is the index of the first coordinate that has that label."""
        kin = np.full(self.size, -1)
        for coordinates in self.coordinates_of.values():
            kin[coordinates] = coordinates[0]
        for array in self.arrays:
            kin[array] = kin[array.start]
        kin[~self.logged] = -1
        return kin

    def state(self, rows: Array) -> Array:
        """Return a writable view of the present state in one row or several. Its last axis has `size` coordinates."""
        return rows[..., 1 : 1 + self.size]

    def stages(self, rows: Array, k: int) -> Array:
        """Return a writable view of type `k`'s log densities, in one row or several. Its last axis is the stages."""
        stages = self.places[k].stages
        return rows[..., 1 + stages.start : 1 + stages.stop]

    def history(self, rows: Array) -> Array:
        """Return a writable view of the present state and then each delayed state, in one row or several.

        Its last two axes have the shape (1 + number of delays, `size`).
        """
        states = (self.view_start - 1) // self.size
        return rows[..., 1 : self.view_start].reshape(*rows.shape[:-1], states, self.size)

    def shift_history(self, rows: Array, change: Array) -> None:
        """Add `change`, which has the shape of `state(rows)` or of one state, to the present and all delayed states."""
        self.history(rows)[...] += change[..., None, :]

    @staticmethod
    def pulse_marks(declared: Array) -> Array:
        """Return what the column `pulse` holds for pulses at the `declared` times within the season.

        A pulse's mark is its time. But the mark 0 means that a row is not a pulse, so a pulse at time 0 is marked -1.
        """
        return np.where(declared > 0, declared, -1.0)

    def are_pulses(self, rows: Array) -> Array:
        """Return whether a row, or each of several, is a pulse. The shape is that of `rows` without its last axis."""
        if not self.pulse:
            return np.zeros(rows.shape[:-1], bool)
        return np.asarray(rows[..., self.pulse] != 0)

    def types(self, species: int) -> range:
        """Return the indices, among all types, of one species' types."""
        first = sum(self.counts[:species])
        return range(first, first + self.counts[species])
