"""When two results are saved at the same moment, both are kept."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import adaptive
import scenarios
from adaptive.core import files
from adaptive.results.storage import folders
from scenarios.cli.output import Output


@pytest.fixture
def results():
    return [adaptive.simulate(scenarios.get("kaitala-4a"), duration) for duration in (3, 4)]


def durations(folder):
    """Return the `duration` of each result that is saved in `folder` or below it, which tells the results apart."""
    return sorted(adaptive.load(path).inputs["duration"] for path in folder.rglob("result.json"))


def test_two_saves_into_one_folder(results, tmp_path, monkeypatch):
    # The race lasts only from clearing the folder to moving the files in, so the test has to pause there.
    make_room = folders._make_room
    both = threading.Barrier(2)

    def waits_for_the_other(*arguments):
        """Clear the folder, and check that the other save can't get this far meanwhile."""
        make_room(*arguments)
        with pytest.raises(threading.BrokenBarrierError):
            both.wait(0.3)

    monkeypatch.setattr(folders, "_make_room", waits_for_the_other)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda result: result.save(tmp_path, ()), results))
    assert durations(tmp_path) == [3, 4]
    assert not list(tmp_path.glob(".*"))


def test_the_lock_of_a_killed_save_is_broken(results, tmp_path, monkeypatch):
    (tmp_path / ".saving").mkdir()
    monkeypatch.setattr(files, "ABANDONED_SECONDS", 0.05)
    assert durations(results[0].save(tmp_path, ())) == [3]


def test_two_commands_that_began_together_get_a_folder_each(results, here):
    outputs = [Output({"formats": ["svg"]}, []) for _ in results]
    for output in outputs:
        output.save_by_default("voles", "simulate")
    for output, result in zip(outputs, results, strict=True):
        output.deliver(result, {}, report=False)
    assert [durations(here / "results" / name) for name in ("voles-simulate", "voles-simulate-2")] == [[3], [4]]
