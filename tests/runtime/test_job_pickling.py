"""A pickled job carries the user's code with it, so a worker needs none of the user's files."""

import importlib
import sys

import pytest

from adaptive.core.user_code import is_library
from adaptive.runtime.fingerprint import Fingerprint
from adaptive.runtime.job_pickling import pickle_job, unpickle_job

pytestmark = pytest.mark.portable

PACKAGED = """
import adaptive

LEVEL = 1.0

class Packaged(adaptive.Map):
    actions = {"r": (1.0, 2.0)}

    def growth(self, action, community):
        return LEVEL * action
"""


@pytest.mark.quick
def test_sent_code_keeps_its_file_name():
    """Without the name, a worker could neither name a line nor find the source that it compiles."""

    def rule(X):
        return X

    sent = unpickle_job(pickle_job(rule, rule, local=False))
    assert sent.__code__.co_filename == __file__


def test_a_model_in_an_installed_package_is_fingerprinted_and_sent(tmp_path, monkeypatch):
    file = tmp_path / "site-packages" / "labs_models.py"
    file.parent.mkdir()
    file.write_text(PACKAGED)
    monkeypatch.syspath_prepend(file.parent)
    module = importlib.import_module("labs_models")
    before = Fingerprint(module.Packaged()).digest
    module.LEVEL = 3.0
    assert Fingerprint(module.Packaged()).digest != before

    pickled = pickle_job(module.Packaged().growth, module.Packaged(), local=False)
    del sys.modules["labs_models"]
    file.unlink()
    assert unpickle_job(pickled)(2.0, None) == 6.0
    assert not is_library(str(file))
