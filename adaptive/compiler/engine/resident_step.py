"""One step of the residents: the engine's kernel that fills in a row, calls the model, and goes back to logarithms.

Compiled code is tried first, where there is some. Python takes over if it raises an error, and numbers of
unlimited range if a result can't be trusted.
"""

import math
from typing import Any, NamedTuple

from adaptive.compiler.backend.addresses import FAULT, OK, WORD, floats, invoke, table_row
from adaptive.compiler.engine.fill_view import fill_simple_view, fill_view, replay
from adaptive.compiler.layout.return_values import STARVED
from adaptive.compiler.layout.row import ACTIONS, DENSITY, SHARE
from adaptive.compiler.layout.row_tables import DENSITY_ROLE, NO_ENTRY, SIGNED_ROLE, Coordinate, Shape, TypeEntry
from adaptive.compiler.translate.decorators import engine_kernel, inline
from adaptive.core.constants import ABSENT, CEILING, HUGE, TINY
from adaptive.core.model.game import RESTORING

SWEEPS = 50
"""How often species may reply to each other before their replies count as unsettled."""

SETTLED = 1e-9
"""Replies have settled when none moves by more than this share of its range."""

CHAINABLE = 1e-150
"""A density between this and its inverse may be carried from step to step as it is."""


class ResidentKernelArgs(NamedTuple):
    """All that a step needs. A kernel's address is 0 if it isn't compiled; `handle` is for the Python ones.

    run_alone: 0 unless that kernel applies.
    numbers_at: the season's length, and then each type's fixed or provisional actions.
    room_at: room for `tops`, `shares`, `weights` and a spare view.
    residents_at: what `residents` is given for the model.
    rules_at: a `Rule` for each type that has to be asked; those that take an outlook come last.
    replay_at: the model's record, or 0.
    pulse, pulse_at: the column that marks a pulse's row, or 0; and in a flow, the plan that takes over in such a row.
    """

    advance: int
    run_alone: int
    shape_at: int
    model_at: int
    numbers_at: int
    room_at: int
    rules_at: int
    rules: int
    sweeps: int
    has_cues: int
    cues: int
    residents: int
    residents_at: int
    handle: int
    python_cues: int
    python_act: int
    python_residents: int
    replay_at: int
    pulse: int
    pulse_at: int


class Rule(NamedTuple):
    """A type's strategy. `bounds_at` holds its actions' lower bounds, and then the upper.

    always: it is asked even when its type is absent. Nothing else fills in the view for one that acts by stage.
    """

    type: int
    kernel: int
    pack_at: int
    bounds_at: int
    plays: int
    always: int


def _advance(plan_at: int, row_at: int, out_at: int, densities_at: int) -> int:
    """Fill in a row. Unless `out_at` is 0, write there the next state of a map, or a flow's rate of change.

    A map may be given `densities_at`, which then passes the densities from each step to the next.
    """
    plan = table_row(ResidentKernelArgs, plan_at, 0)
    mark = floats(row_at)[plan.pulse] if plan.pulse else 0.0
    if mark != 0 and plan.pulse_at != 0:
        plan_at = plan.pulse_at
        plan = table_row(ResidentKernelArgs, plan_at, 0)
    shape = table_row(Shape, plan.shape_at, 0)
    tops_at = plan.room_at
    weights_at = plan.room_at + 2 * WORD * shape.types
    view_at = row_at + WORD * shape.inputs
    view = floats(view_at)
    numbers = floats(plan.numbers_at)
    tops = floats(tops_at)
    weights = floats(weights_at)
    if shape.simple:
        fill_simple_view(shape, row_at, tops, weights, floats(densities_at), densities_at != 0)
    else:
        fill_view(shape, row_at, tops, weights, floats(tops_at + WORD * shape.types))
    view[shape.present + shape.time] = floats(row_at)[0] % numbers[0] if numbers[0] > 0 else 0.0
    if mark != 0:
        view[shape.present + shape.time] = max(mark, 0.0)
    if plan.replay_at != 0:
        replay(plan.replay_at, view, view[shape.present + shape.time], numbers[0])
    if shape.kept != NO_ENTRY:
        view[shape.kept] = 0.0
    taken = 1
    for k in range(shape.types):
        entry = table_row(TypeEntry, shape.types_at, k)
        for i in range(entry.actions):
            view[entry.offset + ACTIONS + i] = numbers[taken + i]
        taken += entry.actions
    if (plan.has_cues or plan.rules) and not _decide(plan_at, view_at):
        return FAULT
    if out_at == 0:
        return OK
    given = (view_at, plan.residents_at, tops_at, weights_at, out_at)
    done = plan.residents != 0 and invoke(plan.residents, given) == OK
    if not done and invoke(plan.python_residents, (plan.handle, view_at, out_at, 0)) != OK:
        return FAULT
    z = floats(row_at + WORD)
    out = floats(out_at)
    if shape.game:
        _replicate(shape, tops, out)
    if shape.simple and shape.continuous and _are_rates(shape, tops, out):
        return OK
    if densities_at != 0 and _chain(shape, weights, out, floats(densities_at)):
        return OK
    for wide in range(2):
        if wide and invoke(plan.python_residents, (plan.handle, view_at, out_at, wide)) != OK:
            break
        if wide and shape.game:
            _replicate(shape, tops, out)
        if _conclude(shape, z, tops, weights, out, wide > 0):
            return OK
    return FAULT


def _run_alone(plan_at: int, rows_at: int, width: int, count: int, time: int, z_at: int, densities_at: int) -> int:
    """Fill rows with a map's orbit for as long as nothing unusual happens, and return how many it filled.

    It is for one type with named stages and nothing else, with all code compiled, no cues of the model's own and no
    outlook. The densities pass from step to step as they are, and are their own weights.
    """
    plan = table_row(ResidentKernelArgs, plan_at, 0)
    shape = table_row(Shape, plan.shape_at, 0)
    numbers = floats(plan.numbers_at)
    z = floats(z_at)
    room = plan.room_at
    entry = table_row(TypeEntry, shape.types_at, 0)
    out_at = room + WORD
    densities = floats(densities_at)
    first_stage = table_row(Coordinate, shape.coordinates_at, 0).slot
    known = densities[0] > 0
    ordinary = True
    for i in range(shape.size):
        densities[i] = densities[i] if known else math.exp(z[i])
        ordinary &= CHAINABLE < densities[i] < CEILING
    floats(room)[0] = 0.0
    done = 0
    while done < count and ordinary:
        row_at = rows_at + WORD * width * done
        row = floats(row_at)
        view_at = row_at + WORD * shape.inputs
        total = densities[0]
        view = floats(view_at)
        actions_at = view_at + WORD * (entry.offset + ACTIONS)
        for i in range(shape.size):
            row[1 + i] = z[i]
            view[shape.present + i] = densities[i]
            if entry.structured:
                view[first_stage + i] = densities[i]
                total = total + densities[i] * (i > 0)
        view[shape.present + shape.total] = view[entry.offset + DENSITY] = total
        row[0] = time + done
        view[shape.counts] = 1.0
        view[entry.offset + SHARE] = 1.0
        view[shape.present + shape.time] = (time + done) % numbers[0] if numbers[0] > 0 else 0.0
        if shape.kept != NO_ENTRY:
            view[shape.kept] = 0.0
        if plan.rules:
            rule = table_row(Rule, plan.rules_at, 0)
            status = invoke(rule.kernel, (view_at, plan.model_at, rule.pack_at, rule.bounds_at, actions_at, 1, 0, 1))
            if status != OK or math.isnan(floats(actions_at)[0]):
                break
        else:
            for i in range(entry.actions):
                floats(actions_at)[i] = numbers[1 + i]
        if invoke(plan.residents, (view_at, plan.model_at, room, densities_at, out_at)) != OK:
            break
        after = floats(out_at)
        scale = 1.0 if entry.structured else total
        for i in range(shape.size):
            ordinary &= CHAINABLE < scale * after[i] < CEILING
        if ordinary:
            for i in range(shape.size):
                densities[i] = scale * after[i]
                z[i] = math.log(densities[i])
            done += 1
    return done


advance = engine_kernel(_advance)
run_alone = engine_kernel(_run_alone)


def _decide(plan_at: int, view_at: int) -> bool:
    """Fill in the cues and the actions, and say whether that worked."""
    plan = table_row(ResidentKernelArgs, plan_at, 0)
    shape = table_row(Shape, plan.shape_at, 0)
    if plan.has_cues:
        done = plan.cues != 0 and invoke(plan.cues, (view_at, plan.model_at)) == OK
        if not done and invoke(plan.python_cues, (plan.handle, view_at)) != OK:
            return False
    view = floats(view_at)
    spare_at = plan.room_at + WORD * (2 * shape.types + shape.size)
    spare = floats(spare_at)
    for _ in range(plan.sweeps):
        moved = 0.0
        for r in range(plan.rules):
            rule = table_row(Rule, plan.rules_at, r)
            entry = table_row(TypeEntry, shape.types_at, rule.type)
            bounds = floats(rule.bounds_at)
            if floats(plan.room_at)[rule.type] <= ABSENT and not rule.always:
                continue
            for i in range(shape.view_width if rule.plays else 0):
                spare[i] = view[i]
            chosen_at = spare_at + WORD * shape.view_width
            seen_at = spare_at if rule.plays else view_at
            arguments = (seen_at, plan.model_at, rule.pack_at, rule.bounds_at, chosen_at, 1, 0, 1)
            done = rule.kernel != 0 and invoke(rule.kernel, arguments) == OK and not math.isnan(floats(chosen_at)[0])
            if not done and invoke(plan.python_act, (plan.handle, rule.type, view_at, chosen_at)) != OK:
                return False
            for i in range(entry.actions):
                slot = entry.offset + ACTIONS + i
                value = floats(chosen_at)[i]
                if plan.sweeps > 1:
                    moved = max(moved, abs(value - view[slot]) / (bounds[entry.actions + i] - bounds[i]))
                view[slot] = value
        if moved < SETTLED:
            return True
    return False


def _replicate(shape: Shape, tops: Any, out: Any) -> None:
    """Turn a game's payoffs into the replicator equation's rates, which also hold each species' total at 1."""
    first = 0
    while first < shape.types:
        last = first + table_row(TypeEntry, shape.types_at, first).kin
        top = ABSENT
        total = 0.0
        earned = 0.0
        for k in range(first, last):
            top = max(top, tops[k])
        for k in range(first, last):
            if tops[k] > ABSENT:
                weight = math.exp(tops[k] - top)
                total = total + weight
                earned = earned + weight * out[table_row(TypeEntry, shape.types_at, k).first]
        for k in range(first, last if top > ABSENT else first):
            i = table_row(TypeEntry, shape.types_at, k).first
            out[i] = (out[i] - earned / total) - RESTORING * (top + math.log(total))
        first = last


@inline
def _are_rates(shape: Shape, tops: Any, out: Any) -> bool:
    """Whether a simple flow's output is ready as it is: all densities, all present and all finite."""
    ready = shape.size == shape.types
    for k in range(shape.types):
        ready &= (tops[k] > ABSENT) & (abs(out[k]) < HUGE)
    return ready


@inline
def _chain(shape: Shape, weights: Any, out: Any, densities: Any) -> bool:
    """Conclude a simple map of densities alone, if all stay of ordinary size. Otherwise leave `out` as it is."""
    ordinary = shape.simple != 0 and shape.size == shape.types
    for k in range(shape.types if ordinary else 0):
        density = weights[k] * out[k]
        ordinary &= (weights[k] > CHAINABLE) & (density > CHAINABLE) & (density < 1 / CHAINABLE)
    for k in range(shape.types):
        densities[k] = weights[k] * out[k] if ordinary else 0.0
        if ordinary:
            out[k] = math.log(densities[k])
    return ordinary


def _conclude(shape: Shape, z: Any, tops: Any, weights: Any, out: Any, wide: bool) -> bool:
    """Turn what the model wrote in `out` into coordinates or their rates, and say whether they can be trusted.

    If `wide`, a map wrote logarithms.
    """
    trusted = True
    for i in range(shape.size):
        where = table_row(Coordinate, shape.coordinates_at, i)
        value = out[i]
        if where.type >= 0 and tops[where.type] <= ABSENT:
            out[i] = 0.0 if shape.continuous else z[i]
        elif shape.continuous or where.role == SIGNED_ROLE:
            if where.role != SIGNED_ROLE and z[i] <= ABSENT:
                value = 0.0
            elif where.role != SIGNED_ROLE and not (shape.simple and where.role == DENSITY_ROLE):
                value /= weights[i]
            out[i] = value
            trusted &= abs(value) < HUGE
        else:
            base = tops[where.type] if where.role == DENSITY_ROLE else 0.0
            if wide or TINY < value < HUGE:
                out[i] = max(base + (value if wide else math.log(value)), ABSENT)
            else:
                out[i] = ABSENT
                trusted &= _is_empty(shape, where, z[i], value)
    for k in range(0 if shape.continuous or shape.simple or wide else shape.types):
        entry = table_row(TypeEntry, shape.types_at, k)
        top = ABSENT
        for i in range(entry.first, entry.first + entry.stages):
            top = max(top, out[i])
        trusted &= top > ABSENT or tops[k] <= ABSENT
    return trusted


def _is_empty(shape: Shape, where: Coordinate, z: float, value: float) -> bool:
    """Whether a value of a map that has no logarithm means that its coordinate is empty, and not an underflow."""
    if where.role == DENSITY_ROLE:
        entry = table_row(TypeEntry, shape.types_at, where.type)
        if (entry.structured and value == STARVED) or (entry.many_stages and 0 <= value <= TINY):
            return True
    return value == 0 and z <= ABSENT
