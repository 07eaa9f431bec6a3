"""The actions and growth of rare mutants, in a row whose view the residents' step has filled in.

Each buffer is a table of floats with a column for each of `count` mutants. From top to bottom, the tables hold:

actions: each action. NaN in the first marks a mutant whose strategy failed.
state: a lineage's log size; its share in each stage, if it has stages; and the coordinate of each state that it
    carries. With delays, the same numbers follow again as they were each delay ago.
out: the growth factor or rate, in which NaN marks a failure; and then the next values, or the rates of change, of the
    shares and the carried states.
own: what the model's `growth` reads as its argument `own`. That is each carried state in natural units, and then for
    each delay the ratio of the lineage's past size to its present size.

A stage's *inflow* is its entry in the product of the lineage's matrix and its shares. An *outlook* is the object
through which a strategy, such as best reply, asks the model what an action would cause. A *wide* computation uses
numbers of unlimited range.
"""

import math
from typing import NamedTuple

from adaptive.compiler.backend.addresses import OK, WORD, floats, ints, invoke, table_row
from adaptive.compiler.engine.fill_view import natural_value
from adaptive.compiler.layout.row_tables import SIGNED_ROLE
from adaptive.compiler.translate.decorators import engine_kernel, inline, vectorised
from adaptive.core.constants import ABSENT, HUGE, TINY


class MutantKernelArgs(NamedTuple):
    """All that the kernels for mutants need, as a table of integers that `BoundMutants` makes.

    choose, grow, regrow: the addresses of this module's kernels; 0 for one that these mutants don't need.
    view_start, view_width: the column of a row at which its view begins, and the view's length.
    actions_vary: whether the actions depend on the row, as they do unless the strategies are fixed.
    share_count: the number of a lineage's stages; 0 if its species has no stages.
    carried_count, roles_at: how many states a lineage carries, and whether each is positive or signed.
    ratio_count: how many ratios of past to present size a lineage has.
    own_at: working memory for the table that the model reads as `own`: the carried states, and then the ratios.
    per_mutant_at: working memory for one float for each mutant.
    spare_view_at: working memory for a copy of the view, in which an outlook tries out actions.
    model_at: the model's pack.
    rule_kernel: the strategies' compiled kernel, or 0 if they run in Python.
    pack_at: the strategies' pack; or their `StageRuleArgs`, if they act by stage (see `by_stage.py`).
    bounds_at: the actions' lower bounds, and then their upper bounds.
    mutants_kernel: the model's compiled kernel for mutants, or 0.
    mutants_model_at: the same as `model_at`; or the `StageModelArgs`, if the mutants or any resident act by stage.
    block_kernel: the model's compiled kernel for growth over BLOCK_ROWS rows at once, or 0.
    handle: the first argument of `python_choose` and `python_grow`, which run the user's code in Python.
    pulse_column: the column that marks a pulse's row; 0 if the model has no pulses.
    pulse_args_at: in a flow with pulses, a second such table, for the map that describes a pulse. It replaces this
        table in a pulse's row. In any other model it is 0.
    """

    choose: int
    grow: int
    regrow: int
    view_start: int
    view_width: int
    continuous: int
    actions_vary: int
    uses_outlook: int
    share_count: int
    carried_count: int
    roles_at: int
    ratio_count: int
    own_at: int
    per_mutant_at: int
    spare_view_at: int
    model_at: int
    rule_kernel: int
    pack_at: int
    bounds_at: int
    mutants_kernel: int
    mutants_model_at: int
    block_kernel: int
    handle: int
    python_choose: int
    python_grow: int
    pulse_column: int
    pulse_args_at: int


@engine_kernel
def choose(args_at: int, row_at: int, actions_at: int, count: int, first: int, stop: int) -> int:
    """Write the actions that the mutants in `range(first, stop)` take in a row. The status is always OK."""
    args = table_row(MutantKernelArgs, args_at, 0)
    if args.pulse_args_at != 0 and floats(row_at)[args.pulse_column] != 0:
        args = table_row(MutantKernelArgs, args.pulse_args_at, 0)
    view_at = row_at + WORD * args.view_start
    shown_at = view_at
    if args.uses_outlook:  # An outlook writes trial actions into the view that it is shown.
        shown_at = args.spare_view_at
        for i in range(args.view_width):
            floats(shown_at)[i] = floats(view_at)[i]
    arguments = (shown_at, args.model_at, args.pack_at, args.bounds_at, actions_at, count)
    if args.rule_kernel != 0 and invoke(args.rule_kernel, (*arguments, first, stop)) == OK:
        return OK
    # Take the mutants one by one, so that an error in one doesn't affect the others.
    for j in range(first, stop):
        done = args.rule_kernel != 0 and invoke(args.rule_kernel, (*arguments, j, j + 1)) == OK
        if not done and invoke(args.python_choose, (args.handle, view_at, actions_at, count, j)) != OK:
            floats(actions_at)[j] = math.nan
    return OK


@engine_kernel
@vectorised
def grow(args_at: int, row_at: int, actions_at: int, state_at: int, out_at: int, count: int) -> int:
    """Write each mutant's growth in a row, and the change of its state. The status is always OK.

    `state_at` is 0 if the mutants have no state of their own. In a pulse's row, the growth is the log of a factor.
    """
    args = table_row(MutantKernelArgs, args_at, 0)
    if args.pulse_args_at != 0 and floats(row_at)[args.pulse_column] != 0:
        return _grow_at_pulse(args.pulse_args_at, row_at, actions_at, state_at, out_at, count)
    if state_at != 0 and args.carried_count + args.ratio_count > 0:
        _fill_own(args, state_at, count)

    view_at = row_at + WORD * args.view_start
    buffers = _model_buffers(args, actions_at, state_at, out_at, count)
    compiled_arguments = (view_at, args.mutants_model_at, *buffers)
    python_arguments = (args.handle, view_at, *buffers)
    actions = floats(actions_at)
    wide = 0
    if args.mutants_kernel == 0:
        invoke(args.python_grow, (*python_arguments, 0, count, wide))
    elif invoke(args.mutants_kernel, (*compiled_arguments, 0, count)) != OK:
        # Take the mutants one by one, so that an error in one doesn't affect the others.
        for j in range(count):
            if not math.isnan(actions[j]) and invoke(args.mutants_kernel, (*compiled_arguments, j, j + 1)) != OK:
                invoke(args.python_grow, (*python_arguments, j, j + 1, wide))

    if args.share_count and args.continuous:
        _convert_flow_inflows(args, state_at, out_at, count)
    elif args.share_count:
        _convert_map_inflows(args, out_at, count)
    if args.carried_count:
        _convert_carried_states(args, out_at, count)
    if args.actions_vary:
        growth = floats(out_at)
        for j in range(count):
            growth[j] = math.nan if math.isnan(actions[j]) else growth[j]
    return OK


@engine_kernel
def regrow(args_at: int, row_at: int, actions_at: int, state_at: int, out_at: int, count: int, j: int) -> int:
    """Recompute mutant `j`'s column of `out` with numbers of unlimited range. Its growth factor is written as a log.

    This is for a map's factor that may have overflowed or underflowed. It must directly follow `grow`, whose table of
    `own` it uses. The status is always OK.
    """
    args = table_row(MutantKernelArgs, args_at, 0)
    out = floats(out_at)
    out[j] = math.nan
    if not math.isnan(floats(actions_at)[j]):
        view_at = row_at + WORD * args.view_start
        buffers = _model_buffers(args, actions_at, state_at, out_at, count)
        wide = 1
        invoke(args.python_grow, (args.handle, view_at, *buffers, j, j + 1, wide))
        if args.share_count:
            _convert_log_inflows(args, state_at, out_at, count, j)
    first_carried = 1 + args.share_count
    for i in range(first_carried, first_carried + args.carried_count):
        out[i * count + j] = max(out[i * count + j], ABSENT)
    return OK


def _model_buffers(args: MutantKernelArgs, actions_at: int, state_at: int, out_at: int, count: int) -> tuple[int, ...]:
    """Return the arguments of the model's `mutants` kernel that follow the view and the model: four tables and `count`.

    The tables are the actions, `own`, the shares, and the output. With stages, the model writes each stage's inflow and
    no growth. Its output then starts at the second row of `out`, which leaves the first for the growth.
    """
    shares_at = state_at + WORD * count
    model_out_at = out_at + WORD * count if args.share_count else out_at
    return actions_at, args.own_at, shares_at, model_out_at, count


def _grow_at_pulse(pulse_args_at: int, row_at: int, actions_at: int, state_at: int, out_at: int, count: int) -> int:
    """Grow the mutants by one step of a pulse's map, and replace each growth factor by its logarithm."""
    args = table_row(MutantKernelArgs, pulse_args_at, 0)
    arguments = (pulse_args_at, row_at, actions_at, state_at, out_at, count)
    invoke(args.grow, arguments)
    growth = floats(out_at)
    for j in range(count):
        if TINY < growth[j] < HUGE:
            growth[j] = math.log(growth[j])
        else:
            invoke(args.regrow, (*arguments, j))
    return OK


def _fill_own(args: MutantKernelArgs, state_at: int, count: int) -> None:
    """Write the table that the model reads as `own`: each mutant's carried states and past-to-present size ratios."""
    state = floats(state_at)
    own = floats(args.own_at)
    first_carried = 1 + args.share_count
    for i in range(args.carried_count):
        role = ints(args.roles_at)[i]
        for j in range(count):
            own[i * count + j] = natural_value(role, state[(first_carried + i) * count + j], args.continuous)
    state_length = first_carried + args.carried_count
    for delay in range(args.ratio_count):
        for j in range(count):
            past_log_size = state[(delay + 1) * state_length * count + j]
            own[(args.carried_count + delay) * count + j] = math.exp(past_log_size - state[j])


def _convert_flow_inflows(args: MutantKernelArgs, state_at: int, out_at: int, count: int) -> None:
    """Turn each stage's net inflow in a flow into the lineage's growth rate and the rates of change of its shares."""
    growth = floats(out_at)
    total_share = floats(args.per_mutant_at)
    for j in range(count):
        growth[j] = 0.0
        total_share[j] = 0.0
    for i in range(1, 1 + args.share_count):
        inflow = floats(out_at + WORD * i * count)
        share = floats(state_at + WORD * i * count)
        for j in range(count):
            growth[j] += inflow[j]
            total_share[j] += share[j]
    for j in range(count):
        growth[j] /= total_share[j]
    for i in range(1, 1 + args.share_count):
        inflow = floats(out_at + WORD * i * count)
        share = floats(state_at + WORD * i * count)
        for j in range(count):
            inflow[j] -= growth[j] * share[j]


@inline
def _convert_map_inflows(args: MutantKernelArgs, out_at: int, count: int) -> None:
    """Turn each stage's inflow in a map into the lineage's growth factor and its next shares.

    A map's shares sum to 1, so the factor is the sum of the inflows. A negative inflow counts as 0: it is STARVED, the
    number that the model's kernel writes for a stage that only empty stages feed.
    """
    growth = floats(out_at)
    for i in range(1, 1 + args.share_count):
        inflow = floats(out_at + WORD * i * count)
        for j in range(count):
            sum_so_far = 0.0 if i == 1 else growth[j]
            growth[j] = sum_so_far + (0.0 if inflow[j] < 0 else inflow[j])
    inverse_growth = floats(args.per_mutant_at)
    for j in range(count):
        inverse_growth[j] = 1 / max(growth[j], TINY)  # A smaller factor is found again by `regrow`.
    for i in range(1, 1 + args.share_count):
        inflow = floats(out_at + WORD * i * count)
        for j in range(count):
            inflow[j] = 0.0 if inflow[j] < 0 else inflow[j] * inverse_growth[j]


@inline
def _convert_log_inflows(args: MutantKernelArgs, state_at: int, out_at: int, count: int, j: int) -> None:
    """Turn the logs of mutant `j`'s inflows in a map into the log of its growth factor, and its next shares.

    A lineage with no inflow at all keeps the shares that it had, and its log factor is -inf.
    """
    state = floats(state_at)
    out = floats(out_at)
    first_share = count + j
    stop = (1 + args.share_count) * count
    largest = -math.inf
    for i in range(first_share, stop, count):
        if not out[i] <= largest:  # Unlike `max`, this doesn't pass over NaN.
            largest = out[i]
    total_inflow = 0.0
    total_share = 0.0
    for i in range(first_share, stop, count):
        out[i] = math.exp(out[i] - largest) if largest != -math.inf else state[i]
        total_inflow += out[i]
        total_share += state[i]
    for i in range(first_share, stop, count):
        out[i] *= total_share / total_inflow
    out[j] = largest + math.log(total_inflow / total_share)


def _convert_carried_states(args: MutantKernelArgs, out_at: int, count: int) -> None:
    """Turn the carried states' next values, or rates of change, into the next values or rates of their coordinates.

    A coordinate is the state's logarithm, unless the state may be negative. A mutant for which a result is not finite
    gets NaN as its growth.
    """
    growth = floats(out_at)
    for i in range(args.carried_count):
        change = floats(out_at + WORD * (1 + args.share_count + i) * count)
        present_value = floats(args.own_at + WORD * i * count)
        is_logged = ints(args.roles_at)[i] != SIGNED_ROLE
        for j in range(count):
            if is_logged and args.continuous:
                change[j] /= present_value[j]
            elif is_logged:
                change[j] = math.log(change[j]) if change[j] > TINY else math.nan
            if not abs(change[j]) < HUGE:
                growth[j] = math.nan
