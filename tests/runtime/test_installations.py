"""Whose code is whose, however the packages were installed."""

import importlib
import json
import sys
import sysconfig

import joblib
import numpy as np
import pytest
import scipy.stats

import adaptive
from adaptive.core.errors import is_library
from adaptive.runtime import job_pickling
from adaptive.runtime.fingerprint import Fingerprint, is_foreign

pytestmark = pytest.mark.portable

PACKAGED = """
import adaptive

LEVEL = 1.0

class Packaged(adaptive.Map):
    actions = {"r": (1.0, 2.0)}

    def growth(self, action, community):
        return LEVEL * action
"""


def test_libraries_are_known_wherever_they_are():
    assert all(is_library(module.__file__) for module in (json, np, scipy.stats, joblib, adaptive))
    assert is_foreign(np) and is_foreign(scipy.stats.describe)
    assert not is_library(__file__)
    assert not is_library(sysconfig.get_path("stdlib") + "-studies/mine.py")
    assert not is_library("<ipython-input-1>")


def test_a_users_file_beside_installed_packages_is_theirs(tmp_path):
    (tmp_path / "tool-1.0.dist-info").mkdir()
    (tmp_path / "tool-1.0.dist-info" / "RECORD").write_text("tool/core.py,sha256=x,1\nsingle.py,,\n")
    names = ("tool/core.py", "single.py", "mine.py", "lib/helper.py")
    assert [is_library(str(tmp_path / name)) for name in names] == [True, True, False, False]


def test_a_model_in_an_installed_package_is_fingerprinted_and_sent(tmp_path, monkeypatch):
    file = tmp_path / "site-packages" / "labs_models.py"
    file.parent.mkdir()
    file.write_text(PACKAGED)
    monkeypatch.syspath_prepend(file.parent)
    module = importlib.import_module("labs_models")
    before = Fingerprint(module.Packaged()).digest
    module.LEVEL = 3.0
    assert Fingerprint(module.Packaged()).digest != before
    parcel = job_pickling.wrap(module.Packaged().growth, module.Packaged(), local=False)
    del sys.modules["labs_models"]
    file.unlink()
    assert job_pickling.unwrap(parcel)(2.0, None) == 6.0
    assert not is_library(str(file))
