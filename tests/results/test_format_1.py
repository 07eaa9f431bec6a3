"""Results that earlier releases saved in format 1 still open, and give the JSON that they gave then."""

import json
from pathlib import Path

import pytest

import adaptive

SAMPLES = sorted((Path(__file__).parent / "format-1").iterdir())


def without_new_keys(new, old):
    """Return the JSON data `new` without the keys, at any depth, that `old` lacks."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: without_new_keys(value, old[key]) for key, value in new.items() if key in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(without_new_keys, new, old))
    return new


@pytest.mark.quick
@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_results_saved_in_format_1_still_open(sample, tmp_path):
    result = adaptive.load(sample)
    printed = json.loads((sample / "printed.json").read_text())
    printed_now = json.loads(json.dumps(result.to_json()))
    assert without_new_keys(printed_now, printed) == printed
    assert repr(result)
    assert (result.save(tmp_path, formats=()) / "result.json").exists()
