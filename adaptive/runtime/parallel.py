"""Independent tasks, shared among threads, processes or the workers of a cluster."""

import collections
import functools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import joblib

from adaptive.core.settings import Settings
from adaptive.runtime import processes
from adaptive.runtime.checkpoints import Checkpoint
from adaptive.runtime.progress import activity

T = TypeVar("T")
R = TypeVar("R")

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
"""Sorting tasks by the fractional part of their index times this number mixes them evenly, with no random draw."""

_COLLECTION_INTERVAL = 0.05
"""Seconds between collections of the threads' results. Collecting more often would take the GIL from the threads."""


def run_tasks(
    work: Callable[[T], R],
    tasks: Sequence[T],
    settings: Settings,
    title: str,
    code: Any,
    interpreted: bool,
    checkpoint: Checkpoint | None = None,
) -> Iterator[tuple[int, R]]:
    """Yield each task's index and `work(task)`, in the order in which they finish.

    tasks: plain data. The user's model and strategies must be part of `work`.
    title: the label of the progress bar.
    code: any object that holds the user's model and strategies, so that their modules can be sent to other processes.
    interpreted: whether the model runs in Python, where it holds the GIL. Such work goes to other processes once that
        would save time, whereas compiled work runs in threads. Both kinds go to the cluster if a dask client is active.
    checkpoint: where results are saved. Results that were saved earlier are yielded first.
    """
    checkpoint = checkpoint or Checkpoint(None, None)

    def run_one(index: int) -> R:
        ((_, result),) = _dispatch(work, [(index, tasks[index])], settings.jobs, code, interpreted)
        return result

    with checkpoint.resume(run_one) as saved, activity(title, len(tasks), settings.progress) as advance:
        remaining = [(index, task) for index, task in enumerate(tasks) if index not in saved]
        advance(len(saved))
        while saved:
            yield saved.popitem()
        for index, result in _dispatch(work, remaining, settings.jobs, code, interpreted):
            checkpoint.add(index, result)
            advance(1)
            yield index, result


def _dispatch(
    work: Callable[[T], R], indexed_tasks: list[tuple[int, T]], jobs: int | None, code: Any, interpreted: bool
) -> Iterator[tuple[int, R]]:
    """Choose where tasks run, and return an iterator over their indices and results.

    `jobs` is `Settings.jobs`. `run_tasks` explains the other arguments.
    """
    client = None if jobs == 1 else processes.dask_client()
    workers = min(jobs or cores(), len(indexed_tasks))
    if not indexed_tasks or (workers == 1 and not client):
        return ((index, work(task)) for index, task in indexed_tasks)
    # Neighbouring tasks cost about the same, so mixing them keeps every worker busy.
    mixed = sorted(indexed_tasks, key=lambda indexed: indexed[0] * _GOLDEN_RATIO % 1)
    if client:
        return processes.on_cluster(work, mixed, code, client)
    if interpreted:
        return processes.in_processes(work, mixed, code, workers)
    return _in_threads(work, mixed, workers)


def _in_threads(work: Callable[[T], R], indexed_tasks: list[tuple[int, T]], workers: int) -> Iterator[tuple[int, R]]:
    """Yield each task's index and result, from threads that take tasks from one queue.

    After an error no task is started, and the error is raised once the running tasks have ended.
    """
    waiting = collections.deque(indexed_tasks)
    uncollected: collections.deque[tuple[int, R]] = collections.deque()
    finished: list[int] = []  # A list and not a counter, since appending is atomic.
    errors: list[BaseException] = []
    ended = threading.Event()

    def take_tasks() -> None:
        """Run waiting tasks until none is left, or until any thread has met an error."""
        while not errors:
            try:
                index, task = waiting.popleft()
            except IndexError:
                return
            try:
                uncollected.append((index, work(task)))
                finished.append(index)
            except BaseException as error:
                errors.append(error)
            if errors or len(finished) == len(indexed_tasks):
                ended.set()

    threads = [threading.Thread(target=take_tasks, daemon=True) for _ in range(workers)]
    for thread in threads:
        thread.start()
    try:
        has_ended = False
        while not has_ended:
            has_ended = ended.wait(_COLLECTION_INTERVAL)
            while uncollected:
                yield uncollected.popleft()
    finally:
        waiting.clear()
        for thread in threads:
            thread.join()
    if errors:
        raise errors[0]


@functools.cache
def cores() -> int:
    """Return the number of cores that this process may use."""
    return int(joblib.cpu_count())
