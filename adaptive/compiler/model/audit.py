"""The audit: compiled code against the user's own, at states and mutants that a result rests on.

The known differences are removed while compiling. This is for those that nobody has thought of.
"""

import contextlib
import re
import threading
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from adaptive.compiler.backend.addresses import KernelError, invoke_or_raise
from adaptive.compiler.model.faults import examine
from adaptive.compiler.model.interpreter import ONE_AT_A_TIME
from adaptive.compiler.model.program import Program
from adaptive.compiler.translate import compile_errors, tracing
from adaptive.compiler.translate.linker import Mode
from adaptive.core.arrays import Array

T = TypeVar("T")
_CLOSE = 1e-9
"""The share by which two results may differ outright."""

_JIGGLE = 1e-12
_JIGGLES = 4
"""A larger difference is still only rounding if changing the inputs by this share does as much."""

_ALWAYS = 4
"""How many things of one kind are audited in a task, before only each power of two is."""


class Mismatch(BaseException):
    """Compiled code doesn't do as Python does. Like Ctrl-C, it must pass every handler of the model's errors."""


class Comparison(NamedTuple):
    """One call of a kernel, and the same in Python.

    kernel: its name and arguments, for `Program.kernel`.
    compiled: takes a function that calls the kernel with given arguments, and returns the output.
    python: takes a mode, and a function through which all inputs are passed.
    floor: a difference that never matters.
    """

    kernel: tuple[object, ...]
    compiled: Callable[[Callable[..., object]], Array]
    python: Callable[[Mode, Callable[[Array], Array]], Array]
    floor: float | Array = 0.0


class Schedule:
    """When to audit. It depends only on the order of the work within a task, so not on the workers."""

    def __init__(self) -> None:
        self._task = threading.local()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Schedule, ()

    def run(self, task: Callable[[], T], audited: bool) -> T:
        """Do a task in this thread, counting afresh or not at all."""
        outer = getattr(self._task, "counts", {})
        self._task.counts = {} if audited else None
        try:
            return task()
        finally:
            self._task.counts = outer

    def due(self, what: str) -> bool:
        counts = vars(self._task).setdefault("counts", {})
        if counts is None:
            return False
        count = counts[what] = counts.get(what, 0) + 1
        return bool(count <= _ALWAYS or count & (count - 1) == 0)


def compare(program: Program, comparison: Comparison) -> None:
    """Raise Mismatch, which names the line if it can, unless the kernel does as Python does."""
    where = program.kernel(*comparison.kernel)  # type: ignore[arg-type]
    if not where:
        return
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        try:
            compiled = comparison.compiled(_caller(where))
            cause = ""
        except KernelError as error:
            compiled = np.array(np.nan)
            cause = str(error)
        try:
            python = np.asarray(comparison.python(Mode.UNTOUCHED, np.asarray), float)
        except Exception:
            if np.isfinite(compiled).all():
                _require_forgiven(comparison)
            return
        if cause:
            raise Mismatch(f"Compiled, this code would fail where Python doesn't ({_line(program, comparison, cause)})")
        if not _agree(compiled, python, comparison):
            raise Mismatch(f"Compiled, this code would give another answer than Python ({_line(program, comparison)})")


def identical(program: Program, comparison: Comparison) -> bool:
    """A quick first look: whether both run, and agree closely with nothing left to explain."""
    where = program.kernel(*comparison.kernel)  # type: ignore[arg-type]
    if not where:
        return True
    with ONE_AT_A_TIME, np.errstate(all="ignore"), contextlib.suppress(Exception):
        compiled = comparison.compiled(_caller(where))
        python = comparison.python(Mode.UNTOUCHED, np.asarray)
        return bool((abs(compiled - python) <= comparison.floor + _CLOSE * abs(python)).all())
    return False


def _caller(where: int) -> Callable[..., int]:
    return lambda *arguments: invoke_or_raise(where, arguments)


def _require_forgiven(comparison: Comparison) -> None:
    """Compiled code may give a number where Python raises an error only by the rules of IEEE."""
    if found := examine(lambda: comparison.python(Mode.IEEE, np.asarray)):
        raise Mismatch(f"Compiled, this code would hide a {type(found.error).__name__}{found.where}")


def _agree(compiled: Array, python: Array, comparison: Comparison) -> bool:
    if compiled.tobytes() == python.tobytes():
        return True
    gap = np.where((compiled == python) | (np.isnan(compiled) & np.isnan(python)), 0.0, abs(compiled - python))
    allowed = comparison.floor + _CLOSE * np.where(np.isfinite(python), abs(python), 0.0)
    if (gap <= allowed).all():
        return True
    rng = np.random.default_rng(0)
    for _ in range(_JIGGLES):
        try:
            moved = comparison.python(Mode.UNTOUCHED, lambda a: a * (1 + _JIGGLE * rng.random(a.shape)))
        except Exception:
            continue
        allowed = np.fmax(allowed, 2 * abs(moved - python))
    return bool((gap <= allowed).all())


def _line(program: Program, comparison: Comparison, cause: str = "") -> str:
    """Where they part. The kernel is compiled afresh, since lines may have moved since it was cached."""
    causes = [cause]

    def run() -> None:
        try:
            comparison.compiled(_caller(where))
        except KernelError as error:
            causes.append(str(error))

    try:
        where = program.traced_kernel(*comparison.kernel)  # type: ignore[arg-type]
    except Exception:
        return cause or f"in {program.spec.label}"
    compiled = tracing.trace(run)
    if re.match(r".+:\d+: ", causes[-1]):
        return causes[-1]
    line = tracing.first_difference(compiled, tracing.trace(lambda: comparison.python(Mode.TRACED, np.asarray)))
    return compile_errors.at_line(*line, cause) if line else cause or f"in {program.spec.label} or a strategy"
