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
from adaptive.runtime.progress import show_progress
from scenarios.cli.terminal import print_json

_RESULTS = Path("results")
"""The folder in which a result gets a new folder of its own, unless --out is given."""

_MAX_NAME_LENGTH = 80
"""The greatest length of a new folder's name, not counting a suffix such as "-2". File systems limit the length."""

_PLOT_OPTIONS = ("heat", "dpi", "columns", "style")


def command_line() -> str:
    """Return the command as it was typed."""
    return shlex.join(["adaptive", *sys.argv[1:]])


class Output:
    """The printing and saving of one command's result.

    The constructor removes the output options, such as --out and --json, from `options`. It checks them at once, so
    that a mistake is reported before any work is done.

    notes: the notes to add to the result. The command may append to them.
    json: whether to print JSON in place of sentences.
    """

    def __init__(self, options: dict[str, Any], notes: list[str]) -> None:
        self.notes = list(notes)
        self.json = options.pop("json", False)
        self._plot_options = checked_options({name: options.pop(name, None) for name in _PLOT_OPTIONS})
        self._formats = list(dict.fromkeys(name.lower() for name in options.pop("formats", ())))
        check_formats(self._formats)
        self._folder: Path | None = options.pop("out", None)
        if self._folder:
            check_folder(self._folder)
        self._new_folder_name = ""
        self._announced = ""

    @property
    def saves(self) -> bool:
        """True if the result will be saved, in the folder of --out or in a new one."""
        return bool(self._folder or self._new_folder_name)

    def save_by_default(self, name: str, command: str) -> None:
        """Arrange to save the result even without --out, in a new folder named after `name` and `command`.

        `name` is that of the scenario or the paper. If --out was given, nothing changes.
        """
        if self._folder is None:
            words = name if command == "run" else f"{name}-{command}"
            self._new_folder_name = re.sub(r"[^\w-]+", "-", words)[:_MAX_NAME_LENGTH].strip("-") or command
            check_folder(_RESULTS)

    def announce(self, part: Result) -> None:
        """Print the answer of one finished analysis early, while the others are still to be computed.

        The full result will begin with the same text, which `deliver` then doesn't print again.
        """
        self._announced = paragraphs(part._lead()) + "\n"
        with contextlib.suppress(BrokenPipeError):
            print(self._announced, end="", flush=True)

    def deliver(self, result: Result, files: dict[str, bytes], report: bool) -> None:
        """Print the result with the command's notes, and save it if `saves` is true.

        files: further files to save with it, by their paths within the folder.
        report: whether to save an HTML report too.
        """
        notes = [*result.notes, *self.notes]
        if not self.saves:
            idle = ["format", *self._plot_options] if self._formats else list(self._plot_options)
            notes += [f"--{name} has no effect: nothing is saved without --out." for name in idle]
        elif not has_pip(result) and self._plot_options.pop("heat", False):
            notes.append("--heat has no effect: none of the scenario's analyses is a PIP.")
        result = dataclasses.replace(result, notes=notes)

        folder = None
        try:
            if not self.json:
                print(str(result).removeprefix(self._announced), flush=True)  # Drawing takes longer than most answers.
        finally:  # A reader such as `head` may have closed the pipe, and the result is still wanted.
            if self.saves:
                folder = self._save(result, files, report)
        if self.json:
            print_json(_json_with_paths(result, folder) if folder else result.to_json())
        elif folder:
            _print_where_saved(folder, report)

    def _save(self, result: Result, files: dict[str, bytes], report: bool) -> Path:
        """Save the result with its figures, and return its folder."""
        destination = contextlib.nullcontext(self._folder) if self._folder else _new_folder(self._new_folder_name)
        with show_progress("Drawing and saving"), destination as folder:
            from scenarios.report.page import save_result

            command = command_line() if report else None
            save_result(result, folder, self._formats or FORMATS, files, command, **self._plot_options)
        return folder


def has_pip(result: Result) -> bool:
    """True if the result, or one of its parts, comes from `pip`."""
    return any(part.inputs.get("analysis") == "pip" for part in result._parts())


def _print_where_saved(folder: Path, report: bool) -> None:
    """Print the folder of a saved result, and how to use any strategy that was saved there as a table."""
    from scenarios.report.page import REPORT_NAME

    print(f"\nSaved in {folder}; open {folder / REPORT_NAME}" if report else f"\nSaved in {folder}")
    if (folder / "invader.csv").exists():
        print(f"Pass the invader back with --mutant {shlex.quote(str(folder / 'invader.csv'))}")
    if (folder / "rule.csv").exists():
        print(f"Pass the rule back with --resident or --mutant {shlex.quote(str(folder / 'rule.csv'))}")


def _json_with_paths(result: Result, folder: Path) -> dict[str, Any]:
    """Return a saved result's JSON with its folder, and with the file of any invader or rule that is a table."""
    data = result.to_json() | {"out": str(folder)}
    ess = data.get("ess", data)  # The JSON of `run` has a key for each analysis.
    if ess.get("invader") and ess["invader"]["table"]:
        ess["invader"] = ess["invader"] | {"strategy": str(folder / "invader.csv")}
    derivation = data.get("derive", data)
    if "rule" in derivation:
        derivation["rule"] = str(folder / "rule.csv")
    return data


@contextlib.contextmanager
def _new_folder(name: str) -> Iterator[Path]:
    """Make a new folder in `_RESULTS`, with a number after `name` if need be. If the block fails, remove it if empty.

    Making the folder is the test that it is free, so two commands that run at once can't choose the same one.
    """
    for number in itertools.count(1):
        folder = _RESULTS / (name if number == 1 else f"{name}-{number}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    try:
        yield folder
    except BaseException:
        with contextlib.suppress(OSError):
            folder.rmdir()
        raise
