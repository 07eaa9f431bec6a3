"""States with many classes (a mesh, or a species with many stages), which results show as distributions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from adaptive.core.arrays import Array
from adaptive.results.storage.encoding import Stored

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Classes(Stored):
    """The classes into which a mesh, or a species with many stages, is divided.

    axis: the name of the quantity by which the classes differ.
    points: the midpoint or the number of each class.
    stages: the name of each class, if they have names.
    """

    axis: str
    points: Array = field(repr=False)
    stages: list[str] = field(default_factory=list, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Distribution(Classes):
    """The distribution of a state over its classes, on an attractor.

    axis: the name of the quantity by which the classes differ.
    points, stages: the midpoint or the number of each class; and their names, if they have any.
    min, mean, max: the least, mean and greatest value in each class.
    """

    min: Array = field(repr=False)
    mean: Array = field(repr=False)
    max: Array = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionSeries(Classes):
    """The distribution of a state over its classes, through time.

    axis: the name of the quantity by which the classes differ.
    points, stages: the midpoint or the number of each class; and their names, if they have any.
    values: a row for each time, and a column for each class.
    """

    values: Array = field(repr=False)


def distribution_rows(attractors: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Yield a table's row for each class of each attractor. The attractors are dicts from `Attractor._json`."""
    for index, attractor in enumerate(attractors):
        for state, distribution in attractor.get("distributions", {}).items():
            labels = distribution["stages"] or [float(point) for point in distribution["points"]]
            for j, label in enumerate(labels):
                values = {statistic: distribution[statistic][j] for statistic in ("min", "mean", "max")}
                yield {"attractor": index, "state": state, "class": label, **values}


def without_distribution_stages(states: Mapping[str, T], distributions: Mapping[str, Classes]) -> dict[str, T]:
    """Return a dict keyed by state name, without the stages that one of the `distributions` already shows."""
    stages = {name for classes in distributions.values() for name in classes.stages}
    return {name: value for name, value in states.items() if name not in stages}
