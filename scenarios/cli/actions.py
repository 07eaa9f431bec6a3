"""What the commands `list`, `show`, `new` and `reproduce` do.

Each command's function takes the command's name, any notes on the command line (such as a repeated flag), and then the
options that were given. A document is the content of a scenario file, as plain data.
"""

import os
import shlex
import shutil
from pathlib import Path
from typing import Any

from adaptive import Scenario
from adaptive.results.sheets import Sheet
from adaptive.runtime.progress import show_progress
from scenarios import catalogue, loader, plans, toml_files
from scenarios.cli import cluster, templates
from scenarios.cli.flags import named_values
from scenarios.cli.output import Output
from scenarios.cli.terminal import print_json, print_message, stdout_to_stderr

_SIZE_WITHOUT_TERMINAL = (140, 24)
"""The columns and lines that the list of scenarios assumes when the output is a file or a pipe."""

_MIN_COLUMNS = 60
"""The least width of the list of scenarios, however narrow the terminal is."""


def list_scenarios(command: str, notes: list[str], json: bool = False) -> None:
    """Print each built-in scenario with the first line of its description, and the papers that can be reproduced."""
    rows = [
        {"name": scenario.name, "description": scenario.description.partition("\n")[0]}
        for scenario in catalogue.built_in().values()
    ]
    if json:
        print_json({"scenarios": rows, "papers": catalogue.PAPERS})
        return
    width = max(shutil.get_terminal_size(_SIZE_WITHOUT_TERMINAL).columns, _MIN_COLUMNS)
    print(Sheet.of(rows).text(width=width))
    print(f"\nPapers to reproduce: {', '.join(catalogue.PAPERS)}")


def document_with_changes(source: str, changes: list[str] | None) -> toml_files.Document:
    """Return the document that the argument SCENARIO names, with the parameters that each --set changes."""
    document = toml_files.document_for(source)
    parameters = document.get("parameters", {}) | named_values("--set", changes or [])
    return document | {"parameters": parameters}


def show(
    command: str, notes: list[str], scenario: str, toml: bool = False, set: list[str] | None = None, json: bool = False
) -> None:
    """Print a scenario in words, or as a scenario file. A user's own model is first run for one step, as a check."""
    from scenarios.cli.explain_scenario import describe_scenario, description_text

    document = document_with_changes(scenario, set)
    with stdout_to_stderr():
        built = loader.build_scenario(document)
        data = describe_scenario(built, check=document["model"] not in catalogue.built_in())
    if toml:
        data = {"toml": _file_to_start_from(document, built)}
    if json:
        print_json(data)
    else:
        print(data["toml"].rstrip() if toml else description_text(data))


def _file_to_start_from(document: toml_files.Document, scenario: Scenario) -> str:
    """Return a scenario as TOML with its analyses written out, and with paths relative to the working folder."""
    plan = document.get("analyses") or toml_files.plan_as_toml_data(plans.plan_for(scenario, {}))
    relative = toml_files.map_paths(document | {"analyses": plan}, lambda file: Path(os.path.relpath(file)))
    comment = "Run with: adaptive run FILE.toml\nPaths are relative to this file."
    return toml_files.toml_text(relative, scenario, comment)


def new(command: str, notes: list[str], file: Path, kind: str = "map", json: bool = False) -> None:
    """Write the template of one kind of model, and say how to try it."""
    for note in notes:
        print_message(f"warning: {note}")
    paths = [str(path) for path in templates.write_template(kind, file)]
    if json:
        print_json(dict(zip(("file", "data"), paths, strict=False)))  # Only some kinds have a file of data.
        return
    print(f"Wrote {' and '.join(paths)}. Edit the model, or try it as it is:")
    for next_command in ("show", "run"):
        print(f"  adaptive {next_command} {shlex.quote(str(file))}")


def reproduce(command: str, notes: list[str], paper: str, scheduler: str | None = None, **options: Any) -> None:
    """Recompute a paper's results, and print and save them with a report."""
    output = Output(options, notes)
    output.save_by_default(paper, command)
    with stdout_to_stderr(), cluster.connect(scheduler), show_progress(f"reproduce: {paper}"):
        result = catalogue.reproduce(paper, **options, progress=False)
    output.deliver(result, {}, report=True)
