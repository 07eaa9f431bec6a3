"""Text in figures. Only a model's labels and a title that was asked for may hold mathtext."""

import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import matplotlib as mpl
from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser

from adaptive.results.sheets import cell_text, printable
from adaptive.results.text.naming import owner_of_state, owner_of_trait

_MATH = r"(?<!\\)\$(?:\\.|[^$\\])*\$"
_WORD = re.compile(rf"(?:{_MATH}|\S)+")
_UNIT = re.compile(r"(?P<name>.*\S)\s+[(\[](?P<unit>[^()\[\]=]+)[)\]]", re.DOTALL)
_TEX = {char: rf"\{char}" for char in "#$%&_{}"} | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"}
LETTER = 0.55
"""The mean width of a letter, as a share of the font's size."""
_MOST_LINES = 4


def text(label: object) -> str:
    """The user's text, to be drawn as it is: not as mathematics, and not dropped from a legend."""
    plain = printable(str(label))
    if mpl.rcParams["text.usetex"]:
        return plain.translate(str.maketrans(_TEX))
    return (" " if plain.startswith("_") else "") + plain.replace("$", r"\$")


def typeset(label: str) -> str:
    """Text that may hold mathtext. If matplotlib can't read that, it is drawn as it was typed."""
    label = printable(label)
    if not is_math_text(label):
        return text(label.replace(r"\$", "$"))
    try:
        for line in () if mpl.rcParams["text.usetex"] else label.splitlines():
            MathTextParser("path").parse(line)
    except (ValueError, RecursionError) as error:
        reason = str(error).strip().splitlines()[-1]
        warnings.warn(f"The label {label!r} is not valid mathtext, and is drawn as typed: {reason}", stacklevel=2)
        return text(label)
    return label


def wrapped(label: str, inches: float, size: Any = "medium") -> str:
    """A label in lines of about this length, broken between words and never within mathematics."""
    room = max(int(inches * 72 / (LETTER * FontProperties(size=size).get_size_in_points())), 8)
    if all(_length(line) <= room for line in label.splitlines()):
        return label
    lines: list[str] = []
    for word in _WORD.findall(label):
        for piece in [word] if "$" in word or _length(word) <= room else re.split(r"(?<=,)", word):
            gap = " " if word.startswith(piece) else ""
            if lines and _length(lines[-1] + gap + piece) <= room:
                lines[-1] += gap + piece
            else:
                lines.append(piece)
    shown = "\n".join(lines[:_MOST_LINES]) + ("…" if len(lines) > _MOST_LINES else "")
    return " " + shown if shown.startswith("_") else shown


def _length(line: str) -> int:
    return len(re.sub(_MATH, lambda math: re.sub(r"[${}^_]", "", re.sub(r"\\[a-zA-Z]+", "x", math[0])), line))


class Names:
    """What figures call the things of one result's model: by its labels, and with their species."""

    def __init__(self, inputs: Mapping[str, Any]) -> None:
        self._inputs = inputs
        self._labels = inputs.get("labels", {})

    def of(self, name: str) -> str:
        """A parameter, a cue, or anything else that belongs to no species."""
        return typeset(self._labels[name]) if name in self._labels else text(name)

    def trait(self, trait: str) -> str:
        owner = owner_of_trait(self._inputs, trait)
        name = trait.rpartition(":")[2]
        for key in (f"{owner}:{name}", f"{self._inputs.get('species')}:{name}" if not owner else ""):
            if key in self._labels:
                return self.of(key)
        return self._owned(owner, name)

    def state(self, state: str) -> str:
        return self.of(state) if state in self._labels else self._owned(owner_of_state(self._inputs, state), state)

    def states(self, states: Collection[str]) -> str:
        """What an axis with these states is called."""
        if len(states) == 1:
            return self.state(*states)
        densities = self._inputs.get("about", {}).get("densities", ())
        return "density" if set(states) <= set(densities) else "state"

    def _owned(self, owner: str, name: str) -> str:
        label = self.of(name)
        return label if not owner or owner.lower() in label.lower().split() else f"{text(owner)} {label}"

    @property
    def time(self) -> str:
        if "time" in self._labels:
            return self.of("time")
        return "time" if self._inputs.get("continuous") else "step"

    @property
    def scenario(self) -> str:
        return text(self._inputs.get("scenario", ""))

    def setting(self, name: str, value: object) -> str:
        """A parameter's value, as "σ = 0.3 mm": by its label's symbol if it has one, and with the unit last."""
        label = self.of(name)
        unit = ""
        if (parts := _UNIT.fullmatch(label)) and re.sub(r"\W", "", parts["unit"]) != name:
            label = parts["name"]
            unit = f" {parts['unit']}"
        symbols = [word for word in _WORD.findall(label) if re.fullmatch(_MATH, word)]
        if len(symbols) == 1 and label.endswith(symbols[0]):
            label = symbols[0]
        return f"{label} = {text(cell_text(value))}{unit}"
