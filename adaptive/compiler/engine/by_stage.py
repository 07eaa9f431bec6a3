"""Strategies that see the individual's own stage: the engine's kernels, which stand in front of the model's.

The model needn't know. A resident type whose stages act differently is shown to it as one type for each stage, and
column j of a matrix is taken from the matrix for stage j's action. `stage_interpreter.py` does the same in Python.
"""

import math
from typing import NamedTuple

from adaptive.compiler.backend.addresses import FAULT, OK, WORD, floats, ints, invoke, table_row
from adaptive.compiler.layout.return_values import STARVED
from adaptive.compiler.layout.row import ACTIONS, DENSITY, SHARE
from adaptive.compiler.layout.row_tables import NO_ENTRY, Shape, TypeEntry
from adaptive.compiler.translate.decorators import engine_kernel
from adaptive.core.constants import ABSENT


class Asking(NamedTuple):
    """How to ask a strategy for each stage's actions. This takes the place of the address of its pack.

    first_cue, cues: where the community's cues are in the view, and how many. `own` more follow them in the buffer,
        from the table at `values_at`, which has a row for each stage.
    choices: where in the view a resident's actions go, to be followed by its stages' shares; NONE for mutants.
    """

    rule: int
    pack_at: int
    first_cue: int
    cues: int
    own: int
    stages: int
    actions: int
    values_at: int
    buffer_at: int
    choices: int
    weights_at: int


class Splitting(NamedTuple):
    """How to call a model's kernel stage by stage. This takes the place of the address of the model.

    choices_at: for each type, where its stages' actions are in the view, or NONE.
    room_at: room for the split view, and then for three arrays of `length`.
    stages, actions: how many a mutant has, if it acts by stage; otherwise 0.
    """

    kernel: int
    model_at: int
    shape_at: int
    choices_at: int
    room_at: int
    view_width: int
    length: int
    stages: int
    actions: int


def _ask(
    view_at: int, model_at: int, asking_at: int, bounds_at: int, actions_at: int, count: int, first: int, last: int
) -> int:
    """As a `rule` kernel, with a set of actions for each stage. For a resident, `actions_at` gets their mean."""
    asking = table_row(Asking, asking_at, 0)
    view = floats(view_at)
    buffer = floats(asking.buffer_at)
    step = asking.actions * count
    chosen_at = actions_at if asking.choices == NO_ENTRY else view_at + WORD * asking.choices
    chosen = floats(chosen_at)
    for i in range(asking.cues):
        buffer[i] = view[asking.first_cue + i]
    for s in range(asking.stages):
        for i in range(asking.own):
            buffer[asking.cues + i] = floats(asking.values_at)[s * asking.own + i]
        given = (asking.buffer_at, model_at, asking.pack_at, bounds_at, chosen_at + WORD * s * step)
        if invoke(asking.rule, (*given, count, first, last)) != OK:
            return FAULT
        for j in range(first, last):
            chosen[j] = math.nan if math.isnan(chosen[s * step + j]) else chosen[j]
    if asking.choices != NO_ENTRY:
        weights = floats(asking.weights_at)
        shares = floats(chosen_at + WORD * asking.stages * step)
        whole = 0.0
        for s in range(asking.stages):
            whole += weights[s]
        for i in range(asking.actions):
            mean = 0.0
            for s in range(asking.stages):
                shares[s] = weights[s] / whole
                mean += shares[s] * chosen[s * step + i]
            floats(actions_at)[i] = mean
    return OK


def _split(splitting: Splitting, view_at: int) -> None:
    """Write the view in which each type that acts by stage is a type for each stage."""
    shape = table_row(Shape, splitting.shape_at, 0)
    view = floats(view_at)
    split = floats(splitting.room_at)
    at = table_row(TypeEntry, shape.types_at, 0).offset
    for i in range(at):
        split[i] = view[i]
    for k in range(shape.types):
        entry = table_row(TypeEntry, shape.types_at, k)
        choices = ints(splitting.choices_at)[k]
        for s in range(1 if choices == NO_ENTRY else entry.stages):
            for i in range(entry.width):
                split[at + i] = view[entry.offset + i]
            if choices != NO_ENTRY:
                first_stage = at + entry.width - entry.stages
                for i in range(entry.actions):
                    split[at + ACTIONS + i] = view[choices + s * entry.actions + i]
                split[at + DENSITY] = split[first_stage + s]
                split[at + SHARE] *= view[choices + entry.stages * entry.actions + s]
                for i in range(entry.stages):
                    split[first_stage + i] *= i == s
                split[shape.counts + entry.species] += s > 0
            at += entry.width


def _gather(total: float, inflow: float, continuous: int) -> float:
    """A sum of inflows, without the marks on stages that only seem starved because others are hidden."""
    return total if inflow == STARVED and not continuous else total + inflow


def _respond(view_at: int, splitting_at: int, tops_at: int, weights_at: int, out_at: int) -> int:
    """As the `residents` kernel."""
    splitting = table_row(Splitting, splitting_at, 0)
    shape = table_row(Shape, splitting.shape_at, 0)
    weights = floats(weights_at)
    out = floats(out_at)
    room_at = splitting.room_at + WORD * splitting.view_width
    stride = WORD * splitting.length
    tops = floats(room_at)
    parts = floats(room_at + stride)
    inflows = floats(room_at + 2 * stride)
    _split(splitting, view_at)
    for returning in range(2):  # Once to spread out the weights, and once to gather the results.
        piece = at = end = 0
        for k in range(shape.types):
            entry = table_row(TypeEntry, shape.types_at, k)
            whole = ints(splitting.choices_at)[k] == NO_ENTRY
            end = entry.first + entry.coordinates
            empty = False
            for s in range(1 if whole else entry.stages):
                tops[piece] = floats(tops_at)[k]
                empty = empty or weights[entry.first + s] == 0
                for i in range(entry.coordinates):
                    parts[at + i] = weights[entry.first + i] * (whole or i == s)
                    if returning and tops[piece] > ABSENT:
                        total = _gather(out[entry.first + i] if s else 0.0, inflows[at + i], shape.continuous)
                        out[entry.first + i] = inflows[at + i] if whole else total
                piece = piece + 1
                at = at + entry.coordinates
            for i in range(entry.first, end if returning and empty and not (whole or shape.continuous) else 0):
                out[i] = STARVED if out[i] == 0 else out[i]
        for i in range(shape.size - end if returning else 0):
            out[end + i] = inflows[at + i]
        given = (splitting.room_at, splitting.model_at, room_at, room_at + stride, room_at + 2 * stride)
        if not returning and invoke(splitting.kernel, given) != OK:
            return FAULT
    return OK


def _grow(
    view_at: int, splitting_at: int, actions_at: int, own_at: int, weights_at: int, out_at: int,
    count: int, first: int, last: int,
) -> int:  # fmt: skip
    """As the `mutants` kernel."""
    splitting = table_row(Splitting, splitting_at, 0)
    _split(splitting, view_at)
    seen = (splitting.room_at, splitting.model_at)
    if splitting.stages == 0:
        return invoke(splitting.kernel, (*seen, actions_at, own_at, weights_at, out_at, count, first, last))
    parts_at = splitting.room_at + WORD * splitting.view_width
    inflows_at = parts_at + WORD * splitting.length
    continuous = table_row(Shape, splitting.shape_at, 0).continuous
    weights = floats(weights_at)
    parts = floats(parts_at)
    inflows = floats(inflows_at)
    out = floats(out_at)
    for s in range(splitting.stages):
        for i in range(splitting.stages):
            for j in range(i * count + first, i * count + last):
                parts[j] = weights[j] * (i == s)
        chosen_at = actions_at + WORD * s * splitting.actions * count
        if invoke(splitting.kernel, (*seen, chosen_at, own_at, parts_at, inflows_at, count, first, last)) != OK:
            return FAULT
        for i in range(splitting.stages):
            for j in range(i * count + first, i * count + last):
                out[j] = _gather(out[j] if s else 0.0, inflows[j], continuous)
    return OK


ask = engine_kernel(_ask)
respond = engine_kernel(_respond)
grow = engine_kernel(_grow)
