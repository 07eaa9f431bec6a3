"""Worker processes on this machine: when they start, what they see when they are reused, and when they end."""

import importlib
import os
import threading
import time
from pathlib import Path

import psutil
import pytest

from adaptive.core.settings import Settings
from adaptive.runtime import processes
from adaptive.runtime.parallel import run_tasks
from tests.runtime.user_files import load_work

pytestmark = pytest.mark.portable


@pytest.fixture(autouse=True)
def no_earlier_jobs(monkeypatch):
    monkeypatch.setattr(processes, "pool_history", processes.PoolHistory())


def run(work, count=4):
    """Run `count` tasks as an interpreted job that may use two workers. Return the results in order."""
    results = dict(run_tasks(work, range(count), Settings(jobs=2), "", work, interpreted=True))
    return [results[index] for index in range(count)]


def wait_until(condition, seconds=60):
    """Return whether `condition()` comes true within this time."""
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


@pytest.mark.quick
def test_a_small_job_starts_no_workers():
    assert run(lambda _: os.getpid()) == [os.getpid()] * 4
    assert not processes.workers_would_pay(elapsed=0.6, finished=5, waiting=20, workers=2)
    assert processes.workers_would_pay(elapsed=0.6, finished=5, waiting=40, workers=2)
    assert processes.workers_would_pay(elapsed=2.0, finished=0, waiting=1, workers=2)
    assert not processes.workers_would_pay(elapsed=100.0, finished=0, waiting=0, workers=2)


def test_short_jobs_that_keep_coming_start_workers(monkeypatch):
    monkeypatch.setattr(processes, "workers_would_pay", lambda *_: False)
    monkeypatch.setattr(processes, "CHECK_SECONDS", 1e-6)
    monkeypatch.setattr(processes, "START_SECONDS", 1e-7)
    assert run(lambda _: os.getpid()) == [os.getpid()] * 4
    assert os.getpid() not in run(lambda _: os.getpid())


def test_workers_take_over_during_a_long_task_and_see_the_present_when_reused(here, monkeypatch):
    parent = os.getpid()
    started = here / "started"

    def wait_for_a_worker(_):
        if os.getpid() != parent:
            started.touch()
        wait_until(started.exists)
        return os.getpid()

    monkeypatch.setattr(processes, "START_SECONDS", 0.0)
    assert run(wait_for_a_worker).count(parent) == 1

    def look(_):
        """Return what this process finds in its environment, its working folder and its import path."""
        by_name = importlib.import_module("found_by_name").LEVEL
        return os.environ.get("COST"), Path("data.txt").read_text(), by_name, os.getpid() != parent

    for level in ("1", "22", None):
        folder = here / str(level)
        folder.mkdir()
        (folder / "data.txt").write_text(str(level))
        (folder / "found_by_name.py").write_text(f"LEVEL = {level!r}")
        with monkeypatch.context() as changes:
            changes.chdir(folder)
            changes.syspath_prepend(folder)
            if level:
                changes.setenv("COST", level)
            assert run(look) == [(level, str(level), level, True)] * 4

    work = load_work(here, 5, "import bare.deeper.helper", "bare.deeper.helper.cost", inside=True)
    assert run(work) == [5] * 4


def test_an_interruption_in_this_process_ends_the_workers(here, monkeypatch):
    parent = os.getpid()

    def busy_workers():
        return [int(file.stem) for file in here.glob("*.pid")]

    def interrupt_once_a_worker_is_busy(_):
        if os.getpid() == parent:
            wait_until(busy_workers)
            raise KeyboardInterrupt
        (here / f"{os.getpid()}.pid").touch()
        time.sleep(120)

    monkeypatch.setattr(processes, "START_SECONDS", 0.0)
    with pytest.raises(KeyboardInterrupt) as interruption:  # Its traceback keeps the job from the garbage collector.
        run(interrupt_once_a_worker_is_busy)
    assert busy_workers()
    assert wait_until(lambda: not any(map(psutil.pid_exists, busy_workers())), seconds=20), interruption


@pytest.mark.quick
def test_work_that_cant_be_sent_is_done_here():
    processes.pool_history.record_job_with_workers(2, time.monotonic())
    lock = threading.Lock()
    with pytest.warns(UserWarning, match="can't be sent to workers.*Only one core"):
        assert run(lambda task: (task, lock.locked()), 2) == [(0, False), (1, False)]
