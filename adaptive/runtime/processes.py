"""Tasks in other processes: on a dask cluster, or on this machine once that pays."""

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
from adaptive.runtime import job_pickling

T = TypeVar("T")
R = TypeVar("R")

START_SECONDS = 1.5
"""About how long a new worker takes to import the engine and load its machine code."""
GLANCE_SECONDS = 0.3
"""How often the pace is measured. Much sooner, and one-off costs in the first task would pass for it."""
WARM_SECONDS = 250.0
"""How long idle workers are counted on. joblib lets them go after 300 s."""

_last_used: dict[int, float] = {}
"""The size of joblib's one pool of workers, and when it last finished a job."""
_forgone: list[tuple[float, float]] = []
"""When each recent job ended that was too short to start workers, and the seconds that they would have saved."""


def dask_client() -> Any:
    """The active client, if there is one."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def on_cluster(work: Callable[[T], R], todo: list[tuple[int, T]], code: Any, client: Any) -> Iterator[tuple[int, R]]:
    workers = max(sum(client.nthreads().values()), 2)
    for results in _share(job_pickling.wrap(work, code, local=False), todo, workers, client):
        yield from results


def in_processes(work: Callable[[T], R], todo: list[tuple[int, T]], code: Any, workers: int) -> Iterator[tuple[int, R]]:
    """Begin in this process, unless the workers are there already, and share out the rest when that pays."""
    handover = _Handover(work, todo, code, workers)
    began = time.monotonic()
    _forgone[:] = [(ended, saving) for ended, saving in _forgone if began - ended < WARM_SECONDS]
    overdue = sum(saving for _, saving in _forgone) > START_SECONDS  # Short jobs repay workers if they keep coming.
    try:
        if overdue or began - _last_used.get(workers, -math.inf) < WARM_SECONDS:
            handover.hand_over()
        else:
            yield from handover.work_here()
        if handover.refusal:
            warnings.warn(f"{handover.refusal} Only one core is used.", stacklevel=2)
        while task := handover.take():
            yield task[0], work(task[1])
        for results in handover.shared or ():
            yield from results
    except BaseException:
        handover.abandon()
        raise
    if handover.shared is not None:
        _last_used.clear()
        _last_used[workers] = time.monotonic()
        _forgone.clear()
    elif (elapsed := time.monotonic() - began) > GLANCE_SECONDS:
        _forgone.append((began + elapsed, elapsed * (1 - 1 / workers)))


def pays(elapsed: float, finished: int, waiting: int, workers: int) -> bool:
    """Whether new workers would save more time than they take to start. One more task is under way."""
    least_pace = elapsed / (finished + 1)
    left = waiting + 1
    return least_pace * (left - math.ceil(left / workers)) > START_SECONDS


class _Handover(Generic[T, R]):
    """Tasks that this process works through, while a thread watches the pace. So a long first task holds up none."""

    def __init__(self, work: Callable[[T], R], todo: list[tuple[int, T]], code: Any, workers: int) -> None:
        self.shared: Generator[list[tuple[int, R]], None, None] | None = None
        self.refusal = ""
        self._work = work
        self._workers = workers
        self._waiting = collections.deque(todo)
        self._lock = threading.Lock()
        self._finished = 0
        self._parcel: bytes | InputError
        try:
            self._parcel = job_pickling.wrap(work, code, local=True)  # Now, before any task changes what it holds.
        except InputError as error:
            self._parcel = error

    def take(self) -> tuple[int, T] | None:
        with self._lock:
            return self._waiting.popleft() if self._waiting else None

    def work_here(self) -> Iterator[tuple[int, R]]:
        over = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(over,), daemon=True)
        watcher.start()
        try:
            while task := self.take():
                yield task[0], self._work(task[1])
                self._finished += 1
        finally:
            over.set()
            watcher.join()

    def _watch(self, over: threading.Event) -> None:
        began = time.monotonic()
        while not over.wait(GLANCE_SECONDS):
            if pays(time.monotonic() - began, self._finished, len(self._waiting), self._workers):
                self.hand_over()
                return

    def abandon(self) -> None:
        """End the workers. joblib does that on an error; left to the garbage collector, it can hang at exit."""
        if self.shared is not None:
            _last_used.clear()
            with contextlib.suppress(InterruptedError):
                self.shared.throw(InterruptedError())

    def hand_over(self) -> None:
        """Give the waiting tasks to workers. If that can't be done, they stay here."""
        with self._lock:
            if isinstance(self._parcel, InputError):
                self.refusal = str(self._parcel).removesuffix(" Use jobs=1.")
            elif self._waiting:
                try:
                    self.shared = _share(self._parcel, list(self._waiting), self._workers)
                    self._waiting.clear()
                except OSError as error:
                    self.refusal = f"Worker processes can't be started ({error})."


def _share(parcel: bytes, todo: list[tuple[int, Any]], workers: int, client: Any = None) -> Generator[Any, None, None]:
    """Start the tasks, in chunks: 16 a worker to even out the load, of at most 4 so that a crash loses little."""
    size = min(math.ceil(len(todo) / (16 * workers)), 4)
    calls = (joblib.delayed(_run_parcel)(parcel, todo[i : i + size]) for i in range(0, len(todo), size))
    ahead = 4 if client else 2  # A network needs more in hand. Past what its queue holds, loky ends untidily.
    options = {"return_as": "generator_unordered", "batch_size": 1, "pre_dispatch": ahead * workers}
    with joblib.parallel_config("dask", client=client) if client else joblib.parallel_config("loky"):
        pool = joblib.Parallel(-1 if client else workers, **options)
    return pool(calls)  # type: ignore[no-any-return]


def _run_parcel(parcel: bytes, chunk: list[tuple[int, Any]]) -> list[tuple[int, Any]]:
    work = job_pickling.unwrap(parcel)
    return [(index, work(task)) for index, task in chunk]
