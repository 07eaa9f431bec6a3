"""`Mesh`: a state with one value for each size class, age or cell."""

import dataclasses
import functools

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, checked_interval, identifier
from adaptive.core.limits import checked_count


@dataclasses.dataclass(frozen=True)
class Mesh:
    """A density or a variable with one value for each size class, age or cell. Use it in place of a name.

    name: the state's name. The model reads it as a NumPy array; strategies and summaries see its sum.
    size: how many classes there are.
    over: (low, high), to divide that interval into equal classes. Without it they are numbered from 0.
    axis: what the classes are of, such as "size" or "age", for tables and figures.
    """

    name: str
    size: int
    over: tuple[float, float] | None = None
    axis: str = "class"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not isinstance(self.axis, str):
            raise InputError('Write a mesh as Mesh("n", 100), or as Mesh("n", 100, over=(0, 5), axis="size").')
        object.__setattr__(self, "name", identifier(self.name))
        object.__setattr__(self, "size", checked_count("mesh points", self.size))
        if self.over is not None:
            object.__setattr__(self, "over", checked_interval(f"The mesh of {self.name}", self.over))

    @property
    def width(self) -> float:
        """The width of one class."""
        return 1.0 if self.over is None else (self.over[1] - self.over[0]) / self.size

    @property
    def points(self) -> Array:
        """The midpoint of each class, or its number if there is no `over`. A read-only array of length `size`."""
        return _points(self)


@functools.lru_cache(maxsize=64)
def _points(mesh: Mesh) -> Array:
    """Return `Mesh.points`.

    The cache is here and not on the mesh. An attribute would change the mesh's fingerprint, under which compiled code
    and checkpoints are filed, as soon as the points were read.
    """
    points = np.arange(mesh.size, dtype=float)
    if mesh.over is not None:
        points = mesh.over[0] + mesh.width * (points + 0.5)
    points.flags.writeable = False
    return points
