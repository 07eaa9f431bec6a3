"""What the command `plot` does: draw a saved result again. Nothing here runs a model, or loads the engine."""

from pathlib import Path
from typing import Any

from adaptive.core.errors import InputError
from adaptive.results.base import load
from adaptive.results.plot_options import FORMATS, check_formats, checked_options
from adaptive.results.storage import folders
from scenarios.cli.output import has_pip
from scenarios.cli.terminal import print_json


def plot(
    command: str, notes: list[str], folder: Path, out: Path | None = None, json: bool = False, **options: Any
) -> None:
    """Draw the figures of the result in `folder`, into `out` or else that folder, and print what was drawn."""
    formats = list(dict.fromkeys(name.lower() for name in options.pop("formats", FORMATS)))
    check_formats(formats)
    figures = options.pop("figures", [])
    if options.get("legend") == "none":
        options["legend"] = False
    plot_options = checked_options(options)

    result = load(folder)
    if folder.name == folders.INDEX:
        folder = folder.parent
    out = out or folder
    if (out / folders.INDEX).exists() and not out.samefile(folder):
        raise InputError(f"{out} holds another result, whose figures these would replace. Choose another folder.")

    if has_pip(result):
        if "pip-heat" in figures or any(folder.glob("pip-heat.*")):  # A heat map that was saved is drawn again too.
            plot_options["heat"] = True
        if options.get("heat") and figures:
            figures.append("pip-heat")
    elif plot_options.pop("heat", False):
        notes.append("--heat has no effect: the result has no PIP.")

    with folders.stage_extra_files(out) as stage:
        from adaptive.plots.draw import save_figures

        drawn = [figure.name for figure in save_figures(result, stage, formats, figures=figures, **plot_options)]
    if json:
        files = [f"{name}.{ending}" for name in drawn for ending in formats]
        print_json({"out": str(out), "files": files, "inputs": result.to_json()["inputs"], "notes": notes})
        return
    print(f"Drew {', '.join(drawn)} in {out}, as {', '.join(formats)}.")
    for note in notes:
        print(f"Note: {note}")
