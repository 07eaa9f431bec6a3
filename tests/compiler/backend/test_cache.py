"""The cache of machine code: no edit gets a stale kernel, and no damage to the cache costs more than time."""

import json
import os
import subprocess
import sys

import pytest

MODEL = """
import math
import helpers
from adaptive import Map

LEVEL = 1.0

def local():
    return 1.0

class Mine(Map):
    actions = {"r": (0.5, 1.5)}

    def growth(self, action, c):
        return math.exp(action.r * (1 - c.N / (1.0 * LEVEL * local() * helpers.far() * helpers.TABLE[0])))
"""
HELPERS = "import numpy as np\nDEEP = 1.0\nTABLE = np.array([1.0])\ndef far():\n    return 1.0 * DEEP\n"


@pytest.fixture
def files(here):
    """A working folder with a model and its helper module. The density is the product of six constants in them."""
    (here / "mine.py").write_text(MODEL)
    (here / "helpers.py").write_text(HELPERS)
    return here


def density(output):
    """Return the equilibrium density from the JSON of `adaptive attractors`."""
    return json.loads(output)["attractors"][0]["max"]["N"]


@pytest.mark.long
def test_every_kind_of_edit_changes_the_next_run(files, command):
    edits = [
        ("mine.py", "(1.0 * LEVEL", "(2.0 * LEVEL"),
        ("mine.py", "LEVEL = 1.0", "LEVEL = 2.0"),
        ("mine.py", "return 1.0", "return 2.0"),
        ("helpers.py", "return 1.0", "return 2.0"),
        ("helpers.py", "DEEP = 1.0", "DEEP = 2.0"),
        ("helpers.py", "[1.0]", "[2.0]"),
    ]

    def assert_density(expected):
        run = command("attractors", "mine.py", "--json", "--starts", 1)
        assert (density(run.stdout), run.stderr) == (pytest.approx(expected), "")

    assert_density(1)
    for edits_made, (name, old, new) in enumerate(edits, start=1):
        file = files / name
        file.write_text(file.read_text().replace(old, new))
        assert_density(2**edits_made)


@pytest.mark.long
def test_a_warm_run_compiles_nothing(files):
    script = (
        "import sys, adaptive, mine, numba.core.event as event\n"
        "with event.install_recorder('numba:compile') as seen:\n"
        "    adaptive.pip(mine.Mine(), grid=3)\n"
        "print(len(seen.buffer))"
    )
    counts = [subprocess.check_output([sys.executable, "-c", script], text=True) for _ in range(2)]
    assert int(counts[1]) == 0


@pytest.mark.long
def test_a_shared_damaged_or_unwritable_cache(files, command, executable):
    arguments = ("attractors", "mine.py", "--json", "--starts", "1")
    cache = files / "cache"
    environment = os.environ | {"ADAPTIVE_CACHE_DIR": str(cache)}
    together = [subprocess.Popen([executable, *arguments], stdout=subprocess.PIPE, env=environment) for _ in range(2)]
    assert [density(run.communicate()[0]) for run in together] == pytest.approx([1, 1])

    stored = sorted(cache.rglob("*.bin"))
    assert len(stored) > 2
    # One file gets a wrong byte, one gets another's contents, and one is emptied.
    data = bytearray(stored[0].read_bytes())
    data[len(data) // 2] ^= 0xFF
    stored[0].write_bytes(data)
    stored[1].write_bytes(stored[2].read_bytes())
    stored[2].write_bytes(b"")
    for folder in (cache, files / "mine.py" / "not-a-folder"):
        run = command(*arguments, ADAPTIVE_CACHE_DIR=str(folder))
        assert (density(run.stdout), run.stderr) == (pytest.approx(1), "")
