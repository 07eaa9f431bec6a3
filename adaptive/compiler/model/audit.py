"""The audit: a comparison of compiled code with the user's own, at states and mutants that a result rests on.

The known differences between numba and Python are removed while compiling. The audit is for those that nobody has
thought of. `BoundResidents.audit` and `BoundMutants.audit` choose what to compare.

An *occasion* is a chance to audit, such as the finding of an attractor. Only some occasions are audited.
"""

import contextlib
import math
import re
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from adaptive.compiler.backend.addresses import KernelError, address, invoke_or_raise
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.layout.return_values import STARVED
from adaptive.compiler.model.callbacks import USER_CODE_LOCK
from adaptive.compiler.model.faults import find_failure
from adaptive.compiler.model.program import Program
from adaptive.compiler.translate import compile_errors, tracing
from adaptive.compiler.translate.linker import Mode
from adaptive.core.arrays import Array, evenly_spaced_indices

T = TypeVar("T")

_RELATIVE_TOLERANCE = 1e-9
"""A compiled result within this relative difference of Python's result is accepted with no further test."""

_RATE_TOLERANCE = 1e-12
"""The absolute difference allowed in a flow's rates. A rate near 0 is a difference of larger terms, each rounded."""

_ACTION_TOLERANCE = 1e-9
"""The difference allowed in an action, as a share of its range. An action near 0 has no useful relative error."""

_PERTURBATION = 1e-12
"""The largest share by which inputs are changed, to measure how far the user's code amplifies rounding errors."""

_PERTURBATION_TRIALS = 4
"""The number of random perturbations tried before a difference counts as real. Each costs one run in Python."""

_PERTURBATION_MARGIN = 2
"""A difference is put down to rounding if it is at most this many times the largest effect of a perturbation."""

_ALWAYS_AUDITED = 4
"""The number of occasions of each kind that are all audited at the start of a task.

After them, only the 8th, 16th, 32nd and so on are audited.
"""

_AUDITED_STAGES = 3
"""The number of evenly spaced stages at which a strategy is audited, if it sees the individual's own stage.

Each costs one run in Python.
"""


class AuditMismatch(BaseException):
    """Compiled code doesn't do what Python does, so the whole analysis must be repeated in Python.

    Like Ctrl-C, this is not an Exception, and so is not caught by the handlers of the model's errors.
    """


class AuditSchedule:
    """Decides when to audit. That depends only on the order of the work within a task, and so not on the workers."""

    def __init__(self) -> None:
        self._task = threading.local()
        """Its attribute `counts` is this thread's count of occasions by kind, or None in an unaudited task."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return AuditSchedule, ()

    def run(self, task: Callable[[], T], audited: bool) -> T:
        """Return `task()`. If it is `audited`, its occasions are counted from 0. Otherwise none of them is audited."""
        outer_counts = getattr(self._task, "counts", {})
        self._task.counts = {} if audited else None
        try:
            return task()
        finally:
            self._task.counts = outer_counts

    def due(self, occasion: str) -> bool:
        """Count one more occasion of a kind, such as "attractor" or "mutants". True if this one is to be audited."""
        counts = vars(self._task).setdefault("counts", {})
        if counts is None:
            return False
        count: int = counts.get(occasion, 0) + 1
        counts[occasion] = count
        is_power_of_two = count.bit_count() == 1
        return count <= _ALWAYS_AUDITED or is_power_of_two


class Comparison(NamedTuple):
    """One call of a kernel, and the call of the interpreter that must give the same output.

    key: the kernel's key, for `Program.kernel`.
    compiled: runs the kernel and returns its output. It is given a function that calls the kernel with its arguments.
    python: runs the interpreter and returns its output. It is given a mode, and a function to apply to each input
        array, by which the audit can perturb them.
    absolute_tolerance: a difference that is always accepted. It is one number, or one for each output.
    """

    key: tuple[Any, ...]
    compiled: Callable[[Callable[..., object]], Array]
    python: Callable[[Mode, Callable[[Array], Array]], Array]
    absolute_tolerance: float | Array = 0.0


def growth_comparison(
    program: Program,
    key: tuple[Any, ...],
    compiled: Callable[[Callable[..., object]], Array],
    python: Callable[[Mode, Callable[[Array], Array]], Array],
) -> Comparison:
    """Return the `Comparison` of the model's output for residents or mutants, allowing for harmless differences.

    One is the rounding of a flow's rates. The other is that, in a map with many stages, Python writes 0 for a stage
    that only empty stages feed, where compiled code writes the negative number STARVED.
    """
    spec = program.spec
    if spec.continuous:
        return Comparison(key, compiled, python, _RATE_TOLERANCE)
    if not any(species_spec.many_stages for species_spec in spec.species):
        return Comparison(key, compiled, python)

    def unmarked(out: Array) -> Array:
        return np.where(out == STARVED, 0.0, out)

    return Comparison(key, lambda call: unmarked(compiled(call)), lambda mode, perturb: unmarked(python(mode, perturb)))


def audit_rule(program: Program, species: int, pack: Pack, j: int, view: Array) -> None:
    """Raise AuditMismatch if strategy `j` of a pack takes other actions in `view` when compiled than in Python."""
    if not program.rule(species, pack):
        return
    if not program.interpreter.by_stage(species, pack.instances[0]):
        require_match(program, _rule_comparison(program, species, pack, j, view))
        return
    stage_cues = program.interpreter.stage_cues(species, view)
    for cues in stage_cues[evenly_spaced_indices(len(stage_cues), _AUDITED_STAGES)]:
        require_match(program, _rule_comparison(program, species, pack, j, cues))


def _rule_comparison(program: Program, species: int, pack: Pack, j: int, view: Array) -> Comparison:
    """Return the comparison of the actions of strategy `j` of a pack. `view` is as for `Interpreter.act_once`."""
    count = len(pack.instances)
    low, high = program.bounds[species]

    def compiled(call: Callable[..., object]) -> Array:
        spare_view = view.copy()
        actions = np.zeros((len(low), count))
        bounds_at = program.bounds_at[species]
        call(address(spare_view), program.pack.address, pack.address, bounds_at, address(actions), count, j, j + 1)
        return np.full(len(low), math.nan) if math.isnan(actions[0, j]) else actions[:, j]

    def python(mode: Mode, perturb: Callable[[Array], Array]) -> Array:
        return np.array(program.interpreter.act_once(species, pack.instances[j], perturb(view), mode), float)

    return Comparison(program.rule_key(species, pack), compiled, python, _ACTION_TOLERANCE * (high - low))


def require_match(program: Program, comparison: Comparison) -> None:
    """Raise AuditMismatch if the kernel is compiled and disagrees with Python. Name the user's line if possible."""
    kernel = program.kernel(*comparison.key)
    if not kernel:
        return
    with USER_CODE_LOCK, np.errstate(all="ignore"):
        try:
            compiled = comparison.compiled(_caller(kernel))
            compiled_error = ""
        except KernelError as error:
            compiled = np.array(np.nan)
            compiled_error = str(error)
        try:
            python = np.asarray(comparison.python(Mode.UNTOUCHED, np.asarray), float)
        except Exception:
            if np.isfinite(compiled).all():
                _require_success_under_ieee(comparison)
            return
        if compiled_error:
            where = _locate_difference(program, comparison, compiled_error)
            raise AuditMismatch(f"Compiled, this code would fail where Python doesn't ({where})")
        if not _agree_within_rounding(compiled, python, comparison):
            where = _locate_difference(program, comparison)
            raise AuditMismatch(f"Compiled, this code would give another answer than Python ({where})")


def plainly_matches(program: Program, comparison: Comparison) -> bool:
    """True if the kernel isn't compiled, or if it and Python both run and agree within the tolerances.

    This is a quick test. False doesn't prove a mismatch, which is for `require_match` to decide.
    """
    kernel = program.kernel(*comparison.key)
    if not kernel:
        return True
    with USER_CODE_LOCK, np.errstate(all="ignore"), contextlib.suppress(Exception):
        compiled = comparison.compiled(_caller(kernel))
        python = comparison.python(Mode.UNTOUCHED, np.asarray)
        allowed = comparison.absolute_tolerance + _RELATIVE_TOLERANCE * abs(python)
        return bool((abs(compiled - python) <= allowed).all())
    return False


def _caller(kernel: int) -> Callable[..., int]:
    """Return a function that calls the kernel at this address, and raises KernelError if the kernel raises."""
    return lambda *arguments: invoke_or_raise(kernel, arguments)


def _require_success_under_ieee(comparison: Comparison) -> None:
    """Raise AuditMismatch if Python fails even with IEEE arithmetic, in which overflow gives infinity.

    This is for a call that succeeded when compiled but failed in Python. The difference in arithmetic is the only
    acceptable reason for that.
    """
    if failure := find_failure(lambda: comparison.python(Mode.IEEE, np.asarray)):
        raise AuditMismatch(f"Compiled, this code would hide a {type(failure.error).__name__}{failure.where}")


def _agree_within_rounding(compiled: Array, python: Array, comparison: Comparison) -> bool:
    """True if two outputs differ by no more than the tolerances, or than tiny changes of the inputs can explain."""
    if compiled.tobytes() == python.tobytes():
        return True
    is_equal = (compiled == python) | (np.isnan(compiled) & np.isnan(python))
    difference = np.where(is_equal, 0.0, abs(compiled - python))
    magnitude = np.where(np.isfinite(python), abs(python), 0.0)
    allowed = comparison.absolute_tolerance + _RELATIVE_TOLERANCE * magnitude
    if (difference <= allowed).all():
        return True
    rng = np.random.default_rng(0)

    def perturb(values: Array) -> Array:
        return values * (1 + _PERTURBATION * rng.random(values.shape))

    for _ in range(_PERTURBATION_TRIALS):
        try:
            perturbed = comparison.python(Mode.UNTOUCHED, perturb)
        except Exception:
            continue
        allowed = np.fmax(allowed, _PERTURBATION_MARGIN * abs(perturbed - python))
    return bool((difference <= allowed).all())


def _locate_difference(program: Program, comparison: Comparison, compiled_error: str = "") -> str:
    """Return words that say at which of the user's lines compiled code and Python first differ, as far as is known.

    `compiled_error` is the message of any error that the kernel raised. The kernel is compiled afresh with tracing,
    which also corrects the line in that message if the code has moved in its file since the kernel was cached.
    """
    try:
        traced_kernel = program.traced_kernel(*comparison.key)
    except Exception:
        return compiled_error or f"in {program.spec.label}"
    latest_error = compiled_error

    def run_traced() -> None:
        nonlocal latest_error
        try:
            comparison.compiled(_caller(traced_kernel))
        except KernelError as error:
            latest_error = str(error)

    compiled_trace = tracing.trace(run_traced)
    if re.match(r".+:\d+: ", latest_error):  # The message names its own file and line.
        return latest_error
    python_trace = tracing.trace(lambda: comparison.python(Mode.TRACED, np.asarray))
    if line := tracing.first_difference(compiled_trace, python_trace):
        return compile_errors.at_line(*line, compiled_error)
    return compiled_error or f"in {program.spec.label} or a strategy"
