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

from adaptive.compiler.backend.addresses import WORD

_INT = ir.IntType(64)

_MAX_SPINS = 2_000_000
"""The greatest number of times that a thread reads the flag before it sleeps for the GIL. That takes under 1 ms."""

_flag_buffer = np.zeros(16, np.int64)
"""The flag, at position 8, with enough padding that nothing else shares its line of the processor's cache."""

FLAG_AT = _flag_buffer[8:].ctypes.data
"""The address of the flag. It is passed to each call, because cached code can't hold addresses."""


def _call_python_api(builder: Any, name: str, return_type: Any, *arguments: Any) -> Any:
    """Emit a call of a function of Python's C API, and return its value."""
    function_type = ir.FunctionType(return_type, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), arguments)


def _release(_: Any, flag_type: Any) -> Any:
    """Define the intrinsic `release`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        thread_state = _call_python_api(builder, "PyEval_SaveThread", cgutils.voidptr_t)
        flag = builder.inttoptr(arguments[0], _INT.as_pointer())
        builder.atomic_rmw("xchg", flag, _INT(0), "monotonic")
        return builder.ptrtoint(thread_state, _INT)

    return types.int64(types.int64), generate


release = intrinsic(_release)
"""`release(flag_at)` gives up the GIL and clears the flag. It returns the thread's state, for `acquire`."""


def _acquire(_: Any, flag_type: Any, state_type: Any) -> Any:
    """Define the intrinsic `acquire`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flag = builder.inttoptr(arguments[0], _INT.as_pointer())
        with cgutils.for_range(builder, _INT(_MAX_SPINS)) as spin:
            is_clear = builder.icmp_signed("==", builder.load_atomic(flag, "monotonic", WORD), _INT(0))
            with builder.if_then(is_clear):
                spin.do_break()
        builder.atomic_rmw("xchg", flag, _INT(1), "monotonic")
        thread_state = builder.inttoptr(arguments[1], cgutils.voidptr_t)
        _call_python_api(builder, "PyEval_RestoreThread", ir.VoidType(), thread_state)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


acquire = intrinsic(_acquire)
"""`acquire(flag_at, thread_state)` waits briefly for the flag to clear, sets it, and takes the GIL back."""
