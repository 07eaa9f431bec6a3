"""A cache, within the view, of the result of the model's `environment`, so that mutants needn't compute it again.

The view has `1 + ENVIRONMENT_SLOTS` floats for this, called slots. The first is a flag, which is 1 if the other slots
hold the environment. Only a float, or nested tuples of a few floats, can be cached.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from adaptive.compiler.layout.row import ENVIRONMENT_SLOTS

_INT = ir.IntType(64)
_FLOAT = ir.DoubleType()

_FLAG_SLOT = 0
"""The slot that is 1 if the environment is cached."""

_FIRST_VALUE_SLOT = 1
"""The slot of the environment's first float."""

_Path = tuple[int, ...]
"""The indices that lead to one item within nested tuples. The path is empty if the value is not a tuple."""


def _leaves(numba_type: Any) -> list[tuple[_Path, Any]]:
    """Return the path and the numba type of each item, within nested tuples, that is not itself a tuple."""
    if not isinstance(numba_type, types.BaseTuple):
        return [((), numba_type)]
    leaves = []
    for i, item_type in enumerate(numba_type):
        leaves += [((i, *path), leaf_type) for path, leaf_type in _leaves(item_type)]
    return leaves


def _cached_paths(environment_type: Any) -> list[_Path]:
    """Return the path of each float in an environment of this numba type, or [] if it can't be cached."""
    leaves = _leaves(environment_type)
    if len(leaves) > ENVIRONMENT_SLOTS or any(leaf_type != types.float64 for _, leaf_type in leaves):
        return []
    return [path for path, _ in leaves]


def _slot(builder: Any, slots_at: Any, slot: int) -> Any:
    """Emit a pointer to one of the slots that begin at the address `slots_at`."""
    return builder.gep(builder.inttoptr(slots_at, _FLOAT.as_pointer()), [_INT(slot)])


def _keep(_: Any, environment_type: Any, address_type: Any) -> Any:
    """Define the intrinsic `cache_environment`."""
    paths = _cached_paths(environment_type)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        environment, slots_at = arguments
        for slot, path in enumerate(paths, _FIRST_VALUE_SLOT):
            number = builder.extract_value(environment, path) if path else environment
            builder.store(number, _slot(builder, slots_at, slot))
        if paths:
            builder.store(_FLOAT(1), _slot(builder, slots_at, _FLAG_SLOT))
        return context.get_dummy_value()

    return types.none(environment_type, types.int64), generate


cache_environment = intrinsic(_keep)
"""`cache_environment(environment, slots_at)` caches an environment in the slots at an address, if it fits there."""


def _load_environment(context: Any, builder: Any, environment_type: Any, slots_at: Any) -> Any:
    """Emit the code that builds a cached environment of this numba type from its slots, and return its value."""
    environment = context.get_constant_undef(environment_type)
    for slot, path in enumerate(_cached_paths(environment_type), _FIRST_VALUE_SLOT):
        number = builder.load(_slot(builder, slots_at, slot))
        environment = builder.insert_value(environment, number, path) if path else number
    return environment


def _recall(typing_context: Any, compute_type: Any, model_type: Any, view_at_type: Any, slots_at_type: Any) -> Any:
    """Define the intrinsic `cached_environment`."""
    compute_signature = compute_type.get_call_type(typing_context, (model_type, types.int64), {})
    environment_type = compute_signature.return_type

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, model, view_at, slots_at = arguments
        compute = context.get_function(compute_type, compute_signature)
        if not _cached_paths(environment_type):
            return compute(builder, (model, view_at))
        result = cgutils.alloca_once(builder, context.get_value_type(environment_type))
        is_cached = builder.fcmp_ordered("==", builder.load(_slot(builder, slots_at, _FLAG_SLOT)), _FLOAT(1))
        with builder.if_else(is_cached, likely=True) as (then, otherwise):
            with then:
                builder.store(_load_environment(context, builder, environment_type, slots_at), result)
            with otherwise:
                builder.store(compute(builder, (model, view_at)), result)
        return builder.load(result)

    return environment_type(compute_type, model_type, types.int64, types.int64), generate


cached_environment = intrinsic(_recall)
"""Called with (compute, model, view_at, slots_at), this returns the cached value or else `compute(model, view_at)`."""
