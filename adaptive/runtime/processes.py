"""Running tasks in other processes: on a dask cluster, or on this machine once that saves time.

A *job* is one function `work` and its tasks. `todo` lists the tasks as (index, task), and results come back as (index,
result), in any order. `user_code` is whatever holds the user's model and strategies (see `pickle_job`). A *chunk* is a
few tasks that are sent to a worker together.
"""

import collections
import contextlib
import math
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from typing import Any, Generic, TypeVar

import joblib

from adaptive.core.errors import InputError
from adaptive.runtime.job_pickling import pickle_job, unpickle_job

T = TypeVar("T")
R = TypeVar("R")

START_SECONDS = 1.5
"""Roughly the number of seconds that a new worker takes to import the engine and load its machine code."""

CHECK_SECONDS = 0.3
"""The number of seconds between measurements of how fast a job's tasks are being done.

If the first measurement came much sooner, one-off costs in the first task would be mistaken for the cost of every task.
"""

WARM_SECONDS = 250.0
"""The number of seconds for which unused workers are assumed to be still alive. joblib ends them after 300 s."""

_CHUNKS_PER_WORKER = 16
"""Tasks are sent in at least about this many chunks for each worker, to even out the load."""

_MAX_CHUNK_TASKS = 4
"""The greatest number of tasks in a chunk. Larger chunks cost less to send, but a crash loses more."""

_LOCAL_CHUNKS_AHEAD = 2
"""The number of chunks that are queued for each worker on this machine.

loky, which runs joblib's workers, doesn't shut down cleanly if it is given more chunks than its queue holds.
"""

_CLUSTER_CHUNKS_AHEAD = 4
"""The number of chunks that are queued for each worker of a cluster.

This is more than for a worker on this machine, because of the network's delay.
"""


# On a cluster


def dask_client() -> Any:
    """Return the active dask client, or None. This doesn't import dask."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def on_cluster(
    work: Callable[[T], R], todo: list[tuple[int, T]], user_code: Any, client: Any
) -> Iterator[tuple[int, R]]:
    """Yield (index, `work(task)`) for each task, as the workers of a dask client finish them."""
    workers = max(sum(client.nthreads().values()), 2)
    for chunk_results in _dispatch(pickle_job(work, user_code, local=False), todo, workers, client):
        yield from chunk_results


# On this machine


class PoolHistory:
    """What recent jobs say about whether the next should go straight to workers. Times are `time.monotonic()`'s."""

    def __init__(self) -> None:
        self._last_used: dict[int, float] = {}
        """The size of joblib's one pool of workers -> when it last finished a job. It is empty if there is no pool."""
        self._missed_savings: list[tuple[float, float]] = []
        """For each recent job that ran without workers: when it ended, and the seconds that workers would save."""

    def favours_workers(self, workers: int, now: float) -> bool:
        """True if a pool of this size is running, or if recent short jobs would together have repaid starting one."""
        self._missed_savings = [(ended, saving) for ended, saving in self._missed_savings if now - ended < WARM_SECONDS]
        is_running = now - self._last_used.get(workers, -math.inf) < WARM_SECONDS
        return is_running or sum(saving for _, saving in self._missed_savings) > START_SECONDS

    def record_job_with_workers(self, workers: int, ended: float) -> None:
        self._last_used = {workers: ended}
        self._missed_savings = []

    def record_job_without_workers(self, workers: int, began: float, ended: float) -> None:
        """Note the time that this many workers would have saved, unless the job was too short to measure."""
        elapsed = ended - began
        if elapsed > CHECK_SECONDS:
            self._missed_savings.append((ended, elapsed * (1 - 1 / workers)))

    def record_pool_ended(self) -> None:
        self._last_used = {}


pool_history = PoolHistory()


def in_processes(
    work: Callable[[T], R], todo: list[tuple[int, T]], user_code: Any, workers: int
) -> Iterator[tuple[int, R]]:
    """Yield (index, `work(task)`) for each task, with the help of up to `workers` processes on this machine.

    Starting workers is slow. So unless `pool_history` favours them, the job begins in this process, and the tasks that
    are left go to workers once that would save time. If workers can't be used, this warns and does all the tasks here.
    """
    job = _LocalJob(work, todo, user_code, workers)
    began = time.monotonic()
    try:
        if pool_history.favours_workers(workers, began):
            job.hand_over()
        else:
            yield from job.run_here_until_workers_pay()
        if job.why_no_workers:
            warnings.warn(f"{job.why_no_workers} Only one core is used.", stacklevel=2)
            yield from job.run_here()
        if job.worker_results is not None:
            for chunk_results in job.worker_results:
                yield from chunk_results
    except BaseException:
        job.end_workers()
        raise
    if job.worker_results is None:
        pool_history.record_job_without_workers(workers, began, time.monotonic())
    else:
        pool_history.record_job_with_workers(workers, time.monotonic())


def workers_would_pay(elapsed: float, finished: int, waiting: int, workers: int) -> bool:
    """True if new workers would save more time than they take to start.

    In `elapsed` seconds, `finished` tasks have been done. One more is under way, and `waiting` have not begun.
    """
    least_seconds_per_task = elapsed / (finished + 1)
    left = waiting + 1
    tasks_saved = left - math.ceil(left / workers)
    return least_seconds_per_task * tasks_saved > START_SECONDS


class _LocalJob(Generic[T, R]):
    """A job whose tasks are done in this process, until those that are still waiting are handed over to workers.

    worker_results: after the handover, yields a list of (index, result) for each chunk. Before it, None.
    why_no_workers: if the handover failed, a sentence that says why. The tasks are then still waiting here.
    """

    def __init__(self, work: Callable[[T], R], todo: list[tuple[int, T]], user_code: Any, workers: int) -> None:
        self.worker_results: Generator[list[tuple[int, R]], None, None] | None = None
        self.why_no_workers = ""
        self._work = work
        self._workers = workers
        self._waiting = collections.deque(todo)
        self._waiting_lock = threading.Lock()
        self._finished = 0
        self._pickled: bytes | InputError
        try:
            self._pickled = pickle_job(work, user_code, local=True)  # Now, before any task changes what `work` holds.
        except InputError as error:
            self._pickled = error

    def run_here(self) -> Iterator[tuple[int, R]]:
        """Do tasks in this process, and yield (index, result) for each, until none is waiting."""
        while True:
            with self._waiting_lock:
                if not self._waiting:
                    return
                index, task = self._waiting.popleft()
            yield index, self._work(task)
            self._finished += 1

    def run_here_until_workers_pay(self) -> Iterator[tuple[int, R]]:
        """Do tasks as `run_here` does, while a thread hands over the waiting ones as soon as workers would save time.

        The thread can do so in the middle of a task, so a long first task holds up no other.
        """
        stop = threading.Event()
        watcher = threading.Thread(target=self._watch_pace, args=(stop,), daemon=True)
        watcher.start()
        try:
            yield from self.run_here()
        finally:
            stop.set()
            watcher.join()

    def _watch_pace(self, stop: threading.Event) -> None:
        """Hand the waiting tasks to workers as soon as that would save time. Give up if `stop` is set first."""
        began = time.monotonic()
        while not stop.wait(CHECK_SECONDS):
            if workers_would_pay(time.monotonic() - began, self._finished, len(self._waiting), self._workers):
                self.hand_over()
                return

    def hand_over(self) -> None:
        """Give the waiting tasks to workers. If that can't be done, leave them waiting and set `why_no_workers`."""
        with self._waiting_lock:
            if isinstance(self._pickled, InputError):
                self.why_no_workers = str(self._pickled).removesuffix(" Use jobs=1.")
            elif self._waiting:
                try:
                    self.worker_results = _dispatch(self._pickled, list(self._waiting), self._workers)
                    self._waiting.clear()
                except OSError as error:
                    self.why_no_workers = f"Worker processes can't be started ({error})."

    def end_workers(self) -> None:
        """End any workers, by throwing an error into joblib.

        If joblib's generator of results is left to the garbage collector, the program can hang at exit.
        """
        if self.worker_results is not None:
            pool_history.record_pool_ended()
            with contextlib.suppress(InterruptedError):
                self.worker_results.throw(InterruptedError())


# In either place


def _dispatch(
    pickled_job: bytes, todo: list[tuple[int, Any]], workers: int, client: Any = None
) -> Generator[Any, None, None]:
    """Start the tasks in chunks, on the cluster of a dask `client` or else on this machine.

    Return a generator that yields a list of (index, result) as each chunk finishes.
    """
    size = min(math.ceil(len(todo) / (_CHUNKS_PER_WORKER * workers)), _MAX_CHUNK_TASKS)
    calls = (joblib.delayed(_run_chunk)(pickled_job, todo[i : i + size]) for i in range(0, len(todo), size))
    if client:
        backend = joblib.parallel_config("dask", client=client)
        pool_size = -1  # All of the cluster's workers.
        chunks_ahead = _CLUSTER_CHUNKS_AHEAD * workers
    else:
        backend = joblib.parallel_config("loky")
        pool_size = workers
        chunks_ahead = _LOCAL_CHUNKS_AHEAD * workers
    with backend:
        pool = joblib.Parallel(pool_size, return_as="generator_unordered", batch_size=1, pre_dispatch=chunks_ahead)
    return pool(calls)  # type: ignore[no-any-return]


def _run_chunk(pickled_job: bytes, chunk: list[tuple[int, Any]]) -> list[tuple[int, Any]]:
    """Do some tasks in a worker, and return (index, result) for each."""
    work = unpickle_job(pickled_job)
    return [(index, work(task)) for index, task in chunk]
