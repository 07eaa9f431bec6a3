"""The decorator `@analysis`, which adds to each public analysis the checks, audit and notes that all of them share."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, overload

from adaptive.analyses.unused_options import Arguments, OptionRules, idle_option_notes
from adaptive.compiler.model.audit import AuditMismatch
from adaptive.compiler.model.callbacks import raise_pending
from adaptive.compiler.model.program import interpret_only, warn_interpreted
from adaptive.compiler.model.randomness import UnseededRandomness
from adaptive.core.analysis_table import ANALYSES, analyses_without_resident
from adaptive.core.errors import InputError, ModelError
from adaptive.core.identifiers import normalise_arguments
from adaptive.core.scenario import Scenario, as_scenario
from adaptive.ecology.setup.notes import collect_notes, sorted_notes
from adaptive.results.base import Result
from adaptive.runtime.blas_threads import limit_blas_threads
from adaptive.runtime.progress import show_progress
from adaptive.solvers.precompile import compile_ahead

P = ParamSpec("P")
R = TypeVar("R")
AnyResult = TypeVar("AnyResult", bound=Result)


@overload
def analysis(rules: OptionRules, /) -> Callable[[Callable[P, AnyResult]], Callable[P, AnyResult]]: ...


@overload
def analysis(function: Callable[P, AnyResult], /) -> Callable[P, AnyResult]: ...


def analysis(function_or_rules: Any, /) -> Any:
    """Decorate a function that takes a scenario and options and returns a result, to make it a public analysis.

    Write `@analysis`, or `@analysis(OptionRules(...))` if the options that it uses depend on its arguments. The
    function's name must have a row in the table of analyses (`core/analysis_table.py`).
    """
    if isinstance(function_or_rules, OptionRules):
        return functools.partial(_decorate, rules=function_or_rules)
    return _decorate(function_or_rules, OptionRules())


def _decorate(function: Callable[..., Result], rules: OptionRules) -> Callable[..., Result]:
    """Return `function` wrapped in the shared checks, audit and notes. The wrapper's `option_rules` are `rules`."""
    signature = inspect.signature(function)
    name = function.__name__
    traits_are_optional = "traits" in signature.parameters and not ANALYSES[name].needs_actions

    @functools.wraps(function)
    def run(*positional: Any, **keywords: Any) -> Result:
        """Check the arguments, compute the result, and add the notes. `wraps` replaces this docstring."""
        arguments = dict(signature.bind(*positional, **normalise_arguments(keywords)).arguments)
        scenario = as_scenario(arguments.pop("scenario"))
        arguments = normalise_arguments(arguments.pop("options", {}) | arguments)
        has_traits = traits_are_optional and bool(arguments.get("traits"))
        _require_actions_and_resident(name, scenario, arguments, has_traits)
        arguments, resident_notes = _with_saved_residents(arguments, scenario)
        result, notes = _compute(function, scenario, arguments)
        notes += resident_notes
        notes += result.notes
        notes += idle_option_notes(name, arguments, scenario).values()
        notes += scenario._spec.notes
        forcing = scenario._spec.forcing
        if forcing:
            return dataclasses.replace(result, notes=notes, record=forcing.table())
        return result if notes == result.notes else dataclasses.replace(result, notes=notes)

    vars(run)["option_rules"] = rules
    return run


def _require_actions_and_resident(name: str, scenario: Scenario, arguments: Arguments, has_traits: bool) -> None:
    """Raise an error if the named analysis needs actions or a resident, and the model or the call has none.

    `has_traits` is True if the user named traits for an analysis in which they are optional, such as `sweep`. The
    analysis then needs both actions and a resident.
    """
    row = ANALYSES[name]
    subject = f"`{name}` with a trait" if has_traits else f"`{name}`"
    if has_traits or row.needs_actions:
        scenario._spec.require_actions(subject)
    resident = arguments.get("resident")
    if resident is None and scenario._spec.evolves:
        resident = scenario._default_residents(arguments.get("species"))
    if (has_traits or row.needs_resident) and scenario._means_empty_habitat(resident):
        possible = ", ".join(analyses_without_resident())
        raise InputError(f"{subject} needs a resident. With `none`, the analyses are {possible}.")


def _with_saved_residents(arguments: dict[str, Any], scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """Return the arguments, and any notes, after reading a `resident` that is a result of `evolve` or its folder.

    Such a resident is replaced by the types that were present at the end of that run.
    """
    if not isinstance(arguments.get("resident"), str | os.PathLike | Result):
        return arguments, []
    from adaptive.results.saved_residents import resolve_saved_residents

    return resolve_saved_residents(arguments, scenario)


def _compute(function: Callable[..., Result], scenario: Scenario, arguments: Arguments) -> tuple[Result, list[str]]:
    """Call an analysis's own function under the audit and a display of progress. Return its result and added notes."""
    progress = arguments.get("progress", scenario.settings.get("progress"))
    jobs = arguments.get("jobs", scenario.settings.get("jobs"))
    with show_progress(f"{function.__name__}: {scenario.name}", progress), limit_blas_threads(scenario._spec):
        if jobs != 1:
            compile_ahead(scenario._spec)
        return audited(lambda: function(scenario, **arguments))


def audited(work: Callable[[], R]) -> tuple[R, list[str]]:
    """Return the result of `work`, and the notes that were added while it ran.

    The audit compares compiled code with the user's Python. If they differ, all the work is done again in Python.
    """
    try:
        return _with_notes(work)
    except AuditMismatch as mismatch:
        warn_interpreted(str(mismatch))
    token = interpret_only.set(True)
    try:
        return _with_notes(work)
    finally:
        interpret_only.reset(token)


def _with_notes(work: Callable[[], R]) -> tuple[R, list[str]]:
    """Return the result of `work` and its notes. If `work` raises InputError, the notes are added to the message."""
    with collect_notes() as notes:
        try:
            return work(), sorted_notes(notes)
        except UnseededRandomness:
            raise ModelError(UnseededRandomness.message) from None
        except InputError as error:
            error.args = (" Note: ".join([str(error), *sorted_notes(notes)]),)  # A note may explain the error.
            raise
        finally:
            raise_pending()
