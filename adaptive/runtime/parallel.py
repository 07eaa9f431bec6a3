"""Independent tasks, shared among threads, processes or a cluster by joblib."""

import collections
import functools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import joblib

from adaptive.core.settings import Settings
from adaptive.runtime import processes
from adaptive.runtime.checkpoints import Checkpoint, most_telling
from adaptive.runtime.progress import activity

T = TypeVar("T")
R = TypeVar("R")
_GOLDEN = (math.sqrt(5) - 1) / 2


def run_tasks(
    work: Callable[[T], R],
    tasks: Sequence[T],
    settings: Settings,
    title: str,
    code: Any,
    interpreted: bool,
    checkpoint: Checkpoint | None = None,
) -> Iterator[tuple[int, R]]:
    """Yield each task's position and `work(task)`, as they finish.

    Compiled code runs in threads, which share it; `interpreted` code in processes, once that pays; and
    either on the cluster if a dask client is active. `code` is whatever holds the user's model and strategies,
    which must be part of `work`: the tasks themselves are plain data. One of a checkpoint's parts is computed
    again before the others are trusted.
    """
    checkpoint = checkpoint or Checkpoint(None, None)
    done = checkpoint.load()
    if done:
        chosen = most_telling(done)
        ((_, fresh),) = _finished(work, [(chosen, tasks[chosen])], settings.jobs, code, interpreted)
        if not checkpoint.confirm(done[chosen], fresh):
            done = {chosen: fresh}
            checkpoint.add(chosen, fresh)
    todo = [(index, task) for index, task in enumerate(tasks) if index not in done]
    with activity(title, len(tasks), settings.progress) as advance:
        advance(len(done))
        while done:
            yield done.popitem()
        try:
            for index, result in _finished(work, todo, settings.jobs, code, interpreted):
                checkpoint.add(index, result)
                advance(1)
                yield index, result
        except BaseException:
            checkpoint.flush()
            raise
        checkpoint.flush()


def _finished(
    work: Callable[[T], R], todo: list[tuple[int, T]], jobs: int | None, code: Any, interpreted: bool
) -> Iterator[tuple[int, R]]:
    client = None if jobs == 1 else processes.dask_client()
    workers = min(jobs or cores(), len(todo))
    if not todo or (workers == 1 and not client):
        return ((index, work(task)) for index, task in todo)
    # Neighbouring tasks cost alike, and mixing them keeps every worker busy.
    todo = sorted(todo, key=lambda task: task[0] * _GOLDEN % 1)
    if client:
        return processes.on_cluster(work, todo, code, client)
    if interpreted:
        return processes.in_processes(work, todo, code, workers)
    return _in_threads(work, todo, workers)


def _in_threads(work: Callable[[T], R], todo: list[tuple[int, T]], workers: int) -> Iterator[tuple[int, R]]:
    """Each thread takes tasks from one queue. Results are collected seldom, so as to leave them the GIL."""
    waiting = collections.deque(todo)
    total = len(todo)
    ended = threading.Event()
    finished: collections.deque[tuple[int, R]] = collections.deque()
    done: list[int] = []
    errors: list[BaseException] = []

    def drain() -> None:
        while not errors:
            try:
                index, task = waiting.popleft()
            except IndexError:
                return
            try:
                finished.append((index, work(task)))
                done.append(index)
            except BaseException as error:
                errors.append(error)
            if errors or len(done) == total:
                ended.set()

    threads = [threading.Thread(target=drain, daemon=True) for _ in range(workers)]
    for thread in threads:
        thread.start()
    try:
        over = False
        while not over:
            over = ended.wait(0.05)
            while finished:
                yield finished.popleft()
    finally:
        waiting.clear()
        for thread in threads:
            thread.join()
    if errors:
        raise errors[0]


@functools.cache
def cores() -> int:
    return int(joblib.cpu_count())
