"""The words that tell a user how a model or a strategy failed."""

from adaptive.compiler.layout.return_values import MisshapenError
from adaptive.compiler.model.faults import Failure, Fault
from adaptive.core.model.declarations import PULSE_PREFIX
from adaptive.core.model.spec import ModelSpec


def failure_message(failure: Failure, state: str, spec: ModelSpec) -> str:
    """Return a message that says what the user's code did wrong, with which value, and on which line.

    `state` is a phrase such as "at N = 3", from `Community.describe`.
    """
    error = failure.error
    place = f"{state}{failure.where}"
    if isinstance(error, MisshapenError):
        return f"{failure.function} must return {error}{failure.where}."
    if isinstance(error, TypeError) and ("bitwise_xor" in str(error) or "for ^" in str(error)):
        return f"{failure.function} uses ^{failure.where}. In Python a power is written **."
    if not isinstance(error, Fault):
        return f"{failure.function} raised {type(error).__name__} {place}: {error}".removesuffix(": ")
    if error.problem == "action":
        return f"{error.rule} returned {error.value:.10g} {place}."
    if error.problem == "replies":
        return f"The species' best replies to each other don't settle {state}."
    if error.problem == "negative":
        return _negative_value_message(error, place, spec)
    return f"`{error.subject}` gave {error.value:g} {place}."


def _negative_value_message(fault: Fault, place: str, spec: ModelSpec) -> str:
    """Return the message for a state or a growth term that is negative. `place` gives the state and the line."""
    if fault.subject in spec.states:
        return f"{fault.subject} became negative ({fault.value:.6g}) {place}. If it may, name it in `signed`."
    if fault.subject.startswith(PULSE_PREFIX):
        hint = "A pulse's growth is a factor, N after over N before."
    elif spec.continuous:
        hint = "Flows between stages can't be negative."
    else:
        hint = "A map's growth is a factor, N(t+1)/N(t), not a rate."
    return f"`{fault.subject}` is negative ({fault.value:.6g}) {place}. {hint}"
