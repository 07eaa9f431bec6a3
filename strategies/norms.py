"""Parametric reaction norms: one action responds to one cue, and any other actions are fixed."""

from adaptive import InputError
from adaptive.core.errors import checked_number
from strategies.formula import Formula


def _formula_text(shape: str, action: str, cue: str, traits: dict[str, float], others: dict[str, float]) -> str:
    """Return a norm as a formula, such as `f0=threshold(X,at,below,above),f1=0.0,at=40.0,below=0.0,above=0.8`.

    shape: the name of a function that formulas may call. It takes the cue, and then `traits` in their order.
    others: the values of the actions that are fixed.
    """
    for name in (action, cue, *others):
        if not name.isidentifier():
            raise InputError(f"{name!r} is not the name of an action or a cue.")
    arguments = ",".join([cue, *traits])
    constants = [f"{name}={checked_number(name, value)!r}" for name, value in (others | traits).items()]
    return ",".join([f"{action}={shape}({arguments})", *constants])


class Threshold(Formula):
    """A step: `action` is `below` while `cue` is under `at`, and `above` from there on.

    Further keyword arguments fix the other actions.
    """

    def __init__(self, action: str, cue: str, *, at: float, below: float, above: float, **others: float) -> None:
        traits = {"at": at, "below": below, "above": above}
        super().__init__(_formula_text("threshold", action, cue, traits, others))


class Linear(Formula):
    """A ramp: `action` goes straight from `first` to `last` as `cue` goes from `start` to `end`, and is flat beyond.

    Further keyword arguments fix the other actions.
    """

    def __init__(
        self, action: str, cue: str, *, start: float, end: float, first: float, last: float, **others: float
    ) -> None:
        traits = {"start": start, "end": end, "first": first, "last": last}
        super().__init__(_formula_text("linear", action, cue, traits, others))


class Logistic(Formula):
    """A sigmoid: `action` is low + (high - low) / (1 + exp(-slope (cue - at))).

    Further keyword arguments fix the other actions.
    """

    def __init__(
        self, action: str, cue: str, *, at: float, slope: float, low: float = 0, high: float = 1, **others: float
    ) -> None:
        traits = {"at": at, "slope": slope, "low": low, "high": high}
        super().__init__(_formula_text("logistic", action, cue, traits, others))
