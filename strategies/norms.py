"""Parametric reaction norms: one action responds to one cue, and any other actions are fixed."""

from adaptive import InputError
from adaptive.core.errors import number
from strategies.formula import Formula


def _written(shape: str, action: str, cue: str, traits: dict[str, float], others: dict[str, float]) -> str:
    for name in (action, cue, *others):
        if not name.isidentifier():
            raise InputError(f"{name!r} is not the name of an action or a cue.")
    values = (f"{name}={number(name, value)!r}" for name, value in (others | traits).items())
    return ",".join([f"{action}={shape}({','.join([cue, *traits])})", *values])


class Threshold(Formula):
    """`action` is `below` while `cue` is under `at`, and `above` from there on."""

    def __init__(self, action: str, cue: str, *, at: float, below: float, above: float, **others: float) -> None:
        super().__init__(_written("threshold", action, cue, {"at": at, "below": below, "above": above}, others))


class Linear(Formula):
    """`action` goes straight from `first` to `last` as `cue` goes from `start` to `end`, and is flat beyond."""

    def __init__(
        self, action: str, cue: str, *, start: float, end: float, first: float, last: float, **others: float
    ) -> None:
        traits = {"start": start, "end": end, "first": first, "last": last}
        super().__init__(_written("linear", action, cue, traits, others))


class Logistic(Formula):
    """`action` is low + (high - low) / (1 + exp(-slope (cue - at)))."""

    def __init__(
        self, action: str, cue: str, *, at: float, slope: float, low: float = 0, high: float = 1, **others: float
    ) -> None:
        traits = {"at": at, "slope": slope, "low": low, "high": high}
        super().__init__(_written("logistic", action, cue, traits, others))
