"""The user's files are told from libraries' files, however the packages were installed."""

import json
import sysconfig

import joblib
import numpy as np
import pytest
import scipy.stats

import adaptive
from adaptive.core.model.base import names_mentioned_by
from adaptive.core.user_code import is_library, names_in
from adaptive.runtime.fingerprint import is_foreign

pytestmark = pytest.mark.portable


def test_libraries_are_known_wherever_they_are():
    assert all(is_library(module.__file__) for module in (json, np, scipy.stats, joblib, adaptive))
    assert is_foreign(np) and is_foreign(scipy.stats.describe)
    assert not is_library(__file__)
    assert not is_library(sysconfig.get_path("stdlib") + "-studies/mine.py")
    assert not is_library("<ipython-input-1>")


@pytest.mark.quick
def test_a_users_file_beside_installed_packages_is_theirs(tmp_path):
    (tmp_path / "tool-1.0.dist-info").mkdir()
    (tmp_path / "tool-1.0.dist-info" / "RECORD").write_text("tool/core.py,sha256=x,1\nsingle.py,,\n")
    names = ("tool/core.py", "single.py", "mine.py", "lib/helper.py")
    assert [is_library(str(tmp_path / name)) for name in names] == [True, True, False, False]


@pytest.mark.quick
def test_names_are_found_in_nested_code_properties_and_base_classes():
    class Base(adaptive.Map):
        @property
        def cost(self):
            return self.price

    class Derived(Base):
        def growth(self, action, community):
            return sum(resident.density * self.cost for resident in community.types)

    assert sorted(names_in(Derived.growth.__code__)) == ["cost", "density", "sum", "types"]
    assert {"price", "cost", "density"} <= names_mentioned_by(Derived())
