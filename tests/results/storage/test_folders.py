"""Saving never loses an earlier result or a user's file, and loading refuses a folder that it can't trust."""

import json

import numpy as np
import pytest

import adaptive
import scenarios


@pytest.fixture(scope="module")
def invasions():
    return adaptive.invade(scenarios.get("kaitala-steady"))


@pytest.fixture(scope="module")
def pip():
    return adaptive.pip(scenarios.get("kaitala-2a"), grid=11)


def test_an_earlier_result_is_kept(invasions, pip, tmp_path):
    invasions.save(tmp_path, ())
    invasions.save(tmp_path, ())
    assert not (tmp_path / "earlier").exists()
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "pip.csv").write_text("mine too")
    pip.save(tmp_path, ())
    assert repr(adaptive.load(tmp_path / "earlier" / "1")) == repr(invasions)
    assert (tmp_path / "earlier" / "1" / "pip.csv").read_text() == "mine too"
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "invasions.csv").exists()


def test_a_failed_save_changes_nothing(invasions, pip, tmp_path, monkeypatch):
    invasions.save(tmp_path, ())
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fail_as_if_disk_is_full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("adaptive.results.storage.folders.write_arrays", fail_as_if_disk_is_full)
    with pytest.raises(OSError, match="No space"):
        pip.save(tmp_path, ())
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_damaged_and_newer_results_are_refused(pip, tmp_path):
    with pytest.raises(adaptive.InputError, match="no saved result"):
        adaptive.load(tmp_path)
    pip.save(tmp_path, ())
    index = json.loads((tmp_path / "result.json").read_text())
    assert (index["format"], index["seed"], index["inputs"]["parameters"]["s_M"]) == (1, 0, 0.5)
    np.savez(tmp_path / "arrays.npz", exponent=np.zeros(3))
    with pytest.raises(adaptive.InputError, match="damaged"):
        adaptive.load(tmp_path)
    (tmp_path / "result.json").write_text(json.dumps(index | {"format": 99}))
    with pytest.raises(adaptive.InputError, match="upgrade"):
        adaptive.load(tmp_path)
