"""Where each number is kept in the row that describes one instant of a community.

A row is: the time; the state; the state at each delay; and the view. The state holds each type's stages and
carried states, species by species, and then the variables. All but signed values are logarithms. The view holds
what the user's code reads, in natural units; it begins with the noise and any mark of a pulse, and a step fills
in the rest.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from adaptive.compiler.layout.fields import Field, Number, Struct, Types, Vector, numbers
from adaptive.core.arrays import Array
from adaptive.core.constants import CEILING
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec

DENSITY = 0
SHARE = 1
ACTIONS = 2
"""The first entries of a type in the view. Its carried states, past and stages follow its actions."""

KEPT = 7
"""The most floats of an environment that a view has room for."""


class View:
    """The view's offsets, which don't depend on how many types there are.

    After those come any record's values; a block for the present, and one for each delay: each state's value or
    sum, the time, the total, and then the classes of each mesh. Then come the numbers of types, the model's own
    cues, a flag and room for its environment, and the types.
    """

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec
        states = spec.states
        self.sums = {name: i for i, name in enumerate(states)}
        self.time = len(states)
        self.total = len(states) + 1
        starts = list(itertools.accumulate((mesh.size for mesh in spec.meshes.values()), initial=self.total + 1))
        self.classes = dict(zip(spec.meshes, starts, strict=False))
        self.recorded = len(spec.noise) + bool(spec.pulses)
        self.present = self.recorded + len(spec.recorded)
        self.block = starts[-1]
        self.counts = self.present + self.block * (1 + len(spec.delays))
        self.types = self.counts + len(spec.species)
        self.first_cue = self.present  # By default the cues are the states and the time, which are there already.
        if spec.defines("cues"):
            self.first_cue = self.types
            self.types = self.types + len(spec.cues)
        self.kept = self.types if spec.defines("environment") and not spec.array_like else None
        self.types += 0 if self.kept is None else 1 + KEPT
        self.widths = tuple(self.first_stage(kind) + kind.size * kind.structured for kind in spec.species)
        self.variables = tuple((n, spec.length(n) if n in spec.meshes else None) for n in spec.variables)
        """What `update` returns: each variable, with its length if it is an array."""
        self.cues = numbers("cues", spec.cues, self.first_cue)
        self.before_actions = Struct("community", self._shared())
        self.groups = [self._types(s) for s in range(len(spec.species))]
        names = [kind.name for kind in spec.species] if len(spec.species) > 1 else ["types"]
        self.community = Struct("community", (*self._shared(), *zip(names, self.groups, strict=True)))

    def ratios(self, kind: SpeciesSpec) -> int:
        """How many ratios of past to present density a type has."""
        return 0 if kind.structured else len(self.spec.delays)

    def first_stage(self, kind: SpeciesSpec) -> int:
        return ACTIONS + len(kind.actions) + len(kind.carries) + self.ratios(kind)

    def own(self, kind: SpeciesSpec, first: int) -> Struct:
        """A lineage's carried states and past, from `first` on."""
        fields = numbers("lineage", kind.carries, first).fields
        if self.ratios(kind):
            fields += (("past", numbers("delays", tuple(self.spec.delays), first + len(kind.carries))),)
        return Struct("lineage", fields)

    def stage_cues(self, kind: SpeciesSpec) -> Struct:
        """What a strategy that sees the individual's own stage reads, from a buffer of its own."""
        return numbers("cues", self.spec.cues_of(kind), 0)

    def _state(self, name: str, offset: int) -> Field:
        return Vector(offset, self.spec.length(name)) if name in self.spec.meshes else Number(offset)

    def _block(self, start: int) -> tuple[tuple[str, Field], ...]:
        states = ((name, self._state(name, start + self.classes.get(name, i))) for name, i in self.sums.items())
        return (*states, ("total", Number(start + self.total)))

    def _shared(self) -> tuple[tuple[str, Field], ...]:
        spec = self.spec
        fields = self._block(self.present) + numbers("", spec.noise, 0).fields
        fields += numbers("", spec.recorded, self.recorded).fields
        if spec.season is not None:
            fields += (("time", Number(self.present + self.time)),)
        past = tuple(
            (name, Struct("past", self._block(self.present + self.block * d))) for d, name in enumerate(spec.delays, 1)
        )
        return (*fields, ("past", Struct("delays", past))) if past else fields

    def _types(self, s: int) -> Types:
        kind = self.spec.species[s]
        fields: list[tuple[str, Field]] = [
            ("density", Number(DENSITY)),
            ("share", Number(SHARE)),
            ("action", numbers("action", kind.actions, ACTIONS)),
            ("own", self.own(kind, ACTIONS + len(kind.actions))),
        ]
        offset = self.first_stage(kind) if kind.structured else DENSITY
        for name in kind.stages:
            fields.append((name, self._state(name, offset)))
            offset += self.spec.length(name)
        counts = tuple(range(self.counts, self.counts + s + 1))
        return Types(Struct("type", tuple(fields)), self.types, counts, self.widths[: s + 1])


@dataclass(frozen=True)
class Place:
    """One type's species, its coordinates in the state, and the columns of its actions in a row."""

    species: int
    stages: range
    coordinates: range
    actions: slice


class Layout:
    """The row of a community with `counts` types of each species.

    size: the number of coordinates in the state. `variables` is the first that belongs to no type.
    inputs: the end of the time, the state and the delayed states, and so the start of the view.
    names: each coordinate's state. `where` has each state's coordinates, with a row for each type.
    """

    def __init__(self, view: View, counts: tuple[int, ...], by_stage: tuple[int, ...] = ()) -> None:
        spec = view.spec
        self.view = view
        self.counts = counts
        self.variables = sum(count * kind.width for count, kind in zip(counts, spec.species, strict=True))
        self.size = self.variables + sum(map(spec.length, spec.variables))
        self.inputs = 1 + self.size * (1 + len(spec.delays))
        self.noise = slice(self.inputs, self.inputs + len(spec.noise))
        self.pulse = self.noise.stop if spec.pulses else 0
        """The column that marks a pulse's row; 0 if the model has no pulses."""
        self.given = self.noise.stop + bool(spec.pulses)
        """The end of what a step doesn't fill in."""
        self.cues = self.inputs + view.first_cue
        self.places: list[Place] = []
        self.where: dict[str, Array] = {}
        self.names = [""] * self.size
        i = 0
        self.width = self.inputs + view.types
        for s, (kind, count) in enumerate(zip(spec.species, counts, strict=True)):
            self._place((*kind.stages, *kind.carries), i + kind.width * np.arange(count))
            for _ in range(count):
                actions = slice(self.width + ACTIONS, self.width + ACTIONS + len(kind.actions))
                self.places.append(Place(s, range(i, i + kind.size), range(i, i + kind.width), actions))
                i = i + kind.width
                self.width = self.width + view.widths[s]
        self.choices: dict[int, int] = {}
        """For the types at the positions `by_stage`, where the view has each stage's actions, and then their shares."""
        for k in by_stage:
            kind = spec.species[self.places[k].species]
            self.choices[k] = self.width - self.inputs
            self.width += kind.size * (len(kind.actions) + 1)
        self._place(spec.variables, np.array([i]))
        self.logged, self.density = ~self._among(spec.signed), self._among(spec.densities)
        self.groups = self._groups()
        """The coordinates that rise and fall together: each array, or type with many stages, and each other alone."""
        self.arrays = [slice(group.start, group.stop) for group in self.groups if len(group) > 1]
        self.kin = np.full(self.size, -1)
        """A number that the logged coordinates of one state, or of one species' arrays, share."""
        for where in self.where.values():
            self.kin[where] = where[0]
        for array in self.arrays:
            self.kin[array] = self.kin[array.start]
        self.kin[~self.logged] = -1
        highest = np.where(self.logged, math.log(CEILING), CEILING)
        lowest = np.where(self.logged, -np.inf, -CEILING)
        self.domain = np.array([lowest, highest])
        """The least and greatest value of each coordinate."""

    def _place(self, names: tuple[str, ...], starts: Array) -> None:
        for name in names:
            length = self.view.spec.length(name)
            self.where[name] = starts[:, None] + np.arange(length)
            for start in starts.tolist():
                self.names[start : start + length] = [name] * length
            starts = starts + length

    def _groups(self) -> list[range]:
        spec = self.view.spec
        groups = []
        for place in self.places:
            whole = place.stages if spec.species[place.species].many_stages else place.stages[:1]
            groups += [whole, *(range(i, i + 1) for i in place.coordinates[len(whole) :])]
        firsts = ((int(self.where[name][0, 0]), spec.length(name)) for name in spec.variables)
        return [*groups, *(range(first, first + length) for first, length in firsts)]

    def _among(self, names: tuple[str, ...]) -> Array:
        mask = np.zeros(self.size, bool)
        for name in names:
            mask[self.where[name]] = True
        return mask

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
        states = (self.inputs - 1) // self.size
        return rows[..., 1 : self.inputs].reshape(*rows.shape[:-1], states, self.size)

    def shift_history(self, rows: Array, change: Array) -> None:
        """Add `change`, which has the shape of `state(rows)` or of one state, to the present and all delayed states."""
        self.history(rows)[...] += change[..., None, :]

    @staticmethod
    def marks(declared: Array) -> Array:
        """What marks the rows of pulses at these times within the season: that time, or -1 for 0."""
        return np.where(declared > 0, declared, -1.0)

    def are_pulses(self, rows: Array) -> Array:
        """Whether a row, or each of several, is a pulse's."""
        return np.asarray(rows[..., self.pulse] != 0 if self.pulse else np.zeros(rows.shape[:-1], bool))

    def types(self, species: int) -> range:
        """The positions, among all types, of one species' types."""
        first = sum(self.counts[:species])
        return range(first, first + self.counts[species])
