"""Drawing a saved result again. Nothing here runs a model, or loads the engine."""

from pathlib import Path
from typing import Any

from adaptive.core.errors import InputError
from adaptive.results.base import load
from adaptive.results.plot_options import FORMATS, check_formats, checked_options
from adaptive.results.storage import folders
from scenarios.cli.terminal import print_json


def plot(_: str, notes: list[str], folder: Path, out: Path | None = None, json: bool = False, **given: Any) -> None:
    formats = list(dict.fromkeys(name.lower() for name in given.pop("formats", FORMATS)))
    figures = given.pop("figures", [])
    if given.get("legend") == "none":
        given["legend"] = False
    check_formats(formats)
    options = checked_options(given)
    result = load(folder)
    folder = folder.parent if folder.name == folders.INDEX else folder
    out = out or folder
    if (out / folders.INDEX).exists() and not out.samefile(folder):
        raise InputError(f"{out} holds another result, whose figures these would replace. Choose another folder.")
    has_pip = any(part.inputs.get("analysis") == "pip" for part in result._parts())
    if not has_pip and options.pop("heat", False):
        notes.append("--heat has no effect: the result has no PIP.")
    elif has_pip and ("pip-heat" in figures or any(folder.glob("pip-heat.*"))):
        options["heat"] = True
    if given.get("heat") and has_pip and figures:
        figures.append("pip-heat")
    with folders.added_to(out) as stage:
        from adaptive.plots.draw import save_figures

        drawn = save_figures(result, stage, formats, figures=figures, **options)
    files = [f"{figure.name}.{ending}" for figure in drawn for ending in formats]
    if json:
        print_json({"out": str(out), "files": files, "inputs": result.to_json()["inputs"], "notes": notes})
        return
    print(f"Drew {', '.join(figure.name for figure in drawn)} in {out}, as {', '.join(formats)}.")
    for note in notes:
        print(f"Note: {note}")
