"""The section of a report that describes the model, from the `inputs` that were saved with a result."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

from adaptive.results.text.phrases import join_with_and

Row = tuple[str, ...]

_KIND_IN_WORDS = {
    "map": "a model in discrete time",
    "ODE": "a model in continuous time",
    "game": "a game without density",
    "delay equation": "a model in continuous time with delays",
}

_MATHTEXT = re.compile(r"(?<!\\)\$(.+?)(?<!\\)\$")
"""Matches mathematics in a label, between dollar signs that aren't escaped, such as `$f_0$`."""


def model_section(inputs: Mapping[str, Any], value_text: Callable[[Any], str]) -> dict[str, list[Any]]:
    """Return the section's "paragraphs", and its "tables" as pairs of a header and rows.

    `value_text` writes a parameter's value. If `inputs` has no entry "about", as in results saved by release 0.1.0,
    the section has only the table of parameters.
    """
    about = inputs.get("about", {})
    labels = inputs.get("labels", {})
    paragraphs = [*_description_paragraphs(about), _outline(inputs)] if about else []
    parameter_rows: list[Row] = [
        (name, value_text(value), _label(labels, name)) for name, value in inputs.get("parameters", {}).items()
    ]
    tables = [
        (("name", "what it is", "label"), _state_and_action_rows(about, labels)),
        (("parameter", "value", "label"), parameter_rows),
    ]
    return {
        "paragraphs": paragraphs,
        "tables": [_without_empty_labels(header, rows) for header, rows in tables if rows],
    }


def _description_paragraphs(about: Mapping[str, Any]) -> list[str]:
    """Return the scenario's description, unless the model's docstring begins with it, and then that docstring."""
    texts = about["docstring"].split("\n\n")
    if not about["docstring"].startswith(about["description"]):
        texts = [*about["description"].splitlines(), *texts]
    return [f"{' '.join(text.split()).rstrip('.')}." for text in texts if text.strip()]


def _outline(inputs: Mapping[str, Any]) -> str:
    """Return a paragraph on the kind of model, its cues and its residents."""
    about = inputs["about"]
    kind, *features = about["kind"].split(", ")
    opening = f"{inputs['model']} is {', '.join([_KIND_IN_WORDS[kind], *features])}."
    residents = inputs["residents"]
    if not residents:
        return f"{opening} Nothing in it evolves."
    strategies = [f"{label} for {species}" if len(residents) > 1 else label for species, label in residents.items()]
    cues = f"A strategy may respond to {join_with_and(about['cues'])}." if about["cues"] else "A strategy has no cues."
    return f"{opening} {cues} The resident strategy is {join_with_and(strategies)}."


def _state_and_action_rows(about: Mapping[str, Any], labels: Mapping[str, str]) -> list[Row]:
    """Return the name, role and label of each species' states and actions, and then of the environment's states."""
    rows: list[Row] = []
    for species, parts in about.get("species", {}).items():
        whose = f" of {species}" if len(about["species"]) > 1 else ""
        for name in parts["states"]:
            rows.append((name, f"state{whose}", _label(labels, name)))
        for name, (low, high) in parts["actions"].items():
            rows.append((name, f"action{whose}, from {low:g} to {high:g}", _label(labels, name, species)))
    for name in about.get("variables", ()):
        rows.append((name, "state of the environment", _label(labels, name)))
    return rows


def _without_empty_labels(header: Row, rows: list[Row]) -> tuple[Row, list[Row]]:
    """Return a table without its last column, that of the labels, if no row has one."""
    if any(row[-1] for row in rows):
        return header, rows
    return header[:-1], [row[:-1] for row in rows]


def _label(labels: Mapping[str, str], name: str, species: str = "") -> str:
    """Return the user's label for a name as plain text, or "". A label for SPECIES:NAME overrides one for NAME."""
    label = labels.get(f"{species}:{name}", labels.get(name, ""))
    return _MATHTEXT.sub(_plain_mathematics, label).replace(r"\$", "$")


def _plain_mathematics(mathtext: re.Match[str]) -> str:
    """Return a match of `_MATHTEXT` without its dollar signs, commands and braces."""
    without_commands = re.sub(r"\\([a-zA-Z]+)", _plain_command, mathtext[1])
    return re.sub(r"[{}]", "", without_commands)


def _plain_command(match: re.Match[str]) -> str:
    """Return the Greek letter that a TeX command names, nothing for a change of font, or else the command's name."""
    command = match[1]
    case = "CAPITAL" if command[0].isupper() else "SMALL"
    letter = command.removeprefix("var").upper().replace("LAMBDA", "LAMDA")  # Unicode's spelling.
    try:
        return unicodedata.lookup(f"GREEK {case} LETTER {letter}")
    except KeyError:
        return "" if command.startswith(("math", "text", "rm")) else command
