"""Keeping the environment in the view, so that mutants needn't work it out again. It must be a few floats."""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from adaptive.compiler.layout.row import KEPT

_INT = ir.IntType(64)
_FLOAT = ir.DoubleType()


def _paths(kind: Any) -> Iterator[tuple[int, ...] | None]:
    """Where each float is within nested tuples, and None for anything else."""
    if isinstance(kind, types.BaseTuple):
        for i, part in enumerate(kind):
            yield from (None if path is None else (i, *path) for path in _paths(part))
    else:
        yield () if kind == types.float64 else None


def _keepable(kind: Any) -> list[tuple[int, ...]]:
    paths = list(_paths(kind))
    return [path for path in paths if path is not None] if None not in paths and len(paths) <= KEPT else []


def _slot(builder: Any, where: Any, i: int) -> Any:
    """Slot 0 says whether the others hold the environment."""
    return builder.gep(builder.inttoptr(where, _FLOAT.as_pointer()), [_INT(i)])


def _keep(_: Any, environment: Any, where: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, at = arguments
        for i, path in enumerate(_keepable(environment), 1):
            builder.store(builder.extract_value(value, path) if path else value, _slot(builder, at, i))
            builder.store(_FLOAT(1), _slot(builder, at, 0))
        return context.get_dummy_value()

    return types.none(environment, types.int64), generate


def _recall(typing: Any, compute: Any, model: Any, view_at: Any, where: Any) -> Any:
    call = compute.get_call_type(typing, (model, types.int64), {})
    paths = _keepable(call.return_type)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def computed() -> Any:
            return context.get_function(compute, call)(builder, arguments[1:3])

        if not paths:
            return computed()
        result = cgutils.alloca_once(builder, context.get_value_type(call.return_type))
        kept = builder.fcmp_ordered("==", builder.load(_slot(builder, arguments[3], 0)), _FLOAT(1))
        with builder.if_else(kept, likely=True) as (then, otherwise):
            with then:
                value = context.get_constant_undef(call.return_type)
                for i, path in enumerate(paths, 1):
                    number = builder.load(_slot(builder, arguments[3], i))
                    value = builder.insert_value(value, number, path) if path else number
                builder.store(value, result)
            with otherwise:
                builder.store(computed(), result)
        return builder.load(result)

    return call.return_type(compute, model, types.int64, types.int64), generate


keep = intrinsic(_keep)
"""Put an environment in the slots at an address, if it fits there."""

recall = intrinsic(_recall)
"""The environment in those slots; or if none is, `compute(model, view_at)`."""
