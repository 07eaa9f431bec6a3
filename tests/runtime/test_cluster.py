"""Analyses give the same results on a dask cluster: a real scheduler and two worker processes, all on loopback."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

import adaptive
import scenarios
from tests import models

distributed = pytest.importorskip("distributed")

MODEL = """
import math
from dataclasses import dataclass
from adaptive import Map
from helpers import capacity

@dataclass(frozen=True)
class Mine(Map):
    actions = {"r": (2.8, 3.1)}

    def environment(self, community):
        return dict(total=sum(t.density for t in community.types))

    def growth(self, action, environment):
        return math.exp(action.r * (1 - environment.total / capacity(action.r)))
"""


@pytest.fixture
def cluster(tmp_path_factory):
    """A client, and the worker processes. They run in a folder that holds none of the user's files."""
    folder = tmp_path_factory.mktemp("cluster")
    dask = str(Path(sys.executable).with_name("dask"))
    file = str(folder / "scheduler.json")
    local = ["--host", "127.0.0.1", "--scheduler-file", file, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(*arguments):
        return subprocess.Popen([dask, *arguments, *local], cwd=folder, stderr=subprocess.DEVNULL)

    scheduler = start("scheduler", "--port", "0")
    workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with distributed.Client(scheduler_file=file, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, workers
    finally:
        for process in (scheduler, *workers):
            process.kill()
            process.wait()


def executed(client):
    """Return how many tasks each worker has done, in increasing order."""
    return sorted(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.long
def test_a_worker_is_killed_midway(cluster, here, command, executable):
    client, workers = cluster
    (here / "mine.py").write_text(MODEL)
    (here / "helpers.py").write_text("def capacity(r):\n    return 1 - 0.1 * r\n")
    arguments = ["pip", "mine.py", "--json", "--grid", "48", "--steps", "100000", "--starts", "1"]
    local = json.loads(command(*arguments).stdout)
    remote = subprocess.Popen([executable, *arguments, "--scheduler", client.scheduler.address], stdout=subprocess.PIPE)
    while remote.poll() is None and executed(client)[0] < 2:
        time.sleep(0.02)
    assert remote.poll() is None
    workers[0].kill()
    assert json.loads(remote.communicate(timeout=300)[0]) == local


@pytest.mark.long
def test_an_active_client_is_used(cluster):
    client, _ = cluster

    def rule(X, k=200.0):
        return {"f0": min(1.0, X / k), "f1": 0}

    def analysis():
        """The workers can import neither this module nor that of the model."""
        contest = adaptive.tournament(scenarios.get("kaitala-2a"), [rule, "norm", {"f0": 1, "f1": 0}])
        finite = {"size": 100, "duration": 5, "max_moves": 1}
        results = (
            contest,
            adaptive.pip(models.RKMap(), grid=4),
            adaptive.evolve(scenarios.get("competition"), method="individuals", **finite),
            adaptive.track(scenarios.get("competition"), {"sigma": (0.72, 0.7)}, resident={"x": 0}, grid=2),
        )
        return [result.to_json() for result in results]

    local = analysis()
    assert executed(client) == [0, 0]
    with distributed.Client(client.scheduler.address):
        assert analysis() == local
    assert sum(executed(client)) > 0
