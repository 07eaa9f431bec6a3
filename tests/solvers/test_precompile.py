"""On a first run, a second process compiles the engine's loops into the cache."""

import os
import subprocess
import sys

import joblib
import pytest

SCRIPT = """
import sys, time
from pathlib import Path

import psutil
from numba.core import event

import scenarios
from adaptive.core.model.spec import ModelSpec
from adaptive.solvers.precompile import compile_ahead

spec = ModelSpec(scenarios.get("kaitala-2a").model)
with event.install_recorder("numba:compile") as compiled_here:
    compile_ahead(spec)
    compile_ahead(spec)
    children = psutil.Process().children()
    print(len(children))
    while not list(Path(sys.argv[1]).rglob("*.bin")) and children[0].status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.05)
print(len(compiled_here.buffer))
"""


@pytest.mark.long
@pytest.mark.skipif(joblib.cpu_count() == 1, reason="There is no core for a second process.")
def test_a_second_process_compiles_what_a_first_run_will_need(tmp_path):
    environment = os.environ | {"ADAPTIVE_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", SCRIPT, tmp_path], env=environment, text=True, timeout=400)
    processes_started, compiled_by_first_process = map(int, output.split())
    assert processes_started == 1
    assert compiled_by_first_process == 0
    assert list(tmp_path.rglob("*.bin"))
