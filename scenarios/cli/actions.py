"""What each subcommand does: read the input, call the public function, save and print its result."""

import contextlib
import hashlib
import os
import shlex
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import adaptive
from adaptive import InputError
from adaptive.analyses.unused_options import usable_options
from adaptive.core.analysis_table import ANALYSES
from adaptive.core.tabular.encodings import files_read
from adaptive.results.sheets import Sheet
from adaptive.runtime.progress import watched
from scenarios import catalogue, plans, toml_files
from scenarios.cli import templates
from scenarios.cli.flags import arguments_from, overridden, pairs
from scenarios.cli.output import Output, typed
from scenarios.cli.terminal import print_json, quiet_stdout, tell


def list_scenarios(_: str, notes: list[str], json: bool = False) -> None:
    rows = [{"name": s.name, "description": s.description.partition("\n")[0]} for s in catalogue.built_in().values()]
    if json:
        print_json({"scenarios": rows, "papers": catalogue.PAPERS})
    else:
        print(Sheet.of(rows).text(width=max(shutil.get_terminal_size((140, 24)).columns, 60)))
        print(f"\nPapers to reproduce: {', '.join(catalogue.PAPERS)}")


def _document(scenario: str, changes: list[str] | None) -> toml_files.Document:
    document = toml_files.locate(scenario)
    return document | {"parameters": document.get("parameters", {}) | pairs("--set", changes or [])}


def show(
    _: str, notes: list[str], scenario: str, toml: bool = False, set: list[str] | None = None, json: bool = False
) -> None:
    from scenarios.cli.explain_scenario import as_text, description

    document = _document(scenario, set)
    with quiet_stdout():
        built = toml_files.build(document)
        data = description(built, check=document["model"] not in catalogue.built_in())
    if toml:
        plan = document.get("analyses") or toml_files.written_plan(plans.plan_for(built, {}))
        here = toml_files.relocated(document | {"analyses": plan}, lambda file: Path(os.path.relpath(file)))
        text = toml_files.dumps(here, built, "Run with: adaptive run FILE.toml\nPaths are relative to this file.")
        data = {"toml": text}
    if json:
        print_json(data)
    else:
        print(data["toml"].rstrip() if toml else as_text(data))


def new(_: str, notes: list[str], file: Path, kind: str = "map", json: bool = False) -> None:
    for note in notes:
        tell(f"warning: {note}")
    written = templates.write(kind, file)
    if json:
        print_json({"file": str(file)} | ({"data": str(written[1])} if len(written) > 1 else {}))
    else:
        print(f"Wrote {' and '.join(map(str, written))}. Edit the model, or try it as it is:")
        for command in ("show", "run"):
            print(f"  adaptive {command} {shlex.quote(str(file))}")


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs dask. Install this package with its `cluster` extra.") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Can't reach a dask scheduler at {address}: {error}.") from None
    with client:
        if not client.nthreads():
            tell("The scheduler has no workers yet. Waiting for one.")
            client.wait_for_workers(1)
        yield


def reproduce(command: str, notes: list[str], paper: str, scheduler: str | None = None, **given: Any) -> None:
    output = Output(given, notes)
    output.save_by_default(paper, command)
    with quiet_stdout(), _cluster(scheduler), watched(f"reproduce: {paper}"):
        result = catalogue.reproduce(paper, **given, progress=False)
    output.deliver(result, {}, report=True)


def analyse(
    command: str, notes: list[str], scenario: str, scheduler: str | None = None, unmarked: bool = False, **given: Any
) -> None:
    output = Output(given, notes + overridden(given))
    jobs = given.pop("jobs", None)
    document = _document(scenario, given.pop("set", None))
    texts = toml_files.relocated(arguments_from(command, given), lambda file: Path(file).expanduser().absolute())
    with quiet_stdout(), files_read() as contents:
        built = toml_files.build(document)
        texts, carried = toml_files.with_folders_read(texts, built)
        output.notes += carried
        arguments = toml_files.read_strategies(texts, built)
    if command == "run" or (ANALYSES[command].saved_by_default and not output.json):
        output.save_by_default(built.name, command)
    with quiet_stdout():
        plan, written = _plans(command, built, "analyses" in document, arguments, texts)
        if command == "pip" and plan["pip"].get("vary"):
            for own in (plan["pip"], written["pip"]):
                own["singular"] = not unmarked and own.get("singular", output.saves)
        elif command == "pip" and output.saves and not unmarked:
            _add_singular(plans.trait_of_pip(built, plan["pip"]), plan, written)
    if unmarked and not output.saves:
        output.notes.append("--no-singular has no effect: nothing is saved without --out, so no points are marked.")
    if scheduler and (jobs == 1 or not any("jobs" in usable_options(name, own) for name, own in plan.items())):
        output.notes.append("--scheduler has no effect: no work is shared out here.")
    checkpoint = _checkpoint_of(command, document, texts)
    for name, own in plan.items():
        own["jobs"] = jobs
        if "checkpoint" in usable_options(name, own):
            own["checkpoint"] = checkpoint
    done = {}
    if command == "run" and next(iter(plan)) == "ess" and not (output.json or scheduler):
        with quiet_stdout():
            done = plans.carry_out(built, {"ess": plan["ess"]}).parts
        output.announce(done["ess"])
    with quiet_stdout(), _cluster(scheduler):
        whole = plans.carry_out(built, plan, arguments if command == "run" else None, done)
    result: Any = whole if command == "run" else whole[command]
    invader = getattr(result.invader, "strategy", None) if command == "ess" else None
    if command == "derive" or isinstance(invader, adaptive.Table):  # A table is of use only as a file.
        output.save_by_default(built.name, command)
    saved = toml_files.written_plan(written)
    saved = {name: document.get("analyses", {}).get(name, {}) | own for name, own in saved.items()}
    files = _reproducible(document | {"analyses": saved}, built, contents) if output.saves else {}
    output.deliver(result, files, report=command == "run")
    shutil.rmtree(checkpoint, ignore_errors=True)


def _plans(
    command: str, scenario: adaptive.Scenario, from_file: bool, arguments: dict[str, Any], texts: dict[str, Any]
) -> list[plans.AnalysisPlan]:
    """The analyses to do; and the same with their strategies still as text, to be saved."""
    if command == "run":
        has_traits = plans.has_traits(scenario, arguments)
        return [plans.plan_for(scenario, given, has_traits) for given in (arguments, texts)]
    own = scenario.analyses.get(command, {}) if from_file else {}
    if command == "track":
        own = {"parameters": {}, **own}  # It says itself what is missing.
    return [{command: {**own, **given}} for given in (arguments, texts)]


def _add_singular(trait: str, *forms: plans.AnalysisPlan) -> None:
    """Add the search for the points to mark on a PIP."""
    for plan in forms:
        shared = {
            key: value for key, value in plan["pip"].items() if key not in ("trait", "grid", "refine", "singular")
        }
        plan["singular"] = shared | {"traits": [trait]}


def _checkpoint_of(command: str, document: toml_files.Document, texts: dict[str, Any]) -> Path:
    from adaptive.core.files import cache_folder

    return cache_folder() / "checkpoints" / hashlib.sha256(repr((document, texts, command)).encode()).hexdigest()[:24]


def _reproducible(
    document: toml_files.Document, scenario: adaptive.Scenario, contents: dict[Path, bytes]
) -> dict[str, bytes]:
    """A scenario file that repeats this run, with copies of the user's files that it needs."""
    root = Path(os.path.commonpath([path.parent for path in contents])) if contents else Path()

    def copy_of(file: str | Path) -> Path:
        return "inputs" / Path(file).resolve().relative_to(root)

    text = toml_files.dumps(
        toml_files.relocated(document, copy_of),
        scenario,
        f"From: {typed()}\nRepeat with: adaptive run {toml_files.SAVED}",
    )
    return {toml_files.SAVED: text.encode(errors="replace")} | {
        copy_of(path).as_posix(): data for path, data in contents.items()
    }
