"""The parallel tasks of an analysis, with their audits, notes and checkpoints."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from adaptive.compiler.model.callbacks import raise_pending
from adaptive.core.arrays import evenly_spaced_indices
from adaptive.ecology.setup.notes import add_notes, collect_notes
from adaptive.ecology.setup.study import Study
from adaptive.runtime.blas_threads import limit_blas_threads
from adaptive.runtime.checkpoints import Checkpoint
from adaptive.runtime.parallel import run_tasks

T = TypeVar("T")
R = TypeVar("R")

_AUDITED_TASKS = 8
"""The number of an analysis's tasks in which compiled code is compared with Python. They are evenly spread."""


def checkpoint_for(study: Study, *identity: Any) -> Checkpoint:
    """Return the checkpoint of the work that `identity` describes. It is filed under the study's inputs and code."""
    residents = (study.residents, study.companions)
    inputs = (study.scenario.model, residents, study.species, study.start, study.settings.affecting_results())
    return Checkpoint(study.settings.checkpoint, (inputs, study.compiler.trusted, identity))


def map_unordered(
    study: Study, work: Callable[..., R], shared: tuple[Any, ...], tasks: Sequence[T], title: str, share: float = 1.0
) -> Iterator[tuple[int, R]]:
    """Compute `work(study, *shared, task)` for each task in parallel. Yield its index and result as it finishes.

    `share` is the fraction of the analysis that these tasks make up, and so the fraction of its audits that they get.
    """
    checkpoint = checkpoint_for(study, title, shared, tasks)
    user_code = (study.scenario, study.residents, study.companions, study.chosen, shared)
    audited = set(evenly_spaced_indices(len(tasks), math.ceil(share * _AUDITED_TASKS)).tolist())
    flagged_tasks = [(index in audited, task) for index, task in enumerate(tasks)]
    job = functools.partial(_run_task, work, study, shared)
    finished = run_tasks(job, flagged_tasks, study.settings, title, user_code, study.compiler.interpreted, checkpoint)
    for index, (result, notes) in finished:
        add_notes(notes)
        yield index, result


def map_in_order(
    study: Study, work: Callable[..., R], shared: tuple[Any, ...], tasks: Sequence[T], title: str
) -> list[R]:
    """Compute `work(study, *shared, task)` for each task in parallel. Return the results in the order of the tasks."""
    results = dict(map_unordered(study, work, shared, tasks, title))
    return [results[index] for index in range(len(tasks))]


def _run_task(
    work: Callable[..., Any], study: Study, shared: tuple[Any, ...], flagged_task: tuple[bool, Any]
) -> list[Any]:
    """Do one task in a worker. Return its result and the notes that it added, as a list that a checkpoint can save."""
    audited, task = flagged_task
    with collect_notes() as notes, limit_blas_threads(study.spec):
        result = study.schedule.run(lambda: work(study, *shared, task), audited)
    raise_pending()
    return [result, notes]
