"""The cache keeps to its size, and fills in parallel on a first run."""

import os
import subprocess
import time

import pytest

import scenarios
from adaptive.runtime import cache_size
from adaptive.solvers import precompile


def test_what_was_used_longest_ago_goes_first(tmp_path, monkeypatch):
    days_idle = {
        "kernels/old.bin": 9,
        "checkpoints/a/b/old.npz": 8,
        "kernels/recent.bin": 0.5,
        "checkpoints/c/d/running.npz": 0.6,
        "kernels/notes.txt": 99,
        "kernels/newest.bin": 0,
    }
    for name, days in days_idle.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(bytes(1000))
        os.utime(tmp_path / name, (time.time() - 86_400 * days,) * 2)
    monkeypatch.setenv("ADAPTIVE_CACHE_DIR", str(tmp_path))

    def kept(megabytes):
        monkeypatch.setenv("ADAPTIVE_CACHE_MB", megabytes)
        cache_size.trim_cache()
        return [name for name in days_idle if (tmp_path / name).exists()]

    with pytest.warns(UserWarning, match="ADAPTIVE_CACHE_MB must be a number"):
        assert kept("plenty") == list(days_idle)
    assert kept("0.004") == list(days_idle)[1:]
    assert kept("0.002") == list(days_idle)[3:]


def test_a_second_process_compiles_what_a_first_run_will_need(tmp_path, monkeypatch):
    started = []
    last = precompile._NEEDED["map"][-1]
    monkeypatch.setenv("ADAPTIVE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(precompile, "_started", set())
    monkeypatch.setattr(precompile, "cores", lambda: 2)
    monkeypatch.setattr(precompile.atexit, "register", lambda _, process: started.append(process))
    for loop in (precompile._NEEDED["map"][0], last):
        monkeypatch.setattr(loop, "_compiled", None)
    for _ in range(2):
        precompile.compile_ahead(scenarios.get("kaitala-2a")._spec)
    (process,) = started
    while not last.ready and process.poll() is None:
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.05)
    precompile._end(process)
    assert last.ready
