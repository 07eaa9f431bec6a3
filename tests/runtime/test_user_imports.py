"""An edit to a module that the user's file imports always counts, however and wherever the import is written."""

import importlib
import sys

import pytest

import adaptive
import scenarios
from adaptive.core.tabular.encodings import collect_files_read
from adaptive.runtime.fingerprint import Fingerprint
from adaptive.runtime.job_pickling import pickle_job, unpickle_job
from tests.runtime.user_files import load_work, write_helpers

pytestmark = pytest.mark.portable

# An import, and how the helper's function is then called. The files are those of `write_helpers`.
IMPORTS = [
    ("from helper import cost", "cost"),
    ("from bare import helper", "helper.cost"),
    ("import bare.deeper.helper", "bare.deeper.helper.cost"),
    ("import bare.helper as short", "short.cost"),
    ("from package import cost", "cost"),
    ("from package.lazily import cost", "cost"),
    ("from remembering import cost", "cost"),
]


@pytest.mark.parametrize("inside", [False, True], ids=["at the top", "in a function"])
@pytest.mark.parametrize(("statement", "call"), IMPORTS)
def test_helpers_are_fresh_private_fingerprinted_and_sent(statement, call, inside, tmp_path):
    def load(folder_name, level):
        return load_work(tmp_path / folder_name, level, statement, call, inside)

    import_settings = (list(sys.path), list(sys.meta_path))
    original, rewritten, edited = (Fingerprint(load("a", level)).digest for level in (1, 1, 2))
    assert original == rewritten != edited

    work_a = load("a", 3)
    work_b = load("b", 4)
    assert [work_a(0), work_b(0), work_a(0)] == [3, 4, 3]
    sent = [unpickle_job(pickle_job(work, work, local=False)) for work in (work_a, work_b)]
    assert [work(0) for work in sent] == [3, 4]

    assert (sys.path, sys.meta_path) == import_settings
    assert not {"helper", "bare", "package"} & sys.modules.keys()


def test_a_helper_that_is_already_imported_or_is_on_an_added_path(tmp_path, monkeypatch):
    write_helpers(tmp_path, 1)
    monkeypatch.syspath_prepend(tmp_path)
    imported_earlier = importlib.import_module("helper")
    work = load_work(tmp_path, 2, "import helper", "helper.cost")
    assert work(0) == 2
    assert sys.modules.pop("helper") is imported_earlier

    statement = f"import sys; sys.path.insert(0, {str(tmp_path / 'package')!r}); import inner"
    for level in (3, 4):
        work = load_work(tmp_path, level, statement, "inner.cost")
        assert work(0) == level


def test_a_helper_imported_in_a_function_is_kept_with_the_inputs(tmp_path):
    with collect_files_read() as contents:
        work = load_work(tmp_path, 1, "from bare import helper", "helper.cost", inside=True)
    work(0)
    assert {path.name for path in contents} == {"mine.py", "helper.py"}


@pytest.mark.filterwarnings("ignore::adaptive.InterpretedWarning")
def test_a_model_imports_its_helper_in_a_method(here):
    (here / "mine.py").write_text(
        "import math, adaptive\n"
        "class Mine(adaptive.Map):\n"
        "    actions = {'r': (0.5, 1.5)}\n"
        "    def growth(self, action, community):\n"
        "        from bare.helper import cost\n"
        "        return math.exp(action.r - cost() * action.r**2 - community.N)\n"
    )
    for level in (0.2, 0.6):
        write_helpers(here, level)
        plot = adaptive.pip(scenarios.get("mine.py"), grid=2, starts=1, checkpoint="kept")
        assert plot.exponent[0, 1] == pytest.approx(1 - 2 * level)
    assert len(list((here / "kept").iterdir())) == 2
