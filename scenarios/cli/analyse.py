"""What the command `run` and the command of each analysis do: read the input, compute, and print and save the result.

A plan names some analyses, each with its arguments. Arguments and plans are kept in two forms. The written form has its
strategies as text, and is saved in a scenario file that repeats the run. The parsed form has `Strategy` objects, and is
the one that is carried out. A document is the content of a scenario file, as plain data.
"""

import hashlib
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adaptive import Result, Scenario, Table
from adaptive.analyses.unused_options import usable_options
from adaptive.core.analysis_table import ANALYSES
from adaptive.core.files import cache_folder
from adaptive.core.tabular.encodings import collect_files_read
from scenarios import loader, plans, toml_files
from scenarios.cli import cluster
from scenarios.cli.actions import document_with_changes
from scenarios.cli.flags import overridden_flag_notes, written_arguments
from scenarios.cli.output import Output, command_line
from scenarios.cli.terminal import stdout_to_stderr
from scenarios.plans import AnalysisPlan
from scenarios.saved_residents import expand_folders
from scenarios.toml_files import Document


def analyse(
    command: str, notes: list[str], scenario: str, scheduler: str | None = None, unmarked: bool = False, **options: Any
) -> None:
    """Carry out `run` or one analysis, as `command` says.

    notes: any notes on the command line, such as that a flag was repeated.
    scenario: the argument SCENARIO.
    unmarked: whether --no-singular was given.
    options: the other options that were given, by their keys in `OPTIONS`.
    """
    output = Output(options, notes + overridden_flag_notes(options))
    jobs = options.pop("jobs", None)
    document = document_with_changes(scenario, options.pop("set", None))
    written = toml_files.with_absolute_paths(written_arguments(command, options))
    with stdout_to_stderr(), collect_files_read() as user_files:
        built = loader.build_scenario(document)
        written, resident_notes = expand_folders(written, built)
        arguments = loader.read_arguments(written, built)
    output.notes += resident_notes

    is_run = command == "run"
    if is_run or (ANALYSES[command].saved_by_default and not output.json):
        output.save_by_default(built.name, command)
    with stdout_to_stderr():
        plan, written_plan = _make_plans(command, built, document, arguments, written)
        if command == "pip":
            _plan_singular_points(built, plan, written_plan, saves=output.saves, unmarked=unmarked)
    if unmarked and not output.saves:
        output.notes.append("--no-singular has no effect: nothing is saved without --out, so no points are marked.")
    if scheduler and (jobs == 1 or not _shares_out_work(plan)):
        output.notes.append("--scheduler has no effect: no work is shared out here.")
    checkpoint = _checkpoint_folder(command, document, written)
    _add_jobs_and_checkpoint(plan, jobs, checkpoint)

    done: Mapping[str, Result] = {}
    if is_run and next(iter(plan)) == "ess" and not (output.json or scheduler):
        with stdout_to_stderr():  # The verdict opens the answer, and needn't wait for the other analyses.
            done = plans.carry_out(built, {"ess": plan["ess"]}).parts
        output.announce(done["ess"])
    with stdout_to_stderr(), cluster.connect(scheduler):
        results = plans.carry_out(built, plan, arguments if is_run else None, done)
    result = results if is_run else results[command]

    if _has_table_to_pass_back(command, result):
        output.save_by_default(built.name, command)
    files = _files_to_repeat(document, written_plan, built, user_files) if output.saves else {}
    output.deliver(result, files, report=is_run)
    shutil.rmtree(checkpoint, ignore_errors=True)


def _make_plans(
    command: str, scenario: Scenario, document: Document, arguments: dict[str, Any], written: dict[str, Any]
) -> tuple[AnalysisPlan, AnalysisPlan]:
    """Return the plan to carry out, made from `arguments`, and the plan to save, made from their `written` form.

    A command for a single analysis, such as `pip`, takes default arguments only from the `analyses` of a TOML file.
    It ignores those of a built-in scenario or a Python file.
    """
    if command == "run":
        has_traits = plans.resident_has_traits(scenario, arguments)
        return plans.plan_for(scenario, arguments, has_traits), plans.plan_for(scenario, written, has_traits)
    defaults = scenario.analyses.get(command, {}) if "analyses" in document else {}
    if command == "track":
        defaults = {"parameters": {}, **defaults}  # Without --vary, `track` itself says what is missing.
    return {command: {**defaults, **arguments}}, {command: {**defaults, **written}}


def _plan_singular_points(
    scenario: Scenario, plan: AnalysisPlan, written_plan: AnalysisPlan, *, saves: bool, unmarked: bool
) -> None:
    """Change both forms of the plan of `pip`, so that a PIP which is saved has its singular points marked.

    With --vary, `pip` itself finds the points of each panel. For a single PIP, the analysis `singular` is added to the
    plan. `saves` says whether the result will be saved, and `unmarked` whether --no-singular was given.
    """
    if plan["pip"].get("vary"):
        for arguments in (plan["pip"], written_plan["pip"]):
            arguments["singular"] = not unmarked and arguments.get("singular", saves)
    elif saves and not unmarked:
        trait = plans.trait_of_pip(scenario, plan["pip"])
        only_for_pip = ("trait", "grid", "refine", "singular", "verify")
        for form in (plan, written_plan):
            shared = {key: value for key, value in form["pip"].items() if key not in only_for_pip}
            form["singular"] = shared | {"traits": [trait]}


def _shares_out_work(plan: AnalysisPlan) -> bool:
    return any("jobs" in usable_options(analysis, arguments) for analysis, arguments in plan.items())


def _checkpoint_folder(command: str, document: Document, written: dict[str, Any]) -> Path:
    """Return a folder in the cache that is named after a command's input, so that the same command finds it again."""
    digest = hashlib.sha256(repr((document, written, command)).encode()).hexdigest()
    return cache_folder() / "checkpoints" / digest[:24]


def _add_jobs_and_checkpoint(plan: AnalysisPlan, jobs: int | None, checkpoint: Path) -> None:
    """Give `jobs` to every analysis of a plan, and `checkpoint` to each one that can keep one."""
    for analysis, arguments in plan.items():
        arguments["jobs"] = jobs
        if "checkpoint" in usable_options(analysis, arguments):
            arguments["checkpoint"] = checkpoint


def _has_table_to_pass_back(command: str, result: Any) -> bool:
    """True if the result has a derived rule, or an invader that is a table.

    Such a result is saved even without --out, since a later command can read a table only from a file.
    """
    if command == "ess":
        return isinstance(getattr(result.invader, "strategy", None), Table)
    return command == "derive"


def _files_to_repeat(
    document: Document, written_plan: AnalysisPlan, scenario: Scenario, user_files: dict[Path, bytes]
) -> dict[str, bytes]:
    """Return a scenario file that repeats this run, and copies of the user's files, by their paths in the result.

    The copies go in the folder `inputs`, and keep their places relative to each other.
    """
    analyses_in_file = document.get("analyses", {})
    analyses = {
        analysis: analyses_in_file.get(analysis, {}) | arguments
        for analysis, arguments in toml_files.plan_as_toml_data(written_plan).items()
    }
    root = Path(os.path.commonpath([path.parent for path in user_files])) if user_files else Path()

    def path_of_copy(file: str | Path) -> Path:
        return "inputs" / Path(file).resolve().relative_to(root)

    relocated = toml_files.map_paths(document | {"analyses": analyses}, path_of_copy)
    comment = f"From: {command_line()}\nRepeat with: adaptive run {toml_files.SAVED_NAME}"
    files = {toml_files.SAVED_NAME: toml_files.toml_text(relocated, scenario, comment).encode(errors="replace")}
    return files | {path_of_copy(path).as_posix(): content for path, content in user_files.items()}
