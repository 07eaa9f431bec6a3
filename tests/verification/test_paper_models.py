"""The papers' model files use only the public API, so that users can copy them, and they check their parameters."""

import ast
import importlib
import runpy
import shutil
from pathlib import Path

import pytest

import adaptive
import scenarios
from scenarios.catalogue import PAPERS
from scenarios.papers.kokko.model import Baseline

pytestmark = pytest.mark.quick


def model_file(paper):
    return Path(importlib.import_module(f"scenarios.papers.{paper}.model").__file__)


@pytest.mark.parametrize("paper", PAPERS)
def test_a_model_imports_nothing_from_within_the_engine(paper):
    nodes = ast.walk(ast.parse(model_file(paper).read_text("utf-8")))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert "adaptive" in modules
    assert [module for module in modules if module.startswith(("adaptive.", "scenarios"))] == []


def test_a_copy_has_the_baseline_broods(tmp_path):
    copy = shutil.copy(model_file("kokko"), tmp_path / "mine.py")
    example_4 = runpy.run_path(copy)["SCENARIOS"][3]
    broods = [example_4.strategy("baseline", species).traits["m"] for species in ("prey", "predator")]
    assert broods == pytest.approx([4.672222, 8.246435], abs=1e-6)


def test_the_baseline_needs_a_model_that_states_it():
    with pytest.raises(adaptive.InputError, match="needs a method `baseline"):
        scenarios.get("hanski").strategy(Baseline())


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("erlinge-a", {"wave": "sqare"}, "Unknown wave 'sqare'. Did you mean 'square'"),
        ("grouse", {"form": "b"}, "Unknown form 'b'. Did you mean 'B'"),
        ("grouse", {"updating": "?"}, r"Unknown updating '\?'. Valid: multiplicative, additive"),
        ("kokko-1", {"genetics": "Clonal"}, "Did you mean 'clonal'"),
    ],
)
def test_a_wrong_choice_names_the_right_ones(name, parameters, message):
    with pytest.raises(adaptive.InputError, match=message):
        scenarios.get(name).set(**parameters)
