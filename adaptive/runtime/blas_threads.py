"""Limiting the threads of BLAS and LAPACK."""

import contextlib
import functools
from typing import Any

from adaptive.core.model.spec import ModelSpec


def limit_blas_threads(spec: ModelSpec) -> contextlib.AbstractContextManager[Any]:
    """Return a context that limits BLAS to one thread if the model is written with arrays, and otherwise does nothing.

    With more threads, results would be rounded differently in a worker, and BLAS would take the other workers' cores.
    """
    if not spec.array_like:
        return contextlib.nullcontext()
    limit: contextlib.AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


@functools.cache
def _thread_pools() -> Any:
    """Return the controller of the thread pools of NumPy's and SciPy's libraries."""
    import scipy.linalg  # noqa: F401  It brings a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
