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

BAD_INPUT = 2
FAILED = 1
INTERRUPTED = 130


def tell(message: str) -> None:
    """Say something that is not the result, on standard error."""
    from adaptive.results.sheets import printable

    print(printable(message), file=sys.stderr)


def print_json(data: Any) -> None:
    print(json.dumps(data, allow_nan=False))


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """Turn warnings into one line each, and expected failures into one message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    logger = logging.getLogger("adaptive")
    handler = logging.StreamHandler(sys.stderr)
    shown = set()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tell(f"warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    except InputError as error:
        tell(f"error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        tell("Stopped. The same command will carry on from any checkpoint.")
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, MemoryError) as error:
        tell(f"error: {error or 'out of memory'}. The same command will carry on from any checkpoint.")
        raise typer.Exit(FAILED) from None
    finally:
        logger.removeHandler(handler)


@contextlib.contextmanager
def quiet_stdout() -> Iterator[None]:
    """Send whatever the user's code prints, in any process, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _flush_beneath()
        os.dup2(saved, 1)
        os.close(saved)


def _flush_beneath() -> None:
    """Empty the buffers that redirecting `sys.stdout` doesn't reach: Python's original one, and C's."""
    if sys.__stdout__:
        sys.__stdout__.flush()
    with contextlib.suppress(OSError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


def end_stdout() -> None:
    """Send all later output to standard error. Fortran empties its buffers only as the process ends."""
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os.dup2(2, 1)
