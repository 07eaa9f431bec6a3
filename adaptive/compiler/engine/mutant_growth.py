"""The growth of rare mutants in a row that a step has filled in: the engine's kernels, compiled once.

Each buffer has a row for each number and a column for each mutant. A lineage's state is its log size, its share in
each stage (if it has stages) and its carried states; with delays, the same at each delay follows. The outcome has
the growth factor or rate, and then the next values or rates of change of the rest. NaN there marks a failure.
"""

import math
from typing import NamedTuple

from adaptive.compiler.backend.addresses import OK, WORD, floats, ints, invoke, table_row
from adaptive.compiler.engine.fill_view import natural
from adaptive.compiler.layout.row_tables import SIGNED_ROLE
from adaptive.compiler.translate.decorators import engine_kernel, inline, vectorised
from adaptive.core.constants import ABSENT, HUGE, TINY


class MutantKernelArgs(NamedTuple):
    """All that the kernels need. A model's kernel is 0 if it isn't compiled; `handle` is for the Python ones.

    varying: whether the actions depend on the row. If so, `rule` finds them.
    shares, carries, ratios: how many of each a lineage has. `roles_at` holds the role of each carried state.
    mutants_at: what `mutants` is given for the model.
    own_at, spare_at: room for what the model reads as `own`, and for a view that an outlook may change.
    pulse, pulse_at: the column that marks a pulse's row, and the brief of the map that it is a step of; or 0.
    """

    choose: int
    grow: int
    regrow: int
    inputs: int
    view_width: int
    continuous: int
    actions: int
    varying: int
    plays: int
    shares: int
    carries: int
    ratios: int
    roles_at: int
    own_at: int
    spare_at: int
    model_at: int
    pack_at: int
    bounds_at: int
    rule: int
    mutants: int
    mutants_at: int
    products: int
    handle: int
    python_choose: int
    python_grow: int
    pulse: int
    pulse_at: int


def _choose(brief_at: int, row_at: int, actions_at: int, count: int, first: int, last: int) -> int:
    """Write what the strategies of mutants `first` to `last` do in this row."""
    brief = table_row(MutantKernelArgs, brief_at, 0)
    if brief.pulse_at != 0 and floats(row_at)[brief.pulse] != 0:
        brief = table_row(MutantKernelArgs, brief.pulse_at, 0)
    view_at = seen_at = row_at + WORD * brief.inputs
    if brief.plays:
        seen_at = brief.spare_at
        for i in range(brief.view_width):
            floats(seen_at)[i] = floats(view_at)[i]
    given = (seen_at, brief.model_at, brief.pack_at, brief.bounds_at, actions_at, count)
    if brief.rule != 0 and invoke(brief.rule, (*given, first, last)) == OK:
        return OK
    for j in range(first, last):
        done = brief.rule != 0 and invoke(brief.rule, (*given, j, j + 1)) == OK
        if not done and invoke(brief.python_choose, (brief.handle, view_at, actions_at, count, j)) != OK:
            floats(actions_at)[j] = math.nan
    return OK


@vectorised
def _grow(brief_at: int, row_at: int, actions_at: int, state_at: int, out_at: int, count: int) -> int:
    """Write each mutant's outcome. `state_at` is 0 if mutants have no state of their own."""
    brief = table_row(MutantKernelArgs, brief_at, 0)
    if brief.pulse_at != 0 and floats(row_at)[brief.pulse] != 0:
        return _jump(brief.pulse_at, row_at, actions_at, state_at, out_at, count)
    view_at = row_at + WORD * brief.inputs
    raw_at = out_at + WORD * count * (brief.shares > 0)
    if state_at != 0 and brief.carries + brief.ratios:
        _read_own(brief, state_at, count)
    buffers = (actions_at, brief.own_at, state_at + WORD * count, raw_at, count)
    compiled = (view_at, brief.mutants_at, *buffers)
    python = (brief.handle, view_at, *buffers)
    if brief.mutants == 0:
        invoke(brief.python_grow, (*python, 0, count, 0))
    elif invoke(brief.mutants, (*compiled, 0, count)) != OK:
        for j in range(count):
            if not math.isnan(floats(actions_at)[j]) and invoke(brief.mutants, (*compiled, j, j + 1)) != OK:
                invoke(brief.python_grow, (*python, j, j + 1, 0))
    if brief.shares and brief.continuous:
        _conclude_flow(brief, state_at, out_at, count)
    elif brief.shares:
        _conclude_map(brief, state_at, out_at, count)
    if brief.carries:
        _conclude_carried(brief, out_at, count)
    out = floats(out_at)
    actions = floats(actions_at)
    for j in range(count if brief.varying else 0):
        out[j] = math.nan if math.isnan(actions[j]) else out[j]
    return OK


def _jump(brief_at: int, row_at: int, actions_at: int, state_at: int, out_at: int, count: int) -> int:
    """At a pulse, write the outcome of a map's step, but with the log of each factor."""
    brief = table_row(MutantKernelArgs, brief_at, 0)
    out = floats(out_at)
    invoke(brief.grow, (brief_at, row_at, actions_at, state_at, out_at, count))
    for j in range(count):
        if TINY < out[j] < HUGE:
            out[j] = math.log(out[j])
        else:
            invoke(brief.regrow, (brief_at, row_at, actions_at, state_at, out_at, count, j))
    return OK


def _regrow(brief_at: int, row_at: int, actions_at: int, state_at: int, out_at: int, count: int, j: int) -> int:
    """Just after `grow` in a map, find one outcome again in numbers of any size, with the log of its factor."""
    brief = table_row(MutantKernelArgs, brief_at, 0)
    out = floats(out_at)
    view_at = row_at + WORD * brief.inputs
    raw_at = out_at + WORD * count * (brief.shares > 0)
    buffers = (actions_at, brief.own_at, state_at + WORD * count, raw_at, count)
    out[j] = math.nan
    if not math.isnan(floats(actions_at)[j]):
        invoke(brief.python_grow, (brief.handle, view_at, *buffers, j, j + 1, 1))
    if brief.shares and not math.isnan(floats(actions_at)[j]):
        state = floats(state_at)
        top = -math.inf
        inflow = 0.0
        whole = 0.0
        for i in range(count + j, (1 + brief.shares) * count, count):
            top = top if out[i] <= top else out[i]
        for i in range(count + j, (1 + brief.shares) * count, count):
            out[i] = math.exp(out[i] - top) if top != -math.inf else state[i]
            inflow = inflow + out[i]
            whole = whole + state[i]
        for i in range(count + j, (1 + brief.shares) * count, count):
            out[i] *= whole / inflow
        out[j] = top + math.log(inflow / whole)
    for i in range(1 + brief.shares, 1 + brief.shares + brief.carries):
        out[i * count + j] = max(out[i * count + j], ABSENT)
    return OK


choose = engine_kernel(_choose)
grow = engine_kernel(_grow)
regrow = engine_kernel(_regrow)


def _read_own(brief: MutantKernelArgs, state_at: int, count: int) -> None:
    state = floats(state_at)
    own = floats(brief.own_at)
    width = 1 + brief.shares + brief.carries
    for i in range(brief.carries):
        role = ints(brief.roles_at)[i]
        for j in range(count):
            own[i * count + j] = natural(role, state[(1 + brief.shares + i) * count + j], brief.continuous)
    for d in range(brief.ratios):
        for j in range(count):
            own[(brief.carries + d) * count + j] = math.exp(state[(d + 1) * width * count + j] - state[j])


def _conclude_flow(brief: MutantKernelArgs, state_at: int, out_at: int, count: int) -> None:
    """From the inflow to each stage to the lineage's growth, and the change of its shares."""
    growth = floats(out_at)
    whole = floats(brief.own_at + WORD * count * (brief.carries + brief.ratios))
    for j in range(count):
        growth[j] = whole[j] = 0.0
    for i in range(1, 1 + brief.shares):
        inflow = floats(out_at + WORD * i * count)
        share = floats(state_at + WORD * i * count)
        for j in range(count):
            growth[j] += inflow[j]
            whole[j] += share[j]
    for j in range(count):
        growth[j] /= whole[j]
    for i in range(1, 1 + brief.shares):
        inflow = floats(out_at + WORD * i * count)
        share = floats(state_at + WORD * i * count)
        for j in range(count):
            inflow[j] -= growth[j] * share[j]


@inline
def _conclude_map(brief: MutantKernelArgs, state_at: int, out_at: int, count: int) -> None:
    """The same for a map, whose shares always sum to 1. A negative inflow marks a starved stage."""
    growth = floats(out_at)
    scale = floats(brief.own_at + WORD * count * (brief.carries + brief.ratios))
    for i in range(1, 1 + brief.shares):
        inflow = floats(out_at + WORD * i * count)
        for j in range(count):
            growth[j] = (0.0 if i == 1 else growth[j]) + (0.0 if inflow[j] < 0 else inflow[j])
    for j in range(count):
        scale[j] = 1 / max(growth[j], TINY)  # A lineage whose factor is smaller is grown again.
    for i in range(1, 1 + brief.shares):
        inflow = floats(out_at + WORD * i * count)
        for j in range(count):
            inflow[j] = 0.0 if inflow[j] < 0 else inflow[j] * scale[j]


def _conclude_carried(brief: MutantKernelArgs, out_at: int, count: int) -> None:
    """From carried states' next values or changes to those of their coordinates."""
    growth = floats(out_at)
    for i in range(brief.carries):
        value = floats(out_at + WORD * (1 + brief.shares + i) * count)
        own = floats(brief.own_at + WORD * i * count)
        signed = ints(brief.roles_at)[i] == SIGNED_ROLE
        for j in range(count):
            if brief.continuous and not signed:
                value[j] /= own[j]
            elif not signed:
                value[j] = math.log(value[j]) if value[j] > TINY else math.nan
            if not abs(value[j]) < HUGE:
                growth[j] = math.nan
