"""The array types used throughout, and two ways of choosing indices into an array."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Compiled loops declare their arrays' element type and number of dimensions with these. All are contiguous.
Vector: TypeAlias = Annotated[Array, "float64", 1]
Matrix: TypeAlias = Annotated[Array, "float64", 2]
Stack: TypeAlias = Annotated[Array, "float64", 3]
IntVector: TypeAlias = Annotated[Array, "int64", 1]
Flags: TypeAlias = Annotated[Array, "bool", 1]
Codes: TypeAlias = Annotated[Array, "int8", 1]


def true_stretches(mask: Array) -> Array:
    """Return the start and stop of each stretch of true values in a 1-D mask, with shape (stretches, 2).

    As in a slice, the stop is the index after the stretch's last value.
    """
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(np.diff(padded)).reshape(-1, 2)


def evenly_spaced_indices(count: int, most: int) -> Array:
    """Return at most `most` evenly spaced indices into `count` items.

    They include the first item and the last, unless `most` is below 2.
    """
    if count <= most:
        return np.arange(count)
    spacing = (count - 1) / max(most - 1, 1)
    return np.asarray(np.rint(np.arange(most) * spacing), int)
