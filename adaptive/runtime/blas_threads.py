"""The threads of BLAS and LAPACK."""

import contextlib
import functools
from typing import Any

from adaptive.core.model.spec import ModelSpec


def algebra_threads(spec: ModelSpec) -> contextlib.AbstractContextManager[Any]:
    """One thread for a model of arrays. More would round differently in a worker, and take the other workers' cores."""
    return _libraries().limit(limits=1, user_api="blas") if spec.array_like else contextlib.nullcontext()


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  It brings a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
