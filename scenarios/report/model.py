"""The model, as a report describes it."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

from adaptive.results.text.phrases import listed

_KINDS = {
    "map": "a model in discrete time",
    "ODE": "a model in continuous time",
    "game": "a game without density",
    "delay equation": "a model in continuous time with delays",
}


def model_section(inputs: Mapping[str, Any], written: Callable[[Any], str]) -> dict[str, list[Any]]:
    """Its paragraphs, and its tables as a header and rows. Results of release 0.1.0 know only their parameters."""
    about = inputs.get("about", {})
    labels = inputs.get("labels", {})

    def meaning(name: str, species: str = "") -> str:
        return plain_label(labels.get(f"{species}:{name}", labels.get(name, "")))

    paragraphs = []
    parts = []
    if about:
        texts = [*about["description"].splitlines(), *about["docstring"].split("\n\n")]
        if about["docstring"].startswith(about["description"]):
            texts = about["docstring"].split("\n\n")
        paragraphs = [f"{' '.join(text.split()).rstrip('.')}." for text in texts if text.strip()]
        paragraphs.append(_outline(inputs))
    for species, own in about.get("species", {}).items():
        whose = f" of {species}" if len(about["species"]) > 1 else ""
        parts += [(name, f"state{whose}", meaning(name)) for name in own["states"]]
        for name, (low, high) in own["actions"].items():
            parts.append((name, f"action{whose}, from {low:g} to {high:g}", meaning(name, species)))
    parts += [(name, "state of the environment", meaning(name)) for name in about.get("variables", ())]
    values = [(name, written(value), meaning(name)) for name, value in inputs.get("parameters", {}).items()]
    tables = [_table(("name", "what it is", "label"), parts), _table(("parameter", "value", "label"), values)]
    return {"paragraphs": paragraphs, "tables": [table for table in tables if table[1]]}


def _outline(inputs: Mapping[str, Any]) -> str:
    about = inputs["about"]
    kind, *more = about["kind"].split(", ")
    residents = inputs["residents"]
    who = listed([f"{rule} for {name}" if len(residents) > 1 else rule for name, rule in residents.items()])
    cues = f"A strategy may respond to {listed(about['cues'])}." if about["cues"] else "A strategy has no cues."
    strategies = f"{cues} The resident strategy is {who}." if residents else "Nothing in it evolves."
    return f"{inputs['model']} is {', '.join([_KINDS[kind], *more])}. {strategies}"


def _table(header: tuple[str, ...], rows: list[tuple[str, str, str]]) -> tuple[Any, Any]:
    width = len(header) if any(row[-1] for row in rows) else len(header) - 1
    return header[:width], [row[:width] for row in rows]


def plain_label(label: str) -> str:
    """A label without its mathtext: Greek letters as themselves, and other commands and braces left out."""

    def letter(command: re.Match[str]) -> str:
        name = command[1].removeprefix("var").upper().replace("LAMBDA", "LAMDA")
        try:
            return unicodedata.lookup(f"GREEK {'CAPITAL' if command[1][0].isupper() else 'SMALL'} LETTER {name}")
        except KeyError:
            return "" if command[1].startswith(("math", "text", "rm")) else command[1]

    def plain(math: re.Match[str]) -> str:
        return re.sub(r"[{}]", "", re.sub(r"\\([a-zA-Z]+)", letter, math[1]))

    return re.sub(r"(?<!\\)\$(.+?)(?<!\\)\$", plain, label).replace(r"\$", "$")
