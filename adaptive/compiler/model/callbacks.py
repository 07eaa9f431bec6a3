"""Calls from compiled loops back into Python, and the errors that can't be raised through those loops.

Compiled code can pass only integers, so it names a Python object by an integer, called the object's *handle*.
"""

import threading
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive.compiler.backend.addresses import FAULT, OK, python_kernel

USER_CODE_LOCK = threading.RLock()
"""Held while the user's code runs in Python, since a model may keep work arrays that all threads share."""

_pending = threading.local()
"""Its attribute `error` is what this thread must raise when its compiled loop returns, if anything."""

_owners: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()
"""The objects whose methods compiled code may call, by handle."""


def handle_of(owner: object) -> int:
    """Return the number that stands for `owner` as the first argument of a `callback`."""
    _owners[id(owner)] = owner
    return id(owner)


def callback(method: Callable[..., None]) -> int:
    """Return the address of a kernel that runs a Python method. It takes a handle, and then the method's arguments.

    Any error makes its status FAULT. An error that must end the analysis is also kept for `raise_pending`, and until
    `raise_pending` is called, every callback in this thread fails at once.
    """

    def run(handle: int, *arguments: int) -> int:
        if getattr(_pending, "error", None):
            return FAULT
        try:
            with USER_CODE_LOCK, np.errstate(all="ignore"):
                method(_owners[handle], *arguments)
        except BaseException as error:
            if isinstance(error, MemoryError) or not isinstance(error, Exception):
                _pending.error = error
            return FAULT
        return OK

    return python_kernel(run, method.__code__.co_argcount)


def raise_pending() -> None:
    """Raise any error that must end the analysis, such as Ctrl-C, but that arose inside a compiled loop.

    Call this after each loop that may run the user's code in Python.
    """
    error = getattr(_pending, "error", None)
    _pending.error = None
    if error is not None:
        raise error
