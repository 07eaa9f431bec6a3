"""Independent tasks, shared among threads, processes or a cluster by joblib."""

import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import joblib

from adaptive.core.settings import Settings
from adaptive.runtime import shipping
from adaptive.runtime.checkpoints import Checkpoint
from adaptive.runtime.progress import progress_bar

T = TypeVar("T")
R = TypeVar("R")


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

    Compiled code runs in threads, which share it; `interpreted` code in processes; and either on the
    cluster if a dask client is active. `code` is whatever holds the user's model and strategies, which
    must be part of `work`: the tasks themselves are plain data.
    """
    checkpoint = checkpoint or Checkpoint(None, None)
    done = checkpoint.load()
    todo = [(index, task) for index, task in enumerate(tasks) if index not in done]
    with progress_bar(title, len(tasks), settings.progress) as advance:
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
    client = None if jobs == 1 else _dask_client()
    workers = (
        max(sum(client.nthreads().values()), 2) if client else min(jobs or joblib.cpu_count(), len(todo))
    )
    if workers <= 1 or not todo:
        yield from ((index, work(task)) for index, task in todo)
        return
    size = min(math.ceil(len(todo) / (16 * workers)), 8)
    chunks = [todo[first : first + size] for first in range(0, len(todo), size)]
    stop = threading.Event()
    if client or interpreted:
        parcel = shipping.wrap(work, code)
        calls = (joblib.delayed(_run_parcel)(parcel, chunk) for chunk in chunks)
    else:
        calls = (joblib.delayed(_run_chunk)(work, chunk, stop) for chunk in chunks)
    backend = "dask" if client else "loky" if interpreted else "threading"
    pool = joblib.Parallel(
        -1 if client else workers,
        backend,
        return_as="generator_unordered",
        batch_size=1,
        pre_dispatch=f"{4 * workers}" if client or interpreted else "all",
    )
    try:
        for results in pool(calls):
            yield from results
    finally:
        stop.set()


def _run_chunk(
    work: Callable[[T], R], chunk: list[tuple[int, T]], stop: threading.Event
) -> list[tuple[int, R]]:
    return [(index, work(task)) for index, task in chunk if not stop.is_set()]


def _run_parcel(parcel: bytes, chunk: Any) -> list[tuple[int, Any]]:
    return _run_chunk(shipping.unwrap(parcel), chunk, threading.Event())


def _dask_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None
