"""The kernel that asks strategies for their actions. See `kernel_parts.py` for how kernels are built.

It is compiled apart from the model's kernels, so that a new strategy doesn't compile the model again.

An *outlook* is the object through which a strategy, such as best reply, asks the model what an action would cause.
"""

import math
from typing import Any

from adaptive.compiler.backend.addresses import OK, address, floats, intrinsic_of
from adaptive.compiler.backend.struct_types import function_from_source
from adaptive.compiler.layout.fields import struct_of_floats
from adaptive.compiler.layout.fields_compiled import compiled_reader
from adaptive.compiler.layout.objects import Method, object_loader, object_maker
from adaptive.compiler.layout.parameter_pack import Form
from adaptive.compiler.layout.return_values import scalar_slots, storer
from adaptive.compiler.layout.row import ACTIONS
from adaptive.compiler.model.kernel_parts import (
    KernelParts,
    action_reader,
    growth_caller,
    inlined,
    standalone,
    tuple_source,
)
from adaptive.compiler.translate.linker import link

BOUND_TOLERANCE = 1e-12
"""How far an action may lie past a bound, as a share of its range. This allows for rounding, and no more."""

_ARGUMENT_SOURCES = {
    "cue": "cues.{name}",
    "trait": "strategy.{name}",
    "cues": "cues",
    "model": "model",
    "outlook": "make_outlook(view_at, model, bounds)",
}
"""The source code of the value for a strategy's argument, by the argument's role."""

_address = intrinsic_of(address)
_floats = intrinsic_of(floats)


def rule_kernel(
    parts: KernelParts, species: int, form: Form, roles: tuple[tuple[str, str], ...], by_stage: bool
) -> Any:
    """Return the kernel that writes the actions of the strategies in `range(first, stop)`, out of `count` in a pack.

    The actions have the shape (actions, count). A strategy's first action is set to NaN if any is out of bounds.
    `bounds_at` has the lower bounds and then the upper. A strategy with an outlook changes the view that it is given.

    form: the form that the strategies share.
    roles: the name of each of their arguments, with its role as `Interpreter.roles` gives it.
    by_stage: whether they see the individual's own stage. The kernel is then given one stage's cues as its view.
    """
    species_spec = parts.spec.species[species]
    action_count = len(species_spec.actions)
    load_model = parts.load_model
    load_strategy = object_loader(form, parts.mode)
    read_cues = compiled_reader(parts.view.stage_cues(species_spec) if by_stage else parts.view.cues)
    read_bounds = compiled_reader(struct_of_floats("bounds", tuple(f"bound{i}" for i in range(2 * action_count)), 0))
    store_actions = storer(scalar_slots(species_spec.actions))
    call_strategy = _strategy_caller(parts, species, form, dict(roles))

    def rule(
        view_at: int, model_at: int, pack_at: int, bounds_at: int, actions_at: int, count: int, first: int, stop: int
    ) -> int:
        model = load_model(model_at, 0, 1)
        cues = read_cues(view_at, 0, 1)
        bounds = read_bounds(bounds_at, 0, 1)
        actions = _floats(actions_at)
        for j in range(first, stop):
            strategy = load_strategy(pack_at, j, count)
            store_actions(call_strategy(strategy, cues, model, view_at, bounds), actions_at, j, count)
            in_bounds = True
            for i in range(action_count):
                low = bounds[i]
                high = bounds[action_count + i]
                slack = BOUND_TOLERANCE * (high - low)
                value = actions[i * count + j]
                in_bounds &= (value >= low - slack) & (value <= high + slack)
            actions[j] = actions[j] if in_bounds else math.nan
        return OK

    return standalone(rule)


def _strategy_caller(parts: KernelParts, species: int, form: Form, roles: dict[str, str]) -> Any:
    """Return a compiled function `(strategy, cues, model, view_at, bounds)` that gives a strategy's actions.

    A strategy's arguments are chosen by name, so the call is generated as source code.
    """
    scope = {}
    if "outlook" in roles.values():
        scope["make_outlook"] = _outlook_maker(parts, species)
    if isinstance(form.code, type):
        callee = "strategy.act"
    else:
        callee = "function"
        scope["function"] = link(form.code, parts.mode)
    arguments = ", ".join(f"{name}={_ARGUMENT_SOURCES[role].format(name=name)}" for name, role in roles.items())
    source = f"def f(strategy, cues, model, view_at, bounds): return {callee}({arguments})"
    return inlined(function_from_source(source, **scope))


def _outlook_maker(parts: KernelParts, species: int) -> Any:
    """Return a compiled function `(view_at, model, bounds)` that makes the compiled form of an `Outlook`."""
    species_spec = parts.spec.species[species]
    action_count = len(species_spec.actions)
    environment_in = parts.fresh_environment(inline=False)
    growth = growth_caller(species_spec)
    read_action = action_reader(species_spec)
    read_own = parts.own_reader(species_spec)
    types = parts.view.types_by_species[species]
    first_action_slot = types.start + ACTIONS
    type_count_slots = types.counts
    type_widths = types.widths

    @standalone
    def environment_method(outlook: Any, actions: Any) -> Any:
        """Give all types of the species these actions in the outlook's view, and return the environment there."""
        view = _floats(outlook.view_at)
        start = first_action_slot
        for earlier in range(species):
            start += int(view[type_count_slots[earlier]]) * type_widths[earlier]
        for k in range(int(view[type_count_slots[species]])):
            for i in range(action_count):
                view[start + k * type_widths[species] + i] = actions[i]
        return environment_in(outlook.model, outlook.view_at)

    @inlined
    def growth_method(outlook: Any, actions: Any, environment: Any) -> float:
        action = read_action(_address(actions), 0, 1)
        return float(growth(outlook.model, action, environment, read_own(outlook.view_at, 0, 0)))

    methods = {
        "environment": Method(environment_method.py_func, lambda: environment_method, True),
        "growth": Method(growth_method.py_func, lambda: growth_method, True),
    }
    make = object_maker(("view_at", "model", "low", "high"), methods)
    low = tuple_source([f"bounds[{i}]" for i in range(action_count)])
    high = tuple_source([f"bounds[{action_count + i}]" for i in range(action_count)])
    source = f"def f(view_at, model, bounds): return make((view_at, model, {low}, {high}))"
    return inlined(function_from_source(source, make=make))
