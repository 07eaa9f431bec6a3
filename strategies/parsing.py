"""Reading a strategy from text, as the command and scenario files give it."""

import os
import re
from pathlib import Path
from typing import Any

from adaptive import Fixed, InputError, Scenario, Strategy
from adaptive.core.errors import unknown_name_error
from adaptive.core.identifiers import normalise_names
from adaptive.core.scenario import ScenarioLike, as_scenario, read_traits
from adaptive.core.tabular.excel import SHEET_PATH
from strategies.best_reply import BestReply
from strategies.files import load_module, names_defined_in
from strategies.formula import Formula
from strategies.tables import read_table

_IN_PYTHON_FILE = re.compile(r"(?P<file>.+\.py)(?::(?P<name>\w+)\s*(?:\((?P<traits>.*)\))?)?", re.IGNORECASE)
"""Matches a strategy in a Python file: `mine.py`, `mine.py:cautious` or `mine.py:cautious(k=2)`."""

_NAME_WITH_TRAITS = re.compile(r"(?P<name>[\w-]+)\s*(\(.*\))?")
"""Matches a strategy's name, with or without values for its traits: `rule` or `rule(r=0.4)`."""

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")


def parse(
    text: str, scenario: ScenarioLike, species: str | None = None, folder: str | os.PathLike[str] = ""
) -> Strategy | str:
    """Return the strategy that `text` describes, for one species of a scenario. Paths are relative to `folder`.

    The forms are: a name with optional traits, `rule(r=0.4)` or `best-reply`; fixed actions, `f0=0.3,f1=0`;
    a formula, `f0=min(1,X/k),f1=0,k=200`; a table, `observed.csv` or `book.xlsx:Sheet1`; and Python,
    `mine.py:cautious`.

    The name of one of the scenario's own strategies is checked and returned as text, so that the strategy follows any
    later change of the scenario's parameters.
    """
    scenario = as_scenario(scenario)
    text = text.strip()
    if scenario._means_empty_habitat(text):
        return text
    strategy = _read_strategy(text, scenario, normalise_names(species), Path(folder))
    scenario.strategy(strategy, species)  # This checks it against the model.
    return strategy


def file_in(text: str) -> str | None:
    """Return the path of the Python file or table that a written strategy refers to, or None."""
    text = text.strip()
    if match := _IN_PYTHON_FILE.fullmatch(text) or SHEET_PATH.fullmatch(text):
        return match["file"]
    return text if text.lower().endswith(_TABLE_SUFFIXES) else None


def _read_strategy(text: str, scenario: Scenario, species: str | None, folder: Path) -> Strategy | str:
    """Decide which of the forms that `parse` lists `text` has, and read it.

    If `text` names one of the scenario's own strategies, it is returned unchanged.
    """
    if match := _IN_PYTHON_FILE.fullmatch(text):
        file = Path(match["file"])
        name, rule = _find_in_python_file(folder / file.expanduser(), normalise_names(match["name"]))
        strategy = scenario.strategy(rule, species).named(f"{file.name}:{name}")
        return strategy.with_traits(**read_traits(match["traits"] or ""))
    if match := SHEET_PATH.fullmatch(text):
        return read_table(folder / Path(match["file"]).expanduser(), scenario, species, sheet=match["sheet"])
    if file_in(text):
        return read_table(folder / Path(text).expanduser(), scenario, species)
    if match := _NAME_WITH_TRAITS.fullmatch(text):
        if scenario._strategy_key(match["name"]) in scenario.strategies:
            return text
        if text == "best-reply":
            return BestReply()
        raise unknown_name_error("strategy", match["name"], [*scenario.strategies, "best-reply"])
    return _read_assignments(text, scenario, species)


def _read_assignments(text: str, scenario: Scenario, species: str | None) -> Strategy:
    """Return text of the form NAME=... as `Fixed` actions if it gives only numbers, and otherwise as a `Formula`.

    Text with more numbers than the species has actions stays a formula, whose check names the one that is unused.
    """
    formula = Formula(text)
    if formula._steps:
        return formula
    spec = scenario._spec
    actions = spec.species[spec.index(species)].actions
    return Fixed(**formula.traits) if len(formula.traits) <= len(actions) else formula


def _find_in_python_file(path: Path, name: str | None) -> tuple[str, Any]:
    """Run a Python file, and return the name and value of a strategy in it. With no `name`, it must have just one."""
    module = load_module(path)
    candidates = [key for key, value in names_defined_in(module).items() if _could_be_strategy(value)]
    if name is None:
        if len(candidates) != 1:
            listed = ", ".join(candidates) or "none"
            raise InputError(f"Name the strategy, as in {path.name}:NAME. The file has: {listed}.")
        name = candidates[0]
    if name not in vars(module):
        raise unknown_name_error(f"strategy in {path.name}:", name, candidates)
    return name, vars(module)[name]


def _could_be_strategy(value: object) -> bool:
    """True for a strategy, a class of strategies, or any function."""
    if isinstance(value, type):
        return issubclass(value, Strategy)
    return isinstance(value, Strategy) or callable(value)
