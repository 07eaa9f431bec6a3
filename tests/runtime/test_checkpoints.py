"""A stopped run carries on, and gives the result of one that was never stopped."""

import errno
import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import adaptive
import scenarios
from adaptive.runtime import checkpoints

VOLES = scenarios.get("kaitala-2a")
COMPETITION = scenarios.get("competition")
LEVEL = 1.0


@pytest.mark.long
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_real_run_is_stopped_and_resumed(stop, status, command, executable, tmp_path, monkeypatch):
    # A cache of its own, so as not to take another test's checkpoint for this run's. Only the code is shared.
    cache = tmp_path / "cache"
    kernels = Path(os.environ["ADAPTIVE_CACHE_DIR"]) / "kernels"
    kernels.mkdir(parents=True, exist_ok=True)
    cache.mkdir()
    (cache / "kernels").symlink_to(kernels)
    monkeypatch.setenv("ADAPTIVE_CACHE_DIR", str(cache))
    arguments = ["pip", "kaitala-2a", "--json", "--range", "0.95", "1", "--starts", "1", "--steps", "600000"]
    arguments += ["--grid", "100", "--jobs", "2", "--seed", str(int(stop))]
    whole = command(*arguments).stdout
    process = subprocess.Popen(
        [executable, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job inherits it ignored.
    )
    while process.poll() is None and not any((cache / "checkpoints").rglob("*.npz")):
        time.sleep(0.01)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == status
    resumed = command(*arguments)
    assert "Carrying on from a checkpoint" in resumed.stderr
    assert json.loads(resumed.stdout) == json.loads(whole)


@pytest.mark.long
@pytest.mark.parametrize(
    "analysis",
    [
        lambda **o: adaptive.pip(VOLES, grid=12, refine=1, **o),
        lambda **o: adaptive.tournament(VOLES, **o),
        lambda **o: adaptive.sweep(COMPETITION, {"sigma": (0.5, 1)}, "x", grid=4, starts=1, **o),
        lambda **o: adaptive.evolve(COMPETITION, **o),
        lambda **o: adaptive.evolve(COMPETITION, method="stochastic", max_moves=12, **o),
        lambda **o: adaptive.evolve(COMPETITION, method="individuals", size=200, duration=20, max_moves=1, **o),
        lambda **o: adaptive.invade(COMPETITION, size=50, replicates=32, starts=1, **o),
        lambda **o: adaptive.track(COMPETITION, {"sigma": (0.72, 0.7)}, resident={"x": 0}, grid=3, **o),
    ],
    ids=["pip", "tournament", "sweep", "evolve", "stochastic", "individuals", "establishment", "track"],
)
def test_each_analysis_resumes(analysis, tmp_path, monkeypatch):
    """A run that is stopped after two thirds of its parts then adds only the rest, and gives the same result."""
    add = checkpoints.Checkpoint.add
    added = []

    def counting(self, index, part):
        if self.folder:
            if len(added) == limit:
                raise KeyboardInterrupt
            added.append(index)
        add(self, index, part)

    monkeypatch.setattr(checkpoints.Checkpoint, "add", counting)
    limit = None
    whole = analysis(checkpoint=tmp_path / "other").to_json()
    total = len(added)
    limit = 2 * total // 3
    added.clear()
    with pytest.raises(KeyboardInterrupt):
        analysis(checkpoint=tmp_path / "run")
    limit = None
    assert analysis(checkpoint=tmp_path / "run").to_json() == whole
    assert len(added) == total


class Edited(adaptive.Map):
    actions = {"r": (2.0, 3.0)}

    def growth(self, action, c):
        return action.r**LEVEL / (1 + c.N)


def test_other_inputs_edited_code_and_damaged_files_are_never_mixed_in(tmp_path, monkeypatch):
    def corner(**options):
        return adaptive.pip(Edited(), grid=3, checkpoint=tmp_path, **options).exponent[0, -1]

    first = corner()
    for path in tmp_path.rglob("*.npz"):
        path.write_bytes(path.read_bytes()[:-40])
    assert corner() == first
    assert corner(range=(2, 2.5)) < first
    monkeypatch.setitem(globals(), "LEVEL", 2.0)
    assert corner() == pytest.approx(2 * first)


class ReadsTheEnvironment(adaptive.Map):
    """Small r is extinct whatever the cost, so the first row of a PIP doesn't show an edit."""

    actions = {"r": (-0.7, 1.3)}

    def growth(self, action, c):
        return math.exp(action.r - float(os.environ["COST"]) * action.r**2 - 0.1 * c.N)


@pytest.mark.filterwarnings("ignore::adaptive.InterpretedWarning")
def test_a_saved_part_is_computed_again_before_the_others_are_trusted(tmp_path, monkeypatch, caplog):
    for cost, starts_again in ((0.2, False), (0.2, False), (0.6, True), (0.6, False)):
        monkeypatch.setenv("COST", str(cost))
        caplog.clear()
        plot = adaptive.pip(ReadsTheEnvironment(), grid=5, starts=1, jobs=1, checkpoint=tmp_path)
        assert [plot.exponent[3, 4], plot.exponent[4, 3]] == pytest.approx([0.5 - 1.05 * cost, 1.05 * cost - 0.5])
        assert ("Starting again" in caplog.text) == starts_again


@pytest.mark.quick
@pytest.mark.parametrize(
    ("check", "fresh", "trusted"),
    [(0, "a", {0: "a", 1: "b"}), (0, "changed", {0: "changed"}), (2, "c", {})],
    ids=["confirmed", "contradicted", "not saved"],
)
def test_saved_parts_are_trusted_only_if_the_checked_one_is_confirmed(check, fresh, trusted, tmp_path):
    stopped = checkpoints.Checkpoint(tmp_path, "work")
    with pytest.raises(KeyboardInterrupt), stopped.resume(pytest.fail):
        stopped.add(0, "a")
        stopped.add(1, "b")
        raise KeyboardInterrupt
    with checkpoints.Checkpoint(tmp_path, "work").resume(lambda _: fresh, check) as saved:
        assert saved == trusted


def test_a_full_disk_costs_only_the_checkpoint(tmp_path, monkeypatch):
    def full(path, _):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(checkpoints, "write_arrays", full)
    with pytest.warns(UserWarning, match="No space left"):
        result = adaptive.pip(VOLES, grid=5, checkpoint=tmp_path)
    assert result.to_json() == adaptive.pip(VOLES, grid=5).to_json()
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


@pytest.mark.long
def test_a_users_strategy_class_is_recognised_in_a_new_process(here):
    (here / "mine.py").write_text(
        "import dataclasses, adaptive\n"
        "@dataclasses.dataclass(frozen=True)\n"
        "class Mine(adaptive.Strategy):\n"
        "    level: float = 0.5\n"
        "    def act(self, X):\n"
        "        return self.level, 0\n"
    )
    script = (
        "import adaptive, scenarios, strategies; voles = scenarios.get('kaitala-steady')\n"
        "adaptive.pip(voles, resident=strategies.parse('mine.py', voles), grid=3, checkpoint='kept')"
    )
    for _ in range(2):
        subprocess.run([sys.executable, "-c", script], check=True)
    assert len(list((here / "kept").rglob("*.npz"))) == 1
