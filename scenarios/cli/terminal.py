"""What the command prints, and how it ends."""

import contextlib
import ctypes
import io
import json
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import typer

from adaptive.core.errors import InputError

FAILED = 1
"""The exit status for a failure of the system, such as a full disk or a lack of memory."""

BAD_INPUT = 2
"""The exit status for a mistake in the user's command, files or model."""

INTERRUPTED = 130
"""The exit status after Ctrl-C, as shells have it."""

_STDOUT_DESCRIPTOR = 1
"""The file descriptor of standard output, to which C and Fortran write without passing through `sys.stdout`."""

_STDERR_DESCRIPTOR = 2
"""The file descriptor of standard error."""


def print_message(message: str) -> None:
    """Print a message that is not part of the result, on standard error."""
    from adaptive.results.sheets import printable

    print(printable(message), file=sys.stderr)


def print_json(data: Any) -> None:
    print(json.dumps(data, allow_nan=False))


@contextlib.contextmanager
def report_errors() -> Iterator[None]:
    """Turn warnings into one line each, and expected failures into one message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    logger = logging.getLogger("adaptive")
    handler = logging.StreamHandler(sys.stderr)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)

    shown = set()

    def show_once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print_message(f"warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_once
            yield
    except InputError as error:
        print_message(f"error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        print_message("Stopped. The same command will carry on from any checkpoint.")
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:  # A reader such as `head` has left. Python's last flush must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, MemoryError) as error:
        print_message(f"error: {error or 'out of memory'}. The same command will carry on from any checkpoint.")
        raise typer.Exit(FAILED) from None
    finally:
        logger.removeHandler(handler)


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Within this block, send whatever the user's code prints, in any process, to standard error."""
    sys.stdout.flush()
    saved = os.dup(_STDOUT_DESCRIPTOR)
    os.dup2(_STDERR_DESCRIPTOR, _STDOUT_DESCRIPTOR)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _flush_native_buffers()
        os.dup2(saved, _STDOUT_DESCRIPTOR)
        os.close(saved)


def _flush_native_buffers() -> None:
    """Empty the buffers that redirecting `sys.stdout` doesn't reach: Python's original one, and C's."""
    if sys.__stdout__:
        sys.__stdout__.flush()
    with contextlib.suppress(OSError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


def end_stdout() -> None:
    """Send all later output to standard error. Fortran empties its buffers only as the process ends."""
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os.dup2(_STDERR_DESCRIPTOR, _STDOUT_DESCRIPTOR)
