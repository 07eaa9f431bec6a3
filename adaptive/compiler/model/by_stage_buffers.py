"""The tables and the room that the kernels of `by_stage.py` need, for one owner."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from adaptive.compiler.backend.addresses import address
from adaptive.compiler.engine import by_stage
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.layout.row_tables import NO_ENTRY, Tables
from adaptive.compiler.model.program import Program
from adaptive.core.arrays import Array, thinned

_AUDITED_STAGES = 3


class Staging:
    """Each method gives a kernel and what to pass it. They are good while this lives."""

    def __init__(self, program: Program, tables: Tables) -> None:
        self._program = program
        self._tables = tables
        self._layout = tables.layout
        self._kept: list[Array] = []

    def rule(self, species: int, pack: Pack, k: int | None = None, weights_at: int = 0) -> tuple[int, int]:
        """For mutants, or for the resident type at position `k`."""
        program = self._program
        layout = self._layout
        kernel = program.rule(species, pack)
        kind = program.spec.species[species]
        if not (kernel and program.interpreter.by_stage(species, pack.things[0])):
            return kernel, pack.address
        values = program.interpreter.own_cues[species]
        cues = len(program.spec.cues)
        asking = by_stage.Asking(
            rule=kernel,
            pack_at=pack.address,
            first_cue=layout.view.first_cue,
            cues=cues,
            own=values.shape[1],
            stages=kind.size,
            actions=len(kind.actions),
            values_at=address(values),
            buffer_at=self._keep(np.empty(cues + values.shape[1])),
            choices=NO_ENTRY if k is None else layout.choices[k],
            weights_at=weights_at,
        )
        return by_stage.ask.address, self._keep(np.array(asking, np.int64))

    def residents(self) -> tuple[int, int]:
        if not self._layout.choices:
            return self._program.kernel("residents"), self._program.pack.address
        return self._splitting(by_stage.respond, ("residents",), None, 0)

    def mutants(self, species: int, acting_by_stage: bool, count: int) -> tuple[int, int]:
        if not (self._layout.choices or acting_by_stage):
            return self._program.kernel("mutants", species), self._program.pack.address
        return self._splitting(by_stage.grow, ("mutants", species), species if acting_by_stage else None, count)

    def _splitting(self, front: Any, key: tuple[Any, ...], species: int | None, count: int) -> tuple[int, int]:
        program = self._program
        layout = self._layout
        kinds = self._program.spec.species
        split = [kinds[layout.places[k].species] for k in layout.choices]
        mutant = None if species is None else kinds[species]
        if any(kind and kind.many_stages for kind in (*split, mutant)):  # NumPy does all stages in one call.
            program.compiler.interpreted = True
            return 0, 0
        if not (kernel := program.kernel(*key)):
            return 0, 0
        most = max((kind.size for kind in split), default=1)
        width = most * layout.width
        length = max(most * layout.size, count * mutant.size if mutant else 0)
        splitting = by_stage.Splitting(
            kernel=kernel,
            model_at=program.pack.address,
            shape_at=self._tables.address,
            choices_at=self._keep(np.array([layout.choices.get(k, NO_ENTRY) for k in range(len(layout.places))])),
            room_at=self._keep(np.zeros(width + 3 * length)),
            view_width=width,
            length=length,
            stages=mutant.size if mutant else 0,
            actions=len(mutant.actions) if mutant else 0,
        )
        return front.address, self._keep(np.array(splitting, np.int64))

    def _keep(self, array: Array) -> int:
        self._kept.append(array)
        return address(array)


def audited_cues(program: Program, species: int, pack: Pack, view: Array) -> Iterator[Array]:
    """What a rule's kernel is given to read in this view: the view itself, or the cues of a few stages."""
    interpreter = program.interpreter
    if not interpreter.by_stage(species, pack.things[0]):
        yield view
        return
    cues = interpreter.stage_cues(species, view)
    yield from cues[thinned(len(cues), _AUDITED_STAGES)]
