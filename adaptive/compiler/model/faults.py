"""What went wrong in the user's code, and where."""

import contextlib
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import Any

import numpy as np

from adaptive.compiler.layout.return_values import MisshapenError
from adaptive.core.errors import blame, is_library, place


class Fault(Exception):
    """A value that the engine can't use. `problem` is "action", "negative", "number" or "replies"."""

    def __init__(self, problem: str, subject: str, value: Any, rule: str = "") -> None:
        self.problem = problem
        self.subject = subject
        self.value = float(value)
        self.rule = rule

    @property
    def escapes(self) -> bool:
        """Whether the orbit has left the states that the model is meant for, by no fault of the code."""
        return self.problem == "negative" or (self.problem == "number" and math.isinf(self.value))


@dataclass(frozen=True)
class Failure:
    """An error, with the user's function that last returned and the line it returned from."""

    error: Exception
    function: str
    where: str

    @property
    def structural(self) -> bool:
        """Whether the code is wrong at every state, and not just at this one."""
        unset = isinstance(self.error, UnboundLocalError)
        return not unset and isinstance(self.error, MisshapenError | AttributeError | NameError | TypeError | KeyError)


def call_user(function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
    """Call one of the user's functions, in a way that `examine` can recognise."""
    return function(*arguments, **named)


def examine(run: Callable[[], object]) -> Failure | None:
    """Run some of the interpreter, and say why it failed; None if it didn't."""
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # Watching is slow, and seldom needed.
        run()
        return None
    last = ["The model", ""]

    def watch(frame: FrameType, event: str, _: object) -> None:
        if event == "return" and frame.f_back and frame.f_back.f_code is call_user.__code__:
            code = frame.f_code
            line = "" if is_library(code.co_filename) else f" ({place(code.co_filename, frame.f_lineno)})"
            last[:] = f"`{code.co_name}`", line

    free = sys.getprofile() is None  # A profiler that is running matters more than a line number.
    if free:
        sys.setprofile(watch)
    try:
        with np.errstate(all="ignore"):
            run()
    except Exception as error:
        return Failure(error, last[0], blame(error) or last[1])
    finally:
        if free:
            sys.setprofile(None)
    return None
