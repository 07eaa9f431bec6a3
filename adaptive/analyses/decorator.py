"""What every public analysis does besides its own work."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from adaptive.analyses.unused_options import unused
from adaptive.compiler.model.audit import Mismatch
from adaptive.compiler.model.interpreter import raise_pending
from adaptive.compiler.model.program import distrusted, warn_interpreted
from adaptive.compiler.model.randomness import Randomness
from adaptive.core.errors import InputError, ModelError
from adaptive.core.identifiers import with_identifiers
from adaptive.core.model.spec import ECOLOGICAL, WITHOUT_RESIDENT
from adaptive.core.scenario import Scenario, as_scenario
from adaptive.ecology.setup.notes import collect_notes, sorted_notes
from adaptive.results.base import Result
from adaptive.runtime.blas_threads import algebra_threads
from adaptive.runtime.progress import watched
from adaptive.solvers.precompile import compile_ahead

P = ParamSpec("P")
R = TypeVar("R")
AnyResult = TypeVar("AnyResult", bound=Result)


def audited(work: Callable[[], R]) -> tuple[R, list[str]]:
    """The result of `work`, and the remarks made on the way.

    If the audit finds compiled code wrong, all of it is done again in plain Python.
    """
    try:
        return _remarked(work)
    except Mismatch as mismatch:
        warn_interpreted(str(mismatch))
    token = distrusted.set(True)
    try:
        return _remarked(work)
    finally:
        distrusted.reset(token)


def _remarked(work: Callable[[], R]) -> tuple[R, list[str]]:
    with collect_notes() as made:
        try:
            return work(), sorted_notes(made)
        except Randomness:
            raise ModelError(Randomness.message) from None
        except InputError as error:
            error.args = (" Note: ".join([str(error), *sorted_notes(made)]),)  # One may explain it.
            raise
        finally:
            raise_pending()


def _check_suits(name: str, scenario: Scenario, given: Mapping[str, Any]) -> None:
    """Refuse an analysis of evolution where there are no actions, or no resident."""
    evolving = name == "sweep" and bool(given.get("traits"))
    asker = "`sweep` with a trait" if evolving else f"`{name}`"
    if evolving or name not in ECOLOGICAL:
        scenario._spec.require_actions(asker)
    resident = given.get("resident")
    if resident is None and scenario._spec.evolves:
        resident = scenario._defaults(given.get("species"))
    if (evolving or name not in WITHOUT_RESIDENT) and scenario._is_none(resident):
        raise InputError(f"{asker} needs a resident. With `none`, the analyses are {', '.join(WITHOUT_RESIDENT)}.")


def analysis(function: Callable[P, AnyResult]) -> Callable[P, AnyResult]:
    """Decorates a function from a scenario and options to a result. It adds the audit, and the notes that any has."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def run(*arguments: P.args, **named: P.kwargs) -> AnyResult:
        given = dict(signature.bind(*arguments, **with_identifiers(named)).arguments)
        scenario = as_scenario(given.pop("scenario"))
        given = with_identifiers(given.pop("options", {}) | given)
        _check_suits(function.__name__, scenario, given)
        carried: list[str] = []
        if isinstance(given.get("resident"), str | os.PathLike | Result):
            from adaptive.results.saved_residents import unpacked

            given, carried = unpacked(given, scenario)
        title = f"{function.__name__}: {scenario.name}"
        show = given.get("progress", scenario.settings.get("progress"))
        with watched(title, show), algebra_threads(scenario._spec):
            if given.get("jobs", scenario.settings.get("jobs")) != 1:
                compile_ahead(scenario._spec)
            result, notes = audited(lambda: function(scenario, **given))  # type: ignore[arg-type]
        notes += [*carried, *result.notes, *unused(function.__name__, given, scenario).values()]
        notes += scenario._spec.notes
        if forcing := scenario._spec.forcing:
            return dataclasses.replace(result, notes=notes, record=forcing.table())
        return result if notes == result.notes else dataclasses.replace(result, notes=notes)

    return run
