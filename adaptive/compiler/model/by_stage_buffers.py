"""Choose between a model's own kernels and the wrappers in `engine/by_stage.py`, and own the wrappers' memory.

The wrappers are needed if a strategy *acts by stage*, that is, if its actions depend on the individual's own stage.
They show the model such a resident type as one type for each stage. These are called its *parts*. A type's *log scale*
is the log density of its largest stage, and its *weights* are its stages' densities relative to that stage.
"""

from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.backend.addresses import WORD, address
from adaptive.compiler.engine import by_stage
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.layout.row_tables import NO_ENTRY, Tables
from adaptive.compiler.model.program import Program
from adaptive.core.arrays import Array
from adaptive.core.model.declarations import SpeciesSpec


class KernelCall(NamedTuple):
    """A kernel, with the data that it must be given.

    kernel: the kernel's address, or 0 if Python must do its work.
    data_at: the address of the model's or the strategies' pack. For a wrapper, it is the address of the wrapper's table
        of arguments, which takes the pack's place.
    """

    kernel: int
    data_at: int


NO_KERNEL = KernelCall(0, 0)


class StageBuffers:
    """Gives the kernels for one `BoundResidents` or `BoundMutants`, wrapped where a strategy acts by stage.

    It owns the wrappers' tables and working memory, so each `KernelCall` is valid only while this object lives.
    """

    def __init__(self, program: Program, tables: Tables) -> None:
        self._program = program
        self._tables = tables
        self._layout = tables.layout
        self._arrays: list[Array] = []

    def rule(self, species: int, pack: Pack, k: int | None = None, weights_at: int = 0) -> KernelCall:
        """Return the kernel that asks the strategies of `pack` for their actions.

        For a resident, `k` is its position among the types, and `weights_at` is the address of its stages' weights.
        Mutants need neither.
        """
        program = self._program
        kernel = program.rule(species, pack)
        if not (kernel and program.interpreter.by_stage(species, pack.instances[0])):
            return KernelCall(kernel, pack.address)
        species_spec = program.spec.species[species]
        own_cues = program.interpreter.own_cues[species]
        shared_cue_count = len(program.spec.cues)
        args = by_stage.StageRuleArgs(
            rule_kernel=kernel,
            pack_at=pack.address,
            stages=species_spec.size,
            action_count=len(species_spec.actions),
            first_cue=self._layout.view.first_cue,
            shared_cue_count=shared_cue_count,
            own_cues_at=address(own_cues),
            own_cue_count=own_cues.shape[1],
            cues_at=self._hold(np.empty(shared_cue_count + own_cues.shape[1])),
            choices_slot=NO_ENTRY if k is None else self._layout.stage_action_offsets[k],
            weights_at=weights_at,
        )
        return KernelCall(by_stage.rule_by_stage.address, self._hold(np.array(args, np.int64)))

    def residents(self) -> KernelCall:
        """Return the kernel that writes the model's output for the residents."""
        program = self._program
        if not self._layout.stage_action_offsets:
            return KernelCall(program.kernel("residents"), program.pack.address)
        args_at = self._model_args(("residents",))
        return KernelCall(by_stage.residents_by_stage.address, args_at) if args_at else NO_KERNEL

    def mutants(self, species: int, act_by_stage: bool, capacity: int) -> KernelCall:
        """Return the kernel that writes the model's output for up to `capacity` mutants.

        `act_by_stage` says whether the mutants' own strategies act by stage.
        """
        program = self._program
        if not (self._layout.stage_action_offsets or act_by_stage):
            return KernelCall(program.kernel("mutants", species), program.pack.address)
        mutant_spec = program.spec.species[species] if act_by_stage else None
        args_at = self._model_args(("mutants", species), mutant_spec, capacity)
        return KernelCall(by_stage.mutants_by_stage.address, args_at) if args_at else NO_KERNEL

    def _model_args(self, key: tuple[Any, ...], mutant_spec: SpeciesSpec | None = None, capacity: int = 0) -> int:
        """Return the address of new `StageModelArgs` for the model's kernel `key`; or 0 if Python must do the work.

        If the kernel is for mutants that act by stage, `mutant_spec` is their species and `capacity` is their greatest
        number.
        """
        program = self._program
        layout = self._layout
        split_specs = [program.spec.species[layout.places[k].species] for k in layout.stage_action_offsets]
        by_stage_specs = [*split_specs, mutant_spec] if mutant_spec else split_specs
        if any(species_spec.many_stages for species_spec in by_stage_specs):
            # Python is quicker here: a wrapper calls the model once for each stage, but NumPy can do all at once.
            program.compiler.interpreted = True
            return 0
        kernel = program.kernel(*key)
        if not kernel:
            return 0

        # One array holds the split view, and then the log scales, weights and output. Each is sized as if every type
        # were split into the greatest number of parts.
        most_parts = max((species_spec.size for species_spec in split_specs), default=1)
        mutant_stages = mutant_spec.size if mutant_spec else 0
        view_length = most_parts * layout.width
        buffer_length = max(most_parts * layout.size, capacity * mutant_stages)
        split_view_at = self._hold(np.zeros(view_length + 3 * buffer_length))
        buffers_at = split_view_at + WORD * view_length
        choices_slots = np.array([layout.stage_action_offsets.get(k, NO_ENTRY) for k in range(len(layout.places))])
        args = by_stage.StageModelArgs(
            model_kernel=kernel,
            model_at=program.pack.address,
            shape_at=self._tables.address,
            choices_slots_at=self._hold(choices_slots),
            split_view_at=split_view_at,
            log_scales_at=buffers_at,
            weights_at=buffers_at + WORD * buffer_length,
            out_at=buffers_at + 2 * WORD * buffer_length,
            mutant_stages=mutant_stages,
            mutant_action_count=len(mutant_spec.actions) if mutant_spec else 0,
        )
        return self._hold(np.array(args, np.int64))

    def _hold(self, array: Array) -> int:
        """Keep an array alive for as long as this object, and return its address."""
        self._arrays.append(array)
        return address(array)
