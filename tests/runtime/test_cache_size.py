"""The cache keeps to its size, by removing what was used longest ago."""

import os
import time

import pytest

from adaptive.runtime import cache_size


@pytest.mark.quick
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
        last_used = time.time() - 86_400 * days
        os.utime(tmp_path / name, (last_used, last_used))
    monkeypatch.setenv("ADAPTIVE_CACHE_DIR", str(tmp_path))

    def kept(megabytes):
        monkeypatch.setenv("ADAPTIVE_CACHE_MB", megabytes)
        cache_size.trim_cache()
        return [name for name in days_idle if (tmp_path / name).exists()]

    with pytest.warns(UserWarning, match="ADAPTIVE_CACHE_MB must be a number"):
        assert kept("plenty") == list(days_idle)
    assert kept("0.004") == list(days_idle)[1:]
    assert kept("0.002") == list(days_idle)[3:]
