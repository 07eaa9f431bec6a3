"""Kernels for strategies that act by stage, that is, whose actions depend on the individual's own stage.

A model takes one action for a whole type, and needn't know of such strategies. Each kernel here has the arguments of
one of the model's kernels, and wraps it. A resident type that acts by stage is shown to the model as one type for each
stage. These are called its *parts*, and a copy of the view that has them is the *split view*. In a lineage's growth
matrix, column s is what individuals in stage s contribute, so it is computed with the action of stage s.
`model/by_stage_interpreter.py` does this work in Python.

A type's *log scale* is the log density of its largest stage. A lineage's *weights* are the relative sizes of its
stages, and its *inflows* are its matrix times its weights. In a map, the negative number STARVED stands for an inflow
that is 0 because the stages that feed it are empty. A `Shape` is the table of a row's sizes and offsets.
"""

import math
from typing import NamedTuple

from adaptive.compiler.backend.addresses import FAULT, OK, WORD, floats, ints, invoke, table_row
from adaptive.compiler.layout.return_values import STARVED
from adaptive.compiler.layout.row import ACTIONS, DENSITY, SHARE
from adaptive.compiler.layout.row_tables import NO_ENTRY, Shape, TypeEntry
from adaptive.compiler.translate.decorators import engine_kernel, inline
from adaptive.core.constants import ABSENT


class StageRuleArgs(NamedTuple):
    """The table of integers that the kernel `rule_by_stage` needs.

    That kernel wraps a `rule` kernel, which computes the actions of the strategies in a pack (see
    `model/rule_kernel.py`). It takes this table's address where a `rule` kernel takes the pack's address.

    rule_kernel, pack_at: the strategies' own kernel and pack.
    first_cue, shared_cue_count: the offset in the view of the cues that all stages share, and their number.
    own_cues_at: the cues that an individual has from its own stage; shape (stages, own_cue_count).
    cues_at: working memory for one stage's cues: the shared cues, and then those of that stage alone.
    choices_slot: for a resident, the offset in the view of its actions by stage. They are followed by each stage's
        share of the type. For mutants it is NO_ENTRY.
    weights_at: for a resident, the weights of its stages.
    """

    rule_kernel: int
    pack_at: int
    stages: int
    action_count: int
    first_cue: int
    shared_cue_count: int
    own_cues_at: int
    own_cue_count: int
    cues_at: int
    choices_slot: int
    weights_at: int


class StageModelArgs(NamedTuple):
    """What `residents_by_stage` and `mutants_by_stage` need.

    Those kernels take this table's address where the model's own kernels take the address of its pack.

    model_kernel, model_at: the model's own kernel and pack.
    shape_at: the `Shape`, which has the row's sizes and offsets.
    choices_slots_at: for each type, the offset in the view of its actions by stage; NO_ENTRY if it doesn't act by
        stage.
    split_view_at: working memory for the view in which types are split into their parts.
    log_scales_at, weights_at, out_at: working memory for the log scales, weights and output of `model_kernel`.
    mutant_stages, mutant_action_count: a mutant's numbers of stages and actions if it acts by stage; otherwise 0.
    """

    model_kernel: int
    model_at: int
    shape_at: int
    choices_slots_at: int
    split_view_at: int
    log_scales_at: int
    weights_at: int
    out_at: int
    mutant_stages: int
    mutant_action_count: int


@engine_kernel
def rule_by_stage(
    view_at: int, model_at: int, args_at: int, bounds_at: int, actions_at: int, count: int, first: int, stop: int
) -> int:
    """Ask the strategies in `range(first, stop)` for their actions at each stage.

    This wraps a `rule` kernel, which computes the strategies' actions from one set of cues. `count` is the number of
    strategies in the pack.

    For mutants, `actions_at` receives all the actions, in the shape (stages, actions, count). For a resident they go
    into the view, and `actions_at` receives their mean over the stages. If a strategy fails at any stage, its first
    action at `actions_at` is NaN.
    """
    args = table_row(StageRuleArgs, args_at, 0)
    is_resident = args.choices_slot != NO_ENTRY
    chosen_at = view_at + WORD * args.choices_slot if is_resident else actions_at
    chosen = floats(chosen_at)
    stride = args.action_count * count
    cues = floats(args.cues_at)
    for i in range(args.shared_cue_count):
        cues[i] = floats(view_at)[args.first_cue + i]
    for stage in range(args.stages):
        for i in range(args.own_cue_count):
            cues[args.shared_cue_count + i] = floats(args.own_cues_at)[stage * args.own_cue_count + i]
        stage_actions_at = chosen_at + WORD * stage * stride
        arguments = (args.cues_at, model_at, args.pack_at, bounds_at, stage_actions_at, count, first, stop)
        if invoke(args.rule_kernel, arguments) != OK:
            return FAULT
        # NaN in a stage's first action means a failure. Callers look only at stage 0, so copy the NaN to there.
        for j in range(first, stop):
            chosen[j] = math.nan if math.isnan(chosen[stage * stride + j]) else chosen[j]

    if is_resident:
        weights = floats(args.weights_at)
        shares = floats(chosen_at + WORD * args.stages * stride)
        total_weight = 0.0
        for stage in range(args.stages):
            total_weight += weights[stage]
        for i in range(args.action_count):
            mean = 0.0
            for stage in range(args.stages):
                shares[stage] = weights[stage] / total_weight
                mean += shares[stage] * chosen[stage * stride + i]
            floats(actions_at)[i] = mean
    return OK


@engine_kernel
def residents_by_stage(view_at: int, args_at: int, log_scales_at: int, weights_at: int, out_at: int) -> int:
    """Write the model's output for the residents, when some act by stage. This wraps the `residents` kernel.

    The output has one number for each coordinate, as `resident_output.py` describes.
    """
    args = table_row(StageModelArgs, args_at, 0)
    shape = table_row(Shape, args.shape_at, 0)
    _split_view(args, view_at)
    _split_weights(args, shape, log_scales_at, weights_at)
    arguments = (args.split_view_at, args.model_at, args.log_scales_at, args.weights_at, args.out_at)
    if invoke(args.model_kernel, arguments) != OK:
        return FAULT
    _merge_output(args, shape, log_scales_at, weights_at, out_at)
    return OK


@engine_kernel
def mutants_by_stage(
    view_at: int, args_at: int, actions_at: int, own_at: int, weights_at: int, out_at: int,
    count: int, first: int, stop: int,
) -> int:  # fmt: skip
    """Write the model's output for mutants, where they or some residents act by stage. This wraps the `mutants` kernel.

    If the mutants act by stage, the model is called once for each stage, with that stage's actions and with the
    weights of all other stages set to 0. The inflows that it gives are summed.
    """
    args = table_row(StageModelArgs, args_at, 0)
    _split_view(args, view_at)
    view_and_model = (args.split_view_at, args.model_at)
    if args.mutant_stages == 0:
        return invoke(args.model_kernel, (*view_and_model, actions_at, own_at, weights_at, out_at, count, first, stop))

    continuous = table_row(Shape, args.shape_at, 0).continuous
    weights = floats(weights_at)
    out = floats(out_at)
    part_weights = floats(args.weights_at)
    part_out = floats(args.out_at)
    for source in range(args.mutant_stages):
        for stage in range(args.mutant_stages):
            mask = 1.0 if stage == source else 0.0
            for i in range(stage * count + first, stage * count + stop):
                part_weights[i] = weights[i] * mask
        source_actions_at = actions_at + WORD * source * args.mutant_action_count * count
        arguments = (*view_and_model, source_actions_at, own_at, args.weights_at, args.out_at, count, first, stop)
        if invoke(args.model_kernel, arguments) != OK:
            return FAULT
        for stage in range(args.mutant_stages):
            for i in range(stage * count + first, stage * count + stop):
                sum_so_far = out[i] if source > 0 else 0.0
                out[i] = _add_inflow(sum_so_far, part_out[i], continuous)
    return OK


def _split_view(args: StageModelArgs, view_at: int) -> None:
    """Copy a view to `args.split_view_at`, replacing each type that acts by stage with one part for each stage.

    A part has its stage's actions, density and share. Its density in every other stage is 0.
    """
    shape = table_row(Shape, args.shape_at, 0)
    view = floats(view_at)
    split = floats(args.split_view_at)
    # All that comes before the first type's entry is copied unchanged.
    offset = table_row(TypeEntry, shape.types_at, 0).offset
    for i in range(offset):
        split[i] = view[i]
    for k in range(shape.types):
        entry = table_row(TypeEntry, shape.types_at, k)
        choices_slot = ints(args.choices_slots_at)[k]
        is_split = choices_slot != NO_ENTRY
        parts = entry.stages if is_split else 1
        split[shape.counts + entry.species] += parts - 1  # The species' number of types now counts each part.
        for part in range(parts):
            for i in range(entry.width):
                split[offset + i] = view[entry.offset + i]
            if is_split:
                # The part began as a copy of the whole type. Give it the actions of stage number `part`.
                for i in range(entry.actions):
                    split[offset + ACTIONS + i] = view[choices_slot + part * entry.actions + i]
                # The stages' densities end a type's entry, and the stages' shares of the type follow its actions by
                # stage.
                first_stage_slot = offset + entry.width - entry.stages
                first_share_slot = choices_slot + entry.stages * entry.actions
                # The part's density is its stage's. Its share of the species is the type's share times the stage's.
                split[offset + DENSITY] = split[first_stage_slot + part]
                split[offset + SHARE] *= view[first_share_slot + part]
                for stage in range(entry.stages):
                    if stage != part:
                        split[first_stage_slot + stage] *= 0.0  # Multiplying turns an overflow into NaN, not 0.
            offset += entry.width


@inline
def _split_weights(args: StageModelArgs, shape: Shape, log_scales_at: int, weights_at: int) -> None:
    """Write the log scales and weights of the split view's types into the scratch buffers of `args`.

    Each part of a type has the type's log scale and its own stage's weight. Its other stages have the weight 0. The
    weights of the model's variables, which are their present values, follow those of the last type.
    """
    weights = floats(weights_at)
    part_weights = floats(args.weights_at)
    position = 0
    offset = 0
    type_stop = 0
    for k in range(shape.types):
        entry = table_row(TypeEntry, shape.types_at, k)
        type_stop = entry.first + entry.coordinates
        is_split = ints(args.choices_slots_at)[k] != NO_ENTRY
        parts = entry.stages if is_split else 1
        for part in range(parts):
            floats(args.log_scales_at)[position] = floats(log_scales_at)[k]
            for i in range(entry.coordinates):
                mask = 0.0 if is_split and i != part else 1.0
                part_weights[offset + i] = weights[entry.first + i] * mask
            position += 1
            offset += entry.coordinates
    for i in range(shape.size - type_stop):
        part_weights[offset + i] = weights[type_stop + i]


@inline
def _merge_output(args: StageModelArgs, shape: Shape, log_scales_at: int, weights_at: int, out_at: int) -> None:
    """Sum the model's output over each type's parts, from the scratch buffer of `args` into `out_at`.

    `log_scales_at` and `weights_at` are those of the types before they were split.
    """
    part_out = floats(args.out_at)
    out = floats(out_at)
    offset = 0
    type_stop = 0
    for k in range(shape.types):
        entry = table_row(TypeEntry, shape.types_at, k)
        type_stop = entry.first + entry.coordinates
        is_present = floats(log_scales_at)[k] > ABSENT
        is_split = ints(args.choices_slots_at)[k] != NO_ENTRY
        parts = entry.stages if is_split else 1
        has_empty_stage = False
        for part in range(parts):
            has_empty_stage |= floats(weights_at)[entry.first + part] == 0
            if is_present:
                for i in range(entry.coordinates):
                    value = part_out[offset + i]
                    if is_split:
                        sum_so_far = out[entry.first + i] if part > 0 else 0.0
                        value = _add_inflow(sum_so_far, value, shape.continuous)
                    out[entry.first + i] = value
            offset += entry.coordinates
        if is_split and has_empty_stage and not shape.continuous:
            # `_add_inflow` counted STARVED as 0. The type has an empty stage, so assume that this explains any
            # inflow of 0, and mark it as STARVED again.
            for i in range(entry.first, type_stop):
                if out[i] == 0:
                    out[i] = STARVED
    for i in range(shape.size - type_stop):  # The model's variables follow the last type.
        out[type_stop + i] = part_out[offset + i]


def _add_inflow(total: float, inflow: float, continuous: int) -> float:
    """Return `total` plus the inflow from one part of a lineage, counting STARVED as 0 in a map.

    All but one of a part's stages are empty. So a part reports STARVED for stages that the other parts may well feed.
    """
    return total if inflow == STARVED and not continuous else total + inflow
