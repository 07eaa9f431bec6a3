"""What went wrong in the user's code, and on which line."""

import contextlib
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import Any

import numpy as np

from adaptive.compiler.layout.return_values import MisshapenError
from adaptive.core.errors import file_and_line, user_line_of
from adaptive.core.user_code import is_library


class Fault(Exception):
    """The user's code returned a value that the engine can't use.

    problem: "action" for an action out of bounds; "negative" for a negative value where none is allowed; "number" for a
        value that is infinite or NaN; or "replies" for best replies that don't settle.
    subject: the action, state or method that has the `value`.
    rule: for an action, the beginning of the message, which gives its bounds and names the strategy.
    """

    def __init__(self, problem: str, subject: str, value: Any, rule: str = "") -> None:
        self.problem = problem
        self.subject = subject
        self.value = float(value)
        self.rule = rule

    @property
    def is_escape(self) -> bool:
        """True if the fault means that the orbit has left the states that the model is meant for.

        Any other fault points to a mistake in the code.
        """
        return self.problem == "negative" or (self.problem == "number" and math.isinf(self.value))


@dataclass(frozen=True)
class Failure:
    """An error from running the user's code, with its place in words that are ready for a message.

    function: the name, in backticks, of the user's function that ended last; or "The model", if that is unknown.
    where: the user's line that raised the error or returned the value, as " (mine.py:7)"; or "", if that is unknown.
    """

    error: Exception
    function: str
    where: str

    @property
    def fails_everywhere(self) -> bool:
        """True if an error of this class means that the code is wrong at every state, as a misspelt name is."""
        if isinstance(self.error, UnboundLocalError):  # This is a NameError, but depends on which branch was taken.
            return False
        return isinstance(self.error, MisshapenError | AttributeError | NameError | TypeError | KeyError)


def call_user(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call one of the user's functions.

    `find_failure` treats any function that is called directly from `call_user` as the user's.
    """
    return function(*arguments, **keywords)


def find_failure(run: Callable[[], object]) -> Failure | None:
    """Call `run`, which runs the user's code through the interpreter. Return why it failed, or None if it didn't.

    A bad value is noticed only after the user's function has returned, so no traceback has its line. After a failure
    `run` is therefore called again, under a profile hook that notes where each of the user's functions returns.
    """
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        run()
        return None
    last_function = "The model"
    last_line = ""

    def note_return(frame: FrameType, event: str, _: object) -> None:
        nonlocal last_function, last_line
        if event == "return" and frame.f_back and frame.f_back.f_code is call_user.__code__:
            code = frame.f_code
            last_function = f"`{code.co_name}`"
            last_line = "" if is_library(code.co_filename) else f" ({file_and_line(code.co_filename, frame.f_lineno)})"

    hook_is_free = sys.getprofile() is None  # A profiler that is running matters more than a line number.
    if hook_is_free:
        sys.setprofile(note_return)
    try:
        with np.errstate(all="ignore"):
            run()
    except Exception as error:
        return Failure(error, last_function, user_line_of(error) or last_line)
    finally:
        if hook_is_free:
            sys.setprofile(None)
    return None
