"""The models that `adaptive new` writes."""

import math
import random
import re
import shlex
import string
from importlib import resources
from pathlib import Path

from adaptive.core.errors import InputError, unknown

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
_MADE_UP_YEARS = range(2001, 2021)


def listing() -> str:
    return ", ".join(f"{kind} ({words})" for kind, words in KINDS.items())


def write(kind: str, file: Path) -> list[Path]:
    """Write a model of this kind, and any data that it reads, without replacing a file. Returns their paths."""
    from adaptive.results.storage.folders import check_folder

    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    if file.suffix != ".py":
        raise InputError(f"The model's file must end in .py, unlike {file}.")
    if file.stem in ("adaptive", "scenarios"):
        raise InputError(f"A file called {file.name} would hide the package of that name. Choose another.")
    check_folder(file.parent)
    template = string.Template((resources.files("scenarios") / "templates" / f"{kind}.txt").read_text("utf-8"))
    data = file.with_suffix(".csv")
    texts = {file: template.substitute(file=re.sub(r'["\\]', "_", shlex.quote(file.name)), data=repr(data.name))}
    if kind == "record":
        texts[data] = _made_up_rain()
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        for path in filter(Path.exists, texts):
            raise FileExistsError(0, "", path)
        for path, text in texts.items():
            with path.open("x", encoding="utf-8") as stream:
                stream.write(text)
    except FileExistsError as error:
        raise InputError(f"{error.filename} already exists, and is left as it is. Choose another name.") from None
    return list(texts)


def _made_up_rain() -> str:
    draw = random.Random(0)
    lines = ["# Made-up numbers. Put your own record in their place.", "date,rain (mm)"]
    for year in _MADE_UP_YEARS:
        wetness = draw.uniform(0.5, 1.5)
        for month in range(1, 13):
            usual = 60 + 45 * math.cos(2 * math.pi * month / 12)
            lines.append(f"{year}-{month:02}-01,{usual * wetness * draw.uniform(0.5, 1.5):.0f}")
    return "\n".join(lines) + "\n"
