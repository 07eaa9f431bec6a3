"""The options that every analysis takes, and the checked form of the numerical ones."""

import dataclasses
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypedDict

import numpy as np

from adaptive.core.errors import InputError, checked_number, checked_within
from adaptive.core.limits import LIMITS, checked_count
from adaptive.core.strategy import StrategyLike

_MIN_STEPS = 100
"""The fewest steps over which a user may ask for an exponent to be averaged."""

_DEFAULT_LENGTHENING = 64
"""Without `max_steps`, an average may grow to this many times `steps`. That cuts its sampling error eightfold."""

_INCIDENTAL = ("jobs", "progress", "checkpoint")
"""The settings that change how an analysis runs, but never its result."""


class Ended(Protocol):
    """A result of evolution, whose final community can be given as the `resident` of another analysis."""

    def _survivors(self) -> Mapping[str, Any]:
        """Return species name -> the types that are alive at the end."""


class Options(TypedDict, total=False):
    """The keyword arguments that every analysis takes. A scenario may have other defaults.

    resident: the studied species' strategy; a list of types that live together; a result of `evolve`, or its
        folder, for the community at its end; or "none", for the empty habitat. By default, the scenario's.
        A strategy may also be a function of the cues, a dict of actions, a DataFrame, or a scenario's name for one.
    species: the species studied. By default, the first that has actions.
    others: species name -> resident, for the other species. Each takes any form that `resident` does, except a result.
    start: state name -> value, in place of the scenario's start. A mesh takes a number or a list.
    steps: the number of steps over which growth is averaged on an irregular attractor. For a flow, a step is a
        sixteenth of a season or of an oscillation. 10,000 by default.
    transient: the fewest steps that are discarded before an average begins, unless the orbit repeats sooner. They are
        counted as `steps` are. 10,000 by default.
    starts: the number of initial states from which attractors are sought. With 1, only the scenario's start is used. By
        default 24, or 8 for flows and for models with meshes or over 16 stages.
    seed: the seed of all randomness. 0 by default.
    tolerance: lengthen the average of undecided exponents until their standard error is below this.
    max_steps: the longest that `tolerance` may make an average. By default, 64 times `steps`.
    shortcuts: False averages over all `steps` of a map even when the resident is periodic.
    jobs: how many workers to use. By default, one for each core.
    progress: whether to show what a long job is doing. By default, on a terminal and in a notebook.
    checkpoint: a folder in which a long analysis keeps its finished parts, so that a second run can resume.
    """

    resident: StrategyLike | Sequence[StrategyLike] | os.PathLike[str] | Ended | None
    species: str | None
    others: Mapping[str, StrategyLike | Sequence[StrategyLike]] | None
    start: Mapping[str, float] | None
    steps: int | None
    transient: int | None
    starts: int | None
    seed: int | None
    tolerance: float | None
    max_steps: int | None
    shortcuts: bool | None
    jobs: int | None
    progress: bool | None
    checkpoint: str | os.PathLike[str] | None


@dataclasses.dataclass(frozen=True)
class Settings:
    """The numerical `Options`, checked, with their defaults filled in."""

    steps: int = 10_000
    transient: int = 10_000
    starts: int = 24
    seed: int = 0
    tolerance: float | None = None
    max_steps: int | None = None
    shortcuts: bool = True
    jobs: int | None = None
    progress: bool | None = None
    checkpoint: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "steps": checked_count("steps", self.steps, least=_MIN_STEPS),
            "transient": checked_count("transient", self.transient, least=0, limit="steps"),
            "starts": checked_count("starts", self.starts),
            "jobs": None if self.jobs in (None, -1) else checked_count("jobs", self.jobs),
        }
        if isinstance(self.seed, bool) or not isinstance(self.seed, numbers.Integral) or self.seed < 0:
            raise InputError(f"seed must be a whole number from 0 up, but is {self.seed!r}.")
        if self.tolerance is not None:
            checked_within("tolerance", checked_number("tolerance", self.tolerance), 0, math.inf)
        if self.max_steps is not None:
            checked["max_steps"] = checked_count("max_steps", self.max_steps, least=checked["steps"], limit="steps")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def longest_average(self) -> int:
        """The most steps that any one average may take."""
        return self.max_steps or min(_DEFAULT_LENGTHENING * self.steps, LIMITS["steps"])

    def affecting_results(self) -> dict[str, Any]:
        """Return name -> value for the settings that a result depends on."""
        names = [field.name for field in dataclasses.fields(self)]
        return {name: getattr(self, name) for name in names if name not in _INCIDENTAL}


def checked_flag(name: str, value: object) -> bool:
    """Return the option called `name` as a bool, or refuse a value that is not true or false."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, but is {value!r}.")
    return bool(value)
