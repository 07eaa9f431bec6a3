"""Where a command's result goes: the terminal, and a folder."""

import contextlib
import dataclasses
import itertools
import re
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from adaptive import Result
from adaptive.results.base import paragraphs
from adaptive.results.plot_options import FORMATS, check_formats, checked_options
from adaptive.results.storage.folders import check_folder
from adaptive.runtime.progress import watched
from scenarios.cli.terminal import print_json

_RESULTS = Path("results")
_LONGEST_NAME = 80
_DRAWING = ("heat", "dpi", "columns", "style")


def typed() -> str:
    """The command as it was given."""
    return shlex.join(["adaptive", *sys.argv[1:]])


class Output:
    """It takes its own options out of `given`, and checks them before any work is done."""

    def __init__(self, given: dict[str, Any], notes: list[str]) -> None:
        self.notes = list(notes)
        self.json = given.pop("json", False)
        self._drawing = checked_options({name: given.pop(name, None) for name in _DRAWING})
        self._folder: Path | None = given.pop("out", None)
        self._formats = list(dict.fromkeys(name.lower() for name in given.pop("formats", ())))
        self._stem = self._announced = ""
        check_formats(self._formats)
        if self._folder:
            check_folder(self._folder)

    @property
    def saves(self) -> bool:
        return bool(self._folder or self._stem)

    def save_by_default(self, name: str, command: str) -> None:
        """Unless a folder was given, the result will get a new one in results/."""
        if self._folder is None:
            words = name if command == "run" else f"{name}-{command}"
            self._stem = re.sub(r"[^\w-]+", "-", words)[:_LONGEST_NAME].strip("-") or command
            check_folder(_RESULTS)

    def announce(self, part: Result) -> None:
        """Print the answer that a result will open with, while its other parts are still to be computed."""
        self._announced = paragraphs(part._answer()) + "\n"
        with contextlib.suppress(BrokenPipeError):
            print(self._announced, end="", flush=True)

    def deliver(self, result: Result, files: dict[str, bytes], report: bool) -> None:
        result = dataclasses.replace(result, notes=[*result.notes, *self.notes, *self._unused(result)])
        folder = None
        try:
            if not self.json:
                print(str(result).removeprefix(self._announced), flush=True)  # Drawing takes longer than most answers.
        finally:  # A reader such as `head` may have left, and the result is still wanted.
            if self.saves:
                folder = self._save(result, files, report)
        if self.json:
            print_json(_saved_json(result, folder) if folder else result.to_json())
        elif folder:
            _say_where(folder, report)

    def _save(self, result: Result, files: dict[str, bytes], report: bool) -> Path:
        place = contextlib.nullcontext(self._folder) if self._folder else _new_folder(self._stem)
        with watched("Drawing and saving"), place as folder:
            from scenarios.report.page import save

            save(result, folder, self._formats or FORMATS, files, typed() if report else None, **self._drawing)
        return folder

    def _unused(self, result: Result) -> Iterator[str]:
        if self._formats and not self.saves:
            yield "--format has no effect: nothing is saved without --out."
        if not self.saves:
            yield from (f"--{name} has no effect: nothing is saved without --out." for name in self._drawing)
        elif not any(part.inputs["analysis"] == "pip" for part in result._parts()) and self._drawing.pop("heat", False):
            yield "--heat has no effect: none of the scenario's analyses is a PIP."


def _say_where(folder: Path, report: bool) -> None:
    from scenarios.report.page import NAME

    print(f"\nSaved in {folder}; open {folder / NAME}" if report else f"\nSaved in {folder}")
    if (folder / "invader.csv").exists():
        print(f"Pass the invader back with --mutant {shlex.quote(str(folder / 'invader.csv'))}")
    if (folder / "rule.csv").exists():
        print(f"Pass the rule back with --resident or --mutant {shlex.quote(str(folder / 'rule.csv'))}")


def _saved_json(result: Result, folder: Path) -> dict[str, Any]:
    data = result.to_json() | {"out": str(folder)}
    test = data.get("ess", data)
    if test.get("invader") and test["invader"]["table"]:
        test["invader"] = test["invader"] | {"strategy": str(folder / "invader.csv")}
    if "rule" in (derived := data.get("derive", data)):
        derived["rule"] = str(folder / "rule.csv")
    return data


@contextlib.contextmanager
def _new_folder(stem: str) -> Iterator[Path]:
    """A folder that this command made itself, so that no other command has chosen it too."""
    for number in itertools.count(1):
        folder = _RESULTS / (stem if number == 1 else f"{stem}-{number}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    try:
        yield folder
    except BaseException:
        with contextlib.suppress(OSError):
            folder.rmdir()
        raise
