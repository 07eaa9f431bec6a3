"""Giving up the GIL inside a compiled loop, and taking it back.

Workers alternate between short stretches of Python and longer compiled ones. A thread that has to sleep for the
GIL can take longer to wake than those stretches last, above all in a virtual machine. So a returning thread first
spins, briefly, on a flag that says another worker is in Python. The flag is only a hint: the GIL does the locking.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD = ir.IntType(64)
_SPINS = 2_000_000  # Under a millisecond.
_busy = np.zeros(16, np.int64)
FLAG = _busy[8:].ctypes.data
"""The address of the flag, which is passed in because cached code can't hold addresses."""


def _python_api(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _release(_: Any, flag: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        thread = _python_api(builder, "PyEval_SaveThread", cgutils.voidptr_t)
        builder.atomic_rmw("xchg", builder.inttoptr(arguments[0], _WORD.as_pointer()), _WORD(0), "monotonic")
        return builder.ptrtoint(thread, _WORD)

    return types.int64(types.int64), generate


def _acquire(_: Any, flag: Any, thread: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        busy = builder.inttoptr(arguments[0], _WORD.as_pointer())
        with cgutils.for_range(builder, _WORD(_SPINS)) as spin:
            clear = builder.icmp_signed("==", builder.load_atomic(busy, "monotonic", 8), _WORD(0))
            with builder.if_then(clear):
                spin.do_break()
        builder.atomic_rmw("xchg", busy, _WORD(1), "monotonic")
        _python_api(builder, "PyEval_RestoreThread", ir.VoidType(), builder.inttoptr(arguments[1], cgutils.voidptr_t))
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


release = intrinsic(_release)
acquire = intrinsic(_acquire)
