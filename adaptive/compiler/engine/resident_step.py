"""One step of the residents: fill in a row's view, find the actions, call the model, and convert its output.

The user's code is run compiled, if it has been compiled. If that raises an error, it is run in Python. If a result may
have overflowed or underflowed, it is run in Python once more, with numbers of unlimited range. That run is called
*wide*.

`fill_view.py` defines a type's *log scale* and *weights*, which give its stages' densities without underflow. A `Shape`
is the table of a row's sizes and offsets. An *outlook* is the object through which a strategy, such as best reply, asks
the model what an action would cause. Densities are *chained* if a map passes them from step to step in natural units.
"""

import math
from typing import Any, NamedTuple

from adaptive.compiler.backend.addresses import FAULT, OK, WORD, floats, invoke, table_row
from adaptive.compiler.engine.fill_view import fill_simple_view, fill_view
from adaptive.compiler.engine.replay import replay
from adaptive.compiler.engine.resident_output import convert_output, needs_no_conversion, payoffs_to_rates
from adaptive.compiler.layout.row import ACTIONS, DENSITY, SHARE
from adaptive.compiler.layout.row_tables import NO_ENTRY, Coordinate, Shape, TypeEntry
from adaptive.compiler.translate.decorators import engine_kernel, inline
from adaptive.core.constants import ABSENT, UNBOUNDED_STATE

MAX_REPLY_ROUNDS = 50
"""The greatest number of rounds in which species may give best replies to each other at one state.

If the replies are still changing after that, the step fails.
"""

_REPLY_TOLERANCE = 1e-9
"""Best replies have settled when, in one round, every action changes by less than this share of its range."""

MIN_CHAINED_DENSITY = 1e-150
"""The least density that a map passes from one step to the next as it is, without going through its logarithm.

The product of two such numbers is still a normal float.
"""


class ResidentKernelArgs(NamedTuple):
    """All that a step of the residents needs, as a table of integers that `BoundResidents` makes.

    advance, run_alone: the addresses of this module's kernels. `run_alone` is 0 if that kernel doesn't apply.
    shape_at: the `Shape`, which has the row's sizes and offsets.
    model_at: the model's pack.
    restoring_at: the rate at which a game's totals are drawn back to 1.
    constants_at: the season's length, or 0; and then each type's default actions. These are a fixed strategy's own
        actions, and the middle of each range for a strategy that is yet to be asked.
    log_scales_at, shares_at, weights_at: the buffers that `fill_view` writes.
    spare_view_at: working memory for a copy of the view, in which an outlook tries out actions.
    chosen_at: working memory for one strategy's actions.
    rules_at, rule_count: a `RuleEntry` for each type whose strategy isn't fixed. Those with an outlook come last.
    max_rounds: how often the strategies may be asked at one state. It is 1 unless several species have an outlook.
    has_cues: whether the model has a method `cues`.
    cues_kernel, residents_kernel: the model's compiled kernels; 0 for one that isn't compiled.
    residents_model_at: the same as `model_at`; or the `StageModelArgs`, if a type acts by stage (see `by_stage.py`).
    handle: the first argument of `python_cues`, `python_act` and `python_residents`, which run the code in Python.
    record_at: the address of the model's `RecordTable`, or 0.
    pulse_column: the column that marks a pulse's row; 0 if the model has no pulses.
    pulse_args_at: in a flow with pulses, a second such table, for the map that describes a pulse. It replaces this
        table in a pulse's row. In any other model it is 0.
    """

    advance: int
    run_alone: int
    shape_at: int
    model_at: int
    restoring_at: int
    constants_at: int
    log_scales_at: int
    shares_at: int
    weights_at: int
    spare_view_at: int
    chosen_at: int
    rules_at: int
    rule_count: int
    max_rounds: int
    has_cues: int
    cues_kernel: int
    residents_kernel: int
    residents_model_at: int
    handle: int
    python_cues: int
    python_act: int
    python_residents: int
    record_at: int
    pulse_column: int
    pulse_args_at: int


class RuleEntry(NamedTuple):
    """How to ask one resident type's strategy for its actions.

    type: the type's position among all types.
    kernel: the strategy's compiled kernel, or 0 if it runs in Python.
    pack_at: the strategy's pack; or its `StageRuleArgs`, if it acts by stage (see `by_stage.py`).
    bounds_at: the actions' lower bounds, and then their upper bounds.
    ask_if_absent: whether the strategy is asked even while its type is absent.
    """

    type: int
    kernel: int
    pack_at: int
    bounds_at: int
    uses_outlook: int
    ask_if_absent: int


@engine_kernel
def advance(args_at: int, row_at: int, out_at: int, densities_at: int) -> int:
    """Fill in a row's view, and write the next state of a map or the rates of a flow. Return OK or FAULT.

    args_at: the `ResidentKernelArgs`.
    out_at: a buffer with a float for each coordinate; or 0, to fill in the view and do no more.
    densities_at: along a map's orbit, a buffer that passes the densities from each step to the next; otherwise 0.
    """
    args = table_row(ResidentKernelArgs, args_at, 0)
    pulse_mark = floats(row_at)[args.pulse_column] if args.pulse_column else 0.0
    if pulse_mark != 0 and args.pulse_args_at != 0:
        args_at = args.pulse_args_at
        args = table_row(ResidentKernelArgs, args_at, 0)
    shape = table_row(Shape, args.shape_at, 0)
    view_at = row_at + WORD * shape.view_start
    _prepare_view(args, shape, row_at, densities_at, pulse_mark)
    if (args.has_cues or args.rule_count) and not _find_cues_and_actions(args_at, view_at):
        return FAULT
    if out_at == 0:
        return OK

    arguments = (view_at, args.residents_model_at, args.log_scales_at, args.weights_at, out_at)
    done = args.residents_kernel != 0 and invoke(args.residents_kernel, arguments) == OK
    if not done and invoke(args.python_residents, (args.handle, view_at, out_at, 0)) != OK:
        return FAULT

    log_scales = floats(args.log_scales_at)
    weights = floats(args.weights_at)
    out = floats(out_at)
    if shape.game:
        payoffs_to_rates(shape, log_scales, floats(args.restoring_at)[0], out)
    if shape.simple and shape.continuous and needs_no_conversion(shape, log_scales, out):
        return OK
    if densities_at != 0 and _chain_densities(shape, weights, out, floats(densities_at)):
        return OK
    z = floats(row_at + WORD)
    for wide in range(2):  # First with the floats at hand. If they can't be trusted, with numbers of unlimited range.
        if wide:
            if invoke(args.python_residents, (args.handle, view_at, out_at, wide)) != OK:
                return FAULT
            if shape.game:
                payoffs_to_rates(shape, log_scales, floats(args.restoring_at)[0], out)
        if convert_output(shape, z, log_scales, weights, out, wide > 0):
            return OK
    return FAULT


@inline
def _prepare_view(args: ResidentKernelArgs, shape: Shape, row_at: int, densities_at: int, pulse_mark: float) -> None:
    """Fill in all of a row's view that needs none of the user's code: states, time, record and default actions.

    `pulse_mark` is 0 unless the row is a pulse's: see `Layout.pulse_marks`. `densities_at` is as for `advance`.
    """
    log_scales = floats(args.log_scales_at)
    weights = floats(args.weights_at)
    if shape.simple:
        fill_simple_view(shape, row_at, log_scales, weights, floats(densities_at), densities_at != 0)
    else:
        fill_view(shape, row_at, log_scales, weights, floats(args.shares_at))

    view = floats(row_at + WORD * shape.view_start)
    constants = floats(args.constants_at)
    season = constants[0]
    time_in_season = floats(row_at)[0] % season if season > 0 else 0.0
    if pulse_mark != 0:
        time_in_season = max(pulse_mark, 0.0)
    view[shape.present + shape.time] = time_in_season
    if args.record_at != 0:
        replay(args.record_at, view, time_in_season, season)
    if shape.environment_cache != NO_ENTRY:
        view[shape.environment_cache] = 0.0  # Any environment that is cached in the view is out of date.

    first_action = 1
    for k in range(shape.types):
        entry = table_row(TypeEntry, shape.types_at, k)
        for i in range(entry.actions):
            view[entry.offset + ACTIONS + i] = constants[first_action + i]
        first_action += entry.actions


def _find_cues_and_actions(args_at: int, view_at: int) -> bool:
    """Write the model's own cues and the strategies' actions into the view. True if that worked.

    It fails if the user's code fails in Python too, or if the species' best replies to each other don't settle.
    """
    args = table_row(ResidentKernelArgs, args_at, 0)
    shape = table_row(Shape, args.shape_at, 0)
    if args.has_cues:
        done = args.cues_kernel != 0 and invoke(args.cues_kernel, (view_at, args.model_at)) == OK
        if not done and invoke(args.python_cues, (args.handle, view_at)) != OK:
            return False
    view = floats(view_at)
    chosen = floats(args.chosen_at)
    for _ in range(args.max_rounds):
        largest_change = 0.0
        for r in range(args.rule_count):
            rule = table_row(RuleEntry, args.rules_at, r)
            if floats(args.log_scales_at)[rule.type] <= ABSENT and not rule.ask_if_absent:
                continue
            if not _ask_strategy(args, rule, view_at, shape.view_width):
                return False
            entry = table_row(TypeEntry, shape.types_at, rule.type)
            bounds = floats(rule.bounds_at)
            for i in range(entry.actions):
                slot = entry.offset + ACTIONS + i
                if args.max_rounds > 1:
                    action_range = bounds[entry.actions + i] - bounds[i]
                    largest_change = max(largest_change, abs(chosen[i] - view[slot]) / action_range)
                view[slot] = chosen[i]
        if largest_change < _REPLY_TOLERANCE:
            return True
    return False


@inline
def _ask_strategy(args: ResidentKernelArgs, rule: RuleEntry, view_at: int, view_width: int) -> bool:
    """Write one type's actions to `args.chosen_at`, by compiled code or else by Python. True if either worked."""
    shown_at = view_at
    if rule.uses_outlook:  # An outlook writes trial actions into the view that it is shown.
        shown_at = args.spare_view_at
        for i in range(view_width):
            floats(shown_at)[i] = floats(view_at)[i]
    arguments = (shown_at, args.model_at, rule.pack_at, rule.bounds_at, args.chosen_at, 1, 0, 1)
    if rule.kernel != 0 and invoke(rule.kernel, arguments) == OK and not math.isnan(floats(args.chosen_at)[0]):
        return True
    return invoke(args.python_act, (args.handle, rule.type, view_at, args.chosen_at)) == OK


@inline
def _chain_densities(shape: Shape, weights: Any, out: Any, densities: Any) -> bool:
    """Finish a map's step the quick way, by multiplying each density in `weights` by its factor in `out`.

    That needs a model whose states are one density for each species, all far from underflow and overflow. If so, write
    the new `densities`, put their logs in `out`, and return True. If not, set `densities` to 0, which means unknown,
    and return False.
    """
    in_range = shape.simple != 0 and shape.size == shape.types
    if in_range:
        for k in range(shape.types):
            density = weights[k] * out[k]
            in_range &= (
                (weights[k] > MIN_CHAINED_DENSITY)
                & (density > MIN_CHAINED_DENSITY)
                & (density < 1 / MIN_CHAINED_DENSITY)
            )
    for k in range(shape.types):
        if in_range:
            densities[k] = weights[k] * out[k]
            out[k] = math.log(densities[k])
        else:
            densities[k] = 0.0
    return in_range


@engine_kernel
def run_alone(args_at: int, rows_at: int, width: int, count: int, time: int, z_at: int, densities_at: int) -> int:
    """Fill up to `count` rows with the orbit of a map of one type, and return how many were filled.

    This is a fast path for a type with at most a few stages, where there are no other states, no cues of the model's
    own and no outlook, and all code is compiled. Densities pass from step to step as they are, and serve as the
    weights. The kernel stops before any step that fails, or that takes a density outside the range from
    MIN_CHAINED_DENSITY to CEILING. `advance` must take that step.

    rows_at: the rows; shape (count, width).
    time: the time of the first row.
    z_at: the log densities at the first row. They are updated to those after the last step that was taken.
    densities_at: the same densities in natural units, updated likewise. On entry, a first density of 0 means that they
        are unknown.
    """
    args = table_row(ResidentKernelArgs, args_at, 0)
    shape = table_row(Shape, args.shape_at, 0)
    entry = table_row(TypeEntry, shape.types_at, 0)
    z = floats(z_at)
    densities = floats(densities_at)
    densities_known = densities[0] > 0
    in_range = True
    for i in range(shape.size):
        if not densities_known:
            densities[i] = math.exp(z[i])
        in_range &= MIN_CHAINED_DENSITY < densities[i] < UNBOUNDED_STATE

    floats(args.log_scales_at)[0] = 0.0
    out_at = args.weights_at  # This buffer is free, since the densities are the weights.
    out = floats(out_at)
    constants = floats(args.constants_at)
    first_stage_slot = table_row(Coordinate, shape.coordinates_at, 0).slot
    filled = 0
    while filled < count and in_range:
        row_at = rows_at + WORD * width * filled
        total = _fill_lone_row(shape, entry, first_stage_slot, row_at, time + filled, constants[0], z, densities)
        view_at = row_at + WORD * shape.view_start
        actions_at = view_at + WORD * (entry.offset + ACTIONS)
        if args.rule_count:
            rule = table_row(RuleEntry, args.rules_at, 0)
            status = invoke(rule.kernel, (view_at, args.model_at, rule.pack_at, rule.bounds_at, actions_at, 1, 0, 1))
            if status != OK or math.isnan(floats(actions_at)[0]):
                break
        else:
            for i in range(entry.actions):
                floats(actions_at)[i] = constants[1 + i]
        if invoke(args.residents_kernel, (view_at, args.model_at, args.log_scales_at, densities_at, out_at)) != OK:
            break
        scale = 1.0 if entry.structured else total  # With stages `out` has the next densities, and without, a factor.
        for i in range(shape.size):
            in_range &= MIN_CHAINED_DENSITY < scale * out[i] < UNBOUNDED_STATE
        if in_range:
            for i in range(shape.size):
                densities[i] = scale * out[i]
                z[i] = math.log(densities[i])
            filled += 1
    return filled


@inline
def _fill_lone_row(
    shape: Shape, entry: TypeEntry, first_stage_slot: int, row_at: int, time: int, season: float, z: Any, densities: Any
) -> float:
    """Write all of a row but its actions, for a community of one type with these `densities`. Return their total.

    `z` has the logs of the densities. `first_stage_slot` is the offset in the view of the type's stages, if the type
    has several.
    """
    row = floats(row_at)
    view = floats(row_at + WORD * shape.view_start)
    total = densities[0]
    for i in range(shape.size):
        row[1 + i] = z[i]
        view[shape.present + i] = densities[i]
        if entry.structured:
            view[first_stage_slot + i] = densities[i]
            if i > 0:
                total += densities[i]
    view[entry.offset + DENSITY] = total
    view[shape.present + shape.total] = total
    row[0] = time
    view[shape.counts] = 1.0
    view[entry.offset + SHARE] = 1.0
    view[shape.present + shape.time] = time % season if season > 0 else 0.0
    if shape.environment_cache != NO_ENTRY:
        view[shape.environment_cache] = 0.0  # Any environment that is cached in the view is out of date.
    return total  # type: ignore[no-any-return]
