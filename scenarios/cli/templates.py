"""The models that `adaptive new` writes."""

import math
import random
import re
import shlex
import string
from importlib import resources
from pathlib import Path

from adaptive.core.errors import InputError, unknown_name_error

KINDS = {
    "map": "discrete time",
    "ode": "continuous time",
    "delay": "a delay equation",
    "seasonal": "periodic forcing",
    "pulse": "an ODE that jumps",
    "random": "noise",
    "record": "forced by a dated file",
    "structured": "a few stages",
    "ipm": "an integral projection model",
    "space": "diffusion on a mesh",
    "species": "two that coevolve",
    "carried": "a state that lineages carry",
    "game": "a payoff",
    "matrix": "a payoff matrix",
    "ecology": "no actions",
}
"""Each kind of template, which is a file in `scenarios/templates`, with a few words for the help."""

_MADE_UP_YEARS = range(2001, 2021)
"""The years of the record of rain that comes with the template `record`."""


def kinds_in_words() -> str:
    """Return the list of kinds for the help of --kind."""
    return ", ".join(f"{kind} ({words})" for kind, words in KINDS.items())


def write_template(kind: str, file: Path) -> list[Path]:
    """Write a model of this kind, and any data that it reads, and return their paths. No file is ever replaced."""
    from adaptive.results.storage.folders import check_folder

    if kind not in KINDS:
        raise unknown_name_error("kind", kind, KINDS)
    if file.suffix != ".py":
        raise InputError(f"The model's file must end in .py, unlike {file}.")
    if file.stem in ("adaptive", "scenarios"):
        raise InputError(f"A file called {file.name} would hide the package of that name. Choose another.")
    check_folder(file.parent)
    template = string.Template((resources.files("scenarios") / "templates" / f"{kind}.txt").read_text("utf-8"))
    data_file = file.with_suffix(".csv")
    name_in_docstring = re.sub(r'["\\]', "_", shlex.quote(file.name))  # A quote or backslash could end the docstring.
    texts = {file: template.substitute(file=name_in_docstring, data=repr(data_file.name))}
    if kind == "record":
        texts[data_file] = _made_up_rain()
    file.parent.mkdir(parents=True, exist_ok=True)
    for path in texts:  # Write none of the files unless all can be written.
        if path.exists():
            raise _exists_error(path)
    for path, text in texts.items():
        try:
            with path.open("x", encoding="utf-8") as stream:
                stream.write(text)
        except FileExistsError:
            raise _exists_error(path) from None
    return list(texts)


def _exists_error(path: Path) -> InputError:
    return InputError(f"{path} already exists, and is left as it is. Choose another name.")


def _made_up_rain() -> str:
    """Return a CSV file of monthly rainfall, with wet winters and with wet and dry years. It is always the same."""
    generator = random.Random(0)
    lines = ["# Made-up numbers. Put your own record in their place.", "date,rain (mm)"]
    for year in _MADE_UP_YEARS:
        wetness = generator.uniform(0.5, 1.5)
        for month in range(1, 13):
            usual = 60 + 45 * math.cos(2 * math.pi * month / 12)
            rain = usual * wetness * generator.uniform(0.5, 1.5)
            lines.append(f"{year}-{month:02}-01,{rain:.0f}")
    return "\n".join(lines) + "\n"
