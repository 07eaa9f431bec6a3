"""The kernels that call a model's own methods in one view: for its cues, its residents and its mutants.

They write what the methods return, unchanged, and the kernels in `engine/` do the rest. `Interpreter` has a method with
the same output for each kernel here. See `kernel_parts.py` for how kernels are built.

A resident type's *log scale* is the log density of its largest stage. A lineage's *weights* are the relative sizes of
its stages. `own` is the argument of the model's `growth` that has a lineage's carried states and past sizes.
"""

from typing import Any

from adaptive.compiler.backend.addresses import OK, WORD, floats, intrinsic_of
from adaptive.compiler.layout.fields_compiled import compiled_reader
from adaptive.compiler.layout.return_values import scalar_slots, storer
from adaptive.compiler.model.kernel_parts import KernelParts, action_reader, inlined, method_caller, standalone
from adaptive.core.constants import ABSENT

_floats = intrinsic_of(floats)


def cues_kernel(parts: KernelParts) -> Any:
    """Return the kernel that calls the model's method `cues`, and writes the result into the view."""
    load_model = parts.load_model
    read_community = compiled_reader(parts.view.before_actions)
    call_cues = method_caller("cues", 1)
    store_cues = storer(scalar_slots(parts.spec.cues))
    first_cue = parts.view.first_cue

    def cues(view_at: int, model_at: int) -> int:
        model = load_model(model_at, 0, 1)
        store_cues(call_cues(model, read_community(view_at, 0, 1)), view_at, first_cue, 1)
        return OK

    return standalone(cues)


def residents_kernel(parts: KernelParts) -> Any:
    """Return the kernel that writes the model's output for each coordinate of the residents' state.

    `engine/fill_view.py` defines its log scales and weights, and `engine/resident_output.py` describes the output.
    Nothing is written for an absent type.
    """
    load_model = parts.load_model
    environment_in = parts.caching_environment()
    # Compiled code can't loop over species, whose methods differ. So each species' writer calls that of the next.
    write_all = _variables_writer(parts)
    for species in reversed(range(len(parts.spec.species))):
        write_all = _species_writer(parts, species, write_rest=write_all)

    def residents(view_at: int, model_at: int, log_scales_at: int, weights_at: int, out_at: int) -> int:
        model = load_model(model_at, 0, 1)
        write_all(model, environment_in(model, view_at), view_at, log_scales_at, weights_at, out_at)
        return OK

    return standalone(residents)


def _species_writer(parts: KernelParts, species: int, write_rest: Any) -> Any:
    """Return a compiled function that writes the output for one species' types, and then calls `write_rest`.

    Both functions have the same arguments. The last three are the addresses of the log scale, weights and output of the
    first type that is still to be done.
    """
    species_spec = parts.spec.species[species]
    read_types = compiled_reader(parts.view.types_by_species[species])
    write_lineage = parts.lineage_writer(species_spec)
    type_stride = WORD * species_spec.width

    def write_species(
        model: Any, environment: Any, view_at: int, log_scales_at: int, weights_at: int, out_at: int
    ) -> None:
        for resident in read_types(view_at, 0, 1):
            if _floats(log_scales_at)[0] > ABSENT:
                write_lineage(model, environment, resident.action, resident.own, weights_at, out_at, 0, 1)
            log_scales_at = log_scales_at + WORD
            weights_at = weights_at + type_stride
            out_at = out_at + type_stride
        write_rest(model, environment, view_at, log_scales_at, weights_at, out_at)

    return inlined(write_species)


def _variables_writer(parts: KernelParts) -> Any:
    """Return a compiled function that writes the next values, or the rates of change, of the model's variables.

    It has the same arguments as the function that `_species_writer` returns. At a pulse that has no method for the
    variables, they keep their present values, which are found in the buffer of weights.
    """
    spec = parts.spec
    if spec.variables and spec.update:
        call_update = method_caller(spec.update, 1)
        store_variables = storer(parts.view.variables)

        def write_updated(
            model: Any, environment: Any, view_at: int, log_scales_at: int, weights_at: int, out_at: int
        ) -> None:
            store_variables(call_update(model, environment), out_at, 0, 1)

        return inlined(write_updated)

    count = sum(map(spec.length, spec.variables))

    def write_unchanged(
        model: Any, environment: Any, view_at: int, log_scales_at: int, weights_at: int, out_at: int
    ) -> None:
        for i in range(count):
            _floats(out_at)[i] = _floats(weights_at)[i]

    return inlined(write_unchanged)


def mutants_kernel(parts: KernelParts, species: int) -> Any:
    """Return the kernel that writes the model's output for the mutants in `range(first, stop)` of one species.

    Its four tables have a column for each of `count` mutants: their actions, their `own`, their stages' weights, and
    the output that `KernelParts.lineage_writer` describes.
    """
    species_spec = parts.spec.species[species]
    load_model = parts.load_model
    environment_in = parts.cached_environment()
    write_lineage = parts.lineage_writer(species_spec)
    read_action = action_reader(species_spec)
    read_own = parts.own_reader(species_spec)

    def mutants(
        view_at: int, model_at: int, actions_at: int, own_at: int, weights_at: int, out_at: int,
        count: int, first: int, stop: int,
    ) -> int:  # fmt: skip
        model = load_model(model_at, 0, 1)
        environment = environment_in(model, view_at)
        for j in range(first, stop):
            action = read_action(actions_at, j, count)
            own = read_own(own_at, j, count)
            write_lineage(model, environment, action, own, weights_at, out_at, j, count)
        return OK

    return standalone(mutants)
