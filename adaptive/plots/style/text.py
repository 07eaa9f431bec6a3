"""Text in figures. Only a model's labels and a title that the user gives may hold mathtext."""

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

POINTS_PER_INCH = 72

LETTER_WIDTH = 0.55
"""The mean width of a letter, as a share of the font's size."""

_MIN_LINE_LETTERS = 8
"""Text is never wrapped to lines of fewer letters than this, however narrow its space."""

_MAX_LINES = 4
"""Wrapped text is cut off after this many lines, so that a long label doesn't crowd out the plot."""

_MATH = r"(?<!\\)\$(?:\\.|[^$\\])*\$"
"""Matches mathtext: anything between two dollar signs that aren't escaped."""

_WORD = re.compile(rf"(?:{_MATH}|\S)+")
"""Matches a word. Spaces within mathtext don't end one."""

_NAME_AND_UNIT = re.compile(r"(?P<name>.*\S)\s+[(\[](?P<unit>[^()\[\]=]+)[)\]]", re.DOTALL)
"""Matches a label that ends in brackets, such as "beak depth (mm)"."""

_TEX_ESCAPES = {char: rf"\{char}" for char in "#$%&_{}"} | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"}


def font_points(size: Any) -> float:
    """Return a font size in points. `size` is a number, or one of matplotlib's names such as "small"."""
    return FontProperties(size=size).get_size_in_points()


def literal(label: object) -> str:
    """Escape the user's text, so that matplotlib draws it as it was typed."""
    plain = printable(str(label))
    if mpl.rcParams["text.usetex"]:
        return plain.translate(str.maketrans(_TEX_ESCAPES))
    return _keep_in_legend(plain.replace("$", r"\$"))


def _keep_in_legend(label: str) -> str:
    """Put a space before a leading underscore, for which matplotlib would leave a label out of the legend."""
    return " " + label if label.startswith("_") else label


def typeset(label: str) -> str:
    """Prepare text that may hold mathtext. If matplotlib can't parse that, warn and draw it as it was typed."""
    label = printable(label)
    if not is_math_text(label):
        return literal(label.replace(r"\$", "$"))
    if mpl.rcParams["text.usetex"]:
        return label
    try:
        for line in label.splitlines():
            MathTextParser("path").parse(line)
    except (ValueError, RecursionError) as error:
        reason = str(error).strip().splitlines()[-1]
        warnings.warn(f"The label {label!r} is not valid mathtext, and is drawn as typed: {reason}", stacklevel=2)
        return literal(label)
    return label


def wrap(label: str, inches: float, size: Any = "medium") -> str:
    """Break a label into lines about `inches` long in a font of this size. Mathtext is never broken."""
    max_letters = max(int(inches * POINTS_PER_INCH / (LETTER_WIDTH * font_points(size))), _MIN_LINE_LETTERS)
    if all(_drawn_length(line) <= max_letters for line in label.splitlines()):
        return label
    lines: list[str] = []
    for word in _WORD.findall(label):
        pieces = [word]
        if "$" not in word and _drawn_length(word) > max_letters:
            pieces = re.split(r"(?<=,)", word)  # A long word such as f0=0.5,f1=0 may break after its commas.
        for piece in pieces:
            gap = " " if word.startswith(piece) else ""
            if lines and _drawn_length(lines[-1] + gap + piece) <= max_letters:
                lines[-1] += gap + piece
            else:
                lines.append(piece)
    shown = "\n".join(lines[:_MAX_LINES])
    if len(lines) > _MAX_LINES:
        shown += "…"
    return _keep_in_legend(shown)


def _drawn_length(line: str) -> int:
    """Return about how many letters a line has when drawn. A mathtext command counts as one, and markup as none."""

    def visible(mathtext: re.Match[str]) -> str:
        without_commands = re.sub(r"\\[a-zA-Z]+", "x", mathtext[0])
        return re.sub(r"[${}^_]", "", without_commands)

    return len(re.sub(_MATH, visible, line))


class Names:
    """The labels, ready to draw, of the traits, states and parameters of the result with these `inputs`.

    Each is the model's label if it gives one, and otherwise the name in the code.
    """

    def __init__(self, inputs: Mapping[str, Any]) -> None:
        self._inputs = inputs
        self._labels = inputs.get("labels", {})

    def of(self, name: str) -> str:
        """Return the label of a parameter, a cue, or anything else that belongs to no species."""
        return typeset(self._labels[name]) if name in self._labels else literal(name)

    def trait(self, trait: str) -> str:
        """Return the label of a trait or action, which is given as "name" or as "species:name"."""
        owner = owner_of_trait(self._inputs, trait)
        name = trait.rpartition(":")[2]
        keys = [f"{owner}:{name}"]
        if not owner:
            keys.append(f"{self._inputs.get('species')}:{name}")
        for key in keys:
            if key in self._labels:
                return self.of(key)
        return self._with_species(owner, name)

    def state(self, state: str) -> str:
        """Return the label of a state variable. If the model gives none, the species may be named too."""
        if state in self._labels:
            return self.of(state)
        return self._with_species(owner_of_state(self._inputs, state), state)

    def states(self, states: Collection[str]) -> str:
        """Return the label of an axis that shows all of these state variables."""
        if len(states) == 1:
            return self.state(*states)
        densities = self._inputs.get("about", {}).get("densities", ())
        return "density" if set(states) <= set(densities) else "state"

    def _with_species(self, species: str, name: str) -> str:
        """Return a name's label after its species, unless `species` is empty or the label already has that word."""
        label = self.of(name)
        if not species or species.lower() in label.lower().split():
            return label
        return f"{literal(species)} {label}"

    @property
    def time(self) -> str:
        """The label of an axis of ecological time."""
        if "time" in self._labels:
            return self.of("time")
        return "time" if self._inputs.get("continuous") else "step"

    @property
    def scenario(self) -> str:
        """The scenario's name, which is the title of most figures."""
        return literal(self._inputs.get("scenario", ""))

    def setting(self, name: str, value: object) -> str:
        """Return a parameter with its value, such as "σ = 0.3 mm".

        If the parameter's label ends in a mathtext symbol, only that symbol is used. Any unit moves to after the value.
        """
        label = self.of(name)
        unit = ""
        parts = _NAME_AND_UNIT.fullmatch(label)
        if parts and re.sub(r"\W", "", parts["unit"]) != name:  # In "growth rate (r)" the brackets hold no unit.
            label = parts["name"]
            unit = f" {parts['unit']}"
        symbols = [word for word in _WORD.findall(label) if re.fullmatch(_MATH, word)]
        if len(symbols) == 1 and label.endswith(symbols[0]):
            label = symbols[0]
        return f"{label} = {literal(cell_text(value))}{unit}"
