"""The written forms of a strategy."""

import os
import re
from pathlib import Path

from adaptive import Fixed, InputError, Scenario, Strategy
from adaptive.core.errors import unknown
from adaptive.core.identifiers import spelled
from adaptive.core.scenario import ScenarioLike, as_scenario, read_traits
from adaptive.core.tabular.excel import SHEET
from strategies.best_reply import BestReply
from strategies.files import load_module, own_names
from strategies.formula import Formula
from strategies.tables import read_table

_PYTHON = re.compile(r"(?P<file>.+\.py)(?::(?P<name>\w+)\s*(?:\((?P<traits>.*)\))?)?", re.IGNORECASE)
_NAMED = re.compile(r"(?P<name>[\w-]+)\s*(\(.*\))?")
_TABLES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")


def parse(
    text: str, scenario: ScenarioLike, species: str | None = None, folder: str | os.PathLike[str] = ""
) -> Strategy | str:
    """The strategy that `text` describes, for one species of a scenario. Paths are relative to `folder`.

    The forms are: a name with optional traits, `rule(r=0.4)` or `best-reply`; fixed actions, `f0=0.3,f1=0`;
    a formula, `f0=min(1,X/k),f1=0,k=200`; a table, `observed.csv` or `book.xlsx:Sheet1`; and Python,
    `mine.py:cautious`.

    One of the scenario's own names is checked and returned as it is, to follow the scenario's parameters.
    """
    scenario = as_scenario(scenario)
    text = text.strip()
    if scenario._is_none(text):
        return text
    strategy = _read(text, scenario, spelled(species), Path(folder))
    scenario.strategy(strategy, species)
    return strategy


def file_in(text: str) -> str | None:
    """The file that a written strategy refers to, if any."""
    text = text.strip()
    if named := _PYTHON.fullmatch(text) or SHEET.fullmatch(text):
        return named["file"]
    return text if text.lower().endswith(_TABLES) else None


def _read(text: str, scenario: Scenario, species: str | None, folder: Path) -> Strategy | str:
    if python := _PYTHON.fullmatch(text):
        found = _from_python(folder / Path(python["file"]).expanduser(), spelled(python["name"]))
        rule = scenario.strategy(found[1], species).named(f"{Path(python['file']).name}:{found[0]}")  # type: ignore[arg-type]
        return rule.with_traits(**read_traits(python["traits"] or ""))
    if book := SHEET.fullmatch(text):
        return read_table(folder / Path(book["file"]).expanduser(), scenario, species, sheet=book["sheet"])
    if file_in(text):
        return read_table(folder / Path(text).expanduser(), scenario, species)
    if named := _NAMED.fullmatch(text):
        if scenario._own_spelling(named["name"]) in scenario.strategies:
            return text
        if text == "best-reply":
            return BestReply()
        raise unknown("strategy", named["name"], [*scenario.strategies, "best-reply"])
    formula = Formula(text)
    spec = scenario._spec
    constant = not formula._steps and len(formula.traits) <= len(spec.species[spec.index(species)].actions)
    return Fixed(**formula.traits) if constant else formula


def _from_python(path: Path, name: str | None) -> tuple[str, object]:
    module = load_module(path)
    rules = {
        key: value
        for key, value in own_names(module).items()
        if isinstance(value, Strategy) or (issubclass(value, Strategy) if isinstance(value, type) else callable(value))
    }
    if name is None and len(rules) != 1:
        raise InputError(f"Name the strategy, as in {path.name}:NAME. The file has: {', '.join(rules) or 'none'}.")
    name = name or next(iter(rules))
    if name not in vars(module):
        raise unknown(f"strategy in {path.name}:", name, rules)
    return name, vars(module)[name]
