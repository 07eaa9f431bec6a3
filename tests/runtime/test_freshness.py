"""An edit always counts: in helper modules, in fingerprints and in worker processes."""

import dataclasses
import functools
import importlib
import inspect
import os
import sys
import threading
from pathlib import Path

import pytest

import adaptive
import scenarios
from adaptive.core.settings import Settings
from adaptive.core.tabular.encodings import files_read
from adaptive.runtime import job_pickling, processes
from adaptive.runtime.fingerprint import Fingerprint
from adaptive.runtime.job_pickling import wrap
from adaptive.runtime.parallel import run_tasks
from strategies.files import load_module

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


def write_helpers(folder, level):
    """Every level gives files of the same size, which Python's own cache takes for unedited."""
    plain = f"LEVEL = {level}\ndef cost():\n    return LEVEL\n"
    files = dict.fromkeys(("helper", "bare/helper", "bare/deeper/helper", "package/inner"), plain)
    files["package/__init__"] = "from .inner import cost\n"
    files["package/lazily"] = "def cost():\n    from . import inner\n    return inner.cost()\n"
    files["remembering"] = "import functools, helper\n@functools.cache\ndef cost():\n    return helper.cost()\n"
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.py").write_text(text)


def load(folder, level, statement, call, inside):
    write_helpers(folder, level)
    top, inner = ("", statement) if inside else (statement, "")
    (folder / "mine.py").write_text(f"{top}\ndef work(task):\n    {inner}\n    return {call}()\n")
    return load_module(folder / "mine.py").work


@pytest.mark.parametrize("inside", [False, True], ids=["at the top", "in a function"])
@pytest.mark.parametrize(("statement", "call"), IMPORTS)
def test_helpers_are_fresh_private_fingerprinted_and_sent(statement, call, inside, tmp_path):
    before = list(sys.path), list(sys.meta_path)
    digests = [Fingerprint(load(tmp_path / "a", level, statement, call, inside)).digest for level in (1, 1, 2)]
    assert digests[0] == digests[1] != digests[2]
    first, second = (load(tmp_path / name, level, statement, call, inside) for name, level in (("a", 3), ("b", 4)))
    assert [first(0), second(0), first(0)] == [3, 4, 3]
    assert [job_pickling.unwrap(job_pickling.wrap(work, work, local=False))(0) for work in (first, second)] == [3, 4]
    assert (sys.path, sys.meta_path) == before
    assert not {"helper", "bare", "package"} & sys.modules.keys()


def test_a_helper_that_the_session_imported_or_that_is_on_an_added_path(tmp_path, monkeypatch):
    write_helpers(tmp_path, 1)
    monkeypatch.syspath_prepend(tmp_path)
    own = importlib.import_module("helper")
    assert load(tmp_path, 2, "import helper", "helper.cost", False)(0) == 2
    assert sys.modules.pop("helper") is own
    statement = f"import sys; sys.path.insert(0, {str(tmp_path / 'package')!r}); import inner"
    assert [load(tmp_path, level, statement, "inner.cost", False)(0) for level in (3, 4)] == [3, 4]


def test_a_helper_imported_in_a_function_is_kept_with_the_inputs(tmp_path):
    with files_read() as contents:
        work = load(tmp_path, 1, "from bare import helper", "helper.cost", True)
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


@pytest.mark.parametrize("base", [adaptive.Map, adaptive.Strategy])
@pytest.mark.parametrize("decorator", [property, functools.cached_property])
def test_a_fingerprint_sees_the_values_of_properties(base, decorator, here):
    @dataclasses.dataclass(frozen=True)
    class Reader(base):
        size: float = 1.0

        @decorator
        def cost(self):
            return float(Path("cost.txt").read_text())

        @property
        def larger(self):
            return dataclasses.replace(self, size=2 * self.size)

    def digest(text):
        (here / "cost.txt").write_text(text)
        return Fingerprint(Reader()).digest

    assert digest("0.2") == digest("0.20") != digest("0.6") != digest("not a number")


def test_a_fingerprint_sees_operators():
    def scaled_by(factor):
        class Scale:
            def __mul__(self, other):
                return factor * other

        return Fingerprint(Scale()).digest

    assert scaled_by(1) == scaled_by(1) != scaled_by(2)


def run(work, count=4):
    found = dict(run_tasks(work, range(count), Settings(jobs=2), "", work, interpreted=True))
    return [found[index] for index in range(count)]


@pytest.fixture
def cold(monkeypatch):
    monkeypatch.setattr(processes, "_last_used", {})
    monkeypatch.setattr(processes, "_forgone", [])


def test_a_small_job_starts_no_workers(cold):
    assert run(lambda _: os.getpid()) == [os.getpid()] * 4
    assert not processes.pays(elapsed=0.6, finished=5, waiting=20, workers=2)
    assert processes.pays(elapsed=0.6, finished=5, waiting=40, workers=2)
    assert processes.pays(elapsed=2.0, finished=0, waiting=1, workers=2)
    assert not processes.pays(elapsed=100.0, finished=0, waiting=0, workers=2)


def test_short_jobs_that_keep_coming_start_workers(cold, monkeypatch):
    monkeypatch.setattr(processes, "pays", lambda *_: False)
    monkeypatch.setattr(processes, "GLANCE_SECONDS", 1e-6)
    monkeypatch.setattr(processes, "START_SECONDS", 1e-7)
    assert run(lambda _: os.getpid()) == [os.getpid()] * 4
    assert os.getpid() not in run(lambda _: os.getpid())


def test_workers_take_over_during_a_long_task_and_see_the_present_when_reused(cold, here, monkeypatch):
    parent = os.getpid()

    def waits_for_a_worker(_):
        if os.getpid() != parent:
            (here / "started").touch()
        for _ in range(6000):
            if (here / "started").exists() or threading.Event().wait(0.01):
                break
        return os.getpid()

    monkeypatch.setattr(processes, "START_SECONDS", 0.0)
    assert run(waits_for_a_worker).count(parent) == 1

    def look(_):
        by_name = importlib.import_module("found_by_name").LEVEL
        return os.environ.get("COST"), Path("data.txt").read_text(), by_name, os.getpid() != parent

    for level in ("1", "22", None):
        folder = here / str(level)
        folder.mkdir()
        (folder / "data.txt").write_text(str(level))
        (folder / "found_by_name.py").write_text(f"LEVEL = {level!r}")
        with monkeypatch.context() as changes:
            changes.chdir(folder)
            changes.syspath_prepend(folder)
            if level:
                changes.setenv("COST", level)
            assert run(look) == [(level, str(level), level, True)] * 4
    assert run(load(here, 5, "import bare.deeper.helper", "bare.deeper.helper.cost", True)) == [5] * 4


def test_an_interruption_here_ends_the_workers(cold, monkeypatch):
    share = processes._share
    shared = []
    begun = threading.Event()

    def watched(*arguments):
        shared.append(share(*arguments))
        begun.set()
        return shared[0]

    def interrupted(_):
        begun.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(processes, "START_SECONDS", 0.0)
    monkeypatch.setattr(processes, "_share", watched)
    monkeypatch.setattr(job_pickling, "wrap", lambda *_, **options: wrap(abs, None, **options))
    with pytest.raises(KeyboardInterrupt):
        run(interrupted)
    assert inspect.getgeneratorstate(shared[0]) == inspect.GEN_CLOSED


def test_work_that_cant_be_sent_is_done_here(monkeypatch):
    monkeypatch.setattr(processes, "_last_used", {2: float("inf")})
    lock = threading.Lock()
    with pytest.warns(UserWarning, match="can't be sent to workers.*Only one core"):
        assert run(lambda task: (task, lock.locked()), 2) == [(0, False), (1, False)]


def test_sent_code_keeps_its_file_name():
    """Without it a worker could neither name a line nor find the source that it compiles."""

    def rule(X):
        return X

    assert job_pickling.unwrap(job_pickling.wrap(rule, rule, local=False)).__code__.co_filename == __file__
