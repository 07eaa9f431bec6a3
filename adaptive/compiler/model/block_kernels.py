"""A map's fast paths: kernels that take many steps in one call, so that their numbers can stay in registers.

They write NaN for anything unusual, and the caller then takes those steps by the general path. They are for lineages
that carry no states, so the argument `own` of the model's `growth`, which would hold those states, is only a
placeholder. See `kernel_parts.py` for how kernels are built.
"""

import math
from typing import Any, NamedTuple

from adaptive.compiler.backend.addresses import MIN_AND_MAX, OK, floats, intrinsic_of, invoke, table_row
from adaptive.compiler.backend.struct_types import function_from_source
from adaptive.compiler.engine.mutant_growth import MutantKernelArgs
from adaptive.compiler.layout.fields import Group, Number
from adaptive.compiler.layout.fields_compiled import compiled_reader
from adaptive.compiler.layout.return_values import projector, scalar_slots, storer
from adaptive.compiler.layout.row import ACTIONS, DENSITY, SHARE
from adaptive.compiler.model.kernel_parts import (
    KernelParts,
    action_reader,
    growth_caller,
    inlined,
    standalone,
    tuple_source,
)

BLOCK_ROWS = 8
"""The number of consecutive rows, called a block, over which a mutant grows in one call.

The kernels are written out as two halves of four rows, so this number can't be changed.
"""

MAX_UNROLLED_STAGES = 6
"""The greatest number of stages for which the `projections` kernel is used. Its code spells out each matrix entry."""

_MIN_SAFE_FACTOR = 1e-37
"""If each of a block's growth factors is above this, their product exceeds 1e-296, and so can't underflow."""

_floats = intrinsic_of(floats)
_invoke = intrinsic_of(invoke)
_table_row = intrinsic_of(table_row)
_min = MIN_AND_MAX["min"]


def products_kernel(parts: KernelParts, species: int, actions_vary: bool) -> Any:
    """Return the kernel that writes each mutant's product of growth factors over a block, in a species without stages.

    The product is NaN if a factor is too small to trust, or if the mutant's strategy failed. The views lie `row_stride`
    bytes apart. The actions have the shape (BLOCK_ROWS, actions, count) if `actions_vary`, and otherwise (actions,
    count).
    """
    species_spec = parts.spec.species[species]
    load_model = parts.load_model
    growth = growth_caller(species_spec)
    read_action = action_reader(species_spec)
    read_own = parts.own_reader(species_spec)
    four_environments = _four_environments(parts)
    actions_per_row = len(species_spec.actions) if actions_vary else 0

    @inlined
    def factor(model: Any, environment: Any, actions_at: int, column: int, count: int) -> float:
        action = read_action(actions_at, column, count)
        value = float(growth(model, action, environment, read_own(actions_at, 0, 0)))
        return math.nan if actions_vary and math.isnan(action[0]) else value

    @inlined
    def four_factors(model: Any, environments: Any, actions_at: int, column: int, count: int) -> tuple[float, bool]:
        """Return the product of a mutant's factors in four rows, and whether each is large enough to trust."""
        stride = actions_per_row * count
        a = factor(model, environments[0], actions_at, column, count)
        b = factor(model, environments[1], actions_at, column + stride, count)
        c = factor(model, environments[2], actions_at, column + 2 * stride, count)
        d = factor(model, environments[3], actions_at, column + 3 * stride, count)
        safe = (a > _MIN_SAFE_FACTOR) & (b > _MIN_SAFE_FACTOR) & (c > _MIN_SAFE_FACTOR) & (d > _MIN_SAFE_FACTOR)
        return (a * b) * (c * d), safe

    def products(view_at: int, row_stride: int, model_at: int, actions_at: int, out_at: int, count: int) -> int:
        model = load_model(model_at, 0, 1)
        out = _floats(out_at)
        early = four_environments(model, view_at, row_stride)
        late = four_environments(model, view_at + 4 * row_stride, row_stride)
        late_actions = 4 * actions_per_row * count
        for j in range(count):
            early_product, early_safe = four_factors(model, early, actions_at, j, count)
            late_product, late_safe = four_factors(model, late, actions_at, j + late_actions, count)
            out[j] = early_product * late_product if early_safe & late_safe else math.nan
        return OK

    return standalone(products)


def projections_kernel(parts: KernelParts, species: int, actions_vary: bool) -> Any:
    """Return the kernel that projects each mutant's stages through the matrices of BLOCK_ROWS rows.

    The kernel reads the mutants' shares from the table of their states. In the first row of its output it writes each
    mutant's growth factor over the block, or NaN if that can't be trusted. The other rows get the new shares. Views and
    actions are as for `products_kernel`.
    """
    species_spec = parts.spec.species[species]
    load_model = parts.load_model
    four_environments = _four_environments(parts)
    project_four = _four_projections(parts, species, actions_vary)
    actions_per_row = len(species_spec.actions) if actions_vary else 0
    stages = range(species_spec.size)
    read_shares = compiled_reader(Group(tuple(Number(1 + i) for i in stages)))  # They follow the lineage's log size.
    store_shares = storer(scalar_slots(tuple(f"share{i}" for i in stages)))
    scaled_entries = tuple_source([f"vector[{i}] * factor" for i in stages])
    scale = inlined(function_from_source(f"def f(vector, factor): return {scaled_entries}"))

    def projections(
        view_at: int, row_stride: int, model_at: int, actions_at: int, state_at: int, out_at: int, count: int
    ) -> int:
        model = load_model(model_at, 0, 1)
        out = _floats(out_at)
        early = four_environments(model, view_at, row_stride)
        late = four_environments(model, view_at + 4 * row_stride, row_stride)
        late_actions = 4 * actions_per_row * count
        for j in range(count):
            shares = read_shares(state_at, j, count)
            vector, _, early_margin = project_four(model, early, actions_at, j, count, shares)
            vector, total, late_margin = project_four(model, late, actions_at, j + late_actions, count, vector)
            out[j] = total if _min(early_margin, late_margin) >= 0 else math.nan
            store_shares(scale(vector, 1 / total), out_at, j + count, count)
        return OK

    return standalone(projections)


def _four_projections(parts: KernelParts, species: int, actions_vary: bool) -> Any:
    """Return a compiled function that multiplies one mutant's vector of stages by its matrices in four environments.

    That function returns the new vector, its sum, and a margin. The margin is negative if a matrix had a negative
    entry, if a sum was too small to trust, or if the mutant's strategy failed.
    """
    species_spec = parts.spec.species[species]
    growth = growth_caller(species_spec)
    read_action = action_reader(species_spec)
    read_own = parts.own_reader(species_spec)
    multiply = projector(species_spec.size)
    actions_per_row = len(species_spec.actions) if actions_vary else 0

    @inlined
    def project(model: Any, environment: Any, actions_at: int, column: int, count: int, vector: Any) -> Any:
        action = read_action(actions_at, column, count)
        matrix = growth(model, action, environment, read_own(actions_at, 0, 0))
        next_vector, total, least_entry = multiply(matrix, vector)
        margin = -1.0 if actions_vary and math.isnan(action[0]) else _min(least_entry, total - _MIN_SAFE_FACTOR)
        return next_vector, total, margin

    def project_four(model: Any, environments: Any, actions_at: int, column: int, count: int, vector: Any) -> Any:
        stride = actions_per_row * count
        vector, _, a = project(model, environments[0], actions_at, column, count, vector)
        vector, _, b = project(model, environments[1], actions_at, column + stride, count, vector)
        vector, _, c = project(model, environments[2], actions_at, column + 2 * stride, count, vector)
        vector, total, d = project(model, environments[3], actions_at, column + 3 * stride, count, vector)
        return vector, total, _min(_min(a, b), _min(c, d))

    return inlined(project_four)


def _four_environments(parts: KernelParts) -> Any:
    """Return a compiled function that gives the environments in four consecutive rows, as a tuple."""
    environment_in = parts.cached_environment()

    def four_environments(model: Any, view_at: int, row_stride: int) -> Any:
        return (
            environment_in(model, view_at),
            environment_in(model, view_at + row_stride),
            environment_in(model, view_at + 2 * row_stride),
            environment_in(model, view_at + 3 * row_stride),
        )

    return inlined(four_environments)


class Lane(NamedTuple):
    """One of the residents whose orbits the `orbits` kernel follows.

    column: its position among the strategies.
    view_at: the address of the view for its first step.
    series_at: the address of its series of densities.
    """

    column: int
    view_at: int
    series_at: int


def orbits_kernel(parts: KernelParts) -> Any:
    """Return the kernel that follows the orbits of several residents, each living alone, in a map of one density.

    The residents take one step each in turn. A resident's step has to wait for its previous step, and the other
    residents' steps keep the processor busy meanwhile. Each resident is a `Lane`, and has the strategy of one of the
    mutants that the `MutantKernelArgs` describe. `calls.run_interleaved` explains the arguments.
    """
    view = parts.view
    (species_spec,) = parts.spec.species
    load_model = parts.load_model
    environment_in = parts.caching_environment()
    growth = growth_caller(species_spec)
    read_action = action_reader(species_spec)
    read_own = parts.own_reader(species_spec)
    action_count = len(species_spec.actions)
    density_slot = view.present
    total_slot = view.present + view.total
    type_count_slot = view.counts
    type_offset = view.types

    def orbits(
        args_at: int, lanes_at: int, lane_count: int, actions_at: int, count: int,
        row_stride: int, first: int, steps: int,
    ) -> int:  # fmt: skip
        args = _table_row(MutantKernelArgs, args_at, 0)
        model = load_model(args.model_at, 0, 1)
        actions = _floats(actions_at)
        for t in range(steps):
            for k in range(lane_count):
                lane = _table_row(Lane, lanes_at, k)
                j = lane.column
                series = _floats(lane.series_at)
                density = series[first + t]
                view_at = lane.view_at + t * row_stride
                slots = _floats(view_at)
                slots[density_slot] = density
                slots[total_slot] = density
                if args.actions_vary:
                    arguments = (view_at, args.model_at, args.pack_at, args.bounds_at, actions_at, count, j, j + 1)
                    if _invoke(args.rule_kernel, arguments) != OK:
                        actions[j] = math.nan
                for i in range(action_count):
                    slots[type_offset + ACTIONS + i] = actions[i * count + j]
                slots[type_offset + DENSITY] = density
                slots[type_offset + SHARE] = 1.0
                slots[type_count_slot] = 1.0
                environment = environment_in(model, view_at)
                action = read_action(view_at, type_offset + ACTIONS, 1)
                factor = float(growth(model, action, environment, read_own(view_at, 0, 0)))
                series[first + t + 1] = math.nan if math.isnan(action[0]) else density * factor
        return OK

    return standalone(orbits)
