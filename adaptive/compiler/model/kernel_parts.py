"""The compiled functions from which a model's kernels are put together.

A *builder* is a plain Python function that returns a numba function. There are builders here, and in `kernels.py`,
`block_kernels.py` and `rule_kernel.py`. The builder's local variables become constants of the numba function, so a
model's structure costs nothing at run time. numba compiles the function only when it is given the types of its
arguments.

A `compiled_reader` is called as `read(address, column, columns)`, and a `storer` as `store(value, address, column,
columns)`. Both work on one column of a table of floats. For a plain buffer, such as a view, `column` is 0 and `columns`
is 1.

`own` is the argument of the model's `growth` that has a lineage's carried states and past sizes. A lineage's *weights*
are the relative sizes of its stages.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive.compiler.backend.addresses import WORD, intrinsic_of
from adaptive.compiler.backend.struct_types import dict_to_struct, function_from_source
from adaptive.compiler.layout.environment_slots import cache_environment, cached_environment
from adaptive.compiler.layout.fields import struct_of_floats
from adaptive.compiler.layout.fields_compiled import compiled_reader
from adaptive.compiler.layout.objects import object_loader
from adaptive.compiler.layout.parameter_pack import Form
from adaptive.compiler.layout.return_values import multiplier, scalar_slots, storer
from adaptive.compiler.layout.row import View
from adaptive.compiler.translate.linker import Mode, jit
from adaptive.core.model.declarations import SpeciesSpec

_dotted = intrinsic_of(dict_to_struct)


def inlined(function: Callable[..., Any]) -> Any:
    """Return `function` as a numba function whose body is put into its callers."""
    return jit(function, inline=True)


def standalone(function: Callable[..., Any]) -> Any:
    """Return `function` as a numba function with machine code of its own, as a kernel needs."""
    return jit(function, inline=False)


def tuple_source(items: list[str]) -> str:
    """Return the source code of a tuple of these expressions."""
    return "(" + "".join(f"{item}, " for item in items) + ")"


def method_caller(name: str, argument_count: int) -> Any:
    """Return a compiled function `(model, *arguments)` that calls the model's method of this name."""
    arguments = ", ".join(f"argument{i}" for i in range(argument_count))
    return inlined(function_from_source(f"def f(model, {arguments}): return model.{name}({arguments})"))


def action_reader(species_spec: SpeciesSpec) -> Any:
    """Return a reader of the `action` that the model's methods are given."""
    return compiled_reader(struct_of_floats("action", species_spec.actions, 0))


def growth_caller(species_spec: SpeciesSpec) -> Any:
    """Return a compiled function `(model, action, environment, own)` that gives a species' growth or matrix."""
    if not species_spec.growth:  # A pulse leaves this species as it is.
        identity = np.eye(species_spec.size) if species_spec.structured else 1.0
        return inlined(lambda model, action, environment, own: identity)
    arguments = "action, environment, own" if species_spec.takes_own else "action, environment"
    source = f"def f(model, action, environment, own): return model.{species_spec.growth}({arguments})"
    return inlined(function_from_source(source))


class KernelParts:
    """Builds the pieces that one model's kernels share. `form` is the form of the model's parameters.

    load_model: a compiled function `(model_at, 0, 1)` that gives the model, with the parameters from the pack at the
        address `model_at`.
    """

    def __init__(self, view: View, form: Form, mode: Mode) -> None:
        self.view = view
        self.spec = view.spec
        self.mode = mode
        self.load_model = object_loader(form, mode)
        # A model that has arrays may write part of its environment into them. The view can't cache that part.
        self._cache_slot = None if form.has_arrays else view.environment_cache

    def own_reader(self, species_spec: SpeciesSpec) -> Any:
        """Return a reader of a lineage's `own`: the states that it carries, and its past."""
        return compiled_reader(self.view.own(species_spec, 0))

    def fresh_environment(self, inline: bool = True) -> Any:
        """Return a compiled function `(model, view_at)` that computes the environment in a view.

        That is the result of the model's method `environment`, or the community itself if there is no such method.
        """
        read_community = compiled_reader(self.view.community)
        if not self.spec.defines("environment"):
            return inlined(lambda model, view_at: read_community(view_at, 0, 1))
        return jit(lambda model, view_at: _dotted(model.environment(read_community(view_at, 0, 1))), inline)

    def caching_environment(self) -> Any:
        """Return a compiled function `(model, view_at)` that computes the environment, and caches it in the view."""
        compute = self.fresh_environment()
        if self._cache_slot is None:
            return compute
        offset = WORD * self._cache_slot

        def compute_and_cache(model: Any, view_at: int) -> Any:
            environment = compute(model, view_at)
            cache_environment(environment, view_at + offset)
            return environment

        return inlined(compute_and_cache)

    def cached_environment(self) -> Any:
        """Return a compiled function `(model, view_at)` that reads a view's cached environment, or else computes it."""
        compute = self.fresh_environment(inline=False)
        if self._cache_slot is None:
            return compute
        offset = WORD * self._cache_slot
        return inlined(lambda model, view_at: cached_environment(compute, model, view_at, view_at + offset))

    def lineage_writer(self, species_spec: SpeciesSpec) -> Any:
        """Return a compiled function that writes the model's output for one lineage of a species.

        Its arguments are `(model, environment, action, own, weights_at, out_at, j, count)`, and it uses column `j` of
        the two tables, which have `count` columns. The output is the growth, or with stages the matrix times the
        weights; and then the next value or rate of change of each carried state.
        """
        growth = growth_caller(species_spec)
        store_growth = storer(scalar_slots((species_spec.growth,)))
        stages = species_spec.size
        store_product = multiplier(stages, self.spec.continuous)

        def write_scalar(
            model: Any, environment: Any, action: Any, own: Any, weights_at: int, out_at: int, j: int, count: int
        ) -> None:
            store_growth(growth(model, action, environment, own), out_at, j, count)

        def write_inflows(
            model: Any, environment: Any, action: Any, own: Any, weights_at: int, out_at: int, j: int, count: int
        ) -> None:
            store_product(growth(model, action, environment, own), weights_at, out_at, j, count)

        write_growth = inlined(write_inflows if species_spec.structured else write_scalar)
        if not species_spec.carries:
            return write_growth
        carry = _carry_caller(species_spec)
        store_carried = storer(scalar_slots(species_spec.carries))

        def write_with_carried(
            model: Any, environment: Any, action: Any, own: Any, weights_at: int, out_at: int, j: int, count: int
        ) -> None:
            write_growth(model, environment, action, own, weights_at, out_at, j, count)
            store_carried(carry(model, action, environment, own), out_at, j + stages * count, count)

        return inlined(write_with_carried)


def _carry_caller(species_spec: SpeciesSpec) -> Any:
    """Return a compiled function `(model, action, environment, own)` that gives the change of the carried states."""
    if species_spec.carry:
        return method_caller(species_spec.carry, 3)
    present_values = tuple_source([f"own.{name}" for name in species_spec.carries])  # A pulse leaves them as they are.
    return inlined(function_from_source(f"def f(model, action, environment, own): return {present_values}"))
